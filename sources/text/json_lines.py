"""JSON Lines, or one JSON array. Objects are rows, and arrays are baskets.

Any line may bring a new key, so a file of several blocks is read twice: first for its columns.
"""

import json
import re
from collections.abc import Iterator
from itertools import islice
from typing import Any, TypeVar

import pyarrow as pa
import pyarrow.json

from fuzzyrules.kernels.threads import thread_count
from fuzzyrules.schemas.errors import InputError
from fuzzyrules.schemas.notes import note
from fuzzyrules.schemas.settings import Settings
from fuzzyrules.sources import layout
from fuzzyrules.sources.arrays import numbers_of, owned_buffer
from fuzzyrules.sources.baskets import read_lists
from fuzzyrules.sources.column_text import is_list
from fuzzyrules.sources.headers import check_width
from fuzzyrules.sources.parts import MAX_CELL_BYTES, Reading
from fuzzyrules.sources.spelling import column_of
from fuzzyrules.sources.text.decoding import Text
from fuzzyrules.sources.text.records import Block, count_lines, too_long
from fuzzyrules.sources.typed import batch_rows, declared_reading

MAX_ARRAY_BYTES = 64 << 20
MAX_DEPTH = 32

T = TypeVar("T")
Objects = list[dict[str, Any]]

_SAMPLE_LINES = 200
_ARRAY = re.compile(rb"\s*\[\s*(?:\]\s*\Z|(?:null\s*,\s*)*+[{\[])")
_LINES_OF_ARRAYS = re.compile(rb"\s*(?:null\s+)*+\[")
_NESTED = re.compile(rb":\s*(\[\s*)?\{|\[\s*\[")
_UNWRAP = (
    "if the rows lie inside it, save them one a line, "
    "as pandas does with to_json(orient='records', lines=True)"
)


def read_json(text: Text, settings: Settings) -> Reading:
    array = None if text.lines_above else _ARRAY.match(text.head)
    kind = "json" if array else "jsonl"
    text.reading.detected = {"format": kind} | text.reading.detected  # a run prints these in order
    if array[0].endswith(b"[") if array else _LINES_OF_ARRAYS.match(text.head_below_titles()):
        baskets = _baskets(text, bool(array), settings)
        return read_lists(text.name, baskets, settings, text.reading)

    def pieces() -> Iterator[tuple[pa.Table | Objects, int]]:
        """Yield rows, and how many blank lines are among them."""
        if array:
            yield [_checked(text.name, *element, dict) for element in _elements(text)], 0
            return
        for block in text.blocks():
            lines = count_lines(block.data) + (block.data[-1:] not in b"\r\n")
            rows = _by_arrow(text.name, block)
            if not rows or len(rows) > lines:  # Arrow also takes two objects on one line
                rows = list(_objects(text.name, block))
            yield rows, lines - len(rows)

    are_lists: dict[str, bool] = {}
    sole_piece = []  # a file of one piece is parsed once
    for index, piece in enumerate(pieces()):
        sole_piece = [] if index else [piece]
        _add_columns(text.name, are_lists, piece[0])
    reading = declared_reading(text.name, kind, list(are_lists.items()), settings, text.reading)
    is_one_row = sole_piece and len(sole_piece[0][0]) == 1 and not settings.baskets
    if is_one_row and (all(are_lists.values()) or _NESTED.search(text.head)):
        reading.notes.append(note("one_json_object"))

    def batches() -> Iterator[pa.Table]:
        size = batch_rows(len(are_lists))
        for rows, blank in sole_piece or pieces():
            reading.skip("blank", blank)
            for start in range(0, len(rows), size):
                batch = rows[start : start + size]
                columns = [_column(batch, key, are_lists[key]) for key in are_lists]
                yield pa.Table.from_arrays(columns, names=reading.columns)
        layout.note_blanks(reading)

    reading.batches = batches()
    return reading


def _baskets(text: Text, is_array: bool, settings: Settings) -> Iterator[list[Any]]:
    """Yield the file's arrays. Without --baskets, arrays of one length may be a table's rows."""
    sizes = set()
    for place, value in _elements(text) if is_array else _lines(text):
        yield (basket := _checked(text.name, place, [] if value is None else value, list))
        sizes.add(len(basket))
    if not settings.baskets and len(sizes) == 1:
        raise InputError(
            f"{text.name} holds JSON arrays of one length, which may be baskets or rows; "
            "give --baskets, or write each row as an object {...}."
        )
    if not settings.baskets:
        text.reading.notes.append(note("arrays_as_lists", {"baskets": True}))


def _add_columns(name: str, are_lists: dict[str, bool], rows: pa.Table | Objects) -> None:
    """Add the rows' keys to `are_lists`, each with whether it ever holds a list."""
    if isinstance(rows, pa.Table):
        keys = ((field.name, is_list(field.type)) for field in rows.schema)
    else:
        keys = ((key, type(value) is list) for row in rows for key, value in row.items())
    for key, holds_list in keys:
        are_lists[key] = holds_list or are_lists.get(key, False)
    check_width(name, len(are_lists) or 1)


def _column(rows: pa.Table | Objects, key: str, holds_lists: bool) -> pa.Array:
    if not isinstance(rows, pa.Table):
        return column_of([row.get(key) for row in rows], holds_lists)
    if key not in rows.column_names:
        return pa.nulls(len(rows))
    array = rows.column(key).combine_chunks()
    if holds_lists and not is_list(array.type):
        return column_of(array.to_pylist(), is_list=True)
    return array


def _by_arrow(name: str, block: Block) -> pa.Table | None:
    """Parse a block, if all of it has the plain types of its first lines.

    Left to infer, Arrow would respell text that looks like a date and round long integers.
    """
    head = block._replace(data=block.data[: block.data.find(b"\n", 1 << 16) + 1 or None])
    sample = list(islice(_objects(name, head), _SAMPLE_LINES))
    are_lists: dict[str, bool] = {}
    _add_columns(name, are_lists, sample)
    types = {key: _column(sample, key, are_lists[key]).type for key in are_lists}
    if not types or pa.large_string() in types.values():  # some column had to become text
        return None
    # Arrow reads a bare null as a row, and a lone surrogate as bytes that are no text.
    if re.search(rb"[\r\n}][ \t]*+null|\\u[dD][c-fC-F](?<!\\u[dD][89abAB]..\\u..)", block.data):
        return None
    try:
        table = pyarrow.json.read_json(
            owned_buffer(block.data),
            pyarrow.json.ReadOptions(use_threads=thread_count() > 1),
            pyarrow.json.ParseOptions(pa.schema(types), unexpected_field_behavior="error"),
        ).combine_chunks()
        table.validate(full=True)
    except (pa.ArrowException, UnicodeEncodeError):
        return None
    for column in table.columns:
        values = column.chunk(0).values if is_list(column.type) else column.chunk(0)
        if values.type == pa.float64() and (abs(numbers_of(values, float)) >= 2**53).any():
            return None
    return table


def _lines(text: Text) -> Iterator[tuple[str, Any]]:
    """Yield each line's place and value."""
    for block in text.blocks():
        for line, record in enumerate(block.data.splitlines(), block.line):
            if record.strip():
                yield f"line {line}", _parsed(text.name, record, line, "write one array a line")


def _objects(name: str, block: Block) -> Iterator[dict[str, Any]]:
    for line, record in enumerate(block.data.splitlines(), block.line):
        if record.strip():
            parsed = _parsed(name, record, line, "write one whole object a line")
            row = _checked(name, f"line {line}", parsed, dict)
            if len(record) > MAX_CELL_BYTES and any(map(_is_oversized, row.values())):
                if line == 1 and all(isinstance(value, list | dict) for value in row.values()):
                    raise InputError(
                        f"{name} begins with a JSON object that has a cell of over "
                        f"{MAX_CELL_BYTES >> 20} MiB; {_UNWRAP}."
                    )
                raise too_long(name, line, "cell", MAX_CELL_BYTES)
            yield row


def _is_oversized(value: Any) -> bool:
    text = value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)
    return len(text) > MAX_CELL_BYTES


def _elements(text: Text) -> Iterator[tuple[str, Any]]:
    """Return each element's place and value. The array is held whole, so its size is limited."""
    data = b""
    for chunk, _ in text.chunks():
        if len(data := data + chunk) > MAX_ARRAY_BYTES:
            raise InputError(
                f"{text.name} is one JSON array of over {MAX_ARRAY_BYTES >> 20} MiB; "
                "save it as JSON Lines, one object a line."
            )
    rows = _parsed(text.name, data, 1, "fix it, or write one whole object a line")
    return ((f"element {number}", row) for number, row in enumerate(rows, 1))


def _parsed(name: str, data: bytes, line: int, fix: str) -> Any:
    try:
        return _DECODER.decode(data.decode())
    except json.JSONDecodeError as error:
        line, cause = line + error.lineno - 1, error.msg.lower()
    except ValueError as error:
        cause = str(error).partition(":")[0].lower()
    except RecursionError:
        cause = "it is nested too deeply"
    raise InputError(f"{name}, line {line}: this is not valid JSON ({cause}); {fix}.")


def _unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    if len(row := dict(pairs)) < len(pairs):
        raise ValueError("an object repeats a key")
    return row


_DECODER = json.JSONDecoder(object_pairs_hook=_unique, strict=False)


def _checked(name: str, where: str, row: Any, kind: type[T]) -> T:
    if not isinstance(row, kind):
        wanted = "object; write each row as {...}" if kind is dict else "array; write each as [...]"
        raise InputError(f"{name}, {where}: this is no JSON {wanted}.")
    level: list[Any] = [row]
    for _ in range(MAX_DEPTH):
        inside = (value.values() if isinstance(value, dict) else value for value in level)
        level = [item for items in inside for item in items if type(item) in (dict, list)]
        if not level:
            return row
    raise InputError(f"{name}, {where}: values nest deeper than {MAX_DEPTH} levels; flatten them.")
