"""What differs between two runs: in what went in, and in the rules that came out."""

from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

import polars as pl

from fuzzyrules.schemas.settings import key_of, names_in
from fuzzyrules.tasks.labels import spell_number
from fuzzyrules.tasks.reasons import setting_changes
from fuzzyrules.tasks.stored import StoredRun
from fuzzyrules.tasks.words import figure, plural

Change = dict[str, Any]
SIDES = ("antecedent", "consequent")
FIGURES = ("count", "support", "confidence", "lift")
GAINED, LOST, MOVED = "gained", "lost", "moved"
MOST_TOLD = 8


@dataclass(frozen=True, eq=False)
class Difference:
    """Each list holds only what changed. An `old` or `new` of None means that it was not there."""

    old_run: str
    new_run: str
    old_rows: int
    new_rows: int
    settings: list[Change]
    """setting, old, new"""
    inputs: list[Change]
    """change (added, removed, changed or renamed), name, old_name, old_rows, new_rows"""
    dimensions: list[Change]
    """dimension, old and new (its n(D)), old_qualified, new_qualified, rescales"""
    labels: list[Change]
    """dimension, label (None for cuts), old, new (the break points)"""
    gained: int
    lost: int
    moved: int
    unchanged: int
    rules: pl.DataFrame
    """change, antecedent, consequent, and old_ and new_ count, support, confidence and lift.

    The gained and then the lost in their runs' order, then the moved, the furthest first.
    """

    def to_json(self) -> dict[str, Any]:
        """All but the table of rules."""
        return {one.name: getattr(self, one.name) for one in fields(self) if one.name != "rules"}


def compare(old: StoredRun, new: StoredRun) -> Difference:
    rules = _rule_changes(old.result("rules"), new.result("rules"))
    gained, lost, moved = (int((rules["change"] == kind).sum()) for kind in (GAINED, LOST, MOVED))
    before, now = old.manifest, new.manifest
    weighted = "none" not in (old.settings.weighting, new.settings.weighting)
    return Difference(
        old_run=old.run_id,
        new_run=new.run_id,
        old_rows=before["rows"],
        new_rows=now["rows"],
        settings=list(_setting_changes(_settings(old), _settings(new))),
        inputs=list(_input_changes(before["inputs"], now["inputs"])),
        dimensions=list(_dimension_changes(before["dimensions"], now["dimensions"], weighted)),
        labels=list(_label_changes(before["labels"], now["labels"])),
        gained=gained,
        lost=lost,
        moved=moved,
        unchanged=now["rules"] - gained - moved,
        rules=rules,
    )


def _settings(run: StoredRun) -> dict[str, Any]:
    """Those that can bear on a result."""
    output = {key_of(name) for name in names_in("output")}
    return {key: value for key, value in run.settings.to_json().items() if key not in output}


def _setting_changes(
    old: Mapping[str, Any], new: Mapping[str, Any], prefix: str = ""
) -> Iterator[Change]:
    for key in {**old, **new}:
        before, now = old.get(key), new.get(key)
        if isinstance(before, dict) and isinstance(now, dict):
            yield from _setting_changes(before, now, f"{prefix}{key}.")
        elif before != now:
            yield {"setting": prefix + key, "old": before, "new": now}


def _content(part: Mapping[str, Any]) -> str:
    """A query's result has no fingerprint of its own."""
    return part["fingerprint"] or " ".join(part["shards"])


def _input_changes(old: list[Change], new: list[Change]) -> Iterator[Change]:
    def change(kind: str, before: Change, now: Change) -> Change:
        return {
            "change": kind,
            "name": (now or before)["name"],
            "old_name": before.get("name"),
            "old_rows": before.get("rows"),
            "new_rows": now.get("rows"),
        }

    unmatched, names = {part["name"]: part for part in old}, {part["name"] for part in new}
    vanished = {_content(part): part["name"] for part in old if part["name"] not in names}
    for part in new:
        if before := unmatched.pop(part["name"], None):
            if _content(before) != _content(part):
                yield change("changed", before, part)
        elif _content(part) in vanished:
            yield change("renamed", unmatched.pop(vanished.pop(_content(part))), part)
        else:
            yield change("added", {}, part)
    yield from (change("removed", part, {}) for part in unmatched.values())


def _dimension_changes(old: list[Change], new: list[Change], weighted: bool) -> Iterator[Change]:
    """An id column's n(D) grows every night, so one that neither run mines is passed over."""
    earlier, later = ({one["dimension"]: one for one in run} for run in (old, new))
    for name in {**earlier, **later}:
        pair = earlier.get(name, {}), later.get(name, {})
        before, now = (one.get("cardinality") for one in pair)
        was_mined, is_mined = (one.get("qualified", False) for one in pair)
        if was_mined != is_mined or (is_mined and before != now):
            yield {
                "dimension": name,
                "old": before,
                "new": now,
                "old_qualified": was_mined,
                "new_qualified": is_mined,
                "rescales": weighted and was_mined and is_mined,
            }


def _label_changes(old: Mapping[str, Change], new: Mapping[str, Change]) -> Iterator[Change]:
    for name in (name for name in new if name in old):
        before, now = (run[name].get("labels") or {None: run[name]["cuts"]} for run in (old, new))
        for label in {**before, **now}:
            points = before.get(label), now.get(label)
            if points[0] != points[1]:
                yield {"dimension": name, "label": label, "old": points[0], "new": points[1]}


def _rule_changes(old: pl.DataFrame, new: pl.DataFrame) -> pl.DataFrame:
    """Rules meet by a 128-bit hash of their sides, which are far too wide to join and sort."""
    hashes = {f"hash_{seed}": pl.struct(SIDES).hash(seed) for seed in (1, 2)}

    def keyed(rules: pl.DataFrame, age: str) -> pl.DataFrame:
        figures = (pl.col(name).alias(f"{age}_{name}") for name in FIGURES)
        return rules.select(*figures, **hashes).with_row_index(f"{age}_place")

    differs = pl.any_horizontal(pl.col(f"old_{name}") != pl.col(f"new_{name}") for name in FIGURES)
    change = (
        pl.when(pl.col("old_place").is_null())
        .then(pl.lit(GAINED))
        .when(pl.col("new_place").is_null())
        .then(pl.lit(LOST))
        .when(differs)
        .then(pl.lit(MOVED))
    )
    nearness = -(pl.col("new_confidence") - pl.col("old_confidence")).abs()
    changed = (
        keyed(old, "old")
        .join(keyed(new, "new"), on=list(hashes), how="full", coalesce=True)
        .with_columns(change=change)
        .drop_nulls("change")
        .sort("change", nearness, "new_place", "old_place")
    )
    places = changed["old_place"].fill_null(changed["new_place"] + old.height)
    sides = pl.concat([old.select(SIDES), new.select(SIDES)])[places]
    figures = [f"{age}_{name}" for name in FIGURES for age in ("old", "new")]
    return changed.hstack(sides).select("change", *SIDES, *figures)


def changes_in_words(difference: Difference) -> list[str]:
    """A sentence a change, the rules last. The text is the user's own: escape it to show it."""
    told = [
        f"Setting {words}."
        for one in difference.settings
        for words in setting_changes({one["setting"]: one["old"]}, {one["setting"]: one["new"]})
    ]
    if len(difference.inputs) > MOST_TOLD:
        kinds = Counter(one["change"] for one in difference.inputs)
        told.append(f"Inputs: {', '.join(f'{n:,} {kind}' for kind, n in kinds.items())}.")
    else:
        told += map(_input_in_words, difference.inputs)
    if difference.old_rows != difference.new_rows:
        told.append(f"Rows {difference.old_rows:,} → {difference.new_rows:,}.")
    told += map(_dimension_in_words, difference.dimensions)
    told += map(_label_in_words, difference.labels)
    if difference.rules.is_empty():
        return [*told, f"No rule changed; both runs have {plural(difference.unchanged, 'rule')}."]
    kinds_of_rule = (GAINED, LOST, MOVED, "unchanged")
    counts = ", ".join(f"{getattr(difference, kind):,} {kind}" for kind in kinds_of_rule)
    return [*told, f"Rules: {counts}."]


def _input_in_words(one: Change) -> str:
    name = Path(one["name"]).name
    if one["change"] == "renamed":
        before = Path(one["old_name"]).name
        move = f"{one['old_name']} → {one['name']}" if before == name else f"{before} → {name}"
        return f"Input renamed, with the same content: {move}."
    sizes = [rows for rows in (one["old_rows"], one["new_rows"]) if rows is not None]
    rows = " → ".join([*(f"{size:,}" for size in sizes[:-1]), plural(sizes[-1], "row")])
    return f"Input {one['change']}: {name} ({rows})."


def _dimension_in_words(one: Change) -> str:
    name, old, new = one["dimension"], one["old"], one["new"]
    if one["old_qualified"] and one["new_qualified"]:
        scaled = f", which scales its items' supports by {figure(old / new)}" * one["rescales"]
        return f"n({name}) {old:,} → {new:,}{scaled}."
    state = "now mined" if one["new_qualified"] else "no longer mined"
    if new is None:
        return f"{name} is {state}: the table has no such column."
    sizes = f"= {new:,}" if old in (None, new) else f"{old:,} → {new:,}"
    return f"{name} is {state}, with n(D) {sizes}."


def _label_in_words(one: Change) -> str:
    what = "Cuts" if one["label"] is None else f"Label {one['label']}"
    old, new = (
        points and f"[{', '.join(spell_number(float(at)) for at in points)}]"
        for points in (one["old"], one["new"])
    )
    how = f"moved: {old} → {new}" if old and new else f"added: {new}" if new else f"removed: {old}"
    return f"{what} of {one['dimension']} {how}."
