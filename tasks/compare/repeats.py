"""How many of a run's new rows repeat other rows, in their own file or in an earlier one."""

from collections import Counter
from dataclasses import dataclass, replace
from functools import cache, cached_property

import numpy as np
import polars as pl

from fuzzyrules.kernels.arrays import Integers, Mask
from fuzzyrules.tasks.compare.arrivals import (
    Span,
    columns_in_files,
    masks_by_shard,
    not_skipped,
    rows_by_file,
    spans_of,
    without,
)
from fuzzyrules.tasks.stored import StoredRun
from fuzzyrules.tasks.table.reader import Hashes, ShardReader, mixed, read_stored
from fuzzyrules.tasks.table.row_matching import has_rows, may_have_rows

_COMMON = 0.2
"""If more than this share of the earlier rows repeat, equal rows are normal in the source."""
_SAMPLE_OF_A_FILE = 100
_LEAST_TO_COMPARE = 1000
_FIRST_LOOK = 20_000  # rows: quick to hash, and mostly enough to see that repeats are common
_ROWS_TO_SEARCH = 1_000_000


@dataclass(frozen=True)
class Repeats:
    by_file: Counter[int]
    """About how many new rows of each file equal a row before them."""
    usual_share: float
    """The same share among the last rows of the baseline."""


def find_repeats(
    baseline: StoredRun, run: StoredRun, arrived: list[Span], least_share: float
) -> Repeats | None:
    """Return the files in which more rows repeat than usual, by at least this share.

    Return None where equal rows are common anyway.
    """
    new = _Rows(run, not_skipped(run, arrived))
    count = max([_LEAST_TO_COMPARE, *new.sizes.values()])
    last = _last_rows(baseline, count)
    if count > _FIRST_LOOK and _last_rows(baseline, _FIRST_LOOK).inner_share > _COMMON:
        return None
    if new.inner_share > _COMMON and last.inner_share > _COMMON:
        return None
    repeats = new.repeats()
    if all(count < least_share * new.sizes[part] for part, count in repeats.items()):
        return Repeats(Counter(), 0)
    usual = last.repeats().total() / max(1, last.sizes.total())
    least = {part: (least_share + usual) * rows for part, rows in new.sizes.items()}
    many = {part: count for part, count in repeats.items() if count >= least[part]}
    return None if usual > _COMMON else Repeats(Counter(many), usual)


def _last_rows(run: StoredRun, count: int) -> "_Rows":
    last: list[Span] = []
    for span in reversed(list(spans_of(run))):
        if count <= 0:
            break
        for kept in not_skipped(run, [span]):
            is_late = np.arange(kept.rows.start, kept.rows.stop) >= kept.positions[-count:][0]
            last.insert(0, replace(kept, chosen=kept.mask & is_late))
            count -= len(last[0])
    return _Rows(run, last)


class _Rows:
    """Some stored rows. Their columns are hashed only as far as it takes to tell them apart."""

    def __init__(self, run: StoredRun, spans: list[Span]) -> None:
        self._run, self._spans, self.sizes = run, spans, rows_by_file(spans)
        self._columns = columns_in_files(run)
        self._parts = np.repeat([span.part for span in spans], [len(span) for span in spans])

    @cached_property
    def _readers(self) -> list[ShardReader]:
        masks = masks_by_shard(self._run, self._spans)
        return [read_stored(self._run.store, shard.key).narrowed(mask) for shard, mask in masks]

    def _hashes(self, column: str) -> Hashes:
        hashes = [reader.hashes(column) for reader in self._readers]
        return np.concatenate([np.empty(0, np.uint64), *hashes])

    @cached_property
    def _is_first(self) -> Mask:
        hashes = np.zeros(len(self._parts), np.uint64)
        for number, column in enumerate(self._columns, 1):
            hashes = mixed(hashes, self._hashes(column))
            if number.bit_count() == 1 and pl.Series(hashes).n_unique() >= 0.99 * len(hashes):
                break
        return pl.Series(hashes).is_first_distinct().to_numpy()

    @property
    def inner_share(self) -> float:
        """The share of rows that equal an earlier one of these."""
        return 1 - float(self._is_first.mean()) if self._spans else 0

    def repeats(self) -> Counter[int]:
        """Estimate for each file how many rows equal an earlier one of these, or any other row."""
        firsts = {
            part: np.flatnonzero(self._is_first & (self._parts == part)) for part in self.sizes
        }
        steps = {part: 1 + len(rows) // _SAMPLE_OF_A_FILE for part, rows in firsts.items()}
        sample = np.array(
            [row for part, rows in firsts.items() for row in rows[:: steps[part]]], int
        )
        is_known, repeats = self._are_among_others(sample), Counter[int]()
        for part, rows in firsts.items():
            known_share = is_known[self._parts[sample] == part].mean() if len(rows) else 0
            repeats[part] = self.sizes[part] - round(len(rows) * (1 - known_share))
        return repeats

    def _are_among_others(self, sample: Integers) -> Mask:
        """Look for some rows, the newest shards first, until enough rows have been searched."""
        others = without(spans_of(self._run), self._spans)
        cells = cache(lambda column: self._hashes(column)[sample])
        is_known, left = np.zeros(len(sample), bool), max(_ROWS_TO_SEARCH, 3 * len(self._parts))
        for shard, mask in masks_by_shard(self._run, reversed(others)):
            if left <= 0 or is_known.all():
                break
            reader = read_stored(self._run.store, shard.key)
            if (wanted := may_have_rows(reader, self._columns, cells, ~is_known)).any():
                is_known |= has_rows(reader.narrowed(mask), self._columns, cells, wanted)
                left -= reader.rows
        return is_known
