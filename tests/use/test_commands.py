import json
import re
import shlex
import subprocess
import sys
from pathlib import Path

import polars as pl
import pytest

import fuzzyrules
from tests.paths import CHECKOUT, DATA, PAPER

NEW = "A,C,D,E\nA1,C1,D1,E2\nA1,C2,D1,E1\n\x1b[31m,C2,D1,E1\n"


def test_evaluate_shows_old_beside_new(paper):
    Path("new.csv").write_text(NEW)
    code, out, err = paper("evaluate", "latest", "--store", ".fuzzyrules", "new.csv")
    assert code == 0
    # A1 has E1 in five of the paper's ten rows and in one of these three; both n(D) are 2.
    assert re.search(r"2.5 → +0.5 +50.0% → +33.3% +1.00 → 0.50 +A=A1 ⇒ E=E1", out)
    assert "\\x1b[31m" in err
    assert "\x1b" not in out + err
    told = json.loads(paper("evaluate", PAPER, "--json", "--top", 2)[1])
    assert (told["new_rows"], len(told["rules"])) == (10, 2)


def test_apply_lists_the_rows_that_break_a_rule(paper):
    Path("new.csv").write_text(NEW)
    code, out, _ = paper("apply", "new.csv", "--broken", "--out", "broken.csv")
    assert code == 0
    assert re.search(r"1.0000 +1 +A=A1 ⇒ E=E1", out)
    found = pl.read_csv("broken.csv").filter(antecedent="A=A1", consequent="E=E1")
    assert found.select("row", "degree", "broken").rows() == [(1, 1.0, True)]


@pytest.mark.parametrize(
    ("arguments", "told"),
    [
        (["export"], "FILE is required"),
        (["export", "rules.txt"], "end it in .csv or"),
        (["export", "rules.csv", "--top", "0"], "top (--top) must be"),
        (["export", "rules.csv", "--rule", "999"], "none is number 999"),
        (["export", "zz", "rules.csv"], "has no run 'zz'"),
        (["report", "--store", "elsewhere"], "There is no store"),
        (["report", "--out", "page.pdf"], "end it in .html"),
        (["evaluate", "absent.csv"], "There is no file or folder"),
        (["apply", "new.csv"], "required: --out"),
        (["apply", "new.csv", "--out", "./new.csv"], "holds the rows themselves"),
    ],
)
def test_mistakes_get_one_sentence_and_exit_2(paper, arguments, told):
    Path("new.csv").write_text(NEW)
    code, out, err = paper(*arguments)
    assert (code, out, err.count("\n")) == (2, "", 1)
    assert told in err
    assert Path("new.csv").read_text() == NEW


def test_using_a_run_leaves_its_store_as_it_was(paper):
    def contents():
        return {one: one.read_bytes() for one in Path(".fuzzyrules").rglob("*") if one.is_file()}

    before = contents()
    for arguments in (["apply", PAPER, "--out", "m.xlsx"], ["evaluate", PAPER], ["report"]):
        assert paper(*arguments)[0] == 0
    assert contents() == before


def test_the_examples_in_the_manual(command):
    Path("data").symlink_to(DATA)
    for page in ("use-rules.md", "select-rules.md", "pipelines.md", "report.md"):
        text = (CHECKOUT / "docs/how-to" / page).read_text(encoding="utf-8").replace("\\\n", "")
        examples = re.findall(r"```(sh|python)\n(.*?)```", text, re.DOTALL)
        assert examples
        for language, code in examples:
            if language == "python":
                exec(code, {})
                continue
            for line in code.splitlines():
                assert command(*shlex.split(line, comments=True)[1:])[0] == 0, line


def test_a_run_without_a_report_imports_nothing_for_it(tmp_path):
    script = (
        f"import sys, fuzzyrules; fuzzyrules.mine({str(PAPER)!r}, beta=2, out='out');"
        "print([name for name in sys.modules if 'page' in name.split('.') or 'plotly' in name])"
    )
    done = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, capture_output=True)
    assert done.stdout == b"[]\n", done.stderr
    assert not (tmp_path / "out/report.html").exists()


def test_a_notebook_shows_a_short_summary_in_which_values_stay_text():
    table = pl.DataFrame({"<b>": ["<script>", "$x$"] * 9, "b": ["\x1b[0m", "y"] * 9})
    table[0, "b"] = "y"  # or the columns would only restate each other
    result = fuzzyrules.mine(table, beta=1)
    page = result._repr_html_()
    assert "4 rules and 6 itemsets from 18 rows" in page
    assert "&lt;b&gt;=&lt;script&gt;" in page
    assert "<script>" not in page
    assert "<b>=<script>" in repr(result)
    assert "\x1b" not in page + repr(result)
