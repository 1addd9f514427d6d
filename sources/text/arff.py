"""Weka's ARFF, dense or sparse, and KEEL's dialect. A bare `?` is null, and numbers are typed."""

import re
from collections.abc import Iterable, Iterator
from decimal import Decimal
from itertools import chain
from typing import NamedTuple

import pyarrow as pa
import pyarrow.csv

from fuzzyrules.schemas.errors import InputError
from fuzzyrules.schemas.names import plural
from fuzzyrules.schemas.settings import Settings
from fuzzyrules.sources.arrays import TEXT_CODES, owned_buffer, text_array
from fuzzyrules.sources.headers import check_width, numbered
from fuzzyrules.sources.parts import Reading
from fuzzyrules.sources.spelling import column_of, text_of
from fuzzyrules.sources.text.decoding import Text
from fuzzyrules.sources.text.records import Block
from fuzzyrules.sources.typed import batch_rows, declared_reading

_QUOTED = r"""'(?:[^'\\]|\\.)*+'|"(?:[^"\\]|\\.)*+\""""
_ATTRIBUTE = re.compile(rf"@attribute\s+({_QUOTED}|[^\s{{]+)\s*(\S.*)", re.IGNORECASE)
_KEEL = re.compile(r"@(?:in|out)puts?\b|@attribute\s.*\s(?:integer|real)\s*\[", re.IGNORECASE)
_KEEL_NULL = re.compile(rb"(?<![^\s,])<null>(?![^\s,])", re.IGNORECASE)
_VALUE = re.compile(rf"""\s*+({_QUOTED}|(?!['"])[^,]*+)\s*(,|\Z)""")
_ENTRY = re.compile(rf"""\s*+(\d{{1,9}})\s+({_QUOTED}|(?!['"])[^,]*+)\s*(,|\Z)""")
# Weka takes any run of blanks and commas for one separator.
_WORD = re.compile(rf"""{_QUOTED}|[^\s,'"][^\s,]*+""", re.ASCII)
_WORDS = re.compile(rf"(?:[\s,]++|{_WORD.pattern})*+", re.ASCII)
# A % that ends a word, as in 50%, is part of a value.
_BEFORE_COMMENT = re.compile(rf"(?:(?<![^\s,{{])(?:{_QUOTED})|[^%]|(?<=[^\s,}}'\"])%)*+")
_NUMBER = re.compile(r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d{1,3})?")
_ESCAPES = {"n": "\n", "r": "\r", "t": "\t"}
# Arrow reads these rows as Weka does: whole fields in single quotes, and no other syntax.
_PLAIN_ROWS = re.compile(rb"(?:[^'\"%{\\\t]++|(?<![^,\r\n])'(?! *\?)[^'\\\r\n]*+'(?![^,\r\n]))*+")


class _Attribute(NamedTuple):
    name: str
    is_numeric: bool
    default: str | None
    """Its value in a sparse row that leaves it out."""


def read_arff(text: Text, settings: Settings) -> Reading:
    blocks = text.blocks()
    attributes, first, is_keel = _header(text.name, blocks)
    declared = [(attribute.name, False) for attribute in attributes]
    reading = declared_reading(text.name, "arff", declared, settings, text.reading)

    def batches() -> Iterator[pa.Table]:
        for block in chain([first], blocks):
            if is_keel:
                block = block._replace(data=_KEEL_NULL.sub(b"?", block.data))
            parsed = _by_arrow(block, len(attributes)) or _by_line(text.name, block, attributes)
            for columns in parsed:
                arrays = [
                    _numbers(cells) if attribute.is_numeric else cells
                    for cells, attribute in zip(columns, attributes, strict=True)
                ]
                yield pa.Table.from_arrays(arrays, names=reading.columns)

    reading.batches = batches()
    return reading


def _header(name: str, blocks: Iterator[Block]) -> tuple[list[_Attribute], Block, bool]:
    """Return the attributes, the first block of rows, and whether the dialect is KEEL's."""
    attributes, is_keel = list[_Attribute](), False
    for block in blocks:
        offset = 0
        for line, raw in enumerate(block.data.splitlines(keepends=True), block.line):
            offset += len(raw)
            statement = _statement(raw)
            if statement.lower() == "@data":
                return attributes, block.after(offset), is_keel
            is_keel |= bool(_KEEL.match(statement))
            if match := _ATTRIBUTE.fullmatch(statement):
                attributes.append(_attribute(name, line, _unquoted(match[1]) or "", match[2]))
                check_width(name, len(attributes))
            elif statement and not statement.lower().startswith(("@relation", "@input", "@output")):
                raise _line_error(name, line, "@attribute NAME TYPE or @data should stand here")
    raise InputError(f"{name} has no @data line; export the ARFF file again.")


def _attribute(name: str, line: int, label: str, kind: str) -> _Attribute:
    if kind.startswith("{"):
        first = _WORD.search(kind[1:].removesuffix("}"))
        return _Attribute(label, False, _unquoted(first[0]) if first else None)
    word = re.split(r"[\s\[]", kind)[0].lower()
    if word in ("numeric", "real", "integer"):
        return _Attribute(label, True, "0")
    if word in ("string", "date"):
        return _Attribute(label, False, None)
    raise _line_error(name, line, f"an attribute of type {word!r} cannot be a column")


def _by_arrow(block: Block, width: int) -> list[list[pa.Array]] | None:
    """Parse a block of plain dense rows. Return None if it holds anything else."""
    data = block.data
    if not _PLAIN_ROWS.fullmatch(data) or (b" " in data and (width == 1 or _has_gap(data))):
        return None
    names = numbered(width)
    try:
        table = pyarrow.csv.read_csv(
            owned_buffer(data),
            pyarrow.csv.ReadOptions(column_names=names),
            pyarrow.csv.ParseOptions(quote_char="'"),
            pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(names, TEXT_CODES)),
        )
    except pa.ArrowInvalid:
        return None
    return [list(map(_without_nulls, batch.columns)) for batch in table.to_batches()]


def _has_gap(data: bytes) -> bool:
    """Whether a field may be empty, as in `x y,`, which Weka reads as two values."""
    packed = b"\n%s\n" % data.replace(b"\r", b"\n").replace(b" ", b"")
    return any(gap in packed for gap in (b",,", b",\n", b"\n,"))


def _without_nulls(cells: pa.DictionaryArray) -> pa.DictionaryArray:
    values = [None if text.strip() == "?" else text for text in cells.dictionary.to_pylist()]
    return pa.DictionaryArray.from_arrays(cells.indices, text_array(values), safe=False)


def _by_line(name: str, block: Block, attributes: list[_Attribute]) -> Iterator[list[pa.Array]]:
    lines = enumerate(map(_statement, block.data.splitlines()), block.line)
    statements = [(line, statement) for line, statement in lines if statement]
    size = batch_rows(len(attributes)) // 8
    for start in range(0, len(statements), size):
        rows = [_row(name, *entry, attributes) for entry in statements[start : start + size]]
        yield [text_array(cells) for cells in zip(*rows, strict=True)]


def _row(name: str, line: int, statement: str, attributes: list[_Attribute]) -> list[str | None]:
    if re.search(r"[,\s]\{[\d.\s]+\}$", statement):
        raise _line_error(name, line, "the row has a weight, and rows cannot be weighted")
    if statement.startswith("{") and statement.endswith("}"):
        row = [attribute.default for attribute in attributes]
        for number, value in _entries(name, line, statement[1:-1].strip()):
            if int(number) >= len(row):
                raise _line_error(name, line, f"there is no attribute number {number}")
            row[int(number)] = _unquoted(value)
        return row
    values = _words(statement)
    # Other writers leave a value with blanks unquoted, or a missing one empty.
    if len(values) != len(attributes) and ("," in statement or len(attributes) == 1 or not values):
        values = [value[1] for value in _split(name, line, statement, _VALUE)]
    row = list(map(_unquoted, values))
    if len(row) != len(attributes):
        fields, width = plural(len(row), "field"), len(attributes)
        raise _line_error(name, line, f"the row has {fields} where the header has {width:,}")
    return row


def _entries(name: str, line: int, text: str) -> Iterable[tuple[str, str]]:
    """Return a sparse row's attribute numbers, each with its value."""
    words = _words(text)
    numbers, values = words[::2], words[1::2]
    are_pairs = len(numbers) == len(values) and all(n.isdecimal() and len(n) < 10 for n in numbers)
    if not text or (words and are_pairs):
        return zip(numbers, values, strict=True)
    return ((entry[1], entry[2]) for entry in _split(name, line, text, _ENTRY))


def _words(text: str) -> list[str]:
    """Split text as Weka does. Return nothing if a quote is not closed."""
    return _WORD.findall(text) if _WORDS.fullmatch(text) else []


def _split(name: str, line: int, text: str, pattern: re.Pattern[str]) -> Iterator[re.Match[str]]:
    start = 0
    while match := pattern.match(text, start):
        yield match
        if not match.groups()[-1]:
            return
        start = match.end()
    raise _line_error(name, line, "a quote is not closed, or a value is out of place")


def _numbers(cells: pa.Array) -> pa.Array:
    """Return a numeric attribute's cells as numbers, or as text if some are not numbers."""
    coded = cells.dictionary_encode()
    values = [_number(text.strip()) for text in coded.dictionary.to_pylist()]
    return column_of(values).take(coded.indices)


def _number(text: str) -> int | float | str | None:
    if not _NUMBER.fullmatch(text):
        return None if text.lower() == "nan" else text
    if not text.lstrip("+-").isdigit():
        return float(text)
    return int(text) if len(text) <= 20 else text_of(Decimal(text))  # int() limits its digits


def _statement(raw: bytes) -> str:
    """Return a line without its comment."""
    text = raw.decode()
    match = _BEFORE_COMMENT.match(text) if "%" in text else None
    return (match[0] if match else text).strip()


def _unquoted(value: str) -> str | None:
    value = value.strip()
    if value[:1] not in ("'", '"'):
        return None if value == "?" else value
    return re.sub(r"\\(.)", lambda match: _ESCAPES.get(match[1], match[1]), value[1:-1])


def _line_error(name: str, line: int, cause: str) -> InputError:
    return InputError(f"{name}, line {line}: {cause}; fix that line.")
