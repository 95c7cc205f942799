"""Parses numbers in spreadsheet notations, and escapes labels against formula injection."""

import re
from decimal import Decimal
from numbers import Real
from typing import Any

from efg.support.text import MINUS_SIGNS

NUMBER = re.compile(
    r"[+-]?(?:\d{1,4000}/(?=0*[1-9])\d{1,4000}"
    r"|(?:\d{1,2000}(?:\.\d{0,2000})?|\.\d{1,2000})(?:[eE][+-]?0*\d{1,3})?)",
    re.ASCII,
)
"""An integer, a decimal or a fraction. Digits and exponents are limited to keep parsing cheap."""

WHOLE = re.compile(r"[0-9]{1,99}")
"""A count or an index. Its length is bounded, so that parsing it stays cheap."""

_SPACED_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}(?:[ \xa0\u202f\u2009'’]\d{3})+(?:[.,]\d+)?")
_GROUPED = {
    ".": re.compile(r"[+-]?[1-9]\d{0,2}(?:,\d{3})+(?:\.\d*)?"),
    ",": re.compile(r"[+-]?[1-9]\d{0,2}(?:\.\d{3})+(?:,\d*)?"),
}
_PLAIN = MINUS_SIGNS | str.maketrans("０１２３４５６７８９．＋／⁄", "0123456789.+//")
_FORMULA_START = ("=", "+", "-", "@", "\t", "\r", "'")
_MONEY = r"(?:US|[ACRS]|NZ|HK)?\$|[€£¥₹₽₩₺₪₴₦฿￥]|USD|EUR|GBP|JPY|CHF|CAD|AUD|CNY|INR|kr\.?|zł"
_CURRENCY = re.compile(rf"^([+(-]?)\s*(?:{_MONEY})\s*|\s?(?:{_MONEY})(?=\)?$)")


def read_number(cell: Any, decimal: str) -> Any:
    """Return the number in a cell, or None if there is none.

    A numeric cell is returned unchanged. Text is normalised to a string that `Fraction` accepts.
    """
    if not isinstance(cell, str):
        return cell if isinstance(cell, Real | Decimal) and not isinstance(cell, bool) else None
    if NUMBER.fullmatch(cell) and (decimal == "." or "." not in cell):
        return cell
    text, is_money = _CURRENCY.subn(r"\1", cell.translate(_PLAIN), count=1)
    if is_money and text == "-":
        return "0"  # A spreadsheet's accounting format shows zero as "$ -".
    text = re.sub(r"^([+-]) |\s(?=[/%])|(?<=/) ", r"\1", text)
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


def unit(cell: Any) -> str:
    """Return the currency or percent sign that a cell carries, or ''."""
    found = re.search(f"{_MONEY}|%", cell) if isinstance(cell, str) else None
    return found[0] if found else ""


def guarded(label: str) -> str:
    """Return a label as a quoted cell that a spreadsheet will not run as a formula."""
    text = "'" * label.startswith(_FORMULA_START) + label
    return '"' + text.replace('"', '""') + '"'


def unguarded(cell: str) -> str:
    """Remove the apostrophe that `guarded` may have added."""
    return cell[1:] if cell.startswith("'") and cell[1:].startswith(_FORMULA_START) else cell
