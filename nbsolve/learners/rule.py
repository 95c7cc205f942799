"""A regret method's settings, and the coefficients that they give each iteration."""

from typing import NamedTuple

import numpy as np

from nbsolve.kernels import RegretStep
from nbsolve.kernels.jit import Array, Vector, kernel


class Rule(NamedTuple):
    """The options of `RegretMatching`. `floor` is 0 for the "plus" methods."""

    alpha: float
    beta: float
    gamma: float
    floor: float
    optimism: float
    alternate: bool


@kernel
def _discount(t: float, exponent: float) -> float:
    """`t^a / (t^a + 1)`; an infinite exponent keeps all of the regret, or none."""
    if abs(exponent) == np.inf:
        return 1.0 if exponent > 0 else 0.0
    return 1.0 / (1.0 + t**-exponent)


@kernel
def next_step(rule: Rule, counters: Vector) -> RegretStep:
    """Count one more iteration, and return its coefficients.

    `counters` holds the iterations so far, and the sum of all iterates' weights divided by the
    latest's, which cannot overflow.
    """
    t = counters[0] + 1.0
    weight = 1.0 + counters[1] * ((t - 1.0) / t) ** rule.gamma
    counters[0], counters[1] = t, weight
    return RegretStep(
        _discount(t - 1.0, rule.alpha),
        _discount(t - 1.0, rule.beta),
        rule.floor,
        _discount(t, rule.alpha) if rule.optimism else 1.0,
        rule.optimism,
        1.0 / weight,
    )


@kernel
def next_steps(rule: Rule, counters: Vector, out: Array) -> None:
    """Write the coefficients of the coming iterations to `out`, (iterations, players, 6)."""
    for iteration in range(len(out)):
        step = next_step(rule, counters)
        for player in range(2):
            for field in range(len(step)):
                out[iteration, player, field] = step[field]
