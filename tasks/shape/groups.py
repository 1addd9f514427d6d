"""--group-by: the rows with one key become one row, whose cells list the values of all of them.

A group belongs to the shard that has its first row. So a file with new keys changes no older shard.
Lists take long to make, so those of a column that is not mined are deferred until they are read.
"""

from collections import Counter
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import Any

import numpy as np
import polars as pl

from fuzzyrules.kernels.arrays import Codes, Integers, Mask
from fuzzyrules.kernels.threads import in_threads
from fuzzyrules.schemas import tables
from fuzzyrules.schemas.errors import SettingsError
from fuzzyrules.schemas.facts import DerivedFacts, KeysFacts
from fuzzyrules.sources.column_text import spelled
from fuzzyrules.store import fingerprints
from fuzzyrules.store.cache import Store
from fuzzyrules.store.entries import Draft, Entry, Stage
from fuzzyrules.store.memo import MemoKind
from fuzzyrules.tasks.session import Session
from fuzzyrules.tasks.table.building import added_entries, derive_shard, with_deferred
from fuzzyrules.tasks.table.cleaning import Cleaning, tidy
from fuzzyrules.tasks.table.gathering import gathered
from fuzzyrules.tasks.table.model import Table
from fuzzyrules.tasks.table.reader import ShardReader
from fuzzyrules.tasks.table.shard import FIRST_ROWS, GROUPS, Shard

KEYS = Stage[KeysFacts]("keys")
VERSION = 2
KEYS_FILE = "keys.parquet"
_RUNS = MemoKind[pl.DataFrame](lambda runs: runs.estimated_size() + 16 * runs.height)


@dataclass(frozen=True)
class KeysJob:
    shard: Shard
    cleaning: Cleaning
    keys: list[str]

    def reader(self, store: Store) -> ShardReader:
        return ShardReader(store, self.shard, self.cleaning)

    def key(self, store: Store) -> str:
        meaning = [self.reader(store).content, self.shard.check, self.cleaning.to_json(), self.keys]
        return fingerprints.of_content([KEYS, VERSION, meaning, pl.__version__])  # for its hashes

    def runs(self, store: Store) -> pl.DataFrame:
        """Return the `key`, its `hash` and the `rows` of each run of mined rows with one key."""

        def find() -> pl.DataFrame:
            cells = pl.DataFrame(
                {str(n): self.reader(store).typed_values(name) for n, name in enumerate(self.keys)}
            )
            is_first = pl.any_horizontal(pl.all().ne_missing(pl.all().shift()))
            starts = cells.select(is_first).to_series().scatter(0, True).arg_true()
            keys = pl.DataFrame(list(map(self._as_text, cells[starts]))).to_struct("key")
            rows = np.diff(starts.to_numpy(), append=cells.height)
            return pl.DataFrame({"key": keys, "hash": keys.hash(), "rows": rows})

        return store.memo.find_or_put(_RUNS, self.key(store), find)

    def _as_text(self, values: pl.Series) -> pl.Series:
        if values.dtype == pl.String:
            return values
        texts = pl.lit(pl.Series(spelled(values.rechunk().to_arrow())))
        return pl.select(self.cleaning.spelled(texts).alias(values.name)).to_series()


@dataclass(frozen=True)
class GroupJob:
    home: KeysJob
    """The shard that has the first rows of the job's groups."""
    earlier: list[KeysJob]
    """The shards that have the first rows of some of its keys."""
    later: list[KeysJob]
    """The shards that have further rows of its groups."""
    columns: list[str]
    with_comma: list[str]
    """The columns read with a decimal comma, which a number gets where it joins text."""
    unwanted: list[str]
    """The columns that are not mined, and so may be deferred."""


@dataclass(frozen=True)
class Lines:
    """The rows that make a job's groups, which are numbered in the order of their first rows."""

    wanted: list[Mask]
    """Marks them among the mined rows of the home shard, and of each later one."""
    groups: Codes
    firsts: Integers
    """The first line of each group."""


def hash_keys(store: Store, job: KeysJob) -> Entry[KeysFacts]:
    def build(draft: Draft) -> KeysFacts:
        hashes = job.runs(store)["hash"].sort().unique(maintain_order=True).to_frame()
        draft.write(KEYS_FILE, hashes, tables.Keys.to_schema())
        return {"keys": hashes.height}

    return store.find_or_put(KEYS, job.key(store), build)[0]


def grouped(
    session: Session, table: Table, keys: list[str], with_comma: list[str], unwanted: list[str]
) -> tuple[Table, list[Entry[Any]]]:
    """Return the table of the groups, and the entries that hold it."""
    if listed := set(keys).intersection(table.multi_valued):
        raise SettingsError(f"--group-by names {min(listed)!r}, which holds lists; name another.")
    jobs = [KeysJob(shard, table.cleaning, keys) for shard in table.shards]
    hashed = list(session.map("groups", hash_keys, jobs, brief=True))
    hashes = pl.concat(
        entry.read(KEYS_FILE).with_columns(shard=number) for number, entry in enumerate(hashed)
    )
    # Keys whose hashes collide merely share a shard, as the groups are made by their text.
    links = hashes.select("shard", home=pl.col("shard").min().over("hash")).unique().sort(pl.all())
    homes = links.filter(pl.col("shard") == pl.col("home"))["home"]
    links = links.filter(pl.col("shard") != pl.col("home"))
    group_jobs = [
        GroupJob(
            jobs[home],
            [jobs[other] for other in links.filter(shard=home)["home"]],
            [jobs[other] for other in links.filter(home=home)["shard"]],
            table.columns,
            with_comma,
            [name for name in unwanted if name not in (*keys, *with_comma)],
        )
        for home in homes
    ]
    entries: list[Entry[Any]] = list(hashed)
    shards, lists, deferred, missing = [], set(table.multi_valued), set[str](), Counter[str]()
    made = session.map("groups", _group, group_jobs, brief=True)
    for job, (entry, rows, view) in zip(group_jobs, made, strict=True):
        size = rows.facts["rows"]
        shards.append(
            replace(job.home.shard, key=view.key, rows=size, check=None, groups=entry.key)
        )
        lists.update(view.facts["list_columns"])
        deferred.update(set(table.columns).difference(rows.facts["columns"]))
        missing.update(entry.facts["missing"])
        entries += [entry, rows]
    for keys_job in jobs:
        session.store.memo.pop(_RUNS, keys_job.key(session.store))
    table = replace(
        table,
        shards=shards,
        multi_valued=sorted(lists),
        gathered=sorted(lists.difference(table.multi_valued)),
        deferred={name: missing[name] for name in sorted(deferred.difference(table.multi_valued))},
    )
    return table, [*entries, *added_entries(session.store, table)]


def _group(store: Store, job: GroupJob) -> tuple[Entry[DerivedFacts], Entry[Any], Entry[Any]]:
    """Return the entry of a job's groups, their stored columns, and the view of all columns."""
    sources, missing = [job.home, *job.later], dict[str, int]()
    lines = cache(partial(_lines, store, job))

    def build(draft: Draft) -> pl.DataFrame:
        readers = [source.reader(store) for source in sources]
        rows = job.home.shard.positions(store)[lines().wanted[0]][lines().firsts] + 1
        draft.write(
            FIRST_ROWS, pl.DataFrame({"row": rows}), tables.row_numbers(readers[0].stored_rows)
        )
        column = partial(_column, job, readers, lines(), missing)
        columns = in_threads(column, job.columns, len(lines().groups) * len(job.columns))
        named = zip(job.columns, columns, strict=True)
        return pl.DataFrame({name: cells for name, cells in named if cells is not None})

    def groups_of_stored_rows() -> Integers:
        is_line = []
        for source, wanted in zip(sources, lines().wanted, strict=True):
            is_line.append(np.zeros(source.reader(store).stored_rows, bool))
            is_line[-1][source.shard.kept(store)] = wanted
        groups = np.full(sum(map(len, is_line)), -1)
        groups[np.concatenate(is_line)] = lines().groups
        return groups

    inputs = [[one.key(store) for one in jobs] for jobs in ([job.home], job.earlier, job.later)]
    # The items do not depend on which columns are deferred, so counts outlast another --include.
    content = fingerprints.of_content([GROUPS, VERSION, inputs, job.columns, job.with_comma])
    key = fingerprints.of_content([content, job.unwanted])
    entry, rows = derive_shard(store, GROUPS, key, build, missing=missing)
    shards = [source.shard for source in sources]
    view = with_deferred(store, rows.key, job.columns, content, shards, groups_of_stored_rows)
    return entry, rows, view


def _lines(store: Store, job: GroupJob) -> Lines:
    here, *taken = (hash_keys(store, one).read(KEYS_FILE) for one in (job.home, *job.earlier))
    hashes = here.join(pl.concat([here.clear(), *taken]), on="hash", how="anti")["hash"].implode()
    pieces = [
        source.runs(store).with_columns(is_wanted=pl.col("hash").is_in(hashes))
        for source in (job.home, *job.later)
    ]
    wanted = [runs["is_wanted"].to_numpy().repeat(runs["rows"].to_numpy()) for runs in pieces]
    runs = pl.concat(pieces).filter("is_wanted").with_row_index()
    leaders = runs.select(pl.first("index").over("key"))[:, 0].to_numpy()
    is_first, rows = leaders == np.arange(runs.height), runs["rows"].to_numpy()
    groups = (is_first.cumsum() - 1).astype(np.uint32)[leaders].repeat(rows)
    return Lines(wanted, groups, (rows.cumsum() - rows)[is_first])


def _column(
    job: GroupJob, readers: list[ShardReader], lines: Lines, missing: dict[str, int], name: str
) -> pl.Series | None:
    """Return a column of the groups, or None to defer it. An unwanted one is added to `missing`."""
    dtype, groups, size = _common_type(name, readers), lines.groups, len(lines.firsts)
    pieces = [
        _cells(job, reader, name, dtype, wanted)
        for reader, wanted in zip(readers, lines.wanted, strict=True)
    ]
    if any(piece.dtype == pl.List for piece in pieces):
        cells = pl.concat(
            p if p.dtype == pl.List else p.reshape((-1, 1)).arr.to_list() for p in pieces
        )
        return gathered(cells, groups, size)
    cells, picks = pl.concat(pieces, rechunk=True).alias("cell"), lines.firsts
    if cells.has_nulls():
        present, picks = np.flatnonzero(cells.is_not_null()), picks.copy()
        picks[groups[present]] = present
    single = cells[picks]
    if name in job.unwanted:
        missing[name] = single.null_count()
    if not (cells != single[groups]).any():
        return single
    if cells.dtype == pl.String and job.home.cleaning.merges_cells:
        values = pl.select(job.home.cleaning.value_of(pl.lit(cells), name)).to_series()
        if not (values != values[picks][groups]).any():
            return gathered(cells, groups, size).list.first()
    if name in job.unwanted and _is_as_stored(name, readers):
        return None
    return gathered(cells, groups, size)


def _is_as_stored(column: str, readers: list[ShardReader]) -> bool:
    """Whether `_cells` would change nothing, so that the stored cells can be gathered later."""
    cleaning = readers[0].cleaning
    if column in cleaning.by_column or cleaning.rewrites(column):
        return False
    has_one_type = len({reader.dtype(column) for reader in readers}) == 1
    return has_one_type and not any(reader.may_have_markers(column) for reader in readers)


def _common_type(column: str, readers: list[ShardReader]) -> pl.DataType | None:
    """Return a type other than text that holds a column of these shards, and changes no item."""
    if readers[0].cleaning.rewrites(column) or readers[0].is_multi_valued(column):
        return None
    dtype, *others = {reader.dtype(column) for reader in readers}
    if not others:
        return None if dtype == pl.String else dtype
    for reader in readers:
        texts = reader.texts(column).drop_nulls().unique()
        as_floats = pl.Series(spelled(texts.cast(pl.Float64, strict=False).rechunk().to_arrow()))
        if len(texts) and not (reader.holds_numbers(column) and texts.equals(as_floats)):
            return None
    return pl.Float64()


def _cells(
    job: GroupJob, reader: ShardReader, name: str, dtype: pl.DataType | None, wanted: Mask
) -> pl.Series:
    """Return a column's wanted cells, as text unless they are to have a `dtype`.

    Cells stay uncleaned, as groups are later cleaned like any rows. One with no value becomes null.
    """
    cleaning = reader.cleaning

    def unless_empty(text: pl.Expr) -> pl.Expr:
        return pl.when(cleaning.value_of(text, name).is_not_null()).then(text)

    if dtype:
        cells = (
            reader.cells(name) if reader.dtype(name) == dtype else reader.texts(name).cast(dtype)
        )
        return cells.filter(wanted)
    text = pl.lit(reader.raw_texts([name])[name].filter(wanted))
    if reader.is_multi_valued(name):
        pieces = cleaning.pieces_of(text, name, is_list=name in reader.list_columns)
        return pl.select(pieces.list.eval(unless_empty(tidy(pl.element())))).to_series()
    text = unless_empty(text)
    if name in job.with_comma and reader.holds_numbers(name):
        text = text.str.replace(".", ",", literal=True)
    return pl.select(text).to_series()
