"""Choosing what a row is, and which columns of order lines suit the question."""

from dataclasses import replace

from fuzzyrules.discovery.proposal import Preview, Proposal
from fuzzyrules.discovery.target import is_an_absence, target_column
from fuzzyrules.schemas.names import listing
from fuzzyrules.tasks.shape import naming
from fuzzyrules.tasks.shape.hints import lines_above, shape_hint
from fuzzyrules.tasks.table.structure import follows_in_lines
from fuzzyrules.tasks.text.notes import as_flags, sentence
from fuzzyrules.tasks.text.table_notes import EVIDENCE

_SPARSE = 0.4  # a target is explained by absences too, if some column is true in more of the rows


def choose_shape(proposal: Proposal, plain: Preview, target: str | None) -> Preview:
    """Take the shape that the rows show. In doubt keep the `plain` table, which is safer."""
    settings = replace(plain.settings, include=())  # a shape shows only in all columns
    hint = shape_hint(plain.facts, settings, lines_above(plain.validated.alignment.parts))
    if not hint or next(iter(hint["fix"])) in proposal.given:  # the user may have turned it off
        return plain
    if hint["fields"]["in_doubt"]:
        proposal.warn(f"Kept the table as it is. {sentence(hint)}")
        return plain
    fix, before = hint["fix"], (dict(proposal.chosen), list(proposal.messages))
    if "exclude" in fix.keys() & proposal.given:  # which would override the fix's longer list
        proposal.given["exclude"] = fix.pop("exclude")
    shaped = proposal.attempt(plain, fix, EVIDENCE[hint["code"]].format(**hint["fields"]))
    column = target and target_column(shaped, target)
    if not (target and column) or shaped is plain:
        return shaped
    if column in shaped.table.gathered and column != fix.get("items"):
        proposal.chosen, proposal.messages = before
        items = fix["items"]
        if follows_in_lines(plain.facts, items, column):
            evidence = f"The target follows from {items!r}, so it stands for the products"
            return proposal.attempt(plain, fix | {"items": column}, evidence)
        evidence = (
            f"The target belongs to a line, so lines explain it; {as_flags(fix)} takes orders"
        )
        return proposal.attempt(plain, {"items": items}, evidence)
    if column not in (wanted.name for wanted in shaped.wanted) or _needs_absences(shaped, target):
        proposal.chosen, proposal.messages = before
        return plain
    return shaped


def _needs_absences(shaped: Preview, target: str) -> bool:
    """Whether --one-hot would lose the target, or much of what explains it."""
    missing = [shaped.facts[name].counts["missing"] for name in shaped.table.cleaning.one_hot]
    is_lost = is_an_absence(target) or bool(set(target) & set("<>≤≥"))
    return bool(missing) and (is_lost or 1 - min(missing) / shaped.table.rows > _SPARSE)


def focus_on_products(proposal: Proposal, preview: Preview, target: str | None) -> Preview:
    """Of order lines, leave out the columns whose rules would hide those between products.

    In a group, a line's price or category no longer says which product it was of.
    """
    settings, table = preview.settings, preview.table
    if not (settings.group_by and settings.items) or settings.include:
        return preview
    kept = {*table.unlimited, *preview.declared}
    others = [column.name for column in preview.wanted if column.name not in kept]
    if target is None and others:
        mined = [column.name for column in preview.wanted if column.name in kept]
        proposal.choose("Only the products are mined. Other columns may be added.", include=mined)
    elif target and target_column(preview, target) == naming.items_column(settings, table.columns):
        others = [name for name in others if name in table.gathered]
        proposal.exclude("These belong to a line, and not to its order.", others)
    else:
        return preview
    if others:
        names = listing(others, 4)
        proposal.messages.append(
            f"Left out {names}, so that products lead; --include adds a column."
        )
    return proposal.preview()
