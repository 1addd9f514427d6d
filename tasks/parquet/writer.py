"""A coded table as an ordinary Parquet file.

Codes are already what Parquet stores for text. Polars and Arrow would take 5 ns a cell or more to
get them there, longer than mining takes, so the long tables are laid out here.
"""

import base64
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import lru_cache, partial
from itertools import islice, pairwise, product
from typing import Any

import polars as pl
import pyarrow as pa

from fuzzyrules.schemas.coded import ITEM_FIELDS, Blobs, CodedTable, CodedText, ItemLists
from fuzzyrules.tasks.parquet import pages, thrift
from fuzzyrules.tasks.parquet.thrift import Long, Struct
from fuzzyrules.tasks.threads import in_threads

CREATED_BY = "fuzzyrules"
GROUP_ROWS = 1 << 20
PAGE_ROWS = 1 << 16  # where pages are compressed: few enough to stay in the cache
_MAGIC = b"PAR1"
_OPTIONAL, _REPEATED = 1, 2
_BYTE_ARRAY = 6
_UNCOMPRESSED, _LZ4_RAW = 0, 7
_NUMBER_TYPES: dict[Any, int] = {pl.Boolean: 0, pl.Int32: 1, pl.Int64: 2, pl.Float64: 5}

_Maker = Callable[[int, int], pages.Page]


@dataclass(frozen=True)
class _Leaf:
    path: list[str]
    kind: int
    page_of: _Maker
    dictionary: pages.Stored | None = None


def encode(table: CodedTable, metadata: dict[str, str], compress: bool) -> Iterator[Any]:
    """The file's bytes, in pieces."""
    leaves, groups, position = _leaves(table, compress), [], len(_MAGIC)
    makers = list(dict.fromkeys(leaf.page_of for leaf in leaves))
    yield _MAGIC
    for start in range(0, table.height, GROUP_ROWS):
        stop, chunks = min(start + GROUP_ROWS, table.height), []
        made = _pages(makers, start, stop, compress)
        for leaf in leaves:
            chunks.append(_chunk(leaf, made[leaf.page_of], position, compress))
            for one in filter(None, (leaf.dictionary, *made[leaf.page_of])):
                yield from one.pieces
                position += one.size
        groups.append({1: chunks, 2: Long(sum(one[3][6] for one in chunks)), 3: Long(stop - start)})
    pairs = [{1: key, 2: value} for key, value in (metadata | _enum_hints(table)).items()]
    footer = thrift.encode(
        {1: 1, 2: _schema(table), 3: Long(table.height), 4: groups, 5: pairs, 6: CREATED_BY}
    )
    yield footer + len(footer).to_bytes(4, "little") + _MAGIC


def _pages(
    makers: list[_Maker], start: int, stop: int, compress: bool
) -> dict[_Maker, list[pages.Stored]]:
    edges = list(pairwise([*range(start, stop, PAGE_ROWS if compress else GROUP_ROWS), stop]))
    made = iter(
        in_threads(
            lambda job: pages.stored(job[0](*job[1]), compress),
            product(makers, edges),
            steps=(stop - start) * len(makers) // (1 if compress else 16),
        )
    )
    return {maker: list(islice(made, len(edges))) for maker in makers}


def _leaves(table: CodedTable, compress: bool) -> list[_Leaf]:
    dictionaries: dict[int, pages.Stored] = {}  # columns may share their values
    makers: dict[tuple[int, int], _Maker] = {}  # or their numbers, as unweighted supports do

    def text(path: list[str], column: CodedText, page_of: _Maker) -> _Leaf:
        if id(column.values) not in dictionaries:
            dictionaries[id(column.values)] = pages.stored(
                pages.dictionary_page(column.values), compress
            )
        return _Leaf(path, _BYTE_ARRAY, page_of, dictionaries[id(column.values)])

    def field(name: str, lists: ItemLists, part: str) -> _Leaf:
        column, path = getattr(lists, part), [name, "list", "element", part]
        return text(path, column, lambda a, b: pages.list_page(column, lists.offsets[a : b + 1]))

    def plain(column: pl.Series) -> _Leaf:
        if column.dtype == pl.String:
            return _Leaf(
                [column.name], _BYTE_ARRAY, lambda a, b: pages.plain_text_page(column[a:b])
            )
        if column.has_nulls():
            raise ValueError("only text may be null")
        kind, numbers = _NUMBER_TYPES[column.dtype.base_type()], column.to_numpy()
        place = (kind, numbers.ctypes.data)
        makers.setdefault(place, lambda a, b: pages.number_page(numbers[a:b]))
        return _Leaf([column.name], kind, makers[place])

    leaves = []
    for name, column in table.coded.items():
        if isinstance(column, ItemLists):
            leaves += [field(name, column, part) for part in ITEM_FIELDS]
        elif isinstance(column, Blobs):
            leaves.append(_Leaf([name], _BYTE_ARRAY, partial(pages.blob_page, column)))
        else:
            page_of = partial(pages.text_page, column, tight=not compress)
            leaves.append(text([name], column, page_of))
    return [*leaves, *map(plain, table.plain)]


def _chunk(leaf: _Leaf, made: list[pages.Stored], position: int, compress: bool) -> Struct:
    held = list(filter(None, (leaf.dictionary, *made)))
    size = sum(one.size for one in held)
    details = {
        1: leaf.kind,
        2: [pages.PLAIN, pages.RLE, *([pages.RLE_DICTIONARY] if leaf.dictionary else [])],
        3: leaf.path,
        4: _LZ4_RAW if compress else _UNCOMPRESSED,
        5: Long(sum(page.cells for page in made)),
        6: Long(sum(one.plain_size for one in held)),
        7: Long(size),
        9: Long(position + size - sum(page.size for page in made)),
        **({11: Long(position)} if leaf.dictionary else {}),
    }
    return {2: Long(0), 3: details}


def _schema(table: CodedTable) -> list[Struct]:
    def text(name: str) -> Struct:
        return {1: _BYTE_ARRAY, 3: _OPTIONAL, 4: name, 6: 0, 10: {1: {}}}

    elements: list[Struct] = [{4: "root", 5: len(table.columns)}]
    for name, column in table.coded.items():
        if isinstance(column, ItemLists):
            elements += [
                {3: _OPTIONAL, 4: name, 5: 1, 6: 3, 10: {3: {}}},
                {3: _REPEATED, 4: "list", 5: 1},
                {3: _OPTIONAL, 4: "element", 5: len(ITEM_FIELDS)},
                *map(text, ITEM_FIELDS),
            ]
        elif isinstance(column, Blobs):
            elements.append({1: _BYTE_ARRAY, 3: _OPTIONAL, 4: name})
        else:
            elements.append(text(name))
    for name, kind in table.plain.schema.items():
        number = _NUMBER_TYPES.get(kind.base_type())
        elements.append(text(name) if number is None else {1: number, 3: _OPTIONAL, 4: name})
    return elements


def _enum_hints(table: CodedTable) -> dict[str, str]:
    """The Arrow schema by which Polars knows its Enums."""
    texts = {name: one for name, one in table.coded.items() if isinstance(one, CodedText)}
    values = {id(one.values): one.values for one in texts.values() if one.as_enum}
    if not values or len(texts) < len(table.coded):
        return {}
    enums = {key: _field(tuple(one.to_list())) for key, one in values.items()}
    fields = {name: enums.get(id(one.values)) or _field(pl.String) for name, one in texts.items()}
    fields |= {name: _field(kind) for name, kind in table.plain.schema.items()}
    schema = pa.schema([field.with_name(name) for name, field in fields.items()])
    return {"ARROW:schema": base64.b64encode(schema.serialize()).decode()}


@lru_cache(maxsize=8)  # every level asks for the same
def _field(kind: Any) -> pa.Field:
    """For a Polars type, or a tuple of an Enum's values."""
    kind = pl.Enum(pl.Series(kind, dtype=pl.String)) if isinstance(kind, tuple) else kind
    return pl.Schema({"cells": kind}).to_arrow(compat_level=pl.CompatLevel.oldest()).field(0)
