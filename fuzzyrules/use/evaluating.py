"""Each rule's figures on new rows, beside those of its run."""

import math
from dataclasses import dataclass
from decimal import Decimal
from pathlib import Path

import numpy as np
import polars as pl

from fuzzyrules.kernels.arrays import Integers, Numbers
from fuzzyrules.schemas.errors import InputError
from fuzzyrules.schemas.names import find_column, listing
from fuzzyrules.schemas.notes import note
from fuzzyrules.schemas.results import SIDES
from fuzzyrules.tasks.rules.evidence import MEAN_BITS
from fuzzyrules.tasks.rules.mean_column import MeanColumn
from fuzzyrules.tasks.rules.measures import rule_figures
from fuzzyrules.tasks.rules.row_sums import Block, Exact, SumJob, sum_encoded
from fuzzyrules.tasks.rules.rule_set import NO_ITEM, RuleSet
from fuzzyrules.use import files
from fuzzyrules.use.new_rows import NewRows, NewSource, new_rows

COUNTS = ("count", "antecedent_count", "consequent_count")
FIGURES = ("support", "confidence", "row_confidence", "lift", "share", *COUNTS)
MEANS = ("mean", "base_mean")


@dataclass(frozen=True)
class Evaluation:
    rule_set: RuleSet
    rows: int
    notes: list[str]
    table: pl.DataFrame
    """rule, antecedent, consequent, and each of FIGURES and any MEANS as old_ and new_."""

    @property
    def bar(self) -> tuple[str, Decimal]:
        """The measure that judges a rule, and its least value: lift if min_confidence is 0."""
        settings = self.rule_set.settings
        if settings.min_confidence:
            return "confidence", settings.min_confidence
        return "lift", settings.min_lift or Decimal(1)

    @property
    def verdicts(self) -> pl.Series:
        """Whether each rule reaches the bar, or keeps its side of the base mean. It may be null."""
        if self.rule_set.settings.mean:
            return self.table.select(gap("old").sign() == gap("new").sign()).to_series()
        return self.table[f"new_{self.bar[0]}"] >= float(self.bar[1])

    def best(self, most: int) -> pl.DataFrame:
        """Return the rules of the run's summary screen, or else the first."""
        picked = self.rule_set.manifest["highlights"]
        sides = pl.DataFrame(picked, schema=self.table.select(SIDES).schema)
        alike = self.table.filter(pl.col("old_lift").is_in([rule["lift"] for rule in picked]))
        shown = sides.join(alike, on=SIDES, maintain_order="left")
        return (shown if shown.height == len(picked) else self.table).head(most)

    def falls(self, most: int) -> pl.DataFrame:
        """Return the largest falls in confidence or `gap`, weighted so rare rules do not lead."""
        fall = pl.col("old_confidence") - pl.col("new_confidence")
        if self.rule_set.settings.mean:
            fall = (gap("old") - gap("new")) * gap("old").sign()
        weighed = fall * pl.col("new_antecedent_count").sqrt()
        return self.table.filter(fall > 0).sort(-weighed, "rule").head(most)


def gap(age: str) -> pl.Expr:
    """Return how far each rule's old or new mean lies above the base mean."""
    return pl.col(f"{age}_mean") - pl.col(f"{age}_base_mean")


def evaluation(rule_set: RuleSet, source: NewSource, out: str | Path | None) -> Evaluation:
    path = files.table_destination(out, rule_set, source.data)
    files.check_room(path, len(rule_set))
    with new_rows(rule_set, source) as rows:
        unknown = np.logical_or(*rule_set.needing(rows.lacking))
        if len(unknown) and unknown.all():
            raise InputError(
                f"The new rows lack {listing(rows.lacking)}, so no rule can be evaluated; "
                "`fuzzyrules apply` needs only the antecedents' columns."
            )
        new = _figures(rows).hstack(_means(rows) if rule_set.settings.mean else [])
        new = new.select(pl.when(~pl.Series(unknown)).then(pl.all()).name.keep())
    if rows.lacking:
        rows.session.note(note("unevaluated_rules", columns=rows.lacking, rules=int(unknown.sum())))
    ages = {"old": _with_share(rule_set.rules, rule_set.manifest["rows"]), "new": new}
    names = FIGURES + MEANS * bool(rule_set.settings.mean)
    figures = [ages[age][name].alias(f"{age}_{name}") for name in names for age in ages]
    table = rule_set.rules.select("rule", *SIDES).hstack(figures)
    if path:
        files.write_rules(path, table, rule_set)
    return Evaluation(rule_set, rows.table.rows, rows.notes, table)


def _with_share(figures: pl.DataFrame, rows: int) -> pl.DataFrame:
    return figures.with_columns(share=figures["count"].to_numpy() / rows)


def _figures(rows: NewRows) -> pl.DataFrame:
    """Count the rules and their sides in the new rows, and derive the other figures."""
    rule_set, shards = rows.rule_set, [shard for shard in rows.table.shards if shard.rows]
    ticks = np.zeros((3, len(rule_set)), np.int64)
    for shard in shards:
        ticks += rule_set.count(rows.held(shard)) * shard.weight
    divisors = [_divisors(rule_set, sets)[positions] for sets, positions in rule_set.itemsets[:2]]
    figures = rule_figures(*ticks, *divisors, rows=rows.table.rows)
    return _with_share(figures, rows.table.rows).fill_nan(None)


def _means(rows: NewRows) -> pl.DataFrame:
    """Return each rule's mean and that of all rows, over the rows that have a number."""
    rule_set, table, settings = rows.rule_set, rows.table, rows.session.settings
    name = settings.renamed(settings.mean or "", table.columns)
    antecedents, positions = rule_set.itemsets[1]
    itemsets = np.pad(antecedents, ((0, 1), (0, 0)), constant_values=NO_ITEM)  # the last: all rows
    unit = 2.0 ** math.frexp(abs(rule_set.rules["mean"].to_numpy()).max(initial=0))[1]
    sums, missing = np.zeros((2, len(itemsets)), object), table.rows

    def count_and_total(block: Block) -> Exact:
        is_known = np.isfinite(block.numbers)
        values = [is_known * 1.0, np.where(is_known, block.numbers / unit, 0)]
        return block.sums(itemsets, values, MEAN_BITS)

    if len(rule_set) and (column := find_column(name, table.columns)):
        mean = MeanColumn(column, rows.marks[column] or ".", table.cleaning)
        store, used = rows.session.store, rule_set.used_items
        items = used["number"].to_numpy(), used["item"].to_list()
        for shard in (shard for shard in table.shards if shard.rows):
            job = SumJob(shard, "", *items, settings.tnorm, mean, count_and_total)
            sums += sum_encoded(store, job, rows.encoder.encode(store, shard))
            missing -= int(np.isfinite(mean.read(store, shard)).sum()) * shard.weight
    if missing and len(rule_set):
        rows.session.note(note("unknown_means", column=name, rows=missing))
    means = pl.Series([total / n * unit if n else None for n, total in sums.T], dtype=pl.Float64)
    return pl.DataFrame({"mean": means[positions], "base_mean": means[np.full(len(positions), -1)]})


def _divisors(rule_set: RuleSet, itemsets: Numbers) -> Integers:
    """Return each itemset's n(D) in the run, so that an unseen value rescales nothing."""
    if rule_set.settings.weighting == "none":
        return np.ones(len(itemsets), np.int64)
    largest: Integers = np.append(rule_set.items["cardinality"], 1)[itemsets].max(axis=1)
    return largest
