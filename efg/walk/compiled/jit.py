"""Compile a kernel with a game's rules inlined, and cache the machine code on disk."""

import hashlib
import itertools
import secrets
import threading
import warnings
import weakref
from collections.abc import Callable, Mapping
from functools import cache
from pathlib import Path
from types import FunctionType
from typing import Any

import numba

from efg.support import numba_support
from efg.support.kernel_cache import DiskCache
from efg.walk.compiled import private
from efg.walk.compiled.arithmetic import CheckedArithmetic
from efg.walk.compiled.calls import STAND_INS
from efg.walk.compiled.compile_errors import diagnose
from efg.walk.compiled.program import Program
from efg.walk.compiled.snapshot import Snapshot

IS_COMPILING = numba_support.IS_COMPILING

_FOLDER = Path(__file__).parent

_INLINED = {"forceinline": True, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}

_dispatchers: dict[str, Any] = {}
_without_program: dict[Any, "Kernel"] = {}
_by_program = weakref.WeakKeyDictionary[Program, dict[Any, "Kernel"]]()
"""Each program's kernels. A program never changes, so even one without a digest compiles once."""

_jitted_rules = weakref.WeakKeyDictionary[Program, dict[str, Any]]()
"""All kernels of one program share its rules, so that Numba translates them once."""

_compiling = threading.RLock()


def compiled(
    function: Any, program: Program | None = None, hooks: Mapping[Any, Any] | None = None
) -> "Kernel":
    """Return `function`, compiled together with everything that it calls.

    Args:
        function: A plain Python function of this package. Unlike the rules, it and its helpers
            must not use closures, comprehensions or `with`.
        program: The program whose rules replace the placeholders of `calls`.
        hooks: Maps further functions to their replacements.
    """
    known = _by_program.setdefault(program, {}) if program else _without_program
    if (key := (function, *(hooks or {}).items())) not in known:
        known[key] = _compiled(function, program, hooks or {})
    return known[key]


def _compiled(function: Any, program: Program | None, hooks: Mapping[Any, Any]) -> "Kernel":
    stand_ins: Mapping[str, Any] = STAND_INS
    if program and program.private:
        hooks, stand_ins = {**hooks, **private.HOOKS}, STAND_INS | private.STAND_INS
    snapshot = Snapshot(bound=hooks)
    snapshot.copy((function, _sources(), program and program.code_digest))
    is_cached = snapshot.is_complete and (program is None or program.code_digest is not None)
    digest = snapshot.digest if is_cached else secrets.token_hex(12)
    with _compiling:
        if (dispatcher := _dispatchers.get(digest)) is None:
            rules = _rules_of(program) if program else {}
            ready = {stand_ins[role]: rule for role, rule in rules.items()}
            dispatcher = _jitted_kernel(function, digest, hooks, ready)
            if is_cached:
                dispatcher._cache = DiskCache(dispatcher.py_func, lambda: digest, True)
                _dispatchers[digest] = dispatcher
    return Kernel(dispatcher, program)


@cache
def _sources() -> bytes:
    """Return a hash of this package's files, because a snapshot does not cover Numba overloads."""
    return hashlib.sha256(b"".join(map(Path.read_bytes, sorted(_FOLDER.rglob("*.py"))))).digest()


def _rules_of(program: Program) -> dict[str, Any]:
    """Return a dispatcher for each rule, with checks of indices and of integer overflow."""
    if program not in _jitted_rules:
        rename = _renamer(secrets.token_hex(12))
        # Without an error model, a rule would inherit the kernel's, and divide by zero in silence.
        checks = {"boundscheck": True, "error_model": "python", "pipeline_class": CheckedArithmetic}
        snapshot = Snapshot(lambda copy: numba.njit(rename(copy), **checks, **_INLINED))
        roles = [role for role in STAND_INS if role in program.rules]
        _jitted_rules[program] = {role: snapshot.copy(program.rules[role]) for role in roles}
    return _jitted_rules[program]


def _jitted_kernel(
    function: Any, digest: str, hooks: Mapping[Any, Any], ready: Mapping[Any, Any]
) -> Any:
    rename = _renamer(digest)

    def wrap(copy: Any) -> Any:
        if copy.__code__ is function.__code__:
            return numba_support.entry_point(rename(copy), error_model="numpy")
        return numba_support.subroutine(rename(copy), error_model="numpy", **_INLINED)

    return Snapshot(wrap, hooks, ready).copy(function)


def _renamer(tag: str) -> Callable[[FunctionType], FunctionType]:
    """Return a function that gives each copied function a unique name, starting with `tag`."""
    numbers = itertools.count()

    def rename(copy: FunctionType) -> FunctionType:
        # Numba derives symbol names from `__qualname__`, so each copy needs a unique one.
        copy.__qualname__ = f"{tag}_{next(numbers)}.{copy.__name__}"
        # Numba imports `__module__` to load cached code. The rules' module may not be importable.
        copy.__module__ = copy.__globals__["__name__"] = __name__
        return copy

    return rename


class Kernel:
    """A compiled function that releases the GIL. A compile error in the rules names their line."""

    def __init__(self, dispatcher: Any, program: Program | None) -> None:
        self._dispatcher = dispatcher
        self._program = program and weakref.ref(program)  # Weak, as it keys `_by_program`.
        self._is_ready = bool(dispatcher.signatures)

    def __call__(self, *arguments: Any) -> Any:
        if not self._is_ready:
            self.prepare(*arguments)
        return self._dispatcher(*arguments)

    def prepare(self, *arguments: Any) -> None:
        """Compile for the types of these arguments, or load the result from the disk cache."""
        with _compiling, warnings.catch_warnings():
            # Numba's warnings are about its own workings, which the rules' author cannot change.
            warnings.simplefilter("ignore", numba.NumbaWarning)
            try:
                self._dispatcher.compile(tuple(map(numba.typeof, arguments)))
            except Exception:
                program = self._program and self._program()
                if program and (fault := diagnose(program, _rules_of(program))):
                    raise fault from None
                raise
        self._is_ready = True
