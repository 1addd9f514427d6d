"""The encode stage: store for each shard the rows that hold each item."""

from collections import Counter
from dataclasses import dataclass, replace
from functools import cached_property, partial

from fuzzyrules.kernels.threads import in_threads
from fuzzyrules.schemas import tables
from fuzzyrules.schemas.facts import EncodeFacts, QualifyFacts
from fuzzyrules.schemas.manifest import mined_columns
from fuzzyrules.store import fingerprints, parquet
from fuzzyrules.store.cache import Store
from fuzzyrules.store.entries import Draft, Entry, Stage
from fuzzyrules.store.memo import MemoKind
from fuzzyrules.tasks.encode.encoder import Encoder
from fuzzyrules.tasks.encode.encoding import Encoding
from fuzzyrules.tasks.session import Recipe, Session, StageResult
from fuzzyrules.tasks.table.model import Table
from fuzzyrules.tasks.table.reader import ShardReader
from fuzzyrules.tasks.table.shard import Shard

ENCODE = Stage[EncodeFacts]("encode")
VERSION = 1
BITMAPS = "bitmaps.parquet"
ENCODINGS = MemoKind[Encoding](lambda encoding: encoding.size)
COMPRESSED_FROM_VALUES = 16  # denser bitmaps shrink only by half, which takes longer than encoding
_IDENTITY_DIGITS = 24


@dataclass(frozen=True)
class EncodedShard:
    identity: str
    """Equal for shards on which every itemset has the same count."""
    key: str
    rows: int
    weight: int


def copies_of(shards: list[EncodedShard]) -> Counter[str]:
    """Return the total weight of the shards with each identity."""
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
    encoder: Encoder
    shard: Shard
    content: str

    @staticmethod
    def of(store: Store, encoder: Encoder, shard: Shard) -> "EncodingJob":
        return EncodingJob(encoder, shard, ShardReader(store, shard, encoder.cleaning).content)

    @cached_property
    def identity(self) -> str:
        """A hash of all that decides which rows hold an item, whichever columns qualify."""
        cleaning, labellings = self.encoder.cleaning.to_json(), self.encoder.labellings
        meaning = [self.content, self.shard.check, cleaning, labellings]
        return fingerprints.of_content([ENCODE, VERSION, meaning])[:_IDENTITY_DIGITS]

    @property
    def key(self) -> str:
        dimensions = fingerprints.of_content(self.encoder.dimensions)
        return self.identity + dimensions[: _IDENTITY_DIGITS // 2]


def encode(session: Session, table: Table, qualified: QualifyFacts) -> StageResult[Encoded]:
    store, labellings = session.store, qualified["labellings"]
    dimensions = sorted(mined_columns(qualified["dimensions"]))
    encoder = Encoder(table.cleaning, labellings, dimensions)
    jobs = [EncodingJob.of(store, encoder, shard) for shard in table.shards if shard.rows]
    unlabelled = (replace(job, encoder=replace(encoder, labellings={})) for job in jobs)
    inputs = {
        "rows": fingerprints.of_content(sorted(job.identity for job in unlabelled)),
        "labels": fingerprints.of_content(labellings),
        "qualified dimensions": fingerprints.of_content(dimensions),
    }
    recipe, distinct = Recipe(VERSION, {}, inputs), {job.identity: job for job in jobs}
    find = partial(_find_bitmaps, store, store.keys(ENCODE))
    cached = zip(distinct, in_threads(find, distinct.values(), steps=table.rows), strict=True)
    entries = {identity: entry for identity, entry in cached if entry}
    if new := [job for identity, job in distinct.items() if identity not in entries]:
        session.before_real_work(recipe)
        made = session.map(ENCODE, _encode_shard, new, brief=True)
        entries |= {job.identity: entry for job, entry in zip(new, made, strict=True)}
    shards = [
        EncodedShard(job.identity, entries[job.identity].key, job.shard.rows, job.shard.weight)
        for job in jobs
    ]
    used = [entries[identity] for identity in distinct]
    return StageResult(ENCODE, recipe, not new, used, Encoded(shards, inputs["labels"]))


def _find_bitmaps(store: Store, keys: list[str], job: EncodingJob) -> Entry[EncodeFacts] | None:
    """Find among the stored `keys` the shard's bitmaps for these dimensions, or for more."""
    if entry := store.find(ENCODE, job.key):
        return entry
    for key in keys:
        other = key.startswith(job.identity) and store.peek(ENCODE, key)
        covers = other and set(other.facts["dimensions"]) >= set(job.encoder.dimensions)
        if covers and (entry := store.find(ENCODE, key)):
            return entry
    return None


def _encode_shard(store: Store, job: EncodingJob) -> Entry[EncodeFacts]:
    encoder, shard = job.encoder, job.shard

    def build(draft: Draft) -> EncodeFacts:
        encoding = encoder.encode(store, shard)
        is_mostly_zeros = len(encoding.packed) > COMPRESSED_FROM_VALUES * len(encoder.dimensions)
        compresses = is_mostly_zeros or encoder.labellings
        options = parquet.INTERMEDIATE if compresses else parquet.UNCOMPRESSED
        draft.write(BITMAPS, encoding.table(), tables.bitmaps(shard.rows), options=options)
        store.memo.put(ENCODINGS, draft.key, encoding)
        return {
            "shard": shard.key,
            "rows": shard.rows,
            "dimensions": encoder.dimensions,
            "sparse": bool(encoding.positions),
        }

    return store.find_or_put(ENCODE, job.key, build)[0]


def cached_encoding(store: Store, keys: list[str], encoder: Encoder, shard: Shard) -> Encoding:
    """Read a shard's items if one of the stored `keys` has them, or else encode it in memory."""
    entry = _find_bitmaps(store, keys, EncodingJob.of(store, encoder, shard))
    return read_encoding(store, entry) if entry else encoder.encode(store, shard)


def read_encoding(store: Store, entry: Entry[EncodeFacts]) -> Encoding:
    if (encoding := store.memo.find(ENCODINGS, entry.key)) is None:
        encoding = Encoding.of(entry.read(BITMAPS))
        if encoding.positions:  # bitmaps are kept in blocks instead
            store.memo.put(ENCODINGS, entry.key, encoding)
    return encoding
