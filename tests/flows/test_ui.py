"""Prefect's UI, in a real browser."""

import json

import polars as pl
import pytest
from playwright.sync_api import expect, sync_playwright

from fuzzyrules import flows
from fuzzyrules.schemas.settings import Settings
from tests.browser import QUIET, chromium_path
from tests.flows.processes import wait_for
from tests.flows.records import BUSY

pytestmark = pytest.mark.xdist_group("prefect")
expect.set_options(timeout=60_000)

MARKUP = [
    "<script>alert(1)</script>", "[red]a[/red] | b", "**a** `b` ~~c~~ &amp; \\", "![a](b.png)",
    "\x1b[31mred\nline", "www.example.com",
]  # fmt: skip


@pytest.fixture
def page(serving):
    """At the address that `serve` gave."""
    chromium = chromium_path()
    ui = serving.told["ui_url"]
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium, args=QUIET)
        page = browser.new_page()
        page.set_default_timeout(120_000)
        page.route(lambda url: not url.startswith(ui), lambda route: route.abort())
        page.goto(ui)
        yield page
        browser.close()


def test_a_user_starts_a_run_with_another_beta_and_lift(api, serving, page):
    project = serving.project
    project.reset()
    page.get_by_role("link", name="Deployments").first.click()
    page.get_by_role("link", name=serving.told["deployment"].partition("/")[2]).first.click()
    page.get_by_role("button", name="Run", exact=True).first.click()
    page.get_by_text("Custom run").click()
    page.get_by_role("tabpanel", name="str").get_by_role("textbox").fill("2,2.5")
    lift = page.get_by_role("tablist").nth(4)  # after Form, beta, lambda_ and min_confidence
    lift.get_by_role("tab", name="float").click()
    page.get_by_role("tabpanel", name="float").get_by_role("spinbutton").fill("1.2")

    def submitted():
        """Prefect's UI does not try again when the server's database is locked."""
        with page.expect_response("**/create_flow_run") as created:
            page.get_by_role("button", name="Submit").click()
        return created.value.status != BUSY and created.value

    answer = wait_for(submitted)
    assert answer.ok, answer.text()
    assert api.finished(answer.json()["id"])["state_name"] == "Completed"
    manifest = json.loads((project.out / "manifest.json").read_text())
    assert [level["beta"] for level in manifest["levels"]][:2] == [2, 2.5]
    assert float(manifest["settings"]["min_confidence"]) == 0.6  # a flag of `serve`
    chosen = {"lambda_": 3, "beta": "2,2.5", "min_confidence": 0.6, "min_lift": 1.2}
    places = {"store": str(project.store), "out": str(project.out)}
    assert manifest["settings"] == Settings().updated(chosen | places).to_json()


@pytest.fixture
def marked_up(api, store):
    """Apart from the test, as a flow cannot run inside Playwright's event loop."""
    table = pl.DataFrame({"<b>a|b</b>": MARKUP, "_c_": MARKUP})
    result = flows.mine_rules(table, beta=0.1, store=store)
    return api.artifacts(result.manifest["prefect_flow_run_id"])


def test_users_values_stay_text_in_artifacts(marked_up, page):
    base = page.url.rpartition("/")[0]
    page.goto(f"{base}/artifacts/artifact/{marked_up['rules']['id']}")
    table = page.get_by_role("table")
    expect(table).to_contain_text("row conf")
    shown = table.inner_text().replace("\u2060", "")
    for value in MARKUP:
        spelled = value.replace("\x1b", "\\x1b").replace("\n", "\\n")
        assert f"<b>a|b</b>={spelled}" in shown
        assert f"_c_={spelled}" in shown
    assert table.locator("td *").count() == 0
    page.goto(f"{base}/artifacts/artifact/{marked_up['summary']['id']}")
    expect(page.get_by_text("<b>a|b</b>: n(D) = 6")).to_be_visible()
