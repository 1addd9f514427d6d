"""The checks on which rows came and went."""

from collections import Counter
from datetime import date
from itertools import pairwise
from math import sqrt
from statistics import median, median_low

import numpy as np
import polars as pl

from fuzzyrules.schemas.facts import DateColumn, Night
from fuzzyrules.schemas.names import listing
from fuzzyrules.tasks.compare.arrivals import rows_by_file, unmatched_files
from fuzzyrules.tasks.compare.checked_run import CheckedRun, Verdict, percent, verdict
from fuzzyrules.tasks.compare.days import days_of_rows, formats_of, rows_by_day
from fuzzyrules.tasks.compare.history import Arrival, days_between
from fuzzyrules.tasks.compare.repeats import find_repeats
from fuzzyrules.tasks.stored import StoredRun
from fuzzyrules.tasks.table.shard import CHECKS, FAILURES
from fuzzyrules.tasks.text.table_notes import demands_in_words
from fuzzyrules.tasks.text.words import files_in_words, plural, short_names
from fuzzyrules.tasks.validate.stage import VALIDATE, failures_in_words

_WEEKS_BACK = (7, 14, 21, 28)
_LEAST_ROWS = 10
"""Fewer rows than this may repeat, or lie apart, by chance."""
_LONGEST_WEEKEND = 3
_DEVIATIONS = 3


def duplicate_files(checked: CheckedRun) -> Verdict:
    inputs = checked.run.manifest["inputs"]
    faults = [
        f"{checked.files(group)} hold the same {plural(inputs[group[0]]['rows'], 'row')}."
        for group in checked.equal_files
    ]
    return verdict(faults, "No new file holds the same rows as another.")


def new_rows(checked: CheckedRun) -> Verdict:
    if checked.baseline is None:
        return True, checked.why_uncompared
    if not checked.arrived:
        since = f"There are no new rows since run {checked.baseline.run_id}"
        if checked.needs_no_new_rows:
            return True, f"{since}, but this run has other settings or is a rerun."
        is_closed = _is_closed_day(checked)
        return is_closed, since + ", as is usual on this day of the week" * is_closed + "."
    current = [pair for pair in checked.tonight if not pair[0].is_backfill]
    if not current:
        return True, f"{checked.files(rows_by_file(checked.arrived))} filled in earlier days."
    largest = max((night["rows"] for night in checked.history.nights), default=0)
    is_daily = (
        checked.history.is_enough and median_low(checked.earlier_new_rows or [0]) < 2 * largest
    )
    on_time = [pair for pair in current if not pair[0].is_late]
    if not (is_daily and on_time):
        return _enough_rows(checked, current, is_one_night=False)
    verdicts = [_enough_rows(checked, [pair], is_one_night=True) for pair in on_time]
    return verdict([detail for passed, detail in verdicts if not passed], verdicts[-1][1])


def _enough_rows(
    checked: CheckedRun, nights: list[tuple[Arrival, Night]], *, is_one_night: bool
) -> Verdict:
    history, settings, least_share = (
        checked.history,
        checked.run.settings,
        checked.threshold("new_rows"),
    )
    rows = sum(night["rows"] for _, night in nights)
    stored = rows_by_file(span for arrival, _ in nights for span in arrival.spans)
    detail = f"{checked.files(stored)} brought {plural(rows, 'new row')}"
    if 2 * rows < stored.total():
        window = checked.run.manifest["detected"].get("window")
        demands = demands_in_words(settings.where, window, settings.row_weight)
        detail += f" that {demands}, out of {stored.total():,}"
    usual = median_low(checked.earlier_new_rows) if checked.earlier_new_rows else None
    when, is_chance = "", False
    if is_one_night:
        night = nights[0][1]
        usual, when = _usual_on_that_day(checked, night["day"], usual)
        is_chance = sqrt(usual or 0) - sqrt(rows) < _DEVIATIONS * _spread(history.nights)
        groups = round(rows * median(one["size"] / one["rows"] for one in history.nights))
        if settings.group_by and night["size"] < least_share * groups - _LEAST_ROWS:
            keys = listing(settings.group_by)
            return False, (
                f"{detail} with {plural(night['size'], 'new key')} in {keys}, where so many rows "
                f"usually have about {groups:,}."
            )
    if usual is None:
        return rows > 0, f"{detail}."
    is_enough = rows >= least_share * usual or is_chance
    return is_enough, f"{detail}, where recent nights brought about {usual:,}{when}."


def _is_closed_day(checked: CheckedRun) -> bool:
    """Whether this day of the week brought no rows in any of the last weeks, while others did."""
    days = {night["day"] for night in checked.history.nights}
    weeks = [back for back in _WEEKS_BACK if checked.day - back >= min(days, default=checked.day)]
    has_stopped = not any(0 < checked.day - day < 7 for day in days)
    is_open = any(checked.day - back in days for back in weeks)
    return checked.history.is_enough and bool(weeks) and not is_open and not has_stopped


def _weeks_before(nights: list[Night], day: int) -> list[Night]:
    return [night for night in nights if day - night["day"] in _WEEKS_BACK]


def _usual_on_that_day(checked: CheckedRun, day: int, recent: int | None) -> tuple[int | None, str]:
    """Return how many rows this day of the week brings, and words to say so."""
    nights, last = checked.history.nights, checked.history.nights[-1]
    if not (alike := _weeks_before(nights, day)):
        return recent, ""
    usual = median_low(night["rows"] for night in alike)
    due = median_low(night["rows"] for night in _weeks_before(nights, last["day"]) or [last])
    if last["rows"] < checked.threshold("new_rows") * due:  # a fall that was published may last
        return round(usual * last["rows"] / due), ""
    if all(night["is_dated"] and night["is_one_run"] for night in alike):
        return usual, " on that day of the week"
    # The weekdays are only counted, or a run may bring less than a day, so be lenient.
    return recent and min(recent, usual), ""


def _spread(nights: list[Night]) -> float:
    """Estimate the standard deviation of the square root of a night's rows, from week to week."""
    roots = {night["day"]: sqrt(night["rows"]) for night in nights}
    steps = [abs(root - roots[day - 7]) for day, root in roots.items() if day - 7 in roots]
    # Under a normal distribution the median step is about that. Chance alone gives 1/2.
    return max(0.5, median(steps or [0]))


def invalid_rows(checked: CheckedRun) -> Verdict:
    run, faults = checked.run, []
    if not run.manifest["rows_quarantined"]:
        return True, "No row is in quarantine."
    most, invalid = checked.threshold("invalid_rows"), Counter[int]()
    for span in checked.arrived:
        if span.shard.check:
            rows = run.store.get(CHECKS, span.shard.check).read(FAILURES)["row"].unique() - 1
            invalid[span.part] += int(np.isin(rows, span.positions).sum())
    failures = run.entry(VALIDATE).read(FAILURES)
    for part, count in invalid.items():
        if count > most * checked.new_rows[part]:
            of_file = failures.filter(file=pl.lit(run.manifest["inputs"][part]["name"]))
            faults.append(
                f"{count:,} of {plural(checked.new_rows[part], 'new row')} are in quarantine: "
                f"{failures_in_words(of_file.with_columns(file=pl.lit(checked.names[part])))}."
            )
    return verdict(
        faults, f"No new file has over {float(100 * most):g}% of its rows in quarantine."
    )


def repeated_rows(checked: CheckedRun) -> Verdict | None:
    if checked.baseline is None or not checked.arrived:
        return None
    duplicates = {part for group in checked.equal_files for part in group}  # these have a check
    arrived = [span for span in checked.arrived if span.part not in duplicates]
    least_share = float(checked.threshold("repeated_rows"))
    repeats = find_repeats(checked.baseline, checked.run, arrived, least_share)
    if repeats is None:
        return True, "Equal rows are common in this source, so none counts as a repeat."
    faults = [
        f"About {percent(count / checked.new_rows[part])} of the {checked.new_rows[part]:,} new "
        f"rows of {checked.names[part]} repeat other rows in every column, where "
        f"{percent(repeats.usual_share)} usually do."
        for part, count in repeats.by_file.items()
        if count >= _LEAST_ROWS
    ]
    return verdict(faults, "No new file largely repeats other rows.")


def lost_rows(checked: CheckedRun) -> Verdict | None:
    if checked.baseline is None or checked.reference is None:
        return None
    before, now = map(_counted_rows, (checked.reference, checked.run))
    is_small = before - now <= checked.threshold("lost_rows") * before
    if is_small or before + checked.new_rows.total() - now <= _most_rows_to_expire(
        checked, checked.baseline
    ):
        return True, f"{now:,} rows count, where {before:,} did in the last published run."
    inputs = checked.baseline.manifest["inputs"]
    names = short_names([part["name"] for part in inputs])
    files = [
        names[part] for part in sorted(unmatched_files(inputs, checked.run.manifest["inputs"]))
    ]
    causes = [f"{files_in_words(files)} went or changed"] if files else []
    if window := checked.run.manifest["detected"].get("window"):
        causes.append(f"the window now starts on {window[0]}")
    return False, (
        f"Only {now:,} rows count, where {before:,} did in the last published run"
        f"{': ' * bool(causes)}{', and '.join(causes)}."
    )


def _most_rows_to_expire(checked: CheckedRun, baseline: StoredRun) -> int:
    """Return how many rows a source may drop if it keeps only its last days."""
    nights = [night for night in checked.history.nights if night["is_dated"]]
    nights += [night for _, night in checked.tonight]
    largest = max([0, *checked.earlier_new_rows, *(night["rows"] for night in nights)])
    days = max(
        days_between(baseline, checked.run),
        len(checked.arrivals),
        min(checked.day - checked.history.last_day, _LONGEST_WEEKEND),
    )
    return (days + 1) * largest


def _counted_rows(run: StoredRun) -> int:
    return sum(shard.rows for shard in run.table.stored_shards)


def window(checked: CheckedRun) -> Verdict | None:
    run, setting = checked.run, checked.run.settings.window
    if checked.reference is None or not setting:
        return None
    name = run.settings.column(setting["column"], run.table.columns, "window")
    old_end, new_end = (one.manifest["detected"]["window"][1] for one in (checked.reference, run))
    column = DateColumn(name=name, format=formats_of(run, name)[0])
    days = list(days_of_rows(run, checked.arrived, column))
    rows, last_day = rows_by_day(days), date.fromisoformat(old_end).toordinal()
    for day, next_day in pairwise(sorted({last_day, *(day for day in rows if day > last_day)})):
        usual = max((count for other, count in rows.items() if other <= day), default=0)
        ahead = sum(count for other, count in rows.items() if other > day)
        is_few = usual >= _LEAST_ROWS and ahead < checked.threshold("window") * usual
        if next_day - day >= _LONGEST_WEEKEND and is_few:
            spans = zip(checked.arrived, days, strict=True)
            parts = {span.part for span, its_days in spans if its_days.max() > day}
            return False, (
                f"{plural(ahead, 'row')} of {checked.files(sorted(parts))} moved the window's end "
                f"to {new_end}, where the other new rows of {name!r} end on "
                f"{date.fromordinal(day)}."
            )
    return True, f"The window ends on {new_end}."
