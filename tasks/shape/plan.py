"""From loaded files to one table: its columns, how its cells are read, and which rows count."""

from dataclasses import dataclass, field, replace
from typing import Any

from fuzzyrules.schemas.columns import CLOCK_PARTS, ColumnSettings
from fuzzyrules.schemas.contracts import Times
from fuzzyrules.schemas.errors import InputError, SettingsError
from fuzzyrules.schemas.facts import ColumnCleaning
from fuzzyrules.schemas.manifest import Detected, InputRecord, own_shards
from fuzzyrules.schemas.settings import Settings
from fuzzyrules.store.cache import Store
from fuzzyrules.store.entries import Entry
from fuzzyrules.tasks.session import Session
from fuzzyrules.tasks.shape import kinds, naming
from fuzzyrules.tasks.shape.alignment import Alignment
from fuzzyrules.tasks.shape.parts import PartsJob, derive_parts, part_name
from fuzzyrules.tasks.shape.selection import Selection, in_window, window_days
from fuzzyrules.tasks.shape.survey import Survey, SurveyJob, survey_shard
from fuzzyrules.tasks.shape.where import columns_in, typed_where
from fuzzyrules.tasks.table.cleaning import Cleaning
from fuzzyrules.tasks.table.model import Shard, Table
from fuzzyrules.tasks.table.storage.stored_rows import StoredRows
from fuzzyrules.tasks.table.storage.views import view_of


@dataclass
class Plan:
    """The table before any row is judged."""

    session: Session
    alignment: Alignment
    table: Table
    declared: dict[str, ColumnSettings]
    detected: Detected
    selections: list[Selection] = field(default_factory=list)
    """One for each shard."""
    dated: dict[str, Times] = field(default_factory=dict)
    """The columns that must hold times."""
    entries: list[Entry[Any]] = field(default_factory=list)
    """What it has added to the store."""

    def survey(self, column: str) -> Survey:
        format = self.declared.get(column, ColumnSettings()).format
        jobs = [
            SurveyJob(own.key, self.table.cleaning, column, format) for own in self.table.shards
        ]
        entries = list(self.session.map("survey", survey_shard, jobs, brief=True))
        self.entries += entries
        return Survey(column, [entry.facts for entry in entries])

    def views(self, table: Table) -> list[Entry[Any]]:
        stored = (StoredRows.of(self.session.store, shard.key) for shard in table.shards)
        return [rows.entry for rows in stored if "view" in rows.facts]


def plan_table(session: Session, inputs: list[InputRecord], known: Detected | None) -> Plan:
    """Settle the table's columns, how its cells are read and which rows count.

    `apply` and `evaluate` pass `known`, what the run detected, so that new rows are read alike.
    """
    store, settings = session.store, session.settings
    source = Alignment.of(inputs)
    if not source.parts:
        raise InputError(f"{inputs[0]['name']} has no rows; give a table with at least one.")
    source.refuse_strangers()
    alignment = replace(source, renames=naming.renames(settings, source.columns))
    columns = naming.table_columns(settings, source.columns)
    declared = naming.column_settings(settings, columns)
    required = (name for name in alignment.columns if name in declared and declared[name].required)
    alignment.require(required, "Its contract", "give that column the setting required = false")
    table = aligned_table(store, inputs, alignment, _cleaning(settings, declared))
    plan = Plan(session, alignment, table, declared, {})
    plan.entries += plan.views(table)
    _read_units(plan, known)
    _add_parts(plan, columns, known)
    _select_rows(plan, known)
    if settings.one_hot:
        _read_one_hot(plan, known)
    items = naming.items_column(settings, columns)
    unlimited = [*columns[len(alignment.columns) :], *([items] if items else [])]
    plan.table = replace(plan.table, unlimited=columns if settings.baskets else unlimited)
    return plan


def aligned_table(
    store: Store, inputs: list[InputRecord], alignment: Alignment, cleaning: Cleaning
) -> Table:
    shards, lists = [], set(cleaning.splits)
    for number, part in enumerate(inputs):
        first_row = 0
        for key in own_shards(part):
            rows = StoredRows.of(store, key)
            rows = view_of(rows, alignment.columns, alignment.names(rows.present))
            shards.append(Shard(rows.entry.key, rows.facts["rows"], number, first_row))
            first_row += rows.facts["rows"]
            lists.update(rows.facts["list_columns"])
    return Table(alignment.columns, sorted(lists), cleaning, shards)


def _cleaning(settings: Settings, declared: dict[str, ColumnSettings]) -> Cleaning:
    own: dict[str, ColumnCleaning] = {}
    for name, column in declared.items():
        if column.missing:
            own.setdefault(name, {})["missing"] = sorted(column.missing)
        if column.merge:
            merge = {old: new for new, values in column.merge.items() for old in values}
            own.setdefault(name, {})["merge"] = merge
        for part in column.parts or ():
            own.setdefault(part_name(name, part), {})["is_derived"] = True
    splits = {name: column.split for name, column in declared.items() if column.split}
    return Cleaning(
        sorted(settings.missing), settings.fold_case, settings.missing_as_item, splits,
        reads_lists=bool(splits), by_column=own,
    )  # fmt: skip


def _read_units(plan: Plan, known: Detected | None) -> None:
    table, units = plan.table, {}
    for name in table.columns:
        if name in plan.declared and plan.declared[name].is_numeric:
            unit = kinds.unit_of(plan.session.store, table, name) if known is None else None
            if unit := unit or (known or {}).get("units", {}).get(name):
                units[name] = unit
    if units:
        plan.detected["units"], own = units, dict(table.cleaning.by_column)
        for name, unit in units.items():
            own[name] = {**own.get(name, {}), "unit": unit}
        plan.table = replace(table, cleaning=replace(table.cleaning, by_column=own))


def _read_times(
    plan: Plan, column: str, known: Detected | None, *, day: str | None, clock: str | None = None
) -> tuple[Survey, str]:
    """Find a column's format. `day` and `clock` name what needs that of it."""
    survey = plan.survey(column)
    format = survey.format((known or {}).get("formats", {}).get(column))
    example = survey.example("text")
    if survey.cells and not survey.total(format, "cells"):
        raise InputError(
            f"Column {column!r} holds no dates or times{f', but {example!r}' if example else ''}; "
            """name another column, or give its format, such as format = "%d/%m/%Y %H:%M"."""
        )
    lacks_clock = not survey.total(format, "clocks") and known is None
    for use, what, is_lacking in (
        (day, "day", not survey.total(format, "days")), (clock, "time of day", lacks_clock),
    ):  # fmt: skip
        if use and is_lacking and survey.cells:
            raise SettingsError(f"Column {column!r} gives no {what}; leave out {use}.")
    if survey.example("alone", format):
        plan.detected.setdefault("formats", {})[column] = format
    needs_day = day is not None or (column in plan.dated and plan.dated[column]["needs_day"])
    plan.dated[column] = {"format": format, "needs_day": needs_day}
    return survey, format


def _add_parts(plan: Plan, columns: list[str], known: Detected | None) -> None:
    store, table = plan.session.store, plan.table
    parts = {name: own.parts for name, own in plan.declared.items() if own.parts}
    if not parts:
        return
    for name, own in parts.items():
        of_clock = [f"the part {part}" for part in own if part in CLOCK_PARTS]
        of_day = [f"the part {part}" for part in own if part not in CLOCK_PARTS]
        _read_times(
            plan, name, known, day=next(iter(of_day), None), clock=next(iter(of_clock), None)
        )
    formats = {name: plan.dated[name]["format"] for name in parts}
    jobs = [PartsJob(shard.key, table.cleaning, parts, formats) for shard in table.shards]
    shards = []
    for shard, entry in zip(
        table.shards, plan.session.map("parts", derive_parts, jobs), strict=True
    ):
        base, derived = (
            StoredRows.of(store, shard.key).base,
            StoredRows.of(store, entry.facts["shard"]),
        )
        rows = view_of(base, columns, plan.alignment.names(base.present), derived)
        shards.append(replace(shard, key=rows.entry.key))
        plan.entries += [entry, derived.entry, rows.entry]
    plan.table = replace(table, columns=columns, shards=shards)


def _select_rows(plan: Plan, known: Detected | None) -> None:
    settings, table = plan.session.settings, plan.table
    selections, where = [Selection()] * len(table.shards), None
    if window := settings.window:
        column = settings.column(window["column"], table.columns, "window")
        survey, format = _read_times(plan, column, known, day="the window")
        days = window_days(survey, format, window["days"])
        plan.detected["window"] = [day.isoformat() for day in days]
        selections = in_window(survey, format, days[0])
    if settings.where:
        names = columns_in(settings, table.columns)
        surveys = {column: plan.survey(column) for column in names.values()}
        where = typed_where(settings, names, surveys, (known or {}).get("formats", {}))
    weight = naming.weight_column(settings, table.columns)
    plan.selections = [replace(own, where=where, weight=weight) for own in selections]


def _read_one_hot(plan: Plan, known: Detected | None) -> None:
    settings, table = plan.session.settings, plan.table
    if settings.missing_as_item:
        raise SettingsError("--one-hot gives no item for an absence; leave out --missing-as-item.")
    if known is None:
        others = {
            *naming.unwanted_columns(settings, table.columns),
            *naming.group_keys(settings, table.columns),
            *(name for name, own in plan.declared.items() if not own.only_respells),
            *table.columns[len(plan.alignment.columns) :],
            *table.multi_valued,
            *plan.dated,
            naming.items_column(settings, table.columns),
            naming.weight_column(settings, table.columns),
        }
        candidates = [name for name in table.columns if name not in others]
        found = kinds.one_hot_columns(plan.session, table, candidates)
    else:
        found = known.get("one_hot", [])
    plan.detected["one_hot"] = found
    plan.table = replace(table, cleaning=replace(table.cleaning, one_hot=found))
