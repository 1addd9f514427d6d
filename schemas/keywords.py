"""The settings as typed Python keywords, for editors, type checkers and `help()`.

A type checker reads only a TypedDict that is written out, and a keyword takes more types than its
parsed setting holds. So the types are listed here, and defaults and help come from `Settings`.
"""

import inspect
import textwrap
from collections.abc import Callable, Mapping, Sequence
from dataclasses import MISSING, fields
from decimal import Decimal
from functools import reduce
from inspect import Parameter
from operator import or_
from os import PathLike
from typing import Any, Literal, TypedDict, TypeVar, get_args, get_origin, get_type_hints

from fuzzyrules.schemas.settings import Measure, Settings

Function = TypeVar("Function", bound=Callable[..., Any])
Number = float | Decimal | str
"""Text is for a share such as "5%", or for more digits than a float holds."""
Betas = Number | Sequence[Number]
Names = str | Sequence[str]
Path = str | PathLike[str]

_BETA_AT = "change the β of some levels alone, as in {3: 1.5}"
_FIRST_FIELDS = (
    "source", "beta", "lambda_", "min_confidence", "min_lift", "max_level", "weighting", "out",
    "settings", "timeout_seconds",
)  # fmt: skip


class KeywordsButBeta(TypedDict, total=False):
    """None restores a setting's default. A test keeps these in step with `Settings`."""

    lambda_: int | None
    beta_at: Mapping[int, Number] | None
    max_level: int | None
    weighting: Literal["cardinality", "none"] | None
    fuzzy: int | None
    tnorm: Literal["min", "product", "lukasiewicz"] | None
    max_candidates: int | None
    include: Names | None
    exclude: Names | None
    missing: str | float | Sequence[str | float] | None
    missing_as_item: bool | None
    fold_case: bool | None
    decimal: Literal[".", ","] | None
    on_invalid: Literal["fail", "quarantine"] | None
    max_invalid: Number | None
    columns: Mapping[str, Mapping[str, Any]] | None
    group_by: Names | None
    items: str | None
    one_hot: bool | None
    row_weight: str | None
    where: str | None
    window: Mapping[str, str | int] | str | None
    rules: bool | None
    min_confidence: Number | None
    max_consequent: int | None
    consequent: Names | None
    antecedent: Names | None
    min_lift: Number | None
    significance: Number | None
    correction: Literal["holm", "bh", "none"] | None
    drop_redundant: bool | None
    drop_trivial: bool | None
    productive: bool | None
    distinct: bool | None
    mean: str | None
    lower: bool | None
    scorecard: bool | None
    sort_by: Measure | None
    top: int | None
    itemsets: Literal["all", "closed", "maximal"] | None
    max_rules: int | None
    encoding: str | None
    separator: str | None
    skip_rows: int | None
    header: bool | None
    header_rows: int | None
    sheet: str | int | None
    query: str | None
    snapshot: int | None
    baskets: bool | None
    basket_id: bool | None
    drop: Names | None
    lookups: Mapping[str, Mapping[str, Any]] | None
    shard_rows: int | None
    store: Path | None
    out: Path | None
    report: bool | None
    checks: Literal["warn", "hold", "off"] | Mapping[str, Any] | None
    keep_runs: int | None
    dask: str | None


class Keywords(KeywordsButBeta, total=False):
    """Every setting. The flow names `beta` itself, so that Prefect's form has a box for it."""

    beta: Betas | None


def showing_settings(function: Function) -> Function:
    """Make `help(function)` show each setting in place of `**settings`, with its purpose."""
    named, keywords, purposes = _parameters(function)
    signature = inspect.signature(function).replace(parameters=[*named, *keywords])
    function.__signature__ = signature  # type: ignore[attr-defined]
    function.__doc__ = f"{inspect.getdoc(function) or ''}\n\nSettings:\n{purposes}"
    return function


def settings_as_fields(function: Function) -> Function:
    """Name each setting in a flow's signature, of which Prefect makes a deployment's form.

    Every default is None, an empty field, since any other would override a TOML file.
    """
    named, keywords, purposes = _parameters(function)
    added = [key.replace(default=None, annotation=_in_a_form(key.annotation)) for key in keywords]
    first = {name: position for position, name in enumerate(_FIRST_FIELDS)}
    ordered = sorted([*named, *added], key=lambda key: first.get(key.name, len(first)))
    signature = inspect.signature(function).replace(parameters=ordered)
    function.__signature__ = signature  # type: ignore[attr-defined]
    # Prefect describes a field by its line under Args.
    text = inspect.getdoc(function) or ""
    function.__doc__ = text.replace("\n\nReturns:", f"\n{purposes}\n\nReturns:")
    return function


def _in_a_form(annotation: Any) -> Any:
    """Drop the types that JSON lacks. A table becomes Any, which alone gets a JSON editor."""
    kinds = get_args(annotation)
    if any(get_origin(kind) is Mapping for kind in kinds):
        return Any
    return reduce(or_, [kind for kind in kinds if kind not in (Decimal, PathLike[str])])


def _parameters(function: Callable[..., Any]) -> tuple[list[Parameter], list[Parameter], str]:
    """Return a function's named parameters, a keyword for each other setting, and their help."""
    given, types = inspect.signature(function).parameters, get_type_hints(Keywords)
    settings = [(key.name, key.default, key.metadata["purpose"]) for key in fields(Settings)]
    keywords, lines = [], []
    for name, default, purpose in [*settings, ("beta_at", None, _BETA_AT)]:
        if name not in given:
            default = float(default) if isinstance(default, Decimal) else default
            shown = None if default in ((), MISSING) else default
            keyword = Parameter(name, Parameter.KEYWORD_ONLY, default=shown, annotation=types[name])
            keywords.append(keyword)
            line = f"{name}: {'if False, ' if default is True else ''}{purpose}"
            lines += textwrap.wrap(line, 96, initial_indent=" " * 4, subsequent_indent=" " * 8)
    named = [parameter for parameter in given.values() if parameter.kind != Parameter.VAR_KEYWORD]
    return named, keywords, "\n".join(lines)
