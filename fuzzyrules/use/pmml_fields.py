"""What a PMML model reads, and how each item follows from that."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import pairwise
from xml.sax.saxutils import quoteattr

import polars as pl

from fuzzyrules.tasks.qualify.labels import Labelling
from fuzzyrules.use.rule_set import RuleSet

_NOT_IN_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]")
_TEXT = {"optype": "categorical", "dataType": "string"}


@dataclass
class Fields:
    """The elements of each part of the model, as XML."""

    data: list[str] = field(default_factory=list)
    derived: list[str] = field(default_factory=list)
    mining: list[str] = field(default_factory=list)
    items: list[str] = field(default_factory=list)


def element(tag: str, inner: str = "", /, **attributes: object) -> str:
    """
    >>> element("Item", id=1, value="a<b", field=None)
    '<Item id="1" value="a&lt;b"/>'
    """
    given = "".join(
        f" {name}={quoteattr(_NOT_IN_XML.sub(lambda found: ascii(found[0])[1:-1], str(value)))}"
        for name, value in attributes.items()
        if value is not None
    )
    return f"<{tag}{given}>{inner}</{tag}>" if inner else f"<{tag}{given}/>"


def fields_of(rule_set: RuleSet) -> Fields:
    """Give each column a field. A field holds one value, so baskets are read as transactions."""
    items = rule_set.items.with_row_index("id", offset=1).filter(rule_set.used)
    items = items.select("id", "dimension", "value", "item")
    if not rule_set.dimensions or rule_set.multi_valued.intersection(rule_set.dimensions):
        return _of_transactions(items)
    return _of_columns(items, rule_set)


def _of_transactions(items: pl.DataFrame) -> Fields:
    fields = Fields()
    for name, usage in (("transaction", "group"), ("item", "active")):
        fields.data.append(element("DataField", name=name, **_TEXT))
        fields.mining.append(element("MiningField", name=name, usageType=usage))
    spelling = "value" if items["dimension"].n_unique() == 1 else "item"
    for number, text in items.select("id", spelling).iter_rows():
        # pypmml takes what precedes a "=" for a field unless told one, and else wants none.
        origin = {"field": "item", "category": text} if "=" in text else {}
        fields.items.append(element("Item", id=number, value=text, **origin))
    return fields


def _of_columns(items: pl.DataFrame, rule_set: RuleSet) -> Fields:
    fields, names = Fields(), {name: name for name in rule_set.dimensions}
    for column in rule_set.dimensions:
        fields.mining.append(element("MiningField", name=column, usageType="active"))
        if not (labelling := rule_set.manifest["labels"].get(column)):
            fields.data.append(element("DataField", name=column, **_TEXT))
            continue
        fields.data.append(
            element("DataField", name=column, optype="continuous", dataType="double")
        )
        name = f"label({column})"
        while name in names:
            name += "'"
        names[column] = name
        bins = element("Discretize", "".join(_bins(Labelling.of(labelling))), field=column)
        fields.derived.append(element("DerivedField", bins, name=name, **_TEXT))
    for number, column, value, _ in items.iter_rows():
        name = names[column]
        text = f"{name}={value}" if name == column else value  # pypmml checks it against the bins
        fields.items.append(element("Item", id=number, value=text, field=name, category=value))
    return fields


def _bins(labelling: Labelling) -> Iterator[str]:
    """Yield each label's interval. A fuzzy one's is where its degree is at least a half."""
    if labelling.labels is None:
        spans = list(pairwise([-math.inf, *(labelling.cuts or ()), math.inf]))
    else:
        spans = [((a + b) / 2, (c + d) / 2) for a, b, c, d in labelling.labels.values()]
    reached = -math.inf  # bins may not overlap, so the label that starts lower keeps its numbers
    for (low, high), name in sorted(zip(spans, labelling.names, strict=True)):
        if high > reached:
            interval = element(
                "Interval",
                closure="closedClosed" if low > reached else "openClosed",
                leftMargin=max(low, reached) if max(low, reached) > -math.inf else None,
                rightMargin=high if high < math.inf else None,
            )
            yield element("DiscretizeBin", interval, binValue=name)
            reached = high
