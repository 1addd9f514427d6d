"""Load: parse the parts of the source that the store has not seen."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

from fuzzyrules.kernels.threads import in_threads
from fuzzyrules.schemas.errors import InputError, SettingsError
from fuzzyrules.schemas.job import IN_MEMORY, Loaded
from fuzzyrules.schemas.manifest import InputRecord, ParsedPart, content_of, own_shards, snapshot_of
from fuzzyrules.schemas.notes import Note, note
from fuzzyrules.schemas.settings import Settings
from fuzzyrules.sources.dropping import refuse_uses_of_dropped
from fuzzyrules.sources.finding import find_parts
from fuzzyrules.sources.lakes.detection import LoneFile
from fuzzyrules.sources.lakes.lake_files import LakeFile
from fuzzyrules.sources.parts import Part, RaggedLinesError
from fuzzyrules.store import fingerprints, runs
from fuzzyrules.store.entries import Entry
from fuzzyrules.store.upgrade import note_of
from fuzzyrules.tasks.load.cached_parts import entries_to_keep, is_stored, reuse_or_parse
from fuzzyrules.tasks.load.parsing import LOAD, VERSION, ParseJob, part_key, reading_settings
from fuzzyrules.tasks.load.rereading import reconcile_separators
from fuzzyrules.tasks.session import Recipe, Session, StageResult, WouldWorkError
from fuzzyrules.tasks.text.notes import sentence
from fuzzyrules.tasks.text.reading_notes import of_lookup


def load(session: Session) -> StageResult[Loaded]:
    """Load the source and its lookups, or for a rerun the rows that its base run stored."""
    settings, lookups, sources = session.settings, {}, dict[str, str]()
    refuse_uses_of_dropped(settings)
    reading = reading_settings(settings) | (settings.to_json("lookups") if settings.lookups else {})
    role = "source"
    try:
        result = _load_source(session)
        sources[role] = result.recipe.inputs["source"]
        for name in settings.lookups:
            role = f"lookup {name}"
            lookup = _load_lookup(session, name)
            sources[role], lookups[name] = lookup.recipe.inputs["source"], lookup.output.inputs
            entries, reused = [*result.entries, *lookup.entries], result.reused and lookup.reused
            result = replace(result, entries=entries, reused=reused)
    except WouldWorkError:
        raise WouldWorkError(Recipe(VERSION, reading, sources | {role: "unread"})) from None
    loaded = replace(result.output, lookups=lookups)
    return replace(result, recipe=Recipe(VERSION, reading, sources), output=loaded)


def _load_source(session: Session) -> StageResult[Loaded]:
    job = session.job
    if job.loaded and job.loaded.inputs and (result := _from_store(session, job.loaded)):
        return result
    return _from_source(session) if job.base_run is None else _from_run(session, job.base_run)


def _load_lookup(session: Session, name: str) -> StageResult[Loaded]:
    """Load a lookup as a source of its own. Rows that a run has used are never replaced."""
    reader = replace(session, job=session.job.of_lookup(name), notes=[])
    earlier = _earlier_inputs(session, name)
    if not (result := _from_store(reader, Loaded(earlier, rows_read=0)) if earlier else None):
        fix = "mine again, or give the lookup again with --lookups"
        if reader.job.source is None:
            raise InputError(f"The lookup {name!r} was a table in memory and is not stored; {fix}.")
        with about_lookup(name):
            result = _from_source(reader, snapshot_of(earlier))
        if earlier and _has_changed(earlier, result):
            raise InputError(f"The lookup {name!r} is no longer stored, and has changed; {fix}.")
    session.note(*(note("of_lookup", lookup=name, text=sentence(one)) for one in reader.notes))
    return result


def _earlier_inputs(session: Session, name: str) -> list[InputRecord]:
    """Return a lookup's parts as they were read just now, or by a base run that had it."""
    job, now = session.job, session.settings.lookups[name]
    if job.loaded:
        return job.loaded.lookups.get(name, [])
    if job.base_run is None or (name, now.source) in job.private_sources:
        return []
    base = runs.resolve(session.store.root, job.base_run)
    before = Settings().updated(base["settings"]).lookups.get(name)
    is_same = before and (before.source, before.reading) == (now.source, now.reading)
    return base.get("lookups", {}).get(name, []) if is_same else []


@contextmanager
def about_lookup(name: str) -> Iterator[None]:
    """Name the lookup in an error, as its advice would otherwise be taken for the source."""
    try:
        yield
    except (InputError, SettingsError) as error:
        kind = InputError if isinstance(error, RaggedLinesError) else type(error)
        raise kind(of_lookup(name, str(error))) from None


def _from_source(session: Session, snapshot: int | None = None) -> StageResult[Loaded]:
    store, settings, reading = session.store, session.settings, reading_settings(session.settings)
    parts = _find_parts(session, snapshot)
    hashes = in_threads(lambda part: part.fingerprint(), parts, steps=len(parts) << 17)
    jobs = [
        ParseJob(part, fingerprint, settings, part_key(fingerprint, reading), len(parts) == 1)
        for part, fingerprint in zip(parts, hashes, strict=True)
    ]
    records, parsed = reuse_or_parse(session, jobs)
    entries = entries_to_keep(store, records, [job.key for job in jobs])
    second_jobs, notes = reconcile_separators(store, jobs, records)
    if second_jobs != jobs:  # both readings are kept, so that the next run repeats neither
        records, parsed_again = reuse_or_parse(session, second_jobs)
        entries += entries_to_keep(store, records, [job.key for job in second_jobs])
        parsed |= parsed_again
    inputs = [_input(job, records[n], notes.get(n)) for n, job in enumerate(jobs)]
    rows_read = sum(records[position]["rows"] for position in parsed)
    return _result(session, Loaded(inputs, rows_read), entries, reused=not parsed)


def _from_store(session: Session, loaded: Loaded) -> StageResult[Loaded] | None:
    """Reuse the rows of an earlier load, unless some are damaged or gone."""
    if not all(is_stored(session.store, part) for part in loaded.inputs):
        return None
    reading = reading_settings(session.settings)
    keys = [part_key(part["fingerprint"], reading) for part in loaded.inputs]
    entries = entries_to_keep(session.store, loaded.inputs, keys)
    inputs: list[InputRecord] = [{**part, "note_data": _notes_of(part)} for part in loaded.inputs]
    return _result(session, replace(loaded, inputs=inputs), entries, reused=not loaded.rows_read)


def _from_run(session: Session, run_id: str) -> StageResult[Loaded]:
    base, settings = runs.resolve(session.store.root, run_id), session.settings
    before = Settings().updated(base["settings"])
    is_same_snapshot = before.snapshot == settings.snapshot
    is_read_alike = reading_settings(before) == reading_settings(settings) and is_same_snapshot
    may_reuse = bool(base["inputs"]) and is_read_alike
    if may_reuse and (result := _from_store(session, Loaded(base["inputs"], rows_read=0))):
        return result
    if session.job.source is None:
        cause = "its stored rows are damaged" if may_reuse else "its source must be read again"
        raise InputError(f"Run {run_id} mined a table in memory and {cause}; mine that again.")
    result = _from_source(session, snapshot_of(base["inputs"]) if is_same_snapshot else None)
    if may_reuse and _has_changed(base["inputs"], result):
        raise InputError(
            f"The stored rows of run {run_id} are damaged, and its source has changed or an "
            "older release read it; mine the source again with `fuzzyrules run`."
        )
    return result


def _has_changed(earlier: list[InputRecord], result: StageResult[Loaded]) -> bool:
    return list(map(content_of, earlier)) != list(map(content_of, result.output.inputs))


def _find_parts(session: Session, snapshot: int | None) -> list[Part]:
    """Find the source's parts. A rerun goes back to the `snapshot` that its base run mined."""
    job = session.job
    parts = find_parts(job.source, job.settings)
    if isinstance(parts[0], LakeFile) and snapshot not in (None, parts[0].snapshot.id):
        parts = find_parts(job.source, replace(job.settings, snapshot=snapshot))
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


def _input(job: ParseJob, part: ParsedPart, note: Note | None) -> InputRecord:
    """Add to a part's cached record what depends on this run."""
    record: InputRecord = {"name": job.part.name, "fingerprint": job.fingerprint, **part}
    record["note_data"] = _notes_of(part)
    if note:
        record["notes"] = [*record["notes"], sentence(note)]
        record["note_data"] = [*record["note_data"], note]
    if isinstance(job.part, LakeFile):
        record["detected"] = {**part["detected"], "snapshot": job.part.snapshot.id}
    return record


def _notes_of(part: ParsedPart) -> list[Note]:
    return part.get("note_data") or list(map(note_of, part["notes"]))


def _run_notes(inputs: list[InputRecord]) -> Iterator[Note]:
    """Yield the parts' notes. A note that many files share is given once."""
    files: dict[str, list[str]] = {}
    notes: dict[str, Note] = {}
    for part in inputs:
        for text, data in zip(part["notes"], part["note_data"], strict=True):
            files.setdefault(text, []).append(Path(part["name"]).name)
            notes[text] = data
    for text, (first, *others) in files.items():
        fields = notes[text]["fields"] | {"first_file": first, "other_files": len(others)}
        yield {**notes[text], "fields": fields}


def _result(
    session: Session, loaded: Loaded, entries: list[Entry[Any]], reused: bool
) -> StageResult[Loaded]:
    session.note(*_run_notes(loaded.inputs))
    shards = [key for part in loaded.inputs for key in own_shards(part)]
    inputs = {"source": fingerprints.of_content(shards)}
    recipe = Recipe(VERSION, reading_settings(session.settings), inputs)
    return StageResult(LOAD, recipe, reused, entries, loaded)
