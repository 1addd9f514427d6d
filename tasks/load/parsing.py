"""Parsing one part of the source, and storing its rows as shards."""

from dataclasses import dataclass, replace
from functools import partial

from fuzzyrules.kernels.threads import few_at_once
from fuzzyrules.schemas.errors import InputError
from fuzzyrules.schemas.facts import CopiedRows, CopyFacts, ShardFacts
from fuzzyrules.schemas.manifest import ParsedPart, SettingsJson
from fuzzyrules.schemas.settings import Settings, names_in
from fuzzyrules.sources.dropping import require_dropped, without_columns
from fuzzyrules.sources.files import FilePart
from fuzzyrules.sources.objects.object_files import ObjectPart
from fuzzyrules.sources.parts import Part, Reading
from fuzzyrules.store import fingerprints
from fuzzyrules.store.cache import Store
from fuzzyrules.store.entries import Draft, Entry, Stage
from fuzzyrules.tasks.session import log
from fuzzyrules.tasks.table.storage import shards
from fuzzyrules.tasks.table.storage.copies import row_groups_of_shards, store_copied_shard
from fuzzyrules.tasks.table.storage.stored_rows import COPIES, ROWS
from fuzzyrules.tasks.text.notes import sentence

LOAD = Stage[ParsedPart]("load")
VERSION = 3


@dataclass(frozen=True)
class ParseJob:
    part: Part
    fingerprint: str | None
    settings: Settings
    key: str | None
    """The key of its entry in the stage `load`. A query or a table in memory has none."""
    is_only_part: bool

    def open(self) -> Reading:
        reading = self.part.open()
        if self.is_only_part:
            require_dropped(self.settings.drop, [reading.columns])
        return without_columns(reading, self.settings.drop)

    def with_separator(self, separator: str) -> "ParseJob":
        """Return the job that reads this file as if --separator were given."""
        assert isinstance(self.part, FilePart | ObjectPart)
        settings = replace(self.settings, separator=separator)
        key = part_key(self.fingerprint, reading_settings(settings))
        return replace(self, part=replace(self.part, settings=settings), settings=settings, key=key)

    def require_unchanged(self) -> None:
        if self.part.fingerprint() != self.fingerprint:
            raise InputError(
                f"{self.part.name} changed while it was read; run again once it is whole."
            )

    def facts(self, reading: Reading, rows: int, shard_keys: list[str]) -> ParsedPart:
        """Return the record of a finished reading. It omits the file's name, which may change."""
        facts: ParsedPart = {
            "rows": rows,
            "columns": reading.columns,
            "detected": reading.detected,
            "skipped": reading.skipped,
            "notes": list(map(sentence, reading.notes)),
            "note_data": reading.notes,
            "shards": shard_keys,
        }
        if reading.dropped:
            facts["dropped"] = reading.dropped
        return facts


def reading_settings(settings: Settings) -> SettingsJson:
    """Return what decides how a part is read. A snapshot only chooses the parts."""
    names = (name for name in names_in("reading") if name not in ("snapshot", "lookups"))
    return settings.to_json(*names)


def part_key(fingerprint: str | None, reading: SettingsJson) -> str | None:
    meaning = [LOAD, VERSION, shards.VERSION, reading, fingerprint]
    return fingerprint and fingerprints.of_content(meaning)


def parse(store: Store, job: ParseJob) -> ParsedPart:
    reading = job.open()
    stored = _store_rows(store, job, reading)
    rows = sum(shard.facts["rows"] for shard in stored)
    facts = job.facts(reading, rows, [shard.key for shard in stored])
    if job.key is None:
        return facts
    job.require_unchanged()
    return store.put(LOAD, job.key, lambda _: facts, replace=True).facts


def _store_rows(store: Store, job: ParseJob, reading: Reading) -> list[Entry[ShardFacts]]:
    """Store a part's shards. Copy a Parquet file unchanged when its row groups fit in shards."""
    name, shard_rows, file = job.part.name, job.settings.shard_rows, reading.parquet
    if not file or not (groups := row_groups_of_shards(reading, shard_rows)):
        stored: list[Entry[ShardFacts]] = []
        for shard in shards.store_shards(store, reading, name, shard_rows):
            stored.append(shard)
            log.debug("load: %s rows", f"{sum(entry.facts['rows'] for entry in stored):,}")
        return stored

    def build(draft: Draft) -> CopyFacts:
        draft.copy(ROWS, file.path)
        job.require_unchanged()
        return {"rows": sum(group.rows for group in file.row_groups)}

    copy, _ = store.find_or_put(COPIES, fingerprints.of_content([COPIES, job.fingerprint]), build)
    copies: list[CopiedRows] = [{"key": copy.key, "row_groups": numbers} for numbers in groups]
    store_one = partial(store_copied_shard, store, reading, file, name)
    return list(few_at_once(store_one, copies, most=2))  # one is stored while the next is read
