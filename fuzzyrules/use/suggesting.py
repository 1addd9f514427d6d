"""Each new row's best items: a prediction for a table, recommendations for a basket."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import polars as pl

from fuzzyrules.kernels.arrays import TICKS, Floats, Integers, Numbers, Words
from fuzzyrules.kernels.matching import Offers, find_best
from fuzzyrules.options import whole_number
from fuzzyrules.schemas.errors import LimitError, SettingsError
from fuzzyrules.schemas.names import MISSING_VALUE, plural
from fuzzyrules.schemas.notes import note
from fuzzyrules.tasks.rules.rule_set import NO_ITEM, RuleSet
from fuzzyrules.tasks.table.shard import Shard
from fuzzyrules.use import files
from fuzzyrules.use.applying import MAX_MATCHES
from fuzzyrules.use.keeping import with_kept
from fuzzyrules.use.new_rows import NewRows, NewSource, new_rows

_LINES_AT_ONCE = 1 << 18


@dataclass
class Suggestions:
    """The result of `apply --best`, tallied batch by batch."""

    rule_set: RuleSet
    rows: int
    notes: list[str]
    firsts: Integers
    """For each item, the rows in which it ranks first."""
    lines: int = 0
    table: pl.DataFrame | None = None
    """None if the lines went to a file."""

    @property
    def rows_answered(self) -> int:
        return int(self.firsts.sum())

    def commonest(self, most: int) -> list[tuple[int, str]]:
        """Return the items that most often rank first, each after its number of rows."""
        items = pl.DataFrame({"rows": self.firsts, "item": self.rule_set.items_in_words})
        return items.filter(pl.col("rows") > 0).sort(-pl.col("rows"), "item").head(most).rows()


def suggestions(
    rule_set: RuleSet,
    source: NewSource,
    out: str | Path | None,
    best: int,
    only_broken: bool,
    max_matches: int | None,
) -> Suggestions:
    best = whole_number("best", best)
    if only_broken:
        raise SettingsError(
            "best (--best) gives what rows lack, and broken (--broken) the rules that they "
            "contradict; give one of the two."
        )
    path = files.table_destination(out, rule_set, source.data)
    most = files.room_in(path) if path else MAX_MATCHES
    if max_matches is not None:
        most = min(whole_number("max_matches", max_matches), files.room_in(path))
    offers = _offers(rule_set)
    targets = offers["dimension"].unique().sort().to_list()
    with new_rows(rule_set, source.with_unknown_outcomes(rule_set.settings), targets) as rows:
        # A target may well be absent, so only absent columns of antecedents get a note.
        if idle := int(rule_set.needing(rows.lacking)[0].sum()):
            rows.session.note(note("absent_columns", columns=rows.lacking, idle=idle))
        if offers["item"].n_unique() == 1 and rule_set.settings.consequent:
            has_card = "scorecard" in rule_set.manifest
            rows.session.note(note("one_outcome", item=offers["consequent"][0], has_card=has_card))
        firsts = np.zeros(rule_set.items.height, np.int64)
        tally = Suggestions(rule_set, rows.table.rows, [], firsts)
        batches = _limited(_lines(rows, offers, targets, best, tally), most, path, tally)
        tally.table = files.write_or_collect(path, batches)
    tally.notes = rows.notes
    return tally


def _offers(rule_set: RuleSet) -> pl.DataFrame:
    """List each item of each consequent with its rule, in the order that breaks ties."""
    positions, depths = np.nonzero(rule_set.sides[1] != NO_ITEM)
    items = rule_set.sides[1][positions, depths]
    rules = rule_set.rules.select("rule", "count", "row_confidence", "lift")
    offers = rules.with_columns(rule_set.sides_in_words()[0])[positions].with_columns(
        *rule_set.items.select("dimension", "value")[items],
        consequent=rule_set.items_in_words.gather(items),
        position=positions,
        item=items,
    )
    if rule_set.settings.missing_as_item:
        offers = offers.filter(pl.col("value") != MISSING_VALUE)
    return offers.sort(-pl.col("row_confidence"), -pl.col("count"), "rule", "item")


def _open_cells(rows: NewRows, shard: Shard, targets: list[str]) -> Words:
    """Mark by [word, item] the rows that can take an item: baskets, or where its cell is empty."""
    rule_set = rows.rule_set
    baskets = rule_set.multi_valued.union(rule_set.manifest["detected"].get("one_hot", ()))
    is_open = np.full((-(-shard.rows // 64), rule_set.items.height), ~np.uint64(0))
    for dimension in set(targets).intersection(rows.encoder.columns).difference(baskets):
        in_dimension = (rule_set.items["dimension"] == dimension).to_numpy()
        is_open[:, in_dimension] = rows.missing(shard, dimension)[:, None]
    return is_open


def _lines(
    rows: NewRows, offers: pl.DataFrame, targets: list[str], best: int, tally: Suggestions
) -> Iterator[pl.DataFrame]:
    """Yield the lines in the order of the rows, and for each row by rank."""
    items = offers["item"].to_numpy(writable=True)
    antecedents = rows.rule_set.sides[0][offers["position"].to_numpy()]
    arrays = Offers(antecedents, items, offers["row_confidence"].to_numpy(writable=True))
    offered = np.unique(items)
    best = min(best, max(1, len(offered)))
    step = max(1, _LINES_AT_ONCE // (64 * best))
    kernel, has_room = find_best.sized(rows.table.rows * len(items)), False
    for shard in rows.shards:
        places, kept = rows.places(shard).hstack(rows.groups(shard)), rows.kept.of(shard)
        wanted, held = _open_cells(rows, shard, targets), rows.held(shard)
        wanted &= ~held.bits
        has_room |= bool(np.bitwise_or.reduce(wanted)[offered].any())
        for word in range(0, len(wanted), step):
            scores = np.zeros((64 * min(step, len(wanted) - word), best))
            chosen = np.zeros((*scores.shape, 2), np.int32)
            kernel(arrays, held, wanted, word, chosen, scores)
            firsts = items[chosen[scores[:, 0] > 0, 0, 0]]
            tally.firsts += np.bincount(firsts, minlength=len(tally.firsts))
            batch = slice(64 * word, 64 * word + len(scores))
            yield _table(chosen, scores, offers, places[batch], kept[batch])
    if targets and not has_room:
        rows.session.note(note("nothing_to_predict", columns=targets))


def _table(
    chosen: Numbers, scores: Floats, offers: pl.DataFrame, places: pl.DataFrame, kept: pl.DataFrame
) -> pl.DataFrame:
    has_line = scores[: places.height] > 0
    has_line[:, 0] = True  # a row without an item keeps one line, of nulls
    row, rank = has_line.nonzero()
    offer, degree = chosen[row, rank].T
    ranked = pl.DataFrame(
        {"offer": offer, "rank": rank + 1, "score": scores[row, rank], "degree": degree / TICKS}
    ).select(pl.when(pl.col("score") > 0).then(pl.all()).name.keep())
    lines = pl.DataFrame([*places[row], *ranked, *offers.select(pl.all().gather(ranked["offer"]))])
    lines = lines.select(
        *places.drop("file").columns,
        *("rank", "consequent", "dimension", "value", "score"),
        *("rule", "degree", "row_confidence", "lift", "antecedent", "file"),
    )
    return with_kept(lines, kept, row)


def _limited(
    batches: Iterator[pl.DataFrame], most: int, path: Path | None, tally: Suggestions
) -> Iterator[pl.DataFrame]:
    for batch in batches:
        tally.lines += batch.height
        if tally.lines > most:
            limit, beyond = "max_matches allows", "raise --max-matches"
            if most == files.room_in(path):
                limit, beyond = "an Excel sheet holds", "use a .csv or .parquet file"
            raise LimitError(
                f"The best items of {plural(tally.rows, 'row')} take more lines than the {most:,} "
                f"that {limit}; lower --best, or {beyond}."
            )
        yield batch
