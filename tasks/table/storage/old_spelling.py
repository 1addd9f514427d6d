"""How older releases spelled cells. Their shards need it to match their stored counts.

It takes any UTF-8 bytes for text, and quotes a nested value again at each level.
"""

import pyarrow as pa

from fuzzyrules.sources.arrays import text_array
from fuzzyrules.sources.column_text import is_list, list_offsets, map_entries, spelled

_BYTES = (pa.binary(), pa.large_binary(), pa.binary_view())


def in_old_spelling(cells: pa.Array) -> pa.Array:
    """Format bytes and the members of nested values, and leave all else as it is."""
    kind = cells.type
    if pa.types.is_dictionary(kind) and kind.value_type in _BYTES:
        return in_old_spelling(cells.dictionary_decode())
    if kind in _BYTES or pa.types.is_fixed_size_binary(kind):
        return text_array([_bytes_text(value or b"") for value in cells.to_pylist()])
    if pa.types.is_struct(kind) and kind.num_fields:
        return pa.StructArray.from_arrays(list(map(_texts, cells.flatten())), kind.names)
    if pa.types.is_map(kind):
        entries = map_entries(cells)
        keys, values = map(_texts, entries.flatten().flatten())
        return pa.MapArray.from_arrays(list_offsets(entries), keys, values)
    if is_list(kind) and not isinstance(kind, pa.BaseExtensionType):
        return pa.LargeListArray.from_arrays(list_offsets(cells), _texts(cells.flatten()))
    return cells


def _texts(cells: pa.Array) -> pa.Array:
    return spelled(in_old_spelling(cells))


def _bytes_text(value: bytes) -> str:
    try:
        return value.decode()
    except UnicodeDecodeError:
        return "0x" + value.hex()
