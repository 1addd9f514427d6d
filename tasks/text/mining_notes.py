"""The sentences of the notes on items, levels and rules, and on new rows."""

from collections.abc import Callable

from fuzzyrules.schemas.names import listing, plural
from fuzzyrules.tasks.text.words import dependencies_in_words


def _unknown_side_value(
    side: str, column: str, value: str, closest: str | None, examples: list[str], values: int,
    **_: object,
) -> str:  # fmt: skip
    suggestion = "" if closest is None else f" (did you mean {closest!r}?)"
    more = f" and {values - len(examples):,} more" * (values > len(examples))
    return (
        f"--{side} names the value {value!r}, which the column {column!r} lacks{suggestion}; "
        f"use one of {listing(examples)}{more}."
    )


def _dependencies(pairs: list[list[str]], dropped: int, **_: object) -> str:
    text = f"Some columns or values follow from others: {dependencies_in_words(pairs)}."
    left_out = f" drop_trivial left out {plural(dropped, 'rule')} that would only restate this."
    return text + left_out * bool(dropped)


def _unseen_values(column: str, values: int, cells: int, examples: list[str], **_: object) -> str:
    return (
        f"Column {column!r} has {plural(values, 'value')} that the run never saw, in "
        f"{plural(cells, 'cell')} ({listing(examples)}{', …' * (values > len(examples))}); "
        "such a cell holds no item."
    )


def _absent_columns(columns: list[str], idle: int, unchecked: int = 0, **_: object) -> str:
    counts = {"cannot fire": idle, "can only predict": unchecked}
    effects = (f"{plural(count, 'rule')} {effect}" for effect, count in counts.items() if count)
    return f"The new rows lack {listing(columns)}, so {' and '.join(effects)}."


def _one_outcome(item: str, has_card: bool, **_: object) -> str:
    return (
        f"The rules offer only {item}, so it ranks first wherever one fires, however unlikely it "
        "is; `fuzzyrules predict` gives each row a prediction"
        f"{'' if has_card else ' if you mine with --distinct --scorecard'}."
    )


SENTENCES: dict[str, str | Callable[..., str]] = {
    "idle_exclusion": "--exclude names {value!r}, which the column {column!r} lacks{hint}.",
    # Levels
    "empty_level": (
        "The best support at level {level} is {best}; {fix} would keep {kept:,} of its candidates."
    ),
    # The sides of rules
    "infrequent_side": "--{side} {pattern!r} matches no frequent item; lower --beta.",
    "unmined_side": (
        "--{side} names the column {column!r}, which is not mined; "
        "admit it with --lambda, --fuzzy, --include or --exclude."
    ),
    "unknown_side_value": _unknown_side_value,
    "dependencies": _dependencies,
    # New rows
    "absent_weight": "The new rows lack {column!r}, so each counts once.",
    "absent_columns": _absent_columns,
    "unevaluated_rules": (
        "The new rows lack {columns:list}, which leaves {rules:plural rule} without new figures."
    ),
    "unknown_means": "The new means leave out {rows:plural row} without a number in {column!r}.",
    "one_outcome": _one_outcome,
    "unseen_values": _unseen_values,
    "nothing_to_predict": (
        "Every row has a value in {columns:list}, and only empty cells are predicted; "
        "to predict a column all the same, leave it out with --drop COL."
    ),
}
