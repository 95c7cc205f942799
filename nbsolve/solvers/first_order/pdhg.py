"""Restarted Halpern PDHG on Dohmatob's saddle problem, with diagonal scaling."""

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

_ENOUGH, _SOMEWHAT, _LONGEST_SHARE = 0.2, 0.5, 0.36
"""An epoch ends when its residual is down to the first share of what it was, or to the second and
rising, or when it has taken the third share of all iterations. None of these has a proof."""

_LOOK_EVERY = 16
"""Measuring the residual costs a pass over the vectors, so it is done only this often."""

_WEIGHT_SMOOTHING, _LEAST_MOVEMENT = 0.5, 1e-24
"""The weight multiplies the step of `u` and divides that of `v`. At a restart it goes this share
of the way, in logarithms, to the ratio of their movements, unless one's square is mere rounding."""

_MEAN_DIVISOR, _LEAST_SIZE = 10, 1e-30
"""In scaling, a variable's size is raised by the mean over the first, and by the second, so that
one now at zero can still move."""

_FIRST_RESCALING = 64
"""The scaling is renewed after this many iterations, and whenever their count has doubled."""

_TOTAL, _EPOCH, _FIRST, _PREVIOUS, _WEIGHT = range(5)
"""Places in `counters`: the iterations of the run and of the epoch, the epoch's first and latest
residuals, and the weight."""


class _Side(NamedTuple):
    """`u` or `v`, with its image under one PDHG step `T` and the start of its epoch."""

    point: Vector
    image: Vector
    anchor: Vector
    steps: Vector
    work: Vector


@kernel
def _halpern_steps(K: SaddleOperator, u: _Side, v: _Side, counters: Vector, count: int) -> None:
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
        if k % _LOOK_EVERY == 0 and _epoch_is_over(u, v, counters):
            moved_u, moved_v = _moved(u, u.anchor), _moved(v, v.anchor)
            if min(moved_u, moved_v) > _LEAST_MOVEMENT:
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
def _step(side: _Side, length: float, sequences: int) -> None:
    """Step along the gradient in `side.work`, and leave there the reflection `2 T(z) - z`."""
    point, image, _, steps, work = side
    for i in range(len(point)):
        image[i] = point[i] + length * steps[i] * work[i]
    clip_below(image[:sequences])
    for i in range(len(point)):
        work[i] = 2 * image[i] - point[i]


@kernel
def _moved(side: _Side, origin: Vector) -> float:
    """The squared distance from `origin` to the image, in the scaled variables."""
    total = 0.0
    for i in range(len(origin)):
        total += (side.image[i] - origin[i]) ** 2 / side.steps[i]
    return total


@kernel
def _epoch_is_over(u: _Side, v: _Side, counters: Vector) -> bool:
    weight, previous = counters[_WEIGHT], counters[_PREVIOUS]
    residual = np.sqrt(_moved(u, u.point) / weight + _moved(v, v.point) * weight)
    counters[_PREVIOUS] = residual
    if counters[_EPOCH] == 1:
        counters[_FIRST] = residual
        return False
    return (
        residual <= _ENOUGH * counters[_FIRST]
        or previous < residual <= _SOMEWHAT * counters[_FIRST]
        or counters[_EPOCH] >= _LONGEST_SHARE * counters[_TOTAL]
    )


def _entry_sizes(problem: Problem) -> Any:
    """`|A|`. An operator hides it, and counts as a matrix of equal entries with the same norm."""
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
        self.u, self.v = (_Side(*np.tile(point, (len(_Side._fields), 1))) for point in start)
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
                self._rescale(*(np.sqrt(s + s.mean() / _MEAN_DIVISOR + _LEAST_SIZE) for s in sizes))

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
        """`‖T(z) - z‖` at the latest look, in the scaled variables."""
        return float(self._counters[_PREVIOUS])


DEFINITIONS = (
    define_method(
        "pdhg",
        Pdhg,
        "dohmatob's saddle problem with scaling, a primal weight and restarts",
        "Lu and Yang, Restarted Halpern PDHG for Linear Programming",
    ),
)
