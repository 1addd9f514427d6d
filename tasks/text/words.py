"""A manifest's contents in words, for the terminal, Prefect's artifacts and the report."""

import json
import math
import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import takewhile
from pathlib import Path
from typing import Any, TypedDict

from fuzzyrules.schemas.manifest import InputRecord, LabellingRecord, Manifest, SettingsJson
from fuzzyrules.schemas.names import plural, toml_key
from fuzzyrules.tasks.text.comparisons import comparison_parts, spell_number
from fuzzyrules.tasks.text.value_sets import set_parts

Labelled = Mapping[str, LabellingRecord]
"""A manifest's `labels`."""

ONLY_FREE = "Levels joined only the free itemsets, from which the closed and maximal ones follow."


def item_in_words(dimension: str, value: str, labelled: Labelled) -> str:
    """
    >>> labelled = {"age": {"decimal": "."}}
    >>> item_in_words("age", "young", labelled), item_in_words("sex", "Male", labelled)
    ('age is young', 'sex=Male')
    >>> [item_in_words("age", cut, labelled) for cut in ("(-inf, 30]", "(30, 45]", "(45, inf)")]
    ['age ≤ 30', '30 < age ≤ 45', 'age > 45']
    """
    before, joint, after = item_parts(dimension, value, labelled)
    return before + dimension + joint + after


def item_parts(dimension: str, value: str, labelled: Labelled) -> tuple[str, str, str]:
    """Return what stands before a column's name, what follows it, and what follows that."""
    if dimension not in labelled:
        return "", "=", value
    if "sets" in labelled[dimension]:
        return "", *set_parts(value)
    return comparison_parts(value) or ("", " is ", value)


def side_in_words(items: Iterable[Mapping[str, Any]], labelled: Labelled) -> str:
    return " and ".join(item_in_words(item["dimension"], item["value"], labelled) for item in items)


def rule_in_words(rule: Mapping[str, Any], labelled: Labelled) -> str:
    """Format a rule. It holds the user's text, so whoever shows it must escape it."""
    return " ⇒ ".join(side_in_words(rule[side], labelled) for side in ("antecedent", "consequent"))


def figure(number: float) -> str:
    """
    >>> figure(1234.0), figure(5 / 3), figure(0.0001234)
    ('1,234', '1.6667', '0.000123')
    """
    if 0 < abs(number) < 0.01:
        return f"{number:.3g}"
    return f"{number:,.4f}".rstrip("0").rstrip(".")


def short_names(names: Sequence[str]) -> list[str]:
    """Name each file relative to the folder that all of them share."""
    folders = zip(*(name.split(os.sep)[:-1] for name in names), strict=False)
    shared = len(list(takewhile(lambda level: len(set(level)) == 1, folders)))
    return [name.split(os.sep, shared)[-1] for name in names]


def files_in_words(names: Sequence[str], most: int = 3) -> str:
    """
    >>> files_in_words(["a", "b"]), files_in_words(["a", "b", "c", "d", "e"])
    ('a and b', 'a, b, c and 2 more files')
    """
    shown = [*names[:most], *([plural(len(names) - most, "more file")] * (len(names) > most))]
    return " and ".join(filter(None, [", ".join(shown[:-1]), *shown[-1:]]))


def source_name(inputs: Sequence[InputRecord]) -> str:
    return Path(inputs[0]["name"]).name if len(inputs) == 1 else plural(len(inputs), "file")


def totals(run: Manifest) -> str:
    rules, itemsets = plural(run["rules"], "rule"), plural(run["itemsets"], "itemset")
    return f"{rules} and {itemsets} from {plural(run['rows'], 'row')}"


def is_weighted(run: Manifest) -> bool:
    return bool(run["settings"]["weighting"] != "none")


def rows_asked(run: Manifest, beta: float) -> str:
    """Format how many rows a support stands for: a range, if supports are weighted."""
    sizes = [column["cardinality"] for column in run["dimensions"] if column["qualified"]]
    ends = (min(sizes), max(sizes)) if sizes and is_weighted(run) else (1,)
    return " to ".join(dict.fromkeys(f"{math.ceil(round(beta * size, 6)):,}" for size in ends))


def highlights_table(run: Manifest) -> tuple[list[str], list[list[str]]]:
    """Return the names of a table's columns, and a row of text for each rule of the summary."""
    confidences = {"conf": "confidence"}
    if is_weighted(run):
        confidences = {"weighted conf": "confidence", "row conf": "row_confidence"}
    rules: Sequence[Mapping[str, Any]] = run["highlights"]
    rows = [
        [
            *(f"{rule[name]:.2f}" for name in (*confidences.values(), "lift")),
            figure(round(rule["count"], 0 if rule["count"] >= 100 else 2)),
            rule_in_words(rule, run["labels"]),
        ]
        for rule in rules
    ]
    return [*confidences, "lift", "count", "rule"], rows


def unshown_rules(run: Manifest, most: int = 8) -> list[str]:
    """Say which published rules a summary passes over, as they restate the table's structure."""
    if (
        not (pairs := run.get("dependencies", []) + run.get("twins", []))
        or run["settings"]["drop_trivial"]
    ):
        return []
    return [
        f"Some columns or values follow from others: {dependencies_in_words(pairs, most)}. "
        "The rules that restate this are not shown here; --drop-trivial leaves them out."
    ]


def dependencies_in_words(pairs: Sequence[Sequence[str]], most: int = 8) -> str:
    """Format which columns follow from which, without what the others imply.

    >>> pairs = [["code", "name"], ["name", "code"], ["code", "kind"], ["name", "kind"]]
    >>> dependencies_in_words([*pairs, ["code", "aisle"], ["name", "aisle"], ["kind", "aisle"]])
    'code ↔ name → kind; kind → aisle'
    """
    follow: dict[str, list[str]] = {name: [] for pair in pairs for name in pair}
    for determinant, dependent in pairs:
        follow[determinant].append(dependent)
    twins = {name: [other for other in follow[name] if name in follow[other]] for name in follow}
    seen, chains = set[str](), []
    for name in (name for name in follow if name not in seen):
        seen |= set(twins[name])
        group = [name, *twins[name]]
        after = {other: None for each in group for other in follow[each] if other not in group}
        indirect = {last for other in after for last in follow[other] if last not in twins[other]}
        direct = ", ".join(other for other in after if other not in indirect)
        if twins[name] or direct:
            chains.append(" → ".join(filter(None, [" ↔ ".join(group), direct])))
    return "; ".join(chains[:most]) + f"; and {len(chains) - most:,} more" * (len(chains) > most)


def labels_as_toml(labels: Mapping[str, LabellingRecord]) -> list[str]:
    """Return the TOML lines that pin the labels that a run found from its data."""
    lines = []
    for name, labelling in labels.items():
        if labelling["from_data"]:
            trapezoids = ", ".join(
                f"{toml_key(label)} = [{', '.join(map(spell_number, points))}]"
                for label, points in labelling["labels"].items()
            )
            lines += [f"[columns.{toml_key(name)}]", f"labels = {{ {trapezoids} }}"]
    return lines


def reading_in_words(part: InputRecord) -> str:
    """Describe how a part was read: what was detected, and which lines were skipped."""
    facts = []
    for key, value in part["detected"].items():
        if key in ("format", "compression", "encoding"):
            facts += [str(value)] if value else []
        elif value or key == "snapshot":
            facts.append(f"{key.replace('_', ' ')} {value!r}")
    facts += [f"{plural(n, kind + ' line')} skipped" for kind, n in part["skipped"].items() if n]
    return ", ".join(facts)


class SettingChange(TypedDict):
    setting: str
    old: object
    new: object


def differing_settings(
    old: SettingsJson, new: SettingsJson, prefix: str = ""
) -> Iterator[SettingChange]:
    for key in old | new:
        before, now = old.get(key), new.get(key)
        if isinstance(before, dict) and isinstance(now, dict):
            yield from differing_settings(before, now, f"{prefix}{key}.")
        elif before != now:
            yield {"setting": prefix + key, "old": before, "new": now}


def change_in_words(change: SettingChange) -> str:
    """
    >>> [change_in_words(change) for change in differing_settings({"top": 2}, {"missing": ["?"]})]
    ['top 2 → unset', 'missing unset → ["?"]']
    """
    values = (change["old"], change["new"])
    old, new = ("unset" if value is None else setting_value(value) for value in values)
    return f"{change['setting']} {old} → {new}"


def setting_value(value: object) -> str:
    return value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)


def joined_only_free(manifest: Manifest) -> bool:
    return any("free" in level for level in manifest["levels"])
