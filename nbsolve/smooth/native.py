"""A compiled game as the loop sees it: two function addresses.

Addresses are plain integers, so one cached copy of each method serves every game.
"""

from typing import Any, NamedTuple, Protocol, TypeAlias

import numba
import numpy as np
from numba import types
from numba.extending import overload

from nbsolve.kernels.external import call_address
from nbsolve.kernels.jit import Array, Vector
from nbsolve.smooth.algebra import compiled_as

_POINTER = types.CPointer(types.float64)


class NativeGame(NamedTuple):
    """`x` has `m` entries. Each address is of a C function of the arrays `z` and `out`."""

    m: int
    gradient: int
    hessian: int


class PythonGame(Protocol):
    """The interface through which the methods use a game that is not compiled."""

    m: int

    def field(self, z: Vector) -> Vector:
        """Return `ω(z)`."""

    def jacobian(self, z: Vector) -> Array:
        """Return `J(z)`."""


AnyGame: TypeAlias = NativeGame | PythonGame
"""A game as the methods take it, whether they run compiled or as Python."""


def as_callback(derivative: Any, m: int, size: int, entries: int) -> Any:
    """Wrap an `@njit` function of `(x, y)` that returns a derivative of `entries` numbers."""

    @numba.njit
    def fill(z: Vector, out: Vector) -> None:
        try:
            result = _flat(derivative(z[:m], z[m:]))
            for k in range(entries):
                out[k] = result[k] if len(result) == entries else np.nan
        except Exception:
            out[0] = np.nan  # An exception cannot cross a C call.

    @numba.cfunc(types.intp(_POINTER, _POINTER))
    def callback(z: Any, out: Any) -> int:
        fill(numba.carray(z, size), numba.carray(out, entries))
        return 1

    return callback


def _flat(result: Any) -> Vector:
    """A gradient may be one array or a pair. For compiled code only."""
    raise NotImplementedError


@overload(_flat, strict=False)
def _flat_by_type(result: Any) -> Any:
    if isinstance(result, types.BaseTuple):
        return lambda result: np.concatenate(result)
    return lambda result: result.ravel()


def _native_field(game: NativeGame, z: Vector) -> Vector:
    w = np.empty(len(z))
    call_address(game.gradient, z, w)
    for i in range(game.m, len(z)):
        w[i] = -w[i]
    return w


def _native_jacobian(game: NativeGame, z: Vector) -> Array:
    J = np.empty((len(z), len(z)))
    call_address(game.hessian, z, J)
    for i in range(game.m, len(z)):
        for j in range(len(z)):
            J[i, j] = -J[i, j]
    return J


@compiled_as(_native_field)
def field(game: Any, z: Vector) -> Vector:
    """`ω(z)`, in Python or in compiled code."""
    return game.field(z)


@compiled_as(_native_jacobian)
def jacobian(game: Any, z: Vector) -> Array:
    """`J(z)`, in Python or in compiled code."""
    return game.jacobian(z)
