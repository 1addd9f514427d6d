"""The checks that a run meets before it is published. Each has a name and one function."""

from collections.abc import Callable

from fuzzyrules.schemas.checks import OFF
from fuzzyrules.schemas.manifest import CheckRecord
from fuzzyrules.schemas.names import plural
from fuzzyrules.tasks.compare import column_checks, row_checks, volume_check
from fuzzyrules.tasks.compare.checked_run import CheckedRun, Verdict
from fuzzyrules.tasks.compare.drift_checks import DRIFT_CHECKS, DriftChecks
from fuzzyrules.tasks.compare.rule_changes import LOST, RuleChanges
from fuzzyrules.tasks.rules.stage import RULES


def _rules(checked: CheckedRun) -> Verdict:
    if checked.reference is None:
        return True, checked.why_uncompared
    before = checked.reference.manifest["rules"]
    is_same = checked.reference.entry(RULES).key == checked.run.entry(RULES).key
    lost = 0 if is_same else RuleChanges.between(checked.reference, checked.run).count(LOST)
    which = plural(before, "published rule")
    if checked.reference is not checked.baseline:
        which = f"{plural(before, 'rule')} that these settings find in the published rows"
    detail = f"Of the {which}, {lost:,} {'is' if lost == 1 else 'are'} gone."
    return lost <= checked.threshold("rules") * before, detail


_CHECKS: dict[str, Callable[[CheckedRun], Verdict | None]] = {
    "dimensions": column_checks.dimensions,
    "columns": column_checks.columns,
    "duplicate_files": row_checks.duplicate_files,
    "new_rows": volume_check.new_rows,
    "invalid_rows": row_checks.invalid_rows,
    "rules": _rules,
    "repeated_rows": row_checks.repeated_rows,
    "lost_rows": row_checks.lost_rows,
    "window": row_checks.window,
}


def check(checked: CheckedRun) -> list[CheckRecord]:
    """Make every check that applies, and that is not turned off."""
    action = checked.run.settings.each_check.action
    verdicts = {name: make(checked) for name, make in _CHECKS.items() if action(name) != OFF}
    if checked.baseline and checked.arrived and checked.history.is_enough:
        drift = DriftChecks(checked)
        verdicts |= {name: drift.verdict(name) for name in DRIFT_CHECKS if action(name) != OFF}
    return [
        {"name": name, "passed": verdict[0], "detail": verdict[1]}
        for name, verdict in verdicts.items()
        if verdict
    ]
