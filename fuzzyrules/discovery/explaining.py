"""Running the search for a target, and writing the conditions that it finds as column settings."""

import math
from collections import defaultdict
from collections.abc import Collection
from typing import Any

import numpy as np
import polars as pl

from fuzzyrules.discovery.candidates import Candidates
from fuzzyrules.discovery.conditions import AnyOf, Condition, Interval, Ramp, Sample
from fuzzyrules.discovery.depth import LEAST_ROWS, LEAST_SHARE
from fuzzyrules.discovery.held_out import search_and_validate
from fuzzyrules.discovery.preparing import MOST_PLAIN_NUMBERS
from fuzzyrules.discovery.proposal import Preview, Proposal, whole_if_it_is
from fuzzyrules.discovery.sampling import draw
from fuzzyrules.discovery.search import Search
from fuzzyrules.schemas.names import MISSING_VALUE
from fuzzyrules.schemas.settings import Settings
from fuzzyrules.tasks.rules.distinct import DEFAULT_TOP, fits_restating, most_conditions
from fuzzyrules.tasks.rules.sides import may_stand
from fuzzyrules.tasks.session import log
from fuzzyrules.tasks.text.comparisons import spell_number
from fuzzyrules.tasks.text.words import plural

MOST_CONDITIONS = 3
_MOST_PRODUCTS = 1_000
_MOST_PLAIN_VALUES = 10
ColumnKeys = dict[str, Any]


def explain(
    proposal: Proposal,
    preview: Preview,
    numeric: Collection[str],
    outcomes: dict[str, int],
    fuzzy: bool,
) -> tuple[dict[str, ColumnKeys], set[str]]:
    """Return the settings of each column that the picks use, and the names of all that were tried.

    The `numeric` columns may get new bounds. `outcomes` has the consequents, with their rows.
    """
    settings = proposal.session().settings
    items = _usable_items(preview, settings, list(outcomes))
    is_bounded = pl.col("dimension").is_in(list(numeric)) & pl.col("is_whole_column")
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
    where = f" on a sample of {sample.rows:,} rows" * (sample.rows < preview.table.rows)
    proposal.told.append(
        f"The search tried {plural(len(tried), 'column')}{where}, with up to "
        f"{plural(search.longest, 'condition')} a rule."
    )
    return {name: _keys(conditions, sample) for name, conditions in by_column.items()}, tried


def _usable_items(preview: Preview, settings: Settings, outcomes: list[str]) -> pl.DataFrame:
    """Return the items that may be conditions. Of very many products take the commonest."""
    vocabulary, dimension = preview.vocabulary, pl.col("dimension")
    may_be_given = may_stand("antecedent", settings, preview.table.columns, vocabulary)
    is_outcome = pl.col("item").is_in(outcomes)
    is_rival = is_outcome | (is_outcome.any().over("dimension") & ~pl.col("multi_valued"))
    is_fixed = dimension.is_in([*preview.qualified["labellings"], *preview.table.cleaning.one_hot])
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
        most_conditions=int(most_conditions(settings)),
        longest=max(1, (settings.max_level or MOST_CONDITIONS + 1) - 1),
        alpha=settings.alpha,
        least_shares=(given / (base * rows) if given else np.full(len(base), LEAST_SHARE)).tolist(),
        least_rows=1 if given else LEAST_ROWS,
        least_rates=(hits / np.maximum(hits + misses, 1e-9)).tolist(),
        fits_restating=fits_restating(settings),
    )


def _keys(conditions: list[Condition], sample: Sample) -> ColumnKeys:
    """Return the settings that make items of a column's conditions. Plain values need none."""
    items, column = sample.items, conditions[0].column
    intervals = sorted([part.low, part.high] for part in conditions if isinstance(part, Interval))
    numbers = np.unique(sample.numbers.get(column, []))
    spans = np.diff(numbers.searchsorted(np.reshape(intervals, (-1, 2)), side="right"))
    if len(numbers) <= MOST_PLAIN_NUMBERS and (spans == 1).sum() == len(conditions):
        return {}
    keys: ColumnKeys = {
        "intervals": [list(map(whole_if_it_is, ends)) for ends in intervals],
        "labels": dict(ramp_label(part) for part in conditions if isinstance(part, Ramp)),
    }
    values = items.filter("may_join", dimension=pl.lit(column))["value"].to_list()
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
    zero, full = whole_if_it_is(ramp.zero), whole_if_it_is(ramp.full)
    if full < zero:
        name = f"low (fully to {spell_number(full)}, not from {spell_number(zero)})"
        return name, [-math.inf, -math.inf, full, zero]
    name = f"high (fully from {spell_number(full)}, not to {spell_number(zero)})"
    return name, [zero, full, math.inf, math.inf]
