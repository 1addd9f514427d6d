"""Reading and working the report's page."""

import csv

from playwright.sync_api import expect

import fuzzyrules

expect.set_options(timeout=60_000)


def numbers_shown(page):
    return [int(text) for text in page.locator("#table td.rank").all_inner_texts()]


def choose(page, side, text):
    option = page.locator(f"#{side} option", has_text=text)
    page.select_option(f"#{side}", option.get_attribute("value"))


def cells(page, table):
    return [row.split("\t") for row in page.locator(f"#{table} tbody tr").all_inner_texts()]


def downloaded(page):
    with page.expect_download() as download:
        page.click("#download")
    with open(download.value.path(), encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


def written(result, folder):
    return fuzzyrules.write_report(folder / f"{result.run_id}.html", result)
