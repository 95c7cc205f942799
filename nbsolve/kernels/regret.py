"""One step of regret matching at every infoset. Each method of the family is a `RegretStep`."""

from typing import NamedTuple

import numpy as np
from numba import uintp

from nbsolve.kernels.jit import Vector, check_output, inlined, kernel
from nbsolve.kernels.spaces import Space, behaviour_from_plan, block_of, plan_from_behaviour, reach

_NEGLIGIBLE = 1e-200
"""Discounted regrets are flushed below this, before they become denormal and slow."""


class RegretStep(NamedTuple):
    """The coefficients of one update. The defaults give plain regret matching.

    With `r` the new regret, the stored regret becomes `R = max(keep * R + r, floor)`, and the
    next strategy is in proportion to `max(carry * R + optimism * r, 0)`.

    Attributes:
        keep_positive, keep_negative: `keep`, by the sign of the stored regret.
        floor: 0 for the "plus" methods.
        carry, optimism: As above.
        share: The weight that the strategy just played gets in the running average.
    """

    keep_positive: float = 1.0
    keep_negative: float = 1.0
    floor: float = -np.inf
    carry: float = 1.0
    optimism: float = 0.0
    share: float = 0.0


class Learner(NamedTuple):
    """One player's state, from `new_learner`. Each array is (size,) float64.

    Attributes:
        regret: The stored regret of each sequence.
        behaviour: The current probability of each sequence's last action.
        plan: The current strategy.
        average: The running average of the strategies played.
        value, total: Working space, by infoset.
    """

    regret: Vector
    behaviour: Vector
    plan: Vector
    average: Vector
    value: Vector
    total: Vector


def new_learner(space: Space, start: Vector | None = None) -> Learner:
    """Return a learner without regrets that plays `start` (size,), or uniformly."""
    learner = Learner(*np.zeros((6, space.size)))
    behaviour_from_plan(space, learner.plan if start is None else start, learner.behaviour)
    plan_from_behaviour(space, learner.behaviour, learner.plan)
    learner.average[:] = learner.plan
    return learner


@kernel
def observe(space: Space, learner: Learner, utility: Vector, sign: float, step: RegretStep) -> None:
    """Update `learner` after its current strategy met the utilities `sign * utility`.

    `utility` (size,) is `A @ y` with sign 1 for player 0, and `A.T @ x` with sign -1 for player 1.
    It is overwritten with the counterfactual values.
    """
    check_output(utility, space.size)
    for vector in learner:
        check_output(vector, space.size)
    for block in range(len(space.blocks) - 1, -1, -1):
        if space.blocks[block, 2] == 1:
            _update_infoset(space, block, learner, utility, sign, step)
        else:
            _update_block(space, block, learner, utility, sign, step)
    for block in range(len(space.blocks)):
        if space.blocks[block, 2] == 1:
            _play_infoset(space, block, learner, step.share)
        else:
            _play_block(space, block, learner, step.share)


@inlined
def _updated(stored: float, instant: float, step: RegretStep) -> tuple[float, float]:
    """The new stored regret of an action, and its weight in the next strategy."""
    keep = step.keep_positive if stored > 0 else step.keep_negative
    regret = keep * stored + instant
    regret = regret if regret > step.floor else step.floor
    regret = regret if abs(regret) > _NEGLIGIBLE else 0.0
    weight = step.carry * regret + step.optimism * instant
    return regret, weight if weight > _NEGLIGIBLE else 0.0


# A block is vectorised across its infosets, and a lone infoset across its actions. Indices are
# unsigned, since a test for negative ones would keep these loops scalar.


@inlined
def _update_block(
    space: Space, block: int, learner: Learner, utility: Vector, sign: float, step: RegretStep
) -> None:
    first, start, width, count = block_of(space, block)
    regret, behaviour, _, _, value, total = learner
    for i in range(width):
        s = uintp(start + i)
        value[i], total[uintp(first + i)] = behaviour[s] * utility[s], 0.0
    for action in range(1, count):
        for i in range(width):
            s = uintp(start + action * width + i)
            value[i] += behaviour[s] * utility[s]
    for i in range(width):
        utility[space.parent[uintp(first + i)]] += value[i]
    for action in range(count if count > 1 else 0):
        for i in range(width):
            s = uintp(start + action * width + i)
            regret[s], weight = _updated(regret[s], sign * (utility[s] - value[i]), step)
            behaviour[s] = weight
            total[uintp(first + i)] += weight


@inlined
def _play_block(space: Space, block: int, learner: Learner, share: float) -> None:
    first, start, width, count = block_of(space, block)
    _, behaviour, plan, average, mass, total = learner
    for i in range(width):
        mass[i] = plan[space.parent[uintp(first + i)]]
    for i in range(width):
        infoset = uintp(first + i)
        total[infoset] = 1.0 / total[infoset] if total[infoset] > 0 else 0.0
    uniform = 1.0 / count
    for action in range(count):
        for i in range(width):
            s, scale = uintp(start + action * width + i), total[uintp(first + i)]
            probability = behaviour[s] * scale + (0.0 if scale > 0 else uniform)
            average[s] += share * (plan[s] - average[s])
            behaviour[s], plan[s] = probability, mass[i] * probability


@inlined
def _update_infoset(
    space: Space, block: int, learner: Learner, utility: Vector, sign: float, step: RegretStep
) -> None:
    infoset, start, _, count = block_of(space, block)
    regret, behaviour = learner.regret, learner.behaviour
    value = total = 0.0
    for action in range(count):
        s = uintp(start + action)
        value += behaviour[s] * utility[s]
    if space.rooted:
        utility[space.parent[infoset]] += value
    for action in range(count):
        s = uintp(start + action)
        regret[s], weight = _updated(regret[s], sign * (utility[s] - value), step)
        behaviour[s] = weight
        total += weight
    learner.total[infoset] = total


@inlined
def _play_infoset(space: Space, block: int, learner: Learner, share: float) -> None:
    infoset, start, _, count = block_of(space, block)
    _, behaviour, plan, average, _, total = learner
    mass = reach(space, plan, infoset)
    scale, uniform = (1.0 / total[infoset], 0.0) if total[infoset] > 0 else (0.0, 1.0 / count)
    for action in range(count):
        s = uintp(start + action)
        probability = behaviour[s] * scale + uniform
        average[s] += share * (plan[s] - average[s])
        behaviour[s], plan[s] = probability, mass * probability
