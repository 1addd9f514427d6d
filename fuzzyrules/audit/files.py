"""Checking a run's files: their hashes, their schemas, and the copies that were published."""

from collections.abc import Iterator
from itertools import chain
from pathlib import Path
from typing import Any

import polars as pl

from fuzzyrules.schemas import results, tables
from fuzzyrules.schemas.checking import Schema, check_table, is_checked_in_batches
from fuzzyrules.schemas.errors import BrokenTableError
from fuzzyrules.store import fingerprints, runs
from fuzzyrules.store.entries import DamagedEntryError, Entry, read_entry
from fuzzyrules.store.layout import READABLE_FORMATS
from fuzzyrules.store.parquet import GROUP_ROWS
from fuzzyrules.tasks.publish.destination import Destination, destination
from fuzzyrules.tasks.publish.folder import MANIFEST, Folder
from fuzzyrules.tasks.session import log
from fuzzyrules.tasks.stored import StoredRun, output_of
from fuzzyrules.tasks.table.reader import is_foreign
from fuzzyrules.tasks.table.shard import FAILURES


def metadata_of(path: Path) -> dict[str, str]:
    """Return a Parquet file's metadata, or nothing if the file cannot be read as Parquet."""
    try:
        with path.open("rb") as file:
            return pl.read_parquet_metadata(file)
    except (OSError, pl.exceptions.PolarsError):
        return {}


def damaged_manifests(root: Path) -> list[str]:
    paths = (runs.manifest_path(root, run_id).relative_to(root) for run_id in runs.damaged(root))
    return [f"{path}: its bytes have changed" for path in paths]


def damaged_files(run: StoredRun) -> Iterator[str]:
    """Name every file that is gone or has changed."""
    for address in chain.from_iterable(stage["entries"] for stage in run.manifest["stages"]):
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
    """Name every table whose metadata, size or rows are not what its stage promises."""
    for stage in run.manifest["stages"]:
        for entry in run.entries(stage["name"]):
            log.debug("checking %s", entry.address)
            for name in () if is_foreign(entry) else entry.hashes:
                try:
                    _check_file(run, entry, name)
                except (BrokenTableError, pl.exceptions.PolarsError) as error:
                    yield f"{entry.address}/{name}: {str(error).splitlines()[0].rstrip('.')}"


def _check_file(run: StoredRun, entry: Entry[Any], name: str) -> None:
    metadata = metadata_of(entry.folder / name)
    stamp = [metadata.get(f"fuzzyrules.{key}", "") for key in ("stage", "key", "format_version")]
    if stamp[:2] != [entry.stage, entry.key] or stamp[2] not in map(str, READABLE_FORMATS):
        raise BrokenTableError(f"its metadata gives another stage, key or format, {stamp}")
    kind = name.removesuffix(".parquet").rstrip("-0123456789")
    schema, table = _schema(run, entry, kind, name), entry.scan(name)
    size = table.select(pl.len()).collect().item()
    step = GROUP_ROWS if is_checked_in_batches(schema) else max(1, size)
    for start in range(0, max(1, size), step):
        check_table(schema, table.slice(start, step).collect())
    if kind in ("candidates", "rules", "itemsets"):  # the entry and the manifest give their sizes
        level = entry.facts.get("level")
        totals = run.manifest["levels"][level - 1] if level else run.manifest
        left_out = entry.facts[kind] - entry.facts.get("stored", entry.facts[kind])
        if wrong := {entry.facts[kind] - left_out, totals.get(kind, 0) - left_out} - {size}:
            raise BrokenTableError(f"it has {size:,} rows, not {wrong.pop():,}")


def _schema(run: StoredRun, entry: Entry[Any], kind: str, name: str) -> Schema:
    rows, settings = run.manifest["rows"], run.settings
    match kind:
        case "rows":
            return tables.rows(entry.facts["columns"], entry.facts["rows"])
        case "values" if entry.stage == "members":
            return tables.members(entry.facts["rows"])
        case "values":
            left_out = entry.facts.get("invalid", 0) + entry.facts.get("skipped", 0)
            return tables.values(entry.facts["rows"] - left_out)
        case "failures":
            return tables.failures(sum(part["rows"] for part in run.manifest["inputs"]))
        case "skipped" | "first-rows":
            return tables.row_numbers(sum(part["rows"] for part in run.manifest["inputs"]))
        case "keys":
            return tables.Keys.to_schema()
        case "lines":
            return tables.Lines.to_schema()
        case "joint":
            return tables.JointCounts.to_schema()
        case "profile":
            return tables.profile(run.table.rows)
        case "dimensions":
            unlimited = run.table.columns if settings.baskets else run.table.unlimited
            return results.dimensions(settings.lambda_, unlimited)
        case "items":
            return tables.Items.to_schema()
        case "bitmaps":
            return tables.bitmaps(entry.facts["rows"])
        case "candidates":
            level, marks_free = entry.facts["level"], "free" in entry.facts
            return tables.candidates(level, rows, run.table.multi_valued, marks_free)
        case "shard-counts":
            return tables.shard_counts(dict.fromkeys(entry.scan(name).collect_schema(), rows))
        case "shard-pairs":
            return tables.shard_pairs(rows)
        case "rules":
            return results.rules(rows, run.table.multi_valued)
        case "itemsets":
            return results.itemsets(rows, run.table.multi_valued)
    raise BrokenTableError("this release has no schema for it")


def place_to_check(run: StoredRun) -> Destination | str:
    """Return the place that should still hold the run's output, or the reason why none does."""
    manifest = run.manifest
    if not manifest["published"] or manifest["status"] != runs.COMPLETE:
        return "the run published nothing"
    out = destination(output_of(run.root, manifest) or manifest["settings"]["out"])
    current = out.current()
    if current and (other := current["run_id"]) != run.run_id:
        # Runs that overlap may publish in any order, and gc may have forgotten the other one.
        is_recent = str(current.get("finished") or "") > manifest["started"]
        if is_recent or other in runs.run_ids(run.root):
            return f"run {other} has replaced {out}"
    # Format 1 may give a relative path, which from here can mean an unrelated folder.
    is_relative = isinstance(out, Folder) and not out.path.is_absolute()
    if not out.exists() or (is_relative and current != manifest):
        return f"its output is not at {out}; --out names the folder if it has moved"
    return out


def wrong_output(run: StoredRun, out: Destination) -> Iterator[str]:
    """Compare the published files with the store's, byte for byte. A report only has to exist."""
    current, stored = out.current(), run.result_files()
    if current and current["run_id"] != run.run_id:
        yield f"{out}/{MANIFEST}: it is that of run {current['run_id']}"
        return
    with out.as_folder() as (folder, place):
        for name in dict.fromkeys([*stored, *run.manifest["published"], MANIFEST]):
            if fault := _published_fault(run, folder, name, stored.get(name)):
                yield f"{place}/{name}: {fault}"
        if FAILURES not in stored and "fuzzyrules.stage" in metadata_of(folder / FAILURES):
            yield f"{place}/{FAILURES}: it is from another run"


def _published_fault(run: StoredRun, folder: Path, name: str, original: Path | None) -> str | None:
    try:
        content = fingerprints.of_file(folder / name)
    except OSError as error:
        return error.strerror
    is_changed = original and content != fingerprints.of_file(original)
    if is_changed or (name == MANIFEST and Folder(folder).current() != run.manifest):
        return "it differs from what the run published"
    return None
