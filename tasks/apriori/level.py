"""The stage of one level: find it in the store, or run its plan and store the result."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
import polars as pl

from fuzzyrules.kernels.arrays import Items, Itemsets, Ticks
from fuzzyrules.kernels.items import largest
from fuzzyrules.kernels.join import Linked
from fuzzyrules.kernels.lookup import rows_of, slots_of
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
from fuzzyrules.tasks.apriori.pairs import PairCounter, is_sparse, pair_count, pair_floor
from fuzzyrules.tasks.apriori.plan import counted, judged, marked_free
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
    singles = search.frequent_of(search.levels[0]) if level == 2 and is_sparse(search) else None
    floor = 1 if singles is None else pair_floor(search, encoded.shards, singles)
    recipe = _recipe(search, encoded, floor)
    recount = session.job.from_level is not None and level >= session.job.from_level

    def result(entry: Entry[LevelFacts], reused: bool, *counted: int) -> StageResult[MinedLevel]:
        search.levels.append(entry)
        mined = MinedLevel(_upgraded(entry.facts), search.stopped_because(), *counted)
        return StageResult(stage, recipe, reused, [entry], mined)

    pairs = None
    if singles is not None:
        pairs = PairCounter.of(session, search, recipe, encoded.shards, recount, singles)

    if not recount and (entry := store.find(stage, recipe.key(stage))):
        if stored_candidates(entry.facts) > search.room:
            raise pairs.refusal() if pairs else advice.too_many_candidates(search)
        return result(entry, True)

    counter: CandidateCounter | PairCounter
    if pairs:
        counter, build = pairs, partial(_build_from_pairs, search, pairs)
    else:
        counter = CandidateCounter(session, search, recipe, encoded.shards, recount)
        build = partial(_build_from_candidates, search, next_candidates(search), counter)
    entry = store.put(stage, recipe.key(stage), build, replace=recount)
    return result(entry, False, counter.counted, counter.shards_counted)


def _upgraded(facts: LevelFacts) -> LevelFacts:
    """Older releases stored the advice as a sentence."""
    stored: object = facts["advice"]
    return {**facts, "advice": note_of(stored)} if isinstance(stored, str) else facts


def _build_from_candidates(
    search: Search, candidates: Candidates, counter: CandidateCounter, draft: Draft
) -> LevelFacts:
    def run_plan(count: Callable[[Items], Ticks]) -> pl.DataFrame:
        plan = counted(candidates.plan, search.next_level, search.vocabulary, count)
        return _judged(search, plan, candidates.linked)

    table = calling_back_here(run_plan, partial(counter.total, draft))
    facts = _store(draft, search, table, candidates.linked, counter.shards_by_file)
    if search.next_level == 1:
        facts["cells"] = float(table["count"].sum())
    return facts


def _build_from_pairs(search: Search, counter: PairCounter, draft: Draft) -> LevelFacts:
    table = _judged(search, counter.totals(draft), None)
    facts = _store(draft, search, table, None, counter.shards_by_file)
    facts["candidates"], facts["stored"] = pair_count(counter.groups), table.height
    facts["paired_items"] = counter.names.to_list()
    if counter.floor > 1:
        facts["floor"], facts["pooled"] = counter.floor, counter.recipe.inputs["rows"]
    return facts


def _marks_free(search: Search) -> bool:
    return bool(search.levels) and search.joins_only_free


def _judged(search: Search, plan: pl.LazyFrame, linked: Linked | None) -> pl.DataFrame:
    level = search.next_level
    beta = search.settings.beta_of(level).support(search.rows)
    plan = judged(plan, level, search.vocabulary, beta)
    if _marks_free(search):
        plan = marked_free(plan, level, partial(_rarest_subset, search, linked))
    return plan.collect(engine="in-memory")  # this engine hands over all candidates in one call


def _rarest_subset(search: Search, linked: Linked | None, candidates: pl.DataFrame) -> Ticks:
    """Return the least count among each candidate's subsets of one item fewer."""
    before = search.joined_of(search.levels[-1])
    if linked and len(linked.subsets):
        subsets = linked.subsets
    else:
        items, index = search.vocabulary.as_matrix(candidates), slots_of(before.items)
        shorter = (np.delete(items, position, axis=1).copy() for position in range(items.shape[1]))
        subsets = np.column_stack([rows_of(one, before.items, index) for one in shorter])
    most = before.ticks.max()
    return np.broadcast_to(most - largest(subsets, most - before.ticks), len(subsets))


def _store(
    draft: Draft,
    search: Search,
    table: pl.DataFrame,
    linked: Linked | None,
    shards: list[list[str]],
) -> LevelFacts:
    level, vocabulary = search.next_level, search.vocabulary
    schema = tables.candidates(level, search.rows, search.multi_valued, "free" in table)
    with meanwhile(lambda: draft.write(CANDIDATES, table.drop("ticks"), schema), table.height * 64):
        ticks, kept = table["ticks"].to_numpy(), np.flatnonzero(table["frequent"].to_numpy())
        if linked:
            items = linked.items.take(kept, axis=0)
        else:
            items = vocabulary.as_matrix(table.select(tables.item_columns(level))[kept])
        joined = frequent = Itemsets(items, ticks.take(kept))
        if "free" in table:
            is_free = table["free"].to_numpy().take(kept)
            joined, kept = frequent.take(is_free), kept[is_free]
        linked = linked and linked.take(kept, joined.items)
        has_next = search.remember(draft.key, frequent, joined, linked)
        fingerprint = vocabulary.fingerprint(joined.items)
    facts: LevelFacts = {
        "level": level,
        "candidates": table.height,
        "frequent": len(frequent),
        "has_next": has_next,
        "fingerprint": fingerprint,
        "candidates_fingerprint": search.next_fingerprint,
        "shards": shards,
        "advice": None if len(frequent) else advice.lower_beta(level, table["support"].to_numpy()),
    }
    if "free" in table:
        facts["free"] = len(joined)
    return facts


def _recipe(search: Search, encoded: Encoded, floor: int) -> Recipe:
    settings, level = search.settings, search.next_level
    shards = sorted(weighed(shard.identity, shard.weight) for shard in encoded.shards)
    # Labels change the shards' identities too. They come first, to be given as the reason.
    inputs = {"labels": encoded.labels_fingerprint, "rows": fingerprints.of_content(shards)}
    if search.levels:
        inputs[f"frequent itemsets of level {level - 1}"] = search.levels[-1].facts["fingerprint"]
    else:
        inputs["items"] = search.qualified.facts["items"]
    if floor > 1:
        inputs["floor of the stored pairs"] = str(floor)
    decisive = {"beta": settings.beta_of(level).to_json(), "weighting": settings.weighting}
    decisive |= settings.to_json("tnorm") if search.has_graded_items else {}
    decisive |= {"only_free_itemsets": True} if _marks_free(search) else {}
    return Recipe(VERSION, decisive, inputs)
