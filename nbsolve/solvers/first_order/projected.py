"""Methods that project on the strategy spaces: extragradient, optimistic steps and smoothing."""

import math
from typing import Any, NamedTuple

import numpy as np

from efg.support import validation
from nbsolve.kernels import Payoff, Space, best_response, project, projection_workspace
from nbsolve.kernels.jit import Vector, kernel
from nbsolve.kernels.vectors import assign, combine
from nbsolve.problem import Problem
from nbsolve.solvers.base import define_method
from nbsolve.solvers.stacked import StackedSolver, ascent

_LEAST_TARGET = 1e-15
"""Smoothing aims at no smaller gap, in scaled payoffs, since float64 could not show it."""


class _Arena(NamedTuple):
    """The game and working space. `G` holds the latest ascent direction."""

    payoff: Payoff
    first: Space
    second: Space
    first_work: Any
    second_work: Any
    G: Vector
    point: Vector


def _arena(problem: Problem) -> _Arena:
    first, second = problem.spaces
    G, point = np.zeros((2, first.size + second.size))
    work = projection_workspace(first), projection_workspace(second)
    return _Arena(problem.payoff, first, second, *work, G, point)


@kernel
def _look(arena: _Arena, z: Vector) -> None:
    """`arena.G = G(z)`."""
    ascent(arena.payoff, arena.first.size, z, arena.G)


@kernel
def _move(arena: _Arena, out: Vector, base: Vector, step: float, direction: Vector) -> None:
    """`out = Π(base + step * direction)`."""
    m = arena.first.size
    combine(arena.point, 1.0, base, step, direction)
    project(arena.first, arena.point[:m], out[:m], arena.first_work)
    project(arena.second, arena.point[m:], out[m:], arena.second_work)


@kernel
def _extragradient(
    arena: _Arena, z: Vector, h: Vector, total: Vector, eta: float, count: int
) -> None:
    for _ in range(count):
        _look(arena, z)
        _move(arena, h, z, eta, arena.G)
        _look(arena, h)
        _move(arena, z, z, eta, arena.G)
        combine(total, 1.0, total, 1.0, h)


@kernel
def _optimistic(arena: _Arena, z: Vector, w: Vector, total: Vector, eta: float, count: int) -> None:
    for _ in range(count):
        _move(arena, z, w, eta, arena.G)
        _look(arena, z)
        _move(arena, w, w, eta, arena.G)
        combine(total, 1.0, total, 1.0, z)


class ProjectedGradient(StackedSolver):
    """The default steps are just inside the proven `1 / ‖A‖₂` and `1 / (2 ‖A‖₂)`.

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
        self._arena, self._other = _arena(problem), self.last.copy()
        _look(self._arena, self.last)
        self._loop = _optimistic if optimistic else _extragradient
        self.passes_per_iteration = 2 if optimistic else 4

    def advance(self, count: int) -> None:
        self._loop(self._arena, self.last, self._other, self.total, self._eta, count)


class _Momentum(NamedTuple):
    z: Vector
    anchor: Vector  # Where the epoch began.
    lead: Vector
    pull: Vector  # The weighted sum of the epoch's descent directions.
    probe: Vector
    centre: Vector
    counters: Vector  # The iterations of this epoch, and its target gap.


@kernel
def _best_replies(arena: _Arena) -> float:
    """The sum of both players' best values for the utilities `arena.G`."""
    m = arena.first.size
    first = best_response(arena.first, arena.G[:m], arena.point[:m])
    return first + best_response(arena.second, arena.G[m:], arena.point[m:])


@kernel
def _accelerate(
    arena: _Arena, state: _Momentum, radius: float, norm: float, shrink: float, count: int
) -> None:
    """Nesterov's steps on the gap whose best replies pay `μ/2 ‖reply - centre‖²`."""
    z, anchor, lead, pull, probe, centre, counters = state
    for _ in range(count):
        k, mu = counters[0], counters[1] / (2 * radius)
        step = mu / norm**2
        combine(probe, 2 / (k + 2), lead, k / (k + 2), z)
        _look(arena, probe)
        _move(arena, z, centre, 1 / mu, arena.G)  # `z` holds the smoothed replies for now.
        _look(arena, z)  # The smoothed gap's direction of descent.
        _move(arena, z, probe, step, arena.G)
        combine(pull, 1.0, pull, (k + 1) / 2, arena.G)
        _move(arena, lead, anchor, step, pull)
        counters[0] += 1
        if shrink > 1 and counters[1] > _LEAST_TARGET:
            _look(arena, z)
            if _best_replies(arena) < counters[1]:
                counters[0], counters[1] = 0.0, counters[1] / shrink
                assign(anchor, z)
                assign(lead, z)
                combine(pull, 0.0, z, 0.0, z)


class _Smoothing(StackedSolver):
    def __init__(self, problem: Problem, target: float, shrink: float) -> None:
        super().__init__(problem, "last")
        self.keeps_best = True
        self._arena, self._shrink = _arena(problem), shrink
        centre = np.concatenate([problem.uniform(0), problem.uniform(1)])
        # The farthest strategy from the centre is pure, and there ‖z‖² is the sum of z.
        self._arena.G[:] = 0.5 - centre
        self._radius = max(_best_replies(self._arena) + float(centre @ centre) / 2, 1e-9)
        anchor, lead, probe = (self.last.copy() for _ in range(3))
        counters = np.array([0.0, max(target / problem.scale, _LEAST_TARGET)])
        self._state = _Momentum(self.last, anchor, lead, 0 * centre, probe, centre, counters)

    def advance(self, count: int) -> None:
        _accelerate(self._arena, self._state, self._radius, self.problem.norm, self._shrink, count)


class Nesterov(_Smoothing):
    """The smoothing is fixed by the gap aimed at, and the step shortens in proportion.

    Args:
        target: That gap, in payoff units. By default `tol`, but no less than 1e-5 of the spread,
            since the steps for a smaller one get nowhere within the budget.
    """

    passes_per_iteration = 4

    def __init__(self, problem: Problem, *, target: float | None = None) -> None:
        default = max(problem.tol, 1e-5 * problem.game.relevant_spread)
        target = default if target is None else validation.positive("target", target)
        super().__init__(problem, target, shrink=1.0)


class IteratedSmoothing(_Smoothing):
    """The first target is the start's gap over `shrink`.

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
