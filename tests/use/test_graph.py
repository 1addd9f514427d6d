"""Selecting rules by size and direction, and their graph as NetworkX reads it."""

import math

import networkx
import polars as pl
import pytest

import fuzzyrules
from tests.paths import DATA
from tests.results import as_tuple

SIDES = ("antecedent", "consequent")


@pytest.fixture(scope="module")
def result():
    rows = pl.read_csv(DATA / "paper.csv").rename({"A": '<A & "a">'})
    return fuzzyrules.mine(rows, beta=1, weighting="none", min_confidence=0.6, max_level=4)


@pytest.mark.parametrize("least", [0.6, 0.9, 2])
def test_sizes_and_mirrors(result, least):
    seen, every, one_way = set(), [], []
    for number, rule in enumerate(result.rules.to_dicts(), 1):
        left, right = (as_tuple(rule[side]) for side in SIDES)
        if len(left + right) == 3 and rule["confidence"] >= least:
            every.append(number)
            one_way += [number] * ((right, left) not in seen)
            seen.add((left, right))
    assert len(one_way) < len(every) or least > 1
    selection = {"min_items": 3, "max_items": 3, "min_confidence": least}
    assert result.table(**selection)["rule"].to_list() == every
    assert result.table(**selection, mirrored=False)["rule"].to_list() == one_way
    assert result.plot(**selection, mirrored=False).layout.title.text == f"{len(one_way):,} rules"


def test_the_graph_holds_each_rule_between_its_items(result, tmp_path):
    graph = networkx.read_graphml(fuzzyrules.export(tmp_path / "rules.graphml", result))
    nodes = {data["rule"]: node for node, data in graph.nodes(data=True) if data["kind"] == "rule"}
    assert len(nodes) == result.rules.height and networkx.is_bipartite(graph)
    for rule, words in zip(result.rules.to_dicts(), result.table().to_dicts(), strict=True):
        node = nodes[words["rule"]]
        for side, ends in zip(SIDES, (graph.predecessors, graph.successors), strict=True):
            assert sorted(as_tuple(map(graph.nodes.get, ends(node)))) == list(as_tuple(rule[side]))
        data = graph.nodes[node]
        assert data["label"] == "{antecedent} ⇒ {consequent}".format(**words)
        assert (data["lift"], data.get("conviction", math.inf)) == (
            rule["lift"],
            rule["conviction"],
        )
