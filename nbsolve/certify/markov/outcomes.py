"""Groups the action pairs that have the same outcome: the same reward and the same transitions.

With many simultaneous actions, a game may have millions of pairs but only thousands of outcomes. A
Jacobi sweep then evaluates each outcome once, and reads one index for each pair. Outcomes
generalise afterstates (Sutton and Barto, Reinforcement Learning, section 6.8).
"""

from typing import NamedTuple

import numpy as np

import efg
from efg.support.memory import remembered
from nbsolve.kernels.jit import Array, Vector, read_only, strict_kernel

_FEWEST_PAIRS = 100_000
"""The arrays of a smaller game stay in the processor's cache, so grouping would gain little."""

_PAIRS_PER_OUTCOME = 16
"""With fewer pairs for each outcome or each state, the pairs are left ungrouped."""


class Outcomes(NamedTuple):
    """A partition of the action pairs into groups whose rewards and transitions are identical.

    Attributes:
        of_pair: (pairs,) the number of each pair's outcome.
        pairs: (outcomes,) one pair with each outcome.
    """

    of_pair: Array
    pairs: Array


UNGROUPED = Outcomes(read_only(np.zeros(0, np.uint32)), read_only(np.zeros(0, np.int64)))
"""Stands for a game in which every pair is evaluated separately."""


def outcomes_of(game: efg.MarkovGame) -> Outcomes:
    """Return a game's outcomes, or `UNGROUPED` if grouping would not pay. It is computed once."""
    return remembered(game, Outcomes, lambda: _find_outcomes(game))


def _find_outcomes(game: efg.MarkovGame) -> Outcomes:
    graph, count = game.graph, len(game.graph.rewards)
    if count < max(_FEWEST_PAIRS, _PAIRS_PER_OUTCOME * len(graph)):
        return UNGROUPED
    of_pair, pairs = np.empty(count, np.uint32), np.empty(count // _PAIRS_PER_OUTCOME, np.int64)
    matrix = graph.transitions
    starts, successors, chances = map(read_only, (matrix.indptr, matrix.indices, matrix.data))
    latest = np.full((len(graph) + 1, 3), -1)
    found = _group(read_only(graph.rewards), starts, successors, chances, latest, of_pair, pairs)
    return Outcomes(read_only(of_pair), read_only(pairs[:found])) if found else UNGROUPED


@strict_kernel
def _group(
    rewards: Vector,
    first_transition: Array,
    successors: Array,
    probabilities: Vector,
    latest: Array,
    of_pair: Array,
    pairs: Array,
) -> int:
    """Fill `of_pair` and `pairs`. Return the number of outcomes, or 0 if `pairs` is too short.

    `latest` is a direct-mapped cache of outcomes, by first successor and sign of the reward. Pairs
    are compared in full, so a collision can split a group but never merges two.
    """
    count = 0
    for pair in range(len(rewards)):
        start, length = first_transition[pair], first_transition[pair + 1] - first_transition[pair]
        row = successors[start] + 1 if length else 0
        column = 0 if rewards[pair] == 0 else 1 if rewards[pair] > 0 else 2
        is_known = latest[row, column] >= 0
        if is_known:
            known = pairs[latest[row, column]]
            other = first_transition[known]
            is_known = rewards[known] == rewards[pair]
            is_known &= first_transition[known + 1] - other == length
            for k in range(length if is_known else 0):
                is_known &= successors[start + k] == successors[other + k]
                is_known &= probabilities[start + k] == probabilities[other + k]
        if not is_known:
            if count == len(pairs):
                return 0
            pairs[count], latest[row, column] = pair, count
            count += 1
        of_pair[pair] = latest[row, column]
    return count
