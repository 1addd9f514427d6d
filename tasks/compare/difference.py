"""What differs between two runs: in what went in, and in the rules that came out."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any, Literal, TypedDict

import polars as pl

from fuzzyrules.schemas.manifest import (
    DimensionRecord,
    InputRecord,
    LabellingRecord,
    NotableChange,
    all_inputs,
    content_of,
)
from fuzzyrules.schemas.settings import key_of, names_in
from fuzzyrules.tasks.compare.rule_changes import GAINED, LOST, MOVED, THRESHOLD, RuleChanges
from fuzzyrules.tasks.stored import StoredRun
from fuzzyrules.tasks.text.words import SettingChange, differing_settings

Change = Literal["added", "removed", "changed", "renamed"]


class InputChange(TypedDict):
    change: Change
    name: str
    old_name: str | None
    old_rows: int | None
    new_rows: int | None


class DimensionChange(TypedDict):
    dimension: str
    old: int | None
    """Its n(D)."""
    new: int | None
    old_qualified: bool
    new_qualified: bool
    rescales: bool


class LabelChange(TypedDict):
    dimension: str
    label: str | None
    """None for cuts."""
    old: Sequence[float | str] | None
    """The break points."""
    new: Sequence[float | str] | None


@dataclass(frozen=True, eq=False)
class Difference:
    """Each list holds only what changed. An `old` or `new` of None means that it was not there."""

    old_run: str
    new_run: str
    old_rows: int
    new_rows: int
    settings: list[SettingChange]
    inputs: list[InputChange]
    dimensions: list[DimensionChange]
    labels: list[LabelChange]
    gained: int
    lost: int
    moved: int
    unchanged: int
    rules: pl.DataFrame
    """change, antecedent, consequent, old_ and new_ count, support, confidence and lift, and cause.

    The other_ figures are those of a gained or lost rule in the run that lacks it.
    The gained and then the lost in their runs' order, then the moved, the furthest first.
    """
    notable: list[NotableChange]
    """The rules that behave differently in the new rows, beyond chance, the clearest first."""
    crossed: int
    """How many of the gained and lost rules only crossed a threshold."""

    def to_json(self) -> dict[str, Any]:
        """Return all but the table of rules."""
        return {
            field.name: getattr(self, field.name) for field in fields(self) if field.name != "rules"
        }


def compare(changes: RuleChanges, most: int | None = None) -> Difference:
    """Return the difference of two runs. It lists at most `most` rules of each kind."""
    old, new = changes.old, changes.new
    gained, lost, moved = map(changes.count, (GAINED, LOST, MOVED))
    before, now = old.manifest, new.manifest
    weighted = "none" not in (old.settings.weighting, new.settings.weighting)
    return Difference(
        old_run=old.run_id,
        new_run=new.run_id,
        old_rows=before["rows"],
        new_rows=now["rows"],
        settings=changed_settings(old, new),
        inputs=list(_input_changes(all_inputs(before), all_inputs(now))),
        dimensions=list(_dimension_changes(before["dimensions"], now["dimensions"], weighted)),
        labels=list(_label_changes(before["labels"], now["labels"])),
        gained=gained,
        lost=lost,
        moved=moved,
        unchanged=now["rules"] - gained - moved,
        rules=pl.concat(changes.batches(most)),
        notable=changes.notable.changes,
        crossed=int((changes.causes == THRESHOLD).sum()),
    )


def changed_settings(old: StoredRun, new: StoredRun) -> list[SettingChange]:
    """Return the changes to settings that can affect a result."""
    output = dict.fromkeys(map(key_of, names_in("output")))
    before, now = (run.settings.to_json() | output for run in (old, new))
    return list(differing_settings(before, now))


def _input_changes(old: list[InputRecord], new: list[InputRecord]) -> Iterator[InputChange]:
    unmatched, names = {part["name"]: part for part in old}, {part["name"] for part in new}
    vanished = {content_of(part): part["name"] for part in old if part["name"] not in names}
    for part in {part["name"]: part for part in new}.values():  # two lookups may share a file
        if before := unmatched.pop(part["name"], None):
            if content_of(before) != content_of(part):
                yield _input_change("changed", part["name"], before, part)
        elif content_of(part) in vanished:
            before = unmatched.pop(vanished.pop(content_of(part)))
            yield _input_change("renamed", part["name"], before, part)
        else:
            yield _input_change("added", part["name"], None, part)
    for name, part in unmatched.items():
        yield _input_change("removed", name, part, None)


def _input_change(
    change: Change, name: str, old: InputRecord | None, new: InputRecord | None
) -> InputChange:
    return {
        "change": change,
        "name": name,
        "old_name": old["name"] if old else None,
        "old_rows": old["rows"] if old else None,
        "new_rows": new["rows"] if new else None,
    }


def _dimension_changes(
    old: list[DimensionRecord], new: list[DimensionRecord], weighted: bool
) -> Iterator[DimensionChange]:
    """Yield the changes of mined columns. Others are skipped, as an id's n(D) grows every night."""
    earlier, later = ({column["dimension"]: column for column in run} for run in (old, new))
    for name in {**earlier, **later}:
        pair = earlier.get(name), later.get(name)
        before, now = (column["cardinality"] if column else None for column in pair)
        was_mined, is_mined = (bool(column and column["qualified"]) for column in pair)
        if was_mined != is_mined or (is_mined and before != now):
            yield {
                "dimension": name,
                "old": before,
                "new": now,
                "old_qualified": was_mined,
                "new_qualified": is_mined,
                "rescales": weighted and was_mined and is_mined,
            }


def _label_changes(
    old: Mapping[str, LabellingRecord], new: Mapping[str, LabellingRecord]
) -> Iterator[LabelChange]:
    def points_by_label(labelling: LabellingRecord) -> dict[str | None, Sequence[float | str]]:
        """Intervals and sets are named by what they hold, so they cannot move."""
        if "cuts" in labelling:
            return {None: labelling["cuts"]}
        return dict(labelling.get("labels", {}).items())

    for name in (name for name in new if name in old):
        before, now = points_by_label(old[name]), points_by_label(new[name])
        for label in {**before, **now}:
            if before.get(label) != now.get(label):
                yield LabelChange(
                    dimension=name, label=label, old=before.get(label), new=now.get(label)
                )
