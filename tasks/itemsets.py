"""A run's items: numbered for the kernels, and named in the tables."""

from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from itertools import compress, pairwise
from math import ceil

import numpy as np
import polars as pl
import pyarrow as pa

from fuzzyrules.kernels.arrays import TICKS, Floats, Integers, Items, Itemsets, Numbers, code_type
from fuzzyrules.kernels.items import largest, translate, used_items
from fuzzyrules.kernels.threads import in_threads
from fuzzyrules.schemas.tables import item_columns
from fuzzyrules.store import fingerprints
from fuzzyrules.store.parquet import GROUP_ROWS

_UNREACHABLE_TICKS = 2**62
_FIELDS = ("dimension", "value")


def least_ticks(beta: Fraction, divisor: int) -> int:
    """Return the smallest count, in ticks, whose support reaches β.

    >>> least_ticks(Fraction("1.5"), divisor=2) / TICKS
    3.0
    """
    return min(ceil(beta * divisor * TICKS), _UNREACHABLE_TICKS)


@dataclass(frozen=True)
class Vocabulary:
    """A run's items, sorted by dimension and value. An item's number is its position here.

    `frame` is items.parquet.
    """

    frame: pl.DataFrame
    weighted: bool
    whole: "Vocabulary | None" = None
    """All the run's items, if these are only some of them."""

    def __len__(self) -> int:
        return self.frame.height

    @property
    def item_type(self) -> type[np.integer]:
        return code_type(len(self))

    @cached_property
    def names(self) -> list[str]:
        return self.frame["item"].to_list()

    @cached_property
    def enum(self) -> pl.Enum:
        """The type of an item column. Its physical values are the items' numbers."""
        return pl.Enum(self.frame["item"])

    @cached_property
    def divisors(self) -> Integers:
        """Each item's n(D), or 1 with no weighting. An itemset's divisor is its items' largest."""
        if not self.weighted:
            return np.ones(len(self), np.int64)
        return self.frame["cardinality"].to_numpy().astype(np.int64)

    @cached_property
    def groups(self) -> Numbers:
        """Rising numbers, equal for items that exclude each other from an itemset."""
        starts = (pl.col("dimension") != pl.col("dimension").shift()) | pl.col("multi_valued")
        return self.frame.select(starts.fill_null(True).cum_sum())[:, 0].to_numpy().astype(np.int32)

    def only(self, items: Items) -> "Vocabulary":
        return Vocabulary(self.frame[items], self.weighted, whole=self)

    @property
    def all_items(self) -> "Vocabulary":
        return self if self.whole is None else self.whole

    @cached_property
    def numbers_in_whole(self) -> Items:
        return self.all_items.numbers_of(self.frame["item"])

    def supports(self, itemsets: Itemsets) -> Floats:
        return itemsets.ticks / largest(itemsets.items, self.divisors * TICKS)

    def numbers_of(self, names: pl.Series) -> Items:
        """Return each name's number, or the one after the last if this run has no such item."""
        numbers = names.cast(self.enum, strict=False).to_physical()
        return numbers.cast(pl.UInt32).fill_null(len(self)).to_numpy().astype(self.item_type)

    def fingerprint(self, items: Items) -> str:
        """Hash itemsets and their divisors, in a way that the items' numbering does not affect."""
        used = used_items(items, len(self))
        rank_of = (np.cumsum(used) - 1).astype(code_type(int(used.sum())))
        description = [list(compress(self.names, used)), self.divisors[used].tolist(), items.shape]
        return fingerprints.of_content(description, translate(items.reshape(-1), rank_of))

    def as_columns(self, items: Items) -> pl.DataFrame:
        """Turn a matrix of item numbers into the Enum columns item_1, item_2 and so on."""
        numbers = pl.from_numpy(items, item_columns(items.shape[1]), orient="row")
        return numbers.select(pl.all().cat.to(self.enum))

    def as_matrix(self, columns: pl.DataFrame) -> Items:
        """Undo `as_columns`."""
        matrix = columns.select(pl.all().to_physical()).to_numpy(order="c", writable=True)
        return matrix.astype(self.item_type, copy=False)

    def as_lists(self, items: Items, offsets: Integers) -> pl.Series:
        """Return itemsets as lists of (dimension, value), with the text as Enums.

        Itemset i is items[offsets[i]:offsets[i + 1]].
        """
        named = [pl.element().struct[f.name].cat.to(f.dtype) for f in self._fields]
        codes_of_items = [field.to_physical().to_numpy() for field in self._fields]

        def chunk(edges: tuple[int, int]) -> pl.Series:
            starts = offsets[edges[0] : edges[1] + 1]
            codes = [translate(items[starts[0] : starts[-1]], table) for table in codes_of_items]
            pairs = pa.StructArray.from_arrays(codes, _FIELDS)
            return pl.Series(pa.LargeListArray.from_arrays(starts - starts[0], pairs)).list.eval(
                pl.struct(named)
            )

        size = len(offsets) - 1
        edges = pairwise([*range(0, max(1, size), GROUP_ROWS), size])
        return pl.concat(in_threads(chunk, edges, len(items) // 16), rechunk=False)

    @cached_property
    def _fields(self) -> list[pl.Series]:
        """Each item's dimension and value, as Enums that sort as their text does."""
        return [
            self.frame[name].cast(pl.Enum(self.frame[name].unique().sort())) for name in _FIELDS
        ]
