"""Exact numbers: from text and from floats, and back to text."""

import math
from decimal import Decimal
from fractions import Fraction
from functools import lru_cache
from numbers import Rational
from typing import SupportsFloat

LARGEST_DENOMINATOR = 10**6
"""A float is read as a fraction only up to this denominator. Larger ones match by coincidence."""


def as_fraction(number: SupportsFloat | str) -> Fraction:
    """Return integers, fractions, decimals and text as given, and a float by `simple_fraction`."""
    if isinstance(number, Rational):
        return Fraction(int(number.numerator), int(number.denominator))
    if isinstance(number, str | Decimal):
        return Fraction(number)
    return simple_fraction(float(number))


@lru_cache(maxsize=4096)
def simple_fraction(number: float) -> Fraction:
    """Return the fraction that a float most likely stands for.

    The result is the first convergent of the continued fraction that rounds to `number`, if its
    denominator is at most a million. Otherwise it is the shortest decimal that rounds to `number`.

    Args:
        number: A finite float, such as `1 / 3`.

    Raises:
        ValueError: If `number` is NaN.
        OverflowError: If `number` is infinite.
    """
    numerator, denominator = number.as_integer_ratio()
    previous, latest = (0, 1), (1, 0)
    while denominator:
        whole, remainder = divmod(numerator, denominator)
        numerator, denominator = denominator, remainder
        previous, latest = (
            latest,
            (whole * latest[0] + previous[0], whole * latest[1] + previous[1]),
        )
        if latest[1] > LARGEST_DENOMINATOR:
            break
        if latest[0] / latest[1] == number:
            return Fraction(*latest)
    return Fraction(repr(number))


def to_float(number: SupportsFloat | str) -> float:
    """Round a number, or the text of a decimal or a fraction; to infinity if it is too large."""
    try:
        return float(Fraction(number) if isinstance(number, str) and "/" in number else number)
    except OverflowError:
        return math.inf


def spell(number: Fraction) -> str:
    """Return text that reads back as exactly `number`: a short decimal if there is one."""
    if number.denominator == 1 and abs(number) < 10**30:
        return str(number)
    decimal = repr(float(number))
    return decimal if Fraction(decimal) == number else str(number)


def to_hex(number: Fraction) -> list[str]:
    """Return numerator and denominator in hexadecimal, whose length Python does not limit."""
    return [hex(number.numerator), hex(number.denominator)]


def from_hex(numerator: str, denominator: str) -> Fraction:
    """Return the fraction of `to_hex`."""
    return Fraction(int(numerator, 16), int(denominator, 16))
