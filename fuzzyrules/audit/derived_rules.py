"""Deriving a run's rules again from its frequent itemsets, by docs/reference/rules.md.

A rule is a row with its itemset's columns, the keys of its `antecedent` and `consequent`, and a
`mask` that has a bit for each item in the consequent.
"""

import math
from collections.abc import Iterator
from decimal import Decimal
from itertools import permutations

import numpy as np
import polars as pl

from fuzzyrules.audit.degree_sums import DegreeSums
from fuzzyrules.audit.dependencies import wrong_dependencies
from fuzzyrules.audit.derived_itemsets import (
    Fault,
    Levels,
    derived_candidates,
    has_bit,
    item_columns_of,
    side_of,
)
from fuzzyrules.audit.items import look_up
from fuzzyrules.kernels.arrays import TICKS, Floats, Integers, Mask
from fuzzyrules.schemas.results import SIDES
from fuzzyrules.tasks.rules.measures import measures, rule_figures
from fuzzyrules.tasks.rules.stage import RULES, RULES_FILE

_ROUNDING = 1e-9
_P_ROUNDING = 1e-3  # log-factorials of a billion rows keep only about five digits
_NOT_ALLOWED = "the settings do not allow these rules"
_FIGURES = ["count", "antecedent_count", "consequent_count", "support", "confidence"]
_MASK, _ANTECEDENT, _CONSEQUENT = pl.col("mask"), pl.col("antecedent"), pl.col("consequent")
_NO_ITEMS = pl.lit(0, pl.UInt64)
_RULE_KEY = _ANTECEDENT.hash() + _CONSEQUENT
_HAS_ALLOWED_SIDES = ((pl.col("not_consequent") & _MASK) | (pl.col("not_antecedent") & ~_MASK)) == 0


def wrong_rules(levels: Levels) -> Iterator[str]:
    """Find rules that rules.parquet lacks, and rules in it that the settings do not allow."""
    derivation = _Derivation(levels)
    entry = derivation.entry
    if (stated := entry.facts.get("rules_tested")) not in (None, derivation.tested):
        wrong = f"it corrects for {stated:,} tests, but the candidates give {derivation.tested:,}"
        yield f"{entry.address}/{RULES_FILE}: {wrong}"
    yield from wrong_dependencies(levels.run) if levels.run.settings.drop_trivial else ()
    yield from levels.problems(entry, RULES_FILE, derivation.faults())
    yield from derivation.sums.wrong_scorecard() if "scorecard" in levels.run.manifest else ()


class _Derivation:
    """The steps of the rules stage: make, test, prune and cut.

    Rounding can put a p-value on either side of its bound. The steps keep such a rule if `lenient`
    and drop it otherwise, so that neither its presence nor its absence counts as a fault.
    """

    def __init__(self, levels: Levels) -> None:
        self.levels, self.run = levels, levels.run
        self.settings, self.rows = self.run.settings, self.run.manifest["rows"]
        self.entry = self.run.entry(RULES)
        self.tested_by_level = self._count_tests() if self.settings.tests_rules else {}
        self.tested = sum(self.tested_by_level.values())
        self.sums = DegreeSums(levels)
        self.recounts = levels.items.frame["graded"].any() and self.settings.tnorm != "product"

    def faults(self) -> Iterator[Fault]:
        levels, settings = self.levels, self.settings
        published = levels.published(self.entry, RULES_FILE, *SIDES).with_columns(rule=_RULE_KEY)
        yield "these are repeats", published.filter(~pl.col("rule").is_first_distinct())
        most = (settings.top or published.height) if settings.rules else 0
        is_frequent = (_ANTECEDENT + _CONSEQUENT).is_in(levels.all_frequent["key"].implode())
        yield _NOT_ALLOWED, published.filter(~is_frequent | (pl.col("row") >= most))
        if settings.max_consequent:
            lengths = self.entry.scan(RULES_FILE).select(_CONSEQUENT.list.len())
            is_long = lengths.collect(engine="streaming").to_series() > settings.max_consequent
            yield _NOT_ALLOWED, published.filter(is_long)
        if settings.mean and settings.rules:
            yield from self.sums.wrong_means(published.filter(is_frequent))
        published = published.head(most)
        is_cut = published.height == settings.top and not settings.distinct
        last = self._last_published() if is_cut else None
        for splits in self._splits() if settings.rules else ():
            present = splits.join(published, on="rule", how="semi")
            surplus = present.join(self._kept(present, lenient=True), on="rule", how="anti")
            absent = splits.join(present, on="rule", how="anti")
            yield _NOT_ALLOWED, surplus
            if not settings.distinct:  # which rules it picks is not derived again
                yield "it lacks rules", self._kept(absent, lenient=False, last=last)

    def _splits(self) -> Iterator[pl.DataFrame]:
        """Yield the splits of the frequent itemsets whose consequent is not too long."""
        for level, itemsets in self.levels.frequent.items():
            masks = _masks(level, self.settings.max_consequent)
            for batch in self.levels.batches(itemsets, masks.height) if level > 1 else ():
                splits = self._with_forbidden_sides(batch).join(masks, how="cross")
                splits = splits.with_columns(consequent=self._key_of_bits(splits, "mask"))
                splits = splits.with_columns(antecedent=pl.col("key") - _CONSEQUENT)
                yield splits.with_columns(rule=_RULE_KEY)

    def _key_of_bits(self, rules: pl.DataFrame, mask: str) -> pl.Expr:
        return pl.sum_horizontal(
            self.levels.key_of(item) * has_bit(mask, position)
            for position, item in enumerate(item_columns_of(rules))
        )

    def _with_forbidden_sides(self, itemsets: pl.DataFrame) -> pl.DataFrame:
        """For each side of a rule, add a mask of the items that the settings forbid there."""
        items = list(enumerate(item_columns_of(itemsets)))
        for side in SIDES:
            forbidden = pl.Series(~self.levels.items.may_stand(side)).cast(pl.Int64)
            bits = (look_up(forbidden, item) * 2**position for position, item in items)
            itemsets = itemsets.with_columns(pl.sum_horizontal(bits).alias(f"not_{side}"))
        return itemsets

    def _count_tests(self) -> dict[int, int]:
        """Count the allowed splits of all candidates, frequent or not, level by level."""
        levels, tested = self.levels.unsampled(), {}
        for level, candidates in levels.candidates.items() if self.settings.rules else ():
            is_sparse = levels.items.floor(level) > 0
            batches = derived_candidates(levels, level) if is_sparse else [candidates]
            kinds = pl.concat(
                self._with_forbidden_sides(batch).group_by("not_antecedent", "not_consequent").len()
                for batch in batches
            )
            splits = kinds.join(_masks(level, self.settings.max_consequent), how="cross")
            tested[level] = sum(splits.filter(_HAS_ALLOWED_SIDES)["len"])
        return tested

    def _kept(
        self, splits: pl.DataFrame, lenient: bool, last: pl.DataFrame | None = None
    ) -> pl.DataFrame:
        """Return the splits that pass every step, and rank before the `last` rule if given."""
        rules = self._confident(self._nontrivial(splits.filter(_HAS_ALLOWED_SIDES)))
        rules = self._significant(rules if last is None else self._before(last, rules), lenient)
        rules = self._irredundant(rules, lenient) if self.settings.drop_redundant else rules
        return self._productive(rules, lenient) if self.settings.keeps_productive else rules

    def _nontrivial(self, splits: pl.DataFrame) -> pl.DataFrame:
        """Drop a rule if an item follows from another, unless only that other is a consequent."""
        if not (implied := self.entry.facts.get("implied")):
            return splits
        names = pl.Enum(self.levels.items.frame["item"])
        pairs = pl.DataFrame(implied, {"given": names, "then": names}, orient="row")
        pairs = pairs.select(pl.all().to_physical().cast(pl.UInt32))
        for (first, given), (second, then) in permutations(enumerate(item_columns_of(splits)), 2):
            is_given_moved, is_then_moved = has_bit("mask", first), has_bit("mask", second)
            restates = is_given_moved == is_then_moved
            restates |= is_then_moved & (not self.settings.explains_target)
            holds = pl.struct(given=given, then=then).is_in(pairs.to_struct().implode())
            splits = splits.filter(~(restates & holds))
        return splits

    def _confident(self, splits: pl.DataFrame) -> pl.DataFrame:
        """Keep the rules A ⇒ B that reach min_confidence and min_lift, with ticks_a and ticks_b."""
        known = self.levels.all_frequent
        splits = splits.join(known, left_on="antecedent", right_on="key", suffix="_a")
        splits = splits.join(known, left_on="consequent", right_on="key", suffix="_b")
        confidence = splits["ticks", "divisor_a", "ticks_a", "divisor"]
        lift = splits.with_columns(n=self.rows * TICKS)["ticks", "n", "ticks_a", "ticks_b"]
        is_confident = _reaches(confidence, self.settings.min_confidence)
        return splits.filter(is_confident & _reaches(lift, self.settings.min_lift or 0))

    def _significant(self, rules: pl.DataFrame, lenient: bool) -> pl.DataFrame:
        """Keep the rules that pass the test.

        If Holm or BH keep k rules, those meet the bound for rank k, and no other meets the next.
        """
        if self.settings.significance is None or self.settings.significance == 1:
            return rules  # an adjusted p-value is capped at 1
        facts, tested = self.entry.facts, max(1, self.tested)
        dropped = facts["dropped"]
        kept = facts["rules"] + sum(dropped.values()) - dropped.get("significance", 0)
        rank, margin = (kept, 1 + _P_ROUNDING) if lenient else (kept + 1, 1 - _P_ROUNDING)
        share = {"holm": 1 / max(1, tested - rank + 1), "bh": rank / tested, "none": 1}
        bound = float(self.settings.significance) * min(1, share[self.settings.correction]) * margin
        return rules.filter(~self._fails(rules.with_columns(rest=_NO_ITEMS), bound))

    def _tested_ticks(self, tests: pl.DataFrame) -> Integers:
        """Count under the product: each rule, its antecedent, and `rest` with and without B."""
        rest = pl.col("rest")
        sides = (_ANTECEDENT + _CONSEQUENT, _ANTECEDENT, rest + _CONSEQUENT, rest)
        keys = pl.concat(tests.select(key=side) for side in sides)
        if self.recounts:
            ticks = np.rint(self.sums.moments(keys["key"])[0] * TICKS)
        else:
            known = keys.join(self.levels.all_frequent, on="key", how="left", maintain_order="left")
            ticks = known["ticks"].fill_null(self.rows * TICKS).to_numpy()
        return np.asarray(ticks, np.int64).reshape(4, -1)

    def _fails(self, tests: pl.DataFrame, bound: float, must_rise: bool = False) -> Mask:
        """Test each antecedent among the rows of its `rest`. Mark those whose p exceeds a bound."""
        if self.settings.mean:
            p = self.sums.p_of_means(tests["antecedent"], tests["rest"])
            return p > (min(bound, 0.5) if must_rise else bound)
        both, a, b, n = self._tested_ticks(tests)
        only_a, only_b = (np.ceil((side - both).clip(0) / TICKS) for side in (a, b))
        hits, neither = (np.floor(cell.clip(0) / TICKS) for cell in (both, n - a - b + both))
        given, then, rows = hits + only_a, hits + only_b, hits + only_a + only_b + neither
        falls = must_rise & (hits * rows <= given * then)
        return np.asarray(falls | _p_exceeds(hits, given, then, rows, bound))

    def _above_base(self, rules: pl.DataFrame, lenient: bool) -> pl.DataFrame:
        """Keep the rules whose rate, or mean, is beyond that of all rows."""
        if not self.settings.mean:
            both, a, b, n = self._tested_ticks(rules.with_columns(rest=_NO_ITEMS)) / TICKS
            return rules.filter(both * n > a * b)
        keys = pl.concat([rules["antecedent"], pl.select(_NO_ITEMS).to_series()])
        count, _, total, _ = self.sums.moments(keys, self.settings.tnorm)
        rises = (total / count)[:-1] - total[-1] / count[-1]
        return rules.filter(rises > (-_ROUNDING if lenient else _ROUNDING))

    def _irredundant(self, rules: pl.DataFrame, lenient: bool) -> pl.DataFrame:
        """Drop a rule if taking items out of its antecedent gives one at least as confident."""
        items, removed = item_columns_of(rules), pl.col("removed")
        choices = _masks(len(items)).select(removed=_MASK, size=_MASK.bitwise_count_ones())
        # Most rules fall to the removal of one item, so those choices go first.
        for choice in choices.partition_by("size"):
            if rules.is_empty():
                break
            simpler = rules.select(*items, "rule", "mask", *SIDES, both="ticks", given="ticks_a")
            simpler = simpler.join(choice, how="cross").filter((removed & _MASK) == 0)
            simpler = simpler.with_columns(_ANTECEDENT - self._key_of_bits(simpler, "removed"))
            simpler = simpler.with_columns(key=_ANTECEDENT + _CONSEQUENT)
            simpler = self._confident(simpler.join(self.levels.all_frequent, on="key"))
            simpler = simpler.filter(_reaches(simpler["ticks", "given", "ticks_a", "both"], 1))
            rules = rules.join(self._significant(simpler, not lenient), on="rule", how="anti")
        return rules

    def _productive(self, rules: pl.DataFrame, lenient: bool) -> pl.DataFrame:
        """Keep a rule if each condition passes the test on the rows that meet the others."""
        items, tested = item_columns_of(rules), self.tested_by_level
        rules = self._above_base(rules, lenient)
        if rules.is_empty() or self.settings.alpha == 1:
            return rules
        bound = self.settings.alpha * (1 + _P_ROUNDING if lenient else 1 - _P_ROUNDING)
        if self.settings.correction != "none":
            bound /= tested[len(items)] * np.count_nonzero(list(tested.values()))
        tests = pl.concat(
            rules.filter(~has_bit("mask", position)).select(
                "rule", *SIDES, rest=_ANTECEDENT - self.levels.key_of(item)
            )
            for position, item in enumerate(items)
        )
        failed = tests.filter(self._fails(tests, bound, must_rise=True))
        return rules.join(failed, on="rule", how="anti")

    def _last_published(self) -> pl.DataFrame:
        """Return the published rule that ranks last, with what its rank depends on."""
        numbered = self.levels.items.numbered
        whole, then = numbered(pl.concat_list(SIDES)).list.sort(), numbered(_CONSEQUENT)
        rules = self.entry.scan(RULES_FILE).select(*_FIGURES, whole=whole, then=then)
        return self._ranked(rules.collect()).tail(1)

    def _before(self, last: pl.DataFrame, rules: pl.DataFrame) -> pl.DataFrame:
        """Keep the rules that rank before the `last`."""
        counts = rules["ticks", "ticks_a", "ticks_b", "divisor", "divisor_a"]
        rules = rules.hstack(rule_figures(*counts.to_numpy().T, rows=self.rows)[_FIGURES])
        whole = pl.concat_list(item_columns_of(rules))
        rules = rules.with_columns(side_of(rules, consequent=True), whole=whole)
        ranked = self._ranked(pl.concat([last, rules], how="diagonal", rechunk=True))
        return ranked.filter(pl.col("rule").is_null().cum_sum() == 0)

    def _ranked(self, rules: pl.DataFrame) -> pl.DataFrame:
        """Sort rules as they are published.

        The measure is computed here for all at once, since Polars rounds a lone row differently.
        """
        measure = self.settings.sort_by or "confidence"
        falling = -measures(self.rows).get(measure, pl.col(measure)), -pl.col("count")
        return rules.sort(*falling, pl.col("whole").list.len(), "whole", "then")


def _masks(size: int, longest: int | None = None) -> pl.DataFrame:
    """Return each way to choose some but not all of `size` items, and at most `longest`."""
    masks = pl.select(mask=pl.int_range(1, 2**size - 1))
    return masks.filter(_MASK.bitwise_count_ones() <= (longest or size))


def _reaches(factors: pl.DataFrame, least: Decimal | int) -> Mask:
    """Test a·b / (c·d) ≥ `least` on four columns. Near ties are settled in exact integers."""
    a, b, c, d = factors.cast(pl.Float64).to_numpy().T
    above, below = a * b, c * d * float(least)
    reaches, near = above >= below, np.abs(above - below) <= _ROUNDING * above
    numerator, denominator = least.as_integer_ratio()
    a, b, c, d = factors.filter(near).cast(pl.Int64).to_numpy().astype(object).T
    reaches[near] = a * b * denominator >= c * d * numerator
    return np.asarray(reaches)


def _p_exceeds(both: Floats, a: Floats, b: Floats, n: int | Floats, bound: float) -> Mask:
    """Test whether Fisher's one-sided p-value is above a bound, by summing its tail.

    For 3 of 4 and 4 of 8, the lady tasting tea, p is 17/70; for 2 it is 53/70.

    >>> both, four = np.array([3.0, 2.0]), np.array([4.0, 4.0])
    >>> [_p_exceeds(both, four, four, 8, bound).tolist() for bound in (0.24, 0.25, 0.75, 0.76)]
    [[True, True], [False, True], [False, True], [False, False]]
    """
    if bound > 0.5:  # sum the other tail, which is that of the consequent's absence
        return ~_p_exceeds(a - both + 1, a, n - b, n, 1 - bound)

    def log_factorials(*arrays: Floats) -> Floats:
        distinct, inverse = np.unique(np.stack(arrays), return_inverse=True)
        logs = np.array([math.lgamma(cell + 1) if cell >= 0 else math.inf for cell in distinct])
        return np.asarray(logs[inverse].reshape(len(arrays), -1).sum(axis=0))

    only_a, only_b, neither = a - both, b - both, n - a - b + both
    margins = log_factorials(a, b, n - a, n - b) - log_factorials(n + 0 * a)
    term = np.exp(margins - log_factorials(both, only_a, only_b, neither))
    # At or below the expected count, p is a half or more, and its first terms underflow.
    total = np.where(both * n <= a * b, 1.0, term)
    rows, step = np.arange(len(both)), 0
    while len(rows := rows[(total[rows] <= bound) & (term[rows] > _ROUNDING * total[rows])]):
        fewer = (only_a[rows] - step) * (only_b[rows] - step)
        term[rows] *= fewer / ((both[rows] + step + 1) * (neither[rows] + step + 1))
        total[rows] += term[rows]
        step += 1
    return np.asarray(total > bound)
