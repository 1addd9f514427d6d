"""What a run leaves in Prefect: artifacts for its UI, and events for its automations."""

import re
from collections.abc import Iterable, Iterator
from pathlib import Path

import httpx
from prefect.artifacts import create_markdown_artifact, create_table_artifact
from prefect.events import emit_event

from fuzzyrules.schemas.errors import FuzzyRulesError
from fuzzyrules.schemas.manifest import Manifest, failed_checks
from fuzzyrules.schemas.names import plural, printable
from fuzzyrules.store import fingerprints, runs
from fuzzyrules.tasks.compare.changes import changes_in_words, notable_in_words
from fuzzyrules.tasks.compare.difference import compare
from fuzzyrules.tasks.compare.rule_changes import RuleChanges
from fuzzyrules.tasks.publish.destination import published_place
from fuzzyrules.tasks.session import log
from fuzzyrules.tasks.stored import StoredRun
from fuzzyrules.tasks.text import findings, words

CHECK_FAILED = "fuzzyrules.check.failed"
NOTABLE_CHANGE = "fuzzyrules.change.notable"
MOST_CHANGES = 10
MOST_LINES = 100
LONGEST_TEXT = 1_000
_MARKUP = re.compile(r"[\\`*_\[\]<>&|~$#!]|^[-+=]|(?<=\d)[.)](?= |$)")
_LINK = re.compile(r"(?<=:)(?=//)|(?<=www)(?=\.)|(?=@)", re.IGNORECASE)


def as_text(text: str) -> str:
    r"""Escape text, so that Markdown shows it and does nothing else.

    >>> print(as_text("<b>a|b</b> [red]"))
    \<b\>a\|b\</b\> \[red\]
    """
    if len(text) > LONGEST_TEXT:
        text = text[: LONGEST_TEXT - 1] + "…"
    # No escape keeps a bare address from becoming a link; an invisible word joiner does.
    return _LINK.sub("\u2060", _MARKUP.sub(r"\\\g<0>", printable(text).strip()))


def name_of(configuration: str) -> str:
    """Name a deployment and its artifacts. Files of one name in two folders get different names."""
    stem = "-".join(re.findall("[a-z0-9]+", Path(configuration).stem.lower()))[:40].strip("-")
    return f"{stem or 'rules'}-{fingerprints.of_content(configuration)[:6]}"


def _changes(run: StoredRun) -> Iterator[str]:
    """Describe how the result differs from the previous run of its configuration."""
    if failed := failed_checks(run.manifest):
        yield "## Failed checks"
        yield _bullets(f"{check['name']}: {check['detail']}" for check in failed)
    if (previous := run.previous()) is None:
        yield _bullets(["The store has no earlier run of this configuration."])
        return
    try:
        difference = compare(RuleChanges.between(previous, run), most=0)
        notable = notable_in_words(difference.notable, run.manifest["labels"])
        lines = [*notable, *changes_in_words(difference, run.manifest)]
    except (FuzzyRulesError, OSError) as error:  # tonight's result is sound all the same
        lines = [f"No comparison is possible. {error}"]
    yield f"Since run {previous.run_id}:"
    yield _bullets(lines)


def emit_events(manifest: Manifest) -> None:
    """Emit an event for each failed check, and for each of the clearest notable changes."""
    name, changes = name_of(manifest["configuration"]), manifest["notable"][:MOST_CHANGES]
    resource = {"prefect.resource.id": f"fuzzyrules.job.{name}", "prefect.resource.name": name}
    run = {"run_id": manifest["run_id"], "status": manifest["status"]}
    for check in failed_checks(manifest):
        payload = {**check, "detail": printable(check["detail"]), **run}
        emit_event(CHECK_FAILED, resource, payload=payload)
    for change, text in zip(changes, notable_in_words(changes, manifest["labels"]), strict=True):
        emit_event(NOTABLE_CHANGE, resource, payload={**change, "detail": printable(text), **run})


def attach(run: StoredRun) -> None:
    """Create the artifacts: a summary, the levels, the top rules, and what changed."""
    manifest = run.manifest
    name, changes = name_of(manifest["configuration"]), "\n\n".join(_changes(run))
    levels = [
        {"level": level["level"], "β": level["beta_as_given"]}
        | {key: level[key] for key in ("candidates", "counted", "frequent")}
        for level in manifest["levels"]
    ]
    try:
        create_markdown_artifact("\n\n".join(_summary(manifest)), f"{name}-summary", "Summary")
        create_table_artifact(levels, f"{name}-levels", "Levels")
        create_markdown_artifact("\n".join(_rules(manifest)), f"{name}-rules", "Top rules")
        create_markdown_artifact(changes, f"{name}-changes", "What changed")
    except httpx.HTTPError as error:
        log.warning(
            "The run is complete, but Prefect took no artifacts (%s).", type(error).__name__
        )


def _bullets(lines: Iterable[str]) -> str:
    lines = list(lines)
    if len(lines) > MOST_LINES:
        lines[MOST_LINES:] = [f"and {len(lines) - MOST_LINES:,} more"]
    return "\n".join(f"- {as_text(line)}" for line in lines)


def _summary(manifest: Manifest) -> Iterator[str]:
    stages, files, out = manifest["stages"], manifest["published"], published_place(manifest)
    yield f"# {'Held: ' * (manifest['status'] == runs.HELD)}{words.totals(manifest)}"
    yield _bullets(
        [
            f"Source: {manifest['source'] or 'a table in memory'}",
            f"Mining stopped because {manifest['stopped_because']}.",
            f"Run {manifest['run_id']} reused {sum(stage['reused'] for stage in stages)} of "
            f"{len(stages)} stages and parsed {plural(manifest['rows_read'], 'row')}.",
            f"Store: {manifest['settings']['store']}",
            *([f"Files in {out}: {', '.join(files)}"] if files else []),
            *(f"Note: {note}" for note in manifest["notes"]),
        ]
    )
    for title, qualified in (("Dimensions kept", True), ("Left out", False)):
        lines = [
            f"{column['dimension']}: "
            + (f"n(D) = {column['cardinality']:,}" if qualified else column["reason"])
            for column in manifest["dimensions"]
            if column["qualified"] == qualified
        ]
        if lines:
            yield f"## {title}"
            yield _bullets(lines)


def _rules(manifest: Manifest) -> Iterator[str]:
    if manifest["rules"] and not manifest["highlights"]:
        yield "Each rule has a constant column, or restates that one column follows from another."
        return
    if not manifest["highlights"]:
        yield "No rule was found." if manifest["settings"]["rules"] else "Rules were not asked for."
        return
    header, rows = words.highlights_table(manifest)
    if findings.are_findings(manifest):
        title, header, rows, below = findings.findings(manifest)
        yield f"{as_text(title)} {' '.join(below)}\n"
    yield f"| {' | '.join([header[-1], *header[:-1]])} |"
    yield "|:--|" + "--:|" * (len(header) - 1)
    for *figures, rule in rows:
        yield f"| {' | '.join([as_text(rule), *figures])} |"
