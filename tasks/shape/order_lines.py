"""Telling order lines from an ordinary table, such as a panel, by how its columns depend.

Orders differ in size, and each holds a few of many products. Every other column follows from the
order or from the product, but for a few figures such as a quantity. In contrast, a panel gives each
subject the same occasions or a run of them, and the people of a household have traits of their own.
"""

import re
from collections.abc import Iterator
from functools import cache

import numpy as np
import polars as pl

from fuzzyrules.kernels.arrays import Integers
from fuzzyrules.schemas.names import quoted
from fuzzyrules.schemas.notes import Note, note
from fuzzyrules.schemas.settings import Settings
from fuzzyrules.tasks.table.distinct import MANY_VALUES
from fuzzyrules.tasks.table.facts import ColumnFacts, TableFacts
from fuzzyrules.tasks.table.ids import is_id

_KEY_NAME = re.compile(
    r"(?i)order|trans(?![b-z])|txn|invoice|basket|receipt|bill|member|customer|user|^tid$"
)
_ITEM_NAME = re.compile(r"(?i)item|produ[ck]|arti[ck]|sku|description|goods|movie")
_TIME = (
    r"(?i)^\d{1,4}[-/.]\w{1,3}[-/.]\d|^\d\d?:\d\d|^\w+day$|^(jan|feb|mar|apr|may|jun|jul|aug|sep"
    r"|oct|nov|dec)(r?uary|ch|il|e|y|ust|t?ember|ober)?\b"
)
_AMOUNT = r"^-?[$€£¥]\s?\d|\d\s?[$€£¥%]$"
_CODE = r"^\S*\d\S*$|^\w+ \d+$"
_MOST_KEYS, _MOST_ITEMS, _MOST_COLUMNS, _SAMPLED_LINES = 3, 3, 60, 10_000
_LARGEST_MEAN_ORDER, _MOST_FIGURES, _MANY_NAMES, _ROWS_PER_PRODUCT = 100, 4, 15, 10
_MOST_ROWS_IF_QUICK = 200_000
_BEYOND_CHANCE = 5  # where chance predicts so many cases, seeing none has a probability of 1/150


def order_lines(
    facts: TableFacts, free: list[ColumnFacts], settings: Settings, is_quick: bool
) -> Note | None:
    """Suggest an order key and a product column: the first sure pair, or else a doubtful one."""
    rows, doubtful = facts.table.rows, None
    varied = [column for column in free if column.values > 1]
    if len(varied) > _MOST_COLUMNS:
        return None
    # A column with a value for each row is a line's id, unless it is a measurement.
    varied = [column for column in varied if column.values < rows or not _is_discrete(column)]
    keys = [
        column
        for column in varied
        if max(_BEYOND_CHANCE, rows / _LARGEST_MEAN_ORDER) <= column.values
        and column.values < rows - column.counts["missing"]
        and not (settings.where and column.counts["missing"])
        and _may_identify(column)
    ]
    keys.sort(key=lambda key: (not _KEY_NAME.search(key.name), -key.values))
    if is_quick and rows > _MOST_ROWS_IF_QUICK:  # each key takes a pass over every column
        has_item_name = any(_ITEM_NAME.search(column.name) for column in varied)
        keys = [key for key in keys[:1] if has_item_name and _KEY_NAME.search(key.name)]
    for key in keys[:_MOST_KEYS]:
        for item, is_sure in _Orders(facts, key, varied).product_columns():
            fix = {"group_by": key.name, "items": item.name}
            fix |= {"where": f"{quoted(key.name)} IS NOT NULL"} if key.counts["missing"] else {}
            hint = note("looks_like_order_lines", fix, column=key.name, in_doubt=not is_sure)
            if is_sure:
                return hint
            doubtful = doubtful or hint
    return doubtful


def _is_discrete(column: ColumnFacts) -> bool:
    return bool(column.counts["text"]) or column.is_whole


def _may_identify(column: ColumnFacts) -> bool:
    """Whether it can say which order or product a line has. A date or a price cannot."""
    is_figure = re.search(f"{_TIME}|{_AMOUNT}", column.counts["text"] or "")
    return (
        10 * column.counts["missing"] <= column.table.rows
        and not is_figure
        and _is_discrete(column)
    )


class _Orders:
    """All lines of a sample of the orders, supposing that `key` names orders."""

    def __init__(self, facts: TableFacts, key: ColumnFacts, columns: list[ColumnFacts]) -> None:
        self.key, self.others = key, [column for column in columns if column is not key]
        self._readers = facts.sample([key.name], _SAMPLED_LINES / facts.table.rows)
        self._texts, self._codes = cache(self._read_texts), cache(self._read_codes)
        self.sizes = self._texts(key).drop_nulls().unique_counts().to_numpy().astype(np.int64)

    def product_columns(self) -> Iterator[tuple[ColumnFacts, bool]]:
        """Yield each column that may hold the products, and whether that is sure."""
        key, sizes = self.key, self.sizes
        has_key_name = bool(_KEY_NAME.search(key.name))
        sizes_differ = np.bincount(sizes, minlength=3)[2:].max() <= 0.8 * len(sizes)
        if _pairs(sizes) < _BEYOND_CHANCE or not (sizes_differ or has_key_name):
            return
        is_numbered, is_pair = self._is_numbered(), len(self.others) == 1
        if not (is_numbered or has_key_name or is_pair):
            return
        compared = [c for c in self.others if c.values <= MANY_VALUES or _is_discrete(c)]
        of_order = self._determined_by(key, compared)
        of_line = [column for column in compared if column not in of_order]
        items = [c for c in of_line if 2 < c.values <= key.table.rows / 2 and _may_identify(c)]
        items.sort(key=lambda c: (not _ITEM_NAME.search(c.name), not c.counts["text"], -c.values))
        for item in items[:_MOST_ITEMS]:
            pairs, repeats, by_chance = self._agreement(key, item)
            if 2 * repeats >= pairs and not is_pair:
                continue
            of_item = self._determined_by(
                item, [column for column in of_line if column is not item]
            )
            rest = set(self.others).difference(of_order, of_item, [item])
            has_traits = any(column.counts["text"] and column.values > 2 for column in rest)
            is_plain = len(rest) <= _MOST_FIGURES and not has_traits
            is_named = has_key_name and bool(_ITEM_NAME.search(item.name))
            never_repeats = by_chance >= max(_BEYOND_CHANCE, 10 * repeats)
            signs = is_numbered, never_repeats, any(of_item.values()), is_plain, not rest, is_named
            is_likely = (
                sum(signs) >= 3
                and (is_named or (is_plain and sizes_differ and item.values >= _BEYOND_CHANCE))
                and (is_numbered or (never_repeats and not rest))
                and (sizes.mean() >= 1.2 or never_repeats or is_pair)
                and self._is_picked_freely(item, is_named)
            )
            has_order_columns = any(of_order.values()) and (has_key_name or is_plain)
            is_possible = is_numbered and item.counts["text"] and (is_pair or has_order_columns)
            if is_likely or is_named or is_possible:
                name = self._naming_column(item, [column for column in items if column in of_item])
                # Mere numbers may be the days of repeated measures.
                is_rating = never_repeats and len(self.others) <= 2 and self._is_scattered(item)
                yield name or item, is_likely and bool(name or is_named or is_rating)

    def _read_texts(self, column: ColumnFacts) -> pl.Series:
        return pl.concat(reader.values(column.name) for reader in self._readers)

    def _read_codes(self, column: ColumnFacts) -> Integers:
        """Number the values from 1. A missing cell is 0."""
        hashes = np.concatenate([reader.hashes(column.name) for reader in self._readers])
        codes = np.unique(hashes, return_inverse=True)[1] + 1
        if column.counts["missing"]:
            codes[np.concatenate([reader.is_missing(column.name) for reader in self._readers])] = 0
        return codes

    def _numbers(self, column: ColumnFacts) -> pl.Series:
        """Return each cell's digits as a number, such as 3 for "wave 3"."""
        return self._texts(column).str.replace_all(r"\.0$|\D", "").cast(pl.Int64, strict=False)

    def _mostly_matches(self, column: ColumnFacts, pattern: str) -> bool:
        values = self._texts(column).drop_nulls().unique()
        return 2 * values.str.contains(pattern).sum() > len(values)

    def _agreement(self, given: ColumnFacts, column: ColumnFacts) -> tuple[int, int, float]:
        """Count the pairs of lines that agree in `given`, in both, and in both by chance."""
        codes = np.stack([self._codes(given), self._codes(column)])
        first, second = codes[:, codes.all(axis=0)]
        pairs = _pairs(np.bincount(first))
        both = _pairs(np.unique(first << 32 | second, return_counts=True)[1])
        chance = _pairs(np.bincount(second)) / max(1, len(second) * (len(second) - 1) // 2)
        return pairs, both, pairs * chance

    def _determined_by(
        self, given: ColumnFacts, columns: list[ColumnFacts]
    ) -> dict[ColumnFacts, bool]:
        """Return the columns that `given` nearly determines, each with whether that beats chance.

        Every run pays for this, so it judges a sample, where `table/structure.py` reads all rows.
        """
        agreements = {column: self._agreement(given, column) for column in columns}
        return {
            column: pairs - by_chance >= _BEYOND_CHANCE
            for column, (pairs, agreeing, by_chance) in agreements.items()
            if 10 * (pairs - agreeing) <= pairs - by_chance
        }

    def _is_numbered(self) -> bool:
        """Whether the keys are codes or serial numbers, and no measurement such as an age."""
        if self.key.counts["text"]:
            return self._mostly_matches(self.key, _CODE)
        numbers = self._numbers(self.key).drop_nulls().unique().sort().to_numpy()
        if is_id(self.key) or len(numbers) < len(self.sizes):  # some are too long for an integer
            return True
        # A measurement skips about as many numbers as it has only once. A large one is rounded.
        singles = (self.sizes == 1).mean() * self.key.values
        gaps = numbers[-1] - numbers[0] + 1 - self.key.values
        steps = numbers // max(1, np.gcd.reduce(numbers))  # a sample may hold every tenth order
        is_long = steps[0] >= max(10_000, steps[-1] / 10) and np.mean(steps % 5 > 0) > 0.5
        return bool(singles >= max(10, 10 * gaps) or (gaps <= 0 and len(numbers) >= 200) or is_long)

    def _is_picked_freely(self, item: ColumnFacts, is_named: bool) -> bool:
        """Whether orders pick a few of the values, unlike a panel's first wave or run of years."""
        places = self._numbers(item).rank("dense")
        lines = pl.DataFrame(
            {"key": self._codes(self.key), "item": self._codes(item), "at": places}
        )
        lines, orders = lines.filter(pl.min_horizontal("key", "item") > 0).unique(), len(self.sizes)
        is_run = pl.max("at") - pl.min("at") + 1 == pl.len()
        runs = lines.filter(pl.len().over("key") > 1).group_by("key").agg(run=is_run)["run"]
        has_first_wave = np.bincount(lines["item"]).max() > 0.7 * orders
        is_panel = has_first_wave or runs.sum() > 0.75 * len(runs)
        return lines.height <= 0.6 * orders * item.values and (is_named or not is_panel)

    def _is_scattered(self, item: ColumnFacts) -> bool:
        """Whether its numbers are scattered. Years, days and doses fill their range in steps."""
        numbers = self._numbers(item).drop_nulls().unique().to_numpy()
        return len(numbers) > 1 and np.ptp(numbers) > 4 * len(numbers) * np.gcd.reduce(numbers)

    def _naming_column(self, item: ColumnFacts, coarser: list[ColumnFacts]) -> ColumnFacts | None:
        """Choose the finest column that names the products in words, and has rows for each."""
        fine = (c for c in coarser if c.values >= min(0.9 * item.values, _MANY_NAMES))
        names = [c for c in (item, *fine) if not self._mostly_matches(c, rf"{_CODE}|^[\W\d]")]
        most = item.table.rows / _ROWS_PER_PRODUCT
        return max(names, key=lambda name: (name.values <= most, name.values), default=None)


def _pairs(sizes: Integers) -> int:
    return int((sizes * (sizes - 1)).sum()) // 2
