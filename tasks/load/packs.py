"""Packs: shards that hold several small files, as every shard has a fixed cost in every stage.

A pack's files are neighbours in the source, so the rows keep their order. A file is still parsed
only once: when a pack gains or loses files, the others come from its stored rows.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import chain, groupby
from typing import Any

import pyarrow as pa

from fuzzyrules.schemas.facts import PackFacts
from fuzzyrules.schemas.manifest import ParsedPart
from fuzzyrules.sources.column_text import is_plain_text
from fuzzyrules.sources.finding import AnyFile
from fuzzyrules.sources.objects.object_files import ObjectPart, downloaded_ahead
from fuzzyrules.sources.parts import Reading
from fuzzyrules.store import fingerprints
from fuzzyrules.store.cache import Store
from fuzzyrules.store.entries import Entry, Stage
from fuzzyrules.tasks.load.parsing import ParseJob, parse
from fuzzyrules.tasks.table.storage import shards
from fuzzyrules.tasks.table.storage.stored_rows import StoredRows

PACKS = Stage[PackFacts]("pack")
PACK_FROM_SHARDS = 16
"""A run of at least this many small files or shards is packed."""
MOST_PACKED_ROWS = 1 << 17
SMALL_FILE_BYTES = 1 << 20
_FILES_PER_JOB = 1024
_MOST_MISSES = 100
"""The search for packs ends after this many in a row that hold no further file of the source."""


@dataclass(frozen=True)
class PlannedPart:
    """A part of the source, and its record if the store has its rows."""

    job: ParseJob
    cached: ParsedPart | None
    needs_repacking: bool = False
    """Whether another file of its pack has changed, moved or gone."""

    @property
    def is_small(self) -> bool:
        part = self.job.part
        if not isinstance(part, AnyFile):
            return False
        if self.cached is None:
            return part.size <= SMALL_FILE_BYTES
        return len(self.cached["shards"]) <= 1


@dataclass(frozen=True)
class PackJob:
    files: list[PlannedPart]


def find_packs(store: Store, keys: Sequence[str | None]) -> list[Entry[PackFacts]]:
    """Return the packs that hold any of these files, the newest first. Their rows are unchecked."""
    packs, wanted, unseen, misses = [], set(keys), set(keys), 0
    for key in store.keys(PACKS):
        entry = store.peek(PACKS, key)
        files = entry.facts["files"] if entry else []
        if entry and not wanted.isdisjoint(files):
            packs.append(entry)
        misses = misses + 1 if unseen.isdisjoint(files) else 0
        unseen.difference_update(files)
        if misses == _MOST_MISSES:
            break
    return packs


def plan_packs(groups: list[list[PlannedPart]]) -> Iterator[PackJob | list[PlannedPart]]:
    """Yield each run of small groups as a job, and the rest as is. A group is a file or a pack."""

    def is_small(group: list[PlannedPart]) -> bool:
        first, rows = group[0], sum(file.cached["rows"] for file in group if file.cached)
        most = _most_rows(first.job, first.cached["columns"]) if first.cached else 0
        return first.needs_repacking or (first.is_small and 2 * rows <= most)

    for are_small, neighbours in groupby(groups, is_small):
        run = list(neighbours)
        if are_small and (len(run) >= PACK_FROM_SHARDS or any(g[0].needs_repacking for g in run)):
            for start in range(0, len(run), _FILES_PER_JOB):
                yield PackJob(list(chain(*run[start : start + _FILES_PER_JOB])))
        else:
            yield from run


def _most_rows(job: ParseJob, columns: list[str]) -> int:
    return min(MOST_PACKED_ROWS, shards.most_rows(columns, job.settings.shard_rows))


@dataclass(frozen=True)
class _Piece:
    """A small file's rows in memory."""

    job: ParseJob
    facts: ParsedPart
    reading: Reading
    batches: list[pa.Table]

    @property
    def layout(self) -> list[Any]:
        """The columns and types. A pack's files must share them, or packing would change items."""
        reading = self.reading
        kinds = {
            (field.name, self._kind(field), *sorted((field.metadata or {}).items()))
            for batch in self.batches
            for field in batch.schema
        }
        return [reading.columns, sorted(reading.list_columns), reading.typed, reading.dtypes, kinds]

    def _kind(self, field: pa.Field) -> object:
        if is_plain_text(field.type):
            return "text"
        if not self.reading.typed and field.type in (pa.null(), pa.int64(), pa.float64()):
            return "text" if field.type == pa.null() else "number"
        return field.type


def pack(store: Store, job: PackJob) -> list[ParsedPart]:
    """Store the files in as few shards as their layouts and sizes allow."""
    stored = lru_cache(maxsize=1)(lambda key: StoredRows.of(store, key).as_read())
    done, waiting = list[ParsedPart](), list[_Piece]()
    layout, rows, size = None, 0, 0
    for file in _with_downloads(job.files):
        if file.cached is None:
            piece = _parsed(file.job)
        elif file.cached["shards"]:
            reading, table = stored(file.cached["shards"][0])
            batch = table.slice(file.cached.get("offset", 0), file.cached["rows"])
            piece = _Piece(file.job, file.cached, reading, [batch])
        else:
            piece = _Piece(file.job, file.cached, Reading(file.cached["columns"]), [])
        if piece is None:
            done += [*_store_pack(store, waiting), parse(store, file.job)]
            waiting, layout, rows, size = [], None, 0, 0
            continue
        if piece.batches:
            next_layout, most = piece.layout, _most_rows(file.job, piece.reading.columns)
            is_full = rows + piece.facts["rows"] > most or size > shards.MAX_HELD_BYTES
            if layout and (is_full or next_layout != layout):
                done += _store_pack(store, waiting)
                waiting, rows, size = [], 0, 0
            layout, rows = next_layout, rows + piece.facts["rows"]
            size += 0 if file.cached else sum(b.get_total_buffer_size() for b in piece.batches)
        waiting.append(piece)
    return done + _store_pack(store, waiting)


def _with_downloads(files: list[PlannedPart]) -> Iterator[PlannedPart]:
    parts = [file.job.part for file in files if file.cached is None]
    is_remote = any(isinstance(part, ObjectPart) for part in parts)
    ready = downloaded_ahead(parts) if is_remote else iter(parts)
    for file in files:
        yield file if file.cached else PlannedPart(replace(file.job, part=next(ready)), None)


def _parsed(job: ParseJob) -> _Piece | None:
    """Parse a file, or return None if it turns out too long for a pack."""
    reading, batches, rows = job.open(), [], 0
    for batch in filter(len, reading.batches):
        batches.append(batch)
        if 2 * (rows := rows + len(batch)) > _most_rows(job, reading.columns):
            return None
    job.require_unchanged()
    return _Piece(job, job.facts(reading, rows, []), reading, batches)


def _store_pack(store: Store, pieces: list[_Piece]) -> list[ParsedPart]:
    if not pieces:
        return []
    shard, filled = [], [piece for piece in pieces if piece.batches]
    if filled:
        name = filled[0].job.part.name + (" or a file after it" if len(filled) > 1 else "")
        batches = [batch for piece in filled for batch in piece.batches]
        shard = [shards.store_batches(store, filled[0].reading, name, batches).key]
    files, parts, offset = [str(piece.job.key) for piece in pieces], [], 0
    for piece in pieces:
        part = piece.facts.copy()
        part.pop("pack", None)
        part["shards"], part["offset"] = shard if piece.batches else [], offset
        parts.append(part)
        offset += part["rows"]
    key = parts[0]["pack"] = fingerprints.of_content([PACKS, files])
    facts: PackFacts = {"files": files, "parts": parts}
    return store.put(PACKS, key, lambda _: facts, replace=True).facts["parts"]
