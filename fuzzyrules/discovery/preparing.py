"""Working out how to read a source, and which shape its table seems to have."""

from dataclasses import replace
from typing import Any

import polars as pl

from fuzzyrules.discovery.proposal import Look, Proposal
from fuzzyrules.schemas.columns import WAYS
from fuzzyrules.schemas.errors import InputError
from fuzzyrules.tasks.qualify import notes
from fuzzyrules.tasks.shape import naming
from fuzzyrules.tasks.shape.noticing import Hint, fitting_marks, hints
from fuzzyrules.tasks.table.profile import ColumnProfile
from fuzzyrules.tasks.text.notes import sentence

LABELS = 3
MOST_PLAIN_NUMBERS = 7
"""A numeric column with more values gets labels."""
MOST_VALUES = 50
ROWS_PER_VALUE = 4
ROWS_FOR_PARTS = 20
_READING_ADVICE: dict[str, dict[str, Any]] = {
    "give --no-header": {"header": False},
    "--basket-id leaves": {"basket_id": True},
    "--separator space": {"separator": "space"},
}


def prepare(proposal: Proposal) -> Look:
    """Choose the reading, the shape, the markers, each column's treatment, and λ."""
    look = _read(proposal)
    look = _name_markers(proposal, look)
    tried: list[Hint] = []
    while hint := next((own for own in _hints(proposal, look) if own not in tried), None):
        tried.append(hint)
        look = _read(proposal, proposal.attempt(look, _with_coarse_parts(hint)))
    look = _label_numbers(proposal, look)
    _choose_columns(proposal, look)
    return proposal.look()


def _read(proposal: Proposal, look: Look | None = None) -> Look:
    """Read the source, and follow the readers' advice."""
    try:
        look = look or proposal.look()
    except InputError as error:
        if "--baskets" not in str(error) or "baskets" in proposal.given:
            raise
        proposal.choose("Its lines differ in length, so each is read as a basket.", baskets=True)
        proposal.told.append("Took --baskets. The lines differ in length.")
        look = proposal.look()
        sizes = look.sample.cells(look.sample.table.columns[0]).str.json_decode(pl.List(pl.String))
        if sizes.list.len().unique_counts().max() > 0.8 * len(sizes):  # type: ignore[operator]
            raise error from None  # a table with a few bad lines
    for advice, settings in _READING_ADVICE.items():
        note = next((text for text in map(sentence, look.session.notes) if advice in text), None)
        if note and proposal.settings.keys().isdisjoint(settings):
            seen = note.partition(": ")[2].partition(";")[0]
            look = proposal.attempt(look, Hint(seen, "", settings))
    return look


def _name_markers(proposal: Proposal, look: Look) -> Look:
    if markers := sorted({marker for own in look.wanted for marker in own["markers"]}):
        hint = Hint("These texts are taken to mean a missing cell", "", {"missing": markers})
        look = proposal.attempt(look, hint)
    few = (own for own in look.wanted if own["values"] <= _most_values(look, own))
    if variant := next((own["case_variant"] for own in few if own["case_variant"]), None):
        seen = f"Values such as {variant!r} differ from others only in letter case"
        look = proposal.attempt(look, Hint(seen, "", {"fold_case": True}))
    return look


def _hints(proposal: Proposal, look: Look) -> list[Hint]:
    """Ask what a run with labels and the smallest λ would notice, as it leaves out the most."""
    labels = LABELS if proposal.takes_labels else None
    found = hints(
        look.sample, replace(look.session.settings, lambda_=MOST_PLAIN_NUMBERS, fuzzy=labels)
    )
    has_rows = look.sample.table.rows >= ROWS_FOR_PARTS
    return [
        hint
        for hint in found
        if "parts" not in hint.settings or (has_rows and "format" not in hint.settings)  # a guess
    ]


def _with_coarse_parts(hint: Hint) -> Hint:
    """Take the part of the day for the hour, as each of its values has more rows."""
    if "parts" not in hint.settings:
        return hint
    parts = ["daypart" if part == "hour" else part for part in hint.settings["parts"]]
    return replace(hint, settings={"parts": parts})


def _label_numbers(proposal: Proposal, look: Look) -> Look:
    settings = replace(look.session.settings, lambda_=MOST_PLAIN_NUMBERS)
    if not proposal.takes_labels:
        return look
    declared = naming.column_settings(settings, look.sample.table.columns)
    own = [name for name, column in declared.items() if column.to_json().keys() & {*WAYS, "merge"}]
    for profile in look.wanted:
        name = profile["dimension"]
        is_numeric = name not in own and notes.would_gain_from_labels(
            profile, look.sample, settings
        )
        if is_numeric and len(fitting_marks(look.sample.values(name), settings.decimal)) <= 1:
            proposal.columns[name] = {"fuzzy": LABELS}
    return proposal.look()


def _most_values(look: Look, profile: ColumnProfile) -> int:
    cells = look.sample.table.rows - profile["missing"]
    return min(MOST_VALUES, max(3, cells // ROWS_PER_VALUE))


def _choose_columns(proposal: Proposal, look: Look) -> None:
    """Choose the λ that takes in every column whose values have enough rows each."""
    table, sizes, useless = look.sample.table, [LABELS], []
    declared = naming.column_settings(look.session.settings, table.columns)
    for profile in look.wanted:
        name, values = profile["dimension"], profile["cardinality"]
        own = declared.get(name)
        if name in table.unlimited or name in table.cleaning.one_hot or (own and own.is_labelled):
            continue
        is_constant = values == 1 and not profile["missing"]
        is_an_id = look.sample.is_id(profile) and values > MOST_PLAIN_NUMBERS
        if is_constant or is_an_id or (own and own.parts):
            useless.append((name, values))
        elif values <= (MOST_VALUES if name in table.multi_valued else _most_values(look, profile)):
            sizes.append(values)
        elif name in table.multi_valued and not {"items"} & proposal.settings.keys():
            proposal.choose("λ does not apply to this column's values.", items=name)
        else:
            useless.append((name, values))
    lambda_ = max(sizes) + max(2, max(sizes) // 4)
    if not look.session.settings.baskets:
        comment = "A column with more values is left out. This leaves room for a few new ones."
        proposal.choose(comment, **{"lambda": lambda_})
    if excluded := [name for name, values in useless if values <= lambda_]:
        proposal.choose(
            "These are constant, or have too few rows for each value.", exclude=excluded
        )
