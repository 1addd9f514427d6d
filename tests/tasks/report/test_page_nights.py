"""A nightly job's page: its name, the order of its files, and its notable changes."""

import shlex

import polars as pl
import pytest
from playwright.sync_api import expect

import fuzzyrules
from fuzzyrules.tasks.report import document, overview, trends
from tests.tasks.compare.month import SETTINGS, flights
from tests.tasks.report.page import written

pytestmark = pytest.mark.xdist_group("browser")
CHART = "document.getElementById('trend-chart')"
RULE = "carrier=UA ⇒ status=on time"
DAYS = [*(flights(day) for day in range(1, 12)), flights(12, punctuality=0.6)]
RATES = [(day.filter(carrier="UA")["status"] == "on time").mean() for day in DAYS]


def two_nights(folder, days=DAYS, **settings):
    (folder / "days").mkdir()
    (job := folder / "flights.toml").write_text('source = "days"\nstore = "store"\nout = "out"')
    for number, day in enumerate(days, 1):
        day.write_csv(folder / f"days/day{number}.csv")
        if number >= len(days) - 1:
            result = fuzzyrules.mine(job, **SETTINGS | settings)
    return result


def test_a_notable_change_leads_to_its_rule_and_trend(opened, tmp_path, monkeypatch):
    monkeypatch.setattr(overview, "MOST_INPUTS", 3)
    monkeypatch.setattr(trends, "MOST_FILES", 10)
    monkeypatch.setattr(document, "MOST_RULES", 8)
    result = two_nights(tmp_path, sort_by="lift")
    with opened(written(result, tmp_path), 380, "#lift=9") as page:
        assert page.inner_text("h1") == "flights: rules in 12 files"
        listed = page.locator("#lineage td[data-title=source]").all_inner_texts()
        assert listed == [str(tmp_path / f"days/day{number}.csv") for number in (12, 11, 10)]
        change = page.locator("#alerts li", has_text=RULE)
        change.get_by_text("Open the rule").click()
        expect(page.locator("#sentence")).to_be_in_viewport()
        assert "rows with carrier=UA," in page.inner_text("#sentence")
        page.locator(".rule:has([aria-expanded=false])").first.click()
        change.get_by_text("See its trend").click()
        expect(page.locator("#trend-chart")).to_be_in_viewport()
        assert page.evaluate(f"{CHART}.data[1].y") == pytest.approx(RATES[-10:])
        band = page.evaluate(f"{CHART}.layout.shapes[0]")
        assert [band["y0"], band["y1"]] == pytest.approx([min(RATES[:-1]), max(RATES[:-1])])


def test_a_lost_rule_has_its_trend_and_an_empty_day_no_nan(opened, tmp_path):
    days = [DAYS[0].filter(pl.col("carrier") != "UA"), *DAYS[1:-1], flights(12, punctuality=0.1)]
    result = two_nights(tmp_path, days, min_confidence=0.87, weighting="none")
    with opened(written(result, tmp_path)) as page:
        change = page.locator("#alerts li", has_text=RULE)
        assert "Not a rule of this run" in change.inner_text()
        united = [pl.concat(days[:last]).filter(carrier="UA") for last in (11, 12)]
        before, now = ((rows["status"] == "on time").mean() for rows in united)
        assert f"{RULE}\t{before:.3f} → {now:.3f}" in page.inner_text("#changes")
        change.get_by_text("See its trend").click()
        hovers = page.evaluate(f"{CHART}.data[1].hovertext")
        assert hovers[0] == "<b>day1.csv</b><br>count 0 of 0"


def test_a_rule_with_no_trend_says_so(opened, command, tmp_path, monkeypatch):
    monkeypatch.setattr(trends, "MOST_RULES", 1)
    with opened(written(two_nights(tmp_path), tmp_path), address="#page=3") as page:
        expect(page.locator("#trend-chart")).to_be_visible()
        page.locator(".rule").first.click()
        expect(page.locator("#trend-chart")).to_be_hidden()
        assert page.input_value("#trend-rule") == ""
        code, screen, _ = command(*shlex.split(page.inner_text("#no-trend code"))[1:])
        assert (code, screen.splitlines()[-1].split()[0]) == (0, "day12.csv")
        page.go_back()
        expect(page.locator("#trend-chart")).to_be_visible()


def test_a_file_that_grows_has_a_trend_of_its_nights(opened, tmp_path, store):
    source, out = tmp_path / "flights.csv", tmp_path / "out"
    for last in range(3, len(DAYS) + 1):
        pl.concat(DAYS[:last]).write_csv(source)
        fuzzyrules.mine(source, store=store, out=out, report=last == len(DAYS), **SETTINGS)
    with opened(out / "report.html") as page:
        page.locator("#alerts li", has_text=RULE).get_by_text("See its trend").click()
        assert page.evaluate(f"{CHART}.data[0].y") == pytest.approx(RATES[3:])
        assert "usual range" in page.inner_text("#trend-chart")
