"""Tables in text: CSV, TSV and columns parted by blanks."""

import csv
import io
import re
from collections.abc import Iterator
from fractions import Fraction
from pathlib import Path

from efg.errors import GameFileError
from efg.formats.atomic import replacing
from efg.formats.cells import guarded, is_numeric
from efg.formats.layout import Row
from efg.formats.table import TableOptions, from_rows
from efg.matrix import MatrixGame
from efg.rationals import spell

_DELIMITERS = "\t;,| "
_DECLARATION = re.compile(r'"?sep=(.)"?[ \t]*(?=\n)', re.IGNORECASE)
_WORD = re.compile(r'"((?:[^"]|"")*+)"|(\S+)')


def parse(text: str, name: str, options: TableOptions) -> MatrixGame:
    """Return the game in a text table."""
    delimiter = options.delimiter
    if declared := _DECLARATION.match(text):
        text, delimiter = text[declared.end() :], delimiter or declared[1]
    delimiter = delimiter or _find_delimiter(text)
    rows = (row for row in split(text, delimiter) if not _is_comment(row.cells, delimiter))
    return from_rows(rows, name, options._replace(delimiter=delimiter))


def _is_comment(cells: list[str], delimiter: str) -> bool:
    """A label may start with '#' too, but then numbers follow it."""
    if not cells or not re.match("#( |#|$)", cells[0]):
        return False
    if cells[0] == "#":
        return delimiter == " " or len(cells) == 1
    return not (any(cells[1:]) and all(map(is_numeric, filter(None, cells[1:]))))


def split(text: str, delimiter: str) -> Iterator[Row]:
    """Yield each row's cells, without the blanks around them."""
    if delimiter == " ":
        for number, line in enumerate(text.split("\n"), 1):
            yield Row(number, [word or q.replace('""', '"') for q, word in _WORD.findall(line)])
        return
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    try:
        for number, cells in enumerate(reader, 1):
            yield Row(number, [cell.strip().strip("\u200b\ufeff") for cell in cells])
    except csv.Error as error:
        raise GameFileError(f"line {reader.line_num}: {error}.") from None


def _find_delimiter(text: str) -> str:
    """The first delimiter that leaves the most of the last rows with numbers after one cell."""
    lines = [line for line in text.split("\n") if line.strip() and not line.startswith("# ")][-12:]
    sample = "\n".join(lines) or text
    # Where tabs part every row, a blank within a cell is a fault to report.
    has_tabs = all("\t" in line.strip() for line in lines)

    def score(delimiter: str) -> tuple[int, bool]:
        if delimiter not in sample or (delimiter == " " and has_tabs):
            return 0, False
        try:
            rows = [[cell for cell in row.cells[1:] if cell] for row in split(sample, delimiter)]
        except GameFileError:
            return 0, False
        return sum(bool(cells) and all(map(is_numeric, cells)) for cells in rows), delimiter != " "

    return max(_DELIMITERS, key=score)


def write(game: MatrixGame, path: Path, delimiter: str) -> None:
    """Write a matrix with its labels. The byte-order mark tells Excel that it is UTF-8."""
    entries = game.exact_payoffs
    is_plain = all(label.isascii() for label in (*game.rows, *game.columns))
    with replacing(path, "utf-8" if is_plain else "utf-8-sig") as file:
        file.write(delimiter.join(["", *map(guarded, game.columns)]) + "\n")
        for i, label in enumerate(game.rows):
            row = (entries.get((i, j), Fraction(0)) for j in range(game.shape[1]))
            # Spreadsheets take 1/3 for a date, so a fraction appears only if one was given.
            cells = (spell(a) if game.fractions or a % 1 == 0 else repr(float(a)) for a in row)
            file.write(delimiter.join([guarded(label), *cells]) + "\n")
