"""Arrow columns as text, spelled as `spelling` does. Only distinct values are spelled."""

import json
from itertools import pairwise
from typing import Any

import numpy as np
import polars as pl
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from fuzzyrules.sources.arrays import numbers_of, text_array
from fuzzyrules.sources.spelling import duration_text, member_text, text_of

_NANOSECONDS = {"s": 10**9, "ms": 10**6, "us": 10**3, "ns": 1}
_TEXT = pa.large_string()
_types = pa.types


def is_list(kind: pa.DataType) -> bool:
    if isinstance(kind, pa.BaseExtensionType):
        return is_list(kind.storage_type)
    lists = (pa.ListType, pa.LargeListType, pa.FixedSizeListType, pa.ListViewType)
    return isinstance(kind, (*lists, pa.LargeListViewType)) and not _types.is_map(kind)


def is_text(kind: pa.DataType) -> bool:
    return kind in (pa.string(), pa.large_string(), pa.string_view())


def is_plain_text(kind: pa.DataType) -> bool:
    """Whether it is text, dictionary-encoded or not."""
    return is_text(kind.value_type if _types.is_dictionary(kind) else kind)


def is_list_of_codes(kind: pa.DataType) -> bool:
    """Whether it is a list whose members are dictionary-encoded."""
    return bool(_types.is_large_list(kind) and _types.is_dictionary(kind.value_type))


def is_number(kind: pa.DataType) -> bool:
    return bool(_types.is_integer(kind) or _types.is_floating(kind) or _types.is_decimal(kind))


def text_column(array: pa.Array) -> pa.Array:
    """Return a column as text, or as a dictionary of text."""
    kind = array.type
    if is_plain_text(kind):
        return array
    if _types.is_run_end_encoded(kind):
        return text_column(pc.run_end_decode(array))
    if _types.is_nested(kind) or _types.is_null(kind) or isinstance(kind, pa.BaseExtensionType):
        return spelled(array)
    if _types.is_float16(kind) or (_types.is_decimal(kind) and kind.bit_width < 128):
        return spelled(array)  # Arrow cannot hash these
    coded = array if _types.is_dictionary(kind) else array.dictionary_encode()
    values = spelled(coded.dictionary).fill_null("")
    return pa.DictionaryArray.from_arrays(coded.indices, values, safe=False)


def spelled(array: pa.Array) -> pa.Array:
    """Format every value, as large_string. A missing one is null or empty."""
    kind = array.type
    if _types.is_dictionary(kind):
        return spelled(array.dictionary).take(array.indices)
    if isinstance(kind, pa.BaseExtensionType):
        if kind.extension_name not in ("arrow.uuid", "arrow.bool8"):
            return spelled(array.storage)
    elif is_text(kind) or _types.is_integer(kind) or _types.is_boolean(kind) or kind == pa.null():
        return array.cast(_TEXT)
    elif _types.is_floating(kind):
        return _float_texts(array)
    elif _types.is_date(kind) or _types.is_time(kind) or _types.is_timestamp(kind):
        return _time_texts(array)
    elif _types.is_duration(kind):
        counts = array.cast(pa.int64()).to_pylist()
        scale = _NANOSECONDS[kind.unit]
        return text_array([None if n is None else duration_text(n * scale) for n in counts])
    elif is_list(kind):
        return _list_texts(array)
    elif _types.is_map(kind) or (_types.is_struct(kind) and kind.num_fields):
        return text_array(list(map(member_text, _trees(array))))
    return text_array([text_of(value) for value in array.to_pylist()])


def spelled_list(cells: pl.Series) -> list[str]:
    return list(spelled(cells.rechunk().to_arrow()).to_pylist())


def list_members(lists: pa.Array) -> pa.Array:
    """Return the members of all lists in turn. One that is itself a list is spelled."""
    members = lists.flatten()
    return text_array(list(map(member_text, _trees(members)))) if is_list(members.type) else members


def list_offsets(lists: pa.Array) -> NDArray[np.int64]:
    """Return where each list starts among the members, and where the last ends."""
    return np.append(0, np.cumsum(pc.list_value_length(lists).fill_null(0).to_numpy()))


def map_entries(maps: pa.Array) -> pa.Array:
    """Return maps as lists of their keys and values."""
    return maps.cast(pa.list_(pa.struct([maps.type.key_field, maps.type.item_field])))


def _trees(array: pa.Array) -> list[Any]:
    """Return nested values as Python's lists and dicts, with their leaves spelled."""
    kind = array.type
    if isinstance(kind, pa.BaseExtensionType) and _types.is_nested(kind.storage_type):
        return _trees(array.storage)
    if _types.is_map(kind):
        return [dict(entry.values() for entry in entries) for entries in _trees(map_entries(array))]
    if is_list(kind):
        members = _trees(array.flatten())
        return [members[start:end] for start, end in pairwise(list_offsets(array).tolist())]
    if _types.is_struct(kind) and kind.num_fields:
        rows = zip(*map(_trees, array.flatten()), strict=True)
        return [dict(zip(kind.names, row, strict=True)) for row in rows]
    return list(spelled(array).to_pylist())


def _float_texts(array: pa.Array) -> pa.Array:
    numbers = numbers_of(array, f"f{array.type.byte_width}")
    # Within this range Arrow's shortest spelling is Python's.
    with np.errstate(invalid="ignore"):
        sizes = np.abs(numbers.astype(np.float64))
        unusual = ~((sizes > 1e-4) & (sizes < 1e7)) | _types.is_float16(array.type)
    texts = array.cast(_TEXT)
    if not unusual.any():
        return texts
    respelled = text_array([text_of(number) for number in numbers[unusual]])
    texts = pc.replace_with_mask(texts, pa.array(unusual), respelled)
    return pc.if_else(array.is_valid(), texts, None) if array.null_count else texts


def _time_texts(array: pa.Array) -> pa.Array:
    is_zoned = getattr(array.type, "tz", None) is not None
    texts = (array.view(pa.timestamp(array.type.unit)) if is_zoned else array).cast(_TEXT)
    if _types.is_date(array.type):
        return texts
    texts = pc.replace_substring_regex(texts, r"(\.\d*[1-9])0+$|\.0+$", r"\1")
    ending = (r"(\d)$", r"\1Z") if is_zoned else (" 00:00:00$", "")
    return pc.replace_substring_regex(texts, *ending)


def _list_texts(array: pa.Array) -> pa.Array:
    """Format each list as a JSON array of its values that are not missing."""
    items = spelled(list_members(array)).dictionary_encode()
    distinct = items.dictionary.to_pylist()
    quoted = [json.dumps(text, ensure_ascii=False) if text else None for text in distinct]
    members = pa.array(quoted, _TEXT).take(items.indices)
    lists = pl.Series(pa.LargeListArray.from_arrays(list_offsets(array), members))
    return ("[" + lists.list.join(",").replace("", None) + "]").to_arrow()
