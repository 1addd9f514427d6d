"""Rules as a PMML 4.4 association model, which scoring engines load."""

import math
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from xml.sax.saxutils import quoteattr

import numpy as np
import polars as pl

from fuzzyrules.kernels.arrays import Numbers
from fuzzyrules.schemas.columns import Interval, ValueSet
from fuzzyrules.tasks.qualify.labels import Labelling
from fuzzyrules.tasks.rules.rule_set import NO_ITEM, RuleSet, distinct

_RANKS = 3
_NOT_IN_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]")
_TEXT = {"optype": "categorical", "dataType": "string"}
_HEAD = """\
<?xml version="1.0" encoding="UTF-8"?>
<PMML xmlns="http://www.dmg.org/PMML-4_4" version="4.4">
 <Header description="Rules of run {run_id}">
  <Application name="fuzzyrules" version="{version}"/>
 </Header>
 <DataDictionary>{data}</DataDictionary>
 <TransformationDictionary>{derived}</TransformationDictionary>
 <AssociationModel functionName="associationRules" numberOfTransactions="{rows}" \
minimumSupport="{support}" minimumConfidence="{confidence}" numberOfItems="{items}" \
numberOfItemsets="{itemsets}" numberOfRules="{rules}">
  <MiningSchema>{mining}</MiningSchema>
  <!-- pypmml 1.5.8 ranks in reverse. For it alone, change each rankOrder to ascending. -->
  <Output>{outputs}</Output>
"""
_RULE = (
    '  <AssociationRule id="{}" antecedent="{}" consequent="{}" support="{}" confidence="{}" '
    'lift="{}" leverage="{}" affinity="{}"><Extension extender="fuzzyrules" name="support" '
    'value="{}"/><Extension extender="fuzzyrules" name="confidence" value="{}"/></AssociationRule>'
)
_TAIL = " </AssociationModel>\n</PMML>\n"


def write_pmml(path: Path, rule_set: RuleSet) -> None:
    """Write the model. Its support and confidence are shares; the weighted ones are extensions."""
    manifest, size = rule_set.manifest, len(rule_set)
    width = max(side.shape[1] for side in rule_set.sides)
    padded = [
        np.pad(side, [(0, 0), (0, width - side.shape[1])], constant_values=NO_ITEM)
        for side in rule_set.sides
    ]
    itemsets, positions = distinct(np.vstack(padded))
    fields = _fields_of(rule_set)
    rules = rule_set.rules.with_columns(
        antecedent=positions[:size] + 1,
        consequent=positions[size:] + 1,
        share=rule_set.rules["count"].to_numpy() / manifest["rows"],
    )
    head = _HEAD.format(
        run_id=manifest["run_id"],
        version=manifest["versions"]["fuzzyrules"],
        rows=manifest["rows"],
        support=rules["share"].min() or 0,
        confidence=rules["row_confidence"].min() or 0,
        data=_block(fields.data, 1),
        derived=_block(fields.derived, 1),
        mining=_block(fields.mining, 2),
        outputs=_block(_outputs(), 2),
        items=len(fields.items),
        itemsets=len(itemsets),
        rules=size,
    )
    items = [f"  {item}\n" for item in fields.items]
    figures = ("share", "row_confidence", "lift", "leverage", "jaccard", "support", "confidence")
    lines = rules.lazy().select(pl.format(_RULE, "rule", "antecedent", "consequent", *figures))
    with path.open("wb") as file:
        file.write("".join([head, *items]).encode())
        for part in (_itemset_lines(itemsets), lines):
            part.sink_csv(file, include_header=False, quote_style="never")
        file.write(_TAIL.encode())


def _block(elements: Iterable[str], depth: int) -> str:
    return "".join(f"\n{' ' * depth} {line}" for line in elements) + "\n" + " " * depth


def _outputs() -> Iterator[str]:
    """Ask for the most confident rules that fire and whose consequent the input lacks."""
    features = {"rule": "entityId", "consequent": "consequent", "confidence": "confidence"}
    for rank in range(1, _RANKS + 1):
        for name, feature in features.items():
            yield _element(
                "OutputField",
                name=f"{name}({rank})",
                dataType="double" if name == "confidence" else "string",
                feature=feature,
                algorithm="exclusiveRecommendation",
                rank=rank,
                rankBasis="confidence",
                rankOrder="descending",
            )


def _itemset_lines(itemsets: Numbers) -> pl.LazyFrame:
    table = pl.DataFrame(itemsets + 1, orient="row")
    references = [
        pl.when(pl.col(name) > 0).then(pl.format('<ItemRef itemRef="{}"/>', name))
        for name in table.columns
    ]
    line = pl.format(
        '  <Itemset id="{}" numberOfItems="{}">{}</Itemset>',
        "index",
        pl.sum_horizontal(pl.col(table.columns) > 0),
        pl.concat_str(references, ignore_nulls=True),
    )
    return table.lazy().with_row_index(offset=1).select(line)


@dataclass
class _Fields:
    """The elements of each part of the model, as XML."""

    data: list[str] = field(default_factory=list)
    derived: list[str] = field(default_factory=list)
    mining: list[str] = field(default_factory=list)
    items: list[str] = field(default_factory=list)


def _element(tag: str, inner: str = "", /, **attributes: object) -> str:
    """
    >>> _element("Item", id=1, value="a<b", field=None)
    '<Item id="1" value="a&lt;b"/>'
    """
    given = "".join(
        f" {name}={quoteattr(_legal(str(value)))}"
        for name, value in attributes.items()
        if value is not None
    )
    return f"<{tag}{given}>{inner}</{tag}>" if inner else f"<{tag}{given}/>"


def _fields_of(rule_set: RuleSet) -> _Fields:
    """Give each column a field. A field holds one value, so baskets are read as transactions."""
    items = rule_set.used_items.select(pl.col("number") + 1, "dimension", "value", "item")
    if not rule_set.dimensions or rule_set.multi_valued.intersection(rule_set.dimensions):
        return _of_transactions(items)
    return _of_columns(items, rule_set)


def _of_transactions(items: pl.DataFrame) -> _Fields:
    fields = _Fields()
    for name, usage in (("transaction", "group"), ("item", "active")):
        fields.data.append(_element("DataField", name=name, **_TEXT))
        fields.mining.append(_element("MiningField", name=name, usageType=usage))
    spelling = "value" if items["dimension"].n_unique() == 1 else "item"
    for number, text in items.select("number", spelling).iter_rows():
        # Without `field`, pypmml reads the text before a "=" as one. Other items must have none.
        origin = {"field": "item", "category": text} if "=" in text else {}
        fields.items.append(_element("Item", id=number, value=text, **origin))
    return fields


def _of_columns(items: pl.DataFrame, rule_set: RuleSet) -> _Fields:
    fields, taken, derived = _Fields(), set(rule_set.dimensions), dict[tuple[str, str], str]()
    for column in rule_set.dimensions:
        fields.mining.append(_element("MiningField", name=column, usageType="active"))
        labelling = Labelling.of(rule_set.manifest["labels"].get(column, {}))
        kind = {"optype": "continuous", "dataType": "double"} if labelling.decimal else _TEXT
        fields.data.append(_element("DataField", name=column, **kind))
        for values, expression in _derivations(column, labelling):
            name = f"label({column})"
            while name in taken:
                name += "'"
            taken.add(name)
            derived |= {(column, value): name for value in values}
            fields.derived.append(_element("DerivedField", expression, name=name, **_TEXT))
    for number, column, value, _ in items.iter_rows():
        name = derived.get((column, value), column)
        text = f"{name}={value}" if name == column else value  # pypmml checks it against the bins
        fields.items.append(_element("Item", id=number, value=text, field=name, category=value))
    return fields


def _derivations(column: str, labelling: Labelling) -> Iterator[tuple[list[str], str]]:
    """Yield each derived field's items and expression. Items that overlap cannot share a field."""
    spans = {}
    for name, meaning in labelling.definitions.items():
        if isinstance(meaning, ValueSet):
            cell = _element("FieldRef", field=column)
            members = "".join(map(_constant, meaning.values))
            is_member = _apply("isNotIn" if meaning.is_negated else "isIn", cell, members)
            test = _apply("and", _apply("isNotMissing", cell), is_member)
            yield [name], _apply("if", test, _constant(name))
        elif not isinstance(meaning, Interval):  # a label holds where its degree is at least a half
            a, b, c, d = meaning
            spans[name] = Interval((a + b) / 2, (c + d) / 2)
        elif labelling.cuts:
            spans[name] = meaning
        else:
            bins = _bins({name: meaning}, reached=meaning.low)
            yield [name], _element("Discretize", "".join(bins), field=column)
    if spans:
        yield list(spans), _element("Discretize", "".join(_bins(spans)), field=column)


def _apply(function: str, *arguments: str) -> str:
    return _element("Apply", "".join(arguments), function=function)


def _constant(text: str) -> str:
    whole = _legal(text).replace("]]>", "]]]]><![CDATA[>")  # pypmml misreads text with an entity
    return _element("Constant", f"<![CDATA[{whole}]]>", dataType="string")


def _legal(text: str) -> str:
    return _NOT_IN_XML.sub(lambda match: ascii(match[0])[1:-1], text)


def _bins(spans: dict[str, Interval], reached: float = -math.inf) -> Iterator[str]:
    """Yield bins above `reached`. They may not overlap, so the lower one keeps its numbers."""
    for (low, high), name in sorted((span, name) for name, span in spans.items()):
        if high > reached:
            interval = _element(
                "Interval",
                closure="closedClosed" if low > reached else "openClosed",
                leftMargin=max(low, reached) if max(low, reached) > -math.inf else None,
                rightMargin=high if high < math.inf else None,
            )
            yield _element("DiscretizeBin", interval, binValue=name)
            reached = high
