"""Tables with a column whose reading must be decided from all of its cells.

In each, the cells that settle the reading are few, so a sort or a split moves them out of the
first rows.
"""

import random
from collections.abc import Callable
from dataclasses import dataclass, field
from datetime import date, timedelta

import polars as pl

SMALL = 160
LARGE = 4600
"""More rows than any first look at a table takes, and more values than a shard lists."""

CUTS = {"columns": {"x": {"cuts": [10]}}}
QUARANTINE = {"on_invalid": "quarantine", "max_invalid": 1}
FUZZY, ONE_HOT = {"fuzzy": 3}, {"one_hot": True}
PARTS = {"columns": {"x": {"parts": ["month", "weekend"]}}}


@dataclass(frozen=True)
class TrickyTable:
    cell: Callable[[int, random.Random], object]
    """Gives the tricky column's cell in the row of this number."""
    settings: dict = field(default_factory=dict)
    column: str = "x"
    rows: int = SMALL
    is_refused: bool = False

    def frame(self):
        draw = random.Random(7)
        cells = [self.cell(row, draw) for row in range(self.rows)]
        shops = draw.choices(["north", "south", "west"], [3, 2, 1], k=self.rows)
        cakes = [int(draw.random() < (0.8 if shop == "north" else 0.3)) for shop in shops]
        return pl.DataFrame({self.column: cells, "shop": shops, "cake": cakes})


def mostly(usual, **rare):
    """Make cells with `usual(draw)`, except for a few rows that get each of the `rare` cells."""
    exceptions = [cell for cell in rare.values() for _ in range(3)]
    return lambda row, draw: exceptions[row] if row < len(exceptions) else usual(draw)


def one_of(*cells):
    return lambda _, draw: draw.choice(cells)


def number(pattern="{}", low=1, high=40):
    return lambda draw: pattern.format(draw.randint(low, high))


def day(pattern, last=12):
    return lambda draw: date(2024, draw.randint(1, 4), draw.randint(1, last)).strftime(pattern)


UNITS = {
    "dollars and bare zeros": TrickyTable(one_of("0", "$5", "$20"), CUTS),
    "kilos after many zeros": TrickyTable(one_of("0", "0", "0", "3 kg", "12 kg"), CUTS, rows=LARGE),
    "dollars and a few euros": TrickyTable(
        mostly(number("${}"), euros="€7", bare="8"), CUTS | QUARANTINE
    ),
    "as many dollars as euros": TrickyTable(
        lambda row, draw: "$€"[row % 2] + number()(draw), CUTS | QUARANTINE
    ),
    "bare numbers and a few dollars": TrickyTable(
        mostly(number(), dollars="$7"), CUTS, is_refused=True
    ),
    "negative amounts": TrickyTable(
        one_of("($5)", "-$12", "$1,050.00", "$7", "0"), {"columns": {"x": {"fuzzy": 2}}}
    ),
}
IDS = {
    "named like an id": TrickyTable(lambda _, draw: draw.randint(1, 40), FUZZY, "customer_id"),
    "unique numbers": TrickyTable(lambda row, _: 1000 + 7 * row, FUZZY),
    "many unique numbers": TrickyTable(lambda row, _: 1000 + 7 * row, FUZZY, rows=LARGE),
    "row numbers": TrickyTable(lambda row, _: row + 1, FUZZY, "n", rows=60),
    "row numbers beside one-hot columns": TrickyTable(lambda row, _: row, ONE_HOT, "idx"),
}
PADDED = {
    "a few padded numbers": TrickyTable(mostly(number(low=100, high=140), padded="007"), FUZZY),
    "a few padded among very many": TrickyTable(
        lambda row, _: f"{row:04}" if row < 3 else str(1000 + row % 4400), FUZZY, rows=LARGE
    ),
    "padded and unpadded twins": TrickyTable(one_of("007", "7", "12", "012")),
    "padded numbers in a condition": TrickyTable(
        mostly(number(high=6), padded="004"), {"where": "x > 3"}
    ),
}
ONE_HOT_COLUMNS = {
    "a product named phone": TrickyTable(one_of(0, 1), ONE_HOT, "phone"),
    "a product named phone in many rows": TrickyTable(one_of(0, 1), ONE_HOT, "phone", LARGE),
    "phone numbers": TrickyTable(lambda row, _: row and 5550000 + row, ONE_HOT, "phone"),
    "a stray among truth values": TrickyTable(
        mostly(lambda draw: draw.choice(["yes", "no", None]), stray="maybe"), ONE_HOT
    ),
}
DECIMALS = {
    "commas that a few cells settle": TrickyTable(mostly(number("{},250"), clear="9,5"), CUTS),
    "points that a few cells settle": TrickyTable(mostly(number("{},250"), clear="9.5"), FUZZY),
    "whole numbers and a few commas": TrickyTable(mostly(number(), clear="9,5"), FUZZY),
    "a few commas among very many": TrickyTable(
        lambda row, _: f"99{row},5" if row < 3 else f"{1 + row % 9},{row // 9:03}",
        FUZZY,
        rows=LARGE,
    ),
    "commas that nothing settles": TrickyTable(mostly(number("{},250")), CUTS, is_refused=True),
    "floats": TrickyTable(lambda _, draw: draw.randint(-40, 400) / 4, FUZZY),
}
DATES = {
    "day first, by a few cells": TrickyTable(mostly(day("%d/%m/%Y"), clear="25/03/2024"), PARTS),
    "month first, by a few cells": TrickyTable(
        mostly(day("%m/%d/%Y"), clear="03/25/2024"), {"window": {"column": "x", "days": 45}}
    ),
    "either order": TrickyTable(mostly(day("%d/%m/%Y")), PARTS, is_refused=True),
    "both orders": TrickyTable(
        mostly(day("%d/%m/%Y"), day_first="25/03/2024", month_first="03/25/2024"),
        PARTS,
        is_refused=True,
    ),
    "typed dates": TrickyTable(
        lambda _, draw: date(2024, 1, 1) + timedelta(draw.randrange(90)),
        PARTS | {"window": {"column": "x", "days": 60}},
    ),
}
MARKERS = {
    "declared markers": TrickyTable(
        mostly(number(), marker="NA", code="-999", empty=None), FUZZY | {"missing": ["NA", "-999"]}
    ),
    "an undeclared marker": TrickyTable(mostly(number(), marker="?"), FUZZY),
    "markers before the first unit": TrickyTable(
        one_of("?", "?", None, "5%", "20%"), CUTS | {"missing": "?", "missing_as_item": True}
    ),
}
TABLES = UNITS | IDS | PADDED | ONE_HOT_COLUMNS | DECIMALS | DATES | MARKERS
