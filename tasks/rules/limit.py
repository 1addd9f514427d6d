"""--max-rules: counting before making, and the error when there are too many."""

from dataclasses import replace
from decimal import Decimal

from fuzzyrules.kernels.arrays import Integers
from fuzzyrules.kernels.lattice import Lattice
from fuzzyrules.kernels.splits import RuleCount, Sides, count_rules, thresholds_of
from fuzzyrules.schemas.errors import LimitError
from fuzzyrules.schemas.names import plural
from fuzzyrules.schemas.settings import Settings

COUNT_UP_TO = 50_000_000  # counting this many takes about a second
_CONFIDENCES = ("1", "0.99", "0.95", "0.9", "0.8", "0.7", "0.6", "0.5", "0.25", "0.1")


def count_within_limit(
    lattice: Lattice, divisors: Integers, sides: Sides, settings: Settings
) -> RuleCount:
    """Count the rules, or refuse if there are too many. Each fix offered is counted too."""
    limit, cap = settings.max_rules, max(settings.max_rules, COUNT_UP_TO)
    counted = count_rules(lattice, divisors, thresholds_of(settings, sides), cap)
    if counted.total is not None and counted.total <= limit:
        return counted

    def loosest(flag: str, ever_looser: dict[str, Settings]) -> list[str]:
        fix = []
        for value, changed in ever_looser.items():
            total = count_rules(lattice, divisors, thresholds_of(changed, sides), limit).total
            if total is None:
                break
            if total:
                fix = [_fix(flag, value, total)]
        return fix

    levels = counted.up_to_level.items()
    fixes = [_fix("--max-level", k, total) for k, total in levels if 0 < total <= limit][-1:]
    fixes += loosest(
        "--max-consequent",
        {str(k): replace(settings, max_consequent=k) for k in range(1, lattice.depth - 1)},
    )
    fixes += loosest(
        "--min-confidence", {c: replace(settings, min_confidence=Decimal(c)) for c in _CONFIDENCES}
    )
    if counted.total is not None:
        fixes.append(f"--max-rules {counted.total}")
    amount = f"more than {cap:,}" if counted.total is None else f"{counted.total:,}"
    offered = f"use {' or '.join(fixes)}, or " if fixes else ""
    raise LimitError(
        f"There would be {amount} rules and the limit is {limit:,}; "
        f"{offered}narrow the search with --consequent or a higher --beta."
    )


def _fix(flag: str, value: object, total: int) -> str:
    return f"{flag} {value} ({plural(total, 'rule')})"
