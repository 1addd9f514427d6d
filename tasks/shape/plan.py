"""From loaded files to one table: its columns, how its cells are read, and which rows count."""

from dataclasses import dataclass, field, replace
from typing import Any

from fuzzyrules.schemas.columns import CLOCK_PARTS, ColumnSettings
from fuzzyrules.schemas.contracts import Times
from fuzzyrules.schemas.errors import InputError, SettingsError
from fuzzyrules.schemas.manifest import Detected
from fuzzyrules.schemas.notes import note
from fuzzyrules.schemas.settings import Settings
from fuzzyrules.store.entries import Entry
from fuzzyrules.tasks.session import Session
from fuzzyrules.tasks.shape import naming
from fuzzyrules.tasks.shape.alignment import Alignment
from fuzzyrules.tasks.shape.date_parts import DatePartsJob, date_part_name, derive_date_parts
from fuzzyrules.tasks.shape.lookups import Joined
from fuzzyrules.tasks.shape.selection import Selection, in_window, window_days
from fuzzyrules.tasks.shape.where.condition import parse_where
from fuzzyrules.tasks.table.building import added_entries, with_columns
from fuzzyrules.tasks.table.cleaning import Cleaning
from fuzzyrules.tasks.table.facts import TableFacts
from fuzzyrules.tasks.table.ids import is_id_among_flags
from fuzzyrules.tasks.table.model import Table


@dataclass
class Plan:
    """The table before any row is checked. The steps of `plan_table` fill it in."""

    session: Session
    alignment: Alignment
    table: Table
    declared: dict[str, ColumnSettings]
    known: Detected | None
    """What a run detected, if these are new rows for its rules and must be read as it did."""
    detected: Detected = field(default_factory=Detected)
    selections: list[Selection] = field(default_factory=list)
    """One for each shard."""
    dated: dict[str, Times] = field(default_factory=dict)
    """The columns that must hold times."""
    entries: list[Entry[Any]] = field(default_factory=list)
    """The store entries that it uses."""

    @property
    def numeric(self) -> list[str]:
        """The columns that must hold numbers. New rows may lack that of `mean`."""
        settings, columns = self.session.settings, self.table.columns
        wanted = {name for name, column in self.declared.items() if column.is_numeric}
        if settings.mean:
            wanted.add(naming.find_renamed(settings, settings.mean, columns) or "")
        return [name for name in columns if name in wanted]

    def facts(self, table: Table | None = None) -> TableFacts:
        """Return the facts of the table as far as it is planned, or of another reading of it."""
        formats = {name: column.format for name, column in self.declared.items() if column.format}
        known_formats = (self.known or {}).get("formats", {})
        table = table or self.table
        return TableFacts(self.session, table, self.entries, None, formats, known_formats)


def plan_table(session: Session, joined: Joined, known: Detected | None) -> Plan:
    """Settle the table's columns, how its cells are read and which rows count."""
    store, settings, inputs = session.store, session.settings, joined.inputs
    source = Alignment(inputs)
    if not source.parts:
        raise InputError(f"{inputs[0]['name']} has no rows; give a table with at least one.")
    source.refuse_unlike_files()
    alignment = replace(source, renames=naming.renames(settings, source.columns))
    columns = naming.table_columns(settings, source.columns)
    declared = naming.column_settings(settings, columns)
    required = (name for name in alignment.columns if name in declared and declared[name].required)
    alignment.require(required, "Its contract", "give that column the setting required = false")
    table = alignment.table(store, cleaning_of(settings, declared))
    entries = [*joined.entries, *added_entries(store, table)]
    plan = Plan(session, alignment, table, declared, known, joined.detected, entries=entries)
    _strip_units(plan)
    _add_parts(plan, columns)
    _select_rows(plan)
    if settings.one_hot:
        _read_one_hot(plan)
    items = naming.items_column(settings, columns)
    unlimited = [*columns[len(alignment.columns) :], *([items] if items else [])]
    plan.table = replace(plan.table, unlimited=columns if settings.baskets else unlimited)
    return plan


def cleaning_of(settings: Settings, declared: dict[str, ColumnSettings]) -> Cleaning:
    splits = {name: column.split for name, column in declared.items() if column.split}
    markers = sorted(settings.missing)
    cleaning = Cleaning(markers, settings.fold_case, settings.missing_as_item, splits, bool(splits))
    for name, column in declared.items():
        if column.missing:
            cleaning = cleaning.with_column(name, {"missing": sorted(column.missing)})
        if column.merge:
            merge = {old: new for new, values in column.merge.items() for old in values}
            cleaning = cleaning.with_column(name, {"merge": merge})
        if column.timezone:
            cleaning = cleaning.with_column(name, {"timezone": column.timezone})
        for part in column.parts or ():
            cleaning = cleaning.with_column(date_part_name(name, part), {"is_derived": True})
    return cleaning


def _strip_units(plan: Plan) -> None:
    """Have each column that must hold numbers read without its unit, such as $."""
    numeric, cleaning = plan.numeric, plan.table.cleaning
    if plan.known is None:
        units = {column.name: column.unit for column in plan.facts().tallied(numeric)}
    else:
        units = {name: plan.known.get("units", {}).get(name) for name in numeric}
    for name, unit in units.items():
        if unit:
            plan.detected.setdefault("units", {})[name] = unit
            cleaning = cleaning.with_column(name, {"unit": unit})
    plan.table = replace(plan.table, cleaning=cleaning)


def _time_format(plan: Plan, name: str, day_use: str | None, clock_use: str | None = None) -> str:
    """Find a column's date format. For errors, the uses name what needs a day or a time of day."""
    column = plan.facts()[name]
    format = column.time_format()
    tally = column.times(format)
    if tally["cells"] and not tally["times"]:
        raise InputError(
            f"Column {name!r} holds no dates or times, but {tally['not_a_time']!r}; "
            """name another column, or give its format, such as format = "%d/%m/%Y %H:%M"."""
        )
    if tally["cells"] and day_use and not tally["days"]:
        raise SettingsError(f"Column {name!r} gives no day; leave out {day_use}.")
    if tally["cells"] and clock_use and not tally["clocks"] and plan.known is None:
        raise SettingsError(f"Column {name!r} gives no time of day; leave out {clock_use}.")
    if tally["only_this_order"]:
        plan.detected.setdefault("formats", {})[name] = format
    if "UTC" in column.timezones and not plan.table.cleaning.timezone(name):
        plan.session.note(note("times_in_utc", column=name))
    needs_day = day_use is not None or (name in plan.dated and plan.dated[name]["needs_day"])
    plan.dated[name] = {"format": format, "needs_day": needs_day}
    return format


def _add_parts(plan: Plan, columns: list[str]) -> None:
    store, table, formats = plan.session.store, plan.table, {}
    parts = {name: column.parts for name, column in plan.declared.items() if column.parts}
    if not parts:
        return
    for name, wanted in parts.items():
        day_use = next((f"the part {part}" for part in wanted if part not in CLOCK_PARTS), None)
        clock_use = next((f"the part {part}" for part in wanted if part in CLOCK_PARTS), None)
        formats[name] = _time_format(plan, name, day_use, clock_use)
    jobs = [DatePartsJob(shard, table.cleaning, parts, formats) for shard in table.shards]
    derived = list(plan.session.map("parts", derive_date_parts, jobs))
    shards = [
        with_columns(store, shard, columns, entry.facts["shard"])
        for shard, entry in zip(table.shards, derived, strict=True)
    ]
    plan.table = replace(table, columns=columns, shards=shards)
    plan.entries += [*derived, *added_entries(store, plan.table)]


def _select_rows(plan: Plan) -> None:
    settings, table = plan.session.settings, plan.table
    selections, where = [Selection()] * len(table.shards), None
    if window := settings.window:
        name = settings.column(window["column"], table.columns, "window")
        column, format = plan.facts()[name], _time_format(plan, name, "the window")
        if not column.times(format)["days"]:
            raise InputError(f"Column {name!r} is empty, so it gives no window; name another.")
        days = window_days(column, format, window["days"])
        plan.detected["window"] = [day.isoformat() for day in days]
        selections = in_window(column, format, days[0])
    if settings.where:
        lists = [name for name in table.multi_valued if name not in table.cleaning.splits]
        source = replace(table, cleaning=table.cleaning.of_source(), multi_valued=lists)
        where = parse_where(settings, plan.facts(source))
    weight = naming.weight_column(settings, table.columns)
    plan.selections = [replace(rows, where=where, weight=weight) for rows in selections]


def _read_one_hot(plan: Plan) -> None:
    if plan.session.settings.missing_as_item:
        raise SettingsError("--one-hot gives no item for an absence; leave out --missing-as-item.")
    columns = _one_hot_columns(plan) if plan.known is None else plan.known.get("one_hot", [])
    plan.detected["one_hot"] = columns
    plan.table = replace(plan.table, cleaning=replace(plan.table.cleaning, one_hot=columns))


def _one_hot_columns(plan: Plan) -> list[str]:
    """Return the columns that hold only truth values and quantities, and have no other role."""
    settings, table = plan.session.settings, plan.table
    taken = {
        *naming.unwanted_columns(settings, table.columns),
        *naming.group_keys(settings, table.columns),
        *(name for name, column in plan.declared.items() if not column.suits_one_hot),
        *table.multi_valued,
        *plan.dated,
        *plan.numeric,
        naming.items_column(settings, table.columns),
        naming.weight_column(settings, table.columns),
    }
    one_hot, strays = [], {}
    free = [name for name in plan.alignment.columns if name not in taken]
    for column in plan.facts().tallied(free):
        others = column.cells - column.tally["flags"]
        if (others and 5 * others >= column.cells) or is_id_among_flags(column):
            continue
        if stray := column.tally["not_a_flag"]:
            strays[column.name] = stray[:60]
        else:
            one_hot.append(column.name)
    if strays:
        example = next(iter(strays.values()))
        plan.session.note(note("one_hot_skipped", columns=list(strays), example=example))
    elif not one_hot:
        plan.session.note(note("no_one_hot_columns"))
    return sorted(one_hot)
