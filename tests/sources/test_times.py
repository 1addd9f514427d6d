"""Text read as dates and times. Python's own `datetime` writes the cells and gives the answers."""

from datetime import date, datetime, time

import polars as pl
import pytest

from fuzzyrules.schemas.times import MONTH_FIRST, read_times
from tests.sources.reading import item_counts

# In UTC, the first two fall on another day.
MOMENTS = [
    datetime.fromisoformat(text)
    for text in ("2024-03-05 22:30:07-05:00", "1999-09-25 01:02:00+09:30", "2024-12-31 12:00Z")
]


def parsed(cells, format):
    return read_times(pl.Series(cells), format).rows()


@pytest.mark.parametrize(
    "format",
    [
        "%a %b %d %H:%M:%S %z %Y", "[%d/%b/%Y:%H:%M:%S %z]", "%z %F %T", "%F %T%z",
        "%-d/%-m/%Y %-H:%-M:%-S", "%-m/%-d/%y %-I:%M:%S %p", "%F %_H:%M:%S", "%F %0H:%M:%S",
        "%Y%m%dT%H%M%S", "%G-W%V-%u %T",
    ],
)  # fmt: skip
def test_a_pattern_gives_the_day_and_time_as_written(format):
    cells = [moment.strftime(format) for moment in MOMENTS]
    assert parsed(cells, format) == [(moment.date(), moment.time(), True) for moment in MOMENTS]


@pytest.mark.parametrize("format", ["%+", "%FT%T%:z", "%FT%T%#z", MONTH_FIRST])
def test_iso_timestamps_stay_in_their_timezone(format):
    cells = [moment.isoformat().replace("+00:00", "Z") for moment in MOMENTS]
    assert parsed(cells, format) == [(moment.date(), moment.time(), True) for moment in MOMENTS]


@pytest.mark.parametrize(
    ("cell", "format", "day", "clock"),
    [
        ("20240305T223000", MONTH_FIRST, date(2024, 3, 5), time(22, 30)),
        ("20240305T223007.5-0500", MONTH_FIRST, date(2024, 3, 5), time(22, 30, 7)),
        ("20240305T2230Z", MONTH_FIRST, date(2024, 3, 5), time(22, 30)),
        ("Sept 5, 2024", MONTH_FIRST, date(2024, 9, 5), None),
        ("5-SEPT-24", MONTH_FIRST, date(2024, 9, 5), None),
        ("September 5, 2024", MONTH_FIRST, date(2024, 9, 5), None),
        ("Sept. 5, 2024", "%b. %-d, %Y", date(2024, 9, 5), None),
        ("2024-03-05 22:30", "%F %R%z", date(2024, 3, 5), time(22, 30)),
        ("2024-03-05 9", "%F %-H", date(2024, 3, 5), time(9)),
        ("9 PM", "%-I %p", None, time(21)),
        ("T2230", MONTH_FIRST, None, None),
        ("2024-02-30 22:30", "%F %R", None, None),
        ("2024-03-05 25:30", "%F %-H:%M", None, None),
    ],
)
def test_spellings(cell, format, day, clock):
    assert parsed([cell], format) == [(day, clock, (day, clock) != (None, None))]


def test_parts_are_mined_in_the_cells_timezone():
    table = pl.DataFrame({"t": ["Tue Mar 5 9:30 PM -0500 2024"]})
    column = {"parts": ["hour", "weekday"], "format": "%a %b %-d %-I:%M %p %z %Y"}
    counts = item_counts(table, columns={"t": column}, exclude="t")
    assert counts == {("t.hour", "21"): 1, ("t.weekday", "Tuesday"): 1}
