"""The settings as typed Python keywords, for editors, type checkers and `help()`."""

import inspect
import textwrap
from collections.abc import Callable, Mapping, Sequence
from dataclasses import MISSING, fields
from decimal import Decimal
from inspect import Parameter
from os import PathLike
from typing import Any, Literal, TypedDict, TypeVar, get_type_hints

from fuzzyrules.schemas.settings import Measure, Settings

Function = TypeVar("Function", bound=Callable[..., Any])
Number = float | Decimal | str
"""Text is for a share such as "5%", or for more digits than a float holds."""
Betas = Number | Sequence[Number]
Names = str | Sequence[str]
Path = str | PathLike[str]

_BETA_AT = "change the β of some levels alone, as in {3: 1.5}"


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
    rules: bool | None
    min_confidence: Number | None
    max_consequent: int | None
    consequent: Names | None
    antecedent: Names | None
    min_lift: Number | None
    significance: Number | None
    correction: Literal["holm", "bh", "none"] | None
    drop_redundant: bool | None
    sort_by: Measure | None
    top: int | None
    itemsets: Literal["all", "closed", "maximal"] | None
    max_rules: int | None
    encoding: str | None
    separator: str | None
    skip_rows: int | None
    header: bool | None
    sheet: str | int | None
    query: str | None
    baskets: bool | None
    shard_rows: int | None
    store: Path | None
    out: Path | None
    report: bool | None
    keep_runs: int | None
    dask: str | None


class Keywords(KeywordsButBeta, total=False):
    """Every setting. The flow names `beta` itself, so that Prefect's form has a box for it."""

    beta: Betas | None


def showing_settings(function: Function) -> Function:
    """Make `help(function)` show each setting in place of `**settings`, with its purpose."""
    signature, types = inspect.signature(function), get_type_hints(Keywords)
    own = [given for given in signature.parameters.values() if given.kind != given.VAR_KEYWORD]
    described = [
        (field.name, field.default, field.metadata["purpose"]) for field in fields(Settings)
    ]
    keywords, lines = [], []
    for name, default, purpose in [*described, ("beta_at", None, _BETA_AT)]:
        if name not in signature.parameters:
            default = float(default) if isinstance(default, Decimal) else default
            shown = None if default in ((), MISSING) else default
            keywords.append(
                Parameter(name, Parameter.KEYWORD_ONLY, default=shown, annotation=types[name])
            )
            line = f"{name}: {'if False, ' if default is True else ''}{purpose}"
            lines += textwrap.wrap(line, 92, subsequent_indent="    ")
    function.__signature__ = signature.replace(parameters=own + keywords)  # type: ignore[attr-defined]
    settings = textwrap.indent("\n".join(lines), "    ")
    function.__doc__ = f"{inspect.cleandoc(function.__doc__ or '')}\n\nSettings:\n{settings}"
    return function
