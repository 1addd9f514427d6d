"""β_k, the least support of level k."""

from dataclasses import dataclass
from decimal import ROUND_FLOOR, Context, Decimal
from fractions import Fraction
from typing import Any

from fuzzyrules.schemas import parsing


@dataclass(frozen=True)
class Beta:
    """An absolute support, or a percentage of the rows."""

    amount: Decimal
    percent: bool = False

    def support(self, rows: int) -> Fraction:
        return Fraction(self.amount) * (Fraction(rows, 100) if self.percent else 1)

    def __str__(self) -> str:
        return parsing.plain(self.amount) + ("%" if self.percent else "")

    def to_json(self) -> int | float | str:
        return str(self) if self.percent else parsing.jsonable(self.amount)


def rounded_down(value: Fraction) -> Decimal:
    """Round down to four digits or a whole number, which gives a threshold that the value meets."""
    context = Context(max(4, len(str(int(value)))), rounding=ROUND_FLOOR)
    return context.divide(Decimal(value.numerator), Decimal(value.denominator))


def beta_reached_by(support: Fraction, like: Beta, rows: int) -> Beta:
    return Beta(rounded_down(support * 100 / rows if like.percent else support), like.percent)


def parse_beta(value: Any) -> Beta:
    spelled = str(value).strip()
    wanted = "a support above 0 such as 2, a share of the rows such as 0.5%, or a list of them"
    try:
        beta = Beta(parsing.decimal(spelled.removesuffix("%")), spelled.endswith("%"))
    except ValueError:
        raise ValueError(wanted) from None
    if beta.amount <= 0:
        raise ValueError(wanted)
    if beta.percent and beta.amount > 100:
        raise ValueError("at most 100%")
    return beta


def parse_betas(value: Any) -> tuple[Beta, ...]:
    entries = value.split(",") if isinstance(value, str) else parsing.listed(value)
    if not entries:
        raise ValueError("a list of at least one support")
    return tuple(parse_beta(entry) for entry in entries)


def with_beta_at(betas: tuple[Beta, ...], level: int, beta: Beta) -> tuple[Beta, ...]:
    """Change one level's β and no other's.

    >>> [str(beta) for beta in with_beta_at(parse_betas("2"), 3, parse_beta("1.5"))]
    ['2', '2', '1.5', '2']
    """
    padded = [*betas, *[betas[-1]] * (level + 1 - len(betas))]
    padded[level - 1] = beta
    while len(padded) > 1 and padded[-1] == padded[-2]:
        padded.pop()
    return tuple(padded)
