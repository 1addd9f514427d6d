"""Load: parse the parts of the source that the store has not seen."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import chain
from pathlib import Path
from typing import Any

import pyarrow as pa

from fuzzyrules.kernels.threads import in_threads
from fuzzyrules.schemas.errors import InputError, SettingsError
from fuzzyrules.schemas.facts import PackFacts
from fuzzyrules.schemas.job import IN_MEMORY, Loaded
from fuzzyrules.schemas.manifest import InputRecord, ParsedPart, content_of, own_shards, snapshot_of
from fuzzyrules.schemas.notes import Note
from fuzzyrules.schemas.settings import Settings
from fuzzyrules.sources.dropping import refuse_uses_of_dropped, require_dropped
from fuzzyrules.sources.finding import find_parts
from fuzzyrules.sources.lakes.detection import LoneFile
from fuzzyrules.sources.lakes.lake_files import LakeFile
from fuzzyrules.sources.parts import Part
from fuzzyrules.store import fingerprints, runs
from fuzzyrules.store.cache import Store
from fuzzyrules.store.entries import Entry
from fuzzyrules.store.upgrade import note_of
from fuzzyrules.tasks.load.packs import PACKS, Member, PackJob, find_packs, pack, to_pack
from fuzzyrules.tasks.load.parsing import LOAD, VERSION, ParseJob, parse, part_key, reading_settings
from fuzzyrules.tasks.session import Recipe, Session, StageResult
from fuzzyrules.tasks.table.storage.stored_rows import COPIES, SHARDS


def load(session: Session) -> StageResult[Loaded]:
    """Load the source, or for a rerun the rows that its base run stored."""
    job = session.job
    refuse_uses_of_dropped(job.settings)
    if job.loaded and all(_is_whole(session.store, part) for part in job.loaded.inputs):
        return _result(session, job.loaded, reused=not job.loaded.rows_read)
    if job.base_run is None:
        return _from_source(session)
    base = runs.resolve(session.store.root, job.base_run)
    before = Settings().updated(base["settings"])
    is_same_snapshot = before.snapshot == job.settings.snapshot
    mined = snapshot_of(base["inputs"]) if is_same_snapshot else None
    is_read_alike = reading_settings(before) == reading_settings(job.settings) and is_same_snapshot
    if not base["inputs"] or not is_read_alike:
        _require_source(session, "its source must be read again")
        return _from_source(session, mined)
    if all(_is_whole(session.store, part) for part in base["inputs"]):
        return _result(session, Loaded(base["inputs"], rows_read=0), reused=True)
    _require_source(session, "its stored rows are damaged")
    loaded = _from_source(session, mined)
    if _contents(loaded.output.inputs) != _contents(base["inputs"]):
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


def _parts(session: Session, mined: int | None) -> list[Part]:
    """Find the source's parts. A rerun goes back to the snapshot that its base run mined."""
    job = session.job
    parts = find_parts(job.source, job.settings)
    if isinstance(parts[0], LakeFile) and mined not in (None, parts[0].snapshot.id):
        parts = find_parts(job.source, replace(job.settings, snapshot=mined))
    if isinstance(first := parts[0], LakeFile):
        session.note(*first.snapshot.notes)
    elif job.settings.snapshot is not None:
        raise SettingsError(
            f"--snapshot needs a Delta Lake or Iceberg table, which {job.location or IN_MEMORY} "
            "is not; leave it out."
        )
    elif isinstance(first, LoneFile):
        session.note(first.warning)
    return parts


def _input(job: ParseJob, facts: ParsedPart) -> InputRecord:
    record: InputRecord = {"name": job.part.name, "fingerprint": job.fingerprint, **facts}
    if isinstance(job.part, LakeFile):  # the cached facts serve every snapshot that has the file
        record["detected"] = {**facts["detected"], "snapshot": job.part.snapshot.id}
    return record


def _from_source(session: Session, mined: int | None = None) -> StageResult[Loaded]:
    store, settings, reading = session.store, session.settings, reading_settings(session.settings)
    parts = _parts(session, mined)
    hashes = in_threads(lambda part: part.fingerprint(), parts, steps=len(parts) << 17)
    jobs = [
        ParseJob(part, fingerprint, settings, part_key(fingerprint, reading), len(parts) == 1)
        for part, fingerprint in zip(parts, hashes, strict=True)
    ]
    units = list(_units(store, jobs))
    members = list(chain(*units))
    new = [member.job for member in members if member.known is None]
    if not (new and len(parts) == 1):  # a query must not be opened twice
        known = (member.known for member in members if member.known)
        columns = ([*part["columns"], *part.get("dropped", ())] for part in known)
        require_dropped(settings.drop, chain(columns, (job.part.open().columns for job in new)))
    steps = list(to_pack(units))
    packing = [step for step in steps if isinstance(step, PackJob)]
    alone = [step[0].job for step in steps if isinstance(step, list) and step[0].known is None]
    if new or any(member.is_stranded for member in members):
        session.before_real_work(Recipe(VERSION, reading, {"source": "unread"}))
    parsed = iter(list(session.map(LOAD, parse, alone)))
    packed = iter(list(session.map(LOAD, pack, packing)))
    pa.default_memory_pool().release_unused()  # the later stages do not use Arrow's memory
    facts = chain.from_iterable(
        next(packed) if isinstance(step, PackJob) else [m.known or next(parsed) for m in step]
        for step in steps
    )
    inputs = [_input(job, own) for job, own in zip(jobs, facts, strict=True)]
    rows_read = sum(part["rows"] for part, m in zip(inputs, members, strict=True) if not m.known)
    return _result(session, Loaded(inputs, rows_read), reused=not new)


def _units(store: Store, jobs: list[ParseJob]) -> Iterator[list[Member]]:
    """Look each part up in the store. Yield it alone, or with the other files of its whole pack."""
    keys, position = [job.key for job in jobs], 0
    holding: dict[str | None, list[tuple[Entry[PackFacts], int]]] = {}
    for found in sorted(find_packs(store, keys), key=lambda found: -len(found.facts["files"])):
        for place, key in enumerate(found.facts["files"]):
            holding.setdefault(key, []).append((found, place))

    def unit_at(position: int) -> list[Member]:
        job, packs = jobs[position], holding.get(keys[position], [])
        for files, parts in ((p.facts["files"], p.facts["parts"]) for p, at in packs if at == 0):
            stop = position + len(files)
            if keys[position:stop] == files and all(_is_whole(store, part) for part in parts):
                return list(map(Member, jobs[position:stop], parts))
        if job.key and (entry := store.find(LOAD, job.key)) and _is_whole(store, entry.facts):
            return [Member(job, entry.facts)]
        stranded = (found.facts["parts"][place] for found, place in packs)
        known = next((part for part in stranded if _is_whole(store, part)), None)
        return [Member(job, known, is_stranded=known is not None)]

    while position < len(jobs):
        yield (unit := unit_at(position))
        position += len(unit)


def _is_whole(store: Store, part: ParsedPart) -> bool:
    return _row_entries(store, part) is not None


def _row_entries(store: Store, part: ParsedPart) -> list[Entry[Any]] | None:
    """Return the entries that hold a part's rows, or None if one is damaged or gone."""
    found = in_threads(lambda key: store.find(SHARDS, key), part["shards"], steps=part["rows"])
    copies = {shard.facts["copy"]["key"] for shard in found if shard and "copy" in shard.facts}
    entries: list[Entry[Any] | None] = [*found, *(store.find(COPIES, key) for key in copies)]
    return None if None in entries else list(filter(None, entries))


def _with_note_data(part: InputRecord) -> InputRecord:
    if "note_data" in part:
        return part
    return {**part, "note_data": list(map(note_of, part["notes"]))}


def _notes(inputs: list[InputRecord]) -> Iterator[Note]:
    """Yield the parts' notes. One that holds for many files is given once."""
    files: dict[str, list[str]] = {}
    notes: dict[str, Note] = {}
    for part in inputs:
        for text, note in zip(part["notes"], part["note_data"], strict=True):
            files.setdefault(text, []).append(Path(part["name"]).name)
            notes[text] = note
    for text, (first, *others) in files.items():
        fields = notes[text]["fields"] | {"first_file": first, "other_files": len(others)}
        yield {**notes[text], "fields": fields}


def _contents(inputs: list[InputRecord]) -> list[str]:
    return list(map(content_of, inputs))


def _result(session: Session, loaded: Loaded, reused: bool) -> StageResult[Loaded]:
    store, reading, entries = session.store, reading_settings(session.settings), []
    loaded = replace(loaded, inputs=list(map(_with_note_data, loaded.inputs)))
    for part in loaded.inputs:
        entries += _row_entries(store, part) or [] if own_shards(part) else []
        record: Entry[Any] | None = None
        if "pack" in part:
            record = store.find(PACKS, part["pack"])
        elif "offset" not in part and (key := part_key(part["fingerprint"], reading)):
            record = store.find(LOAD, key)
        entries += [record] if record else []
    session.note(*_notes(loaded.inputs))
    shards = [key for part in loaded.inputs for key in own_shards(part)]
    recipe = Recipe(VERSION, reading, {"source": fingerprints.of_content(shards)})
    return StageResult(LOAD, recipe, reused, entries, loaded)
