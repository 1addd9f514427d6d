import csv
import json
from xml.etree import ElementTree

import openpyxl
import polars as pl
import pytest

import fuzzyrules
from fuzzyrules.use import files
from tests.paths import DATA
from tests.results import as_tuple

PMML = {"": "http://www.dmg.org/PMML-4_4"}
AWKWARD = {
    "=1+1": "=1+1", "@a": "-2", "{=1": "1}", "<r>": "</r>", "http://a": 'x,"y"\n&z', "+b": "\x1b😀"
}  # fmt: skip


@pytest.fixture(scope="module")
def awkward():
    table = pl.DataFrame({name: [value] * 2 for name, value in AWKWARD.items()})
    return fuzzyrules.mine(table, beta=1, max_level=2)


@pytest.fixture(scope="module")
def titanic():
    return fuzzyrules.mine(DATA / "titanic.csv", beta=20, min_confidence=0.3)


def test_excel_holds_text_as_text_and_numbers_as_numbers(awkward, tmp_path):
    sheet = openpyxl.load_workbook(fuzzyrules.export(tmp_path / "rules.XLSX", awkward)).active
    head, *rows = sheet.iter_rows()
    assert [cell.value for cell in head] == ["rule", *awkward.rules.columns]
    assert len(rows) == 6 * 5
    assert {(row[1].data_type, row[1].hyperlink) for row in rows} == {("s", None)}
    found = {openpyxl.utils.escape.unescape(row[1].value) for row in rows}
    assert found == {f"{name}={value}" for name, value in AWKWARD.items()}
    figures = {name.value: cell.value for name, cell in zip(head, rows[0], strict=True)}
    assert (figures["count"], figures["conviction"]) == (2, "inf")


def test_no_cell_of_a_csv_file_starts_a_formula(awkward, tmp_path):
    with fuzzyrules.export(tmp_path / "rules.csv", awkward).open(encoding="utf-8") as file:
        found = {row["consequent"] for row in csv.DictReader(file)}
    guarded = {"'=1+1==1+1", "'@a=-2", "'+b=\x1b😀"}
    assert found == guarded | {"{=1=1}", "<r>=</r>", 'http://a=x,"y"\n&z'}


def test_json_lines_and_parquet_keep_every_value_exactly(awkward, tmp_path):
    lines = fuzzyrules.export(tmp_path / "rules.jsonl", awkward).read_bytes().splitlines()
    rules = [json.loads(line, parse_constant=pytest.fail) for line in lines]
    assert {as_tuple(rule["antecedent"]) for rule in rules} == {(one,) for one in AWKWARD.items()}
    table = pl.read_parquet(fuzzyrules.export(tmp_path / "rules.parquet", awkward))
    assert table.drop("rule").equals(awkward.rules)


def read_pmml(path):
    model = ElementTree.parse(path).find("AssociationModel", PMML)
    items = {one.get("id"): one.get("value") for one in model.findall("Item", PMML)}
    itemsets = {
        one.get("id"): {items[item.get("itemRef")] for item in one}
        for one in model.findall("Itemset", PMML)
    }
    rules = model.findall("AssociationRule", PMML)
    stated = [int(model.get(f"numberOf{what}")) for what in ("Items", "Itemsets", "Rules")]
    assert stated == [len(items), len(itemsets), len(rules)]
    return [
        (itemsets[one.get("antecedent")], itemsets[one.get("consequent")], one) for one in rules
    ]


def test_pmml_figures_are_shares_of_the_rows(titanic, tmp_path):
    rules = read_pmml(fuzzyrules.export(tmp_path / "rules.pmml", titanic))
    with (DATA / "titanic.csv").open() as file:
        rows = [{f"{name}={cell}" for name, cell in row.items()} for row in csv.DictReader(file)]
    assert len(rules) == titanic.rules.height
    for antecedent, consequent, rule in rules:
        sides = (antecedent | consequent, antecedent, consequent)
        both, before, after = (sum(side <= row for row in rows) / len(rows) for side in sides)
        figures = [float(rule.get(name)) for name in ("support", "confidence", "lift")]
        assert figures == pytest.approx([both, both / before, both / before / after])


def test_pmml_is_well_formed_whatever_the_values(awkward, tmp_path):
    rules = read_pmml(fuzzyrules.export(tmp_path / "rules.pmml", awkward))
    items = set().union(*(antecedent for antecedent, _, _ in rules))
    assert items >= {"<r>=</r>", 'http://a=x,"y"\n&z', "+b=\\x1b😀"}


def test_no_rules_give_files_with_no_rule(tmp_path):
    result = fuzzyrules.mine(DATA / "paper.csv", beta=99)
    assert read_pmml(fuzzyrules.export(tmp_path / "rules.pmml", result)) == []
    assert fuzzyrules.export(tmp_path / "rules.jsonl", result).read_bytes() == b""
    assert pl.read_csv(fuzzyrules.export(tmp_path / "rules.csv", result)).height == 0
    book = openpyxl.load_workbook(fuzzyrules.export(tmp_path / "rules.xlsx", result))
    assert book.active.max_row == 1


def test_chosen_rules_keep_their_numbers(titanic, tmp_path):
    table = pl.read_csv(fuzzyrules.export(tmp_path / "rules.csv", titanic, rule=[9, 2]))
    assert table["rule"].to_list() == [2, 9]
    assert table["lift"].to_list() == titanic.rules["lift"][[1, 8]].to_list()


def test_what_excel_cannot_hold_is_refused_and_the_old_file_stays(titanic, tmp_path, monkeypatch):
    path = tmp_path / "rules.xlsx"
    path.write_text("yesterday's")
    with pytest.raises(fuzzyrules.LimitError, match="cell holds 32,767"):
        fuzzyrules.export(path, fuzzyrules.mine(pl.DataFrame({"a": "x" * 40_000, "b": 1}), beta=1))
    monkeypatch.setattr(files, "SHEET_ROWS", 5)
    with pytest.raises(fuzzyrules.LimitError, match="--top"):
        fuzzyrules.export(path, titanic)
    with pytest.raises(fuzzyrules.LimitError, match="an Excel sheet holds 5"):
        fuzzyrules.apply(DATA / "titanic.csv", titanic, out=path)
    assert [one.read_text() for one in tmp_path.iterdir()] == ["yesterday's"]


def test_a_result_serves_as_a_run_or_the_error_says_what_is_needed(titanic, tmp_path, store):
    stored = fuzzyrules.mine(DATA / "paper.csv", beta=2, store=store)
    assert stored.run_id in fuzzyrules.write_report(tmp_path / "page.html", stored).read_text()
    with pytest.raises(fuzzyrules.SettingsError, match="mine with store="):
        fuzzyrules.write_report(tmp_path / "page.html", titanic)
    for use in (fuzzyrules.apply, fuzzyrules.evaluate, fuzzyrules.export, fuzzyrules.write_report):
        with pytest.raises(fuzzyrules.SettingsError, match="must be a Result or a run's id"):
            use("rules.csv", titanic.rules)
        with pytest.raises(fuzzyrules.SettingsError, match="and the Result second"):
            use(titanic)


def test_a_result_finds_its_store_for_a_report_from_another_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    result = fuzzyrules.mine(DATA / "paper.toml", store="store")
    (tmp_path / "elsewhere").mkdir()
    monkeypatch.chdir(tmp_path / "elsewhere")
    assert result.run_id in fuzzyrules.write_report("page.html", result).read_text()
