"""The rules stage: rules.parquet as it is published, and the facts that the summary shows."""

from dataclasses import replace
from typing import cast

import numpy as np
import polars as pl

from fuzzyrules.kernels.splits import Rules
from fuzzyrules.schemas import results
from fuzzyrules.schemas.facts import RulesFacts
from fuzzyrules.schemas.manifest import Highlight
from fuzzyrules.schemas.notes import note
from fuzzyrules.schemas.settings import Settings
from fuzzyrules.store import fingerprints, parquet
from fuzzyrules.store.entries import Draft, Entry, Stage
from fuzzyrules.store.upgrade import note_of
from fuzzyrules.tasks.apriori.search import Search
from fuzzyrules.tasks.encode.stage import Encoded
from fuzzyrules.tasks.qualify.stage import mined_facts
from fuzzyrules.tasks.rules.choosing import Chosen, choose
from fuzzyrules.tasks.rules.evidence import Evidence
from fuzzyrules.tasks.rules.highlights import first_rules, highlights
from fuzzyrules.tasks.rules.limit import count_within_limit
from fuzzyrules.tasks.rules.mean_column import survey_mean
from fuzzyrules.tasks.rules.row_sums import RowSums
from fuzzyrules.tasks.rules.scorecard import fit_scorecard, intervals
from fuzzyrules.tasks.rules.sides import idle_patterns, sides_of
from fuzzyrules.tasks.rules.significance import rules_tested
from fuzzyrules.tasks.rules.table import Mined, empty_table
from fuzzyrules.tasks.rules.trivial import find_structure
from fuzzyrules.tasks.session import Recipe, Session, StageResult
from fuzzyrules.tasks.table.facts import TableFacts
from fuzzyrules.tasks.table.joint_counts import JOINT
from fuzzyrules.tasks.validate.stage import Validated

RULES = Stage[RulesFacts]("rules")
VERSION = 5
RULES_FILE = "rules.parquet"
RULES_AT_ONCE = 1 << 16
_SETTINGS = (
    "rules", "min_confidence", "max_consequent", "consequent", "antecedent", "min_lift",
    "significance", "drop_redundant", "sort_by", "top",
)  # fmt: skip


def make_rules(
    session: Session, validated: Validated, search: Search, encoded: Encoded
) -> StageResult[Entry[RulesFacts]]:
    settings = session.settings
    recipe = _recipe(settings, search, encoded)

    def build(draft: Draft) -> RulesFacts:
        session.before_real_work(recipe)
        facts: RulesFacts = {"rules": 0, "highlights": [], "dropped": {}, "side_notes": []}
        table = empty_table(Settings())
        if settings.rules:
            evidence = evidence_of(session, search, encoded, validated.entry.facts["decimal"])
            table = _table(search, mined_facts(session, validated), evidence, facts)
        schema = results.rules(search.rows, search.multi_valued, table["antecedent"].dtype)
        draft.write(RULES_FILE, table, schema, options=parquet.PUBLISHED, as_text=results.SIDES)
        facts["rules"] = table.height
        return facts

    result = session.settle(RULES, recipe, build)
    facts = result.output.facts
    if facts["rules"] + sum(facts["dropped"].values()) > settings.max_rules:
        # Cached under a higher limit: refuse it in the words that a fresh run would use.
        mined = Mined.of(search)
        sides = sides_of(settings, mined.columns, mined.vocabulary)
        count_within_limit(mined.lattice, mined.divisors, sides, settings)
    session.note(*(note_of(n) if isinstance(n, str) else n for n in facts["side_notes"]))
    if settings.drop_trivial and (pairs := facts.get("dependencies", []) + facts.get("twins", [])):
        dropped = facts["dropped"].get("drop_trivial", 0)
        session.note(note("dependencies", pairs=pairs, dropped=dropped))
    counts = [session.store.find(JOINT, key) for key in facts.get("joint_counts", ())]
    if not all(counts) and not session.store.dry:  # rebuild the damaged or missing ones
        table_facts = mined_facts(session, validated)
        find_structure(Mined.of(search), table_facts, search.qualified.facts["labellings"])
        counts = [*table_facts.entries]
    return replace(result, entries=[*filter(None, counts), result.output])


def evidence_of(
    session: Session, search: Search, encoded: Encoded, marks: dict[str, str | None]
) -> Evidence:
    mean = survey_mean(session, search.table, marks)
    rows = RowSums(session, search.table, encoded.shards, search.vocabulary.names, mean)
    return Evidence(Mined.of(search), rows)


def rules_at(entry: Entry[RulesFacts], positions: pl.Series, columns: pl.Expr) -> pl.DataFrame:
    """Read the rules at some rising positions, a few at a time."""
    rules = entry.scan(RULES_FILE).select(columns)
    batches = [rules.clear().collect()]
    grouped = pl.DataFrame({"position": positions, "batch": positions // RULES_AT_ONCE})
    for batch in grouped.partition_by("batch"):
        first, last = batch["position"][0], batch["position"][-1]
        batches.append(rules.slice(first, last - first + 1).collect()[batch["position"] - first])
    return pl.concat(batches, rechunk=False)


def _recipe(settings: Settings, search: Search, encoded: Encoded) -> Recipe:
    if not settings.rules:
        return Recipe(VERSION, settings.to_json("rules"), {})
    decisive, inputs = settings.to_json(*_SETTINGS), {"frequent itemsets": search.fingerprint}
    if settings.tests_rules:
        decisive |= settings.to_json("correction")
    if settings.drop_trivial:
        decisive |= settings.to_json("drop_trivial")
    if search.table.gathered:  # groups do not tell which values shared a line
        lines = [[shard.key, shard.check] for shard in search.table.stored_shards]
        inputs["lines"] = fingerprints.of_content(sorted(lines, key=str))
    if settings.keeps_productive:
        decisive |= settings.to_json("productive", "distinct")
    is_graded = search.all_items.frame["graded"].any()
    if settings.mean or settings.scorecard or (settings.tests_rules and is_graded):
        decisive |= settings.to_json("mean", "lower", "scorecard", "tnorm", "decimal")
        shards = sorted([shard.identity, shard.weight] for shard in encoded.shards)
        inputs["rows"] = fingerprints.of_content([shards, search.qualified.key])
    if settings.antecedent or settings.consequent:
        inputs["column names"] = fingerprints.of_content(sorted(search.columns))
    # The correction counts the candidates, and what a side's pattern means depends on every item.
    if settings.tests_rules or settings.antecedent or settings.consequent:
        inputs["candidates"] = search.candidates_fingerprint
    return Recipe(VERSION, decisive, inputs)


def _table(
    search: Search, table_facts: TableFacts, evidence: Evidence, facts: RulesFacts
) -> pl.DataFrame:
    """Return the rules to publish, and fill in the facts about them."""
    settings, mined = search.settings, evidence.mined
    items = mined.frequent[0].items[:, 0] if mined.frequent else np.empty(0, np.int32)
    facts["side_notes"] += idle_patterns(settings, mined.columns, mined.vocabulary, items)
    tested: list[int] = []
    if settings.tests_rules:
        tested = rules_tested(search, settings)
        facts["rules_tested"] = sum(tested)
    if len(mined.frequent) < 2:
        _with_figures(evidence, Chosen(Rules(np.empty((0, 3), np.int32))), facts)
        return empty_table(settings)
    structure = find_structure(mined, table_facts, search.qualified.facts["labellings"])
    facts["dependencies"], facts["twins"] = structure.dependencies, structure.twins
    facts["implied"] = structure.implied if settings.drop_trivial else []
    facts["joint_counts"] = [entry.key for entry in table_facts.entries]
    chosen = _with_figures(evidence, choose(evidence, settings, tested, structure), facts)
    facts["dropped"] = chosen.dropped
    if not len(chosen.rules):
        return empty_table(settings)
    table = chosen.table(mined).select(empty_table(settings).columns)
    if settings.distinct:
        shown = list(range(table.height))
    elif settings.sort_by or settings.top:
        shown = first_rules(mined, chosen.rules, structure)
    else:
        shown = highlights(mined, chosen.rules, table, structure)
    columns = [
        name
        for name in Highlight.__annotations__
        if name in table and (settings.distinct or not name.endswith("_count"))
    ]
    few = chosen.take(np.array(shown, np.intp)).table(mined).select(columns)
    facts["highlights"] = cast(list[Highlight], few.to_dicts())
    return table


def _with_figures(evidence: Evidence, chosen: Chosen, facts: RulesFacts) -> Chosen:
    """Add the columns of `mean` and `scorecard`. A scorecard has its base even with no rule."""
    rules = chosen.rules
    if evidence.mean and len(rules):
        means = evidence.means(np.append(rules.antecedent, 0))
        chosen = chosen.with_columns(mean=means[:-1], base_mean=np.full(len(rules), means[-1]))
    if evidence.rows.session.settings.scorecard:
        facts["scorecard"] = chosen.scorecard or fit_scorecard(evidence, rules)[0]
        chosen = chosen.with_columns(**intervals(evidence, rules, chosen.columns.get("mean")))
    return chosen
