"""Finding a few rules that together explain a target, on rows in memory.

Each pick is the rule that adds most to those before it. It must stand out from all the rules that
could have been tried. The run then mines the picks' conditions, and counts them on every row.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
from scipy.special import log_ndtr

from fuzzyrules.discovery.candidates import Candidates, Scan
from fuzzyrules.discovery.conditions import Condition, Ramp, Rule, comparisons
from fuzzyrules.discovery.pairs import Pairs
from fuzzyrules.discovery.refining import RAMP_MUST_GAIN, refined
from fuzzyrules.discovery.residuals import Residuals
from fuzzyrules.kernels.arrays import Floats, Mask
from fuzzyrules.tasks.rules.distinct import PER_SCORED_CONDITION, RESTATES_FROM

_BEAM, _FINALISTS, _KNOWN_IN_BEAM = 5, 3, 4
_LEAST_RISE = (3.1, 3.6, 4.0)
"""For each rule length, roughly the z that each condition needs to pass the productivity test."""


@dataclass(frozen=True)
class Search:
    """What is searched, and what the run will ask of the rules."""

    candidates: Candidates
    top: int
    longest: int
    """The most conditions of one rule."""
    most_conditions: int
    """Of all rules together."""
    alpha: float
    least_rows: float
    least_shares: list[float]
    """For each outcome, the least share of its rows that a rule must hold."""
    least_rates: list[float]
    """For each outcome, the least share of a rule's rows that must have it."""
    fits_restating: bool

    @cached_property
    def pairs(self) -> Pairs:
        return Pairs(self.candidates)

    def picks(self, seen: Floats) -> list[list[Rule]]:
        """Return the rules for each outcome. Only the rows where `seen` is 1 are looked at."""
        beams = [_Beam(self, seen, outcome) for outcome in range(len(self.least_rates))]
        offers, picks = dict[_Beam, Rule](), list[Rule]()
        while len(picks) < self.top:
            room = self.most_conditions - sum(map(len, picks))
            for beam in beams:
                if beam not in offers or len(offers[beam]) > room:
                    offers[beam] = beam.next_rule(room, picks)
            if not (open_beams := [beam for beam in beams if offers[beam]]):
                break
            winner = max(open_beams, key=lambda beam: beam.merit(offers[beam]))
            picks.append(offers.pop(winner))
            winner.pick(picks[-1])
        return [beam.picks for beam in beams]


class _Beam:
    """The search for one outcome."""

    def __init__(self, search: Search, seen: Floats, outcome: int) -> None:
        self.search, self.candidates, self.picks = search, search.candidates, list[Rule]()
        sample = self.candidates.sample
        self.outcome, self.least_rate = sample.outcomes[outcome] * seen, search.least_rates[outcome]
        self.least_rows = max(search.least_rows, search.least_shares[outcome] * self.outcome.sum())
        self.is_barred = np.zeros(len(self.candidates), bool)
        self.outcome_item = sample.as_condition(outcome)
        if self.outcome_item:
            self.is_barred |= self.candidates.rivals(self.outcome_item)
        self.residuals = Residuals(sample, seen, self.outcome)
        self.restating = [] if search.fits_restating else list(self._restating())
        if sample.amounts is not None:
            self.residuals = Residuals(sample, seen, sample.amounts)
        self.pair_seeds = search.pairs.seeds(self.residuals.values)

    def pick(self, rule: Rule) -> None:
        self.picks.append(rule)
        if rule in self.restating:  # fitted, it would leave nothing to explain
            self.restating.remove(rule)
        else:
            self.residuals.add(rule)

    def merit(self, rule: Rule) -> float:
        z = self.residuals.z(self.residuals.degrees(rule))
        return z * PER_SCORED_CONDITION ** comparisons(rule)

    def next_rule(self, room: int, picks: list[Rule]) -> Rule:
        """Return the best rule of at most `room` conditions that passes, or else an empty one."""
        if self.restating and room:
            return self.restating[0]
        known = list(dict.fromkeys(part for rule in picks for part in rule))
        finalists = dict.fromkeys(self._finalists(min(room, self.search.longest), known))
        rules = [rule for finalist in finalists for rule in self._versions(finalist, known)]
        for rule in sorted(rules, key=self.merit, reverse=True):
            if self._is_beyond_chance(rule, known, len(picks)):
                return rule
        pair_seeds = self.search.pairs.seeds(self.residuals.values)
        if set(pair_seeds) <= set(self.pair_seeds):
            return ()
        self.pair_seeds += pair_seeds  # stronger causes had hidden this pair
        return self.next_rule(room, picks)

    def _versions(self, rule: Rule, known: list[Condition]) -> list[Rule]:
        """Return a rule refined with ramps and without, or as it is if the run allows neither."""
        refine = partial(refined, rule, self.candidates, self.residuals, known)
        versions = [refine(fuzzy=self.candidates.fuzzy)]
        if any(isinstance(part, Ramp) for part in versions[0]):
            versions.append(refine(fuzzy=False))
        return [*filter(self._is_allowed, versions)] or [*filter(self._is_allowed, [rule])]

    def _finalists(self, longest: int, known: list[Condition]) -> Iterator[Rule]:
        """Yield the best few rules of each length that seem to pass the run's tests."""
        parents: list[Rule] = [()]
        is_ramp = self.candidates.is_ramp[:, None]
        for length in range(1, longest + 1):
            degrees = np.array(list(map(self.residuals.degrees, parents)))
            scan, merit = self._scan(parents, degrees)
            if length == 1:
                alone = scan
            may_pass = self._may_pass(scan, degrees, length, alone)
            yield from self._best(parents, scan, merit * may_pass, _FINALISTS)
            # The best step is tried too, since a ramp that beats it may yet fail the tests.
            yield from self._best(parents, scan, merit * may_pass * ~is_ramp, 1)
            parents = self._best(parents, scan, merit, _BEAM)
            if length == 1:  # alone these add nothing, and so would never be in the beam
                seeds = [*known[:_KNOWN_IN_BEAM], *self.pair_seeds]
                parents += [(seed,) for seed in seeds if seed != self.outcome_item]
            if not parents:
                return

    def _scan(self, parents: list[Rule], degrees: Floats) -> tuple[Scan, Floats]:
        """Join each candidate to each parent. Return their sums, and their merits."""
        candidates, residuals = self.candidates, self.residuals
        scan = candidates.scan(degrees, residuals.values, residuals.target)
        total, _, count, squares = scan.sums
        z = residuals.z_of_sums(total, count, squares).clip(0)
        # The more conditions of a kind there are, the better the best one is by chance.
        doubt = (candidates.log_tests + RAMP_MUST_GAIN * candidates.is_ramp)[:, None]
        merit = (z * z - doubt) * PER_SCORED_CONDITION ** (2 * candidates.comparisons[:, None])
        merit[(count < self.least_rows) | self.is_barred[:, None]] = 0
        for number, rule in enumerate(parents):
            for condition in rule:
                merit[candidates.rivals(condition), number] = 0
        return scan, merit

    def _may_pass(self, scan: Scan, parents: Floats, length: int, alone: Scan) -> Mask:
        """Apply as much of `_is_allowed` as the sums can tell. `alone` is the scan of length 1."""
        _, total, count, _ = scan.sums
        passes = (total > 0) & (self.residuals.rise(parents, total, count) >= _least_rise(length))
        if length == 2:  # the parent must matter too; its rows are taken to vary half as much
            rows = np.maximum(alone.sums[2], 1)
            deviation = np.sqrt(np.maximum(count - count**2 / rows, 1) / 2)
            matters = total - count * alone.sums[1] / rows >= _least_rise(length) * deviation
            passes &= matters | self.candidates.is_set[:, None]
        if self.candidates.sample.amounts is None:
            base = self.outcome.sum() / self.residuals.rows
            passes &= total * math.sqrt(base - base**2) >= count * (self.least_rate - base)
        return np.asarray(passes)

    def _best(self, parents: list[Rule], scan: Scan, merit: Floats, most: int) -> list[Rule]:
        """Return the best rules, with only one for each choice of columns."""
        merit, rules = merit.copy(), dict[frozenset[object], Rule]()
        while len(rules) < most and merit.max(initial=0) > 0:
            candidate, parent = map(int, np.unravel_index(merit.argmax(), merit.shape))
            condition = self.candidates.condition(candidate, scan.set_order[:, parent])
            merit[self.candidates.rivals(condition), parent] = 0
            rule = (*parents[parent], condition)
            rules.setdefault(frozenset(map(self.candidates.sample.group_of, rule)), rule)
        return list(rules.values())

    def _is_allowed(self, rule: Rule) -> bool:
        """Whether the run would keep a rule: it is common enough, and each condition matters."""
        residuals = self.residuals
        degrees = residuals.degrees(rule)
        total, count, hits = degrees @ residuals.target, degrees.sum(), degrees @ self.outcome
        rests = np.array([residuals.degrees(rule[:n] + rule[n + 1 :]) for n in range(len(rule))])
        return bool(
            total > 0
            and hits >= max(self.least_rows, self.least_rate * count)
            and residuals.rise(rests, total, count).min() >= _least_rise(len(rule))
        )

    def _is_beyond_chance(self, rule: Rule, known: list[Condition], picks: int) -> bool:
        """Test what a rule adds, with Bonferroni's correction for all rules of its kind.

        Each length gets half the risk of the one before. The risk grows with the picks, as in
        Benjamini and Hochberg's procedure, so it bounds the share of false rules.
        """
        columns = {condition.column for condition in known}
        log_tests = len(rule) * math.log(2) - math.lgamma(len(rule) + 1)
        for condition in rule:
            if condition in known:
                log_tests += math.log(len(known))
            else:
                among = columns if condition.column in columns else self.candidates.columns
                log_tests += math.log(len(among)) + self.candidates.log_tests_of(condition)
        risk = min(0.5, self.search.alpha * (picks + 1)) / len(self.search.least_rates)
        log_p = log_ndtr(-self.residuals.cautious_z(self.residuals.degrees(rule)))
        return bool(log_p + log_tests <= math.log(risk or 1e-300))

    def _restating(self) -> Iterator[Rule]:
        """Yield a condition on each column that settles the outcome, and bar that column."""
        scan, merit = self._scan([()], self.residuals.seen[None])
        merit[self.candidates.is_ramp] = 0
        for coarse in self._best([()], scan, merit, self.search.top):
            rule = refined(coarse, self.candidates, self.residuals, (), fuzzy=False)
            degrees = self.residuals.degrees(rule)
            if degrees @ self.outcome < RESTATES_FROM * max(degrees.sum(), self.outcome.sum()):
                return
            if self._is_beyond_chance(rule, [], 0):
                self.is_barred |= self.candidates.rivals(rule[0])
                yield rule


def _least_rise(length: int) -> float:
    return _LEAST_RISE[min(length, len(_LEAST_RISE)) - 1]
