"""The table's columns as the settings name them: renamed, and with the parts of dates."""

from collections.abc import Sequence

from fuzzyrules.schemas.columns import ColumnSettings
from fuzzyrules.schemas.errors import SettingsError
from fuzzyrules.schemas.names import find_column, require_column
from fuzzyrules.schemas.notes import Note, note
from fuzzyrules.schemas.settings import Settings
from fuzzyrules.tasks.shape.date_parts import date_part_name
from fuzzyrules.tasks.text.notes import sentence
from fuzzyrules.tasks.text.value_sets import BRACED


def renames(settings: Settings, columns: Sequence[str]) -> dict[str, str]:
    """Return the new name of each of a source's columns that gets one."""
    renamed: dict[str, str] = {}
    for name, given in settings.columns.items():
        if given.rename and (given.required or find_column(name, columns)):
            column = require_column(name, columns, "columns")
            if given.rename in {*columns, *renamed.values()} - {column}:
                raise SettingsError(
                    f"Column {column!r} is renamed {given.rename!r}, which is taken; "
                    "choose another."
                )
            renamed[column] = given.rename
    return renamed


def table_columns(settings: Settings, source_columns: Sequence[str]) -> list[str]:
    renamed = renames(settings, source_columns)
    columns = [renamed.get(name, name) for name in source_columns]
    for name, given in settings.columns.items():
        if given.parts and (column := find_renamed(settings, name, columns)):
            derived = [date_part_name(column, part) for part in given.parts]
            if taken := set(derived).intersection(columns):
                raise SettingsError(f"The table has a column {min(taken)!r} already; rename it.")
            columns += derived
    return columns


def column_settings(settings: Settings, columns: list[str]) -> dict[str, ColumnSettings]:
    """Return the settings of the columns that the table has, under the table's spelling.

    A renamed column may have a second entry under its new name, which overrides the first.
    """
    resolved: dict[str, ColumnSettings] = {}
    for name, given in sorted(settings.columns.items(), key=lambda pair: not pair[1].rename):
        if given.required or find_renamed(settings, name, columns) is not None:
            column = settings.column(name, columns, "columns")
            if column in resolved and (given.rename or not resolved[column].rename):
                raise SettingsError(f"columns names {column!r} twice; merge the two entries.")
            resolved[column] = resolved[column].updated(given) if column in resolved else given
    return resolved


def group_keys(settings: Settings, columns: list[str]) -> list[str]:
    keys = (settings.column(name, columns, "--group-by") for name in settings.group_by)
    return list(dict.fromkeys(keys))


def weight_column(settings: Settings, columns: list[str]) -> str | None:
    name = settings.row_weight
    return None if name is None else settings.column(name, columns, "--row-weight")


def mean_column(settings: Settings, columns: list[str]) -> str | None:
    return None if settings.mean is None else settings.column(settings.mean, columns, "--mean")


def items_column(settings: Settings, columns: list[str]) -> str | None:
    return None if settings.items is None else settings.column(settings.items, columns, "--items")


def included_columns(settings: Settings, columns: list[str]) -> list[str]:
    """Return the columns that `include` names. A name that is no column may be a comma list."""
    names = []
    for typed in settings.include:
        parts = [part.strip() for part in typed.split(",")]
        is_list = not find_renamed(settings, typed, columns) and any(
            find_renamed(settings, part, columns) for part in parts
        )
        names += parts if is_list else [typed]
    return [settings.column(name, columns, "--include") for name in names]


def exclusions(settings: Settings, columns: list[str]) -> tuple[list[str], list[str]]:
    """Split `exclude` into the columns that it names, and the other texts, which may name items."""
    named, others = list[str](), []
    for typed in (typed for typed in settings.exclude if not find_column(typed, settings.drop)):
        # A member of a set may be named like a column.
        pieces = BRACED.sub(lambda braced: braced[0].replace(",", "\0"), typed).split(",")
        parts = [piece.replace("\0", ",") for piece in pieces]
        parts = [typed] if find_renamed(settings, typed, columns) else parts
        parts = [part for part in parts if not find_column(part.strip(), settings.drop)]
        meant = [find_renamed(settings, part.strip(), columns) for part in parts]
        named += filter(None, meant)
        if rest := [part for part, column in zip(parts, meant, strict=True) if not column]:
            others.append(",".join(rest))  # a value may hold commas
    return named, others


def find_renamed(settings: Settings, name: str, columns: list[str]) -> str | None:
    """Find a column by its name in the source, or by its new one."""
    return find_column(settings.renamed(name, columns), columns)


def unwanted_columns(settings: Settings, columns: list[str]) -> dict[str, Note]:
    """Return the columns that the settings leave out, each with the reason."""
    include, (exclude, _) = included_columns(settings, columns), exclusions(settings, columns)
    items, weight = items_column(settings, columns), weight_column(settings, columns)
    wanted = {*include, items} if include else set(columns)
    unwanted = {name: note("not_included") for name in columns if name not in wanted}
    roles = dict.fromkeys(group_keys(settings, columns), note("group_key"))
    roles |= {weight: note("row_weight")} if weight else {}
    if items in roles:
        role = sentence(roles[items])
        raise SettingsError(f"--items names {items!r}, which is {role}; name another.")
    unwanted |= {name: role for name, role in roles.items() if name not in include}
    return unwanted | dict.fromkeys(exclude, note("excluded"))
