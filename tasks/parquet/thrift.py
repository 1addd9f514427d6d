"""Thrift's compact protocol, as far as Parquet's page headers and footer need it."""

from typing import Any

Struct = dict[int, Any]
"""Fields by rising number. A value is an int, Long, str, Struct, or a list of one of these."""


class Long(int):
    """An i64. A plain int is an i32."""


_TYPES = {int: 5, Long: 6, str: 8, list: 9, dict: 12}
_LONG_LIST = 15
_BYTES = [bytes([number]) for number in range(256)]


def varint(number: int) -> bytes:
    """
    >>> varint(300).hex()
    'ac02'
    """
    if number <= 0x7F:
        return _BYTES[number]
    septets = bytearray()
    while number > 0x7F:
        septets.append(number & 0x7F | 0x80)
        number >>= 7
    septets.append(number)
    return bytes(septets)


def encode(value: Any) -> bytes:
    """Numbers are never negative, and neighbouring fields are at most 15 apart."""
    if isinstance(value, int):
        return varint(value << 1)
    if isinstance(value, str):
        text = value.encode()
        return varint(len(text)) + text
    if isinstance(value, list):
        kind = _TYPES[type(value[0]) if value else dict]
        head = bytes([min(len(value), _LONG_LIST) << 4 | kind])
        size = varint(len(value)) if len(value) >= _LONG_LIST else b""
        return b"".join([head, size, *map(encode, value)])
    encoded, previous = bytearray(), 0
    for number, field in value.items():
        kind = _TYPES[type(field)]
        encoded.append((number - previous) << 4 | kind)
        encoded += varint(field << 1) if kind < _TYPES[str] else encode(field)
        previous = number
    return bytes(encoded) + b"\0"
