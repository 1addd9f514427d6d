"""Normalising a lookup's keys, so that equal keys of any type and format have the same text."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import time

import polars as pl

from fuzzyrules.tasks.table import local_time
from fuzzyrules.tasks.table.numbers import plain_number


@dataclass(frozen=True)
class KeyColumn:
    name: str
    by_value: bool = True
    """Whether 7, 7.0 and 007 are one key. If not, keys are compared exactly as they are written."""
    fold_case: bool = False
    time_format: str | None = None

    def normalised(self, texts: pl.Series) -> pl.Series:
        """
        >>> KeyColumn("id").normalised(pl.Series(["007", "7.0", "1e+05", "TRUE", "A07"])).to_list()
        ['7', '7', '100000', 'true', 'A07']
        """
        if not self.by_value:
            return texts
        text: pl.Expr = pl.lit(texts)
        if self.time_format:
            times = local_time.of_text(texts, self.time_format, "UTC")
            moment = pl.col("day").dt.combine(pl.col("clock").fill_null(time()))
            # A time without an offset could be in any zone, so it matches none that has one.
            zone = text.str.contains(local_time.OFFSET).replace_strict({True: "Z", False: ""})
            spelled = pl.when("is_read").then(moment.dt.to_string("%F %T%.f") + zone)
            return times.select(spelled.fill_null(text)).to_series()
        if not texts.str.contains(r"^(?:[1-9][0-9]*|0)$").all():  # most keys are plain numbers
            folded = text.str.to_lowercase()
            is_folded = folded.is_in(["true", "false"]) | self.fold_case
            text = pl.coalesce(_shortest_number(text), pl.when(is_folded).then(folded), text)
        return pl.select(text).to_series()


def _shortest_number(text: pl.Expr) -> pl.Expr:
    """Shorten a number as text, since a float would merge long ones. Other text gives null."""
    digits = plain_number(text, ".").str.extract(r"^\+?(-?[0-9]+(?:\.[0-9]*)?)$")
    digits = digits.str.replace(r"^(-?)0+([0-9])", "${1}${2}")
    # R writes 100000 as 1e+05, while 1E5 is a code.
    is_power = text.str.contains(r"^[0-9](\.[0-9]+)?e\+(0[5-9]|1[0-4])$")
    power = pl.when(is_power).then(text).cast(pl.Float64, strict=False).cast(pl.String)
    return pl.coalesce(digits, power).str.replace(r"(\.[0-9]*[1-9])0+$|\.0*$", "${1}")


def normalised_keys(columns: Sequence[KeyColumn], texts: pl.DataFrame) -> pl.DataFrame:
    """Normalise the first columns of a frame, and name them by their numbers."""
    return pl.DataFrame({str(n): key.normalised(texts[:, n]) for n, key in enumerate(columns)})
