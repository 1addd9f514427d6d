"""Prefect wiring. `mine_rules` is the public flow."""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from fuzzyrules.flows.mining import mine_rules

__all__ = ["mine_rules"]


def __getattr__(name: str) -> Any:
    """Import the flow on first use, as Dask workers and direct runs must not load Prefect."""
    if name != "mine_rules":
        raise AttributeError(f"module 'fuzzyrules.flows' has no attribute {name!r}")
    from fuzzyrules.flows.mining import mine_rules

    return mine_rules
