"""Choosing the settings that answer a question: the intervals, the columns and the thresholds."""

import math

import numpy as np
import polars as pl

from fuzzyrules.discovery import intervals
from fuzzyrules.discovery.admission import Admission, tell_of_left_out
from fuzzyrules.discovery.depth import choose_depth
from fuzzyrules.discovery.preparing import prepare
from fuzzyrules.discovery.proposal import Look, Proposal
from fuzzyrules.discovery.target import choose_target, is_an_absence, read_target
from fuzzyrules.kernels.arrays import Floats
from fuzzyrules.schemas.names import item_name
from fuzzyrules.tasks.qualify.labels import Labelling

MOST_ITEMS = 200
"""Of a table with a target. Their triples fit the budget of level 3."""
LEAST_LIFT = 1.2
_SPARSE = 0.4  # a column that is true in more of the rows is no product in a basket
_COMMON = 0.02  # rarer items give few frequent pairs
_WITHOUT_TARGET = 0.2  # an outcome is then taken to be in this share of the rows


def prepare_question(proposal: Proposal, typed: str | None) -> None:
    """Choose every setting of a run that finds what leads to the target, or to anything."""
    included = proposal.given.pop("include", [])  # a shape shows only in all the columns
    look = _prepared(proposal, typed)
    target = None if typed is None else read_target(proposal, look, typed)
    admission = Admission.of(proposal, look, included, target and target.dimension)
    tell_of_left_out(proposal, look, admission.too_large)
    numeric = [name for name, own in proposal.columns.items() if own.pop("fuzzy", None)]
    bins = {name: intervals.candidate_cuts(*look.facts[name].counted_numbers()) for name in numeric}
    bins = {name: cuts for name, cuts in bins.items() if cuts}
    look = admission.with_cuts(bins)
    rows, items = look.table.rows, choose_target(proposal, look, target) if target else {}
    outcomes = sum(items.values()) / len(items) if items else rows * _WITHOUT_TARGET
    hits = _hits(look, list(items) if bins else [])  # only the cuts need them
    tries = sum(map(len, bins.values())) * len(items)
    look = admission.with_cuts(
        {name: _merged(look, name, bins[name], hits, tries) for name in bins}
    )
    if items and not included:
        look = _screened(proposal, look, items)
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
    choose_depth(proposal, look, outcomes, deepest=4 if items else 3)


def _prepared(proposal: Proposal, typed: str | None) -> Look:
    """Prepare the table as `init` would, but keep the absences unless it is a sparse matrix."""
    look = prepare(proposal)
    table = look.table
    if "one_hot" in proposal.chosen and "one_hot" not in proposal.given:
        missing = (look.facts[name].counts["missing"] for name in table.cleaning.one_hot)
        if 1 - min(missing, default=0) / table.rows > _SPARSE or is_an_absence(typed or ""):
            proposal.start_over(one_hot=False)
            return prepare(proposal)
    return look


def _hits(look: Look, targets: list[str]) -> Floats:
    """Count the rows that each target shares with each item. A basket's items are skipped."""
    vocabulary = look.vocabulary
    counted = np.flatnonzero(~vocabulary.frame["dimension"].is_in(look.table.unlimited))
    hits = np.zeros((len(targets), len(vocabulary)))
    if targets and len(counted):
        pairs = np.meshgrid(vocabulary.numbers_of(pl.Series(targets)), counted, indexing="ij")
        found = look.overlaps.holding_each(np.stack(pairs, axis=2).reshape(-1, 2).astype(np.int32))
        hits[:, counted] = found.reshape(len(targets), -1)
    return hits


def _merged(look: Look, column: str, cuts: list[float], hits: Floats, tries: int) -> list[float]:
    """Keep the cuts that tell about the target, or if none does those that give thirds."""
    names = pl.Series([item_name(column, name) for name in Labelling(".", cuts=tuple(cuts)).names])
    if (bins := look.vocabulary.numbers_of(names)).max() == len(look.vocabulary):
        return cuts[:1]  # it is not mined
    rows = look.item_counts[bins].astype(float)
    kept = intervals.telling_cuts(rows, hits[:, bins], tries) if tries else []
    return [cuts[place] for place in kept or intervals.even_cuts(rows)]


def _screened(proposal: Proposal, look: Look, targets: dict[str, int]) -> Look:
    """Of a very wide table, keep the columns that by themselves tell most about the target."""
    table, frame = look.table, look.vocabulary.frame
    is_dense = ~frame["multi_valued"] & ~frame["dimension"].is_in(table.cleaning.one_hot)
    is_counted = is_dense.to_numpy() & (look.item_counts >= _COMMON * table.rows)
    if is_counted.sum() <= MOST_ITEMS or "max_level" in proposal.given:
        return look
    totals = np.array(list(targets.values()), float)[:, None]
    hits, rows = _hits(look, list(targets)), look.item_counts.astype(float)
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
    risk = look.session.settings.alpha * (MOST_ITEMS / int(is_counted.sum())) ** 2
    seen = (
        f"The table is wide, so the {len(weak):,} columns that alone tell least about the target "
        "are left out, and the tests allow for that."
    )
    proposal.choose(seen, significance=float(f"{risk:.2g}"))
    proposal.told.append(f"{seen[:-1]}; --max-level 2 keeps them.")
    return proposal.look()
