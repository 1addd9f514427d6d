"""Making rules: every split of a frequent itemset that the thresholds and the sides allow."""

from dataclasses import dataclass
from decimal import Decimal
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fuzzyrules.kernels.arrays import Integers
from fuzzyrules.kernels.compiled import Kernel
from fuzzyrules.kernels.lattice import Lattice, Nodes, Offsets, child
from fuzzyrules.kernels.threads import over_ranges
from fuzzyrules.kernels.thresholds import Digits, digits_of, reaches
from fuzzyrules.schemas.settings import DEEPEST_LEVEL, Settings

ANTECEDENT, CONSEQUENT = 1, 2
Sides = NDArray[np.uint8]
"""For each item, the bits of the sides on which it may stand."""

_BLOCK = 1 << 15  # itemsets counted between two looks at the cap
_STACK = DEEPEST_LEVEL + 1


class Thresholds(NamedTuple):
    """What a split must meet, in the types that a kernel takes."""

    sides: Sides
    max_consequent: int
    min_confidence: float
    confidence_digits: Digits
    min_lift: float
    lift_digits: Digits


def thresholds_of(settings: Settings, sides: Sides) -> Thresholds:
    confidence, lift = settings.min_confidence, settings.min_lift or Decimal(0)
    longest = settings.max_consequent or DEEPEST_LEVEL
    return Thresholds(
        sides, longest, float(confidence), digits_of(confidence), float(lift), digits_of(lift)
    )


@dataclass(frozen=True)
class Rules:
    """A row of three nodes for each rule: its whole itemset, its antecedent and its consequent."""

    nodes: Nodes

    def __len__(self) -> int:
        return len(self.nodes)

    @cached_property
    def whole(self) -> Nodes:
        return np.ascontiguousarray(self.nodes[:, 0])

    @cached_property
    def antecedent(self) -> Nodes:
        return np.ascontiguousarray(self.nodes[:, 1])

    @cached_property
    def consequent(self) -> Nodes:
        return np.ascontiguousarray(self.nodes[:, 2])

    def take(self, positions: NDArray[np.integer[Any]]) -> "Rules":
        return Rules(self.nodes.take(positions, axis=0))


@Kernel
def _split(
    lattice: Lattice,
    divisors: Integers,
    thresholds: Thresholds,
    start: int,
    stop: int,
    cap: int,
    rule_counts: Offsets,
    out: Nodes,
) -> int:
    """Count each node's rules into `rule_counts`. Given room in `out`, write them from there.

    Items move one at a time from the antecedent to the consequent, depth first. Each move raises
    the antecedent's support, so a split that lacks confidence ends its branch.
    """
    _, starts, items, without, last_item, first_child, ticks = lattice
    sides, max_consequent, min_confidence, confidence_digits, min_lift, lift_digits = thresholds
    writing, everything = len(out) > 0, ticks[0]
    antecedents, consequents = np.zeros(_STACK, np.int64), np.zeros(_STACK, np.int64)
    next_move, last_move = np.zeros(_STACK, np.int64), np.zeros(_STACK, np.int64)
    widest = np.zeros(_STACK, np.int64)  # the consequent, were every later item to move too
    total = 0
    for whole in range(start, stop):
        if writing and rule_counts[whole] < 0:
            continue
        here, size = starts[whole], starts[whole + 1] - starts[whole]
        # last_move[i] is the first item from i on that may not stay behind in the antecedent.
        last_move[size], must_move, possible = size, 0, True
        for position in range(size - 1, -1, -1):
            side = sides[items[here + position]]
            possible &= side != 0
            must_move += side == CONSEQUENT
            last_move[position] = position if side == CONSEQUENT else last_move[position + 1]
        longest = min(max_consequent, size - 1)
        moved = 0 if possible and max(must_move, 1) <= longest else -1
        antecedents[0], widest[0], next_move[0], made = whole, whole, 0, 0
        while moved >= 0:
            position = next_move[moved]
            if position == size:
                moved -= 1
                continue
            item = items[here + position]
            next_move[moved] = size if last_move[position] == position else position + 1
            if min_lift > 0:
                widest[moved + 1] = widest[moved]
                widest[moved] = without[starts[widest[moved]] + moved]
            if sides[item] == ANTECEDENT:
                continue
            antecedent = without[starts[antecedents[moved]] + position - moved]
            both, given = ticks[whole], ticks[antecedent]
            if not reaches(
                both,
                divisors[antecedent],
                given,
                divisors[whole],
                min_confidence,
                confidence_digits,
            ):
                continue
            is_rule, consequent = last_move[position + 1] == size, 0
            if writing or min_lift > 0:
                consequent = child(first_child, last_item, consequents[moved], item)
            if min_lift > 0:
                # Further on, no antecedent is rarer than this one, and no consequent than that.
                rarest = ticks[widest[moved + 1]]
                if not reaches(both, everything, given, rarest, min_lift, lift_digits):
                    continue
                is_rule &= reaches(
                    both, everything, given, ticks[consequent], min_lift, lift_digits
                )
            if is_rule:
                if writing:
                    row = rule_counts[whole] + made
                    out[row, 0], out[row, 1], out[row, 2] = whole, antecedent, consequent
                made += 1
            if moved + 1 < longest:
                moved += 1
                antecedents[moved], consequents[moved] = antecedent, consequent
                next_move[moved] = position + 1
        total += made
        if not writing:
            rule_counts[whole] = made
            if total > cap:
                break
    return total


def _run(
    lattice: Lattice, divisors: Integers, thresholds: Thresholds, nodes: range, *rest: Any
) -> int:
    split, first = _split.sized(8 * len(lattice.items)), nodes.start
    steps = 64 * int(lattice.starts[nodes.stop] - lattice.starts[first])
    return sum(
        over_ranges(
            lambda a, b: int(split(lattice, divisors, thresholds, first + a, first + b, *rest)),
            len(nodes),
            steps,
        )
    )


@dataclass(frozen=True)
class RuleCount:
    """How many rules there are, as far as they were counted before passing a cap."""

    by_node: Offsets
    up_to_level: dict[int, int]
    """The running total after each level that ended within the cap."""
    total: int | None
    """None where it passes the cap."""


def count_rules(
    lattice: Lattice, divisors: Integers, thresholds: Thresholds, cap: int
) -> RuleCount:
    by_node, nowhere = np.zeros(len(divisors), np.int64), np.empty((0, 3), np.int32)
    total, up_to_level = 0, dict[int, int]()
    for level in range(2, lattice.depth + 1):
        nodes = lattice.nodes_of(level)
        for start in range(0, len(nodes), _BLOCK):
            block = nodes[start : start + _BLOCK]
            total += _run(lattice, divisors, thresholds, block, cap - total, by_node, nowhere)
            if total > cap:
                return RuleCount(by_node, up_to_level, None)
        up_to_level[level] = total
    return RuleCount(by_node, up_to_level, total)


def make_rules(
    lattice: Lattice, divisors: Integers, thresholds: Thresholds, counted: RuleCount
) -> Rules:
    """Make the counted rules, in the order that settles ties: falling count, node, consequent."""
    with_rules = np.flatnonzero(counted.by_node)
    with_rules = with_rules[np.argsort(-lattice.ticks[with_rules], kind="stable")]
    counts = counted.by_node[with_rules]
    first_row = np.full(len(divisors), -1, np.int64)
    first_row[with_rules] = counts.cumsum() - counts
    out = np.empty((counts.sum(), 3), np.int32)
    if len(out):
        _run(lattice, divisors, thresholds, range(len(divisors)), 0, first_row, out)
    return Rules(out)
