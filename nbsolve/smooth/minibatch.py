"""Single steps on minibatches, for use in your own training loop."""

from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from nbsolve.kernels.jit import Vector
from nbsolve.smooth import methods
from nbsolve.smooth.game import SmoothGame


class Consensus(NamedTuple):
    """gda, plus descent on `‖ω‖² / 2` (Mescheder, Nowozin and Geiger, "The Numerics of GANs").

    The second term damps the rotation that makes gda cycle. If it outweighs the first, it draws
    the point to critical points of every kind.

    Attributes:
        step: The step size.
        weight: The multiple of `Jᵀω` that is added to `ω`.
    """

    step: float = 0.01
    weight: float = 1.0

    def advance(self, game: SmoothGame, z: Vector, w: Vector, J: Any, memory: Vector) -> Vector:
        return z - self.step * (w + self.weight * (J.T @ w))


class Stepper:
    """Takes one step of a method at a time, and keeps the method's state between steps.

    The points are not classified, since a minibatch cannot show that a point is an equilibrium.

    Args:
        game: Its `f` takes the minibatch after `x` and `y`.
        method: `"consensus"`, which steps along `ω + weight Jᵀω` and is the one to try first, or a
            name in `smooth.METHODS`.
        **options: The method's own: `step` (0.01) and `weight` (1) for `"consensus"`, and
            otherwise the fields of `smooth.METHODS[method]`.

    Raises:
        GameError: If the method is unknown.
        ValueError: If an option is unknown or out of range.
    """

    def __init__(self, game: SmoothGame, method: str = "second", **options: Any) -> None:
        among = {"consensus": Consensus} | methods.METHODS
        self._game, self._settings = game, methods.settings_for(method, options, among)
        self._memory = np.zeros(game.size + 1)

    def step(self, point: ArrayLike, *batch: object) -> Vector:
        """Take one step on a minibatch.

        To use an optimiser such as RMSProp, give it `point - step(point, ...)` as the gradient.

        Args:
            point: (m + n,), or a pair `(x, y)`.
            *batch: Passed to `f` after `x` and `y`.

        Returns:
            (m + n,) the next point.

        Raises:
            GameError: If a derivative that was given is wrong.
            ValueError: If `point` is not `m + n` finite numbers.
            FloatingPointError: If the step is not finite. The memory is then left as it was.
        """
        game, s, z = self._game, self._settings, self._game.point(point, "point")
        memory = self._memory.copy()
        with np.errstate(all="ignore"):
            game.check_once(z, *batch)
            w, J = game.field(z, *batch), np.empty((0, 0))
            if isinstance(s, Consensus | methods.LssTwoTimescale):
                J = game.jacobian_operator(z, *batch)
            elif not isinstance(s, methods.Gda):
                J = game.jacobian(z, *batch)
            on_batch = SimpleNamespace(m=game.m, field=lambda at: game.field(at, *batch))
            moved = methods.step(s, on_batch, z, w, J, memory) if np.isfinite(w).all() else w
        if not np.isfinite(moved).all():
            raise FloatingPointError("The derivatives or the step are not finite on this batch.")
        self._memory = memory
        return moved
