"""How kernels are compiled, and how they check their arguments."""

from collections.abc import Callable
from typing import Any, TypeAlias, TypeVar

import numba
import numpy as np
from numba import types
from numba.core.errors import TypingError
from numba.extending import overload
from numpy.typing import NDArray

from nbsolve.kernels.caching import cache_on_disk

Vector: TypeAlias = NDArray[np.float64]
Array: TypeAlias = NDArray[Any]
Pair: TypeAlias = tuple[Vector, Vector]
Function = TypeVar("Function", bound=Callable[..., Any])

# Without Numba's runtime a kernel cannot allocate, and spends no atomic operations on counting
# references to its arrays.
_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "_nrt": False}


def kernel(function: Function) -> Function:
    """Compile on first use, and cache on disk. Sums may be reordered, so that they vectorise."""
    return cache_on_disk(numba.njit(fastmath={"reassoc", "contract", "nsz"}, **_OPTIONS)(function))


def strict_kernel(function: Function) -> Function:
    """As `kernel`, but every operation is rounded as written. Error bounds rely on that."""
    return cache_on_disk(numba.njit(fastmath=False, **_OPTIONS)(function))


def inlined(function: Function) -> Function:
    """For a few lines that are only ever called from kernels: no separate compilation."""
    return numba.njit(inline="always")(function)


def read_only(array: Array) -> Array:
    """A read-only view, so that one compiled version serves arrays of both kinds."""
    view = np.ascontiguousarray(array).view()
    view.flags.writeable = False
    return view


def check_input(vector: Array, length: int) -> None:
    """Raise unless `vector` has one dimension and `length` entries. For compiled code only."""
    raise NotImplementedError


def check_output(vector: Array, length: int) -> None:
    """As `check_input`, and refuse integers, which would truncate the result."""
    raise NotImplementedError


def _length_check(vector: Any, entries: Any, wanted: str) -> Any:
    if not (
        isinstance(vector, types.Array) and vector.ndim == 1 and isinstance(vector.dtype, entries)
    ):
        raise TypingError(f"this kernel needs a one-dimensional array of {wanted}, not {vector}")

    def check(vector, length):  # type: ignore[no-untyped-def]
        if len(vector) != length:
            raise ValueError("a vector's length does not match the payoff or the strategy space")

    return check


# Numba compares these signatures with the implementation's, annotations included.
overload(check_input)(lambda vector, length: _length_check(vector, types.Number, "numbers"))
overload(check_output)(lambda vector, length: _length_check(vector, types.Float, "floats"))
