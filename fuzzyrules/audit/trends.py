"""A rule's figures for each file of a run, or for each value of a column."""

from collections.abc import Iterator
from pathlib import Path

import polars as pl

from fuzzyrules.audit.items import Item, Items
from fuzzyrules.audit.question import Question, read_question
from fuzzyrules.audit.rows import MinedRows, degrees, mined_rows
from fuzzyrules.kernels.arrays import TICKS
from fuzzyrules.result import Result, complete_run
from fuzzyrules.schemas.errors import SettingsError
from fuzzyrules.schemas.names import listing, require_column
from fuzzyrules.schemas.parsing import near
from fuzzyrules.schemas.settings import DEFAULT_STORE
from fuzzyrules.tasks.compare.days import oldest_first
from fuzzyrules.tasks.stored import StoredRun
from fuzzyrules.tasks.text.words import item_in_words

_COUNTS = ("count", "antecedent_count", "consequent_count")
_IN_NO_ITEM = "(in no item)"


def trend(
    rule: str,
    run: str | Path | Result = "latest",
    *,
    store: str | Path = DEFAULT_STORE,
    by: str | None = None,
) -> pl.DataFrame:
    """Measure a rule in each source file of a stored run, or for each value of a column.

    Args:
        rule: A rule such as "A=A2 => C=C2", written as for `why`. It need not be in the result.
        run: A Result, a run's id or a unique prefix, "latest", "published", or an output folder.
        store: The store that holds the run. A Result knows its own.
        by: A column, mined or not, whose values take the place of the files.

    Returns:
        A row for each `file` or `value`, with its `rows`, `count`, `antecedent_count`,
        `consequent_count`, `row_confidence` and `lift`. The last two are null where undefined.
        Files are ordered by the dates in their names, or else with day2 before day10.

    Example:
        >>> import fuzzyrules
        >>> _ = fuzzyrules.mine("data/paper.toml", store="store")
        >>> fuzzyrules.trend("A=A2 => C=C2", store="store", by="B")["value"].to_list()
        ['B1', 'B2', 'B3']
    """
    if not isinstance(rule, str):
        raise SettingsError('The rule must be text, and first, as in trend("A=a => B=b", run).')
    stored = complete_run(store, run)
    excluded = stored.manifest.get("excluded_items", [])
    known = [*Items(stored).all, *(Item(**item) for item in excluded)]
    asked = read_question(rule, stored, known)
    if not asked.consequent:
        raise SettingsError(f'{rule!r} has no arrow; give a rule such as "A=a => B=b".')
    _refuse_unknown(asked, known, stored)
    column = None if by is None else require_column(by, stored.table.columns, "--by")
    table = pl.concat(_sums(stored, asked, column)).group_by("group", maintain_order=True).sum()
    if column is None:
        inputs = stored.manifest["inputs"]
        names = pl.DataFrame({"group": [inputs[part]["name"] for part in oldest_first(inputs)]})
        table = names.join(table, on="group", how="left", maintain_order="left").fill_null(0)
    else:
        table = table.sort(_order(stored, column), "group", nulls_last=True)
    both, given, then = map(pl.col, _COUNTS)
    return (
        table.rename({"group": "file" if column is None else "value"})
        .with_columns(pl.col(_COUNTS) / TICKS)
        .with_columns(row_confidence=both / given, lift=both * pl.col("rows") / (given * then))
        .fill_nan(None)
    )


def _refuse_unknown(asked: Question, known: list[Item], run: StoredRun) -> None:
    """Refuse a value that a mined column lacks, as a typing error would look like a flat line."""
    for name, value in asked.items:
        values = [item.value for item in known if item.dimension == name]
        if name in run.labellings and value not in values:
            items = (item_in_words(name, other, run.manifest["labels"]) for other in values)
            raise SettingsError(f"{name!r} has no item {value!r}; use one of {listing(items)}.")
        if name in run.mined and value not in values:
            raise SettingsError(
                f"No row has the value {value!r} in {name!r}{near(value, values)}; "
                f"use one of {listing(values)}."
            )


def _sums(run: StoredRun, asked: Question, column: str | None) -> Iterator[pl.DataFrame]:
    sides = (asked.items, asked.antecedent, asked.consequent)
    for rows in mined_rows(run, "counting"):
        held = rows.memberships(dict(enumerate(asked.items)))
        ticks = {}
        for name, items in zip(_COUNTS, sides, strict=True):
            degree, scale = degrees(map(asked.items.index, items), held.schema, run.settings.tnorm)
            ticks[name] = degree.cast(pl.Int64) * scale
        groups = _groups(rows, column)
        figures = held.select(rows=pl.lit(1, pl.Int64), **ticks)[groups["row"]] * rows.shard.weight
        yield figures.group_by(groups["value"].alias("group"), maintain_order=True).sum()


def _groups(rows: MinedRows, column: str | None) -> pl.DataFrame:
    """Return `row` and `value`. A row with a list appears once for each of its values."""
    every = pl.select(row=pl.int_range(len(rows.positions), dtype=pl.UInt32))
    if column is None:
        return every.with_columns(value=rows.places()["file"])
    if (labelling := rows.run.labellings.get(column)) and labelling.labels:
        values = every.hstack(rows.values(column, rows.cells(column)))  # fuzzy labels overlap
        is_list = values["value"].dtype == pl.List
        return values.explode("value", empty_as_null=True) if is_list else values
    groups = every.join(rows.holders(column), on="row", how="left")
    if labelling and not labelling.cuts:  # a cell that no item holds is not missing
        filled = rows.each_value(column).drop_nulls("value")["row"].implode()
        outside = pl.when(pl.col("row").is_in(filled)).then(pl.lit(_IN_NO_ITEM))
        return groups.with_columns(pl.col("value").fill_null(outside))
    return groups


def _order(run: StoredRun, column: str) -> pl.Expr:
    """Order intervals and numbers by their size."""
    if (labelling := run.labellings.get(column)) and not labelling.labels:
        return pl.col("group").cast(pl.Enum(labelling.names), strict=False)
    return pl.col("group").cast(pl.Float64, strict=False)
