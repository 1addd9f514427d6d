"""The rules that `distinct` has picked, in words, for the terminal, notebook and report."""

import math
from collections.abc import Mapping
from typing import Any

from fuzzyrules.schemas.manifest import Highlight, Manifest
from fuzzyrules.schemas.names import listing
from fuzzyrules.tasks.text import words
from fuzzyrules.tasks.text.comparisons import cut_in_words

LEGEND = (
    "Of the rows that meet a rule's conditions, `rate` have its outcome, against `base` of all "
    "rows. `covered` is the share of the outcome that the rules so far account for."
)
_MOST_NAMED = 12


def are_findings(manifest: Manifest) -> bool:
    return bool(manifest["settings"].get("distinct"))


def percent(share: float) -> str:
    """Spell a share. It is 0% or 100% only if that is exact.

    >>> [percent(share) for share in (0, 0.0004, 0.034, 0.643, 0.9996, 1)]
    ['0%', '0.04%', '3.4%', '64%', '99.9%', '100%']
    """
    if 0.995 <= share < 1:
        return f"{min(share, 0.999):.1%}"
    return f"{100 * share:.2g}%" if share < 0.1 else f"{share:.0%}"


def choices(manifest: Manifest) -> list[str]:
    """Tell what was chosen: the reading and the target, the cuts, the columns, and the search."""
    settings, sentences = manifest["settings"], list(manifest.get("chosen", []))
    cuts = [
        f"{name} at {', '.join(map(cut_in_words, labelling['cuts']))}"
        for name, labelling in manifest["labels"].items()
        if "cuts" in labelling
    ]
    if cuts:
        more = f"; and {len(cuts) - _MOST_NAMED:,} more" * (len(cuts) > _MOST_NAMED)
        sentences.append(f"Numbers are cut: {'; '.join(cuts[:_MOST_NAMED])}{more}.")
    dated = {
        column.get("rename", name)
        for name, column in settings["columns"].items()
        if "parts" in column
    }
    unmined = (column["dimension"] for column in manifest["dimensions"] if not column["qualified"])
    if left_out := [name for name in unmined if name not in dated]:
        sentences.append(f"Not mined: {listing(left_out, _MOST_NAMED)}.")
    if len(levels := manifest["levels"]) > 1:
        least = f"{math.ceil(levels[1]['beta']):,} rows"
        if levels[-1]["beta"] > levels[1]["beta"]:
            least += f" ({math.ceil(levels[-1]['beta']):,} if it is long)"
        asked = [
            f"a {name} of {settings[f'min_{name}']}"
            for name in ("lift", "confidence")
            if settings[f"min_{name}"]
        ]
        sentences.append(
            f"Tested {words.plural(manifest.get('rules_tested', 0), 'rule')} of up to "
            f"{words.plural(max(len(levels), settings['max_level'] or 0) - 1, 'condition')}. "
            f"A rule needs at least {' and '.join([least, *asked])}."
        )
    return sentences


def _nothing(manifest: Manifest) -> str:
    settings, text = manifest["settings"], "No rule stands out from chance"
    text += (
        f" with a confidence of {settings['min_confidence']}."
        if settings["min_confidence"]
        else "."
    )
    has_gaps = any(column["qualified"] and column["missing"] for column in manifest["dimensions"])
    if has_gaps and not (settings["missing_as_item"] or settings["one_hot"]):
        text += " --missing-as-item would also try the missing cells."
    return f"{text} More rows, or other columns, may show one."


def only_outcome(manifest: Manifest) -> str | None:
    """Return the target in words, if all rules lead to one value of it."""
    rules, labels = manifest["highlights"], manifest["labels"]
    outcomes = {words.side_in_words(rule["consequent"], labels) for rule in rules}
    return min(outcomes) if len(outcomes) == 1 and manifest["settings"]["consequent"] else None


def headline(manifest: Manifest) -> str:
    if not manifest["highlights"]:
        return _nothing(manifest)
    if not manifest["settings"]["consequent"]:
        return "The strongest distinct associations."
    return f"What leads to {only_outcome(manifest) or 'each value of the target'}."


def figures(rule: Mapping[str, Any], rows: int) -> dict[str, str]:
    return {
        "rate": percent(rule["row_confidence"]),
        "base": percent(rule["consequent_count"] / rows),
        "lift": f"{rule['lift']:.2f}",
        "rows": words.figure(rule["antecedent_count"]),
        "covered": percent(rule["covered"]),
    }


def restating(manifest: Manifest) -> str:
    settings = manifest["settings"]
    if settings["consequent"]:
        return "(restates the target)"
    has_products = any(settings.get(name) for name in ("baskets", "items", "one_hot"))
    return "(nearly always together)" if has_products else "(restates one fact)"


def findings(manifest: Manifest) -> tuple[str, list[str], list[list[str]]]:
    """Return a title, the names of a table's columns, and a row of text for each rule."""
    rules, labels, rows = manifest["highlights"], manifest["labels"], manifest["rows"]
    if not rules:
        return headline(manifest), [], []
    is_one = only_outcome(manifest) is not None

    def in_words(rule: Highlight) -> str:
        text = words.side_in_words(rule["antecedent"], labels)
        text = text if is_one else words.rule_in_words(rule, labels)
        return f"{text} {restating(manifest)}" if rule["restates"] else text

    header = [*figures(rules[0], rows), "when" if is_one else "rule"]
    table = [[*figures(rule, rows).values(), in_words(rule)] for rule in rules]
    return f"{headline(manifest)} {LEGEND}", header, table
