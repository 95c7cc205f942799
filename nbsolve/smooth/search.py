"""Multistart searches for all the local Nash equilibria, or all the critical points, in a box."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from efg.support import validation
from nbsolve.kernels.jit import Array
from nbsolve.smooth import methods
from nbsolve.smooth.algebra import ROUNDING, length
from nbsolve.smooth.constraints import ConstraintLike, as_constraint
from nbsolve.smooth.game import SmoothGame
from nbsolve.smooth.solving import STEPS_BEFORE_RESTART, Job, solve_each
from nbsolve.smooth.verdict import TOL, Result

_NEWTON_STEPS = 100
"""The step limit for each start. If Newton's method needs more, a new start is cheaper."""
_SAME_POINT = 100
"""Two results are one point if they are within this many times their own uncertainty."""


def find_all(
    game: SmoothGame,
    bounds: ArrayLike,
    method: str = "auto",
    constraint: ConstraintLike | None = None,
    *,
    starts: int = 400,
    seed: int = 0,
    **options: Any,
) -> list[Result]:
    """Return the distinct local Nash equilibria within `bounds` that random starts lead to.

    An equilibrium is missed if no start falls in its basin of attraction. More `starts` make that
    less likely.

    Args:
        game: The game.
        bounds: (m + n, 2) the lower and upper limit of each variable. They define the box to
            search, and are not constraints of the game.
        method: A name in `smooth.METHODS`.
        constraint: A `Constraint`, or a function that projects on a convex set.
        starts: How many starts to draw, uniformly within `bounds`.
        seed: The seed that they are drawn from.
        **options: Further arguments of `solve_each`.

    Returns:
        A result for each equilibrium, sorted by point.

    Raises:
        GameError: If the method is unknown, or a derivative that was given is wrong.
        ValueError: If an option is unknown, or an argument is not as described.
    """
    box = checked_bounds(game, bounds)
    if method == "auto":
        options.setdefault("max_iter", STEPS_BEFORE_RESTART)
    results = solve_each(game, _draw(box, starts, seed), method, constraint, **options)
    return _distinct((r for r in results if r.is_local_nash), box, options.get("tol", TOL))


def critical_points(
    game: SmoothGame,
    bounds: ArrayLike,
    constraint: ConstraintLike | None = None,
    *,
    starts: int = 400,
    seed: int = 0,
) -> list[Result]:
    """Return the distinct critical points within `bounds`, of every kind, by Newton's method.

    Args:
        game: The game.
        bounds: (m + n, 2) the lower and upper limit of each variable. They define the box to
            search, and are not constraints of the game.
        constraint: A `Constraint`, or a function that projects on a convex set.
        starts: How many starts to draw, uniformly within `bounds`.
        seed: The seed that they are drawn from.

    Returns:
        A result for each point that some start led to, sorted by point.

    Raises:
        GameError: If a derivative that was given is wrong.
        ValueError: If an argument is not as described.
    """
    box = checked_bounds(game, bounds)
    feasible_set = None if constraint is None else as_constraint(constraint)
    job = Job(game, "newton", methods.Newton(), feasible_set, max_iter=_NEWTON_STEPS)
    results = job.run_each(_draw(box, starts, seed), None)
    return _distinct((r for r in results if r.is_critical), box, TOL)


def checked_bounds(game: SmoothGame, bounds: ArrayLike) -> Array:
    """Return `bounds` as a (m + n, 2) array, or raise."""
    box = np.asarray(bounds, np.float64)
    if box.shape != (game.size, 2) or not np.isfinite(box).all() or (box[:, 0] > box[:, 1]).any():
        raise ValueError(f"bounds must be {game.size} finite pairs (low, high), not {bounds!r}.")
    return box


def _draw(box: Array, starts: int, seed: int) -> Array:
    shape = validation.whole("starts", starts, 1), len(box)
    return np.random.default_rng(seed).uniform(box[:, 0], box[:, 1], shape)


def _distinct(results: Iterable[Result], box: Array, tol: float) -> list[Result]:
    """The most accurate result at each point within `box`."""
    kept: list[Result] = []
    width = float(np.ptp(box, axis=1).max()) / _SAME_POINT
    for result in sorted(results, key=lambda result: result.distance):
        z = result.point
        near = _SAME_POINT * (tol * width + result.distance + ROUNDING * length(z))
        inside = (z >= box[:, 0] - near).all() and (z <= box[:, 1] + near).all()
        if inside and all(length(z - other.point) > near for other in kept):
            kept.append(result)
    return sorted(kept, key=lambda result: tuple(result.point))
