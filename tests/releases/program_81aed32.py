"""A user's program for the release 81aed32. It uses only what that release's reference names."""

import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import polars as pl

import fuzzyrules
from tests.releases.program import Program

program = Program()
mines, step = program.mines, program.step

PAIRS = {"max_level": 2, "beta": "5%"}
CLASSIC = {"max_level": 2, "beta": "15%", "weighting": "none"}
AGES = {"labels": {"young": [0, 0, 30, 45], "old": [30, 45, 120, 120]}}
CONTRACTS = {
    "age": {"min": 0, "max": 120},
    "plan": {"allowed": ["basic", "plus", "pro"]},
    "left": {"nullable": False},
}

# Thresholds and rules
mines("paper", "paper.toml")
mines("defaults", "people.csv", min_confidence=0.9)
mines("nothing_frequent", "paper.csv", lambda_=3, beta=100)
mines("beta_like_a_share", "paper.csv", lambda_=2, beta=0.9, max_level=2)
mines("unweighted", "titanic.csv", weighting="none", beta=["30%", "35%"], min_confidence=0.8)
mines("closed", "paper.toml", itemsets="closed", rules=False)
mines("maximal", "paper.toml", itemsets="maximal", max_consequent=1, min_lift=1.3)
mines("sides", "titanic.csv", beta="2%", antecedent=["sex", "Class=1st"], consequent="Survived")
mines("side_not_frequent", "titanic.csv", **PAIRS, consequent="Age=Child")
mines("top_by_lift", "titanic.csv", beta="5%", sort_by="lift", top=5, drop_redundant=True)
mines("holm", "titanic.csv", **PAIRS, significance=0.01)
mines("bh", "people.csv", **PAIRS, significance=0.05, correction="bh")

# Columns
mines("notes_on_columns", "people.csv", **PAIRS, exclude=["id"])
mines("markers", "people.csv", **PAIRS, include=["region", "left"], missing=["?"], fold_case=True)
mines(
    "missing_as_item",
    "people.csv",
    include=["region", "left"],
    missing=["?"],
    missing_as_item=True,
    max_level=2,
)
mines("fuzzy", "people.csv", **CLASSIC, fuzzy=3, exclude=["tools", "region"], min_confidence=0.6)
mines("fuzzy_with_text", "faulty.csv", **PAIRS, fuzzy=2, include=["age", "score", "left"])
for tnorm in ("min", "product", "lukasiewicz"):
    mines(
        f"tnorm_{tnorm}",
        "people.csv",
        **PAIRS,
        tnorm=tnorm,
        include=["age", "score"],
        columns={"age": AGES, "score": {"fuzzy": 2}},
    )
mines(
    "split", "people.csv", **CLASSIC, include=["tools", "plan"], columns={"tools": {"split": ";"}}
)
mines(
    "quarantine",
    "faulty.csv",
    **PAIRS,
    include=list(CONTRACTS),
    columns=CONTRACTS,
    on_invalid="quarantine",
    max_invalid=0.2,
)

# Sources
mines("baskets", "baskets.txt", baskets=True, weighting="none", beta=8, min_confidence=0.7)
mines("baskets_weighted", "baskets.txt", baskets=True, beta=3, shard_rows=16)
mines("decimal_commas", "german.csv", **CLASSIC, fuzzy=2, min_confidence=0.6)
mines("no_header", "paper.csv", header=False, skip_rows=1, separator=",", lambda_=2, beta=2)
mines("folder", "days", **PAIRS, include=["shop", "drink"])


@step
def typed_sources(user):
    rows = pl.read_csv("people.csv").select(
        "score", pl.col("tools").str.split(";"), left=pl.col("left") == "yes"
    )
    rows.write_parquet("people.parquet")
    rows.write_ndjson("people.jsonl")
    settings = {**CLASSIC, "beta": "30%", "columns": {"score": {"cuts": [6.5]}}}
    user.keep("frame", fuzzyrules.mine(rows, **settings))
    for name in ("people.parquet", "people.jsonl"):
        result = fuzzyrules.mine(name, **settings)
        user.keep(name, [result.itemsets, result.dimensions, result.manifest["notes"]])


@step
def database(user):
    with closing(sqlite3.connect("people.db")) as connection, connection:
        connection.execute("CREATE TABLE people (plan TEXT, calls INTEGER)")
        rows = pl.read_csv("people.csv").select("plan", "calls").rows()
        connection.executemany("INSERT INTO people VALUES (?, ?)", rows)
    query = "SELECT plan, calls > 3 AS busy FROM people"
    user.keep("result", fuzzyrules.mine("people.db", query=query, **PAIRS))


@step
def publish(user):
    user.command("run people.toml --direct --report")
    user.published("published")
    user.command(
        "run faulty.csv --direct --out checked --include plan --include left --beta 5% --no-rules "
        "--columns 'left = { nullable = false }' --on-invalid quarantine"
    )
    user.published("checked")


@step
def rerun(user):
    user.command("run paper.toml --direct")
    user.command("rerun --direct --beta-at 2=1.5 --json")
    user.command("rerun --direct --min-confidence 0.9 --json")
    user.command("diff --json --limit 3")
    user.command("diff --out changes.parquet")
    user.files("changes.parquet")
    Path("paper.csv").unlink()
    user.keep("without the source", fuzzyrules.rerun(beta=[2, 2.5], weighting="cardinality"))
    user.keep("runs", fuzzyrules.runs().drop("started", "seconds"))
    user.keep("gc", fuzzyrules.gc(keep_last=1))
    user.command("verify --all --json")


@step
def one_more_file(user):
    line = "run days --direct --include shop --include drink --beta 5% --json"
    user.command(line, "first night")
    shutil.copy("late/05.csv", "days")
    user.command(line, "second night")
    user.command("diff --json --limit 3")


@step
def why(user):
    user.command("run paper.toml --direct")
    for question in ("A=A1,C=C1,E=E1", "A=A2 => C=C2", "B=B1", "A=A9", "A=A1,A=A2", "e=e1 ⇒ c=c2"):
        user.command(f"why '{question}' --json")
    user.keep("rows", fuzzyrules.why("A=A2 => C=C2", rows=True))
    user.command("run people.toml --direct")
    for question in ("age is young => left=yes", "calls in (0, 5] => left=no", "plan=pro"):
        user.command(f"why '{question}' --store store --json")


@step
def show(user):
    user.command("run people.toml --direct")
    for stage in ("load", "validate", "qualify", "encode", "level-2", "rules", "publish"):
        user.command(f"show --store store --stage {stage} --json --limit 8")
    user.keep("manifest", fuzzyrules.show(store="store"))
    user.keep("verify", fuzzyrules.verify(store="store", all=True))


@step
def inspect(user):
    user.command("inspect people.csv --missing ? --json")
    user.keep("faulty", fuzzyrules.inspect("faulty.csv", lambda_=4))


@step
def apply(user):
    result = fuzzyrules.mine("people.toml")
    user.keep("frame", fuzzyrules.apply("newcomers.csv", result))
    user.command("apply newcomers.csv --store store --top 2 --json --out top.jsonl")
    user.command("apply newcomers.csv --store store --out matches.csv")
    user.command("apply people.csv --store store --broken --rule 2 --out broken.parquet")
    user.files("top.jsonl", "matches.csv", "broken.parquet")


@step
def evaluate(user):
    result = fuzzyrules.mine("people.toml")
    user.keep("frame", fuzzyrules.evaluate("newcomers.csv", result))
    user.command("evaluate newcomers.csv --store store --top 2 --json")
    user.command("evaluate faulty.csv --store store")
    user.command("evaluate faulty.csv --store store --missing old --out figures.csv")
    user.files("figures.csv")


@step
def export(user):
    user.command("run people.toml --direct --min-confidence 0.5")
    for name in ("rules.csv", "rules.xlsx", "rules.jsonl", "rules.parquet", "rules.pmml"):
        user.command(f"export {name} --store store")
        user.files(name)
    user.command("report --store store --out page.html")


@step
def export_baskets_and_formulas(user):
    baskets = fuzzyrules.mine("baskets.txt", baskets=True, weighting="none", beta=15)
    fuzzyrules.export("baskets.csv", baskets)
    fuzzyrules.export("baskets.pmml", baskets)
    formulas = pl.DataFrame({"=a": ["=1+1", "=1+1", "-5"], "b": ["x, y", "x, y", '"z"']})
    fuzzyrules.export("formulas.csv", fuzzyrules.mine(formulas, beta=0.5))
    user.files("baskets.csv", "baskets.pmml", "formulas.csv")


@step
def exit_codes(user):
    user.command("run nowhere.csv --direct")
    user.command("run paper.csv --direct --min-confidence 2")
    user.command("run paper.csv --direct --no-such-flag")
    user.command("run paper.csv --direct --include nothing")
    user.command("run faulty.csv --direct --columns 'age = { max = 120 }'")
    user.command("run titanic.csv --direct --max-candidates 12")
    user.command("run titanic.csv --direct --max-rules 3")
    user.command("run paper.toml --direct --dry-run")
    user.command("run paper.toml --direct")
    user.command("export rules.docx")
    user.command("apply paper.csv --max-matches 1 --out matches.csv")
    user.command("show ffff")
    user.command("verify")
    stages = {stage["name"]: stage for stage in fuzzyrules.show()["stages"]}
    Path(".fuzzyrules", stages["rules"]["files"][0]).write_bytes(b"damaged")
    user.command("verify", "verify a damaged store")
    user.command("rerun --direct")
    user.command("verify", "verify the mended store")


@step
def errors(user):
    user.refused("no file", fuzzyrules.mine, "nowhere.csv")
    user.refused("bad setting", fuzzyrules.mine, "paper.csv", weighting="other")
    user.refused("unknown setting", fuzzyrules.mine, "paper.csv", colour="red")
    user.refused("falling cuts", fuzzyrules.mine, "people.csv", columns={"age": {"cuts": [5, 1]}})
    user.refused("limit", fuzzyrules.mine, "titanic.csv", max_candidates=12)
    user.refused("no store", fuzzyrules.open_run, store="nowhere")
    breach = user.refused("contract", fuzzyrules.mine, "faulty.csv", columns=CONTRACTS)
    user.keep("failures", breach.failures)
    settings = {"columns": CONTRACTS, "on_invalid": "quarantine"}
    user.refused("too many invalid", fuzzyrules.mine, "faulty.csv", **settings)
