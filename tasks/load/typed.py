"""Typed Arrow columns as text, spelled as `spelling` does. Only distinct values are spelled."""

import json
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import pyarrow as pa

# pyarrow.compute offers these too, after 60 ms spent on wrapping every function it has.
from pyarrow._compute import CastOptions, ReplaceSubstringOptions, call_function

from fuzzyrules.schemas.errors import InputError
from fuzzyrules.schemas.settings import Settings
from fuzzyrules.tasks.load.arrays import mask_array, numbers_of, text_array
from fuzzyrules.tasks.load.headers import BASKET_COLUMN, column_names
from fuzzyrules.tasks.load.parts import Reading
from fuzzyrules.tasks.load.spelling import duration_text, text_of

_BATCH_CELLS = 1 << 23
_NANOSECONDS = {"s": 10**9, "ms": 10**6, "us": 10**3, "ns": 1}
_TEXT = pa.large_string()
_types = pa.types


def batch_rows(width: int) -> int:
    return min(1 << 20, _BATCH_CELLS // max(1, width))


def typed_reading(
    name: str, kind: str, typed: list[str], are_lists: list[bool], settings: Settings
) -> Reading:
    """A reading of a source that declares its columns, still without its batches."""
    reading = Reading([], iter(()), detected={"format": kind})
    reading.columns = column_names(name, typed, reading.notes)
    if settings.baskets:
        if are_lists != [True]:
            raise InputError(
                f"--baskets needs a text file, a sheet or a table of one list column, which {name} "
                "is not; leave it out, as list columns give several items without it."
            )
        reading.columns = [BASKET_COLUMN]
    reading.list_columns = [one for one, so in zip(reading.columns, are_lists, strict=True) if so]
    return reading


def arrow_reading(
    name: str, kind: str, schema: pa.Schema, batches: Iterable[Any], settings: Settings
) -> Reading:
    reading = typed_reading(name, kind, schema.names, list(map(is_list, schema.types)), settings)
    reading.batches = _as_text(batches, reading.columns)
    return reading


def _as_text(batches: Iterable[pa.RecordBatch], columns: list[str]) -> Iterator[pa.Table]:
    for batch in batches:
        rows = batch_rows(sum(not is_coded_text(kind) for kind in batch.schema.types))
        for start in range(0, batch.num_rows, rows):
            arrays = batch.slice(start, rows).columns
            yield pa.Table.from_arrays([text_column(array) for array in arrays], names=columns)


def is_list(kind: pa.DataType) -> bool:
    if isinstance(kind, pa.BaseExtensionType):
        return is_list(kind.storage_type)
    lists = (pa.ListType, pa.LargeListType, pa.FixedSizeListType, pa.ListViewType)
    return isinstance(kind, (*lists, pa.LargeListViewType)) and not _types.is_map(kind)


def is_text(kind: pa.DataType) -> bool:
    return kind in (pa.string(), pa.large_string(), pa.string_view())


def is_coded_text(kind: pa.DataType) -> bool:
    return _types.is_dictionary(kind) and is_text(kind.value_type)


def text_column(array: pa.Array) -> pa.Array:
    """Text, or a dictionary of text."""
    kind = array.type
    if is_text(kind) or is_coded_text(kind):
        return array
    if _types.is_run_end_encoded(kind):
        return text_column(call_function("run_end_decode", [array]))
    if _types.is_dictionary(kind):
        values = _filled(_texts(array.dictionary))
        return pa.DictionaryArray.from_arrays(array.indices, values, safe=False)
    if _types.is_nested(kind) or _types.is_null(kind) or isinstance(kind, pa.BaseExtensionType):
        return _texts(array)
    if _types.is_float16(kind) or (_types.is_decimal(kind) and kind.bit_width < 128):
        return _texts(array)  # Arrow cannot hash these
    coded = call_function("dictionary_encode", [array])
    values = _filled(_texts(coded.dictionary))
    return pa.DictionaryArray.from_arrays(coded.indices, values, safe=False)


def _texts(array: pa.Array) -> pa.Array:
    """Every value spelled, as large_string."""
    kind = array.type
    if _types.is_dictionary(kind):
        return call_function("take", [_texts(array.dictionary), array.indices])
    if isinstance(kind, pa.BaseExtensionType):
        if kind.extension_name not in ("arrow.uuid", "arrow.bool8"):
            return _texts(array.storage)
    elif is_text(kind) or _types.is_integer(kind) or _types.is_boolean(kind) or kind == pa.null():
        return _cast(array, _TEXT)
    elif _types.is_floating(kind):
        return _float_texts(array)
    elif _types.is_date(kind) or _types.is_time(kind) or _types.is_timestamp(kind):
        return _time_texts(array)
    elif _types.is_duration(kind):
        counts = _cast(array, pa.int64()).to_pylist()
        unit = _NANOSECONDS[kind.unit]
        return text_array([None if one is None else duration_text(one * unit) for one in counts])
    elif is_list(kind):
        return _list_texts(array)
    elif _types.is_map(kind):
        return text_array([text_of(dict(pairs or ())) for pairs in array.to_pylist()])
    elif _types.is_struct(kind) and kind.num_fields:
        members = zip(*(_texts(one).to_pylist() for one in array.flatten()), strict=True)
        return text_array([text_of(dict(zip(kind.names, row, strict=True))) for row in members])
    return text_array([text_of(value) for value in array.to_pylist()])


def _float_texts(array: pa.Array) -> pa.Array:
    numbers = numbers_of(array, f"f{array.type.byte_width}")
    # Within this range Arrow's shortest spelling is Python's.
    with np.errstate(invalid="ignore"):
        sizes = np.abs(numbers.astype(np.float64))
        unusual = ~((sizes > 1e-4) & (sizes < 1e7)) | _types.is_float16(array.type)
    texts = _cast(array, _TEXT)
    if not unusual.any():
        return texts
    spelled = text_array([text_of(number) for number in numbers[unusual]])
    texts = call_function("replace_with_mask", [texts, mask_array(unusual), spelled])
    if array.null_count:
        valid = call_function("is_valid", [array])
        return call_function("if_else", [valid, texts, pa.nulls(len(array), _TEXT)])
    return texts


def _time_texts(array: pa.Array) -> pa.Array:
    is_zoned = getattr(array.type, "tz", None) is not None
    texts = _cast(array.view(pa.timestamp(array.type.unit)) if is_zoned else array, _TEXT)
    if _types.is_date(array.type):
        return texts
    texts = _replaced(texts, r"(\.\d*[1-9])0+$|\.0+$", r"\1")
    return _replaced(texts, r"(\d)$", r"\1Z") if is_zoned else _replaced(texts, " 00:00:00$", "")


def _list_texts(array: pa.Array) -> pa.Array:
    items = call_function("dictionary_encode", [_filled(_texts(array.flatten()))])
    distinct = items.dictionary.to_pylist()
    codes = numbers_of(items.indices, np.int32)
    sizes = _cast(call_function("list_value_length", [array]), pa.int64())
    valid = _cast(call_function("is_valid", [sizes]), pa.int8())
    ends = np.cumsum(numbers_of(sizes, np.int64) * numbers_of(valid, np.int8))
    is_kept = np.array([bool(text) for text in distinct], bool)[codes]
    offsets = np.concatenate([[0], np.cumsum(is_kept)])[np.concatenate([[0], ends])]
    quoted = text_array([json.dumps(text, ensure_ascii=False) for text in distinct])
    kept = call_function("filter", [items.indices, mask_array(is_kept)])
    lists = pa.Array.from_buffers(
        pa.large_list(_TEXT),
        len(array),
        [mask_array(np.diff(offsets) > 0).buffers()[1], pa.py_buffer(offsets)],
        children=[call_function("take", [quoted, kept])],
    )
    comma, opening, closing, nothing = text_array([",", "[", "]", ""])
    joined = call_function("binary_join", [lists, comma])
    return call_function("binary_join_element_wise", [opening, joined, closing, nothing])


def _filled(texts: pa.Array) -> pa.Array:
    """Nulls as empty text, so that a dictionary holds none."""
    return call_function("coalesce", [texts, text_array([""])[0]]) if texts.null_count else texts


def _replaced(texts: pa.Array, pattern: str, replacement: str) -> pa.Array:
    options = ReplaceSubstringOptions(pattern, replacement)
    return call_function("replace_substring_regex", [texts], options)


def _cast(array: pa.Array, kind: pa.DataType) -> pa.Array:
    return call_function("cast", [array], CastOptions.safe(kind))
