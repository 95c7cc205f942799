"""Compiled code that reads one node, shared by the tree walk and the state-space walk."""

from typing import Any

import numpy as np

from efg.model.arrays import Floats
from efg.walk.compiled import calls
from efg.walk.compiled.arrays import Record, Words
from efg.walk.compiled.calls import as_probability
from efg.walk.numbers import PROBABILITY_SLACK


def write_actions(state: Record, player: int, moves: Words, start: int, stop: int) -> int:
    """Write the legal actions to `moves[start:stop]`, and return the index after the last action.

    A result beyond `stop` means that they did not all fit, and says how much space they need.
    """
    end: Any = np.int64(start)
    for action in calls.actions(state, player):
        if end < stop:
            moves[end] = action
        end += 1
    return end


def write_probabilities(
    state: Record, moves: Words, start: int, end: int, probabilities: Floats
) -> bool:
    """Write the probabilities of the chance moves `moves[start:end]`, at the same indices.

    This is `efg.walk.numbers.normalised` in compiled code. It returns whether they are valid.
    """
    total = compensation = 0.0
    for k in range(start, end):
        probabilities[k] = as_probability(calls.odds(state, moves[k]), end - start)
        if probabilities[k] < 0:
            return False
        total, error = two_sum(total, probabilities[k])
        compensation += error
    total += compensation
    for k in range(start, end):
        probabilities[k] /= total
    return abs(total - 1) <= PROBABILITY_SLACK


def two_sum(one: float, other: float) -> tuple[float, float]:
    """Return a rounded sum and its exact rounding error, by Knuth's TwoSum."""
    total = one + other
    rounded_other = total - one
    return total, (one - (total - rounded_other)) + (other - rounded_other)
