"""Checking the dependencies between columns that `drop_trivial` used, on the stored rows."""

from collections.abc import Iterator

import polars as pl

from fuzzyrules.audit.rows import MinedRows
from fuzzyrules.tasks.apriori.files import CANDIDATES, level_stage
from fuzzyrules.tasks.rules.stage import RULES
from fuzzyrules.tasks.stored import StoredRun
from fuzzyrules.tasks.table.structure import LEAST_EXPLAINED, LEAST_EXPLAINED_IN_LINES

_LEAST_AGREEMENT = 0.99  # below the miner's bound, which may rest on a sample of the numbers
_COUNT = pl.col("count")


def wrong_dependencies(run: StoredRun) -> Iterator[str]:
    entry = run.entry(RULES)
    stated = entry.facts.get("dependencies", [])
    dimension_of = dict(run.search.all_items.frame["item", "dimension"].rows())
    implied = entry.facts.get("implied", [])
    twins = _twins(run) if implied else set()
    for given, then in implied:
        is_stated = [dimension_of.get(given), dimension_of.get(then)] in stated
        if not is_stated and frozenset([given, then]) not in twins:
            yield f"{entry.address}: no dependency makes {then} follow from {given}"
    for determinant, dependent in stated:
        counts = _joint_counts(run, determinant, dependent)
        if determinant in run.decimal_marks:
            holds = _agreement(counts) >= _LEAST_AGREEMENT
        else:
            is_of_lines = {determinant, dependent} <= set(run.table.gathered)
            least = LEAST_EXPLAINED_IN_LINES if is_of_lines else LEAST_EXPLAINED
            holds = _explained(counts) >= least
        if not holds:
            yield f"{entry.address}: in the rows, {dependent} does not follow from {determinant}"


def _twins(run: StoredRun) -> set[frozenset[str]]:
    """Return the frequent pairs whose count is that of both their items."""
    singles, pairs = (run.entry(level_stage(k)).read(CANDIDATES).filter("frequent") for k in (1, 2))
    counts = dict(singles["item_1", "count"].rows())
    return {
        frozenset([first, second])
        for first, second, count in pairs["item_1", "item_2", "count"].iter_rows()
        if counts[first] == counts[second] == count
    }


def _joint_counts(run: StoredRun, determinant: str, dependent: str) -> pl.DataFrame:
    parts, table = [], run.table
    for shard in table.shards if table.is_weighted else table.stored_shards:
        rows = MinedRows(run, shard)
        given, then = (
            rows.each_value(name)["number" if name in run.decimal_marks else "value"]
            for name in (determinant, dependent)
        )
        pairs = pl.DataFrame({"given": given, "then": then}).drop_nulls().group_by(pl.all())
        parts.append(pairs.agg(count=pl.len().cast(pl.Int64) * shard.weight))
    return pl.concat(parts).group_by("given", "then").sum()


def _explained(counts: pl.DataFrame) -> float:
    """Return the share of the rows that have the commonest `then` of their `given`."""
    agreeing = counts.group_by("given").agg(_COUNT.max())["count"].sum()
    return float(agreeing) / float(counts["count"].sum() or 1)


def _agreement(counts: pl.DataFrame) -> float:
    """Return the slope of the ranks of `given` on those of `then`, without its sign."""

    def with_ranks(table: pl.DataFrame, column: str) -> pl.DataFrame:
        ranks = table.group_by(column).agg(_COUNT.sum()).sort(column)
        rank = (_COUNT.cum_sum() - _COUNT / 2) / _COUNT.sum() - 0.5
        return table.join(ranks.select(column, rank.alias(f"{column}_rank")), on=column)

    counts = with_ranks(counts, "given")
    given, then = pl.col("given_rank"), pl.col("then_rank")
    if counts["then"].dtype == pl.String:
        counts = counts.with_columns(then=((given * _COUNT).sum() / _COUNT.sum()).over("then"))
    slope = (_COUNT * given * then).sum() / (_COUNT * then * then).sum()
    return abs(float(with_ranks(counts, "then").select(slope).item()))
