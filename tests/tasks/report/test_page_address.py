"""The report's view lives in its address, and its controls do what a new user expects."""

import polars as pl
import pytest
from playwright.sync_api import expect

import fuzzyrules
from tests.paths import DATA
from tests.results import as_tuple
from tests.tasks.report.page import choose, downloaded, numbers_shown, written

pytestmark = pytest.mark.xdist_group("browser")


@pytest.fixture(scope="module")
def titanic(tmp_path_factory):
    folder = tmp_path_factory.mktemp("titanic")
    result = fuzzyrules.mine(DATA / "titanic.csv", beta=5, min_confidence=0.2, store=folder / "s")
    return written(result, folder), result.rules


def numbers_where(rules, keeps):
    return [number for number, rule in enumerate(rules.to_dicts(), 1) if keeps(rule)]


def saved_numbers(page):
    return sorted(int(row["rule"]) for row in downloaded(page))


def test_a_view_survives_reloading_sending_and_back(opened, titanic, tmp_path, store):
    path, rules = titanic
    to_yes = numbers_where(rules, lambda rule: ("Survived", "Yes") in as_tuple(rule["consequent"]))
    wanted = [number for number in to_yes if rules["lift"][number - 1] >= 1.5]
    by_count = sorted(wanted, key=lambda number: -rules["count"][number - 1])
    with opened(path) as page:
        choose(page, "consequent", "Survived=Yes")
        page.locator("#lift").press_sequentially("1.5")
        page.click("th[data-name=count] button")
        page.click("#later")
        page.click(f"#rule-{by_count[11]}")
        sentence = page.inner_text("#sentence")
        page.click("nav >> text=Levels")
        address = "#" + page.url.partition("#")[2]

        for come_back in (page.reload, lambda: (page.goto("about:blank"), page.go_back())):
            come_back()
            assert page.input_value("#lift") == "1.5"
            assert numbers_shown(page) == by_count[10:20]
            assert page.inner_text("#sentence") == sentence
            assert saved_numbers(page) == wanted

        for _ in ("Levels", "the rule", "the page", "the order", "the lift"):
            page.go_back()
        expect(page.locator("#lift")).to_have_value("")
        expect(page.locator("#detail, th[aria-sort]")).to_have_count(0)
        assert saved_numbers(page) == to_yes
        page.go_back()
        expect(page.locator("#consequent")).to_have_value("")
        assert len(downloaded(page)) == rules.height

    # Another run numbers its items and rules differently.
    other = fuzzyrules.mine(DATA / "titanic.csv", beta=1, min_confidence=0, store=store)
    with opened(written(other, tmp_path), address=address) as page:
        assert page.inner_text("#sentence") == sentence
        expect(page.locator("#levels h2")).to_be_in_viewport()
        expect(page.locator("#refused")).to_be_hidden()


def test_it_says_what_it_cannot_apply_of_an_address(opened, titanic):
    path, rules = titanic
    with opened(path, address="#if=Class=4th&lift=x&rule=<i>a&page=999&sort=items") as page:
        assert "if “Class=4th”, lift “x”, rule “<i>a”" in page.inner_text("#refused")
        assert page.input_value("#antecedent") == page.input_value("#lift") == ""
        assert len(downloaded(page)) == rules.height
        assert numbers_shown(page)


def test_percentages_words_and_the_last_page(opened, titanic):
    path, rules = titanic
    with opened(path) as page:
        page.fill("#confidence", "50")
        assert page.inner_text("#confidence-title") == "Row confidence ≥ 50%"
        assert saved_numbers(page) == numbers_where(rules, lambda r: r["row_confidence"] >= 0.5)
        page.click("#clear")
        page.fill("#search", "male")
        assert saved_numbers(page) == numbers_where(
            rules, lambda rule: ("Sex", "Male") in as_tuple(rule["antecedent"] + rule["consequent"])
        )
        last = int(page.inner_text("#page").split()[-1])
        page.focus("#later")
        for _ in range(last + 1):
            page.keyboard.press("Enter")
        assert page.inner_text("#page") == f"{last} of {last}"
        expect(page.locator("#later")).to_be_focused()


def test_names_on_a_phone(opened, tmp_path, store):
    ask = "Which of these side dishes are typically served at your dinner? - "
    table = {ask + "Corn": "yes", ask + "Peas": "yes", "NetIncome": ">50K", "band": "$5 to $9"}
    result = fuzzyrules.mine(pl.DataFrame([table] * 3), beta=1, store=store)
    with opened(written(result, tmp_path), 380) as page:
        expect(page.locator("#graph")).to_contain_text("$5 to $9")
        assert "NetIncome: >50K" in page.inner_text("#table")
        assert "=>" not in page.inner_text("main")
        choose(page, "antecedent", "Corn")
        choose(page, "consequent", "Peas")
        assert page.locator("#chosen .item:visible").all_inner_texts() == [
            f"{ask}Corn=yes",
            f"{ask}Peas=yes",
        ]
        page.click("#more-filters summary")
        page.fill("#search", "income")
        saved = downloaded(page)
        assert saved
        assert all("NetIncome=>50K" in row["antecedent"] + row["consequent"] for row in saved)


def test_it_prints_light_and_within_the_paper(opened, titanic):
    measure = """addEventListener("beforeprint", () => window.printed = {
        right: Math.max(...[...document.querySelectorAll(".main-svg, table")]
            .map((part) => part.getBoundingClientRect().right)),
        paper: getComputedStyle(document.body).backgroundColor,
        menu: document.querySelector("nav").checkVisibility(),
    }) && null"""
    with opened(titanic[0]) as page:
        page.emulate_media(color_scheme="dark")
        on_screen = page.locator("#graph .main-svg").first.bounding_box()["width"]
        page.evaluate(measure)
        page.pdf(format="A4")
        printed = page.evaluate("printed")
        page.emulate_media(color_scheme="light")
        assert printed.pop("right") <= (210 - 2 * 10) / 25.4 * 96  # A4 within margins of 10 mm
        assert printed == {"paper": "rgb(255, 255, 255)", "menu": False}
        assert page.locator("#graph .main-svg").first.bounding_box()["width"] == on_screen
