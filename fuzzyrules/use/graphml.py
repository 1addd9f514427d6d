"""Rules as a GraphML graph, in which arrows lead from items through a rule to items."""

import math
from collections.abc import Iterator, Mapping
from pathlib import Path
from xml.sax.saxutils import escape

import polars as pl

from fuzzyrules.schemas.names import printable
from fuzzyrules.tasks.rules.rule_set import NO_ITEM, RuleSet


def write_graphml(path: Path, rule_set: RuleSet) -> None:
    with path.open("w", encoding="utf-8") as file:
        file.writelines(f"{line}\n" for line in _lines(rule_set))


def _lines(rule_set: RuleSet) -> Iterator[str]:
    figures = rule_set.rules.select(pl.selectors.numeric())
    types = dict.fromkeys(["label", "kind", "dimension", "value"], "string")
    types |= {column.name: "double" if column.dtype.is_float() else "long" for column in figures}
    yield '<?xml version="1.0" encoding="UTF-8"?>'
    yield '<graphml xmlns="http://graphml.graphdrawing.org/xmlns">'
    for name, kind in types.items():
        yield f' <key id="{name}" for="node" attr.name="{name}" attr.type="{kind}"/>'
    yield ' <graph edgedefault="directed">'
    for item in rule_set.used_items.select("number", "dimension", "value").iter_rows(named=True):
        number = item.pop("number")
        yield _node(f"item{number}", rule_set.items_in_words[number], "item", item)
    rules = zip(figures.iter_rows(named=True), *rule_set.sides_in_words(), strict=True)
    for (rule, *words), causes, effects in zip(rules, *rule_set.sides, strict=True):
        node = f"rule{rule['rule']}"
        yield _node(node, " ⇒ ".join(words), "rule", rule)
        yield from (f'  <edge source="item{n}" target="{node}"/>' for n in causes if n != NO_ITEM)
        yield from (f'  <edge source="{node}" target="item{n}"/>' for n in effects if n != NO_ITEM)
    yield " </graph>\n</graphml>"


def _node(name: str, label: str, kind: str, attributes: Mapping[str, object]) -> str:
    """Format a node. Java and XML Schema spell ∞ differently, so such a figure is left out."""
    data = (
        f'<data key="{key}">{escape(printable(str(value)))}</data>'
        for key, value in {"label": label, "kind": kind, **attributes}.items()
        if value not in (None, math.inf)
    )
    return f'  <node id="{name}">{"".join(data)}</node>'
