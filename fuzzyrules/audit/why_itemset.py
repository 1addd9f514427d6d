"""An itemset's way through the search: its dimensions, its values, then level by level."""

import shlex
from collections.abc import Sequence
from fractions import Fraction
from itertools import groupby
from typing import Any

import polars as pl

from fuzzyrules.audit.explanation import Trail, beside, beta_in_words, beta_reached_by, shown
from fuzzyrules.audit.items import Item, exact
from fuzzyrules.audit.rows import recount
from fuzzyrules.schemas.names import listing
from fuzzyrules.schemas.parsing import near
from fuzzyrules.tasks.itemsets import UNITS
from fuzzyrules.tasks.labels import spell_number
from fuzzyrules.tasks.words import plural

Itemset = tuple[Item, ...]
Counts = dict[Itemset, Fraction]
MOST_FALLEN = 5


def follow_items(trail: Trail, itemset: Itemset) -> bool:
    """Whether these are items of the run that may stand together."""
    dimensions = {one["dimension"]: one for one in trail.items.run.manifest["dimensions"]}
    for name, grouped in groupby(itemset, key=lambda item: item.dimension):
        own = list(grouped)
        if not dimensions[name]["qualified"]:
            _left_out(trail, dimensions[name])
        elif unknown := [item for item in own if item not in trail.items.numbers]:
            for item in unknown:
                _unknown(trail, item)
        elif len(own) > 1 and not dimensions[name]["multi_valued"]:
            detail = f"{trail.braced(own)}: an itemset holds at most one item of a dimension"
            trail.failed("same_dimension", f"it holds two items of {name}", detail, None)
    if trail.cause:
        return False
    settings = trail.items.run.settings
    names = dict.fromkeys(item.dimension for item in itemset)
    sizes = ", ".join(f"n({name}) = {dimensions[name]['cardinality']:,}" for name in names)
    limit = "λ does not limit baskets" if settings.baskets else f"λ = {settings.lambda_}"
    trail.passed("dimension", f"{sizes}; {limit}")
    _tell_labels(trail, itemset)
    return True


def _left_out(trail: Trail, dimension: dict[str, Any]) -> None:
    name, size, reason = dimension["dimension"], dimension["cardinality"], dimension["reason"]
    lambda_ = trail.items.run.settings.lambda_
    if "over λ" in reason:
        because = f"{name} has {plural(size, 'value')}, more than λ = {lambda_}"
        detail = f"n({name}) = {size:,} > λ = {lambda_}, so {name} is not mined"
        trail.failed("dimension", because, detail, f"--lambda {size}")
    else:
        mend = None
        if reason == "not included":
            included = (*trail.items.run.settings.include, name)
            mend = " ".join(f"--include {shlex.quote(one)}" for one in included)
        trail.failed("dimension", f"{name} is not mined", f"{name} is left out: {reason}", mend)


def _unknown(trail: Trail, item: Item) -> None:
    run, (name, value) = trail.items.run, item
    values = [one.value for one in trail.items.all if one.dimension == name]
    noun = "label" if name in run.labellings else "value"
    if value in run.settings.missing:
        detail = f"{value!r} marks a missing cell, which gives no item"
    else:
        detail = f"the {noun}s of {name} are {listing(values, 12)}{near(value, values)}"
    trail.failed("value", f"{name} has no {noun} {value!r}", detail, None)


def _tell_labels(trail: Trail, itemset: Itemset) -> None:
    run, graded = trail.items.run, 0
    for item in itemset:
        labelling = run.labellings.get(item.dimension)
        if labelling and labelling.labels and item.value in labelling.labels:
            a, b, c, d = map(spell_number, labelling.labels[item.value])
            parts = [f"0 up to {a}"] if a != b else []
            parts.append(f"1 {_span(b, c)}")
            parts += [f"0 from {d}"] if c != d else []
            trail.remark("label", f"{trail.in_words([item])} has degree {', '.join(parts)}")
            graded += 1
    if graded:
        how = f"the {run.settings.tnorm} of a row's degrees" if graded > 1 else "that degree"
        trail.remark("label", f"a count is the sum of {how} over the rows")


def _span(low: str, high: str) -> str:
    if low == "-inf":
        return "everywhere" if high == "inf" else f"up to {high}"
    if high == "inf":
        return f"from {low}"
    return f"at {low}" if low == high else f"from {low} to {high}"


def follow_levels(trail: Trail, itemset: Itemset, sides: Sequence[Itemset] = ()) -> Counts:
    """The counts of the itemset and of its sides, from the levels or else from the rows."""
    items, run = trail.items, trail.items.run
    wanted, counts = [itemset, *sides], {}
    numbers = [items.numbers[item] for item in itemset]
    is_inside = pl.col("items").list.eval(pl.element().is_in(numbers)).list.all()
    for level in range(1, min(len(itemset), len(run.manifest["levels"])) + 1):
        subsets = items.candidates(level).filter(is_inside).sort("support", maintain_order=True)
        _judge_level(trail, itemset, level, subsets)
        for one in wanted:
            if len(one) == level:
                own = pl.lit([items.numbers[item] for item in one], pl.List(pl.UInt32))
                for count in subsets.filter(pl.col("items") == own)["count"]:
                    counts[one] = exact(count)
    if itemset not in counts and len(itemset) > run.settings.last_level:
        because = f"it has {len(itemset)} items, and level {run.settings.last_level} is the last"
        detail = f"not mined, as level {run.settings.last_level} is the last"
        if len(run.manifest["levels"]) == run.settings.last_level:
            detail = f"not mined: mining stopped because {run.manifest['stopped_because']}"
        trail.failed("max_level", because, detail, f"--max-level {len(itemset)}", len(itemset))
    if uncounted := [one for one in wanted if one not in counts]:
        lists = pl.Series([[items.numbers[item] for item in one] for one in uncounted])
        for one, units in zip(uncounted, recount(run, items.all, lists), strict=True):
            counts[one] = Fraction(units, UNITS)
    if itemset in uncounted:
        arithmetic = _arithmetic(trail, itemset, counts[itemset])
        detail = f"never a candidate; counted now from the rows, it has {arithmetic}"
        trail.remark("support", detail, len(itemset))
    count = counts[itemset]
    trail.figures |= {"count": float(count), "support": float(count / items.divisor(itemset))}
    return counts


def _judge_level(trail: Trail, itemset: Itemset, level: int, subsets: pl.DataFrame) -> None:
    """`subsets` are the level's candidates inside the itemset, the weakest first."""
    run, fallen = trail.items.run, subsets.filter(~pl.col("frequent"))
    told = fallen.head(MOST_FALLEN) if fallen.height else subsets.head(0 if trail.cause else 1)
    for numbers, count, _, is_frequent in told.iter_rows():
        subset = tuple(trail.items.all[number] for number in numbers)
        arithmetic = _arithmetic(trail, subset, exact(count))
        detail = f"{trail.braced(subset)} has {arithmetic}"
        check = "support" if subset == itemset else "subset"
        if is_frequent:
            if subsets.height > 1:
                every = "both" if subsets.height == 2 else f"all {subsets.height:,}"
                noun = "items" if level == 1 else "subsets"
                detail = f"{every} {noun} are frequent; the weakest, {detail}"
            trail.passed(check, detail, level)
            continue
        support, rows = exact(count) / trail.items.divisor(subset), run.manifest["rows"]
        beta = beta_reached_by(support, run.settings.beta_of(level), rows)
        because = f"its subset {trail.braced(subset)} fell at level {level}"
        if subset == itemset:
            because = f"its support is below β_{level}" if count else "no row holds it"
        trail.failed(check, because, detail, f"--beta-at {level}={beta}" if count else None, level)
    if fallen.height > MOST_FALLEN:
        trail.remark("subset", f"{fallen.height - MOST_FALLEN:,} more subsets fell", level)


def _arithmetic(trail: Trail, itemset: Itemset, count: Fraction) -> str:
    run, level = trail.items.run, len(itemset)
    beta, rows = run.settings.beta_of(level), run.manifest["rows"]
    divisor = trail.items.divisor(itemset)
    verdict = f"{beside(count / divisor, beta.support(rows))} {beta_in_words(level, beta, rows)}"
    if run.settings.weighting == "none":
        return f"support = count = {verdict}"
    widest = next(item for item in itemset if trail.items.divisor([item]) == divisor)
    return f"support = count / n({widest.dimension}) = {shown(count)} / {divisor:,} = {verdict}"
