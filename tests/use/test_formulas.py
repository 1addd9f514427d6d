"""Expressions and SQL give the degrees of `apply`, which test_new_rows.py holds to definitions."""

import random
import sqlite3
from functools import cache, partial
from io import StringIO
from math import inf
from pathlib import Path
from tempfile import TemporaryDirectory

import duckdb
import numpy as np
import polars as pl
import pytest

import fuzzyrules
from tests.use.engines import in_duckdb, in_sqlite
from tests.use.test_best import LOW, PETS

ODD = 'it\'s "x"\n-- {y} %s \\ ?;'
CELLS = {
    "age": [str(n / 8) for n in range(-8, 90)] + ["-999", "0.00005", "2.00015"],
    "load": [repr(n / 7) for n in range(50)] + ["0.30000000000000004", "0.3", "1e-05"],
    "size": ["0", "1", "4", "7", "8", "2.5", "0.1", "0.7"],
    "fee": ["$1,050.00", "($5)", "-$5.50", "$ 20", "7", "1 200", "?"],
    "gain": ["1,000", "999", "5", " 5 ", "none", "−3", "2.5"],
    ODD: [ODD, "Été", "ÉTÉ\t", "e\u0301te\u0301", "a\u00a0b", "A b", "?", " "],
    "*": ["1.0", "2.50", "0.0", "10.0", "0.00001"],
    "code": ["1", "2", "10", "-999"],
    "flag": ["True", "False"],
    "day": ["2024-01-10", "2024-02-29"],
    "odor": ["foul", "Fishy", "none", "rank", "1-2", "n/a"],
}
COLUMNS = {
    "age": {"labels": {"young": [-inf, -inf, 0, 1], "mid": [-0.5, 5, 6, 9]}, "missing": ["-999"]},
    "load": {"labels": {"heavy": [0, 7, inf, inf]}, "intervals": [[0.3, inf], [0, 3]]},
    "size": {"labels": {"small": [0.1, 0.1, 1, 8], "big": [1, 4, 7, 7]}, "rename": "Größe"},
    "fee": {"cuts": [-5.5, 7, 1050]},
    "gain": {"cuts": [0, 5, 999], "merge": {"0": ["none"]}},
    "code": {"merge": {"few": ["1", "2"]}, "missing": ["-999"]},
    "odor": {"sets": [["foul", "Fishy"], {"not": ["none"]}], "merge": {"foul": ["rank"]}},
}
FLAGS = {"tea": ["yes", "No", "Y"], "jam": ["0", "2", "0.5", "0.0"], "egg": ["true", "false"]}
RUNS = {
    "min": (CELLS, {"columns": COLUMNS, "missing": ["?", "n/a"]}),
    "product": (CELLS, {"columns": COLUMNS, "missing": "?", "fold_case": True}),
    "lukasiewicz": (CELLS, {"columns": COLUMNS, "missing": "?", "missing_as_item": True}),
    "one-hot": (FLAGS, {"one_hot": True}),
}
NAMES = [pytest.param(name, marks=[pytest.mark.slow] * (name != "product")) for name in RUNS]


def degrees_by_apply(rows, result, rules):
    matches = fuzzyrules.apply(rows, result, rule=rules)
    degrees = np.zeros((result.manifest["rows_read"], result.rules.height + 1))
    degrees[matches["row"] - 1, matches["rule"]] = matches["degree"]
    return degrees[:, rules]


@cache
def case(name):
    """Return a run, some of its rules, their SQL, their degrees, and the rows in three typings."""
    (cells, settings), draw = RUNS[name], random.Random(name)
    text = pl.DataFrame({key: draw.choices([*cells[key], None], k=300) for key in cells})
    text = text.with_columns(id=pl.format("r{}", pl.int_range(300)))
    settings |= {"tnorm": name} if cells is CELLS else {}
    graded = {"age", "load", "Größe"}
    with TemporaryDirectory() as folder:
        text.write_csv(file := Path(folder, "rows.csv"))
        result = fuzzyrules.mine(
            file, max_level=4, max_consequent=1, **settings, **LOW | {"beta": 2}
        )
        # One rule for each item, and the rules with the most labels.
        sides = (
            result.rules.select("antecedent")
            .with_row_index("rule", 1)
            .unique("antecedent", keep="first")
        )
        sides = [
            (number, [item["dimension"] for item in side])
            for number, side in sides.sort("rule").rows()
        ]
        rules = [number for number, side in sides if len(side) == 1]
        rules += [number for number, side in sides if len(graded.intersection(side)) == 3][:10]
        rules += [number for number, side in sides if len(graded.intersection(side)) == 2][:10]
        rules.sort()
        degrees = degrees_by_apply(file, result, rules)
        query = fuzzyrules.export(Path(folder, "r.sql"), result, rule=rules).read_bytes().decode()
    typed = pl.read_csv(StringIO(text.write_csv()), infer_schema_length=None, try_parse_dates=True)
    typed.columns = text.columns  # Polars leaves a header's quotes doubled
    narrow = {"size": pl.Float32, "code": pl.Decimal(18, 3), "jam": pl.Decimal(18, 3)}
    narrow = typed.cast({key: kind for key, kind in narrow.items() if key in typed})
    return result, rules, query, degrees, [text, typed, narrow]


@pytest.mark.parametrize("name", NAMES)
def test_expressions_give_the_degrees_of_apply(name):
    result, rules, _, degrees, typings = case(name)
    assert degrees.any(axis=0).all() and (name == "one-hot" or len(np.unique(degrees)) > 50)
    for rows in typings:
        table = rows.lazy().select(result.expressions(rule=rules)).collect(engine="streaming")
        np.testing.assert_array_equal(table.to_numpy(), degrees)
    assert rows.clear().select(result.expressions(rule=rules)).shape == (0, len(rules))
    assert table.columns == result.table()[np.array(rules) - 1]["antecedent"].to_list()


@pytest.mark.parametrize("name", NAMES)
def test_sql_gives_the_degrees_of_apply(name, engine):
    _, rules, query, degrees, typings = case(name)
    for rows in typings:
        table = engine(query, rows)
        assert table.columns == [*rows.columns, "fuzzyrules_row", *(f"rule_{n}" for n in rules)]
        np.testing.assert_array_equal(table[:, rows.width + 1 :].to_numpy(), degrees)


def test_spellings_that_the_run_tells_apart_stay_apart_and_other_text_is_no_number(
    engine, tmp_path
):
    rows = pl.DataFrame({"v": ["1.1", "1.10"], "x": [1, 2], "y": "a"})
    result = fuzzyrules.mine(rows, columns={"x": {"cuts": [0]}}, consequent="y", max_level=2, **LOW)
    others = ["1-2", "1,5", "1.2.3", "12 kg", "-", "e", "1.234,500", "NaN"]
    new = pl.DataFrame({"v": ["1.1", "1.10"] * 5, "x": ["1e3", "+.5", *others]})
    expected = {"v=1.1": [1, 0] * 5, "v=1.10": [0, 1] * 5, "x > 0": [1, 1] + [0] * 8}
    assert new.select(result.expressions()).to_dict(as_series=False) == expected
    table = engine(fuzzyrules.export(tmp_path / "r.sql", result).read_text(), new)
    for number, name in result.table().select("rule", "antecedent").rows():
        assert table[f"rule_{number}"].to_list() == expected[name]


def test_rules_of_one_antecedent_get_different_names_and_a_lacking_column_fails(tmp_path):
    result = fuzzyrules.mine(PETS, consequent="says", **LOW)
    names = PETS.select(result.expressions()).columns
    assert names == ["pet=cat", "pet=dog", "pet=cat (rule 3)"]
    query = fuzzyrules.export(tmp_path / "r.sql", result).read_text()
    for engine in (in_duckdb, in_sqlite):
        with pytest.raises((duckdb.BinderException, sqlite3.OperationalError), match="pet"):
            engine(query, PETS.drop("pet"))


def test_decimal_commas_are_read_by_expressions_and_refused_in_sql(tmp_path):
    rows = pl.DataFrame({"x": ["1.234", "1,5", "2,25"], "y": "a"})
    result = fuzzyrules.mine(rows, columns={"x": {"cuts": [2]}}, consequent="y", **LOW)
    assert rows.select(result.expressions())["x > 2"].to_list() == [1, 0, 1]
    assert pl.DataFrame({"x": [1.234, 3]}).select(result.expressions())["x > 2"].to_list() == [0, 1]
    with pytest.raises(fuzzyrules.SettingsError, match="'x' has decimal commas"):
        fuzzyrules.export(tmp_path / "r.sql", result)


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"group_by": "k"}, "has group_by"),
        ({"columns": {"x": {"split": "-"}}}, "'x' holds lists or is split"),
        ({"columns": {"x": {"parts": ["month"]}}}, "'x.month' is a part of a date"),
        ({"lookups": {"l": {"source": pl.DataFrame({"k": [1], "z": ["b"]}), "on": "k"}}}, "lookup"),
    ],
)
def test_what_a_row_alone_does_not_tell_is_refused(settings, cause, tmp_path):
    rows = pl.DataFrame({"k": [1, 1], "x": "2024-01-02", "y": "a"})
    result = fuzzyrules.mine(rows, **settings, **LOW)
    for attempt in (result.expressions, partial(fuzzyrules.export, tmp_path / "r.sql", result)):
        with pytest.raises(fuzzyrules.SettingsError, match=cause):
            attempt()
    assert not list(tmp_path.iterdir())


def test_sql_does_not_repeat_a_name_of_the_table(tmp_path):
    table = pl.DataFrame({"Rule_1": ["a", "b"] * 10, "y": ["p", "q"] * 10})
    result = fuzzyrules.mine(table, consequent="y=p", weighting="none")
    fuzzyrules.export(tmp_path / "r.sql", result)
    database = duckdb.connect()
    database.register("new_rows", table)
    rows = database.sql((tmp_path / "r.sql").read_text(encoding="utf-8")).pl()
    assert (rows["fuzzyrules_rule_1"] == (rows["Rule_1"] == "a").cast(pl.Float64)).all()
