"""Running the search for a target, and writing the conditions that it finds as column settings."""

import math
from collections import defaultdict
from dataclasses import replace
from typing import Any

import numpy as np
import polars as pl

from fuzzyrules.discovery.candidates import Candidates
from fuzzyrules.discovery.column_choice import ColumnChoice
from fuzzyrules.discovery.conditions import AnyOf, Condition, Interval, Ramp, Sample
from fuzzyrules.discovery.depth import LEAST_ROWS, LEAST_SHARE
from fuzzyrules.discovery.held_out import search_and_validate
from fuzzyrules.discovery.preparing import MOST_PLAIN_NUMBERS
from fuzzyrules.discovery.proposal import Preview, toml_number
from fuzzyrules.discovery.sampling import draw
from fuzzyrules.discovery.search import Search
from fuzzyrules.schemas.names import MISSING_VALUE, flag_name, plural
from fuzzyrules.schemas.settings import Settings
from fuzzyrules.tasks.rules.distinct import DEFAULT_TOP, fits_restating, most_conditions
from fuzzyrules.tasks.rules.sides import may_stand
from fuzzyrules.tasks.session import log
from fuzzyrules.tasks.text.comparisons import spell_number

MOST_CONDITIONS = 3
_MOST_PRODUCTS = 1_000
_MOST_PLAIN_VALUES = 10
_LIMITS = ("beta", "max_level", "min_confidence", "min_lift", "antecedent")
ColumnKeys = dict[str, Any]


def explain(
    choice: ColumnChoice,
    preview: Preview,
    numeric: list[str],
    outcomes: dict[str, int],
    fuzzy: bool,
) -> Preview:
    """Make items of the conditions that the search picks, and leave out the columns with none.

    The `numeric` columns may get new bounds. `outcomes` has the consequents, with their rows.
    """
    proposal = choice.proposal
    settings = proposal.session().settings
    items = _usable_items(preview, settings, list(outcomes))
    is_single = ~pl.col("multi_valued")
    is_bounded = pl.col("dimension").is_in(numeric) & pl.col("is_whole_column") & is_single
    bounded = items.filter(is_bounded)["dimension"].unique().sort().to_list()
    items = items.filter(~is_bounded | (pl.col("value") == MISSING_VALUE))
    sample = draw(preview, bounded, items, list(outcomes), settings.mean)
    if settings.lower and sample.amounts is not None:
        np.negative(sample.amounts, out=sample.amounts)
    candidates = Candidates(sample, fuzzy)
    search = _search(settings, candidates, list(outcomes.values()), preview.table.rows)
    log.debug("searching")
    if proposal.for_estimator:
        picks = search.picks(np.ones(sample.rows))
    else:
        picks, proposal.held_out = search_and_validate(search, preview.table.rows)
    by_column = defaultdict[str, list[Condition]](list)
    for condition in dict.fromkeys(part for rules in picks for rule in rules for part in rule):
        by_column[condition.column].append(condition)
    tried = {*bounded, *items["dimension"]}
    unused = tried - by_column.keys() - choice.named
    where = f" on a sample of {sample.rows:,} rows" * (sample.rows < preview.table.rows)
    proposal.messages.append(
        f"The search tried {plural(len(tried), 'column')}{where}, with up to "
        f"{plural(search.longest, 'condition')} a rule."
        + (f" The run excludes the {len(unused):,} that it had no use for." if unused else "")
    )
    if not by_column and (limits := [name for name in _LIMITS if name in proposal.given]):
        flags = " and ".join(flag_name(name) for name in limits)
        proposal.messages.append(f"It kept to your {flags}, and may find more without.")
    scales = {name for name in bounded if preview.facts[name].values <= MOST_PLAIN_NUMBERS}
    keys = {name: ColumnKeys() for name in bounded if name in unused | scales}
    for name, conditions in by_column.items():
        is_plain = name in scales and all(_is_one_number(part, sample) for part in conditions)
        if not is_plain and (its_keys := _column_settings(conditions, sample.items)):
            keys[name] = its_keys
    return choice.set_columns(keys, unused)


def _is_one_number(condition: Condition, sample: Sample) -> bool:
    numbers = sample.numbers.get(condition.column, np.zeros(sample.rows))
    return isinstance(condition, Interval) and not np.ptp(numbers[sample.degrees(condition) > 0])


def _usable_items(preview: Preview, settings: Settings, outcomes: list[str]) -> pl.DataFrame:
    """Return the items that may be conditions. Of very many products take the commonest."""
    vocabulary, dimension = preview.vocabulary, pl.col("dimension")
    may_be_given = may_stand("antecedent", settings, preview.table.columns, vocabulary)
    is_rival = pl.col("item").is_in(outcomes).any().over("dimension") & ~pl.col("multi_valued")
    partly_excluded = (item["dimension"] for item in preview.qualified.get("excluded_items", ()))
    labelled, one_hot = preview.qualified["labellings"], preview.table.cleaning.one_hot
    is_fixed = dimension.is_in([*labelled, *one_hot, *partly_excluded])
    commonness = pl.col("rows").rank("ordinal", descending=True).over("multi_valued")
    return (
        vocabulary.frame.with_columns(rows=preview.item_counts, is_allowed=may_be_given)
        .with_columns(is_whole_column=pl.col("is_allowed").all().over("dimension"))
        .filter("is_allowed", ~is_rival, ~pl.col("multi_valued") | (commonness <= _MOST_PRODUCTS))
        .with_columns(
            may_join=pl.col("is_whole_column")
            & ~(is_fixed | pl.col("multi_valued") | (pl.col("value") == MISSING_VALUE))
        )
    )


def _search(settings: Settings, candidates: Candidates, outcomes: list[int], rows: int) -> Search:
    """Restate the run's thresholds for the sample, in which an outcome may be commoner."""
    base, sampled = np.array(outcomes) / rows, candidates.sample.outcomes.mean(axis=1)
    base = np.where(base > 0, base, sampled)  # the rows of a graded item were not counted
    rate = np.maximum(float(settings.min_confidence), float(settings.min_lift or 0) * base)
    hits, misses = rate * sampled / base, (1 - rate) * (1 - sampled) / (1 - base)
    given = max((float(beta.support(rows)) for beta in settings.beta or ()), default=0)
    return Search(
        candidates,
        top=settings.top or DEFAULT_TOP,
        most_conditions=int(most_conditions(replace(settings, scorecard=True))),
        longest=max(1, (settings.max_level or MOST_CONDITIONS + 1) - 1),
        alpha=settings.alpha,
        least_shares=(given / (base * rows) if given else np.full(len(base), LEAST_SHARE)).tolist(),
        least_rows=1 if given else LEAST_ROWS,
        least_rates=(hits / np.maximum(hits + misses, 1e-9)).tolist(),
        fits_restating=fits_restating(settings),
    )


def _column_settings(conditions: list[Condition], items: pl.DataFrame) -> ColumnKeys:
    """Return the settings that make items of a column's conditions. Plain values need none."""
    intervals = sorted([part.low, part.high] for part in conditions if isinstance(part, Interval))
    keys: ColumnKeys = {
        "intervals": [list(map(toml_number, ends)) for ends in intervals],
        "labels": dict(ramp_label(part) for part in conditions if isinstance(part, Ramp)),
    }
    values = items.filter("may_join", dimension=pl.lit(conditions[0].column))["value"].to_list()
    sets = [
        items["value"].gather(list(part.items)).to_list()
        for part in conditions
        if isinstance(part, AnyOf) and items["may_join"][part.items[0]]
    ]
    if len(values) > _MOST_PLAIN_VALUES or any(len(members) > 1 for members in sets):
        keys["sets"] = [_shortest(members, values) for members in sets]
    return {key: value for key, value in keys.items() if value}


def _shortest(members: list[str], values: list[str]) -> list[str] | dict[str, list[str]]:
    others = [value for value in values if value not in members]
    return {"not": others} if 0 < len(others) < len(members) else members


def ramp_label(ramp: Ramp) -> tuple[str, list[float]]:
    """Return a name that says what a ramp means, and its trapezoid.

    >>> ramp_label(Ramp("tenure", 29.0, 1.0))
    ('low (fully to 1, not from 29)', [-inf, -inf, 1, 29])
    """
    zero, full = toml_number(ramp.zero), toml_number(ramp.full)
    if full < zero:
        name = f"low (fully to {spell_number(full)}, not from {spell_number(zero)})"
        return name, [-math.inf, -math.inf, full, zero]
    name = f"high (fully from {spell_number(full)}, not below {spell_number(zero)})"
    return name, [zero, full, math.inf, math.inf]
