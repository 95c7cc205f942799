"""One step of regret matching at every infoset. Each method of the family is a `RegretStep`.

This is the update of CFR (Zinkevich, Johanson, Bowling and Piccione), with the options of CFR+,
discounted CFR and predictive CFR+.
"""

from typing import NamedTuple

import numpy as np
from numba import uintp

from nbsolve.kernels.jit import Vector, check_output, kernel
from nbsolve.kernels.lanes import WIDTH, Simd, gather, if_above, lane, larger, load, splat, store
from nbsolve.kernels.spaces import Space, block_of, plan_from_behaviour, reach, regret_matching

NEGLIGIBLE = 1e-150
"""Smaller float64 regrets are flushed to zero, before they become denormal and slow."""

NEGLIGIBLE_SINGLE = 1e-30
"""Smaller float32 regrets are flushed to zero, before they become denormal and slow."""


class RegretStep(NamedTuple):
    """The coefficients of one update. The defaults give plain regret matching.

    With `r` the new regret, the stored regret becomes `R = max(keep * R + r, floor)`, and the
    next strategy is in proportion to `max(carry * R + optimism * r, 0)`.

    Attributes:
        keep_positive: `keep`, where the stored regret is positive.
        keep_negative: `keep` elsewhere.
        floor: 0 for the "plus" methods.
        carry: The stored regret's weight in the next strategy.
        optimism: The new regret's weight there, as a prediction of the next one.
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
    """

    regret: Vector
    behaviour: Vector
    plan: Vector
    average: Vector


def new_learner(space: Space, start: Vector | None = None) -> Learner:
    """Return a learner without regrets.

    Args:
        space: From `simplex` or `as_space`.
        start: (size,) the strategy that it plays first; by default the uniform one.

    Raises:
        ValueError: If a vector has another length.
    """
    learner = Learner(*(np.zeros(space.size) for _ in Learner._fields))
    regret_matching(space, learner.plan if start is None else start, learner.behaviour)
    plan_from_behaviour(space, learner.behaviour, learner.plan)
    learner.average[:] = learner.plan
    return learner


@kernel
def observe(space: Space, learner: Learner, utility: Vector, sign: float, step: RegretStep) -> None:
    """Update `learner` after its current strategy received the utilities `sign * utility`.

    Args:
        space: From `simplex` or `as_space`.
        learner: From `new_learner(space)`; changed in place.
        utility: (size,) `A @ y` for player 0, and `A.T @ x` for player 1. It is overwritten with
            the counterfactual values.
        sign: 1 for player 0, and -1 for player 1.
        step: The coefficients of this update.

    Raises:
        ValueError: If a vector has another length.
    """
    check_output(utility, space.size)
    for vector in learner:
        check_output(vector, space.size)
    # The SIMD lanes hold a block's infosets, or the actions of a block's only infoset.
    for block in range(len(space.blocks) - 1, -1, -1):
        if space.blocks[block, 2] == 1:
            _update_infoset(space, block, learner, utility, sign, step)
        else:
            _update_block(space, block, learner, utility, sign, step)
    for block in range(len(space.blocks)):
        first, start, width, count = block_of(space, block)
        if width == 1:
            mass = splat(reach(space, learner.plan, first))
            for action in range(0, count, WIDTH):
                _advance_plan(learner, start + action, count - action, mass, step.share)
        else:
            for i in range(0, width, WIDTH):
                mass = gather(learner.plan, space.parent, first + i)
                for action in range(count):
                    _advance_plan(learner, start + action * width + i, width - i, mass, step.share)


@kernel
def updated(stored: Simd, instant: Simd, step: RegretStep, negligible: float) -> tuple[Simd, Simd]:
    """Return a SIMD vector of new regrets, and their weights in the next strategy."""
    stored = if_above(stored, 0.0, step.keep_positive, step.keep_negative) * stored + instant
    stored = larger(stored, step.floor)
    stored = if_above(larger(stored, 0.0 - stored), negligible, stored, 0.0)
    weight = step.carry * stored + step.optimism * instant
    return stored, if_above(weight, negligible, weight, 0.0)


@kernel
def _update(regret: Vector, s: int, lanes: int, instant: Simd, step: RegretStep) -> Simd:
    """Store the new regrets from `s` on, and return their weights in the next strategy."""
    stored, weight = updated(load(regret, s, lanes), instant, step, NEGLIGIBLE)
    store(regret, s, lanes, stored)
    return weight


@kernel
def _advance_plan(learner: Learner, s: int, lanes: int, mass: Simd, weight: float) -> None:
    """Add the old plan to the running average from sequence `s` on, and write the new plan."""
    average = load(learner.average, s, lanes)
    store(learner.average, s, lanes, average + weight * (load(learner.plan, s, lanes) - average))
    store(learner.plan, s, lanes, mass * load(learner.behaviour, s, lanes))


@kernel
def _update_block(
    space: Space, block: int, learner: Learner, utility: Vector, sign: float, step: RegretStep
) -> None:
    first, start, width, count = block_of(space, block)
    behaviour = learner.behaviour
    for i in range(0, width, WIDTH):
        head, lanes = start + i, width - i
        value = load(utility, head, lanes)
        if count > 1:
            value = value * load(behaviour, head, lanes)
            for action in range(1, count):
                s = head + action * width
                value += load(behaviour, s, lanes) * load(utility, s, lanes)
            total = splat(0.0)
            for action in range(count):
                s = head + action * width
                instant = sign * (load(utility, s, lanes) - value)
                weight = _update(learner.regret, s, lanes, instant, step)
                store(behaviour, s, lanes, weight)
                total += weight
            scale = 1.0 / if_above(total, 0.0, total, 1.0)
            uniform = if_above(total, 0.0, 0.0, 1.0 / count)
            for action in range(count):
                s = head + action * width
                store(behaviour, s, lanes, load(behaviour, s, lanes) * scale + uniform)
        # Lanes past the block's end hold zero, so they may add it to any sequence.
        for k in range(WIDTH):
            utility[space.parent[uintp(first + i + k)]] += lane(value, k)


@kernel
def _update_infoset(
    space: Space, block: int, learner: Learner, utility: Vector, sign: float, step: RegretStep
) -> None:
    infoset, start, _, count = block_of(space, block)
    behaviour, stop = learner.behaviour, start + count
    value = total = 0.0
    for action in range(count):
        value += behaviour[uintp(start + action)] * utility[uintp(start + action)]
    if space.rooted:
        utility[space.parent[infoset]] += value
    for s in range(start, stop, WIDTH):
        instant = sign * (load(utility, s, stop - s) - value)
        store(behaviour, s, stop - s, _update(learner.regret, s, stop - s, instant, step))
    for action in range(count):
        total += behaviour[uintp(start + action)]
    scale, uniform = (1.0 / total, 0.0) if total > 0 else (0.0, 1.0 / count)
    for s in range(start, stop, WIDTH):
        store(behaviour, s, stop - s, load(behaviour, s, stop - s) * scale + uniform)
