"""New rows for a run's rules, which are read, cleaned and encoded as the run's were."""

import os
import tempfile
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from fuzzyrules.kernels.arrays import Words
from fuzzyrules.kernels.matching import Held
from fuzzyrules.options import NEW_ROW_SETTINGS
from fuzzyrules.schemas.columns import ColumnSettings
from fuzzyrules.schemas.errors import InputError, SettingsError, StoreError
from fuzzyrules.schemas.job import Job, Loaded, make_job
from fuzzyrules.schemas.locations import is_object_url
from fuzzyrules.schemas.manifest import InputRecord, LabellingRecord, decimal_marks
from fuzzyrules.schemas.names import also_unknown, dimension_of, find_column, listing
from fuzzyrules.schemas.notes import Note, note
from fuzzyrules.schemas.parsing import near
from fuzzyrules.schemas.secrets import is_database_url
from fuzzyrules.schemas.settings import Settings
from fuzzyrules.sources.objects.client import is_prefix, list_objects
from fuzzyrules.sources.walking import is_data_file
from fuzzyrules.store import runs
from fuzzyrules.store.memo import Memo
from fuzzyrules.tasks.encode.encoder import Encoder
from fuzzyrules.tasks.encode.encoding import as_words
from fuzzyrules.tasks.load.stage import load
from fuzzyrules.tasks.rules.rule_set import RuleSet
from fuzzyrules.tasks.session import Session
from fuzzyrules.tasks.shape.alignment import Alignment
from fuzzyrules.tasks.shape.lookups import join_lookups
from fuzzyrules.tasks.shape.naming import table_columns
from fuzzyrules.tasks.table.model import Table
from fuzzyrules.tasks.table.shard import Shard
from fuzzyrules.tasks.text.notes import sentence
from fuzzyrules.tasks.validate.schema_file import schema_of
from fuzzyrules.tasks.validate.stage import validate
from fuzzyrules.use.keeping import ColumnNames, Kept, kept_columns, names_to_keep

_FORMAT_OPTIONS = ("encoding", "separator", "skip_rows", "sheet", "query", "basket_id", "decimal")
_SHARD_ROWS = 1 << 18
_SHARD_BITS = 1 << 30  # a row takes two bits for each item
_MEMO_BYTES = 64 << 20  # new rows are encoded once, and not read again level by level
_UNSEEN_SHOWN = 3


@dataclass(frozen=True)
class NewSource:
    """Where the new rows are and how to read them, as the user gave it."""

    data: Any
    reading: Mapping[str, object] = field(default_factory=dict)
    """The settings that differ from the run's."""
    schema: Any = None
    keep: ColumnNames = None

    def with_unknown_outcomes(self, settings: Settings) -> "NewSource":
        """Admit the rows that lack the target. `discover` skips them, but rules apply to them."""
        where = settings.where
        for target in filter(None, [*map(dimension_of, settings.consequent[:1]), settings.mean]):
            where = also_unknown(target, where)
        return replace(self, reading={"where": where, **self.reading})


@dataclass(frozen=True)
class NewRows:
    rule_set: RuleSet
    session: Session
    table: Table
    inputs: list[InputRecord]
    encoder: Encoder
    """The run's encoder, for those of the rules' dimensions that the rows have."""
    kept: Kept
    marks: dict[str, str | None]
    """The decimal mark of each numeric column."""

    @property
    def lacking(self) -> list[str]:
        """The rules' dimensions that the rows do not have."""
        return [name for name in self.rule_set.dimensions if name not in self.encoder.columns]

    @property
    def shards(self) -> list[Shard]:
        """The shards with each row once, whatever its weight."""
        return [shard for shard in self.table.unweighted_shards if shard.rows]

    @property
    def notes(self) -> list[str]:
        return list(map(sentence, self.session.notes))

    def places(self, shard: Shard) -> pl.DataFrame:
        """Return each valid row's `file`, and its `row` there, counted from 1."""
        return shard.places(self.inputs, shard.origins(self.session.store))

    def groups(self, shard: Shard) -> list[pl.Series]:
        """Return each row's key as the column `group`, if the rows are groups."""
        settings, present = self.rule_set.settings, self.table.columns
        keys = [settings.column(name, present, "group_by") for name in settings.group_by]
        cells = map(self.table.reader(self.session.store, shard).values, keys)
        return [pl.select(group=pl.concat_str(cells, separator=", ")).to_series()] if keys else []

    def missing(self, shard: Shard, dimension: str) -> Words:
        """Mark the rows that have no value of a dimension, 64 to a word."""
        if dimension not in self.encoder.columns:
            return as_words(np.ones(shard.rows, bool))
        reader = self.table.reader(self.session.store, shard)
        return as_words(reader.is_missing(self.encoder.columns[dimension]))

    def held(self, shard: Shard) -> Held:
        encoding = self.encoder.encode(self.session.store, shard)
        return self.rule_set.held_in(encoding, range(shard.rows))

    def held_or_unknown(self, shard: Shard) -> Held:
        """Return `held`, with the items of a missing cell as possible."""
        cleaning, items = self.table.cleaning, self.rule_set.used_items
        unknown = np.zeros((-(-shard.rows // 64), self.rule_set.items.height), np.uint64)
        for dimension, numbers in items.group_by("dimension").agg("number").iter_rows():
            column = self.encoder.columns.get(dimension)
            # An empty cell is known where it is an item itself, or a one-hot column's "no".
            if column is None or not (cleaning.missing_as_item or column in cleaning.one_hot):
                unknown[:, numbers] = self.missing(shard, dimension)[:, None]
        held = self.held(shard)
        return held._replace(possible=np.bitwise_or(held.bits, unknown, out=unknown))


@contextmanager
def new_rows(
    rule_set: RuleSet, source: NewSource, may_be_empty: Collection[str] = ()
) -> Iterator[NewRows]:
    """Load and validate new rows in a temporary store, so that the run's store is only read.

    The dimensions in `may_be_empty` may have missing cells, whatever the run's contracts say.
    """
    job, keep = _job(rule_set, source, may_be_empty), names_to_keep(source.keep)
    with (
        tempfile.TemporaryDirectory(prefix="fuzzyrules-") as root,
        runs.running(Path(root), "new-rows") as store,
    ):
        try:
            job = _with_stored_lookups(job, rule_set, source.reading.get("lookups"), store.root)
            store = replace(store, memo=Memo(_MEMO_BYTES))
            rows = _read(rule_set, Session(job, store, lasting=False), may_be_empty, keep)
        except OSError as error:
            raise StoreError(
                f"Cannot write {root} ({error.strerror or error}); set TMPDIR to a roomier folder."
            ) from error
        yield rows


def _job(rule_set: RuleSet, source: NewSource, may_be_empty: Collection[str]) -> Job:
    for key in source.reading:
        if key not in NEW_ROW_SETTINGS:
            raise SettingsError(
                f"{key!r} cannot be set for new rows{near(key, NEW_ROW_SETTINGS)}; "
                f"use {', '.join(NEW_ROW_SETTINGS)}."
            )
    job, settings = make_job(source.data, {}, schema=source.schema), rule_set.settings
    if not job.has_schema and (text := rule_set.manifest["schema_text"]):
        as_in_the_run = replace(job, settings=settings, schema_text=text)
        job = replace(job, schema=_for_new_rows(as_in_the_run, may_be_empty))
    # New rows may lack or drop any column that these settings name.
    optional = {name: replace(col, required=False) for name, col in settings.columns.items()}
    settings = replace(settings, schema=job.settings.schema, columns=optional, drop=(), items=None)
    settings = replace(settings, include=(), antecedent=(), consequent=(), snapshot=None)
    marks = set(decimal_marks(rule_set.manifest["labels"]).values())
    if not settings.decimal and len(marks) == 1:
        settings = replace(settings, decimal=marks.pop())
    mined = rule_set.manifest["source"]
    if is_object_url(mined or ""):  # its inputs tell the format, without asking the object store
        mined = rule_set.manifest["inputs"][-1]["name"]
    if _format(_a_file_of(job.source)) != _format(mined):
        settings = settings.updated(dict.fromkeys(_FORMAT_OPTIONS))
    most_rows = min(_SHARD_ROWS, max(64, _SHARD_BITS // max(1, rule_set.items.height)))
    settings = replace(settings, shard_rows=min(settings.shard_rows, most_rows))
    changed = settings.updated(source.reading)
    return replace(job, settings=replace(changed, missing=(*settings.missing, *changed.missing)))


def _with_stored_lookups(job: Job, rule_set: RuleSet, given: object, root: Path) -> Job:
    """Copy the rows of the run's lookups to a store. A lookup that is given anew is read anew."""
    anew = Settings().updated({"lookups": given}).lookups
    stored = rule_set.manifest.get("lookups", {})
    kept = {name: parts for name, parts in stored.items() if name not in anew}
    for path, content in rule_set.lookup_files().items():
        (root / path).parent.mkdir(parents=True, exist_ok=True)
        (root / path).write_bytes(content)
    return replace(job, loaded=Loaded([], 0, kept))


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


def _read(
    rule_set: RuleSet, session: Session, may_be_empty: Collection[str], keep: list[str]
) -> NewRows:
    # A column that is both dropped and kept is loaded, but hidden from the rules.
    hidden = [name for name in session.settings.drop if find_column(name, keep)]
    drop = tuple(name for name in session.settings.drop if name not in hidden)
    session.job = replace(session.job, settings=replace(session.settings, drop=drop))
    loaded = load(session).output
    inputs, known = loaded.inputs, rule_set.manifest["detected"]
    joined = Alignment(join_lookups(session, loaded, known).inputs)
    source = joined.columns or inputs[0]["columns"]
    settings = _with_contracts(rule_set, session.settings, may_be_empty)
    present = table_columns(settings, source)
    weight = settings.row_weight and settings.renamed(settings.row_weight, present)
    if weight and not find_column(weight, present):
        session.note(note("absent_weight", column=weight))
        settings = replace(settings, row_weight=None)
    kept = kept_columns(keep, session.job.source, settings, source, present)
    hidden = [settings.column(name, present, "--drop") for name in hidden]
    visible = [name for name in present if name not in hidden]
    matches = {name: find_column(name, visible) for name in rule_set.dimensions}
    columns = {name: column for name, column in matches.items() if column is not None}
    if matches and not columns:
        raise InputError(
            f"The new rows have none of the rules' columns ({listing(matches)}), only "
            f"{listing(present)}; check the source and its header."
        )
    session.job = replace(session.job, settings=settings)
    validated = validate(session, loaded, known=known).output
    table, marks = validated.table, validated.entry.facts["decimal"]
    labellings: dict[str, LabellingRecord] = {
        name: labelling
        if "sets" in labelling
        else {**labelling, "decimal": marks[columns[name]] or "."}
        for name, labelling in rule_set.manifest["labels"].items()
        if name in columns
    }
    encoder = Encoder(table.cleaning, labellings, list(columns), columns)
    kept_cells = Kept(session.store, table, kept)
    rows = NewRows(rule_set, session, table, inputs, encoder, kept_cells, marks)
    session.note(*_unseen_values(rows))
    return rows


def _with_contracts(
    rule_set: RuleSet, settings: Settings, may_be_empty: Collection[str]
) -> Settings:
    """Let some cells be empty, and add a contract for each column that --fuzzy labelled."""
    names = [column["dimension"] for column in rule_set.manifest["dimensions"]]
    columns = {
        name if contract.rename else find_column(name, names) or name: contract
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


def _unseen_values(rows: NewRows) -> Iterator[Note]:
    encoder, store = rows.encoder, rows.session.store
    plain = {col: name for name, col in encoder.columns.items() if name not in encoder.labellings}
    seen = rows.rule_set.items.select("dimension", "value")
    seen = seen.vstack(pl.DataFrame(rows.rule_set.manifest.get("excluded_items", []), seen.schema))
    unseen = pl.concat(
        rows.table.reader(store, shard)
        .value_counts(list(plain))
        .drop_nulls("value")
        .with_columns(pl.col("dimension").replace(plain))
        .join(seen, on=["dimension", "value"], how="anti")
        for shard in rows.table.shards
    )
    totals = unseen.group_by("dimension", "value").agg(pl.sum("count"))
    totals = totals.sort("dimension", -pl.col("count"), "value")
    for (name,), values in totals.group_by("dimension", maintain_order=True):
        yield note(
            "unseen_values",
            column=name,
            values=values.height,
            cells=int(values["count"].sum()),
            examples=[value[:60] for value in values["value"].head(_UNSEEN_SHOWN)],
        )
