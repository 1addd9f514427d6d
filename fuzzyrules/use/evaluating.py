"""Each rule's figures on new rows, beside those of its run."""

from collections.abc import Mapping
from dataclasses import dataclass
from decimal import Decimal
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from fuzzyrules.kernels.arrays import Integers, Numbers
from fuzzyrules.schemas.errors import InputError
from fuzzyrules.schemas.names import listing
from fuzzyrules.schemas.notes import note
from fuzzyrules.schemas.results import SIDES
from fuzzyrules.tasks.rules.measures import rule_figures
from fuzzyrules.tasks.rules.rule_set import RuleSet
from fuzzyrules.use import files
from fuzzyrules.use.new_rows import NewRows, new_rows

COUNTS = ("count", "antecedent_count", "consequent_count")
FIGURES = ("support", "confidence", "row_confidence", "lift", "share", *COUNTS)


@dataclass(frozen=True)
class Evaluation:
    rule_set: RuleSet
    rows: int
    notes: list[str]
    table: pl.DataFrame
    """rule, antecedent, consequent, and each of FIGURES as old_ and new_."""

    @property
    def bar(self) -> tuple[str, Decimal]:
        """The measure that a rule must keep, and its least value. A confidence of 0 is no bar."""
        settings = self.rule_set.settings
        if settings.min_confidence:
            return "confidence", settings.min_confidence
        return "lift", settings.min_lift or Decimal(1)

    @property
    def verdicts(self) -> pl.Series:
        """Whether each rule still reaches the bar. Null where that is unknown."""
        return self.table[f"new_{self.bar[0]}"] >= float(self.bar[1])

    def best(self, most: int) -> pl.DataFrame:
        """Return the rules of the run's summary screen, or else the first."""
        picked = self.rule_set.manifest["highlights"]
        sides = pl.DataFrame(picked, schema=self.table.select(SIDES).schema)
        alike = self.table.filter(pl.col("old_lift").is_in([rule["lift"] for rule in picked]))
        shown = sides.join(alike, on=SIDES, maintain_order="left")
        return (shown if shown.height == len(picked) else self.table).head(most)

    def falls(self, most: int) -> pl.DataFrame:
        """Return the largest falls in confidence, weighted so that rare rules do not lead."""
        fall = pl.col("old_confidence") - pl.col("new_confidence")
        weighed = fall * pl.col("new_antecedent_count").sqrt()
        return self.table.filter(fall > 0).sort(-weighed, "rule").head(most)


def evaluation(
    rule_set: RuleSet, data: Any, out: str | Path | None, given: Mapping[str, object], schema: Any
) -> Evaluation:
    path = None if out is None else files.destination(out, files.TABLES, rule_set.manifest, data)
    files.check_room(path, len(rule_set))
    with new_rows(rule_set, data, given, schema) as rows:
        unknown = np.logical_or(*rule_set.needing(rows.lacking))
        if len(unknown) and unknown.all():
            raise InputError(
                f"The new rows lack {listing(rows.lacking)}, so no rule can be evaluated; "
                "`fuzzyrules apply` needs only the antecedents' columns."
            )
        new = _figures(rows).select(pl.when(~pl.Series(unknown)).then(pl.all()).name.keep())
    if rows.lacking:
        rows.session.note(note("unevaluated_rules", columns=rows.lacking, rules=int(unknown.sum())))
    ages = {"old": _with_share(rule_set.rules, rule_set.manifest["rows"]), "new": new}
    figures = [ages[age][name].alias(f"{age}_{name}") for name in FIGURES for age in ages]
    table = rule_set.rules.select("rule", *SIDES).hstack(figures)
    if path:
        files.write_rules(path, table, rule_set)
    return Evaluation(rule_set, rows.table.rows, rows.notes, table)


def _with_share(figures: pl.DataFrame, rows: int) -> pl.DataFrame:
    return figures.with_columns(share=figures["count"].to_numpy() / rows).select(FIGURES)


def _figures(rows: NewRows) -> pl.DataFrame:
    """Count the rules and their sides in the new rows, and derive the other figures."""
    rule_set, shards = rows.rule_set, [shard for shard in rows.table.shards if shard.rows]
    ticks = np.zeros((3, len(rule_set)), np.int64)
    for shard in shards:
        ticks += rule_set.count(rows.held(shard)) * shard.weight
    divisors = [_divisors(rule_set, sets)[positions] for sets, positions in rule_set.itemsets[:2]]
    figures = rule_figures(*ticks, *divisors, rows=rows.table.rows)
    return _with_share(figures, rows.table.rows).fill_nan(None)


def _divisors(rule_set: RuleSet, itemsets: Numbers) -> Integers:
    """Return each itemset's n(D) in the run, so that an unseen value rescales nothing."""
    if rule_set.settings.weighting == "none":
        return np.ones(len(itemsets), np.int64)
    largest: Integers = np.append(rule_set.items["cardinality"], 1)[itemsets].max(axis=1)
    return largest
