"""A miner that follows the definitions to the letter: Eq. 2 summed row by row, in fractions.

It shares no code with the package. A row is a dict; a missing cell is None.
"""

from dataclasses import dataclass
from fractions import Fraction
from functools import reduce
from itertools import combinations, pairwise
from math import floor, inf

SCALE = 10_000
MISSING = "(missing)"


def four_decimals(fraction):
    return Fraction(floor(fraction * SCALE + Fraction(1, 2)), SCALE)


TNORMS = {
    "min": min,
    "product": lambda one, other: four_decimals(one * other),
    "lukasiewicz": lambda one, other: max(Fraction(0), one + other - 1),
}


def trapezoid(x, a, b, c, d):
    if b <= x <= c:
        return Fraction(1)
    if a < x < b:
        return four_decimals((x - a) / Fraction(b - a))
    if c < x < d:
        return 1 - four_decimals((x - c) / Fraction(d - c))
    return Fraction(0)


def intervals(cuts):
    return {
        f"({low}, {high}{')' if high == inf else ']'}": (low, high)
        for low, high in pairwise([-inf, *cuts, inf])
    }


def set_degree(cell, chosen):
    """The name of a set of plain words, and the cell's degree in it."""
    if isinstance(chosen, dict):
        return "not {" + ", ".join(sorted(chosen["not"])) + "}", Fraction(cell not in chosen["not"])
    name = chosen[0] if len(chosen) == 1 else "{" + ", ".join(sorted(chosen)) + "}"
    return name, Fraction(cell in chosen)


def degrees_of(cell, column):
    """The cell's degree in each value of its dimension."""
    if cell is None:
        return {}
    if cell == MISSING:
        return {MISSING: Fraction(1)}
    if isinstance(cell, list):  # the cells of a group
        each = [degrees_of(member, column) for member in cell]
        return {value: max(one.get(value, 0) for one in each) for value in set().union(*each)}
    if "labels" in column or "intervals" in column:
        x, labels = Fraction(cell), column.get("labels", {})
        return {name: trapezoid(x, *at) for name, at in labels.items()} | {
            f"({low}, {high}{')' if high == inf else ']'}": Fraction(low < x <= high)
            for low, high in column.get("intervals", [])
        }
    if "sets" in column:
        return dict(set_degree(cell, chosen) for chosen in column["sets"])
    if "cuts" in column:
        inside = intervals(column["cuts"]).items()
        return {name: Fraction(low < Fraction(cell) <= high) for name, (low, high) in inside}
    pieces = cell.split(column["split"]) if "split" in column else [cell]
    return {piece: Fraction(1) for piece in pieces if piece}


@dataclass
class Answer:
    cardinalities: dict
    candidates: list
    itemsets: dict
    """itemset → (count, support)"""
    rules: dict
    """(antecedent, consequent) → (count, its sides' counts, support, both confidences, lift)"""


def grouped(rows, keys):
    """One row for each key, whose other cells are lists."""
    groups = {}
    for row in rows:
        groups.setdefault(tuple(row[key] for key in keys), []).append(row)
    names = [name for name in rows[0] if name not in keys]
    return [{name: [row[name] for row in group] for name in names} for group in groups.values()]


def threshold(beta, row_count):
    text = str(beta)
    return Fraction(text[:-1]) * row_count / 100 if text.endswith("%") else Fraction(text)


def mine(
    rows, *, lambda_, beta, min_confidence, weighting="cardinality", max_level=None,
    max_consequent=None, columns=None, tnorm="min", unlimited=(),
):  # fmt: skip
    columns = columns or {}
    held = [
        {
            (name, value): degree
            for name, cell in row.items()
            for value, degree in degrees_of(cell, columns.get(name, {})).items()
        }
        for row in rows
    ]
    items = sorted({item for row in held for item in row})
    n = {name: sum(dimension == name for dimension, _ in items) for name in rows[0]}
    items = [item for item in items if n[item[0]] <= lambda_ or item[0] in unlimited]
    several = {name for name in columns if "split" in columns[name]}
    lists = ((name, cell) for row in rows for name, cell in row.items() if isinstance(cell, list))
    several |= {name for name, cell in lists if len(set(cell) - {None}) > 1}

    holders = {item: {at for at, row in enumerate(held) if row.get(item)} for item in items}

    def measure(itemset):
        weight = min(Fraction(1, n[d]) for d, _ in itemset) if weighting == "cardinality" else 1
        holding = set.intersection(*map(holders.get, itemset))  # any other row has the degree 0
        degrees = [reduce(TNORMS[tnorm], map(held[at].get, itemset)) for at in holding]
        return sum(degrees, Fraction(0)), sum((degree * weight for degree in degrees), Fraction(0))

    def may_meet(itemset):
        single = [name for name, _ in itemset if name not in several]
        return len(single) == len(set(single))

    frequent, sizes = {(): None}, []
    for level in range(1, (max_level or lambda_) + 1):
        candidates = [
            (*smaller, item)
            for smaller in frequent
            if len(smaller) == level - 1
            for item in items
            if (not smaller or item > smaller[-1]) and may_meet((*smaller, item))
            if all(subset in frequent for subset in combinations((*smaller, item), level - 1))
        ]
        if not candidates:
            break
        sizes.append(len(candidates))
        least = threshold(beta[min(level, len(beta)) - 1], len(rows))
        measured = {candidate: measure(candidate) for candidate in candidates}
        frequent |= {itemset: both for itemset, both in measured.items() if both[1] >= least}
    del frequent[()]
    rules = dict(_rules(frequent, len(rows), Fraction(str(min_confidence)), max_consequent))
    return Answer(n, sizes, frequent, rules)


def _rules(frequent, row_count, min_confidence, max_consequent):
    for itemset, (count, support) in frequent.items():
        for size in range(1, min(len(itemset), (max_consequent or len(itemset)) + 1)):
            for consequent in combinations(itemset, size):
                antecedent = tuple(item for item in itemset if item not in consequent)
                (before, before_support), (after, _) = frequent[antecedent], frequent[consequent]
                if (confidence := support / before_support) >= min_confidence:
                    lift = count * row_count / (before * after)
                    figures = (count, before, after, support, confidence, count / before, lift)
                    yield (antecedent, consequent), figures
