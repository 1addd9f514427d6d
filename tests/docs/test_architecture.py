"""The architecture page's tables, which were worked out by hand, are what its rows give."""

import re

import fuzzyrules
from tests.docs.test_manual import TEXTS, blocks

PAGE = "docs/explanation/architecture.md"


def table_under(*header):
    start = f"| {' | '.join(header)} |\n"
    lines = TEXTS[PAGE].partition(start)[2].partition("\n\n")[0].splitlines()[1:]
    return [tuple(re.split(r" ?\| ?", line)[1:-1]) for line in lines]


def spelled(frame):
    return [tuple(c if isinstance(c, str) else f"{c:g}" for c in row) for row in frame.iter_rows()]


def test_three_rows_give_the_tables_and_the_rule_of_the_page(tmp_path, store):
    files = dict(blocks(PAGE))
    (tmp_path / "customers.csv").write_text(files["csv"])
    (tmp_path / "customers.toml").write_text(files["toml"])
    result = fuzzyrules.mine(tmp_path / "customers.toml", store=store)

    header = ("dimension", "values", "missing")
    profile = fuzzyrules.show(stage="validate", store=store).rows
    assert spelled(profile.select(header)) == table_under(*header)

    def names(items):
        return ", ".join(f"{item['dimension']}={item['value']}" for item in items)

    degrees = table_under("item", "row 1", "row 2", "row 3")
    singles = fuzzyrules.show(stage="level-1", store=store).rows.select("items", "count")
    counts = {names(items): count for items, count in singles.iter_rows()}
    assert counts == {item: sum(map(float, rows)) for item, *rows in degrees}

    frequent = result.itemsets.select("items", "count").iter_rows()
    listed = sorted((str(len(items)), names(items), f"{count:g}") for items, count in frequent)
    assert listed == table_under("level", "frequent itemset", "count")

    header = ("antecedent", "consequent", "confidence", "lift")
    assert spelled(result.table().select(header)) == table_under(*header)
