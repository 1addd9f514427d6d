"""The sentences of the notes on a table's shape, rows and columns."""

from collections.abc import Callable
from typing import Any

from fuzzyrules.schemas.names import listing, typed_flag
from fuzzyrules.tasks.text.words import files_in_words

EVIDENCE = {
    "looks_one_hot": "{columns:,} columns hold only true or false",
    "looks_like_quantities": "{columns:,} columns hold quantities that are mostly 0",
    "looks_like_slots": "{columns:,} columns share their values, and a row seldom repeats one",
    "looks_counted": "No two rows are alike, and {column!r} seems to count them",
    "looks_like_order_lines": "Rows with the same {column!r} seem to be the lines of one order",
    "looks_like_baskets": "Cells of {column!r} seem to list several values, as {example!r} does",
    "looks_like_lists": "Cells of {column!r} seem to list several values, as {example!r} does",
    "looks_like_dates": "{column!r} holds {kind}",
    "looks_like_dates_in_doubt": "{column!r} holds {kind}",
    "looks_like_amounts": "{column!r} holds numbers with ",
}
"""What each hint has seen. `discover` and `init` give this as their reason for taking it."""

_EFFECTS = {
    "looks_one_hot": ", so most rules will be about absences; {fix} mines only what a row has.",
    "looks_like_quantities": "; {fix} mines only what a row has.",
    "looks_like_slots": "; {fix} reads each line as a basket.",
    "looks_counted": "; {fix} takes each row so many times.",
    "looks_like_order_lines": "; {fix} mines what is bought together.",
    "looks_like_baskets": "; {fix} reads each line as a basket.",
    "looks_like_lists": "; {fix} makes an item of each.",
    "looks_like_dates": ", which λ leaves out; {fix} mines their parts.",
    "looks_like_dates_in_doubt": (
        ", which λ leaves out, and its format may also be {other_format!r}; "
        "{fix} mines their parts."
    ),
    "looks_like_amounts": "{signs:list}, so --fuzzy skipped it; {fix} gives it labels.",
}


def demands_in_words(where: str | None, window: list[str] | None, weight: str | None) -> str:
    demands = [
        where and f"meet --where {where!r}",
        window and f"lie in the window from {window[0]} to {window[1]}",
        weight and "have a weight above 0",
    ]
    return " and ".join(map(str, filter(None, demands)))


def kinds_in_words(kinds: list[dict[str, Any]], more: int) -> str:
    def in_words(
        column: str | None, check: str, row: int, file: str, value: str | None, times: int
    ) -> str:
        subject = "a row" if column is None else repr(column)
        example = "" if value is None else f" ({value!r})"
        return f"{subject} fails {check} {times:,}×, first in row {row:,} of {file}{example}"

    return "; ".join([in_words(**kind) for kind in kinds] + [f"and {more} more kinds"] * bool(more))


def invalid_rows_in_words(invalid: int, rows: int, kinds: list[dict[str, Any]], more: int) -> str:
    return f"{invalid:,} of {rows:,} rows are invalid: {kinds_in_words(kinds, more)}"


def _quarantined(file: str | None, fix: str, **fields: Any) -> str:
    listed = f", and listed in {file}" if file else ""
    return f"{invalid_rows_in_words(**fields)}. They are quarantined{listed}."


def _rows_skipped(skipped: int, rows: int, fix: str, **demands: Any) -> str:
    return f"{skipped:,} of {rows:,} rows are skipped, as a row must {demands_in_words(**demands)}."


def _columns_lacking(columns: list[str], files: list[str], fix: str) -> str:
    subject = f"{listing(columns)} {'is' if len(columns) == 1 else 'are'}"
    return f"{subject} not in {files_in_words(files)}, whose rows count as missing there."


def _likely_markers(markers: list[str], columns: list[str], **_: object) -> str:
    counts = "counts as a value" if len(markers) == 1 else "count as values"
    means = "it means" if len(markers) == 1 else "they mean"
    flags = " ".join(typed_flag("missing", marker) for marker in markers)
    return f"{listing(markers)} {counts} in {listing(columns, 4)}; if {means} missing, add {flags}."


def _misspelt_marker(marker: str, meant: str, fix: str) -> str:
    return f"--missing {marker!r} matches no cell; {typed_flag('missing', meant)} would match some."


SENTENCES: dict[str, str | Callable[..., str]] = {
    **{code: EVIDENCE[code] + effect for code, effect in _EFFECTS.items()},
    # Rows
    "rows_skipped": _rows_skipped,
    "quarantined": _quarantined,
    "weights_in_groups": (
        "A group holds a value once however often its row is repeated, so of the weights only 0 "
        "has an effect."
    ),
    # Columns
    "columns_lacking": _columns_lacking,
    "times_in_utc": (
        "The source gives the timestamps of {column!r} in UTC, so its days and hours are UTC's; "
        'give that column a timezone, such as timezone = "Europe/Berlin", to choose another.'
    ),
    "one_hot_skipped": (
        "--one-hot skipped {columns:list 4} for text such as {example!r}; "
        "fix that text, or name it with --missing."
    ),
    "no_one_hot_columns": "No column holds only truth values or quantities for --one-hot.",
    "weighted_baskets": (
        "Every support is divided by the {products:,} distinct values; "
        "{fix} gives classic market-basket supports."
    ),
    "numeric_left_out": (
        "λ leaves out the numeric {columns:list 4}; {fix} would label and mine them."
    ),
    "numeric_left_out_mark_in_doubt": (
        "λ leaves out the numeric {columns:list 4}; "
        "{fix} (or , for decimal commas) would label and mine them."
    ),
    "nearly_numeric": (
        "{column!r} is numeric but for text such as {example!r}, so --fuzzy skipped it; "
        "fix that text or name it with --missing."
    ),
    # Values
    "likely_markers": _likely_markers,
    "case_variants": (
        "Values such as {example!r} differ from others only in letter case in {columns:list 4}; "
        "{fix} merges them."
    ),
    "unused_marker": "--missing {marker!r} matches no cell; check its spelling.",
    "misspelt_marker": _misspelt_marker,
    "unused_members": (
        "No value of {column!r} is {values:list 8}; check the spelling in its sets, "
        "which see values after missing and merge."
    ),
    "unused_values": (
        "No cell of {column!r} is {values:list}; "
        "check the spelling in its merge or missing setting."
    ),
}
