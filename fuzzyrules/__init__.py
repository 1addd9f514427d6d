"""Multidimensional fuzzy association rules: exact, cached and auditable.

The public interface is the names in `__all__`, `fuzzyrules.flows.mine_rules`, and the Pandera
models `fuzzyrules.schemas.Rules`, `Itemsets` and `Dimensions`.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from fuzzyrules.schemas.errors import (
    ContractError,
    FuzzyRulesError,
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
    from fuzzyrules.audit.verification import verify
    from fuzzyrules.result import Result
    from fuzzyrules.use.api import apply, evaluate, export, write_report

__all__ = [
    "ContractError",
    "FuzzyRulesError",
    "InputError",
    "LimitError",
    "Result",
    "SettingsError",
    "StoreError",
    "apply",
    "diff",
    "dry_run",
    "evaluate",
    "export",
    "gc",
    "inspect",
    "mine",
    "open_run",
    "rerun",
    "runs",
    "show",
    "verify",
    "why",
    "write_report",
]

# Imported on first use, so that `fuzzyrules --help` does not wait for Polars.
_HOMES = {
    "Result": "result",
    "apply": "use.api",
    "diff": "audit.difference",
    "dry_run": "api",
    "evaluate": "use.api",
    "export": "use.api",
    "gc": "audit.history",
    "inspect": "api",
    "mine": "api",
    "open_run": "api",
    "rerun": "api",
    "runs": "audit.history",
    "show": "audit.stages",
    "verify": "audit.verification",
    "why": "audit.explain",
    "write_report": "use.api",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'fuzzyrules' has no attribute {name!r}")
    return getattr(import_module(f"fuzzyrules.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
