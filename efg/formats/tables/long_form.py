"""Tables with one row for each pair of strategies."""

from itertools import combinations, product
from typing import Any

import numpy as np

from efg.formats.tables.cells import Pair, approximately, is_payoff
from efg.formats.tables.grid import Reading, Table, spelt
from efg.formats.tables.words import AXIS, INDEX, PAYOFF, REMARKS, are_a_family
from efg.support.errors import GameFileError

_MAX_WIDTH = 8
"""Two strategies, two payoffs and a few columns of remarks. A wider table is a matrix."""


def pivoted(table: Table, reading: Reading) -> Table | None:
    """Return the matrix that a long table lists, or None if the table is not one."""
    layout = reading.options.layout
    if layout != "long" and (layout or table.labels is not None or table.width > _MAX_WIDTH):
        return None
    keys, values = _roles(table)
    if len(keys) < 2 or not values:
        if layout:
            raise GameFileError("A long table needs two columns of strategies and one of payoffs.")
        return None
    pairs = [(str(a), str(b)) for a, b in table.cells[:, keys]]
    if not (layout or _is_long(table, keys, values, pairs, reading)):
        return None
    for j in sorted(set(range(table.width)) - {*keys, *values}):
        cells = [table.heading(j), *table.cells[:, j]]
        reading.leave_out(f"column {table.column_places[j]!r}", cells)
    return _matrix(table, values, pairs)


def _roles(table: Table) -> tuple[list[int], list[int]]:
    """The columns of the two players' strategies, and those of the payoffs."""
    columns = list(range(table.width))
    if table.header:
        if table.width > 3 and (np.diff(approximately(table.cells[:, 0])) > 0).all():
            columns = columns[table.heading(0) == "" or table.heading(0) in INDEX :]
        columns = [j for j in columns if not table.heading(j) or table.heading(j) not in REMARKS]
    named = [j for j in columns if table.heading(j) in PAYOFF]
    others = [j for j in columns if j not in named]
    keys, values = (others[:2], named) if named and len(others) > 1 else (columns[:2], columns[2:])
    if len(keys) == 2 and [table.heading(j).lower()[:3] for j in keys] == ["col", "row"]:
        keys.reverse()
    return keys, values if len(values) <= 2 else []


def _is_long(
    table: Table, keys: list[int], values: list[int], pairs: list[tuple[str, str]], reading: Reading
) -> bool:
    m, n = (len(set(side)) for side in zip(*pairs, strict=True))
    if table.heading(values[0]) in PAYOFF and all(table.heading(j) in AXIS for j in keys):
        return True
    if min(m, n) < 2 or max(m, n) == len(pairs) or any("" in pair for pair in pairs):
        return False
    are_words = [not any(map(is_payoff, table.cells[:, j])) for j in keys]
    is_named = table.heading(values[0]) in PAYOFF or all(table.heading(j) in AXIS for j in keys)
    totals = sum(approximately(table.cells[:, j]) for j in values)
    has_one_payoff = len(values) == 1 or np.allclose(totals, np.max(totals))
    if table.heading(values[0]) in PAYOFF or (has_one_payoff and (is_named or all(are_words))):
        return True
    if len(set(pairs)) < len(pairs):
        return False
    is_whole = len(pairs) == m * n
    are_positions = all(a.isdigit() and b.isdigit() for a, b in pairs)
    # Four rows of small numbers can form a grid by chance.
    is_no_chance = len(pairs) > 4 or any(are_words) or (table.header and pairs == sorted(pairs))
    is_headed_as_a_matrix = are_a_family(table.header or [])
    if is_whole and has_one_payoff and is_no_chance and not is_headed_as_a_matrix:
        taken = "each row was read as two strategies and their payoff"
        reading.doubt(taken, "If each row is one strategy", layout="matrix")
        return True
    is_listing = are_words[0] or (are_positions and len(pairs) > 3 and pairs == sorted(pairs))
    if (is_whole and (has_one_payoff or any(are_words))) or (has_one_payoff and is_listing):
        taken = "each row was read as one strategy"
        reading.doubt(taken, "If it is two strategies and their payoff", layout="long")
    return False


def _matrix(table: Table, values: list[int], pairs: list[tuple[str, str]]) -> Table:
    found: dict[tuple[str, str], Any] = {}
    advice = f"If each row is one strategy, give {spelt(layout='matrix')}."
    for pair, place, cells in zip(pairs, table.row_places, table.cells[:, values], strict=True):
        if pair in found:
            raise GameFileError(f"Row {place!r} gives a second payoff for {pair}. {advice}")
        found[pair] = Pair(*cells) if len(cells) == 2 else cells[0]
    rows, columns = (list(dict.fromkeys(side)) for side in zip(*pairs, strict=True))
    if missing := next((pair for pair in product(rows, columns) if pair not in found), None):
        raise GameFileError(f"No row gives the payoff for {missing}; write 0 for none. {advice}")
    matrix = np.fromiter(map(found.get, product(rows, columns)), object)
    return Table(matrix.reshape(len(rows), -1), rows, columns, columns, rows)


def doubt_match_results(table: Table, reading: Reading) -> None:
    """Warn where two columns name the same competitors, as a list of match results does."""
    names = [c for c in table.cells.T[:_MAX_WIDTH] if not any(map(is_payoff, c))]
    if table.labels and all(isinstance(label, tuple) for label in table.labels):
        names = list(zip(*table.labels, strict=False))
    for first, second in combinations(names, 2):
        is_shared = (set(first) & set(second)) - {""} and list(first) != list(second)
        if is_shared and reading.options.layout is None:
            taken = (
                "the rows look like match results, but each was read as one strategy. List one "
                "payoff, such as the win rate, for each pair of strategies"
            )
            reading.doubt(taken, "If each row is one strategy", layout="matrix")
            return
