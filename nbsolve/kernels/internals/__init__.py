"""The solvers' uses of Numba's and llvmlite's internals, each with a fallback.

They make kernels faster to compile, load and run, and change no result beyond rounding. If a
release of Numba has moved them, or `NBSOLVE_PLAIN_NUMBA=1` is set, only its documented interface
is used.
"""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
from numba.extending import register_jitable

from efg.support import numba_support

IS_COMPILING = numba_support.IS_COMPILING

IN_USE = numba_support.USES_INTERNALS and numba_support.can_use(
    *(f"{__name__}.{module}" for module in ("caching", "compiler", "events", "intrinsics"))
)
if IN_USE:
    from nbsolve.kernels.internals import caching, compiler, events, intrinsics

_WITHOUT_RUNTIME = {"_nrt": False} if IN_USE else {}
"""Without Numba's runtime a kernel cannot allocate, and counts no references to its arrays."""


def compiled(function: Callable[..., Any], **options: Any) -> Any:
    """Return `numba.njit(**options)(function)`, cached on disk wherever that is possible."""
    dispatcher = numba.njit(**options)(function)
    if IN_USE:  # Numba's own cache would not see a change to a kernel that this one calls.
        dispatcher._cache = caching.DiskCache(function, needs_runtime=True)
    return dispatcher


def compiled_kernel(function: Callable[..., Any], **options: Any) -> Any:
    """As `compiled`, for loops over arrays that allocate nothing, which can be compiled faster."""
    if IN_USE:
        return compiler.Kernel(function, options | _WITHOUT_RUNTIME)
    return compiled(function, **options)


def compile_by_types(function: Callable[..., Any], choose: Callable[..., Any]) -> None:
    """Have compiled code call `choose(*types of the arguments)` in place of `function`."""
    numba_support.implements(function, **_WITHOUT_RUNTIME)(choose)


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
