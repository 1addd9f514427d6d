"""Matching itemsets against rows. Only the rows that hold all of an itemset's items are visited."""

from typing import NamedTuple

import numpy as np

from fuzzyrules.kernels.arrays import TICKS, Degrees, Floats, Integers, Numbers, Ticks, Words
from fuzzyrules.kernels.compiled import Kernel, inlined, popcount
from fuzzyrules.kernels.threads import over_ranges

UNKNOWN = -1
_CACHED_WORDS = 1 << 16


class Held(NamedTuple):
    """What some rows hold of each item, 64 rows to a word."""

    bits: Words
    """[word, item]: the degree is above 0."""
    possible: Words
    """[word, item]: the same, or else the cell is missing."""
    slots: Numbers
    """An item's row of `degrees`, or -1 for a crisp one."""
    degrees: Degrees
    tnorm: int


@inlined
def _holding(itemsets: Numbers, itemset: int, bits: Words, word: int) -> np.uint64:
    rows = ~np.uint64(0)
    for depth in range(itemsets.shape[1]):
        if itemsets[itemset, depth] < 0:
            break
        rows &= bits[word, itemsets[itemset, depth]]
    return rows


@inlined
def _lowest(rows: np.uint64) -> int:
    return popcount(~rows & (rows - np.uint64(1)))


@inlined
def _is_graded(itemsets: Numbers, itemset: int, slots: Numbers) -> bool:
    graded = False
    for depth in range(itemsets.shape[1]):
        graded |= itemsets[itemset, depth] >= 0 and slots[itemsets[itemset, depth]] >= 0
    return graded


@inlined
def _degree(
    itemsets: Numbers, itemset: int, slots: Numbers, degrees: Degrees, tnorm: int, row: int
) -> int:
    """Return a row's degree. Items combine in rising order and round at each step, as in mining."""
    degree = TICKS
    for depth in range(itemsets.shape[1]):
        item = itemsets[itemset, depth]
        if item >= 0 and slots[item] >= 0:
            of_item = int(np.int64(degrees[slots[item], row]))
            if tnorm == 0:
                degree = min(degree, of_item)
            elif tnorm == 1:
                degree = (degree * of_item + TICKS // 2) // TICKS
            else:
                degree = max(degree + of_item - TICKS, 0)
    return degree


@Kernel
def _add_degrees(itemsets: Numbers, held: Held, ticks: Ticks) -> None:
    bits, _, slots, degrees, tnorm = held
    for itemset in range(len(itemsets)):
        graded, total = _is_graded(itemsets, itemset, slots), 0
        for word in range(len(bits)):
            rows = _holding(itemsets, itemset, bits, word)
            if not graded:
                total += popcount(rows) * TICKS
            while graded and rows:
                total += _degree(
                    itemsets, itemset, slots, degrees, tnorm, 64 * word + _lowest(rows)
                )
                rows &= rows - np.uint64(1)
        ticks[itemset] += total


def count_held(itemsets: Numbers, held: Held) -> Ticks:
    """Count each itemset, in ticks. It takes a few words at a time, which stay in the cache."""
    ticks = np.zeros(len(itemsets), np.int64)
    steps, size = len(itemsets) * len(held.bits) * 8, max(64, _CACHED_WORDS // held.bits.shape[1])
    kernel = _add_degrees.sized(steps)

    def count(start: int, stop: int) -> None:
        for word in range(0, len(held.bits), size):
            degrees = np.ascontiguousarray(held.degrees[:, 64 * word : 64 * (word + size)])
            some = held._replace(bits=held.bits[word : word + size], degrees=degrees)
            kernel(itemsets[start:stop], some, ticks[start:stop])

    over_ranges(count, len(itemsets), steps)
    return ticks


@Kernel
def add_matches(
    antecedents: Numbers, consequents: Numbers, held: Held, only_broken: bool, matches: Integers
) -> None:
    """Add each rule's matches. It is an estimate, as degrees above 0 may combine to 0."""
    bits, possible = held[:2]
    for word in range(len(bits)):
        for rule in range(len(antecedents)):
            rows = _holding(antecedents, rule, bits, word)
            if only_broken:
                rows &= ~_holding(consequents, rule, possible, word)
            matches[rule] += popcount(rows)


@Kernel
def find_matches(
    antecedents: Numbers,
    consequents: Numbers,
    held: Held,
    words: tuple[int, int],
    only_broken: bool,
    matches: Numbers,
) -> int:
    """Fill `matches` with a row, a rule and the two sides' degrees for each match. Count them."""
    bits, possible, slots, degrees, tnorm = held
    size = 0
    for word in range(words[0], words[1]):
        for rule in range(len(antecedents)):
            rows = _holding(antecedents, rule, bits, word)
            following = _holding(consequents, rule, bits, word)
            unknown = _holding(consequents, rule, possible, word) & ~following
            for _ in range(popcount(rows)):
                row, bit, then = 64 * word + _lowest(rows), rows & ~(rows - np.uint64(1)), 0
                rows ^= bit
                if following & bit:
                    then = _degree(consequents, rule, slots, degrees, tnorm, row)
                elif unknown & bit:
                    then = UNKNOWN
                degree = _degree(antecedents, rule, slots, degrees, tnorm, row)
                if degree and not (only_broken and then):
                    matches[size, 0], matches[size, 1] = row, rule
                    matches[size, 2], matches[size, 3] = degree, then
                    size += 1
    return size


class Offers(NamedTuple):
    """One for each item of each rule's consequent, by falling confidence."""

    antecedents: Numbers
    items: Numbers
    confidences: Floats


@Kernel
def find_best(
    offers: Offers,
    held: Held,
    wanted: Words,
    first_word: int,
    chosen: Numbers,
    scores: Floats,
) -> None:
    """Rank each row's best offers of distinct items, from the row at `first_word` on.

    `wanted` is [word, item], and is used up. `chosen` gets [row, rank, (offer, degree)], and
    `scores`, which starts as zeros, degree × confidence. The earlier offer wins a tie.
    """
    antecedents, items, confidences = offers
    bits, _, slots, degrees, tnorm = held
    last = scores.shape[1] - 1
    for word in range(first_word, first_word + len(scores) // 64):
        unsettled = ~np.uint64(0)
        for offer in range(len(items)):
            item = items[offer]
            rows = wanted[word, item] & unsettled
            if rows:
                rows &= _holding(antecedents, offer, bits, word)
            while rows:
                row, bit = 64 * word + _lowest(rows), rows & ~(rows - np.uint64(1))
                rows ^= bit
                degree = _degree(antecedents, offer, slots, degrees, tnorm, row)
                score, row = degree / TICKS * confidences[offer], row - 64 * first_word
                if degree == TICKS:  # no later offer of this item can score higher
                    wanted[word, item] ^= bit
                if confidences[offer] <= scores[row, last]:  # nor can any later offer rank
                    unsettled ^= bit
                rank = 0  # the one to replace: the same item's, or else the first free, or the last
                while rank < last and scores[row, rank] and items[chosen[row, rank, 0]] != item:
                    rank += 1
                if score <= scores[row, rank]:
                    continue
                while rank and scores[row, rank - 1] < score:
                    scores[row, rank] = scores[row, rank - 1]
                    chosen[row, rank] = chosen[row, rank - 1]
                    rank -= 1
                scores[row, rank], chosen[row, rank, 0], chosen[row, rank, 1] = score, offer, degree
