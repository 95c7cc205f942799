"""Excel workbooks."""

import re
from io import BytesIO
from pathlib import Path
from typing import Any
from zipfile import ZipFile

from efg.formats.tables.cells import Percentage, Unsaved, is_payoff
from efg.formats.tables.grid import MAX_EMPTY_CELLS, Reading, Row, TableOptions
from efg.formats.tables.steps import from_rows
from efg.model.matrix import MatrixGame
from efg.support.errors import GameFileError
from efg.support.optional import require
from efg.support.quiet import reporting_damage

_MAX_ROWS = 1_048_576
"""Excel's own limit."""


def read_workbook(path: Path, options: TableOptions) -> MatrixGame:
    """Return the game on the chosen sheet, or on the only one that holds a table."""
    openpyxl, data = require("openpyxl", "xlsx"), path.read_bytes()
    reading = Reading(path.name, options)
    # This also silences openpyxl's warnings about styles, which do not matter here.
    with reporting_damage("This is not a readable workbook"):
        results, formulas = (
            openpyxl.load_workbook(BytesIO(data), read_only=True, data_only=data_only)
            for data_only in (True, False)
        )
        name, rows = _chosen_sheet(results, reading)
        stored = _formulas(formulas[name], results[name])
        is_uncalculated = _asks_to_be_calculated(data)
    return from_rows(_with_unsaved(rows, stored, is_uncalculated, reading), reading)


def _chosen_sheet(book: Any, reading: Reading) -> tuple[str, list[Row]]:
    names, wanted = [sheet.title for sheet in book.worksheets], reading.options.sheet
    if wanted is not None:
        if wanted not in names:
            raise GameFileError(f"There is no sheet {wanted!r}, only {names}.")
        return wanted, _rows(book[wanted])
    shown = [name for name in names if book[name].sheet_state == "visible"] or names
    sheets = {name: _rows(book[name]) for name in shown}
    in_use = [name for name in shown if sheets[name]] or shown[:1]
    tables = [name for name in in_use if _holds_a_table(sheets[name])] or in_use
    if len(tables) > 1:
        raise GameFileError(f"Choose one of the sheets {tables} with sheet= (--sheet).")
    for name in names:
        if name not in tables and (name in in_use or name not in shown):
            reading.leave_out("a sheet", [name])
    return tables[0], sheets[tables[0]]


def _holds_a_table(rows: list[Row]) -> bool:
    """Whether a sheet has enough numbers for a table, and not just a year or a version."""
    counts = [sum(map(is_payoff, row.cells)) for row in rows]
    return max(counts, default=0) > 1 or sum(counts) > 3


def _rows(sheet: Any) -> list[Row]:
    sheet.reset_dimensions()  # The size that a sheet claims may be wrong, or absurd.
    rows, empty = [], 0
    for number, stored in enumerate(sheet.iter_rows(), 1):
        values = [_value(cell) for cell in stored]
        empty += values.count("")
        if number > _MAX_ROWS or empty > MAX_EMPTY_CELLS:
            raise GameFileError(f"The sheet {sheet.title!r} is too large and mostly empty.")
        if values.count("") < len(values):
            rows.append(Row(number, values))
    return rows


def _value(cell: Any) -> Any:
    if cell.value is None or isinstance(cell.value, str):
        return (cell.value or "").strip()
    is_percentage = type(cell.value) in (int, float) and "%" in cell.number_format
    return Percentage(cell.value) if is_percentage else cell.value


def _formulas(sheet: Any, results: Any) -> dict[tuple[int, int], tuple[str, Any]]:
    """Each formula and its stored result, by row and column. Empty text is a result too."""
    sheet.reset_dimensions()
    return {
        (cell.row, cell.column): (
            str(getattr(cell.value, "text", cell.value)),
            "" if result.value is None and result.data_type != "n" else result.value,
        )
        for cells, stored in zip(sheet.iter_rows(), results.iter_rows(), strict=True)
        for cell, result in zip(cells, stored, strict=True)
        if cell.data_type == "f"
    }


def _asks_to_be_calculated(data: bytes) -> bool:
    """Whether the workbook sets `fullCalcOnLoad`, as libraries that cannot evaluate formulas do.

    The XML is read directly, because openpyxl reports the flag as set even if it is absent.
    """
    with ZipFile(BytesIO(data)) as members:
        parts = [name for name in members.namelist() if name.endswith("workbook.xml")]
        return any(re.search(rb'fullCalcOnLoad="(1|true)"', members.read(name)) for name in parts)


def _with_unsaved(
    rows: list[Row],
    formulas: dict[tuple[int, int], tuple[str, Any]],
    is_uncalculated: bool,
    reading: Reading,
) -> list[Row]:
    """Replace each formula that was never evaluated by an `Unsaved` cell.

    A library that cannot evaluate formulas stores either no result or a zero.
    """
    zeros = [place for place, (_, result) in formulas.items() if result == 0]
    are_all_zero = not any(result for _, result in formulas.values())
    if zeros and is_uncalculated != are_all_zero and (is_uncalculated or len(zeros) > 1):
        reading.warn(
            "the formula at row {}, column {} was read as its stored result, 0, which may never "
            "have been calculated. Recalculate the workbook and save it".format(*zeros[0])
        )
    by_number = dict(rows)
    for (number, column), (formula, result) in formulas.items():
        if result is None or (result == 0 and is_uncalculated and are_all_zero):
            cells = by_number.setdefault(number, [])
            cells += [""] * (column - len(cells))
            cells[column - 1] = Unsaved(formula)
    return [Row(number, by_number[number]) for number in sorted(by_number)]
