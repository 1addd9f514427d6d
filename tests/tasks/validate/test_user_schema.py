"""A user's schema gets the verdict that Pandera gives on the same frame."""

from datetime import UTC, date, datetime, time, timedelta
from decimal import Decimal
from typing import ClassVar

import pandas as pd
import pandera.pandas as pandas_api
import pandera.polars as polars_api
import polars as pl
import pytest
from pandera.errors import SchemaError, SchemaErrors
from pandera.polars import Check, Column
from pandera.polars import DataFrameSchema as Schema

import fuzzyrules

TABLE_FAILS = "the table as a whole"
APIS = pytest.mark.parametrize("api", [polars_api, pandas_api], ids=["polars", "pandas"])
HOUR, NOON = timedelta(hours=1), datetime(2024, 1, 1, 12, tzinfo=UTC)
LETTERS = pl.Enum(["x", "y"])


def failures(source, schema, **settings):
    """Return the failures as (row, column, check, value), or TABLE_FAILS."""
    try:
        fuzzyrules.inspect(source, schema=schema, **settings)
    except fuzzyrules.ContractError as error:
        return TABLE_FAILS if error.failures is None else error.failures.drop("file").rows()
    return []


def verdict(source, schema, **settings):
    failed = failures(source, schema, **settings)
    return failed if failed == TABLE_FAILS else sorted({row for row, *_ in failed})


def panderas_verdict(frame, schema):
    try:
        schema.validate(frame, lazy=True)
    except SchemaErrors as errors:
        cases = list(zip(errors.failure_cases["check"], errors.failure_cases["index"], strict=True))
        if any(check.startswith("coerce") for check, _ in cases):  # the wrong type follows from it
            cases = [(check, index) for check, index in cases if not check.startswith("dtype")]
        positions = [index for _, index in cases]
        return TABLE_FAILS if pd.isna(positions).any() else sorted({n + 1 for n in positions})
    return []


def where(condition):
    return Check(lambda data: data.lazyframe.select(condition), name="custom")


def case(cells, column, expected, dtype=None):
    return pl.DataFrame({"a": pl.Series(cells, dtype=dtype)}), Schema({"a": column}), expected


def in_order(api):
    if api is polars_api:
        return Schema(checks=where(pl.col("lo") <= pl.col("hi")))
    return api.DataFrameSchema(checks=api.Check(lambda table: table["lo"] <= table["hi"]))


FLAGS = pl.DataFrame({"is_a": [True, None, True], "is_b": [False, True, None], "c": [1, 2, 3]})
PAIRS = pl.DataFrame({"a": [1, 1, 2, 1], "b": ["x", "y", "x", "x"]})
POLARS_CASES = {
    "10 and 9": (pl.DataFrame({"lo": [10], "hi": [9]}), in_order(polars_api), [1]),
    "9 and 10": (pl.DataFrame({"lo": [9], "hi": [10]}), in_order(polars_api), []),
    "zoned": case([NOON], Column(pl.Datetime("us", "UTC")), []),
    "zoned, late": case([NOON, NOON + HOUR], Column(checks=Check.le(NOON)), [2]),
    "time": case([time(9), time(23)], Column(pl.Time, Check.lt(time(12))), [2]),
    "duration": case([HOUR], Column(pl.Duration("us")), []),
    "list": case([["x"], ["y", "x"]], Column(pl.List(pl.String)), []),
    "long list": case([["x"], ["y", "x"]], Column(checks=where(pl.col("a").list.len() < 2)), [2]),
    "uint64": case([2**63 + 1, 2**63], Column(pl.UInt64, Check.gt(2**63)), [2], pl.UInt64),
    "decimal": case([Decimal("1.50")], Column(pl.Decimal(5, 2)), [], pl.Decimal(5, 2)),
    "regex": (FLAGS, Schema({"^is_.*$": Column(bool, regex=True, nullable=True)}), []),
    "regex, nulls": (FLAGS, Schema({"^is_.*$": Column(bool, regex=True)}), [2, 3]),
    "no type": case([9, 10], Column(checks=Check.lt(10)), [2]),
    "str on integers": case([1, 2], Column(str), TABLE_FAILS),
    "int on text": case(["1", "2"], Column(int), TABLE_FAILS),
    "coerced enum": case(["x", "z", "y"], Column(LETTERS, coerce=True), [2]),
    "enum": case(["x", "x", "y"], Column(LETTERS), [], LETTERS),
    "text as it is": case([" x", "", "x"], Column(str, Check.str_length(0, 1)), [1]),
    "nan": case([1.0, float("nan")], Column(float), [2]),
    "unique": case([1, 2, 3, 1], Column(int, unique=True), [1, 4]),
    "unique pairs": (PAIRS, Schema(unique=["a", "b"]), [1, 4]),
    "all values": case([1, 1, 2], Column(int, Check.unique_values_eq([1, 2])), []),
    "rising": case([1, 5, 2, 3], Column(int, where(pl.col("a").diff() > 0)), [3]),
    "strict": (PAIRS, Schema({"a": Column(int)}, strict=True), TABLE_FAILS),
    "default": (PAIRS, Schema({"c": Column(int, default=1)}, add_missing_columns=True), []),
    "one type": (FLAGS.drop("c"), Schema(dtype=bool), [2, 3]),
}


@pytest.mark.parametrize("form", ["frame", "parquet", "arrow"])
@pytest.mark.parametrize("name", POLARS_CASES)
def test_a_polars_schema_on_a_typed_source(name, form, tmp_path):
    frame, schema, expected = POLARS_CASES[name]
    source = frame if form == "frame" else tmp_path / f"table.{form}"
    if form == "parquet":
        frame.write_parquet(source, row_group_size=2)
    elif form == "arrow":
        frame.write_ipc(source)
    assert panderas_verdict(frame, schema) == expected
    assert verdict(source, schema, shard_rows=100 if form == "arrow" else 2) == expected


def pandas_case(cells, dtype, expected, declared=None, *checks, **options):
    column = pandas_api.Column(declared or dtype, list(checks), **options)
    table = pd.DataFrame({"a": pd.Series(cells, dtype=dtype)})
    return table, pandas_api.DataFrameSchema({"a": column}), expected


SIZES = pd.CategoricalDtype(["small", "medium", "large"], ordered=True)
PANDAS_CASES = {
    "10 and 9": (pd.DataFrame({"lo": [10], "hi": [9]}), in_order(pandas_api), [1]),
    "9 and 10": (pd.DataFrame({"lo": [9], "hi": [10]}), in_order(pandas_api), []),
    "zoned": pandas_case([NOON], "datetime64[ns, UTC]", []),
    "date": pandas_case([date(2024, 1, 1)], object, [], pandas_api.Date),
    "duration": pandas_case([HOUR, 3 * HOUR], "timedelta64[ns]", [2], None, Check.le(HOUR)),
    "list": pandas_case(
        [["x"], ["y", "x"]],
        object,
        [2],
        None,
        Check(lambda cell: cell == ["x"], element_wise=True),
    ),
    "uint64": pandas_case([2**63 + 1, 2**63], "uint64", [2], None, Check.gt(2**63)),
    "nullable": pandas_case([1, 2, None], "Int64", [3]),
    "regex": (
        FLAGS.to_pandas().astype({"is_a": "boolean", "is_b": "boolean"}),
        pandas_api.DataFrameSchema({"is_": pandas_api.Column("boolean", regex=True)}),
        [2, 3],
    ),
    "int on floats": pandas_case([1.5], float, TABLE_FAILS, int),
    "ordered": pandas_case(["small", "small", "large"], SIZES, [3], None, Check.le("medium")),
    "coerced category": pandas_case(["small", "huge"], "str", [2], SIZES, coerce=True),
    "unique": pandas_case([1, 2, 3, 1], int, [1, 4], unique=True),
    "unique pairs": (PAIRS.to_pandas(), pandas_api.DataFrameSchema(unique=["a", "b"]), [1, 4]),
    "mean": pandas_case([1, 1, 10], int, [], None, Check(lambda cells: cells.mean() < 5)),
}


@pytest.mark.parametrize("form", ["frame", "parquet", "feather"])
@pytest.mark.parametrize("name", PANDAS_CASES)
def test_a_pandas_schema_on_a_typed_source(name, form, tmp_path):
    table, schema, expected = PANDAS_CASES[name]
    source = table if form == "frame" else tmp_path / f"table.{form}"
    if form != "frame":
        getattr(table, f"to_{form}")(source)
    assert panderas_verdict(table, schema) == expected
    assert verdict(source, schema, shard_rows=2) == expected


def test_a_pandas_schema_wants_text_where_there_are_integers():
    table, schema, _ = pandas_case([1, 2], int, None, str)
    assert panderas_verdict(table, schema) and verdict(table, schema)


def test_integers_with_a_null_are_floats_for_pandas_in_every_shard(tmp_path):
    pl.DataFrame({"a": [1, 2, None]}).write_parquet(path := tmp_path / "table.parquet")
    schema = pandas_api.DataFrameSchema({"a": pandas_api.Column(float, Check.lt(2), nullable=True)})
    assert verdict(path, schema, shard_rows=2) == panderas_verdict(pd.read_parquet(path), schema)


def test_a_named_pandas_index_is_checked():
    table = pd.DataFrame({"a": [1, 2, 3]}, pd.Index([7, 8, 7], name="id"))
    schema = pandas_api.DataFrameSchema(index=pandas_api.Index(int, name="id", unique=True))
    assert verdict(table, schema, shard_rows=2) == [1, 3]


@pytest.mark.parametrize(
    ("good", "bad"),
    [(HOUR, 2 * HOUR), (b"\xfe", b"\xff"), ([HOUR], [2 * HOUR]), ({"x": HOUR}, {"x": 2 * HOUR})],
)
def test_cells_that_pandera_cannot_list_fail_their_rows(good, bad):
    frame = pl.DataFrame({"a": [good, bad, None], "b": [1, 2, 3]})
    is_good = where(pl.col("a") == pl.col("a").first())
    schema = Schema({"a": Column(checks=is_good), "b": Column(int, Check.ne(2))}, checks=is_good)
    with pytest.raises(SchemaError):
        schema.validate(frame)
    assert [failure[:3] for failure in failures(frame, schema)] == [
        (2, None, "custom"),
        (2, "a", "custom"),
        (2, "b", "not_equal_to(2)"),
        (3, "a", "not_nullable"),
    ]


def test_a_value_outside_a_coerced_enum_is_quarantined_alone():
    frame = pl.DataFrame({"a": ["x", "z", None, "y"]})
    schema = Schema({"a": Column(LETTERS, coerce=True, nullable=True)})
    result = fuzzyrules.mine(frame, schema=schema, on_invalid="quarantine", max_invalid=0.5)
    assert result.failures.drop("file").rows() == [(2, "a", "dtype", "z")]
    assert result.manifest["rows"] == 3


@APIS
def test_a_cell_that_cannot_be_coerced_hides_no_other_failure(api):
    frame = pl.DataFrame({"a": ["1", "x", "-1", "2"], "id": [1, 2, 3, 2]})
    columns = {"a": api.Column(int, Check.gt(0), coerce=True), "id": api.Column(unique=True)}
    assert failures(frame, api.DataFrameSchema(columns), shard_rows=3) == [
        (2, "a", "dtype", "x"),
        (2, "id", "field_uniqueness", "2"),
        (3, "a", "greater_than(0)", "-1"),
        (4, "id", "field_uniqueness", "2"),
    ]


@pytest.mark.parametrize("check", [where(pl.col("a").sum() < 0), Check(lambda data: False)])
def test_a_check_with_one_answer_fails_the_table_and_not_its_first_row(check):
    assert verdict(PAIRS, Schema({"a": Column(checks=check)})) == TABLE_FAILS


@APIS
def test_options_that_would_hide_failures_are_overridden(api, monkeypatch):
    monkeypatch.setenv("PANDERA_VALIDATION_ENABLED", "False")
    column = api.Column(int, Check.gt(1, n_failure_cases=1), drop_invalid_rows=True)
    schema = api.DataFrameSchema({"a": column}, drop_invalid_rows=True)
    assert verdict(PAIRS, schema) == [1, 2, 4]
    assert schema.drop_invalid_rows


@APIS
def test_unique_holds_across_files_and_after_a_new_one(api, tmp_path, store):
    (days := tmp_path / "days").mkdir()
    (days / "1.csv").write_text("id,a\n1,x\n2,y\n")
    schema = api.DataFrameSchema({"id": api.Column(int, unique=True)})
    settings = {"schema": schema, "store": store, "on_invalid": "quarantine", "max_invalid": 0.5}
    assert fuzzyrules.mine(days, **settings).manifest["rows"] == 2
    (days / "2.csv").write_text("a,id\nx,02\nx,3\n")
    found = fuzzyrules.mine(days, **settings).failures
    assert found.select("row", pl.col("file").str.tail(5)).rows() == [(2, "1.csv"), (1, "2.csv")]


@APIS
def test_every_set_of_unique_columns_is_checked(api):
    frame = pl.DataFrame({"a": [1, 1, 2, 3, 4], "b": [1, 2, 3, 3, 4]})
    assert verdict(frame, api.DataFrameSchema(unique=[["a"], ["b"]])) == [1, 2, 3, 4]


def test_a_schema_may_ask_to_see_one_shard_at_a_time():
    heights = []
    check = Check(lambda data: heights.append(data.lazyframe.collect().height) is None)
    verdict(PAIRS, Schema(checks=check), shard_rows=3)
    verdict(PAIRS, Schema(checks=check, metadata={"in_batches": True}), shard_rows=3)
    assert heights == [4, 3, 1]

    class Batched(polars_api.DataFrameModel):
        a: int = polars_api.Field(unique=True)

        class Config:
            metadata: ClassVar = {"in_batches": True}

    assert verdict(PAIRS, Batched, shard_rows=3) == [1, 2]


def test_a_model_is_a_schema():
    class Pairs(polars_api.DataFrameModel):
        a: int = polars_api.Field(lt=2)

    assert verdict(PAIRS, Pairs) == [3]
    with pytest.raises(fuzzyrules.SettingsError, match="must be a Pandera"):
        verdict(PAIRS, {"a": int})


@pytest.fixture
def csv(tmp_path):
    def csv(*lines):
        (path := tmp_path / "table.csv").write_text("\n".join(lines) + "\n")
        return path

    return csv


@pytest.mark.parametrize(
    ("dtype", "text", "value", "unreadable"),
    [
        (pl.Int8, "7.0", 7, "300"),
        (pl.UInt64, str(2**63 + 1), 2**63 + 1, "-1"),
        (float, "1e3", 1000.0, "many"),
        (pl.Decimal(5, 2), "1.5", Decimal("1.50"), "x"),
        (bool, "TRUE", True, "maybe"),
        (pl.Date, "2024-02-29", date(2024, 2, 29), "2023-02-29"),
        (pl.Datetime("us"), "2024-01-01 12:00", datetime(2024, 1, 1, 12), "noon"),
        (pl.Datetime("us"), "2024-01-01 13:00:00+01", datetime(2024, 1, 1, 12), "noon"),
        (pl.Datetime("us", "UTC"), "2024-01-01T12:00:00Z", NOON, "noon"),
        (pl.Datetime("ms", "Europe/Paris"), "2024-01-01T14:00+02:00", NOON, "2024-03-31 02:30"),
        (pl.Time, "09:30", time(9, 30), "25:00"),
        (pl.Duration("us"), "-25:00:00.5", -25 * HOUR - timedelta(seconds=0.5), "long"),
        (pl.List(pl.Int64), '"[1,2]"', [1, 2], '"[1,""x""]"'),
        (LETTERS, "x", "x", "z"),
        ("int32", "7", 7, "7.5"),
        ("int8", "7", 7, "300"),
        ("uint64", str(2**63 + 1), 2**63 + 1, "-1"),
        ("float64", "1.5", 1.5, "many"),
        ("bool", "false", False, "maybe"),
        ("date", "2024-02-29", date(2024, 2, 29), "soon"),
        ("datetime64[ns, UTC]", "2024-01-01T13:00+01:00", NOON, "noon"),
        ("timedelta64[ns]", "01:00:00", HOUR, "long"),
    ],
    ids=str,
)
def test_text_is_read_as_the_declared_type(csv, dtype, text, value, unreadable):
    api = pandas_api if isinstance(dtype, str) else polars_api
    seen = []
    if api is polars_api:
        check = Check(lambda data: seen.extend(data.lazyframe.collect()["a"].drop_nulls()) is None)
    else:
        check = Check(lambda cells: seen.extend(cells.dropna()) is None)
    schema = api.DataFrameSchema({"a": api.Column(dtype, check, nullable=True)})
    failed = failures(csv("a,b", f"{text},x", f"{unreadable},x", ",x"), schema)
    assert [failure[:3] for failure in failed] == [(2, "a", "dtype")]
    assert (list(seen[-1]) if isinstance(value, list) else seen[-1]) == value


@APIS
def test_text_with_no_declared_type_is_numbers_if_all_of_it_is(api, csv):
    assert verdict(csv("lo,hi", "10,9", "9,10", "9.5,10"), in_order(api), shard_rows=2) == [1]
    untyped = api.DataFrameSchema({"a": api.Column(checks=Check.isin(["1", "x"]))})
    assert verdict(csv("a,b", "1,1", "2,1", "x,1"), untyped, shard_rows=2) == [2]


@APIS
def test_declared_text_stays_text(api, csv):
    schema = api.DataFrameSchema({"zip": api.Column(str, Check.str_length(3, 3))})
    assert verdict(csv("zip,b", "007,x", "7,x"), schema) == [2]


@APIS
def test_markers_and_decimal_commas_are_read_first(api, csv):
    schema = api.DataFrameSchema({"a": api.Column(float, Check.lt(2), nullable=True)})
    assert verdict(csv("a;b", "1,5;x", "?;x", "2,5;x"), schema, missing="?") == [3]
    assert verdict(pl.DataFrame({"a": [1.5, 99.0]}), schema, missing=99) == []
    with pytest.raises(fuzzyrules.InputError, match="--decimal"):
        verdict(csv("a;b", "1,500;x"), schema)


@APIS
def test_json_lines_are_given_the_declared_types(api, tmp_path):
    (path := tmp_path / "table.jsonl").write_text(
        '{"a":1,"b":1}\n{"a":2,"b":2.5}\n{"a":1,"b":"x"}\n'
    )
    schema = api.DataFrameSchema({"a": api.Column(str, unique=True), "b": api.Column(float)})
    assert [failure[:3] for failure in failures(path, schema, shard_rows=1)] == [
        (1, "a", "field_uniqueness"),
        (3, "a", "field_uniqueness"),
        (3, "b", "dtype"),
    ]


@pytest.mark.parametrize("dtype", [pl.List(pl.String), pl.Struct({"x": pl.Int64})], ids=str)
def test_a_type_that_text_cannot_have_is_named(csv, dtype):
    with pytest.raises(fuzzyrules.ContractError, match="'a' cannot be read as the schema's"):
        fuzzyrules.mine(csv("a,b", "x,y"), schema=Schema({"a": Column(dtype)}))
