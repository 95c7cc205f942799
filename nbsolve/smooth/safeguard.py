"""A trust region, which limits a step to where the field agrees with its linear model.

`memory[0]` holds the trust radius. It shrinks where the model fails, and grows where the model
holds. It is the only length that a safeguarded method uses, so the method is invariant to shifts
and scalings of the variables.
"""

from nbsolve.kernels.jit import Array, Vector
from nbsolve.smooth.algebra import ROUNDING, TINY, jitable, length
from nbsolve.smooth.native import AnyGame, field

MODEL_ERROR = 0.5
"""The linear model holds while it predicts the field to this fraction of its change."""
_HALVINGS = 40
"""The search gives up at about 1e-12 of the whole step."""

_GROWTH_MIN_STEP = 0.25
"""The radius can double only after a step of at least this fraction of the longest allowed."""

_GROWTH_MAX_ERROR = 0.5
"""The radius can double only if the model's error was at most this fraction of the error
allowed."""


@jitable
def trust_radius(w: Vector, J: Array, memory: Vector) -> float:
    """Return the trust-region radius. Unless `solve` has set it, it starts at `‖ω‖ / ‖J‖`."""
    if not memory[0]:
        memory[0] = length(w) / length(J) if length(w) and length(J) else 1.0
    return memory[0]


@jitable
def trust_region_step(
    game: AnyGame, z: Vector, w: Vector, J: Array, direction: Vector, stride: float, memory: Vector
) -> Vector:
    """Return `z - direction`, with the step limited by the trust region.

    The step is cut to `stride` times the radius, and then shortened until the linear model holds.
    """
    longest, whole = stride * memory[0], length(direction)
    size, change = min(1.0, longest / (whole + TINY)), J @ direction
    rounding = ROUNDING * length(J) * length(z)
    for halvings in range(_HALVINGS):
        moved = z - size * direction
        error = length(field(game, moved) - w + size * change)
        allowed = MODEL_ERROR * size * length(w) + rounding
        if error <= allowed:
            if halvings:
                memory[0] /= 2
            elif (
                size * whole >= _GROWTH_MIN_STEP * longest and error <= _GROWTH_MAX_ERROR * allowed
            ):
                memory[0] *= 2
            return moved
        size /= 2
    return z.copy()
