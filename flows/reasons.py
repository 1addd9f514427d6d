"""Why a stage was recomputed: what differs from the same stage of an earlier run."""

from fuzzyrules.schemas.manifest import Manifest
from fuzzyrules.tasks.session import Recipe
from fuzzyrules.tasks.text.words import setting_changes


def reason(stage: str, recipe: Recipe, earlier: Manifest | None) -> str:
    if earlier is None:
        return "first run"
    before = {done["name"]: done["recipe"] for done in earlier["stages"]}.get(stage)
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
