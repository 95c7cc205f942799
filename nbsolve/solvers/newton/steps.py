"""The Douglas-Rachford residual of a game, and damped Newton steps on it.

With `F = [[0, -A], [Aᵀ, 0]]` and `p = Π(z)` the projection on both strategy spaces, the residual is
`R(z) = p - (I + γF)⁻¹(2p - z)`. It is monotone and piecewise linear, and `p` is an equilibrium
exactly where it vanishes.
"""

import math
from typing import NamedTuple

import numpy as np

from efg.model.payoffs import array_payoff
from nbsolve.core.threads import blas_threads
from nbsolve.kernels import project, projection_workspace
from nbsolve.kernels.jit import Vector
from nbsolve.linalg.ldl import MAX_FLOPS
from nbsolve.linalg.saddle_systems import saddle_system
from nbsolve.problem import Problem
from nbsolve.solvers.base import Pair
from nbsolve.solvers.newton.systems import DenseSystem, SparseSystem

_MIN_MU = 1e-7
"""With a smaller regularisation μ, the factorisations lose all their precision."""

_MAX_MU = 1e3
"""With a larger regularisation μ, a step is too short to make progress."""

_POOR_QUALITY = 1e-2
"""The paper's α₁: a step whose quality ψ is below this is poor."""

_GOOD_QUALITY = 0.5
"""The paper's α₂: a step whose quality ψ is at least this is good."""

_MODERATE_GROWTH = 2.0
"""The paper's β₁: the damping grows by this factor after a step that is neither good nor poor."""

_POOR_GROWTH = 5.0
"""The paper's β₂: the damping grows by this factor after a poor step."""

_SHRINK = 0.1, 0.5
"""The range of the paper's β₀. After a good step, the damping shrinks as the residual did."""

_HALVINGS = 6
"""The most times that a step which raises the residual is halved before it is rejected."""

_PLATEAU_TOLERANCE = 1e-9
"""A residual norm whose relative change is below this counts as unchanged."""


class Iterate(NamedTuple):
    """A point `z` with its projection, its residual `R`, `(I + γF) R` and `‖R‖`."""

    z: Vector
    projection: Vector
    residual: Vector
    defect: Vector
    norm: float


class NewtonSteps:
    """The residual of one problem, with the factorisations that steps on it need.

    Args:
        gamma: The splitting's step γ, times the norm of the payoffs.

    Raises:
        GameTooLargeError: If the factorisations would not fit.
    """

    def __init__(self, problem: Problem, gamma: float) -> None:
        game, clock, threads = problem.game, problem.clock, problem.threads
        m, B = game.shape[0], problem.matrix * (gamma / problem.norm)
        self._spaces, self._parts = problem.spaces, (slice(m), slice(m, None))
        self._workspaces = [projection_workspace(space) for space in problem.spaces]
        # Negating player 0's rows makes `I + γF` symmetric.
        self._signs = np.repeat([-1.0, 1.0], game.shape)
        self._resolvent = saddle_system(B, clock, threads, MAX_FLOPS)
        self._resolvent.factor(self._signs)
        is_dense = array_payoff(B).is_dense and not game.spaces[0].rooted
        self._system = DenseSystem(B, clock, threads) if is_dense else SparseSystem(B, game, clock)
        self._clock, self._threads = clock, threads

    def lift(self, x: Vector, y: Vector) -> Iterate:
        """Return the point `p - γFp`, which is a zero of the residual if `p` is an equilibrium."""
        p = np.concatenate([x, y])
        return self.at(p - self._signs * self._resolvent.multiply(p))

    def strategies(self, iterate: Iterate) -> Pair:
        """Return the `x` and `y` that an iterate stands for."""
        return iterate.projection[self._parts[0]], iterate.projection[self._parts[1]]

    def at(self, z: Vector) -> Iterate:
        """Evaluate the residual at `z` (m + n,)."""
        self._clock.poll()
        p = np.empty(len(z))
        for space, part, workspace in zip(self._spaces, self._parts, self._workspaces, strict=True):
            project(space, z[part], p[part], workspace)
        # Cancelling before the solve makes its error relative to the residual, and not to `z`.
        defect = z - p + self._signs * self._resolvent.multiply(p)
        residual = self._resolvent.solve(self._signs * defect)
        return Iterate(z, p, residual, defect, _norm(residual))

    def direction(self, iterate: Iterate, mu: float) -> Vector:
        """Return the `Δ` of `(∂R + μI) Δ = -R`. Raises `LinAlgError` if `mu` is too small."""
        return self._system.step(iterate.projection > 0, mu, -iterate.defect)

    def step(self, iterate: Iterate, damping: float) -> tuple[Iterate, float]:
        """Try a step with `μ = damping * ‖R‖`. Return the iterate to keep and the next damping."""
        if not iterate.norm:
            return iterate, damping
        mu = min(max(damping * iterate.norm, _MIN_MU), _MAX_MU)
        damping = mu / iterate.norm
        with blas_threads(self._threads, self._resolvent.flops):
            try:
                change = self.direction(iterate, mu)
            except np.linalg.LinAlgError:
                return iterate, damping * _POOR_GROWTH
            trial = self.at(iterate.z + change)
            damping *= _damping_factor(iterate.norm, trial.norm, mu * _norm(change))
            # A shorter step costs far less than another factorisation. One that leaves the
            # residual unchanged is kept, because degenerate games have plateaus to cross.
            for _ in range(_HALVINGS):
                if trial.norm <= iterate.norm * (1 + _PLATEAU_TOLERANCE):
                    break
                change /= 2
                trial = self.at(iterate.z + change)
        return trial if trial.norm <= iterate.norm * (1 + _PLATEAU_TOLERANCE) else iterate, damping


def _damping_factor(before: float, after: float, predicted: float) -> float:
    """The adaptive scheme, where ψ is the actual decrease in `‖R‖` over the predicted one."""
    slack = _PLATEAU_TOLERANCE * before
    quality = (before - after + slack) / (max(before - predicted, 0.0) + slack)
    if quality >= _GOOD_QUALITY:
        return min(max(after / before, _SHRINK[0]), _SHRINK[1])
    return _MODERATE_GROWTH if quality >= _POOR_QUALITY else _POOR_GROWTH


def _norm(vector: Vector) -> float:
    # Not `np.linalg.norm`, which would wake NumPy's BLAS threads between calls to SciPy's.
    return math.sqrt(np.square(vector).sum())
