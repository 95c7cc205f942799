"""Spectral norms by the Lanczos method (ARPACK). They set the step sizes of first-order methods."""

import inspect
from collections.abc import Callable

import numpy as np

from nbsolve.core.clock import Clock
from nbsolve.kernels import Payoff, multiply, multiply_transposed
from nbsolve.kernels.jit import Vector

_MARGIN = 1.001
"""The safety factor on the norm. Lanczos underestimates it, and too long a step would diverge."""

_TOLERANCE = 1e-3
"""ARPACK's relative tolerance on `‖K‖₂²`. The norm's error is half that, within `_MARGIN`."""

_BASIS = 10
"""The Lanczos vectors that ARPACK keeps. More cost memory and time, and save few products."""


def spectral_norm(gram: Callable[[Vector], Vector], size: int, clock: Clock) -> float:
    """Return `‖K‖₂` with a small margin, where `gram(v)` is `KᵀK v` for `v` (size,)."""
    from scipy.sparse.linalg import LinearOperator, eigsh

    def polled(vector: Vector) -> Vector:
        clock.poll()
        return gram(vector)

    if size <= _BASIS:
        return _MARGIN * float(np.sqrt(np.linalg.norm([*map(polled, np.eye(size))], 2)))
    start = polled(np.random.default_rng(0).standard_normal(size))
    # ARPACK refuses a zero operator, and its tolerance turns absolute for a tiny one.
    if not (unit := np.abs(start).max()):
        return 0.0
    operator = LinearOperator((size, size), lambda v: polled(v) / unit, dtype=float)
    # It may draw further random vectors. SciPy 1.17 and later leave their seed to the caller.
    seed = {"rng": 0} if "rng" in inspect.signature(eigsh).parameters else {}
    values, _ = eigsh(operator, 1, v0=start / unit, ncv=_BASIS, tol=_TOLERANCE, **seed)
    return _MARGIN * float(np.sqrt(unit * values[0]))


def operator_norm(operator: Payoff, shape: tuple[int, int], clock: Clock) -> float:
    """Return the spectral norm of an operator of that shape, with a small margin."""
    between = np.empty(shape[0])

    def gram(vector: Vector) -> Vector:
        image = np.empty(shape[1])
        multiply(operator, vector, between)
        multiply_transposed(operator, between, image)
        return image

    return spectral_norm(gram, shape[1], clock)
