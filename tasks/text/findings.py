"""The rules that `distinct` has picked, in words, for the terminal, notebook and report."""

import math
from collections.abc import Mapping
from functools import partial
from typing import Any

from fuzzyrules.kernels.intervals import wilson
from fuzzyrules.schemas.manifest import Highlight, Manifest
from fuzzyrules.schemas.names import listing, plural
from fuzzyrules.tasks.text import words
from fuzzyrules.tasks.text.comparisons import cut_in_words

INTERVAL = "95% interval"
_MOST_NAMED = 12


def are_findings(manifest: Manifest) -> bool:
    return bool(manifest["settings"].get("distinct"))


def percent(share: float) -> str:
    """Format a share. It is 0% or 100% only if that is exact.

    >>> [percent(share) for share in (0, 0.0004, 0.034, 0.643, 0.9996, 1)]
    ['0%', '0.04%', '3.4%', '64%', '99.9%', '100%']
    """
    if 0.995 <= share < 1:
        return f"{min(share, 0.999):.1%}"
    return f"{100 * share:.2g}%" if share < 0.1 else f"{share:.0%}"


def amount(number: float, error: float) -> str:
    """Format a number with about as many digits as its error leaves meaningful.

    >>> amount(32050.23, 1400), amount(7.2049, 0.08), amount(-0.004, 3), amount(2.5, 0)
    ('32,050', '7.205', '0.0', '2.5')
    """
    if not 1e-6 < (error or abs(number)) < 1e15 or not error:
        return f"{number:.6g}"
    decimals = max(0, 1 - math.floor(math.log10(error)))
    return f"{round(number, decimals) + 0:,.{decimals}f}"


def choices(manifest: Manifest, verbose: bool = True) -> list[str]:
    """Describe what was chosen: the reading, the target and, if `verbose`, the thresholds."""
    settings, sentences = manifest["settings"], list(manifest.get("chosen", []))
    if not verbose:
        return sentences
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
            f"Tested {plural(manifest.get('rules_tested', 0), 'rule')} of up to "
            f"{plural(max(len(levels), settings['max_level'] or 0) - 1, 'condition')}. "
            f"A rule needs at least {' and '.join([least, *asked])}."
        )
    return sentences


def _rows(manifest: Manifest) -> str:
    return plural(manifest["rows"], "group" if manifest["settings"]["group_by"] else "row")


def _nothing(manifest: Manifest) -> str:
    if manifest["base_run"]:  # the changed settings are the likelier cause
        return f"No rule meets these settings in {_rows(manifest)}."
    settings, text = manifest["settings"], f"No rule stands out from chance in {_rows(manifest)}"
    text += (
        f" with a confidence of {settings['min_confidence']}."
        if settings["min_confidence"]
        else "."
    )
    has_gaps = any(column["missing"] for column in manifest["dimensions"])
    if has_gaps and not (settings["missing_as_item"] or settings["one_hot"]):
        text += " --missing-as-item would also try the missing cells."
    return f"{text} More rows, or other columns, may show one."


def only_outcome(manifest: Manifest) -> str | None:
    """Return the target in words, if all rules lead to one value of it."""
    rules, labels = manifest["highlights"], manifest["labels"]
    outcomes = {words.side_in_words(rule["consequent"], labels) for rule in rules}
    return min(outcomes) if len(outcomes) == 1 and manifest["settings"]["consequent"] else None


def headline(manifest: Manifest) -> str:
    settings, rules = manifest["settings"], manifest["highlights"]
    if not rules:
        return _nothing(manifest)
    if column := settings.get("mean"):
        verb = "lowers" if settings["lower"] else "raises"
        base = figures(rules[0], manifest)["base"]
        return f"What {verb} {column}, whose mean is {base} in all {_rows(manifest)}."
    if outcome := only_outcome(manifest):
        base = figures(rules[0], manifest)["base"]
        return f"What leads to {outcome}, which {base} of all {_rows(manifest)} have."
    if settings["consequent"]:
        return f"What leads to each value of the target, in {_rows(manifest)}."
    return f"The strongest distinct associations in {_rows(manifest)}."


def legend(manifest: Manifest) -> str:
    if manifest["settings"].get("mean"):
        return "`mean` is over the rows that meet a rule, and `base` is the mean of all rows."
    return (
        "Of the rows that meet a rule, `rate` is the share with the outcome. `lift` divides it by "
        "the rate of all rows. `covered` is how much of the outcome the rules so far include."
    )


def scorecard_in_words(manifest: Manifest) -> list[str]:
    """Say how the weights add up, and how well that did on rows that the search had not seen."""
    if not manifest["highlights"] or not (card := manifest.get("scorecard")):
        return []
    if card["kind"] == "linear":
        start, result = amount(card["bases"][0]["base"], _error(manifest)), "an estimate"
    else:
        start = f"{card['bases'][0]['base']:.2f}" if len(card["bases"]) == 1 else "a base"
        result = "the log-odds"
    is_graded = any("labels" in labelling for labelling in manifest["labels"].values())
    in_part = " A row that meets a rule in part counts by that part." * is_graded
    sentences = [
        f"As a scorecard, {start} plus the `weight` of each rule met gives {result}.{in_part}"
    ]
    if held_out := manifest.get("held_out"):
        scale = "0.5 is chance" if held_out["measure"] == "AUC" else "0 is no better than the mean"
        test = f"On {held_out['rows']:,} rows held out from the search"
        if held_out["rows"] == manifest["rows"]:
            test = "In cross-validation"
        sentences.append(
            f"{test}, its {held_out['measure']} is {held_out['value']:.2f} ({scale}, 1 is perfect)."
        )
    return sentences


def interval(rule: Mapping[str, Any]) -> list[float]:
    """Return the ends of the interval of a rule's mean or rate. Only a scorecard has a mean's."""
    name = "mean" if "mean" in rule else "rate"
    if f"{name}_low" in rule:
        return [rule[f"{name}_low"], rule[f"{name}_high"]]
    return [] if "mean" in rule else [*wilson(rule["row_confidence"], rule["antecedent_count"])]


def figures(rule: Mapping[str, Any], manifest: Manifest) -> dict[str, str]:
    """Format a rule's figures, by the names that a screen gives them."""
    size = rule["antecedent_count"]
    if "mean" in rule:
        spell = partial(amount, error=_error(manifest))
        spelled = {"mean": spell(rule["mean"])}
        if "mean_low" in rule:
            spelled[INTERVAL] = f"{spell(rule['mean_low'])} to {spell(rule['mean_high'])}"
        spelled |= {"base": spell(rule["base_mean"]), "rows": f"{size:,.0f}"}
        return spelled | ({"weight": _signed(spell(rule["weight"]))} if "weight" in rule else {})
    low, high = interval(rule)
    return {
        "rate": percent(rule["row_confidence"]),
        INTERVAL: f"{percent(low).rstrip('%')} to {percent(high)}",
        "base": percent(rule["consequent_count"] / manifest["rows"]),
        "lift": f"{rule['lift']:.2f}",
        "rows": f"{size:,.0f}",
        "covered": percent(rule["covered"]),
    } | ({"weight": f"{rule['weight']:+.2f}"} if "weight" in rule else {})


def _error(manifest: Manifest) -> float:
    """Return the scale of a run's amounts, below which digits say nothing."""
    gaps = (abs(rule["mean"] - rule["base_mean"]) for rule in manifest["highlights"])
    return max(gaps, default=0) / 10


def _signed(number: str) -> str:
    return number if number.startswith("-") else f"+{number}"


def restating(manifest: Manifest) -> str:
    settings = manifest["settings"]
    if settings["consequent"]:
        return "(restates the target)"
    has_products = any(settings.get(name) for name in ("baskets", "items", "one_hot"))
    return "(nearly always together)" if has_products else "(restates one fact)"


def findings(manifest: Manifest) -> tuple[str, list[str], list[list[str]], list[str]]:
    """Return a title, a table's header and a row of text for each rule, and what explains them."""
    rules, labels = manifest["highlights"], manifest["labels"]
    if not rules:
        return headline(manifest), [], [], []
    is_one = only_outcome(manifest) is not None or bool(manifest["settings"].get("mean"))

    def in_words(rule: Highlight) -> str:
        text = words.side_in_words(rule["antecedent"], labels)
        text = text if is_one else words.rule_in_words(rule, labels)
        return f"{text} {restating(manifest)}" if rule["restates"] else text

    header = [*figures(rules[0], manifest)]
    if is_one and "rate" in header:  # the title gives it
        header.remove("base")
    table = [[*map(figures(rule, manifest).__getitem__, header), in_words(rule)] for rule in rules]
    below = [legend(manifest), *scorecard_in_words(manifest)]
    return headline(manifest), [*header, "when" if is_one else "rule"], table, below
