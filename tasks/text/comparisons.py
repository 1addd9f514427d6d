"""Intervals as comparisons, such as `30 < age ≤ 45`: reading them, and writing them.

A cut closes its interval on the right. So `age < 45` is cut at the float just below 45.
"""

import math
import re
from typing import NamedTuple

_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?"
INTERVAL = re.compile(rf"\((-inf|{_NUMBER}), (inf(?=\))|{_NUMBER}(?=\]))[\])]")
_COMPARISON = re.compile(
    rf"(?:(?P<low>{_NUMBER})\s*(?P<after><=?|≤)\s*)?(?P<name>.+?)\s*"
    rf"(?P<sign>[<>]=?|[≤≥=])\s*(?P<number>{_NUMBER})",
    re.DOTALL,
)
_BELOW_ZERO = -1e-300  # a setting takes no smaller number


class Comparison(NamedTuple):
    """The numbers of a column that are above `low`, and at most `high`."""

    column: str
    low: float
    high: float

    @property
    def interval(self) -> str:
        return interval_name(self.low, self.high)

    @property
    def is_equality(self) -> bool:
        return self.low == _just_below(self.high)


def spell_number(number: float | str) -> str:
    return repr(float(number)).removesuffix(".0")


def interval_name(low: float, high: float) -> str:
    return f"({spell_number(low)}, {spell_number(high)}{')' if high == math.inf else ']'}"


def read_comparison(text: str) -> Comparison | None:
    """
    >>> read_comparison("30 < age <= 45.0").interval, read_comparison("age>=45").interval
    ('(30, 45]', '(44.99999999999999, inf)')
    """
    if not (match := _COMPARISON.fullmatch(text.strip())):
        return None
    sign, number = match["sign"].replace("≤", "<=").replace("≥", ">="), float(match["number"])
    low = {">": number, ">=": _just_below(number), "=": _just_below(number)}.get(sign, -math.inf)
    high = {"<": _just_below(number), "<=": number, "=": number}.get(sign, math.inf)
    if match["low"]:
        bound = float(match["low"])
        low = max(low, bound if match["after"] == "<" else _just_below(bound))
    return Comparison(match["name"], low, high)


def comparison_parts(interval: str) -> tuple[str, str, str] | None:
    """Return what stands before the column's name, the sign after it, and the number after that.

    >>> typed = ("30 < x ≤ 45", "x > 5", "0 ≤ x < 0.5", "x ≥ -1", "x = 7")
    >>> parts = (comparison_parts(read_comparison(text).interval) for text in typed)
    >>> tuple(f"{before}x{sign}{number}" for before, sign, number in parts) == typed
    True
    """
    if not (match := INTERVAL.fullmatch(interval)):
        return None
    (low, includes_low), (high, excludes_high) = (_edge(float(edge)) for edge in match.groups())
    if high == "inf":
        return "", " ≥ " if includes_low else " > ", low
    if includes_low and low == high:
        return "", " = ", high
    before = "" if low == "-inf" else f"{low} {'≤' if includes_low else '<'} "
    return before, " < " if excludes_high else " ≤ ", high


def cut_in_words(cut: float) -> str:
    number, is_below = _edge(cut)
    return f"just below {number}" if is_below else number


def _just_below(number: float) -> float:
    return math.nextafter(number, -math.inf) if number else _BELOW_ZERO


def _edge(cut: float) -> tuple[str, bool]:
    """Format a cut, or the far shorter number that it lies just below. Tell which it is."""
    exact = spell_number(cut)
    above = spell_number(0 if cut == _BELOW_ZERO else math.nextafter(cut, math.inf))
    return (above, True) if len(above) + 4 < len(exact) else (exact, False)
