"""The one loop of the smooth methods. It runs as Python, or compiled for a compiled game.

The loop only decides when to stop. The module `verdict` then classifies the last point.
"""

import math
from typing import Any, NamedTuple

from nbsolve.kernels.internals import compiled
from nbsolve.kernels.jit import Array, Vector
from nbsolve.smooth import algebra
from nbsolve.smooth.algebra import FLAT, ROUNDING, TINY, compiled_as, jitable, length
from nbsolve.smooth.methods import step
from nbsolve.smooth.native import AnyGame, field, jacobian
from nbsolve.smooth.verdict import UNEXPLAINED, Status

RUNNING = 0
"""`run` has taken all the steps that it was asked for."""

STOPPED = 1
"""The point is critical, or the method no longer moves."""

DIVERGED = 2
"""The point is too far from the start, or on a plateau."""

NOT_FINITE = 3
"""The field or its Jacobian is NaN or infinite."""

STATUSES = Status.ITERATION_LIMIT, Status.NOT_CRITICAL, Status.DIVERGED, Status.NOT_FINITE
"""The status for each of those endings, if the last point is not critical."""

_MAX_BACKTRACKS = 12
"""The most halvings of a step that has left the domain of `f`, as it may for a logarithm."""
_COLLAPSE = 1e-15
"""If `‖J‖` falls to this fraction of its largest value, the run is tested for a plateau."""


class Limits(NamedTuple):
    """When a run ends.

    Attributes:
        tolerance: A run has converged once Newton's step is no longer than this.
        radius: A point further than this from the start has diverged.
        escapes: Whether the method can leave a critical point that is not Nash, and so goes on.
        refresh: The steps between two evaluations of `J`.
    """

    tolerance: float
    radius: float
    escapes: bool
    refresh: int


def _arrived(game: AnyGame, z: Vector, w: Vector, J: Array, limits: Limits) -> bool:
    """The criticality test of `classify`, at half the tolerance so that rounding cannot undo it."""
    tolerance, scale = limits.tolerance / 2, length(J)
    if length(w) > (tolerance + ROUNDING * length(z)) * scale:
        return False
    w = algebra.beyond_rounding(w, J, z, 0.0)
    distance = length(algebra.solve_shifted(J, 0.0, w))
    if not math.isfinite(distance):
        step_length = length(algebra.gauss_newton(J, w, 0.0))
        distance = max(step_length, 1 / UNEXPLAINED * length(w) / (scale + TINY))
    if not distance <= tolerance:
        return False
    return not limits.escapes or algebra.has_positive_curvature(J, game.m, FLAT * scale + TINY)


@compiled_as(_arrived)
def arrived(game: AnyGame, z: Vector, w: Vector, J: Array, limits: Limits) -> bool:
    """Whether to stop here. A game with constraints has its own test."""
    return getattr(type(game), "arrived", _arrived)(game, z, w, J, limits)


@compiled_as(lambda s, game, z, w, J, memory: step(s, game, z, w, J, memory))
def advance(s: Any, game: Any, z: Vector, w: Vector, J: Array, memory: Vector) -> Vector:
    """The next point. A game with constraints keeps it feasible."""
    if hasattr(game, "step"):
        return game.step(s, z, w, J, memory)
    return step(s, game, z, w, J, memory)


@jitable
def _stays_small(game: AnyGame, z: Vector, w: Vector, direction: Vector) -> bool:
    """Whether `‖ω‖` stays at most its current size far along `direction`, as on a plateau."""
    for k in range(4):  # noqa: SIM110, since compiled code has no generators.
        if not length(field(game, z + 4.0**k * direction)) <= length(w):
            return False
    return True


def run(
    s: Any,
    game: AnyGame,
    start: Vector,
    z: Vector,
    memory: Vector,
    limits: Limits,
    count: int,
    path: Array,
) -> tuple[Vector, int, int]:
    """Take up to `count` steps from `z`. Return the last point, the steps taken and why it ended.

    `s` holds the method's options, and `start` is where its run began. Each new point is written
    to `path`, unless that has no rows.
    """
    w, J = field(game, z), jacobian(game, z)
    steepest = 0.0
    for done in range(count):
        scale = length(J)
        if not math.isfinite(scale + length(w)):
            return z, done, NOT_FINITE
        steepest = max(steepest, scale)
        if scale < _COLLAPSE * steepest and _stays_small(game, z, w, z - start):
            return z, done, DIVERGED
        if done % limits.refresh == 0 and arrived(game, z, w, J, limits):
            return z, done, STOPPED
        moved = advance(s, game, z, w, J, memory)
        if not length(moved - start) <= limits.radius:
            return z, done, DIVERGED
        if length(moved - z) == 0:
            return z, done, STOPPED
        w = field(game, moved)
        for _ in range(_MAX_BACKTRACKS):
            if math.isfinite(length(w)):
                break
            moved = (z + moved) / 2
            w = field(game, moved)
        z = moved
        if (done + 1) % limits.refresh == 0:
            J = jacobian(game, z)
        for i in range(len(z) if len(path) else 0):
            path[done, i] = z[i]
    return z, count, RUNNING


compiled_run = compiled(run, nogil=True, **algebra.JIT_OPTIONS)
