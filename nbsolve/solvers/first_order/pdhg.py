"""Restarted Halpern PDHG (Lu and Yang) on Dohmatob's saddle-point problem.

The variables are `u = (x, q)` and `v = (y, p)`: each player's strategy, followed by Lagrange
multipliers. `saddle_operator` defines the problem and its matrix `K`.

The variables are scaled by Pock and Chambolle's diagonal preconditioner. An epoch is the run of
iterations between two restarts. The restart criteria are heuristics, without proofs.
"""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from efg.support import validation
from nbsolve.kernels.jit import Vector, kernel
from nbsolve.kernels.vectors import assign, clip_below
from nbsolve.problem import Problem
from nbsolve.solvers.base import Pair, Solver, define_method
from nbsolve.solvers.first_order import saddle_operator as saddle
from nbsolve.solvers.first_order.saddle_operator import SaddleOperator, apply, apply_transposed

_SUFFICIENT_DECAY = 0.2
"""Restart when the residual has fallen to this fraction of its value at the start of the epoch."""

_NECESSARY_DECAY = 0.5
"""Restart when the residual has fallen to this fraction of that value, and has begun to rise."""

_ARTIFICIAL_RESTART_FRACTION = 0.36
"""Restart when the epoch has taken this fraction of all the iterations so far."""

_RESIDUAL_INTERVAL = 16
"""Measuring the residual costs a pass over the vectors, so it is done only this often."""

_WEIGHT_SMOOTHING = 0.5
"""The primal weight multiplies the step of `u` and divides the step of `v`. A restart sets it
to `weight^(1 - θ) (‖Δu‖ / ‖Δv‖)^θ`, where θ is this constant and Δ is the epoch's change."""

_MIN_SQUARED_MOVEMENT = 1e-24
"""A smaller squared distance is rounding error, and leaves the primal weight unchanged."""

_MEAN_DIVISOR = 10
"""Rescaling adds `mean magnitude / _MEAN_DIVISOR` to each variable's magnitude. Step sizes
grow with the magnitudes, so a variable at zero would otherwise get a step size of zero."""

_MIN_MAGNITUDE = 1e-30
"""Rescaling also adds this, in case all the variables are zero."""

_FIRST_RESCALING = 64
"""The scaling is renewed after this many iterations, and whenever their count has doubled."""

_TOTAL = 0
"""The index in `counters` of the run's iteration count."""

_EPOCH = 1
"""The index of the epoch's iteration count."""

_FIRST = 2
"""The index of the epoch's first residual."""

_PREVIOUS = 3
"""The index of the latest residual."""

_WEIGHT = 4
"""The index of the primal weight."""


class _Iterate(NamedTuple):
    """`u` or `v`, with its image under one PDHG step `T` and the start of its epoch."""

    point: Vector
    image: Vector
    anchor: Vector
    steps: Vector
    work: Vector


@kernel
def _halpern_steps(
    K: SaddleOperator, u: _Iterate, v: _Iterate, counters: Vector, count: int
) -> None:
    for _ in range(count):
        weight = counters[_WEIGHT]
        apply_transposed(K, u.point, v.work)
        v.work[K.n] += 1.0
        _step(v, -1 / weight, K.n)
        apply(K, v.work, u.work)
        u.work[K.m] -= 1.0
        _step(u, weight, K.m)

        k = counters[_EPOCH]
        counters[_TOTAL] += 1
        counters[_EPOCH] += 1
        if k % _RESIDUAL_INTERVAL == 0 and _epoch_is_over(u, v, counters):
            moved_u, moved_v = _moved(u, u.anchor), _moved(v, v.anchor)
            if min(moved_u, moved_v) > _MIN_SQUARED_MOVEMENT:
                counters[_WEIGHT] *= (np.sqrt(moved_u / moved_v) / weight) ** _WEIGHT_SMOOTHING
            for side in u, v:
                assign(side.point, side.image)
                assign(side.anchor, side.image)
            counters[_EPOCH] = 0
        else:
            for point, _, anchor, _, reflection in u, v:
                for i in range(len(point)):
                    point[i] = (k + 1) / (k + 2) * reflection[i] + 1 / (k + 2) * anchor[i]


@kernel
def _step(side: _Iterate, length: float, sequences: int) -> None:
    """Step along the gradient in `side.work`, and leave there the reflection `2 T(z) - z`."""
    point, image, _, steps, work = side
    for i in range(len(point)):
        image[i] = point[i] + length * steps[i] * work[i]
    clip_below(image[:sequences])
    for i in range(len(point)):
        work[i] = 2 * image[i] - point[i]


@kernel
def _moved(side: _Iterate, origin: Vector) -> float:
    """The squared distance from `origin` to the image, in the scaled variables."""
    total = 0.0
    for i in range(len(origin)):
        total += (side.image[i] - origin[i]) ** 2 / side.steps[i]
    return total


@kernel
def _epoch_is_over(u: _Iterate, v: _Iterate, counters: Vector) -> bool:
    weight, previous = counters[_WEIGHT], counters[_PREVIOUS]
    residual = np.sqrt(_moved(u, u.point) / weight + _moved(v, v.point) * weight)
    counters[_PREVIOUS] = residual
    if counters[_EPOCH] == 1:
        counters[_FIRST] = residual
        return False
    return (
        residual <= _SUFFICIENT_DECAY * counters[_FIRST]
        or previous < residual <= _NECESSARY_DECAY * counters[_FIRST]
        or counters[_EPOCH] >= _ARTIFICIAL_RESTART_FRACTION * counters[_TOTAL]
    )


def _entry_sizes(problem: Problem) -> Any:
    """Return `|A|`. For an operator, return a constant matrix with the same norm instead."""
    if problem.bilinear.payoff.is_explicit:
        return abs(problem.matrix)
    from scipy.sparse.linalg import aslinearoperator

    (m, n), norm = problem.game.shape, problem.norm
    column, row = np.full((m, 1), norm / np.sqrt(m * n)), np.ones((1, n))
    return aslinearoperator(column) @ aslinearoperator(row)


class Pdhg(Solver):
    """`z = (k+1)/(k+2) (2 T(z) - z) + z₀/(k+2)`, where `T` is one step and `z₀` began the epoch.

    Args:
        step_scale: The step as a multiple of `1 / ‖K‖₂`, after scaling.
        balance: Payoffs are put in units that make `‖A‖₂` this multiple of the larger `‖E‖₂`.
    """

    def __init__(
        self, problem: Problem, *, step_scale: float = 0.998, balance: float = 1.0
    ) -> None:
        super().__init__(problem)
        self._step_scale = validation.positive("step_scale", step_scale)
        self._K = saddle.saddle_operator(problem, validation.positive("balance", balance))
        self._sizes = _entry_sizes(problem) * self._K.weight, *map(abs, problem.game.E)
        start = saddle.starting_point(problem)
        self.u, self.v = (_Iterate(*np.tile(point, (len(_Iterate._fields), 1))) for point in start)
        self._counters = np.zeros(5)
        self._rescale(np.ones(len(self.u.point)), np.ones(len(self.v.point)))
        self._next_rescaling = _FIRST_RESCALING

    def advance(self, count: int) -> None:
        while count:
            steps = min(count, self._next_rescaling - int(self._counters[_TOTAL]))
            _halpern_steps(self._K, self.u, self.v, self._counters, steps)
            count -= steps
            if self._counters[_TOTAL] == self._next_rescaling:
                self._next_rescaling *= 2
                sizes = np.abs(self.u.image), np.abs(self.v.image)
                self._rescale(
                    *(np.sqrt(s + s.mean() / _MEAN_DIVISOR + _MIN_MAGNITUDE) for s in sizes)
                )

    def _rescale(self, u: Vector, v: Vector) -> None:
        """Restart with Pock and Chambolle's steps, for variables of about the sizes `u` and `v`."""
        (A, E1, E2), m, n = self._sizes, self._K.m, self._K.n
        rows = np.sqrt(u / np.concatenate([A @ v[:n] + v[n:] @ E1, E2 @ v[:n]]))
        columns = np.sqrt(v / np.concatenate([u[:m] @ A + u[m:] @ E2, E1 @ u[:m]]))
        step = self._step_scale / saddle.scaled_norm(self._K, rows, columns, self.problem)
        for side, scales in (self.u, rows), (self.v, columns):
            side.steps[:] = step * scales**2
            side.point[:] = side.anchor[:] = side.image
        self._counters[[_EPOCH, _WEIGHT]] = 0, 1

    def proposals(self) -> Iterable[Pair]:
        yield self.u.image[: self._K.m], self.v.image[: self._K.n]

    def residual(self) -> float:
        """`‖T(z) - z‖` when it was last measured, in the scaled variables."""
        return float(self._counters[_PREVIOUS])


DEFINITIONS = (
    define_method(
        "pdhg",
        Pdhg,
        "dohmatob's saddle problem with scaling, a primal weight and restarts",
        "Lu and Yang, Restarted Halpern PDHG for Linear Programming",
    ),
)
