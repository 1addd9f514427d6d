"""Choosing the settings that answer a question: the intervals, the columns and the thresholds."""

import math

import numpy as np
import polars as pl

from fuzzyrules.discovery import intervals
from fuzzyrules.discovery.column_choice import ColumnChoice, tell_of_left_out
from fuzzyrules.discovery.depth import choose_depth, prefer_common_rules
from fuzzyrules.discovery.preparing import prepare
from fuzzyrules.discovery.proposal import Preview, Proposal
from fuzzyrules.discovery.target import choose_target, read_target
from fuzzyrules.discovery.thresholds import NO_TRIVIAL_RULES
from fuzzyrules.kernels.arrays import Floats
from fuzzyrules.schemas.names import item_name
from fuzzyrules.tasks.qualify.labels import Labelling

MOST_ITEMS = 200
"""Of a table with a target. Their triples fit the budget of level 3."""
LEAST_LIFT = 1.2
_COMMON = 0.02  # rarer items give few frequent pairs
_WITHOUT_TARGET = 0.2  # an outcome is then taken to be in this share of the rows


def prepare_question(proposal: Proposal, typed: str | None) -> None:
    """Choose every setting of a run that finds what leads to the target, or to anything."""
    included = proposal.given.pop("include", [])  # a shape shows only in all the columns
    proposal.prints_choices = True
    preview = prepare(proposal, typed, included)
    target = None if typed is None else read_target(proposal, preview, typed)
    choice = ColumnChoice.of(proposal, preview, included, target and target.dimension)
    tell_of_left_out(proposal, preview, choice.too_large)
    numeric = [name for name, chosen in proposal.columns.items() if chosen.pop("fuzzy", None)]
    bins = {
        name: intervals.candidate_cuts(*preview.facts[name].counted_numbers()) for name in numeric
    }
    bins = {name: cuts for name, cuts in bins.items() if cuts}
    preview = choice.with_cuts(bins)
    rows, items = preview.table.rows, choose_target(proposal, preview, target) if target else {}
    outcomes = sum(items.values()) / len(items) if items else rows * _WITHOUT_TARGET
    hits = _hits(preview, list(items) if bins else [])  # only the cuts need them
    tries = sum(map(len, bins.values())) * len(items)
    preview = choice.with_cuts(
        {name: _merged(preview, name, bins[name], hits, tries) for name in bins}
    )
    if items and not included:
        preview = _screened(proposal, preview, items)
    # A common target cannot be lifted far, so ask at most a quarter of what is possible.
    lift = min(LEAST_LIFT, 1 + math.floor(25 * (rows / outcomes - 1)) / 100)
    proposal.choose(
        "Plain counts, one outcome a rule, and rules that each add something to those before.",
        weighting="none",
        max_consequent=1,
        min_confidence=0,
        min_lift=round(lift, 2),
        distinct=True,
    )
    proposal.choose(NO_TRIVIAL_RULES, drop_trivial=True)
    choose_depth(proposal, preview, outcomes, deepest=4 if items else 3)
    if not items and "beta" not in proposal.given:
        prefer_common_rules(proposal, rows)


def _hits(preview: Preview, targets: list[str]) -> Floats:
    """Count the rows that each target shares with each item. A basket's items are skipped."""
    vocabulary = preview.vocabulary
    counted = np.flatnonzero(~vocabulary.frame["dimension"].is_in(preview.table.unlimited))
    hits = np.zeros((len(targets), len(vocabulary)))
    if targets and len(counted):
        pairs = np.meshgrid(vocabulary.numbers_of(pl.Series(targets)), counted, indexing="ij")
        shared = preview.overlaps.holding_each(
            np.stack(pairs, axis=2).reshape(-1, 2).astype(np.int32)
        )
        hits[:, counted] = shared.reshape(len(targets), -1)
    return hits


def _merged(
    preview: Preview, column: str, cuts: list[float], hits: Floats, tries: int
) -> list[float]:
    """Keep the cuts that tell about the target, or if none does those that give thirds."""
    names = pl.Series([item_name(column, name) for name in Labelling(".", cuts=tuple(cuts)).names])
    if (bins := preview.vocabulary.numbers_of(names)).max() == len(preview.vocabulary):
        return cuts[:1]  # it is not mined
    rows = preview.item_counts[bins].astype(float)
    kept = intervals.telling_cuts(rows, hits[:, bins], tries) if tries else []
    return [cuts[place] for place in kept or intervals.even_cuts(rows)]


def _screened(proposal: Proposal, preview: Preview, targets: dict[str, int]) -> Preview:
    """Of a very wide table, keep the columns that by themselves tell most about the target."""
    table, frame = preview.table, preview.vocabulary.frame
    is_dense = ~frame["multi_valued"] & ~frame["dimension"].is_in(table.cleaning.one_hot)
    is_counted = is_dense.to_numpy() & (preview.item_counts >= _COMMON * table.rows)
    if is_counted.sum() <= MOST_ITEMS or "max_level" in proposal.given:
        return preview
    totals = np.array(list(targets.values()), float)[:, None]
    hits, rows = _hits(preview, list(targets)), preview.item_counts.astype(float)
    strength = intervals.association(rows, hits, table.rows, totals).max(axis=0)
    columns = (
        frame.with_columns(strength=strength, items=is_counted)
        .group_by("dimension")
        .agg(pl.max("strength"), pl.sum("items"))
        .sort("strength", "dimension", descending=[True, False])
    )
    weak = columns.filter(pl.col("items").cum_sum() > MOST_ITEMS, pl.col("items") > 0)["dimension"]
    proposal.chosen["exclude"] = [*proposal.chosen.get("exclude", ()), *weak.sort()]
    # The columns that are left out were tested too, and their pairs would have been.
    risk = preview.session.settings.alpha * (MOST_ITEMS / int(is_counted.sum())) ** 2
    seen = (
        f"The table is wide, so the {len(weak):,} columns that alone tell least about the target "
        "are left out, and the tests allow for that."
    )
    proposal.choose(seen, significance=float(f"{risk:.2g}"))
    proposal.told.append(f"{seen[:-1]}; --max-level 2 keeps them.")
    return proposal.preview()
