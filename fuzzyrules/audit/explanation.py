"""What `why` answers, and how its arithmetic is printed."""

import shlex
from collections.abc import Iterable
from dataclasses import dataclass, field
from fractions import Fraction
from typing import TypedDict

import polars as pl

from fuzzyrules.audit.items import Item, Items
from fuzzyrules.schemas.manifest import SettingsJson
from fuzzyrules.schemas.names import typed_flags
from fuzzyrules.tasks.stored import StoredRun
from fuzzyrules.tasks.text import words


class Step(TypedDict):
    """One check on the way from the rows to the result."""

    check: str
    level: int | None
    passed: bool | None
    """None for a remark."""
    detail: str
    arithmetic: str | None


@dataclass(frozen=True, eq=False)
class Explanation:
    """Why an itemset or a rule is, or is not, in a run's result."""

    run_id: str
    question: str
    in_result: bool
    cause: str | None
    """The first check that it failed."""
    answer: str
    steps: list[Step]
    figures: dict[str, float]
    """count and support; for a rule also its sides' counts and its measures."""
    mend: list[str] | None
    """Arguments of `fuzzyrules rerun` that get it past every failed check, if any do."""
    rows: pl.DataFrame | None = field(default=None, repr=False)
    """file, row, degree and cells (the question's columns first), if asked for."""
    row_count: int | None = None

    def __str__(self) -> str:
        lines = (filter(None, (step["detail"], step["arithmetic"])) for step in self.steps)
        return "\n".join([self.answer, *(f"  {': '.join(parts)}" for parts in lines)])


class Trace:
    """The checks made so far, and the first that failed."""

    def __init__(self, run: StoredRun) -> None:
        self.run, self.settings, self.items = run, run.settings, Items(run)
        self.steps: list[Step] = []
        self.figures: dict[str, float] = {}
        self.fixes: list[SettingsJson | None] = []
        """For each failed check, the settings that get past it."""
        self.cause: str | None = None
        self.because = ""

    def passed(self, check: str, detail: str, sums: str = "", level: int | None = None) -> None:
        self._add(check, level, True, detail, sums)

    def remark(self, check: str, detail: str, sums: str = "", level: int | None = None) -> None:
        self._add(check, level, None, detail, sums)

    def failed(
        self,
        check: str,
        because: str,
        fix: SettingsJson | None,
        detail: str,
        sums: str = "",
        level: int | None = None,
    ) -> None:
        self._add(check, level, False, detail, sums)
        self.fixes.append(fix)
        if self.cause is None:
            self.cause, self.because = check, because

    def _add(
        self, check: str, level: int | None, passed: bool | None, detail: str, sums: str
    ) -> None:
        self.steps.append(
            Step(check=check, level=level, passed=passed, detail=detail, arithmetic=sums or None)
        )

    def rerun_arguments(self) -> list[str] | None:
        """Return the arguments that fix every failed check, or None if one has no fix."""
        if not self.fixes or None in self.fixes:
            return None
        flags = dict.fromkeys(flag for fix in self.fixes for flag in typed_flags(fix or {}))
        return shlex.split(" ".join(flags))

    def in_words(self, items: Iterable[Item]) -> str:
        return words.side_in_words(map(Item._asdict, items), self.run.manifest["labels"])

    def braced(self, items: Iterable[Item]) -> str:
        return "{" + ", ".join(self.in_words([item]) for item in items) + "}"


def shown(number: Fraction | float) -> str:
    return words.figure(float(number))


def compared(value: Fraction, threshold: Fraction) -> str:
    """Print a value and how it compares, with enough digits to tell it from the threshold.

    >>> compared(Fraction(5, 3), Fraction(1)), compared(Fraction("1.999999"), Fraction(2))
    ('1.6667 ≥', '1.999999 <')
    """
    spelled = shown(value)
    if value != threshold and spelled == shown(threshold):
        spelled = f"{float(value):,}"
    return f"{spelled} {'≥' if value >= threshold else '<'}"
