"""Dohmatob's saddle-point problem, in which Lagrange multipliers replace projections.

With `u = (x, q)`, `v = (y, p)` and `K = [[A, -E₁ᵀ], [E₂, 0]]`, it is
`max over u, min over v of uᵀKv + p₀ - q₀`, where only `x, y >= 0` is required.
"""

from typing import NamedTuple

import numpy as np

from efg.support import validation
from nbsolve.kernels import Payoff, as_payoff, multiply, multiply_transposed
from nbsolve.kernels.jit import Vector, kernel
from nbsolve.kernels.vectors import combine
from nbsolve.linalg.norms import operator_norm, spectral_norm
from nbsolve.problem import Problem


class SaddleOperator(NamedTuple):
    """`K`, with its `A` multiplied by `weight`. `m` and `n` are the lengths of `x` and `y`."""

    A: Payoff
    weight: float
    E1: Payoff
    E2: Payoff
    m: int
    n: int
    scratch: Vector


def saddle_operator(problem: Problem, balance: float | None) -> SaddleOperator:
    """Return `K` in units where `‖A‖₂` is `balance` times the larger `‖E‖₂`, or the game's own."""
    game, (m, n) = problem.bilinear, problem.game.shape
    E1, E2 = map(as_payoff, game.E)
    if balance is None:
        return SaddleOperator(as_payoff(game.A), 1.0, E1, E2, m, n, np.empty(max(m, n)))
    norms = (operator_norm(E, game.E[p].shape, problem.clock) for p, E in enumerate((E1, E2)))
    weight = validation.positive("balance", balance) * max(norms) / problem.norm
    return SaddleOperator(problem.payoff, weight, E1, E2, m, n, np.empty(max(m, n)))


@kernel
def apply(K: SaddleOperator, v: Vector, out: Vector) -> None:
    """`out = K v`."""
    multiply(K.A, v[: K.n], out[: K.m])
    multiply_transposed(K.E1, v[K.n :], K.scratch[: K.m])
    combine(out[: K.m], K.weight, out, -1.0, K.scratch)
    multiply(K.E2, v[: K.n], out[K.m :])


@kernel
def apply_transposed(K: SaddleOperator, u: Vector, out: Vector) -> None:
    """`out = Kᵀ u`."""
    multiply_transposed(K.A, u[: K.m], out[: K.n])
    multiply_transposed(K.E2, u[K.m :], K.scratch[: K.n])
    combine(out[: K.n], K.weight, out, 1.0, K.scratch)
    multiply(K.E1, u[: K.m], out[K.n :])
    for i in range(K.n, len(out)):
        out[i] = -out[i]


def starting_point(problem: Problem) -> tuple[Vector, Vector]:
    """Return `u` and `v`: zero, as in the paper, or the start's strategies with multipliers 0."""
    (m, n), (e1, e2) = problem.game.shape, problem.game.e
    u, v = np.zeros(m + len(e2)), np.zeros(n + len(e1))
    if problem.warm:
        u[:m], v[:n] = problem.start
    return u, v


def scaled_norm(K: SaddleOperator, rows: Vector, columns: Vector, problem: Problem) -> float:
    """Return `‖diag(rows) K diag(columns)‖₂`, with a small margin."""
    between = np.empty(len(rows))

    def gram(vector: Vector) -> Vector:
        image = np.empty(len(columns))
        apply(K, columns * vector, between)
        apply_transposed(K, rows * rows * between, image)
        return columns * image

    return spectral_norm(gram, len(columns), problem.clock)
