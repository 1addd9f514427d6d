"""Items and cells as the coded columns that the store writes."""

from functools import partial

import numpy as np
import polars as pl
from numpy.typing import NDArray

from fuzzyrules.schemas.checked import TableSchema
from fuzzyrules.schemas.coded import ITEM_FIELDS, CodedTable, CodedText, ItemLists, code_type
from fuzzyrules.store.entries import Draft
from fuzzyrules.tasks.itemsets import Items, Vocabulary, translate
from fuzzyrules.tasks.parquet import writer
from fuzzyrules.tasks.threads import meanwhile


def write_coded(
    draft: Draft, name: str, table: CodedTable, schema: TableSchema, *, compress: bool = True
) -> None:
    """A draft is out of sight, so the table is checked while it is written."""
    pieces = writer.encode(table, draft.metadata, compress)
    with meanwhile(partial(draft.write_pieces, name, pieces), table.height * len(table.columns)):
        schema.validate_coded(table)


def item_lists(
    pieces: list[Items], offsets: NDArray[np.int64], vocabulary: Vocabulary
) -> ItemLists:
    """`pieces`, end to end, are the lists' item numbers."""
    dimension, value = (_field(vocabulary.frame[part], pieces) for part in ITEM_FIELDS)
    return ItemLists(dimension, value, offsets)


def _field(of_items: pl.Series, pieces: list[Items]) -> CodedText:
    numbers: dict[str, int] = {}
    of_item = [numbers.setdefault(text, len(numbers)) for text in of_items.to_list()]
    kind = code_type(len(numbers))
    code_of, codes, start = np.array(of_item, kind), np.empty(sum(map(len, pieces)), kind), 0
    for piece in pieces:
        translate(piece, code_of, codes[start : start + len(piece)])
        start += len(piece)
    return CodedText(pl.Series(list(numbers), dtype=pl.String), codes)
