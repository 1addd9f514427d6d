"""The fitted encoder: the one way in which rows become items, for mining and for using rules."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import chain, count

import numpy as np
import polars as pl

from fuzzyrules.kernels.arrays import Floats, Packed
from fuzzyrules.kernels.item_rows import Lists
from fuzzyrules.kernels.threads import in_threads
from fuzzyrules.schemas.manifest import LabellingRecord
from fuzzyrules.schemas.names import MISSING_VALUE, item_name
from fuzzyrules.store.cache import Store
from fuzzyrules.tasks.encode.encoding import Encoding
from fuzzyrules.tasks.qualify.labels import Labelling, Membership
from fuzzyrules.tasks.table.cleaning import Cleaning
from fuzzyrules.tasks.table.reader import ShardReader
from fuzzyrules.tasks.table.shard import Shard


@dataclass(frozen=True)
class Encoder:
    """What a run has learnt about its columns. It encodes the run's own rows, or any others."""

    cleaning: Cleaning
    labellings: dict[str, LabellingRecord]
    dimensions: list[str]
    columns: dict[str, str] = field(default_factory=dict)
    """The column of each dimension that other rows spell differently."""

    def encode(self, store: Store, shard: Shard) -> Encoding:
        """Return the mined rows of a shard that hold each item."""
        reader = ShardReader(store, shard, self.cleaning)
        labelled = [name for name in self.dimensions if name in self.labellings]
        plain = [name for name in self.dimensions if name not in self.labellings]
        sparse = [name for name in plain if reader.is_sparse(self._column(name))]
        dense = sorted(set(plain).difference(sparse))
        names, lists = self._rows_of_values(reader, sparse)
        memberships = chain(self._of_labels(reader, labelled), self._of_values(reader, dense))
        packed = {item: _packed(membership) for item, membership in memberships}
        return Encoding(packed, dict(zip(names, count())), lists)

    def _column(self, dimension: str) -> str:
        return self.columns.get(dimension, dimension)

    def _of_values(
        self, reader: ShardReader, dimensions: list[str]
    ) -> Iterator[tuple[str, Membership]]:
        dimension_of = {self._column(name): name for name in dimensions}
        for column, value, mask in reader.masks(list(dimension_of)):
            if value is not None:
                yield item_name(dimension_of[column], value), mask
            elif self.cleaning.missing_as_item:
                yield item_name(dimension_of[column], MISSING_VALUE), mask

    def _of_labels(
        self, reader: ShardReader, dimensions: list[str]
    ) -> Iterator[tuple[str, Membership]]:
        def of_dimension(dimension: str) -> dict[str, Membership]:
            labelling = Labelling.of(self.labellings[dimension])

            def of_cells(cells: Floats | pl.Series) -> dict[str, Membership]:
                by_label = labelling.memberships(cells)
                if self.cleaning.missing_as_item:
                    is_missing = pl.Series(cells, nan_to_null=True).is_null()
                    by_label[MISSING_VALUE] = is_missing.to_numpy()
                return {item_name(dimension, label): rows for label, rows in by_label.items()}

            if labelling.decimal is None:
                return reader.map_values(self._column(dimension), of_cells)
            return reader.map_numbers(self._column(dimension), labelling.decimal, of_cells)

        for by_item in in_threads(of_dimension, dimensions, reader.rows * len(dimensions)):
            yield from by_item.items()

    def _rows_of_values(
        self, reader: ShardReader, dimensions: list[str]
    ) -> tuple[list[str], Lists]:
        """Return the items of sparse dimensions, and for each a list of its rows."""
        names, lists = list[str](), list[Lists]()
        for dimension in dimensions:
            by_value = reader.rows_by_value(self._column(dimension))
            values = by_value.values.fill_null(MISSING_VALUE)  # the last list is that of no value
            values = values if self.cleaning.missing_as_item else values.head(-1)
            names += (item_name(dimension, "") + values).to_list()
            lists.append(by_value.rows.head(len(values)))
        return names, Lists.chained(lists)


def _packed(membership: Membership) -> Packed:
    if membership.dtype == np.bool_:
        return np.packbits(membership, bitorder="little"), None
    return None, membership.astype("<u2", copy=False).view(np.uint8)
