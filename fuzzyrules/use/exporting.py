"""A run as one file: its rules, or its report."""

from pathlib import Path

from fuzzyrules.tasks.publish.page.document import render
from fuzzyrules.tasks.stored import StoredRun
from fuzzyrules.use import files
from fuzzyrules.use.pmml import write_pmml
from fuzzyrules.use.rule_set import RuleSet


def export_rules(rule_set: RuleSet, file: str | Path) -> Path:
    path = files.destination(file, (*files.TABLES, ".pmml"), rule_set.manifest)
    files.check_room(path, len(rule_set))
    if files.format_of(path) == ".pmml":
        with files.replacing(path) as draft:
            write_pmml(draft, rule_set)
    else:
        files.write_rules(path, rule_set.rules, rule_set)
    return path


def export_page(run: StoredRun, file: str | Path) -> Path:
    path = files.destination(file, [".html"], run.manifest)
    with files.replacing(path) as draft:
        draft.write_bytes(render(run))
    return path
