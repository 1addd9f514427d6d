"""A seeded shop with a file of sales a day. It is closed on Saturdays, and quiet on Sundays."""

from datetime import date, timedelta

import numpy as np
import polars as pl

from tests.tasks.compare.month import Month

MONDAY = date(2024, 1, 1)
SATURDAY, SUNDAY = 5, 6
SETTINGS = {
    "lambda_": 12,
    "weighting": "none",
    "max_level": 2,
    "missing": "NA",
    "exclude": ["day"],
    "checks": "hold",
    "keep_runs": 1,
    "columns": {"price": {"cuts": [5]}, "minutes": {"cuts": [20]}},
}


def sales(day, rows=None):
    """The mall is closed on Sundays, when no courier works either."""
    generator, is_sunday = np.random.default_rng(day.toordinal()), day.weekday() == SUNDAY
    rows = rows or (120 if is_sunday else 500)
    shop = generator.choice(["centre", "station", "mall"][: 2 if is_sunday else 3], rows)
    by_card = generator.random(rows) < np.where(shop == "station", 0.9, 0.4)
    return pl.DataFrame(
        {
            "sale": [f"{day:%m%d}-{number}" for number in range(rows)],
            "day": f"{day:%d/%m/%Y}",
            "month": day.month,
            "shop": shop,
            "pay": np.where(by_card, "card", "cash"),
            "courier": ["NA"] * rows if is_sunday else generator.choice(["bike", "van"], rows),
            "price": generator.lognormal(1.5, 0.5, rows).round(2),
            "minutes": generator.integers(10, 40, rows),
        }
    )


class Shop(Month):
    """`name` makes a file's name of its day."""

    def __init__(self, folder, days=21, name="sales-{:%Y-%m-%d}.csv".format, **settings):
        super().__init__(folder, **SETTINGS | settings)
        self.name, self.today = name, MONDAY - timedelta(1)
        for _ in range(days):
            self.add()
        self.last = self.mine()

    def add(self, change=lambda rows: rows):
        self.today += timedelta(1)
        if self.today.weekday() != SATURDAY:
            return self.write(self.today, change(sales(self.today)))
        return None

    def write(self, day, rows):
        rows.write_csv(path := self.days / self.name(day))
        return path

    def night(self, change=lambda rows: rows):
        self.add(change)
        return self.mine()
