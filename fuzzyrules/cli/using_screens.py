"""The screens of apply and evaluate."""

from collections.abc import Iterator

import polars as pl

from fuzzyrules.cli.terminal import table, wrapped
from fuzzyrules.tasks.words import figure, plural, rule_in_words
from fuzzyrules.use.applying import Application
from fuzzyrules.use.evaluating import Evaluation

ON_SCREEN = 10


def applied(done: Application, only_broken: bool, out: str) -> Iterator[str]:
    facts, labels = done.to_json(), done.rule_set.manifest["labels"]
    fired = "" if only_broken else f"some rule fires on {done.rows_fired:,}, and "
    yield from wrapped(
        f"{plural(facts['rules'], 'rule')} of run {facts['run_id']} on {plural(done.rows, 'row')}: "
        f"{fired}some rule is broken by {done.rows_broken:,}."
    )
    counts = ["broken"] if only_broken else ["fired", "broken"]
    rows = [
        [str(rule["rule"]), f"{rule['row_confidence']:.4f}"]
        + [f"{rule[name]:,}" for name in counts]
        + [rule_in_words(rule, labels)]
        for rule in done.surest_broken(ON_SCREEN).iter_rows(named=True)
    ]
    if rows:
        yield ""
        yield "The surest broken rule of each consequent:"
        yield from table(["#", "row conf", *counts, "rule"], rows, ">" * (2 + len(counts)) + "<")
        yield ""
    yield f"Wrote {plural(facts['matches'], 'line')} to {out}, one for each row and rule."


def evaluated(done: Evaluation, out: str | None) -> Iterator[str]:
    rule_set, verdicts = done.rule_set, done.verdicts
    manifest, holding = rule_set.manifest, int(verdicts.sum())
    untold = f"; {verdicts.null_count():,} cannot be judged there" * verdicts.has_nulls()
    yield from wrapped(
        f"{plural(len(rule_set), 'rule')} of run {manifest['run_id']}, from "
        f"{plural(manifest['rows'], 'row')}. On {plural(done.rows, 'new row')}, {holding:,} still "
        f"have confidence ≥ {rule_set.settings.min_confidence} and "
        f"{verdicts.count() - holding:,} fall short{untold}."
    )
    if len(rule_set) <= 2 * ON_SCREEN:
        yield from _figures("Old → new:", done.table, done)
    else:
        yield from _figures("The best, old → new:", done.best(ON_SCREEN), done)
        yield from _figures("The clearest falls in confidence:", done.falls(ON_SCREEN // 2), done)
    yield ""
    if done.rows != manifest["rows"]:
        yield "Support grows with the number of rows; share, the count over all rows, does not."
    yield f"Every rule is in {out}." if out else "--out FILE writes every rule's figures."


def _figures(title: str, rules: pl.DataFrame, done: Evaluation) -> Iterator[str]:
    spellings = {
        "support": lambda support: figure(round(support, 0 if support >= 100 else 2)),
        "share": "{:.1%}".format,
        "confidence": "{:.2f}".format,
    }

    def moved(name: str) -> list[str]:
        old, new = (
            ["–" if one is None else spellings[name](one) for one in rules[f"{age}_{name}"]]
            for age in ("old", "new")
        )
        wide = max(map(len, new))
        return [f"{before} → {now:>{wide}}" for before, now in zip(old, new, strict=True)]

    if rules.height:
        labels = done.rule_set.manifest["labels"]
        texts = [rule_in_words(rule, labels) for rule in rules.iter_rows(named=True)]
        rows = zip(map(str, rules["rule"]), *map(moved, spellings), texts, strict=True)
        yield from ("", title, *table(["#", *spellings, "rule"], rows, ">>>><"))
