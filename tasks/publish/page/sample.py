"""The rules that the page holds: all of them, or else the best and an even spread of the rest."""

from itertools import count
from typing import Any

import numpy as np
import polars as pl

from fuzzyrules.schemas.facts import RulesFacts
from fuzzyrules.schemas.manifest import Highlight
from fuzzyrules.schemas.results import SIDES
from fuzzyrules.store.entries import Entry
from fuzzyrules.tasks import words
from fuzzyrules.tasks.publish.page.overview import shown
from fuzzyrules.tasks.rules.stage import RULES, RULES_FILE, rules_at
from fuzzyrules.tasks.stored import StoredRun

_FIGURES = ("count", "support", "confidence", "row_confidence", "lift", "p_adjusted")


def sample_of_rules(run: StoredRun, most: int) -> dict[str, Any]:
    """Return up to `most` rules, column by column. A side is a list of positions in `items`."""
    entry = run.entry(RULES)
    rules = entry.scan(RULES_FILE).with_row_index("number", 1)
    figures = [name for name in _FIGURES if name in rules.collect_schema()]
    picked = _numbers_of(run.manifest["highlights"], entry)
    numbers = pl.Series([*picked, *_chosen(rules, run.manifest["rules"], most)], dtype=pl.UInt32)
    numbers = numbers.unique().sort()
    table = rules_at(entry, numbers - 1, pl.col(*SIDES, *figures)).with_columns(number=numbers)
    items = pl.concat(table[side].explode(empty_as_null=False) for side in SIDES).unique().sort()
    position = {pair: number for number, pair in enumerate(items.struct.unnest().rows())}
    dimensions = dict(zip(items.struct["dimension"].unique(maintain_order=True), count()))
    labelled = run.manifest["labels"]
    return {
        "total": run.manifest["rules"],
        "wanted": run.settings.rules,
        "quota": most // 4,
        "picked": picked,
        "dimensions": [shown(name) for name in dimensions],
        "items": [
            _item(name, value, dimensions[name], name in labelled) for name, value in position
        ],
        "number": table["number"].to_list(),
        "figures": {name: _rounded(table[name]) for name in figures},
        **{
            name: [[position[*item.values()] for item in side] for side in table[name].to_list()]
            for name in SIDES
        },
    }


def _numbers_of(highlights: list[Highlight], entry: Entry[RulesFacts]) -> list[int]:
    rules = entry.scan(RULES_FILE).with_row_index("number", 1)
    keys = ["count", "lift", *SIDES]
    schema = rules.select(keys).collect_schema()
    wanted = pl.DataFrame(highlights, schema=schema)
    alike = rules.filter(pl.col(key).is_in(wanted[key].implode()) for key in ("count", "lift"))
    numbers = alike.select("number").collect(engine="streaming").to_series()
    found = rules_at(entry, numbers - 1, pl.col(keys)).with_columns(numbers)
    return wanted.join(found, on=keys, maintain_order="left")["number"].to_list()


def _chosen(rules: pl.LazyFrame, total: int, most: int) -> list[int]:
    """Pick a quarter each by the run's order, lift and support, and spread the rest evenly."""
    if total <= most:
        return list(range(1, total + 1))
    quota, taken = most // 4, np.zeros(total, bool)
    taken[:quota] = True
    for measure in ("lift", "support"):
        best = rules.select("number", measure).top_k(
            quota, by=[measure, "number"], reverse=[False, True]
        )
        taken[best.collect()["number"].to_numpy() - 1] = True
    rest = np.flatnonzero(~taken)
    taken[rest[np.linspace(0, len(rest) - 1, most - taken.sum()).astype(np.int64)]] = True
    numbers: list[int] = (np.flatnonzero(taken) + 1).tolist()
    return numbers


def _item(dimension: str, value: str, position: int, is_labelled: bool) -> list[Any]:
    """Return an item's dimension by position, the word that joins it to its value, the value."""
    phrase = words.item_in_words(dimension, value, [dimension] if is_labelled else [])
    return [position, phrase[len(dimension) : len(phrase) - len(value)], shown(value)]


def _rounded(figures: pl.Series) -> list[float]:
    return [float(f"{figure:.10g}") for figure in figures]
