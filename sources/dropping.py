"""Taking the columns of --drop out of a reading, before any of their cells is stored."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

from fuzzyrules.schemas.errors import SettingsError
from fuzzyrules.schemas.names import find_column, require_column
from fuzzyrules.schemas.settings import Settings
from fuzzyrules.sources.parts import Reading


def without_columns(reading: Reading, names: Sequence[str]) -> Reading:
    """Leave out any of these columns that the part has. In Parquet they are not even read."""
    dropped = {find_column(name, reading.columns) for name in names}
    kept = [name for name in reading.columns if name not in dropped]
    if kept == reading.columns:
        return reading
    if not kept:
        raise SettingsError("--drop names every column; leave at least one to mine.")
    batches = reading.parquet.read(None, kept) if reading.parquet else reading.batches
    return replace(
        reading,
        columns=kept,
        dropped=[name for name in reading.columns if name in dropped],
        batches=(batch.select(kept) for batch in batches),
        list_columns=[name for name in reading.list_columns if name in kept],
        typed=[name for name in reading.typed if name in kept],
        dtypes={name: dtype for name, dtype in reading.dtypes.items() if name in kept},
        parquet=None,
    )


def refuse_uses_of_dropped(settings: Settings) -> None:
    """Refuse a setting that needs a dropped column. A later stage would just call it absent."""
    sides = {f"--{side}": getattr(settings, side) for side in ("antecedent", "consequent")}
    named = {flag: [item.partition("=")[0] for item in items] for flag, items in sides.items()}
    named["--include"] = list(settings.include)
    named["--group-by"] = list(settings.group_by)
    named["--items"], named["--row-weight"] = [settings.items or ""], [settings.row_weight or ""]
    named["window"] = [settings.window["column"]] if settings.window else []
    named["columns"] = [name for name, column in settings.columns.items() if column.required]
    for setting, names in named.items():
        for name in names:
            if name in settings.drop:
                raise SettingsError(
                    f"{setting} names the column {name!r}, which --drop takes out; "
                    "remove it from one of the two."
                )


def require_dropped(names: Sequence[str], columns_of_parts: Iterable[list[str]]) -> None:
    """Refuse a name that no file has. With a typo, the column that was meant would be stored."""
    unmatched, seen = list(names), dict[str, None]()
    for columns in columns_of_parts if names else ():
        seen |= dict.fromkeys(columns)
        if not (unmatched := [name for name in unmatched if not find_column(name, columns)]):
            return
    for name in unmatched:
        require_column(name, list(seen), "--drop")
