"""From a grid of cells to a matrix game: titles, labels and payoffs."""

import re
import warnings
from collections.abc import Iterable, Sequence
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from efg.errors import GameError, GameFileError, GameFileWarning
from efg.formats.cells import decimal_mark, is_numeric, read_number, unguarded
from efg.formats.text import shortened
from efg.game import LARGEST_PAYOFF
from efg.matrix import MatrixGame
from efg.rationals import to_float

_RULE = re.compile(r"[-=:`]*")
"""What a line drawn across a table is made of."""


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


class Row(NamedTuple):
    """The cells of one row, with "" for an empty one, and its number in the file."""

    number: int
    cells: list[Any]


def from_frame(frame: Any) -> MatrixGame:
    """Return the game in a pandas DataFrame, whose index and columns are its labels."""
    missing = np.argwhere(frame.isna().to_numpy())
    if len(missing):
        row, column = frame.index[missing[0, 0]], frame.columns[missing[0, 1]]
        raise GameError(f"The payoff at row {row!r}, column {column!r} is missing (NaN).")
    try:
        return MatrixGame(frame.to_numpy(), list(frame.index), list(frame.columns))
    except GameError as error:
        hint = " Labels belong in the index: see set_index." * ("real number" in str(error))
        raise GameError(f"{error}{hint}") from None


def from_rows(
    given: Iterable[Row], name: str, options: TableOptions, likely_decimal: str | None = None
) -> MatrixGame:
    """Return the game in a grid. `likely_decimal` is the mark to assume if no cell settles it."""
    rows = _table_proper(given)
    margin = min(next(k for k, cell in enumerate(row.cells) if cell != "") for row in rows)
    rows = [Row(row.number, row.cells[margin:]) for row in rows]
    corner = rows[0].cells[0]
    open_corner = corner in ("", "Unnamed: 0") and len(rows) > 1
    header = options.header
    if header is None:
        header = open_corner or _are_labels(rows[0].cells)
    body = rows[header:]
    if not body:
        raise GameFileError("The table has a header, but no payoffs.")
    width = max(len(row.cells) for row in body)
    labelled = options.row_labels
    if labelled is None:
        labelled = (header and open_corner) or _are_labels(r.cells[0] for r in body)
    columns = None
    if header:
        columns = rows[0].cells[labelled and len(rows[0].cells) != width - 1 :]
        width = max(width, len(columns) + labelled)
        columns = [_label(cell) for cell in columns] + [""] * (width - labelled - len(columns))

    cells = chain.from_iterable(row.cells[labelled:] for row in body)
    decimal = options.decimal or decimal_mark(cells, likely_decimal)
    exact = [_numbers(row, labelled, width, margin, decimal, row is rows[0]) for row in body]
    payoffs = np.array(
        [[to_float(a) if isinstance(a, str) else a for a in r] for r in exact], float
    )
    for i, j in np.argwhere(~(np.abs(payoffs) <= LARGEST_PAYOFF))[:1]:
        place = f"row {body[i].number}, column {j + labelled + margin + 1}"
        raise GameFileError(f"The payoff at {place} is beyond {LARGEST_PAYOFF:g} in size.")
    if options.header is None and not header:
        _doubt(payoffs[:1].ravel(), name, "row", "header", "--header")
    if options.row_labels is None and not labelled:
        _doubt(payoffs[:, :1].ravel(), name, "column", "row_labels", "--row-labels")
    labels = [_label(row.cells[0]) for row in body] if labelled else None
    for side, names in ("row", labels), ("column", columns):
        if names and names[-1].lower().strip(":") in ("total", "totals", "sum", "grand total"):
            message = f"The {side} {names[-1]!r} of {name} was read as a strategy, not as a sum."
            warnings.warn(message, GameFileWarning, stacklevel=6)
    return MatrixGame(payoffs, labels, columns, name, exact=exact)


def _table_proper(given: Iterable[Row]) -> list[Row]:
    """Drop blank rows and rules, empty cells at the end of a row, titles above and notes below."""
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
    if first and _can_head(rows[first - 1], rows[first : last + 1]):
        first -= 1
    return rows[first : last + 1]


def _can_head(row: Row, body: Sequence[Row]) -> bool:
    """Whether a row of text is the header. It is a title if it is too short or too long."""
    margin = min(next(k for k, cell in enumerate(r.cells) if cell != "") for r in [row, *body])
    width, length = max(len(r.cells) for r in body) - margin, len(row.cells) - margin
    if body[0].cells[margin] == "":
        return False  # The row below has the empty corner, so it is the header.
    if length <= 1:
        return length == width and body[0].number == row.number + 1
    cornerless = length == width - 1 and _are_labels(r.cells[margin] for r in body)
    return length == width or row.cells[margin] == "" or cornerless


def _are_labels(cells: Iterable[Any]) -> bool:
    texts = [cell for cell in cells if cell != ""]
    return bool(texts) and not any(map(is_numeric, texts))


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


def _doubt(line: np.ndarray, name: str, side: str, option: str, flag: str) -> None:
    """Warn of a first row or column that counts 0, 1, ... or 1, 2, 3, ..., as labels would."""
    counts_up = len(line) >= 2 and line[0] in (0, 1) and (np.diff(line) == 1).all()
    if counts_up and line[-1] != 2 * line[0]:
        warnings.warn(
            f"The first {side} of {name} counts up as labels would, but it is all numbers, so it "
            f"was read as payoffs. Give {option}=True or False ({flag}) to settle it.",
            GameFileWarning,
            stacklevel=7,
        )
