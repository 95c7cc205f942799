"""Every use of Numba's and llvmlite's internals, each with a plain way to do without.

They make kernels faster to compile, load and run, and change no result beyond rounding. If a
release of Numba has moved them, or `NBSOLVE_PLAIN_NUMBA=1` is set, only its documented interface
is used.
"""

import os
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
from numba.extending import overload, register_jitable

IS_COMPILING = not numba.config.DISABLE_JIT

IN_USE = IS_COMPILING and os.environ.get("NBSOLVE_PLAIN_NUMBA", "0") == "0"
if IN_USE:
    try:
        from nbsolve.kernels.internals import caching, compiler, events, intrinsics
    except Exception as error:
        IN_USE = False
        message = f"Kernels will be slow, since this version of Numba has changed: {error!r}"
        warnings.warn(message, RuntimeWarning, stacklevel=1)


def compiled(function: Callable[..., Any], **options: Any) -> Any:
    """Return `numba.njit(**options)(function)`, cached on disk wherever that is possible."""
    dispatcher = numba.njit(**options)(function)
    if IN_USE:  # Numba's own cache would not see a change to a kernel that this one calls.
        dispatcher._cache = caching.DiskCache(function, needs_runtime=True)
    return dispatcher


def compiled_kernel(function: Callable[..., Any], **options: Any) -> Any:
    """As `compiled`, for loops over arrays that allocate nothing, which can be compiled faster."""
    return compiler.Kernel(function, {}, options) if IN_USE else compiled(function, **options)


def compile_by_types(function: Callable[..., Any], choose: Callable[..., Any]) -> None:
    """Have compiled code call `choose(*types of the arguments)` in place of `function`."""
    if IN_USE:
        compiler.compile_by_types(function, choose)
    else:
        overload(function, strict=False)(choose)


def with_intrinsic(plain: Callable[..., Any]) -> Any:
    """Return the function of the same name in `intrinsics`, or else let kernels call `plain`."""
    return getattr(intrinsics, plain.__name__) if IN_USE else register_jitable(plain)


def on_first_compilation(announce: Callable[[], None] | None) -> None:
    """Have `announce` called once, when a kernel is next compiled and not loaded from disk."""
    if IN_USE:
        events.NOTICE.announce = announce


def kernel_folder() -> Path | None:
    """Return the folder that compiled code is written to, or None if it is not kept."""
    return caching.writable_folder() if IN_USE else None
