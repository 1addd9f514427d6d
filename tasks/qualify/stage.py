"""Qualify, the paper's step 1: keep the dimensions with 1 ≤ n(D) ≤ λ, and list their items."""

from dataclasses import replace
from functools import partial
from itertools import starmap
from typing import cast

import polars as pl

from fuzzyrules.kernels.threads import in_threads
from fuzzyrules.schemas import results, tables
from fuzzyrules.schemas.columns import ColumnSettings, ValueSet
from fuzzyrules.schemas.errors import SettingsError
from fuzzyrules.schemas.facts import QualifyFacts
from fuzzyrules.schemas.manifest import DimensionRecord, ItemRecord, mined_columns
from fuzzyrules.schemas.names import MISSING_VALUE, item_name
from fuzzyrules.schemas.notes import Note, note
from fuzzyrules.schemas.settings import Settings
from fuzzyrules.store import fingerprints, parquet
from fuzzyrules.store.cache import Store
from fuzzyrules.store.entries import Draft, Entry, Stage
from fuzzyrules.store.memo import MemoKind
from fuzzyrules.tasks.itemsets import Vocabulary
from fuzzyrules.tasks.qualify.excluding import excluded_items
from fuzzyrules.tasks.qualify.labels import Labelling, from_quantiles
from fuzzyrules.tasks.qualify.notes import column_notes, unused_members, would_gain_from_labels
from fuzzyrules.tasks.session import Recipe, Session, StageResult
from fuzzyrules.tasks.shape.hints import lines_above
from fuzzyrules.tasks.shape.naming import column_settings, items_column, unwanted_columns
from fuzzyrules.tasks.table.facts import ColumnFacts, TableFacts
from fuzzyrules.tasks.table.tally import FACTS
from fuzzyrules.tasks.text.comparisons import interval_name
from fuzzyrules.tasks.text.notes import sentence
from fuzzyrules.tasks.validate.stage import Validated, read_profile

QUALIFY = Stage[QualifyFacts]("qualify")
VERSION = 5
DIMENSIONS, ITEMS = "dimensions.parquet", "items.parquet"
_ITEM_TABLES = MemoKind[pl.DataFrame](pl.DataFrame.estimated_size)


def qualify(session: Session, validated: Validated) -> StageResult[Entry[QualifyFacts]]:
    store, settings, table = session.store, session.settings, validated.table
    declared = {n: c for n, c in column_settings(settings, table.columns).items() if c.is_labelled}
    used = settings.to_json("lambda_", "include", "exclude", "fuzzy", "decimal", "baskets")
    used["labels"] = {name: column.to_json() for name, column in declared.items()}
    used["lines_above"] = lines_above(validated.alignment.parts)

    def build(draft: Draft) -> QualifyFacts:
        facts, unwanted = mined_facts(session, validated), unwanted_columns(settings, table.columns)
        wanted = [column for column in facts if column.name not in unwanted]
        labellings = _labellings(facts, wanted, declared)
        dimensions = [
            _dimension(column, unwanted.get(column.name), labellings.get(column.name), settings)
            for column in facts
        ]
        sizes = {d["dimension"]: d["cardinality"] for d in dimensions if d["qualified"]}
        unlabelled = [column for column in wanted if column.name not in labellings]
        notes = list(column_notes(facts, unlabelled, sizes, used["lines_above"]))
        items = _items(facts, sizes, labellings)
        is_excluded, exclusion_notes = excluded_items(settings, table.columns, items)
        excluded = items.filter(is_excluded).select("dimension", "value")
        items = items.filter(~is_excluded).with_columns(
            cardinality=pl.len().over("dimension").cast(pl.Int64)
        )
        for name, excluded_count in excluded["dimension"].value_counts().rows():
            reason = note("excluded") if excluded_count == sizes[name] else None
            record = _dimension(facts[name], reason, labellings.get(name), settings, excluded_count)
            dimensions[table.columns.index(name)] = record
        mined = mined_columns(dimensions)
        labellings = {name: labelling for name, labelling in labellings.items() if name in mined}
        published = pl.DataFrame([{**record, "reason_data": None} for record in dimensions])
        schema = results.dimensions(settings.lambda_, table.unlimited)
        draft.write(DIMENSIONS, published.drop("reason_data"), schema, options=parquet.PUBLISHED)
        draft.write(ITEMS, items, tables.Items.to_schema())
        store.memo.put(_ITEM_TABLES, draft.key, items)
        pinned = {name for name, column in declared.items() if not column.fuzzy}
        qualified: QualifyFacts = {
            "dimensions": dimensions,
            "labellings": {name: labelling.to_json() for name, labelling in labellings.items()},
            "labels_from_data": [name for name in labellings if name not in pinned],
            "items": fingerprints.of_content(items.write_json()),
            "note_data": [*notes, *exclusion_notes, *unused_members(facts, labellings)],
            "tallies": [entry.key for entry in facts.entries],
        }
        if excluded.height:
            qualified["excluded_items"] = cast(list[ItemRecord], excluded.to_dicts())
        return qualified

    result = session.settle(QUALIFY, Recipe(VERSION, used, {"rows": validated.entry.key}), build)
    _add_notes(session, validated, result.output.facts)
    tallies = filter(None, (store.find(FACTS, key) for key in result.output.facts["tallies"]))
    return replace(result, entries=[*tallies, *result.entries])


def mined_facts(session: Session, validated: Validated) -> TableFacts:
    """Return the facts of the rows that are mined."""
    profiles = read_profile(session.store, validated.entry)
    return TableFacts(
        session, validated.table, [], profiles, marks=validated.entry.facts["decimal"]
    )


def read_vocabulary(store: Store, qualified: Entry[QualifyFacts], settings: Settings) -> Vocabulary:
    items = store.memo.find_or_put(_ITEM_TABLES, qualified.key, lambda: qualified.read(ITEMS))
    return Vocabulary(items, settings.weighting != "none")


def _add_notes(session: Session, validated: Validated, qualified: QualifyFacts) -> None:
    settings, columns = session.settings, validated.table.columns
    session.note(*qualified["note_data"])
    session.note(*validated.alignment.notes(mined_columns(qualified["dimensions"])))
    basket = columns[0] if settings.baskets else items_column(settings, columns)
    if basket and settings.weighting != "none":
        products = qualified["dimensions"][columns.index(basket)]["cardinality"]
        session.note(note("weighted_baskets", {"weighting": "none"}, products=products))


def _dimension(
    column: ColumnFacts,
    unwanted: Note | None,
    labelling: Labelling | None,
    settings: Settings,
    excluded: int = 0,
) -> DimensionRecord:
    name, table = column.name, column.table
    cardinality = column.cardinality + (len(labelling.names) - column.values if labelling else 0)
    cardinality -= excluded
    size = {"cardinality": cardinality, "labelled": labelling is not None}
    is_one_hot = name in table.cleaning.one_hot
    if unwanted:
        reason = unwanted
    elif cardinality == 0:
        reason = note("never_true") if is_one_hot else note("all_missing")
    elif name in table.unlimited:
        reason = note("unlimited", **size, baskets=settings.baskets)
    elif cardinality <= settings.lambda_:
        reason = note("within_lambda", **size, limit=settings.lambda_)
    else:
        reason = note("over_lambda", {"lambda": cardinality}, **size, limit=settings.lambda_)
    return {
        "dimension": name,
        "cardinality": cardinality,
        "qualified": reason["code"] in ("unlimited", "within_lambda"),
        "reason": sentence(reason),
        "reason_data": reason,
        "missing": 0 if is_one_hot else column.counts["missing"],
        "multi_valued": name in table.multi_valued,
    }


def _labellings(
    facts: TableFacts, wanted: list[ColumnFacts], declared: dict[str, ColumnSettings]
) -> dict[str, Labelling]:
    settings, table, chosen = facts.session.settings, facts.table, {}
    for column in wanted:
        name = column.name
        if name in declared and name in table.multi_valued and declared[name].sets:
            raise SettingsError(
                f"Column {name!r} has several values in a row, but sets need one; "
                "remove them, or join values with merge."
            )
        if name in declared and name in table.multi_valued and name not in table.gathered:
            raise SettingsError(f"Column {name!r} holds lists, which take no labels; remove them.")
        if column.values and name in declared:
            chosen[name] = declared[name]
        elif column.values and settings.fuzzy and would_gain_from_labels(column, settings):
            chosen[name] = ColumnSettings(fuzzy=settings.fuzzy)
    numeric = (name for name, given in chosen.items() if not given.sets)
    facts.tallied(name for name in numeric if not facts[name].has_given_mark)

    def labelling(name: str) -> Labelling:
        given = chosen[name]
        if given.sets:
            cased = partial(table.cleaning.cased_list, column=name)
            sets = (ValueSet(tuple(cased(values)), is_negated) for values, is_negated in given.sets)
            return Labelling(None, sets=tuple(sets))
        if taken := set(starmap(interval_name, given.intervals or ())).intersection(
            given.labels or ()
        ):
            raise SettingsError(
                f"Column {name!r} has a label and an interval named {min(taken)}; rename the label."
            )
        mark = facts[name].decimal_mark()
        if given.fuzzy:
            return Labelling(mark, from_quantiles(*facts[name].counted_numbers(), given.fuzzy))
        return Labelling(mark, given.labels, given.cuts, given.intervals)

    return dict(zip(chosen, in_threads(labelling, chosen, steps=table.rows), strict=True))


def _items(
    facts: TableFacts, sizes: dict[str, int], labellings: dict[str, Labelling]
) -> pl.DataFrame:
    """List the items of the mined dimensions. `sizes` has the n(D) of each."""
    table, plain = facts.table, [name for name in sizes if name not in labellings]
    known = [
        (name, label, label in (labelling.labels or ()))
        for name, labelling in labellings.items()
        if name in sizes
        for label in labelling.names
    ]
    if table.cleaning.missing_as_item:
        known += [(name, MISSING_VALUE, False) for name in sizes if facts[name].counts["missing"]]
    schema = {name: tables.ITEM_COLUMNS[name] for name in ("dimension", "value", "graded")}
    items = [pl.DataFrame(known, schema, orient="row")]
    for reader in table.readers(facts.session.store):
        values = reader.value_counts(plain).drop_nulls("value")
        items.append(values.select("dimension", "value", graded=False))
    dimension = pl.col("dimension")
    prefixes = {name: item_name(name, "") for name in sizes}
    return (
        pl.concat(items)
        .unique(["dimension", "value"], keep="first")
        .sort("dimension", "value")
        .with_columns(
            item=dimension.replace(prefixes) + pl.col("value"),
            cardinality=dimension.replace_strict(sizes, default=0, return_dtype=pl.Int64),
            multi_valued=dimension.is_in(table.multi_valued),
        )
        .select(list(tables.ITEM_COLUMNS))
    )
