"""The methods' steps under a constraint."""

from typing import Any

import numpy as np

from nbsolve.kernels.jit import Array, Vector
from nbsolve.smooth import methods
from nbsolve.smooth.algebra import FLAT, ROUNDING, length
from nbsolve.smooth.constraints import Constraint, overshoots
from nbsolve.smooth.game import SmoothGame
from nbsolve.smooth.loop import Limits
from nbsolve.smooth.safeguard import MODEL_ERROR
from nbsolve.smooth.verdict import is_within, linearise, newton_step, own_curvatures

_EDGE_PROBE = 1e-9
"""The length of the trial move that detects the boundary, in local length scales."""

_EDGE_LOSS = 1e-4
"""A point is on the boundary if projection undoes more than this fraction of the trial move."""

_MAX_GROWTHS = 20
"""Escape steps stop growing after this many, since in a bounded set they could overflow."""

_TRIALS = 8
"""The line search tries Newton's step at this many lengths, halving it each time."""

_SUFFICIENT_DECREASE = 0.1
"""A step must achieve this fraction of the decrease that the linear model predicts."""

_EXTRAGRADIENT_STEP = 0.9
"""The step as a fraction of `1 / ‖J‖`, which is the limit for extragradient steps to converge."""


class ConstrainedGame:
    """A game and its feasible set, for `loop.run`. `unit` is the length scale at the start."""

    def __init__(self, game: SmoothGame, constraint: Constraint, unit: float) -> None:
        self.m, self.field, self.jacobian = game.m, game.field, game.jacobian
        self._game, self._constraint, self._project = game, constraint, constraint.project
        self._unit = unit

    def arrived(self, z: Vector, w: Vector, J: Array, limits: Limits) -> bool:
        """Whether `z` is critical. A method that can escape also requires no negative curvature."""
        local = linearise(self._constraint, z, w, J, self._unit)
        if length(local.residual) > (limits.tolerance + 4 * ROUNDING * length(z)) * length(
            local.matrix
        ):
            return False
        if not is_within(z, local, limits.tolerance / 2):
            return False
        least = min(curvature for curvature, _ in own_curvatures(self.m, J, local))
        return not limits.escapes or least >= -FLAT * length(J)

    def step(self, s: Any, z: Vector, w: Vector, J: Array, memory: Vector) -> Vector:
        """Return the next feasible point."""
        if isinstance(s, methods.Auto | methods.Newton):
            return self._newton(s, z, w, J, memory)
        if isinstance(s, methods.Dnd | methods.Second):
            return self._second(s, z, w, J)
        return self._project(methods.step(s, self._game, z, w, J, memory))

    def _second(self, s: Any, z: Vector, w: Vector, J: Array) -> Vector:
        """A step of `second-constrained`, which the paper calls SeCoND."""
        direction = methods.dnd_direction(s, self.m, w, J)
        if not length(direction):
            # Where `J` is zero, the direction of `dnd` is zero too, so follow the vector field.
            direction = w * (self._unit / length(w) if s.safeguard and length(w) else 1.0)
        elif length(w) and self._on_boundary(z, w):
            # The paper keeps the sign, and can then settle where both players could gain.
            direction = w * (abs(direction @ w) / (w @ w) or 1.0)
        return self._project(methods.limited(s, z, direction, self._unit if s.safeguard else 1.0))

    def _on_boundary(self, z: Vector, w: Vector) -> bool:
        move = w * (max(_EDGE_PROBE * self._unit, ROUNDING / _EDGE_LOSS * length(z)) / length(w))
        return max(overshoots(self._constraint, z, move)) > _EDGE_LOSS * length(move)

    def _newton(self, s: Any, z: Vector, w: Vector, J: Array, memory: Vector) -> Vector:
        """A step of `auto` on the projected residual, with an extragradient step as the fallback.

        If a player's own curvature is negative, the Newton step uses its absolute value, and is
        accepted if the field agrees with its linear model. Otherwise the step must reduce the
        residual.
        """
        radius = memory[0] or self._unit
        local = linearise(self._constraint, z, w, J, radius)
        least, worst = min(own_curvatures(self.m, J, local), key=lambda pair: pair[0])
        is_nonconvex = isinstance(s, methods.Auto) and least < -FLAT * length(J)
        model = local
        if is_nonconvex:
            model = linearise(self._constraint, z, w, methods.convexified(J, self.m), radius)
        direction = newton_step(model)
        if is_nonconvex and length(direction) <= methods.ESCAPE_THRESHOLD * s.push * radius:
            escape = (
                s.push * radius * methods.ESCAPE_GROWTH ** min(memory[-1], _MAX_GROWTHS) * worst
            )
            memory[-1] += 1
            return max(
                (self._project(z + v) for v in (escape, -escape)), key=lambda p: length(p - z)
            )

        def residual(point: Vector) -> float:
            return length(point - self._project(point - local.t * self.field(point)))

        before = residual(z)
        for size in 0.5 ** np.arange(_TRIALS):
            moved = self._project(z - size * direction)
            if is_nonconvex:
                model_error = length(self.field(moved) - w - J @ (moved - z))
                allowed = MODEL_ERROR * size * length(local.residual)
                if model_error <= allowed and length(moved - z):
                    return moved
            elif residual(moved) <= (1 - size * _SUFFICIENT_DECREASE) * before:
                return moved
        if not length(J):
            memory[0] = 2 * radius  # In a constant field, steps must grow to cross a large set.
        short = _EXTRAGRADIENT_STEP * local.t
        ahead = self.field(self._project(z - short * w))
        return self._project(z - short * (ahead if np.isfinite(ahead).all() else w))
