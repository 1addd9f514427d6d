"""Encode: each shard becomes a bitmap for each item, or its rows' degrees if it is graded."""

from collections.abc import Iterator
from dataclasses import asdict, dataclass, replace
from functools import partial

import numpy as np
import polars as pl
from numpy.typing import NDArray

from fuzzyrules.kernels.arrays import Bytes, Codes, Degrees, Packed
from fuzzyrules.kernels.threads import in_threads
from fuzzyrules.schemas import tables
from fuzzyrules.schemas.errors import LimitError
from fuzzyrules.schemas.facts import EncodeFacts, QualifyFacts
from fuzzyrules.schemas.manifest import LabellingRecord
from fuzzyrules.schemas.names import MISSING_VALUE, item_name
from fuzzyrules.store import fingerprints, parquet
from fuzzyrules.store.cache import Store
from fuzzyrules.store.entries import Draft, Entry, Stage
from fuzzyrules.tasks.load.stored_rows import StoredRows
from fuzzyrules.tasks.qualify.labels import Labelling
from fuzzyrules.tasks.session import Recipe, Session, StageResult
from fuzzyrules.tasks.validate.cells import Cleaning, Shard, Table
from fuzzyrules.tasks.validate.numbers import with_numbers

ENCODE = Stage[EncodeFacts]("encode")
VERSION = 1
BITMAPS = "bitmaps.parquet"
MAX_SHARD_BITMAP_BYTES = 1 << 30
SPARSE_FROM_VALUES = 16  # denser bitmaps compress only by half, which takes longer than encoding
_IDENTITY_DIGITS = 24

Membership = NDArray[np.bool_] | Degrees


@dataclass(frozen=True)
class EncodedShard:
    identity: str
    """Equal for shards on which every itemset has the same count."""
    key: str
    rows: int


@dataclass(frozen=True)
class Encoded:
    shards: list[EncodedShard]
    labels_fingerprint: str

    def shards_counted_with(self, tnorm: str | None) -> list[EncodedShard]:
        """Return the shards with the t-norm in their identities, as graded counts depend on it."""
        suffix = f"-{tnorm}" if tnorm else ""
        return [replace(shard, identity=shard.identity + suffix) for shard in self.shards]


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
        meaning = [self.content, self.shard.check, asdict(self.cleaning), self.labellings]
        return fingerprints.of_content([ENCODE, VERSION, meaning])[:_IDENTITY_DIGITS]

    @property
    def key(self) -> str:
        return self.identity + fingerprints.of_content(self.dimensions)[: _IDENTITY_DIGITS // 2]


def encode(session: Session, table: Table, qualified: QualifyFacts) -> StageResult[Encoded]:
    store, labellings = session.store, qualified["labellings"]
    dimensions = sorted(d["dimension"] for d in qualified["dimensions"] if d["qualified"])
    jobs = [
        EncodingJob(
            shard, StoredRows.of(store, shard.key).content, table.cleaning, labellings, dimensions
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
        EncodedShard(identity, entries[identity].key, job.shard.rows)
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


def _memberships(store: Store, job: EncodingJob) -> Iterator[tuple[str, Membership]]:
    """Yield each item that the shard can hold, with whether or how far each mined row holds it."""
    shard = job.shard
    values = shard.values(store, job.cleaning, job.dimensions)
    is_plain = ~pl.col("dimension").is_in(list(job.labellings))
    _check_size(values.filter(is_plain), shard.rows)
    codes = StoredRows.of(store, shard.key).codes(job.dimensions, last_use=True)
    kept = shard.kept(store)
    for dimension, record in job.labellings.items():
        own, labelling = values.filter(dimension=pl.lit(dimension)), Labelling.of(record)
        for label, by_code in labelling.memberships(
            numbers_by_code(own, labelling.decimal)
        ).items():
            yield item_name(dimension, label), by_code.take(codes[dimension][kept])
    if job.cleaning.missing_as_item:
        values = values.with_columns(pl.col("value").fill_null(MISSING_VALUE))
        is_plain |= pl.col("value") == MISSING_VALUE
    plain = values.filter(is_plain).drop_nulls("value")
    cells = plain.group_by("dimension", "value").agg("code").sort("dimension", "value")
    for dimension, value, its_codes in cells.iter_rows():
        yield item_name(dimension, value), _holding(codes[dimension], its_codes)[kept]


def numbers_by_code(values: pl.DataFrame, mark: str) -> NDArray[np.float64]:
    """Return the number of each code of one column, or NaN if it has none."""
    codes = values["code"].to_numpy()
    numbers = np.full(int(codes.max()) + 1, np.nan)
    numbers[codes] = with_numbers(values, mark)["number"].to_numpy()
    return numbers


def _holding(codes: Codes, wanted: list[int]) -> NDArray[np.bool_]:
    held: NDArray[np.bool_] = codes == wanted[0] if len(wanted) == 1 else np.isin(codes, wanted)
    return held


def _check_size(values: pl.DataFrame, rows: int) -> None:
    if values.height * rows > 8 * MAX_SHARD_BITMAP_BYTES:
        items = values.select("dimension", "value").n_unique()
        if items * rows > 8 * MAX_SHARD_BITMAP_BYTES:
            raise LimitError(
                f"Bitmaps for {items:,} items over {rows:,} rows would pass "
                f"{MAX_SHARD_BITMAP_BYTES >> 30} GiB; lower --lambda, --exclude the widest "
                f"column, or use --shard-rows {8 * MAX_SHARD_BITMAP_BYTES // items}."
            )


def _packed(held: Membership) -> Packed:
    if held.dtype == np.bool_:
        return np.packbits(held, bitorder="little"), None
    return None, held.astype("<u2", copy=False).view(np.uint8)


def read_packed(store: Store, entry: Entry[EncodeFacts]) -> dict[str, Packed]:
    if (remembered := store.memo.get(entry.key)) is not None:
        return dict(remembered)
    items, *columns = entry.read(BITMAPS)
    bits, degrees = (
        [np.frombuffer(cell.as_buffer(), np.uint8) if cell.is_valid else None for cell in cells]
        for cells in (column.to_arrow(compat_level=pl.CompatLevel.newest()) for column in columns)
    )
    return dict(zip(items, zip(bits, degrees, strict=True), strict=True))


def _binary_column(cells: list[Bytes | None]) -> pl.Series:
    # The bytes are copied, as pyarrow never lets go of a memoryview that it is given.
    return pl.Series([cell if cell is None else cell.tobytes() for cell in cells], dtype=pl.Binary)


def _encode_shard(store: Store, job: EncodingJob) -> Entry[EncodeFacts]:
    def build(draft: Draft) -> EncodeFacts:
        encoded = {item: _packed(held) for item, held in _memberships(store, job)}
        table = pl.DataFrame(
            {
                "item": pl.Series(list(encoded), dtype=pl.String),
                "bits": _binary_column([bits for bits, _ in encoded.values()]),
                "degrees": _binary_column([degrees for _, degrees in encoded.values()]),
            }
        )
        is_sparse = len(encoded) > SPARSE_FROM_VALUES * len(job.dimensions)
        options = parquet.INTERMEDIATE if is_sparse or job.labellings else parquet.UNCOMPRESSED
        draft.write(BITMAPS, table, tables.bitmaps(job.shard.rows), options=options)
        store.memo.keep(draft.key, encoded, table.estimated_size())
        return {"shard": job.shard.key, "rows": job.shard.rows, "dimensions": job.dimensions}

    return store.find_or_put(ENCODE, job.key, build)[0]
