"""Copy functions so that later edits cannot affect them, and hash all that they depend on.

Numba freezes a function's globals when it first compiles it, and its disk cache misses a change in
another file. So each walk copies the rules afresh, with everything that they call and read, and
looks up compiled code by the digest of that copy. Only the kinds of value listed in `Snapshot.copy`
are known to be hashed completely. Rules that read any other kind are never cached.
"""

import builtins
import dis
import hashlib
import os
import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from enum import Enum, EnumType, IntEnum
from functools import lru_cache
from inspect import CO_OPTIMIZED
from itertools import pairwise
from types import CellType, CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

from efg.walk.compiled.helpers import Precompiled, is_jitted, needs_own_compilation

_STANDARD_NAMES = sys.stdlib_module_names - {"__main__"}
_STANDARD_FOLDER = os.path.dirname(os.__file__)

_PLAIN = type(None), type(...), bool, int, float, complex, str, bytes, range
"""The `repr` of these shows their whole value. That of a subclass may not."""


class Snapshot:
    """Copies functions, each with its own namespace, and hashes all that it copies.

    Args:
        wrap: Applied to each copied function. Other copies call the result in its place.
        bound: Maps functions to replacements, which are copied instead.
        ready: Maps functions to replacements that are used as they are, and not hashed.

    Attributes:
        is_complete: False if some value could not be hashed completely.
        has_jitted: Whether any function was decorated with `@njit`.
    """

    def __init__(
        self,
        wrap: Callable[[FunctionType], Any] = lambda function: function,
        bound: Mapping[Any, Any] | None = None,
        ready: Mapping[Any, Any] | None = None,
    ) -> None:
        self._wrap, self._bound, self._ready = wrap, bound or {}, ready or {}
        self._copies: dict[FunctionType, tuple[int, Any]] = {}
        self._hash = hashlib.sha256(np.__version__.encode())
        self.is_complete, self.has_jitted = True, False

    @property
    def digest(self) -> str:
        """The hash of everything that has been copied so far."""
        return self._hash.hexdigest()[:24]

    def copy(self, value: Any, names: frozenset[str] = frozenset()) -> Any:
        """Copy and hash a value. Of a module, only the attributes in `names` are taken."""
        if is_jitted(value):
            self.has_jitted = True
            value = Precompiled(value) if needs_own_compilation(value) else value.py_func
        if isinstance(value, FunctionType):
            if value in self._ready:
                return self._ready[value]
            value = self._bound.get(value, value)
        if name := _name_in_a_library(value):
            self._note(name)
        elif isinstance(value, FunctionType):
            return self._function(value)
        elif isinstance(value, ModuleType):
            return self._module(value, names)
        elif type(value) is tuple or _is_named_tuple(type(value)):
            self._note(len(value))
            self.copy(type(value))
            return getattr(value, "_make", tuple)([self.copy(part, names) for part in value])
        elif _is_named_tuple(value):
            self.copy((value.__name__, value._fields, value.__new__.__defaults__))
        elif type(value) is np.ndarray and not value.dtype.hasobject:
            self._note(value.dtype, value.shape, hashlib.sha256(value.tobytes()).digest())
            return value.copy()
        elif isinstance(value, np.generic) and not value.dtype.hasobject:
            self._note(value.dtype, value.tobytes())
        elif isinstance(value, Enum):
            self.copy((type(value), value.value))
        elif isinstance(value, EnumType):
            # Iterating over the class would skip aliases.
            members: Mapping[str, Enum] = value.__members__
            values = tuple(member.value for member in members.values())
            self.copy((value.__name__, issubclass(value, IntEnum), tuple(members), values))
        elif type(value) in _PLAIN or isinstance(value, np.dtype):
            self._note(type(value), value)
        else:
            self.is_complete = False
        return value

    def _note(self, *facts: Any) -> None:
        """Add values to the hash."""
        self._hash.update(repr(facts).encode())

    def _function(self, function: FunctionType) -> Any:
        if function in self._copies:
            number, wrapped = self._copies[function]
            self._note("again", number)
            return wrapped
        code, cells = function.__code__, function.__closure__ or ()
        # NumPy's methods import modules through their caller's `__builtins__`.
        namespace = {"__name__": function.__module__, "__builtins__": vars(builtins)}
        closure = tuple(CellType() for _ in cells)
        copy = FunctionType(code, namespace, function.__name__, None, closure)
        copy.__defaults__ = self.copy(function.__defaults__)
        copy.__kwdefaults__ = dict(self.copy(tuple((function.__kwdefaults__ or {}).items())))
        # It is recorded before what it calls is copied, since that may call it back.
        self._copies[function] = len(self._copies), self._wrap(copy)
        self._note(*map(_facts, _parts(code)))
        names = _attributes_read(code)
        for name in sorted(_globals_read(code) & function.__globals__.keys()):
            self._note(name)
            namespace[name] = self.copy(function.__globals__[name], names)
        for cell, original in zip(closure, cells, strict=True):
            with suppress(ValueError):  # The variable has no value yet.
                cell.cell_contents = self.copy(original.cell_contents, names)
        return self._copies[function][1]

    def _module(self, module: ModuleType, names: frozenset[str]) -> ModuleType:
        copy = ModuleType(f"{module.__name__} (copy)")
        for name in sorted(names & vars(module).keys()):
            self._note(name)
            # Drop this name, so that the recursion ends even if modules import each other.
            inner = names - {name} if isinstance(vars(module)[name], ModuleType) else names
            setattr(copy, name, self.copy(vars(module)[name], inner))
        if _is_a_library(module.__name__):  # Numba knows some of these by their identity.
            self._note(module.__name__)
            return module
        return copy


def keep_uncopied(function: Any) -> Any:
    """Mark a function that must not be copied, because a copy would lack its Numba overload."""
    function.is_kept = True
    return function


def _is_named_tuple(kind: Any) -> bool:
    return isinstance(kind, type) and issubclass(kind, tuple) and hasattr(kind, "_fields")


def _name_in_a_library(value: Any) -> str | None:
    """Return the full name of a function or type that a library defines, or None."""
    if type(value).__module__ == "numba.core.types.scalars":
        return f"numba.{value}"
    if not callable(value) or not isinstance(name := getattr(value, "__name__", None), str):
        return None
    home = "numpy" if isinstance(value, np.ufunc) else getattr(value, "__module__", None) or ""
    is_kept = isinstance(value, FunctionType) and hasattr(value, "is_kept")
    # A wrapper of the user's own code, such as a `cfunc`, has a library's `__module__` too.
    is_exported = _is_a_library(home) and getattr(sys.modules.get(home), name, None) is value
    return f"{home}.{name}" if is_kept or is_exported else None


def _is_a_library(module: str) -> bool:
    """Whether a module is NumPy's, Numba's or Python's own, and not a user's of the same name."""
    package = module.partition(".")[0]
    if package not in _STANDARD_NAMES or package not in sys.modules:
        return package in ("numpy", "numba")
    file = getattr(sys.modules[package], "__file__", None) or ""
    return not file.endswith(".py") or file.startswith(_STANDARD_FOLDER)


def _parts(code: CodeType) -> Iterator[CodeType]:
    """Yield a function's code, and that of the functions and comprehensions inside it."""
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _parts(constant)


@lru_cache(1024)
def _globals_read(code: CodeType) -> set[str]:
    """Return the globals that code loads. A state field with a global's name is not among them."""
    steps = (step for part in _parts(code) for step in dis.get_instructions(part))
    return {step.argval for step in steps if step.opname == "LOAD_GLOBAL"}


@lru_cache(1024)
def _attributes_read(code: CodeType) -> frozenset[str]:
    """Return the attribute names that code may read from a module, but not from its arguments."""
    arguments = code.co_varnames[: code.co_argcount]
    steps = (step for part in _parts(code) for step in dis.get_instructions(part))
    return frozenset(
        step.argval
        for before, step in pairwise(steps)
        if step.opname in ("LOAD_ATTR", "LOAD_METHOD")
        and not (before.opname.startswith("LOAD_FAST") and before.argval in arguments)
        and before.opname != "COPY"  # As in `state.turn += 1`.
    )


def _facts(code: CodeType) -> tuple[Any, ...]:
    """Return the parts of a code object that decide its behaviour, without its file and lines."""
    constants = [None if isinstance(each, CodeType) else each for each in code.co_consts]
    names = code.co_names, code.co_varnames, code.co_freevars
    flags = code.co_flags | CO_OPTIMIZED  # Numba clears this one when it runs under a profiler.
    counts = code.co_argcount, code.co_posonlyargcount, code.co_kwonlyargcount
    return code.co_code, code.co_exceptiontable, counts, flags, names, constants
