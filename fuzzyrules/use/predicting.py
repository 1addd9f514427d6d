"""What a run's scorecard predicts for each new row."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl
import pyarrow as pa

from fuzzyrules.kernels.arrays import TICKS, Floats
from fuzzyrules.schemas.errors import LimitError
from fuzzyrules.schemas.notes import note
from fuzzyrules.tasks.rules.regression import predicted
from fuzzyrules.tasks.rules.row_sums import Block
from fuzzyrules.tasks.rules.rule_set import RuleSet
from fuzzyrules.tasks.table.shard import Shard
from fuzzyrules.use import files
from fuzzyrules.use.keeping import with_kept
from fuzzyrules.use.new_rows import NewRows, NewSource, new_rows
from fuzzyrules.use.outcomes import Outcomes


@dataclass
class Predictions:
    """The result of `predict`, tallied batch by batch."""

    outcomes: Outcomes
    notes: list[str]
    rows: int = 0
    rows_predicted: int = 0
    rows_matched: int = 0
    table: pl.DataFrame | None = None
    """None if the lines went to a file."""


def predictions(rule_set: RuleSet, source: NewSource, out: str | Path | None) -> Predictions:
    outcomes = Outcomes.of(rule_set)
    path = files.table_destination(out, rule_set, source.data)
    with _every_row(rule_set, source) as rows:
        if sum(whole.rows for _, whole in _shards(rows)) > files.room_in(path):
            raise LimitError("The rows do not fit an Excel sheet; use a .csv or .parquet file.")
        tally = Predictions(outcomes, rows.notes)
        batches = (_lines(rows, valid, whole, tally) for valid, whole in _shards(rows))
        tally.table = files.write_or_collect(path, batches)
    return tally


def degree_matrix(rule_set: RuleSet, data: Any) -> Floats:
    """Return the degrees by [row, rule]. A row that the run's settings leave out has NaN."""
    with _every_row(rule_set, NewSource(data)) as rows:
        return np.vstack([_degrees(rows, valid, whole).T for valid, whole in _shards(rows)])


@contextmanager
def _every_row(rule_set: RuleSet, source: NewSource) -> Iterator[NewRows]:
    """Read the rows, with or without a target. The run's window and weights do not apply."""
    bases = rule_set.manifest["scorecard"]["bases"] if "scorecard" in rule_set.manifest else []
    targets = {item["dimension"] for base in bases for item in base["consequent"]}
    settings = {**rule_set.manifest["settings"], "window": None, "row_weight": None}
    rule_set = replace(rule_set, manifest={**rule_set.manifest, "settings": settings})
    with new_rows(rule_set, source.with_unknown_outcomes(rule_set.settings), targets) as rows:
        if idle := int(rule_set.needing(rows.lacking)[0].sum()):
            lacking = [name for name in rows.lacking if name not in targets]
            rows.session.note(note("absent_columns", columns=lacking, idle=idle))
        yield rows


def _shards(rows: NewRows) -> list[tuple[Shard, Shard]]:
    """Pair each shard's valid rows with all its rows, the skipped and quarantined included."""
    if rows.rule_set.settings.group_by:
        return [(shard, shard) for shard in rows.shards]
    return [(shard, shard.unfiltered(rows.session.store)) for shard in rows.table.stored_shards]


def _degrees(rows: NewRows, valid: Shard, whole: Shard) -> Floats:
    """Return the degrees by [rule, row]."""
    rule_set, store = rows.rule_set, rows.session.store
    degrees = np.full((len(rule_set), whole.rows), np.nan)
    if valid.rows and len(rule_set):
        items, encoding = rule_set.used_items, rows.encoder.encode(store, valid)
        numbers, names = items["number"].to_numpy(), items["item"].to_list()
        block = Block.of(encoding, numbers, names, range(valid.rows), rule_set.settings.tnorm)
        ticks = np.array(list(map(block.degrees, rule_set.sides[0])))
        degrees[:, valid.kept(store)] = ticks / TICKS
    return degrees


def _lines(rows: NewRows, valid: Shard, whole: Shard, tally: Predictions) -> pl.DataFrame:
    outcomes, degrees = tally.outcomes, _degrees(rows, valid, whole)
    scores = np.array(
        [
            predicted(outcomes.kind, outcome.base, outcome.weights, degrees[outcome.rules])
            for outcome in outcomes.each
        ]
    )
    scores = scores / sum(scores) if outcomes.are_exclusive else scores
    figures = {"prediction": pl.Series(scores.max(axis=0))}
    if len(scores) > 1:
        words = pl.Series([outcome.words for outcome in outcomes.each])
        figures = {"outcome": words.gather(scores.argmax(axis=0)), **figures}
        for name, probabilities in zip(words, scores, strict=True):
            figures[f"probability({name})"] = pl.Series(probabilities)
    fired = degrees.T > 0
    starts = np.append(0, fired.sum(axis=1).cumsum())
    figures["rules"] = pl.Series(pa.LargeListArray.from_arrays(starts, fired.nonzero()[1] + 1))
    is_valid = np.zeros(whole.rows, bool)
    is_valid[valid.kept(rows.session.store)] = True
    tally.rows += whole.rows
    tally.rows_predicted += valid.rows
    tally.rows_matched += int(fired.any(axis=1).sum())
    places = rows.places(whole)
    lines = pl.DataFrame(figures).select(
        places["row"],
        *rows.groups(whole),
        pl.when(pl.Series(is_valid)).then(pl.all()).name.keep(),
        places["file"],
    )
    return with_kept(lines, rows.kept.of(whole), np.arange(whole.rows))
