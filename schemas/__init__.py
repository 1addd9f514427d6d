"""Pandera models, settings, typed records and errors.

`Rules`, `Itemsets` and `Dimensions` are public: the Pandera models of the published tables.
"""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from fuzzyrules.schemas.results import Dimensions, Itemsets, Rules

__all__ = ["Dimensions", "Itemsets", "Rules"]


def __getattr__(name: str) -> Any:
    """Import a model on first use, so that `fuzzyrules --help` does not wait for Pandera."""
    if name not in __all__:
        raise AttributeError(f"module 'fuzzyrules.schemas' has no attribute {name!r}")
    from fuzzyrules.schemas import results

    return getattr(results, name)
