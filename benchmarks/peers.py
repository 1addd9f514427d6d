"""The other miners, from Parquet to Parquet, each fed in the fastest way that we found."""

from dataclasses import dataclass
from fractions import Fraction
from functools import cache
from math import ceil
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
from numpy.typing import NDArray


@dataclass(frozen=True)
class Problem:
    table: Path
    columns: tuple[str, ...]
    """Those that qualify: a peer is spared the others."""
    beta: str
    levels: int
    min_confidence: float = 0.0
    itemsets: str = "all"


def least_count(beta: str, rows: int) -> int:
    return ceil(Fraction(beta[:-1]) / 100 * rows) if beta.endswith("%") else int(beta)


@dataclass(frozen=True)
class Coded:
    """Item number `firsts[c] + codes[c][row]` stands in column c of a row."""

    names: list[str]
    firsts: list[int]
    codes: list[NDArray[np.uint8]]
    least_count: int

    @staticmethod
    def read(problem: Problem) -> "Coded":
        paths = sorted(problem.table.iterdir()) if problem.table.is_dir() else [problem.table]
        columns = list(problem.columns)
        files = (pq.ParquetFile(path, read_dictionary=columns) for path in paths)
        names: list[str] = []
        firsts, codes = [], []
        table = pa.concat_tables(file.read(columns) for file in files)
        for name, column in zip(problem.columns, table.columns, strict=True):
            chunks = column.unify_dictionaries().chunks
            firsts.append(len(names))
            names += [f"{name}={value}" for value in chunks[0].dictionary.to_pylist()]
            indices = [chunk.indices.to_numpy() for chunk in chunks]
            codes.append(np.concatenate(indices, dtype=np.uint8, casting="unsafe"))
        return Coded(names, firsts, codes, least_count(problem.beta, len(codes[0])))

    @property
    def rows(self) -> int:
        return len(self.codes[0])

    @property
    def min_support(self) -> float:
        """Half a row under the threshold, so that no rounding loses an itemset."""
        return (self.least_count - 0.5) / self.rows

    def merged_rows(self) -> dict[tuple[int, ...], int]:
        """Each distinct row once, with its count."""
        columns = {str(position): codes for position, codes in enumerate(self.codes)}
        merged = pl.DataFrame(columns).group_by(list(columns)).len()
        items = merged.select(
            pl.col(name).cast(pl.Int32) + first
            for name, first in zip(columns, self.firsts, strict=True)
        )
        return dict(zip(items.rows(), merged["len"].to_list(), strict=True))

    def one_hot(self) -> tuple[NDArray[np.bool_], NDArray[np.int32]]:
        """A column for each frequent item, and those items' numbers."""
        frequent = [
            (first + code, codes == code)
            for first, codes in zip(self.firsts, self.codes, strict=True)
            for code in np.flatnonzero(np.bincount(codes) >= self.least_count).tolist()
        ]
        numbers, columns = zip(*frequent, strict=True)
        return np.array(columns).T, np.array(numbers, np.int32)

    def named(self, itemsets: Any, numbers: NDArray[np.int32] | None = None) -> pa.Array:
        lists = pa.array(itemsets, pa.list_(pa.int32()))
        lists = lists.combine_chunks() if isinstance(lists, pa.ChunkedArray) else lists
        items = lists.values if numbers is None else numbers[lists.values.to_numpy()]
        names = pa.DictionaryArray.from_arrays(items, self.names)
        return pa.ListArray.from_arrays(lists.offsets, names)


def _write(out: Path, **columns: Any) -> None:
    pq.write_table(pa.table(columns), out, compression="lz4", write_statistics=False)


def _pyfim_itemsets(algorithm: str, problem: Problem, coded: Coded) -> dict[str, Any]:
    import fim

    target = {"all": "s", "closed": "c", "maximal": "m"}[problem.itemsets]
    mined = getattr(fim, algorithm)(
        coded.merged_rows(), target, supp=-coded.least_count, zmax=problem.levels, report="a"
    )
    return {"items": coded.named([pair[0] for pair in mined]), "count": [pair[1] for pair in mined]}


def pyfim(algorithm: str, problem: Problem, out: Path) -> None:
    _write(out, **_pyfim_itemsets(algorithm, problem, Coded.read(problem)))


def pyfim_raised(algorithm: str, level: int, beta: str, problem: Problem, out: Path) -> None:
    """Mine at the problem's β, then drop what misses a level's higher β, and its supersets."""
    coded = Coded.read(problem)
    mined = pl.DataFrame(_pyfim_itemsets(algorithm, problem, coded))
    hashes, size = pl.col("hashes"), pl.col("items").list.len()
    mined = mined.with_columns(hashes=pl.col("items").list.eval(pl.element().hash() // 64))
    kept = mined.filter((size != level) | (pl.col("count") >= least_count(beta, coded.rows)))
    for larger in range(level + 1, problem.levels + 1):
        # An itemset is known by the sum of its items' hashes, so a subset's is one hash less.
        smaller = kept.filter(size == larger - 1).select(hashes.list.sum()).to_series().implode()
        subsets = (hashes.list.sum() - hashes.list.get(i, null_on_oob=True) for i in range(larger))
        are_kept = pl.all_horizontal(subset.is_in(smaller) for subset in subsets)
        kept = kept.filter((size != larger) | are_kept)
    kept.drop("hashes").write_parquet(out, compression="lz4", statistics=False)


def pyfim_rules(problem: Problem, out: Path) -> None:
    import fim

    coded = Coded.read(problem)
    rules = fim.fpgrowth(
        coded.merged_rows(), target="r", supp=-coded.least_count, zmin=2, zmax=problem.levels,
        conf=100 * problem.min_confidence, report="ac", mode="o",
    )  # fmt: skip
    heads = pa.array([rule[0] for rule in rules], pa.int32())
    _write(
        out,
        antecedent=coded.named([rule[1] for rule in rules]),
        consequent=coded.named(pa.ListArray.from_arrays(np.arange(len(rules) + 1), heads)),
        count=[rule[2] for rule in rules],
        confidence=[rule[3] for rule in rules],
    )


def rusket(algorithm: str, problem: Problem, out: Path) -> None:
    import rusket

    coded = Coded.read(problem)
    matrix, numbers = coded.one_hot()
    mined = getattr(rusket, algorithm)(
        matrix, coded.min_support, use_colnames=False, max_len=problem.levels
    )
    counts = np.rint(mined["support"].to_numpy() * coded.rows)
    _write(out, items=coded.named(mined["itemsets"], numbers), count=counts)


def _mlxtend_itemsets(coded: Coded, levels: int) -> tuple[Any, NDArray[np.int32]]:
    import pandas as pd
    from mlxtend.frequent_patterns import fpgrowth

    matrix, numbers = coded.one_hot()
    return fpgrowth(pd.DataFrame(matrix), coded.min_support, max_len=levels), numbers


@cache
def mlxtend_itemsets(problem: Problem) -> tuple[Any, int]:
    coded = Coded.read(problem)
    return _mlxtend_itemsets(coded, problem.levels)[0], coded.rows


def mlxtend_rules(problem: Problem, out: Path) -> None:
    """From the itemsets that the warm-up has cached. It writes only how many rules there are."""
    from mlxtend.frequent_patterns import association_rules

    rules = association_rules(*mlxtend_itemsets(problem), min_threshold=problem.min_confidence)
    out.write_text(str(len(rules)))


def mlxtend(problem: Problem, out: Path) -> None:
    coded = Coded.read(problem)
    mined, numbers = _mlxtend_itemsets(coded, problem.levels)
    counts = np.rint(mined["support"].to_numpy() * coded.rows)
    _write(out, items=coded.named(list(map(list, mined["itemsets"])), numbers), count=counts)
