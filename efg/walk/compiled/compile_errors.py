"""Explain why Numba cannot compile some rules, by pointing at the line in the user's code."""

import dis
import linecache
import os
import re
from collections.abc import Callable, Mapping
from types import CodeType
from typing import Any, NamedTuple

import numba
from numba import types

from efg.support.errors import GameError
from efg.walk.compiled.program import Program
from efg.walk.compiled.rules import ARGUMENTS
from efg.walk.compiled.snapshot import Snapshot

_PLACE = re.compile(r'File "(.*?)", line (\d+)|(?: at| from) (.*?) \((\d+)\)$', re.M)
"""Matches a file and a line number in one of Numba's messages."""

_COLOURS = re.compile(r"\x1b\[[\d;]*m")
_INTERNALS = re.compile(r"<iv=.*?>|(?: for '\$.*?')?, defined at .*|\. Raised from .*|: %\".*")
"""Matches the parts of a message that concern Numba's internals, or repeat the location."""


def _is_whole(kind: types.Type) -> bool:
    return isinstance(kind, types.Integer | types.Boolean | types.IntEnumMember)


def _is_real(kind: types.Type) -> bool:
    return _is_whole(kind) or isinstance(kind, types.Float)


def _is_actions(kind: types.Type) -> bool:
    return isinstance(kind, types.IterableType) and _is_real(kind.iterator_type.yield_type)


def _is_payoff(kind: types.Type) -> bool:
    if isinstance(kind, types.BaseTuple):
        return len(kind) == 2 and all(map(_is_real, kind))
    return _is_real(kind)


def _is_key(kind: types.Type) -> bool:
    if isinstance(kind, types.BaseTuple):
        return all(map(_is_key, kind))
    return _is_whole(kind.dtype if isinstance(kind, types.Array) else kind)


class _Result(NamedTuple):
    """A test of the Numba type that a rule returns, and that type's description for a message."""

    fits: Callable[[types.Type], bool]
    words: str


_RESULTS = {
    "mover": _Result(_is_real, "an integer"),
    "actions": _Result(_is_actions, "a range, a list, a tuple or an array of integers"),
    "play": _Result(lambda kind: True, "nothing"),
    "reveal": _Result(lambda kind: True, "nothing"),
    "payoff": _Result(_is_payoff, "a number, or a tuple of two"),
    "infoset": _Result(_is_key, "an integer, an array of integers, or a tuple of those"),
    "odds": _Result(_is_real, "a number"),
    "reward": _Result(_is_payoff, "a number, or a tuple of two"),
}


def diagnose(program: Program, jitted: Mapping[str, Any]) -> GameError | None:
    """Compile each rule on its own, and return an error for the first that fails, if any does."""
    state = numba.from_dtype(program.start.dtype)
    for role, result in _RESULTS.items():
        if role not in program.rules:
            continue
        rule, arguments = jitted[role], (state, *[numba.int64] * (len(ARGUMENTS[role]) - 1))
        try:
            rule.compile(arguments)
        except Exception as error:
            return _in_words(program, role, error)
        kind = rule.overloads[arguments].signature.return_type
        if isinstance(kind, types.Optional) and role not in ("play", "reveal"):
            return program.fault(role, f"must give {result.words}, but can end without doing so.")
        if not result.fits(kind):
            given = _INTERNALS.sub("", str(kind))
            return program.fault(role, f"must give {result.words}, but Numba finds {given}.")
    return None


def _in_words(program: Program, role: str, error: Exception) -> GameError:
    """Rewrite Numba's error for one rule as its cause and the line that it concerns."""
    codes: list[CodeType] = []
    Snapshot(lambda copy: codes.append(copy.__code__)).copy(program.rules[role])
    message = _COLOURS.sub("", str(error))
    places, cause = _places_in(message, codes), _cause_in(message) or repr(error)
    if isinstance(error, KeyError) and (places := _uses(codes, "_ATTR", *error.args[:1])):
        # That is all that Numba says of an unknown field.
        cause = f"The state has no field {error}, only {', '.join(program.field_names)}."
    elif unknown := re.search(r"name '(\w+)' is not defined", cause):
        places = _uses(codes, "_GLOBAL", unknown[1])
    if not places:
        return program.fault(role, f"cannot be compiled by Numba: {cause}")
    file, line = places[0]
    source = linecache.getline(file, line).strip()
    words = f"Numba cannot compile {role} ({file}, line {line}): {cause}\n    {source}"
    return GameError(words.rstrip())


def _uses(codes: list[CodeType], kind: str, name: object = None) -> list[tuple[str, int]]:
    """Return the files and lines that use a name as an attribute, or as a global."""
    return [
        (code.co_filename, step.positions.lineno or 0)
        for code in codes
        for step in dis.get_instructions(code)
        if step.opname.endswith(kind) and step.argval == name and step.positions
    ]


def _places_in(message: str, codes: list[CodeType]) -> list[tuple[str, int]]:
    """Return the locations in a message that lie in the rules' own files, innermost first."""
    files = {os.path.abspath(code.co_filename): code.co_filename for code in codes}
    named = [(os.path.abspath(it[1] or it[3]), it[2] or it[4]) for it in _PLACE.finditer(message)]
    return [(files[file], int(line)) for file, line in named if file in files]


def _cause_in(message: str) -> str:
    """Return the first informative line of Numba's message."""
    lines = [line.lstrip(" >").rstrip() for line in message.splitlines()]
    lines = [line for line in lines if line and not line.startswith("Failed in")] or [""]
    return _INTERNALS.sub("", " ".join(lines[: 1 + lines[0].endswith(":")]))
