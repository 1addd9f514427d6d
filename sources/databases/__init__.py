"""Queries on databases, as batches of typed rows."""
