"""Which rows count: those that meet `where`, lie in the window, and have a weight."""

from dataclasses import dataclass
from datetime import date, timedelta
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fuzzyrules.schemas import times
from fuzzyrules.tasks.shape.survey import Survey, local_texts
from fuzzyrules.tasks.shape.where import Where
from fuzzyrules.tasks.table.cleaning import Cleaning
from fuzzyrules.tasks.table.storage.stored_rows import StoredRows
from fuzzyrules.tasks.table.whole_columns import numbers_by_row


class Since(NamedTuple):
    column: str
    format: str
    first_day: str


@dataclass(frozen=True)
class Selection:
    """What one shard's rows must meet. A cell that cannot be read is left to its contract."""

    where: Where | None = None
    since: Since | None = None
    weight: str | None = None
    is_empty: bool = False
    """Whether the whole shard is known to be outside the window."""

    def __bool__(self) -> bool:
        return any(vars(self).values())

    def rows(self, rows: StoredRows, cleaning: Cleaning, mark: str) -> NDArray[np.bool_]:
        chosen = np.ones(rows.facts["rows"], bool)
        if self.where:
            chosen &= self.where.holds(rows, cleaning).to_numpy()
        if self.since:
            column, format, first_day = self.since
            text = local_texts(rows, cleaning, column)
            is_inside = times.read_times(text, format)["day"] >= date.fromisoformat(first_day)
            chosen &= is_inside.fill_null(text.is_not_null()).to_numpy()
        if self.weight:
            chosen &= numbers_by_row(rows, cleaning, self.weight, mark) != 0
        return chosen


def window_days(survey: Survey, format: str, days: int) -> tuple[date, date]:
    newest = survey.newest(format) or date.max
    return newest - timedelta(min(days - 1, (newest - date.min).days)), newest


def in_window(survey: Survey, format: str, first_day: date) -> list[Selection]:
    """Select each shard's rows. Only a shard that the window cuts is asked for its days."""
    selections, first = [], first_day.isoformat()
    for shard in survey.shards:
        read = shard["times"][format]
        are_days = read["days"] == shard["cells"]
        if are_days and (read["last"] or "") < first:
            selections.append(Selection(is_empty=True))
        elif are_days and not shard["missing"] and (read["first"] or "") >= first:
            selections.append(Selection())
        else:
            selections.append(Selection(since=Since(survey.column, format, first)))
    return selections
