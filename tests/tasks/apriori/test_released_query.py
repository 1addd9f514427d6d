"""An earlier release stored the levels of a query with one more identity than it has shards."""

import json
import shutil

import fuzzyrules
from tests.paths import CHECKOUT
from tests.results import assert_same, per_level


def test_they_verify_and_serve_as_a_cache(tmp_path):
    folder = shutil.copytree(CHECKOUT / "tests/formats/2/shaped", tmp_path / "copy")
    store, source = folder / "store", folder / "source/query.toml"
    records = (json.loads(path.read_text()) for path in store.glob("stages/level-*/*/entry.json"))
    assert sum("any_order" in record["facts"] for record in records) == 2
    released = fuzzyrules.runs(store=store).sort("started")["run_id"][2]
    assert fuzzyrules.verify(released, store=store, all=True).problems == []
    for settings in ({}, {"beta": 3}):
        result = fuzzyrules.mine(source, store=store, **settings)
        assert per_level(result, "counted") == [0, 0]
        assert_same(result, fuzzyrules.mine(source, **settings))
        assert fuzzyrules.verify(store=store, all=True).problems == []
