"""Checking that a run's files are as they were written, and are what their stages promise."""

from collections.abc import Iterator
from pathlib import Path

import polars as pl

from fuzzyrules.schemas import results, tables
from fuzzyrules.schemas.checked import BrokenTableError, TableSchema
from fuzzyrules.store import fingerprints, runs
from fuzzyrules.store.entries import DamagedEntryError, Entry, read_entry
from fuzzyrules.tasks.session import log
from fuzzyrules.tasks.stored import StoredRun

ROWS_AT_ONCE = 1 << 18
_LONG_TABLES = ("rules", "itemsets")  # their checks look at one row at a time
_SIZED_TABLES = ("rows", "candidates", *_LONG_TABLES)  # their entries' facts give their lengths


def in_slices(path: Path) -> Iterator[pl.DataFrame]:
    table = pl.scan_parquet(path, glob=False, hive_partitioning=False)
    for start in range(0, max(1, table.select(pl.len()).collect().item()), ROWS_AT_ONCE):
        yield table.slice(start, ROWS_AT_ONCE).collect()


def damaged_manifests(root: Path) -> list[str]:
    paths = (runs.manifest_path(root, run_id).relative_to(root) for run_id in runs.damaged(root))
    return [f"{path}: its bytes have changed" for path in paths]


def damage(run: StoredRun) -> Iterator[str]:
    """Every file that is gone or has other bytes, not just the first."""
    for address in (at for stage in run.manifest["stages"] for at in stage["entries"]):
        log.debug("hashing %s", address)
        try:
            entry = read_entry(run.root, *address.split("/")[1:])
        except DamagedEntryError as error:
            yield str(error)
            continue
        if entry is None:
            yield f"{address}: it is gone"
            continue
        for name, expected in entry.hashes.items():
            try:
                if fingerprints.of_file(entry.folder / name) != expected:
                    yield f"{address}/{name}: its bytes have changed"
            except OSError as error:
                yield f"{address}/{name}: {error.strerror}"


def broken_tables(run: StoredRun) -> Iterator[str]:
    for entry in (one for stage in run.manifest["stages"] for one in run.entries(stage["name"])):
        log.debug("checking %s", entry.address)
        for name in entry.hashes:
            try:
                _check_table(run, entry, name)
            except (BrokenTableError, pl.exceptions.PolarsError) as error:
                yield f"{entry.address}/{name}: {str(error).splitlines()[0].rstrip('.')}"


def _check_table(run: StoredRun, entry: Entry, name: str) -> None:
    with (entry.folder / name).open("rb") as file:
        metadata = pl.read_parquet_metadata(file)
    stamp = [metadata.get(f"fuzzyrules.{key}") for key in ("stage", "key", "format_version")]
    if stamp != [entry.stage, entry.key, str(run.manifest["format_version"])]:
        raise BrokenTableError(f"its metadata gives another stage, key or format, {stamp}")
    size, kind = 0, name.removesuffix(".parquet").rstrip("-0123456789")
    for table in in_slices(entry.folder / name) if kind in _LONG_TABLES else [entry.read(name)]:
        size += _schema(run, entry, kind, table).validate(table).height
    if kind in _SIZED_TABLES and size != entry.facts[kind]:
        raise BrokenTableError(f"it has {size:,} rows, not {entry.facts[kind]:,}")


def _schema(run: StoredRun, entry: Entry, kind: str, table: pl.DataFrame) -> TableSchema:
    manifest, settings = run.manifest, run.settings
    rows, loaded = manifest["rows"], sum(one["rows"] for one in manifest["inputs"])
    match kind:
        case "rows":
            return tables.rows(entry.facts["columns"])
        case "values":
            return tables.values(entry.facts["rows"] - entry.facts.get("invalid", 0))
        case "failures":
            return tables.failures(loaded)
        case "profile":
            return tables.profile(run.table.rows)
        case "dimensions":
            return tables.dimensions(None if settings.baskets else settings.lambda_)
        case "items":
            return tables.ITEMS
        case "bitmaps":
            return tables.bitmaps(entry.facts["rows"])
        case "candidates":
            return tables.candidates(entry.facts["level"], rows, run.table.multi_valued)
        case "shard-counts":
            return tables.shard_counts(dict.fromkeys(table.columns, int(rows)))
        case "rules":
            tested = settings.rules and settings.significance is not None
            return results.rules(rows, run.table.multi_valued, tested)
        case "itemsets":
            return results.itemsets(rows, run.table.multi_valued)
    raise BrokenTableError("this release has no schema for it")
