"""Choosing thresholds by trying them, so that a first run gives rules, and not too many."""

from fuzzyrules.discovery.proposal import Proposal
from fuzzyrules.flows.trial import mine_quietly, with_low_limits
from fuzzyrules.schemas.errors import LimitError

SHARES = (0.1, 0.2, 0.5, 1, 2, 5, 10)
NO_TRIVIAL_RULES = "No rule that only restates that one column follows from another."
FEWEST_RULES, MOST_RULES = 10, 5000

Trial = tuple[str | int, float, int]
"""β, the least confidence, and the last level."""


def choose_thresholds(proposal: Proposal, rows: int, *, as_share: bool) -> float:
    """Start at β = 1%, and move the thresholds until the rules are neither few nor many.

    With `as_share`, β is never a number of rows, which would give ever more rules as rows come.
    """
    proposal.choose(
        "Plain counts and confidences. Without this line, the paper's weighting by n(D) applies.",
        weighting="none",
    )
    proposal.choose(
        "Only rules with one outcome, that beat chance by a fifth and beat every simpler rule.",
        max_consequent=1,
        min_lift=1.2,
        drop_redundant=True,
    )
    proposal.choose(NO_TRIVIAL_RULES, drop_trivial=True)
    last, stricter, looser = _trials(rows, as_share)
    rules = _count_rules(proposal, last)
    for trial in stricter:
        if rules > MOST_RULES:
            rules, looser = _count_rules(proposal, trial), []
    for trial in looser:
        if rules >= min(FEWEST_RULES, 1 + rows // 200):
            break
        if (rules := _count_rules(proposal, trial)) > MOST_RULES:
            return _count_rules(proposal, last)
        last = trial
    return rules


def _trials(rows: int, as_share: bool) -> tuple[Trial, list[Trial], list[Trial]]:
    """Return the first trial, those that give ever fewer rules, and those that give ever more."""
    least_rows = 2 if rows < 100 else 5 if rows < 2000 else 20
    betas: list[str | int] = [f"{share}%" for share in SHARES if share * rows > 100 * least_rows]
    lowest = f"{min(100, 10_000 * least_rows // rows / 100):g}%" if as_share else least_rows
    betas = [lowest, *betas] if len(betas) < len(SHARES) else betas
    start = betas.index("1%") if "1%" in betas else 0
    higher = [(beta, 0.8, 3) for beta in betas[start:]]
    lower = [(beta, 0.2, 3) for beta in betas[start::-1]]
    stricter = [*higher, (betas[-1], 0.9, 3), (betas[-1], 0.8, 2)]
    looser = [(betas[start], 0.4, 3), *lower, (betas[0], 0.1, 3)]
    return (betas[start], 0.6, 3), stricter, looser


def _count_rules(proposal: Proposal, trial: Trial) -> float:
    proposal.choose(
        "The least rows that hold a rule, how often it must be right, and its most items.",
        **dict(zip(("beta", "min_confidence", "max_level"), trial, strict=True)),
    )
    try:
        return mine_quietly(with_low_limits(proposal.session()))["rules"]
    except LimitError:
        return float("inf")
