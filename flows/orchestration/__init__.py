"""Prefect: its server, deployments, tasks, logs, artifacts and events."""
