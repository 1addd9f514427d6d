"""Random tables and settings, for Hypothesis."""

import random
from math import inf

from hypothesis import strategies as st

ROW_COUNTS = [1, 7, 30, 63, 64, 65, 127, 128, 129, 193]
SPECIAL_COLUMNS = {
    "age": {"labels": {"young": [-inf, -inf, 2, 5], "mid": [2, 5, 6, 9], "old": [6, 9, inf, inf]}},
    "Size": {"labels": {"small": [0, 0, 1, 8], "big": [1, 4, 7, 7]}},
    "load": {"labels": {"light": [-inf, -inf, 0, 7], "heavy": [0, 7, inf, inf]}},
    "gain": {"cuts": [0, 5]},
    "tags": {"split": ";"},
}


def random_rows(seed, count, cardinalities, missing=0.0, special=()):
    """Skewed and correlated, so that deep itemsets and confident rules occur."""
    generator = random.Random(seed)

    def cell(name, values, mood):
        if generator.random() < missing:
            return None
        if name == "tags":
            return ";".join(generator.choices("xyz", k=generator.randint(1, 4)))
        if name in special:
            return str(round(mood * 8 + generator.uniform(-1, 3), 2))
        draw = mood if generator.random() < 0.6 else generator.random()
        return f"v{int(draw**2 * values)}"

    columns = {f"c{at}": n for at, n in enumerate(cardinalities)} | dict.fromkeys(special)
    return [
        {name: cell(name, values, mood) for name, values in columns.items()}
        for mood in (generator.random() for _ in range(count))
    ]


def tables(special=(), most_columns=5):
    return st.builds(
        random_rows,
        st.integers(0, 10_000),
        st.sampled_from(ROW_COUNTS),
        st.lists(st.integers(1, 6), min_size=min(3, most_columns), max_size=most_columns),
        st.sampled_from([0.0, 0.1, 0.4]),
        st.just(tuple(special)),
    )


BETA = st.sampled_from(["1%", "2.5%", "0.5", "1", "1.5", "2", "3", "5%", "7%"])
BETAS = st.lists(BETA, min_size=1, max_size=4)
CONFIDENCES = st.sampled_from(["0.5", "0", "0.2", "0.75", "1"])
SETTINGS = st.fixed_dictionaries(
    {
        "lambda_": st.sampled_from([5, 6, 4, 3, 2]),
        "beta": BETAS,
        "min_confidence": CONFIDENCES,
        "weighting": st.sampled_from(["cardinality", "none"]),
        "max_level": st.sampled_from([None, None, 2, 5]),
        "max_consequent": st.sampled_from([None, None, 1, 2]),
    }
)
