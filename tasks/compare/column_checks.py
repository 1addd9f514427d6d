"""The checks that the mined columns are still there, and are mined as before."""

from collections import Counter
from collections.abc import Iterator
from itertools import chain, groupby
from statistics import median

import numpy as np
import polars as pl

from fuzzyrules.schemas.facts import Night
from fuzzyrules.schemas.names import listing
from fuzzyrules.tasks.compare.arrivals import Span, masks_by_mined_shard, not_skipped, spans_of
from fuzzyrules.tasks.compare.checked_run import (
    MOST_TOLD,
    CheckedRun,
    Verdict,
    percent,
    values_in_words,
    verdict,
)
from fuzzyrules.tasks.compare.history import LEAST_NIGHTS, History
from fuzzyrules.tasks.qualify.stage import ITEMS, QUALIFY
from fuzzyrules.tasks.stored import StoredRun
from fuzzyrules.tasks.table.reader import read_stored

_EMPTY_BY_CHANCE = 1e-9


def dimensions(checked: CheckedRun) -> Verdict:
    if (reference := checked.reference) is None:
        return True, checked.why_uncompared
    now = {column["dimension"]: column for column in checked.run.manifest["dimensions"]}
    faults, is_weighted = [], checked.run.settings.weighting != "none"
    one_hot = checked.run.table.cleaning.one_hot
    for before in reference.manifest["dimensions"]:
        name, size = before["dimension"], before["cardinality"]
        if not before["qualified"]:
            continue
        if name not in now:
            faults.append(f"{name!r} is no longer mined: no file has it.")
            continue
        if not now[name]["qualified"]:
            fault = f"{name!r} is no longer mined ({now[name]['reason']})"
        elif name in reference.table.cleaning.one_hot and name not in one_hot:
            fault = f"{name!r} is no longer one-hot"
        elif is_weighted and now[name]["cardinality"] != size:
            fault = f"n({name}) went from {size:,} to {now[name]['cardinality']:,}"
        else:
            continue
        if len(faults) < MOST_TOLD and (values := _changed_values(checked, reference, name)):
            fault += f": {'; '.join(values)}"
        faults.append(f"{fault}.")
    return verdict(faults, "Every mined column is mined as before.")


def _changed_values(checked: CheckedRun, reference: StoredRun, name: str) -> list[str]:
    """Describe the values that a column gained, with the file of the first, and those it lost."""
    run, phrases = checked.run, []
    before, now = (
        stored.entry(QUALIFY).scan(ITEMS).filter(dimension=pl.lit(name)).collect()["value"]
        for stored in (reference, run)
    )
    mark, has_sets = reference.decimal_marks.get(name), name in reference.labellings
    has_sets &= mark is None  # then a new value makes no new item
    is_new = pl.col("value").is_not_null() & ~pl.col("value").is_in(before.implode())
    is_new &= pl.col("number").is_null() | (mark is None)
    for span in (span for span in checked.arrived if span.shard.rows and not has_sets):
        reader = reference.table.reader(run.store, span.shard)
        values = reader.column_values(name, mark, as_text=True)
        holders = values.rows_with(values.frame.select(is_new).to_series())
        positions = span.shard.positions(run.store)[holders["row"].to_numpy()]
        if len(new := holders["value"].filter(np.isin(positions, span.positions)).unique().sort()):
            phrases.append(f"{checked.names[span.part]} brought {values_in_words(new)}")
        if len(phrases) == MOST_TOLD:
            break
    is_one_hot = name in reference.table.cleaning.one_hot
    if len(now) and not is_one_hot and len(gone := before.filter(~before.is_in(now.implode()))):
        phrases.append(f"no row has {values_in_words(gone)} any more")
    return phrases


def columns(checked: CheckedRun) -> Verdict:
    if checked.baseline is None:
        return True, checked.why_uncompared
    run, before, faults = checked.run, checked.reference or checked.run, []
    missing = {
        column["dimension"]: column["missing"]
        for column in before.manifest["dimensions"]
        if column["qualified"] and column["dimension"] not in checked.optional_columns
    }
    for part, spans, night in _files_by_night(checked):
        present = read_stored(run.store, spans[0].shard.key).present
        lacking = [name for name in missing if name not in present]
        if lacking := _without_transient(checked.baseline, lacking):
            faults.append(f"{checked.names[part]} lacks {listing(lacking)}.")
        usually_filled = [
            name
            for name, cells in missing.items()
            if name in present
            and ((cells + 1) / (before.manifest["rows"] + 2)) ** checked.new_rows[part]
            < _EMPTY_BY_CHANCE
        ]
        empty = _empty_columns(checked, spans, night, usually_filled)
        if empty := _without_transient(checked.baseline, empty):
            faults.append(f"{checked.names[part]} has only empty cells in {listing(empty)}.")
            kept = not_skipped(run, spans)
            if markers := {marker for name in empty for marker in _cells_of(run, kept[0], name)}:
                usual = percent(max(missing[name] for name in empty) / before.manifest["rows"])
                faults[-1] += (
                    f" They hold {values_in_words(sorted(markers))}, which marks a missing cell; "
                    f"{usual} of the earlier cells are missing."
                )
    passed, detail = verdict(list(dict.fromkeys(faults)), "Every new file has the mined columns.")
    return passed, detail + " A column with required = false may be lacking." * (not passed)


def _files_by_night(checked: CheckedRun) -> Iterator[tuple[int, list[Span], Night]]:
    for arrival, night in checked.tonight:
        for part, spans in groupby(arrival.spans, lambda span: span.part):
            yield part, list(spans), night


def _cells_of(run: StoredRun, span: Span, name: str) -> pl.Series:
    reader = read_stored(run.store, span.shard.key)
    return reader.raw_texts([name])[name].gather(span.positions).drop_nulls().unique()


def _without_transient(run: StoredRun, names: list[str]) -> list[str]:
    """Leave out columns that came and went: few of a run's files have them, and not its last."""
    if not names:
        return names
    headers = {span.part: read_stored(run.store, span.shard.key).present for span in spans_of(run)}
    files, last = Counter(chain(*headers.values())), headers[max(headers)]
    return [name for name in names if name in last or not 0 < 2 * files[name] < len(headers)]


def _empty_columns(
    checked: CheckedRun, spans: list[Span], night: Night, names: list[str]
) -> list[str]:
    """Return the columns that are empty in a file's mined rows, unless that is usual."""
    run = checked.run
    empty = [name for name in names if name not in run.table.cleaning.one_hot]
    # The night's summary rules out most columns, so that few must be read.
    rows = list(masks_by_mined_shard(run, spans)) if night["size"] else []
    size = sum(int(mask.sum()) for _, mask in rows)
    summaries = night["columns"]
    empty = [name for name in empty if name in summaries and summaries[name]["missing"] >= size > 0]
    for shard, mask in rows:
        reader = run.table.reader(run.store, shard)
        empty = [name for name in empty if reader.is_missing(name)[mask].all()]
    return [name for name in empty if not _is_often_empty(checked.history, name, night["day"])]


def _is_often_empty(history: History, name: str, day: int) -> bool:
    """Whether a column is mostly empty in most nights, or always empty on this day of the week."""
    nights = [night for night in history.nights if name in night["columns"]]
    if len(nights) < LEAST_NIGHTS:
        return False
    shares = [(night["day"], night["columns"][name]["missing"] / night["size"]) for night in nights]
    on_that_day = [share for other, share in shares if (day - other) % 7 == 0]
    return median(share for _, share in shares) > 0.5 or min(on_that_day, default=0) == 1
