"""Notes on a table's columns: likely markers, unused settings, and columns that need labels."""

from collections import Counter
from collections.abc import Collection, Iterator

import polars as pl

from fuzzyrules.schemas.notes import Note, note
from fuzzyrules.schemas.settings import Settings
from fuzzyrules.tasks.qualify.labels import Labelling
from fuzzyrules.tasks.shape.hints import column_hints, shape_hint
from fuzzyrules.tasks.table.facts import ColumnFacts, TableFacts
from fuzzyrules.tasks.table.ids import is_id
from fuzzyrules.tasks.table.profile import NEAR_LAMBDA

_MOST_HINTS_OF_A_KIND = 3


def would_gain_from_labels(column: ColumnFacts, settings: Settings) -> bool:
    name, table = column.name, column.table
    return (
        column.cardinality > settings.lambda_
        and column.counts["numbers"] == column.values
        and (name in table.gathered or name not in table.multi_valued)
        and name not in table.unlimited
        and not is_id(column)
    )


def is_nearly_numeric(column: ColumnFacts) -> bool:
    """Whether a column holds numbers but for a few texts."""
    return 0.9 * column.values <= column.counts["numbers"] < column.values


def column_notes(
    facts: TableFacts,
    unlabelled: list[ColumnFacts],
    mined: Collection[str],
    lines_above: int | None,
) -> Iterator[Note]:
    settings, hints_by_code = facts.session.settings, Counter[str]()
    if shape := shape_hint(facts, settings, lines_above, is_quick=True):
        yield shape
    is_one_basket_column = shape and shape["code"] == "looks_like_baskets"
    for hint in () if is_one_basket_column else column_hints(facts, settings):
        hints_by_code[hint["code"]] += 1
        if hints_by_code[hint["code"]] <= _MOST_HINTS_OF_A_KIND:
            yield hint
    yield from _unused_markers(facts, settings)
    yield from _unused_values(facts)
    left_out = (column for column in unlabelled if column.name not in mined)
    nearly_numeric = list(filter(is_nearly_numeric, left_out))
    most = NEAR_LAMBDA * settings.lambda_
    near = [column for column in unlabelled if column.name in mined or column.cardinality <= most]
    if marked := [c for c in dict.fromkeys(near + nearly_numeric) if c.counts["markers"]]:
        markers = sorted({marker for column in marked for marker in column.counts["markers"]})
        fix = {"missing": [*settings.missing, *markers]}
        yield note("likely_markers", fix, markers=markers, columns=_names(marked))
    if cased := [column for column in near if column.counts["case_variant"]]:
        example = cased[0].counts["case_variant"]
        yield note("case_variants", {"fold_case": True}, example=example, columns=_names(cased))
    yield from _numeric_left_out(facts, unlabelled, settings)
    for column in nearly_numeric if settings.fuzzy else ():
        yield note("nearly_numeric", column=column.name, example=column.counts["text"])


def _numeric_left_out(
    facts: TableFacts, unlabelled: list[ColumnFacts], settings: Settings
) -> Iterator[Note]:
    numeric = [column for column in unlabelled if would_gain_from_labels(column, settings)]
    fractional = facts.tallied(c.name for c in numeric if c.counts["whole_numbers"] < c.values)
    if not numeric or not all(column.is_numeric for column in fractional):
        return
    if any(column.comma_doubt for column in fractional):
        fix = {"fuzzy": 3, "decimal": "."}
        yield note("numeric_left_out_mark_in_doubt", fix, columns=_names(numeric))
    else:
        yield note("numeric_left_out", {"fuzzy": 3}, columns=_names(numeric))


def _unused_markers(facts: TableFacts, settings: Settings) -> Iterator[Note]:
    """Point out each marker that no cell has, with the cell that it may mean."""
    cleaning, cell = facts.table.cleaning, pl.col("cell")
    alike: dict[str, list[str]] = {marker: [] for marker in cleaning.missing if marker}
    for texts in facts.raw_values(facts.columns) if alike else ():
        for marker, spelled in zip(list(alike), cleaning.spelled_list(list(alike)), strict=True):
            cells = texts.to_frame("cell")
            if cells.select((cleaning.spelled(cell) == spelled).any()).item():
                del alike[marker]
                continue
            number = pl.lit(marker).cast(pl.Float64, strict=False)
            is_alike = cell.str.to_lowercase() == marker.lower()
            is_alike |= cell.cast(pl.Float64, strict=False) == number
            alike[marker].extend(cells.filter(is_alike)["cell"].unique())
        if not alike:
            return
    for marker, cells_alike in alike.items():
        if meant := min(cells_alike, default=None):
            fix = {"missing": [meant if given == marker else given for given in settings.missing]}
            yield note("misspelt_marker", fix, marker=marker, meant=meant)
        else:
            yield note("unused_marker", marker=marker)


def _unused_values(facts: TableFacts) -> Iterator[Note]:
    """Point out the values in a column's `missing` or `merge` that none of its cells has."""
    cleaning = facts.table.cleaning
    for name, settings in cleaning.by_column.items():
        unused = [*settings.get("missing", ()), *settings.get("merge", ())]
        if not unused or name in facts.table.multi_valued:
            continue
        for texts in facts.raw_values([name]):
            held = pl.select(cleaning.spelled(pl.lit(texts))).to_series()
            is_held = pl.Series(cleaning.spelled_list(unused)).is_in(held.implode())
            if not (unused := pl.Series(unused).filter(~is_held).to_list()):
                break
        if unused:
            yield note("unused_values", column=name, values=unused)


def unused_members(facts: TableFacts, labellings: dict[str, Labelling]) -> Iterator[Note]:
    """Point out the members of a column's sets that none of its cells has after cleaning."""
    for name, labelling in labellings.items():
        unused = {value for chosen in labelling.sets or () for value in chosen.values}
        for reader in facts.table.readers(facts.session.store) if unused else ():
            values = reader.value_counts([name])["value"]
            if not (unused := unused.difference(values.filter(values.is_in(unused)))):
                break
        if unused:
            yield note("unused_members", column=name, values=sorted(unused))


def _names(columns: list[ColumnFacts]) -> list[str]:
    return [column.name for column in columns]
