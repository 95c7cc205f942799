"""Every public name has an entry in the reference, and the entry explains each argument."""

import functools
import inspect
import re
import runpy
from dataclasses import dataclass, is_dataclass
from pathlib import Path
from typing import NamedTuple

import griffe
import pytest

from tests.interface import is_ours, parameters, public_methods, public_objects

ROOT = Path(__file__).parents[1]
REFERENCE = ROOT / "docs" / "reference"
OBJECTS = {name: it for name, it in public_objects().items() if not inspect.ismodule(it)}


def written_docstring(thing):
    """Leaves out what a class inherits, and what Python makes up for a dataclass or named tuple."""
    if not inspect.isclass(thing):
        return inspect.getdoc(thing) or ""
    text = vars(thing).get("__doc__") or ""
    return "" if text.startswith(f"{thing.__name__}(") else inspect.cleandoc(text)


def explained_names(thing):
    texts = [written_docstring(thing)]
    if inspect.isclass(thing):
        texts += [written_docstring(base) for base in filter(is_ours, thing.__mro__)]
        texts += [written_docstring(thing.__init__)]
    return {
        entry.name.lstrip("*")
        for text in texts
        for section in griffe.Docstring(text).parse("google", warnings=False)
        if section.kind.value in ("parameters", "other parameters", "attributes")
        for entry in section.value
        if entry.description
    }


def argument_names(thing):
    """A dataclass takes its fields, even if it has a `__new__` that accepts anything."""
    call = thing.__init__ if is_dataclass(thing) else thing
    return [it.name for it in parameters(call) if it.name[0] != "_"]


def omissions(thing):
    if not written_docstring(thing):
        return ["a docstring"]
    explained = explained_names(thing)
    return [name for name in argument_names(thing) if name not in explained]


@functools.cache
def source_of(package):
    return griffe.load(package, search_paths=[ROOT])


@pytest.mark.parametrize("name", OBJECTS)
def test_docstring_explains_every_argument(name):
    thing = OBJECTS[name]
    if not is_ours(thing):  # Data or a type alias, whose docstring exists only in the source.
        package, _, rest = name.partition(".")
        assert source_of(package)[rest].docstring
        return
    calls = {name: thing} | (public_methods(thing) if inspect.isclass(thing) else {})
    missing = {title: omissions(call) for title, call in calls.items() if omissions(call)}
    assert not missing, f"undocumented: {missing}"


def test_omissions_are_noticed():
    @dataclass
    class Record(Exception):
        size: int

    class Pair(NamedTuple):
        size: int

    def partly(size, depth):
        """Mentions depth in passing.

        Args:
            size: How many.
        """

    partly.__module__ = "efg"
    assert omissions(Record) == omissions(Pair) == ["a docstring"]
    assert omissions(partly) == ["depth"]


@functools.cache
def generated_pages():
    return runpy.run_path(str(REFERENCE / "generate.py"))["pages"]()


@pytest.mark.parametrize("name", OBJECTS)
def test_entry_describes_every_argument_and_method(name):
    _, heading, rest = "".join(generated_pages().values()).partition(f"\n## `{name}`\n")
    entry, thing = rest.partition("\n## ")[0], OBJECTS[name]
    assert heading
    assert entry.strip()
    if "\nInherits from [" not in entry:  # Otherwise a base class's entry may describe them.
        described = set(re.findall(r"^- `\**(\w+)`", entry, re.M))
        assert set(argument_names(thing)) <= described
        methods = public_methods(thing) if inspect.isclass(thing) else {}
        assert [it for it in methods if f"### `{thing.__name__}.{it}`" not in entry] == []


def test_an_entry_has_its_signature_result_and_errors():
    entry = generated_pages()["nbsolve.md"].split("\n## `nbsolve.solve`\n")[1].split("\n## ")[0]
    for part in "nbsolve.solve(game, method='auto'", "**Returns**", "**Raises**":
        assert part in entry


def test_the_generated_pages_are_current():
    pages = generated_pages()
    stale = [
        name for name in pages if (REFERENCE / name).read_text(encoding="utf-8") != pages[name]
    ]
    assert pages
    assert not stale, "Run `python docs/reference/generate.py`."
