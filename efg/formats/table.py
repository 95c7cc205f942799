"""From a grid of cells to a matrix game: titles, labels and payoffs."""

from collections.abc import Iterable
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from efg.errors import GameError, GameFileError
from efg.formats.cells import decimal_mark, is_numeric, read_number, unguarded
from efg.formats.layout import Row, doubt_first_line, find_layout, warn
from efg.formats.text import shortened
from efg.game import LARGEST_PAYOFF
from efg.matrix import MatrixGame
from efg.rationals import to_float


class TableOptions(NamedTuple):
    """What the user says of a table. None leaves it to the rules. `efg.load` describes them."""

    header: bool | None = None
    row_labels: bool | None = None
    delimiter: str | None = None
    decimal: str | None = None
    sheet: str | None = None

    def check(self) -> None:
        """Raise a `ValueError` for an option that means nothing."""
        for name in "header", "row_labels":
            if not isinstance(getattr(self, name), bool | None):
                raise ValueError(f"{name} must be True or False, not {getattr(self, name)!r}.")
        if self.decimal not in (None, ".", ","):
            raise ValueError(f"decimal must be '.' or ',', not {self.decimal!r}.")
        if self.delimiter is not None and (len(self.delimiter) != 1 or self.delimiter in '"\r\n'):
            raise ValueError(f"delimiter must be one character, not {self.delimiter!r}.")


def from_frame(frame: Any) -> MatrixGame:
    """Return the game in a pandas DataFrame, whose index and columns are its labels."""
    missing = np.argwhere(frame.isna().to_numpy())
    if len(missing):
        row, column = frame.index[missing[0, 0]], frame.columns[missing[0, 1]]
        raise GameError(f"The payoff at row {row!r}, column {column!r} is missing (NaN).")
    try:
        # One common type could round a column of large integers.
        is_mixed = frame.dtypes.nunique() > 1
        return MatrixGame(
            frame.to_numpy(object if is_mixed else None), list(frame.index), list(frame.columns)
        )
    except GameError as error:
        hint = " Labels belong in the index: see set_index." * ("real number" in str(error))
        raise GameError(f"{error}{hint}") from None


def from_rows(given: Iterable[Row], name: str, options: TableOptions) -> MatrixGame:
    """Return the game in a grid. `options.delimiter` is what it was cut by, if it was text."""
    header, body, labelled, margin = find_layout(
        given, name, options.header, options.row_labels, options.delimiter == " "
    )
    width, columns = max(len(row.cells) for row in body), None
    if header:
        columns = header.cells[labelled and len(header.cells) != width - 1 :]
        width = max(width, len(columns) + labelled)
        columns = [_label(cell) for cell in columns] + [""] * (width - labelled - len(columns))
    labels = [_label(row.cells[0]) for row in body] if labelled else None

    cells = chain.from_iterable(row.cells[labelled:] for row in body)
    decimal = options.decimal or decimal_mark(cells, options.delimiter)
    first = header or body[0]
    exact = [_numbers(row, labelled, width, margin, decimal, row is first) for row in body]
    payoffs = np.array(
        [[to_float(a) if isinstance(a, str) else a for a in r] for r in exact], float
    )
    for i, j in np.argwhere(~(np.abs(payoffs) <= LARGEST_PAYOFF))[:1]:
        place = f"row {body[i].number}, column {j + labelled + margin + 1}"
        raise GameFileError(f"The payoff at {place} is beyond {LARGEST_PAYOFF:g} in size.")
    game = MatrixGame(payoffs, labels, columns, name, exact=exact)

    if options.header is None and not header:
        doubt_first_line(payoffs, "row", name, labelled)
    if options.row_labels is None and not labelled:
        doubt_first_line(payoffs.T, "column", name, header is not None)
    for side, last in ("row", game.rows[-1]), ("column", game.columns[-1]):
        if last.lower().strip(":") in ("total", "totals", "sum", "grand total"):
            warn(f"The {side} {last!r} of {name} was read as a strategy, not as a sum.")
    return game


def _label(cell: Any) -> str:
    return unguarded(str(cell))


def _numbers(
    row: Row, labelled: bool, width: int, margin: int, decimal: str, is_first: bool
) -> list[Any]:
    cells = row.cells + [""] * (width > len(row.cells))
    numbers = [read_number(cell, decimal) for cell in cells[labelled:]]
    if None not in numbers:
        return numbers
    column = numbers.index(None) + labelled
    place = f"row {row.number}, column {column + margin + 1}"
    if cells[column] == "":
        raise GameFileError(
            f"There is an empty cell at {place}, in a table {width} cells wide. "
            "Every payoff must be given; write 0 for none."
        )
    hint = ""
    if is_numeric(cells[column]):
        hint = f" Payoffs must be finite, and the decimal mark here is {decimal!r}."
    elif column == 0:
        hint = " If that column holds labels, give row_labels=True (--row-labels)."
    elif is_first:
        hint = " If that row holds labels, give header=True (--header)."
    raise GameFileError(f"The cell at {place} is {shortened(cells[column])}, not a number.{hint}")
