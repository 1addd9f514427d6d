"""Writing a table in the format that its file's extension names, whole or not at all."""

import os
import sys
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager
from itertools import chain
from pathlib import Path
from typing import Any

import polars as pl
import polars.selectors as cs
import pyarrow.parquet as pq

from fuzzyrules.schemas.errors import LimitError, SettingsError, StoreError
from fuzzyrules.schemas.locations import local_path
from fuzzyrules.schemas.manifest import Manifest, all_inputs
from fuzzyrules.sources.column_text import spelled
from fuzzyrules.store import atomic
from fuzzyrules.tasks.rules.rule_set import RuleSet
from fuzzyrules.use.graphml import write_graphml
from fuzzyrules.use.pmml import write_pmml
from fuzzyrules.use.workbook import write_workbook

_TABLES = (".csv", ".xlsx", ".jsonl", ".parquet")
SHEET_ROWS = (1 << 20) - 1
_SYNONYMS = {".ndjson": ".jsonl", ".xml": ".pmml", ".htm": ".html"}
_FORMULA = r"^([=+\-@\t\r])"
_NEGATIVE_NUMBER = r"^'(-[0-9.]+)$"


def format_of(path: Path) -> str:
    return _SYNONYMS.get(path.suffix.lower(), path.suffix.lower())


def destination(
    file: str | Path, formats: Collection[str], manifest: Manifest, data: Any = None
) -> Path:
    """Check that a file has one of these formats, and is neither a folder nor an input."""
    path = local_path(file, "The file to write")
    if format_of(path) not in formats:
        raise SettingsError(
            f"The name {str(file)!r} tells no format that can be written; "
            f"end it in {' or '.join(formats)}."
        )
    if path.is_dir():
        raise SettingsError(f"{path} is a folder; give the name of a file.")
    sources = [part["name"] for part in all_inputs(manifest)]
    sources += [os.path.expanduser(data)] if isinstance(data, str | os.PathLike) else []
    if path.exists() and any(map(path.samefile, filter(os.path.exists, sources))):
        raise SettingsError(f"{path} holds the rows themselves; write to another file.")
    return path


def table_destination(out: str | Path | None, rule_set: RuleSet, data: Any) -> Path | None:
    return None if out is None else destination(out, _TABLES, rule_set.manifest, data)


def room_in(path: Path | None) -> int:
    """Return how many rows the file can hold."""
    return SHEET_ROWS if path and format_of(path) == ".xlsx" else sys.maxsize


def check_room(path: Path | None, rules: int) -> None:
    if rules > room_in(path):
        raise LimitError(
            f"An Excel sheet holds {SHEET_ROWS:,} rules, not {rules:,}; "
            "use --top, or a .csv or .parquet file."
        )


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a file to write, which then takes the place of `path`."""
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with atomic.replacing(path) as draft:
            yield draft
    except OSError as error:
        raise StoreError(
            f"Cannot write {path} ({error.strerror or error}); give another file."
        ) from error


def export_rules(rule_set: RuleSet, file: str | Path) -> Path:
    from fuzzyrules.use.sql import write_sql  # apply need not wait for sqlglot's import

    writers = {".sql": write_sql, ".pmml": write_pmml, ".graphml": write_graphml}
    path = destination(file, (*_TABLES, *writers), rule_set.manifest)
    check_room(path, len(rule_set))
    if write := writers.get(format_of(path)):
        with replacing(path) as draft:
            write(draft, rule_set)
    else:
        write_rules(path, rule_set.rules, rule_set)
    return path


def write_rules(path: Path, table: pl.DataFrame, rule_set: RuleSet) -> None:
    """Write a table of rules, with the sides in words where the format has no lists."""
    is_flat = format_of(path) in (".csv", ".xlsx")
    _write_table(path, [table.with_columns(rule_set.sides_in_words()) if is_flat else table])


def write_or_collect(path: Path | None, batches: Iterable[pl.DataFrame]) -> pl.DataFrame | None:
    """Write the batches to a file, or return them as one table if there is no file."""
    if path is None:
        return pl.concat(batches)
    _write_table(path, batches)
    return None


def _write_table(path: Path, batches: Iterable[pl.DataFrame]) -> None:
    """Write batches as one table. There must be a batch, if only an empty one."""
    with replacing(path) as draft:
        match format_of(path):
            case ".xlsx":
                write_workbook(draft, _flat(pl.concat(batches)))
            case ".parquet":
                write_parquet(draft, iter(batches))
            case ".jsonl":
                with draft.open("wb") as file:
                    for batch in batches:
                        _with_text(batch, cs.binary()).write_ndjson(file)
            case _:
                # CSV has no types, so only an apostrophe keeps a spreadsheet from running a cell.
                as_text = pl.col(pl.String).str.replace(_FORMULA, "'$1")
                as_text = as_text.str.replace(_NEGATIVE_NUMBER, "$1")  # such as the class -1
                with draft.open("wb") as file:
                    for number, batch in enumerate(map(_flat, batches)):
                        batch.with_columns(as_text).write_csv(file, include_header=not number)


def _flat(table: pl.DataFrame) -> pl.DataFrame:
    """Format the columns that a sheet has no type for, such as lists and times."""
    numbers = cs.list(cs.integer()).cast(pl.List(pl.String)).list.join(", ")
    table = table.with_columns(("[" + numbers + "]").name.keep())
    return _with_text(table, ~(cs.numeric() | cs.boolean() | cs.string()))


def _with_text(table: pl.DataFrame, columns: cs.Selector) -> pl.DataFrame:
    arrays = {cells.name: cells.to_arrow() for cells in table.select(columns)}
    return table.with_columns(pl.Series(name, spelled(array)) for name, array in arrays.items())


def write_parquet(
    path: Path, batches: Iterator[pl.DataFrame], metadata: dict[str, str] | None = None
) -> None:
    first = next(batches)
    with pq.ParquetWriter(path, first.head(0).to_arrow().schema, compression="zstd") as writer:
        for batch in chain([first], batches):
            writer.write_table(batch.to_arrow())
        writer.add_key_value_metadata(metadata or {})
