"""A table, the user's options for it, and the record of how it was read."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Self

import numpy as np

from efg.formats.tables.cells import Cell, filled, is_blank
from efg.support.errors import GameFileWarning, warn
from efg.support.text import shortened
from efg.support.validation import choice, flag

LAYOUTS = "matrix", "bimatrix", "long"

MAX_EMPTY_CELLS = 20_000_000
"""The limit on empty cells. A small sparse file could otherwise expand to fill memory."""


class TableOptions(NamedTuple):
    """The options of `efg.load` for reading a table. An option that is None is inferred."""

    header: bool | None = None
    row_labels: bool | None = None
    delimiter: str | None = None
    decimal: str | None = None
    sheet: str | None = None
    layout: str | None = None
    summaries: bool | None = None

    def checked(self) -> Self:
        """Return the options with plain flags, or raise a `ValueError` for one that is wrong."""
        flags = {name: getattr(self, name) for name in ("header", "row_labels", "summaries")}
        known: dict[str, Any] = {
            k: flag(k, value) for k, value in flags.items() if value is not None
        }
        for name, choices in ("decimal", (".", ",")), ("layout", LAYOUTS):
            if getattr(self, name) is not None:
                known[name] = choice(name, getattr(self, name), choices)
        if self.delimiter is not None and (len(self.delimiter) != 1 or self.delimiter in '"\r\n'):
            raise ValueError(f"delimiter must be one character, not {self.delimiter!r}.")
        return self._replace(**known)


class Row(NamedTuple):
    """The cells of one row, with "" for an empty one, and its number in the file."""

    number: int
    cells: list[Cell]


@dataclass(frozen=True)
class Table:
    """A rectangle of cells, and the labels that have been taken off it so far.

    Attributes:
        cells: An (m, n) array of objects, or of plain numbers.
        row_places: The number or label that identifies each row in messages.
        column_places: The number or label that identifies each column in messages.
        header: A cell for each column, or None.
        labels: A cell for each row, or None.
    """

    cells: np.ndarray
    row_places: Sequence[Cell]
    column_places: Sequence[Cell]
    header: Sequence[Cell] | None = None
    labels: Sequence[Cell] | None = None

    @property
    def width(self) -> int:
        """The number of columns."""
        return self.cells.shape[1]

    def transposed(self) -> "Table":
        """Return the transposed table, so that a rule for columns can be applied to rows too."""
        return Table(self.cells.T, self.column_places, self.row_places, self.labels, self.header)

    def without_columns(self, dropped: Iterable[int]) -> "Table":
        """Return the table without the `dropped` columns."""
        kept = sorted(set(range(self.width)).difference(dropped))
        if len(kept) == self.width:
            return self
        return replace(
            self,
            cells=self.cells[:, kept],
            column_places=[self.column_places[j] for j in kept],
            header=self.header and [self.header[j] for j in kept],
        )

    def without_first_row(self, header: Sequence[Cell]) -> "Table":
        """Return the table without its first row, under a new header."""
        return Table(self.cells[1:], self.row_places[1:], self.column_places, header)

    def heading(self, j: int) -> str:
        """Return a column's heading, or '' if it has none."""
        return "" if not self.header or is_blank(self.header[j]) else str(self.header[j])

    def place(self, i: int, j: int) -> str:
        """Return where a cell is, for a message."""
        return f"row {self.row_places[i]!r}, column {self.column_places[j]!r}"


@dataclass
class Reading:
    """The state of reading one table: its name, its options, and the cells left out so far.

    For a text file, `options.delimiter` is the delimiter that was used, whether given or inferred.
    """

    name: str
    options: TableOptions
    left_out: list[str] = field(default_factory=list)

    def leave_out(self, what: str, cells: Iterable[Cell]) -> None:
        """Record cells that are neither payoffs nor labels."""
        if text := " ".join(map(str, filled(cells))):
            self.left_out.append(f"{what}: {shortened(text)}")

    def warn(self, taken: str, otherwise: str = "", **option: bool | str) -> None:
        """Warn of an ambiguity. `taken` describes the interpretation that was chosen.

        `otherwise` begins a sentence about the alternative, and `option` is the option that selects
        it.
        """
        advice = f" {otherwise}, give {option_text(**option)}." if option else ""
        warn(f"{self.name}: {taken}.{advice}", GameFileWarning)


def option_text(**option: bool | str) -> str:
    """Return an option as a keyword and as a flag: `header=False (--no-header)`."""
    ((name, value),) = option.items()
    switch = "no-" * (value is False) + name.replace("_", "-")
    return f"{name}={value!r} (--{switch}{f' {value}' * isinstance(value, str)})"
