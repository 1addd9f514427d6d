"""The commands apply, predict, evaluate, export and report, and their screens."""

from argparse import Namespace
from collections.abc import Callable, Iterator
from functools import partial

import polars as pl

import fuzzyrules
from fuzzyrules.audit.exporting import README
from fuzzyrules.cli.arguments import given_settings
from fuzzyrules.cli.run_names import located
from fuzzyrules.cli.terminal import answer, table, tell_notes, wrapped
from fuzzyrules.options import NEW_ROW_SETTINGS
from fuzzyrules.result import complete_run, open_rules
from fuzzyrules.schemas.errors import SettingsError
from fuzzyrules.schemas.names import listing, plural
from fuzzyrules.tasks.rules.rule_set import RuleSet
from fuzzyrules.tasks.stored import StoredRun
from fuzzyrules.tasks.text.findings import amount, are_findings
from fuzzyrules.tasks.text.words import figure, rule_in_words, side_in_words
from fuzzyrules.use.api import write_report
from fuzzyrules.use.applying import Application, application
from fuzzyrules.use.evaluating import Evaluation, evaluation, gap
from fuzzyrules.use.files import export_rules
from fuzzyrules.use.new_rows import NewSource
from fuzzyrules.use.predicting import predictions
from fuzzyrules.use.suggesting import Suggestions, suggestions

ON_SCREEN = 10


def _rules_and_file(parsed: Namespace) -> tuple[RuleSet, str]:
    store, run, file = _run_and_file(parsed)
    return open_rules(run, store, parsed.top, parsed.rule), file


def _run_and_file(parsed: Namespace) -> tuple[str, str, str]:
    run, file = ["latest", *(parsed.words or parsed.complain())][-2:]
    return *located(parsed.store, run), file


def _rules_and_source(parsed: Namespace) -> tuple[RuleSet, NewSource]:
    (rule_set, data), given = _rules_and_file(parsed), given_settings(parsed)
    reading = {name: given[name] for name in NEW_ROW_SETTINGS if name in given}
    return rule_set, NewSource(data, reading, given.get("schema"), getattr(parsed, "keep", None))


def apply(parsed: Namespace) -> None:
    if parsed.best is not None:
        return _apply_best(parsed)
    out, broken = parsed.out, parsed.broken
    done = application(*_rules_and_source(parsed), out, broken, parsed.max_matches)
    facts = {
        "run_id": done.rule_set.manifest["run_id"],
        "rules": len(done.rule_set),
        "rows": done.rows,
        "rows_matched": done.rows_fired,
        "rows_broken": done.rows_broken,
        "matches": int(done.fired.sum()),
        "notes": done.notes,
        "file": out,
    }
    tell_notes(done.notes)
    answer(parsed, facts, _applied(done, broken, out))


def _applied(done: Application, only_broken: bool, out: str) -> Iterator[str]:
    run = done.rule_set.manifest
    fired = "" if only_broken else f"some rule fires on {done.rows_fired:,}, and "
    yield from wrapped(
        f"{plural(len(done.rule_set), 'rule')} of run {run['run_id']} on "
        f"{plural(done.rows, 'row')}: {fired}some rule is broken by {done.rows_broken:,}."
    )
    counts = ["broken"] if only_broken else ["fired", "broken"]
    rows = [
        [str(rule["rule"]), f"{rule['row_confidence']:.4f}"]
        + [f"{rule[name]:,}" for name in counts]
        + [rule_in_words(rule, run["labels"])]
        for rule in done.surest_broken(ON_SCREEN).iter_rows(named=True)
    ]
    if rows:
        yield ""
        yield "The surest broken rule of each consequent:"
        yield from table(["#", "row conf", *counts, "rule"], rows, ">" * (2 + len(counts)) + "<")
        yield ""
    yield f"Wrote {plural(int(done.fired.sum()), 'line')} to {out}, one for each row and rule."


def _apply_best(parsed: Namespace) -> None:
    options = parsed.out, parsed.best, parsed.broken, parsed.max_matches
    done = suggestions(*_rules_and_source(parsed), *options)
    facts = {
        "run_id": done.rule_set.manifest["run_id"],
        "rules": len(done.rule_set),
        "rows": done.rows,
        "rows_answered": done.rows_answered,
        "lines": done.lines,
        "notes": done.notes,
        "file": parsed.out,
    }
    tell_notes(done.notes)
    answer(parsed, facts, _suggested(done, parsed.out))


def _suggested(done: Suggestions, out: str) -> Iterator[str]:
    yield from wrapped(
        f"{plural(len(done.rule_set), 'rule')} of run {done.rule_set.manifest['run_id']} on "
        f"{plural(done.rows, 'row')}: some item is suggested for {done.rows_answered:,}."
    )
    if rows := [[f"{count:,}", item] for count, item in done.commonest(ON_SCREEN)]:
        yield from ("", *table(["rows", "best item"], rows, "><"), "")
    yield f"Wrote {plural(done.lines, 'line')} to {out}, one for each row and rank."


def predict(parsed: Namespace) -> None:
    rule_set, source = _rules_and_source(parsed)
    done = predictions(rule_set, source, parsed.out)
    run_id, targets = rule_set.manifest["run_id"], (one.words for one in done.outcomes.each)
    facts = {name: getattr(done, name) for name in ("rows", "rows_predicted", "rows_matched")}
    what = "amount" if done.outcomes.kind == "linear" else "probability"
    screen = wrapped(
        f"{plural(len(rule_set), 'rule')} of run {run_id} predict the {what} of "
        f"{listing(targets, spell=str)} for {plural(done.rows_predicted, 'row')}; some rule fires "
        f"on {done.rows_matched:,}. Wrote {plural(done.rows, 'line')} to {parsed.out}."
    )
    tell_notes(done.notes)
    answer(parsed, {"run_id": run_id, **facts, "notes": done.notes, "file": parsed.out}, screen)


def evaluate(parsed: Namespace) -> None:
    done = evaluation(*_rules_and_source(parsed), parsed.out)
    run = done.rule_set.manifest
    facts = {"run_id": run["run_id"], "old_rows": run["rows"], "new_rows": done.rows}
    tell_notes(done.notes)
    answer(parsed, facts | {"notes": done.notes, "rules": done.table}, _evaluated(done, parsed.out))


def _evaluated(done: Evaluation, out: str | None) -> Iterator[str]:
    rule_set, verdicts = done.rule_set, done.verdicts
    manifest, holding = rule_set.manifest, int(verdicts.sum())
    unjudged = f"; {verdicts.null_count():,} cannot be judged there" * verdicts.has_nulls()
    mean, bar = rule_set.settings.mean, f"{done.bar[0]} ≥ {done.bar[1]}"
    if mean:
        signs = tuple(done.table.select(gap("old").sign().unique()).to_series())
        side = "above" if signs == (1,) else "below" if signs == (-1,) else "on the same side of"
        bar = f"a mean of {mean} {side} that of all rows,"
    yield from wrapped(
        f"{plural(len(rule_set), 'rule')} of run {manifest['run_id']}, from "
        f"{plural(manifest['rows'], 'row')}. On {plural(done.rows, 'new row')}, {holding:,} still "
        f"have {bar} and {verdicts.count() - holding:,} fall short{unjudged}."
    )
    if len(rule_set) <= 2 * ON_SCREEN:
        yield from _figures("Old → new:", done.table, done)
    else:
        yield from _figures("The best, old → new:", done.best(ON_SCREEN), done)
        title = (
            "The clearest moves towards the base:" if mean else "The clearest falls in confidence:"
        )
        yield from _figures(title, done.falls(ON_SCREEN // 2), done)
    yield ""
    if done.rows != manifest["rows"] and not mean:
        yield "Support grows with the number of rows; share, the count over all rows, does not."
    yield f"Every rule is in {out}." if out else "--out FILE writes every rule's figures."


def _figures(title: str, rules: pl.DataFrame, done: Evaluation) -> Iterator[str]:
    spellings: dict[str, Callable[[float], str]] = {
        "support": lambda support: figure(round(support, 0 if support >= 100 else 2)),
        "share": "{:.1%}".format,
        "confidence": "{:.2f}".format,
        done.bar[0]: "{:.2f}".format,
    }
    manifest, mean = done.rule_set.manifest, done.rule_set.settings.mean
    if mean:
        spell = partial(amount, error=(rules.select(gap("old").abs().median()).item() or 0) / 10)
        spellings = {"mean": spell, "base_mean": spell, "antecedent_count": "{:,.0f}".format}

    def moved(name: str) -> list[str]:
        spell = spellings[name]
        old, new = (
            ["–" if value is None else spell(value) for value in rules[f"{age}_{name}"]]
            for age in ("old", "new")
        )
        wide = max(map(len, new))
        return [f"{before} → {now:>{wide}}" for before, now in zip(old, new, strict=True)]

    if rules.height:
        labels, header = manifest["labels"], ["mean", "base", "rows"] if mean else [*spellings]
        texts = [rule_in_words(rule, labels) for rule in rules.iter_rows(named=True)]
        if mean and are_findings(manifest):
            texts = [side_in_words(side, labels) for side in rules["antecedent"]]
        rows = zip(map(str, rules["rule"]), *map(moved, spellings), texts, strict=True)
        yield from ("", title, *table(["#", *header, "rule"], rows, ">" * (1 + len(header)) + "<"))


def export(parsed: Namespace) -> None:
    if parsed.stages:
        return _export_stages(parsed)
    rules, file = _rules_and_file(parsed)
    path, run_id = export_rules(rules, file), rules.manifest["run_id"]
    screen = [f"Wrote {plural(len(rules), 'rule')} of run {run_id} to {path}."]
    answer(parsed, {"run_id": run_id, "rules": len(rules), "file": str(path)}, screen)


def _export_stages(parsed: Namespace) -> None:
    if parsed.words in (["latest"], ["published"]):
        raise SettingsError(f"DIR is required, as in `export {parsed.words[0]} stages --stages`.")
    store, name, folder = _run_and_file(parsed)
    run = StoredRun.open(store, name)
    path = fuzzyrules.export(
        folder, run.run_id, store=store, top=parsed.top, rule=parsed.rule, stages=True
    )
    screen = [f"Wrote the stages of run {run.run_id} to {path}; {path / README} explains them."]
    answer(parsed, {"run_id": run.run_id, "file": str(path)}, screen)


def report(parsed: Namespace) -> None:
    run = complete_run(*located(parsed.store, parsed.run))
    path = write_report(parsed.out, run.run_id, store=run.root)
    screen = [f"Wrote the report of run {run.run_id} to {path}; open it in a browser."]
    answer(parsed, {"run_id": run.run_id, "file": str(path)}, screen)
