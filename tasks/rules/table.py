"""Rules as the columns that are published."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import polars as pl
from numpy.typing import NDArray

from fuzzyrules.schemas import results
from fuzzyrules.schemas.coded import CodedTable, CodedText, ItemLists
from fuzzyrules.tasks.coded import item_lists
from fuzzyrules.tasks.itemsets import UNITS, Itemsets, Units, Vocabulary
from fuzzyrules.tasks.rules.generation import Rules
from fuzzyrules.tasks.rules.lattice import Lattice, Nodes, divisors_of, items_of, lattice_of
from fuzzyrules.tasks.rules.measures import measures


@dataclass(frozen=True)
class Mined:
    """What a search found: all that rules are made of."""

    frequent: list[Itemsets]
    vocabulary: Vocabulary
    rows: int
    columns: list[str]

    @cached_property
    def lattice(self) -> Lattice:
        return lattice_of(self.frequent, self.rows)

    @cached_property
    def divisors(self) -> Units:
        return divisors_of(self.lattice, self.vocabulary.divisors)

    @cached_property
    def counts(self) -> NDArray[np.float64]:
        return self.lattice.units / UNITS


def numbers_of(mined: Mined, rules: Rules, *names: str) -> pl.DataFrame:
    """The named counts and measures of each rule."""
    whole, antecedent = rules.whole, rules.antecedent
    units, divisors = mined.lattice.units, mined.divisors
    columns = {
        "count": mined.counts.take(whole),
        "antecedent_count": mined.counts.take(antecedent),
        "consequent_count": mined.counts.take(rules.consequent),
    }
    if "support" in names:
        columns["support"] = (units / (divisors * UNITS)).take(whole)
    if "confidence" in names:
        # One division of two whole numbers: equal fractions tie, and a confidence of 1 is 1.0.
        above = np.multiply(units.take(whole), divisors.take(antecedent), dtype=np.float64)
        below = np.multiply(units.take(antecedent), divisors.take(whole), dtype=np.float64)
        columns["confidence"] = np.divide(above, below, out=above)
    derived = measures(mined.rows)
    return pl.DataFrame(columns).select(derived.get(n, pl.col(n)).alias(n) for n in names)


def table_of(mined: Mined, rules: Rules) -> CodedTable:
    def lists(nodes: Nodes) -> ItemLists:
        items, offsets = items_of(mined.lattice, nodes)
        return item_lists([items], offsets, mined.vocabulary)

    return CodedTable(
        {"antecedent": lists(rules.antecedent), "consequent": lists(rules.consequent)},
        numbers_of(mined, rules, *results.RULE_NUMBERS),
    )


def empty_table(tested: bool) -> CodedTable:
    text = CodedText(pl.Series([], dtype=pl.String), np.empty(0, np.uint8))
    side = ItemLists(text, text, np.zeros(1, np.int64))
    numbers = pl.DataFrame(schema=dict.fromkeys(results.rule_numbers(tested), pl.Float64))
    return CodedTable({"antecedent": side, "consequent": side}, numbers)
