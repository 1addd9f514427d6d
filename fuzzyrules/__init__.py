"""Multidimensional fuzzy association rules: exact, cached and auditable.

The public interface is the names in `__all__`, `fuzzyrules.flows.mine_rules`, the two classes of
`fuzzyrules.estimators`, and the Pandera models `fuzzyrules.schemas.Rules`, `Itemsets` and
`Dimensions`.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from fuzzyrules.schemas.errors import (
    ContractError,
    FuzzyRulesError,
    HeldError,
    InputError,
    LimitError,
    SettingsError,
    StoreError,
)

if TYPE_CHECKING:
    from fuzzyrules.api import dry_run, inspect, mine, open_run, rerun
    from fuzzyrules.audit.difference import diff
    from fuzzyrules.audit.explain import why
    from fuzzyrules.audit.history import gc, runs
    from fuzzyrules.audit.stages import show
    from fuzzyrules.audit.trends import trend
    from fuzzyrules.audit.verification import verify
    from fuzzyrules.discovery.discover import discover
    from fuzzyrules.discovery.init import init
    from fuzzyrules.flows.publishing import publish
    from fuzzyrules.result import Result
    from fuzzyrules.use.api import apply, evaluate, export, predict, write_report

__all__ = [
    "ContractError",
    "FuzzyRulesError",
    "HeldError",
    "InputError",
    "LimitError",
    "Result",
    "SettingsError",
    "StoreError",
    "apply",
    "diff",
    "discover",
    "dry_run",
    "evaluate",
    "export",
    "gc",
    "init",
    "inspect",
    "mine",
    "open_run",
    "predict",
    "publish",
    "rerun",
    "runs",
    "show",
    "trend",
    "verify",
    "why",
    "write_report",
]

# Imported on first use, so that `fuzzyrules --help` does not wait for Polars.
_NAMES_BY_MODULE = {
    "api": ("dry_run", "inspect", "mine", "open_run", "rerun"),
    "audit.difference": ("diff",),
    "audit.explain": ("why",),
    "audit.history": ("gc", "runs"),
    "audit.stages": ("show",),
    "audit.trends": ("trend",),
    "audit.verification": ("verify",),
    "flows.publishing": ("publish",),
    "result": ("Result",),
    "discovery.discover": ("discover",),
    "discovery.init": ("init",),
    "use.api": ("apply", "evaluate", "export", "predict", "write_report"),
}


def __getattr__(name: str) -> Any:
    for module, names in _NAMES_BY_MODULE.items():
        if name in names:
            return getattr(import_module(f"fuzzyrules.{module}"), name)
    raise AttributeError(f"module 'fuzzyrules' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
