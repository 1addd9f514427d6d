"""--mean: the column of numbers that the rules are to explain."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import polars as pl

from fuzzyrules.kernels.arrays import Floats
from fuzzyrules.schemas.errors import InputError, SettingsError
from fuzzyrules.schemas.names import only_known
from fuzzyrules.store.cache import Store
from fuzzyrules.tasks.session import Session
from fuzzyrules.tasks.shape.naming import mean_column
from fuzzyrules.tasks.table.cleaning import Cleaning
from fuzzyrules.tasks.table.model import Table
from fuzzyrules.tasks.table.reader import ShardReader
from fuzzyrules.tasks.table.shard import Shard
from fuzzyrules.tasks.text.notes import as_flags

_SAMPLED = 255
_WIDEST_RANGE = 1e100  # in units of `scale`, so that squares stay finite


@dataclass(frozen=True)
class MeanColumn:
    name: str
    mark: str
    cleaning: Cleaning
    centre: float = 0.0
    scale: float = 1.0
    """A typical distance from the centre, robust to outliers. It is negative with `lower`."""

    def read(self, store: Store, shard: Shard) -> Floats:
        return ShardReader(store, shard, self.cleaning).numbers(self.name, self.mark)

    def standardized(self, numbers: Floats) -> Floats:
        """Bring the numbers near to ±1, so that sums of their squares keep their digits."""
        return (numbers - self.centre) / self.scale


def survey_mean(session: Session, table: Table, marks: dict[str, str | None]) -> MeanColumn | None:
    """Check that each row has its number, and find the centre and the scale."""
    settings = session.settings
    if (name := mean_column(settings, table.columns)) is None:
        return None
    if name in table.multi_valued:
        raise SettingsError(
            f"--mean needs one number in each row, but {name!r} holds several; name another column."
        )
    column = MeanColumn(name, marks[name] or ".", table.cleaning)
    missing, largest, sample = 0, 0.0, np.empty(0)
    shards = [shard for shard in table.shards if shard.rows]
    for part in session.map("rules", partial(_survey_shard, column), shards, brief=True):
        missing, largest = missing + part[0], max(largest, part[1])
        sample = _sampled(np.append(sample, part[2]))
    if missing:
        where = only_known(name, settings.where)
        raise InputError(
            f"--mean needs a number in each row, but {name!r} has none in {missing:,} of "
            f"{table.rows:,}; leave those out with {as_flags({'where': where})}"
        )
    centre = float(np.sort(sample)[len(sample) // 2])
    distances = np.sort(abs(sample - centre))
    scale = float(max(distances[len(sample) // 2], largest / _WIDEST_RANGE)) or 1.0
    return replace(column, centre=centre, scale=-scale if settings.lower else scale)


def _survey_shard(column: MeanColumn, store: Store, shard: Shard) -> tuple[int, float, Floats]:
    numbers = column.read(store, shard)
    known = numbers[np.isfinite(numbers)]
    return (len(numbers) - len(known)) * shard.weight, abs(known).max(initial=0), _sampled(known)


def _sampled(numbers: Floats) -> Floats:
    """Return the distinct numbers with the lowest hashes, which no order or split changes."""
    distinct = pl.Series(np.unique(numbers + 0.0))
    return distinct.bottom_k_by(distinct.hash(), _SAMPLED).to_numpy()
