"""A run's intermediate tables under plain names, in a folder that any Parquet reader can query."""

import json
import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import suppress
from importlib import resources
from pathlib import Path
from string import Template

import numpy as np
import polars as pl

from fuzzyrules.audit.items import Item
from fuzzyrules.audit.rows import MinedRows, mined_rows
from fuzzyrules.kernels.arrays import TICKS
from fuzzyrules.schemas.errors import SettingsError, StoreError
from fuzzyrules.schemas.locations import local_path
from fuzzyrules.schemas.names import item_name
from fuzzyrules.store import atomic, fingerprints
from fuzzyrules.tasks.apriori.files import CANDIDATES
from fuzzyrules.tasks.publish.folder import MANIFEST, Folder
from fuzzyrules.tasks.stored import StoredRun
from fuzzyrules.tasks.validate.stage import PROFILE

README, ROWS = "README.md", "rows"
WRITTEN = ".fuzzyrules-export.json"
"""Lists the name and hash of each file that an export wrote, so that the next replaces no other."""
_STAGES_WITH_TABLES = ("validate", "qualify", "level", "rules", "publish")
Written = set[tuple[str, str]]


def export_stages(run: StoredRun, folder: str | Path) -> Path:
    path = local_path(folder, "The folder to write")
    _check_place(path, run)
    try:
        path.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(prefix=".", dir=path) as draft:
            _write(run, Path(draft))
            _move_in(Path(draft), path)
    except OSError as error:
        raise StoreError(
            f"Cannot write {path} ({error.strerror or error}); give another folder."
        ) from error
    return path


def _check_place(folder: Path, run: StoredRun) -> None:
    if Folder(folder).current() and not (folder / WRITTEN).exists():
        raise SettingsError(
            f"{folder} is an output folder; give another to write to, as in "
            f"`export {folder} stages --stages`."
        )
    places = {"the store": run.root, "the source": run.manifest["source"]}
    for what, place in places.items():
        if place and folder.resolve().is_relative_to(Path(place).resolve()):
            raise SettingsError(f"{folder} is part of {what}; give a folder outside it.")


def _write(run: StoredRun, draft: Path) -> None:
    (draft / ROWS).mkdir()
    for number, rows in enumerate(mined_rows(run, "writing rows", unweighted=True), 1):
        _as_mined(run, rows).write_parquet(draft / ROWS / f"part-{number:05}.parquet")
    for name, stored in _tables(run):
        shutil.copyfile(stored, draft / name)
    if run.table.deferred:
        run.group_profile().write_parquet(draft / PROFILE)
    (draft / MANIFEST).write_bytes(atomic.to_json(run.manifest))
    guide = resources.files(__package__).joinpath("exported.md").read_text(encoding="utf-8")
    names = {name: _free_name(f"_{name}", run) for name in ("file", "row", "weight")}
    (draft / README).write_text(Template(guide).substitute(names, run=run.run_id), encoding="utf-8")


def _tables(run: StoredRun) -> Iterator[tuple[str, Path]]:
    """Yield the tables of the stages that the run finished, without the counts of single shards."""
    for stage in (stage["name"] for stage in run.manifest["stages"]):
        if stage.partition("-")[0] in _STAGES_WITH_TABLES:
            entry = run.entries(stage)[-1]
            if CANDIDATES in entry.hashes:
                yield f"{stage}.parquet", entry.folder / CANDIDATES
            else:
                yield from ((name, entry.folder / name) for name in entry.hashes)


def _as_mined(run: StoredRun, rows: MinedRows) -> pl.DataFrame:
    """Return a shard's cleaned values, each label's degree, and every row's origin and weight."""
    columns = [_values(run, rows, name) for name in run.table.columns]
    labelled = run.labellings if run.manifest["dimensions"] else {}
    labels = [Item(name, label) for name in labelled for label in labelled[name].names]
    for item, held in zip(labels, rows.memberships(dict(enumerate(labels))), strict=True):
        degrees = held.to_numpy() / (1 if held.dtype == pl.Boolean else TICKS)
        columns.append(pl.Series(_free_name(item_name(*item), run), degrees))
    weights = np.zeros(rows.shard.unfiltered(run.store).rows, np.int64)
    for shard in run.table.made_of(rows.shard) if run.table.is_weighted else [rows.shard]:
        weights[shard.positions(run.store)] += shard.weight
    origins = rows.places().with_columns(weight=weights[rows.positions.to_numpy()])
    table = origins.rename(lambda name: _free_name(f"_{name}", run)).hstack(columns)
    return table.filter(origins["weight"] > 0)


def _values(run: StoredRun, rows: MinedRows, column: str) -> pl.Series:
    values = rows.values(column, rows.cells(column))
    if column in run.table.multi_valued and values["value"].dtype != pl.List:  # as in other shards
        values = values.select(pl.concat_list("value").list.drop_nulls())
    return values["value"].alias(column)


def _free_name(name: str, run: StoredRun) -> str:
    """Put underscores before a name of ours until no column has it, in any letter case."""
    taken = {column.casefold() for column in run.table.columns}
    while name.casefold() in taken:
        name = f"_{name}"
    return name


def _move_in(draft: Path, folder: Path) -> None:
    """Replace an earlier export by the draft, unless a file of the user's is in the way."""
    earlier, drafted = _listed(folder), _hashed(draft, [*draft.glob("*.*"), *draft.glob("*/*")])
    names = {name for name, _ in drafted}
    # Any other file among the rows would be counted with them.
    wanted = {*(folder / name for name in names), *folder.glob(f"{ROWS}/*")}
    ours = earlier & _hashed(folder, [folder / name for name, _ in earlier])
    if foreign := sorted(filter(os.path.lexists, wanted - {folder / name for name, _ in ours})):
        raise SettingsError(
            f"{foreign[0]} was not written by `fuzzyrules export --stages`, or has changed since; "
            "move it away, or give another folder."
        )
    _list(folder, ours | drafted)  # so that after a kill the next export knows both
    for name, _ in ours:
        (folder / name).unlink()
    (folder / ROWS).mkdir(exist_ok=True)
    for name in sorted(names, key=lambda name: name == MANIFEST):
        (draft / name).replace(folder / name)
    _list(folder, drafted)


def _hashed(folder: Path, paths: list[Path]) -> Written:
    inside = (path for path in paths if path.resolve().is_relative_to(folder.resolve()))
    files = (path for path in inside if path.is_file())
    return {(str(path.relative_to(folder)), fingerprints.of_file(path)) for path in files}


def _listed(folder: Path) -> Written:
    with suppress(FileNotFoundError, ValueError, KeyError, TypeError):
        files = json.loads((folder / WRITTEN).read_bytes())["files"]
        return {(str(name), str(digest)) for name, digest in files}
    return set()


def _list(folder: Path, files: Written) -> None:
    atomic.write_file(folder / WRITTEN, atomic.to_json({"files": sorted(files)}))
