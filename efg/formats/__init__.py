"""Reads and writes game files. The extension, in upper or lower case, selects the format."""

import re
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from efg.formats import acpc, archive
from efg.formats.gambit import matrix as gambit_matrix
from efg.formats.gambit import tree as gambit_tree
from efg.formats.gambit import writer as gambit_writer
from efg.formats.matrix_market import read_matrix_market
from efg.formats.numpy_files import read_npy
from efg.formats.tables import TableOptions, delimited
from efg.formats.tables.workbook import read_workbook
from efg.model.features import Feature
from efg.model.game import Game
from efg.support.errors import GameError, GameFileError, UnsupportedGameError
from efg.support.text import decode
from efg.support.validation import choice
from efg.walk.builder import WalkOptions, build

if TYPE_CHECKING:
    from efg.openspiel.records import Cache

_MAGIC_NUMBERS = b"PK\3\4", b"\xd0\xcf\x11\xe0", b"\x1f\x8b", b"\x80", b"\x93NUMPY"
"""How a zip, an old Excel workbook, a gzip, a pickle and a NumPy array begin."""

_GAMBIT_HEADER = re.compile(r"\s*(EFG(?=\s+2\s)|NFG(?=\s+1\s))")
_ACPC_HEADER = re.compile(r"(?:\s|#.*+)*+gamedef[ \t]*[#\n]", re.IGNORECASE)


class _File(NamedTuple):
    """The input to a format's reader. `text` is empty for a binary format."""

    path: Path
    text: str
    walk: WalkOptions
    table: TableOptions
    cached: "Cache | None"


class Writer(NamedTuple):
    """A way to write a game, and whether a tree must first become its normal form."""

    write: Callable[[Any, Path], None]
    needs_matrix: bool


class _Format(NamedTuple):
    read: Callable[[_File], Game]
    writer: Writer | None = None
    is_text: bool = True


def _read_efg(file: _File) -> Game:
    return build(gambit_tree.parse(file.text), file.path.name, file.walk.alone())


def _read_nfg(file: _File) -> Game:
    return gambit_matrix.parse(file.text, file.path.name)


def _read_acpc(file: _File) -> Game:
    from efg.openspiel import poker  # Importing `pyspiel` takes a while.

    return poker.load(acpc.parse(file.text, file.path.name), file.path.name, file.walk, file.cached)


def _read_table(file: _File) -> Game:
    return delimited.parse(file.text, file.path.name, file.table)


def _table(delimiter: str = "") -> _Format:
    """A text table, which can be written only if its extension determines the delimiter."""
    writer = Writer(partial(delimited.write, delimiter=delimiter), needs_matrix=True)
    return _Format(_read_table, writer if delimiter else None)


_WORKBOOK = _Format(lambda file: read_workbook(file.path, file.table), is_text=False)

_FORMATS = {
    ".efg": _Format(_read_efg, Writer(gambit_writer.write_tree, needs_matrix=False)),
    ".nfg": _Format(_read_nfg, Writer(gambit_matrix.write, needs_matrix=True)),
    ".game": _Format(_read_acpc),
    ".csv": _table(","),
    ".tsv": _table("\t"),
    **dict.fromkeys((".tab", ".txt", ".dat"), _table()),
    **dict.fromkeys((".xlsx", ".xlsm"), _WORKBOOK),
    ".npy": _Format(lambda file: read_npy(file.path), is_text=False),
    ".npz": _Format(
        lambda file: archive.read(file.path),
        Writer(archive.write, needs_matrix=False),
        is_text=False,
    ),
    ".mtx": _Format(lambda file: read_matrix_market(file.text, file.path.name)),
}

_WRITERS = {suffix: known.writer for suffix, known in _FORMATS.items() if known.writer}

DIALECTS = {"openspiel": {".nfg": Writer(gambit_matrix.write_for_openspiel, needs_matrix=True)}}
"""Writers for programs that read only a subset of a format, by program and extension."""


def knows(path: str) -> bool:
    """Whether a path has the extension of a format that can be read."""
    return path.lower().endswith(tuple(_FORMATS))


def writer_for(path: Path, dialect: str | None = None) -> Writer:
    """Return the writer that a path's extension names, in one of `DIALECTS` if that is given."""
    writers = _WRITERS if dialect is None else DIALECTS[choice("dialect", dialect, DIALECTS)]
    if path.suffix.lower() not in writers:
        what = f"{path.name} in the dialect {dialect}" if dialect else path.name
        raise GameFileError(f"Cannot write {what}: end its name in {', '.join(writers)}.")
    return writers[path.suffix.lower()]


def holds_states(path: Path) -> bool:
    """Whether the format that a path's extension names can hold a Markov game."""
    return path.suffix.lower() == ".npz"


def check_holds(path: Path, game: Game) -> None:
    """Raise if the format that a path's extension names cannot hold this kind of game."""
    if not holds_states(path) and Feature.CONVERSION not in game.features:
        raise GameFileError(
            f"Cannot write {path.name}: {game.name} is {game.kind_name}, "
            "which only a .npz can hold."
        )


def read(
    path: Path, walk: WalkOptions, encoding: str | None, table: TableOptions, cached: "Cache | None"
) -> Game:
    """Return the game in a file. Every error starts with the file's name."""
    try:
        return _read(path, walk, encoding, table, cached)
    except OSError as error:
        raise GameFileError(f"Cannot read {path}: {error.strerror or error}.") from None
    except GameError as error:
        kind = GameFileError if type(error) is GameError else type(error)
        kind = UnsupportedGameError if isinstance(error, UnsupportedGameError) else kind
        prefix = "" if str(error).startswith(path.name) else f"{path.name}: "
        raise kind(f"{prefix}{error}") from None


def _read(
    path: Path, walk: WalkOptions, encoding: str | None, table: TableOptions, cached: "Cache | None"
) -> Game:
    suffix, text = path.suffix.lower() or ".txt", ""
    if suffix not in _FORMATS or _FORMATS[suffix].is_text:
        if (data := path.read_bytes()).startswith(_MAGIC_NUMBERS):
            raise GameFileError(f"This is not text. The formats are {', '.join(_FORMATS)}.")
        text = decode(data, encoding, path.name)
    # Gambit and ACPC files are recognised by their header, but a CSV's title may look like one.
    if suffix not in (".efg", ".csv", ".tsv") and (opening := _GAMBIT_HEADER.match(text)):
        suffix = f".{opening[1].lower()}"
    elif suffix not in (".csv", ".tsv") and _ACPC_HEADER.match(text):
        suffix = ".game"
    if suffix not in _FORMATS:
        raise GameFileError(f"{suffix} is not a known format. Use {', '.join(_FORMATS)}.")
    return _FORMATS[suffix].read(_File(path, text, walk, table, cached))
