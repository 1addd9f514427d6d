"""The store's records of parsed parts: reusing those that it has, and adding the others."""

from collections.abc import Iterator, Sequence
from itertools import chain
from pathlib import Path
from typing import Any

import pyarrow as pa

from fuzzyrules.kernels.threads import in_threads
from fuzzyrules.schemas.manifest import Manifest, ParsedPart, own_shards
from fuzzyrules.sources.dropping import require_dropped
from fuzzyrules.store.cache import Store
from fuzzyrules.store.entries import RECORD, Entry
from fuzzyrules.tasks.load.packs import PACKS, PackJob, PlannedPart, find_packs, pack, plan_packs
from fuzzyrules.tasks.load.parsing import LOAD, VERSION, ParseJob, parse, reading_settings
from fuzzyrules.tasks.load.rereading import may_be_misread
from fuzzyrules.tasks.session import Recipe, Session
from fuzzyrules.tasks.table.storage.stored_rows import COPIES, SHARDS


def reuse_or_parse(session: Session, jobs: list[ParseJob]) -> tuple[list[ParsedPart], set[int]]:
    """Return each part's record, and the positions of the parts that had to be parsed."""
    groups = list(_group_by_cached_shard(session.store, jobs))
    planned = list(chain(*groups))
    new = [position for position, part in enumerate(planned) if part.cached is None]
    if not (new and len(jobs) == 1):  # a query must not be opened twice
        cached = (part.cached for part in planned if part.cached)
        columns = ([*part["columns"], *part.get("dropped", ())] for part in cached)
        new_columns = (jobs[position].part.open().columns for position in new)
        require_dropped(session.settings.drop, chain(columns, new_columns))
    steps = list(plan_packs(groups))
    to_pack = [step for step in steps if isinstance(step, PackJob)]
    to_parse = [step[0].job for step in steps if isinstance(step, list) and not step[0].cached]
    if new or any(part.needs_repacking for part in planned):
        reading = reading_settings(session.settings)
        session.before_real_work(Recipe(VERSION, reading, {"source": "unread"}))
    parsed = iter(list(session.map(LOAD, parse, to_parse)))
    packed = iter(list(session.map(LOAD, pack, to_pack)))
    pa.default_memory_pool().release_unused()  # the later stages do not use Arrow's memory
    records: list[ParsedPart] = []
    for step in steps:
        if isinstance(step, PackJob):
            records += next(packed)
        else:
            records += [part.cached or next(parsed) for part in step]
    return records, set(new)


def _group_by_cached_shard(store: Store, jobs: list[ParseJob]) -> Iterator[list[PlannedPart]]:
    """Look the parts up in the store, and group the files that are cached together."""
    keys = [job.key for job in jobs]
    places: dict[str | None, list[tuple[list[str], list[ParsedPart], int]]] = {}
    for entry in sorted(find_packs(store, keys), key=lambda entry: -len(entry.facts["files"])):
        for place, key in enumerate(entry.facts["files"]):
            places.setdefault(key, []).append((entry.facts["files"], entry.facts["parts"], place))

    def is_reusable(job: ParseJob, part: ParsedPart) -> bool:
        return is_stored(store, part) and not may_be_misread(store, job, part)

    def group_at(start: int) -> list[PlannedPart]:
        job, packs = jobs[start], places.get(keys[start], [])
        for files, parts, place in packs:
            span = slice(start, start + len(files))
            if place == 0 and keys[span] == files and all(map(is_reusable, jobs[span], parts)):
                return list(map(PlannedPart, jobs[span], parts))
        if job.key and (entry := store.find(LOAD, job.key)) and is_reusable(job, entry.facts):
            return [PlannedPart(job, entry.facts)]
        packed = (parts[place] for _, parts, place in packs)
        cached = next((part for part in packed if is_reusable(job, part)), None)
        return [PlannedPart(job, cached, needs_repacking=cached is not None)]

    position = 0
    while position < len(jobs):
        yield (group := group_at(position))
        position += len(group)


def is_stored(store: Store, part: ParsedPart) -> bool:
    """Whether the store holds all of a part's rows, undamaged."""
    return None not in _row_entries(store, part)


def entries_to_keep(
    store: Store, parts: Sequence[ParsedPart], keys: Sequence[str | None]
) -> list[Entry[Any]]:
    """Return the entries that a run must keep for these parts: their rows and their records."""
    entries: list[Entry[Any] | None] = []
    for part, key in zip(parts, keys, strict=True):
        entries += _row_entries(store, part) if own_shards(part) else []
        if "pack" in part:
            entries.append(store.find(PACKS, part["pack"]))
        elif key and "offset" not in part:
            entries.append(store.find(LOAD, key))
    return list(filter(None, entries))


def lookup_files(root: Path, manifest: Manifest) -> dict[str, bytes]:
    """Return the files of a store that hold the rows of a run's lookups, by their paths there."""
    store = Store(root, root, dry=True)
    parts = chain(*manifest.get("lookups", {}).values())
    entries = filter(None, chain(*(_row_entries(store, part) for part in parts)))
    paths = {f"{entry.address}/{name}" for entry in entries for name in (RECORD, *entry.hashes)}
    return {path: (root / path).read_bytes() for path in paths}


def _row_entries(store: Store, part: ParsedPart) -> list[Entry[Any] | None]:
    """Return the entries that hold a part's rows, with None for one that is damaged or gone."""
    shards = in_threads(lambda key: store.find(SHARDS, key), part["shards"], steps=part["rows"])
    copies = {shard.facts["copy"]["key"] for shard in shards if shard and "copy" in shard.facts}
    return [*shards, *(store.find(COPIES, key) for key in copies)]
