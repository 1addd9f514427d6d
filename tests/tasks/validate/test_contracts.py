import pandera.pandas
import pandera.polars
import polars as pl
import pytest

import fuzzyrules
from tests.paths import PAPER
from tests.results import assert_same

TABLE = pl.DataFrame(
    {
        "age": ["30", "-1", "old", "40", None, "130", "30", "40"],
        "sex": ["F", "M", "F", "X", "M", None, "M", "F"],
    }
)
CONTRACT = {"AGE": {"min": 0, "max": 120}, "sex": {"nullable": False, "allowed": ["F", "M"]}}
FAILURES = [
    (2, "age", "min", "-1"),
    (3, "age", "number", "old"),
    (4, "sex", "allowed", "X"),
    (6, "age", "max", "130"),
    (6, "sex", "nullable", None),
]
QUARANTINE = {"on_invalid": "quarantine", "max_invalid": 0.5}


def listed(failures):
    return failures.select("row", "column", "check", "value").rows()


@pytest.mark.parametrize("shard_rows", [3, 100])
def test_all_failures_are_collected(store, shard_rows):
    with pytest.raises(fuzzyrules.ContractError, match="4 of 8 rows are invalid") as refusal:
        fuzzyrules.mine(TABLE, columns=CONTRACT, store=store, shard_rows=shard_rows)
    (path,) = store.glob("stages/validate/*/failures.parquet")
    assert str(path) in str(refusal.value)
    assert listed(pl.read_parquet(path)) == listed(refusal.value.failures) == FAILURES
    assert refusal.value.exit_code == 2


@pytest.mark.parametrize("shard_rows", [1, 3, 100])
def test_quarantine_mines_the_rest_and_counts_every_row(tmp_path, shard_rows):
    out = tmp_path / "out"
    result = fuzzyrules.mine(TABLE, columns=CONTRACT, out=out, shard_rows=shard_rows, **QUARANTINE)
    assert_same(result, fuzzyrules.mine(TABLE[[0, 4, 6, 7]]))
    assert (result.manifest["rows"], result.manifest["rows_quarantined"]) == (4, 4)
    assert listed(pl.read_parquet(out / "failures.parquet")) == listed(result.failures) == FAILURES


def test_quarantine_has_a_limit():
    with pytest.raises(fuzzyrules.ContractError, match=r"raise --max-invalid from 0\.49"):
        fuzzyrules.mine(TABLE, columns=CONTRACT, on_invalid="quarantine", max_invalid="49%")
    with pytest.raises(fuzzyrules.ContractError, match="no row is left"):
        fuzzyrules.mine(TABLE, columns={"sex": {"allowed": [], "nullable": False}}, **QUARANTINE)


def test_a_failure_names_its_file_and_its_row_there(tmp_path):
    TABLE[[0, 4]].write_csv(tmp_path / "monday.csv")
    TABLE[[6, 3]].write_csv(tmp_path / "tuesday.csv")
    with pytest.raises(fuzzyrules.ContractError, match=r"row 2 of \S*tuesday\.csv \('X'\)"):
        fuzzyrules.mine(tmp_path, columns=CONTRACT)


def test_a_column_is_required_unless_it_says_otherwise():
    with pytest.raises(fuzzyrules.SettingsError, match="'height', which the table lacks"):
        fuzzyrules.mine(TABLE, columns={"height": {"required": True}})
    optional = fuzzyrules.mine(TABLE, columns={"height": {"required": False, "min": 0}})
    assert optional.manifest["rows"] == 8


@pytest.mark.parametrize("api", [pandera.polars, pandera.pandas])
def test_a_users_pandera_schema(api, store, tmp_path):
    TABLE.write_csv(source := tmp_path / "people.csv")

    def mine(oldest):
        age = api.Column(float, api.Check.in_range(0, oldest), nullable=True)
        schema = api.DataFrameSchema({"age": age, "sex": api.Column(str)})
        return fuzzyrules.mine(source, schema=schema, store=store, shard_rows=5, **QUARANTINE)

    found = mine(120).failures.select("row", "column", "value").rows()
    assert found == [(2, "age", "-1"), (3, "age", "old"), (6, "age", "130"), (6, "sex", None)]
    with pytest.raises(fuzzyrules.ContractError, match="5 of 8"):
        mine(35)
    with pytest.raises(fuzzyrules.SettingsError, match="pass it again"):
        fuzzyrules.rerun(store=store)


@pytest.mark.parametrize("api", [pandera.polars, pandera.pandas])
def test_a_users_schema_that_wants_another_column(api):
    with pytest.raises(fuzzyrules.InputError, match="height"):
        fuzzyrules.mine(TABLE, schema=api.DataFrameSchema({"height": api.Column(int)}))


def test_a_schema_column_needs_no_type():
    schema = pandera.polars.DataFrameSchema(
        {"B": pandera.polars.Column(checks=pandera.polars.Check.ne("B1"))}
    )
    with pytest.raises(fuzzyrules.ContractError) as refusal:
        fuzzyrules.mine(PAPER, schema=schema)
    assert refusal.value.failures["row"].to_list() == [1, 6]
