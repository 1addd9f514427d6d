"""Which β would do better, when a level comes out empty or too large."""

from bisect import bisect_left
from collections.abc import Callable
from decimal import ROUND_CEILING, ROUND_FLOOR, Context, Decimal
from functools import partial

import numpy as np

from fuzzyrules.kernels.arrays import Floats, Mask
from fuzzyrules.kernels.join import Join
from fuzzyrules.schemas.errors import LimitError
from fuzzyrules.schemas.notes import Note, note
from fuzzyrules.schemas.parsing import plain
from fuzzyrules.tasks.apriori.search import Search

SIZED_UP_TO = 10  # times the limit; counting further would take more than seconds

Sizer = Callable[[Mask, int], int]
"""Counts the next level's candidates if only the marked itemsets are joined, up to a maximum."""


def _rounded(support: float, rounding: str, digits: int = 2) -> Decimal:
    return Context(digits, rounding=rounding).create_decimal(repr(float(support)))


def lower_beta(level: int, all_supports: Floats) -> Note | None:
    """Suggest a β for a level that kept nothing."""
    supports = np.sort(all_supports[all_supports > 0])
    if not len(supports):
        return None
    beta = _rounded(supports[len(supports) // 2], ROUND_FLOOR)
    fix = {"beta": plain(beta)} if level == 1 else {"beta_at": f"{level}={plain(beta)}"}
    best, kept = _rounded(supports[-1], ROUND_FLOOR, 6), int((supports >= float(beta)).sum())
    return note("empty_level", fix, level=level, best=plain(best), kept=kept)


def too_many_candidates(search: Search, size_of: Sizer | None = None) -> LimitError:
    """Return the error for a next level that is too large, with the settings that would fit."""
    limit, room, done = search.settings.max_candidates, search.room, len(search.levels)
    most = SIZED_UP_TO * limit
    if size_of:  # this one builds the candidates to count them, which takes memory
        most = 2 * limit
        size = size_of(np.ones(search.levels[-1].facts["frequent"], bool), most)
    else:
        size = search.compiled_join().size(most) if done else len(search.vocabulary)
    ways = [f"--max-level {done}"] if done else _lambda_that_fits(search, room)
    if done and (beta := beta_that_fits(search, room, size_of)):
        ways.insert(0, f"--beta-at {done}={plain(beta)}")
    if is_exact := size <= most or not done:
        ways.append(f"--max-candidates {limit - room + size}")
    amount = f"{size:,}" if is_exact else f"over {most:,}"
    return LimitError(
        f"Level {done + 1} would add {amount} candidates to the {limit - room:,} so far, past the "
        f"limit of {limit:,}; the finished levels are cached, and {' or '.join(ways)} would "
        "fit that level."
    )


def _lambda_that_fits(search: Search, room: int) -> list[str]:
    """Name the highest λ that leaves few enough items, if one does and λ applies."""
    sizes = search.vocabulary.frame["cardinality"].sort()
    is_unlimited = search.settings.baskets or search.table.unlimited
    fitting = sizes.filter(sizes < sizes[room])
    return [f"--lambda {fitting[-1]}"] if len(fitting) and not is_unlimited else []


def beta_that_fits(search: Search, room: int, size_of: Sizer | None = None) -> Decimal | None:
    """Find the lowest round β for the last level with which the next level fits in `room`."""
    size = size_of or partial(_joined_size, search)
    supports = search.vocabulary.supports(search.joined_of(search.levels[-1]))
    rising = np.sort(supports)
    from_top = np.unique(np.geomspace(1, len(rising), 128).astype(int))
    betas = sorted({_rounded(support, ROUND_CEILING, 3) for support in rising[-from_top]})
    first = bisect_left(betas, True, key=lambda beta: size(supports >= float(beta), room) <= room)
    return betas[first] if first < len(betas) else None


def _joined_size(search: Search, chosen: Mask, most: int) -> int:
    linked = search.compiled_join().frequent.take(np.flatnonzero(chosen))
    return Join(linked, search.vocabulary.groups).size(most)
