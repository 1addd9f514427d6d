"""Qualify, the paper's step 1: keep the dimensions with 1 ≤ n(D) ≤ λ, and list their items."""

from typing import cast

import numpy as np
import polars as pl

from fuzzyrules.kernels.arrays import Floats, Units
from fuzzyrules.kernels.items import summed
from fuzzyrules.kernels.threads import in_threads
from fuzzyrules.schemas import results, tables
from fuzzyrules.schemas.columns import ColumnSettings
from fuzzyrules.schemas.errors import InputError, SettingsError
from fuzzyrules.schemas.facts import QualifyFacts, ValidateFacts
from fuzzyrules.schemas.manifest import DimensionRecord, mined_columns
from fuzzyrules.schemas.names import MISSING_VALUE, item_name
from fuzzyrules.schemas.settings import Settings
from fuzzyrules.store import fingerprints, parquet
from fuzzyrules.store.cache import Store
from fuzzyrules.store.entries import Draft, Entry, Stage
from fuzzyrules.tasks.itemsets import Vocabulary
from fuzzyrules.tasks.qualify import notes
from fuzzyrules.tasks.qualify.labels import Labelling, from_quantiles
from fuzzyrules.tasks.qualify.markers import idle_markers, idle_values
from fuzzyrules.tasks.session import Recipe, Session, StageResult
from fuzzyrules.tasks.shape.naming import column_settings, items_column, unwanted_columns
from fuzzyrules.tasks.shape.noticing import hints, hints_in_words
from fuzzyrules.tasks.shape.sample import Sample
from fuzzyrules.tasks.table.members import value_counts
from fuzzyrules.tasks.table.model import Table
from fuzzyrules.tasks.table.numbers import with_numbers
from fuzzyrules.tasks.table.profile import ColumnProfile
from fuzzyrules.tasks.table.storage.stored_rows import StoredRows
from fuzzyrules.tasks.table.whole_columns import decimal_marks, numbers_by_row
from fuzzyrules.tasks.validate.stage import Validated, read_profile

QUALIFY = Stage[QualifyFacts]("qualify")
VERSION = 3
DIMENSIONS, ITEMS = "dimensions.parquet", "items.parquet"


def qualify(session: Session, validated: Validated) -> StageResult[Entry[QualifyFacts]]:
    store, settings, table = session.store, session.settings, validated.table
    declared = {n: c for n, c in column_settings(settings, table.columns).items() if c.is_labelled}
    own = settings.to_json("lambda_", "include", "exclude", "fuzzy", "decimal", "baskets")
    own["labels"] = {name: column.to_json() for name, column in declared.items()}

    def build(draft: Draft) -> QualifyFacts:
        unwanted = unwanted_columns(settings, table.columns)
        profiles = cast(list[ColumnProfile], read_profile(store, validated.entry).to_dicts())
        wanted = [profile for profile in profiles if profile["dimension"] not in unwanted]
        sample = Sample(store, table, profiles)
        labellings = _labellings(sample, settings, declared, validated.entry.facts, wanted)
        dimensions = [
            _dimension(column, table, settings, unwanted, labellings) for column in profiles
        ]
        kept = {
            column["dimension"]: column["cardinality"]
            for column in dimensions
            if column["qualified"]
        }
        remarks = [
            *hints_in_words(hints(sample, settings)),
            *idle_markers(store, table),
            *idle_values(store, table),
            *notes.notes(wanted, kept, labellings, sample, settings),
        ]
        labellings = {name: labelling for name, labelling in labellings.items() if name in kept}
        items = _items(store, table, kept, labellings, profiles)
        schema = results.dimensions(settings.lambda_, table.unlimited)
        draft.write(DIMENSIONS, pl.DataFrame(dimensions), schema, options=parquet.PUBLISHED)
        draft.write(ITEMS, items, tables.Items.to_schema())
        store.memo.keep(draft.key, items, items.estimated_size())
        pinned = {name for name, column in declared.items() if not column.fuzzy}
        return {
            "dimensions": dimensions,
            "labellings": {name: labelling.to_json() for name, labelling in labellings.items()},
            "labels_from_data": [name for name in labellings if name not in pinned],
            "items": fingerprints.of_content(items.write_json()),
            "notes": remarks,
        }

    result = session.settle(QUALIFY, Recipe(VERSION, own, {"rows": validated.entry.key}), build)
    mined = mined_columns(result.output.facts["dimensions"])
    found = result.output.facts["notes"]
    if settings.tests_rules:  # which refuses fuzzy labels
        found = [
            note.replace("--fuzzy 3 would label and", "cuts in --columns would") for note in found
        ]
    session.note(*found, *validated.alignment.notes(mined))
    basket = table.columns[0] if settings.baskets else items_column(settings, table.columns)
    if basket and settings.weighting != "none":
        products = result.output.facts["dimensions"][table.columns.index(basket)]["cardinality"]
        session.note(
            f"Every support is divided by the {products:,} distinct values; "
            "--weighting none gives classic market-basket supports."
        )
    return result


def read_vocabulary(store: Store, qualified: Entry[QualifyFacts], settings: Settings) -> Vocabulary:
    items = store.memo.get(qualified.key)
    return Vocabulary(
        qualified.read(ITEMS) if items is None else items, settings.weighting != "none"
    )


def _dimension(
    profile: ColumnProfile,
    table: Table,
    settings: Settings,
    unwanted: dict[str, str],
    labellings: dict[str, Labelling],
) -> DimensionRecord:
    name, cardinality, noun = profile["dimension"], profile["cardinality"], "value"
    if name in labellings:
        cardinality += len(labellings[name].names) - profile["values"]
        noun = "label"
    has = f"{cardinality:,} {noun}{'' if cardinality == 1 else 's'}"
    is_one_hot = name in table.cleaning.one_hot
    if name in unwanted:
        qualified, reason = False, unwanted[name]
    elif cardinality == 0:
        qualified, reason = False, "no cell is true" if is_one_hot else "every cell is missing"
    elif name in table.unlimited:
        qualified, reason = True, f"{has}{' in baskets' * settings.baskets}, which λ does not limit"
    else:
        qualified = cardinality <= settings.lambda_
        reason = f"{has}, {'within' if qualified else 'over'} λ = {settings.lambda_}"
    return {
        "dimension": name,
        "cardinality": cardinality,
        "qualified": qualified,
        "reason": reason,
        "missing": 0 if is_one_hot else profile["missing"],
        "multi_valued": name in table.multi_valued,
    }


def _labellings(
    sample: Sample,
    settings: Settings,
    declared: dict[str, ColumnSettings],
    validated: ValidateFacts,
    profiles: list[ColumnProfile],
) -> dict[str, Labelling]:
    store, table = sample.store, sample.table

    def labelling(profile: ColumnProfile) -> Labelling | None:
        name = profile["dimension"]
        if name in declared:
            column = declared[name]
        elif settings.fuzzy and notes.would_gain_from_labels(profile, sample, settings):
            column = ColumnSettings(fuzzy=settings.fuzzy)
        else:
            return None
        if name in table.multi_valued and name not in table.gathered:
            raise SettingsError(f"Column {name!r} holds lists, which take no labels; remove them.")
        if not profile["values"]:
            return None
        mark = decimal_mark(sample, validated, name, settings)
        if column.fuzzy:
            numbers, counts = counted_numbers(store, table, profile, mark)
            return Labelling(mark, from_quantiles(numbers, counts, column.fuzzy))
        return Labelling(mark, column.labels, column.cuts)

    found = in_threads(labelling, profiles, steps=table.rows)
    return {profile["dimension"]: own for profile, own in zip(profiles, found, strict=True) if own}


def decimal_mark(sample: Sample, validated: ValidateFacts, column: str, settings: Settings) -> str:
    """Return the decimal mark that validation used for a column, or else the one that fits."""
    known = validated["decimal"].get(column)
    return known or decimal_marks(sample.store, sample.table, [column], settings.decimal)[column]


def counted_numbers(
    store: Store, table: Table, profile: ColumnProfile, mark: str
) -> tuple[Floats, Units]:
    """Return a column's distinct numbers in rising order, and the rows of each."""
    name, pieces = profile["dimension"], []
    for shard in table.shards:
        rows = StoredRows.of(store, shard.key)
        if name in rows.unlisted and name not in rows.facts["list_columns"]:
            numbers = numbers_by_row(rows, table.cleaning, name, mark)[shard.kept(store)]
            distinct, counts = np.unique(numbers[~np.isnan(numbers)], return_counts=True)
            pieces.append((distinct, counts * shard.weight))
        else:
            values = with_numbers(shard.values(store, table.cleaning, [name]), mark).drop_nulls()
            pieces.append((values["number"].to_numpy(), values["count"].to_numpy()))
    numbers, counts = summed(pieces)
    if counts.sum() + profile["missing"] < table.rows:
        _refuse_text(store, table, name, mark)
    return numbers + 0.0, counts  # -0.0 is 0


def _refuse_text(store: Store, table: Table, name: str, mark: str) -> None:
    for shard in table.values(store, [name]):
        odd = with_numbers(shard.drop_nulls("value"), mark).filter(pl.col("number").is_null())
        if odd.height:
            raise InputError(
                f"Column {name!r} looks numeric, but {odd['value'][0]!r} is no number with the "
                f"decimal mark {mark!r}; fix it, or leave the column out with --exclude."
            )


def _items(
    store: Store,
    table: Table,
    kept: dict[str, int],
    labellings: dict[str, Labelling],
    profiles: list[ColumnProfile],
) -> pl.DataFrame:
    plain = [name for name in kept if name not in labellings]
    pairs = [
        (name, label, labelling.labels is not None)
        for name, labelling in labellings.items()
        for label in labelling.names
    ]
    if table.cleaning.missing_as_item:
        absent = (profile["dimension"] for profile in profiles if profile["missing"])
        pairs += [(name, MISSING_VALUE, False) for name in absent if name in kept]
    schema = {name: tables.ITEM_COLUMNS[name] for name in ("dimension", "value", "graded")}
    items = [pl.DataFrame(pairs, schema, orient="row")]
    for shard in table.shards:
        found = value_counts(store, table, shard, plain).drop_nulls("value")
        items.append(found.select("dimension", "value", graded=False))
    dimension = pl.col("dimension")
    prefixes = {name: item_name(name, "") for name in kept}
    return (
        pl.concat(items)
        .unique(["dimension", "value"], keep="first")
        .sort("dimension", "value")
        .with_columns(
            item=dimension.replace(prefixes) + pl.col("value"),
            cardinality=dimension.replace_strict(kept, default=0, return_dtype=pl.Int64),
            multi_valued=dimension.is_in(table.multi_valued),
        )
        .select(list(tables.ITEM_COLUMNS))
    )
