"""Convex sets for the point `z = (x, y)`."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from efg.support import validation
from nbsolve import kernels
from nbsolve.kernels.jit import Array, Vector
from nbsolve.smooth.algebra import ROUNDING, length

_TIE = 1e-9
"""A constraint is inactive if its multiplier is below this fraction of the largest multiplier."""

_DIFFERENCE_STEP = 1e-4
"""The finite-difference step for a projection, as a fraction of the distance to the set."""

_MIN_RELATIVE_STEP = 4e-9
"""That step is at least this fraction of the point's norm, so that rounding does not swamp it."""

_KINK = 1e-3
"""A projection has a kink if its slopes to either side differ by this much."""
_EMPTY = 1e-8
"""Half-spaces have no common point if the least-distance problem leaves a residual below this."""

_MAX_ROUNDS = 100_000
"""The limit on Dykstra's iterations. It is high because they converge slowly in a thin wedge."""

_SETTLED = 1e-15
"""Dykstra's method stops once its relative change is below this times the iteration count."""


class Constraint(ABC):
    """A closed convex set. `a & b` is the intersection of two.

    For a set of your own, define `project`, and `derivative` if you know it.

    Attributes:
        size: The length of its points, or None if any will do.
    """

    size: int | None = None

    @abstractmethod
    def project(self, point: Vector) -> Vector:
        """Find the nearest point of the set.

        Args:
            point: (size,) any point, in float64.

        Returns:
            (size,) its Euclidean projection.

        Raises:
            ValueError: If the set turns out to be empty.
        """

    def derivative(self, point: Vector) -> Array:
        """Return the Jacobian of `project` at `point`, which shows the free directions.

        Where the projection has a kink, count every doubtful direction as free. A point that passes
        the second-order test then also passes it for the true, smaller set of free directions. The
        default implementation uses finite differences.

        Args:
            point: (size,) any point, in float64.

        Returns:
            (size, size), symmetric, with eigenvalues from 0 (blocked) to 1 (free).
        """
        here = self.project(point)
        normal = point - here
        step = (
            max(_DIFFERENCE_STEP * length(normal), _MIN_RELATIVE_STEP * length(point))
            or _MIN_RELATIVE_STEP
        )
        moves = step * np.eye(len(point))
        ahead = np.array([self.project(point + move) - here for move in moves]) / step
        behind = np.array([here - self.project(point - move) for move in moves]) / step
        if np.abs(ahead - behind).max() < _KINK:
            return (ahead + behind + ahead.T + behind.T) / 4
        return _tangent_projector(
            normal[None] * (length(normal) > _multiplier_threshold(normal, point))
        )

    def __and__(self, other: "Constraint") -> "Constraint":
        return _Intersection(self, as_constraint(other))


ConstraintLike: TypeAlias = Constraint | Callable[[Vector], ArrayLike]
"""A `Constraint`, or a function that projects a point on a convex set."""


def as_constraint(given: ConstraintLike) -> Constraint:
    """Return a constraint as it is, and a function as a `Projection`."""
    if isinstance(given, Constraint):
        return given
    if callable(given):
        return Projection(given)
    raise ValueError(f"A constraint is a set such as smooth.Box, or a projection; not {given!r}.")


def feasible(constraint: Constraint | None, z: Vector) -> Vector:
    """Return the projection of `z`, or `z` itself if there is no constraint."""
    return z if constraint is None else constraint.project(z)


def overshoots(constraint: Constraint | None, z: Vector, move: Vector) -> list[float]:
    """Return how far `z + move` and `z - move` lie outside the set."""
    return [length(feasible(constraint, z + v) - z - v) for v in (move, -move)]


class Box(Constraint):
    """`lower <= z <= upper`. Bounds may be infinite.

    Args:
        lower: (size,), or one number for every entry.
        upper: (size,), or one number for every entry.

    Raises:
        ValueError: If the shapes differ, or a lower bound is above its upper bound.
    """

    def __init__(self, lower: ArrayLike, upper: ArrayLike) -> None:
        self.lower, self.upper = np.broadcast_arrays(np.array(lower, float), np.array(upper, float))
        if self.lower.ndim > 1 or not (self.lower <= self.upper).all():
            raise ValueError(
                f"A box needs vectors with lower <= upper, not {lower!r} and {upper!r}."
            )
        self.size = self.lower.size if self.lower.ndim else None

    def project(self, point: Vector) -> Vector:
        return np.clip(point, self.lower, self.upper)

    def derivative(self, point: Vector) -> Array:
        normal = np.abs(point - self.project(point))
        free = normal <= _multiplier_threshold(normal, point)
        return np.diag(1.0 * (free & (self.lower < self.upper)))


class Ball(Constraint):
    """`‖z - center‖₂ <= radius`.

    Args:
        center: (size,) finite numbers.
        radius: A positive number.

    Raises:
        ValueError: If either is not as described.
    """

    def __init__(self, center: ArrayLike, radius: float) -> None:
        self.center = _finite("center", center, 1)
        self.radius = validation.positive("radius", radius)
        self.size = len(self.center)

    def project(self, point: Vector) -> Vector:
        distance = np.linalg.norm(point - self.center)
        if distance <= self.radius:
            return point
        return self.center + (point - self.center) * (self.radius / distance)

    def derivative(self, point: Vector) -> Array:
        distance = np.linalg.norm(point - self.center)
        if distance <= self.radius + _multiplier_threshold(self.radius, point):
            return np.eye(len(point))
        return _tangent_projector((point - self.center)[None]) * (self.radius / distance)


class Simplex(Constraint):
    """`z >= 0` and `sum(z) == 1`. To give each player a simplex, use a `Product` of two.

    Args:
        size: The number of entries.

    Raises:
        ValueError: If `size` is not a whole number of at least 1.
    """

    def __init__(self, size: int) -> None:
        self.size = validation.whole("size", size, 1)

    def project(self, point: Vector) -> Vector:
        out = np.empty(len(point))
        kernels.project_simplex(np.ascontiguousarray(point), out)
        return out

    def derivative(self, point: Vector) -> Array:
        free = 1.0 * (point >= (point - self.project(point)).max() - _TIE)
        return np.diag(free) - np.outer(free, free) / free.sum()


class HalfSpaces(Constraint):
    """`matrix @ z <= limits`. A row may couple the two players.

    Args:
        matrix: (k, size) finite numbers, with no row of zeros.
        limits: (k,) finite numbers.

    Raises:
        ValueError: If either is not as described, or no point satisfies every row.
    """

    def __init__(self, matrix: ArrayLike, limits: ArrayLike) -> None:
        rows, bounds = _finite("matrix", matrix, 2), _finite("limits", limits, 1)
        lengths = np.linalg.norm(rows, axis=1)
        if len(rows) != len(bounds) or not lengths.all():
            raise ValueError("Half-spaces need one limit for each row, and no row of zeros.")
        self.matrix, self.limits = rows / lengths[:, None], bounds / lengths
        self.size = rows.shape[1]
        self._multipliers(np.zeros(self.size))  # Raises if the set is empty.

    def project(self, point: Vector) -> Vector:
        return point - self._multipliers(point) @ self.matrix

    def derivative(self, point: Vector) -> Array:
        multipliers = self._multipliers(point)
        return _tangent_projector(
            self.matrix[multipliers > _multiplier_threshold(multipliers, point)]
        )

    def _multipliers(self, point: Vector) -> Vector:
        """The projection's multipliers, by Lawson and Hanson's least-distance reduction."""
        from scipy.optimize import nnls

        excess = self.matrix @ point - self.limits
        if (scale := excess.max()) <= 0:
            return np.zeros(len(excess))
        system = np.vstack([self.matrix.T, excess / scale])
        weights, miss = nnls(system, np.eye(len(system))[-1])
        if miss < _EMPTY:
            raise ValueError("These half-spaces have no point in common.")
        return weights * scale / miss**2


class Product(Constraint):
    """Each set constrains the next `size` entries of `z`. An infinite `Box` leaves some free.

    Args:
        *parts: The sets, in the order of their entries.

    Raises:
        ValueError: If there are no parts, or if a part has no `size`, such as a `Box` with scalar
            bounds.
    """

    def __init__(self, *parts: Constraint) -> None:
        sizes = [getattr(part, "size", None) or 0 for part in parts]
        if not parts or not all(sizes):
            raise ValueError("Each set of a product needs a size: give vectors as a box's bounds.")
        self.parts, self._cuts, self.size = parts, np.cumsum(sizes)[:-1], sum(sizes)

    def project(self, point: Vector) -> Vector:
        pieces = zip(self.parts, np.split(point, self._cuts), strict=True)
        return np.concatenate([part.project(piece) for part, piece in pieces])

    def derivative(self, point: Vector) -> Array:
        from scipy.linalg import block_diag

        pieces = zip(self.parts, np.split(point, self._cuts), strict=True)
        return block_diag(*(part.derivative(piece) for part, piece in pieces))


class Projection(Constraint):
    """Your own convex set, as a function that returns the nearest point in it.

    Args:
        function: Takes a (size,) array and returns one. Another shape raises `ValueError` in use.
        size: The length of the points. It is needed only in a `Product`.
    """

    def __init__(self, function: Callable[[Vector], ArrayLike], size: int | None = None) -> None:
        self._function, self.size = function, size

    def project(self, point: Vector) -> Vector:
        nearest = np.array(self._function(point.copy()), np.float64)
        if nearest.shape != point.shape:
            raise ValueError(f"The projection returned shape {nearest.shape} for {point.shape}.")
        return nearest


class _Intersection(Constraint):
    def __init__(self, first: Constraint, second: Constraint) -> None:
        if first.size and second.size and first.size != second.size:
            raise ValueError(f"Sets of sizes {first.size} and {second.size} cannot be intersected.")
        self._first, self._second, self.size = first, second, first.size or second.size

    def project(self, point: Vector) -> Vector:
        """Dykstra's alternating projections."""
        first_correction, second_correction, scale = 0 * point, 0 * point, length(point)
        for rounds in range(1, _MAX_ROUNDS):
            between = self._first.project(point + first_correction)
            first_correction += point - between
            after = self._second.project(between + second_correction)
            second_correction += between - after
            scale = max(scale, length(after))
            if np.abs([after - between, point - between]).max() <= _SETTLED * rounds * scale:
                return after
            point = after
        raise ValueError("These sets have no point in common, or barely touch.")


def _multiplier_threshold(multipliers: ArrayLike, point: Vector) -> float:
    """Return the threshold below which a multiplier counts as zero."""
    return float(_TIE * np.max(np.abs(multipliers)) + 4 * ROUNDING * np.abs(point).max())


def _tangent_projector(normals: Array) -> Array:
    """Return the orthogonal projector on the null space of `normals`."""
    return np.eye(normals.shape[1]) - np.linalg.pinv(normals) @ normals


def _finite(name: str, given: ArrayLike, dimensions: int) -> Array:
    array = np.array(given, np.float64, ndmin=dimensions)
    if array.ndim != dimensions or not array.size or not np.isfinite(array).all():
        raise ValueError(f"{name} must be a {dimensions}-dimensional array of finite numbers.")
    return array
