"""Notes and reasons are data: each code has a sentence, and each fix is settings that work."""

import ast
import json
import shlex
import shutil
from string import Formatter

import polars as pl
import pytest

import fuzzyrules
from fuzzyrules.cli.arguments import given_settings
from fuzzyrules.cli.main import build_parser
from fuzzyrules.schemas.notes import note
from fuzzyrules.schemas.settings import Settings
from fuzzyrules.store.upgrade import note_of
from fuzzyrules.tasks.text import reading_notes, remote_notes, run_notes, table_notes
from fuzzyrules.tasks.text.notes import SENTENCES, as_flags, sentence
from tests.paths import CHECKOUT, DATA, PAPER

TABLES = (reading_notes, remote_notes, run_notes, table_notes)
FOLDERS = ("fuzzyrules", "flows", "tasks", "sources", "store", "schemas")


@pytest.fixture(scope="module")
def nodes():
    """Every syntax node of the source, apart from the tables of sentences."""
    tables = {table.__name__.rpartition(".")[2] for table in TABLES}
    paths = {path.resolve() for name in FOLDERS for path in (CHECKOUT / name).rglob("*.py")}
    trees = (ast.parse(path.read_bytes()) for path in paths if path.stem not in tables)
    return [node for tree in trees for node in ast.walk(tree)]


def made_notes(nodes):
    """Yield each code that a call of `note` names, with the call's keywords."""
    for node in nodes:
        if isinstance(node, ast.Call) and getattr(node.func, "id", None) == "note":
            code = node.args[0]
            for choice in (code.body, code.orelse) if isinstance(code, ast.IfExp) else (code,):
                if isinstance(choice, ast.Constant):
                    yield choice.value, {keyword.arg for keyword in node.keywords}


def test_each_code_has_one_sentence_and_gives_it_its_fields(nodes):
    for table in TABLES:  # no table overrides another
        assert table.SENTENCES.items() <= SENTENCES.items()
    made = list(made_notes(nodes))
    assert len(made) > 30
    assert {code for code, _ in made} - SENTENCES.keys() == set()
    for code, given in made:
        if isinstance(template := SENTENCES[code], str) and None not in given:  # None is **fields
            names = (name for _, name, _, _ in Formatter().parse(template) if name)
            assert {name.partition("[")[0] for name in names} <= {*given, "fix"}, code


def test_no_sentence_is_unused(nodes):
    constants = {node.value for node in nodes if isinstance(node, ast.Constant)}
    assert SENTENCES.keys() - constants == set()


ODD = pl.DataFrame(
    {
        "drink": ["Tea", "tea", "coffee", "NA"] * 10,
        "size": [f"{number * 1.5}" for number in range(40)],
        "tags": ["a;b", "b;c", "a;c;d", "d"] * 10,
        "day": [f"2024-03-{number % 28 + 1:02}" for number in range(40)],
        "empty": [None] * 40,
    }
)


@pytest.mark.parametrize(
    ("source", "settings"),
    [
        (PAPER, {"lambda_": 3, "beta": 0.5}),
        (DATA / "titanic.csv", {"lambda_": 2, "beta": 5000}),
        (ODD, {"lambda_": 4, "checks": "hold"}),
        ("1,2,3\n4,5,6\n7,8,9\n1,2,3\n", {}),
        ("milk bread\nmilk eggs tea\nbread\n", {"baskets": True}),
    ],
)
def test_a_run_has_each_note_as_data_with_a_valid_fix(source, settings, tmp_path, store):
    if isinstance(source, str):
        (tmp_path / "t.csv").write_text(source)
        source = tmp_path / "t.csv"
    manifest = fuzzyrules.mine(source, store=store, **settings).manifest
    assert manifest["notes"]
    assert manifest == fuzzyrules.show(store=store)  # so the data is plain JSON
    pairs = list(zip(manifest["notes"], manifest["note_data"], strict=True))
    for record in (*manifest["dimensions"], *manifest["stages"]):
        pairs.append((record["reason"], record["reason_data"]))
    for text, data in pairs:
        assert sentence(data) == text
        assert as_settings(as_flags(data["fix"])) == Settings().updated(data["fix"])


def as_settings(flags):
    parsed = build_parser().parse_args(["run", "t.csv", *shlex.split(flags)])
    return Settings().updated(given_settings(parsed))


@pytest.mark.parametrize(
    "fix",
    [
        {"header": False, "one_hot": True, "lambda": 12, "min_confidence": 0.25},
        {"missing": ["n a", "-", "-x y", "it's"], "beta_at": "2=1.5"},
        {"columns": {"a b": {"split": ";"}, "day": {"parts": ["month", "weekday"]}}},
    ],
)
def test_flags_mean_the_settings_that_they_spell(fix):
    assert as_settings(as_flags(fix)) == Settings().updated(fix) != Settings()


def test_the_fix_of_a_column_over_lambda_gets_it_mined():
    def reason(**settings):
        dimensions = fuzzyrules.mine(ODD, **settings).manifest["dimensions"]
        return next(column["reason_data"] for column in dimensions if column["dimension"] == "day")

    over = reason(lambda_=4)
    assert over == note("over_lambda", {"lambda": 28}, cardinality=28, labelled=False, limit=4)
    assert reason(**over["fix"])["code"] == "within_lambda"


def test_stages_and_dry_runs_give_their_reasons_as_data(store):
    first = fuzzyrules.mine(PAPER, store=store, beta=2).manifest["stages"]
    assert {stage["reason_data"]["code"] for stage in first} == {"first_run"}
    *reused, rules, later = fuzzyrules.dry_run(PAPER, store=store, beta=2, top=3)
    assert {stage["reason_data"] for stage in reused} == {None}
    change = {"setting": "top", "old": None, "new": 3}
    assert rules["reason_data"] == note("settings_changed", changes=[change])
    assert rules["reason"] == "top unset → 3"
    assert later["reason_data"] == note("after_unsettled_stage", stage="rules")


@pytest.mark.parametrize(
    ("text", "code", "fields"),
    [
        ("excluded", "excluded", {}),
        ("not included", "not_included", {}),
        ("the key of the groups", "group_key", {}),
        ("the weight of the rows", "row_weight", {}),
        ("every cell is missing", "all_missing", {}),
        ("no cell is true", "never_true", {}),
        ("1 value, within λ = 1", "within_lambda", {"cardinality": 1, "limit": 1}),
        ("3 labels, within λ = 10", "within_lambda", {"cardinality": 3, "labelled": True}),
        ("12,345 values, over λ = 1000", "over_lambda", {"cardinality": 12345, "limit": 1000}),
        ("7 values, which λ does not limit", "unlimited", {"baskets": False}),
        ("7 values in baskets, which λ does not limit", "unlimited", {"baskets": True}),
        ("'3 values, over λ = 2' has {braces}.", "sentence", {}),
    ],
)
def test_a_released_sentence_becomes_data_that_spells_it_again(text, code, fields):
    data = note_of(text)
    assert (data["code"], sentence(data)) == (code, text)
    assert fields.items() <= data["fields"].items()


@pytest.mark.parametrize("folder", ["1", "2", "2/shaped"])
def test_old_manifests_gain_the_data_and_their_files_stay(folder, tmp_path):
    store = shutil.copytree(CHECKOUT / "tests/formats" / folder / "store", tmp_path / "store")
    files = {path: path.read_bytes() for path in (store / "runs").glob("*.json")}
    assert len(files) >= 3
    for path, content in files.items():
        stored, manifest = json.loads(content), fuzzyrules.show(path.stem, store=store)
        assert list(map(sentence, manifest["note_data"])) == stored["notes"]
        assert manifest["checks"] == stored.get("checks", [])
        for old, new in zip(stored["dimensions"], manifest["dimensions"], strict=True):
            data = new.pop("reason_data")
            assert (new, sentence(data)) == (old, old["reason"])
            assert (data["code"] in ("within_lambda", "unlimited")) == old["qualified"]
            is_over = data["code"] == "over_lambda"
            assert data["fix"] == ({"lambda": old["cardinality"]} if is_over else {})
            assert data["code"] != "sentence"
        assert path.read_bytes() == content


@pytest.mark.parametrize("version", ["1", "2"])
def test_verify_accepts_an_old_output_until_its_manifest_changes(version, tmp_path):
    folder = shutil.copytree(CHECKOUT / "tests/formats" / version, tmp_path / "copy")
    out = folder / "published"
    manifest = json.loads((out / "manifest.json").read_bytes())

    def verified():
        return fuzzyrules.verify(manifest["run_id"], store=folder / "store", out=out)

    assert verified().checks["published"] is True
    (out / "manifest.json").write_text(json.dumps(manifest | {"notes": ["Added."]}))
    assert verified().checks["published"] is False
