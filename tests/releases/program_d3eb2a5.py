"""A user's program for the release d3eb2a5. It uses only what that release's reference names.

It has what the release added or changed. The program of 81aed32 has the rest.
"""

import shutil
from pathlib import Path

import pandera.polars as pandera
import polars as pl

import fuzzyrules
from fuzzyrules.schemas import Dimensions, Itemsets, Rules
from tests.releases import program_81aed32
from tests.releases.program import Program

program = Program()
mines, step = program.mines, program.step

# These steps are recorded again, for the text of intervals and for the keys that were added.
for name in ("publish", "rerun", "why", "show", "inspect", "apply", "evaluate", "export"):
    step(program_81aed32.program.steps[name])

CLASSIC = {"max_level": 2, "beta": "15%", "weighting": "none"}
SALES = {**CLASSIC, "include": ["shop", "drink"]}
PEOPLE = {**CLASSIC, "include": ["plan", "left"]}
CHURN = {
    "include": ["age", "plan", "region", "left"],
    "columns": {"age": {"cuts": [44]}},
    "weighting": "none",
    "beta": 12,
    "max_level": 3,
    "consequent": "left",
}

# Which rows count
mines("where_numbers", "people.csv", **PEOPLE, where="age >= 40 AND (calls < 4 OR score > 7.5)")
mines("where_text", "people.csv", **PEOPLE, where="region IN ('north', 'south') AND plan <> 'pro'")
mines("where_null", "people.csv", **PEOPLE, missing=["?"], where="region IS NOT NULL")
mines("where_like", "people.csv", **PEOPLE, where="tools LIKE '%sql%' AND age BETWEEN 20 AND 60")
mines(
    "where_dates", "cases/times.csv", **CLASSIC, where="day >= '2024-03-03' AND time < '15:00:00'"
)
mines("window", "days", **SALES, window={"column": "when", "days": 2})

# What a row is
mines(
    "group_by", "cases/order-lines.csv", group_by="order", items="product", weighting="none", beta=2
)
mines(
    "groups_with_labels",
    "days",
    **CLASSIC,
    group_by=["shop", "when.hour"],
    include=["drink", "price"],
    columns={"when": {"parts": ["hour"]}, "price": {"fuzzy": 2}},
    top=8,
    shard_rows=25,
)
mines("row_weight", "cases/counts.csv", row_weight="Freq", beta="1%")
mines("row_weight_on_files", "days", **SALES, row_weight="cups")
mines("one_hot", "cases/one-hot.csv", one_hot=True, weighting="none", beta="5%")
mines("one_hot_quantities", "cases/quantities.csv", one_hot=True, weighting="none", beta="5%")
mines("one_hot_floats", "cases/one-hot-floats.csv", one_hot=True, weighting="none", beta=3)

# Columns
mines(
    "units", "cases/money.csv", **CLASSIC, columns={"price": {"fuzzy": 2}, "share": {"cuts": [10]}}
)
mines(
    "date_parts",
    "days",
    **CLASSIC,
    rules=False,
    exclude=["shop", "cups"],
    columns={"when": {"parts": ["daypart", "weekday", "weekend", "month", "quarter", "year"]}},
)
mines(
    "merge_and_rename",
    "people.csv",
    **CLASSIC,
    include=["tier", "region"],
    columns={
        "plan": {"rename": "tier", "merge": {"paid": ["plus", "pro"]}},
        "region": {"missing": ["?"], "merge": {"north": ["North"]}},
    },
)
mines(
    "python_lists",
    "cases/python-lists.csv",
    **CLASSIC,
    drop="order",
    columns={"items": {"split": ","}},
)

# Rules
mines("productive", "people.csv", **CHURN, productive=True)
mines("distinct", "people.csv", **CHURN, distinct=True, top=4)
mines("significance", "people.csv", **CHURN, significance=0.001, correction="none", top=6)
mines("saved_by_discover", "discovered.toml")

# Sources
mines("basket_id", "cases/baskets-numbered.csv", baskets=True, basket_id=True, beta=0.5)
mines("spmf", "cases/baskets-spmf.txt", baskets=True, weighting="none", beta=2)
mines("survey_headers", "cases/survey-three-headers.csv", **CLASSIC)
for name in ("drift-letter-case", "drift-new-column"):
    mines(name.replace("-", "_"), f"cases/{name}", **CLASSIC, top=4)


@step
def notes_on_shapes(user):
    for name in (
        *("order-lines.csv", "counts.csv", "one-hot.csv", "quantities.csv", "times.csv"),
        *("money.csv", "multi-select.csv", "python-lists.csv", "likert.csv", "row-numbers.csv"),
        *("id-lists.csv", "survey-two-headers.csv", "survey-grid.csv", "nested.jsonl"),
    ):
        result = fuzzyrules.mine(f"cases/{name}", max_level=1)
        user.keep(name, {"notes": result.manifest["notes"], "dimensions": result.dimensions})


@step
def date_orders(user):
    rows = pl.DataFrame({"day": ["03/04/2024", "04/04/2024", "05/03/2024", "25/12/2024"]})
    month = {"parts": ["month"]}
    settings = {"beta": 1, "weighting": "none", "max_level": 1}
    user.keep("detected", fuzzyrules.mine(rows, **settings, columns={"day": month}))
    user.refused("either way", fuzzyrules.mine, rows[:3], **settings, columns={"day": month})
    for order in ("month first", "%d/%m/%Y"):
        columns = {"day": {**month, "format": order}}
        user.keep(order, fuzzyrules.mine(rows[:3], **settings, columns=columns).itemsets)


@step
def packed_files(user):
    Path("parts").mkdir()
    for number, rows in enumerate(pl.read_csv("people.csv").iter_slices(8)):
        rows.write_csv(f"parts/{number:02}.csv")
    result = fuzzyrules.mine("parts", **PEOPLE, store="store")
    user.keep("rules", result.rules)
    user.keep("trend", fuzzyrules.trend("plan=basic => left=yes", result))
    user.keep("rows", fuzzyrules.why("plan=pro, left=yes", result, rows=True).rows)


@step
def schemas(user):
    schema = pandera.DataFrameSchema({"calls": pandera.Column(int, pandera.Check.lt(12))})
    quarantine = {"on_invalid": "quarantine", "max_invalid": 0.1}
    result = fuzzyrules.mine("people.csv", **PEOPLE, schema=schema, **quarantine)
    user.keep("result", result)
    Rules.validate(result.rules)
    Itemsets.validate(result.itemsets)
    Dimensions.validate(result.dimensions)
    Path("schema.yaml").write_text("columns:\n  plan: {dtype: String, isin: [basic, plus, pro]}\n")
    breach = user.refused("file", fuzzyrules.mine, "faulty.csv", schema="schema.yaml")
    user.keep("failures", breach.failures)


@step
def table(user):
    result = fuzzyrules.mine("people.toml")
    user.keep("all", result.table())
    user.keep("chosen", result.table(consequent="left=no", min_lift=1.1))


@step
def predict(user):
    result = fuzzyrules.mine("people.toml")
    user.keep("frame", fuzzyrules.apply("newcomers.csv", result, best=2, drop="left"))
    user.command("apply newcomers.csv --store store --best 1 --drop calls --out best.csv")
    user.files("best.csv")
    orders = "cases/order-lines.csv"
    result = fuzzyrules.mine(orders, group_by="order", items="product", weighting="none", beta=2)
    user.keep("groups", fuzzyrules.apply(orders, result, best=1))


@step
def shaped_new_rows(user):
    result = fuzzyrules.mine("nightly.toml")
    user.keep("evaluate", fuzzyrules.evaluate("late/05.csv", result))
    user.keep("apply", fuzzyrules.apply("late/05.csv", result, top=2))
    user.command("apply late/06-no-drink.csv --store store --top 3 --json --out open.csv")
    user.files("open.csv")
    user.command("evaluate late/05.csv --store store --where '' --top 3 --json")
    user.command("trend 'price > 5 => drink=beer' --by shop --store store --json")
    user.command("why '0 < price ≤ 5 => drink=tea' --store store --json")
    user.command("export rules.pmml --store store --top 3")
    user.files("rules.pmml")


@step
def nights(user):
    # Without `where`, because this release wrongly counted skipped rows as new rows.
    job = Path("nightly.toml")
    job.write_text(job.read_text().replace("where = \"shop <> 'test'\"\n", ""))
    night = "run nightly.toml --direct --json"
    user.command(night, "first load")
    shutil.copy("late/05.csv", "days")
    user.command(night, "good night")
    user.command("run nightly.toml --direct", "no new rows")
    shutil.copy("late/05.csv", "days/06.csv")
    held = user.refused("the same file again", fuzzyrules.mine, "nightly.toml")
    user.keep("its manifest", held.manifest)
    shutil.copy("late/06-no-drink.csv", "days/06.csv")
    held = user.refused("a column is gone", fuzzyrules.mine, "nightly.toml")
    user.keep("its checks", held.manifest["checks"])
    user.files("published/rules.parquet")
    user.command(f"publish {held.run_id} --store store", "accept it")
    user.files("published/manifest.json")
    user.keep("runs", fuzzyrules.runs(store="store").drop("started", "seconds"))
    user.command("verify --store store --all --json")


@step
def notable_change(user):
    Path("weeks").mkdir()
    rows = pl.read_csv("people.csv").select("plan", "left")
    rows.write_csv("weeks/1.csv")
    fuzzyrules.mine("weeks", **CLASSIC, store="store", out="published")
    rows.with_columns(left=pl.lit("yes")).write_csv("weeks/2.csv")
    user.keep("result", fuzzyrules.mine("weeks", **CLASSIC, store="store", out="published"))
    user.keep("diff", fuzzyrules.diff(store="store"))


@step
def exit_codes(user):
    for flags in (
        "--where 'plan > 3'",
        "--where 'nothing = 1'",
        "--where 'age >'",
        "--row-weight plan",
        "--group-by nothing",
        "--one-hot --missing-as-item",
        "--window 'column = \"plan\", days = 3'",
        "--snapshot 1",
        "--min-support 0.1",
    ):
        user.command(f"run people.csv --direct {flags}")
    user.command("discover people.csv --target nothing")
    user.command("discover people.csv --target left=yes")
    user.command("init people.csv --out first.toml")
    user.command("init people.csv --out first.toml", "init over a file")
    user.command("run first.toml --direct")
