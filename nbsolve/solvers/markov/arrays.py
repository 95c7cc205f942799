"""A Markov game and a pair of policies, as the flat arrays that the solvers' kernels read."""

from typing import NamedTuple

import numpy as np

import efg
from nbsolve.certify.markov.outcomes import UNGROUPED, Outcomes
from nbsolve.kernels.jit import Array, Vector, read_only, strict_kernel


class GameArrays(NamedTuple):
    """A game's transition arrays and a pair of policies, in the form that the kernels read.

    Attributes:
        first_pair: (states + 1,) where each state's action pairs begin.
        rewards: (pairs,) player 0's shifted reward for each action pair.
        first_transition: (pairs + 1,) where each action pair's transitions begin.
        successors: (transitions,) the next state of each transition.
        probabilities: (transitions,) the probability of each transition.
        discount: The discount factor.
        first_x: (states + 1,) where each state's actions begin in `x`.
        first_y: (states + 1,) where each state's actions begin in `y`.
        x: Player 0's action probabilities, state by state.
        y: Player 1's action probabilities, state by state.
        outcome_of_pair: (pairs,) each pair's index in `outcome_values`, or empty if there are none.
        outcome_values: (outcomes,) the `pair_value` of each outcome in the current sweep.
    """

    first_pair: Array
    rewards: Vector
    first_transition: Array
    successors: Array
    probabilities: Vector
    discount: float
    first_x: Array
    first_y: Array
    x: Vector
    y: Vector
    outcome_of_pair: Array = UNGROUPED.of_pair
    outcome_values: Vector = np.zeros(0)


def arrays_of(game: efg.MarkovGame) -> GameArrays:
    """Return a game's arrays, with policies that take the first action in every state."""
    graph, transitions = game.graph, game.graph.transitions
    first_x, first_y = (read_only(layout.first_action) for layout in graph.layouts)
    x, y = np.zeros(first_x[-1]), np.zeros(first_y[-1])
    x[first_x[:-1]] = y[first_y[:-1]] = 1.0
    return GameArrays(
        read_only(graph.first_pair),
        read_only(game.shifted_rewards),
        read_only(transitions.indptr.astype(np.int64, copy=False)),
        read_only(transitions.indices.astype(np.int32, copy=False)),
        read_only(transitions.data),
        float(game.discount),
        *(first_x, first_y, x, y),
    )


@strict_kernel
def policies_at(arrays: GameArrays, state: int) -> tuple[Vector, Vector]:
    """Return views of both players' action probabilities in one state."""
    x = arrays.x[arrays.first_x[state] : arrays.first_x[state + 1]]
    return x, arrays.y[arrays.first_y[state] : arrays.first_y[state + 1]]


@strict_kernel
def pair_value(arrays: GameArrays, pair: int | np.int64, values: Vector) -> float:
    """Return an action pair's reward plus the discounted expected value of the next state."""
    total = 0.0
    for transition in range(
        np.uintp(arrays.first_transition[pair]), np.uintp(arrays.first_transition[pair + 1])
    ):
        total += arrays.probabilities[transition] * values[np.uint32(arrays.successors[transition])]
    return arrays.rewards[pair] + arrays.discount * total


@strict_kernel
def write_pair_values(
    arrays: GameArrays, first: int | np.int64, step: int | np.int64, values: Vector, out: Vector
) -> None:
    """Fill `out` with the values of the pairs `first`, `first + step` and so on."""
    if len(arrays.outcome_of_pair):
        for k in range(len(out)):
            out[k] = arrays.outcome_values[arrays.outcome_of_pair[np.uintp(first + k * step)]]
    else:
        for k in range(len(out)):
            out[k] = pair_value(arrays, first + k * step, values)


def with_outcome_values(arrays: GameArrays, outcomes: Outcomes, values: Vector) -> GameArrays:
    """Return `arrays` with each outcome evaluated, for a sweep that leaves `values` unchanged."""
    _evaluate(arrays, outcomes.pairs, values, out := np.empty(len(outcomes.pairs)))
    return arrays._replace(outcome_of_pair=outcomes.of_pair, outcome_values=out)


@strict_kernel
def _evaluate(arrays: GameArrays, pairs: Array, values: Vector, out: Vector) -> None:
    for k in range(len(pairs)):
        out[k] = pair_value(arrays, pairs[k], values)
