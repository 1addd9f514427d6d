"""apply and evaluate, against degrees worked out row by row in fractions."""

import sqlite3
from fractions import Fraction
from functools import reduce

import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import fuzzyrules
from fuzzyrules.use import applying
from fuzzyrules.use.evaluating import FIGURES
from tests.brute_force import TNORMS, degrees_of
from tests.paths import DATA
from tests.results import as_tuple, frame_of
from tests.tables import SPECIAL_COLUMNS, random_rows

PETS = pl.DataFrame({"pet": ["cat", "cat", "dog", "dog"], "says": ["mew", "mew", "woof", "woof"]})


def assert_own_figures(table, result):
    assert table.height == result.rules.height > 0
    for name in FIGURES:
        assert table[f"new_{name}"].to_list() == table[f"old_{name}"].to_list(), name
    for name in ("support", "confidence", "lift"):
        assert table[f"old_{name}"].to_list() == result.rules[name].to_list()


def degree(items, held, tnorm):
    return reduce(TNORMS[tnorm], (held[name].get(value, 0) for name, value in sorted(items)))


@pytest.mark.parametrize("tnorm", TNORMS)
@settings(max_examples=3)
@given(
    seed=st.integers(0, 1000),
    names=st.lists(st.sampled_from(list(SPECIAL_COLUMNS)), min_size=3, max_size=3, unique=True),
    count=st.sampled_from([65, 1, 64, 130]),
)
def test_against_row_by_row_degrees(tnorm, seed, names, count):
    columns = {name: SPECIAL_COLUMNS[name] for name in names}
    old = random_rows(seed, 90, [2], 0.1, columns)
    new = random_rows(seed + 1, count, [4], 0.2, columns)  # with two unseen values
    result = fuzzyrules.mine(frame_of(old), columns=columns, tnorm=tnorm, beta="4%", top=60)
    sizes = dict(result.dimensions.select("dimension", "cardinality").iter_rows())
    rules = [tuple(map(as_tuple, sides)) for sides in result.rules[:, :2].iter_rows()]
    helds = [{name: degrees_of(row[name], columns.get(name, {})) for name in row} for row in new]

    matches = []
    for at, (row, held) in enumerate(zip(new, helds, strict=True), 1):
        for number, (antecedent, consequent) in enumerate(rules, 1):
            if fired := degree(antecedent, held, tnorm):
                known = [(name, value) for name, value in consequent if row[name] is not None]
                if len(known) < len(consequent) and all(held[n].get(v) for n, v in known):
                    matches.append((at, number, float(fired), None, None))
                else:
                    then = degree(consequent, held, tnorm)
                    matches.append((at, number, float(fired), float(then), then == 0))
    found = fuzzyrules.apply(frame_of(new), result, shard_rows=100)
    assert found[:, :5].rows() == matches
    assert fuzzyrules.apply(frame_of(new), result, broken=True).equals(found.filter("broken"))

    def count_and_support(items):
        count = sum((degree(items, held, tnorm) for held in helds), Fraction(0))
        return count, count / max(sizes[name] for name, _ in items)

    figures = []
    for antecedent, consequent in rules:
        (both, support), (_, before) = map(count_and_support, (antecedent + consequent, antecedent))
        figures.append((float(both), float(support), float(support / before) if before else None))
    table = fuzzyrules.evaluate(frame_of(new), result, shard_rows=100)
    assert table.select("new_count", "new_support", "new_confidence").rows() == figures


@pytest.mark.parametrize("tnorm", TNORMS)
def test_adult_gives_its_own_figures(tnorm):
    rows = pl.read_csv(DATA / "adult.csv.gz").head(3000)
    result = fuzzyrules.mine(
        rows, fuzzy=3, missing="?", beta="2%", max_level=4, tnorm=tnorm, exclude="fnlwgt"
    )
    assert_own_figures(fuzzyrules.evaluate(rows, result), result)


def test_the_runs_cleaning_and_quarantine_give_its_own_figures(tmp_path, store):
    lines = ["CAT;1,5;a|b", "cat;2,5;a", "Cat;?;b|a", "dog;x;b", "?;7,25;b", "dog;8;", "DOG;9;b"]
    source = tmp_path / "pets.csv"
    source.write_text("\n".join(["pet;kg;tags", *lines * 3]))
    result = fuzzyrules.mine(
        source, store=store, beta=0.5, fold_case=True, missing="?", missing_as_item=True,
        columns={"KG": {"fuzzy": 2}, "tags": {"split": "|"}}, on_invalid="quarantine",
        max_invalid=0.2, weighting="none",
    )  # fmt: skip
    assert_own_figures(fuzzyrules.evaluate(source, store=store), result)
    assert set(fuzzyrules.apply(source, store=store)["row"]) == set(range(1, 22)) - {4, 11, 18}


def test_labels_found_from_data_keep_their_meaning():
    old = pl.DataFrame({"kg": range(1, 41), "pet": ["cat"] * 20 + ["dog"] * 20})
    result = fuzzyrules.mine(old, fuzzy=2, beta=1, antecedent="kg")
    heavy = pl.DataFrame({"KG": [100, 200, 300, 400], "pet": "dog"})
    found = fuzzyrules.apply(heavy, result).select("degree", "antecedent", "consequent")
    assert found.rows() == [(1.0, "kg is high", "pet=dog")] * 4
    with pytest.raises(fuzzyrules.ContractError, match=r"row 2.*'heavy'.*--missing"):
        fuzzyrules.apply(heavy.with_columns(KG=pl.Series(["1", "heavy", "3", "4"])), result)


def test_an_unseen_value_breaks_a_rule_and_rescales_nothing(caplog):
    result = fuzzyrules.mine(PETS, beta=1, antecedent="pet=cat")
    new = pl.DataFrame({"pet": ["cat", "cat", "cat", "owl"], "says": ["mew", "purr", None, "mew"]})
    matches = fuzzyrules.apply(new, result)
    assert matches.select("row", "broken").rows() == [(1, False), (2, True), (3, None)]
    assert "'pet' has 1 value that the run never saw, in 1 cell ('owl')" in caplog.text
    table = fuzzyrules.evaluate(new, result)
    assert table.select("new_support", "new_confidence").rows() == [(1 / 2, 1 / 3)]


def test_rows_without_the_consequents_column_get_predictions():
    result = fuzzyrules.mine(PETS, beta=1, columns={"says": {"nullable": False}})
    matches = fuzzyrules.apply(pl.DataFrame({"pet": ["dog", "owl", "cat"]}), result)
    assert matches.select("row", "consequent", "broken").rows() == [
        (1, "says=woof", None),
        (3, "says=mew", None),
    ]
    with pytest.raises(fuzzyrules.InputError, match="lack 'says', so no rule can be evaluated"):
        fuzzyrules.evaluate(PETS.select("pet"), result)
    with pytest.raises(fuzzyrules.InputError, match="none of the rules' columns"):
        fuzzyrules.apply(pl.DataFrame({"other": [1]}), result)


def test_a_rule_whose_column_is_lacking_has_no_new_figures():
    result = fuzzyrules.mine(PETS.with_columns(legs=4), beta=1, max_level=2)
    for rule in fuzzyrules.evaluate(PETS, result).iter_rows(named=True):
        needs_legs = ("legs", "4") in as_tuple(rule["antecedent"] + rule["consequent"])
        assert rule["new_count"] == (None if needs_legs else 2)


def test_a_run_on_a_database_applies_to_a_folder_of_files(tmp_path):
    with sqlite3.connect(tmp_path / "pets.db") as database:
        database.execute("create table pets (pet, says)")
        database.executemany("insert into pets values (?, ?)", PETS.rows())
    result = fuzzyrules.mine(tmp_path / "pets.db", query="pets", beta=1, antecedent="pet=dog")
    assert_own_figures(fuzzyrules.evaluate(tmp_path / "pets.db", result), result)
    (tmp_path / "new").mkdir()
    PETS.head(3).write_csv(tmp_path / "new/a.csv")
    PETS[::-1, ::-1].write_csv(tmp_path / "new/b.csv")
    matches = fuzzyrules.apply(tmp_path / "new", result)
    places = [(file[-5:], row) for file, row in matches.select("file", "row").rows()]
    assert places == [("a.csv", 3), ("b.csv", 1), ("b.csv", 2)]


def test_baskets(tmp_path):
    (tmp_path / "old.csv").write_text("tea,milk\ntea,milk,jam\njam\n")
    (tmp_path / "new.txt").write_text("figs\ntea,figs\nmilk,tea\n")
    result = fuzzyrules.mine(tmp_path / "old.csv", baskets=True, beta=2, weighting="none")
    matches = fuzzyrules.apply(tmp_path / "new.txt", result)
    assert matches.select("row", "broken").rows() == [(2, True), (3, False), (3, False)]


@pytest.mark.parametrize("name", ["m.csv", "m.parquet", "m.jsonl"])
def test_a_file_written_in_batches_holds_what_python_gets(name, tmp_path, monkeypatch):
    result = fuzzyrules.mine(DATA / "titanic.csv", beta=20, top=7)
    whole = fuzzyrules.apply(DATA / "titanic.csv", result)
    assert whole.height == result.rules["antecedent_count"].sum()
    monkeypatch.setattr(applying, "_PAIRS_AT_ONCE", 2000)
    fuzzyrules.apply(DATA / "titanic.csv", result, out=tmp_path / name)
    read = {"m.csv": pl.read_csv, "m.parquet": pl.read_parquet, "m.jsonl": pl.read_ndjson}[name]
    assert read(tmp_path / name).equals(whole)


def test_too_many_matches_are_refused_with_a_number_of_rules_that_fits():
    result = fuzzyrules.mine(PETS, beta=1)  # four rules, each firing on two rows
    with pytest.raises(fuzzyrules.LimitError, match=r"8 times.*--top 3 .*--max-matches 8"):
        fuzzyrules.apply(PETS, result, max_matches=7)
    assert fuzzyrules.apply(PETS, result, max_matches=7, top=3).height == 6
    assert fuzzyrules.apply(PETS, result, max_matches=7, broken=True).is_empty()


def test_a_run_without_rules_gives_empty_tables_of_the_same_types():
    some, none = (fuzzyrules.mine(PETS, beta=beta) for beta in (1, 9))
    for use in (fuzzyrules.apply, fuzzyrules.evaluate):
        assert use(PETS, none).is_empty()
        assert use(PETS, none).schema == use(PETS, some).schema


def test_columns_in_another_letter_case_and_of_many_values_give_the_runs_items():
    result = fuzzyrules.mine(PETS, beta=1, consequent="says=mew")
    pets = ["cat", "cat", "cat", *(f"fish {number}" for number in range(100))]
    rows = pl.DataFrame({"PET": pets, "Says": ["mew", None, "woof", *[None] * 100]})
    matches = fuzzyrules.apply(rows, result)
    assert matches.select("row", "broken").rows() == [(1, False), (2, None), (3, True)]
