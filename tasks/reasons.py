"""Why a stage was recomputed: what differs from the same stage of an earlier run."""

import json
from typing import Any

from fuzzyrules.store.runs import Manifest
from fuzzyrules.tasks.session import Recipe


def reason(stage: str, recipe: Recipe, earlier: Manifest | None) -> str:
    if earlier is None:
        return "first run"
    before = next((one["recipe"] for one in earlier["stages"] if one["name"] == stage), None)
    if before is None:
        return "the run before did not reach it"
    if before["version"] != recipe.version:
        return "this release computes it differently"
    if changes := setting_changes(before["settings"], recipe.settings):
        return "; ".join(changes)
    if changed := [
        name for name, now in recipe.inputs.items() if before["inputs"].get(name) != now
    ]:
        return f"the {changed[0]} changed"
    if stage == "load":
        return "the source is known only by reading it"
    return "it was no longer in the store"


def setting_changes(before: dict[str, Any], now: dict[str, Any]) -> list[str]:
    """
    >>> setting_changes({"beta": 2, "missing": []}, {"beta": 1.5, "missing": ["?"]})
    ['beta 2 → 1.5', 'missing [] → ["?"]']
    """
    changes = []
    for name in {**before, **now}:
        old, new = before.get(name), now.get(name)
        if isinstance(old, dict) and isinstance(new, dict):
            changes += [f"{name}.{change}" for change in setting_changes(old, new)]
        elif old != new:
            changes.append(f"{name} {_spelled(old)} → {_spelled(new)}")
    return changes


def _spelled(value: Any) -> str:
    if value is None:
        return "unset"
    return value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)
