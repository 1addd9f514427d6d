"""What the checks look at: a run, the last published one, and the rows that came in between."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property

from fuzzyrules.schemas.checks import THRESHOLDS
from fuzzyrules.schemas.facts import Night
from fuzzyrules.schemas.names import listing
from fuzzyrules.schemas.settings import names_in
from fuzzyrules.tasks.compare.arrivals import (
    Span,
    equal_files,
    new_rows,
    not_skipped,
    rows_by_file,
)
from fuzzyrules.tasks.compare.history import (
    Arrival,
    History,
    history_of,
    save_history,
    summarise_nights,
)
from fuzzyrules.tasks.compare.notable import settings_differ
from fuzzyrules.tasks.compare.rule_changes import RuleChanges
from fuzzyrules.tasks.shape.naming import column_settings
from fuzzyrules.tasks.stored import StoredRun
from fuzzyrules.tasks.text.words import files_in_words, short_names

RECENT_NIGHTS = 7
MOST_TOLD = 5
_LONGEST_VALUE = 60
HOW_FILES_ARE_READ = set(names_in("reading")) - {"shard_rows", "drop"}
_HOW_CELLS_ARE_READ = ("missing", "missing_as_item", "fold_case", "decimal", "columns", "fuzzy")

Verdict = tuple[bool, str]
"""Whether the check passed, and its detail."""


def verdict(faults: list[str], otherwise: str) -> Verdict:
    """Fail with the first few faults, or pass with the detail `otherwise`."""
    more = [f"And {len(faults) - MOST_TOLD:,} more."] if len(faults) > MOST_TOLD else []
    return not faults, " ".join(faults[:MOST_TOLD] + more) or otherwise


def values_in_words(values: Iterable[str]) -> str:
    return listing((value[:_LONGEST_VALUE] for value in values), MOST_TOLD)


def percent(share: float) -> str:
    """
    >>> percent(0.256), percent(0.004), percent(0), percent(1)
    ('26%', '0.4%', '0%', '100%')
    """
    return f"{share:.1%}" if 0.0005 < min(share, 1 - share) < 0.01 else f"{share:.0%}"


@dataclass(frozen=True)
class CheckedRun:
    """A run that is about to be published, and the earlier runs that it is compared with."""

    run: StoredRun
    baseline: StoredRun | None
    """The last published run, if its rows can be compared with these."""
    reference: StoredRun | None
    """The baseline's rows as tonight's settings mine them."""
    why_uncompared: str
    """Why there is no baseline or no reference."""
    needs_no_new_rows: bool
    """Whether the user changed a setting or asked for a rerun, so that the rows may be the same."""

    @cached_property
    def arrived(self) -> list[Span]:
        """The new rows as they are stored, with the skipped and the invalid ones."""
        return new_rows(self.baseline, self.run)

    @cached_property
    def new_rows(self) -> Counter[int]:
        """How many rows each file brought that are not skipped, by its position in the inputs."""
        return rows_by_file(not_skipped(self.run, self.arrived))

    @cached_property
    def equal_files(self) -> list[list[int]]:
        return equal_files(self.run, {span.part for span in self.arrived})

    @cached_property
    def names(self) -> list[str]:
        return short_names([part["name"] for part in self.run.manifest["inputs"]])

    def files(self, parts: Iterable[int]) -> str:
        return files_in_words([self.names[part] for part in parts])

    @cached_property
    def optional_columns(self) -> set[str]:
        declared = column_settings(self.run.settings, self.run.table.columns)
        return {name for name, column in declared.items() if not column.required}

    def threshold(self, name: str) -> Fraction:
        default = THRESHOLDS[name] or self.run.settings.max_invalid
        return Fraction(self.run.settings.each_check.thresholds.get(name, default))

    @cached_property
    def is_read_alike(self) -> bool:
        """Whether the settings still give the same rows the same values."""
        names = (*HOW_FILES_ARE_READ, *_HOW_CELLS_ARE_READ, *names_in("shape"))
        return bool(self.baseline and not settings_differ(self.baseline, self.run, names))

    @cached_property
    def history(self) -> History:
        """The earlier nights, as tonight's settings read them."""
        earlier = self.baseline if self.is_read_alike else self.reference
        return history_of(earlier) if earlier and earlier is not self.run else History()

    @cached_property
    def arrivals(self) -> list[Arrival]:
        if self.baseline is None or not self.arrived:
            return []
        return self.history.arrivals(self.baseline, self.run)

    @cached_property
    def tonight(self) -> list[tuple[Arrival, Night]]:
        """The summary of each arrival."""
        nights = summarise_nights(self.run, self.arrivals, self.reference or self.run)
        return list(zip(self.arrivals, nights, strict=True))

    @cached_property
    def day(self) -> int:
        """The day of tonight's rows. If there are none, the day whose rows were expected."""
        days = [arrival.day for arrival in self.arrivals if not arrival.is_late]
        if self.arrivals or not self.baseline:
            return max(days, default=self.history.last_day)
        return self.history.next_day(self.baseline, self.run)

    @cached_property
    def earlier_new_rows(self) -> list[int]:
        """How many rows each of the last nights brought. The first load does not count."""
        if self.baseline is None:
            return []
        before, settings = self.baseline.manifest, self.baseline.settings
        if settings_differ(self.baseline, self.run, ("where", "row_weight")):
            return []
        if settings.where and "history" not in before:  # old releases counted skipped rows too
            share = 1 - before["rows_skipped"] / sum(part["rows"] for part in before["inputs"])
            return [round(share * rows) for rows in before["recent_new_rows"]]
        return before["recent_new_rows"]

    @property
    def recent_new_rows(self) -> list[int]:
        """`earlier_new_rows` with tonight added."""
        rows = sum(night["rows"] for arrival, night in self.tonight if not arrival.is_backfill)
        return [*self.earlier_new_rows, *[rows] * bool(rows)][-RECENT_NIGHTS:]

    def save_history(self) -> str | None:
        """Store the history with tonight in it. After a change of settings it starts anew."""
        if self.baseline is None or not self.is_read_alike:
            return None
        nights = [night for arrival, night in self.tonight if not arrival.is_late]
        if not nights and (self.history.entry if self.arrived else self.needs_no_new_rows):
            return self.baseline.manifest.get("history")
        rules = RuleChanges.between(self.baseline, self.run).notable.nightly
        return save_history(self.run, self.history, nights, self.day, rules)
