"""Joining one shard to a lookup, which gives a shard of the lookup's columns, row for row.

The cache key of that shard hashes only the lookup's rows that were matched. So when other rows of
the lookup change, an old shard is reused after a check of its distinct keys.
"""

from dataclasses import dataclass
from functools import cache
from typing import Any

import polars as pl

from fuzzyrules.schemas.facts import DerivedFacts
from fuzzyrules.sources.parts import Reading
from fuzzyrules.store import fingerprints
from fuzzyrules.store.cache import Store
from fuzzyrules.store.entries import Entry, Stage
from fuzzyrules.store.memo import MemoKind
from fuzzyrules.tasks.shape.lookup_keys import KeyColumn, normalised_keys
from fuzzyrules.tasks.table.building import derive_shard
from fuzzyrules.tasks.table.cleaning import Cleaning
from fuzzyrules.tasks.table.model import Table
from fuzzyrules.tasks.table.reader import ShardReader, read_stored
from fuzzyrules.tasks.table.shard import Shard

LOOKUP = Stage[DerivedFacts]("lookup")
VERSION = 1
_FRAMES = MemoKind[pl.DataFrame](pl.DataFrame.estimated_size)


@dataclass(frozen=True)
class LookupTable:
    table: Table
    keys: list[KeyColumn]
    names: dict[str, str]
    """The joined table's name for each of its other columns."""

    def index(self, store: Store) -> pl.DataFrame:
        """Return the normalised keys, each with the number and the `hash` of its `row`."""

        def build() -> pl.DataFrame:
            hashes = (reader.row_hashes(list(self.names)) for reader in self.table.readers(store))
            texts = key_texts(store, self.table, [key.name for key in self.keys])
            keys = normalised_keys(self.keys, texts)
            rows = pl.int_range(pl.len(), dtype=pl.UInt32)
            return keys.with_columns(row=rows, hash=pl.concat(map(pl.Series, hashes))).drop_nulls()

        return store.memo.find_or_put(_FRAMES, ("index", repr(self)), build)

    def cells(self, store: Store) -> pl.DataFrame:
        """Return the columns to join, named by their numbers. One of several types is text."""

        def build() -> pl.DataFrame:
            readers = list(self.table.readers(store))
            frames, columns = [reader.frame() for reader in readers], []
            for number, name in enumerate(self.names):
                if len({frame[name].dtype for frame in frames if name in frame}) == 1:
                    pieces = [frame.get_column(name, default=None) for frame in frames]
                else:
                    pieces = [reader.raw_texts([name])[name] for reader in readers]
                dtype = next(piece.dtype for piece in pieces if piece is not None)
                cells = pl.concat(
                    pl.Series(dtype=dtype).clear(reader.rows) if piece is None else piece
                    for piece, reader in zip(pieces, readers, strict=True)
                ).alias(str(number))  # Polars reads some names as patterns
                # Codes are several times quicker to repeat and to store than texts.
                is_text = dtype == pl.String and name not in self.table.multi_valued
                codes = pl.Enum(cells.drop_nulls().unique().sort()) if is_text else dtype
                columns.append(cells.cast(codes).rechunk())
            return pl.DataFrame(columns)

        return store.memo.find_or_put(_FRAMES, ("cells", repr(self)), build)

    def reading(self, store: Store) -> tuple[Reading, list[list[str]]]:
        """Return what the source declares of the columns to join, and each one's stored types."""
        reading, types = Reading(list(self.names.values())), []
        readers = list(self.table.readers(store))
        for name, new_name in self.names.items():
            holders = [reader for reader in readers if name in reader.present]
            types.append(sorted({str(reader.dtype(name)) for reader in holders}))
            reading.list_columns += [new_name] * (name in self.table.multi_valued)
            if len(types[-1]) == 1 and all(reader.is_declared(name) for reader in holders):
                reading.typed.append(new_name)
                if source_type := holders[0].source_type(name):
                    reading.dtypes[new_name] = source_type
        return reading, types


@dataclass(frozen=True)
class JoinJob:
    shard: Shard
    cleaning: Cleaning
    keys: list[KeyColumn]
    lookup: LookupTable


@dataclass(frozen=True)
class JoinedShard:
    entries: list[Entry[Any]]
    """The last one is the shard of the lookup's columns."""
    unmatched: int
    keyless: int
    """Those of the unmatched rows whose key is missing."""
    example: tuple[str, ...] | None
    """The smallest key that the lookup lacks."""


def key_texts(store: Store, table: Table, names: list[str]) -> pl.DataFrame:
    """Return some columns of all rows as text, named by their numbers. A marker is null."""
    return pl.concat(_texts(reader, names) for reader in table.readers(store))


def _texts(reader: ShardReader, names: list[str]) -> pl.DataFrame:
    return pl.DataFrame({str(number): reader.texts(name) for number, name in enumerate(names)})


def join_shard(store: Store, job: JoinJob) -> JoinedShard:
    reader, names = ShardReader(store, job.shard, job.cleaning), [key.name for key in job.keys]
    on = [str(number) for number in range(len(names))]
    row_keys = cache(lambda: _texts(reader, names))

    def count_keys(_: object) -> pl.DataFrame:
        return row_keys().group_by(on, maintain_order=True).len("rows")

    meaning = [LOOKUP, VERSION, reader.content, [(name, job.cleaning.of(name)) for name in names]]
    counted = derive_shard(store, LOOKUP, fingerprints.of_content(meaning), count_keys)
    distinct = read_stored(store, counted[1].key).frame()
    matches = normalised_keys(job.keys, distinct).join(
        job.lookup.index(store), on, how="left", maintain_order="left"
    )
    distinct = distinct.with_columns(matches["row"])

    def gather_cells(_: object) -> pl.DataFrame:
        rows = row_keys().join(distinct, on, how="left", maintain_order="left")["row"]
        cells = job.lookup.cells(store).select(pl.all().gather(rows))
        return pl.DataFrame(dict(zip(job.lookup.names.values(), cells, strict=True)))

    reading, types = job.lookup.reading(store)
    meaning += [reading.columns, reading.list_columns, reading.typed, reading.dtypes, types]
    key = fingerprints.of_content(
        [meaning, pl.__version__], matches["hash"].fill_null(0).to_numpy()
    )
    joined = derive_shard(store, LOOKUP, key, gather_cells, reading)
    unmatched = distinct.filter(pl.col("row").is_null())
    unknown = unmatched.drop_nulls(on)
    total, with_key = (int(keys["rows"].sum()) for keys in (unmatched, unknown))
    example = unknown.select(on).sort(on).row(0) if with_key else None
    return JoinedShard([*counted, *joined], total, total - with_key, example)
