"""Progress on a terminal, as an emulator shows it, and in a log."""

import os
import pty
import subprocess
import sys
import time
from contextlib import suppress

import pyte

from fuzzyrules.cli import progress
from fuzzyrules.tasks.session import log, log_progress
from tests.paths import COMMAND, DATA

HALF_DONE = """
from fuzzyrules.cli.progress import showing_progress
from fuzzyrules.tasks.session import log, log_progress

with showing_progress(verbose=False):
    log_progress("lookup [red]\\x1b[2J", 2, 4)
    log.warning("Check [b] failed.")
    import os; os.kill(os.getpid(), 9)
"""


def on_a_terminal(arguments, folder):
    """Return all that a program wrote, and the screen that it left."""
    ours, theirs = pty.openpty()
    environment = os.environ | {"TERM": "xterm", "COLUMNS": "100", "NO_COLOR": "1"}
    written = b""
    with subprocess.Popen(arguments, cwd=folder, env=environment, stdout=theirs, stderr=theirs):
        os.close(theirs)
        with suppress(OSError):  # Linux ends a terminal's output with an error
            while chunk := os.read(ours, 1 << 16):
                written += chunk
    os.close(ours)
    screen = pyte.Screen(100, 50)
    pyte.ByteStream(screen).feed(written)
    return written.decode(), screen


def test_the_bar_leaves_only_the_answer(tmp_path):
    written, screen = on_a_terminal([COMMAND, "run", DATA / "paper.toml", "--direct"], tmp_path)
    assert "0:00:" in written
    assert screen.display[0].startswith("Found 14 itemsets")
    assert not any("0:00:" in line for line in screen.display)


def test_the_bar_shows_the_share_done_below_any_warning(tmp_path):
    _, screen = on_a_terminal([sys.executable, "-c", HALF_DONE], tmp_path)
    warning, bar = (line.split() for line in screen.display[:2])
    assert warning == ["warning:", "Check", "[b]", "failed."]
    assert bar[1:] == ["━" * 10, "lookup", "[red]\\x1b[2J:", "2", "of", "4"]
    assert not screen.cursor.hidden


def test_a_log_gets_one_plain_line_for_each_long_step(monkeypatch, capsys):
    monkeypatch.setattr(progress, "SECONDS_BETWEEN_LINES", 0.01)
    lines = []
    with progress.showing_progress(verbose=False):
        for done in (1, 2):
            log_progress("level-2", done, 4)
            deadline = time.monotonic() + 60
            while len(lines) < done and time.monotonic() < deadline:
                time.sleep(0.05)
                lines += capsys.readouterr().err.splitlines()
    assert [line.partition(" s: ")[2] for line in lines] == ["level-2: 1 of 4", "level-2: 2 of 4"]


def test_a_log_of_short_work_has_only_its_warnings(capsys):
    with progress.showing_progress(verbose=False):
        log.info("load: reused")
        log.warning("Check rules failed: none is left.")
    assert capsys.readouterr().err == "warning: Check rules failed: none is left.\n"
