"""The same rows give the same result, whatever their order, files, format or the store's past."""

import random
import re
from itertools import cycle, pairwise, product

import polars as pl
import pytest

import fuzzyrules
from tests.properties.tricky_tables import TABLES

pytestmark = [pytest.mark.slow, pytest.mark.parametrize("name", TABLES)]

MINING = {"beta": "2%", "weighting": "none", "min_confidence": 0.3, "max_level": 2}
FILES_IN_A_PACK = 16


def outcome(source, table, **settings):
    """Return all that a run decided, or its error's class and cause."""
    try:
        result = fuzzyrules.mine(source, **MINING | table.settings | settings)
    except fuzzyrules.ContractError as error:
        return {"error": "ContractError", "failures": failed_cells(error.failures)}
    except fuzzyrules.FuzzyRulesError as error:
        # A message may quote any cell as its example, and name the file that holds it.
        message = str(error).replace(f"'{table.column}'", table.column)
        cause = re.sub(r"'[^']*'|\S+\.(csv|parquet|jsonl)", "…", message)
        return {"error": type(error).__name__, "cause": cause}
    keys = ("rows", "rows_skipped", "rows_quarantined", "detected", "labels")
    return {key: result.manifest[key] for key in keys} | {
        "dimensions": result.dimensions.rows(),
        "failures": failed_cells(result.failures),
        "itemsets": result.itemsets.rows(),
        "rules": result.rules.rows(),
    }


def failed_cells(failures):
    return [] if failures is None else sorted(failures["column", "check", "value"].rows(), key=str)


def assert_one_outcome(outcomes, table):
    """Hold the outcomes against that of the rows as they were made."""
    expected = outcome(table.frame(), table)
    differences = {
        layout: {key: str(other[key])[:200] for key in other if other[key] != expected.get(key)}
        for layout, other in outcomes.items()
        if other != expected
    }
    assert differences == {}
    assert "error" in expected if table.is_refused else expected.get("rules"), expected


def orders(table):
    frame = table.frame()
    return {
        "shuffled": frame.sample(fraction=1, shuffle=True, seed=1),
        "sorted up": frame.sort(table.column, maintain_order=True),
        "sorted down": frame.sort(table.column, descending=True, maintain_order=True),
    }


def pieces(frame, count):
    """Cut a table at random. The first piece has two rows, which say little of the others."""
    cuts = sorted(random.Random(count).sample(range(3, frame.height), max(0, count - 2)))
    edges = [0, frame.height] if count == 1 else [0, 2, *cuts, frame.height]
    return [frame[start:end] for start, end in pairwise(edges)]


def write_narrowest_types(frame, path):
    """Write a text column as integers if this file's cells allow, as some exporters do."""
    integers = (cells.cast(pl.Int64, strict=False) for cells in frame.select(pl.col(pl.String)))
    exact = [cells for cells in integers if cells.cast(pl.String).equals(frame[cells.name])]
    frame.with_columns(exact).write_parquet(path)


WRITERS = {
    "csv": pl.DataFrame.write_csv,
    "parquet": pl.DataFrame.write_parquet,
    "jsonl": pl.DataFrame.write_ndjson,
    "narrow.parquet": write_narrowest_types,
}


def write_files(folder, frames, format="csv"):
    folder.mkdir()
    paths = [folder / f"{number:02}.{format}" for number in range(len(frames))]
    for frame, path in zip(frames, paths, strict=True):
        WRITERS[format](frame, path)
    return paths


def test_row_order_file_split_and_format(tmp_path, name):
    table, outcomes = TABLES[name], {}
    ordered = orders(table)
    for order, frame in ordered.items():
        outcomes[order, "in memory"] = outcome(frame, table)
    # Three splits against four formats, so that each split meets three of the formats.
    layouts = product(ordered, [1, 3, FILES_IN_A_PACK + 1])
    for number, ((order, count), format) in enumerate(zip(layouts, cycle(WRITERS))):
        write_files(tmp_path / str(number), pieces(ordered[order], count), format)
        outcomes[order, count, format] = outcome(tmp_path / str(number), table)
    for order in ("sorted up", "sorted down"):
        (path,) = write_files(tmp_path / order, [ordered[order]])
        outcomes[order, "small shards"] = outcome(path, table, shard_rows=table.rows // 7)
    assert_one_outcome(outcomes, table)


def test_the_stores_history(tmp_path, name):
    table, outcomes = TABLES[name], {}
    for order in ("sorted up", "sorted down"):
        frame, days = orders(table)[order], tmp_path / order
        store = tmp_path / f"store {order}"
        first, *_, surplus = write_files(days, [*pieces(frame, FILES_IN_A_PACK - 1), frame[:9]])
        if order == "sorted up":  # the store packs the files, which a cold run of 15 does not
            outcome(days, table, store=store, lambda_=50, fold_case=True, missing=["0", "7"])
            outcome(days, table, store=store)
            surplus.unlink()
            outcomes["other settings, and a file deleted"] = outcome(days, table, store=store)
        else:
            surplus.unlink()
            late = first.rename(tmp_path / "late")
            outcome(days, table, store=store)
            late.rename(first)
            outcomes["a file added"] = outcome(days, table, store=store)
        first.rename(days / "99.csv")
        outcomes[order, "a file renamed"] = outcome(days, table, store=store)
    assert_one_outcome(outcomes, table)
