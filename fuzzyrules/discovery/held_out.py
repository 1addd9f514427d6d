"""How well the search's scorecard does on rows that the search did not see."""

import numpy as np
import polars as pl

from fuzzyrules.discovery.search import Search
from fuzzyrules.kernels.arrays import Floats, Mask
from fuzzyrules.schemas.manifest import HeldOut, ScorecardKind
from fuzzyrules.tasks.rules.regression import fit_in_memory, predicted

FOLDS = 5
ENOUGH_ROWS = 5_000


def cross_validate(search: Search) -> HeldOut | None:
    """Search and fit again without each fifth of the rows, until enough rows were left out."""
    sample = search.candidates.sample
    is_linear = sample.amounts is not None
    kind: ScorecardKind = "linear" if is_linear else "logistic"
    targets = sample.outcomes if sample.amounts is None else sample.amounts[None]
    fold_of = np.empty(sample.rows, np.int64)  # each fold gets its share of each outcome
    fold_of[np.lexsort(sample.outcomes)] = np.arange(sample.rows) % FOLDS
    folds = min(FOLDS, -(-ENOUGH_ROWS * FOLDS // sample.rows))
    areas, errors = list[float](), list[Floats]()
    for fold in range(folds):
        is_seen = fold_of != fold
        for target, rules in zip(targets, search.picks(is_seen * 1.0), strict=True):
            degrees = np.array(list(map(sample.rule_degrees, rules))).reshape(-1, sample.rows)
            base, *weights = fit_in_memory(kind, degrees[:, is_seen], target[is_seen])
            guesses, truths = predicted(kind, base, weights, degrees[:, ~is_seen]), target[~is_seen]
            errors.append(guesses - truths)
            if 0 < np.count_nonzero(truths >= 0.5) < len(truths):
                areas.append(area_under_curve(guesses, truths >= 0.5))
    rows = int(np.count_nonzero(fold_of < folds))
    if is_linear and (variance := targets[0, fold_of < folds].var()):
        value = 1 - np.mean(np.concatenate(errors) ** 2) / variance
        return {"measure": "R²", "value": float(value), "rows": rows}
    if is_linear or not areas:
        return None
    return {"measure": "AUC", "value": float(np.mean(areas)), "rows": rows}


def area_under_curve(scores: Floats, is_outcome: Mask) -> float:
    """Return the chance that a row with the outcome scores above one without. A tie is half.

    >>> area_under_curve(np.array([0.1, 0.4, 0.4, 0.8]), np.array([False, False, True, True]))
    0.875
    """
    hits, ranks = int(is_outcome.sum()), pl.Series(scores).rank().to_numpy()
    return float((ranks[is_outcome].mean() - (hits + 1) / 2) / (len(scores) - hits))
