"""One level of the search: join, prune, count, filter."""

import numpy as np

from fuzzyrules.schemas import tables
from fuzzyrules.store import fingerprints
from fuzzyrules.store.entries import Draft, Facts
from fuzzyrules.tasks.apriori import advice
from fuzzyrules.tasks.apriori.files import CANDIDATES, level_plan, level_table
from fuzzyrules.tasks.apriori.inference import Inference
from fuzzyrules.tasks.apriori.join import Linked
from fuzzyrules.tasks.apriori.ledger import Ledger
from fuzzyrules.tasks.apriori.search import Search
from fuzzyrules.tasks.coded import write_coded
from fuzzyrules.tasks.itemsets import Itemsets, used_items
from fuzzyrules.tasks.session import Recipe, Session, StageResult
from fuzzyrules.tasks.threads import meanwhile

VERSION = 1


def mine_level(session: Session, search: Search, encoded: StageResult) -> StageResult:
    """The level after those that the search has."""
    settings, store = session.settings, session.store
    level = len(search.levels) + 1
    stage, beta = f"level-{level}", settings.beta_of(level)
    graded = search.has_graded_items
    shards = _counted_shards(encoded, settings.tnorm if graded else None)
    inputs = {
        "labels": encoded.recipe.inputs["labels"],  # they change a shard's identity too
        "rows": fingerprints.of_content(sorted(shard["identity"] for shard in shards)),
    }
    if search.levels:
        inputs[f"frequent itemsets of level {level - 1}"] = search.levels[-1].facts["fingerprint"]
    else:
        inputs["items"] = search.qualified.facts["items"]
    own = {"beta": beta.to_json(), "weighting": settings.weighting}
    own |= settings.to_json("tnorm") if graded else {}
    recipe = Recipe(VERSION, own, inputs)
    recount = level >= (session.job.from_level or level + 1)
    room = settings.max_candidates - sum(one.facts["candidates"] for one in search.levels)

    if not recount and (entry := store.find(stage, recipe.key(stage))):
        if entry.facts["candidates"] > room:
            raise advice.too_many_candidates(search, room)
        return StageResult(stage, recipe, True, [entry], entry.facts)

    vocabulary, candidates = search.vocabulary, _candidates(search, room)
    items, fingerprint = candidates.items, _candidates_fingerprint(search)
    used = np.flatnonzero(used_items(items, len(vocabulary))).tolist()
    # Several shards would each need their own counts of the level before.
    inference = None if graded or recount or len(shards) > 1 else _inference(search, candidates)
    ledger = Ledger(
        session, recipe, stage, items, used, fingerprint, vocabulary, shards, graded, recount,
        inference.rows if inference else None,
    )  # fmt: skip

    def build(draft: Draft) -> Facts:
        units, shard_groups = ledger.total(draft)
        plan = level_plan(Itemsets(items, units), vocabulary, beta.support(search.rows))
        table = plan.collect(engine="in-memory")
        schema = tables.candidates(level, search.rows, search.multi_valued)

        def write() -> None:
            write_coded(draft, CANDIDATES, level_table(items, table, vocabulary), schema)

        with meanwhile(write, items.size):
            kept = np.flatnonzero(table["frequent"].to_numpy())
            frequent = candidates.take(kept)
            has_next = search.remember(draft.key, frequent, units.take(kept))
            if inference:
                search.spares[draft.key] = inference.spares(units).take(kept)
            frequent_fingerprint = vocabulary.fingerprint(frequent.items)
        return {
            "level": level,
            "candidates": len(items),
            "frequent": len(kept),
            "has_next": has_next,
            "fingerprint": frequent_fingerprint,
            "candidates_fingerprint": fingerprint,
            "shards": shard_groups,
            "advice": None if len(kept) else advice.lower_beta(level, table["support"].to_numpy()),
        }

    entry = store.put(stage, recipe.key(stage), build, replace=recount)
    work = {"counted": ledger.counted, "shards_counted": ledger.shards_counted}
    return StageResult(stage, recipe, False, [entry], entry.facts, work)


def _inference(search: Search, candidates: Linked) -> Inference | None:
    if not search.levels or not len(candidates.subsets):
        return None
    last = search.levels[-1]
    return Inference.of(
        candidates.subsets, search.frequent_of(last).units, search.spares.get(last.key)
    )


def _counted_shards(encoded: StageResult, tnorm: str | None) -> list[Facts]:
    """Graded counts made with one t-norm say nothing of another's."""
    suffix = f"-{tnorm}" if tnorm else ""
    return [shard | {"identity": shard["identity"] + suffix} for shard in encoded.facts["shards"]]


def _candidates_fingerprint(search: Search) -> str:
    """Of what decides the next level's candidates."""
    if not search.levels:
        return fingerprints.of_content(search.qualified.facts["items"])
    return fingerprints.of_content([search.levels[-1].facts["fingerprint"], search.multi_valued])


def _candidates(search: Search, room: int) -> Linked:
    vocabulary, is_last = search.vocabulary, len(search.levels) + 1 >= search.settings.last_level
    if search.levels:
        candidates = search.last_join().candidates(room, linked=not is_last)
    else:
        candidates = Linked.of(np.arange(len(vocabulary), dtype=vocabulary.item_type)[:, None])
    if candidates is None or len(candidates.items) > room:
        raise advice.too_many_candidates(search, room)
    return candidates
