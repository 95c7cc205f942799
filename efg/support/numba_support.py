"""The choice between `kernel_compiler` and Numba's documented interface, which is slower."""

import importlib
import os
import warnings
from collections.abc import Callable
from typing import Any, TypeVar

import numba
from numba.extending import overload

_Chooser = TypeVar("_Chooser", bound=Callable[..., Any])

IS_COMPILING = not numba.config.DISABLE_JIT


def can_use(*modules: str) -> bool:
    """Import modules that rely on Numba's internals, and return whether they are to be used.

    They are not if `NBSOLVE_PLAIN_NUMBA=1` is set, or if a release of Numba has moved what they
    import. The caller then keeps to Numba's documented interface.
    """
    if not IS_COMPILING or os.environ.get("NBSOLVE_PLAIN_NUMBA", "0") != "0":
        return False
    try:
        for module in modules:
            importlib.import_module(module)
    except Exception as error:
        message = f"Kernels will be slow, since this version of Numba has changed: {error!r}"
        warnings.warn(message, RuntimeWarning, stacklevel=1)
        return False
    return True


USES_INTERNALS = can_use("efg.support.kernel_compiler")
if USES_INTERNALS:
    from efg.support import kernel_compiler


def entry_point(function: Callable[..., Any], **options: Any) -> Any:
    """As `numba.njit(nogil=True)`, for a function of ours that Python calls."""
    if USES_INTERNALS:
        return kernel_compiler.Whole(function, options)
    return numba.njit(function, nogil=True, **options)


def subroutine(function: Callable[..., Any], **options: Any) -> Any:
    """As `numba.njit`, for a function of ours that only compiled code calls."""
    if USES_INTERNALS:
        return kernel_compiler.Part(function, options)
    return numba.njit(function, **options)


def implements(function: Callable[..., Any], **options: Any) -> Callable[[_Chooser], _Chooser]:
    """As Numba's `overload`: the decorated function maps argument types to an implementation."""

    def register(choose: _Chooser) -> _Chooser:
        if USES_INTERNALS:
            kernel_compiler.compile_by_types(function, choose, options)
        else:
            overload(function, strict=False, jit_options=options)(choose)
        return choose

    return register
