"""The stages, as plain functions that import no Prefect."""
