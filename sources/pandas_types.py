"""What pandas adds to the Arrow tables that it writes: its index, and types of its own."""

import json
import re
import sys
import threading
from collections.abc import Callable, Iterator
from importlib.util import find_spec
from typing import Any, TypeVar

import numpy as np
import pyarrow as pa

from fuzzyrules.schemas.errors import InputError
from fuzzyrules.sources.arrays import text_array

T = TypeVar("T")

UNNAMED_INDEX = re.compile(r"__index_level_\d+__")
_PERIOD, _INTERVAL = "pandas.period", "pandas.interval"
_ODD_METADATA = (ValueError, KeyError, TypeError, AttributeError)  # the rows can be read without it
_registry = threading.Lock()


def noted_dtypes(schema: pa.Schema, columns: list[str]) -> dict[str, str]:
    """Return the dtypes that pandas noted, if it wrote the file."""
    try:
        noted = (schema.pandas_metadata or {}).get("columns", [])
        return {
            column["field_name"]: column["numpy_type"]
            for column in noted
            if column["field_name"] in columns and column["pandas_type"] != "categorical"
        }
    except _ODD_METADATA:
        return {}


def with_named_index_only(
    schema: pa.Schema, batches: Iterator[pa.RecordBatch], count_rows: Callable[[], int]
) -> tuple[pa.Schema, Iterator[pa.RecordBatch]]:
    """Leave out an unnamed index, and add a named RangeIndex, which is stored as metadata only."""
    kept = [n for n, column in enumerate(schema.names) if not UNNAMED_INDEX.fullmatch(column)]
    fields, chosen = pa.schema(map(schema.field, kept)), (batch.select(kept) for batch in batches)
    label, numbers = _named_range(schema)
    if not label or len(numbers) != count_rows():  # a piece of a table keeps the whole one's ends
        return fields, chosen

    def numbered(rest: range) -> Iterator[pa.RecordBatch]:
        for batch in chosen:
            index, rest = rest[: len(batch)], rest[len(batch) :]
            cells = pa.array(np.arange(index.start, index.stop, index.step))
            yield batch.append_column(label, cells)

    return fields.append(pa.field(label, pa.int64())), numbered(numbers)


def _named_range(schema: pa.Schema) -> tuple[str, range]:
    try:
        (index,) = schema.pandas_metadata["index_columns"]
        if index["name"] is not None and str(index["name"]) not in schema.names:
            return str(index["name"]), range(index["start"], index["stop"], index["step"])
    except _ODD_METADATA:
        pass
    return "", range(0)


def pandas_type_of(field: pa.Field) -> str | None:
    """Name a period or an interval. Arrow has it as a type only once pandas has registered it."""
    kind = field.type.value_type if pa.types.is_dictionary(field.type) else field.type
    noted = (field.metadata or {}).get(b"ARROW:extension:name", b"").decode(errors="replace")
    name = getattr(kind, "extension_name", noted)
    return name if name in (_PERIOD, _INTERVAL) else None


def with_pandas_types_spelled(name: str, table: pa.Table) -> pa.Table:
    """Format periods and intervals as they are spelled in a DataFrame."""
    for position, field in enumerate(table.schema):
        if kind := pandas_type_of(field):
            if find_spec("pandas") is None:
                raise InputError(
                    f"Column {field.name!r} of {name} has the type {kind}, which only pandas can "
                    "spell; run pip install pandas."
                )
            try:
                texts = _spelled(table.column(position).combine_chunks(), field)
            except (*_ODD_METADATA, OverflowError) as error:
                raise InputError(
                    f"Column {field.name!r} of {name} is no valid {kind} ({error}); "
                    "save it as text."
                ) from None
            table = table.set_column(position, field.name, texts)
    return table


def _spelled(cells: pa.Array, field: pa.Field) -> pa.Array:
    import pandas as pd

    if pa.types.is_dictionary(cells.type):
        return pa.DictionaryArray.from_arrays(cells.indices, _spelled(cells.dictionary, field))
    if isinstance(cells, pa.ExtensionArray):
        about, cells = json.loads(cells.type.__arrow_ext_serialize__()), cells.storage
    else:
        about = json.loads(field.metadata[b"ARROW:extension:metadata"])
    values: Any
    if pandas_type_of(field) == _PERIOD:
        coded = cells.dictionary_encode()
        values = pd.PeriodIndex.from_ordinals(coded.dictionary.to_numpy(), freq=about["freq"])
        return text_array(list(map(str, values))).take(coded.indices)
    left, right = (ends.to_pandas() for ends in cells.flatten())
    values = pd.arrays.IntervalArray.from_arrays(left, right, about["closed"])
    return text_array([str(cell) if isinstance(cell, pd.Interval) else None for cell in values])


def open_despite_pandas_types(open_file: Callable[[], T]) -> T:
    """Open an Arrow file. Retry without the types that pandas registers, which fail on pd.cut."""
    with _registry:
        try:
            return open_file()
        except (TypeError, pa.ArrowInvalid):
            if (pandas := sys.modules.get("pandas")) is None:
                raise
        samples = pandas.period_range("2000", periods=1, freq="D"), pandas.interval_range(0, 1)
        kinds = [pa.array(sample.array).type for sample in samples]
        for kind in kinds:
            pa.unregister_extension_type(kind.extension_name)
        try:
            return open_file()
        finally:
            for kind in kinds:
                pa.register_extension_type(kind)
