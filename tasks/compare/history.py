"""A job's history: a summary of each of its recent published nights.

Each run stores a copy with its night added, so no older run is needed. A first load stores none,
so that a single run pays nothing for it; the next night then builds it from that run's files.
"""

from collections.abc import Iterable
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from functools import cached_property
from itertools import count, islice

import numpy as np
import polars as pl

from fuzzyrules.kernels.arrays import Floats
from fuzzyrules.schemas import tables
from fuzzyrules.schemas.facts import ColumnSummary, DateColumn, HistoryFacts, Night
from fuzzyrules.schemas.manifest import content_of
from fuzzyrules.schemas.results import SIDES
from fuzzyrules.store import fingerprints
from fuzzyrules.store.entries import Draft, Entry, Stage
from fuzzyrules.store.memo import MemoKind
from fuzzyrules.tasks.compare.arrivals import (
    Span,
    masks_by_mined_shard,
    new_rows,
    not_skipped,
    rows_by_file,
    spans_of,
)
from fuzzyrules.tasks.compare.days import (
    NO_DAY,
    by_column,
    by_names,
    find_date_column,
    oldest_first,
)
from fuzzyrules.tasks.stored import StoredRun
from fuzzyrules.tasks.table.reader import ShardReader
from fuzzyrules.tasks.table.shard import Shard
from fuzzyrules.tasks.table.summary import summarise

HISTORY = Stage[HistoryFacts]("history")
RULE_COUNTS = "rule-counts.parquet"
MOST_NIGHTS = 28
LEAST_NIGHTS = 7
"""With fewer nights in the history, a night is not compared with them."""
LEAST_TO_COMPARE = 5
"""How many earlier nights must have enough rows of a column or a rule to judge it."""
MOST_VALUES = 100
_COUNTS = ("counts", "antecedent_counts")
_HISTORIES = MemoKind["History"](lambda _: 0)


@dataclass(frozen=True)
class Arrival:
    """The new rows of one day, or all those of a run whose files have no dates."""

    day: int
    is_dated: bool
    spans: list[Span]
    is_late: bool = False
    """Whether the job has had this day already, or later ones. It may be only a part of its day."""
    is_backfill: bool = False
    """Whether it fills in a day before the last two, or corrects a dated file."""

    @property
    def parts(self) -> list[int]:
        return sorted({span.part for span in self.spans})


@dataclass(frozen=True)
class RuleCounts:
    sides: pl.DataFrame
    counts: Floats
    """[whole rule or antecedent, rule, night]. NaN where the rule was not counted."""


@dataclass(frozen=True)
class History:
    nights: list[Night] = field(default_factory=list)
    last_day: int = 0
    """The day of the last night, even if that brought no rows."""
    date_column: DateColumn | None = None
    """What dates the rows, if their files' names do not."""
    entry: Entry[HistoryFacts] | None = None
    spans: list[list[Span]] | None = None
    """The rows of each night, if the history was just made from them."""
    _arrivals: dict[tuple[str, str], list[Arrival]] = field(default_factory=dict)
    """By two runs' ids. Both the checks and the notable changes need them."""

    @property
    def is_enough(self) -> bool:
        return len(self.nights) >= LEAST_NIGHTS

    @cached_property
    def period_columns(self) -> set[str]:
        """The columns with one value in most nights, such as a month. A new value is no fault."""
        names = {name for night in self.nights for name in night["columns"]}
        return {name for name in names if self._is_period(name)}

    def _is_period(self, name: str) -> bool:
        summaries = [night["columns"][name] for night in self.nights if name in night["columns"]]
        uniform = sum(column["distinct"] == 1 and not column["missing"] for column in summaries)
        return 4 * uniform >= 3 * len(summaries)

    @cached_property
    def rule_table(self) -> pl.DataFrame | None:
        is_stored = self.entry and RULE_COUNTS in self.entry.hashes
        return self.entry.read(RULE_COUNTS) if self.entry and is_stored else None

    def rule_counts(self, rules: pl.DataFrame) -> Floats:
        """Return what is stored of these rules, as `RuleCounts.counts`."""
        counts = np.full((2, rules.height, len(self.nights)), np.nan)
        if (stored := self.rule_table) is not None:
            key = pl.struct(SIDES).hash().alias("key")
            wanted = rules.select(key).with_row_index()
            stored = stored.select(key, *_COUNTS).join(wanted, on="key")
            for side, name in enumerate(_COUNTS):
                by_night = stored[name].list.to_array(len(self.nights)).to_numpy()
                counts[side, stored["index"].to_numpy()] = by_night
        return counts

    def next_day(self, earlier: StoredRun, run: StoredRun) -> int:
        """Return the day of a night whose rows give none."""
        return (self.last_day or _start_of(earlier).toordinal()) + days_between(earlier, run)

    def arrivals(self, earlier: StoredRun, run: StoredRun) -> list[Arrival]:
        """Split the rows that are new since an earlier run by their days, the oldest first."""
        if (key := (earlier.run_id, run.run_id)) not in self._arrivals:
            self._arrivals[key] = self._split_by_day(earlier, run, new_rows(earlier, run))
        return self._arrivals[key]

    def _split_by_day(self, earlier: StoredRun, run: StoredRun, spans: list[Span]) -> list[Arrival]:
        if self.date_column and self.date_column["name"] in run.table.columns:
            by_day = by_column(run, spans, self.date_column, is_first_load=False)
        else:
            by_day = by_names(run, spans)
        undated, arrivals = by_day.pop(NO_DAY, []), []
        known = [night["day"] for night in self.nights if night["is_dated"]]
        old_names = {part["name"] for part in earlier.manifest["inputs"]}
        for day, its_spans in sorted(by_day.items()):
            names = {run.manifest["inputs"][span.part]["name"] for span in its_spans}
            is_corrected = day in known and not self.date_column and names <= old_names
            # One later day is not enough, as a single file may be misdated.
            is_backfill = is_corrected or sum(other > day for other in known) > 1
            arrivals.append(Arrival(day, True, its_spans, is_backfill or day in known, is_backfill))
        return arrivals + [Arrival(self.next_day(earlier, run), False, undated)] * bool(undated)

    def spans_in(self, run: StoredRun) -> dict[int, list[Span]]:
        """Find the rows of the nights whose files a run still has, by the night's position."""
        if self.spans is not None:
            return dict(enumerate(self.spans))
        by_file: dict[str, list[Span]] = {}
        for span in spans_of(run):
            by_file.setdefault(_file_id(run, span.part), []).append(span)
        return {
            number: [span for file in night["files"] for span in by_file[file]]
            for number, night in enumerate(self.nights)
            if night["files"] and by_file.keys() >= set(night["files"])
        }


def _start_of(run: StoredRun) -> datetime:
    return datetime.fromisoformat(run.manifest["started"])


def days_between(earlier: StoredRun, run: StoredRun) -> int:
    """Return the days from one run to a later one, which count as at least one."""
    return max(1, round((_start_of(run) - _start_of(earlier)) / timedelta(days=1)))


def history_of(run: StoredRun) -> History:
    """Return the history that a run stored, or else one that is built from its files."""

    def read() -> History:
        address = run.manifest.get("history")
        if entry := run.store.find(HISTORY, address.rpartition("/")[2]) if address else None:
            return History(**entry.facts, entry=entry)
        return _history_of_files(run)

    return run.store.memo.find_or_put(_HISTORIES, run.run_id, read)


def _history_of_files(run: StoredRun) -> History:
    """Treat each day's rows as a night. Without dates, treat each of several files as one."""
    spans, files, column = list(spans_of(run)), len(run.manifest["inputs"]), None
    by_day, is_dated = by_names(run, spans), True
    if 2 * len(by_day.pop(NO_DAY, [])) >= len(spans):
        if column := find_date_column(run, spans):
            by_day = by_column(run, spans, column, is_first_load=True)
        elif files == 1:  # a file that grows, or a query, holds any number of nights
            return History()
        else:
            by_day, is_dated = {}, False
            newest_first = reversed(oldest_first(run.manifest["inputs"]))
            days = dict(zip(newest_first, count(_start_of(run).toordinal(), -1), strict=False))
            for span in spans:
                by_day.setdefault(days[span.part], []).append(span)
    arrivals = [Arrival(day, is_dated, by_day[day]) for day in sorted(by_day)[-MOST_NIGHTS:]]
    pairs = zip(summarise_nights(run, arrivals, run), arrivals, strict=True)
    nights, kept_spans = [], []
    for night, arrival in (pair for pair in pairs if pair[0]["size"]):
        night["is_one_run"] = is_dated and len(night["files"]) == 1
        nights.append(_with_commonest_values(night))
        kept_spans.append(arrival.spans)
    return History(nights, max(by_day), column, spans=kept_spans)


def summarise_nights(
    run: StoredRun, arrivals: Iterable[Arrival], earlier: StoredRun
) -> list[Night]:
    """Summarise the columns that a run mines, and those that an earlier one mined."""
    mined, inputs = {*run.mined, *earlier.mined}, run.manifest["inputs"]
    columns = [name for name in run.table.columns if name in mined]
    marks = earlier.decimal_marks | run.decimal_marks
    open_readers: dict[Shard, ShardReader] = {}

    def night(arrival: Arrival) -> Night:
        readers = []
        for shard, mask in masks_by_mined_shard(run, arrival.spans):
            if shard not in open_readers:
                open_readers.clear()
                open_readers[shard] = run.table.reader(run.store, shard)
            readers += [open_readers[shard].narrowed(mask)] if mask.any() else []
        rows = rows_by_file(arrival.spans)
        is_whole = all(inputs[part]["rows"] == size for part, size in rows.items())
        return {
            "day": arrival.day,
            "is_dated": arrival.is_dated,
            "is_one_run": True,
            "rows": sum(map(len, not_skipped(run, arrival.spans))),
            "size": sum(reader.rows * reader.shard.weight for reader in readers),
            "files": [_file_id(run, part) for part in rows] if is_whole else [],
            "columns": summarise(readers, columns, marks),
        }

    return list(map(night, arrivals))


def _file_id(run: StoredRun, part: int) -> str:
    return content_of(run.manifest["inputs"][part])[:16]


def _with_commonest_values(night: Night) -> Night:
    def commonest(column: ColumnSummary) -> ColumnSummary:
        return column | {"values": dict(islice(column["values"].items(), MOST_VALUES))}

    columns = {name: commonest(column) for name, column in night["columns"].items()}
    return night | {"columns": columns}


def save_history(
    run: StoredRun, history: History, tonight: list[Night], day: int, rules: RuleCounts | None
) -> str:
    """Store a history with more nights, and return its address. `rules` covers all nights."""
    nights = [*history.nights, *map(_with_commonest_values, tonight)]
    kept = [number for number, night in enumerate(nights) if night["size"]][-MOST_NIGHTS:]

    def build(draft: Draft) -> HistoryFacts:
        table = None if tonight else history.rule_table
        if rules and kept:
            counts = {
                name: pl.Series(by_night[:, kept], nan_to_null=True).arr.to_list()
                for name, by_night in zip(_COUNTS, rules.counts, strict=True)
            }
            table = rules.sides.with_columns(**counts)
        if table is not None:
            draft.write(RULE_COUNTS, table, tables.RuleCounts.to_schema())
        return {
            "nights": [nights[number] for number in kept],
            "last_day": day,
            "date_column": history.date_column,
        }

    return run.store.put(HISTORY, fingerprints.of_content([HISTORY, run.run_id]), build).address
