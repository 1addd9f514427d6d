"""Selecting rules: by their numbers for a command, and by items and figures for `Result.table`."""

import math
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import polars as pl

from fuzzyrules.kernels.arrays import Mask, Numbers
from fuzzyrules.options import whole_number
from fuzzyrules.schemas import parsing
from fuzzyrules.schemas.errors import SettingsError
from fuzzyrules.schemas.manifest import Manifest
from fuzzyrules.schemas.names import listing, plural
from fuzzyrules.schemas.results import SIDES
from fuzzyrules.tasks.rules.rule_set import NO_ITEM, RuleSet, distinct
from fuzzyrules.tasks.text.phrases import Phrases, Term, items_matching, unknown_value

Side = str | Iterable[str] | None
RuleNumbers = int | Iterable[int] | None


def positions_of(manifest: Manifest, top: int | None, rule: RuleNumbers) -> pl.Series:
    """Return the sorted positions of the rules that `top` and `rule` choose, counted from 0."""
    total = manifest["rules"]
    positions = pl.int_range(total, eager=True)
    if rule is not None:
        given = rule if isinstance(rule, Iterable) else [rule]
        numbers = sorted({whole_number("rule", number) for number in given})
        if numbers and numbers[-1] > total:
            raise SettingsError(
                f"Run {manifest['run_id']} has {plural(total, 'rule')}, so none is number "
                f"{numbers[-1]}; the report and `fuzzyrules export` show the numbers."
            )
        positions = pl.Series(numbers, dtype=pl.Int64) - 1
    return positions if top is None else positions.head(min(whole_number("top", top), total))


def select(
    rule_set: RuleSet, antecedent: Side, consequent: Side, mirrored: bool, bounds: Mapping[str, Any]
) -> pl.DataFrame:
    """Return `rule` and the figures of the selected rules. `rule_set` has all rules of its run."""
    kept = np.ones(len(rule_set), bool)
    for keyword, bound in bounds.items():
        kept &= _within(rule_set, keyword, bound)
    for side, wanted in zip(SIDES, (antecedent, consequent), strict=True):
        if wanted is not None:
            kept &= _holding(rule_set, side, wanted)
    if not mirrored:
        kept[kept] = _first_of_mirrors(*(side[kept] for side in rule_set.sides))
    return rule_set.rules.drop(SIDES).filter(kept)


def _first_of_mirrors(antecedents: Numbers, consequents: Numbers) -> Mask:
    """Mark each rule that does not come after the one with its sides swapped."""
    sides = np.full((2, len(antecedents), antecedents.shape[1] + consequents.shape[1]), NO_ITEM)
    sides[0, :, : antecedents.shape[1]] = antecedents
    sides[1, :, : consequents.shape[1]] = consequents
    pairs = np.sort(distinct(np.vstack(list(sides)))[1].reshape(2, -1), axis=0)
    return pl.Series(distinct(pairs.T)[1]).is_first_distinct().to_numpy()


def with_sides(rule_set: RuleSet, selected: pl.DataFrame) -> pl.DataFrame:
    """Add the sides of selected rules, in words."""
    sides = rule_set.sides_in_words(selected["rule"].to_numpy() - 1)
    return selected.select("rule", *sides, pl.exclude("rule"))


def _within(rule_set: RuleSet, keyword: str, bound: Any) -> Mask:
    sizes = pl.col("antecedent").list.len() + pl.col("consequent").list.len()
    table = rule_set.rules.select(pl.selectors.numeric(), items=sizes)
    names = table.columns
    end, _, name = keyword.partition("_")
    if end not in ("min", "max") or name not in names:
        bounds = (f"{prefix}_{name}" for name in names for prefix in ("min", "max"))
        known = [*SIDES, "mirrored", *bounds]
        raise SettingsError(
            f"There is no selection {keyword!r}{parsing.near(keyword, known)}; give "
            f"antecedent, consequent, mirrored, or min_ or max_ before one of {listing(names, 30)}."
        )
    if bound is None:
        return np.ones(len(rule_set), bool)
    figures, limit = table[name], _number(keyword, bound)
    if name == "support" and 0 < limit < 1 and (figures >= 1).all():
        count = parsing.plain(parsing.decimal(bound) * rule_set.manifest["rows"])
        raise SettingsError(
            f"support is a weighted count, not a share of the rows; for {bound} of the rows "
            f"write {end}_count={count}."
        )
    return (figures >= limit if end == "min" else figures <= limit).fill_null(False).to_numpy()


def _holding(rule_set: RuleSet, side: str, wanted: Side) -> Mask:
    """Mark the rules whose side holds all that one of the texts names."""
    texts = parsing.listed(wanted)
    if not texts or not all(isinstance(text, str) for text in texts):
        raise SettingsError(f'{side} must be text such as "COL=VALUE", or a list of texts.')
    columns = [column["dimension"] for column in rule_set.manifest["dimensions"]]
    pairs = rule_set.items.select("dimension", "value").iter_rows()
    phrases = Phrases(columns, pairs, rule_set.settings, selecting=True)
    itemsets, holding = rule_set.sides[SIDES.index(side)], np.zeros(len(rule_set), bool)
    for text in texts:
        named = (_items_of(rule_set, term, side) for term in phrases.read_side(text, side, side))
        holding |= np.all([is_named[itemsets].any(axis=1) for is_named in named], axis=0)
    return holding


def _items_of(rule_set: RuleSet, term: Term, side: str) -> Mask:
    """Mark a term's items, with one more entry for NO_ITEM. Refuse a term that has none."""
    if (is_named := items_matching(term, rule_set.items)).any():
        return np.append(is_named, False)
    in_column = rule_set.items["dimension"] == term.dimension
    if not (values := rule_set.items["value"].filter(in_column).to_list()):
        raise SettingsError(
            f"{side} names the column {term.dimension!r}, which was not mined; "
            "result.dimensions tells why."
        )
    items = rule_set.items_in_words.filter(in_column).to_list()
    raise SettingsError(unknown_value(side, term, values, items))


def _number(keyword: str, bound: Any) -> float:
    try:
        return bound if bound in (math.inf, -math.inf) else float(parsing.decimal(bound))
    except ValueError:
        raise SettingsError(f"{keyword} must be a number, not {bound!r}.") from None
