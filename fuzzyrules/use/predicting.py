"""What a run's scorecard predicts for each new row."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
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
from fuzzyrules.use.keeping import ColumnNames, with_kept
from fuzzyrules.use.new_rows import NewRows, new_rows, with_unknown_outcomes
from fuzzyrules.use.outcomes import Outcomes


@dataclass
class Predictions:
    """What `predict` has given, tallied as the lines pass."""

    outcomes: Outcomes
    notes: list[str]
    rows: int = 0
    rows_predicted: int = 0
    rows_matched: int = 0
    table: pl.DataFrame = field(default_factory=pl.DataFrame)
    """Empty when the lines went to a file."""


def predictions(
    rule_set: RuleSet,
    data: Any,
    out: str | Path | None,
    given: Mapping[str, object],
    schema: Any,
    keep: ColumnNames,
) -> Predictions:
    outcomes = Outcomes.of(rule_set)
    path = None if out is None else files.destination(out, files.TABLES, rule_set.manifest, data)
    with _every_row(rule_set, data, given, schema, keep) as rows:
        if sum(whole.rows for _, whole in _shards(rows)) > files.room_in(path):
            raise LimitError("The rows do not fit an Excel sheet; use a .csv or .parquet file.")
        done = Predictions(outcomes, rows.notes)
        batches = (_lines(rows, valid, whole, done) for valid, whole in _shards(rows))
        if path:
            files.write_table(path, batches)
        else:
            done.table = pl.concat(batches)
    return done


def degree_matrix(rule_set: RuleSet, data: Any) -> Floats:
    """Return the degrees by [row, rule]. A row that the run's settings leave out has NaN."""
    with _every_row(rule_set, data, {}, None, None) as rows:
        return np.vstack([_degrees(rows, valid, whole).T for valid, whole in _shards(rows)])


@contextmanager
def _every_row(
    rule_set: RuleSet, data: Any, given: Mapping[str, object], schema: Any, keep: ColumnNames
) -> Iterator[NewRows]:
    """Read the rows, with or without a target. The run's window and weights do not apply."""
    bases = rule_set.manifest["scorecard"]["bases"] if "scorecard" in rule_set.manifest else []
    targets = {item["dimension"] for base in bases for item in base["consequent"]}
    settings = {**rule_set.manifest["settings"], "window": None, "row_weight": None}
    rule_set = replace(rule_set, manifest={**rule_set.manifest, "settings": settings})
    given = with_unknown_outcomes(rule_set, given)
    with new_rows(rule_set, data, given, schema, targets, keep) as rows:
        if idle := int(rule_set.needing(rows.lacking)[0].sum()):
            lacking = [name for name in rows.lacking if name not in targets]
            rows.session.note(note("absent_columns", columns=lacking, idle=idle))
        yield rows


def _shards(rows: NewRows) -> list[tuple[Shard, Shard]]:
    """Pair each shard with its form that has the skipped and the quarantined rows too."""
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
        degrees[:, valid.kept(store)] = (
            np.array(list(map(block.degrees, rule_set.sides[0]))) / TICKS
        )
    return degrees


def _lines(rows: NewRows, valid: Shard, whole: Shard, done: Predictions) -> pl.DataFrame:
    outcomes, degrees = done.outcomes, _degrees(rows, valid, whole)
    scores = np.array(
        [
            predicted(outcomes.kind, one.base, one.weights, degrees[one.rules])
            for one in outcomes.each
        ]
    )
    scores = scores / sum(scores) if outcomes.are_exclusive else scores
    figures = {"prediction": pl.Series(scores.max(axis=0))}
    if len(scores) > 1:
        words = pl.Series([one.words for one in outcomes.each])
        figures = {"outcome": words.gather(scores.argmax(axis=0)), **figures}
        figures |= {
            f"probability({name})": pl.Series(s) for name, s in zip(words, scores, strict=True)
        }
    fired = degrees.T > 0
    starts = np.append(0, fired.sum(axis=1).cumsum())
    figures["rules"] = pl.Series(pa.LargeListArray.from_arrays(starts, fired.nonzero()[1] + 1))
    is_valid = np.zeros(whole.rows, bool)
    is_valid[valid.kept(rows.session.store)] = True
    done.rows += whole.rows
    done.rows_predicted += valid.rows
    done.rows_matched += int(fired.any(axis=1).sum())
    places = rows.places(whole)
    lines = pl.DataFrame(figures).select(
        places["row"],
        *rows.groups(whole),
        pl.when(pl.Series(is_valid)).then(pl.all()).name.keep(),
        places["file"],
    )
    return with_kept(lines, rows.kept.of(whole), np.arange(whole.rows))
