"""From the rows that count to the table that is mined."""

from dataclasses import replace
from typing import Any

from fuzzyrules.schemas.contracts import Contract
from fuzzyrules.schemas.errors import InputError
from fuzzyrules.schemas.facts import CheckFacts
from fuzzyrules.schemas.settings import names_in
from fuzzyrules.store.entries import Entry
from fuzzyrules.tasks.session import Session
from fuzzyrules.tasks.shape import naming
from fuzzyrules.tasks.shape.groups import grouped
from fuzzyrules.tasks.shape.plan import Plan
from fuzzyrules.tasks.shape.weights import weighted
from fuzzyrules.tasks.table.model import Table


def shaped_table(
    session: Session,
    table: Table,
    contracts: dict[str, Contract],
    checks: dict[int, Entry[CheckFacts]],
) -> tuple[Table, list[Entry[Any]]]:
    """Return the table that is mined, and the entries that it takes beside the stored rows."""
    settings, stored = session.settings, table.shards
    if not table.rows or not any(getattr(settings, name) for name in names_in("shape")):
        return table, []
    table = replace(table, shards=[shard for shard in stored if shard.rows], stored=stored)
    if keys := naming.group_keys(settings, table.columns):
        if settings.row_weight:
            session.note(
                "A group holds a value once however often its row is repeated, so of the "
                "weights only 0 has an effect."
            )
        with_comma = [name for name, own in contracts.items() if own["decimal"] == ","]
        return grouped(session, table, keys, with_comma)
    if column := naming.weight_column(settings, table.columns):
        digits = {stored[number].key: check.facts["digits"] for number, check in checks.items()}
        return weighted(session, table, column, contracts[column]["decimal"] or ".", digits)
    return table, []


def tell_of_skipped(plan: Plan, skipped: int) -> None:
    settings, window = plan.session.settings, plan.detected.get("window")
    demands = [
        *([f"meet --where {settings.where!r}"] if settings.where else []),
        *([f"lie in the window from {window[0]} to {window[1]}"] if window else []),
        *(["have a weight above 0"] if settings.row_weight else []),
    ]
    if skipped == plan.table.rows:
        raise InputError(
            f"None of the {skipped:,} rows is left, as a row must {' and '.join(demands)}; "
            "run `fuzzyrules inspect` on the source alone to see its values."
        )
    if skipped:
        plan.session.note(
            f"{skipped:,} of {plan.table.rows:,} rows are skipped, as a row must "
            f"{' and '.join(demands)}."
        )
