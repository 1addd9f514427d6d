"""Working out how to read a source, and how to treat each of its columns."""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import polars as pl

from fuzzyrules.discovery.proposal import MOST_VALUES, Preview, Proposal
from fuzzyrules.discovery.shaping import choose_shape, focus_on_products
from fuzzyrules.schemas.names import listing, plural
from fuzzyrules.schemas.notes import Note
from fuzzyrules.sources.parts import RaggedLinesError
from fuzzyrules.tasks.qualify.notes import would_gain_from_labels
from fuzzyrules.tasks.shape.hints import column_hints
from fuzzyrules.tasks.table.distinct import LOOKS_NUMERIC
from fuzzyrules.tasks.table.facts import ColumnFacts
from fuzzyrules.tasks.table.ids import is_code, is_id
from fuzzyrules.tasks.text.table_notes import EVIDENCE

LABELS = 3
MOST_PLAIN_NUMBERS = 7
"""A numeric column with more values gets labels."""
ROWS_PER_VALUE = 4
ROWS_FOR_PARTS = 20
_MOST_STRAY_TEXTS, _STRAY_SHARE = 10, 0.05
_ERROR_CELL = re.compile(r"#[A-ZÄÖÜ/0]+[!?]|#NV")
_USELESS = "These are constant or codes, or have too few rows for each value."
_FOLLOWED = ("header_looks_like_data", "basket_ids", "space_separated_baskets", "sentence")
"""The notes on reading whose fix is taken. The last is any note that an older release stored."""
_READING_EVIDENCE = {
    "header": "The first row looks like data",
    "basket_id": "The first field seems to number the baskets",
    "separator": "No other separator was found",
}


def prepare(proposal: Proposal, target: str | None = None, included: Sequence[str] = ()) -> Preview:
    """Choose the reading, the shape, the markers, each column's treatment, and λ.

    `target` and `included` are what `discover` is asked about.
    """
    preview = _name_markers(proposal, _read(proposal))
    preview = _read(proposal, choose_shape(proposal, preview, target))
    if not included:
        preview = focus_on_products(proposal, preview, target)
    preview = _skip_stray_texts(proposal, preview)
    tried: list[Note] = []
    while hint := next((hint for hint in _hints(proposal, preview) if hint not in tried), None):
        tried.append(hint)
        evidence = EVIDENCE[hint["code"]].format(**hint["fields"])
        preview = _read(proposal, proposal.attempt(preview, _with_coarse_parts(hint), evidence))
    preview = _label_numbers(proposal, preview, has_target=target is not None)
    _choose_columns(proposal, preview)
    return proposal.preview()


def _read(proposal: Proposal, preview: Preview | None = None) -> Preview:
    """Read the source, and follow the readers' advice."""
    try:
        preview = preview or proposal.preview()
    except RaggedLinesError as error:
        if "baskets" in proposal.given:
            raise
        proposal.choose("Its lines differ in length, so each is read as a basket.", baskets=True)
        proposal.messages.append("Took --baskets. The lines differ in length.")
        preview = proposal.preview()
        baskets = (reader.frame().to_series() for reader in preview.facts.readers())
        sizes = pl.concat(lines.list.drop_nulls().list.len() for lines in baskets)
        if sizes.unique_counts().to_numpy().max() > 0.8 * len(sizes):
            raise error from None  # a table with a few bad lines
    for setting, evidence in _READING_EVIDENCE.items():
        fixes = (note["fix"] for note in preview.session.notes if note["code"] in _FOLLOWED)
        fix = next((fix for fix in fixes if setting in fix), None)
        if fix and setting not in proposal.settings:
            preview = proposal.attempt(preview, fix, evidence)
    return preview


def _name_markers(proposal: Proposal, preview: Preview) -> Preview:
    markers = {marker for column in preview.wanted for marker in column.counts["markers"]}
    if markers:
        evidence = "Such text usually stands for a missing cell"
        preview = proposal.attempt(preview, {"missing": sorted(markers)}, evidence)
    few = (column for column in preview.wanted if column.values <= _most_values(column))
    if variant := next(filter(None, (column.counts["case_variant"] for column in few)), None):
        evidence = f"Values such as {variant!r} differ from others only in letter case"
        preview = proposal.attempt(preview, {"fold_case": True}, evidence)
    return preview


def _skip_stray_texts(proposal: Proposal, preview: Preview) -> Preview:
    """Take a spreadsheet's error cells, and a few words among numbers, for missing cells."""
    table = preview.table
    for column in preview.wanted:
        name, numbers = column.name, column.counts["numbers"]
        is_numeric = MOST_PLAIN_NUMBERS < numbers < column.values <= numbers + _MOST_STRAY_TEXTS
        has_errors = _ERROR_CELL.fullmatch(column.counts["text"] or "")  # its first text in order
        is_taken = name in table.unlimited or name in preview.settings.columns
        if is_taken or not (is_numeric or has_errors):
            continue
        values = preview.value_counts([name])
        texts = values.filter(~pl.col("value").str.contains(LOOKS_NUMERIC))
        if not is_numeric or texts["count"].sum() > _STRAY_SHARE * table.rows:
            texts = texts.filter(pl.col("value").str.contains(f"^({_ERROR_CELL.pattern})$"))
        if strays := sorted(set(texts["value"])):
            proposal.markers[name] = strays
            cells = plural(int(texts["count"].sum()), "stray cell")
            proposal.warn(f"Took {cells} of {name!r} for missing: {listing(strays, 4)}.")
    return proposal.preview() if proposal.markers else preview


def _hints(proposal: Proposal, preview: Preview) -> list[Note]:
    """Ask what a run with labels and the smallest λ would notice, as it leaves out the most."""
    settings = replace(preview.settings, lambda_=MOST_PLAIN_NUMBERS, fuzzy=LABELS)
    unsafe = ["looks_like_dates_in_doubt"]
    if preview.table.rows < ROWS_FOR_PARTS:
        unsafe.append("looks_like_dates")
    return [hint for hint in column_hints(preview.facts, settings) if hint["code"] not in unsafe]


def _with_coarse_parts(hint: Note) -> dict[str, Any]:
    """Return a hint's fix with `daypart` in place of `hour`, as each hour has too few rows."""
    if hint["code"] != "looks_like_dates":
        return hint["fix"]
    ((name, settings),) = hint["fix"]["columns"].items()
    parts = ["daypart" if part == "hour" else part for part in settings["parts"]]
    return {"columns": {name: {"parts": parts}}}


def _label_numbers(proposal: Proposal, preview: Preview, has_target: bool) -> Preview:
    settings = replace(preview.settings, lambda_=MOST_PLAIN_NUMBERS)
    free = [column for column in preview.wanted if column.name not in preview.with_defined_items]
    numeric = [column for column in free if would_gain_from_labels(column, settings)]
    if has_target:  # a price may look like an id, and a true id does no harm to the search
        lists = {*preview.table.multi_valued, *preview.table.unlimited}
        ids = (column for column in free if is_id(column) and column.name not in lists)
        numeric += [column for column in ids if proposal.for_estimator or not is_code(column)]
    if codes := [col.name for col in numeric if is_code(col) and not proposal.for_estimator]:
        proposal.exclude(_USELESS, codes)
        proposal.messages.append(f"Left out {listing(codes, 4)}, whose numbers seem to be codes.")
    numeric = [column for column in numeric if column.name not in codes]
    preview.facts.tallied(column.name for column in numeric if not column.has_given_mark)
    for column in numeric:
        if not column.comma_doubt:
            proposal.columns[column.name] = {"fuzzy": LABELS}
    return proposal.preview()


def _most_values(column: ColumnFacts) -> int:
    cells = column.table.rows - column.counts["missing"]
    return min(MOST_VALUES, max(3, cells // ROWS_PER_VALUE))


def _choose_columns(proposal: Proposal, preview: Preview) -> None:
    """Choose the λ that takes in every column whose values have enough rows each."""
    table, sizes, useless = preview.table, [LABELS], []
    exempt = {*table.unlimited, *table.cleaning.one_hot}
    for column in preview.wanted:
        name, values, given = column.name, column.cardinality, preview.declared.get(column.name)
        if name in exempt or (given and given.is_labelled):
            continue
        is_constant = values == 1 and not column.counts["missing"]
        if (
            is_constant
            or (is_id(column) and values > MOST_PLAIN_NUMBERS)
            or (given and given.parts)
        ):
            useless.append((name, values))
        elif values <= (MOST_VALUES if name in table.multi_valued else _most_values(column)):
            sizes.append(values)
        elif name in table.multi_valued and "items" not in proposal.settings:
            proposal.choose("λ does not apply to this column's values.", items=name)
        else:
            useless.append((name, values))
    lambda_ = max(sizes) + max(2, max(sizes) // 4)
    if not preview.settings.baskets:
        comment = "A column with more values is left out. This leaves room for a few new ones."
        proposal.choose(comment, **{"lambda": lambda_})
    proposal.exclude(_USELESS, [name for name, values in useless if values <= lambda_])
