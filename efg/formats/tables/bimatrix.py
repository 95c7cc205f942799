"""Detects tables that hold both players' payoffs, and splits them into one table per player.

The payoffs may be paired in each cell, in alternate rows or columns, or in two blocks.
"""

import re
from dataclasses import replace
from itertools import takewhile

import numpy as np

from efg.formats.tables.cells import constant_total, filled, is_bracketed, is_numeric, split_pair
from efg.formats.tables.grid import Reading, Table, option_text
from efg.support.errors import GameFileError
from efg.support.text import shortened

THOUSANDS = re.compile(r"\W*\d{1,3},\d{3}\W*")
"""Matches a number with a thousands separator, such as 1,250, which could be mistaken for a pair.
"""


def split_players(table: Table, reading: Reading) -> tuple[Table, Table] | None:
    """Return each player's payoffs, or None if the table has only player 0's."""
    if reading.options.layout == "matrix":
        return None
    both = _split_cells(table, reading)
    if not both and reading.options.layout != "long":
        both = _split_lines(table, reading)
    if not both and reading.options.layout == "bimatrix":
        raise GameFileError("A bimatrix needs two payoffs in each cell, or two columns for each.")
    return both


def _split_cells(table: Table, reading: Reading) -> tuple[Table, Table] | None:
    cells, options = table.cells, reading.options
    pairs = list(takewhile(bool, map(split_pair, cells.flat)))
    if len(pairs) < cells.size:
        return None
    if options.layout != "bimatrix" and all(map(is_numeric, cells.flat)):
        # Each of `7,3`, `(7,3)` and `7/3` could also be one number.
        is_varied, is_fraction = len({first for first, _ in pairs}) > 1, "/" in cells[0, 0]
        is_constant = is_varied and constant_total(pairs) is not None
        message = f"cells such as {shortened(cells[0, 0])} were read as"
        if options.decimal == "," or (
            not is_constant and all(map(THOUSANDS.fullmatch, cells.flat))
        ):
            return None
        if is_constant and not is_fraction:
            reading.warn(
                f"{message} both players' payoffs", "If each is one number", layout="matrix"
            )
        elif not all(map(is_bracketed, cells.flat)):
            if is_constant or (is_varied and not is_fraction and options.delimiter != ";"):
                reading.warn(f"{message} one number", "If each is two payoffs", layout="bimatrix")
            return None
    first, second = (
        np.fromiter(half, object).reshape(cells.shape) for half in zip(*pairs, strict=True)
    )
    return replace(table, cells=first), replace(table, cells=second)


def _split_lines(table: Table, reading: Reading) -> tuple[Table, Table] | None:
    """Split into alternate lines or two blocks, if both halves have the same strategies."""
    layout = reading.options.layout
    for side, lines in ("column", table), ("row", table.transposed()):
        half, all_lines = lines.width // 2, range(lines.width)
        if lines.width % 2 or (half < 2 and side == "row"):
            continue
        for ours, theirs in (all_lines[::2], all_lines[1::2]), (all_lines[:half], all_lines[half:]):
            first, second = lines.without_columns(theirs), lines.without_columns(ours)
            is_side_by_side = side == "column" and ours.step == 2
            if is_side_by_side and (labels := _labels_of_pairs(lines)):
                first, is_paired = replace(first, header=labels), True
            elif lines.header:
                is_paired = all(second.heading(j) in ("", first.heading(j)) for j in range(half))
            else:
                gaps = np.flatnonzero(np.diff(lines.column_places) > 1).tolist()
                is_paired = half > 1 and ours.step == 1 and gaps == [half - 1]
            if constant_total(zip(first.cells.flat, second.cells.flat, strict=True)) is None:
                if is_side_by_side and is_paired and half > 1 and not lines.heading(-1):
                    raise GameFileError(
                        "The rows have two cells for each label, which are not payoffs of a "
                        "constant sum. If commas are decimal marks, quote the numbers. If each "
                        f"column is a strategy, give {option_text(layout='matrix')}."
                    )
            elif is_paired or (layout and is_side_by_side):
                if not layout:
                    message = f"half of the {side}s were read as player 1's payoffs"
                    reading.warn(message, f"If each {side} is a strategy", layout="matrix")
                return (
                    (first, second)
                    if side == "column"
                    else (first.transposed(), second.transposed())
                )
            elif (
                is_side_by_side and half > 1 and not lines.header and len(set(lines.cells.flat)) > 2
            ):
                message = (
                    "each column was read as a strategy, though pairs of columns have a "
                    "constant sum"
                )
                reading.warn(message, "If they are both players' payoffs", layout="bimatrix")
    return None


def _labels_of_pairs(table: Table) -> list[str]:
    """Return a strategy label for each pair of columns, or [] if the header shows no pairs.

    The header either has one label for every two columns, or alternates the two players' names. In
    the second case the labels are empty.
    """
    names, half = list(map(table.heading, range(table.width))), table.width // 2
    if table.header and half > 1 and len(set(names[::2])) == len(set(names[1::2])) == 1:
        return [""] * half
    return filled(names) if len(filled(names)) == half else []
