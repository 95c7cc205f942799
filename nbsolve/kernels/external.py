"""Payoff operators implemented in Python, which compiled loops call through a C callback."""

import ctypes
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import numba
import numpy as np

from nbsolve.kernels.internals import with_intrinsic
from nbsolve.kernels.jit import Array, Vector, check_input, check_output, strict_kernel

Product = Callable[[Vector, Vector], None]
"""Takes a vector, and writes the product into the second argument."""

Products = Callable[[Vector, Vector, Vector, Vector], None]
"""Takes `x` and `y`, and writes `A @ y` and `A.T @ x` into the last two arguments."""

_CALLBACK = ctypes.CFUNCTYPE(ctypes.c_ssize_t, ctypes.c_ssize_t, ctypes.c_ssize_t)
_failures = threading.local()


class ProductError(RuntimeError):
    """An operator raised an exception, which is this one's `__cause__`."""

    def __init__(self) -> None:
        cause = getattr(_failures, "latest", None)
        super().__init__(f"The payoff operator failed: {cause!r}")
        self.__cause__ = cause

    def __reduce__(self) -> tuple[Any, ...]:
        return RuntimeError, self.args


@contextmanager
def reporting_failure() -> Iterator[None]:
    """Raise `ProductError` for an operator that Python calls, as a compiled loop would."""
    try:
        yield
    except Exception as error:
        _failures.latest = error
        raise ProductError() from error


class External(NamedTuple):
    """A payoff whose products call back into Python.

    Attributes:
        m: The number of rows.
        n: The number of columns.
        callbacks: (4,) addresses, which it keeps alive: of the products with `A` and `A.T`, and
            then of two calls that give both, one with `x` and the next with `y`.
    """

    m: int
    n: int
    callbacks: Array


class _Addresses(ctypes.c_ssize_t * 4):  # type: ignore[misc]
    """Unlike a NumPy array, this can own the functions that it points to."""


def external(
    shape: tuple[int, int], forward: Product, backward: Product, both: Products | None = None
) -> External:
    """Return the operator with these products with `A` and `Aᵀ`, and perhaps with both at once."""
    m, n = map(int, shape)
    functions = [_callback(forward, n, m), _callback(backward, m, n)]
    if both is None:
        functions += functions[::-1]
    else:
        begin, finish = _in_two_calls(both)
        functions += _callback(begin, m, n), _callback(finish, n, m)
    addresses = _Addresses(*(ctypes.cast(f, ctypes.c_void_p).value for f in functions))
    addresses.functions = functions
    return External(m, n, np.frombuffer(addresses, np.intp))


def _in_two_calls(both: Products) -> tuple[Product, Product]:
    """A callback carries two vectors, so the first call only notes where its own are."""
    noted = threading.local()

    def begin(x: Vector, columns: Vector) -> None:
        noted.x, noted.columns = x, columns

    def finish(y: Vector, rows: Vector) -> None:
        both(vars(noted).pop("x"), y, rows, vars(noted).pop("columns"))

    return begin, finish


def _callback(product: Product, width: int, height: int) -> Any:
    source: Any = ctypes.c_double * width
    target: Any = ctypes.c_double * height

    def call(vector: int, out: int) -> int:
        try:
            product(
                np.frombuffer(source.from_address(vector)), np.frombuffer(target.from_address(out))
            )
        except BaseException as error:  # Nothing can unwind through compiled code.
            _failures.latest = error
            return 0
        return 1

    return _CALLBACK(call)


def _call_from_python(address: int, vector: Array, out: Array) -> int:
    return _CALLBACK(int(address))(vector.ctypes.data, out.ctypes.data)


@with_intrinsic
def call_address(address: int, vector: Array, out: Array) -> int:
    """Call the C function at `address` with pointers to two contiguous float64 arrays."""
    with numba.objmode(result="intp"):
        result = _call_from_python(address, vector, out)
    return result


@strict_kernel
def call_back(address: int, width: int, height: int, vector: Vector, out: Vector) -> None:
    """Run one of an `External` payoff's products."""
    check_input(vector, width)
    check_output(out, height)
    if call_address(address, vector, out) != 1:
        raise ProductError()
