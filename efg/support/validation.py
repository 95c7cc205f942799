"""Checks of arguments and options, with one wording for all of them."""

import math
from collections.abc import Collection
from numbers import Integral, Real
from typing import Any

import numpy as np

Error = type[ValueError]
"""The exception class that a check raises. For a game's parameters it is `GameError`."""


def number(
    name: str, value: Any, low: float = -math.inf, high: float = math.inf, error: Error = ValueError
) -> float:
    """Return `value` as a float if it is a number in [low, high]."""
    if not (_is_number(value) and low <= float(value) <= high):
        raise error(f"{name} must be a number in [{low:g}, {high:g}], not {value!r}.")
    return float(value)


def positive(name: str, value: Any) -> float:
    """Return `value` as a float if it is finite and above zero."""
    if not (_is_number(value) and 0 < float(value) < math.inf):
        raise ValueError(f"{name} must be a positive number, not {value!r}.")
    return float(value)


def whole(
    name: str, value: Any, low: int = 0, high: float = math.inf, error: Error = ValueError
) -> int:
    """Return `value` as an int if it is whole, as 1e6 is, and in [low, high]."""
    is_whole = isinstance(value, Integral) or (isinstance(value, float) and value.is_integer())
    if isinstance(value, bool) or not is_whole or not low <= int(value) <= high:
        span = f"of at least {low:,}" if high == math.inf else f"from {low:,} to {high:,}"
        raise error(f"{name} must be a whole number {span}, not {value!r}.")
    return int(value)


def flag(name: str, value: Any, error: Error = ValueError) -> bool:
    """Return `value` if it is True or False."""
    if not isinstance(value, bool | np.bool_):
        raise error(f"{name} must be True or False, not {value!r}.")
    return bool(value)


def choice(name: str, value: Any, known: Collection[str], error: Error = ValueError) -> str:
    """Return `value` if it is one of `known`."""
    if not isinstance(value, str) or value not in known:
        raise error(f"{name} must be one of {', '.join(map(repr, known))}, not {value!r}.")
    return value


def _is_number(value: Any) -> bool:
    return isinstance(value, (float, int, Real)) and not isinstance(value, bool)
