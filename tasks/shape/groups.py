"""--group-by: the rows with one key become one row, whose cells list the values of all of them.

A group belongs to the shard that has its first row. So a file with new keys changes no older shard.
"""

from dataclasses import dataclass, replace
from typing import Any

import polars as pl

from fuzzyrules.schemas import tables
from fuzzyrules.schemas.errors import SettingsError
from fuzzyrules.schemas.facts import DerivedFacts, KeysFacts
from fuzzyrules.store import fingerprints
from fuzzyrules.store.cache import Store
from fuzzyrules.store.entries import Draft, Entry, Stage
from fuzzyrules.tasks.session import Session
from fuzzyrules.tasks.shape.parts import store_frame, whole_entry
from fuzzyrules.tasks.table.cleaning import Cleaning
from fuzzyrules.tasks.table.model import FIRST_ROWS, GROUPS, Shard, Table
from fuzzyrules.tasks.table.storage.coding import tidy
from fuzzyrules.tasks.table.storage.stored_rows import StoredRows

KEYS = Stage[KeysFacts]("keys")
VERSION = 1
KEYS_FILE = "keys.parquet"


@dataclass(frozen=True)
class KeysJob:
    shard: Shard
    cleaning: Cleaning
    keys: list[str]

    def key(self, store: Store) -> str:
        content = StoredRows.of(store, self.shard.key).content
        meaning = [content, self.shard.check, self.cleaning.to_json(), self.keys]
        return fingerprints.of_content([KEYS, VERSION, meaning, pl.__version__])  # for its hashes

    def cells(self, store: Store) -> pl.Series:
        """Return the key of each row that is mined."""
        texts = StoredRows.of(store, self.shard.key).texts(self.keys)
        values = (
            self.cleaning.value_of(pl.lit(texts[name]), name).alias(str(number))
            for number, name in enumerate(self.keys)
        )
        keys = pl.select(values).to_struct("key")
        return keys.gather(self.shard.positions(store))


@dataclass(frozen=True)
class GroupJob:
    home: KeysJob
    earlier: list[KeysJob]
    """The shards that have the first rows of some of its keys."""
    later: list[KeysJob]
    """Those that have further rows of its groups."""
    columns: list[str]
    with_comma: list[str]
    """The columns that are read with a decimal comma, which a typed number must then get."""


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
    store, jobs = session.store, [KeysJob(shard, table.cleaning, keys) for shard in table.shards]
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
    for job, entry in zip(group_jobs, session.map("groups", _group, group_jobs), strict=True):
        rows = StoredRows.of(store, entry.facts["shard"])
        own = {"key": rows.entry.key, "rows": rows.facts["rows"], "groups": entry.key}
        shards.append(replace(job.home.shard, check=None, **own))  # type: ignore[arg-type]
        lists.update(rows.facts["list_columns"])
        entries += [entry, rows.entry]
    gathered = sorted(lists.difference(table.multi_valued))
    return replace(table, shards=shards, multi_valued=sorted(lists), gathered=gathered), entries


def _group(store: Store, job: GroupJob) -> Entry[DerivedFacts]:
    def build(draft: Draft) -> DerivedFacts:
        own, *taken = (hash_keys(store, of).read(KEYS_FILE) for of in (job.home, *job.earlier))
        own = own.join(pl.concat([own.clear(), *taken]), on="hash", how="anti")
        found = [_rows(store, shard, own["hash"], job) for shard in (job.home, *job.later)]
        listed = set().union(*(rows.select(pl.selectors.list()).columns for rows in found))
        found = [
            rows.with_columns(
                pl.concat_list(name) for name in listed if rows[name].dtype != pl.List
            )
            for rows in found
        ]
        cells = [str(number) for number in range(len(job.columns))]
        members = (pl.col(name).explode() if name in listed else pl.col(name) for name in cells)
        groups = pl.concat(found).group_by("key", maintain_order=True)
        table = groups.agg(pl.first("row"), *(own.drop_nulls().unique().sort() for own in members))
        size = StoredRows.of(store, job.home.shard.key).facts["rows"]
        draft.write(FIRST_ROWS, table.select("row"), tables.row_numbers(size))
        columns = {
            name: table[cell] if cell in listed else _single_if_all_are(table[cell], name, job)
            for name, cell in zip(job.columns, cells, strict=True)
        }
        return {"shard": store_frame(store, pl.DataFrame(columns))}

    inputs = [[of.key(store) for of in own] for own in ([job.home], job.earlier, job.later)]
    key = fingerprints.of_content([GROUPS, VERSION, inputs, job.columns, job.with_comma])
    return whole_entry(store, GROUPS, key) or store.put(GROUPS, key, build, replace=True)


def _rows(store: Store, of: KeysJob, hashes: pl.Series, job: GroupJob) -> pl.DataFrame:
    """Return key, row, and each column under its number, for the rows with these keys.

    A cell stays as it was typed, as the groups are cleaned like any rows, unless it has no value.
    """
    stored, cleaning, keys = StoredRows.of(store, of.shard.key), of.cleaning, of.cells(store)
    is_wanted = keys.hash().is_in(hashes.implode())
    positions = pl.Series("row", of.shard.positions(store)).filter(is_wanted)
    lists = stored.facts["list_columns"]

    def cells(name: str) -> pl.Series:
        def unless_empty(text: pl.Expr) -> pl.Expr:
            return pl.when(cleaning.value_of(text, name).is_not_null()).then(text)

        text = pl.lit(stored.texts([name])[name].gather(positions))
        if name in job.with_comma and stored.holds_numbers(name):
            text = text.str.replace(".", ",", literal=True)
        if name not in cleaning.multi_valued(lists):
            return pl.select(unless_empty(text)).to_series()
        pieces = cleaning.pieces_of(text, name, is_list=name in lists)
        return pl.select(pieces.list.eval(unless_empty(tidy(pl.element())))).to_series()

    columns = (cells(name).alias(str(number)) for number, name in enumerate(job.columns))
    return pl.DataFrame([keys.filter(is_wanted), positions + 1, *columns])


def _single_if_all_are(lists: pl.Series, name: str, job: GroupJob) -> pl.Series:
    """Keep a column single-valued unless some group has several values of it."""
    several = lists.filter(lists.list.len() > 1)
    values = several.list.eval(job.home.cleaning.value_of(pl.element(), name))
    return lists if (values.list.n_unique() > 1).any() else lists.list.first()
