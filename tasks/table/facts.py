"""One record of facts for each column, from all its rows.

Every decision on how to read or mine a column uses these. A fact is computed when it is first
needed, from tallies that are cached with each shard. `ids.py` builds its guesses on them.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import chain
from typing import Any, Literal, cast

import numpy as np
import polars as pl

from fuzzyrules.kernels.arrays import Floats, Integers
from fuzzyrules.kernels.items import summed
from fuzzyrules.schemas.errors import InputError
from fuzzyrules.schemas.facts import Tally, TallyFacts, TimeTally
from fuzzyrules.schemas.names import listing
from fuzzyrules.schemas.times import DAY_FIRST, MONTH_FIRST, ORDERS, read_times
from fuzzyrules.store.entries import Entry
from fuzzyrules.tasks.session import Session
from fuzzyrules.tasks.table.distinct import MANY_VALUES, sample_of
from fuzzyrules.tasks.table.model import Table
from fuzzyrules.tasks.table.numbers import with_numbers
from fuzzyrules.tasks.table.profile import ColumnProfile, profile
from fuzzyrules.tasks.table.reader import ShardReader
from fuzzyrules.tasks.table.shard import Shard
from fuzzyrules.tasks.table.tally import TallyJob, merged, tally_shard, tally_times, tally_values

Kind = Literal["empty", "truth", "whole", "number", "day", "moment", "clock", "text"]

_ROWS_TO_TELL_NUMBERING, _NUMBERS_WITH_NO_GAP = 10, 2000
_UNITS_WITH_A_POINT = ("$", "US$", "£", "¥")


class CellFacts:
    """The kind, unit, decimal mark and date order of some texts, such as a column's sample."""

    def __init__(
        self, name: str, decimal: str | None, texts: pl.Series, unit: list[str] | None = None
    ) -> None:
        """`decimal` is a given decimal mark, and `unit` one that was taken off the texts."""
        self.name, self._decimal, self._texts, self._unit = name, decimal, texts, unit
        self._preferred_order: str | None = None

    @cached_property
    def tally(self) -> Tally:
        values = self._texts.to_frame("value").with_columns(
            dimension=pl.lit(self.name), count=1, number=pl.lit(None, pl.Float64)
        )
        return tally_values(values)[self.name]

    @cached_property
    def time_tallies(self) -> dict[str, TimeTally]:
        """By format: the column's own, or else both orders of day and month."""
        return tally_times(self._texts, {order: read_times(self._texts, order) for order in ORDERS})

    @property
    def cells(self) -> int:
        """How many cells are not missing."""
        return self.tally["cells"]

    @property
    def missing(self) -> int:
        return self.tally["missing"]

    @property
    def numbers(self) -> int:
        return self.tally["numbers"]

    @property
    def not_a_number(self) -> str | None:
        return self.tally["not_a_number"]

    @property
    def kind(self) -> Kind:
        """The type that fits every cell, whether it is stored so or written as text."""
        if not self.cells:
            return "empty"
        if self.tally["truths"] == self.cells:
            return "truth"
        if self.is_numeric:
            return "whole" if self.tally["whole"] == self.cells else "number"
        times = max(self.time_tallies.values(), key=lambda tally: tally["times"])
        if times["times"] < self.cells:
            return "text"
        return "day" if not times["clocks"] else "moment" if times["days"] else "clock"

    @property
    def is_numeric(self) -> bool:
        """Whether one decimal mark makes a number of every cell."""
        numbers = {".": self.tally["point"], ",": self.tally["comma"]}
        return any(numbers[mark] == self.cells for mark in self._decimal or numbers)

    @property
    def unit(self) -> list[str] | None:
        """The signs before and after most of the numbers, if any. A bare 0 fits every unit."""
        counts = {" ": self.tally["nonzero"], **(self.tally["units"] or {})}
        _, signs = max((count, unit.split(" ")) for unit, count in counts.items())
        return self._unit or (signs if any(signs) else None)

    @property
    def has_given_mark(self) -> bool:
        return self._decimal is not None

    @property
    def comma_doubt(self) -> str | None:
        """An ambiguous cell such as 1,000, if nothing settles the decimal mark."""
        if self._decimal or self.tally["point"] != self.tally["comma"]:
            return None
        return None if (self.unit or [""])[0] in _UNITS_WITH_A_POINT else self.tally["comma_doubt"]

    def decimal_mark(self) -> str:
        """Return the setting `decimal`, or else the mark under which more cells are numbers."""
        if self._decimal:
            return self._decimal
        if self.comma_doubt:
            raise InputError(
                f"The comma of {self.comma_doubt!r} in column {self.name!r} may mark decimals or "
                "thousands; choose with --decimal , or --decimal ."
            )
        return "," if self.tally["comma"] > self.tally["point"] else "."

    def times(self, format: str) -> TimeTally:
        return self.time_tallies[format]

    def time_format(self) -> str:
        """Return the column's format, or else the one order of day and month that fits."""
        formats = list(self.time_tallies)
        evidence = {
            format: date for format in formats if (date := self.times(format)["only_this_order"])
        }
        doubt = self.times(formats[0])["order_doubt"]
        if len(evidence) == 1:
            return next(iter(evidence))
        if not evidence and self._preferred_order in formats:
            return self._preferred_order
        if not evidence and not doubt:
            return formats[0]
        cause = f"has dates such as {doubt!r}, in which the day and the month could be either"
        if evidence:
            cause = f"has both orders of day and month, as in {listing(evidence.values())}"
        raise InputError(
            f'Column {self.name!r} {cause}; add format = "{DAY_FIRST}" or '
            f'format = "{MONTH_FIRST}" to its settings.'
        )


class ColumnFacts(CellFacts):
    """The facts of all cells of a table's column, with its counts and stored types."""

    def __init__(self, facts: "TableFacts", name: str) -> None:
        self.name, self.table, self._facts = name, facts.table, facts
        self._decimal = facts.marks.get(name) or facts.session.settings.decimal
        counts = facts.counts.get(name)
        if counts and counts["whole_numbers"] == counts["values"]:  # no tally is needed for these
            self._decimal = self._decimal or "."
        self._unit = facts.table.cleaning.unit(name)
        self._preferred_order = facts.known_formats.get(name)

    @cached_property
    def tally(self) -> Tally:
        self._facts.tallied([self.name])
        return self._facts.tallies[self.name]

    @cached_property
    def shard_times(self) -> list[dict[str, TimeTally]]:
        """The time tallies of each shard."""
        format = self._facts.formats.get(self.name)
        shards = self._facts.tally_shards([self.name], [format] if format else ORDERS)
        return [entry.facts["formats"] for entry in shards]

    @cached_property
    def time_tallies(self) -> dict[str, TimeTally]:
        shards = self.shard_times
        return {format: merged(shard[format] for shard in shards) for format in shards[0]}

    @cached_property
    def counts(self) -> ColumnProfile:
        """Its distinct values, its missing cells and its commonest values."""
        if self.name in self._facts.counts:
            return self._facts.counts[self.name]
        one = profile(self._facts.session.store, replace(self.table, columns=[self.name]))
        return cast(ColumnProfile, one.row(0, named=True))

    @property
    def values(self) -> int:
        """How many distinct values it has."""
        return self.counts["values"]

    @property
    def cardinality(self) -> int:
        """Its n(D) before any labels: its values, and (missing) if that is an item."""
        return self.counts["cardinality"]

    @property
    def dtypes(self) -> set[pl.DataType]:
        """The types that its files have stored. Text counts only where a source declares it."""
        return {dtype for dtype, is_declared in self._types if is_declared or dtype != pl.String}

    @property
    def has_untyped_text(self) -> bool:
        """Whether some file, such as a CSV, gives it as text and declares no type."""
        return any(dtype == pl.String and not is_declared for dtype, is_declared in self._types)

    @property
    def is_partly_typed(self) -> bool:
        """Whether some files type it as numbers, and others type it otherwise or not at all."""
        dtypes = {dtype for dtype, _ in self._types}
        return len(dtypes) > 1 and any(dtype.is_numeric() for dtype in dtypes)

    @property
    def timezones(self) -> set[str]:
        """The zones in which its typed timestamps are read."""
        return set(filter(None, (reader.timezone(self.name) for reader in self._readers)))

    @property
    def kind(self) -> Kind:
        is_typed_number = all(dtype.is_numeric() for dtype in self.dtypes or [pl.String()])
        if self.name in self.table.multi_valued:
            return "text"
        if is_typed_number and not self.has_untyped_text and not self.is_numeric:
            return "number"  # it holds an infinity
        return super().kind

    @property
    def is_numeric(self) -> bool:
        return self.name not in self._facts.formats and super().is_numeric

    @cached_property
    def is_whole(self) -> bool:
        """Whether it holds whole numbers from 0, even if written 1000.0 as pandas may do."""
        counts = self.counts
        if counts["whole_numbers"] == self.values or counts["text"]:
            return counts["whole_numbers"] == self.values
        if not all(common["value"].endswith(".0") for common in counts["commonest"]):
            return False
        shards = (reader.numbers(self.name, ".") for reader in self._readers)
        known = (numbers[~np.isnan(numbers)] for numbers in shards)
        is_whole = all((np.floor(abs(numbers)) == numbers).all() for numbers in known)
        return is_whole and self.tally["point"] == self.cells > 0  # 1,5 would be no number above

    @cached_property
    def counts_up(self) -> bool:
        """Whether its stored numbers count up from 0 or 1, as row numbers do.

        Each file may start again, so a number may repeat, though never more than the one before.
        """
        store = self._facts.session.store
        shards = [shard.unfiltered(store) for shard in self.table.stored_shards]
        readers = map(self._facts.reader, shards)
        numbers, counts = summed([reader.counted_numbers(self.name, ".") for reader in readers])
        if len(numbers) < _ROWS_TO_TELL_NUMBERING or numbers[0] not in (0, 1):
            return False
        has_no_gap = (np.diff(numbers[:_NUMBERS_WITH_NO_GAP]) == 1).all()
        return bool(has_no_gap and counts[0] == counts[1] and (np.diff(counts) <= 0).all())

    @cached_property
    def sample(self) -> pl.Series:
        """All its distinct values in order. Of very many, it is those with the lowest hashes."""
        if self.counts["sample"]:
            return pl.Series("value", self.counts["sample"])
        is_long = self.counts["values"] > MANY_VALUES
        cleaning = replace(self.table.cleaning, keeps_case=not is_long)
        readers = (reader.with_cleaning(cleaning) for reader in self._facts.readers())
        values = pl.concat(reader.value_counts([self.name])["value"] for reader in readers)
        return sample_of(values) if is_long else values.drop_nulls().unique().sort()

    def counted_numbers(self) -> tuple[Floats, Integers]:
        """Return its distinct numbers in rising order, and the rows of each."""
        mark, readers = self.decimal_mark(), self.table.readers(self._facts.session.store)
        numbers, counts = summed([reader.counted_numbers(self.name, mark) for reader in readers])
        if counts.sum() + self.counts["missing"] < self.table.rows:
            self._refuse_text(mark)
        return numbers + 0.0, counts  # -0.0 is 0

    def _refuse_text(self, mark: str) -> None:
        counts = (reader.value_counts([self.name]) for reader in self._facts.readers())
        values = with_numbers(pl.concat(counts), mark)
        if text := values.filter(pl.col("number").is_null())["value"].min():
            raise InputError(
                f"Column {self.name!r} looks numeric, but {text!r} is no number with the "
                f"decimal mark {mark!r}; fix it, or leave the column out with --exclude."
            )

    @property
    def _types(self) -> list[tuple[pl.DataType, bool]]:
        """Its type in each shard, and whether the source declares that type."""
        return [(shard.dtype(self.name), shard.is_declared(self.name)) for shard in self._readers]

    @cached_property
    def _readers(self) -> list[ShardReader]:
        """The readers of the shards whose files have this column."""
        return [reader for reader in self._facts.open_readers if self.name in reader.present]


@dataclass(eq=False)
class TableFacts:
    """The facts of each column of a table. A row is tallied once, whatever its weight."""

    session: Session
    table: Table
    entries: list[Entry[Any]]
    """Each tally that is used is added here, as a run must list it for gc to keep it."""
    profiles: pl.DataFrame | None = None
    """The counts of all columns, if the table has been profiled."""
    formats: Mapping[str, str] = field(default_factory=dict)
    """The formats that the settings give to columns."""
    known_formats: Mapping[str, str] = field(default_factory=dict)
    """The date orders that a run has found, which settle a doubt in new rows."""
    marks: Mapping[str, str | None] = field(default_factory=dict)
    """The decimal marks that validation has settled."""

    def __post_init__(self) -> None:
        rows = [] if self.profiles is None else cast(list[ColumnProfile], self.profiles.to_dicts())
        self.columns, self.counts = self.table.columns, {row["dimension"]: row for row in rows}
        self.tallies: dict[str, Tally] = {}
        self._columns = {name: ColumnFacts(self, name) for name in self.columns}

    def __getitem__(self, column: str) -> ColumnFacts:
        return self._columns[column]

    def __iter__(self) -> Iterator[ColumnFacts]:
        return iter(self._columns.values())

    def reader(self, shard: Shard) -> ShardReader:
        return self.table.reader(self.session.store, shard)

    def readers(self) -> Iterator[ShardReader]:
        return (self.reader(shard) for shard in self.table.unweighted_shards if shard.rows)

    @cached_property
    def open_readers(self) -> list[ShardReader]:
        """Readers that all columns share to look up types, so that each file is opened once."""
        return list(self.readers())

    def distinct(self, *names: str) -> int:
        """Count the distinct combinations of these columns' cells, as they are before cleaning.

        An empty cell counts as one more value. Each call takes one pass over the rows.
        """
        hashes = [reader.row_hashes(sorted(names)) for reader in self.open_readers]
        return pl.Series(np.concatenate(hashes)).n_unique() if hashes else 0

    def sample(self, names: Sequence[str], share: float) -> list[ShardReader]:
        """Return readers of about a share of the rows. Those that agree in `names` stay together.

        Hashes choose them, so the order of the rows does not matter.
        """
        if share >= 1:
            return self.open_readers
        limit = share * 2.0**64
        return [reader.narrowed(reader.row_hashes(names) < limit) for reader in self.open_readers]

    def raw_values(self, columns: Sequence[str]) -> Iterator[pl.Series]:
        """Yield the texts of all stored rows before cleaning, the quickest to find first."""
        by_shard = [self.reader(shard).raw_values(columns) for shard in self.table.stored_shards]
        yield from map(next, by_shard)
        yield from chain.from_iterable(by_shard)

    def tallied(self, columns: Iterable[str]) -> list[ColumnFacts]:
        """Return some columns' facts, tallied in one pass. That is quicker than one by one."""
        names, by_column = list(columns), dict[str, list[Tally]]()
        if new := [name for name in names if name not in self.tallies]:
            for entry in self.tally_shards(new):
                for name, tally in entry.facts["columns"].items():
                    by_column.setdefault(name, []).append(tally)
        self.tallies |= {name: merged(shards) for name, shards in by_column.items()}
        return [self[name] for name in names]

    def tally_shards(
        self, columns: list[str], formats: Sequence[str] = ()
    ) -> list[Entry[TallyFacts]]:
        shards = (shard for shard in self.table.unweighted_shards if shard.rows)
        jobs = [TallyJob(shard, self.table.cleaning, columns, formats) for shard in shards]
        results = self.session.map("facts", tally_shard, jobs, brief=True)
        entries = [entry for result in results for entry in result]
        self.entries += entries
        return entries
