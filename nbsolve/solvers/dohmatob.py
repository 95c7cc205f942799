"""Dohmatob's primal-dual algorithm, which needs products and clipping but no projection."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from nbsolve import validation
from nbsolve.kernels import Payoff, as_payoff, multiply, multiply_transposed
from nbsolve.kernels.jit import Vector, kernel
from nbsolve.norms import operator_norm, spectral_norm
from nbsolve.problem import Problem
from nbsolve.solvers.base import Pair, Solver, register


class _Side(NamedTuple):
    """One player's plan, the prices of its constraints, and products of the same two lengths."""

    plan: Vector
    total: Vector
    utility: Vector
    cost: Vector
    price: Vector
    excess: Vector


@kernel
def _iterate(
    A: Payoff, E1: Payoff, E2: Payoff, first: _Side, second: _Side, step: float, count: int
) -> None:
    """The paper's Algorithm 1. `Aᵀx + E₂ᵀq` and `E₁x` carry over, so its Δ terms cost nothing."""
    x, x_total, Ay, E1p, p, E1x = first
    y, y_total, ATx, E2q, q, E2y = second
    for _ in range(count):
        for j in range(len(y)):
            gradient = ATx[j] + E2q[j]
            y[j] = max(y[j] - step * gradient, 0.0)
            y_total[j] += y[j]
        for i in range(len(p)):
            p[i] += step * E1x[i]
        p[0] -= step

        multiply(A, y, Ay)
        multiply_transposed(E1, p, E1p)
        for i in range(len(x)):
            x[i] = max(x[i] + step * (Ay[i] - E1p[i]), 0.0)
            x_total[i] += x[i]
        multiply(E2, y, E2y)
        for j in range(len(q)):
            q[j] += step * E2y[j]
        q[0] -= step

        # The corrections: take the old products out, and put the new ones in.
        for j in range(len(y)):
            y[j] += step * (ATx[j] + E2q[j])
        for i in range(len(p)):
            p[i] -= step * E1x[i]
        multiply_transposed(A, x, ATx)
        multiply_transposed(E2, q, E2q)
        multiply(E1, x, E1x)
        for j in range(len(y)):
            y[j] -= step * (ATx[j] + E2q[j])
        for i in range(len(p)):
            p[i] += step * E1x[i]


def _saddle_norm(A: Payoff, E1: Payoff, E2: Payoff, problem: Problem) -> float:
    """Return `‖K‖₂` for `K = [[A, -E₁ᵀ], [E₂, 0]]`, with a small margin."""
    (m, n), (k1, k2) = problem.game.shape, (len(e) for e in problem.game.e)
    x, q, x_part, y_part = np.empty(m), np.empty(k2), np.empty(m), np.empty(n)

    def gram(vector: Vector) -> Vector:
        image = np.empty(n + k1)
        multiply(A, vector[:n], x)
        multiply_transposed(E1, vector[n:], x_part)
        multiply(E2, vector[:n], q)
        multiply_transposed(A, x - x_part, image[:n])
        multiply_transposed(E2, q, y_part)
        image[:n] += y_part
        multiply(E1, x_part - x, image[n:])
        return image

    return spectral_norm(gram, n + k1, problem.clock)


@register(
    "dohmatob",
    "Projection-free primal-dual steps on the sequence form",
    "Dohmatob, A simple algorithm for computing Nash-equilibria in incomplete information games",
)
class Dohmatob(Solver):
    """The iterates are not strategies; the certificate repairs both the last and the average.

    Args:
        step: The step as a fraction of the paper's `1 / ‖K‖₂`.
        balance: Payoffs are put in units that make `‖A‖₂` this multiple of the larger `‖E‖₂`.
            None takes them as the game states them, so that speed depends on their scale.
    """

    def __init__(self, problem: Problem, *, step: float = 1.0, balance: float | None = 1.0) -> None:
        super().__init__(problem)
        fraction = validation.positive("step", step)
        self._E1, self._E2 = (as_payoff(E) for E in problem.game.E)
        if balance is None:
            self._A = as_payoff(problem.game.A)
        else:
            wanted = validation.positive("balance", balance) * max(
                operator_norm(operator, E.shape, problem.clock)
                for operator, E in zip((self._E1, self._E2), problem.game.E, strict=True)
            )
            self._A = as_payoff(problem.matrix * (wanted / problem.norm))
        self.step = fraction / _saddle_norm(self._A, self._E1, self._E2, problem)
        self.first, self.second = (
            _Side(*np.zeros((4, E.shape[1])), *np.zeros((2, E.shape[0]))) for E in problem.game.E
        )
        if problem.warm:
            self.first.plan[:], self.second.plan[:] = problem.start
            multiply_transposed(self._A, self.first.plan, self.second.utility)
            multiply(self._E1, self.first.plan, self.first.excess)
        self._origin, self._done = self._point(), 0

    def advance(self, count: int) -> None:
        _iterate(self._A, self._E1, self._E2, self.first, self.second, self.step, count)
        self._done += count

    def proposals(self) -> Iterable[Pair]:
        return (self.first.total, self.second.total), (self.first.plan, self.second.plan)

    def residual(self) -> float:
        """The paper's stopping measure `‖v‖ / (k λ)`, where `v` is the movement from the start."""
        return float(np.hypot.reduce(self._point() - self._origin)) / (self._done * self.step)

    def _point(self) -> Vector:
        first, second = self.first, self.second
        return np.concatenate([second.plan, first.price, first.plan, second.price])
