import json
import re
import shlex
import shutil
import subprocess
import sys

import duckdb
import polars as pl
import pyarrow.parquet as pq
import pytest

from fuzzyrules.cli.terminal import table
from tests.paths import DATA, PAPER

ITEMSET = pl.List(pl.Struct({"dimension": pl.String, "value": pl.String}))
HASH = re.compile(r"\b[0-9a-f]{8,}\b")


def test_the_screen_gives_the_rules_and_then_the_method(command):
    code, out, err = command("run", DATA / "paper.toml", "--direct", "--out", "out")
    assert (code, err) == (0, "")
    assert out.startswith("Found 14 itemsets and 21 rules")
    in_order = [
        "A=A1 ⇒ E=E1",
        "Kept, with n(D): A (2), B (3), C (2), D (2), E (2)",
        "over λ = 3: TID (10), F (4)",
        "3  1.5           2        2         2",
        "level 4 has no candidates",
        "The run computed load → validate → qualify → encode → level-1 … level-3",
        "The files are in out.",
    ]
    assert sorted(in_order, key=out.index) == in_order


def test_hashes_paths_and_stages_need_verbose(command):
    arguments = ("run", DATA / "paper.toml", "--direct")
    assert not HASH.search(command(*arguments)[1] + command("rerun", "--direct")[1])
    _, out, err = command(*arguments, "--verbose")
    assert "level-2: reused" in err
    assert "\x1b" not in err
    assert pl.read_parquet(re.search(r"\S+/rules.parquet", out)[0]).height == 21
    assert len(HASH.findall(command("show")[1])) == 2  # this run's name, and the one before
    assert len(HASH.findall(command("show", "--verbose")[1])) == 2 + 1 + 9  # the input, the stages
    assert "Stored in" not in command("show", "--stage", "rules")[1]
    assert "Stored in" in command("show", "--stage", "rules", "--verbose")[1]


def test_a_rerun_opens_with_what_changed(command, monkeypatch):
    monkeypatch.setenv("COLUMNS", "100")
    command("run", DATA / "paper.toml", "--direct")
    lines = command("rerun", "--beta-at", "3=2", "--direct")[1].splitlines()
    assert lines[0].startswith("Found 12 itemsets")
    assert lines[3] == "  Frequent itemsets: 2 → 0 at level 3."
    assert "The run reused load → validate → qualify → encode → level-1 → level-2," in lines
    assert "then computed level-3 → rules → publish." in lines
    assert lines[4] in command(*shlex.split(lines[-1].partition(": fuzzyrules ")[2]))[1]
    assert "A=A1 ⇒ E=E1" in command("rerun", "--min-confidence", 0.9, "--direct")[1]


def test_a_rerun_of_an_answer_says_what_it_cannot_do(command):
    command("discover", DATA / "titanic.csv", "--target", "Survived", "--out", "out", "--report")
    out = command("rerun", "--beta", "90%", "--out", "out", "--direct")[1]
    assert out.startswith("No rule meets these settings")
    assert "--report publishes a new one" in out
    out = command("rerun", "--beta", "1%", "--direct")[1]
    assert "`discover` chose" in out
    assert "--report" not in out
    assert "a flag of `fuzzyrules discover`" in command("rerun", "--target", "Sex")[2]


def test_show_and_diff_tell_of_a_held_run(command, tmp_path):
    (tmp_path / "days").mkdir()
    for name, rows in (("1.csv", 10), ("2.csv", 5), ("3.csv", 5)):
        pl.read_csv(PAPER).head(rows).write_csv(tmp_path / "days" / name)
        code = command(
            "run", "days", "--direct", "--out", "out", "--checks", 'duplicate_files = "hold"'
        )[0]
    assert code == 4
    assert "The last run is held" in command("diff")[2]
    held = re.search(r"name (\w+) for it", command("show")[2])[1]
    _, out, err = command("show", held)
    assert out.startswith(f"Run {held}: held")
    assert "The last run" not in err


@pytest.mark.parametrize("columns", [60, 80])
def test_a_table_fits_a_narrow_terminal(columns, monkeypatch):
    monkeypatch.setenv("COLUMNS", str(columns))
    text = "relationship in {Husband, Wife} and capital-gain > 5100 and age is high"
    lines = table(["figures", "when"], [["9" * 48, text]], "><")
    assert max(len(line.rstrip()) for line in lines) <= columns
    assert " ".join(lines).split()[3:] == text.split()


def test_long_lists_fit_a_page_unless_verbose(command, tmp_path):
    pl.DataFrame({f"c{n}": ["a", "b"] for n in range(100)}).write_csv(tmp_path / "wide.csv")
    lines = command("inspect", "wide.csv")[1].splitlines()
    assert lines[0] == "100 of 100 columns would be kept."
    assert lines[-1] == "  … and 76 more; --verbose shows all."
    assert "c99" in command("inspect", "wide.csv", "--verbose")[1]
    for _ in range(22):
        command("run", PAPER, "--direct", "--max-level", 1, "--checks", "off")
    assert len(HASH.findall(command("runs")[1])) == 20
    assert len(HASH.findall(command("runs", "--verbose")[1])) == 22


def test_the_published_files_are_plain_parquet(command, tmp_path):
    _, out, _ = command("run", DATA / "paper.toml", "--direct", "--out", "out", "--json")
    manifest = json.loads(out)
    assert manifest == json.loads((tmp_path / "out" / "manifest.json").read_text())
    assert manifest.keys() >= {
        "format_version", "run_id", "settings", "rows", "rows_read", "rules", "stopped_because",
        "levels", "stages", "versions", "prefect_flow_run_id",
    }  # fmt: skip
    assert (manifest["rows"], manifest["rows_read"], manifest["rules"]) == (10, 10, 21)
    assert [level["beta"] for level in manifest["levels"]] == [2, 2, 1.5]
    for stage in manifest["stages"]:
        for file in stage["files"]:
            metadata = pq.read_metadata(tmp_path / ".fuzzyrules" / file).metadata
            assert metadata[b"fuzzyrules.key"].decode() in file
    assert pl.read_parquet_schema("out/itemsets.parquet")["items"] == ITEMSET
    query = "select consequent[1].value from 'out/rules.parquet' where confidence = 1"
    assert duckdb.sql(query).fetchall() == [("E1",)]


def test_an_empty_result_is_typed_and_names_a_beta_that_works(command):
    command("run", PAPER, "--direct", "--lambda", 3, "--beta", 2, "--out", "full")
    code, _, err = command("run", PAPER, "--direct", "--lambda", 3, "--beta", 99, "--out", "empty")
    assert code == 0
    for name in ("itemsets", "rules"):
        empty = pl.read_parquet(f"empty/{name}.parquet")
        assert (empty.height, empty.schema) == (0, pl.read_parquet_schema(f"full/{name}.parquet"))
    assert "best support at level 1 is 3.5; --beta 2 would keep 6" in err


def test_a_run_in_which_no_column_qualifies(command):
    code, out, _ = command("run", PAPER, "--direct", "--lambda", 1, "--beta", 1)
    assert code == 0
    assert "no column qualifies" in out


def test_without_beta_a_run_is_a_first_look(command):
    _, out, err = command("run", PAPER, "--direct", "--json")
    assert [level["beta"] for level in json.loads(out)["levels"]] == [0.1] * 3
    assert "first look" in err


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_flags_override_the_file_and_its_paths_are_its_own(command, tmp_path, encoding):
    folder = tmp_path / "my job [1]"
    folder.mkdir()
    shutil.copyfile(PAPER, folder / "table.csv")
    text = 'source = "table.csv"\r\nlambda = 3\r\nbeta = 99\r\nrules = false\r\nout = "o"\r\n'
    (folder / "job.toml").write_bytes(text.encode(encoding))
    assert command("run", folder / "job.toml", "--direct", "--beta", "2,2,1.5", "--rules")[0] == 0
    assert pl.read_parquet(folder / "o" / "rules.parquet", glob=False).height == 21


def test_rerun_and_dry_run(command):
    command("run", DATA / "paper.toml", "--direct")
    _, out, _ = command("run", DATA / "paper.toml", "--dry-run", "--beta", "2,1.5")
    assert "level-1: reused\nlevel-2: beta 2 → 1.5\n" in out
    manifest = json.loads(command("rerun", "--direct", "--beta-at", "3=2", "--json")[1])
    assert [level["frequent"] for level in manifest["levels"]] == [6, 6, 0]


def test_inspect(command):
    _, out, _err = command("inspect", DATA / "titanic.csv", "--lambda", 2, "--missing", "Child")
    lines = [" ".join(line.split()) for line in out.splitlines()]
    assert "Class 4 0.0% no Crew (40.2%), 3rd (32.1%), 1st (14.8%)" in lines
    assert "Age 1 5.0% yes Adult (95.0%)" in lines
    assert "3 of 4 columns would be kept. --lambda 4 would keep 1 more." in lines


@pytest.mark.parametrize(
    ("arguments", "toml", "told"),
    [
        (["nowhere.csv"], "", "nowhere.csv"),
        ([PAPER, "--beta", "0"], "", "beta (--beta) must be a support above 0"),
        ([PAPER, "--beta", "1,,2"], "", "--beta"),
        ([PAPER, "--lambda", "2.5"], "", "whole number"),
        ([PAPER, "--min-confidence", "80"], "", "between 0 and 1"),
        ([PAPER, "--beta-at", "three"], "", "such as 3=1.5"),
        ([PAPER, "--lamda", "3"], "", "did you mean '--lambda'"),
        ([PAPER, "--exclude", "TDI"], "", "which the table lacks"),
        ([PAPER, "--group-by", "A,B"], "", "repeat it for each column"),
        ([PAPER, "--exclude", "A,Z"], "", "the column 'Z', which the table lacks"),
        ([PAPER, "--columns", "A = { cuts = [2, 1] }"], "", "rising numbers"),
        ([PAPER, "--out", "."], "", "a folder of its own"),
        ([PAPER, "--store", "job.toml"], "", "is a file"),
        (["job.toml"], "min_confidense = 1", "did you mean 'min_confidence'"),
        (["job.toml"], "lambda = ", "not valid TOML"),
        (["job.toml"], "lambda = 3", "names no source"),
        (["job.toml"], "[columns.a]\nlabel = 1", "did you mean 'labels'"),
    ],
)
def test_bad_input_is_one_line_before_any_server(command, tmp_path, arguments, toml, told):
    (tmp_path / "job.toml").write_text(toml)
    code, out, err = command("run", *arguments)
    assert (code, out, err.count("\n")) == (2, "", 1)
    assert told in err
    assert not (tmp_path / ".fuzzyrules").exists()


def test_users_text_cannot_steer_the_terminal(command, tmp_path):
    evil = "\x1b[2J[red]\u202e"
    pl.DataFrame({evil: [evil, "x"] * 5, "b": ["y", "z"] * 5}).write_parquet(tmp_path / "t.parquet")
    for arguments in (["run", "t.parquet", "--direct"], ["inspect", "t.parquet"]):
        assert "\\x1b[2J[red]\\u202e" in (out := command(*arguments)[1])
        assert "\x1b" not in out


def imported_by(tmp_path, *arguments):
    command = [sys.executable, "-X", "importtime", "-m", "fuzzyrules", *arguments]
    err = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True).stderr
    return {line.rpartition("|")[2].strip() for line in err.splitlines()}


def test_help_imports_nothing_heavy_and_direct_no_prefect(tmp_path):
    heavy = {"polars", "pandera", "numpy", "numba", "pyarrow", "prefect"}
    assert not imported_by(tmp_path, "run", "--help") & heavy
    direct = imported_by(tmp_path, "run", DATA / "paper.toml", "--direct")
    assert "polars" in direct
    assert "prefect" not in direct


def test_a_beta_that_looks_like_a_share_gets_a_hint(command):
    assert "write 5%" in command("run", PAPER, "--direct", "--beta", "0.05")[2]
    assert "share of the rows" not in command("run", PAPER, "--direct", "--beta", "0.05%")[2]


def test_a_rerun_says_when_it_passes_over_a_failed_run(command):
    command("run", DATA / "paper.toml", "--direct")
    assert command("run", DATA / "titanic.csv", "--direct", "--max-candidates", 20)[0] == 3
    failed = command("rerun", "--direct")[2].split("fuzzyrules rerun ")[1].split("`")[0]
    assert "2,201 rows" in command("rerun", failed, "--direct", "--max-candidates", 500)[1]


def test_changing_one_beta_of_a_first_look_adds_no_level(command):
    command("run", DATA / "titanic.csv", "--direct")
    manifest = json.loads(command("rerun", "--direct", "--beta-at", "2=0.5%", "--json")[1])
    assert len(manifest["levels"]) == 3


def test_a_column_with_more_cuts_than_lambda_is_not_sent_to_fuzzy(command):
    cuts = "AGE = { cuts = [20, 30, 40, 50, 60] }"
    arguments = ["--lambda", 5, "--fuzzy", 3, "--columns", cuts, "--max-level", 1, "--direct"]
    code, out, err = command("run", DATA / "adult.toml", *arguments, "--store", "s", "--out", "o")
    assert code == 0
    assert "age (6)" in out.split("Left out, n(D) over")[1]
    assert "--fuzzy" not in err
