"""The settings as typed Python keywords, for editors, type checkers and `help()`.

A type checker reads only a TypedDict that is written out, and a keyword takes more types than its
parsed setting holds. So the types are listed here, and defaults and help come from `Settings`.
"""

import inspect
import textwrap
from collections.abc import Callable, Iterator, Mapping, Sequence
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
    productive: bool | None
    distinct: bool | None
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
    signature = inspect.signature(function)
    named = [given for given in signature.parameters.values() if given.kind != given.VAR_KEYWORD]
    keywords = dict(_keywords(function))
    function.__signature__ = signature.replace(parameters=[*named, *keywords])  # type: ignore[attr-defined]
    lines = (_indented(f"{key.name}: {purpose}") for key, purpose in keywords.items())
    function.__doc__ = "\n".join(
        [inspect.cleandoc(function.__doc__ or ""), "", "Settings:", *lines]
    )
    return function


def settings_as_fields(function: Function) -> Function:
    """Name each setting in a flow's signature, of which Prefect makes a deployment's form.

    Every default is None, an empty field, since any other would override a TOML file.
    """
    signature = inspect.signature(function)
    named = [given for given in signature.parameters.values() if given.kind != given.VAR_KEYWORD]
    keywords = dict(_keywords(function))
    added = [key.replace(default=None, annotation=_in_a_form(key.annotation)) for key in keywords]
    first = {name: position for position, name in enumerate(_FIRST_FIELDS)}
    ordered = sorted([*named, *added], key=lambda key: first.get(key.name, len(first)))
    function.__signature__ = signature.replace(parameters=ordered)  # type: ignore[attr-defined]
    # Prefect describes a field by its line under Args.
    lines = "\n".join(_indented(f"{key.name}: {purpose}") for key, purpose in keywords.items())
    text = inspect.cleandoc(function.__doc__ or "")
    function.__doc__ = text.replace("\n\nReturns:", f"\n{lines}\n\nReturns:")
    return function


def _in_a_form(annotation: Any) -> Any:
    """Drop the types that JSON lacks. A table becomes Any, which alone gets a JSON editor."""
    kinds = get_args(annotation)
    if any(get_origin(kind) is Mapping for kind in kinds):
        return Any
    return reduce(or_, [kind for kind in kinds if kind not in (Decimal, PathLike[str])])


def _keywords(function: Callable[..., Any]) -> Iterator[tuple[Parameter, str]]:
    """Yield the keyword and the purpose of each setting that a function does not name itself."""
    named, types = inspect.signature(function).parameters, get_type_hints(Keywords)
    settings = [
        (field.name, field.default, field.metadata["purpose"]) for field in fields(Settings)
    ]
    for name, default, purpose in [*settings, ("beta_at", None, _BETA_AT)]:
        if name not in named:
            default = float(default) if isinstance(default, Decimal) else default
            shown = None if default in ((), MISSING) else default
            keyword = Parameter(name, Parameter.KEYWORD_ONLY, default=shown, annotation=types[name])
            yield keyword, f"{'if False, ' if default is True else ''}{purpose}"


def _indented(text: str) -> str:
    return textwrap.fill(text, 96, initial_indent=" " * 4, subsequent_indent=" " * 8)
