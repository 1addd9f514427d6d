"""The report says what a result means: the answer of `discover`, labels, and other thresholds."""

import re
import shlex

import numpy as np
import pandera.polars as pa
import polars as pl
import pytest
from playwright.sync_api import expect
from scipy import stats

import fuzzyrules
from tests.paths import DATA
from tests.tasks.report.page import cells, choose, downloaded, written

pytestmark = pytest.mark.xdist_group("browser")
TITANIC = DATA / "titanic.csv"


def printed_figures(screen):
    """Return the figures of each rule on a terminal's screen."""
    header, *lines = screen.split("\n\n")[1].splitlines()
    figures = (line[: header.index("when")].strip() for line in lines)
    return [re.split(" {2,}", line) for line in figures if line]


def shown_figures(page):
    rows = page.locator(".rule").all()
    return [row.locator(".number:not(.rank)").all_text_contents() for row in rows]


def places(bar, *names):
    """Return where the marks of a bar are, from 0 to 1."""
    read = "(bar, name) => parseFloat(bar.style.getPropertyValue(`--${name}`)) / 100"
    return [bar.evaluate(read, name) for name in names]


def test_it_opens_with_the_terminals_answer(opened, command, tmp_path):
    _, screen, _ = command("discover", TITANIC, "--target", "Survived=Yes", "--direct")
    with opened(fuzzyrules.write_report(tmp_path / "page.html"), 380) as page:
        # R's table has 711 survivors of 2,201, and 344 of them among the 470 women.
        assert page.inner_text("#answer h2") == screen.splitlines()[0]
        assert screen.startswith("What leads to Survived=Yes, which 32% of all 2,201 rows have.")
        assert page.inner_text("#base-rate") == (
            "Of the 470 rows with Sex=Female, 73% do (95% interval 69 to 77%)."
        )
        assert "its AUC is" in page.inner_text("#scorecard")
        assert page.inner_text("#scorecard") in " ".join(screen.replace("`", "").split())
        assert shown_figures(page) == printed_figures(screen)
        bar = page.locator(".rule .rate-bar").first
        expect(bar).to_be_in_viewport()
        wilson = stats.binomtest(344, 470).proportion_ci(method="wilson")
        assert places(bar, "from", "to", "base", "low", "high") == pytest.approx(
            [0, 344 / 470, 711 / 2201, *wilson]
        )
        page.locator(".rule").first.click()
        for jargon in ("p_productive", "restates", "onfidence"):
            assert jargon not in page.inner_text("#rules")

        choose(page, "antecedent", "Sex=Male (0 rules)")
        assert page.inner_text("#alone").strip() == (
            "Of the 1,731 rows with Sex=Male, 21.2% have Survived=Yes, against 32.3% of all rows."
        )


def test_a_numeric_target_is_told_by_its_means(opened, command, tmp_path):
    random = np.random.default_rng(0)
    height, site = random.integers(0, 100, 600), random.choice(list("abcdef"), 600)
    is_cold = np.isin(site, ["a", "b"])
    heat = (random.normal(-5, 1, 600) - 20 * is_cold - height / 10).round(2)
    pl.DataFrame({"height": height, "site": site, "heat": heat}).write_csv(tmp_path / "air.csv")
    flags = "--target", "heat", "--lower", "--fuzzy", "--direct"
    _, screen, _ = command("discover", tmp_path / "air.csv", *flags)
    inside, outside, base = heat[is_cold].mean(), heat[~is_cold].mean(), heat.mean()
    with opened(fuzzyrules.write_report(tmp_path / "page.html"), 380) as page:
        assert page.inner_text("#answer h2") == screen.splitlines()[0]
        assert page.inner_text("#base-rate").startswith(
            f"In the {is_cold.sum()} rows with site in {{a, b}}, the mean of heat is {inside:.1f} ("
        )
        assert shown_figures(page) == printed_figures(screen)
        bar = page.locator(".rule .rate-bar").first
        low, start, high, end, line = places(bar, "low", "from", "high", "to", "base")
        assert 0 <= low < start < high < end == line == 1
        half = stats.sem(heat[is_cold]) * stats.t.ppf(0.975, is_cold.sum() - 1)
        assert (high - start) / (end - start) == pytest.approx(half / (base - inside), rel=0.01)

        page.locator(".rule").first.click()
        assert [row[2] for row in cells(page, "cells")] == [
            f"{mean:.1f}" for mean in (inside, outside, base)
        ]
        expect(page.locator("#graph")).to_contain_text("lower heat")
        assert page.evaluate("scatter.data[0].y[0]") == pytest.approx(inside)
        assert not re.search(r"\b(rate|lift)\b|heat ≤", page.inner_text("#rules"), re.IGNORECASE)
        first = downloaded(page)[0]
        assert [float(first["mean"]), float(first["base_mean"])] == pytest.approx([inside, base])
        assert not {"consequent", "row_confidence", "rate_low"} & set(first)

        page.locator(".rule", has_text="height is high (fully").first.click()
        assert page.inner_text("#detail").count("fully") == 1


def test_an_item_shows_its_rate_though_the_pair_is_rare(opened, tmp_path, store):
    result = fuzzyrules.mine(TITANIC, beta=100, weighting="none", store=store)
    with opened(written(result, tmp_path), address="#then=Age=Child") as page:
        choose(page, "antecedent", "Class=1st")
        assert f"{6 / 325:.2%} have Age=Child" in page.inner_text("#alone")
        choose(page, "antecedent", "Class=Crew")
        assert ", 0% have Age=Child" in page.inner_text("#alone")


def test_an_opened_rule_explains_its_labels(opened, tmp_path, store):
    labels = {"young": ["-inf", "-inf", 25, 35], "middle": [25, 35, 50, 60]}
    table = pl.DataFrame({"age": [20, 30, 40], "plan": "basic"})
    result = fuzzyrules.mine(table, beta=0.1, columns={"age": {"labels": labels}}, store=store)
    meanings = {
        "young": "fully up to 25, not at all from 35",
        "middle": "fully from 35 to 50, not at all up to 25 or from 60",
    }
    with opened(written(result, tmp_path)) as page:
        for label, meaning in meanings.items():
            choose(page, "antecedent", label)
            page.locator(".rule").first.click()
            assert page.inner_text("#meanings") == f"age is {label}: {meaning}."


def test_a_ladders_command_gives_what_its_row_promises(opened, command, tmp_path):
    store = tmp_path / "it's a $store"
    result = fuzzyrules.mine(TITANIC, beta="1%", store=store)
    fuzzyrules.mine(DATA / "paper.toml", store=store)  # `latest` is now another table

    def rules_from(ladder):
        line = page.locator(f"#{ladder} + .command").inner_text()
        assert command(*shlex.split(line)[1:])[0] == 0
        again = fuzzyrules.open_run(store=store)
        assert again.manifest["base_run"] == result.run_id
        return again.rules.height

    with opened(written(result, tmp_path), 380) as page:
        assert set(page.locator("#levels .xtitle").all_text_contents()) == {
            "support: share of the rows ÷ n(D)"
        }
        page.click("nav >> text=Levels")
        for key in ("Tab", "Tab", "ArrowDown", "ArrowDown"):
            page.keyboard.press(key)
        _, asked, _, rules = page.locator("#ladder-2 tr:has(:focus) td").all_inner_texts()
        assert asked == "89 to 177"  # 2% of 2,201 rows, times 2 to 4 values
        assert int(rules) == rules_from("ladder-2") < result.rules.height
        page.check("#ladder-confidence tr:has-text('0.95') input")
        rules = page.inner_text("#ladder-confidence tr:has(:checked) .number")
        assert int(rules) == rules_from("ladder-confidence") < result.rules.height


@pytest.mark.parametrize("cause", ["temporary", "schema object"])
def test_it_offers_no_command_that_cannot_work(opened, tmp_path, store, cause):
    given = {} if cause == "temporary" else {"store": store, "schema": pa.DataFrameSchema()}
    fuzzyrules.mine(TITANIC, beta=5, out=tmp_path / "out", report=True, **given)
    with opened(tmp_path / "out/report.html") as page:
        assert cells(page, "ladder-2")
        assert cause in page.inner_text("#levels")
        assert "fuzzyrules rerun" not in page.inner_text("#levels")
