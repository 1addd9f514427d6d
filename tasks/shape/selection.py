"""Which rows count: those that meet `where`, lie in the window, and have a weight."""

from dataclasses import dataclass
from datetime import date, timedelta
from typing import NamedTuple

import numpy as np

from fuzzyrules.kernels.arrays import Mask
from fuzzyrules.tasks.shape.where.condition import Where
from fuzzyrules.tasks.table.facts import ColumnFacts
from fuzzyrules.tasks.table.reader import ShardReader


class Since(NamedTuple):
    column: str
    format: str
    first_day: str


@dataclass(frozen=True)
class Selection:
    """The filters on one shard's rows. An unreadable cell passes, for its contract to reject."""

    where: Where | None = None
    since: Since | None = None
    weight: str | None = None
    is_empty: bool = False
    """Whether the whole shard is known to be outside the window."""

    def __bool__(self) -> bool:
        return any(vars(self).values())

    def rows(self, reader: ShardReader, mark: str) -> Mask:
        """Mark the rows that count. `mark` is the decimal mark of the weights."""
        chosen = np.ones(reader.rows, bool)
        if self.where:
            chosen &= self.where.holds(reader.with_cleaning(reader.cleaning.of_source())).to_numpy()
        if self.since:
            column, format, first_day = self.since
            is_inside = reader.local_times(column, format)["day"] >= date.fromisoformat(first_day)
            if is_inside.has_nulls():
                is_inside = is_inside.fill_null(reader.cells(column).is_not_null())
            chosen &= is_inside.to_numpy()
        if self.weight:
            chosen &= reader.numbers(self.weight, mark) != 0
        return chosen


def window_days(column: ColumnFacts, format: str, days: int) -> tuple[date, date]:
    """Return the first and the last day of a window that ends on the column's newest day."""
    newest = date.fromisoformat(column.times(format)["last_day"] or "")
    return newest - timedelta(min(days - 1, (newest - date.min).days)), newest


def in_window(column: ColumnFacts, format: str, first_day: date) -> list[Selection]:
    """Select each shard's rows. Only a shard that the window cuts has its days read again."""
    selections, first = [], first_day.isoformat()
    for tally in (shard[format] for shard in column.shard_times):
        are_days = tally["days"] == tally["cells"]
        if are_days and (tally["last_day"] or "") < first:
            selections.append(Selection(is_empty=True))
        elif are_days and not tally["missing"] and (tally["first_day"] or "") >= first:
            selections.append(Selection())
        else:
            selections.append(Selection(since=Since(column.name, format, first)))
    return selections
