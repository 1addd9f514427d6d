"""Rules as the columns that are published."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import polars as pl

from fuzzyrules.kernels.arrays import TICKS, Floats, Integers, Itemsets, Numbers
from fuzzyrules.kernels.lattice import Lattice, Nodes, divisors_of, items_of, lattice_of, padded
from fuzzyrules.kernels.splits import Rules
from fuzzyrules.kernels.threads import in_threads
from fuzzyrules.schemas import results
from fuzzyrules.schemas.settings import Settings
from fuzzyrules.tasks.apriori.search import Search
from fuzzyrules.tasks.itemsets import Vocabulary
from fuzzyrules.tasks.rules.measures import measures


@dataclass(frozen=True)
class Mined:
    """The frequent itemsets of a search, with all else that is needed to make rules."""

    frequent: list[Itemsets]
    vocabulary: Vocabulary
    rows: int
    columns: list[str]

    @staticmethod
    def of(search: Search) -> "Mined":
        return Mined(search.frequent, search.vocabulary, search.rows, search.columns)

    @cached_property
    def lattice(self) -> Lattice:
        return lattice_of(self.frequent, self.rows)

    @cached_property
    def divisors(self) -> Integers:
        return divisors_of(self.lattice, self.vocabulary.divisors)

    @cached_property
    def counts(self) -> Floats:
        return self.lattice.ticks / TICKS

    def itemsets(self, nodes: Nodes) -> Numbers:
        """Return each node's items as a row, padded with -1."""
        return padded(self.lattice, nodes, self.lattice.items)


def numbers_of(mined: Mined, rules: Rules, *names: str) -> pl.DataFrame:
    """Return the named counts and measures of each rule."""
    whole, antecedent = rules.whole, rules.antecedent
    ticks, divisors = mined.lattice.ticks, mined.divisors

    def confidence() -> Floats:
        # One division of two whole numbers: equal fractions tie, and a confidence of 1 is 1.0.
        above, below = (ticks.astype(np.float64).take(nodes) for nodes in (whole, antecedent))
        if mined.vocabulary.weighted:
            above *= divisors.take(antecedent)
            below *= divisors.take(whole)
        return np.divide(above, below, out=above)

    makers: dict[str, Callable[[], Floats]] = {
        "confidence": confidence,
        "count": lambda: mined.counts.take(whole),
        "antecedent_count": lambda: mined.counts.take(antecedent),
        "consequent_count": lambda: mined.counts.take(rules.consequent),
        "support": lambda: (ticks / (divisors * TICKS)).take(whole),
    }
    derived = measures(mined.rows)
    chosen = [derived.get(name, pl.col(name)).alias(name) for name in names]
    needed = list({root for measure in chosen for root in measure.meta.root_names()})
    columns = in_threads(lambda name: makers[name](), needed, len(rules))
    return pl.DataFrame(dict(zip(needed, columns, strict=True))).select(chosen)


def table_of(mined: Mined, rules: Rules) -> pl.DataFrame:
    """Return the rules' sides, with their text as Enums, and all their numbers."""
    sides = {
        "antecedent": mined.vocabulary.as_lists(*items_of(mined.lattice, rules.antecedent)),
        "consequent": mined.vocabulary.as_lists(*items_of(mined.lattice, rules.consequent)),
    }
    return pl.DataFrame({**sides, **numbers_of(mined, rules, *results.RULE_NUMBERS).to_dict()})


def empty_table(settings: Settings) -> pl.DataFrame:
    """Return the columns that these settings publish, with no rule."""
    numbers = [*results.RULE_NUMBERS, *results.P_VALUES * (settings.significance is not None)]
    numbers += ["p_productive"] * settings.keeps_productive + ["covered"] * settings.distinct
    numbers += ["restates"] * settings.distinct + ["mean", "base_mean"] * bool(settings.mean)
    if settings.scorecard:
        numbers += ["weight", "rate_low", "rate_high"]
        numbers += ["mean_low", "mean_high"] * bool(settings.mean)
    schema = dict.fromkeys(results.SIDES, results.ITEM_LIST) | dict.fromkeys(numbers, pl.Float64)
    return pl.DataFrame(schema=schema | ({"restates": pl.Boolean} if settings.distinct else {}))
