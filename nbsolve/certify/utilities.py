"""For each kind of payoff, the kernel that gives `A @ y` and `x @ A` with their rounding errors."""

from collections.abc import Callable
from functools import singledispatch

from efg.model.payoffs import PayoffMatrix
from efg.model.payoffs.dense import DensePayoff
from efg.model.payoffs.sparse import SparsePayoff
from nbsolve import kernels
from nbsolve.kernels import bounds
from nbsolve.kernels.external import Products, reporting_failure
from nbsolve.kernels.jit import Array, Vector, read_only
from nbsolve.kernels.operators import paired_products


@singledispatch
def utility_kernel(payoff: PayoffMatrix) -> tuple[Callable[..., None], object]:
    """Return a function with the arguments of `bounds.dense_utilities`, and its first argument."""
    if both := paired_products(payoff, 1.0):
        return _paired_utilities, both
    return _operator_utilities, kernels.as_payoff(payoff)


@utility_kernel.register
def _dense(payoff: DensePayoff) -> tuple[Callable[..., None], object]:
    return bounds.dense_utilities, read_only(payoff.entries())


@utility_kernel.register
def _sparse(payoff: SparsePayoff) -> tuple[Callable[..., None], object]:
    return bounds.sparse_utilities, bounds.csr_arrays(payoff.entries())


def _operator_utilities(
    payoff: kernels.Payoff, x: Vector, y: Vector, _: float, rows: Array, columns: Array
) -> None:
    """An operator hides its terms, so `game.rounding` stands for all their errors."""
    kernels.multiply(payoff, y, rows[0])
    kernels.multiply_transposed(payoff, x, columns[0])


def _paired_utilities(
    both: Products, x: Vector, y: Vector, _: float, rows: Array, columns: Array
) -> None:
    with reporting_failure():
        both(x, y, rows[0], columns[0])
