import numpy as np

from fuzzyrules.tasks.rules.regression import fit_in_memory


def test_a_logistic_fit_is_as_flat_as_verify_demands():
    for seed in range(200):
        random = np.random.default_rng(seed)
        rules = random.integers(1, 8)
        degrees = (random.random((rules, 3000)) < random.uniform(0.02, 0.6, (rules, 1))) * 1.0
        scores = random.uniform(-4, 0) + random.uniform(0, 4, rules) @ degrees
        outcomes = (random.random(3000) < 1 / (1 + np.exp(-scores))) * 1.0
        model = fit_in_memory("logistic", degrees, outcomes)
        design = np.vstack([np.ones(3000), degrees])
        errors = 1 / (1 + np.exp(-model @ design)) - outcomes
        slopes = design @ errors + np.append(0, model[1:])
        assert (abs(slopes) <= 1e-6 * (design @ abs(errors))).all(), seed
