"""Classification of a point by the first- and second-order conditions for a local Nash point.

The classification is independent of the method that found the point. Lengths are relative to the
local length scale: the distance over which the field stays nearly linear. The module `lengths`
computes that scale, and the argument `unit` holds it.
"""

from dataclasses import dataclass
from enum import StrEnum
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from efg.support import validation
from nbsolve.kernels.jit import Array, Vector
from nbsolve.smooth.algebra import FLAT, ROUNDING, beyond_rounding, gauss_newton, length
from nbsolve.smooth.constraints import (
    Constraint,
    ConstraintLike,
    as_constraint,
    feasible,
    overshoots,
)
from nbsolve.smooth.game import SmoothGame
from nbsolve.smooth.lengths import grows_both_ways, is_plateau, length_scale

TOL = 1e-8
"""The default `tol`. One more Newton step squares it, which is the precision of float64."""

UNEXPLAINED = 1e-3
"""If `J` is singular, the residual outside its range may be this fraction of the tolerance."""

_MAX_CONDITION = 1e14
"""Above this condition number the result of a linear solve is mostly rounding error."""

_RANK_TOL = 1e-6
"""Smaller eigenvalues of a projection's Jacobian count as zero, as they may be differencing error.
"""

_BOUNDARY_CURVATURE_NOISE = 1e-7
"""This is subtracted from the boundary's curvature, so that noise cannot make it positive."""

_LOOK_AHEAD_STEPS = 4
"""The curvature is trusted only if it exceeds the change in `J` over this many Newton steps.

Otherwise a point near 0 would pass as a minimum of x³, whose curvature vanishes at 0 itself.
"""

_PROBE = 1e-5
"""The length of the trial move that tests a direction's feasibility, in local length scales."""

_BLOCKED = 1e-2
"""A direction is feasible if projection undoes less than this fraction of the trial move."""

_TOUCHING = 1e-9
"""No constraint is active if a step along `-ω` leaves the set by less than this many local length
scales.
"""

_SELF_SIMILAR = 1e3
"""Near a critical point where `J` vanishes, the length scale is at most this many Newton steps."""


class Status(StrEnum):
    """The classification of a point, or the reason why a run found no critical point.

    `STRICT_LOCAL_NASH` and `BOUNDARY_EQUILIBRIUM` are local Nash equilibria. `NOT_NASH` and
    `DEGENERATE` are the other critical points.

    Attributes:
        STRICT_LOCAL_NASH: Critical, and each player's own curvature is positive.
        BOUNDARY_EQUILIBRIUM: A constraint is active, and the curvature is positive along the
            directions that remain free.
        NOT_NASH: Critical, but a player gains by a small move.
        DEGENERATE: Critical, but the second-order test is inconclusive, as for `x y`.
        NOT_CRITICAL: The first-order conditions fail. If a method ran, it had stopped moving.
        DIVERGED: The run went very far, or onto a plateau.
        ITERATION_LIMIT: `max_iter` ran out before a critical point was reached.
        NOT_FINITE: `f` or a derivative gave NaN or infinity.
    """

    STRICT_LOCAL_NASH = "strict_local_nash"
    BOUNDARY_EQUILIBRIUM = "boundary_equilibrium"
    NOT_NASH = "not_nash"
    DEGENERATE = "degenerate"
    NOT_CRITICAL = "not_critical"
    DIVERGED = "diverged"
    ITERATION_LIMIT = "iteration_limit"
    NOT_FINITE = "not_finite"


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """A point and its classification.

    Attributes:
        point: (m + n,) `x`, then `y`.
        x: (m,) the minimising player's part of `point`.
        y: (n,) the maximising player's part.
        status: What kind of point it is, or why none was found.
        value: `f` there.
        residual: `‖ω‖`; under constraints, the norm of the projected residual.
        distance: The length of Newton's step, which estimates the distance to a critical point.
        curvature: For each player, the smallest eigenvalue of the Hessian of its own cost, over its
            free directions. Both are positive at a strict local Nash equilibrium. Infinity means
            that no direction is free.
        method: The name of the method; empty for a result of `classify`.
        iterations: The steps taken, over all restarts.
        trajectory: (k, m + n) the start and every later point, if that was asked for.
    """

    point: Vector
    x: Vector
    y: Vector
    status: Status
    value: float
    residual: float = np.nan
    distance: float = np.nan
    curvature: tuple[float, float] = (np.nan, np.nan)
    method: str = ""
    iterations: int = 0
    trajectory: Array | None = None

    @property
    def is_local_nash(self) -> bool:
        """Whether the check proved that no small move by one player helps that player."""
        return self.status in (Status.STRICT_LOCAL_NASH, Status.BOUNDARY_EQUILIBRIUM)

    @property
    def is_critical(self) -> bool:
        """Whether the first-order conditions hold."""
        return self.is_local_nash or self.status in (Status.NOT_NASH, Status.DEGENERATE)

    def __repr__(self) -> str:
        point = np.array2string(self.point, threshold=8)
        return f"<Result: {self.status} at {point}, {self.iterations} iterations>"


class Linearisation(NamedTuple):
    """The residual `(z - Π(z - tω)) / t` and its Jacobian: `ω` and `J` where nothing binds.

    Attributes:
        residual: (m + n,), which is zero if and only if the point is critical.
        matrix: (m + n, m + n) its Jacobian.
        D: (m + n, m + n) the Jacobian of the projection `Π` at `z - tω`.
        t: A step size at the scale of `1 / ‖J‖`; 0 without a constraint.
    """

    residual: Vector
    matrix: Array
    D: Array
    t: float


def linearise(
    constraint: Constraint | None, z: Vector, w: Vector, J: Array, unit: float
) -> Linearisation:
    """Return the projected residual at `z` and its Jacobian. `unit` is the local length scale."""
    if constraint is None:
        return Linearisation(w, J, np.eye(len(z)), 0.0)
    t = 1 / (max(length(J), length(w) / unit) or 1.0)
    ahead = z - t * w
    nearest = constraint.project(ahead)
    D = constraint.derivative(ahead if length(ahead - nearest) > _TOUCHING * unit else nearest)
    return Linearisation((z - nearest) / t, (np.eye(len(z)) - D) / t + D @ J, D, t)


def own_curvatures(m: int, J: Array, local: Linearisation) -> list[tuple[float, Vector]]:
    """Return each player's least curvature along its free directions, and that direction.

    An eigenvalue of `D` is 0 in a direction normal to an active constraint, and 1 in a direction
    tangent to a flat boundary. Tangent to a curved boundary it lies between 0 and 1, and gives the
    boundary's curvature term in the Hessian of the Lagrangian.
    """
    shrinkage, axes = np.linalg.eigh(local.D)
    free = shrinkage > _RANK_TOL
    boundary_curvature = np.maximum(1 / shrinkage[free] - 1 - _BOUNDARY_CURVATURE_NOISE, 0) / (
        local.t or 1.0
    )
    total, normals = J + (axes[:, free] * boundary_curvature) @ axes[:, free].T, axes[:, ~free]
    results = []
    for own in slice(0, m), slice(m, len(J)):
        # A player moves alone, and only orthogonally to the normals of the active constraints.
        basis, sizes, _ = np.linalg.svd(normals[own])
        basis = basis[:, np.count_nonzero(sizes > _RANK_TOL) :]
        values, vectors = np.linalg.eigh(basis.T @ total[own, own] @ basis)
        direction = np.zeros(len(J))
        direction[own] = basis @ vectors[:, 0] if len(values) else 0.0
        results.append((float(values.min(initial=np.inf)), direction))
    return results


def classify(
    game: SmoothGame, point: ArrayLike, constraint: ConstraintLike | None = None, tol: float = TOL
) -> Result:
    """Classify any point, from its residual, its Newton step and its curvature.

    A point is critical if its Newton step is shorter than `tol` times the local length scale, which
    is the distance over which the field stays nearly linear. A small residual alone proves nothing
    where `f` is flat. If the field is linear everywhere, as for a quadratic `f`, the scale is 1.

    Args:
        game: The game.
        point: (m + n,), or a pair `(x, y)`.
        constraint: A `Constraint`, or a function that projects on a convex set.
        tol: The largest distance to a critical point, relative to the local length scale.

    Returns:
        The point and its classification.

    Raises:
        GameError: If a derivative that was given has the wrong shape or disagrees with `f`.
        ValueError: If another argument is not as described.
    """
    z, tol = game.point(point, "point"), validation.positive("tol", tol)
    with np.errstate(all="ignore"):
        game.check_once(z)
        return judge(game, z, None if constraint is None else as_constraint(constraint), tol)


def judge(
    game: SmoothGame, z: Vector, constraint: Constraint | None, tol: float, default: float = 1.0
) -> Result:
    """As `classify`, for validated arguments. `default` is the length scale of a linear field."""
    value, w, J = game.value(z), game.field(z), game.jacobian(z)
    where = z, z[: game.m], z[game.m :]
    if not np.isfinite(value + length(w) + length(J)):
        return Result(*where, Status.NOT_FINITE, value)
    unit = length_scale(game, constraint, z, w, J, default)
    local = linearise(constraint, z, w, J, unit)
    step = newton_step(local)
    own = own_curvatures(game.m, J, local)
    status = Status.NOT_CRITICAL
    if _is_near(game, z, w, local, tol, unit, default) and not is_plateau(
        game, z, w, J, local.matrix, error := game.jacobian_error(z)
    ):
        beyond = feasible(constraint, z - _LOOK_AHEAD_STEPS * step)
        J_beyond, both = game.jacobian(beyond), own
        uncertainty = 2 * length(J_beyond - J) + FLAT * length(J) + error
        if constraint is not None and np.isfinite(uncertainty):
            # A constraint counts as binding only if it also binds beyond the critical point.
            there = linearise(constraint, beyond, game.field(beyond), J_beyond, unit)
            both = own + own_curvatures(game.m, J, there)
        if all(curvature > uncertainty for curvature, _ in both):
            binds = not np.allclose(local.D, np.eye(len(z)), rtol=0, atol=_RANK_TOL)
            status = Status.BOUNDARY_EQUILIBRIUM if binds else Status.STRICT_LOCAL_NASH
        elif any(
            c < -uncertainty and _is_feasible_direction(constraint, z, unit * direction)
            for c, direction in own
        ):
            status = Status.NOT_NASH
        else:
            status = Status.DEGENERATE
    least = own[0][0], own[1][0]
    return Result(*where, status, value, length(local.residual), length(step), least)


def newton_step(local: Linearisation) -> Vector:
    """Return the Newton step, to be subtracted from the point; by least squares if singular."""
    size = length(local.matrix) or 1.0
    if np.linalg.cond(local.matrix) < _MAX_CONDITION:
        return np.asarray(np.linalg.solve(local.matrix, local.residual), np.float64)
    return gauss_newton(local.matrix / size, local.residual / size, 0.0)


def is_within(
    z: Vector, local: Linearisation, max_length: float, error: float | Vector = 0.0
) -> bool:
    """Whether a Newton step no longer than `max_length` cancels the residual.

    The part of the residual that rounding or the field's `error` could explain is ignored.
    """
    if local.t:
        # The projection mixes the coordinates, so use one error bound for all of them.
        error = length(np.asarray(error)) + ROUNDING * length(z) / local.t
    residual = beyond_rounding(local.residual, local.matrix, z, error)
    step = newton_step(local._replace(residual=residual))
    left = length(residual - local.matrix @ step)
    return length(step) <= max_length and left <= UNEXPLAINED * max_length * length(local.matrix)


def _is_near(
    game: SmoothGame,
    z: Vector,
    w: Vector,
    local: Linearisation,
    tol: float,
    unit: float,
    default: float,
) -> bool:
    """Whether a critical point is within `tol * unit` of `z`."""
    error = game.field_error(z)
    if is_within(z, local, tol * unit, error):
        return True
    # Near a degenerate critical point, such as 0 for x³, the length scale is comparable to the
    # Newton step, so the test above never passes. That also holds on an exponential tail, which is
    # not critical. The two cases differ in that the field grows on both sides of a critical point.
    step = newton_step(local)
    return (
        0 < unit <= _SELF_SIMILAR * length(step)
        and is_within(z, local, tol * default, error)
        and grows_both_ways(game, z, w, step / np.sqrt(tol), 1 / np.sqrt(tol))
    )


def _is_feasible_direction(constraint: Constraint | None, z: Vector, direction: Vector) -> bool:
    """Whether a player can move forwards or back along `direction`, of one local length scale."""
    move = direction * max(_PROBE, ROUNDING / _BLOCKED * length(z) / length(direction))
    return min(overshoots(constraint, z, move)) < _BLOCKED * length(move)
