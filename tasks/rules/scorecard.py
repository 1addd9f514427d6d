"""--scorecard: a base and a weight for each pick, and an interval for each rate and mean."""

from dataclasses import replace
from functools import partial
from typing import cast

import numpy as np

from fuzzyrules.kernels.arrays import TICKS, Floats, Numbers
from fuzzyrules.kernels.intervals import wilson
from fuzzyrules.kernels.splits import Rules
from fuzzyrules.schemas.manifest import ItemRecord, Scorecard, ScorecardKind
from fuzzyrules.tasks.rules.evidence import Evidence
from fuzzyrules.tasks.rules.mean_column import MeanColumn
from fuzzyrules.tasks.rules.regression import fit, row_terms
from fuzzyrules.tasks.rules.row_sums import Block, Exact, RowSums
from fuzzyrules.tasks.rules.sides import may_stand

_BITS, _COARSER = 44, 2.0**-28  # the Hessian only steers, so it needs fewer digits


def fit_scorecard(evidence: Evidence, picks: Rules) -> tuple[Scorecard, Floats]:
    """Return the scorecard, and each pick's weight."""
    mined, mean, items = evidence.mined, evidence.mean, evidence.mined.vocabulary.all_items
    # An allowed consequent need not be frequent, so items go by their numbers among all items.
    rows, numbers = replace(evidence.rows, names=items.names), mined.vocabulary.numbers_in_whole
    given, then = (
        np.append(numbers.astype(np.int32), np.int32(-1))[mined.itemsets(nodes)]
        for nodes in (picks.antecedent, picks.consequent)
    )
    allowed = np.flatnonzero(may_stand("consequent", rows.session.settings, mined.columns, items))

    def named(itemset: list[int]) -> list[ItemRecord]:
        return cast(list[ItemRecord], items.frame[itemset].select("dimension", "value").to_dicts())

    def scorecard(kind: ScorecardKind, bases: dict[tuple[int, ...], float]) -> Scorecard:
        return {
            "kind": kind,
            "bases": [{"consequent": named(list(k)), "base": bases[k]} for k in sorted(bases)],
        }

    if mean:
        model = _fitted("linear", rows, given, np.empty(0, np.int32)) * mean.scale
        base = float(model[0] + mean.centre)
        return scorecard("linear", {tuple(allowed.tolist()): base}), model[1:]
    singles = allowed[:, None].astype(np.int32)
    counts = rows.total(partial(Block.sums, itemsets=singles, with_moments=True), singles)[0]
    # An item in no row or in all has no finite logit, so half a row stands in for none.
    hits, misses = (np.where(part > 0, part, 0.5) for part in (counts, mined.rows - counts))
    bases = dict(zip(map(tuple, singles.tolist()), np.log(hits / misses).tolist(), strict=True))
    weights = np.zeros(len(picks))
    for node in np.unique(picks.consequent):
        is_for_it = picks.consequent == node
        consequent = then[is_for_it][0]
        model = _fitted("logistic", rows, given[is_for_it], consequent)
        bases[tuple(consequent[consequent >= 0].tolist())] = float(model[0])
        weights[is_for_it] = model[1:]
    return scorecard("logistic", bases), weights


def _fitted(
    kind: ScorecardKind, rows: RowSums, antecedents: Numbers, consequent: Numbers
) -> Floats:
    def sums(model: Floats) -> tuple[Floats, Floats]:
        function = partial(_newton_sums, kind, model, antecedents, consequent, rows.mean)
        lines = rows.total(function, antecedents, consequent)
        return lines[0], lines[1:] / (TICKS * _COARSER)

    return fit(kind, len(antecedents), sums)


def _newton_sums(
    kind: ScorecardKind, model: Floats, antecedents: Numbers, consequent: Numbers,
    mean: MeanColumn | None, block: Block,
) -> Exact:  # fmt: skip
    y = mean.standardized(block.numbers) if mean else block.degrees(consequent) / TICKS
    ticks = np.array(list(map(block.degrees, antecedents))).reshape(len(antecedents), len(y))
    slopes, curvatures = row_terms(kind, model, ticks / TICKS, y)
    curvatures *= _COARSER
    with_base = np.pad(antecedents, ((1, 0), (0, 1)), constant_values=-1)
    return block.sums(with_base, [slopes, curvatures * TICKS, *(curvatures * ticks)], _BITS)


def intervals(evidence: Evidence, picks: Rules, means: Floats | None) -> dict[str, Floats]:
    """Return 95% intervals on Kish's effective rows: Wilson's for a rate, Student's for a mean."""
    count, squares, *sums = evidence.moments(picks.antecedent)
    rows, rate = count**2 / squares, evidence.mined.counts[picks.whole] / count
    columns = dict(zip(("rate_low", "rate_high"), wilson(rate, rows), strict=True))
    if evidence.mean and means is not None:
        from scipy.special import stdtrit  # only a run with `mean` waits for this import

        variance, freedom = (sums[1] / count - (sums[0] / count) ** 2).clip(0), (rows - 1).clip(1)
        half = stdtrit(freedom, 0.975) * np.sqrt(variance / freedom) * abs(evidence.mean.scale)
        columns |= {"mean_low": means - half, "mean_high": means + half}
    return columns
