"""The sampled rules and their items, in the form that rules.js unpacks."""

from math import isfinite
from typing import Any

import polars as pl
import polars.selectors as cs

from fuzzyrules.kernels.arrays import TICKS
from fuzzyrules.schemas.results import RULE_NUMBERS, SIDES
from fuzzyrules.tasks.apriori.files import floor_of
from fuzzyrules.tasks.report.counts import compact, leads, pair_counts, simpler_counts
from fuzzyrules.tasks.report.overview import shown
from fuzzyrules.tasks.report.sample import Sample
from fuzzyrules.tasks.rules.sides import may_stand
from fuzzyrules.tasks.rules.stage import RULES, rules_at
from fuzzyrules.tasks.stored import StoredRun
from fuzzyrules.tasks.text import findings, words
from fuzzyrules.tasks.text.comparisons import spell_number

_COUNTS = ("count", "antecedent_count", "consequent_count")
_WEIGHTED = ("support", "confidence")
_PAIRS_PER_RULE = 2


def held_rules(run: StoredRun, sample: Sample, most: int) -> dict[str, Any]:
    """Return about `most` rules, column by column. A side is a list of items' numbers."""
    numbers, search = sample.numbers(most), run.search
    about = {"total": run.manifest["rules"], "wanted": run.settings.rules, "number": numbers}
    if not numbers:
        return about
    table = rules_at(run.entry(RULES), pl.Series(numbers) - 1, pl.all())
    names = search.vocabulary.frame.select("dimension", "value").rows()
    number_of = {name: number for number, name in enumerate(names)}
    antecedents, consequents = (
        [tuple(number_of[*item.values()] for item in side) for side in table[name].to_list()]
        for name in SIDES
    )
    used = set[int]().union(*antecedents, *consequents)
    extras = table.drop(*SIDES, *RULE_NUMBERS).select(cs.numeric() | cs.boolean() | cs.string())
    if findings.are_findings(run.manifest):
        about["spelled"] = [findings.figures(rule, run.manifest) for rule in table.to_dicts()]
        about["intervals"] = list(map(findings.interval, table.to_dicts()))
    return about | {
        "picked": sample.picked,
        "weighted": search.vocabulary.weighted,
        "antecedent": antecedents,
        "consequent": consequents,
        "simpler": simpler_counts(search, list(zip(antecedents, consequents, strict=True))),
        "figures": {name: list(map(compact, table[name])) for name in _COUNTS}
        | {name: list(map(_cell, table[name])) for name in _WEIGHTED},
        "extras": {column.name: list(map(_cell, column)) for column in extras},
        **_items(run, sample, names, used, most),
    }


def _items(
    run: StoredRun, sample: Sample, names: list[tuple[str, str]], used: set[int], most: int
) -> dict[str, Any]:
    """Describe the items in use and the commonest others, so that a user can ask about any."""
    singles = run.search.frequent[0]
    counts = dict(zip(singles.items[:, 0].tolist(), (singles.ticks / TICKS).tolist(), strict=True))
    others = sorted(counts.keys() - used, key=lambda item: (-counts[item], item))[: most // 4]
    counts = {item: counts[item] for item in sorted([*used, *others])}
    tallies = sample.by_item.select("side", "dimension", "value", "rules").rows()
    rules = {(side, (dimension, value)): total for side, dimension, value, total in tallies}
    unreached = [item for item in counts if ("consequent", names[item]) not in rules]
    nearest = leads(run.search, unreached, counts)
    allowed = may_stand("consequent", run.settings, run.search.columns, run.search.all_items)
    is_allowed = allowed[run.search.vocabulary.numbers_in_whole]
    outcomes = sorted((item for item in counts if is_allowed[item]), key=lambda item: -counts[item])
    outcomes = outcomes[: _PAIRS_PER_RULE * most // len(counts)]
    dimensions = list(dict.fromkeys(names[item][0] for item in counts))
    position = {dimension: number for number, dimension in enumerate(dimensions)}
    labels = run.manifest["labels"]

    def described(item: int) -> dict[str, Any]:
        dimension, value = names[item]
        points = labels[dimension].get("labels", {}).get(value) if dimension in labels else None
        needs_meaning = "(fully " not in value  # `discover` names a ramp by its meaning
        before, joint, value = words.item_parts(dimension, value, labels)
        return {
            "number": item,
            "dimension": position[dimension],
            "before": before,
            "joint": joint,
            "value": shown(value),
            "count": compact(counts[item]),
            "rules": {side: rules.get((side, names[item]), 0) for side in SIDES},
            "leads": nearest.get(item, []),
        } | ({"meaning": _label_in_words(*points)} if points and needs_meaning else {})

    return {
        "dimensions": list(map(shown, dimensions)),
        "items": list(map(described, counts)),
        "targets": outcomes if run.settings.consequent else [],
        "pairs": pair_counts(run.search, outcomes, list(counts)),
        "floor": max(floor_of(level.facts) for level in run.search.levels),
    }


def _label_in_words(*points: float | str) -> str:
    """Explain a trapezoid.

    >>> _label_in_words("-inf", "-inf", 25, 35), _label_in_words(1, 1, 2, 4)
    ('fully up to 25, not at all from 35', 'fully from 1 to 2, not at all below 1 or from 4')
    """
    a, b, c, d = map(spell_number, points)
    fully = f"at {b}" if b == c else f"from {b} to {c}"
    fully = f"up to {c}" if b == "-inf" else f"from {b}" if c == "inf" else fully
    never = [f"{'below' if a == b else 'up to'} {a}"] * (a != "-inf")
    never += [f"{'above' if c == d else 'from'} {d}"] * (d != "inf")
    return f"fully {fully}, not at all {' or '.join(never)}" if never else "every number"


def _cell(value: object) -> object:
    """Make a value short, and fit for JSON.

    >>> [_cell(value) for value in (1 / 3, 2.0, float("inf"), None, True)]
    [0.3333333333, 2, 'inf', None, True]
    """
    if isinstance(value, float) and isfinite(value):
        return compact(float(f"{value:.10g}")) if abs(value) < 1e10 else value
    return value if value is None or isinstance(value, int) else shown(str(value))
