"""Sources that declare their columns, and which of their types a stored shard can keep."""

from collections.abc import Iterable
from contextlib import suppress
from itertools import compress

import polars as pl
import pyarrow as pa
import pyarrow.compute as pc

from fuzzyrules.schemas.errors import InputError
from fuzzyrules.schemas.settings import Settings
from fuzzyrules.sources.column_text import is_list, is_plain_text, is_text, text_column
from fuzzyrules.sources.headers import BASKET_COLUMN, column_names
from fuzzyrules.sources.pandas_types import with_pandas_types_spelled
from fuzzyrules.sources.parts import CATEGORY, Reading

_BATCH_CELLS = 1 << 23
_types = pa.types
_STORABLE = (
    is_text, _types.is_null, _types.is_boolean, _types.is_integer, _types.is_float32,
    _types.is_float64, _types.is_date32, _types.is_time, _types.is_duration, _types.is_binary,
    _types.is_large_binary, _types.is_binary_view, _types.is_fixed_size_binary,
)  # fmt: skip


def batch_rows(width: int) -> int:
    return min(1 << 20, _BATCH_CELLS // max(1, width))


def declared_reading(
    name: str,
    kind: str,
    columns: list[tuple[str, bool]],
    settings: Settings,
    reading: Reading | None = None,
) -> Reading:
    """Start a reading from each column's name and whether it holds lists. It has no batches yet."""
    reading = reading or Reading()
    reading.detected["format"] = kind
    reading.columns = column_names(name, [column for column, _ in columns], reading.notes)
    are_lists = [holds_lists for _, holds_lists in columns]
    if settings.baskets:
        if are_lists != [True]:
            raise InputError(
                f"--baskets needs a text file, a sheet or a table of one list column, which {name} "
                "is not; leave it out, as list columns give several items without it."
            )
        if settings.basket_id:
            raise InputError(f"The lists of {name} hold only items; leave out --basket-id.")
        reading.columns = [BASKET_COLUMN]
    reading.list_columns = list(compress(reading.columns, are_lists))
    return reading


def arrow_reading(
    name: str, kind: str, schema: pa.Schema, batches: Iterable[pa.RecordBatch], settings: Settings
) -> Reading:
    """Return the reading of Arrow batches, whose schema declares every column's type."""
    columns = [(field.name, is_list(field.type)) for field in schema]
    reading = declared_reading(name, kind, columns, settings)
    reading.typed = list(reading.columns)
    categories = compress(reading.columns, map(_types.is_dictionary, schema.types))
    reading.dtypes = dict.fromkeys(categories, CATEGORY) | offset_dtypes(schema, reading.columns)
    # pa.table(batch) would have the types that pandas registers parse their fields again.
    tables = (renamed(pa.Table.from_batches([batch]), reading.columns) for batch in batches)
    reading.batches = (with_pandas_types_spelled(name, table) for table in tables)
    return reading


def offset_dtypes(schema: pa.Schema, columns: list[str]) -> dict[str, str]:
    """Name the types of timestamps at a fixed offset as pandas does. They are kept in UTC."""
    return {
        name: f"datetime64[{kind.unit}, UTC{kind.tz}]"
        for name, kind in zip(columns, schema.types, strict=True)
        if _types.is_timestamp(kind) and (kind.tz or "").startswith(("+", "-"))
    }


def renamed(table: pa.Table, names: list[str]) -> pa.Table:
    """Rename the columns and keep their metadata, by which Polars knows its Enums."""
    fields = [field.with_name(name) for field, name in zip(table.schema, names, strict=True)]
    return pa.Table.from_arrays(table.columns, schema=pa.schema(fields))


def _is_storable(kind: pa.DataType) -> bool:
    """Whether values of this type come back from Polars and Parquet as they went in."""
    if _types.is_dictionary(kind):
        return is_text(kind.value_type)
    if _types.is_timestamp(kind):
        try:
            return bool(pl.Series(pa.nulls(0, kind)).to_arrow().type.tz == kind.tz)
        except pl.exceptions.ComputeError:  # a time zone that Polars does not know
            return False
    if _types.is_decimal128(kind):
        return bool(0 <= kind.scale <= kind.precision)
    if _types.is_list(kind) or _types.is_large_list(kind) or _types.is_fixed_size_list(kind):
        return _is_storable(kind.value_type) and getattr(kind, "list_size", 1) > 0
    if _types.is_struct(kind):
        are_distinct = 0 < len(set(kind.names)) == kind.num_fields
        return are_distinct and all(_is_storable(field.type) for field in kind)
    return any(is_kind(kind) for is_kind in _STORABLE)


def one_type(chunks: list[pa.Array]) -> tuple[list[pa.Array], bool]:
    """Give a column's chunks one storable type. Also tell whether that had to be text.

    Batches of JSON, a sheet or SQLite may differ in type. Text may stay in several encodings.

    >>> chunks, is_spelled = one_type([pa.array([1]), pa.array([None]), pa.array([2.5])])
    >>> pa.chunked_array(chunks).to_pylist(), is_spelled
    ([1.0, None, 2.5], False)
    """
    chunks = list(map(_decoded, chunks))
    kinds = {chunk.type for chunk in chunks if chunk.type != pa.null()} or {pa.null()}
    if len(kinds) > 1 and all(map(is_plain_text, kinds)):
        return [text_column(chunk) for chunk in chunks], False
    if kinds == {pa.int64(), pa.float64()}:
        kinds = {pa.float64()}
    if kinds == {pa.duration("s")}:  # Polars would make this cast with no check for overflow
        kinds = {pa.duration("ms")}
    if len(kinds) == 1 and _is_storable(kind := kinds.pop()):
        with suppress(pa.ArrowException):  # such as an integer that no float holds
            return [chunk if chunk.type == kind else chunk.cast(kind) for chunk in chunks], False
    return [text_column(chunk) for chunk in chunks], True


def _decoded(chunk: pa.Array) -> pa.Array:
    if _types.is_run_end_encoded(chunk.type):
        chunk = pc.run_end_decode(chunk)
    if _types.is_dictionary(chunk.type) and not is_text(chunk.type.value_type):
        chunk = chunk.dictionary_decode()
    if _types.is_timestamp(chunk.type) and not _is_storable(chunk.type):
        chunk = chunk.view(pa.timestamp(chunk.type.unit, "UTC"))  # the same instants
    return chunk
