"""Choosing the settings that answer a question: the conditions, the columns and the thresholds."""

import math
from typing import Any

from fuzzyrules.discovery.column_choice import ColumnChoice, report_left_out
from fuzzyrules.discovery.conditions import Ramp
from fuzzyrules.discovery.depth import choose_depth, prefer_common_rules
from fuzzyrules.discovery.explaining import MOST_CONDITIONS, explain, ramp_label
from fuzzyrules.discovery.preparing import prepare
from fuzzyrules.discovery.proposal import Preview, Proposal
from fuzzyrules.discovery.rounding import cuts_near
from fuzzyrules.discovery.target import Question, choose_target, read_target
from fuzzyrules.discovery.thresholds import NO_TRIVIAL_RULES
from fuzzyrules.schemas.errors import SettingsError
from fuzzyrules.schemas.names import find_column
from fuzzyrules.tasks.shape import naming
from fuzzyrules.tasks.table.ids import is_code
from fuzzyrules.tasks.text.comparisons import read_comparison

LEAST_LIFT = 1.2
_WITHOUT_TARGET = 0.2  # an outcome is then taken to be in this share of the rows


def prepare_question(proposal: Proposal, question: Question) -> None:
    """Choose every setting of a run that finds what leads to the target, or to anything."""
    included = proposal.given.pop("include", [])  # a shape shows only in all the columns
    proposal.prints_messages, proposal.for_estimator = True, question.for_estimator
    preview = prepare(proposal, question.target, included)
    target = None if question.target is None else read_target(proposal, preview, question)
    choice = ColumnChoice.of(proposal, preview, included, target and target.dimension)
    report_left_out(proposal, preview, choice.too_large)
    numeric = [name for name, chosen in proposal.columns.items() if chosen.pop("fuzzy", None)]
    numeric = _keep_typed_bounds(proposal, preview, numeric)
    excluded_items = naming.exclusions(preview.settings, preview.table.columns)[1]
    if target and not (excluded_items or "antecedent" in proposal.given):  # they may name a value
        numeric += [name for name in _scales(preview) if name not in {target.dimension, *numeric}]
    in_ramps = question.fuzzy and not target
    preview = choice.set_columns({name: _thirds(preview, name, in_ramps) for name in numeric})
    if target:
        preview, items = choose_target(proposal, preview, target, question.lower)
        outcomes = sum(items.values()) / len(items)
        _choose_rules(proposal, outcomes / preview.table.rows)
        if proposal.settings["distinct"]:
            proposal.choose("Each rule gets a weight, and these add up to a score.", scorecard=True)
        preview = explain(choice, preview, numeric, items, question.fuzzy)
    else:
        outcomes = preview.table.rows * _WITHOUT_TARGET
        _choose_rules(proposal, _WITHOUT_TARGET)
    if any("labels" in labelling for labelling in preview.qualified["labellings"].values()):
        proposal.choose("The degrees of a rule's conditions are multiplied.", tnorm="product")
    choose_depth(proposal, preview, outcomes, deepest=MOST_CONDITIONS + bool(target))
    if not target and "beta" not in proposal.given:
        prefer_common_rules(proposal, preview.table.rows)


def _choose_rules(proposal: Proposal, base_rate: float) -> None:
    proposal.choose(
        "Plain counts, one outcome a rule, and rules that each add something to those before.",
        weighting="none",
        max_consequent=1,
        min_confidence=0,
        distinct=True,
    )
    proposal.choose(NO_TRIVIAL_RULES, drop_trivial=True)
    if "mean" not in proposal.settings:
        # A common target cannot be lifted far, so ask at most a quarter of what is possible.
        lift = 1 + math.floor(25 * (1 / base_rate - 1)) / 100 if base_rate else LEAST_LIFT
        proposal.choose("A rule must raise its outcome.", min_lift=round(min(LEAST_LIFT, lift), 2))


def _keep_typed_bounds(proposal: Proposal, preview: Preview, numeric: list[str]) -> list[str]:
    """Make items of the bounds that --antecedent names. Return the other `numeric` columns."""
    settings, columns = preview.settings, preview.table.columns
    excluded = naming.exclusions(settings, columns)[1]
    for typed in [*settings.antecedent, *excluded]:
        bounds = read_comparison(typed)
        if not bounds or (name := find_column(bounds.column, columns)) not in numeric:
            continue
        if typed in excluded:
            raise SettingsError(
                f"discover chooses the bounds of {name!r}, so it cannot exclude {typed!r}; exclude "
                "the whole column, or give it cuts with --columns."
            )
        proposal.columns[name].setdefault("intervals", []).append([bounds.low, bounds.high])
    return [name for name in numeric if "intervals" not in proposal.columns[name]]


def _scales(preview: Preview) -> list[str]:
    """Return the columns of a few numbers, such as ratings, on which a bound makes sense too."""
    table = preview.table
    taken = {*table.multi_valued, *table.unlimited, *table.cleaning.one_hot}
    taken |= preview.with_defined_items
    return [
        column.name
        for column in preview.wanted
        if column.name not in taken
        and 2 < column.values == column.counts["numbers"]
        and not (is_code(column) or column.comma_doubt)
    ]


def _thirds(preview: Preview, column: str, in_ramps: bool) -> dict[str, Any]:
    """Return cuts at a column's thirds, or a low and a high ramp. A search may replace them."""
    numbers = preview.facts[column].counted_numbers()
    if in_ramps and len(ends := cuts_near(*numbers, [0.1, 0.5, 0.9])) == 3:
        return {"labels": dict(ramp_label(Ramp(column, ends[1], full)) for full in ends[::2])}
    return {"cuts": cuts} if (cuts := cuts_near(*numbers, [1 / 3, 2 / 3])) else {}
