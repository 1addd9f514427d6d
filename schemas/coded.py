"""Long tables as the stages hold them, with text as small integers."""

from dataclasses import dataclass, field

import numpy as np
import polars as pl
from numpy.typing import NDArray

Codes = NDArray[np.integer]
Bytes = NDArray[np.uint8]
TEXT = (pl.String, pl.Enum)  # an Enum is how Polars holds dictionary-encoded text
ITEM_FIELDS = ("dimension", "value")


def code_type(size: int) -> type[np.integer]:
    """The narrowest type for that many values, with one code to spare."""
    return np.uint8 if size < 1 << 8 else np.uint16 if size < 1 << 16 else np.uint32


def look_up(table: Codes, codes: Codes) -> Codes:
    """table[codes], without the copy of the codes in 64 bits that NumPy would make."""
    if table.dtype == codes.dtype == np.uint8:
        return np.frombuffer(codes.tobytes().translate(table.tobytes().ljust(256)), np.uint8)
    return table.take(codes)


@dataclass(frozen=True)
class CodedText:
    """Cell i is values[codes[i]]. The values are distinct, and the code after theirs is null."""

    values: pl.Series
    codes: Codes
    as_enum: bool = False
    """Whether its file tells Polars to read an Enum, which keeps the codes."""

    def __len__(self) -> int:
        return len(self.codes)

    @staticmethod
    def of(cells: pl.Series) -> "CodedText":
        kind = cells.dtype
        if not isinstance(kind, pl.Enum):
            kind = pl.Enum(cells.drop_nulls().unique(maintain_order=True))
        codes = cells.alias("cell").cast(kind).to_physical().fill_null(len(kind.categories))
        return CodedText(kind.categories, codes.to_numpy(), as_enum=cells.dtype == pl.Enum)

    def has_nulls(self) -> bool:
        return len(self) > 0 and bool(self.codes.max() >= len(self.values))

    def cells(self) -> pl.Series:
        return self.values.extend_constant(None, 1).gather(self.codes)


@dataclass(frozen=True)
class ItemLists:
    """list<struct<dimension, value>> whose row i holds the items offsets[i]:offsets[i + 1]."""

    dimension: CodedText
    value: CodedText
    offsets: NDArray[np.int64]

    def __len__(self) -> int:
        return len(self.offsets) - 1

    @staticmethod
    def of(cells: pl.Series) -> "ItemLists":
        items = cells.explode(empty_as_null=False, keep_nulls=False).struct
        offsets = np.zeros(len(cells) + 1, np.int64)
        np.cumsum(cells.list.len().fill_null(0).to_numpy(), dtype=np.int64, out=offsets[1:])
        dimension, value = (CodedText.of(items.field(name)) for name in ITEM_FIELDS)
        return ItemLists(dimension, value, offsets)

    def cells(self) -> pl.Series:
        items = pl.DataFrame({"dimension": self.dimension.cells(), "value": self.value.cells()})
        row = pl.Series(np.repeat(np.arange(len(self)), np.diff(self.offsets)))
        lists = items.with_columns(row=row).group_by("row", maintain_order=True)
        return lists.agg(items=pl.struct(ITEM_FIELDS))["items"]


@dataclass(frozen=True)
class Blobs:
    """Long binary cells, which Polars would copy twice on their way to a file."""

    cells_as_bytes: list[Bytes | None]

    def __len__(self) -> int:
        return len(self.cells_as_bytes)

    def cells(self) -> pl.Series:
        cells = [None if one is None else one.tobytes() for one in self.cells_as_bytes]
        return pl.Series(cells, dtype=pl.Binary)


@dataclass(frozen=True)
class CodedTable:
    """The coded columns, and then the plain ones."""

    coded: dict[str, CodedText | ItemLists | Blobs]
    plain: pl.DataFrame = field(default_factory=pl.DataFrame)

    @property
    def columns(self) -> list[str]:
        return [*self.coded, *self.plain.columns]

    @property
    def height(self) -> int:
        return len(next(iter(self.coded.values()), self.plain))

    def text(self, name: str) -> CodedText | None:
        """The column in coded form, if it is text."""
        column = self.coded.get(name, self.plain.get_column(name, default=None))
        if isinstance(column, pl.Series):
            return CodedText.of(column) if column.dtype in TEXT else None
        return column if isinstance(column, CodedText) else None

    def lists(self, name: str) -> ItemLists | None:
        """The column in coded form, if it holds lists of items."""
        column = self.coded.get(name, self.plain.get_column(name, default=None))
        if isinstance(column, pl.Series):
            item = pl.Struct(dict.fromkeys(ITEM_FIELDS, pl.String))
            return ItemLists.of(column) if column.dtype == pl.List(item) else None
        return column if isinstance(column, ItemLists) else None

    def sizes(self, name: str) -> list[int | None] | None:
        """Each cell's bytes, if the column is binary."""
        column = self.coded.get(name, self.plain.get_column(name, default=None))
        if isinstance(column, Blobs):
            return [None if one is None else len(one) for one in column.cells_as_bytes]
        if isinstance(column, pl.Series) and column.dtype == pl.Binary:
            return column.bin.size().to_list()
        return None

    def to_frame(self) -> pl.DataFrame:
        return pl.DataFrame(
            [*(c.cells().alias(name) for name, c in self.coded.items()), *self.plain]
        )
