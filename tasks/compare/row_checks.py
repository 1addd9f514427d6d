"""The checks for rows that are repeated, invalid or gone."""

from collections import Counter
from datetime import date
from itertools import pairwise

import numpy as np
import polars as pl

from fuzzyrules.schemas.facts import DateColumn
from fuzzyrules.schemas.names import plural
from fuzzyrules.tasks.compare.arrivals import unmatched_files
from fuzzyrules.tasks.compare.checked_run import CheckedRun, Verdict, percent, verdict
from fuzzyrules.tasks.compare.days import days_of_rows, formats_of, rows_by_day
from fuzzyrules.tasks.compare.history import days_between
from fuzzyrules.tasks.compare.repeats import find_repeats
from fuzzyrules.tasks.stored import StoredRun
from fuzzyrules.tasks.table.shard import CHECKS, FAILURES
from fuzzyrules.tasks.text.words import files_in_words, short_names
from fuzzyrules.tasks.validate.stage import VALIDATE, failures_in_words

_LEAST_ROWS = 10
"""Fewer rows than this may repeat, or lie apart, by chance."""
_LONGEST_WEEKEND = 3


def duplicate_files(checked: CheckedRun) -> Verdict:
    inputs = checked.run.manifest["inputs"]
    faults = [
        f"{checked.files(group)} hold the same {plural(inputs[group[0]]['rows'], 'row')}."
        for group in checked.equal_files
    ]
    return verdict(faults, "No new file holds the same rows as another.")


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
    duplicates = {part for group in checked.equal_files for part in group}  # see duplicate_files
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
    gone = before + checked.new_rows.total() - now
    if is_small or gone <= _most_rows_to_expire(checked, checked.baseline):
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
