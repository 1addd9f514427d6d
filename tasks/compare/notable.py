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
from fuzzyrules.tasks.compare.arrivals import Span, masks_by_mined_shard, new_rows
from fuzzyrules.tasks.compare.history import History, RuleCounts, history_of
from fuzzyrules.tasks.compare.recounting import Block, Recounter, uses_only
from fuzzyrules.tasks.compare.variation import Variation
from fuzzyrules.tasks.rules.rule_set import RuleSet
from fuzzyrules.tasks.rules.stage import RULES, RULES_AT_ONCE, RULES_FILE, rules_at
from fuzzyrules.tasks.stored import StoredRun
from fuzzyrules.tasks.table.shard import Shard

_ALPHA = 0.01
"""The chance that a steady source has any notable rule in a night."""
_LEAST_CHANGE = 0.05
_MOST_TESTED = 50_000
_MOST_NOTABLE = 50
_COST_OF_AN_ITEM = 4
"""The log-likelihood ratio that each further item must add, for a longer rule to be preferred."""
WHICH_ROWS = ("where", "group_by", "row_weight")
"""Two runs that differ in these settings count different rows, and so are not tested."""
_WORDS_IN_MEMORY = 1 << 22  # over all items, for each of the two runs
_SIZE = pl.sum_horizontal(pl.col(SIDES).list.len())

_Blocks = list[tuple[Block, Words]]
"""Blocks of rows, each with a mask of the rows that count."""


@dataclass(frozen=True)
class Notable:
    changes: list[NotableChange] = field(default_factory=list)
    old_positions: list[int] = field(default_factory=list)
    """The positions of the changed rules in the earlier run, variants included."""
    new_positions: list[int] = field(default_factory=list)
    """The positions in the later run of the changed rules that the earlier one lacks."""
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
        """Apply Fisher's two-sided test with Bonferroni's correction. A small change gets 1."""
        with np.errstate(invalid="ignore"):
            change = self.new[0] / self.new[1] - self.old[0] / self.old[1]
        large = np.flatnonzero(np.abs(change) >= _LEAST_CHANGE - 1e-12)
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


def settings_differ(old: StoredRun, new: StoredRun, names: Iterable[str]) -> bool:
    return any(getattr(old.settings, name) != getattr(new.settings, name) for name in names)


def notable(old: StoredRun, new: StoredRun, gained: pl.Series) -> Notable:
    """Test the rules of `old`, and those at the positions `gained` in `new`."""
    if not (old.manifest["rules"] or len(gained)) or not (arrived := new_rows(old, new)):
        return Notable()
    if settings_differ(old, new, WHICH_ROWS):
        return Notable()
    rules = pl.concat([_rules_to_test(old, None), _rules_to_test(new, gained)])
    rules = rules.filter(uses_only(name for name in old.mined if name in new.table.columns))
    if rules.is_empty():
        return Notable()
    history = history_of(old)
    arrivals, rule_set = history.arrivals(old, new), RuleSet.of_sides(old.manifest, rules)
    past = _past_counts(history, rules, old)
    tonight = _count_each(rule_set, old, new, [arrival.spans for arrival in arrivals])
    is_on_time = [not arrival.is_late for arrival in arrivals]
    nightly = RuleCounts(rules.select(SIDES), np.dstack([past, tonight[:, :, is_on_time]]))
    earlier = old, [(shard, None) for shard in reversed(old.table.shards)]
    later = new, list(masks_by_mined_shard(new, arrived))
    stored = rules.select("count", "antecedent_count").to_numpy(writable=True).T
    counts, p = _Counts(stored, tonight.sum(axis=2)), np.zeros(rules.height)
    weekdays = {arrival.day % 7 for arrival in arrivals}
    is_same_weekday = np.array([night["day"] % 7 in weekdays for night in history.nights])
    if variation := Variation(past, is_same_weekday) if history.is_enough else None:
        p = variation.adjusted_p(counts.new, _ALPHA)
        p[rule_set.needing(history.period_columns)[1]] = 1  # a new month is no news
    if len(unknown := np.flatnonzero(rules["is_gained"].to_numpy() & (p <= _ALPHA))):
        rule_set = RuleSet.of_sides(old.manifest, rules[unknown])
        counts.old[:, unknown] = _counted(rule_set, _blocks(rule_set, old, *earlier))
    p = np.maximum(p, counts.adjusted_p())
    if not len(changed := np.flatnonzero(p <= _ALPHA)):
        return Notable(nightly=nightly)
    counts, rules = counts.take(changed), rules[changed]
    rule_set = RuleSet.of_sides(old.manifest, rules)
    samples = [_as_many_as_fit(_blocks(rule_set, old, *rows)) for rows in (earlier, later)]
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
            for leader, variants in _leading_rules(rule_set, counts, samples)
        ],
        rules.filter(is_gained=False)["position"].to_list(),
        rules.filter(is_gained=True)["position"].to_list(),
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


def _rules_to_test(run: StoredRun, positions: pl.Series | None) -> pl.DataFrame:
    """Read a run's rules, or those at `positions`. Of very many, take short and common ones."""
    entry, is_gained = run.entry(RULES), positions is not None
    if positions is None:
        positions = pl.int_range(run.manifest["rules"], dtype=pl.UInt32, eager=True)
    positions = positions.sort()
    if len(positions) > _MOST_TESTED:
        rules = entry.scan(RULES_FILE).select("count", size=_SIZE)
        starts = range(0, run.manifest["rules"], RULES_AT_ONCE)
        sizes = pl.concat(rules.slice(start, RULES_AT_ONCE).collect() for start in starts)[
            positions
        ]
        best = sizes.with_columns(position=positions).bottom_k(
            _MOST_TESTED, by=["size", -pl.col("count"), "position"]
        )
        positions = best["position"].sort()
    chosen = rules_at(entry, positions, pl.col(*SIDES, "count", "antecedent_count"))
    return chosen.with_columns(position=positions, is_gained=is_gained)


def _blocks(
    rules: RuleSet, fitted: StoredRun, run: StoredRun, shards: Iterable[tuple[Shard, Mask | None]]
) -> Iterator[tuple[Block, Words]]:
    recounter = Recounter(rules, fitted, run)
    for shard, mask in shards:
        for block in recounter.blocks(shard):
            yield block, block.words_of(np.ones(shard.rows, bool) if mask is None else mask)


def _as_many_as_fit(rows: Iterator[tuple[Block, Words]]) -> _Blocks:
    taken, words = [], 0
    for block, mask in rows:
        taken.append((block, mask))
        words += block.held.bits.size + block.held.degrees.size // 4
        if words > _WORDS_IN_MEMORY:
            break
    return taken


def _counted(rules: RuleSet, rows: Iterable[tuple[Block, Words]]) -> Floats:
    nothing = np.zeros((2, len(rules)))
    return sum((block.count(rules, mask) for block, mask in rows), nothing) / TICKS


def _leading_rules(
    rules: RuleSet, counts: _Counts, samples: list[_Blocks]
) -> Iterator[tuple[int, int]]:
    """Yield each change's clearest rule, and how many variants it accounts for.

    A variant has a column of that rule's consequent, and has not changed in the rows outside the
    antecedents of the rules that led to that consequent so far.
    """
    costs = _COST_OF_AN_ITEM * rules.rules.select(_SIZE)[:, 0].to_numpy()
    evidence, pending = counts.evidence(), np.argsort(-counts.old[0], kind="stable")
    dimension_of = np.append(rules.items["dimension"].rank("dense"), 0)
    antecedents, consequents = (dimension_of[side] for side in rules.sides)
    outside: dict[frozenset[int], list[_Blocks]] = {}
    for _ in range(_MOST_NOTABLE):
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
        variants = related[rest.adjusted_p() > _ALPHA]
        pending = pending[~np.isin(pending, variants)]
        yield leader, len(variants)
