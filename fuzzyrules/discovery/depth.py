"""Choosing β and the last level for `discover`, within a budget of candidates."""

import math
from dataclasses import replace
from decimal import ROUND_CEILING, Context

from fuzzyrules.discovery.proposal import Preview, Proposal
from fuzzyrules.flows.trial import mine_quietly
from fuzzyrules.schemas.beta import parse_beta
from fuzzyrules.schemas.parsing import plain
from fuzzyrules.tasks.apriori.advice import beta_that_fits
from fuzzyrules.tasks.apriori.level import mine_level
from fuzzyrules.tasks.apriori.search import Search
from fuzzyrules.tasks.rules.distinct import DEFAULT_TOP

LEAST_ROWS = 5
BUDGETS = {3: 1_500_000, 4: 300_000}
"""The most candidates of a level."""
LEAST_SHARE = 0.005
"""The share of the target's rows that a rule must cover. With several conditions it doubles."""
_RAISED_BY_AT_MOST = 4
_COMMON_SHARES = ("1%", "0.5%", "0.25%")


def least_rows(outcomes: float, level: int) -> int:
    return max(LEAST_ROWS, math.floor(LEAST_SHARE * (1 if level <= 2 else 2) * outcomes))


def choose_depth(proposal: Proposal, preview: Preview, outcomes: float, deepest: int) -> None:
    """Set β and the last level, so that no level has more candidates than its budget.

    To size a level, those before it are mined. The run then finds them in the store.
    """
    rows, levels = preview.table.rows, range(1, deepest + 1)
    betas = [least_rows(outcomes, level) for level in levels]

    def choose(last: int) -> None:
        spelled = [_as_share(beta, rows) for beta in betas[:last]]
        while spelled[-2:-1] == spelled[-1:]:
            spelled.pop()
        comment = "The least rows that hold a rule, by its number of items, and its most items."
        proposal.choose(comment, beta=spelled, max_level=last)

    choose(deepest)
    session = proposal.session()
    search = Search(session.store, session.settings, preview.table, preview.qualify_entry)
    while "max_level" not in proposal.given and (level := search.next_level) < deepest:
        mine_level(session, search, preview.encoded)
        budget = BUDGETS.get(level + 1)
        if search.stopped_because():
            return
        if budget and search.compiled_join().size(budget) > budget:
            beta = math.ceil(beta_that_fits(search, budget) or rows)
            if "beta" in proposal.given or beta > _RAISED_BY_AT_MOST * least_rows(outcomes, level):
                return choose(level)
            betas[level - 1 :] = [max(beta, later) for later in betas[level - 1 :]]
            choose(deepest)
            session = proposal.session()
            search.settings = session.settings
            search.levels.pop()
            mine_level(session, search, preview.encoded)


def prefer_common_rules(proposal: Proposal, rows: int) -> None:
    """Raise β as far as that leaves a full list of rules, or else half a list.

    With no target, rare items that go together stand out most from chance, yet matter to few rows.
    """
    settings = proposal.session().settings
    wanted, lowest = max(DEFAULT_TOP, settings.top or 0), proposal.chosen["beta"]
    least = max(beta.support(rows) for beta in settings.betas)
    half_full = None
    for beta in (beta for beta in _COMMON_SHARES if parse_beta(beta).support(rows) > least):
        proposal.chosen["beta"] = [beta]
        session = proposal.session()
        session.job = replace(
            session.job, settings=replace(session.settings, top=settings.top and wanted)
        )
        if (rules := mine_quietly(session)["rules"]) == wanted:
            return
        if half_full is None and 2 * rules >= wanted:
            half_full = [beta]
    proposal.chosen["beta"] = half_full or lowest


def _as_share(least: int, rows: int) -> int | str:
    """Format β as a share, which still suits the table when it has grown.

    >>> _as_share(58, 48_842), _as_share(5, 100)
    ('0.12%', 5)
    """
    share = Context(2, ROUND_CEILING).divide(100 * least, rows)
    return least if least == LEAST_ROWS else f"{plain(share)}%"
