"""An itemset's way through the search, level by level."""

from collections.abc import Sequence
from fractions import Fraction
from itertools import combinations
from math import comb

import polars as pl

from fuzzyrules.audit.explanation import Fix, Trail, beta_reached_by, compared, shown
from fuzzyrules.audit.items import Item, Items, exact
from fuzzyrules.audit.rows import recount
from fuzzyrules.kernels.arrays import UNITS

Itemset = tuple[Item, ...]
Counts = dict[Itemset, Fraction]
MOST_FALLEN = 3
LONGEST_WITH_SUBSETS = 8  # the subsets of a longer itemset are too many to count on the spot


def follow_levels(trail: Trail, itemset: Itemset, sides: Sequence[Itemset] = ()) -> Counts:
    """Judge each level, and return the counts of the itemset, its subsets and its sides."""
    items, size = trail.items, len(itemset)
    mined, wanted = _mined_subsets(items, itemset), [itemset, *sides]
    if size <= LONGEST_WITH_SUBSETS:
        wanted += [subset for level in range(1, size) for subset in combinations(itemset, level)]
    unmined = [subset for subset in dict.fromkeys(wanted) if subset not in mined]
    numbers = pl.Series([[items.numbers[item] for item in subset] for subset in unmined])
    recounted = (Fraction(units, UNITS) for units in recount(trail.run, items.all, numbers))
    counts = mined | dict(zip(unmined, recounted, strict=True))
    for level in range(1, size + 1):
        if level == items.run.settings.last_level + 1:
            _past_last_level(trail, size)
        _judge_level(trail, itemset, level, counts, mined)
    count = counts[itemset]
    trail.figures |= {"count": float(count), "support": float(count / items.divisor(itemset))}
    return counts


def _mined_subsets(items: Items, itemset: Itemset) -> Counts:
    numbers, counts = [items.numbers[item] for item in itemset], {}
    for level in range(1, min(len(itemset), len(items.run.manifest["levels"])) + 1):
        for subset, count, *_ in items.candidates(level, among=numbers).iter_rows():
            counts[tuple(items.all[number] for number in subset)] = exact(count)
    return counts


def _past_last_level(trail: Trail, size: int) -> None:
    settings = trail.settings
    last = settings.last_level
    set_by = f"λ = {last}" if last == settings.lambda_ else "a first look, with no β, ends there"
    if settings.max_level:
        set_by = f"max_level is {last}"
    because = f"it has {size} items, and level {last} is the last"
    detail = f"level {last} is the last, as {set_by}"
    trail.failed("max_level", because, [("--max-level", str(size))], detail)


def _judge_level(trail: Trail, itemset: Itemset, level: int, counts: Counts, mined: Counts) -> None:
    """Judge a level's subsets, candidates or not, so that the fix clears every level."""
    rows, divisor = trail.run.manifest["rows"], trail.items.divisor
    supports = {part: counts[part] / divisor(part) for part in counts if len(part) == level}
    subsets, beta = sorted(supports, key=supports.__getitem__), trail.settings.beta_of(level)
    fallen = [subset for subset in subsets if supports[subset] < beta.support(rows)]
    is_whole = len(subsets) == comb(len(itemset), level)
    # No subset has less support than the itemset, which so bounds those that were not counted.
    least = supports[subsets[0]] if is_whole else counts[itemset] / divisor(itemset)
    fix: Fix | None = [("--beta-at", f"{level}={beta_reached_by(least, beta, rows)}")]
    fix = fix if counts[itemset] else None
    check = "support" if level == len(itemset) else "subset"
    named = fallen[: 1 if trail.cause else MOST_FALLEN]
    for subset in named:
        because = f"its subset {trail.braced(subset)} fell at level {level}"
        if subset == itemset:
            because = f"its support is below β_{level}" if counts[subset] else "no row holds it"
        verdict = "is not frequent" if subset in mined else "would fall too"
        detail = f"{trail.braced(subset)} {verdict}"
        if subset == named[-1] and len(fallen) > len(named):
            detail += f", with {len(fallen) - len(named):,} more"
        sums = _arithmetic(trail, subset, counts[subset])
        trail.failed(check, because, fix, detail, sums, level)
    if fallen:
        return
    if not is_whole:
        trail.fixes += [fix] if least < beta.support(rows) else []
        return
    weakest, sums = trail.braced(subsets[0]), _arithmetic(trail, subsets[0], counts[subsets[0]])
    is_mined = all(subset in mined for subset in subsets)
    if len(subsets) == 1:
        detail = f"{weakest} {'is frequent' if is_mined else 'was no candidate, but would pass'}"
    else:
        every = "both" if len(subsets) == 2 else f"all {len(subsets):,}"
        verb = "are frequent" if is_mined else "would pass"
        detail = f"{every} {'items' if level == 1 else 'subsets'} {verb}; the weakest is {weakest}"
    (trail.passed if is_mined else trail.remark)(check, detail, sums, level)


def _arithmetic(trail: Trail, itemset: Itemset, count: Fraction) -> str:
    run, level = trail.run, len(itemset)
    beta, rows = run.settings.beta_of(level), run.manifest["rows"]
    divisor = trail.items.divisor(itemset)
    least = f"{shown(beta.support(rows))} ({beta})" if beta.percent else beta
    verdict = f"{compared(count / divisor, beta.support(rows))} β_{level} = {least}"
    if run.settings.weighting == "none":
        return f"support = count = {verdict}"
    widest = next(item for item in itemset if trail.items.divisor([item]) == divisor)
    return f"support = count / n({widest.dimension}) = {shown(count)} / {divisor:,} = {verdict}"
