"""Encode: each shard becomes for each item a bitmap, a list of rows, or the rows' degrees."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain, count

import numpy as np
import polars as pl
from numpy.typing import NDArray

from fuzzyrules.kernels.arrays import Codes, Degrees, Packed
from fuzzyrules.kernels.item_rows import Lists
from fuzzyrules.kernels.threads import in_threads
from fuzzyrules.schemas import tables
from fuzzyrules.schemas.facts import EncodeFacts, QualifyFacts
from fuzzyrules.schemas.job import Loaded
from fuzzyrules.schemas.manifest import LabellingRecord
from fuzzyrules.schemas.names import MISSING_VALUE, item_name
from fuzzyrules.store import fingerprints, parquet
from fuzzyrules.store.cache import Store
from fuzzyrules.store.entries import Draft, Entry, Stage
from fuzzyrules.store.memo import MemoKind
from fuzzyrules.tasks.encode.encoding import Encoding
from fuzzyrules.tasks.qualify.labels import Labelling
from fuzzyrules.tasks.session import Recipe, Session, StageResult
from fuzzyrules.tasks.table.cleaning import Cleaning
from fuzzyrules.tasks.table.members import MembersJob, value_rows
from fuzzyrules.tasks.table.model import Shard, Table
from fuzzyrules.tasks.table.storage.stored_rows import StoredRows, of_columns
from fuzzyrules.tasks.table.whole_columns import numbers_by_row

ENCODE = Stage[EncodeFacts]("encode")
VERSION = 1
BITMAPS = "bitmaps.parquet"
ENCODINGS = MemoKind[Encoding](lambda encoding: encoding.size)
LISTS_FROM_VALUES = 64  # then a dimension's bitmaps would take twice the room of its lists of rows
COMPRESSED_FROM_VALUES = 16  # denser bitmaps shrink only by half, which takes longer than encoding
_IDENTITY_DIGITS = 24

Membership = NDArray[np.bool_] | Degrees


@dataclass(frozen=True)
class EncodedShard:
    identity: str
    """Equal for shards on which every itemset has the same count."""
    key: str
    rows: int
    weight: int


def copies_of(shards: list[EncodedShard]) -> Counter[str]:
    """Return how many times the counts of each identity are to be taken."""
    copies = Counter[str]()
    for shard in shards:
        copies[shard.identity] += shard.weight
    return copies


@dataclass(frozen=True)
class Encoded:
    shards: list[EncodedShard]
    labels_fingerprint: str

    def counted_with(self, tnorm: str | None) -> "Encoded":
        """Put the t-norm into the identities, as graded counts depend on it."""
        suffix = f"-{tnorm}" if tnorm else ""
        shards = [replace(shard, identity=shard.identity + suffix) for shard in self.shards]
        return replace(self, shards=shards)


@dataclass(frozen=True)
class EncodingJob:
    shard: Shard
    content: str
    cleaning: Cleaning
    labellings: dict[str, LabellingRecord]
    dimensions: list[str]

    @property
    def identity(self) -> str:
        """Equal wherever an item's name means the same rows, whichever columns qualify."""
        meaning = [self.content, self.shard.check, self.cleaning.to_json(), self.labellings]
        return fingerprints.of_content([ENCODE, VERSION, meaning])[:_IDENTITY_DIGITS]

    @property
    def key(self) -> str:
        return self.identity + fingerprints.of_content(self.dimensions)[: _IDENTITY_DIGITS // 2]


def encode(
    session: Session, _loaded: Loaded, table: Table, qualified: QualifyFacts
) -> StageResult[Encoded]:
    store, labellings = session.store, qualified["labellings"]
    dimensions = sorted(d["dimension"] for d in qualified["dimensions"] if d["qualified"])
    jobs = [
        EncodingJob(
            shard,
            StoredRows.of(store, shard.key).content,
            table.cleaning,
            labellings,
            dimensions,
        )
        for shard in table.shards
        if shard.rows
    ]
    inputs = {
        "rows": fingerprints.of_content(
            sorted(replace(job, labellings={}).identity for job in jobs)
        ),
        "labels": fingerprints.of_content(labellings),
        "qualified dimensions": fingerprints.of_content(dimensions),
    }
    recipe, identities = Recipe(VERSION, {}, inputs), [job.identity for job in jobs]
    distinct = dict(zip(identities, jobs, strict=True))
    find = partial(_find_bitmaps, store, store.keys(ENCODE))
    cached = zip(distinct, in_threads(find, distinct.values(), steps=table.rows), strict=True)
    entries = {identity: entry for identity, entry in cached if entry}
    if new := [job for identity, job in distinct.items() if identity not in entries]:
        session.before_real_work(recipe)
        made = session.map(ENCODE, _encode_shard, new, brief=True)
        entries |= {job.identity: entry for job, entry in zip(new, made, strict=True)}
    shards = [
        EncodedShard(identity, entries[identity].key, job.shard.rows, job.shard.weight)
        for identity, job in zip(identities, jobs, strict=True)
    ]
    used = [entries[identity] for identity in distinct]
    return StageResult(ENCODE, recipe, not new, used, Encoded(shards, inputs["labels"]))


def _find_bitmaps(store: Store, stored: list[str], job: EncodingJob) -> Entry[EncodeFacts] | None:
    """Find the shard's bitmaps for these dimensions, or for more than these."""
    if entry := store.find(ENCODE, job.key):
        return entry
    identity = job.identity
    for key in stored:
        other = key.startswith(identity) and store.peek(ENCODE, key)
        covers = other and set(other.facts["dimensions"]) >= set(job.dimensions)
        if covers and (entry := store.find(ENCODE, key)):
            return entry
    return None


def _listed_dimensions(rows: StoredRows, job: EncodingJob, values: pl.DataFrame) -> list[str]:
    """Return the dimensions whose items become lists of rows, as few rows hold most of them."""
    many = values["dimension"].value_counts().filter(pl.col("count") > LISTS_FROM_VALUES)
    multi_valued = job.cleaning.multi_valued(rows.facts["list_columns"])
    sparse = {*many["dimension"], *rows.unlisted, *multi_valued}
    return [name for name in job.dimensions if name in sparse and name not in job.labellings]


def _plain_memberships(
    rows: StoredRows, job: EncodingJob, values: pl.DataFrame
) -> Iterator[tuple[str, Membership]]:
    if job.cleaning.missing_as_item:
        values = values.with_columns(pl.col("value").fill_null(MISSING_VALUE))
    cells = values.drop_nulls("value").group_by("dimension", "value").agg("code")
    codes = rows.codes(values["dimension"].unique().to_list(), last_use=True)
    kept = job.shard.kept(rows.store)
    for dimension, value, its_codes in cells.sort("dimension", "value").iter_rows():
        yield item_name(dimension, value), _holding(codes[dimension], its_codes)[kept]


def _label_memberships(rows: StoredRows, job: EncodingJob) -> Iterator[tuple[str, Membership]]:
    kept = job.shard.kept(rows.store)

    def of_dimension(dimension: str) -> dict[str, Membership]:
        labelling = Labelling.of(job.labellings[dimension])
        if dimension in rows.facts["list_columns"]:  # the numbers of a group
            values = job.shard.values(rows.store, job.cleaning, [dimension])
            codes, by_code = (
                rows.codes([dimension])[dimension],
                labelling.by_code(values, labelling.decimal),
            )
            held = {label: own.take(codes) for label, own in by_code.items()}
            is_missing = np.isin(codes, values.filter(pl.col("value").is_null())["code"])
        else:
            numbers = numbers_by_row(rows, job.cleaning, dimension, labelling.decimal)[kept]
            held, is_missing = labelling.memberships(numbers), np.isnan(numbers)
        if job.cleaning.missing_as_item:
            held[MISSING_VALUE] = is_missing
        return {item_name(dimension, label): own for label, own in held.items()}

    for held in in_threads(of_dimension, job.labellings, job.shard.rows * len(job.labellings)):
        yield from held.items()


def _holding(codes: Codes, wanted: list[int]) -> NDArray[np.bool_]:
    held: NDArray[np.bool_] = codes == wanted[0] if len(wanted) == 1 else np.isin(codes, wanted)
    return held


def _packed(held: Membership) -> Packed:
    if held.dtype == np.bool_:
        return np.packbits(held, bitorder="little"), None
    return None, held.astype("<u2", copy=False).view(np.uint8)


def _encoding(store: Store, job: EncodingJob) -> Encoding:
    rows = StoredRows.of(store, job.shard.key)
    plain = set(job.dimensions).difference(job.labellings, rows.unlisted)
    values = job.shard.values(store, job.cleaning, list(plain))
    listed, names, lists = _listed_dimensions(rows, job, values), list[str](), list[Lists]()
    for dimension in listed:
        found = value_rows(store, MembersJob(job.shard, job.cleaning, dimension))
        texts = found.values.fill_null(MISSING_VALUE)
        texts = texts if job.cleaning.missing_as_item else texts.head(-1)
        names += (item_name(dimension, "") + texts).to_list()
        lists.append(found.rows.head(len(texts)))
    memberships = chain(
        _label_memberships(rows, job),
        _plain_memberships(rows, job, of_columns(values, list(plain.difference(listed)))),
    )
    packed = {item: _packed(held) for item, held in memberships}
    return Encoding(packed, dict(zip(names, count())), Lists.chained(lists))


def _encode_shard(store: Store, job: EncodingJob) -> Entry[EncodeFacts]:
    def build(draft: Draft) -> EncodeFacts:
        encoding = _encoding(store, job)
        is_mostly_zeros = len(encoding.packed) > COMPRESSED_FROM_VALUES * len(job.dimensions)
        options = (
            parquet.INTERMEDIATE if is_mostly_zeros or job.labellings else parquet.UNCOMPRESSED
        )
        draft.write(BITMAPS, encoding.table(), tables.bitmaps(job.shard.rows), options=options)
        store.memo.put(ENCODINGS, draft.key, encoding)
        return {
            "shard": job.shard.key,
            "rows": job.shard.rows,
            "dimensions": job.dimensions,
            "sparse": bool(encoding.positions),
        }

    return store.find_or_put(ENCODE, job.key, build)[0]


def encoding_for(store: Store, stored: list[str], job: EncodingJob) -> Encoding:
    """Read a shard's items if one of the `stored` keys has them, or else make them in memory."""
    entry = _find_bitmaps(store, stored, job)
    return read_encoding(store, entry) if entry else _encoding(store, job)


def read_encoding(store: Store, entry: Entry[EncodeFacts]) -> Encoding:
    if (encoding := store.memo.find(ENCODINGS, entry.key)) is None:
        encoding = Encoding.of(entry.read(BITMAPS))
        if encoding.positions:  # bitmaps are kept in blocks instead
            store.memo.put(ENCODINGS, entry.key, encoding)
    return encoding
