"""The report, in a real browser."""

import os

import polars as pl
import pytest
from playwright.sync_api import expect

import fuzzyrules
from fuzzyrules.tasks.report import document, sample
from fuzzyrules.tasks.report import rules as page_rules
from fuzzyrules.tasks.stored import StoredRun
from fuzzyrules.tasks.text.words import rule_in_words
from tests.paths import DATA, PAPER
from tests.results import as_tuple
from tests.tasks.compare.month import Month
from tests.tasks.report.page import cells, choose, downloaded, numbers_shown

pytestmark = pytest.mark.xdist_group("browser")

MARKUP = [
    "</script><script>document.title='ran'</script>", "<img src=x onerror=alert(1)>",
    "<a href='x'>a</a> &amp;", "<!--<script>", "$script ${title} %{x}",
]  # fmt: skip


def test_it_filters_sorts_opens_and_downloads_rules(opened, tmp_path, store):
    result = fuzzyrules.mine(DATA / "titanic.csv", beta=5, store=store)
    rules = list(enumerate(result.rules.to_dicts(), 1))

    def by_lift(keeps):
        kept = sorted((-rule["lift"], number) for number, rule in rules if keeps(rule))
        assert kept
        return [number for _, number in kept]

    with opened(fuzzyrules.write_report(tmp_path / "page.html", store=store)) as page:
        expect(page.locator("#scatter .point")).to_have_count(len(rules))
        expect(page.locator("#left-out")).to_be_hidden()
        sides = [(rule["antecedent"], rule["consequent"]) for _, rule in rules]
        best = [(rule["antecedent"], rule["consequent"]) for rule in result.manifest["highlights"]]
        starred = [sides.index(rule) + 1 for rule in best]
        assert numbers_shown(page) == list(dict.fromkeys([*starred, *range(1, 11)]))[:10]
        titles = ["Row confidence", "Lift", "Count", "Weighted confidence", "Support"]
        assert page.locator("#measures dt").all_inner_texts() == titles
        assert page.locator("#table th button").all_inner_texts() == ["#", *titles]
        page.check("#picked")
        assert page.locator("tr.picked").count() == len(result.manifest["highlights"])
        page.click("#clear")

        page.click("th[data-name=lift] button")
        page.click("#later")
        assert numbers_shown(page) == by_lift(lambda _: True)[10:20]

        choose(page, "consequent", "Survived=Yes")
        choose(page, "antecedent", "Class: any value")
        for name, bound in {"confidence": "0.85", "count": "30", "length": "3"}.items():
            page.fill(f"#{name}", bound)
        wanted = by_lift(
            lambda rule: (
                ("Survived", "Yes") in as_tuple(rule["consequent"])
                and "Class" in dict(as_tuple(rule["antecedent"]))
                and rule["row_confidence"] >= 0.85
                and rule["count"] >= 30
                and len(rule["antecedent"] + rule["consequent"]) <= 3
            )
        )
        assert numbers_shown(page) == wanted
        expect(page.locator("#scatter .point")).to_have_count(len(wanted))
        assert page.locator("#graph .textpoint").all_text_contents() == [f"#{n}" for n in wanted]
        saved = downloaded(page)
        assert [int(row["rule"]) for row in saved] == wanted
        assert saved[0]["antecedent"] == "Class=1st and Sex=Female"

        # The figures are those of R's Titanic table. Class=1st ⇒ Yes is not a rule of this run.
        page.press(f"#rule-{wanted[0]}", "Enter")
        assert page.inner_text("#sentence") == (
            "Of the 145 rows with Class=1st and Sex=Female, 141 (97.2%) also have Survived=Yes. "
            "Of all 2,201 rows 32.3% do, so it is 3.01 times as common here."
        )
        assert [row[1:3] for row in cells(page, "cells")[:2]] == [["141", "4"], ["570", "1,486"]]
        assert cells(page, "simpler")[1:] == [
            ["Without Class=1st", f"{344 / 470:.3f}", "2.27", "344"],
            ["Without Sex=Female", f"{203 / 325:.3f}", "1.93", "203"],
        ]

        page.click("#clear")
        page.fill("#search", "CHILD 3rd")
        both = {("Age", "Child"), ("Class", "3rd")}
        wanted = by_lift(lambda r: both <= set(as_tuple(r["antecedent"] + r["consequent"])))
        expect(page.locator("#matches")).to_contain_text(f"{len(wanted)} of {len(rules)} rules")

        page.click("#clear")
        choose(page, "consequent", "Age=Child (0 rules)")
        assert "11.2% of the rows with Class=3rd (79 of 706 rows" in page.inner_text("#no-match")


def test_a_levels_bars_tell_what_another_beta_would_keep(store):
    fuzzyrules.mine(DATA / "titanic.csv", beta="1%", store=store)
    level = document.distributions(StoredRun.open(store))[1]
    assert sum(level["above"]) == level["frequent"]
    for at in range(0, len(level["above"]), 8):
        other = fuzzyrules.rerun(store=store, beta_at={2: f"{level['edges'][at]}%"}, max_level=2)
        promised = sum(level["above"][at:] + level["below"][at:])
        assert other.manifest["levels"][1]["frequent"] == promised


def test_values_stay_text_on_a_narrow_screen(opened, tmp_path, store):
    source, label = tmp_path / "<b>&.csv", "<i>low</i>"
    columns = {"<u>n</u>": {"labels": {label: [0, 0, 1, 5]}}}
    for copies in (2, 3):
        table = {"<b>a</b>": MARKUP * copies, "=b;@c": MARKUP * copies, "<u>n</u>": 2}
        pl.DataFrame(table).write_csv(source)
        fuzzyrules.mine(source, beta=0.1, columns=columns, store=store, max_level=2)
    with opened(fuzzyrules.write_report(tmp_path / "page.html", store=store), 380) as page:
        assert page.title() == page.inner_text("h1") == "Rules in <b>&.csv"
        assert page.locator(".rule").first.bounding_box()["y"] < 600
        assert set(MARKUP) <= set(page.locator("#table .item b").all_text_contents())
        assert page.locator("#labels .legendtext").all_text_contents() == [label]
        expect(page.locator("#graph")).to_contain_text("<!--<script>")
        assert "<b>a</b>=" in page.inner_text("#changes")
        sides = {row[side] for row in downloaded(page) for side in ("antecedent", "consequent")}
        assert {f"'=b;'@c={value}" for value in MARKUP} < sides

        choose(page, "consequent", label)
        page.locator(".rule").first.click()
        # 2 is low to the degree 3/4, in each of the 3 rows of a value and the 12 others.
        assert [row[1:3] for row in cells(page, "cells")[:2]] == [["2.25", "0.75"], ["9", "3"]]
        assert page.locator("main :is(img, script, a, i, u)").count() == 0


def test_a_sample_says_so_and_serves_a_rare_item(opened, tmp_path, store, monkeypatch):
    result = fuzzyrules.mine(DATA / "titanic.csv", beta=1, min_confidence=0, store=store)
    whole = os.path.getsize(fuzzyrules.write_report(tmp_path / "page.html", store=store))
    monkeypatch.setattr(document, "MOST_BYTES", whole - 1)
    monkeypatch.setattr(sample, "RULES_AT_ONCE", 100)
    path, total = fuzzyrules.write_report(tmp_path / "page.html", store=store), result.rules.height
    assert os.path.getsize(path) < whole < 10_000_000
    to_child = {
        number: len(rule["antecedent"] + rule["consequent"])
        for number, rule in enumerate(result.rules.to_dicts(), 1)
        if ("Age", "Child") in as_tuple(rule["consequent"])
    }
    with opened(path) as page:
        assert f"holds {len(downloaded(page))} of the {total} rules" in page.inner_text("#left-out")
        choose(page, "consequent", "Age=Child")
        held = [int(row["rule"]) for row in downloaded(page)]
        assert f"holds {len(held)} of the {len(to_child)} rules" in page.inner_text("#left-out")
        assert held[:5] == list(to_child)[:5]
        assert {number for number, length in to_child.items() if length == 2} < set(held)
        page.click("#clear")
        page.click("th[data-name=lift] button")
        assert numbers_shown(page)[0] == result.rules["lift"].arg_max() + 1


def test_notes_long_names_and_unknown_columns(opened, tmp_path, store, monkeypatch):
    ask = "Which of these {} are typically served at your Thanksgiving dinner? Select all. - {}"
    answers = [("side dishes", "Corn"), ("side dishes", "None"), ("desserts", "None")]
    table = pl.DataFrame({ask.format(*answer): ["y", "y", "n"] for answer in answers})
    fuzzyrules.mine(table, beta=1, store=store)
    run, read = StoredRun.open(store), page_rules.rules_at
    run.manifest["notes"] = ["Mind <this>."]
    added = {"gain": float("inf"), "remark": pl.lit("-x"), "flag": True, "parts": pl.lit([1])}
    monkeypatch.setattr(page_rules, "rules_at", lambda *given: read(*given).with_columns(**added))
    (tmp_path / "page.html").write_bytes(document.render(run))
    with opened(tmp_path / "page.html", 380) as page:
        assert "Mind <this>." in page.locator("main section").first.text_content()
        labels = page.locator("#graph .ytick")
        expect(labels).to_have_count(len(answers))
        texts = labels.all_text_contents()
        for topic, answer in answers:
            assert sum(topic[:4] in text and answer in text for text in texts) == 1
        third = numbers_shown(page)[2]
        page.locator("#graph .trace:has(.textpoint) .point").nth(2).click(force=True)
        expect(page.locator(f"#rule-{third}")).to_have_attribute("aria-expanded", "true")
        assert "gain inf, remark -x, flag true" in page.inner_text("#detail")
        assert downloaded(page)[0]["remark"] == "'-x"


def test_it_tells_why_tonights_run_found_nothing(opened, tmp_path, store):
    first = fuzzyrules.mine(DATA / "paper.toml", store=store)
    fuzzyrules.mine(DATA / "paper.toml", store=store, beta=50, out=tmp_path / "out", report=True)
    with opened(tmp_path / "out/report.html") as page:
        assert "found no rule" in page.inner_text("#no-rules")
        assert page.locator("#levels .annotation-text").all_text_contents() == ["β = 50"]
        dimensions = page.inner_text("#dimensions")
        assert "Kept: 5" in dimensions
        assert "4 values, over λ = 3" in dimensions
        changes = page.inner_text("#changes")
        assert f"Since run {first.run_id}" in changes
        assert f"0 gained, {first.rules.height} lost" in changes
        assert "beta 2 → 50" in page.inner_text("#lineage")


def test_a_damaged_earlier_run_does_not_fail_tonights(tmp_path, store):
    fuzzyrules.mine(PAPER, beta=2, store=store)
    for path in store.rglob("rules.parquet"):
        path.write_bytes(b"")
    fuzzyrules.mine(PAPER, beta=1, store=store, out=tmp_path / "out", report=True)
    assert "is damaged" in (tmp_path / "out/report.html").read_text(encoding="utf-8")


def test_it_leads_with_notable_changes_and_draws_a_chosen_rules_trend(opened, tmp_path):
    month = Month(tmp_path)
    for _ in range(17):  # enough for files to share a shard
        month.add()
    month.mine()
    result = month.night(rows=1000, punctuality=0.6)
    drawn = "document.getElementById('trend-chart').data.map((line) => line.y)"

    def expected(rule):
        trend_rows = fuzzyrules.trend(rule, store=month.store)
        return [pytest.approx(trend_rows[name].to_list()) for name in ("lift", "row_confidence")]

    with opened(fuzzyrules.write_report(tmp_path / "page.html", store=month.store), 400) as page:
        expect(page.locator("main section").first).to_contain_text("UA ⇒ status=on time fell")
        assert page.evaluate(drawn) == expected("carrier=UA => status=on time")
        page.locator("#table tbody tr").first.click()
        assert page.evaluate(drawn) == expected(rule_in_words(result.manifest["highlights"][0], []))
