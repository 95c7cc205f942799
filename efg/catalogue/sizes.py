"""Bet sizes as players write them: `0.5`, `33%`, `2.5x` and `allin`."""

import re
from bisect import bisect_left, bisect_right
from collections.abc import Mapping, Set
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from efg.model.rationals import as_fraction, spell
from efg.support.cells import NUMBER
from efg.support.errors import GameError, warn

_WORDS = {"pot": "1", "allin": "1e30", "all-in": "1e30"}
_SIZE = re.compile(f"({NUMBER.pattern})([%x]?)", re.ASCII)

_LIKELY_PERCENTAGE = 10
"""A size this large without a percent sign was probably meant as a percentage, so it warns."""


class BetSizes(NamedTuple):
    """The bet and raise sizes that a player may choose. Each list is strictly increasing.

    `fractions` are fractions of the pot after a call. `multiples` are multiples of the bet faced,
    and so apply only to raises.
    """

    fractions: list[Fraction]
    multiples: list[Fraction]

    def totals(
        self, pot: Fraction, faced: Fraction, least: Fraction, most: Fraction
    ) -> list[Fraction]:
        """Return the totals that a player may bet or raise to, each clipped to `[least, most]`.

        Args:
            pot: The pot when the round began.
            faced: The opponent's total bet in this round.
            least: The smallest legal total. If it exceeds `most`, every total is `most`.
            most: The largest total.
        """
        called = pot + 2 * faced
        totals = _clipped(self.fractions, faced, called, least, most)
        return (
            totals + _clipped(self.multiples, Fraction(0), faced, least, most) if faced else totals
        )


def _clipped(
    sizes: list[Fraction], base: Fraction, unit: Fraction, least: Fraction, most: Fraction
) -> list[Fraction]:
    """Return `base + size * unit`, clipped. Bisection skips the sizes that clipping makes equal."""
    first = max(bisect_right(sizes, (min(least, most) - base) / unit) - 1, 0)
    last = bisect_left(sizes, (most - base) / unit)
    return [min(max(base + size * unit, least), most) for size in sizes[first : last + 1]]


def read_sizes(bets: object, name: str, opens: bool) -> BetSizes:
    """Parse a number, a string or a list. `opens` says that the sizes must include a first bet."""
    if isinstance(bets, Mapping):
        raise GameError(
            f"{name} must be a size or a list of them, not a mapping. In holdem, a street or a "
            "player has a parameter of its own, such as river_bets or bets0."
        )
    sizes, doubtful = BetSizes([], []), []
    for item in _items(bets):
        number, unit = _read_size(item, name)
        if unit == "x":
            sizes.multiples.append(number)
        else:
            sizes.fractions.append(number / 100 if unit == "%" else number)
        if not unit and number >= _LIKELY_PERCENTAGE and item not in _WORDS:
            doubtful.append(item)
    if opens and sizes.multiples and not sizes.fractions:
        raise GameError(
            f"A size such as 2.5x applies only to raises. Add a size for the first bet, as in "
            f"{name}=[50%;2.5x]."
        )
    if doubtful:
        warn(
            f"In {name}, {' and '.join(doubtful)} counted as that many times the pot. "
            f"For a percentage write {doubtful[0]}%, and for the whole stack write allin."
        )
    return BetSizes(sorted(set(sizes.fractions)), sorted(set(sizes.multiples)))


def read_fraction(name: str, given: object) -> Fraction:
    """Return a fraction above 0 and at most 1, such as 0.67 or '67%'."""
    match = _SIZE.fullmatch(" ".join(_items(given)))
    fraction = Fraction(match[1]) / (100 if match[2] else 1) if match and match[2] != "x" else 0
    if 0 < fraction <= 1:
        return Fraction(fraction)
    raise GameError(f"{name} must be a fraction of the stack, such as 0.67 or 67%, not {given!r}.")


def listed(given: object) -> list[object]:
    """Return the items of a list, tuple, range, set or array. Wrap anything else."""
    if isinstance(given, np.ndarray):
        return list(given.ravel())
    if isinstance(given, Set):
        return sorted(given, key=str)  # A set's own order changes from run to run.
    return list(given) if isinstance(given, list | tuple | range) else [given]


def _items(bets: object) -> list[str]:
    text = (
        " ".join(map(_as_text, listed(bets))).lower().replace("×", "x").replace("all in", "allin")
    )
    return re.findall(r"[^\s,;]+", re.sub(r"\s+(?=[%x])", "", text))


def _as_text(size: Any) -> str:
    """Convert a float to the simple fraction that it approximates, as for payoffs."""
    try:
        return size if isinstance(size, str) else spell(as_fraction(size))
    except (ValueError, TypeError, ArithmeticError):
        return str(size)


def _read_size(item: str, name: str) -> tuple[Fraction, str]:
    match = _SIZE.fullmatch(_WORDS.get(item, item))
    if not match or Fraction(match[1]) <= (1 if match[2] == "x" else 0):
        raise GameError(
            f"{name} must be positive fractions of the pot (0.5 or 50%), raises of over 1x (2.5x) "
            f"or allin, not {item!r}."
        )
    return Fraction(match[1]), match[2]
