"""Rules by their definitions, in fractions, and small searches to compare them on."""

from dataclasses import dataclass
from fractions import Fraction
from itertools import combinations
from math import comb

import numpy as np
import polars as pl
from hypothesis import strategies as st

from fuzzyrules.kernels.arrays import TICKS, Itemsets
from fuzzyrules.tasks.itemsets import Vocabulary
from fuzzyrules.tasks.rules.table import Mined

COLUMNS = "abcde"


def subsets(itemset):
    """Neither empty nor whole."""
    return [part for size in range(1, len(itemset)) for part in combinations(itemset, size)]


@dataclass
class World:
    """Frequent itemsets, each a sorted tuple of (dimension, value), with their counts."""

    counts: dict
    cardinalities: dict
    rows: int
    weighted: bool = False

    def support(self, itemset):
        largest = max(self.cardinalities[dimension] for dimension, _ in itemset)
        return Fraction(self.counts[itemset]) / (largest if self.weighted else 1)

    @property
    def items(self):
        return sorted({item for itemset in self.counts for item in itemset})

    def mined(self):
        items = self.items
        frame = pl.DataFrame(
            [(f"{d}={v}", d, v, self.cardinalities[d], False, False) for d, v in items],
            schema=["item", "dimension", "value", "cardinality", "multi_valued", "graded"],
            orient="row",
        )
        levels = []
        for size in sorted(set(map(len, self.counts))):
            found = sorted(one for one in self.counts if len(one) == size)
            numbers = np.array([[items.index(item) for item in one] for one in found], np.int32)
            levels.append(Itemsets(numbers, np.array([int(self.counts[i] * TICKS) for i in found])))
        return Mined(levels, Vocabulary(frame, self.weighted), self.rows, list(self.cardinalities))


@dataclass(frozen=True)
class Rule:
    antecedent: tuple
    consequent: tuple
    whole: tuple
    count: Fraction
    support: Fraction
    confidence: Fraction
    row_confidence: Fraction
    lift: Fraction
    leverage: Fraction

    @property
    def sides(self):
        return self.antecedent, self.consequent


@st.composite
def worlds(draw, graded=True):
    """Degrees are quarters where the table is graded. β may differ from level to level."""
    degrees = [Fraction(1)] + ([Fraction(1, 4), Fraction(3, 4)] * draw(st.integers(0, graded)))
    cells = [st.sampled_from(["0", "0", *map(str, range(n)), None]) for n in (1, 2, 3, 2, 2)]
    table = draw(st.lists(st.tuples(*cells, st.sampled_from(degrees)), min_size=3, max_size=14))
    table += [("0",) * len(COLUMNS) + (Fraction(1),)] * 2
    counts, least = {}, draw(st.lists(st.integers(1, 2), min_size=5, max_size=5))
    for size in range(1, len(COLUMNS) + 1):
        level = {}
        for *values, degree in table:
            row = [item for item in zip(COLUMNS, values, strict=True) if item[1] is not None]
            for itemset in combinations(row, size):
                level[itemset] = level.get(itemset, 0) + (degree if "c" in dict(itemset) else 1)
        for itemset, count in level.items():
            if count >= least[size - 1] and all(part in counts for part in subsets(itemset)):
                counts[itemset] = Fraction(count)
    cardinalities = {d: len({row[at] for row in table} - {None}) for at, d in enumerate(COLUMNS)}
    return World(counts, cardinalities, len(table), draw(st.booleans()))


def fits(side, patterns):
    return not patterns or all(d in patterns or f"{d}={v}" in patterns for d, v in side)


def splits(itemset, settings):
    for consequent in subsets(itemset):
        antecedent = tuple(item for item in itemset if item not in consequent)
        if (
            len(consequent) <= (settings.max_consequent or len(itemset))
            and fits(antecedent, settings.antecedent)
            and fits(consequent, settings.consequent)
        ):
            yield antecedent, consequent


def rules_of(world, settings):
    """In the documented order."""
    found, n = [], world.rows
    for whole, count in world.counts.items():
        for a, b in splits(whole, settings):
            expected = Fraction(world.counts[a] * world.counts[b], n)
            rule = Rule(
                a, b, whole, count, world.support(whole), world.support(whole) / world.support(a),
                Fraction(count) / world.counts[a], count / expected, (count - expected) / n,
            )  # fmt: skip
            if rule.confidence >= settings.min_confidence and rule.lift >= (settings.min_lift or 0):
                found.append(rule)
    measure = settings.sort_by or "confidence"
    return sorted(
        found, key=lambda r: (-getattr(r, measure), -r.count, len(r.whole), r.whole, r.consequent)
    )


def simpler_than(rule, rules):
    return [
        other
        for other in rules
        if other.consequent == rule.consequent
        and set(other.antecedent) < set(rule.antecedent)
        and other.row_confidence >= rule.row_confidence
    ]


def fisher(both, a, b, n):
    ways = sum(comb(a, k) * comb(n - a, b - k) for k in range(both, min(a, b) + 1))
    return Fraction(ways, comb(n, b))


def sides_of_row(row):
    return tuple(
        tuple((item["dimension"], item["value"]) for item in row[side])
        for side in ("antecedent", "consequent")
    )


def sides_in(table):
    return [sides_of_row(row) for row in table.iter_rows(named=True)]
