"""Rules as a PMML 4.4 association model, which scoring engines load."""

from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np
import polars as pl

from fuzzyrules.kernels.arrays import Numbers
from fuzzyrules.tasks.rules.numbering import NO_ITEM, distinct
from fuzzyrules.use.pmml_fields import element, fields_of
from fuzzyrules.use.rule_set import RuleSet

_RANKS = 3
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
    fields = fields_of(rule_set)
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
            yield element(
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
