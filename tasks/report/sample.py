"""Which rules the page holds: all of them, or else the best, those of each item, and a spread."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import polars as pl

from fuzzyrules.kernels.arrays import TICKS
from fuzzyrules.schemas.manifest import NotableChange
from fuzzyrules.schemas.results import SIDES
from fuzzyrules.tasks.report.counts import counts_of
from fuzzyrules.tasks.rules.stage import RULES, RULES_AT_ONCE, RULES_FILE, rules_at
from fuzzyrules.tasks.stored import StoredRun

_MOST_PER_ITEM = 250
_ITEM_ON_SIDE = ("side", "dimension", "value")
_ORDERS = ("first", "shortest")
_NUMBERS = 2**32  # a sort key ends in its rule's number: whole numbers rank far faster than structs


class Sample:
    """Chooses rules by their number in rules.parquet, which counts from 1."""

    def __init__(self, run: StoredRun, notable: list[NotableChange]) -> None:
        self._entry, self._total = run.entry(RULES), run.manifest["rules"]
        self._rules = self._entry.scan(RULES_FILE)
        self._numbered = self._rules.select(*SIDES, "count", "lift").with_row_index("number", 1)
        self.picked = self._numbers_of(run.manifest["highlights"], "count", "lift").to_list()
        self.notable: list[int | None] = self._numbers_of(
            _with_counts(run, notable), "count"
        ).to_list()
        """None for a rule that the run has lost."""
        self.by_item = self._rules_by_item()

    def numbers(self, most: int) -> list[int]:
        """Return the numbers of about `most` rules, in ascending order.

        The first rules, the highest lifts and the highest counts take an eighth each. Up to half
        are each item's best, so that a filter on a rare item finds some. The rest are evenly
        spread.
        """
        if self._total <= most:
            return list(range(1, self._total + 1))
        quota, taken = most // 8, np.zeros(self._total, bool)
        taken[:quota] = True
        for measure in ("lift", "count"):
            best = self._numbered.select("number", measure).top_k(
                quota, by=[measure, "number"], reverse=[False, True]
            )
            taken[best.collect()["number"].to_numpy() - 1] = True
        in_turn = self._in_turn() - 1
        taken[in_turn[~taken[in_turn]][: most // 2]] = True
        rest = np.flatnonzero(~taken)
        taken[rest[np.linspace(0, len(rest) - 1, most - taken.sum()).astype(np.int64)]] = True
        always = filter(None, [*self.picked, *self.notable])
        return sorted({*always, *(np.flatnonzero(taken) + 1).tolist()})

    def _in_turn(self) -> np.ndarray:
        """Return the numbers of each item's best rules, then of each one's second, and so on."""
        turns = pl.concat(
            self.by_item.select(
                number=pl.col(order).list.sort(), turn=pl.int_ranges(pl.col(order).list.len())
            )
            for order in _ORDERS
        ).explode("number", "turn", empty_as_null=False)
        numbers = turns.sort("turn", "number")["number"] % _NUMBERS
        return numbers.unique(maintain_order=True).to_numpy()

    def _rules_by_item(self) -> pl.DataFrame:
        """Count each item's `rules` on each side, and list its best by each of the orders."""
        batches = pl.concat(
            self._uses(start)
            .group_by(_ITEM_ON_SIDE)
            .agg(pl.col(_ORDERS).bottom_k(_MOST_PER_ITEM), rules=pl.len())
            for start in range(0, max(1, self._total), RULES_AT_ONCE)
        )
        best = pl.col(_ORDERS).explode(empty_as_null=False).bottom_k(_MOST_PER_ITEM)
        return batches.group_by(_ITEM_ON_SIDE).agg(best, pl.col("rules").sum())

    def _uses(self, start: int) -> pl.DataFrame:
        """Return a row for each item of each rule in one batch, with the rule's sort keys."""
        number = pl.int_range(pl.len()) + start + 1
        length_then_lift = pl.sum_horizontal(pl.col(SIDES).list.len()) + 1 / (1 + pl.col("lift"))
        shortest = (length_then_lift * 1e6).cast(pl.Int64) * _NUMBERS + number
        batch = self._rules.slice(start, RULES_AT_ONCE)
        rules = batch.select(*SIDES, first=number, shortest=shortest).collect()
        return pl.concat(
            rules.select(*_ORDERS, side=pl.lit(side), item=side)
            .explode("item", empty_as_null=False)
            .unnest("item")
            for side in SIDES
        )

    def _numbers_of(self, rules: Sequence[Mapping[str, Any]], *figures: str) -> pl.Series:
        """Find rules by their sides. Those are slow to read, so `figures` narrow the search."""
        schema = self._rules.select(*figures, *SIDES).collect_schema()
        wanted = pl.DataFrame(rules, schema=schema)
        alike = self._numbered.filter(
            (pl.col(name) * TICKS).round().is_in((wanted[name] * TICKS).round().implode())
            for name in figures
        )
        numbers = alike.select("number").collect(engine="streaming").to_series()
        candidates = rules_at(self._entry, numbers - 1, pl.col(SIDES)).with_columns(numbers)
        return wanted.join(candidates, on=SIDES, how="left", maintain_order="left")["number"]


def _with_counts(run: StoredRun, changes: list[NotableChange]) -> list[dict[str, Any]]:
    """Give each changed rule its `count` in the run, if it is frequent there."""
    names = run.search.vocabulary.frame.select("dimension", "value").iter_rows()
    number_of = {name: number for number, name in enumerate(names)}
    sides = (change["antecedent"] + change["consequent"] for change in changes)
    itemsets = [
        tuple(sorted(number_of.get((item["dimension"], item["value"]), -1) for item in items))
        for items in sides
    ]
    counts = counts_of(run.search, itemsets)
    pairs = zip(changes, itemsets, strict=True)
    return [{**change, "count": counts.get(itemset)} for change, itemset in pairs]
