"""The difference between two runs, in words."""

from collections import Counter
from contextlib import suppress
from itertools import zip_longest
from pathlib import Path

from fuzzyrules.schemas.errors import StoreError
from fuzzyrules.schemas.manifest import Manifest, NotableChange
from fuzzyrules.schemas.names import listing, plural
from fuzzyrules.store.runs import WITH_RESULT
from fuzzyrules.tasks.compare.difference import (
    Difference,
    DimensionChange,
    InputChange,
    LabelChange,
    changed_settings,
    compare,
)
from fuzzyrules.tasks.compare.notable import WHICH_ROWS
from fuzzyrules.tasks.compare.rule_changes import (
    COLUMNS,
    GAINED,
    LOST,
    MOVED,
    NOTABLE,
    THRESHOLD,
    RuleChanges,
)
from fuzzyrules.tasks.stored import StoredRun
from fuzzyrules.tasks.text.comparisons import spell_number
from fuzzyrules.tasks.text.words import (
    Labelled,
    SettingChange,
    change_in_words,
    figure,
    joined_only_free,
    rule_in_words,
)

_MOST_INPUTS = 8
_MOST_MATCHED = 200_000
CAUSES_IN_WORDS = {
    NOTABLE: "by a notable change",
    COLUMNS: "with a change to a column",
    THRESHOLD: "by crossing a threshold",
}


def changes_in_words(difference: Difference, later: Manifest) -> list[str]:
    """Return a sentence for each change, the rules last. Escape the text to show it."""
    sentences = [*_causes_in_words(difference), _rules_in_words(difference)]
    # Runs that count different rows are not tested, so a crossing may also be a large move.
    is_tested = not any(change["setting"] in WHICH_ROWS for change in difference.settings)
    if difference.crossed and is_tested:
        sentences.append(
            f"Of those gained and lost, {difference.crossed:,} only crossed a threshold."
        )
    if mean := later["settings"].get("mean"):
        sentences.append(f"Means of {mean} are not compared here; `fuzzyrules evaluate` does that.")
    return sentences


def _causes_in_words(difference: Difference) -> list[str]:
    sentences = list(map(_setting_in_words, difference.settings))
    if len(difference.inputs) > _MOST_INPUTS:
        kinds = Counter(change["change"] for change in difference.inputs)
        sentences.append(f"Inputs: {', '.join(f'{n:,} {kind}' for kind, n in kinds.items())}.")
    else:
        sentences += map(_input_in_words, difference.inputs)
    if difference.old_rows != difference.new_rows:
        sentences.append(f"Rows {difference.old_rows:,} → {difference.new_rows:,}.")
    sentences += map(_dimension_in_words, difference.dimensions)
    sentences += map(_label_in_words, difference.labels)
    return sentences


def _rules_in_words(difference: Difference) -> str:
    if not (difference.gained or difference.lost or difference.moved):
        return f"No rule changed; both runs have {plural(difference.unchanged, 'rule')}."
    kinds = (GAINED, LOST, MOVED, "unchanged")
    return f"Rules: {', '.join(f'{getattr(difference, kind):,} {kind}' for kind in kinds)}."


def rerun_in_words(base: StoredRun, run: StoredRun) -> list[str]:
    """Say what a rerun changed. Very many rules are only counted, as matching them is slow."""
    before, now = base.manifest, run.manifest
    frequent = ([level["frequent"] for level in side["levels"]] for side in (before, now))
    levels = [
        f"{old:,} → {new:,} at level {level}"
        for level, (old, new) in enumerate(zip_longest(*frequent, fillvalue=0), 1)
        if old != new
    ]
    itemsets = [f"Frequent itemsets: {listing(levels, 4, spell=str)}."] if levels else []
    if joined_only_free(before) or joined_only_free(now):  # such a run's levels lack most itemsets
        itemsets = [f"Published itemsets: {before.get('itemsets', 0):,} → {now['itemsets']:,}."]
    if before["status"] in WITH_RESULT and max(before["rules"], now["rules"]) <= _MOST_MATCHED:
        with suppress(StoreError):  # a rerun is how a damaged run is rebuilt
            difference = compare(RuleChanges.between(base, run), most=0)
            return [*_causes_in_words(difference), *itemsets, _rules_in_words(difference)]
    settings = list(map(_setting_in_words, changed_settings(base, run)))
    if before["status"] not in WITH_RESULT:
        return [*settings, f"That run did not finish. This one has {plural(now['rules'], 'rule')}."]
    return [*settings, *itemsets, f"Rules: {before['rules']:,} → {now['rules']:,}."]


def notable_in_words(
    changes: list[NotableChange],
    labelled: Labelled,
    most: int | None = None,
    prefix: str = "Notable: ",
) -> list[str]:
    """Return a sentence for each notable change. Escape the text to show it."""
    sentences = []
    for change in changes[:most]:
        before, now = change["old_row_confidence"], change["new_row_confidence"]
        variants, rows = change["variants"], round(change["new_antecedent_count"])
        sentences.append(
            f"{prefix}{rule_in_words(change, labelled)} {'rose' if now > before else 'fell'} from "
            f"{before:.2f} to {now:.2f} in {plural(rows, 'new row')}"
            + (f", and {plural(variants, 'variant')} with it." if variants else ".")
        )
        if usual := change.get("usual_range"):
            sentences[-1] += f" Its usual range is {usual[0]:.2f} to {usual[1]:.2f}."
    if more := len(changes) - len(sentences):
        sentences.append(
            f"And {plural(more, 'more notable change')}; `fuzzyrules show --json` has them."
        )
    return sentences


def _setting_in_words(change: SettingChange) -> str:
    """Describe a changed setting. A β that changed at one level only is named by that level.

    >>> for new in ([2, 2, 2, 1.5], [2, 2, 2]):
    ...     print(_setting_in_words({"setting": "beta", "old": [2, 2, 1.5], "new": new}))
    Setting β_3 1.5 → 2.
    Setting beta [2, 2, 1.5] → [2, 2, 2].
    """
    old, new = change["old"], change["new"]
    if change["setting"] == "beta" and isinstance(old, list) and isinstance(new, list):
        pairs = enumerate(zip_longest(old, new, fillvalue=old[-1]), 1)
        moves = [f"β_{level} {before} → {now}" for level, (before, now) in pairs if before != now]
        if len(moves) == 1 and old[-1] == new[-1]:  # the last β serves all deeper levels
            return f"Setting {moves[0]}."
    return f"Setting {change_in_words(change)}."


def _input_in_words(change: InputChange) -> str:
    name = Path(change["name"]).name
    if change["change"] == "renamed":
        before = Path(change["old_name"] or "").name
        move = (
            f"{change['old_name']} → {change['name']}" if before == name else f"{before} → {name}"
        )
        return f"Input renamed, with the same content: {move}."
    sizes = [rows for rows in (change["old_rows"], change["new_rows"]) if rows is not None]
    rows = " → ".join([*(f"{size:,}" for size in sizes[:-1]), plural(sizes[-1], "row")])
    return f"Input {change['change']}: {name} ({rows})."


def _dimension_in_words(change: DimensionChange) -> str:
    name, old, new = change["dimension"], change["old"], change["new"]
    if old and new and change["old_qualified"] and change["new_qualified"]:
        scaled = f", which scales its items' supports by {figure(old / new)}" * change["rescales"]
        return f"n({name}) {old:,} → {new:,}{scaled}."
    state = "now mined" if change["new_qualified"] else "no longer mined"
    if new is None:
        return f"{name} is {state}: the table has no such column."
    sizes = f"= {new:,}" if old in (None, new) else f"{old:,} → {new:,}"
    return f"{name} is {state}, with n(D) {sizes}."


def _label_in_words(change: LabelChange) -> str:
    what = "Cuts" if change["label"] is None else f"Label {change['label']}"
    old, new = (
        points and f"[{', '.join(map(spell_number, points))}]"
        for points in (change["old"], change["new"])
    )
    how = f"moved: {old} → {new}" if old and new else f"added: {new}" if new else f"removed: {old}"
    return f"{what} of {change['dimension']} {how}."
