"""Best responses in the whole game, and the sequences that they select for the restricted game.

A *selection* is a Boolean for each of a player's sequences. It includes the parent of each selected
sequence, and at least one action of each infoset whose parent is selected. So every strategy of the
restricted game is a strategy of the whole game.
"""

import math
from functools import partial
from typing import NamedTuple, TypeAlias

import numpy as np
from numba import uintp
from numpy.typing import NDArray

import efg
from nbsolve import kernels
from nbsolve.certify.bilinear import for_both_players
from nbsolve.kernels.jit import Pair, Vector, strict_kernel
from nbsolve.kernels.spaces import Space, block_of
from nbsolve.problem import Problem
from nbsolve.solvers.direct import action_regrets

Mask: TypeAlias = NDArray[np.bool_]

_TIE = 1e-13
"""Two values that differ by less than this fraction of their size differ only by rounding."""


class Response(NamedTuple):
    """One player's best response to a fixed strategy, in that player's own scaled payoffs.

    Attributes:
        value: The payoff of the best response.
        sequence_values: For each sequence, its counterfactual value if the player acts best at all
            later infosets.
    """

    value: float
    sequence_values: Vector


def utilities(problem: Problem, pair: Pair) -> Pair:
    """Return each player's own scaled payoff at each sequence, against the other's strategy."""
    first, second = map(np.empty, problem.game.shape)
    kernels.multiply(problem.payoff, pair[1], first)
    kernels.multiply_transposed(problem.payoff, pair[0], second)
    return first, np.negative(second, out=second)


def best_responses(problem: Problem, pair: Pair) -> tuple[Response, Response]:
    """Return each player's best response to the other's strategy. The values sum to the gap."""
    values = utilities(problem, pair)
    passes = (partial(_back_up, problem.spaces[p], values[p]) for p in (0, 1))
    first, second = for_both_players(problem.game, *passes)
    return Response(first, values[0]), Response(second, values[1])


def best_actions(space: Space, response: Response) -> Mask:
    """Return whether each sequence ends with the first of its infoset's best actions."""
    _mark_best_actions(space, response.sequence_values, is_best := np.zeros(space.size, bool))
    return is_best


def add_best_actions(space: Space, response: Response, defaults: Mask, selected: Mask) -> int:
    """Extend `selected` until it holds a best action at every infoset that it leads to.

    This adds more than one best response does, since it also covers the infosets that the best
    response avoids. That saves rounds.

    Args:
        space: The player's whole strategy space.
        response: The player's best response.
        defaults: The action to prefer at each infoset if several are best. All are best at an
            infoset that the opponent never reaches.
        selected: Sequences that include their parents. It is changed in place.

    Returns:
        The number of sequences added.
    """
    return _add_best_actions(space, response.sequence_values, defaults, selected)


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
def _back_up(space: Space, values: Vector) -> float:
    """Add each infoset's best value to its parent sequence, and return the value at the root."""
    best = 0.0
    for block in range(len(space.blocks) - 1, -1, -1):
        first, start, width, count = block_of(space, block)
        for i in range(width):
            best = values[uintp(start + i)]
            for action in range(1, count):
                best = max(best, values[uintp(start + action * width + i)])
            if space.rooted:
                values[space.parent[uintp(first + i)]] += best
    return values[0] if space.rooted else best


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
def _add_best_actions(space: Space, values: Vector, defaults: Mask, selected: Mask) -> int:
    added = 0
    for block in range(len(space.blocks)):
        first, start, width, count = block_of(space, block)
        for i in range(width):
            if space.rooted and not selected[space.parent[uintp(first + i)]]:
                continue
            best, best_selected = start + i, -math.inf
            for action in range(count):
                s = start + action * width + i
                if values[s] > values[best] or (values[s] == values[best] and defaults[s]):
                    best = s
                if selected[s]:
                    best_selected = max(best_selected, values[s])
            if not (selected[best] or best_selected >= values[best] - _TIE * abs(values[best])):
                selected[best] = True
                added += 1
    return added
