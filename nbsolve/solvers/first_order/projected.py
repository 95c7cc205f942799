"""First-order methods with Euclidean projections on the strategy spaces.

They are Korpelevich's extragradient method, Popov's optimistic gradient method, Nesterov's
smoothing, and the iterated smoothing of Gilpin, Peña and Sandholm.
"""

import math
from typing import NamedTuple

import numpy as np

from efg.support import validation
from nbsolve.kernels import Payoff, Space, best_response, project, projection_workspace
from nbsolve.kernels.jit import Vector, kernel
from nbsolve.kernels.treeplex_projection import ProjectionWorkspace
from nbsolve.kernels.vectors import assign, combine
from nbsolve.problem import Problem
from nbsolve.solvers.base import define_method
from nbsolve.solvers.stacked import StackedSolver, ascent

_LEAST_TARGET = 1e-15
"""The smallest target gap, in scaled payoffs. A smaller gap is lost in float64 rounding."""


class _Workspace(NamedTuple):
    """The game and working space. `G` holds the latest ascent direction."""

    payoff: Payoff
    first: Space
    second: Space
    first_work: ProjectionWorkspace
    second_work: ProjectionWorkspace
    G: Vector
    point: Vector


def _workspace(problem: Problem) -> _Workspace:
    first, second = problem.spaces
    G, point = np.zeros((2, first.size + second.size))
    work = projection_workspace(first), projection_workspace(second)
    return _Workspace(problem.payoff, first, second, *work, G, point)


@kernel
def _gradient(workspace: _Workspace, z: Vector) -> None:
    """`workspace.G = G(z)`."""
    ascent(workspace.payoff, workspace.first.size, z, workspace.G)


@kernel
def _projected_step(
    workspace: _Workspace, out: Vector, base: Vector, step: float, direction: Vector
) -> None:
    """`out = Π(base + step * direction)`."""
    m = workspace.first.size
    combine(workspace.point, 1.0, base, step, direction)
    project(workspace.first, workspace.point[:m], out[:m], workspace.first_work)
    project(workspace.second, workspace.point[m:], out[m:], workspace.second_work)


@kernel
def _extragradient(
    workspace: _Workspace, z: Vector, h: Vector, total: Vector, eta: float, count: int
) -> None:
    for _ in range(count):
        _gradient(workspace, z)
        _projected_step(workspace, h, z, eta, workspace.G)
        _gradient(workspace, h)
        _projected_step(workspace, z, z, eta, workspace.G)
        combine(total, 1.0, total, 1.0, h)


@kernel
def _optimistic(
    workspace: _Workspace, z: Vector, w: Vector, total: Vector, eta: float, count: int
) -> None:
    for _ in range(count):
        _projected_step(workspace, z, w, eta, workspace.G)
        _gradient(workspace, z)
        _projected_step(workspace, w, w, eta, workspace.G)
        combine(total, 1.0, total, 1.0, z)


class ProjectedGradient(StackedSolver):
    """Projected extragradient (`eg`), or optimistic gradient descent-ascent (`ogda`).

    The default steps are just below the proven limits: `1 / ‖A‖₂` for `eg`, and `1 / (2 ‖A‖₂)` for
    `ogda`.

    Args:
        step: η, for the game's own payoffs.
        iterate: Return the "last" iterate, the "average", or the "best" of either seen.
        optimistic: Whether to reuse the last gradient, as `ogda` does. The method's name decides.
    """

    def __init__(
        self,
        problem: Problem,
        *,
        step: float | None = None,
        iterate: str = "best",
        optimistic: bool,
    ) -> None:
        super().__init__(problem, iterate)
        self._eta = self.scaled_step(step, 0.49 if optimistic else 0.9)
        self._workspace, self._other = _workspace(problem), self.last.copy()
        _gradient(self._workspace, self.last)
        self._loop = _optimistic if optimistic else _extragradient
        self.passes_per_iteration = 2 if optimistic else 4

    def advance(self, count: int) -> None:
        self._loop(self._workspace, self.last, self._other, self.total, self._eta, count)


class _Momentum(NamedTuple):
    z: Vector
    anchor: Vector  # Where the epoch began.
    lead: Vector
    pull: Vector  # The weighted sum of the epoch's descent directions.
    probe: Vector
    centre: Vector
    counters: Vector  # The iterations of this epoch, and its target gap.


@kernel
def _best_response_values(workspace: _Workspace) -> float:
    """The sum of both players' best values for the utilities `workspace.G`."""
    m = workspace.first.size
    first = best_response(workspace.first, workspace.G[:m], workspace.point[:m])
    return first + best_response(workspace.second, workspace.G[m:], workspace.point[m:])


@kernel
def _accelerate(
    workspace: _Workspace, state: _Momentum, radius: float, norm: float, shrink: float, count: int
) -> None:
    """Nesterov's steps on the gap, smoothed by the prox term `μ/2 ‖response - centre‖²`."""
    z, anchor, lead, pull, probe, centre, counters = state
    for _ in range(count):
        k, mu = counters[0], counters[1] / (2 * radius)
        step = mu / norm**2
        combine(probe, 2 / (k + 2), lead, k / (k + 2), z)
        _gradient(workspace, probe)
        _projected_step(
            workspace, z, centre, 1 / mu, workspace.G
        )  # `z` holds the smoothed responses for now.
        _gradient(workspace, z)  # The smoothed gap's direction of descent.
        _projected_step(workspace, z, probe, step, workspace.G)
        combine(pull, 1.0, pull, (k + 1) / 2, workspace.G)
        _projected_step(workspace, lead, anchor, step, pull)
        counters[0] += 1
        if shrink > 1 and counters[1] > _LEAST_TARGET:
            _gradient(workspace, z)
            if _best_response_values(workspace) < counters[1]:
                counters[0], counters[1] = 0.0, counters[1] / shrink
                assign(anchor, z)
                assign(lead, z)
                combine(pull, 0.0, z, 0.0, z)


class _Smoothing(StackedSolver):
    def __init__(self, problem: Problem, target: float, shrink: float) -> None:
        super().__init__(problem, "last")
        self.keeps_best = True
        self._workspace, self._shrink = _workspace(problem), shrink
        centre = np.concatenate([problem.uniform(0), problem.uniform(1)])
        # The farthest strategy from the centre is pure, and there ‖z‖² is the sum of z.
        self._workspace.G[:] = 0.5 - centre
        self._radius = max(
            _best_response_values(self._workspace) + float(centre @ centre) / 2, 1e-9
        )
        anchor, lead, probe = (self.last.copy() for _ in range(3))
        counters = np.array([0.0, max(target / problem.scale, _LEAST_TARGET)])
        self._state = _Momentum(self.last, anchor, lead, 0 * centre, probe, centre, counters)

    def advance(self, count: int) -> None:
        _accelerate(
            self._workspace, self._state, self._radius, self.problem.norm, self._shrink, count
        )


class Nesterov(_Smoothing):
    """Nesterov's accelerated gradient method on the smoothed gap.

    The smoothing parameter and the step are both proportional to the target gap.

    Args:
        target: The target gap, in payoff units. The default is `tol`, but at least 1e-5 of the
            effective payoff range, since the steps for a smaller target make no progress within the
            budget.
    """

    passes_per_iteration = 4

    def __init__(self, problem: Problem, *, target: float | None = None) -> None:
        default = max(problem.tol, 1e-5 * problem.game.relevant_spread)
        target = default if target is None else validation.positive("target", target)
        super().__init__(problem, target, shrink=1.0)


class IteratedSmoothing(_Smoothing):
    """Nesterov's smoothing, restarted with a smaller target gap whenever it reaches its target.

    The first target is the starting gap divided by `shrink`.

    Args:
        shrink: The factor by which the target falls.
    """

    passes_per_iteration = 6

    def __init__(self, problem: Problem, *, shrink: float = math.e) -> None:
        shrink = validation.number("shrink", shrink, 1.001, 1e6)
        super().__init__(problem, problem.best.gap / shrink, shrink)


DEFINITIONS = (
    define_method(
        "eg",
        ProjectedGradient,
        "Projected extragradient",
        "Korpelevich, The extragradient method for finding saddle points and other problems",
        fixed={"optimistic": False},
    ),
    define_method(
        "ogda",
        ProjectedGradient,
        "Optimistic gradient descent-ascent",
        "Popov, A modification of the Arrow-Hurwicz method for search of saddle points",
        fixed={"optimistic": True},
    ),
    define_method(
        "nesterov",
        Nesterov,
        "Accelerated gradient on the smoothed gap",
        "Nesterov, Smooth minimization of non-smooth functions",
    ),
    define_method(
        "iterated-smoothing",
        IteratedSmoothing,
        "nesterov, restarted with a smaller target each time it reaches one",
        "Gilpin, Peña and Sandholm, First-order algorithm with O(ln(1/ε)) convergence for "
        "ε-equilibrium in two-person zero-sum games",
    ),
)
