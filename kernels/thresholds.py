"""Exact comparison of a ratio of counts with the decimal that the user typed."""

from decimal import Decimal

import numpy as np
from numpy.typing import NDArray

from fuzzyrules.kernels.compiled import inlined

Digits = NDArray[np.int64]

_BITS = 15  # three digits multiply, and fifty such products add up, within 64 bits
_MASK = (1 << _BITS) - 1
_DIGITS_OF_INT64 = 5
_FLOAT_DOUBT = 2.0**-48  # four times what the eight roundings in `reaches` can add up to


def digits_of(threshold: Decimal) -> Digits:
    """Return the numerator and the denominator as two rows of digits, the lowest first."""
    parts = threshold.as_integer_ratio()
    shifts = range(0, max(parts).bit_length(), _BITS)
    return np.array([[part >> shift & _MASK for shift in shifts] for part in parts], np.int64)


@inlined
def near_difference(a: int, b: int, c: int, d: int, e: int, f: int) -> int:
    """Return a·b·c − d·e·f if that fits 64 bits. The unsigned products may overflow to no harm."""
    left = np.uint64(a) * np.uint64(b) * np.uint64(c)
    return int(np.int64(left - np.uint64(d) * np.uint64(e) * np.uint64(f)))


@inlined
def _reaches_exactly(a: int, b: int, c: int, d: int, digits: Digits) -> bool:
    """Whether a·b·denominator ≥ c·d·numerator, by long multiplication."""
    carry = 0
    for place in range(digits.shape[1] + 2 * _DIGITS_OF_INT64 - 2):
        for i in range(_DIGITS_OF_INT64):
            for j in range(_DIGITS_OF_INT64):
                if 0 <= place - i - j < digits.shape[1]:
                    above = (a >> i * _BITS & _MASK) * (b >> j * _BITS & _MASK)
                    below = (c >> i * _BITS & _MASK) * (d >> j * _BITS & _MASK)
                    carry += above * digits[1, place - i - j] - below * digits[0, place - i - j]
        carry >>= _BITS
    return carry >= 0


@inlined
def reaches(a: int, b: int, c: int, d: int, threshold: float, digits: Digits) -> bool:
    """Whether a·b / (c·d) ≥ the threshold. Floats decide all but near ties.

    >>> reaches(7, 1, 25, 1, 0.28, digits_of(Decimal("0.28"))) and not 7 >= 0.28 * 25
    True
    """
    above, below = float(a) * float(b), float(c) * float(d) * threshold
    if abs(above - below) > _FLOAT_DOUBT * above:
        return above > below
    if digits.shape[1] == 1 and above < 2.0**90:  # the difference is below 2^(90 − 47 + 15)
        return near_difference(a, b, digits[1, 0], c, d, digits[0, 0]) >= 0
    return _reaches_exactly(a, b, c, d, digits)
