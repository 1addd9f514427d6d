import re
import shlex

import duckdb
import pytest

from tests.paths import CHECKOUT, DATA


def blocks(page, language):
    text = (CHECKOUT / "docs" / page).read_text(encoding="utf-8")
    return re.findall(rf"^```{language}\n(.*?)^```", text, re.DOTALL | re.MULTILINE)


@pytest.fixture
def follow(command, tmp_path, monkeypatch):
    """Runs a page's commands and then its Python. Gives what they printed and defined."""
    (tmp_path / "data").symlink_to(DATA)
    monkeypatch.setenv("COLUMNS", "100")

    def follow(page):
        printed, names = "", {}
        for line in "".join(blocks(page, "sh")).splitlines():
            code, screen = command(*shlex.split(line)[1:])
            assert code == 0, screen
            printed += screen
        exec("".join(blocks(page, "python")), names)
        return printed, names

    return follow


@pytest.mark.parametrize("page", ["how-to/audit.md", "how-to/rerun.md"])
def test_the_screens_of_a_page(follow, page):
    printed, _ = follow(page)
    assert blocks(page, "text")
    for screen in blocks(page, "text"):
        assert screen in printed


def test_the_queries_of_the_audit_page(follow):
    follow("how-to/audit.md")
    queries = blocks("how-to/audit.md", "sql")
    nearest, supports = (duckdb.sql(query).fetchall() for query in queries)
    assert nearest == [("A=A1", "C=C1", 1.5), ("A=A1", "D=D1", 1.5), ("C=C1", "E=E1", 1.5)]
    assert supports == [(2, 2)]


def test_the_queries_of_the_store_page(follow, command):
    assert command("run", DATA / "titanic.csv", "--direct")[0] == 0  # an earlier run, to pass over
    _, names = follow("reference/store.md")
    fallen = {value: support for _, value, _, support in names["fallen"].iter_rows()}
    assert fallen == {"B1": 2 / 3, "B2": 5 / 3, "B3": 1, "D2": 3 / 2, "E2": 3 / 2}
    assert names["rows_of"]["A=A1"] == [1, 4, 7, 8, 9]
