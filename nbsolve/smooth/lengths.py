"""A game's local length scale, which makes tolerances invariant to shifts and scalings.

The local length scale at a point is the distance over which the field agrees with its linearisation
there. It is found by bracketing and bisection along one fixed direction.
"""

import math
from collections.abc import Iterator
from functools import cache

import numpy as np

from nbsolve.kernels.jit import Array, Vector
from nbsolve.smooth.algebra import FLAT, ROUNDING, length
from nbsolve.smooth.constraints import Constraint, feasible, overshoots
from nbsolve.smooth.game import SmoothGame
from nbsolve.smooth.safeguard import MODEL_ERROR

_MIN_SCALE = 2.0**-60
"""The search for the length scale stops at this distance, even if the field is still not linear."""

_MAX_SCALE = 2.0**24
"""A field that is linear up to this distance has no length scale of its own."""

_BRACKET_FACTOR = 16
"""The length scale is first bracketed by multiplying or dividing the distance by this factor."""

_BISECTIONS = 5
"""This many geometric bisections narrow the bracket to less than 10%."""

_UNDERFLOW = 1e-140
"""The squares of numbers not far below this underflow to zero."""


@cache
def _generic_direction(size: int) -> Vector:
    """Return a fixed, generic unit vector, which is unlikely to align with a game's structure."""
    direction = np.random.default_rng(0).uniform(0.5, 1, size) * (-1) ** np.arange(size)
    return direction / length(direction)


def length_scale(
    game: SmoothGame, constraint: Constraint | None, z: Vector, w: Vector, J: Array, default: float
) -> float:
    """Return the distance from `z` over which the field agrees with its linear model.

    The field of a quadratic is linear everywhere. The result is then `default`, or the width of the
    feasible set if that is less.
    """
    direction = _generic_direction(len(z))

    def probes(distance: float) -> Iterator[Vector]:
        return (feasible(constraint, z + side * direction) for side in (distance, -distance))

    def is_linear(distance: float) -> bool:
        for point in probes(distance):
            change = J @ (point - z)
            allowed = MODEL_ERROR * (length(w) + length(change)) + ROUNDING * length(J) * length(z)
            if not length(game.field(point) - w - change) <= allowed:
                return False
        return True

    def is_too_far(distance: float) -> bool:
        """Whether to stop searching. Probes far outside the set are uninformative and slow."""
        outside = max(overshoots(constraint, z, distance * direction))
        return distance >= max(_MAX_SCALE, length(z)) or outside > default

    near = 1.0 if constraint is None else min(1.0, max(default, 1 / _MAX_SCALE))
    if is_linear(near):
        while not (is_unlimited := is_too_far(near)) and is_linear(_BRACKET_FACTOR * near):
            near *= _BRACKET_FACTOR
        if is_unlimited:
            ahead, behind = probes(default)
            return min(default, length(ahead - behind) or default)
    else:
        near /= _BRACKET_FACTOR
        while near > _MIN_SCALE and not is_linear(near):
            near /= _BRACKET_FACTOR
    for k in range(_BISECTIONS):
        if is_linear(further := near * _BRACKET_FACTOR ** (0.5 ** (k + 1))):
            near = further
    return near


def is_plateau(
    game: SmoothGame, z: Vector, w: Vector, J: Array, matrix: Array, error: float
) -> bool:
    """Whether `f` has a plateau along a direction in which the Jacobian `matrix` nearly vanishes.

    The derivatives vanish both on a plateau and at a degenerate critical point, such as 0 for `x⁴`.
    At a critical point, `f` changes on both sides, or on neither if it does not depend on that
    direction. On a plateau, `f` changes on one side only. `error` is the estimated error of `J`.
    """
    _, sizes, axes = np.linalg.svd(matrix)
    value, noise = game.value(z), FLAT * sizes[0] + error + _UNDERFLOW
    is_all_noise = sizes[0] <= noise

    def changes(direction: Vector) -> bool:
        for distance in 2.0 ** np.arange(-30, 31):
            explained = distance * (length(w) + distance * (0 if is_all_noise else noise))
            if not abs(game.value(z + distance * direction) - value) <= 2 * explained + rounding:
                return True
        return False

    rounding = ROUNDING * abs(value) + ROUNDING**2 * length(J) * length(z) ** 2
    if is_all_noise and not (
        changes(_generic_direction(len(z))) and changes(-_generic_direction(len(z)))
    ):
        return True
    return any(changes(axis) != changes(-axis) for axis in axes[sizes <= noise])


def grows_both_ways(game: SmoothGame, z: Vector, w: Vector, move: Vector, factor: float) -> bool:
    """Whether the field has changed by `factor` times its size at both of `z ± move`."""
    least = factor * length(w)
    return all(math.inf > length(game.field(z + v) - w) >= least for v in (move, -move))
