"""Encode: each shard becomes one bitmap an item, or one degree a row for a graded item."""

from collections.abc import Iterator
from dataclasses import asdict, dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from fuzzyrules.schemas import tables
from fuzzyrules.schemas.coded import Blobs, Bytes, CodedTable, CodedText, Codes
from fuzzyrules.schemas.errors import LimitError
from fuzzyrules.schemas.names import MISSING_VALUE, item_name
from fuzzyrules.store import fingerprints
from fuzzyrules.store.cache import Store
from fuzzyrules.store.entries import Draft, Entry, Facts
from fuzzyrules.tasks.coded import write_coded
from fuzzyrules.tasks.labels import Degrees, Labelling
from fuzzyrules.tasks.load import shards
from fuzzyrules.tasks.parquet.read_back import mapped_blobs
from fuzzyrules.tasks.session import Recipe, Session, StageResult
from fuzzyrules.tasks.threads import in_threads
from fuzzyrules.tasks.validate.cells import Cleaning, Shard, Table
from fuzzyrules.tasks.validate.numbers import number

STAGE = "encode"
VERSION = 1
BITMAPS = "bitmaps.parquet"
MAX_SHARD_BITMAP_BYTES = 1 << 30
SPARSE_FROM_VALUES = 16  # denser bitmaps compress by half, in more time than encoding takes
_IDENTITY_DIGITS = 24

Membership = NDArray[np.bool_] | Degrees
Packed = tuple[Bytes | None, Bytes | None]
"""An item's bits, or else its degrees."""


@dataclass(frozen=True)
class Encoding:
    shard: Shard
    cleaning: Cleaning
    labellings: dict[str, dict[str, Any]]
    dimensions: list[str]

    @property
    def identity(self) -> str:
        """Equal wherever an item's name means the same rows, whichever columns qualify."""
        meaning = [self.shard.key, self.shard.check, asdict(self.cleaning), self.labellings]
        return fingerprints.of_content([STAGE, VERSION, meaning])[:_IDENTITY_DIGITS]

    @property
    def key(self) -> str:
        return self.identity + fingerprints.of_content(self.dimensions)[: _IDENTITY_DIGITS // 2]


def encodings(table: Table, qualified: Facts) -> list[Encoding]:
    dimensions = sorted(one["dimension"] for one in qualified["dimensions"] if one["qualified"])
    return [
        Encoding(shard, table.cleaning, qualified["labellings"], dimensions)
        for shard in table.shards
        if shard.rows
    ]


def encode(session: Session, validated: StageResult, qualified: StageResult) -> StageResult:
    store = session.store
    wanted = encodings(Table.of(validated.facts), qualified.facts)
    identities = [encoding.identity for encoding in wanted]
    recipe = Recipe(
        VERSION,
        {},
        {
            "rows": fingerprints.of_content(
                sorted(replace(one, labellings={}).identity for one in wanted)
            ),
            "labels": fingerprints.of_content(wanted[0].labellings),
            "qualified dimensions": fingerprints.of_content(wanted[0].dimensions),
        },
    )
    distinct, stored = dict(zip(identities, wanted, strict=True)), store.keys(STAGE)
    rows = sum(one.shard.rows for one in wanted)
    covering = in_threads(partial(_covering, store, stored), distinct.values(), steps=rows)
    entries = dict(zip(distinct, covering, strict=True))
    if new := [identity for identity, entry in entries.items() if entry is None]:
        session.before_real_work(recipe)
        made = session.map(
            STAGE, _encode_shard, [distinct[identity] for identity in new], brief=True
        )
        entries.update(zip(new, made, strict=True))
    found = {identity: entry for identity, entry in entries.items() if entry}
    facts = {
        "shards": [
            {"identity": identity, "key": found[identity].key, "rows": one.shard.rows}
            for identity, one in zip(identities, wanted, strict=True)
        ]
    }
    return StageResult(STAGE, recipe, not new, list(found.values()), facts)


def _covering(store: Store, stored: list[str], encoding: Encoding) -> Entry | None:
    """The shard's bitmaps for these dimensions, or for more than these."""
    if entry := store.find(STAGE, encoding.key):
        return entry
    identity = encoding.identity
    for key in stored:
        other = key.startswith(identity) and store.peek(STAGE, key)
        covers = other and set(other.facts["dimensions"]) >= set(encoding.dimensions)
        if covers and (entry := store.find(STAGE, key)):
            return entry
    return None


def memberships(store: Store, encoding: Encoding) -> Iterator[tuple[str, Membership]]:
    """Each item that the shard can hold, with whether or how far each mined row holds it."""
    shard = encoding.shard
    values = shard.values(store, encoding.cleaning, encoding.dimensions)
    _check_size(values.filter(~pl.col("dimension").is_in(list(encoding.labellings))), shard.rows)
    rows = store.get(shards.STAGE, shard.key)
    codes = shards.read_codes(store, rows, encoding.dimensions, last_use=True)
    kept = shard.kept(store)
    if encoding.cleaning.missing_as_item:
        values = values.with_columns(pl.col("value").fill_null(MISSING_VALUE))
    for dimension, labelling in encoding.labellings.items():
        own = values.filter(dimension=pl.lit(dimension))
        for label, held in _labelled(own, codes[dimension][kept], Labelling.of(labelling)):
            yield item_name(dimension, label), held
    is_plain = ~pl.col("dimension").is_in(list(encoding.labellings))
    if encoding.cleaning.missing_as_item:
        is_plain |= pl.col("value") == MISSING_VALUE
    plain = values.filter(is_plain).drop_nulls("value")
    cells = plain.group_by("dimension", "value").agg("code").sort("dimension", "value")
    for dimension, value, its_codes in cells.iter_rows():
        yield item_name(dimension, value), _holding(codes[dimension], its_codes)[kept]


def _holding(codes: Codes, wanted: list[int]) -> NDArray[np.bool_]:
    held: NDArray[np.bool_] = codes == wanted[0] if len(wanted) == 1 else np.isin(codes, wanted)
    return held


def _labelled(
    values: pl.DataFrame, codes: Codes, labelling: Labelling
) -> Iterator[tuple[str, Membership]]:
    numbers = np.full(int(codes.max()) + 1, np.nan)
    parsed = values.select(number(pl.col("value"), labelling.decimal)).to_series()
    numbers[values["code"].to_numpy()] = parsed.to_numpy()
    for label, by_code in labelling.memberships(numbers).items():
        yield label, by_code.take(codes)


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


def read_packed(store: Store, entry: Entry) -> dict[str, Packed]:
    if (remembered := store.memo.get(entry.key)) is not None:
        return dict(remembered)
    # Only a file with no degrees is left uncompressed.
    if mapped := mapped_blobs(entry.folder / BITMAPS, 1, -(-entry.facts["rows"] // 8)):
        items = entry.read(BITMAPS, [0]).to_series()
        return {item: (bits, None) for item, bits in zip(items, mapped, strict=True)}
    items, *columns = entry.read(BITMAPS)
    bits, degrees = (
        [np.frombuffer(cell.as_buffer(), np.uint8) if cell.is_valid else None for cell in cells]
        for cells in (one.to_arrow(compat_level=pl.CompatLevel.newest()) for one in columns)
    )
    return dict(zip(items, zip(bits, degrees, strict=True), strict=True))


def _encode_shard(store: Store, encoding: Encoding) -> Entry:
    def build(draft: Draft) -> Facts:
        encoded = {item: _packed(held) for item, held in memberships(store, encoding)}
        bits, degrees = ([pair[at] for pair in encoded.values()] for at in (0, 1))
        items = CodedText(pl.Series(list(encoded), dtype=pl.String), np.arange(len(encoded)))
        table = CodedTable({"item": items, "bits": Blobs(bits), "degrees": Blobs(degrees)})
        is_sparse = len(encoded) > SPARSE_FROM_VALUES * len(encoding.dimensions)
        compress = is_sparse or bool(encoding.labellings)
        write_coded(draft, BITMAPS, table, tables.bitmaps(encoding.shard.rows), compress=compress)
        size = sum(len(one) for one in bits + degrees if one is not None)
        store.memo.keep_if_small(draft.key, encoded, size)
        return {
            "shard": encoding.shard.key,
            "rows": encoding.shard.rows,
            "dimensions": encoding.dimensions,
        }

    return store.find_or_put(STAGE, encoding.key, build)[0]
