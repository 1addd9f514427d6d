"""Rules as a PMML 4.4 association model, over transactions whose items are `column=value`."""

import re
from pathlib import Path
from xml.sax.saxutils import quoteattr

import numpy as np
import polars as pl

from fuzzyrules.kernels.arrays import Numbers
from fuzzyrules.tasks.rules.numbering import NO_ITEM, distinct
from fuzzyrules.use.rule_set import RuleSet

_NOT_IN_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]")
_HEAD = """\
<?xml version="1.0" encoding="UTF-8"?>
<PMML xmlns="http://www.dmg.org/PMML-4_4" version="4.4">
 <Header description="Rules of run {run_id}">
  <Application name="fuzzyrules" version="{version}"/>
 </Header>
 <DataDictionary numberOfFields="2">
  <DataField name="transaction" optype="categorical" dataType="string"/>
  <DataField name="item" optype="categorical" dataType="string"/>
 </DataDictionary>
 <AssociationModel functionName="associationRules" numberOfTransactions="{rows}" \
minimumSupport="{support}" minimumConfidence="{confidence}" numberOfItems="{items}" \
numberOfItemsets="{itemsets}" numberOfRules="{rules}">
  <MiningSchema>
   <MiningField name="transaction" usageType="group"/>
   <MiningField name="item" usageType="active"/>
  </MiningSchema>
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
    used = np.unique(itemsets[itemsets != NO_ITEM])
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
        items=len(used),
        itemsets=len(itemsets),
        rules=size,
    )
    items = [
        f'  <Item id="{number + 1}" value={_attribute(name)}/>\n'
        for number, name in zip(used, rule_set.items["item"].gather(used), strict=True)
    ]
    figures = ("share", "row_confidence", "lift", "leverage", "jaccard", "support", "confidence")
    lines = rules.lazy().select(pl.format(_RULE, "rule", "antecedent", "consequent", *figures))
    with path.open("wb") as file:
        file.write("".join([head, *items]).encode())
        for part in (_itemset_lines(itemsets), lines):
            part.sink_csv(file, include_header=False, quote_style="never")
        file.write(_TAIL.encode())


def _attribute(text: str) -> str:
    return quoteattr(_NOT_IN_XML.sub(lambda found: ascii(found.group())[1:-1], text))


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
