"""The rules that only restate the table's structure, such as a product and its own category."""

import math
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import polars as pl

from fuzzyrules.kernels.arrays import TICKS, Integers, Items, Mask
from fuzzyrules.kernels.lattice import holding_any
from fuzzyrules.kernels.splits import Rules
from fuzzyrules.schemas.manifest import LabellingRecord, decimal_marks
from fuzzyrules.schemas.names import item_name
from fuzzyrules.schemas.settings import Settings
from fuzzyrules.tasks.qualify.labels import Labelling
from fuzzyrules.tasks.rules.table import Mined
from fuzzyrules.tasks.table.facts import TableFacts
from fuzzyrules.tasks.table.structure import CHANCE, LEAST_EXPLAINED, Dependency, dependencies

LEAST_CERTAINTY, LEAST_CERTAINTY_IN_LINES = 0.95, 0.7
"""Two columns are examined if some item of one has this certainty factor for one of the other."""
MOST_PAIRS = 500
LEAST_SHARE_OF_LINES = 0.05
_RULES_AT_ONCE = 1 << 16


@dataclass(frozen=True)
class Structure:
    """What a table's dependencies say about its frequent items."""

    mined: Mined
    implied: list[list[str]] = field(default_factory=list)
    """Each frequent pair of items in which the second follows from the first."""
    dependencies: list[list[str]] = field(default_factory=list)
    """The same for columns."""
    twins: list[list[str]] = field(default_factory=list)
    """The pairs of items that hold in the same rows, though their columns do not depend."""
    products: Collection[str] = ()
    """The columns whose items are preferred to their twins."""

    def restating(self, rules: Rules) -> Mask:
        """Mark the rules that hold an `implied` pair anywhere. No summary shows them."""
        return self._holds_pair[rules.whole]

    def repeating(self, rules: Rules) -> Mask:
        """Mark the rules that use a code, where a twin item gives the same rows by name."""
        lattice, frame = self.mined.lattice, self.mined.vocabulary.frame
        first, second = self._pair_keys >> 32, self._pair_keys & 0xFFFFFFFF
        ticks = np.zeros(frame.height, np.int64)
        ticks[self.mined.frequent[0].items[:, 0]] = self.mined.frequent[0].ticks
        merit = pl.struct(
            is_product=pl.col("dimension").is_in(list(self.products)),
            length=pl.col("value").str.len_chars().mean().over("dimension"),
            name="dimension",
        )
        rank = frame.select(merit.rank("dense")).to_series().to_numpy()
        is_twin = np.isin(_keys(second, first), self._pair_keys) & (ticks[first] == ticks[second])
        return holding_any(lattice, first[is_twin & (rank[first] < rank[second])])[rules.whole]

    def trivial(self, rules: Rules, settings: Settings) -> Mask:
        """Mark the rules that have an `implied` pair on one side, or that only state one."""
        trivial = self._holds_pair[rules.antecedent] | self._holds_pair[rules.consequent]
        crossing = np.flatnonzero(self.restating(rules) & ~trivial)
        for start in range(0, 0 if settings.explains_target else len(crossing), _RULES_AT_ONCE):
            batch = crossing[start : start + _RULES_AT_ONCE]
            given, then = map(self.mined.itemsets, rules.nodes[batch].T[1:])
            keys = _keys(given[:, :, None], then[:, None, then.max(axis=0) >= 0])
            trivial[batch] = np.isin(keys, self._pair_keys).any(axis=(1, 2))
        return trivial

    @cached_property
    def _pair_keys(self) -> Integers:
        names = pl.Series([name for pair in self.implied for name in pair], dtype=pl.String)
        return _keys(*self.mined.vocabulary.numbers_of(names).astype(np.int32).reshape(-1, 2).T)

    @cached_property
    def _holds_pair(self) -> Mask:
        """Whether each node of the lattice holds an `implied` pair."""
        lattice = self.mined.lattice
        holds = np.zeros(len(lattice.ticks), bool)
        for level in range(2, lattice.depth + 1) if self.implied else ():
            nodes = slice(*lattice.first_of_level[level : level + 2])
            if level == 2:
                pairs = self.mined.frequent[1].items.astype(np.int32)
                holds[nodes] = np.isin(_keys(pairs, pairs[:, ::-1]), self._pair_keys).any(axis=1)
            else:
                holds[nodes] = holds[lattice.without_of(level)].any(axis=1)
        return holds


def _keys(first: Items, second: Items) -> Integers:
    """Number pairs of items. One with padding gets a negative number."""
    keys: Integers = first.astype(np.int64) << 32 | second
    return keys


def find_structure(
    mined: Mined, facts: TableFacts, labellings: dict[str, LabellingRecord]
) -> Structure:
    table = facts.table
    skipped = {*table.cleaning.one_hot, *table.multi_valued} - set(table.gathered)
    if len(set(mined.vocabulary.frame["dimension"].unique()) - skipped) < 2:
        return Structure(mined)
    pairs = _frequent_pairs(mined).filter(
        pl.col("determinant") != pl.col("dependent"),
        ~pl.any_horizontal(pl.col("determinant", "dependent").is_in(list(skipped))),
    )
    marks = decimal_marks(labellings)
    suspects = _suspects(pairs, facts, list(labellings))
    columns, implied = list[list[str]](), set[tuple[str, str]]()
    for dependency in dependencies(facts, suspects, marks, pairs["determinant"].n_unique()):
        columns.append(names := [dependency.determinant, dependency.dependent])
        items = pairs.filter(determinant=pl.lit(names[0]), dependent=pl.lit(names[1]))
        if set(names) & set(table.gathered):
            items = items.join(_on_one_line(dependency, labellings), ["given", "then"], "semi")
        implied.update(items.select("given", "then").rows())
    twins = _twin_items(pairs, mined.rows, [*marks, *table.gathered])
    news = [list(pair) for pair in twins if not {pair, pair[::-1]} & implied]
    return Structure(mined, sorted(map(list, {*implied, *twins})), columns, news, table.unlimited)


def _twin_items(pairs: pl.DataFrame, rows: int, skipped: list[str]) -> list[tuple[str, str]]:
    """Return the values of two columns that hold in just the same rows, beyond chance."""
    is_plain = ~pl.any_horizontal(pl.col("determinant", "dependent").is_in(skipped))
    alike = pairs.filter(is_plain, given_count=pl.col("count"), then_count=pl.col("count"))
    least = math.log(max(1, pairs["given"].n_unique()) ** 2 / CHANCE)
    return sorted(
        (given, then)
        for given, then, count in alike.select("given", "then", "count").rows()
        if math.lgamma(rows + 1) - math.lgamma(count + 1) - math.lgamma(rows - count + 1) > least
    )


def _frequent_pairs(mined: Mined) -> pl.DataFrame:
    """List each frequent pair in both orders, with its items, their columns and its counts."""
    lattice, frame = mined.lattice, mined.vocabulary.frame
    singles = lattice.without_of(2)
    given, then = singles.T.ravel(), singles[:, ::-1].T.ravel()
    first, second = (frame[lattice.last_item[nodes]] for nodes in (given, then))
    return pl.DataFrame(
        {
            "given": first["item"],
            "then": second["item"],
            "determinant": first["dimension"],
            "dependent": second["dimension"],
            "count": np.tile(mined.frequent[1].ticks / TICKS, 2),
            "given_count": mined.counts[given],
            "then_count": mined.counts[then],
        }
    )


def _suspects(pairs: pl.DataFrame, facts: TableFacts, labelled: list[str]) -> list[tuple[str, str]]:
    """Choose the pairs of columns whose rows are worth reading, by the counts of their items.

    Between plain columns those counts give the least number of errors, which rules most pairs out.
    """
    rows, gathered, columns = facts.table.rows, facts.table.gathered, ["determinant", "dependent"]
    count, given, base = pl.col("count"), pl.col("given_count"), pl.col("then_count") / rows
    missing = {name: facts[name].counts["missing"] for name in pairs["dependent"].unique()}
    unknown = pl.col("dependent").replace_strict(missing, default=0)
    errors = pl.max_horizontal("in_other_pairs", pl.col("outside_majority") - unknown)
    is_inexact = pl.any_horizontal(pl.col(columns).is_in([*labelled, *gathered]))
    is_of_lines = pl.any_horizontal(pl.col(columns).is_in(gathered))
    by_pair = (
        pairs.lazy()
        .group_by(*columns, "given")
        .agg(
            certainty=((count / given - base) / (1 - base)).fill_nan(0).max(),
            in_other_pairs=count.sum() - count.max(),
            outside_majority=((given - count) * (2 * count > given)).max(),
            base=base.max(),
        )
        .group_by(columns)
        .agg(pl.max("certainty", "base"), pl.sum("in_other_pairs", "outside_majority"))
        .filter(is_inexact | (errors <= (1 - LEAST_EXPLAINED) * rows * (1 - pl.col("base"))))
    )
    least = pl.when(is_of_lines).then(LEAST_CERTAINTY_IN_LINES).otherwise(LEAST_CERTAINTY)
    surest = (
        by_pair.filter(pl.col("certainty") >= least)
        .group_by(first=pl.min_horizontal(columns), second=pl.max_horizontal(columns))
        .agg(pl.max("certainty"))
        .sort(-pl.col("certainty"), "first", "second")
    )
    return sorted(surest.head(MOST_PAIRS).select("first", "second").collect().rows())


def _on_one_line(dependency: Dependency, labellings: dict[str, LabellingRecord]) -> pl.DataFrame:
    """Return the pairs of items that lines share. An order may hold others by two of its lines."""

    def degrees(column: str, side: str) -> Iterator[pl.DataFrame]:
        values = dependency.counts[side]
        cells = dependency.counts.select("count").with_row_index()
        if column not in labellings:
            yield cells.with_columns((item_name(column, "") + values).alias(side), degree=1.0)
            return
        for label, held in Labelling.of(labellings[column]).memberships(values).items():
            degree = held / (1 if held.dtype == np.bool_ else TICKS)
            yield cells.with_columns(pl.lit(item_name(column, label)).alias(side), degree=degree)

    given = pl.concat(degrees(dependency.determinant, "given"))
    then = pl.concat(degrees(dependency.dependent, "then"))
    lines = pl.col("count") * pl.col("degree")
    return (
        given.with_columns(lines=lines.sum().over("given"))
        .join(then, on="index")
        .group_by("given", "then")
        .agg(share=(lines * pl.col("degree_right") / pl.col("lines")).sum())
        .filter(pl.col("share").round(9) >= LEAST_SHARE_OF_LINES)
    )
