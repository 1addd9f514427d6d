"""The screen that discover, run and rerun end with."""

import re
import sys
from collections.abc import Iterator, Sequence
from itertools import groupby
from operator import itemgetter
from pathlib import Path

from fuzzyrules.cli.terminal import short_path, table, wrapped
from fuzzyrules.cli.values import cell, command, labels_found
from fuzzyrules.discovery.unstuck import diagnose, is_stuck
from fuzzyrules.schemas.manifest import InputRecord, Manifest
from fuzzyrules.schemas.names import listing, plural
from fuzzyrules.store.runs import WITH_RESULT, manifest_path, read_manifest
from fuzzyrules.tasks.compare.changes import rerun_in_words
from fuzzyrules.tasks.publish.destination import published_place
from fuzzyrules.tasks.stored import RESULT_STAGES, StoredRun
from fuzzyrules.tasks.text import words
from fuzzyrules.tasks.text.findings import are_findings, choices, findings
from fuzzyrules.tasks.text.notes import as_flags, sentence

MOST_DIMENSIONS = 12
MOST_DEPENDENCIES = 2
ALL = sys.maxsize


def run_screen(run: StoredRun, verbose: bool, is_direct: bool) -> list[Iterator[str]]:
    """Return the screen in parts, so that the rules can be printed before the slow advice."""
    base_run = run.manifest["base_run"]
    base = read_manifest(run.root, base_run) if base_run else None
    return [_outcome(run, base, verbose), _advice(run, is_direct), _details(run, base, verbose)]


def _outcome(run: StoredRun, base: Manifest | None, verbose: bool) -> Iterator[str]:
    """Give the rules, or what a rerun changed."""
    manifest = run.manifest
    changes = rerun_in_words(StoredRun(run.root, base), run) if base else []
    if are_findings(manifest):
        yield from _findings(manifest, verbose)
        yield from _changes(changes)
    else:
        yield from wrapped(_totals(manifest), indent="")
        yield from _changes(changes)
        if verbose or not base or _best_rules(base) != _best_rules(manifest):
            yield from _highlights(manifest, verbose)
        elif manifest["highlights"]:
            yield "  The best rules are the same as before."


def _details(run: StoredRun, base: Manifest | None, verbose: bool) -> Iterator[str]:
    """Say how the rules came about, and where the files are."""
    manifest = run.manifest
    has_old_result = base is not None and base["status"] in WITH_RESULT
    if not are_findings(manifest) and (verbose or not has_old_result):
        yield from _method(manifest, verbose)
    if verbose:
        yield from ("", *_files(manifest))
    elif base or not are_findings(manifest):
        yield from ("", *_stages(manifest), _work_and_files(manifest))
    elif manifest["settings"]["out"]:
        yield f"The files are in {short_path(published_place(manifest))}."
    if base and has_old_result:
        yield from _after_rerun(run, base, verbose)


def _after_rerun(run: StoredRun, base: Manifest, verbose: bool) -> Iterator[str]:
    is_same_place = base["published_to"] and base["published_to"] == run.manifest["published_to"]
    if is_same_place and base["settings"].get("report") and not run.settings.report:
        yield "The old report.html is gone, as it showed other rules; --report publishes a new one."
    if _comes_from_discover(run.root, base):
        yield "A rerun has only the conditions that `discover` chose; run that again for others."
    run_ids = [base["run_id"], run.run_id] * verbose
    yield f"To list the changed rules: {command(run.settings.store, 'diff', *run_ids)}"


def _comes_from_discover(root: Path, run: Manifest) -> bool:
    while run["base_run"] and (earlier := read_manifest(root, run["base_run"])):
        run = earlier
    return bool(run.get("chosen") and run["settings"]["distinct"])


def _changes(changes: list[str]) -> Iterator[str]:
    if changes:
        yield "Against the run that it started from:"
    for change in changes:
        yield from wrapped(f"  {change}", "    ")


def _best_rules(manifest: Manifest) -> list[list[str]]:
    return words.highlights_table(manifest)[1]


def _totals(manifest: Manifest) -> str:
    settings, itemsets = manifest["settings"], plural(manifest["itemsets"], "itemset")
    if not settings["rules"]:
        return f"Found {itemsets}; rules were not asked for."
    confidence = "weighted confidence" if words.is_weighted(manifest) else "confidence"
    rules = f"{plural(manifest['rules'], 'rule')} of {confidence} ≥ {settings['min_confidence']}"
    if manifest["rules"] and not manifest["highlights"]:
        has_structure = bool(manifest["dependencies"] or manifest["twins"])
        rules += ", each with a constant column"
        rules += " or an item that follows from another" * has_structure
    return f"Found {itemsets} and {rules}."


def _highlights(manifest: Manifest, verbose: bool) -> Iterator[str]:
    settings = manifest["settings"]
    header, rows = words.highlights_table(manifest)
    if rows:
        header[-1] = "first rules" if settings["sort_by"] or settings["top"] else "best rules"
        yield from ("", *table(header, rows, ">" * (len(header) - 1) + "<"))
    for remark in words.unshown_rules(manifest, ALL if verbose else MOST_DEPENDENCIES):
        yield from wrapped(remark)


def _method(manifest: Manifest, verbose: bool) -> Iterator[str]:
    """Follow the paper's steps: the rows, the columns that λ keeps, and the levels."""
    settings = manifest["settings"]
    yield ""
    yield from source_lines(manifest["inputs"], manifest["rows"], settings["group_by"])
    yield from _dimensions(manifest, ALL if verbose else MOST_DIMENSIONS)
    if verbose:
        title = "Labels found from the data; to pin them, put this in the TOML file:"
        yield from labels_found(manifest, title)
    yield from _levels(manifest)
    yield f"Mining stopped because {manifest['stopped_because']}."


def _findings(manifest: Manifest, verbose: bool) -> Iterator[str]:
    title, header, rows, below = findings(manifest)
    yield from wrapped(title, indent="")
    if rows:
        yield ""
        yield from table(header, rows, ">" * (len(header) - 1) + "<")
    for sentences in filter(None, (below, choices(manifest, verbose))):
        yield ""
        yield from wrapped(" ".join(sentences), indent="")
    if verbose:
        yield from source_lines(
            manifest["inputs"], manifest["rows"], manifest["settings"]["group_by"]
        )


def source_lines(inputs: list[InputRecord], rows: int, keys: Sequence[str] = ()) -> list[str]:
    ways = list(dict.fromkeys(filter(None, map(words.reading_in_words, inputs))))
    how = f" ({'; '.join(ways[:3])}{'; …' if len(ways) > 3 else ''})" if ways else ""
    return wrapped(
        f"{plural(rows, 'group' if keys else 'row')} from {words.source_name(inputs)}{how}"
    )


def _dimensions(manifest: Manifest, most: int) -> Iterator[str]:
    lambda_, one_hot = manifest["settings"]["lambda"], manifest["settings"]["one_hot"]
    groups: dict[str, list[str]] = {}
    for column in manifest["dimensions"]:
        if column["qualified"]:
            is_constant = column["cardinality"] == 1 and not column["missing"] and not one_hot
            is_constant &= not column["reason_data"]["fields"].get("labelled")  # as in age > 40
            title = "Kept, yet constant" if is_constant else "Kept, with n(D)"
        elif column["reason_data"]["code"] == "over_lambda":
            title = f"Left out, n(D) over λ = {lambda_}"
        else:
            title = f"Left out, {column['reason']}"
        name = f"{cell(column['dimension'], 48)} ({column['cardinality']:,})"
        groups.setdefault(title, []).append(name)
    for title, names in sorted(groups.items()):
        yield from wrapped(f"{title}: {listing(names, most, spell=str)}")


def _levels(manifest: Manifest) -> list[str]:
    only_free = words.joined_only_free(manifest)
    counts = ("candidates", "counted", "frequent", *["free"] * only_free)
    rows = [
        [
            str(level["level"]),
            level["beta_as_given"],
            *(cell(level.get(key)) for key in counts),
            words.rows_asked(manifest, level["beta"]),
        ]
        for level in manifest["levels"]
    ]
    header = ["level", "β", *counts, "rows that β asks for"]
    return table(header, rows, ">" * len(header)) + [words.ONLY_FREE] * only_free


def _advice(run: StoredRun, is_direct: bool) -> Iterator[str]:
    """Say why a run found few rules, and give a command that finds more."""
    if not is_stuck(run) or not (diagnosis := diagnose(run)).causes:
        return
    yield ""
    yield f"Why there are {'so few' if run.manifest['rules'] else 'no'} rules:"
    for cause in diagnosis.causes:
        yield from wrapped(f"- {sentence(cause)}")
    if trial := diagnosis.trial:
        best, rules = trial["highlights"][0], plural(trial["rules"], "rule")
        yield from wrapped(
            f"The command below gives {rules}, such as "
            f"{words.rule_in_words(best, trial['labels'])}, of row confidence "
            f"{best['row_confidence']:.2f} against a base rate of "
            f"{best['row_confidence'] / best['lift']:.2f}:",
            indent="",
        )
        rerun = command(run.settings.store, "rerun", run.run_id, *["--direct"] * is_direct)
        yield f"  {rerun} {as_flags(diagnosis.settings)}"
    yield "`fuzzyrules discover` chooses the table's shape, columns and thresholds by itself."


def _stages(manifest: Manifest) -> list[str]:
    """Say which stages were reused, and which computed."""
    clauses = [
        f"{'reused' if reused else 'computed'} {_chain([stage['name'] for stage in stages])}"
        for reused, stages in groupby(manifest["stages"], itemgetter("reused"))
    ]
    who = "The Prefect flow" if manifest["prefect_flow_run_id"] else "The run"
    text = who + " " + ",\nthen ".join(clauses) + "."
    return [part for line in text.splitlines() for part in wrapped(line)]


def _chain(stages: list[str]) -> str:
    """Join the names of consecutive stages, without the levels between the first and the last.

    >>> _chain(["encode", "level-1", "level-2", "level-3", "rules"])
    'encode → level-1 … level-3 → rules'
    """
    return re.sub(r"(level-\d+)( → level-\d+)+ → (?=level)", r"\1 … ", " → ".join(stages))


def _work_and_files(manifest: Manifest) -> str:
    counted = plural(sum(level["counted"] for level in manifest["levels"]), "itemset")
    work = f"It counted {counted} and parsed {plural(manifest['rows_read'], 'row')}."
    if manifest["settings"]["out"]:
        return f"{work} The files are in {short_path(published_place(manifest))}."
    return f"{work} --out DIR would publish the files."


def _files(manifest: Manifest) -> Iterator[str]:
    settings = manifest["settings"]
    stages = {stage["name"]: stage for stage in manifest["stages"]}
    root = Path(settings["store"]).expanduser()
    reused = sum(stage["reused"] for stage in stages.values())
    yield (
        f"Run {manifest['run_id']} reused {reused} of {len(stages)} stages from "
        f"{short_path(root)} and parsed {plural(manifest['rows_read'], 'row')}."
    )
    if settings["out"]:
        out = short_path(published_place(manifest))
        yield from wrapped(f"Files in {out}: {', '.join(manifest['published'])}")
        return
    yield "Files (--out DIR gathers them):"
    for name, stage in RESULT_STAGES.items():
        yield f"  {short_path(root / stages[stage]['entries'][-1] / name)}"
    yield f"  {short_path(manifest_path(root, manifest['run_id']))}"
