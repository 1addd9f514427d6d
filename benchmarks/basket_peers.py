"""The other miners, from baskets or order lines to Parquet, fed in the fastest way that we found.

Polars parses the products as the integers that they are, and a peer sees only the frequent ones.
"""

from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
from numpy.typing import NDArray

from benchmarks import peers


@dataclass(frozen=True)
class Baskets:
    """Basket i holds the products numbered in products[offsets[i]:offsets[i + 1]]."""

    offsets: NDArray[np.int32]
    products: NDArray[np.int32]
    names: list[str]
    least_count: int

    @staticmethod
    def read(path: Path, beta: str) -> "Baskets":
        if path.is_dir() or path.suffix == ".parquet":
            return Baskets._group(path, int(beta))
        lines = pl.scan_csv(path, has_header=False, infer_schema=False, quote_char=None)
        split = pl.first().str.strip_chars().str.split(" ").cast(pl.List(pl.Int32))
        lists = lines.select(split).collect(engine="streaming").to_series().rechunk().to_arrow()
        least_count, products = peers.least_count(beta, len(lists)), lists.values.to_numpy()
        is_frequent = np.bincount(products) >= least_count
        kept = is_frequent[products]
        offsets = np.append(np.int32(0), kept.cumsum(dtype=np.int32))[lists.offsets.to_numpy()]
        numbers = is_frequent.cumsum(dtype=np.int32) - 1
        names = [f"item={product}" for product in np.flatnonzero(is_frequent)]
        return Baskets(offsets, numbers[products[kept]], names, least_count)

    @staticmethod
    def _group(path: Path, least_count: int) -> "Baskets":
        """Read two columns of the supermarket's lines, where no basket has a product twice."""
        lines = pl.read_parquet(path, columns=["basket_id", "product_id"])
        frequent = lines["product_id"].value_counts().filter(pl.col("count") >= least_count)
        numbered = frequent.select("product_id", number=pl.int_range(pl.len(), dtype=pl.Int32))
        baskets = lines.join(numbered, "product_id").group_by("basket_id").agg("number")
        lists = baskets["number"].rechunk().to_arrow()
        names = [f"product_id={product}" for product in frequent["product_id"]]
        offsets = lists.offsets.to_numpy().astype(np.int32)
        return Baskets(offsets, np.array(lists.values), names, least_count)

    def write(self, out: Path, itemsets: Any, counts: Any) -> None:
        lists = pa.array(itemsets, pa.list_(pa.int32()))
        lists = lists.combine_chunks() if isinstance(lists, pa.ChunkedArray) else lists
        names = pa.DictionaryArray.from_arrays(lists.values, self.names)
        table = pa.table({"items": pa.ListArray.from_arrays(lists.offsets, names), "count": counts})
        pq.write_table(table, out, compression="lz4", write_statistics=False)


def pyfim(algorithm: str, path: Path, beta: str, out: Path) -> None:
    import fim

    baskets = Baskets.read(path, beta)
    products = tuple(baskets.products.tolist())
    tuples = (products[start:stop] for start, stop in pairwise(baskets.offsets.tolist()))
    mined = getattr(fim, algorithm)(tuples, supp=-baskets.least_count, report="a")
    baskets.write(out, [itemset for itemset, _ in mined], [count for _, count in mined])


def rusket(algorithm: str, path: Path, beta: str, out: Path) -> None:
    import rusket
    from scipy.sparse import csr_matrix

    baskets = Baskets.read(path, beta)
    rows, held = len(baskets.offsets) - 1, np.ones(len(baskets.products), np.int8)
    matrix = csr_matrix((held, baskets.products, baskets.offsets), (rows, len(baskets.names)))
    # Half a row under the threshold, so that no rounding loses an itemset.
    mined = getattr(rusket, algorithm)(
        matrix, (baskets.least_count - 0.5) / rows, use_colnames=False
    )
    baskets.write(out, mined["itemsets"], np.rint(mined["support"].to_numpy() * rows))
