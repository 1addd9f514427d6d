"""What other thresholds would give a run, worked out from its stored counts."""

from dataclasses import replace
from decimal import Decimal
from fractions import Fraction
from functools import cached_property

import numpy as np
import polars as pl
from numpy.typing import NDArray

from fuzzyrules.kernels.arrays import TICKS, Integers, Itemsets
from fuzzyrules.kernels.items import largest
from fuzzyrules.kernels.join import has_candidates
from fuzzyrules.kernels.splits import RuleCount, Sides, count_rules, thresholds_of
from fuzzyrules.schemas.beta import Beta, beta_reached_by
from fuzzyrules.schemas.parsing import plain
from fuzzyrules.tasks.apriori.files import floor_of, read_itemsets
from fuzzyrules.tasks.itemsets import least_ticks
from fuzzyrules.tasks.rules.limit import COUNT_UP_TO
from fuzzyrules.tasks.rules.sides import sides_of
from fuzzyrules.tasks.rules.table import Mined
from fuzzyrules.tasks.stored import StoredRun

FACTORS = ("0.1", "0.25", "0.5", "0.75", "1", "1.5", "2", "4", "10")
MOST_BETAS = 10
CONFIDENCES = ("0.1", "0.2", "0.3", "0.4", "0.5", "0.6", "0.7", "0.8", "0.9", "0.95", "1")
Rungs = NDArray[np.uint8]
"""For each itemset, how many of a ladder's rising βs it reaches."""


class Ladders:
    """Counts the rules that a run would make, before any test or pruning."""

    def __init__(self, run: StoredRun) -> None:
        self._search, self._settings = run.search, run.settings
        self._makes_rules = run.settings.rules and bool(run.search.stopped_because())

    def of_level(self, level: int) -> pl.DataFrame:
        """Return `beta`, `support`, `frequent`, `current`, `rules` and `needs_counting`.

        `rules` is null if the next level would have new candidates to count, if the run makes no
        rules, or if they are too many to count.
        """
        search, current = self._search, self._settings.beta_of(level)
        vocabulary = search.all_items if level == 1 else search.vocabulary
        candidates = read_itemsets(search.levels[level - 1], vocabulary)
        divisors = np.broadcast_to(largest(candidates.items, vocabulary.divisors), len(candidates))
        betas = _betas_to_try(candidates.ticks, divisors, current, search.rows)
        if (floor := floor_of(search.levels[level - 1].facts)) > 1:  # rarer pairs are not stored
            least = Fraction(floor - 1, int(vocabulary.divisors.min()))
            betas = [beta for beta in betas if beta == current or beta.support(search.rows) > least]
        if level > 2 and search.joins_only_free:  # another β would change its candidates
            betas = [current]
        supports = [beta.support(search.rows) for beta in betas]
        rungs, size = _rungs(candidates.ticks, divisors, supports), len(betas)
        frequent, run_rung = _totals_above(rungs, size), betas.index(current)

        def needs_counting(rung: int) -> bool:
            if frequent[rung] <= frequent[run_rung] or level == self._settings.last_level:
                return False
            has_next = level < len(search.levels)
            return has_next or has_candidates(candidates.items[rungs > rung], vocabulary.groups)

        lowest = next((rung + 1 for rung in reversed(range(run_rung)) if needs_counting(rung)), 0)
        rules: list[int | None] = [None] * size
        if self._makes_rules:
            totals = _rules_above(
                self._mined, self._run_count, level, rungs[rungs > run_rung], size
            )
            if level > 1 and frequent[lowest] > frequent[run_rung]:
                kept = rungs > lowest
                more = Itemsets(candidates.items[kept], candidates.ticks[kept])
                mined = replace(self._mined, frequent=[*self._mined.frequent[: level - 1], more])
                lower = _rules_above(mined, self._count(mined), level, rungs[kept], size)
                totals[:run_rung] = lower[:run_rung]
            rules[lowest:] = totals[lowest:]
        ladder = {
            "beta": list(map(str, betas)),
            "support": list(map(float, supports)),
            "frequent": frequent,
            "current": [beta == current for beta in betas],
            "rules": pl.Series(rules, dtype=pl.Int64),
            "needs_counting": [rung < lowest for rung in range(size)],
        }
        return pl.DataFrame(ladder).filter((pl.col("frequent") > 0) | pl.col("current"))

    def of_confidence(self) -> pl.DataFrame:
        """Return `min_confidence`, `rules` and `current`. `rules` is null above `max_rules`."""
        current = self._settings.min_confidence
        confidences = sorted({current, *map(Decimal, CONFIDENCES)}) if self._makes_rules else []
        totals: dict[Decimal, int] = {}
        for confidence in reversed(confidences):
            settings = replace(self._settings, min_confidence=confidence)
            thresholds, mined = thresholds_of(settings, self._sides), self._mined
            total = count_rules(mined.lattice, mined.divisors, thresholds, settings.max_rules).total
            if total is None:
                break
            totals[confidence] = total
        rows = [(plain(value), totals.get(value), value == current) for value in confidences]
        schema = {"min_confidence": pl.String, "rules": pl.Int64, "current": pl.Boolean}
        return pl.DataFrame(rows, schema, orient="row")

    @cached_property
    def _mined(self) -> Mined:
        return Mined.of(self._search)

    @cached_property
    def _sides(self) -> Sides:
        return sides_of(self._settings, self._search.columns, self._search.vocabulary)

    @cached_property
    def _run_count(self) -> RuleCount:
        return self._count(self._mined)

    def _count(self, mined: Mined) -> RuleCount:
        thresholds = thresholds_of(self._settings, self._sides)
        cap = max(self._settings.max_rules, COUNT_UP_TO)
        return count_rules(mined.lattice, mined.divisors, thresholds, cap)


def _betas_to_try(ticks: Integers, divisors: Integers, current: Beta, rows: int) -> list[Beta]:
    """Return a β for each support if those are few, and else multiples of the run's."""
    distinct = pl.DataFrame({"ticks": ticks, "divisor": divisors}).filter(ticks > 0).unique()
    supports = {Fraction(count, size * TICKS) for count, size in distinct.head(1000).iter_rows()}
    if len(supports) <= MOST_BETAS:
        betas = {beta_reached_by(support, current, rows) for support in supports}
    else:
        strongest = (ticks / divisors).argmax()
        best = Fraction(int(ticks[strongest]), int(divisors[strongest]) * TICKS)
        # Multiples of too high a β would all keep nothing.
        centre = current if best >= current.support(rows) else beta_reached_by(best, current, rows)
        betas = {Beta(centre.amount * Decimal(factor), current.percent) for factor in FACTORS}
    return sorted({current, *betas}, key=lambda beta: beta.amount)


def _rungs(ticks: Integers, divisors: Integers, supports: list[Fraction]) -> Rungs:
    rungs = np.zeros(len(ticks), np.uint8)
    for divisor in pl.Series(divisors).unique():
        chosen = divisors == divisor
        least = [least_ticks(support, divisor) for support in supports]
        rungs[chosen] = np.searchsorted(least, ticks[chosen], side="right")
    return rungs


def _totals_above(rungs: Rungs, size: int, weights: Integers | None = None) -> list[int]:
    """Add up, for each β of a ladder, the itemsets that reach it.

    >>> _totals_above(np.array([0, 1, 1, 3], np.uint8), 3)
    [3, 1, 1]
    """
    at_each = np.bincount(rungs, weights, minlength=size + 1)[1:]
    return [int(total) for total in at_each[::-1].cumsum()[::-1]]


def _rules_above(
    mined: Mined, counted: RuleCount, level: int, rungs: Rungs, size: int
) -> list[int | None]:
    """Count the rules at each β of a level. A longer itemset falls with any of its subsets."""
    if counted.total is None:
        return [None] * size
    lattice = mined.lattice
    of_nodes = np.full(len(lattice.ticks), size, np.uint8)
    for deeper in range(level, lattice.depth + 1):
        nodes = lattice.nodes_of(deeper)
        reached = rungs if deeper == level else of_nodes[lattice.without_of(deeper)].min(axis=1)
        of_nodes[nodes.start : nodes.stop] = reached
    return [*_totals_above(of_nodes, size, counted.by_node)]
