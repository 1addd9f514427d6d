"""The commands diff and trend, and their screens."""

from argparse import Namespace
from collections.abc import Iterator
from typing import Any

import polars as pl

import fuzzyrules
from fuzzyrules.audit.difference import difference_of, runs_to_compare
from fuzzyrules.cli.arguments import given_limit
from fuzzyrules.cli.run_names import located, run_and_question, tell_of_experiment, tell_of_held_run
from fuzzyrules.cli.terminal import answer, table, tell_notes, wrapped
from fuzzyrules.cli.values import cell, left_out, moment
from fuzzyrules.schemas.manifest import Manifest
from fuzzyrules.schemas.names import MISSING_VALUE
from fuzzyrules.store.runs import LATEST
from fuzzyrules.tasks.compare.changes import CAUSES_IN_WORDS, changes_in_words
from fuzzyrules.tasks.compare.difference import Difference
from fuzzyrules.tasks.compare.rule_changes import GAINED, LOST, MOVED, in_both_runs
from fuzzyrules.tasks.text.words import Labelled, rule_in_words, short_names

BAR = 20
LONGEST_NAME = 40


def diff(parsed: Namespace) -> None:
    limit, names = given_limit(parsed), parsed.words or [None]
    old, new = runs_to_compare(names[0], [*names, LATEST][1], parsed.store)
    difference = difference_of(old, new, parsed.out, limit)
    if len(names) < 2 or names[1] == LATEST:
        tell_of_experiment(new.root)
        tell_of_held_run(new.root)
    if old.run_id == new.run_id:
        tell_notes(["Both are the same run. With no run named, diff takes the one before it."])
    screen = _changes(difference, old.manifest, new.manifest, limit, parsed.out)
    answer(parsed, {**difference.to_json(), "rules": difference.rules}, screen)


def _changes(
    difference: Difference, old: Manifest, new: Manifest, limit: int | None, out: str | None
) -> Iterator[str]:
    labelled = old["labels"] | new["labels"]
    yield from _notable(difference, labelled, limit)
    yield (
        f"From run {difference.old_run} ({moment(old['started'])}) "
        f"to run {difference.new_run} ({moment(new['started'])}):"
    )
    for change in changes_in_words(difference, new):
        yield from wrapped(f"  {change}", "    ")
    for kind in (GAINED, LOST, MOVED):
        shown = difference.rules.filter(change=kind)
        if kind == MOVED:
            yield from _rules("Moved, the furthest first:", shown, labelled)
        else:
            for cause, how in CAUSES_IN_WORDS.items():
                title = f"{kind.capitalize()} {how}:"
                yield from _rules(title, shown.filter(cause=cause), labelled)
        yield from left_out(shown.height, getattr(difference, kind)) if shown.height else ()
    if out:
        yield ""
        yield f"The whole difference is in {out}."


def _notable(difference: Difference, labelled: Labelled, limit: int | None) -> Iterator[str]:
    rows = [
        [
            f"{change['old_row_confidence']:.3f} → {change['new_row_confidence']:.3f}",
            f"{change['new_antecedent_count']:,.0f}",
            f"{change['variants']:,}",
            rule_in_words(change, labelled),
        ]
        for change in difference.notable[:limit]
    ]
    if rows:
        yield "Notable: these rules behave differently in the new rows, beyond chance."
        yield from table(["row confidence", "new rows", "variants", "rule"], rows, ">>><")
        yield from left_out(len(rows), len(difference.notable))
        yield ""


def _rules(title: str, rules: pl.DataFrame, labelled: Labelled) -> Iterator[str]:
    formats = {"confidence": ".3f", "lift": ".2f", "support": ",.2f"}

    def move(rule: dict[str, Any], name: str) -> str:
        pair = in_both_runs(rule, name)
        return " → ".join("–" if value is None else format(value, formats[name]) for value in pair)

    rows = [
        [*(move(rule, name) for name in formats), rule_in_words(rule, labelled)]
        for rule in rules.iter_rows(named=True)
    ]
    if rows:
        yield from ("", title, *table(["conf", "lift", "support", "rule"], rows, ">>><"))


def trend(parsed: Namespace) -> None:
    (run, rule), limit = run_and_question(parsed), given_limit(parsed)
    store, run = located(parsed.store, run)
    groups = fuzzyrules.trend(rule, run, store=store, by=parsed.by)
    shown = groups if limit is None else groups.tail(limit)
    answer(parsed, shown, _trend(shown, groups.height, parsed.by))


def _trend(shown: pl.DataFrame, total: int, by: str | None) -> Iterator[str]:
    names = shown[:, 0].fill_null(MISSING_VALUE).to_list()
    names = [cell(name, LONGEST_NAME) for name in (names if by else short_names(names))]
    shares = zip(shown["row_confidence"], names, strict=True)
    if len(known := sorted(pair for pair in shares if pair[0] is not None)) > 1:
        ends = (f"{share:.3f} ({name})" for share, name in (known[0], known[-1]))
        yield from (*wrapped(f"Below, the row confidence goes from {' to '.join(ends)}."), "")
    rows = [
        [
            name,
            cell(group["rows"]),
            cell(round(group["antecedent_count"], 2)),
            cell(round(group["count"], 2)),
            "" if group["lift"] is None else f"{group['lift']:.2f}",
            "" if (share := group["row_confidence"]) is None else _bar(share),
        ]
        for name, group in zip(names, shown.to_dicts(), strict=True)
    ]
    if total > len(rows):
        yield f"  … {total - len(rows):,} before these; --limit shows more."
    header = [by or "file", "rows", "antecedent", "count", "lift", "row confidence"]
    yield from table(header, rows, "<>>>><")


def _bar(share: float) -> str:
    return f"{share:.3f} {'█' * round(BAR * share)}"
