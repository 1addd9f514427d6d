"""The rules that behave differently in a run's new rows: beyond chance and their usual range."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import cast

import numpy as np
import polars as pl
from numpy.typing import NDArray

from fuzzyrules.kernels.arrays import TICKS, Floats, Mask, Words
from fuzzyrules.kernels.fisher import p_values
from fuzzyrules.schemas.manifest import NotableChange
from fuzzyrules.schemas.results import SIDES
from fuzzyrules.tasks.compare.arrivals import Span, by_shard, new_rows
from fuzzyrules.tasks.compare.history import History, RuleCounts, history_of
from fuzzyrules.tasks.compare.recounting import Block, Recounter
from fuzzyrules.tasks.compare.variation import Variation
from fuzzyrules.tasks.rules.rule_set import RuleSet
from fuzzyrules.tasks.rules.stage import RULES, RULES_AT_ONCE, RULES_FILE, rules_at
from fuzzyrules.tasks.stored import StoredRun
from fuzzyrules.tasks.table.shard import Shard

LEVEL = 0.01
"""The chance that a steady source has any notable rule in a night."""
LEAST_CHANGE = 0.05
MOST_TESTED = 50_000
MOST_NOTABLE = 50
COST_OF_AN_ITEM = 4
"""The log-likelihood ratio that a longer variant must add to lead. Chance gives it less."""
WHICH_ROWS = ("where", "group_by", "row_weight")  # with others, the two runs count unlike rows
_WORDS_FOR_FOLDING = 1 << 22  # over all items, for each of the two runs

Rows = list[tuple[Block, Words]]


@dataclass(frozen=True)
class Notable:
    changes: list[NotableChange] = field(default_factory=list)
    old_places: list[int] = field(default_factory=list)
    """Where all changed rules stand in the earlier run, variants too."""
    new_places: list[int] = field(default_factory=list)
    """Where those that it lacks stand in the later one."""
    nightly: RuleCounts | None = None
    """The counts of all tested rules in the earlier nights and the new ones, for the history."""


@dataclass(frozen=True)
class _Counts:
    """For each rule, the rows that hold it whole and those that hold its antecedent."""

    old: Floats
    new: Floats

    def take(self, rules: NDArray[np.integer]) -> "_Counts":
        return _Counts(self.old[:, rules], self.new[:, rules])

    def adjusted_p(self) -> Floats:
        """Test both ways by Fisher, with Bonferroni's correction. Too small a change gets 1."""
        with np.errstate(invalid="ignore"):
            change = self.new[0] / self.new[1] - self.old[0] / self.old[1]
        large = np.flatnonzero(np.abs(change) >= LEAST_CHANGE - 1e-12)
        (old_hits, old), (new_hits, new) = self.old[:, large].round(), self.new[:, large].round()
        rises, hits = change[large] > 0, old_hits + new_hits
        tail = p_values(
            np.where(rises, new_hits, new - new_hits),
            new,
            np.where(rises, hits, old + new - hits),
            old + new,
        )
        p = np.ones(len(change))
        p[large] = np.minimum(1, 2 * tail * np.isfinite(change).sum())
        return p

    def evidence(self) -> Floats:
        """Return the log-likelihood ratio of a change. Unlike p, it does not underflow."""

        def fit(counts: Floats) -> Floats:
            cells = np.array([counts[0], counts[1] - counts[0]]).clip(1e-9)
            total: Floats = (cells * np.log(cells / cells.sum(axis=0))).sum(axis=0)
            return total

        return fit(self.old) + fit(self.new) - fit(self.old + self.new)


def notable(old: StoredRun, new: StoredRun, gained: pl.Series) -> Notable:
    """Test the rules of `old`, and those at the places `gained` in `new`."""
    if not (old.manifest["rules"] or len(gained)) or not (arrived := new_rows(old, new)):
        return Notable()
    if any(getattr(old.settings, name) != getattr(new.settings, name) for name in WHICH_ROWS):
        return Notable()
    rules = pl.concat([_shortest(old, old, new, None), _shortest(new, old, new, gained)])
    if rules.is_empty():
        return Notable()
    history = history_of(old)
    arrivals, rule_set = history.arrivals(old, new, arrived), RuleSet.of_sides(old.manifest, rules)
    past = _past_counts(history, rules, old)
    tonight = _count_each(rule_set, old, new, [arrival.spans for arrival in arrivals])
    is_on_time = [not arrival.is_late for arrival in arrivals]
    nightly = RuleCounts(rules.select(SIDES), np.dstack([past, tonight[:, :, is_on_time]]))
    earlier = old, [(shard, None) for shard in reversed(old.table.shards)]
    later = new, list(by_shard(new, arrived))
    stored = rules.select("count", "antecedent_count").to_numpy(writable=True).T
    counts, p = _Counts(stored, tonight.sum(axis=2)), np.zeros(rules.height)
    weekdays = {arrival.day % 7 for arrival in arrivals}
    is_same_weekday = np.array([night["day"] % 7 in weekdays for night in history.nights])
    if variation := Variation(past, is_same_weekday) if history.is_enough else None:
        p = variation.adjusted_p(counts.new, LEVEL)
        p[rule_set.needing(history.stamps)[1]] = 1  # that a new month has begun is no news
    if len(unknown := np.flatnonzero(rules["is_gained"].to_numpy() & (p <= LEVEL))):
        rule_set = RuleSet.of_sides(old.manifest, rules[unknown])
        counts.old[:, unknown] = _counted(rule_set, _rows(rule_set, old, *earlier))
    p = np.maximum(p, counts.adjusted_p())
    if not len(changed := np.flatnonzero(p <= LEVEL)):
        return Notable(nightly=nightly)
    counts, rules = counts.take(changed), rules[changed]
    rule_set = RuleSet.of_sides(old.manifest, rules)
    samples = [_first(_rows(rule_set, old, *rows)) for rows in (earlier, later)]
    table = rules.select(
        *SIDES,
        old_row_confidence=counts.old[0] / counts.old[1],
        new_row_confidence=counts.new[0] / counts.new[1],
        old_antecedent_count=counts.old[1],
        new_antecedent_count=counts.new[1],
        p_adjusted=p[changed],
    )
    if variation:
        table = table.with_columns(usual_range=variation.usual_range[changed])
    return Notable(
        [
            cast(NotableChange, table.row(leader, named=True) | {"variants": variants})
            for leader, variants in _folded(rule_set, counts, samples)
        ],
        rules.filter(is_gained=False)["place"].to_list(),
        rules.filter(is_gained=True)["place"].to_list(),
        nightly,
    )


def _past_counts(history: History, rules: pl.DataFrame, run: StoredRun) -> Floats:
    """Return the rules' counts in the recent nights. Those not stored come from the run's files."""
    counts = history.rule_counts(rules)
    unknown = np.flatnonzero(np.isnan(counts[1]).all(axis=1))
    if len(unknown) and (nights := history.spans_in(run)):
        rule_set = RuleSet.of_sides(run.manifest, rules[unknown])
        recounted = _count_each(rule_set, run, run, list(nights.values()))
        counts[:, unknown[:, None], list(nights)] = recounted
    return counts


def _count_each(
    rules: RuleSet, fitted: StoredRun, run: StoredRun, groups: list[list[Span]]
) -> Floats:
    """Count the rules in each group of rows, as [whole rule or antecedent, rule, group]."""
    return Recounter(rules, fitted, run).count_each(groups, sides=1)[1].transpose(1, 2, 0) / TICKS


def _shortest(
    run: StoredRun, old: StoredRun, new: StoredRun, places: pl.Series | None
) -> pl.DataFrame:
    """Read a run's rules, or those at some places. Of very many, take the short and common ones."""
    entry, is_gained = run.entry(RULES), places is not None
    if places is None:
        places = pl.int_range(run.manifest["rules"], dtype=pl.UInt32, eager=True)
    places = places.sort()
    if len(places) > MOST_TESTED:
        rules = entry.scan(RULES_FILE).select("count", size=_size())
        starts = range(0, run.manifest["rules"], RULES_AT_ONCE)
        sizes = pl.concat(rules.slice(start, RULES_AT_ONCE).collect() for start in starts)[places]
        best = sizes.with_columns(place=places).bottom_k(
            MOST_TESTED, by=["size", -pl.col("count"), "place"]
        )
        places = best["place"].sort()
    known = pl.Series([name for name in old.mined if name in new.table.columns], dtype=pl.String)
    is_known = pl.element().struct["dimension"].is_in(known.implode())
    return (
        rules_at(entry, places, pl.col(*SIDES, "count", "antecedent_count"))
        .with_columns(place=places, is_gained=is_gained)
        .filter(pl.col(side).list.eval(is_known).list.all() for side in SIDES)
    )


def _size() -> pl.Expr:
    return pl.sum_horizontal(pl.col(SIDES).list.len())


def _rows(
    rules: RuleSet, fitted: StoredRun, run: StoredRun, shards: Iterable[tuple[Shard, Mask | None]]
) -> Iterator[tuple[Block, Words]]:
    recounter = Recounter(rules, fitted, run)
    for shard, mask in shards:
        for block in recounter.blocks(shard):
            yield block, block.words_of(np.ones(shard.rows, bool) if mask is None else mask)


def _first(rows: Iterator[tuple[Block, Words]]) -> Rows:
    """Take as many rows as may stay in memory."""
    taken, words = [], 0
    for block, mask in rows:
        taken.append((block, mask))
        words += block.held.bits.size + block.held.degrees.size // 4
        if words > _WORDS_FOR_FOLDING:
            break
    return taken


def _counted(rules: RuleSet, rows: Iterable[tuple[Block, Words]]) -> Floats:
    nothing = np.zeros((2, len(rules)))
    return sum((block.count(rules, mask) for block, mask in rows), nothing) / TICKS


def _folded(rules: RuleSet, counts: _Counts, samples: list[Rows]) -> Iterator[tuple[int, int]]:
    """Yield each change's clearest rule, and how many variants it accounts for.

    A variant has a column of that rule's consequent, and has not changed in the rows outside the
    antecedents of the rules that led to that consequent so far.
    """
    costs = COST_OF_AN_ITEM * rules.rules.select(_size())[:, 0].to_numpy()
    evidence, pending = counts.evidence(), np.argsort(-counts.old[0], kind="stable")
    dimension_of = np.append(rules.items["dimension"].rank("dense"), 0)
    antecedents, consequents = (dimension_of[side] for side in rules.sides)
    outside: dict[frozenset[int], list[Rows]] = {}
    for _ in range(MOST_NOTABLE):
        if not len(pending):
            return
        leader = int(pending[(evidence - costs)[pending].round(6).argmax()])
        pending = pending[pending != leader]
        columns = frozenset(consequents[leader].tolist()) - {0}
        outside[columns] = [
            [(block, mask & ~block.holding(rules.sides[0][leader])) for block, mask in rows]
            for rows in outside.get(columns, samples)
        ]
        is_related = np.isin(np.hstack([antecedents, consequents])[pending], list(columns)).any(1)
        related = pending[is_related]
        rest = _Counts(*(_counted(rules, rows) for rows in outside[columns])).take(related)
        evidence[related] = np.minimum(evidence[related], rest.evidence())
        variants = related[rest.adjusted_p() > LEVEL]
        pending = pending[~np.isin(pending, variants)]
        yield leader, len(variants)
