"""Typed values: their items, what comes back from the store, and numbers as numbers."""

import json
from collections import Counter
from datetime import UTC, date, datetime, time, timedelta, timezone
from decimal import Decimal
from uuid import UUID

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import fuzzyrules
from fuzzyrules.sources.column_text import spelled
from fuzzyrules.tasks.table.storage.old_spelling import in_old_spelling
from tests.sources.reading import item_counts

EAST = timezone(timedelta(hours=2))
NOON = datetime(2024, 1, 31, 12)

# Two cells, and the items that docs/reference/sources.md gives for them.
ARROW = {
    "null": (pa.nulls(2), []),
    "null numbers": (pa.nulls(2, pa.float64()), []),
    "uint64": (pa.array([2**64 - 1, 2**64 - 2], pa.uint64()), [str(2**64 - 1), str(2**64 - 2)]),
    "float16": (pa.array(np.array([0.1, np.nan], "f2")), ["0.1"]),
    "float32": (pa.array([0.1, -0.0], pa.float32()), ["0.1", "0"]),
    "decimal": (pa.array([Decimal("2.50"), Decimal("100")]), ["2.5", "100"]),
    "long decimal": (pa.array([Decimal("1" * 60), None]), ["1" * 60]),
    "time": (pa.array([time(9, 30), None], pa.time32("s")), ["09:30:00"]),
    "stamp": (pa.array([0, 1], pa.timestamp("ms")), ["1970-01-01", "1970-01-01 00:00:00.001"]),
    "offset": (pa.array([60, None], pa.timestamp("s", "+05:30")), ["1970-01-01 00:01:00Z"]),
    "odd zone": (pa.array([60, None], pa.timestamp("s", "Factory")), ["1970-01-01 00:01:00Z"]),
    "seconds": (pa.array([-90, 3600 * 10**15], pa.duration("s")), ["-00:01:30", f"{10**15}:00:00"]),
    "bytes": (pa.array([b"a", b"\xff"]), ["a", "0xff"]),
    "coded numbers": (pa.array([1.0, 2.5]).dictionary_encode(), ["1", "2.5"]),
    "list": (pa.array([[1.0, None, 2.5], []]), ["1", "2.5"]),
    "struct": (pa.array([{"b": 1, "a": date(2024, 1, 31)}, None]), ['{"a":"2024-01-31","b":"1"}']),
    "map": (pa.array([[("a", 1)], []], pa.map_(pa.string(), pa.int8())), ['{"a":"1"}']),
    "uuid": (pa.array([bytes(16), None], pa.uuid()), [str(UUID(int=0))]),
}
POLARS = {
    "enum": (pl.Series([" a", None], dtype=pl.Enum([" a", "unused"])), ["a"]),
    "int128": (pl.Series([1, 2**127 - 1], dtype=pl.Int128), ["1", str(2**127 - 1)]),
    "objects": (pl.Series([1.0, "a"], dtype=pl.Object), ["1", "a"]),
    "array": (pl.Series([[1, 2], None], dtype=pl.Array(pl.Int8, 2)), ["1", "2"]),
}
ZONED = [NOON.replace(tzinfo=EAST), NOON.replace(tzinfo=UTC)]
IN_UTC = ["2024-01-31 10:00:00Z", "2024-01-31 12:00:00Z"]
PANDAS = {
    "zones": (pd.Series(ZONED, dtype=object), IN_UTC),
    "list of zones": (pd.Series([ZONED, None]), IN_UTC),
    "mixed": (pd.Series([True, 1], dtype=object), ["true", "1"]),
    "long and float": (pd.Series([2**53 + 1, 0.5], dtype=object), [str(2**53 + 1), "0.5"]),
    "period": (pd.Series([pd.Period("2024-01"), None]), ["2024-01"]),
    "category": (pd.Series([1, None], dtype="category"), ["1"]),
}


def parquet_of(columns, path):
    pq.write_table(pa.table(columns), path)
    return path


@pytest.mark.parametrize(
    ("cases", "source_of"),
    [
        (ARROW, lambda columns, _: pa.table(columns)),
        (ARROW, parquet_of),
        (POLARS, lambda columns, _: pl.DataFrame(columns)),
        (PANDAS, lambda columns, _: pd.DataFrame(columns)),
    ],
    ids=["arrow", "parquet", "polars", "pandas"],
)
def test_every_type_gives_its_items_also_from_the_store(
    cases, source_of, tmp_path, store, monkeypatch
):
    monkeypatch.setenv("PYARROW_IGNORE_TIMEZONE", "1")  # as importing Pandera does
    source = source_of({name: cells for name, (cells, _) in cases.items()}, tmp_path / "t.parquet")
    expected = Counter((name, item) for name, (_, items) in cases.items() for item in items)
    assert item_counts(source, store=store) == expected
    assert fuzzyrules.verify(store=store).problems == []
    assert item_counts(fuzzyrules.rerun(store=store, missing="absent")) == expected


SIZES = [1.125, 1.5, 2.375, 1000.0]
ARFF = "@relation r\n@attribute size real\n@data\n"
NUMBERS = {
    "parquet": lambda saved: parquet_of({"size": SIZES}, saved("", "t.parquet")),
    "float32": lambda saved: pl.DataFrame({"size": SIZES}, {"size": pl.Float32}),
    "decimal": lambda saved: pd.DataFrame({"size": list(map(Decimal, SIZES))}),
    "json": lambda saved: saved(json.dumps([{"size": size} for size in SIZES]), "t.json"),
    "arff": lambda saved: saved(ARFF + "\n".join(map(str, SIZES)), "t.arff"),
}


@pytest.mark.parametrize("decimal", [None, ","])
@pytest.mark.parametrize("kind", NUMBERS)
def test_typed_numbers_reach_cuts_labels_and_contracts_as_numbers(kind, decimal, saved):
    def counts(**size):
        settings = {"columns": {"size": size}, "on_invalid": "quarantine", "max_invalid": 1}
        counted = item_counts(source, decimal=decimal, **settings)
        return {value: count for (_, value), count in counted.items()}

    source = NUMBERS[kind](saved)
    assert counts(cuts=[2]) == {"(-inf, 2]": 2, "(2, inf)": 2}
    assert counts(labels={"small": [0, 0, 1, 3]}) == {"small": (1.875 + 1.5 + 0.625) / 2}
    assert counts(min=1.5, max=3) == {"1.5": 1, "2.375": 1}


@pytest.mark.parametrize(
    ("cells", "text"),
    [
        (pa.array([b"a\0"]), "a\0"),
        (pa.array([{"geo": {"c": b" "}}]), r'{"geo":"{\"c\":\" \"}"}'),
        (pa.array([[("a", [1])]], pa.map_(pa.string(), pa.list_(pa.int8()))), r'{"a":"[\"1\"]"}'),
        (pa.array([[[[1]]]]), json.dumps([json.dumps([json.dumps(["1"])])])),
    ],
)
def test_the_rows_of_older_runs_keep_their_spelling(cells, text):
    assert spelled(in_old_spelling(cells)).to_pylist() == [text]
