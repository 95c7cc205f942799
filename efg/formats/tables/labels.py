"""Decide which rows and columns at the edges of a table are labels, even if they are numbers.

The rules are heuristics, and an ambiguous table gets a warning. A *line* is a row or a column of
the table. The *corner* is the top-left cell, where the header meets the column of row labels.
"""

import re
from collections.abc import Iterable, Sequence
from dataclasses import replace
from itertools import accumulate, takewhile

import numpy as np

from efg.formats.tables.cells import (
    ENOUGH_DISTINCT,
    Cell,
    are_enumerated,
    are_in_order,
    constant_total,
    filled,
    has_payoff,
    is_blank,
    is_bracketed,
    is_counter,
    is_misspelt_number,
    is_numeric,
    is_payoff,
    split_pair,
    to_floats,
)
from efg.formats.tables.grid import Reading, Table
from efg.support.cells import unit
from efg.support.errors import GameFileError
from efg.support.text import shortened

_SAMPLE_SIZE = 50
"""The heuristics sample the payoffs from this many rows and columns."""

_ALLOCATION = re.compile(r"[(\[]?\d+([,;|]\d\d?|[,;|] \d+)[)\]]?")
"""Matches a Colonel Blotto strategy such as `(2,0)`, but not a number such as `(1,250)`."""


def find_header(table: Table, reading: Reading) -> Table:
    """Move the first row into `table.header` if it holds labels, even though some are numbers."""
    if table.header is not None or reading.options.header is False:
        return table
    if len(table.cells) == 1:
        if reading.options.header:
            raise GameFileError("The table has a header, but no payoffs.")
        return table
    top, side = list(table.cells[0]), table.cells[1:, 0]
    if is_payoff(top[0]) and filled(top) == top[:-1] and "" not in table.cells[1:, -1]:
        # The first row is one cell short, so it may be a header without a corner cell.
        is_certain = reading.options.header or not has_payoff(side)
        if is_certain or (are_in_order(top) and are_in_order(side)):
            if not is_certain:
                reading.warn(
                    "the first row is one cell short, so it and the first column were read as "
                    "labels"
                )
            return table.without_first_row(["", *top[:-1]])
    is_header = reading.options.header or _is_header(table, reading)
    return table.without_first_row(top) if is_header else table


def _is_header(table: Table, reading: Reading) -> bool:
    top, below = table.cells[0], table.cells[1:]
    columns = [j for j in range(table.width) if has_payoff(table.cells[:, j])]
    first = next((j for j, cell in enumerate(top) if is_payoff(cell)), None)
    if first is None:
        return False
    if first == 0 and min(below.shape) > 2 and are_in_order(top[1:]) and are_in_order(below[:, 0]):
        return _guess(False, "row", top, reading)
    if first and len(below) > 2 and _holds_only_a_name(below[0]):
        return _is_corner(top[first - 1]) or _guess(True, "row", top, reading)
    lines = table.cells[:, [j for j in columns if j >= first]]
    return _are_labels(lines, table.cells[:, first - 1] if first else [], "row", reading)


def without_index_name(table: Table, reading: Reading) -> Table:
    """Leave out the row under the header in which pandas writes the name of its index."""
    if table.header is None or len(table.cells) < 3 or not _holds_only_a_name(table.cells[0]):
        return table
    name, *labels = table.cells[:, 0]
    if are_enumerated([name, *labels]):
        return table
    if not (table.heading(0) or are_enumerated(labels)):
        message = f"{shortened(name)} was left out as the name of the row labels"
        reading.warn(f"{message}. If it is a strategy, give it payoffs")
    reading.leave_out(f"row {table.row_places[0]!r}", [name])
    return table.without_first_row(["", *table.header[1:]])


def find_row_labels(table: Table, reading: Reading) -> Table:
    """Move the leading label columns, or else the first column of names, into `table.labels`."""
    if table.labels is not None or reading.options.row_labels is False:
        return table
    lines = table.cells.T
    columns = list(range(_count_label_columns(table, reading)))
    if not columns and len(table.cells) > 1:
        columns = [j for j, line in enumerate(lines) if _are_distinct_names(line)][:1]
    if not columns:
        return table
    if len(columns) == table.width:
        raise GameFileError("The table has labels, but no payoffs.")
    # A player's name and a line number are not part of a strategy's label.
    parts = [j for j in columns if len(set(filled(lines[j]))) > 1] or columns[-1:]
    if len(parts) > 1 and is_counter(lines[parts[0]]):
        del parts[0]
    for j in sorted(set(columns) - set(parts)):
        reading.leave_out(f"column {table.column_places[j]!r}", lines[j])
    # The name of a group is written only beside its first row.
    groups: list[Iterable[Cell]] = [
        accumulate(lines[j], lambda old, new: old if new == "" else new) for j in parts[:-1]
    ]
    labels = [
        " ".join(map(str, filled(row))) for row in zip(*groups, lines[parts[-1]], strict=True)
    ]
    return replace(table.without_columns(columns), labels=labels)


def _count_label_columns(table: Table, reading: Reading) -> int:
    lines = table.cells.T

    def is_label_column(j: int) -> bool:
        is_line_number = not has_payoff(lines[j + 1]) and is_counter(lines[j])
        is_under_corner = table.header is not None and _is_corner(table.header[j])
        return is_under_corner or is_line_number or not has_payoff(lines[j])

    count = len(list(takewhile(is_label_column, range(table.width - 1))))
    if reading.options.row_labels:
        return max(count, 1)
    is_signed = any(str(cell).startswith(("-", "+")) for cell in lines[0])
    if (
        is_signed
        and all(map(is_misspelt_number, lines[0]))
        and (table.heading(0) or not table.header)
    ):
        _guess(True, "column", lines[0], reading)
    # Labels that are numbers may follow a player's name or a line number.
    has_labels = count and len(set(filled(lines[count - 1]))) > min(1, len(table.cells) - 1)
    if count == table.width - 1 or (has_labels and not is_counter(lines[count - 1])):
        return count
    return count + _are_labels(lines[count:], list(table.header or [])[count:], "column", reading)


def without_remarks(table: Table, reading: Reading) -> Table:
    """Drop the columns without numbers. A column of malformed numbers stays, to raise an error."""
    remarks = []
    for j, line in enumerate(table.cells.T):
        is_lone_cell = table.header is None and len(line) == 1
        if j == 0 or has_payoff(line) or is_lone_cell or all(map(is_misspelt_number, line)):
            continue
        where = f"column {table.column_places[j]!r}"
        has_gaps = 0 < len(filled(line)) < len(line)
        are_phrases = _are_distinct_names(line) and any(" " in str(cell) for cell in line)
        if not (has_gaps or are_phrases or list(line) == table.labels):
            message = f"{where} has no number, so it was left out"
            reading.warn(f"{message}. If it is a strategy, give its payoffs as numbers")
        reading.leave_out(where, [table.heading(j), *line])
        remarks.append(j)
    return table.without_columns(remarks)


def _are_labels(
    lines: np.ndarray, names: Sequence[Cell] | np.ndarray, side: str, reading: Reading
) -> bool:
    """Whether `lines[0]`, a row or a column, holds labels even though it contains numbers.

    `names` is empty, or has the label of each line. If `lines[0]` holds labels, then `names[0]` is
    the corner cell. `side` is "row" or "column", for the warning.
    """
    line, payoffs = lines[0], list(filter(is_payoff, lines[1:_SAMPLE_SIZE, :_SAMPLE_SIZE].flat))
    if len(names) and _is_corner(names[0]):
        return True
    if (
        len(names) > 1
        and not is_payoff(names[0])
        and is_payoff(names[1])
        and len(set(line)) == len(line)
    ):
        # A word followed by numeric labels is probably the corner cell.
        is_certain = are_in_order(line) or set(map(str, line)) <= set(map(str, names))
        return is_certain or (len(lines) > 2 and _guess(True, side, line, reading))
    if not payoffs or len(line) < 2 or len(set(filled(line))) < len(line):
        return False
    are_pairs = constant_total(map(split_pair, payoffs)) is not None
    if (are_pairs and not any(map(split_pair, line))) or _are_allocations(line, payoffs):
        is_certain = not any(is_numeric(cell) and split_pair(cell) for cell in payoffs)
        return is_certain or _guess(True, side, line, reading)
    has_own_unit = all(map(unit, line)) and not any(map(unit, payoffs)) and are_in_order(line)
    if not len(names):
        is_suspect = has_own_unit or (is_counter(line) and list(to_floats(line)) != [1, 2])
        return is_suspect and _guess(False, side, line, reading)
    if are_enumerated(names) or is_payoff(names[0]):
        return False
    if not all(map(is_payoff, line)):  # Some cell is not a payoff, so only labels make sense.
        return min(lines.shape) > 2 and _guess(True, side, line, reading)
    if (
        has_own_unit
        or _looks_like_axis(lines, payoffs)
        or (are_enumerated(names[1:]) and are_in_order(line))
    ):
        return _guess(len(lines) > 2, side, line, reading)
    values = to_floats(line)
    could_be_labels = are_in_order(line) or all((values >= 0) & (values % 1 == 0))
    are_initials = all(re.fullmatch("[A-Z]", str(name)) for name in names)
    is_suspect = len(lines) > 2 and (is_counter(line) or (could_be_labels and not are_initials))
    return is_suspect and _guess(False, side, line, reading)


def _looks_like_axis(lines: np.ndarray, payoffs: list[Cell]) -> bool:
    """Whether the first line resembles an axis: far larger than the payoffs, or counting up."""
    values, others = to_floats(lines[0]), np.nan_to_num(to_floats(payoffs))
    steps, largest = np.diff(values), np.abs(others).max()
    if values.min() > largest and values.max() > 2 * largest:
        return True
    is_evenly_spaced = len(steps) > 1 and np.allclose(steps, steps[0])
    counts_up = (steps > 0).all() and (is_evenly_spaced or is_counter(lines[0, :2]))
    is_like_payoffs = all(np.array_equal(steps, np.diff(to_floats(line))) for line in lines[1:3])
    may_be_coincidence = {*values} <= {*others} and len({*others}) < ENOUGH_DISTINCT
    return bool(counts_up) and not (is_like_payoffs or may_be_coincidence)


def _are_allocations(line: np.ndarray, payoffs: list[Cell]) -> bool:
    """Whether a line holds labels such as `(2,0)` and `(1,1)`, unlike the payoffs."""
    if not all(_ALLOCATION.fullmatch(str(cell)) for cell in line):
        return False
    has_commas = any("," in str(cell) for cell in payoffs)
    are_numbers = any(is_numeric(cell) and not is_bracketed(cell) for cell in line)
    if not (has_commas or are_numbers or all(map(split_pair, payoffs))):
        return True
    total = constant_total(map(split_pair, line))
    is_other_total = total not in (None, constant_total(map(split_pair, payoffs)))
    return is_other_total and not (has_commas and are_numbers)


def _guess(are_labels: bool, side: str, line: np.ndarray, reading: Reading) -> bool:
    """Warn how an ambiguous first row or column was read, and return `are_labels`."""
    option = "header" if side == "row" else "row_labels"
    message = f"the first {side}, {shortened(' '.join(map(str, line[:_SAMPLE_SIZE])))}, was read as"
    if are_labels:
        reading.warn(
            f"{message} labels, as with {option}=True", "If it holds payoffs", **{option: False}
        )
    else:
        reading.warn(f"{message} payoffs", "If it holds labels", **{option: True})
    return are_labels


def _is_corner(cell: Cell) -> bool:
    """Whether a cell can only be a corner: it is blank, or split diagonally as in `us\\them`."""
    return is_blank(cell) or "\\" in str(cell)[1:-1]


def _holds_only_a_name(row: np.ndarray) -> bool:
    return len(row) > 1 and filled(row) == [row[0]] and not is_payoff(row[0])


def _are_distinct_names(line: np.ndarray) -> bool:
    is_text = not has_payoff(line) and not all(map(is_misspelt_number, line))
    return is_text and len(set(filled(line))) == len(line)
