import csv
import io
import shutil

import polars as pl
import pytest
from playwright.sync_api import sync_playwright

import fuzzyrules
from fuzzyrules import SettingsError
from tests.browser import QUIET, chromium_path
from tests.paths import DATA

PAPER = DATA / "paper.toml"


@pytest.fixture(scope="module")
def paper():
    return fuzzyrules.mine(PAPER)


def test_the_table_is_the_rules_in_words_with_any_extra_column():
    result = fuzzyrules.mine(PAPER)
    result.rules = result.rules.reverse().with_columns(covered=pl.int_range(pl.len()))
    expected = [
        {"rule": number}
        | rule
        | {
            side: " and ".join("{dimension}={value}".format(**item) for item in rule[side])
            for side in ("antecedent", "consequent")
        }
        for number, rule in enumerate(result.rules.to_dicts(), 1)
    ]
    assert result.table().to_dicts() == expected
    assert len(list(csv.DictReader(io.StringIO(result.table().write_csv())))) == len(expected)
    for selection, holds in [
        ({"antecedent": "C=C2 and D"}, lambda r: "C=C2 and D=" in r["antecedent"]),
        ({"consequent": ["A", "e=e1"]}, lambda r: any(t in r["consequent"] for t in ("A=", "E1"))),
        ({"min_count": 5, "max_covered": 19}, lambda r: r["count"] >= 5 and r["covered"] <= 19),
    ]:
        assert result.table(**selection).to_dicts() == list(filter(holds, expected)) != []


@pytest.mark.parametrize(
    ("selection", "told"),
    [
        ({"consequent": "E=E11"}, "did you mean 'E1'"),
        ({"antecedent": "A=A1 and TIDE=T1"}, "did you mean 'TID'"),
        ({"antecedent": "F"}, "not mined"),
        ({"antecedent": []}, "must be text"),
        ({"min_lif": 1}, "did you mean 'min_lift'"),
        ({"min_lift": "high"}, "must be a number"),
        ({"min_support": 0.3}, r"min_count=3\."),
    ],
    ids=range(7),
)
def test_a_selection_that_cannot_be_meant_is_refused(paper, selection, told):
    for method in (paper.table, paper.plot):
        with pytest.raises(SettingsError, match=told):
            method(**selection)


def test_no_rules_give_an_empty_table_and_figure(paper):
    empty = fuzzyrules.mine(PAPER, beta=100)
    for table in (empty.table(), empty.table(consequent="A"), paper.table(min_lift=99)):
        assert (table.height, table.schema) == (0, paper.table().schema)
    assert empty.plot().layout.title.text == "0 rules"


def test_many_rules_are_drawn_in_part():
    copies = pl.DataFrame({name: ["x"] for name in "abcdefgh"})
    figure = fuzzyrules.mine(copies, beta=1).plot()
    assert figure.layout.title.text.startswith(f"4,000 of {3**8 - 2**9 + 1:,} rules")
    assert len(set(figure.data[0].hovertext)) == 4000


@pytest.mark.slow
def test_a_browser_shows_users_text_as_text(tmp_path):
    table = pl.DataFrame({"<b>": ["<a href='x'>$1$</a>"], "%{x}": ["&lt;<br>"]})
    fuzzyrules.mine(table, beta=1).plot(antecedent="<b>").write_html(tmp_path / "plot.html")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium_path(), args=QUIET)
        page = browser.new_page(offline=True)
        page.goto((tmp_path / "plot.html").as_uri())
        assert page.text_content(".ytick text") == "<b>=<a href='x'>$1$</a> ⇒ %{x}=&lt;<br>"


def test_a_result_stands_for_its_run_and_store(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    first = fuzzyrules.mine(PAPER, store="store")
    monkeypatch.chdir(tmp_path.parent)
    fewer = fuzzyrules.rerun(first, min_confidence=0.8)
    elsewhere = fuzzyrules.mine(PAPER, min_confidence=0.8, store=tmp_path / "other")
    lost = first.rules.filter(pl.col("confidence") < 0.8).height
    for runs in [(first,), (None, fewer), (first.run_id, fewer), (first, elsewhere)]:
        assert fuzzyrules.diff(*runs).lost == lost
    shutil.move(tmp_path / "other", tmp_path / "moved")
    assert fuzzyrules.verify(elsewhere, store=tmp_path / "moved")
    answers = [fuzzyrules.open_run(first), fuzzyrules.show(first, stage="level-2")]
    answers += [fuzzyrules.verify(first), fuzzyrules.publish(first, out=tmp_path / "out")]
    assert {answer.run_id for answer in answers} == {first.run_id}


def test_a_result_with_no_store_gives_what_it_holds_or_says_what_to_do(paper):
    assert fuzzyrules.open_run(paper) is paper
    assert fuzzyrules.show(paper) == paper.manifest
    assert fuzzyrules.show(paper, stage="rules", limit=2).rows.equals(paper.rules.head(2))
    for function in (fuzzyrules.rerun, fuzzyrules.diff, fuzzyrules.verify, fuzzyrules.publish):
        with pytest.raises(SettingsError, match="mine again with store="):
            function(paper)
    for function in (fuzzyrules.why, fuzzyrules.trend):
        with pytest.raises(SettingsError, match="mine again with store="):
            function("A=A1 => E=E1", paper)
