"""Best responses in the whole game, and the sequences that they select for the restricted game.

A *selection* is a Boolean for each of a player's sequences. It includes the parent of each selected
sequence, and at least one action of each infoset whose parent is selected. So every strategy of the
restricted game is a strategy of the whole game.
"""

import math
from typing import TypeAlias

import numpy as np
from numba import uintp
from numpy.typing import NDArray

import efg
from nbsolve import kernels
from nbsolve.kernels.jit import Pair, Vector, strict_kernel
from nbsolve.kernels.spaces import Space, block_of
from nbsolve.problem import Problem
from nbsolve.solvers.direct import action_regrets

Mask: TypeAlias = NDArray[np.bool_]

_TIE = 1e-13
"""Two values that differ by less than this fraction of their size differ only by rounding."""

_HASH_MULTIPLIER = 2_654_435_761
"""Knuth's multiplicative hash, which scatters consecutive numbers."""


def utilities(problem: Problem, pair: Pair) -> Pair:
    """Return each player's own scaled payoff at each sequence, against the other's strategy."""
    first, second = map(np.empty, problem.game.shape)
    kernels.multiply(problem.payoff, pair[1], first)
    kernels.multiply_transposed(problem.payoff, pair[0], second)
    return first, np.negative(second, out=second)


def best_actions(space: Space, values: Vector) -> Mask:
    """Return whether each sequence ends with the first of its infoset's best actions."""
    _mark_best_actions(space, values, is_best := np.zeros(space.size, bool))
    return is_best


def scattered_weights(space: Space) -> Vector:
    """Return weight 1 for two pseudo-random actions of each infoset, or for one if it has two.

    Mixing them reaches a varied sample of the opponent's infosets with a small support.
    """
    _select_scattered(space, selected := np.zeros(space.size, bool))
    return selected.astype(np.float64)


def with_all_ancestors_in(space: Space, chosen: Mask) -> Mask:
    """Return whether each sequence, and each of its ancestors, is in `chosen`."""
    plan = chosen.astype(np.float64)
    kernels.plan_from_behaviour(space, plan, plan)
    return plan > 0


def without_unlikely(space: Space, plan: Vector, mass: float) -> Vector:
    """Return `plan` without its least likely sequences, whose probabilities sum to under `mass`."""
    ascending = np.sort(plan)
    least_kept = ascending[np.searchsorted(np.cumsum(ascending[:-1]), mass)]
    kept = np.where(plan >= least_kept, plan, 0.0)
    kernels.regret_matching(space, kept, kept)
    kernels.plan_from_behaviour(space, kept, kept)
    return kept


def add_improving_actions(
    space: Space, values: Vector, plan: Vector, defaults: Mask, selected: Mask
) -> None:
    """Extend `selected` until it holds a best action at every infoset that it leads to.

    This also covers the infosets that the best response avoids. At an infoset that `plan` reaches,
    every action that is better than the plan's own mixture is added too. Both save many rounds.

    Args:
        space: The player's whole strategy space.
        values: The player's values, from `BilinearCertifier.guarantees_with_values`.
        plan: The player's current strategy.
        defaults: The action to prefer at each infoset if several are best. All are best at an
            infoset that the opponent never reaches.
        selected: Sequences that include their parents. It is changed in place.
    """
    _add_improving_actions(space, values, plan, defaults, selected)


def losses(space: efg.StrategySpace, utility: Vector, plan: Vector) -> Vector:
    """Return, for each sequence, how much less than `plan` the best plan through it earns.

    The subtree of one first decision, such as one hand's, holds only a fraction of the game's
    payoff. So each such subtree is compared on its own, and its loss is multiplied by the number of
    subtrees.
    """
    regrets = action_regrets(space, utility)

    def along_paths(terms: Vector) -> Vector:
        sums = terms
        for _ in range(space.depth - 1):
            sums = terms + space.parent_matrix @ sums
        return sums

    is_first, owner = space.parent == 0, np.maximum(space.owner, 0)
    opening = along_paths(owner * is_first[owner]).astype(np.int64)
    return (along_paths(regrets) - np.bincount(opening, regrets * plan)[opening]) * is_first.sum()


@strict_kernel
def _mark_best_actions(space: Space, values: Vector, is_best: Mask) -> None:
    for block in range(len(space.blocks)):
        _, start, width, count = block_of(space, block)
        for head in range(start, start + width):
            best = head
            for action in range(1, count):
                if values[uintp(head + action * width)] > values[uintp(best)]:
                    best = head + action * width
            is_best[uintp(best)] = True


@strict_kernel
def _select_scattered(space: Space, selected: Mask) -> None:
    selected[0] = space.rooted
    for block in range(len(space.blocks)):
        first, start, width, count = block_of(space, block)
        for i in range(width):
            if space.rooted and not selected[space.parent[uintp(first + i)]]:
                continue
            hashed = (first + i + 1) * _HASH_MULTIPLIER >> 16
            action = hashed % count
            selected[start + action * width + i] = True
            if count > 2:
                another = (action + 1 + hashed // count % (count - 1)) % count
                selected[start + another * width + i] = True


@strict_kernel
def _add_improving_actions(
    space: Space, values: Vector, plan: Vector, defaults: Mask, selected: Mask
) -> None:
    for block in range(len(space.blocks)):
        first, start, width, count = block_of(space, block)
        for i in range(width):
            if space.rooted and not selected[space.parent[uintp(first + i)]]:
                continue
            best, best_selected = start + i, -math.inf
            reach = total = 0.0
            for action in range(count):
                s = start + action * width + i
                if values[s] > values[best] or (values[s] == values[best] and defaults[s]):
                    best = s
                reach, total = reach + plan[s], total + plan[s] * values[s]
                if selected[s]:
                    best_selected = max(best_selected, values[s])
            if not (selected[best] or best_selected >= values[best] - _TIE * abs(values[best])):
                selected[best] = True
            if reach > 0:
                current = total / reach
                for s in range(start + i, start + count * width, width):
                    selected[s] |= values[s] > current + _TIE * abs(current)
