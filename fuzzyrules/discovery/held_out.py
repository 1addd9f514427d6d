"""How well the search's scorecard does on rows that the search did not see."""

import numpy as np
import polars as pl

from fuzzyrules.discovery.conditions import Rule, Sample
from fuzzyrules.discovery.search import Search
from fuzzyrules.kernels.arrays import Floats, Mask
from fuzzyrules.schemas.manifest import HeldOut, ScorecardKind
from fuzzyrules.tasks.rules.regression import fit_in_memory, predicted

FOLDS = 5
ENOUGH_ROWS = 4_000
"""The rows to hold out. If one fold has so many, the search is not repeated on all rows."""


def search_and_validate(search: Search, table_rows: int) -> tuple[list[list[Rule]], HeldOut | None]:
    """Return the picks for each outcome, and how well such picks do on other rows.

    The search is run without each fifth of the rows in turn, until enough rows were held out.
    """
    sample = search.candidates.sample
    fold_of = np.empty(sample.rows, np.int64)  # each fold gets its share of each outcome
    fold_of[np.lexsort(sample.outcomes)] = np.arange(sample.rows) % FOLDS
    folds = min(FOLDS, -(-ENOUGH_ROWS * FOLDS // table_rows))
    trials = [(fold_of != fold, search.picks((fold_of != fold) * 1.0)) for fold in range(folds)]
    picks = trials[0][1] if folds == 1 else search.picks(np.ones(sample.rows))
    return picks, _held_out(sample, trials)


def _held_out(sample: Sample, trials: list[tuple[Mask, list[list[Rule]]]]) -> HeldOut | None:
    """Fit each trial's picks on the rows that it saw, and judge them on the others."""
    kind: ScorecardKind = "logistic" if sample.amounts is None else "linear"
    targets = sample.outcomes if sample.amounts is None else sample.amounts[None]
    tests = []
    for is_seen, picks in trials:
        for target, rules in zip(targets, picks, strict=True):
            degrees = np.array(list(map(sample.rule_degrees, rules))).reshape(-1, sample.rows)
            base, *weights = fit_in_memory(kind, degrees[:, is_seen], target[is_seen])
            tests.append((predicted(kind, base, weights, degrees[:, ~is_seen]), target[~is_seen]))
    rows = sum(int(np.count_nonzero(~is_seen)) for is_seen, _ in trials)
    if kind == "linear":
        guesses, truths = np.hstack(tests)
        value = 1 - np.mean((guesses - truths) ** 2) / (truths.var() or np.nan)
        return {"measure": "R²", "value": float(value), "rows": rows} if truths.var() else None
    areas = [
        area_under_curve(guesses, truths >= 0.5)
        for guesses, truths in tests
        if 0 < np.count_nonzero(truths >= 0.5) < len(truths)
    ]
    return {"measure": "AUC", "value": float(np.mean(areas)), "rows": rows} if areas else None


def area_under_curve(scores: Floats, is_outcome: Mask) -> float:
    """Return the chance that a row with the outcome scores above one without. A tie is half.

    >>> area_under_curve(np.array([0.1, 0.4, 0.4, 0.8]), np.array([False, False, True, True]))
    0.875
    """
    hits, ranks = int(is_outcome.sum()), pl.Series(scores).rank().to_numpy()
    return float((ranks[is_outcome].mean() - (hits + 1) / 2) / (len(scores) - hits))
