"""Which columns follow from which, judged on all rows. docs/reference/rules.md defines that."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np
import polars as pl

from fuzzyrules.kernels.arrays import Floats, Integers
from fuzzyrules.tasks.table.facts import TableFacts
from fuzzyrules.tasks.table.joint_counts import ColumnPair, column_pair, joint_counts

LEAST_EXPLAINED = 0.99
LEAST_EXPLAINED_IN_LINES = 0.8
"""The lower bar for two columns of an order's lines, which describe one and the same product."""
LEAST_AGREEMENT = 0.999
CHANCE = 0.01
"""The highest chance that a table of unrelated columns shows a dependency."""


@dataclass(frozen=True)
class Dependency:
    determinant: str
    dependent: str
    counts: pl.DataFrame
    """`given`, `then` and `count`: the rows that hold each pair of their values or numbers."""


def dependencies(
    facts: TableFacts, pairs: list[tuple[str, str]], marks: Mapping[str, str], columns: int
) -> Iterator[Dependency]:
    """Test some pairs in both directions. `columns` counts those from which they were chosen.

    The columns with decimal `marks` are mined by ranges of their numbers. A range says little of
    what single numbers determine, so a dependency on such a column must also be monotonic.
    """
    if not pairs:
        return
    most_chance = math.log(CHANCE / columns**2)
    wanted = [column_pair(facts, names, marks) for names in pairs]
    for pair, counts in joint_counts(facts, wanted, marks).items():
        is_of_lines = {pair.first, pair.second} <= set(facts.table.gathered)
        least = LEAST_EXPLAINED_IN_LINES if is_of_lines else LEAST_EXPLAINED
        for given, then in (("first", "second"), ("second", "first")):
            determinant, dependent = getattr(pair, given), getattr(pair, then)
            table = counts.select("count", given=given, then=then).drop_nulls("then")
            has_all_rows = pair.step == 1
            log_chance = _follows_by_value(table, least) if has_all_rows else 0
            if determinant in marks:
                # A sample keeps all rows of a common number, which would outweigh the rest.
                weighed = table if has_all_rows else table.with_columns(count=1)
                in_order = _follows_in_order(weighed.drop_nulls())
                log_chance = min(in_order, log_chance) if in_order < 0 else 0
            if log_chance < most_chance:
                yield Dependency(determinant, dependent, table.drop_nulls())


def follows_in_lines(facts: TableFacts, determinant: str, dependent: str) -> bool:
    """Whether one column of order lines follows from another, as a department from a product."""
    (counts,) = joint_counts(facts, [ColumnPair(determinant, dependent)], {}).values()
    table = counts.select("count", given="first", then="second").drop_nulls("then")
    return _follows_by_value(table, LEAST_EXPLAINED_IN_LINES) < math.log(CHANCE)


def _follows_by_value(table: pl.DataFrame, least: float) -> float:
    """Return the log of the chance that each value has just one other, or 0 if it has not.

    A value's first row cannot be wrong, so only its further rows are evidence.

    >>> pairs = pl.DataFrame({"given": [*"abcd"], "then": [*"xxyy"], "count": 3})
    >>> round(1 / math.exp(_follows_by_value(pairs, 0.99)))
    256
    """
    rows = np.bincount(_codes(table["then"]), table["count"])
    shares = rows / max(1, rows.sum())
    table = table.drop_nulls()
    given, counts = _codes(table["given"]), table["count"].to_numpy()
    if given.max(initial=0) == 0:
        return 0
    agreeing = np.zeros(given.max() + 1, np.int64)
    np.maximum.at(agreeing, given, counts)
    repeats, errors = counts.sum() - len(agreeing), counts.sum() - agreeing.sum()
    if repeats < len(agreeing) or errors > (1 - least) * repeats * (1 - shares.max()):
        return 0
    further = agreeing[agreeing > 1] - 2
    return float(len(further) * np.log(shares @ shares) + further.sum() * np.log(shares.max()))


def _follows_in_order(table: pl.DataFrame) -> float:
    """Return the log of the chance that a column rises or falls with some numbers, or 0 if not.

    Its ranks then are the means of the numbers' ranks, so the slope of one on the other is ±1. The
    values of a text column are put in the order that suits them best.

    >>> groups = pl.DataFrame({"given": [1.0, 2.0, 3.0, 4.0], "then": [*"yyxx"], "count": 1})
    >>> round(1 / math.exp(_follows_in_order(groups)))
    3
    """
    counts, then = table["count"].to_numpy(), _codes(table["then"])
    if then.max(initial=0) == 0:
        return 0
    ranks, sizes, orders = _ranks(_codes(table["given"]), counts), np.bincount(then), 2
    if table["then"].dtype == pl.String:
        if len(counts) < 2 * len(sizes):  # values with one number each can always be put in order
            return 0
        means = np.bincount(then, ranks * counts) / np.bincount(then, counts)
        then, orders = means.argsort(kind="stable").argsort()[then], len(sizes)
    then_ranks = _ranks(then, counts)
    if abs(counts @ (ranks * then_ranks)) < LEAST_AGREEMENT * (counts @ then_ranks**2):
        return 0
    return sum(math.lgamma(size + 1) for size in (orders, *sizes)) - math.lgamma(len(counts) + 1)


def _codes(values: pl.Series) -> Integers:
    return values.rank("dense").to_numpy().astype(np.int64) - 1


def _ranks(codes: Integers, counts: Integers) -> Floats:
    """Return each cell's mean rank among all rows, from -0.5 to 0.5."""
    shares = np.bincount(codes, counts) / counts.sum()
    ranks: Floats = (shares.cumsum() - shares / 2 - 0.5)[codes]
    return ranks
