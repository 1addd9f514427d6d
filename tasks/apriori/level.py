"""The stage of one level: find it in the store, or run its plan and store the result."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
import polars as pl

from fuzzyrules.kernels.arrays import Items, Itemsets, Ticks
from fuzzyrules.kernels.join import Linked
from fuzzyrules.kernels.threads import calling_back_here, meanwhile
from fuzzyrules.schemas import tables
from fuzzyrules.schemas.facts import LevelFacts
from fuzzyrules.store import fingerprints
from fuzzyrules.store.entries import Draft, Entry
from fuzzyrules.store.upgrade import note_of
from fuzzyrules.tasks.apriori import advice
from fuzzyrules.tasks.apriori.candidates import Candidates, next_candidates
from fuzzyrules.tasks.apriori.counting import CandidateCounter
from fuzzyrules.tasks.apriori.files import CANDIDATES, stored_candidates
from fuzzyrules.tasks.apriori.pairs import PairCounter, is_sparse, pair_count
from fuzzyrules.tasks.apriori.plan import counted, judged
from fuzzyrules.tasks.apriori.search import Search, weighed
from fuzzyrules.tasks.encode.stage import Encoded
from fuzzyrules.tasks.session import Recipe, Session, StageResult

VERSION = 1


@dataclass(frozen=True)
class MinedLevel:
    facts: LevelFacts
    stopped_because: str | None
    """None if another level follows."""
    counted: int = 0
    """The candidates that this run counted, as opposed to those whose counts the store had."""
    shards_counted: int = 0


def mine_level(session: Session, search: Search, encoded: Encoded) -> StageResult[MinedLevel]:
    """Mine the search's next level, and add it to the search."""
    store, level, stage = session.store, search.next_level, search.next_stage
    encoded = encoded.counted_with(search.tnorm)
    recipe = _recipe(search, encoded)
    recount = session.job.from_level is not None and level >= session.job.from_level

    def result(entry: Entry[LevelFacts], reused: bool, *counted: int) -> StageResult[MinedLevel]:
        search.levels.append(entry)
        mined = MinedLevel(_upgraded(entry.facts), search.stopped_because(), *counted)
        return StageResult(stage, recipe, reused, [entry], mined)

    if not recount and (entry := store.find(stage, recipe.key(stage))):
        if stored_candidates(entry.facts) > search.room:
            raise advice.too_many_candidates(search)
        return result(entry, True)

    counter: CandidateCounter | PairCounter
    if level == 2 and is_sparse(search):
        counter = PairCounter(session, search, recipe, encoded.shards, recount)
        build = partial(_build_from_pairs, search, counter)
    else:
        counter = CandidateCounter(session, search, recipe, encoded.shards, recount)
        build = partial(_build_from_candidates, search, next_candidates(search), counter)
    entry = store.put(stage, recipe.key(stage), build, replace=recount)
    return result(entry, False, counter.counted, counter.shards_counted)


def _upgraded(facts: LevelFacts) -> LevelFacts:
    stored: object = facts["advice"]
    return {**facts, "advice": note_of(stored)} if isinstance(stored, str) else facts


def _build_from_candidates(
    search: Search, candidates: Candidates, counter: CandidateCounter, draft: Draft
) -> LevelFacts:
    def run_plan(count: Callable[[Items], Ticks]) -> pl.DataFrame:
        return _judged(
            search, counted(candidates.plan, search.next_level, search.vocabulary, count)
        )

    table = calling_back_here(run_plan, partial(counter.total, draft))
    facts = _store(draft, search, table, candidates.linked, counter.shards_by_file)
    if search.next_level == 1:
        facts["cells"] = float(table["count"].sum())
    return facts


def _build_from_pairs(search: Search, counter: PairCounter, draft: Draft) -> LevelFacts:
    table = _judged(search, counter.totals(draft))
    facts = _store(draft, search, table, None, counter.shards_by_file)
    facts["candidates"], facts["stored"] = pair_count(counter.groups), table.height
    facts["paired_items"] = counter.names.to_list()
    return facts


def _judged(search: Search, plan: pl.LazyFrame) -> pl.DataFrame:
    beta = search.settings.beta_of(search.next_level).support(search.rows)
    # This engine hands over all candidates in one call.
    return judged(plan, search.next_level, search.vocabulary, beta).collect(engine="in-memory")


def _store(
    draft: Draft,
    search: Search,
    table: pl.DataFrame,
    linked: Linked | None,
    shards: list[list[str]],
) -> LevelFacts:
    level, vocabulary = search.next_level, search.vocabulary
    schema = tables.candidates(level, search.rows, search.multi_valued)
    with meanwhile(lambda: draft.write(CANDIDATES, table.drop("ticks"), schema), table.height * 64):
        ticks, kept = table["ticks"].to_numpy(), np.flatnonzero(table["frequent"].to_numpy())
        if linked := linked and linked.take(kept):
            items = linked.items
        else:
            items = vocabulary.as_matrix(table.select(tables.item_columns(level))[kept])
        has_next = search.remember(draft.key, Itemsets(items, ticks.take(kept)), linked)
        fingerprint = vocabulary.fingerprint(items)
    return {
        "level": level,
        "candidates": table.height,
        "frequent": len(kept),
        "has_next": has_next,
        "fingerprint": fingerprint,
        "candidates_fingerprint": search.next_fingerprint,
        "shards": shards,
        "advice": None if len(kept) else advice.lower_beta(level, table["support"].to_numpy()),
    }


def _recipe(search: Search, encoded: Encoded) -> Recipe:
    settings, level = search.settings, search.next_level
    shards = sorted(weighed(shard.identity, shard.weight) for shard in encoded.shards)
    # Labels change the shards' identities too. They come first, to be given as the reason.
    inputs = {"labels": encoded.labels_fingerprint, "rows": fingerprints.of_content(shards)}
    if search.levels:
        inputs[f"frequent itemsets of level {level - 1}"] = search.levels[-1].facts["fingerprint"]
    else:
        inputs["items"] = search.qualified.facts["items"]
    decisive = {"beta": settings.beta_of(level).to_json(), "weighting": settings.weighting}
    decisive |= settings.to_json("tnorm") if search.has_graded_items else {}
    return Recipe(VERSION, decisive, inputs)
