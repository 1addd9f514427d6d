"""Folders whose files do not all have the same columns."""

import pandera.pandas
import pandera.polars
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import fuzzyrules
from tests import brute_force
from tests.results import assert_equals_answer, frame_of, itemsets_of, per_level
from tests.sources.reading import CASES
from tests.tables import SPECIAL_COLUMNS, random_rows

PLAIN = {"weighting": "none", "beta": 1}


def folder_of(path, **files):
    path.mkdir(exist_ok=True)
    for name, text in files.items():
        (path / f"{name}.csv").write_text(text)
    return path


@pytest.mark.parametrize("exclude", [[], ["c"]])
def test_a_new_column_is_missing_in_the_older_files(exclude):
    result = fuzzyrules.mine(CASES / "drift-new-column", exclude=exclude, **PLAIN)
    assert result.manifest["rows"] == 5
    assert itemsets_of(result)[("a", "x"), ("b", "y")] == (3, 3)
    assert result.dimensions["missing"].to_list() == [0, 0, 3]
    told = ["'c' is not in d1.csv, whose rows count as missing there."]
    assert result.manifest["notes"] == ([] if exclude else told)


def test_names_that_differ_in_letter_case_are_one_column(store):
    result = fuzzyrules.mine(CASES / "drift-letter-case", store=store, **PLAIN)
    assert result.dimensions.select("dimension", "missing").rows() == [("Plan", 0), ("b", 0)]
    assert fuzzyrules.show(stage="load", store=store).rows["Plan"].to_list() == ["x", "x", "u"]
    assert fuzzyrules.verify(store=store, all=True).problems == []


def test_names_that_one_file_tells_apart_stay_apart(tmp_path):
    days = folder_of(tmp_path / "days", d1="a,b\nx,y\n", d2="a,A,b\nx,z,y\n")
    found = fuzzyrules.mine(days, **PLAIN).dimensions
    assert found.select("dimension", "missing").rows() == [("a", 0), ("b", 0), ("A", 1)]


def test_an_optional_key():
    result = fuzzyrules.mine(CASES / "drift-optional-key", **PLAIN)
    assert result.manifest["rows"] == 3
    assert result.dimensions.filter(dimension="coupon")["missing"].item() == 2


def test_a_column_that_is_not_mined_comes_and_goes_and_nothing_old_is_counted(tmp_path, store):
    days = folder_of(tmp_path / "days", d1="a,b\nx,y\nu,v\n")
    fuzzyrules.mine(days, store=store, lambda_=2, **PLAIN)
    for name, text in (("d2", "a,id,b\nx,1,y\nx,2,y\nx,3,y\n"), ("d3", "b,a\ny,x\n")):
        result = fuzzyrules.mine(folder_of(days, **{name: text}), store=store, lambda_=2, **PLAIN)
        assert per_level(result, "shards_counted") == [1, 1]
        assert result.manifest["notes"] == []
    assert itemsets_of(result)[("a", "x"), ("b", "y")] == (5, 5)
    fuzzyrules.gc(keep_last=1, store=store)
    assert fuzzyrules.verify(store=store, all=True).problems == []


@pytest.mark.parametrize("name", ["a", "z"])
def test_a_file_with_under_half_of_the_columns_is_the_one_named(tmp_path, name):
    good = {"d1": "a,b,c\nx,y,z\n", "d2": "a,b,c\nx,y,y\n"}
    days = folder_of(tmp_path / "days", **good, **{name: "a,note\n1,2\n3,4\n5,6\n"})
    with pytest.raises(fuzzyrules.InputError, match=rf"^\S*/{name}\.csv lacks 2 of the 3 col"):
        fuzzyrules.mine(days)


def test_a_contract_requires_its_column_of_every_file_unless_it_says_otherwise():
    days = CASES / "drift-new-column"
    with pytest.raises(fuzzyrules.ContractError, match=r"'c', which is not in d1\.csv.*required"):
        fuzzyrules.mine(days, columns={"c": {"nullable": False}})
    optional = {"c": {"nullable": False, "required": False, "max": 1}}
    result = fuzzyrules.mine(days, columns=optional, on_invalid="quarantine", max_invalid=1)
    assert result.failures.select("row", "value").rows() == [(2, "2")]
    assert result.failures["file"][0].endswith("d2.csv")


@pytest.mark.parametrize("library", [pandera.polars, pandera.pandas])
@pytest.mark.parametrize("unique", [False, True])
def test_so_does_a_schema(library, unique):
    def schema(required):
        column = library.Column(int, library.Check.le(1), required=required, unique=unique)
        return library.DataFrameSchema({"c": column})

    days = CASES / "drift-new-column"
    with pytest.raises(fuzzyrules.ContractError, match=r"'c', which is not in d1\.csv"):
        fuzzyrules.mine(days, schema=schema(True))
    result = fuzzyrules.mine(days, schema=schema(False), on_invalid="quarantine", max_invalid=1)
    assert result.failures.select("row", "value").rows() == [(2, "2")]


def test_a_long_id_and_a_list_may_come_late(tmp_path, store):
    (days := tmp_path / "days").mkdir()
    pl.DataFrame({"a": ["x", "u"], "b": "y"}).write_parquet(days / "1.parquet")
    later = pl.select(id=pl.int_range(5000), A=pl.lit("x"), b=pl.lit("y"), Tags=pl.lit(["p", "q"]))
    later.write_parquet(days / "2.parquet")
    later.rename(str.lower).write_parquet(days / "3.parquet")
    result = fuzzyrules.mine(days, store=store, missing_as_item=True, **PLAIN)
    assert result.dimensions["cardinality"].to_list() == [2, 1, 5001, 3]
    assert itemsets_of(result)[("Tags", "(missing)"), ("a", "x")] == (1, 1)
    assert itemsets_of(result)[("Tags", "p"), ("Tags", "q"), ("a", "x")] == (10_000, 10_000)
    assert fuzzyrules.verify(store=store, all=True).problems == []
    assert fuzzyrules.evaluate(days, result)["new_count"].equals(result.rules["count"])


@settings(max_examples=12)
@given(st.lists(st.sampled_from(["", "c0", "age", "gain", "tags"]), min_size=2, max_size=4))
def test_a_lacking_column_equals_missing_cells(tmp_path_factory, lacking):
    days, rows, special = tmp_path_factory.mktemp("days"), [], ("age", "gain", "tags")
    for number, name in enumerate([*lacking, ""]):
        day = random_rows(number, 40, [2, 3], special=special)
        frame_of(day).drop(name, strict=False).write_csv(days / f"{number}.csv")
        rows += [row | ({name: None} if name else {}) for row in day]
    columns = {name: SPECIAL_COLUMNS[name] | {"required": False} for name in special}
    given = {"lambda_": 3, "beta": ["2%"], "min_confidence": "0.5", "columns": columns}
    assert_equals_answer(fuzzyrules.mine(days, **given), brute_force.mine(rows, **given))
