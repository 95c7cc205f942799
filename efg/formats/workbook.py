"""Excel workbooks."""

from io import BytesIO
from pathlib import Path
from typing import Any

from efg.errors import GameError, GameFileError
from efg.formats.layout import Row
from efg.formats.quiet import without_warnings
from efg.formats.table import TableOptions, from_rows
from efg.matrix import MatrixGame
from efg.optional import require

_MAX_ROWS, _MAX_EMPTY_CELLS = 1_048_576, 20_000_000


def read_workbook(path: Path, options: TableOptions) -> MatrixGame:
    """Return the game on the chosen sheet, or on the only one that is not empty."""
    openpyxl, data = require("openpyxl", "xlsx"), BytesIO(path.read_bytes())
    try:
        with without_warnings():  # Of styles, which do not matter here.
            book = openpyxl.load_workbook(data, read_only=True, data_only=True)
            names = [sheet.title for sheet in book.worksheets]
            if options.sheet is not None and options.sheet not in names:
                raise GameFileError(f"There is no sheet {options.sheet!r}, only {names}.")
            shown = [sheet.title for sheet in book.worksheets if sheet.sheet_state == "visible"]
            wanted = shown if options.sheet is None else [options.sheet]
            filled = {name: rows for name in wanted if (rows := _rows(book[name]))}
    except GameError:
        raise
    except Exception as error:  # openpyxl raises whatever its zip and XML readers do.
        raise GameFileError(f"This is not a readable workbook ({error}).") from None
    if len(filled) > 1:
        raise GameFileError(f"Choose one of the sheets {list(filled)} with sheet= (--sheet).")
    try:
        return from_rows(next(iter(filled.values()), []), path.name, options)
    except GameFileError as error:
        unsaved = "empty cell" in str(error) or "no number" in str(error)
        hint = " A formula is empty until a spreadsheet program has saved its value." * unsaved
        raise GameFileError(f"{error}{hint}") from None


def _rows(sheet: Any) -> list[Row]:
    sheet.reset_dimensions()  # The size that a sheet claims may be wrong, or absurd.
    rows, empty = [], 0
    for number, values in enumerate(sheet.iter_rows(values_only=True), 1):
        empty += values.count(None)
        if number > _MAX_ROWS or empty > _MAX_EMPTY_CELLS:
            raise GameFileError(f"The sheet {sheet.title!r} is vast, and mostly empty.")
        if values.count(None) < len(values):
            cells = ["" if v is None else v.strip() if isinstance(v, str) else v for v in values]
            rows.append(Row(number, cells))
    return rows
