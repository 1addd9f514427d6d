"""Choosing thresholds by trying them, so that a first run gives rules, and not too many."""

from dataclasses import replace

from fuzzyrules.flows.pipeline import run_stages
from fuzzyrules.flows.record import Record
from fuzzyrules.schemas.errors import LimitError
from fuzzyrules.starting.preparing import Draft

SHARES = (0.1, 0.2, 0.5, 1, 2, 5, 10, 20, 40)
CONFIDENCES = (0.6, 0.4, 0.2, 0.1)
FEWEST_RULES, MOST_RULES = 10, 3000
_TRIAL_LIMITS = {"max_candidates": 2_000_000, "max_rules": 2_000_000}


def choose_thresholds(draft: Draft, rows: int) -> int:
    """Start at β = 1%, and move the thresholds until the rules are neither few nor many."""
    least_rows = 2 if rows < 100 else 5 if rows < 2000 else 20
    betas: list[str | int] = [f"{share}%" for share in SHARES if share * rows > 100 * least_rows]
    betas = [least_rows, *betas] if len(betas) < len(SHARES) else betas
    place = betas.index("1%") if "1%" in betas else 0
    draft.choose(
        "Plain counts and confidences. Without this line, the paper's weighting by n(D) applies.",
        weighting="none",
    )
    draft.choose("Rules of up to two conditions and one outcome.", max_level=3, max_consequent=1)
    draft.choose(
        "Only rules that beat chance by a fifth, and every simpler rule.",
        min_lift=1.2,
        drop_redundant=True,
    )

    def rules(place: int, confidence: float) -> float:
        draft.choose(
            "The least rows that hold a rule, and how often it must be right.",
            beta=betas[place],
            min_confidence=confidence,
        )
        return _count_rules(draft)

    found = rules(place, CONFIDENCES[0])
    if found > MOST_RULES:
        while found > MOST_RULES and place + 1 < len(betas):
            found = rules(place := place + 1, CONFIDENCES[0])
    else:
        trials = [(place, confidence) for confidence in CONFIDENCES[1:3]]
        trials += [(lower, CONFIDENCES[2]) for lower in reversed(range(place))]
        last = place, CONFIDENCES[0]
        for trial in [*trials, (0, CONFIDENCES[3])]:
            if found >= min(FEWEST_RULES, 1 + rows // 200):
                break
            if (found := rules(*trial)) > MOST_RULES:
                found = rules(*last)
                break
            last = trial
    if found == float("inf"):
        draft.choose("Longer rules would be too many.", max_level=2)
        found = _count_rules(draft)
    return int(min(found, _TRIAL_LIMITS["max_rules"]))


def _count_rules(draft: Draft) -> float:
    session = draft.session()
    session.job = replace(session.job, settings=session.settings.updated(_TRIAL_LIMITS))
    record = Record(session, "trial", None, is_quiet=True)
    try:
        run_stages(session, record.run)
    except LimitError:
        return float("inf")
    return record.manifest["rules"]
