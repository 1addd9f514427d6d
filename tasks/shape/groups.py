"""--group-by: the rows with one key become one row, whose cells list the values of all of them.

A group belongs to the shard that has its first row. So a file with new keys changes no older shard.
"""

from dataclasses import dataclass, replace
from typing import Any

import polars as pl

from fuzzyrules.schemas import tables
from fuzzyrules.schemas.errors import SettingsError
from fuzzyrules.schemas.facts import DerivedFacts, KeysFacts
from fuzzyrules.sources.column_text import spelled
from fuzzyrules.store import fingerprints
from fuzzyrules.store.cache import Store
from fuzzyrules.store.entries import Draft, Entry, Stage
from fuzzyrules.tasks.session import Session
from fuzzyrules.tasks.table.building import derive_shard
from fuzzyrules.tasks.table.cleaning import Cleaning, tidy
from fuzzyrules.tasks.table.model import Table
from fuzzyrules.tasks.table.reader import ShardReader
from fuzzyrules.tasks.table.shard import FIRST_ROWS, GROUPS, Shard

KEYS = Stage[KeysFacts]("keys")
VERSION = 2
KEYS_FILE = "keys.parquet"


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

    def cells(self, store: Store) -> pl.Series:
        """Return the key of each row that is mined."""
        values = map(self.reader(store).values, self.keys)
        return pl.DataFrame({str(n): cells for n, cells in enumerate(values)}).to_struct("key")


@dataclass(frozen=True)
class GroupJob:
    home: KeysJob
    earlier: list[KeysJob]
    """The shards that have the first rows of some of its keys."""
    later: list[KeysJob]
    """Those that have further rows of its groups."""
    columns: list[str]
    with_comma: list[str]
    """The columns read with a decimal comma, which a number gets where it joins text."""


def hash_keys(store: Store, job: KeysJob) -> Entry[KeysFacts]:
    def build(draft: Draft) -> KeysFacts:
        hashes = job.cells(store).hash().unique().sort().to_frame("hash")
        draft.write(KEYS_FILE, hashes, tables.Keys.to_schema())
        return {"keys": hashes.height}

    return store.find_or_put(KEYS, job.key(store), build)[0]


def grouped(
    session: Session, table: Table, keys: list[str], with_comma: list[str]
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
        )
        for home in homes
    ]
    entries: list[Entry[Any]] = list(hashed)
    shards, lists = [], set(table.multi_valued)
    made = session.map("groups", _group, group_jobs)
    for job, (entry, rows) in zip(group_jobs, made, strict=True):
        size = rows.facts["rows"]
        shards.append(
            replace(job.home.shard, key=rows.key, rows=size, check=None, groups=entry.key)
        )
        lists.update(rows.facts["list_columns"])
        entries += [entry, rows]
    gathered = sorted(lists.difference(table.multi_valued))
    return replace(table, shards=shards, multi_valued=sorted(lists), gathered=gathered), entries


def _group(store: Store, job: GroupJob) -> tuple[Entry[DerivedFacts], Entry[Any]]:
    def build(draft: Draft) -> pl.DataFrame:
        here, *taken = (hash_keys(store, of).read(KEYS_FILE) for of in (job.home, *job.earlier))
        hashes = here.join(pl.concat([here.clear(), *taken]), on="hash", how="anti")["hash"]
        shards = [job.home, *job.later]
        readers = [shard.reader(store) for shard in shards]
        typed = {name: dtype for name in job.columns if (dtype := _common_type(name, readers))}
        pieces = [_rows(store, shard, hashes, job, typed) for shard in shards]
        listed = set().union(*(rows.select(pl.selectors.list()).columns for rows in pieces))
        pieces = [
            rows.with_columns(pl.concat_list(n) for n in listed if rows[n].dtype != pl.List)
            for rows in pieces
        ]
        numbers = [str(number) for number in range(len(job.columns))]
        members = (pl.col(n).explode() if n in listed else pl.col(n) for n in numbers)
        by_key = pl.concat(pieces).group_by("key", maintain_order=True)
        groups = by_key.agg(pl.first("row"), *(m.drop_nulls().unique().sort() for m in members))
        draft.write(FIRST_ROWS, groups.select("row"), tables.row_numbers(readers[0].stored_rows))
        return pl.DataFrame(
            {
                name: groups[n] if n in listed else _single_if_all_are(groups[n], name, job)
                for name, n in zip(job.columns, numbers, strict=True)
            }
        )

    inputs = [[of.key(store) for of in shards] for shards in ([job.home], job.earlier, job.later)]
    key = fingerprints.of_content([GROUPS, VERSION, inputs, job.columns, job.with_comma])
    return derive_shard(store, GROUPS, key, build)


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


def _rows(
    store: Store, shard: KeysJob, hashes: pl.Series, job: GroupJob, typed: dict[str, pl.DataType]
) -> pl.DataFrame:
    """Return key, row, and each column under its number, for the rows with these keys.

    A cell stays as it was loaded, as the groups are cleaned like any rows, unless it has no value.
    """
    reader, cleaning, keys = shard.reader(store), shard.cleaning, shard.cells(store)
    is_wanted = keys.hash().is_in(hashes.implode())

    def cells(name: str) -> pl.Series:
        def unless_empty(text: pl.Expr) -> pl.Expr:
            return pl.when(cleaning.value_of(text, name).is_not_null()).then(text)

        if name in typed:
            is_converted = reader.dtype(name) != typed[name]
            column = reader.texts(name).cast(typed[name]) if is_converted else reader.cells(name)
            return column.filter(is_wanted)
        text = pl.lit(reader.raw_texts([name])[name].filter(is_wanted))
        if reader.is_multi_valued(name):
            pieces = cleaning.pieces_of(text, name, is_list=name in reader.list_columns)
            return pl.select(pieces.list.eval(unless_empty(tidy(pl.element())))).to_series()
        text = unless_empty(text)
        if name in job.with_comma and reader.holds_numbers(name):
            text = text.str.replace(".", ",", literal=True)
        return pl.select(text).to_series()

    rows = pl.Series("row", shard.shard.positions(store) + 1).filter(is_wanted)
    columns = (cells(name).alias(str(number)) for number, name in enumerate(job.columns))
    return pl.DataFrame([keys.filter(is_wanted), rows, *columns])


def _single_if_all_are(lists: pl.Series, name: str, job: GroupJob) -> pl.Series:
    """Keep a column single-valued unless some group has several values of it."""
    several = lists.filter(lists.list.len() > 1)
    if lists.dtype == pl.List(pl.String):
        several = several.list.eval(job.home.cleaning.value_of(pl.element(), name))
    return lists if (several.list.n_unique() > 1).any() else lists.list.first()
