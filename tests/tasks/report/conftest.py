from contextlib import contextmanager

import pytest
from playwright.sync_api import sync_playwright

from tests.browser import QUIET, chromium_path
from tests.use.conftest import paper  # noqa: F401


@pytest.fixture(scope="module")
def opened():
    chromium = chromium_path()
    faults, requests = [], []

    @contextmanager
    def opened(path, width=1280, address=""):
        """Fails on any error, dialog or request of the page."""
        faults.clear()
        requests.clear()
        page.set_viewport_size({"width": width, "height": 700})
        page.goto(path.as_uri() + address)
        yield page
        assert page.evaluate("document.documentElement.scrollWidth") <= width
        page.goto("about:blank")
        assert faults == []
        assert set(requests) == {path.as_uri()}  # a test may load it again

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
