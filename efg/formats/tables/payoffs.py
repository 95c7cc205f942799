"""From the cells that remain to the game: one payoff in each, or both players'."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import chain, takewhile
from typing import Any

import numpy as np

from efg.formats.tables.cells import (
    Percentage,
    Unsaved,
    approximately,
    are_plain,
    decimal_mark,
    is_bracketed,
    is_numeric,
    is_payoff,
    split_pair,
)
from efg.formats.tables.grid import Reading, Table, spelt
from efg.formats.tables.summaries import may_be_summary
from efg.formats.tables.words import Words, filled
from efg.model.game import LARGEST_PAYOFF, constant_sum
from efg.model.matrix import MatrixGame
from efg.model.rationals import as_fraction, to_float
from efg.support.cells import read_number, unguarded, unit
from efg.support.errors import GameFileError
from efg.support.text import shortened

_THOUSANDS = Words(r"\W*\d{1,3},\d{3}\W*")
_UNNAMED = Words(r"|Unnamed: \d+")


def to_game(table: Table, reading: Reading) -> MatrixGame:
    """Return the game in a table that holds nothing but payoffs."""
    second = None
    both = _paired_in_cells(table, reading) or _paired_in_columns(table, reading)
    if both := both or _paired_in_blocks(table, reading):
        table, second = both
    elif reading.options.layout == "bimatrix":
        raise GameFileError("A bimatrix needs two payoffs in each cell, or two columns for each.")
    rows, columns = (names and list(map(_label, names)) for names in (table.labels, table.header))
    if table.cells.dtype != object and second is None and np.isfinite(table.cells).all():
        exact, payoffs, total = None, table.cells, 0.0
    else:
        cells = table.cells.flat if second is None else [*table.cells.flat, *second.cells.flat]
        decimal = reading.options.decimal or decimal_mark(cells, reading.options.delimiter)
        exact, payoffs = _numbers(table, decimal)
        total = 0.0 if second is None else _payoff_sum(table, exact, second, decimal)
        _doubt_spellings(table, reading)
        _doubt_percentages(table, payoffs, reading)
    is_open = reading.options.layout is None and table.heading(0) not in _UNNAMED
    if is_open and table.heading(-1) in _UNNAMED:
        reading.doubt(
            f"column {table.column_places[-1]!r} has no label, but was read as a strategy. "
            "Label it if it is one, and remove it if not"
        )
    game = MatrixGame(payoffs, rows, columns, reading.name, exact=exact, payoff_sum=total)
    return game.replace(left_out=tuple(reading.left_out))


def _label(cell: Any) -> str:
    text = str(cell)
    return text[1:] if text[1:] and text[0] == "'" and may_be_summary(text[1:]) else unguarded(text)


def _paired_in_cells(table: Table, reading: Reading) -> tuple[Table, Table] | None:
    """Each player's payoffs, if every cell holds both. `7,3` and `(7,3)` may be one number too."""
    layout, cells = reading.options.layout, table.cells
    pairs = list(takewhile(bool, map(split_pair, cells.flat)))
    if layout == "matrix" or len(pairs) < cells.size:
        return None
    is_in_doubt = layout != "bimatrix" and all(map(is_numeric, cells.flat))
    if is_in_doubt and not _are_meant_as_pairs(list(cells.flat), pairs, reading):
        return None
    first, second = (
        replace(table, cells=np.fromiter(half, object).reshape(cells.shape))
        for half in zip(*pairs, strict=True)
    )
    return first, second


def _are_meant_as_pairs(cells: list[str], pairs: list[Any], reading: Reading) -> bool:
    firsts, seconds = map(approximately, zip(*pairs, strict=True))
    is_constant = _is_constant(firsts + seconds) and len(set(firsts)) > 1
    example = shortened(cells[0])
    if reading.options.decimal == "," or (
        not is_constant and all(cell in _THOUSANDS for cell in cells)
    ):
        return False
    if is_constant and "/" not in cells[0]:
        taken = f"cells such as {example} were read as both players' payoffs"
        reading.doubt(taken, "If each is one number", layout="matrix")
        return True
    if all(map(is_bracketed, cells)):
        return True
    is_usual = "/" in cells[0] or reading.options.delimiter == ";" or len(set(firsts)) == 1
    if is_constant or not is_usual:
        taken = f"cells such as {example} were read as one number"
        reading.doubt(taken, "If each is both players' payoffs", layout="bimatrix")
    return False


def _paired_in_columns(table: Table, reading: Reading) -> tuple[Table, Table] | None:
    """Each player's payoffs, if they take turns along a row, as unquoted pairs do in a CSV."""
    layout, half = reading.options.layout, table.width // 2
    if layout in ("matrix", "long") or table.width % 2:
        return None
    names = ["" if name in _UNNAMED else name for name in table.header or []]
    labels = _label_of_each_pair(names)
    if not layout:
        rows = (approximately(row).reshape(-1, 2).sum(1) for row in table.cells)
        total = approximately(table.cells[0, :2]).sum()
        is_constant = all(_is_constant(np.append(row, total)) for row in rows)
        if half > 1 and is_constant and not names and len(set(table.cells.flat)) > 2:
            taken = "each column was read as a strategy, though each two have a constant sum"
            reading.doubt(taken, "If they are both players' payoffs", layout="bimatrix")
        if labels is None or (not is_constant and (half == 1 or "" not in names)):
            return None
        if not is_constant:
            raise GameFileError(
                "The rows have two cells for each label, which are not payoffs of a constant sum. "
                "If commas are decimal marks, quote the numbers. If each column is a strategy, "
                f"give {spelt(layout='matrix')}."
            )
        taken = "each two columns were read as both players' payoffs"
        reading.doubt(taken, "If each column is a strategy", layout="matrix")
    first, second = (table.without_columns(range(k, table.width, 2)) for k in (1, 0))
    return replace(first, header=labels or first.header), second


def _paired_in_blocks(table: Table, reading: Reading) -> tuple[Table, Table] | None:
    """Each player's payoffs, if player 1's have a table of their own, or every second row."""
    if reading.options.layout in ("matrix", "long"):
        return None
    for side, lines in ("column", table), ("row", table.transposed()):
        half, places = lines.width // 2, lines.column_places
        if half < 2 or lines.width % 2:
            continue
        has_gap = _has_gap_only_before(places, half)
        blocks = range(half), range(half, lines.width), has_gap and not lines.header
        turns = range(0, lines.width, 2), range(1, lines.width, 2), False
        for ours, theirs, is_set_apart in blocks, turns:
            pairs = zip(map(lines.heading, ours), map(lines.heading, theirs), strict=True)
            repeats = (again in ("", name) for name, again in pairs)
            if not (is_set_apart or (lines.header and all(repeats))):
                continue
            first, second = lines.without_columns(theirs), lines.without_columns(ours)
            if _is_constant(approximately(first.cells.flat) + approximately(second.cells.flat)):
                if reading.options.layout is None:
                    taken = f"half of the {side}s were read as player 1's payoffs"
                    reading.doubt(taken, f"If each {side} is a strategy", layout="matrix")
                if side == "row":
                    return first.transposed(), second.transposed()
                return first, second
    return None


def _has_gap_only_before(places: Sequence[Any], position: int) -> bool:
    are_numbered = all(isinstance(place, int) for place in places)
    return are_numbered and np.flatnonzero(np.diff(places) != 1).tolist() == [position - 1]


def _label_of_each_pair(names: list[Any]) -> Sequence[Any] | None:
    """The labels of a header that names its columns two at a time; else None."""
    left, right = names[::2], names[1::2]
    if names and (len(filled(names)) == len(left) or left == right):
        return left if left == right else filled(names)
    is_by_player = len(left) > 1 and len(set(left)) == len(set(right)) == 1
    return [""] * len(left) if is_by_player else None


def _is_constant(totals: np.ndarray) -> bool:
    return bool(np.allclose(totals, totals[0], atol=1e-12))


def _numbers(table: Table, decimal: str) -> tuple[list[list[Any]], np.ndarray]:
    """The payoffs as they were given, and as floats."""
    exact, payoffs = table.cells.tolist(), np.empty(table.cells.shape)
    for i, row in enumerate(exact):
        is_plain = decimal == "." and are_plain(row)
        if not is_plain:
            row[:] = (read_number(cell, decimal) for cell in row)
            if None in row:
                raise _not_a_number(table, i, row.index(None), decimal)
        payoffs[i] = list(map(float if is_plain else to_float, row))
    for i, j in np.argwhere(~(np.abs(payoffs) <= LARGEST_PAYOFF))[:1]:
        fault = f"beyond {LARGEST_PAYOFF:g} in size"
        fault = "missing (NaN)" if np.isnan(payoffs[i, j]) else fault
        raise GameFileError(f"The payoff at {table.place(i, j)} is {fault}.")
    return exact, payoffs


def _not_a_number(table: Table, i: int, j: int, decimal: str) -> GameFileError:
    cell, place = table.cells[i, j], table.place(i, j)
    if split_pair(cell) and not is_numeric(cell):
        # Among pairs, the fault is the cell that is not one.
        odd = [at for at, other in np.ndenumerate(table.cells) if not split_pair(other)]
        if 0 < 2 * len(odd) <= table.cells.size:
            text = shortened(table.cells[odd[0]])
            return GameFileError(f"The cell at {table.place(*odd[0])} is {text}, not two payoffs.")
    if isinstance(cell, Unsaved):
        return GameFileError(
            f"The formula {shortened(cell)} at {place} has no stored result. Open the workbook in "
            "a spreadsheet program, recalculate it and save it."
        )
    if cell == "":
        return GameFileError(
            f"There is an empty cell at {place}. Every payoff must be given; write 0 for none."
        )
    hint = ""
    if is_numeric(cell):
        hint = f" Payoffs must be finite, and the decimal mark here is {decimal!r}."
    elif i and not any(map(is_payoff, table.cells[i])):
        hint = " If a second table begins there, give each a file or a sheet of its own."
    elif j == 0 and table.labels is None:
        hint = f" If that column holds labels, give {spelt(row_labels=True)}."
    elif i == 0 and table.header is None:
        hint = f" If that row holds labels, give {spelt(header=True)}."
    return GameFileError(f"The cell at {place} is {shortened(cell)}, not a number.{hint}")


def _payoff_sum(first: Table, exact: list[list[Any]], second: Table, decimal: str) -> float:
    def describe(k: int) -> str:
        at = divmod(k, first.width)
        return f"{first.place(*at)} pays ({first.cells[at]}, {second.cells[at]})"

    other, _ = _numbers(second, decimal)
    ours, theirs = (map(as_fraction, chain(*rows)) for rows in (exact, other))
    advice = f"If each cell is one number, give {spelt(layout='matrix')}."
    return constant_sum("The game", list(zip(ours, theirs, strict=True)), describe, advice)


def _doubt_spellings(table: Table, reading: Reading) -> None:
    """Warn of numbers that are spelt unlike the rest in a way that may change their meaning."""
    spelt_out = [c for c in table.cells.flat if isinstance(c, str) and c.strip("+-.e0123456789")]
    if len(currencies := set(map(unit, spelt_out)) - {"", "%"}) > 1:
        reading.doubt(f"{' and '.join(sorted(currencies))} were read as one currency")
    with_commas = [cell for cell in spelt_out if "," in cell and cell not in _THOUSANDS]
    is_open = reading.options.decimal is reading.options.layout is None
    if is_open and with_commas and all(is_bracketed(c) and split_pair(c) for c in with_commas):
        taken = f"{shortened(with_commas[0])} was read as a negative number, not as two payoffs"
        reading.doubt(taken, "If so", decimal=",")


def _doubt_percentages(table: Table, payoffs: np.ndarray, reading: Reading) -> None:
    """Warn of a number such as 50 among percentages, where it counts as 5000%."""
    marked = [isinstance(c, Percentage) or "%" in str(c) for c in table.cells.flat]
    if any(marked):
        for i, j in np.argwhere(~np.reshape(marked, payoffs.shape) & (np.abs(payoffs) > 1))[:1]:
            reading.doubt(
                f"{table.cells[i, j]} at {table.place(i, j)} has no percent sign, so it was read "
                f"as {payoffs[i, j]:.0%}. Give every payoff a percent sign, or none"
            )
