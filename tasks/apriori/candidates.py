"""A level's candidates: from the Polars plan, or from the compiled join if there are many."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from fuzzyrules.kernels.arrays import Items
from fuzzyrules.kernels.join import Linked
from fuzzyrules.tasks.apriori.advice import too_many_candidates
from fuzzyrules.tasks.apriori.plan import prune, self_join
from fuzzyrules.tasks.apriori.search import Search

COMPILED_FROM_PAIRS = 50_000
"""From a self-join of so many pairs on, the compiled join is used. `make bench ONLY=join` measures
what the plan costs around this size."""


@dataclass(frozen=True)
class Candidates:
    plan: pl.LazyFrame
    linked: Linked | None = None
    """From the compiled join: the same itemsets, with the rows of their subsets."""


def next_candidates(search: Search) -> Candidates:
    """Return the candidates of the search's next level, or refuse if there are too many."""
    vocabulary, level, room = search.vocabulary, search.next_level, search.room
    if level == 1:
        if len(vocabulary) > room:
            raise too_many_candidates(search)
        singles = np.arange(len(vocabulary), dtype=vocabulary.item_type)[:, None]
        return Candidates(vocabulary.as_columns(singles).lazy())
    items = search.joined_of(search.levels[-1]).items
    most_pairs = min(COMPILED_FROM_PAIRS, room)
    if len(items) < most_pairs and joined_pairs(items) < most_pairs:
        frequent = vocabulary.as_columns(items).lazy()
        return Candidates(prune(self_join(frequent, level, vocabulary.groups), frequent, level))
    linked = search.compiled_join().candidates(room, linked=level < search.settings.last_level)
    if linked is None:
        raise too_many_candidates(search)
    return Candidates(vocabulary.as_columns(linked.items).lazy(), linked)


def joined_pairs(items: Items) -> int:
    """Return how many rows the self-join of these sorted itemsets on their prefix has."""
    new_prefixes = np.flatnonzero((items[1:, :-1] != items[:-1, :-1]).any(axis=1)) + 1
    sharing_a_prefix = np.diff(new_prefixes, prepend=0, append=len(items))
    return int((sharing_a_prefix**2).sum())
