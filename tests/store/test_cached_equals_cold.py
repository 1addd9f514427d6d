"""Random sequences of changes to data and settings, on one store."""

import shutil
import tempfile
from pathlib import Path

from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, invariant, rule

import fuzzyrules
from tests.results import assert_same, frame_of
from tests.tables import BETA, BETAS, CONFIDENCES, SPECIAL_COLUMNS, random_rows

DAYS = st.builds(
    random_rows,
    st.integers(0, 3),
    st.sampled_from([40, 5, 65]),
    st.sampled_from([[2, 3, 3], [2, 3, 4], [3, 5, 2]]),
    st.sampled_from([0.0, 0.2]),
    st.just(("age", "tags")),
)
CHANGES = {
    "lambda_": st.integers(2, 5),
    "beta": BETAS,
    "weighting": st.sampled_from(["cardinality", "none"]),
    "min_confidence": CONFIDENCES,
    "missing": st.sampled_from([[], ["v0"], ["x"]]),
    "missing_as_item": st.booleans(),
    "exclude": st.sampled_from([[], ["c0"]]),
    "max_level": st.sampled_from([2, 3, 4]),
    "tnorm": st.sampled_from(["min", "product"]),
    "fuzzy": st.sampled_from([None, 2, 3]),
    "columns": st.sampled_from(
        [
            {},
            {"age": SPECIAL_COLUMNS["age"], "tags": SPECIAL_COLUMNS["tags"]},
            {"age": {"labels": SPECIAL_COLUMNS["age"]["labels"] | {"mid": [0, 1, 2, 3]}}},
            {"age": {"cuts": [3], "max": 8}},
        ]
    ),
}


class Nights(RuleBasedStateMachine):
    def __init__(self):
        super().__init__()
        self.root = Path(tempfile.mkdtemp())
        self.days = self.root / "days"
        self.days.mkdir()
        self.settings = {"on_invalid": "quarantine", "max_invalid": 1, "max_level": 3}

    def teardown(self):
        shutil.rmtree(self.root)

    @initialize(rows=DAYS, beta=BETAS, columns=CHANGES["columns"])
    def start(self, rows, beta, columns):
        self.write_file(0, rows)
        self.settings |= {"lambda_": 4, "beta": beta, "columns": columns}

    @rule(name=st.integers(0, 3), rows=DAYS)
    def write_file(self, name, rows):
        frame_of(rows).write_csv(self.days / f"{name}.csv")

    @rule(rows=DAYS)
    def slide_the_window(self, rows):
        names = sorted(int(path.stem) for path in self.days.iterdir())
        self.write_file(names[-1] + 1, rows)
        if len(names) > 1:
            (self.days / f"{names[0]}.csv").unlink()

    @rule(data=st.data(), names=st.lists(st.sampled_from(list(CHANGES)), min_size=1, max_size=2))
    def change_settings(self, data, names):
        self.settings |= {name: data.draw(CHANGES[name]) for name in names}

    @rule(level=st.integers(1, 3), beta=BETA)
    def change_one_beta(self, level, beta):
        self.settings["beta_at"] = {level: beta}

    @invariant()
    def cached_equals_cold(self):
        cached = fuzzyrules.mine(self.days, store=self.root / "store", **self.settings)
        assert_same(cached, fuzzyrules.mine(self.days, shard_rows=50, **self.settings))


TestNights = Nights.TestCase
TestNights.settings = settings(max_examples=6, stateful_step_count=14)
