"""The report, in a real browser."""

import os
from contextlib import contextmanager

import polars as pl
import pytest
from playwright.sync_api import expect, sync_playwright

import fuzzyrules
from fuzzyrules.tasks.publish.page import document
from fuzzyrules.tasks.stored import StoredRun
from fuzzyrules.tasks.words import rule_in_words
from tests.browser import QUIET, chromium_path
from tests.nights.month import Month
from tests.paths import DATA, PAPER
from tests.results import as_tuple

pytestmark = pytest.mark.xdist_group("browser")
expect.set_options(timeout=60_000)

MARKUP = [
    "</script><script>document.title='ran'</script>", "<img src=x onerror=alert(1)>",
    "<a href='x'>a</a> &amp;", "<!--<script>", "$script ${title} %{x}",
]  # fmt: skip


@pytest.fixture(scope="module")
def opened():
    chromium = chromium_path()
    faults, requests = [], []

    @contextmanager
    def opened(path, width=1280):
        """Fails on any error, dialog or request of the page."""
        faults.clear()
        requests.clear()
        page.set_viewport_size({"width": width, "height": 700})
        page.goto(path.as_uri())
        yield page
        assert page.evaluate("document.documentElement.scrollWidth") <= width
        page.goto("about:blank")
        assert faults == []
        assert requests == [path.as_uri()]

    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium, args=QUIET)
        page = browser.new_page(offline=True)  # one for all tests, as each takes seconds to open
        page.set_default_timeout(120_000)
        page.on("console", lambda one: one.type in ("error", "warning") and faults.append(one.text))
        page.on("pageerror", lambda error: faults.append(error))
        page.on("dialog", lambda dialog: (faults.append(dialog.message), dialog.dismiss()))
        page.on("request", lambda request: requests.append(request.url))
        yield opened
        browser.close()


def numbers_shown(page):
    return [int(text) for text in page.locator("#table td.rank").all_inner_texts()]


def test_it_searches_filters_sorts_and_turns_pages(opened, tmp_path, store):
    result = fuzzyrules.mine(DATA / "titanic.csv", beta=5, store=store)
    rules = list(enumerate(result.rules.to_dicts(), 1))

    def by_lift(keeps):
        kept = sorted((-rule["lift"], number) for number, rule in rules if keeps(rule))
        assert kept
        return [number for _, number in kept]

    def has(rule, side, dimension):
        return dimension in dict(as_tuple(rule[side]))

    with opened(fuzzyrules.write_report(tmp_path / "page.html", store=store)) as page:
        expect(page.locator("#scatter .point")).to_have_count(len(rules))
        expect(page.locator("#left-out")).to_be_hidden()
        assert page.locator("tr.picked").count() == len(result.manifest["highlights"])

        page.click("th[data-name=lift] button")
        assert numbers_shown(page) == by_lift(lambda _: True)[:10]
        page.click("#later")
        assert numbers_shown(page) == by_lift(lambda _: True)[10:20]

        page.select_option("#consequent", label="Survived")
        page.select_option("#antecedent", label="Class")
        page.fill("#confidence", "0.85")
        wanted = by_lift(
            lambda rule: (
                has(rule, "consequent", "Survived")
                and has(rule, "antecedent", "Class")
                and rule["confidence"] >= 0.85
            )
        )
        assert numbers_shown(page) == wanted[:10]
        expect(page.locator("#scatter .point")).to_have_count(len(wanted))

        page.click("#clear")
        page.fill("#search", "CHILD 3rd")
        both = {("Age", "Child"), ("Class", "3rd")}
        wanted = by_lift(lambda r: both <= set(as_tuple(r["antecedent"] + r["consequent"])))
        expect(page.locator("#matches")).to_contain_text(f"{len(wanted)} of {len(rules)} rules")
        page.fill("#search", "iceberg")
        expect(page.locator("#scatter .point")).to_have_count(0)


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
        table = {"<b>a</b>": MARKUP * copies, "b": MARKUP * copies, "<u>n</u>": 2}
        pl.DataFrame(table).write_csv(source)
        fuzzyrules.mine(source, beta=0.1, columns=columns, store=store, max_level=2)
    with opened(fuzzyrules.write_report(tmp_path / "page.html", store=store), 380) as page:
        assert page.title() == page.inner_text("h1") == "Rules in <b>&.csv"
        assert set(MARKUP) <= set(page.locator("#table .item b").all_text_contents())
        assert page.locator("#labels .legendtext").all_text_contents() == [label]
        assert "b=<!--<script>" in page.text_content("#matrix")
        assert "<b>a</b>=" in page.inner_text("#changes")
        assert page.locator("main :is(img, script, a, i, u)").count() == 0


def test_a_page_that_cannot_hold_every_rule_says_so(opened, tmp_path, store, monkeypatch):
    result = fuzzyrules.mine(DATA / "titanic.csv", beta=1, min_confidence=0, store=store)
    whole = os.path.getsize(fuzzyrules.write_report(tmp_path / "page.html", store=store))
    monkeypatch.setattr(document, "MOST_BYTES", whole - 1)
    path, total = fuzzyrules.write_report(tmp_path / "page.html", store=store), result.rules.height
    assert os.path.getsize(path) < whole < 10_000_000
    with opened(path) as page:
        held = int(page.inner_text("#matches").split()[0])
        told = f"holds {held} of the {total} rules and leaves out {total - held}."
        assert told in page.inner_text("#left-out")
        page.click("th[data-name=lift] button")
        assert numbers_shown(page)[0] == result.rules["lift"].arg_max() + 1


def test_it_tells_why_tonights_run_found_nothing(opened, tmp_path, store):
    first = fuzzyrules.mine(DATA / "paper.toml", store=store)
    fuzzyrules.mine(DATA / "paper.toml", store=store, beta=50, out=tmp_path / "out", report=True)
    with opened(tmp_path / "out/report.html") as page:
        assert "found no rule" in page.inner_text("#left-out")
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
        found = fuzzyrules.trend(rule, store=month.store)
        return [pytest.approx(found[name].to_list()) for name in ("lift", "row_confidence")]

    with opened(fuzzyrules.write_report(tmp_path / "page.html", store=month.store), 400) as page:
        expect(page.locator("main section").first).to_contain_text("UA ⇒ status=on time fell")
        assert page.evaluate(drawn) == expected("carrier=UA => status=on time")
        page.locator("#table tbody tr").first.click()
        assert page.evaluate(drawn) == expected(rule_in_words(result.manifest["highlights"][0], []))
