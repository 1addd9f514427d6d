"""apply with best=K, against rankings worked out row by row."""

from functools import partial

import pandera.polars as pa
import polars as pl
import pytest

import fuzzyrules
from fuzzyrules.use import suggesting
from tests.brute_force import TNORMS, degrees_of
from tests.results import as_tuple, frame_of
from tests.tables import SPECIAL_COLUMNS, random_rows
from tests.use.test_new_rows import degree

# A cat says mew in 3 of 4 rows and purr in 1. A dog says woof in 2 of 3 rows and nothing in 1.
PETS = pl.DataFrame(
    {"pet": ["cat"] * 4 + ["dog"] * 3, "says": ["mew", "mew", "mew", "purr", "woof", "woof", None]}
)
LOW = {"beta": 1, "weighting": "none", "min_confidence": 0.1}
READERS = {
    "best.csv": pl.read_csv,
    "best.parquet": pl.read_parquet,
    "best.xlsx": partial(pl.read_excel, engine="openpyxl"),
}


def ranked(table):
    return table.select("row", "rank", "value", "score").rows()


@pytest.mark.slow
@pytest.mark.parametrize(("tnorm", "best"), list(zip(TNORMS, [1, 3, 99], strict=True)))
def test_against_row_by_row_rankings(tnorm, best, monkeypatch):
    columns = SPECIAL_COLUMNS
    old, new = random_rows(1, 90, [2], 0.1, columns), random_rows(2, 150, [3], 0.4, columns)
    result = fuzzyrules.mine(
        frame_of(old), columns=columns, tnorm=tnorm, max_level=3, sort_by="lift", top=200, **LOW
    )
    rules = result.rules.with_row_index("rule", 1).to_dicts()
    assert any(len(rule["consequent"]) > 1 for rule in rules)
    expected = []
    for number, row in enumerate(new, 1):
        held = {name: degrees_of(row[name], columns.get(name, {})) for name in row}
        offers = sorted(
            (-fired * rule["row_confidence"], -rule["row_confidence"], -rule["count"], rule["rule"],
             name, value)
            for rule in rules
            if (fired := degree(as_tuple(rule["antecedent"]), held, tnorm))
            for name, value in as_tuple(rule["consequent"])
            if row[name] is None or ("split" in columns.get(name, {}) and value not in held[name])
        )  # fmt: skip
        by_item = {}
        for score, _, _, rule, *item in offers:
            by_item.setdefault(tuple(item), (-score, rule))
        lines = [(*item, *found) for item, found in by_item.items()][:best]
        expected += [(number, rank, *line) for rank, line in enumerate(lines, 1)]
        expected += [(number, *[None] * 5)] * (not lines)
    monkeypatch.setattr(suggesting, "_LINES_AT_ONCE", 1)
    found = fuzzyrules.apply(frame_of(new), result, best=best, shard_rows=100)
    assert found.select("row", "rank", "dimension", "value", "score", "rule").rows() == expected


@pytest.mark.parametrize("missing_as_item", [False, True])
def test_only_an_empty_or_absent_cell_is_predicted(missing_as_item, caplog):
    result = fuzzyrules.mine(PETS, consequent="says", missing_as_item=missing_as_item, **LOW)
    new = pl.DataFrame({"pet": ["cat", "owl", "dog"], "says": None})
    expected = [(1, 1, "mew", 3 / 4), (1, 2, "purr", 1 / 4), (2, None, None, None)]
    expected.append((3, 1, "woof", 2 / 3))
    filled = new.with_columns(says=pl.lit("purr"))
    assert ranked(fuzzyrules.apply(new, result, best=2)) == expected
    assert ranked(fuzzyrules.apply(new.drop("says"), result, best=2)) == expected
    assert ranked(fuzzyrules.apply(filled, result, best=2, drop="says")) == expected
    assert "--drop" not in caplog.text
    assert fuzzyrules.apply(filled, result, best=2)["rank"].to_list() == [None] * 3
    assert "leave it out with --drop" in caplog.text


def test_no_contract_of_the_run_demands_the_cell_to_predict(tmp_path):
    pa.DataFrameSchema({"says": pa.Column(str)}).to_yaml(tmp_path / "schema.yaml")
    contracts = {"columns": {"says": {"nullable": False}}, "schema": tmp_path / "schema.yaml"}
    result = fuzzyrules.mine(PETS.drop_nulls(), **contracts, **LOW)
    (tmp_path / "new.csv").write_text("pet,says\ndog,\n")
    assert ranked(fuzzyrules.apply(tmp_path / "new.csv", result, best=1)) == [(1, 1, "woof", 1)]


def test_groups_and_one_hot_rows_get_what_they_lack():
    lines = pl.DataFrame({"order": [1, 1, 2, 2, 3], "product": ["tea", "jam", "tea", "jam", "tea"]})
    result = fuzzyrules.mine(lines, group_by="order", items="product", **LOW)
    new = pl.DataFrame({"order": [7, 8, 7, 9], "product": ["tea", "tea", "jam", "jam"]})
    found = fuzzyrules.apply(new, result, best=2).select("row", "group", "value", "score")
    assert found.rows() == [(1, "7", None, None), (2, "8", "jam", 2 / 3), (4, "9", "tea", 1)]

    result = fuzzyrules.mine(pl.DataFrame({"tea": 1, "jam": [1, 1, 0]}), one_hot=True, **LOW)
    found = fuzzyrules.apply(pl.DataFrame({"tea": 1, "jam": [1, 0]}), result, best=2)
    assert found.select("dimension", "score").rows() == [(None, None), ("jam", 2 / 3)]


@pytest.mark.parametrize("name", READERS)
def test_baskets_to_a_file(name, tmp_path):
    (tmp_path / "old.csv").write_text("tea,milk\ntea,milk,-1\ntea\ntea\n")
    (tmp_path / "new.csv").write_text("figs\ntea,figs\nmilk,tea\n")
    result = fuzzyrules.mine(tmp_path / "old.csv", baskets=True, **LOW)
    assert fuzzyrules.apply(tmp_path / "new.csv", result, best=2, out=tmp_path / name) is None
    expected = [(1, None, None, None), (2, 1, "milk", 0.5), (2, 2, "-1", 0.25), (3, 1, "-1", 0.5)]
    assert ranked(READERS[name](tmp_path / name)) == expected


def test_a_run_without_rules_gives_each_row_a_line_of_nulls():
    some, none = (fuzzyrules.apply(PETS, fuzzyrules.mine(PETS, beta=b), best=2) for b in (1, 9))
    assert (none.schema, none["rank"].to_list()) == (some.schema, [None] * 7)


def test_mistakes_name_their_fix():
    result = fuzzyrules.mine(PETS, **LOW)
    with pytest.raises(fuzzyrules.SettingsError, match=r"best \(--best\) must be"):
        fuzzyrules.apply(PETS, result, best=0)
    with pytest.raises(fuzzyrules.SettingsError, match="give one of the two"):
        fuzzyrules.apply(PETS, result, best=1, broken=True)
    with pytest.raises(fuzzyrules.LimitError, match="lower --best, or raise --max-matches"):
        fuzzyrules.apply(PETS, result, best=1, max_matches=6)
