"""The model of a scorecard: a base plus a weight for each rule's degree, linear or logistic.

`degrees` is always [rule, row], from 0 to 1.
"""

from collections.abc import Callable, Iterable

import numpy as np

from fuzzyrules.kernels.arrays import Floats
from fuzzyrules.schemas.manifest import ScorecardKind

_MOST_STEPS, _SETTLED = 200, 1e-4  # the last step squares the error, to less than `verify` allows


def predicted(
    kind: ScorecardKind, base: float, weights: Iterable[float], degrees: Floats
) -> Floats:
    """Return each row's number, or its probability.

    >>> predicted("linear", 10.0, [4.0], np.array([[0.0, 0.5]])).tolist()
    [10.0, 12.0]
    """
    scores = np.full(degrees.shape[1], float(base))
    for weight, line in zip(weights, degrees, strict=True):  # BLAS would round by a row's place
        scores += weight * line
    return scores if kind == "linear" else 1 / (1 + np.exp(-scores.clip(-700)))


def row_terms(
    kind: ScorecardKind, model: Floats, degrees: Floats, outcomes: Floats
) -> tuple[Floats, Floats]:
    """Return the slope and the curvature of each row's loss. `model` is base and weights."""
    fitted = predicted(kind, model[0], model[1:], degrees)
    return fitted - outcomes, np.ones(len(fitted)) if kind == "linear" else fitted * (1 - fitted)


def fit(kind: ScorecardKind, rules: int, sums: Callable[[Floats], tuple[Floats, Floats]]) -> Floats:
    """Return the base and the weights, by Newton's method. `sums` gives gradient and Hessian.

    Logistic weights have a ridge of 1, so that a rule with no exception stays finite.
    """
    ridge = np.append(0, np.full(rules, float(kind == "logistic")))
    model, step, steepness = np.zeros(rules + 1), np.zeros(rules + 1), np.inf
    for _ in range(_MOST_STEPS):
        gradient, hessian = sums(model - step)
        gradient = gradient + ridge * (model - step)
        if np.linalg.norm(gradient) < steepness:
            model, steepness = model - step, float(np.linalg.norm(gradient))
            step = np.linalg.lstsq(hessian + np.diag(ridge), gradient, rcond=1e-13)[0]
        else:
            step = step / 2
        if abs(step).max() <= _SETTLED * abs(model).max():
            break
    return model - step


def fit_in_memory(kind: ScorecardKind, degrees: Floats, outcomes: Floats) -> Floats:
    """Return the base and the weights for rows that are at hand.

    >>> fit_in_memory("linear", np.array([[0, 0.5, 1]]), np.array([1.0, 2, 3])).round(9).tolist()
    [1.0, 2.0]
    """
    design = np.vstack([np.ones(len(outcomes)), degrees])

    def sums(model: Floats) -> tuple[Floats, Floats]:
        slopes, curvatures = row_terms(kind, model, degrees, outcomes)
        return design @ slopes, design * curvatures @ design.T

    return fit(kind, len(degrees), sums)
