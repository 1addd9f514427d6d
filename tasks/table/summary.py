"""A small summary of each column in some rows, by which one night is compared with others."""

from collections.abc import Mapping, Sequence

import numpy as np
import polars as pl

from fuzzyrules.kernels.arrays import Floats, Integers
from fuzzyrules.schemas.facts import ColumnSummary
from fuzzyrules.tasks.table.numbers import with_numbers
from fuzzyrules.tasks.table.reader import ShardReader

_QUANTILES = np.linspace(0.025, 0.975, 20)
_MAGNITUDES = np.array([0.1, 0.5, 0.9])


def summarise(
    readers: Sequence[ShardReader], columns: Sequence[str], marks: Mapping[str, str]
) -> dict[str, ColumnSummary]:
    """Summarise columns. `marks` has the decimal mark of each that is mined by its numbers."""
    if not readers or not columns:
        return {}
    counts = pl.concat(
        part for reader in readers for part in _counted_cells(reader, columns, marks)
    )
    is_labelled = pl.col("dimension").is_in(pl.Series(list(marks), dtype=pl.String).implode())
    counts = (
        counts.group_by("dimension", "number", value=pl.when(~is_labelled).then("value"))
        .agg(pl.sum("count"))
        .sort("dimension", "number", "value")
    )
    values = counts["value"].to_list()
    numbers, sizes = counts["number"].to_numpy(), counts["count"].to_numpy()
    summaries, start = {}, 0
    for length, name in counts["dimension"].rle().struct.unnest().rows():
        cells, start = slice(start, start + length), start + length
        summaries[name] = _summary(values[cells], numbers[cells], sizes[cells])
    return summaries


def _counted_cells(
    reader: ShardReader, columns: Sequence[str], marks: Mapping[str, str]
) -> list[pl.DataFrame]:
    """Return tables of `dimension`, `value`, `number` and `count`."""
    by_row = [name for name in columns if name in marks and reader.is_read_by_row(name)]
    by_mark: dict[str, list[str]] = {}
    for name in (name for name in columns if name not in by_row):
        by_mark.setdefault(marks.get(name, "."), []).append(name)
    tables = [with_numbers(reader.value_counts(names), mark) for mark, names in by_mark.items()]
    for name in by_row:
        numbers, counts = reader.counted_numbers(name, marks[name])
        missing = reader.rows * reader.shard.weight - counts.sum()
        cells = {"number": np.append(numbers, np.nan), "count": np.append(counts, missing)}
        table = pl.DataFrame(cells, nan_to_null=True)
        tables.append(table.with_columns(dimension=pl.lit(name), value=pl.lit(None, pl.String)))
    wanted = "dimension", "value", "number", pl.col("count").cast(pl.Int64)
    return [table.select(wanted) for table in tables]


def _summary(texts: list[str | None], numbers: Floats, counts: Integers) -> ColumnSummary:
    is_number, is_value = ~np.isnan(numbers), np.array(texts, bool)
    values: dict[str, int] = {}
    for value, count in zip(filter(None, texts), counts[is_value].tolist(), strict=True):
        values[value] = values.get(value, 0) + count
    is_numeric = is_number & (is_number | ~is_value).all()
    return {
        "missing": int(counts[~is_number & ~is_value].sum()),
        "distinct": len(values) or int(is_number.sum()),
        "values": dict(sorted(values.items(), key=lambda pair: -pair[1])),
        "quantiles": _quantiles(numbers[is_numeric], counts[is_numeric], _QUANTILES),
        "magnitudes": _magnitudes(numbers[is_numeric], counts[is_numeric]),
    }


def _magnitudes(numbers: Floats, counts: Integers) -> list[float]:
    sizes = np.abs(numbers)
    order = sizes.argsort(kind="stable")[np.count_nonzero(sizes == 0) :]
    return _quantiles(sizes[order], counts[order], _MAGNITUDES)


def _quantiles(rising: Floats, counts: Integers, levels: Floats) -> list[float]:
    """Return quantiles of counted numbers, or none if there are no numbers.

    >>> _quantiles(np.array([1.0, 5.0, 9.0]), np.array([2, 7, 1]), np.array([0.1, 0.5, 0.95]))
    [1.0, 5.0, 9.0]
    """
    if not len(rising):
        return []
    ranks = counts.cumsum()
    quantiles: list[float] = rising[ranks.searchsorted(levels * ranks[-1])].tolist()
    return quantiles
