"""Whether the items of a question are items of the run: their dimensions, values and labels."""

from collections.abc import Sequence
from itertools import groupby

from fuzzyrules.audit.explanation import Fix, Trail
from fuzzyrules.audit.items import Item
from fuzzyrules.schemas.manifest import DimensionRecord
from fuzzyrules.schemas.names import listing
from fuzzyrules.schemas.parsing import near
from fuzzyrules.tasks.text.comparisons import spell_number
from fuzzyrules.tasks.text.words import plural


def follow_items(trail: Trail, itemset: Sequence[Item]) -> bool:
    """Check that these are items of the run that may stand together."""
    dimensions = {column["dimension"]: column for column in trail.run.manifest["dimensions"]}
    limited = (name for name, _ in itemset if name not in trail.run.table.unlimited)
    widest = max((dimensions[name]["cardinality"] for name in limited), default=0)
    for name, grouped in groupby(itemset, key=lambda item: item.dimension):
        own = list(grouped)
        if not dimensions[name]["qualified"]:
            _left_out(trail, dimensions[name], widest)
        elif unknown := [item for item in own if item not in trail.items.numbers]:
            for item in unknown:
                _unknown(trail, item)
        elif len(own) > 1 and not dimensions[name]["multi_valued"]:
            detail = f"{trail.braced(own)}: an itemset holds at most one item of a dimension"
            trail.failed("same_dimension", f"it holds two items of {name}", None, detail)
    if trail.cause:
        return False
    settings = trail.settings
    names = dict.fromkeys(item.dimension for item in itemset)
    sizes = ", ".join(f"n({name}) = {dimensions[name]['cardinality']:,}" for name in names)
    limit = "λ does not limit baskets" if settings.baskets else f"λ = {settings.lambda_}"
    if not settings.baskets and (unlimited := names.keys() & trail.run.table.unlimited):
        limit += f", which does not limit {listing(sorted(unlimited))}"
    trail.passed("dimension", f"{sizes}; {limit}")
    _describe_labels(trail, itemset)
    return True


def _left_out(trail: Trail, dimension: DimensionRecord, widest: int) -> None:
    name, size, reason = dimension["dimension"], dimension["cardinality"], dimension["reason"]
    settings = trail.settings
    fix: Fix = [("--lambda", str(widest))] if size > settings.lambda_ else []
    if "over λ" in reason:
        because = f"{name} has {plural(size, 'value')}, more than λ = {settings.lambda_}"
        sums = f"n({name}) = {size:,} > λ = {settings.lambda_}"
        trail.failed("dimension", because, fix, f"{name} is not mined", sums)
        return
    fix += [("--include", column) for column in (*settings.include, name)]
    can_fix, detail = reason == "not included", f"{name} is left out: {reason}"
    trail.failed("dimension", f"{name} is not mined", fix if can_fix else None, detail)


def _unknown(trail: Trail, item: Item) -> None:
    run, (name, value) = trail.run, item
    values = [known.value for known in trail.items.all if known.dimension == name]
    noun = "label" if name in run.labellings else "value"
    if value in run.table.cleaning.markers(name):
        detail = f"{value!r} marks a missing cell, which gives no item"
    else:
        detail = f"the {noun}s of {name} are {listing(values, 12)}{near(value, values)}"
    trail.failed("value", f"{name} has no {noun} {value!r}", None, detail)


def _describe_labels(trail: Trail, itemset: Sequence[Item]) -> None:
    run, graded = trail.run, 0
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
