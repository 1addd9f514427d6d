"""The rules stage: rules.parquet as it is published, and the facts that the summary shows."""

import numpy as np

from fuzzyrules.schemas import results
from fuzzyrules.schemas.coded import CodedTable
from fuzzyrules.schemas.errors import SettingsError
from fuzzyrules.schemas.names import listing
from fuzzyrules.schemas.settings import DEEPEST_LEVEL, Settings
from fuzzyrules.store import fingerprints
from fuzzyrules.store.entries import Draft, Facts
from fuzzyrules.tasks.apriori.search import Search
from fuzzyrules.tasks.coded import write_coded
from fuzzyrules.tasks.itemsets import Items
from fuzzyrules.tasks.rules.choosing import choose
from fuzzyrules.tasks.rules.highlights import SHOWN, highlights
from fuzzyrules.tasks.rules.limit import census_within_limit
from fuzzyrules.tasks.rules.sides import check_sides, idle_patterns, sides_of
from fuzzyrules.tasks.rules.significance import count_splits
from fuzzyrules.tasks.rules.table import Mined, empty_table
from fuzzyrules.tasks.session import Recipe, Session, StageResult

__all__ = ["FILE", "check_sides", "rules"]

VERSION = 1
FILE = "rules.parquet"
_SETTINGS = (
    "rules", "min_confidence", "max_consequent", "consequent", "antecedent", "min_lift",
    "significance", "drop_redundant", "sort_by", "top",
)  # fmt: skip
_HIGHLIGHTED = (
    "antecedent", "consequent", "count", "support", "confidence", "row_confidence", "lift",
)  # fmt: skip


def rules(session: Session, search: Search) -> StageResult:
    settings = session.settings
    check_sides(settings, search.columns)
    recipe = _recipe(settings, search)

    def build(draft: Draft) -> Facts:
        session.before_real_work(recipe)
        tested = settings.significance is not None and settings.rules
        table, facts = _build(settings, search) if settings.rules else (empty_table(tested), {})
        schema = results.rules(search.rows, search.multi_valued, tested)
        write_coded(draft, FILE, table, schema)
        return {"rules": table.height, "highlights": [], "dropped": {}, "side_notes": [], **facts}

    result = session.settle("rules", recipe, build)
    if result.facts["rules"] + sum(result.facts["dropped"].values()) > settings.max_rules:
        # Cached under a higher limit: refuse it in the words that a fresh run would use.
        mined = _mined(search)
        sides = sides_of(settings, mined.columns, mined.vocabulary)
        census_within_limit(mined.lattice, mined.divisors, sides, settings)
    session.note(*result.facts["side_notes"])
    return result


def _recipe(settings: Settings, search: Search) -> Recipe:
    if not settings.rules:
        return Recipe(VERSION, settings.to_json("rules"), {})
    own, inputs = settings.to_json(*_SETTINGS), {"frequent itemsets": search.fingerprint}
    if settings.significance is not None:
        own |= settings.to_json("correction")
    if settings.antecedent or settings.consequent:
        inputs["column names"] = fingerprints.of_content(sorted(search.columns))
    # The correction counts the candidates, and what a side's pattern means depends on every item.
    if settings.significance is not None or settings.antecedent or settings.consequent:
        inputs["candidates"] = search.candidates_fingerprint
    return Recipe(VERSION, own, inputs)


def _mined(search: Search) -> Mined:
    return Mined(search.frequent, search.vocabulary, search.rows, search.columns)


def _build(settings: Settings, search: Search) -> tuple[CodedTable, Facts]:
    mined = _mined(search)
    items = mined.frequent[0].items[:, 0] if mined.frequent else np.empty(0, np.int32)
    facts: Facts = {"side_notes": idle_patterns(settings, mined.columns, mined.vocabulary, items)}
    if settings.significance is not None:
        _refuse_graded(mined, items)
        sides = sides_of(settings, mined.columns, mined.vocabulary)
        longest = settings.max_consequent or DEEPEST_LEVEL
        facts["rules_tested"] = count_splits(search.candidates(), sides, longest)
    if len(mined.frequent) > 1:
        chosen = choose(mined, settings, facts.get("rules_tested", 0))
        facts["dropped"] = chosen.dropped
        if len(chosen.rules):
            table = chosen.coded(mined)
            if settings.sort_by or settings.top:
                shown = list(range(min(SHOWN, table.height)))
            else:
                shown = highlights(mined, chosen.rules, table.plain)
            few = chosen.take(np.array(shown)).table(mined)
            return table, {**facts, "highlights": few.select(_HIGHLIGHTED).to_dicts()}
    return empty_table(settings.significance is not None), facts


def _refuse_graded(mined: Mined, frequent_items: Items) -> None:
    graded = mined.vocabulary.frame[frequent_items].filter("graded")["dimension"]
    if len(graded):
        raise SettingsError(
            f"--significance needs whole rows, but {listing(graded.unique(maintain_order=True))} "
            "holds rows by degrees; use cuts in place of fuzzy labels, --exclude it, "
            "or leave --significance out."
        )
