"""Where a table lies in a grid of cells, and which of its cells are labels."""

import re
import warnings
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from efg.errors import GameFileError, GameFileWarning
from efg.formats.cells import is_numeric
from efg.formats.text import shortened

_RULE = re.compile(r"[-=:`]*")
"""What a line drawn across a table is made of."""


class Row(NamedTuple):
    """The cells of one row, with "" for an empty one, and its number in the file."""

    number: int
    cells: list[Any]


class Layout(NamedTuple):
    """A table's header (or None) and its other rows, less `margin` empty columns on the left."""

    header: Row | None
    body: list[Row]
    labelled: bool
    margin: int


def find_layout(
    given: Iterable[Row], name: str, header: bool | None, labelled: bool | None, in_words: bool
) -> Layout:
    """Apply the rules where the user has not said. `in_words`: blanks cut titles into cells too."""
    above, rows = _table_and_text_above(given)
    margin = _margin(rows)
    if above and rows[0].cells[margin] != "":
        told = header is True or labelled is True
        rows = _text_of_the_table(above, rows, name, told, in_words) + rows
        margin = _margin(rows)
    rows = [Row(row.number, row.cells[margin:]) for row in rows]
    open_corner = rows[0].cells[0] in ("", "Unnamed: 0") and len(rows) > 1
    if header is None:
        header = open_corner or _are_labels(rows[0].cells)
    if not (body := rows[header:]):
        raise GameFileError("The table has a header, but no payoffs.")
    if labelled is None:
        cornerless = all(len(row.cells) == len(rows[0].cells) + 1 for row in body)
        labelled = (header and (open_corner or cornerless)) or _are_labels(r.cells[0] for r in body)
    return Layout(rows[0] if header else None, body, labelled, margin)


def doubt_first_line(payoffs: np.ndarray, side: str, name: str, other_side_labelled: bool) -> None:
    """Warn if the first row of `payoffs` looks like labels: 0, 1, ... or years, or bids."""
    line, rest = payoffs[0], payoffs[1:]
    if len(line) < 2 or (line % 1).any() or (np.diff(line) <= 0).any():
        return
    counts_up = line[0] in (0, 1) and line[-1] - line[0] == len(line) - 1
    stands_apart = rest.size and line[-1] > 3 * np.abs(rest).max()
    if (
        (counts_up or stands_apart)
        if other_side_labelled
        else counts_up and line[-1] != 2 * line[0]
    ):
        option = "header" if side == "row" else "row_labels"
        warn(
            f"The first {side} of {name} rises as labels would, but it is all numbers, so it was "
            f"read as payoffs. Give {option}=True or False (--{option.replace('_', '-')})."
        )


def warn(message: str) -> None:
    """Say that a rule settled something in doubt."""
    warnings.warn(message, GameFileWarning, stacklevel=2)


def _table_and_text_above(given: Iterable[Row]) -> tuple[list[Row], list[Row]]:
    """Part the rows at the first number. Blank rows, rules and notes below are dropped."""
    rows = []
    for row in given:
        while row.cells and row.cells[-1] == "":
            row.cells.pop()
        if not all(isinstance(cell, str) and _RULE.fullmatch(cell) for cell in row.cells):
            rows.append(row)
    with_numbers = [k for k, row in enumerate(rows) if any(map(is_numeric, row.cells))]
    if not with_numbers:
        raise GameFileError("There is no number in the table.")
    first, last = with_numbers[0], with_numbers[-1]
    # A title may hold a number, if a blank row and then a header follow it.
    if first < last and rows[first + 1].number > rows[first].number + 1:
        title, below = rows[first].cells, rows[first + 1].cells
        if _are_labels(title[:1]) and len(below) > 1 and _are_labels(below):
            first = with_numbers[1]
    # A note is set off by a blank row. Without one it may be a row whose payoffs are missing.
    while last + 1 < len(rows) and rows[last + 1].number == rows[last].number + 1:
        last += 1
    return rows[:first], rows[first : last + 1]


def _text_of_the_table(
    above: Sequence[Row], rows: Sequence[Row], name: str, told: bool, in_words: bool
) -> list[Row]:
    """Return the header, and any rows between it and the numbers: their payoffs are missing."""
    margin, nearest = _margin(rows), above[-1]
    width = max(len(row.cells) for row in rows) - margin

    def length(row: Row) -> int:
        return len(row.cells) - margin

    def is_adjacent(k: int) -> bool:
        return above[k].number + len(above) - k == rows[0].number

    for k, row in enumerate(above[:-1]):
        has_open_corner = length(row) > 1 and row.cells[margin] == ""
        fits = has_open_corner or (not in_words and is_adjacent(k) and length(row) > 1)
        if fits and length(row) == width:
            return list(above[k:])
    if length(nearest) <= 1:
        return [nearest] if length(nearest) == width and is_adjacent(len(above) - 1) else []
    if length(nearest) == width or nearest.cells[margin] == "" or told:
        return [nearest]
    firsts = [row.cells[margin] for row in rows]
    if length(nearest) == width - 1:
        # As R writes a table: no corner, and rows that are named or counted.
        if _are_labels(firsts) or list(map(str, firsts)) == [str(k + 1) for k in range(len(rows))]:
            return [nearest]
        if is_adjacent(len(above) - 1):
            text = shortened(" ".join(map(str, nearest.cells)))
            warn(
                f"{text} in {name} was read as a title. If it is not, give header=True (--header)."
            )
    return []


def _margin(rows: Iterable[Row]) -> int:
    return min(next(k for k, cell in enumerate(row.cells) if cell != "") for row in rows)


def _are_labels(cells: Iterable[Any]) -> bool:
    texts = [cell for cell in cells if cell != ""]
    return bool(texts) and not any(map(is_numeric, texts))
