"""Load: parse the parts of the source that the store has not seen."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pyarrow as pa

from fuzzyrules.kernels.threads import in_threads
from fuzzyrules.schemas.errors import InputError
from fuzzyrules.schemas.facts import CopiedRows, CopyFacts, ShardFacts
from fuzzyrules.schemas.manifest import InputRecord, ParsedPart, SettingsJson
from fuzzyrules.schemas.settings import Settings, names_in
from fuzzyrules.sources.finding import find_parts
from fuzzyrules.sources.parts import Part, Reading
from fuzzyrules.store import fingerprints, runs
from fuzzyrules.store.cache import Store
from fuzzyrules.store.entries import Draft, Entry, Stage
from fuzzyrules.tasks.load import shards
from fuzzyrules.tasks.load.copies import row_groups_of_shards, store_copied_shards
from fuzzyrules.tasks.load.stored_rows import COPIES, ROWS, SHARDS
from fuzzyrules.tasks.session import Recipe, Session, StageResult

LOAD = Stage[ParsedPart]("load")
VERSION = 2


@dataclass(frozen=True)
class Loaded:
    inputs: list[InputRecord]
    rows_read: int
    """The rows that this run parsed, as opposed to those it found in the store."""


@dataclass(frozen=True)
class _ParseJob:
    part: Part
    fingerprint: str | None
    settings: Settings


def load(session: Session) -> StageResult[Loaded]:
    """Load the source, or for a rerun the rows that its base run stored."""
    job = session.job
    if job.base_run is None:
        return _from_source(session)
    base = runs.resolve(session.store.root, job.base_run)
    is_read_alike = _reading(Settings().updated(base["settings"])) == _reading(job.settings)
    if not base["inputs"] or not is_read_alike:
        _require_source(session, "its source must be read again")
        return _from_source(session)
    if all(_row_entries(session.store, part) is not None for part in base["inputs"]):
        return _result(session, Loaded(base["inputs"], rows_read=0), reused=True)
    _require_source(session, "its stored rows are damaged")
    loaded = _from_source(session)
    if _rows_fingerprint(loaded.output.inputs) != _rows_fingerprint(base["inputs"]):
        raise InputError(
            f"The stored rows of run {job.base_run} are damaged, and its source has changed or an "
            "older release read it; mine the source again with `fuzzyrules run`."
        )
    return loaded


def _require_source(session: Session, because: str) -> None:
    if session.job.source is None:
        raise InputError(
            f"Run {session.job.base_run} mined a table in memory and {because}; mine that again."
        )


def _from_source(session: Session) -> StageResult[Loaded]:
    store, settings = session.store, session.settings
    parts = find_parts(session.job.source, settings)
    hashes = in_threads(lambda part: part.fingerprint(), parts, steps=len(parts) << 17)
    jobs = [_ParseJob(*pair, settings) for pair in zip(parts, hashes, strict=True)]
    cached = [_cached(store, job) for job in jobs]
    new = [job for job, facts in zip(jobs, cached, strict=True) if facts is None]
    if new:
        session.before_real_work(Recipe(VERSION, _reading(settings), {"source": "unread"}))
    parsed = list(session.map(LOAD, _parse, new))
    pa.default_memory_pool().release_unused()  # the later stages do not use Arrow's memory
    newly_parsed = iter(parsed)
    inputs: list[InputRecord] = [
        {"name": job.part.name, "fingerprint": job.fingerprint, **(facts or next(newly_parsed))}
        for job, facts in zip(jobs, cached, strict=True)
    ]
    return _result(session, Loaded(inputs, sum(part["rows"] for part in parsed)), reused=not new)


def _reading(settings: Settings) -> SettingsJson:
    return settings.to_json(*names_in("reading"))


def _part_key(fingerprint: str, settings: Settings) -> str:
    return fingerprints.of_content([LOAD, VERSION, shards.VERSION, _reading(settings), fingerprint])


def _cached(store: Store, job: _ParseJob) -> ParsedPart | None:
    entry = job.fingerprint and store.find(LOAD, _part_key(job.fingerprint, job.settings))
    return entry.facts if entry and _row_entries(store, entry.facts) is not None else None


def _row_entries(store: Store, part: ParsedPart) -> list[Entry[Any]] | None:
    """Return the entries that hold a part's rows, or None if one is damaged or gone."""
    found = in_threads(lambda key: store.find(SHARDS, key), part["shards"], steps=part["rows"])
    copies = {shard.facts["copy"]["key"] for shard in found if shard and "copy" in shard.facts}
    entries: list[Entry[Any] | None] = [*found, *(store.find(COPIES, key) for key in copies)]
    return None if None in entries else list(filter(None, entries))


def _parse(store: Store, job: _ParseJob) -> ParsedPart:
    part, reading = job.part, job.part.open()
    stored = _store_rows(store, job, reading)
    facts: ParsedPart = {
        "rows": sum(shard.facts["rows"] for shard in stored),
        "columns": reading.columns,
        "detected": reading.detected,
        "skipped": reading.skipped,
        "notes": [_without_name(note, part) for note in reading.notes],
        "shards": [shard.key for shard in stored],
    }
    if job.fingerprint is None:
        return facts
    _require_unchanged(job)
    key = _part_key(job.fingerprint, job.settings)
    return store.put(LOAD, key, lambda _: facts, replace=True).facts


def _store_rows(store: Store, job: _ParseJob, reading: Reading) -> list[Entry[ShardFacts]]:
    """Store a part's shards. Of a Parquet file, store its own bytes if its row groups allow."""
    name, shard_rows, file = job.part.name, job.settings.shard_rows, reading.parquet
    if not file or not (groups := row_groups_of_shards(reading, shard_rows)):
        return list(shards.store_shards(store, reading, name, shard_rows))

    def build(draft: Draft) -> CopyFacts:
        draft.copy(ROWS, file.path)
        _require_unchanged(job)
        return {"rows": sum(group.rows for group in file.row_groups)}

    copy, _ = store.find_or_put(COPIES, fingerprints.of_content([COPIES, job.fingerprint]), build)
    copies: list[CopiedRows] = [{"key": copy.key, "row_groups": numbers} for numbers in groups]
    return store_copied_shards(store, reading, file, name, copies)


def _require_unchanged(job: _ParseJob) -> None:
    if job.part.fingerprint() != job.fingerprint:
        raise InputError(f"{job.part.name} changed while it was read; run again once it is whole.")


def _without_name(note: str, part: Part) -> str:
    """Take the file's name out of a note, as its entry still serves when the file is renamed."""
    return note.replace(f"{part.name}: ", "").replace(part.name, "the file")


def _notes(inputs: list[InputRecord]) -> list[str]:
    """Return the parts' notes. One that holds for many files is given once."""
    files: dict[str, list[str]] = {}
    for part in inputs:
        for note in part["notes"]:
            files.setdefault(note, []).append(Path(part["name"]).name)
    return [
        f"{first}{f' and {len(others):,} more' if others else ''}: {note}"
        for note, (first, *others) in files.items()
    ]


def _rows_fingerprint(inputs: list[InputRecord]) -> str:
    return fingerprints.of_content([key for part in inputs for key in part["shards"]])


def _result(session: Session, loaded: Loaded, reused: bool) -> StageResult[Loaded]:
    store, entries = session.store, []
    for part in loaded.inputs:
        entries += _row_entries(store, part) or []
        if part["fingerprint"]:
            parsed = store.find(LOAD, _part_key(part["fingerprint"], session.settings))
            entries += [parsed] if parsed else []
    session.note(*_notes(loaded.inputs))
    inputs = {"source": _rows_fingerprint(loaded.inputs)}
    recipe = Recipe(VERSION, _reading(session.settings), inputs)
    return StageResult(LOAD, recipe, reused, entries, loaded)
