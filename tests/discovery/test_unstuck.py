"""A run with few rules says what bound them, and its advice works."""

import re
import shlex

import polars as pl
import pytest

import fuzzyrules
from tests.discovery.seeded import customers

CUSTOMERS = customers(1000)
FEW = CUSTOMERS.select("plan", "region", "churn")
MARKED = CUSTOMERS.select("churn", "plan", pl.col("height").cast(str).replace("170.0", "NA"))


@pytest.mark.parametrize(
    ("table", "flags", "told"),
    [
        (FEW, "--beta 20%", "β = 20% asks for 400 to 600 rows of the 1,000"),
        (FEW, "--weighting none --beta 900", "β = 900 asks for 900 rows"),
        (FEW, "--weighting none --consequent churn=yes", "Few rules reach a confidence of 0.5"),
        (FEW, "--lambda 1", "λ = 1 leaves out 'plan', 'region', 'churn'"),
        (MARKED, "--weighting none --include churn --include height", "'NA' is not named as miss"),
    ],
)
def test_the_printed_command_gives_the_promised_rules(command, table, flags, told):
    table.write_csv("t.csv")
    code, out, _ = command("run", "t.csv", "--direct", "--store", "my store", *flags.split())
    assert (code, told in " ".join(out.split())) == (0, True)
    assert len(fuzzyrules.runs(store="my store")) == 1
    [advice], [promised] = (
        re.findall("  fuzzyrules (.*)", out),
        re.findall(r"gives (\d+) rule", out),
    )
    assert command(*shlex.split(advice))[0] == 0
    assert fuzzyrules.open_run(store="my store").rules.height == int(promised) > 0


def test_the_advice_comes_before_the_columns_and_levels(command):
    FEW.write_csv("t.csv")
    out = command("run", "t.csv", "--direct", "--beta", "20%")[1]
    assert out.index("Found") < out.index("Why there are") < out.index("Kept, with n(D)")


def test_one_column_is_told_to_be_too_few(command):
    FEW.select("plan").write_csv("t.csv")
    assert "A rule needs two mined columns that vary" in command("run", "t.csv", "--direct")[1]


@pytest.mark.parametrize("flags", [[], ["--sort-by", "confidence"]])
def test_the_summary_shows_no_rule_about_a_constant_column(command, flags):
    FEW.with_columns(year=2024).write_csv("t.csv")
    out = command("run", "t.csv", "--direct", *flags)[1]
    assert "year" in fuzzyrules.open_run().table()["consequent"][0]
    assert re.search("weighted conf +row conf", out)
    assert "⇒" in out
    assert "year=" not in out
