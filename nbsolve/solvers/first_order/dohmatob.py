"""Dohmatob's primal-dual algorithm, which needs products and clipping but no projection."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from efg.support import validation
from nbsolve.kernels.jit import Vector, kernel
from nbsolve.kernels.vectors import clip_below, combine, distance
from nbsolve.problem import Problem
from nbsolve.solvers.base import Pair, Solver, define_method
from nbsolve.solvers.first_order import saddle_operator as saddle
from nbsolve.solvers.first_order.saddle_operator import SaddleOperator, apply, apply_transposed


class _State(NamedTuple):
    u: Vector
    v: Vector
    Kv: Vector
    KTu: Vector
    x_total: Vector
    y_total: Vector


@kernel
def _primal_dual_steps(K: SaddleOperator, state: _State, step: float, count: int) -> None:
    """The paper's Algorithm 1. `Kᵀu` carries over, which saves one product in three."""
    u, v, Kv, KTu, x_total, y_total = state
    for _ in range(count):
        combine(v, 1.0, v, -step, KTu)
        v[K.n] -= step
        clip_below(v[: K.n])
        combine(y_total, 1.0, y_total, 1.0, v)

        apply(K, v, Kv)
        combine(u, 1.0, u, step, Kv)
        u[K.m] -= step
        clip_below(u[: K.m])
        combine(x_total, 1.0, x_total, 1.0, u)

        # v -= step Kᵀ Δu
        combine(v, 1.0, v, step, KTu)
        apply_transposed(K, u, KTu)
        combine(v, 1.0, v, -step, KTu)


class Dohmatob(Solver):
    """Dohmatob's method. Its last and average iterates are infeasible until they are normalised.

    Args:
        step_scale: The step as a multiple of the paper's `1 / ‖K‖₂`.
        balance: Payoffs are put in units that make `‖A‖₂` this multiple of the larger `‖E‖₂`.
            None takes them as the game states them, so that speed depends on their scale.
    """

    def __init__(
        self, problem: Problem, *, step_scale: float = 1.0, balance: float | None = 1.0
    ) -> None:
        super().__init__(problem)
        step_scale = validation.positive("step_scale", step_scale)
        self._K = K = saddle.saddle_operator(problem, balance)
        self._origin = u, v = saddle.starting_point(problem)
        self.step = step_scale / saddle.scaled_norm(K, np.ones(len(u)), np.ones(len(v)), problem)
        self.state = _State(u.copy(), v.copy(), 0 * u, 0 * v, np.zeros(K.m), np.zeros(K.n))
        apply_transposed(K, u, self.state.KTu)
        self._done = 0

    def advance(self, count: int) -> None:
        _primal_dual_steps(self._K, self.state, self.step, count)
        self._done += count

    def proposals(self) -> Iterable[Pair]:
        u, v, _, _, x_total, y_total = self.state
        return (x_total, y_total), (u[: len(x_total)], v[: len(y_total)])

    def residual(self) -> float:
        """The paper's stopping measure: the movement from the start, over `k λ`."""
        u, v = self._origin
        moved = np.hypot(distance(self.state.u, u), distance(self.state.v, v))
        return float(moved) / (self._done * self.step)


DEFINITIONS = (
    define_method(
        "dohmatob",
        Dohmatob,
        "Projection-free primal-dual steps on the sequence form",
        "Dohmatob, A simple algorithm for computing Nash-equilibria in incomplete "
        "information games",
    ),
)
