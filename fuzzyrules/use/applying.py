"""Which rules fire on which new rows, to what degree, and which rows break them."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import polars as pl

from fuzzyrules.kernels.arrays import TICKS, Integers, Numbers
from fuzzyrules.kernels.matching import UNKNOWN, add_matches, find_matches
from fuzzyrules.options import whole_number
from fuzzyrules.schemas.errors import LimitError
from fuzzyrules.schemas.notes import note
from fuzzyrules.tasks.rules.rule_set import RuleSet, distinct
from fuzzyrules.tasks.session import log
from fuzzyrules.use import files
from fuzzyrules.use.keeping import with_kept
from fuzzyrules.use.new_rows import NewRows, NewSource, new_rows

MAX_MATCHES, MAX_PARQUET_MATCHES = 10_000_000, 100_000_000
_PAIRS_AT_ONCE = 1 << 22  # of a row and a rule


@dataclass
class Application:
    """The result of `apply`, tallied batch by batch. `fired` and `broken` count rows by rule."""

    rule_set: RuleSet
    rows: int
    notes: list[str]
    fired: Integers
    broken: Integers
    rows_fired: int = 0
    rows_broken: int = 0
    table: pl.DataFrame | None = None
    """None if the matches went to a file."""

    def add_matches(self, matches: Numbers) -> None:
        breaking = matches[matches[:, 3] == 0]
        self.fired += np.bincount(matches[:, 1], minlength=len(self.fired))
        self.broken += np.bincount(breaking[:, 1], minlength=len(self.broken))
        self.rows_fired += int(np.count_nonzero(np.diff(matches[:, 0], prepend=-1)))
        self.rows_broken += int(np.count_nonzero(np.diff(breaking[:, 0], prepend=-1)))

    def surest_broken(self, most: int) -> pl.DataFrame:
        """Return the surest broken rule of each consequent, the shortest consequents first."""
        # Laplace's estimate of the confidence, so that a few rows make no rule sure.
        sureness = (pl.col("count") + 1) / (pl.col("antecedent_count") + 2)
        rules = self.rule_set.rules.with_columns(
            fired=self.fired, broken=self.broken, kind=distinct(self.rule_set.sides[1])[1]
        )
        order = rules.select("kind", "broken", sureness, size=pl.col("consequent").list.len())
        order = order.with_row_index().filter(pl.col("broken") > 0)
        order = order.sort("size", -pl.col("count"), "index").unique(
            "kind", keep="first", maintain_order=True
        )
        return rules[order["index"].head(most)]


def application(
    rule_set: RuleSet,
    source: NewSource,
    out: str | Path | None,
    only_broken: bool,
    max_matches: int | None,
) -> Application:
    path = files.table_destination(out, rule_set, source.data)
    most = MAX_PARQUET_MATCHES if path and files.format_of(path) == ".parquet" else MAX_MATCHES
    most = most if max_matches is None else whole_number("max_matches", max_matches)
    with new_rows(rule_set, source.with_unknown_outcomes(rule_set.settings)) as rows:
        if rows.lacking:
            idle, predicting = rule_set.needing(rows.lacking)
            counts = {"idle": int(idle.sum()), "unchecked": int((predicting & ~idle).sum())}
            rows.session.note(note("absent_columns", {}, columns=rows.lacking, **counts))
        _check_size(rows, bool(only_broken), most, path)
        tallies = np.zeros((2, len(rule_set)), np.int64)
        tally = Application(rule_set, rows.table.rows, rows.notes, *tallies)
        tally.table = files.write_or_collect(path, _matches(rows, bool(only_broken), tally))
    return tally


def _check_size(rows: NewRows, only_broken: bool, most: int, path: Path | None) -> None:
    """Count the matches first, and refuse more than `most` or than the file holds."""
    rule_set, room = rows.rule_set, files.room_in(path)
    if rows.table.rows * len(rule_set) <= min(most, room):
        return
    matches = np.zeros(len(rule_set), np.int64)
    kernel = add_matches.sized(rows.table.rows * len(rule_set))
    for shard in rows.shards:
        kernel(*rule_set.sides, rows.held_or_unknown(shard), only_broken, matches)
    if (total := int(matches.sum())) <= min(most, room):
        return
    fitting = int(np.searchsorted(matches.cumsum(), min(most, room), side="right"))
    fixes = [f"--top {fitting}"] * (fitting > 0) + ["--broken"] * (not only_broken) + ["--rule"]
    limit, beyond = "an Excel sheet holds", "a .csv or .parquet file"
    if most < room:
        limit, beyond = "max_matches allows", f"--max-matches {total}"
    raise LimitError(
        f"The rules {'are broken' if only_broken else 'fire'} {total:,} times on these rows, and "
        f"{limit} {min(most, room):,}; take fewer with {' or '.join(fixes)}, or use {beyond}."
    )


def _matches(rows: NewRows, only_broken: bool, tally: Application) -> Iterator[pl.DataFrame]:
    """Yield the matches in the order of the rows, and for each row in that of the rules."""
    rule_set = rows.rule_set
    rules = pl.DataFrame([rule_set.rules["rule"], *rule_set.sides_in_words()])
    step = min(max(1, _PAIRS_AT_ONCE // (64 * len(rule_set) or 1)), 1 << 10)
    buffer = np.empty((64 * step * len(rule_set), 4), np.int32)  # unused pages take no memory
    kernel = find_matches.sized(rows.table.rows * len(rule_set))
    for shard in rows.shards:
        held, places, kept = rows.held_or_unknown(shard), rows.places(shard), rows.kept.of(shard)
        for word in range(0, len(held.bits), step):
            log.debug("matching row %s", f"{places['row'][64 * word]:,}")
            words = word, min(word + step, len(held.bits))
            matches = buffer[: kernel(*rule_set.sides, held, words, only_broken, buffer)]
            order = (matches[:, 0] - 64 * word).astype(np.uint16).argsort(kind="stable")
            matches = matches.take(order, axis=0)
            tally.add_matches(matches)
            yield with_kept(_table(matches, rules, places), kept, matches[:, 0])


def _table(matches: Numbers, rules: pl.DataFrame, places: pl.DataFrame) -> pl.DataFrame:
    row, rule, degree, then = matches.T
    following = pl.Series(np.where(then == UNKNOWN, np.nan, then / TICKS), nan_to_null=True)
    return rules[pl.Series(rule)].select(
        places["row"].gather(row),
        "rule",
        pl.Series("degree", degree / TICKS),
        following.alias("consequent_degree"),
        (following == 0).alias("broken"),
        "antecedent",
        "consequent",
        file=places["file"].gather(row),
    )
