"""Load: parse the parts of the source that the store has not seen."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from fuzzyrules.schemas.errors import InputError
from fuzzyrules.schemas.settings import Settings, names_in
from fuzzyrules.store import fingerprints, runs
from fuzzyrules.store.cache import Store
from fuzzyrules.store.entries import Entry, Facts
from fuzzyrules.tasks.load import shards
from fuzzyrules.tasks.load.parts import Part
from fuzzyrules.tasks.load.sources import find_parts
from fuzzyrules.tasks.session import Recipe, Session, StageResult
from fuzzyrules.tasks.threads import in_threads

STAGE = "load"
VERSION = 1


@dataclass(frozen=True)
class _Parse:
    part: Part
    fingerprint: str | None
    settings: Settings


def load(session: Session) -> StageResult:
    job = session.job
    if job.base_run is None:
        return _from_source(session)
    base = runs.resolve(session.store.root, job.base_run)
    if not base["inputs"] or _reading(Settings().updated(base["settings"])) != _reading(
        job.settings
    ):
        _require_source(session, "its source must be read anew")
        return _from_source(session)
    if all(_shards(session.store, one) is not None for one in base["inputs"]):
        return _result(session, base["inputs"], rows_read=0, reused=True)
    _require_source(session, "its stored rows are damaged")
    loaded = _from_source(session)
    if _rows_fingerprint(loaded.facts["inputs"]) != _rows_fingerprint(base["inputs"]):
        raise InputError(
            f"The stored rows of run {job.base_run} are damaged and its source has changed; "
            "mine the source anew with `fuzzyrules run`."
        )
    return loaded


def _require_source(session: Session, because: str) -> None:
    if session.job.source is None:
        raise InputError(
            f"Run {session.job.base_run} mined a table in memory and {because}; mine that again."
        )


def _from_source(session: Session) -> StageResult:
    store, settings = session.store, session.settings
    parts = find_parts(session.job.source, settings)
    prints = in_threads(lambda part: part.fingerprint(), parts, steps=len(parts) << 17)
    parses = [_Parse(part, one, settings) for part, one in zip(parts, prints, strict=True)]
    known = [_known(store, parse) for parse in parses]
    new = [parse for parse, facts in zip(parses, known, strict=True) if facts is None]
    if new:
        session.before_real_work(Recipe(VERSION, _reading(settings), {"source": "unread"}))
    parsed = list(session.map("load", _parse, new))
    rows_read = sum(facts["rows"] for facts in parsed)
    in_turn = iter(parsed)
    inputs = [
        {"name": parse.part.name, "fingerprint": parse.fingerprint, **(facts or next(in_turn))}
        for parse, facts in zip(parses, known, strict=True)
    ]
    return _result(session, inputs, rows_read, reused=not new)


def _reading(settings: Settings) -> dict[str, Any]:
    return settings.to_json(*names_in("reading"))


def _part_key(fingerprint: str, settings: Settings) -> str:
    return fingerprints.of_content(
        [STAGE, VERSION, shards.VERSION, _reading(settings), fingerprint]
    )


def _known(store: Store, parse: _Parse) -> Facts | None:
    entry = parse.fingerprint and store.find(STAGE, _part_key(parse.fingerprint, parse.settings))
    return entry.facts if entry and _shards(store, entry.facts) is not None else None


def _shards(store: Store, facts: Facts) -> list[Entry] | None:
    keys = facts["shards"]
    found = in_threads(lambda key: store.find(shards.STAGE, key), keys, steps=facts["rows"])
    return None if None in found else list(filter(None, found))


def _parse(store: Store, parse: _Parse) -> Facts:
    part = parse.part
    reading = part.open()
    entries = list(shards.store_shards(store, reading, part.name, parse.settings.shard_rows))
    facts = {
        "rows": sum(entry.facts["rows"] for entry in entries),
        "columns": reading.columns,
        "detected": reading.detected,
        "skipped": reading.skipped,
        "notes": [_unnamed(note, part) for note in reading.notes],
        "shards": [entry.key for entry in entries],
    }
    if parse.fingerprint is None:
        return facts
    if part.fingerprint() != parse.fingerprint:
        raise InputError(f"{part.name} changed while it was read; run again once it is whole.")
    key = _part_key(parse.fingerprint, parse.settings)
    return store.put(STAGE, key, lambda _: facts, replace=True).facts


def _unnamed(note: str, part: Part) -> str:
    """The entry outlives the file's name."""
    return note.replace(f"{part.name}: ", "").replace(part.name, "the file")


def _notes(inputs: list[Facts]) -> list[str]:
    """What holds for many files is said once."""
    files: dict[str, list[str]] = {}
    for one in inputs:
        for note in one["notes"]:
            files.setdefault(note, []).append(Path(one["name"]).name)
    return [
        f"{first}{f' and {len(others):,} more' if others else ''}: {note}"
        for note, (first, *others) in files.items()
    ]


def _rows_fingerprint(inputs: list[Facts]) -> str:
    return fingerprints.of_content([key for one in inputs for key in one["shards"]])


def _result(session: Session, inputs: list[Facts], rows_read: int, reused: bool) -> StageResult:
    store, entries = session.store, []
    for one in inputs:
        entries += [store.get(shards.STAGE, key) for key in one["shards"]]
        if one["fingerprint"]:
            record = store.find(STAGE, _part_key(one["fingerprint"], session.settings))
            entries += [record] if record else []
    session.note(*_notes(inputs))
    recipe = Recipe(VERSION, _reading(session.settings), {"source": _rows_fingerprint(inputs)})
    return StageResult(STAGE, recipe, reused, entries, {"inputs": inputs}, {"rows_read": rows_read})
