"""Which rows of a run are new since an earlier one, and which files hold the same rows."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import groupby
from pathlib import Path
from urllib.parse import unquote

import numpy as np
import polars as pl
from numpy.typing import NDArray

from fuzzyrules.kernels.arrays import Mask
from fuzzyrules.schemas.manifest import InputRecord, content_of, snapshot_of
from fuzzyrules.store.memo import MemoKind
from fuzzyrules.tasks.stored import StoredRun
from fuzzyrules.tasks.table.reader import Hashes, read_stored
from fuzzyrules.tasks.table.row_matching import hash_sums
from fuzzyrules.tasks.table.shard import Shard

_DISTINCT_ENOUGH = 0.9
"""If at least this share of the rows is distinct, equal rows are taken for the same row."""
_FIRST_COLUMNS = (1, 4)  # these tell most files apart, so that few are read whole
_NEW_ROWS = MemoKind[list["Span"]](lambda spans: sum(len(span.rows) for span in spans))


@dataclass(frozen=True, eq=False)
class Span:
    """Consecutive rows of one file in a shard."""

    part: int
    """The file's position in the run's inputs."""
    shard: Shard
    rows: range
    chosen: Mask | None = None
    """A mask over `rows`, or None for all of them."""

    @property
    def positions(self) -> NDArray[np.int64]:
        positions = np.arange(self.rows.start, self.rows.stop)
        return positions if self.chosen is None else positions[self.chosen]

    @property
    def mask(self) -> Mask:
        return np.ones(len(self.rows), bool) if self.chosen is None else self.chosen

    def __len__(self) -> int:
        return len(self.rows) if self.chosen is None else int(self.chosen.sum())


def spans_of(run: StoredRun) -> Iterator[Span]:
    """Yield all stored rows of a run, in their order."""
    inputs = run.manifest["inputs"]
    for shard in run.table.stored_shards:
        size = read_stored(run.store, shard.key).rows
        part, start, left = shard.part, 0, inputs[shard.part]["rows"] - shard.first_row
        while start < size:
            if left:
                yield Span(part, shard, range(start, min(size, start + left)))
            part, start = part + 1, start + left
            left = inputs[part]["rows"] if start < size else 0


def rows_by_file(spans: Iterable[Span]) -> Counter[int]:
    rows = Counter[int]()
    for span in spans:
        rows[span.part] += len(span)
    return rows


def without(spans: Iterable[Span], others: Iterable[Span]) -> list[Span]:
    """Return the rows of `spans` that are not in `others`. Both come from the same run."""
    taken = {(span.part, span.shard, span.rows): span.mask for span in others}
    rest = (
        span
        if (mask := taken.get((span.part, span.shard, span.rows))) is None
        else replace(span, chosen=span.mask & ~mask)
        for span in spans
    )
    return [span for span in rest if len(span)]


def not_skipped(run: StoredRun, spans: Iterable[Span]) -> list[Span]:
    """Leave out the rows that `where`, the window or a weight of 0 skips."""
    kept = []
    for shard, its_spans in groupby(spans, lambda span: span.shard):
        if not (shard.check or shard.rows):
            continue
        is_kept = ~shard.is_skipped(run.store) if shard.check else None
        for span in its_spans:
            if is_kept is not None:
                span = replace(span, chosen=span.mask & is_kept[span.rows.start : span.rows.stop])
            kept.append(span)
    return [span for span in kept if len(span)]


def masks_by_shard(run: StoredRun, spans: Iterable[Span]) -> Iterator[tuple[Shard, Mask]]:
    """Yield each stored shard with rows from these spans, and a mask that marks those rows."""
    grouped: dict[Shard, list[Span]] = {}
    for span in spans:
        grouped.setdefault(span.shard, []).append(span)
    for shard, its_spans in grouped.items():
        mask = np.zeros(read_stored(run.store, shard.key).rows, bool)
        for span in its_spans:
            mask[span.rows.start : span.rows.stop] |= span.mask
        yield shard, mask


def masks_by_mined_shard(run: StoredRun, spans: Iterable[Span]) -> Iterator[tuple[Shard, Mask]]:
    """Like `masks_by_shard`, but for the rows as mined: filtered, grouped or weighted."""
    for shard, mask in masks_by_shard(run, spans):
        for mined in run.table.made_of(shard):
            is_whole = mined.rows == len(mask) and not mined.groups
            yield mined, mask if is_whole else mask[mined.origins(run.store)]


def new_rows(old: StoredRun | None, new: StoredRun) -> list[Span]:
    """Return the rows of `new` that `old` lacks. A file that grew or was rewritten has some."""
    key = old and old.run_id, new.run_id
    return new.store.memo.find_or_put(_NEW_ROWS, key, lambda: _new_rows(old, new))


def _new_rows(old: StoredRun | None, new: StoredRun) -> list[Span]:
    if old is None:
        return list(spans_of(new))
    before, now = old.manifest["inputs"], new.manifest["inputs"]
    removed, added = unmatched_files(before, now), unmatched_files(now, before)
    left = [span for span in spans_of(old) if span.part in removed]
    arrived = [span for span in spans_of(new) if span.part in added]
    unchanged = {_identity(old, span) for span in left} & {_identity(new, s) for s in arrived}
    left = [span for span in left if _identity(old, span) not in unchanged]
    arrived = [span for span in arrived if _identity(new, span) not in unchanged]
    columns = sorted(set(old.table.columns).intersection(new.table.columns) - _lookup_columns(new))
    if not (left and arrived and columns):
        return arrived
    earlier, later = (
        _numbered_copies(np.concatenate(list(_row_hashes(run, spans, columns))))
        for run, spans in ((old, left), (new, arrived))
    )
    is_new = ~later.is_in(earlier.implode()).to_numpy()
    # Among rows that repeat, a new one may equal an old one by chance.
    is_distinct = (earlier.struct["copy"] == 0).sum() >= _DISTINCT_ENOUGH * len(earlier)
    are_rewritten = {before[part]["name"] for part in removed} <= {part["name"] for part in now}
    # A table rewrites rows under new names: all of them to compact, and all but some to delete.
    is_table = snapshot_of(now) is not None
    are_all_kept = (are_rewritten or is_table) and (~is_new).sum() == len(earlier)
    if not (is_distinct or are_all_kept or (is_table and not is_new.any())):
        return arrived
    masks = np.split(is_new, np.cumsum([len(span) for span in arrived])[:-1])
    pairs = zip(arrived, masks, strict=True)
    return [replace(span, chosen=mask) for span, mask in pairs if mask.any()]


def _lookup_columns(run: StoredRun) -> set[str]:
    """Return the columns of lookups, and their date parts. They may change in a row that stays."""
    lookups, columns = run.manifest["detected"].get("lookups", {}).values(), run.table.columns
    joined = {run.settings.renamed(name, columns) for names in lookups for name in names.values()}
    return {name for name in columns if joined & {name, name.rpartition(".")[0]}}


def unmatched_files(parts: list[InputRecord], others: list[InputRecord]) -> set[int]:
    """Return the parts whose content the others lack. Equal files are matched by name first."""
    available, named = Counter(map(content_of, others)), {part["name"] for part in others}
    unmatched = set()
    for number in sorted(range(len(parts)), key=lambda number: parts[number]["name"] not in named):
        available[content := content_of(parts[number])] -= 1
        if available[content] < 0:
            unmatched.add(number)
    return unmatched


def _identity(run: StoredRun, span: Span) -> tuple[str, range]:
    return read_stored(run.store, span.shard.key).content, span.rows


def _numbered_copies(hashes: Hashes) -> pl.Series:
    """Number the copies of each row, so that two tables can be compared as multisets."""
    copy = pl.int_range(pl.len()).over("hash")
    return pl.DataFrame({"hash": hashes}).with_columns(copy=copy).to_struct()


def equal_files(run: StoredRun, among: set[int]) -> list[list[int]]:
    """Return the groups of files that hold the same rows in any order. Each has one of `among`."""
    inputs, spans = run.manifest["inputs"], list(spans_of(run))
    columns = columns_in_files(run)
    signatures = {number: (part["rows"], 0) for number, part in enumerate(inputs) if part["rows"]}
    for most in sorted({min(most, len(columns)) for most in (*_FIRST_COLUMNS, len(columns))}):
        suspects = {part for group in _groups_of_equals(signatures, among) for part in group}
        spans = [span for span in spans if span.part in suspects]
        sums = Counter[int]()
        for key, group in groupby(spans, lambda span: span.shard.key):
            its_spans = list(group)
            ranges = [span.rows for span in its_spans]
            totals = hash_sums(read_stored(run.store, key), columns[:most], ranges)
            for span, total in zip(its_spans, totals, strict=True):
                sums[span.part] = (sums[span.part] + total) % 2**64
        signatures = {part: (inputs[part]["rows"], total) for part, total in sums.items()}
    return _groups_of_equals(signatures, among)


def columns_in_files(run: StoredRun) -> list[str]:
    """Return the columns that tell rows apart, those of the most values first.

    Partition columns are left out, as a repeated file may land in the next day's folder.
    """
    folders = {
        folder for part in run.manifest["inputs"] for folder in Path(part["name"]).parent.parts
    }
    named = [folder.partition("=")[0] for folder in folders if "=" in folder]
    named = [run.settings.renamed(unquote(name), run.table.columns) for name in named]
    others = (name for name in run.table.columns if not {name, name.rpartition(".")[0]} & {*named})
    sizes = {column["dimension"]: column["cardinality"] for column in run.manifest["dimensions"]}
    return sorted(list(others) or run.table.columns, key=lambda name: -sizes.get(name, 0))


def _groups_of_equals(signatures: dict[int, tuple[int, int]], among: set[int]) -> list[list[int]]:
    """Group the files by their number of rows and their sum of hashes."""
    groups: dict[tuple[int, int], list[int]] = {}
    for part, signature in signatures.items():
        groups.setdefault(signature, []).append(part)
    return [group for group in groups.values() if len(group) > 1 and not among.isdisjoint(group)]


def _row_hashes(run: StoredRun, spans: list[Span], columns: Sequence[str]) -> Iterator[Hashes]:
    """Hash each row's text, which is the same in every format."""

    @lru_cache(maxsize=1)
    def of_shard(key: str) -> Hashes:
        return read_stored(run.store, key).row_hashes(columns)

    return (of_shard(span.shard.key)[span.rows.start : span.rows.stop] for span in spans)
