"""What a table's cell holds: one payoff, both players', or none."""

import math
import re
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from efg.model.game import LARGEST_PAYOFF
from efg.model.rationals import to_float
from efg.support.cells import NUMBER, read_number, unit
from efg.support.errors import GameFileError
from efg.support.text import shortened

_NOT_FINITE = re.compile(r"[+-]?(?:nan|inf|infinity|∞)|#[A-Z/0]+[!?]?", re.IGNORECASE)
_PLAIN_LINES = re.compile(r"(?:-?[0-9]{1,99}+(?:\.[0-9]{1,99}+)?+(?:e[+-]?[0-9]{1,3}+)?+\n)++")
_BRACKETS = "()", "[]", "{}", "<>"
_PAIR_SEPARATORS = ";", "|", ", ", ",", "\\", "/"


class Pair(NamedTuple):
    """Both players' payoffs, as two cells."""

    first: Any
    second: Any


class Unsaved(NamedTuple):
    """A formula whose result the workbook does not hold. It takes the place of a number."""

    formula: str

    def __str__(self) -> str:
        return self.formula


class Percentage(float):
    """A number that a workbook displays with a percent sign: 0.6 for 60%."""


def is_numeric(cell: Any) -> bool:
    """Whether a cell is meant as a number, with either decimal mark, be it finite or not."""
    return (
        read_number(cell, ".") is not None
        or read_number(cell, ",") is not None
        or bool(isinstance(cell, str) and _NOT_FINITE.fullmatch(cell))
        or isinstance(cell, Unsaved)
    )


def split_pair(cell: Any) -> Pair | None:
    """Return the two numbers of a cell such as `(7, 3)` or `3;-3`, if it can be read so."""
    if isinstance(cell, tuple | list) and len(cell) == 2:
        return Pair(*cell)
    if not isinstance(cell, str) or (unit(cell) and is_numeric(cell)):
        return None
    text, separators = (cell[1:-1], (" ",)) if is_bracketed(cell) else (cell, ())
    for separator in (*_PAIR_SEPARATORS, *separators):
        halves = [half.strip() for half in text.split(separator, 2)]
        # The 000 of 1,000 and the 05 of 0,05 are not numbers of their own.
        if len(halves) == 2 and all(map(is_numeric, halves)) and not re.match(r"0\d", halves[1]):
            return Pair(*halves)
    return None


def is_bracketed(cell: Any) -> bool:
    """Whether a cell is text within brackets."""
    return isinstance(cell, str) and cell[:1] + cell[-1:] in _BRACKETS


def are_plain(cells: Sequence[Any]) -> bool:
    """Whether all are text that `float` reads as it stands. One match is far quicker than many."""
    text = "\n".join(cells) if set(map(type, cells)) == {str} else ""
    return text.count("\n") == len(cells) - 1 and bool(_PLAIN_LINES.fullmatch(text + "\n"))


def is_payoff(cell: Any) -> bool:
    """Whether a cell is meant as one number or as a pair of them."""
    if isinstance(cell, str) and NUMBER.fullmatch(cell):
        return True
    return is_numeric(cell) or split_pair(cell) is not None


def approximately(cells: Iterable[Any]) -> np.ndarray:
    """Return cells as floats, with NaN for no number, before the decimal mark is settled."""

    def value(cell: Any) -> float:
        number = read_number(cell, ".")
        number = read_number(cell, ",") if number is None else number
        if number is None and (pair := split_pair(cell)):
            return value(pair.first)
        rounded = math.nan if number is None else to_float(number)
        return rounded if abs(rounded) <= LARGEST_PAYOFF else math.nan

    return np.array([value(cell) for cell in cells])


def decimal_mark(cells: Iterable[Any], delimiter: str | None) -> str:
    """Return the mark that some cell settles, or else the one that goes with the delimiter."""
    doubtful: dict[str, str] = {}
    for cell in cells:
        if isinstance(cell, str) and ("," in cell or "." in cell):
            marks = [mark for mark in ".," if read_number(cell, mark) is not None]
            if len(marks) == 1:
                return marks[0]
            if marks:
                doubtful.setdefault("," if "," in cell else ".", cell)
    if delimiter == ";" and "." not in doubtful:
        return ","
    if delimiter == "," or (delimiter != ";" and "," not in doubtful):
        return "."
    raise GameFileError(
        f"{shortened(max(doubtful.values()))} may hold a decimal mark or a thousands separator. "
        "Say which mark is decimal, with decimal= (--decimal)."
    )
