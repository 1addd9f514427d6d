"""The report says what a result means: the answer of `discover`, labels, and other thresholds."""

import shlex

import pandera.polars as pa
import polars as pl
import pytest
from playwright.sync_api import expect

import fuzzyrules
from tests.paths import DATA
from tests.use.page import cells, choose, written

pytestmark = pytest.mark.xdist_group("browser")
TITANIC = DATA / "titanic.csv"


def test_it_opens_with_the_terminals_answer(opened, command, tmp_path):
    _, screen, _ = command("discover", TITANIC, "--target", "Survived=Yes", "--direct")
    printed = [line.split()[:5] for line in screen.partition("covered  when\n")[2].splitlines()]
    with opened(fuzzyrules.write_report(tmp_path / "page.html"), 380) as page:
        # R's table has 711 survivors of 2,201, and 344 of them among the 470 women.
        assert page.inner_text("#answer h2") == "What leads to Survived=Yes."
        assert page.inner_text("#base-rate") == (
            "Of all 2,201 rows, 32% have Survived=Yes. Of the 470 rows with Sex=Female, 73% do."
        )
        rows = page.locator(".rule").all()
        assert [row.locator(".number:not(.rank)").all_text_contents() for row in rows] == printed
        bar = page.locator(".rule .rate-bar").first
        expect(bar).to_be_in_viewport()
        drawn = bar.evaluate(
            "(bar) => ['--rate', '--base'].map((name) => bar.style.getPropertyValue(name))"
        )
        assert [float(share[:-1]) / 100 for share in drawn] == pytest.approx(
            [344 / 470, 711 / 2201]
        )
        rows[0].click()
        for jargon in ("p_productive", "restates", "onfidence"):
            assert jargon not in page.inner_text("#rules")

        choose(page, "antecedent", "Class=Crew (0 rules)")
        assert page.inner_text("#alone").strip() == (
            "Of the 885 rows with Class=Crew, 24% have Survived=Yes, against 32.3% of all rows."
        )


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
