"""From a grid of cells to a matrix game, in steps that account for every cell.

A cell ends as a payoff or a label, or is listed in the game's `left_out`. A step that chooses
between two plausible readings warns, and names the option for the other.
"""

from dataclasses import replace
from typing import Any

from efg.formats.tables.extent import find_table
from efg.formats.tables.grid import Reading, Row, Table, TableOptions
from efg.formats.tables.labels import (
    find_header,
    find_row_labels,
    without_index_name,
    without_remarks,
)
from efg.formats.tables.long_form import doubt_match_results, pivoted
from efg.formats.tables.payoffs import to_game
from efg.formats.tables.summaries import doubt_extra_strategies, without_summaries
from efg.model.matrix import MatrixGame

__all__ = ["Reading", "Row", "Table", "TableOptions", "from_rows", "from_table"]


def from_rows(rows: list[Row], reading: Reading) -> MatrixGame:
    """Return the game in the rows of a file, which may hold titles and notes too."""
    table = find_table(rows, reading)
    table = find_header(table, reading)
    table = without_index_name(table, reading)
    return from_table(table, reading)


def from_table(
    table: Table, reading: Reading, default_labels: list[Any] | None = None
) -> MatrixGame:
    """Return the game in a table whose header is settled. `default_labels` serve if it has none."""
    if matrix := pivoted(table, reading):
        return to_game(matrix, reading)
    doubt_match_results(table, reading)
    table = find_row_labels(table, reading)
    table = replace(table, labels=table.labels or default_labels)
    table = without_remarks(table, reading)
    table = without_summaries(table, reading)
    doubt_extra_strategies(table, reading)
    return to_game(table, reading)
