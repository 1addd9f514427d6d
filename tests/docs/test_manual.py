"""The manual's examples run, and it leaves out no command, function or setting."""

import argparse
import os
import re
import shlex
import shutil
import subprocess
from dataclasses import fields
from pathlib import Path

import pytest

import fuzzyrules
from fuzzyrules.cli.main import build_parser, main
from fuzzyrules.schemas.columns import ColumnSettings
from fuzzyrules.schemas.job import make_job
from fuzzyrules.schemas.settings import Settings, flag_of, key_of
from tests.paths import CHECKOUT, COMMAND, DATA

PATHS = [CHECKOUT / "README.md", *CHECKOUT.glob("docs/**/*.md")]
PAGES = {path.relative_to(CHECKOUT).as_posix(): path for path in PATHS}
TEXTS = {name: path.read_text() for name, path in PAGES.items()}
TUTORIAL = "docs/tutorial.md"
HOW_TO = ["choose", "discover", "shape-a-table", "mine-numbers-and-lists", "validate", "rerun"]
RUN_HERE = ["README.md", "docs/explanation/method.md", "docs/reference/output.md"]
RUN_HERE += [f"docs/how-to/{name}.md" for name in HOW_TO]
(COMMANDS,) = (
    action.choices
    for action in build_parser()._actions
    if isinstance(action, argparse._SubParsersAction)
)


def blocks(page):
    return re.findall(r"^```(\w+)\n(.*?)^```", TEXTS[page], re.DOTALL | re.MULTILINE)


def commands(block):
    lines = (shlex.split(line, comments=True) for line in block.replace("\\\n", "").splitlines())
    return [words[1:] for words in lines if words[:1] == ["fuzzyrules"]]


@pytest.fixture
def clone(tmp_path, monkeypatch):
    shutil.copytree(DATA, tmp_path / "data")
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.mark.parametrize("page", RUN_HERE)
def test_the_examples_run_in_order(page, clone):
    assert blocks(page)
    for language, block in blocks(page):
        if language == "python":
            exec(block, {})
        elif language == "toml":
            (clone / "example.toml").write_text(block)
            make_job("example.toml", {})
        elif language == "sh":
            for arguments in commands(block):
                if arguments[0] == "serve":  # it never ends; tests/flows serves for real
                    build_parser().parse_args(arguments)
                else:
                    assert main(arguments) == 0, arguments


@pytest.mark.slow
def test_the_tutorial_prints_what_it_shows(clone):
    steps = [block for kind, block in blocks(TUTORIAL) if kind == "sh" and " serve " not in block]
    path = {"PATH": f"{Path(COMMAND).parent}{os.pathsep}{os.environ['PATH']}"}
    done = subprocess.run(
        ["bash", "-ec", f"exec 2>&1\n{''.join(steps)}"],
        env=os.environ | path | {"COLUMNS": "100"},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stdout
    shown = "".join(block for kind, block in blocks(TUTORIAL) if kind == "text")
    assert [line for line in shown.splitlines() if line not in done.stdout] == []


def test_the_systemd_unit_holds_a_valid_command():
    [start] = re.findall(r"^ExecStart=\S+ (.*)", TEXTS["docs/how-to/serve.md"], re.MULTILINE)
    assert build_parser().parse_args(shlex.split(start)).command == "serve"


def test_the_demo_is_about_fifty_lines_and_has_the_readmes_finding(clone, capsys, monkeypatch):
    monkeypatch.setenv("COLUMNS", "120")
    steps = re.findall(r"\(call show,[^,]*,(.*)\)", (CHECKOUT / "Makefile").read_text())
    for step in steps:  # tests/flows runs the paper's example through Prefect
        assert main([*shlex.split(step), "--direct"]) == 0
    printed = [line.split() for line in capsys.readouterr().out.splitlines()]
    assert len(printed) + 2 * len(steps) <= 55  # make adds two lines to each step
    shown = next(block for language, block in blocks("README.md") if language == "text")
    for line in shown.splitlines():
        assert line.strip() == "…" or line.split() in printed


def test_the_reference_names_every_command_function_and_setting():
    wanted = [f"`fuzzyrules {command}" for command in COMMANDS]
    wanted += [f"`{name}`" for name in fuzzyrules.__all__]
    wanted += [f"`{key_of(one.name)}`" for one in fields(Settings)]
    assert [name for name in wanted if name not in TEXTS["docs/reference/settings.md"]] == []


def test_the_reference_gives_every_default():
    documented = {}
    for table in TEXTS["docs/reference/settings.md"].split("| Default |")[1:]:
        for row in table.partition("\n\n")[0].splitlines()[2:]:
            _, keys, default, *_ = row.split("|")
            documented |= dict.fromkeys(re.findall(r"`(\w+)`", keys), default.strip(" `"))

    def spelled(default):
        if isinstance(default, bool):
            return str(default).lower()
        return f"{default:,}" if isinstance(default, int | float) else default or ""

    defaults = {key: spelled(default) for key, default in Settings().to_json().items()}
    when_unset = {
        "beta": Settings().beta_of(1).to_json(),
        **dict.fromkeys(["decimal", "encoding", "separator", "skip_rows"], "detected"),
        "header_rows": "detected",
        "max_level": f"{Settings().last_level} without β, or else λ",
        "sort_by": "confidence",
    }
    assert documented == {key: text or when_unset.get(key, "") for key, text in defaults.items()}


def test_every_other_flag_and_column_key_is_on_some_page():
    flags = {flag for command in COMMANDS.values() for flag in command._option_string_actions}
    flags -= {"-h", "--help", *map(flag_of, fields(Settings))}
    flags -= {re.sub("^--no-no-", "--", "--no-" + flag_of(one)[2:]) for one in fields(Settings)}
    manual = "".join(TEXTS.values())
    assert [flag for flag in flags if not re.search(rf"{flag}(?![\w-])", manual)] == []
    assert [one.name for one in fields(ColumnSettings) if f"`{one.name}" not in manual] == []


def test_the_manifest_has_no_undocumented_key():
    manifest = fuzzyrules.mine(DATA / "paper.csv", significance=0.5).manifest
    keys = [*manifest, *manifest["levels"][0], *manifest["stages"][0]]
    assert [key for key in keys if f"`{key}`" not in TEXTS["docs/reference/output.md"]] == []


def anchors(path):
    """The anchors that GitHub gives a page's headings."""
    headings = re.findall(r"^#+ (.*)", path.read_text(), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


def test_links_lead_to_a_page_and_a_heading():
    broken = []
    for name, path in PAGES.items():
        for file, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", TEXTS[name]):
            target = path.parent / file if file else path
            if not target.exists() or (anchor and anchor not in anchors(target)):
                broken.append((name, file, anchor))
    assert broken == []


def test_the_index_lists_every_page():
    pages = [name.removeprefix("docs/") for name in PAGES if not name.endswith("README.md")]
    assert [page for page in pages if f"({page})" not in TEXTS["docs/README.md"]] == []
