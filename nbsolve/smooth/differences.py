"""Finite differences, with adaptive step sizes, and a check of user-supplied derivatives."""

import math
from collections.abc import Callable
from functools import cache

import numpy as np

from efg.support.errors import GameError
from nbsolve.kernels.jit import Array, Vector
from nbsolve.smooth.algebra import EPSILON, ROUNDING, length

_INITIAL_EXPONENT = -11
"""Steps are powers of two, so that `z + step` is exact. The search for one begins at this power."""
_EXPONENT_RANGE = 30
"""The search goes this many powers either way."""
_SMOOTH = 2e-3
"""The step, relative to the length scale of `f`, at which fourth-order differences are best."""
_ROUGH = 0.2
"""The fallback tolerance: a step is accepted if a parabola fits `f` to this relative error."""
_EXACT = 1e-10
"""A longer step gains nothing once a parabola fits the values to this fraction of their change."""
_CHECK_STEPS = sorted(4.0 ** np.arange(-6, 7), key=lambda multiple: abs(math.log(multiple)))
"""A derivative may agree with differences at any of these multiples of the chosen steps."""

_CHECK_RTOL = 1e-6
"""A given derivative may differ from finite differences by this fraction of its own size."""

_CHECK_MARGIN = 10
"""It may also differ by this multiple of the finite differences' estimated error."""


def differences(function: Callable[[Vector], Array | float], z: Vector, steps: Vector) -> Array:
    """Fourth-order central differences: row `i` is the derivative along `z[i]`."""
    rows = []
    for move in np.diag(steps):
        near, far = (function(z + k * move) - function(z - k * move) for k in (1, 2))
        rows.append((8 * near - far) / (12 * move.sum()))
    return np.array(rows)


def choose_steps(f: Callable[[Vector], float], z: Vector) -> Vector:
    """Return a difference step for each variable, adapted to its scale and to that of `f`."""
    here = f(z)
    found = [_step_along(f, z, here, axis) for axis in np.eye(len(z))]
    # `f` may be constant along an axis, as `x y` is at zero. Then use another direction's step.
    fallback = min(filter(None, found), default=0.0) or _step_along(f, z, here, np.ones(len(z)))
    steps = np.array([step or fallback or 2.0**_INITIAL_EXPONENT for step in found])
    return np.maximum(steps, 4 * np.spacing(np.abs(z)))


def _step_along(f: Callable[[Vector], float], z: Vector, here: float, axis: Vector) -> float:
    """The longest step over which `f` is nearly a parabola, or 0 if no step shows one."""

    @cache
    def parts(power: int) -> tuple[float, float, float]:
        """The odd and the even part of `f`'s change, and the rounding in them."""
        ahead, behind = f(z + 2.0**power * axis), f(z - 2.0**power * axis)
        rounding = EPSILON * (abs(ahead) + abs(behind)) / 2
        return (ahead - behind) / 2, ahead + behind - 2 * here, rounding

    def fit(power: int) -> tuple[float, float, float]:
        """The change that a parabola explains, the rest, and the rounding."""
        (odd, even, _), (far_odd, far_even, rounding) = parts(power), parts(power + 1)
        rest = 2 * abs(far_odd - 2 * odd) + abs(far_even - 4 * even)
        return abs(even) + _SMOOTH * abs(odd), rest, rounding

    def is_smooth(power: int) -> bool:
        # With more rounding error, as under a large constant, accept more truncation error.
        change, rest, rounding = fit(power)
        allowed = _SMOOTH * change + 3 * rounding ** (1 / 3) * change ** (2 / 3) + 16 * rounding
        return rest <= allowed < math.inf

    def is_exact(power: int) -> bool:
        change, rest, rounding = fit(power)
        return rest + rounding < _EXACT * change

    # Two steps in a row must pass each test, since rounding can pass one by chance.
    lowest = max(
        _INITIAL_EXPONENT - _EXPONENT_RANGE,
        math.frexp(ROUNDING * np.abs(z * axis).max() or 1e-300)[1],
    )
    first, highest = (
        max(_INITIAL_EXPONENT, lowest),
        max(_INITIAL_EXPONENT, lowest) + _EXPONENT_RANGE,
    )
    powers = [*range(first, lowest - 1, -1), *range(first + 1, highest)]
    for power in powers:
        if is_smooth(power) and is_smooth(power - 1) and (power >= first or fit(power)[0]):
            while power < highest and is_smooth(power + 1):
                if is_exact(power) and is_exact(power - 1):
                    break
                power += 1
            change, _, rounding = fit(power)
            return 2.0**power if change > rounding else 0.0

    def roughness(power: int) -> float:
        fits = fit(power), fit(power - 1)
        return max(rest / change if rest < change < math.inf else 1.0 for change, rest, _ in fits)

    # Cancellation inside `f` can hide rounding that spoils every short step.
    best = min(powers, key=roughness)
    return 2.0**best if roughness(best) < _ROUGH else 0.0


def check(
    name: str,
    derivative: Array,
    function: Callable[[Vector], Array],
    z: Vector,
    steps: Vector,
) -> bool:
    """Raise if `derivative` and the differences of `function` disagree in a random direction.

    Returns:
        Whether the check was conclusive. It is not if the derivative is zero, since at a critical
        point even a wrong gradient may be zero.
    """
    random = np.random.default_rng(0)
    weights = random.choice([-1, 1], len(z)) * random.uniform(0.5, 1, len(z))
    outcomes = []
    for multiple in _CHECK_STEPS:
        # Use whole multiples of the ulp of `z`, so that every point below is exact.
        ulp = np.spacing(np.abs(z) + 8 * multiple * steps)
        move = np.round(multiple * steps * weights / ulp) * ulp
        values = {k: function(z + k * move) for k in (-4, -2, -1, 1, 2, 4)}
        one, two, four = (values[k] - values[-k] for k in (1, 2, 4))
        slope, coarser = (8 * one - two) / 12, (8 * two - four) / 24
        size = length(np.abs(derivative) @ np.abs(move))
        change = length(values[2] + values[-2] - values[1] - values[-1]) + length(one)
        error, uncertainty = length(slope - derivative @ move), length(slope - coarser)
        uncertainty += EPSILON * length(values[1])
        if error <= _CHECK_RTOL * size and size:
            return True
        if math.isfinite(error + uncertainty) and change:
            outcomes.append((uncertainty / change, (error - _CHECK_RTOL * size) / change))
    # Require two precise estimates to disagree, since rounding can make one look precise.
    precise = sorted(pair for pair in outcomes if pair[0] < _SMOOTH)[:2]
    if len(precise) < 2 or (error := min(e for _, e in precise)) <= _CHECK_MARGIN * precise[1][0]:
        return False
    raise GameError(
        f"The {name} disagrees with finite differences at {z}, by {100 * error:.3g}% in a random "
        "direction. It must be that of f itself, with no sign flipped for y."
    )
