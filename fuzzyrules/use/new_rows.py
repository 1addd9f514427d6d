"""Other rows than a run's own, read, cleaned and labelled as the run did it."""

import os
import tempfile
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from fuzzyrules.kernels.counting import TNORMS
from fuzzyrules.kernels.matching import Held
from fuzzyrules.options import NEW_ROW_SETTINGS
from fuzzyrules.schemas.columns import ColumnSettings
from fuzzyrules.schemas.errors import InputError, SettingsError, StoreError
from fuzzyrules.schemas.job import Job, make_job
from fuzzyrules.schemas.manifest import InputRecord
from fuzzyrules.schemas.names import MISSING_VALUE, also_unknown, dimension_of, find_column, listing
from fuzzyrules.schemas.parsing import near
from fuzzyrules.schemas.secrets import is_database_url
from fuzzyrules.schemas.settings import Settings
from fuzzyrules.sources.objects.client import is_object_url, is_prefix, list_objects
from fuzzyrules.sources.walking import is_data_file
from fuzzyrules.store import runs
from fuzzyrules.store.cache import Store
from fuzzyrules.tasks.load.stage import load
from fuzzyrules.tasks.qualify.labels import Labelling
from fuzzyrules.tasks.session import Session
from fuzzyrules.tasks.shape.alignment import Alignment
from fuzzyrules.tasks.shape.naming import table_columns
from fuzzyrules.tasks.table.model import FAILURES, Shard, Table
from fuzzyrules.tasks.table.storage.stored_rows import StoredRows
from fuzzyrules.tasks.text.notes import sentence
from fuzzyrules.tasks.text.words import plural
from fuzzyrules.tasks.validate.schema_file import schema_of
from fuzzyrules.tasks.validate.stage import validate
from fuzzyrules.use.rule_set import RuleSet

_OF_ONE_FORMAT = ("encoding", "separator", "skip_rows", "sheet", "query", "basket_id", "decimal")
_SHARD_ROWS = 1 << 18
_SHARD_BITS = 1 << 30  # a row takes two for each item
_UNSEEN_SHOWN = 3


@dataclass(frozen=True)
class NewRows:
    rule_set: RuleSet
    store: Store
    table: Table
    inputs: list[InputRecord]
    columns: dict[str, str]
    """For each of the rules' dimensions that the rows have, its column's name."""
    marks: dict[str, str | None]
    """The decimal mark of each numeric column."""
    notes: list[str]

    @property
    def lacking(self) -> list[str]:
        return [name for name in self.rule_set.dimensions if name not in self.columns]

    @property
    def shards(self) -> list[Shard]:
        """The rows, each once."""
        return [shard for shard in self.table.unweighted_shards if shard.rows]

    def places(self, shard: Shard) -> pl.DataFrame:
        """Return each valid row's `file`, and its `row` there, counted from 1."""
        return shard.places(self.inputs, shard.origins(self.store))

    def groups(self, shard: Shard) -> list[pl.Series]:
        """Return each row's key as the column `group`, if the rows are groups."""
        settings, present = self.rule_set.settings, self.table.columns
        keys = [settings.column(name, present, "group_by") for name in settings.group_by]
        cells = [self._cells(shard, key) for key in keys]
        return [pl.select(group=pl.concat_str(cells, separator=", ")).to_series()] if keys else []

    def empty(self, shard: Shard, dimension: str) -> np.ndarray:
        """Mark the rows that have no value of a dimension, 64 to a word."""
        return _packed(self._cells(shard, self.columns[dimension]).is_null().to_numpy())

    def _cells(self, shard: Shard, column: str) -> pl.Series:
        """Return a cleaned value of each row's cell, or null."""
        values = shard.values(self.store, self.table.cleaning, [column])
        codes = StoredRows.of(self.store, shard.key).codes([column])[column]
        rows = pl.DataFrame({"code": codes[shard.kept(self.store)]}).cast(values.schema["code"])
        by_code = values.group_by("code").agg(pl.min("value"))
        return rows.join(by_code, on="code", how="left", maintain_order="left")["value"]

    def held(self, shard: Shard) -> Held:
        items, words = self.rule_set.items.with_row_index("number"), -(-shard.rows // 64)
        bits = np.zeros((words, items.height), np.uint64)
        possible = np.tile(_packed(np.ones(shard.rows, bool))[:, None], items.height)
        slots, degrees = np.full(items.height, -1, np.int32), list[np.ndarray]()
        columns, kept = list(self.columns.values()), shard.kept(self.store)
        values = shard.values(self.store, self.table.cleaning, columns)
        coded = StoredRows.of(self.store, shard.key).codes(columns)
        for dimension, column in self.columns.items():
            own = items.filter(self.rule_set.used).filter(dimension=pl.lit(dimension))
            codes = coded[column][kept]
            cells = values.filter(dimension=pl.lit(column))
            by_code = self._memberships(dimension, cells, own["value"])
            missing = _packed(by_code[None].take(codes))
            for item, value in own.select("number", "value").iter_rows():
                if value in by_code:
                    membership = by_code[value].take(codes)
                    bits[:, item] = _packed(membership > 0)
                    if membership.dtype != np.bool_:
                        slots[item] = len(degrees)
                        degrees.append(membership)
                possible[:, item] = bits[:, item] | missing
        graded = np.array(degrees, np.uint16).reshape(-1, shard.rows)
        return Held(bits, possible, slots, graded, TNORMS.index(self.rule_set.settings.tnorm))

    def _memberships(
        self, dimension: str, cells: pl.DataFrame, wanted: pl.Series
    ) -> dict[str | None, np.ndarray]:
        """Return for each value its degree in each distinct cell. None means a missing cell."""
        value, size = pl.col("value"), int(cells["code"].to_numpy().max()) + 1
        found: dict[str | None, np.ndarray] = {None: np.zeros(size, bool)}
        if labelling := self.rule_set.manifest["labels"].get(dimension):
            mark = self.marks[self.columns[dimension]] or "."
            found |= Labelling.of(labelling).by_code(cells, mark).items()
            cells = cells.filter(value.is_null())
        if self.columns[dimension] in self.table.cleaning.one_hot:  # an absence is no missing cell
            cells = cells.drop_nulls("value")
        cells = cells.filter(value.is_null() | value.is_in(wanted.implode()))
        if self.table.cleaning.missing_as_item:
            cells = cells.with_columns(value.fill_null(MISSING_VALUE))
        for text, codes in cells.group_by("value").agg("code").iter_rows():
            found[text] = np.zeros(size, bool)
            found[text][codes] = True
        return found


def _packed(held: np.ndarray) -> np.ndarray:
    packed = np.packbits(held, bitorder="little")
    return np.pad(packed, (0, -len(packed) % 8)).view("<u8")


@contextmanager
def new_rows(
    rule_set: RuleSet,
    data: Any,
    given: Mapping[str, object],
    schema: Any,
    may_be_empty: Collection[str] = (),
) -> Iterator[NewRows]:
    """Load and validate new rows in a temporary store, so that the run's store is only read.

    The dimensions in `may_be_empty` may have missing cells, whatever the run's contracts say.
    """
    job = _job(rule_set, data, given, schema, may_be_empty)
    with (
        tempfile.TemporaryDirectory(prefix="fuzzyrules-") as root,
        runs.running(Path(root), "new-rows") as store,
    ):
        try:
            rows = _read(rule_set, Session(job, store, lasting=False), may_be_empty)
        except OSError as error:
            raise StoreError(
                f"Cannot write {root} ({error.strerror or error}); set TMPDIR to a roomier folder."
            ) from error
        yield rows


def with_unknown_outcomes(rule_set: RuleSet, given: Mapping[str, object]) -> dict[str, object]:
    """Admit the rows that lack the target. `discover` skips them, but rules are applied to them."""
    where = rule_set.settings.where
    for item in rule_set.settings.consequent[:1]:
        where = also_unknown(dimension_of(item), where)
    return {"where": where, **given}


def _job(
    rule_set: RuleSet,
    data: Any,
    given: Mapping[str, object],
    schema: Any,
    may_be_empty: Collection[str],
) -> Job:
    for key in given:
        if key not in NEW_ROW_SETTINGS:
            raise SettingsError(
                f"{key!r} cannot be set for new rows{near(key, NEW_ROW_SETTINGS)}; "
                f"use {', '.join(NEW_ROW_SETTINGS)}."
            )
    job, settings = make_job(data, {}, schema=schema), rule_set.settings
    if not job.has_schema and (kept := rule_set.manifest.get("schema_text")):
        as_in_the_run = replace(job, settings=settings, schema_text=kept)
        job = replace(job, schema=_for_new_rows(as_in_the_run, may_be_empty))
    # New rows may lack any column that these name, or --drop it.
    optional = {name: replace(own, required=False) for name, own in settings.columns.items()}
    settings = replace(settings, schema=job.settings.schema, columns=optional, drop=(), items=None)
    settings = replace(settings, include=(), antecedent=(), consequent=(), snapshot=None)
    marks = {labels["decimal"] for labels in rule_set.manifest["labels"].values()}
    if not settings.decimal and len(marks) == 1:
        settings = replace(settings, decimal=marks.pop())
    mined = rule_set.manifest["source"]
    if is_object_url(mined or ""):  # its inputs tell the format, without asking the object store
        mined = rule_set.manifest["inputs"][-1]["name"]
    if _format(_a_file_of(job.source)) != _format(mined):
        settings = settings.updated(dict.fromkeys(_OF_ONE_FORMAT))
    most_rows = min(_SHARD_ROWS, max(64, _SHARD_BITS // max(1, rule_set.items.height)))
    settings = replace(settings, shard_rows=min(settings.shard_rows, most_rows))
    changed = settings.updated(given)
    return replace(job, settings=replace(changed, missing=(*settings.missing, *changed.missing)))


def _for_new_rows(job: Job, may_be_empty: Collection[str]) -> Any:
    """Return the run's schema with every column optional, as new rows may lack the outcome."""
    schema = schema_of(job)
    for name, column in schema.columns.items():
        column.required = False
        column.nullable |= job.settings.renamed(name, list(may_be_empty)) in may_be_empty
    return schema


def _a_file_of(source: Any) -> Any:
    """Name a file below an object store's prefix. Any other source stays as it is."""
    if not (isinstance(source, str) and is_object_url(source) and is_prefix(source)):
        return source
    files = (stored.url for stored in list_objects(source))
    return max((url for url in files if is_data_file(Path(url).name)), default=source)


def _format(source: Any) -> str | None:
    """Guess a source's format from its name. The run's sheet or query fits no other format."""
    if not isinstance(source, str):
        return None
    if is_database_url(source):
        return ".db"
    if os.path.isdir(source):
        source = str(max(Path(source).glob("[!._]*.*"), default=source))
    suffix = Path(source.lower().removesuffix(".gz").removesuffix(".zst")).suffix
    return ".db" if suffix.startswith(".sqlite") else suffix


def _read(rule_set: RuleSet, session: Session, may_be_empty: Collection[str]) -> NewRows:
    loaded = load(session).output
    inputs = loaded.inputs
    source = Alignment.of(inputs).columns or inputs[0]["columns"]
    settings = _with_contracts(rule_set, session.settings, may_be_empty)
    present = table_columns(settings, source)
    weight = settings.row_weight and settings.renamed(settings.row_weight, present)
    if weight and not find_column(weight, present):
        session.note(f"The new rows lack {weight!r}, so each counts once.")
        settings = replace(settings, row_weight=None)
    found = {name: find_column(name, present) for name in rule_set.dimensions}
    columns = {name: column for name, column in found.items() if column is not None}
    if found and not columns:
        raise InputError(
            f"The new rows have none of the rules' columns ({listing(found)}), only "
            f"{listing(present)}; check the source and its header."
        )
    session.job = replace(session.job, settings=settings)
    validated = validate(session, loaded, known=rule_set.manifest.get("detected", {})).output
    notes = [sentence(note).replace(f", and listed in {FAILURES}", "") for note in session.notes]
    marks = validated.entry.facts["decimal"]
    rows = NewRows(rule_set, session.store, validated.table, inputs, columns, marks, notes)
    notes += _unseen(rows)
    return rows


def _with_contracts(
    rule_set: RuleSet, settings: Settings, may_be_empty: Collection[str]
) -> Settings:
    """Let some cells be empty, and add a contract for each column that --fuzzy labelled."""
    own = [column["dimension"] for column in rule_set.manifest["dimensions"]]
    columns = {
        name if contract.rename else find_column(name, own) or name: contract
        for name, contract in settings.columns.items()
    }
    for name, contract in columns.items():
        if (contract.rename or name) in may_be_empty:
            columns[name] = replace(contract, nullable=True)
    labelled = {
        contract.rename or name for name, contract in columns.items() if contract.is_labelled
    }
    for name in rule_set.manifest["labels"].keys() - labelled:
        column = columns.get(name, ColumnSettings(required=False))
        columns[name] = replace(column, fuzzy=settings.fuzzy)
    return replace(settings, columns=columns)


def _unseen(rows: NewRows) -> Iterator[str]:
    labelled, items = rows.rule_set.manifest["labels"], rows.rule_set.items
    plain = {column: name for name, column in rows.columns.items() if name not in labelled}
    unseen = pl.concat(
        values.drop_nulls("value")
        .with_columns(pl.col("dimension").replace(plain))
        .join(items, on=["dimension", "value"], how="anti")
        for values in rows.table.values(rows.store, list(plain))
    )
    totals = unseen.group_by("dimension", "value").agg(pl.sum("count"))
    totals = totals.sort("dimension", -pl.col("count"), "value")
    for (name,), own in totals.group_by("dimension", maintain_order=True):
        examples = ", ".join(repr(value[:60]) for value in own["value"].head(_UNSEEN_SHOWN))
        yield (
            f"Column {name!r} has {plural(own.height, 'value')} that the run never saw, in "
            f"{plural(int(own['count'].sum()), 'cell')} ({examples}"
            f"{', …' if own.height > _UNSEEN_SHOWN else ''}); such a cell holds no item."
        )
