"""Tables and baskets that are made from a seed."""

from datetime import datetime
from pathlib import Path

import numpy as np
import polars as pl
import pyarrow.parquet as pq

ROWS_AT_A_TIME = 1_000_000
WORDS = pl.Series([f"word{number}" for number in range(5000)])


def small_columns(rows: int, columns: int, seed: int = 0) -> pl.DataFrame:
    """Independent columns of 3 to 7 texts."""
    random, values = np.random.default_rng(seed), pl.Series([f"v{number}" for number in range(7)])
    codes = (random.integers(3 + number % 5, size=rows) for number in range(columns))
    return pl.DataFrame({f"c{number}": values.gather(drawn) for number, drawn in enumerate(codes)})


def floats(rows: int, columns: int, seed: int = 0) -> pl.DataFrame:
    random = np.random.default_rng(seed)
    return pl.DataFrame({f"x{number}": random.normal(size=rows) for number in range(columns)})


def events(rows: int, first: int = 0) -> pl.DataFrame:
    """Eight small columns, an id, a time stamp and five words of free text."""
    random, ids = np.random.default_rng(first), pl.int_range(first, first + rows)
    words = [pl.lit(WORDS.gather(random.integers(len(WORDS), size=rows))) for _ in range(5)]
    microseconds = ids * 1_000_000 + pl.Series(random.integers(1_000_000, size=rows))
    return small_columns(rows, 8, first).with_columns(
        id=ids,
        at=pl.lit(datetime(2024, 1, 1)) + pl.duration(microseconds=microseconds),
        note=pl.concat_str(words, separator=" "),
    )


def write_events(path: Path, rows: int) -> Path:
    with pq.ParquetWriter(path, events(1).to_arrow().schema, compression="zstd") as writer:
        for first in range(0, rows, ROWS_AT_A_TIME):
            writer.write_table(events(ROWS_AT_A_TIME, first).to_arrow())
    return path


def write(table: pl.DataFrame, path: Path) -> Path:
    path.parent.mkdir(exist_ok=True)
    (table.write_csv if path.suffix == ".csv" else table.write_parquet)(path)
    return path


def write_zipf_baskets(path: Path, baskets: int, products: int = 16_000) -> Path:
    """Baskets of 10 draws on average, where the product of rank r is drawn with a weight of 1/r."""
    random, weights = np.random.default_rng(0), 1 / np.arange(1, products + 1)
    names = random.permutation(products)
    with path.open("wb") as file:
        for _ in range(baskets // ROWS_AT_A_TIME):
            sizes = 1 + random.poisson(9, ROWS_AT_A_TIME)
            drawn = names[random.choice(products, sizes.sum(), p=weights / weights.sum())]
            cells = pl.DataFrame({"basket": np.arange(len(sizes)).repeat(sizes), "product": drawn})
            line = pl.col("product").unique(maintain_order=True).cast(pl.String).str.join(" ")
            lines = cells.group_by("basket", maintain_order=True).agg(line).select("product")
            lines.write_csv(file, include_header=False)
    return path


def write_rare_baskets(path: Path, baskets: int, products: int) -> Path:
    """Baskets of two common products, each in about half of them, and three or four rare ones."""
    common = np.random.default_rng(0).random((baskets, 2)) < 0.5
    rare = np.array_split(np.arange(2, products), baskets)
    lines = ([*np.flatnonzero(held), *extra] for held, extra in zip(common, rare, strict=True))
    path.write_text("".join(" ".join(map(str, line)) + "\n" for line in lines))
    return path
