"""The checks that `why` makes on an itemset: its items, each level, and closed or maximal."""

from collections.abc import Container, Sequence
from fractions import Fraction
from itertools import combinations, groupby
from math import comb

import polars as pl

from fuzzyrules.audit.explanation import Trace, compared, shown
from fuzzyrules.audit.items import Item, Items, exact
from fuzzyrules.audit.products import extensions
from fuzzyrules.audit.rows import recount
from fuzzyrules.kernels.arrays import TICKS
from fuzzyrules.schemas.beta import beta_reached_by
from fuzzyrules.schemas.manifest import DimensionRecord, SettingsJson
from fuzzyrules.schemas.names import listing, plural
from fuzzyrules.schemas.parsing import near
from fuzzyrules.tasks.text.comparisons import spell_number

Itemset = tuple[Item, ...]
Counts = dict[Itemset, Fraction]
MOST_FALLEN = 3
LONGEST_WITH_SUBSETS = 8  # the subsets of a longer itemset are too many to count on the spot


def follow_items(trace: Trace, itemset: Sequence[Item]) -> bool:
    """Check that the run has these items, and that one itemset may hold them all."""
    dimensions = {column["dimension"]: column for column in trace.run.manifest["dimensions"]}
    limited = (name for name, _ in itemset if name not in trace.run.table.unlimited)
    widest = max((dimensions[name]["cardinality"] for name in limited), default=0)
    for name, grouped in groupby(itemset, key=lambda item: item.dimension):
        asked = list(grouped)
        if not dimensions[name]["qualified"]:
            _left_out(trace, dimensions[name], widest)
        elif unknown := [item for item in asked if item not in trace.items.numbers]:
            for item in unknown:
                _unknown(trace, item)
        elif len(asked) > 1 and not dimensions[name]["multi_valued"]:
            detail = f"{trace.braced(asked)}: an itemset holds at most one item of a dimension"
            trace.failed("same_dimension", f"it holds two items of {name}", None, detail)
    if trace.cause:
        return False
    settings = trace.settings
    names = dict.fromkeys(item.dimension for item in itemset)
    sizes = ", ".join(f"n({name}) = {dimensions[name]['cardinality']:,}" for name in names)
    limit = "λ does not limit baskets" if settings.baskets else f"λ = {settings.lambda_}"
    if not settings.baskets and (unlimited := names.keys() & trace.run.table.unlimited):
        limit += f", which does not limit {listing(sorted(unlimited))}"
    trace.passed("dimension", f"{sizes}; {limit}")
    _describe_labels(trace, itemset)
    return True


def _left_out(trace: Trace, dimension: DimensionRecord, widest: int) -> None:
    name, size, settings = dimension["dimension"], dimension["cardinality"], trace.settings
    code = dimension["reason_data"]["code"]
    fix: SettingsJson = {"lambda": widest} if size > settings.lambda_ else {}
    if code == "over_lambda":
        because = f"{name} has {plural(size, 'value')}, more than λ = {settings.lambda_}"
        sums = f"n({name}) = {size:,} > λ = {settings.lambda_}"
        trace.failed("dimension", because, fix, f"{name} is not mined", sums)
        return
    fix["include"] = [*settings.include, name]
    can_fix, detail = code == "not_included", f"{name} is left out: {dimension['reason']}"
    trace.failed("dimension", f"{name} is not mined", fix if can_fix else None, detail)


def _unknown(trace: Trace, item: Item) -> None:
    run, (name, value) = trace.run, item
    values = [known.value for known in trace.items.all if known.dimension == name]
    if item._asdict() in run.manifest.get("excluded_items", []):
        because = f"{trace.in_words([item])} is excluded"
        return trace.failed("value", because, None, f"{because} by --exclude")
    noun = "label" if name in run.labellings else "value"
    if value in run.table.cleaning.markers(name):
        detail = f"{value!r} marks a missing cell, which gives no item"
    elif (labelling := run.labellings.get(name)) and (labelling.sets or labelling.intervals):
        printed = (trace.in_words([Item(name, other)]) for other in values)
        noun, detail = "item", f"the items of {name} are {listing(printed, 12)}"
    else:
        detail = f"the {noun}s of {name} are {listing(values, 12)}{near(value, values)}"
    trace.failed("value", f"{name} has no {noun} {value!r}", None, detail)


def _describe_labels(trace: Trace, itemset: Sequence[Item]) -> None:
    run, graded = trace.run, 0
    for item in itemset:
        labelling = run.labellings.get(item.dimension)
        if labelling and labelling.labels and item.value in labelling.labels:
            a, b, c, d = map(spell_number, labelling.labels[item.value])
            parts = [f"0 up to {a}"] if a != b else []
            parts.append(f"1 {_span(b, c)}")
            parts += [f"0 from {d}"] if c != d else []
            trace.remark("label", f"{trace.in_words([item])} has degree {', '.join(parts)}")
            graded += 1
    if graded:
        how = f"the {run.settings.tnorm} of a row's degrees" if graded > 1 else "that degree"
        trace.remark("label", f"a count is the sum of {how} over the rows")


def _span(low: str, high: str) -> str:
    if low == "-inf":
        return "everywhere" if high == "inf" else f"up to {high}"
    if high == "inf":
        return f"from {low}"
    return f"at {low}" if low == high else f"from {low} to {high}"


def follow_levels(trace: Trace, itemset: Itemset, sides: Sequence[Itemset] = ()) -> Counts:
    """Judge each level, and return the counts of the itemset, its subsets and its sides."""
    items, size = trace.items, len(itemset)
    mined, wanted = _mined_subsets(items, itemset), [itemset, *sides]
    if size <= LONGEST_WITH_SUBSETS:
        wanted += [subset for level in range(1, size) for subset in combinations(itemset, level)]
    stored = mined | {subset: None for subset in wanted if subset not in mined}
    unknown = [subset for subset, count in stored.items() if count is None]
    numbers = pl.Series([[items.numbers[item] for item in subset] for subset in unknown])
    recounted = (Fraction(ticks, TICKS) for ticks in recount(trace.run, items.all, numbers))
    counts = {part: next(recounted) if count is None else count for part, count in stored.items()}
    is_implied = trace.run.search.joins_only_free  # every count then follows from those mined
    for level in range(1, size + 1):
        if level == items.run.settings.last_level + 1 and not is_implied:
            _past_last_level(trace, size)
        _judge_level(trace, itemset, level, counts, counts if is_implied else mined)
    count = counts[itemset]
    trace.figures |= {"count": float(count), "support": float(count / items.divisor(itemset))}
    return counts


def _mined_subsets(items: Items, itemset: Itemset) -> dict[Itemset, Fraction | None]:
    """Return the subsets that were candidates, with their counts. A pair's may not be stored."""
    numbers, counts = [items.numbers[item] for item in itemset], dict[Itemset, Fraction | None]()
    for level in range(1, min(len(itemset), len(items.run.manifest["levels"])) + 1):
        for subset, count, *_ in items.candidates(level, numbers).iter_rows():
            counts[tuple(items.all[number] for number in subset)] = exact(count)
        if floor := items.floor(level):
            frequent = items.level(1, numbers).filter("frequent")["item_1"].sort()
            for pair in combinations([items.all[number] for number in frequent], 2):
                counts.setdefault(pair, Fraction(0) if floor == 1 else None)
    return counts


def _past_last_level(trace: Trace, size: int) -> None:
    settings = trace.settings
    last = settings.last_level
    set_by = f"λ = {last}" if last == settings.lambda_ else "a first look, with no β, ends there"
    if settings.max_level:
        set_by = f"max_level is {last}"
    because = f"it has {size} items, and level {last} is the last"
    detail = f"level {last} is the last, as {set_by}"
    trace.failed("max_level", because, {"max_level": size}, detail)


def _judge_level(
    trace: Trace, itemset: Itemset, level: int, counts: Counts, mined: Container[Itemset]
) -> None:
    """Judge a level's subsets, candidates or not, so that the fix clears every level."""
    rows, divisor = trace.run.manifest["rows"], trace.items.divisor
    supports = {part: counts[part] / divisor(part) for part in counts if len(part) == level}
    subsets, beta = sorted(supports, key=supports.__getitem__), trace.settings.beta_of(level)
    fallen = [subset for subset in subsets if supports[subset] < beta.support(rows)]
    is_whole = len(subsets) == comb(len(itemset), level)
    # No subset has less support than the itemset, so that bounds the uncounted subsets.
    least = supports[subsets[0]] if is_whole else counts[itemset] / divisor(itemset)
    fix = {"beta_at": f"{level}={beta_reached_by(least, beta, rows)}"} if counts[itemset] else None
    check = "support" if level == len(itemset) else "subset"
    named = fallen[: 1 if trace.cause else MOST_FALLEN]
    for subset in named:
        because = f"its subset {trace.braced(subset)} fell at level {level}"
        if subset == itemset:
            because = f"its support is below β_{level}" if counts[subset] else "no row holds it"
        verdict = "is not frequent" if subset in mined else "would fall too"
        detail = f"{trace.braced(subset)} {verdict}"
        if subset == named[-1] and len(fallen) > len(named):
            detail += f", with {len(fallen) - len(named):,} more"
        sums = _arithmetic(trace, subset, counts[subset])
        trace.failed(check, because, fix, detail, sums, level)
    if fallen:
        return
    if not is_whole:
        trace.fixes += [fix] if least < beta.support(rows) else []
        return
    weakest, sums = trace.braced(subsets[0]), _arithmetic(trace, subsets[0], counts[subsets[0]])
    is_mined = all(subset in mined for subset in subsets)
    if len(subsets) == 1:
        detail = f"{weakest} {'is frequent' if is_mined else 'was no candidate, but would pass'}"
    else:
        every = "both" if len(subsets) == 2 else f"all {len(subsets):,}"
        verb = "are frequent" if is_mined else "would pass"
        detail = f"{every} {'items' if level == 1 else 'subsets'} {verb}; the weakest is {weakest}"
    (trace.passed if is_mined else trace.remark)(check, detail, sums, level)


def _arithmetic(trace: Trace, itemset: Itemset, count: Fraction) -> str:
    run, level = trace.run, len(itemset)
    beta, rows = run.settings.beta_of(level), run.manifest["rows"]
    divisor = trace.items.divisor(itemset)
    least = f"{shown(beta.support(rows))} ({beta})" if beta.percent else beta
    verdict = f"{compared(count / divisor, beta.support(rows))} β_{level} = {least}"
    if run.settings.weighting == "none":
        return f"support = count = {verdict}"
    widest = next(item for item in itemset if trace.items.divisor([item]) == divisor)
    return f"support = count / n({widest.dimension}) = {shown(count)} / {divisor:,} = {verdict}"


def check_condensed(trace: Trace, itemset: Itemset) -> None:
    """Check that an itemset is closed or maximal. Supersets of one more item are enough."""
    items, which = trace.items, trace.settings.itemsets
    same_count = " with the same count" if which == "closed" else ""
    supersets = _frequent_supersets(items, [items.numbers[item] for item in itemset])
    if which == "closed":
        supersets = supersets.filter(count=trace.figures["count"])
    if not supersets.height:
        return trace.passed("itemsets", f"it is {which}: it has no frequent superset{same_count}")
    numbers, count, *_ = supersets.row(supersets["count"].arg_max() or 0)
    superset = trace.braced(items.all[number] for number in numbers)
    detail = f"its superset {superset} is frequent{same_count}"
    because, fix = f"it is frequent, but not {which}", {"itemsets": "all"}
    trace.failed("itemsets", because, fix, detail, f"count = {shown(count)}")


def _frequent_supersets(items: Items, numbers: list[int]) -> pl.DataFrame:
    """Return the `items` and `count` of those with one more item."""
    if items.run.search.joins_only_free:
        others = extensions(items, pl.Series([numbers])).filter(~pl.col("item").is_in(numbers))
        together = pl.concat_list("item", *numbers).list.sort().alias("items")
        return others.sort("item").select(together, pl.col("count").cast(pl.Float64))
    if len(numbers) >= len(items.run.manifest["levels"]):
        return pl.DataFrame(schema={"items": pl.List(pl.UInt32), "count": pl.Float64})
    holds = (pl.col("items").list.contains(number) for number in numbers)
    return items.candidates(len(numbers) + 1).filter("frequent", *holds)
