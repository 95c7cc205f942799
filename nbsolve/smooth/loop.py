"""The one loop of the smooth methods. It runs as Python, or compiled for a compiled game.

It only decides when going on is pointless. What the last point is, `verdict` says.
"""

import math
from typing import Any, NamedTuple

import numba

from nbsolve.kernels.caching import cache_on_disk
from nbsolve.kernels.jit import Array, Vector
from nbsolve.smooth.algebra import (
    compiled_as,
    curves_up,
    gauss_newton,
    jitable,
    length,
    solve_shifted,
)
from nbsolve.smooth.methods import step
from nbsolve.smooth.native import field, jacobian
from nbsolve.smooth.verdict import FLAT

RUNNING, STOPPED, DIVERGED, NOT_FINITE = range(4)

_RETREATS = 12
_PLATEAU = 1e-15
"""Far from its start, a run whose `J` has shrunk by this factor has left for a plateau."""


class Limits(NamedTuple):
    """`escapes`: go on at a wrong critical point. `refresh`: iterations between two `J`."""

    tol: float
    radius: float
    escapes: bool
    refresh: int


@jitable
def _arrived(game: Any, z: Vector, w: Vector, J: Array, limits: Limits) -> bool:
    # Half the verdict's tolerance, so that rounding cannot make the two disagree.
    reach, scale = limits.tol * (1 + length(z)) / 2, length(J)
    if length(w) > reach * scale:
        return False
    distance = length(solve_shifted(J, 0.0, w))
    if not math.isfinite(distance):
        distance = max(length(gauss_newton(J, w, 0.0)), 1e3 * length(w) / (scale + 1e-300))
    return distance <= reach and (not limits.escapes or curves_up(J, game.m, FLAT * scale + 1e-300))


@compiled_as(lambda game, z, w, J, limits: _arrived(game, z, w, J, limits))
def arrived(game: Any, z: Vector, w: Vector, J: Array, limits: Limits) -> bool:
    """Whether to stop here. A game with constraints has its own test."""
    return (
        game.arrived(z, w, J, limits)
        if hasattr(game, "arrived")
        else _arrived(game, z, w, J, limits)
    )


@compiled_as(lambda s, game, z, w, J, memory: step(s, game, z, w, J, memory))
def advance(s: Any, game: Any, z: Vector, w: Vector, J: Array, memory: Vector) -> Vector:
    """The next point. A game with constraints keeps it feasible."""
    return (
        game.step(s, z, w, J, memory) if hasattr(game, "step") else step(s, game, z, w, J, memory)
    )


def run(
    s: Any, game: Any, z: Vector, memory: Vector, limits: Limits, count: int, path: Array
) -> tuple[Vector, int, int]:
    """Take up to `count` steps from `z`. Return the last point, the steps taken and why it ended.

    Each new point is written to `path`, unless that has no rows.
    """
    w, J, start = field(game, z), jacobian(game, z), z
    steepest = 0.0
    for done in range(count):
        scale = length(J)
        if not math.isfinite(scale + length(w)):
            return z, done, NOT_FINITE
        steepest = max(steepest, scale)
        if scale < _PLATEAU * steepest and length(z) > 2 * (1 + length(start)):
            return z, done, DIVERGED
        if done % limits.refresh == 0 and arrived(game, z, w, J, limits):
            return z, done, STOPPED
        moved = advance(s, game, z, w, J, memory)
        if not length(moved) <= limits.radius:
            return z, done, DIVERGED
        if length(moved - z) == 0:
            return z, done, STOPPED
        w = field(game, moved)
        for _ in range(_RETREATS):
            if math.isfinite(length(w)):
                break
            moved = (z + moved) / 2  # A long step may overshoot the domain, as of a logarithm.
            w = field(game, moved)
        z = moved
        if (done + 1) % limits.refresh == 0:
            J = jacobian(game, z)
        for i in range(len(z) if len(path) else 0):
            path[done, i] = z[i]
    return z, count, RUNNING


compiled_run = cache_on_disk(numba.njit(nogil=True, error_model="numpy")(run))
