"""Every check of every Pandera model accepts a good table and rejects a bad one."""

import copy
import inspect

import pandera.polars as pandera
import polars as pl
import pytest
from pandera.config import config_context
from pandera.errors import SchemaError, SchemaErrorReason

from fuzzyrules.schemas import Itemsets, checking, contracts, results, tables
from fuzzyrules.schemas.checking import Schema, check_table
from fuzzyrules.schemas.errors import BrokenTableError

N = 9
ITEMS = pl.Enum(["a=x", "a=y", "b=x", "tags=p", "tags=q"])
OF_MEANS_AND_SCORECARDS = [
    "mean",
    "base_mean",
    "weight",
    "rate_low",
    "rate_high",
    "mean_low",
    "mean_high",
]
MANY = ["tags"]
CONTRACT = {"nullable": False, "allowed": ["1", "2"], "min": 1, "max": 2, "decimal": "."}
CONTRACT |= {"whole": True, "times": {"format": "%s", "needs_day": False}}


def items(*names):
    return [dict(zip(("dimension", "value"), name.split("="), strict=True)) for name in names]


def one_row(**cells):
    return pl.DataFrame([cells])


def enum(*names):
    return pl.Series(names, dtype=ITEMS)


# For each function that makes a schema: its arguments, and a table that meets it.
GOOD = {
    tables.rows: ([["a", "b"], 1], one_row(a=1, b="x")),
    tables.values: (
        [N],
        pl.DataFrame(
            {"dimension": "a", "value": ["1", None], "count": [N, 0], "number": [1.0, None]}
        ),
    ),
    tables.members: ([N], one_row(dimension="a", value="x", count=N, number=1.0)),
    tables.shard_pairs: (
        [N],
        pl.DataFrame({"item_1": enum("a=x"), "item_2": enum("b=x"), "shard": "s", "count": N}),
    ),
    tables.JointCounts.to_schema: (
        [],
        one_row(dimension_1="a", dimension_2="b", value_1="x", value_2="y", count=1),
    ),
    tables.failures: ([N], one_row(row=N, column="a", check="min", value="1", file="t.csv")),
    tables.row_numbers: ([N], one_row(row=N)),
    tables.Lines.to_schema: ([], one_row(rows=1, group=-1)),
    tables.Keys.to_schema: ([], one_row(hash=1).cast(pl.UInt64)),
    tables.RuleCounts.to_schema: (
        [],
        one_row(
            antecedent=items("a=x"), consequent=items("b=x"), counts=[1.0], antecedent_counts=[2.0]
        ),
    ),
    tables.profile: (
        [N],
        one_row(dimension="a", cardinality=2, missing=N, numbers=2, whole_numbers=2),
    ),
    tables.Items.to_schema: (
        [],
        one_row(
            item="a=x", dimension="a", value="x", cardinality=1, multi_valued=False, graded=False
        ),
    ),
    tables.bitmaps: (
        [N],
        pl.DataFrame(
            {"item": ["a=x", "b=x"], "bits": [bytes(2), None], "degrees": [None, bytes(2 * N)]}
        ).with_columns(rows=pl.lit(None, pl.Binary)),
    ),
    tables.candidates: (
        [2, N, MANY],
        pl.DataFrame(
            {"item_1": enum("a=x", "tags=p"), "item_2": enum("b=x", "tags=q")}
        ).with_columns(count=float(N), support=float(N), frequent=True),
    ),
    tables.shard_counts: ([{"s": N, "t": 1}], one_row(s=N, t=0.5).cast({"s": pl.Int32})),
    results.dimensions: (
        [3],
        one_row(
            dimension="a", cardinality=3, qualified=True, reason="", missing=0, multi_valued=False
        ),
    ),
    results.itemsets: (
        [N, MANY],
        one_row(items=items("tags=p", "tags=q"), level=2, count=9.0, support=4.5).cast(
            {"level": pl.Int32}
        ),
    ),
    results.rules: (
        [N, MANY],
        one_row(antecedent=items("a=x", "b=x"), consequent=items("tags=p", "tags=q")).with_columns(
            **dict.fromkeys(results.RULE_NUMBERS + results.P_VALUES, 1.0),
            p_productive=1.0,
            covered=1.0,
            restates=False,
            **dict.fromkeys(OF_MEANS_AND_SCORECARDS, 1.0),
        ),
    ),
    contracts.contract_schema: (
        [CONTRACT],
        pl.DataFrame({"value": ["1", "2"], "number": [1.0, 2.0], "is_time": True}),
    ),
}
SCHEMAS = {make(*given).name: (make(*given), table) for make, (given, table) in GOOD.items()}

NO_TEXT, NO_BYTES = pl.lit(None, pl.String), pl.lit(None, pl.Binary)
UNSORTED = [
    pl.Series([cell], dtype=results.ITEM_LIST)
    for cell in (
        items("b=x", "a=x"),
        items("tags=q", "tags=p"),
        items("tags=p", "tags=p"),
        [{"dimension": "a", "value": None}],
        [],
    )
]
TWO_OF_A = pl.Series([items("a=x", "a=y")])


def doubled(table):
    return pl.concat([table, table])


# For each model and check, its faults: new columns, or a function of the good table.
FAULTS = {
    "Rows": {
        "columns_are_those_of_the_source": [{"c": 1}, lambda table: table.select("b", "a")],
        "every_row_is_there": [doubled, pl.DataFrame.clear],
    },
    "Values": {
        "count: greater_than_or_equal_to": [{"count": pl.Series([N + 1, -1])}],
        "value_is_trimmed_and_not_empty": [{"value": pl.lit("1 ")}, {"value": pl.lit("")}],
        "counts_of_a_column_sum_to_n": [
            {"count": pl.col("count") + 1},
            {"dimension": pl.Series(["a", "b"])},
        ],
    },
    "Members": {
        "count: greater_than_or_equal_to": [{"count": pl.Series([-1])}],
        "value_is_trimmed_and_not_empty": [{"value": pl.lit("1 ")}],
        "count_is_at_most_n": [{"count": pl.col("count") + 1}],
    },
    "ShardPairs": {
        "count: greater_than_or_equal_to": [{"count": 0}],
        "count_is_at_most_the_rows_of_a_shard": [{"count": N + 1}],
        "items_are_enums_that_rise": [{"item_2": "item_1"}, {"item_2": pl.lit(7)}],
    },
    "Failures": {
        "row: greater_than_or_equal_to": [{"row": pl.Series([0])}],
        "row_is_at_most_n": [{"row": pl.Series([N + 1])}],
    },
    "JointCounts": {"count: greater_than_or_equal_to": [{"count": pl.Series([0])}]},
    "Profile": {
        "dimension: field_uniqueness": [doubled],
        "numbers_are_among_the_values": [{"numbers": pl.Series([n])} for n in (1, 3)],
        "missing_is_between_0_and_n": [{"missing": pl.Series([n])} for n in (-1, N + 1)],
    },
    "Items": {
        "item: field_uniqueness": [doubled],
        "cardinality_is_the_number_of_items": [{"cardinality": pl.Series([2])}],
    },
    "Bitmaps": {
        "item: field_uniqueness": [doubled],
        "item_has_one_form": [{"bits": NO_BYTES}, {"bits": bytes(2)}, {"rows": bytes(4)}],
        "no_more_rows_than_n": [{"bits": NO_BYTES, "degrees": NO_BYTES, "rows": bytes(4 * N + 4)}],
        "a_bit_for_each_row": [{"bits": pl.Series([bytes(n), None])} for n in (1, 3)],
        "a_degree_for_each_row": [{"degrees": pl.Series([None, bytes(N)])}],
    },
    "Candidates": {
        "support_is_between_0_and_count": [{"support": -1.0}, {"support": N + 0.5}],
        "count_is_at_most_n": [{"count": N + 0.5}],
        "item_columns_share_an_enum": [
            {"item_2": pl.col("item_2").cast(pl.Enum(["b=x", "tags=q"]))}
        ],
        "one_item_per_dimension": [
            {"item_2": enum("a=y", "tags=q")},
            {"item_2": enum("b=x", "tags=p")},
            {"item_1": "item_2", "item_2": "item_1"},
        ],
    },
    "ShardCounts": {
        "counts_are_int32_or_float64": [{"s": pl.Series([N])}],
        "no_count_is_null_or_negative": [{"t": -0.5}, {"t": pl.lit(None, pl.Float64)}],
        "a_column_for_each_shard": [lambda table: table.drop("t")],
        "count_is_at_most_the_rows_of_the_shard": [{"t": 1.5}],
    },
    "Dimensions": {
        "dimension: field_uniqueness": [doubled],
        "cardinality: greater_than_or_equal_to": [{"cardinality": pl.Series([-1])}],
        "missing: greater_than_or_equal_to": [{"missing": pl.Series([-1])}],
        "qualified_dimension_has_values": [{"cardinality": pl.Series([0])}],
        "qualified_dimension_is_within_lambda": [{"cardinality": pl.Series([4])}],
    },
    "Itemsets": {
        "support_is_between_0_and_count": [{"support": -1.0}, {"support": N + 0.5}],
        "items_are_sorted_and_distinct": [{"items": cells} for cells in UNSORTED],
        "level_is_the_number_of_items": [{"level": pl.col("level") + 1}],
        "count_is_at_most_n": [{"count": N + 0.5}],
        "one_item_per_dimension": [{"items": TWO_OF_A}],
    },
    "Rules": {
        "confidence: in_range": [{"confidence": 1.01}, {"confidence": -0.01}],
        "row_confidence: in_range": [{"row_confidence": 1.01}, {"row_confidence": -0.01}],
        "lift: greater_than": [{"lift": 0.0}],
        "p_productive: in_range": [{"p_productive": 1.01}, {"p_productive": -0.01}],
        "covered: in_range": [{"covered": 1.01}, {"covered": -0.01}],
        "support_is_between_0_and_count": [{"support": -1.0}, {"support": 1.5}],
        "sides_are_sorted_and_distinct": [
            {side: cells} for side in results.SIDES for cells in UNSORTED
        ],
        "count_is_at_most_that_of_each_side": [{f"{side}_count": 0.5} for side in results.SIDES],
        "p_values_rise_from_0_to_1": [{"p_value": -0.1}, {"p_adjusted": 0.5}, {"p_adjusted": 1.5}],
        "count_is_at_most_n": [{f"{side}_count": N + 0.5} for side in results.SIDES],
        "one_item_per_dimension": [{side: TWO_OF_A} for side in results.SIDES],
    },
    "RowNumbers": {
        "row: greater_than_or_equal_to": [{"row": pl.col("row") - N}],
        "row_is_at_most_n": [{"row": pl.col("row") + 1}],
    },
    "Lines": {
        "rows: greater_than": [{"rows": pl.col("rows") - 1}],
        "group: greater_than_or_equal_to": [{"group": pl.col("group") - 1}],
    },
    "Keys": {"hash: field_uniqueness": [lambda table: pl.concat([table, table])]},
    "RuleCounts": {"both_lists_have_the_same_nights": [{"counts": [1.0, 1.0]}]},
    "ColumnValues": {
        "whole": [{"number": 1.5}],
        "date": [{"is_time": False}],
        "nullable": [{"value": NO_TEXT}],
        "allowed": [{"value": pl.lit("3")}],
        "number": [{"number": pl.lit(None, pl.Float64)}],
        "min": [{"number": 0.5}],
        "max": [{"number": 2.5}],
    },
}


def assert_rejects(schema, check, table):
    """Assert that one check rejects a table when it runs alone. A crash does not count."""
    name, _, check = check.rpartition(": ")
    part = copy.deepcopy(schema.columns[name] if name else schema)
    part.checks = [kept for kept in part.checks if kept.name == check]
    with pytest.raises(SchemaError) as caught:
        (Schema({name: part}) if name else Schema(checks=part.checks)).validate(table)
    assert getattr(caught.value.check, "name", caught.value.check) == check
    assert caught.value.reason_code != SchemaErrorReason.CHECK_ERROR


@pytest.mark.parametrize("model", SCHEMAS)
def test_a_good_table_is_accepted(model):
    check_table(*SCHEMAS[model])


@pytest.mark.parametrize(
    ("model", "check"), [(model, check) for model in FAULTS for check in FAULTS[model]]
)
def test_each_check_rejects_a_bad_table(model, check):
    schema, table = SCHEMAS[model]
    assert FAULTS[model][check]
    for fault in FAULTS[model][check]:
        bad = fault(table) if callable(fault) else table.with_columns(**fault)
        assert_rejects(schema, check, bad)
    with pytest.raises(BrokenTableError, match=f"The {model} table"):
        check_table(schema, bad)


MAY_BE_ABSENT = {
    "Values": ["number"],
    "Members": ["number"],
    "Bitmaps": ["rows"],
    "Failures": ["file"],
    "ColumnValues": ["is_time"],
    "Rules": [
        "p_value",
        "p_adjusted",
        "p_productive",
        "covered",
        "restates",
        *OF_MEANS_AND_SCORECARDS,
    ],
}
MAY_BE_NULL = {
    "Values": ["value", "number"],
    "Failures": ["column", "value"],
    "JointCounts": ["value_1", "value_2"],
    "Members": ["value", "number"],
    "Bitmaps": ["bits", "degrees", "rows"],
    "ColumnValues": ["value", "number"],
}


@pytest.mark.parametrize("model", sorted(SCHEMAS.keys() - {"Rows", "ShardCounts"}))
def test_each_column_must_be_there_typed_and_filled(model):
    schema, table = SCHEMAS[model]
    assert set(schema.columns) == set(table.columns)
    for name, kind in table.schema.items():
        faults = {}
        if name not in MAY_BE_ABSENT.get(model, ()):
            faults[rf"column_in_dataframe \({name}\)"] = table.drop(name)
        if name not in MAY_BE_NULL.get(model, ()):
            faults[f"{name} fails not_nullable"] = table.with_columns(
                pl.lit(None, kind).alias(name)
            )
        wrong_type = "share_an_enum|are_enums" if kind == ITEMS else f"{name} fails dtype"
        faults[wrong_type] = table.with_columns(pl.int_range(pl.len(), dtype=pl.UInt8).alias(name))
        for complaint, bad in faults.items():
            with pytest.raises(BrokenTableError, match=complaint):
                check_table(schema, bad)


@pytest.mark.parametrize("model", SCHEMAS)
def test_no_check_lacks_a_bad_table(model):
    schema, _ = SCHEMAS[model]
    checks = [check.name for check in schema.checks]
    checks += ["multiple_fields_uniqueness"] if schema.unique else []
    for name, column in schema.columns.items():
        checks += [f"{name}: {check.name}" for check in column.checks]
        checks += [f"{name}: field_uniqueness"] if column.unique else []
    assert sorted(checks) == sorted(FAULTS[model])


@pytest.mark.parametrize("module", [tables, results, contracts])
def test_no_model_or_schema_function_is_left_out(module):
    for name, member in vars(module).items():
        if getattr(member, "__module__", None) != module.__name__:
            continue
        if inspect.isclass(member) and issubclass(member, pandera.DataFrameModel):
            assert name in SCHEMAS or member.__subclasses__()
        elif inspect.isfunction(member) and inspect.signature(member).return_annotation is Schema:
            assert member in GOOD


@pytest.mark.parametrize(
    ("model", "fault"),
    [
        ("Candidates", {"count": N + 1.0}),
        ("Itemsets", {"items": TWO_OF_A}),
        ("Itemsets", {"items": UNSORTED[0]}),
        ("Rules", {"consequent": TWO_OF_A}),
    ],
)
def test_every_row_of_a_long_table_is_checked(model, fault, monkeypatch):
    monkeypatch.setattr(checking, "BATCH_ROWS", 3)
    schema, table = SCHEMAS[model]
    good, bad = table.head(1), table.head(1).with_columns(**fault)
    check_table(schema, pl.concat([good] * 7))
    for position in range(7):
        with pytest.raises(BrokenTableError):
            check_table(schema, pl.concat([good] * position + [bad] + [good] * (6 - position)))


def test_only_checks_of_single_rows_run_in_batches(monkeypatch):
    monkeypatch.setattr(checking, "BATCH_ROWS", 3)
    heights = []
    spy = {"spy": lambda table: heights.append(table.height) is None}
    check_table(checking.with_checks(Itemsets, spy), pl.concat([SCHEMAS["Itemsets"][1]] * 7))
    assert heights == [3, 3, 1]
    monkeypatch.setattr(checking, "BATCH_ROWS", 1)
    schema, table = SCHEMAS["Dimensions"]
    with pytest.raises(BrokenTableError, match="field_uniqueness"):
        check_table(schema, doubled(table))


def test_rows_are_checked_whatever_pandera_is_set_to():
    schema, table = SCHEMAS["Rules"]
    with config_context(validation_enabled=False), pytest.raises(BrokenTableError):
        check_table(schema, table.with_columns(lift=0.0))
