"""A run's levels as Polars tables, from which `verify` derives what else the run must hold.

An itemset is known by its key: the sum, modulo 2⁶⁴, of a hash of each of its items. So
the key of a subset or a union is one subtraction or addition away.
"""

import copy
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from typing import Any

import polars as pl

from fuzzyrules.audit.items import Items, look_up, units_of
from fuzzyrules.schemas.tables import item_columns
from fuzzyrules.store.entries import Entry

Fault = tuple[str, pl.DataFrame]
"""What is wrong, and the rows that it is wrong with. There may be none."""

MOST_NAMED = 3
SAMPLE_STEPS = 2_000_000
"""About how many pairs of itemsets, or splits of them, a sample looks at."""
_STEPS_AT_ONCE = 1 << 19


class Frequent:
    """Each level's `candidates` and its frequent itemsets (`levels`), by the level's number.

    Their columns are item_1 … item_k, key, units (the count) and divisor. With a `seed`, the
    checks work on a sample.
    """

    def __init__(self, items: Items, seed: int | None) -> None:
        self.items, self.run, self._seed = items, items.run, seed
        self.is_sampled = False
        self._keys = pl.select(_hashed(pl.lit(items.pairs))).to_series()
        numbers = range(1, len(self.run.manifest["levels"]) + 1)
        self.candidates = {level: self._read(level) for level in numbers}
        self.levels = {level: self.candidates[level].filter("frequent") for level in numbers}
        self.all = pl.concat(table["key", "units", "divisor"] for table in self.levels.values())

    def unsampled(self) -> "Frequent":
        whole = copy.copy(self)
        whole._seed = None
        return whole

    def _read(self, level: int) -> pl.DataFrame:
        columns = item_columns(level)
        return self.items.level(level).select(
            *columns,
            "frequent",
            key=pl.sum_horizontal(map(self.key_of, columns)),
            units=units_of(pl.col("count")),
            divisor=pl.max_horizontal(look_up(self.items.divisors, item) for item in columns),
        )

    def key_of(self, item: str | pl.Expr) -> pl.Expr:
        """Look up the keys of a column of item numbers. Any unknown item has the key 1."""
        return look_up(self._keys, item).fill_null(1)

    def published(self, entry: Entry[Any], file: str, *columns: str) -> pl.DataFrame:
        """Read the keys of a published table's itemsets, with the number of each `row`."""
        keys = pl.col(columns).list.eval(_hashed(pl.element())).list.sum()
        return entry.scan(file).select(keys).with_row_index("row").collect(engine="streaming")

    def batches(self, itemsets: pl.DataFrame, steps: pl.Expr | int) -> list[pl.DataFrame]:
        """Split a level's itemsets, or a sample of them, by the steps of work that each takes."""
        itemsets = itemsets.with_columns(steps=steps).cast({"steps": pl.Int64})
        before = pl.col("steps").cum_sum() - pl.col("steps")
        budget = SAMPLE_STEPS // len(self.levels)
        if self._seed is not None and itemsets["steps"].sum() > budget:
            itemsets = itemsets.sample(fraction=1, shuffle=True, seed=self._seed)
            itemsets, self.is_sampled = itemsets.filter(before < budget), True
        return itemsets.with_columns(batch=before // _STEPS_AT_ONCE).partition_by("batch")

    def problems(self, entry: Entry[Any], file: str, faults: Iterable[Fault]) -> Iterator[str]:
        """Yield a sentence for each kind of fault in a file, which names its first few rows."""
        counts, examples = Counter[str](), defaultdict[str, list[str]](list)
        for fault, rows in faults:
            counts[fault] += rows.height
            if rows.height and (room := MOST_NAMED - len(examples[fault])):
                named = rows.sort(pl.col("^(row|item_.*|mask)$")).head(room)
                examples[fault] += self._in_words(named, entry.scan(file))
        for fault, count in (+counts).items():
            more = f" and {count - MOST_NAMED:,} more" if count > MOST_NAMED else ""
            yield f"{entry.address}/{file}: {fault}: {'; '.join(examples[fault])}{more}"

    def _in_words(self, rows: pl.DataFrame, file: pl.LazyFrame) -> list[str]:
        """Spell rows of the published `file`, derived rules or derived itemsets."""
        if "row" in rows:
            found = pl.concat(file.slice(row, 1) for row in rows["row"])
            sides = found.select(self.items.numbered(pl.selectors.list())).collect()
        elif "mask" in rows:
            sides = rows.select(side_of(rows, consequent=False), side_of(rows, consequent=True))
        else:
            sides = rows.select(pl.concat_list(item_columns_of(rows)))
        return [" ⇒ ".join(map(self.items.in_words, row)) for row in sides.iter_rows()]


def _hashed(pairs: pl.Expr) -> pl.Expr:
    """Hash (dimension, value) pairs. The second hash mixes the fields, as keys are added up."""
    return pairs.hash().hash()


def item_columns_of(table: pl.DataFrame) -> list[str]:
    return [name for name in table.columns if name.startswith("item_")]


def has_bit(mask: str, position: int) -> pl.Expr:
    return (pl.col(mask) & (1 << position)) > 0


def side_of(rules: pl.DataFrame, consequent: bool) -> pl.Expr:
    """List the items of one side. A rule's `mask` has a bit for each item in its consequent."""
    chosen = [
        pl.when(has_bit("mask", position) == consequent).then(item)
        for position, item in enumerate(item_columns_of(rules))
    ]
    return pl.concat_list(chosen).list.drop_nulls().alias("then" if consequent else "given")
