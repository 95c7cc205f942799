"""A table's cells: numbers as people write them, and labels that must stay text."""

import re
from collections.abc import Iterable
from decimal import Decimal
from numbers import Real
from typing import Any

from efg.errors import GameFileError
from efg.formats.text import MINUS_SIGNS, shortened
from efg.rationals import NUMBER

_SPACED_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}(?:[ \xa0\u202f\u2009'’]\d{3})+(?:[.,]\d+)?")
_GROUPED = {
    ".": re.compile(r"[+-]?[1-9]\d{0,2}(?:,\d{3})+(?:\.\d*)?"),
    ",": re.compile(r"[+-]?[1-9]\d{0,2}(?:\.\d{3})+(?:,\d*)?"),
}
_NOT_FINITE = re.compile(r"[+-]?(?:nan|inf|infinity|∞)|#[A-Z/0]+[!?]?", re.IGNORECASE)
_PLAIN = MINUS_SIGNS | str.maketrans("０１２３４５６７８９．＋／⁄", "0123456789.+//")
_FORMULA_START = ("=", "+", "-", "@", "\t", "\r", "'")


def read_number(cell: Any, decimal: str) -> Any:
    """Return a cell's number, as itself or as text that `Fraction` reads; or None for no number."""
    if not isinstance(cell, str):
        return cell if isinstance(cell, Real | Decimal) and not isinstance(cell, bool) else None
    if NUMBER.fullmatch(cell) and (decimal == "." or "." not in cell):
        return cell
    text = re.sub(r"^([+-]) | (?=[/%])|(?<=/) ", r"\1", cell.translate(_PLAIN))
    if text.endswith("-"):
        text = f"-{text[:-1]}"
    if text.startswith("(") and text.endswith(")"):
        text = f"-{text[1:-1]}"
    text, percent = text.removesuffix("%"), text.endswith("%")
    if _SPACED_THOUSANDS.fullmatch(text):
        text = re.sub(r"[^\d.,+-]", "", text)
    grouping = "," if decimal == "." else "."
    if _GROUPED[decimal].fullmatch(text):
        text = text.replace(grouping, "")
    if grouping in text:
        return None
    text = text.replace(",", ".") + "e-2" * percent
    return text if NUMBER.fullmatch(text) else None


def is_numeric(cell: Any) -> bool:
    """Whether a cell is meant as a number, with either decimal mark, be it finite or not."""
    return (
        read_number(cell, ".") is not None
        or read_number(cell, ",") is not None
        or bool(isinstance(cell, str) and _NOT_FINITE.fullmatch(cell))
    )


def decimal_mark(cells: Iterable[Any], delimiter: str | None) -> str:
    """Return the mark that some cell settles, or else the one that goes with the delimiter."""
    doubtful: dict[str, str] = {}
    for cell in cells:
        if isinstance(cell, str) and ("," in cell or "." in cell):
            marks = [mark for mark in ".," if read_number(cell, mark) is not None]
            if len(marks) == 1:
                return marks[0]
            if marks:
                doubtful.setdefault("," if "," in cell else ".", cell)
    if delimiter == ";" and "." not in doubtful:
        return ","
    if delimiter == "," or (delimiter != ";" and "," not in doubtful):
        return "."
    raise GameFileError(
        f"{shortened(max(doubtful.values()))} may hold a decimal mark or a thousands separator. "
        "Say which mark is decimal, with decimal= (--decimal)."
    )


def guarded(label: str) -> str:
    """Return a label as a quoted cell that a spreadsheet will not run as a formula."""
    text = "'" * label.startswith(_FORMULA_START) + label
    return '"' + text.replace('"', '""') + '"'


def unguarded(cell: str) -> str:
    """Remove the apostrophe that `guarded` may have added."""
    return cell[1:] if cell.startswith("'") and cell[1:].startswith(_FORMULA_START) else cell
