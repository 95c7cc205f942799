"""Compiled Bellman backups, each with a running bound on its rounding error.

A policy array holds one player's action probabilities, state by state.
"""

from typing import NamedTuple

import numpy as np

from efg.model.arrays import ROUNDOFF
from efg.model.markov.totals import BACKUP_ROUNDINGS
from nbsolve.certify.markov.outcomes import UNGROUPED
from nbsolve.kernels.jit import Array, Vector, strict_kernel


class MDPArrays(NamedTuple):
    """A game's transition arrays, from the side of the responder: the player who is not fixed.

    Attributes:
        responder: That player, 0 or 1.
        sign: The factor, 1 or -1, that turns `rewards` into the responder's own.
        first_opponent: (states + 1,) where each state's actions begin in the opponent's policy.
        first_own: (states + 1,) where each state's actions begin in the responder's policy.
        first_pair: (states + 1,) where each state's action pairs begin.
        rewards: (pairs,) player 0's shifted reward for each action pair.
        first_transition: (pairs + 1,) where each action pair's transitions begin.
        successors: (transitions,) the next state of each transition.
        probabilities: (transitions,) the probability of each transition.
        discount: The discount factor.
        roundings: A bound on the relative error of each probability and reward, in unit roundoffs.
        absolute_error: A bound on the error from cancellation and underflow in any backup.
        outcome_of_pair: (pairs,) each pair's row in `outcome_table`, or empty if there is no table.
        outcome_table: (outcomes, 3) the `_evaluate_pair` of each outcome, for the values that are
            being backed up.
    """

    responder: int
    sign: float
    first_opponent: Array
    first_own: Array
    first_pair: Array
    rewards: Vector
    first_transition: Array
    successors: Array
    probabilities: Vector
    discount: float
    roundings: float
    absolute_error: float
    outcome_of_pair: Array = UNGROUPED.of_pair
    outcome_table: Array = np.zeros((0, 3))


@strict_kernel
def _evaluate_pair(mdp: MDPArrays, pair: int, values: Vector) -> tuple[float, float, float]:
    """Return a pair's value, the sum of its terms' magnitudes, and its number of transitions."""
    first, last = mdp.first_transition[pair], mdp.first_transition[pair + 1]
    expected = expected_size = 0.0
    for k in range(first, last):
        term = mdp.probabilities[k] * values[mdp.successors[k]]
        expected += term
        expected_size += abs(term)
    reward = mdp.sign * mdp.rewards[pair]
    magnitude = abs(reward) + mdp.discount * expected_size
    return reward + mdp.discount * expected, magnitude, float(last - first)


@strict_kernel
def tabulate_outcomes(mdp: MDPArrays, pairs: Array, values: Vector) -> None:
    """Fill `mdp.outcome_table` for `values`, given one pair with each outcome."""
    table = mdp.outcome_table
    for k in range(len(pairs)):
        table[k, 0], table[k, 1], table[k, 2] = _evaluate_pair(mdp, pairs[k], values)


@strict_kernel
def back_up(
    mdp: MDPArrays,
    states: Array,
    opponent: Vector,
    policy: Vector,
    optimises: bool,
    margin: float,
    values: Vector,
    out: Vector,
    errors: Vector,
) -> None:
    """Write the Bellman backup of `values` at each of `states` to `out`, which may be `values`.

    `errors` receives a bound on each backup's rounding error, and `out` includes `margin` times
    that bound. So with a margin of 1, `out` is never below the exact backup.

    If `optimises` is true, the responder takes a best action and `policy` records it. The action
    already in `policy` is kept if it is within rounding of the best, so that ties do not make
    policy iteration cycle. Otherwise the responder follows `policy`.
    """
    for s in states:
        own, other = mdp.first_own[s], mdp.first_opponent[s]
        count, others = mdp.first_own[s + 1] - own, mdp.first_opponent[s + 1] - other
        step, other_step = (1, count) if mdp.responder else (others, 1)
        # Each opponent action costs a rounding in the sum, and one in its policy's total.
        roundings = mdp.roundings + BACKUP_ROUNDINGS + 2 * others
        # With many actions, most have probability 0. Skip those at both ends once, and not per row.
        low, high = 0, others
        while high > 1 and opponent[other + high - 1] == 0:
            high -= 1
        while low < high - 1 and opponent[other + low] == 0:
            low += 1
        best, best_error, choice, current = -np.inf, 0.0, 0, -np.inf
        mean = mean_error = 0.0
        for b in range(count):
            if not optimises and policy[own + b] == 0:
                continue
            value = size = 0.0
            for a in range(low, high):
                if opponent[np.uintp(other + a)] == 0:
                    continue
                pair = mdp.first_pair[s] + b * step + a * other_step
                if len(mdp.outcome_of_pair):
                    table, k = mdp.outcome_table, mdp.outcome_of_pair[np.uintp(pair)]
                    payoff, magnitude, transitions = table[k, 0], table[k, 1], table[k, 2]
                else:
                    payoff, magnitude, transitions = _evaluate_pair(mdp, pair, values)
                probability = opponent[np.uintp(other + a)]
                value += probability * payoff
                size += probability * (ROUNDOFF * (roundings + transitions) * magnitude)
            error = size + mdp.absolute_error
            value += margin * error
            mean += policy[own + b] * value
            mean_error += policy[own + b] * error
            if policy[own + b] == 1:
                current = value
            if value > best:
                best, best_error, choice = value, error, b
        out[s], errors[s] = (best, best_error) if optimises else (mean, mean_error)
        if optimises and current < best - best_error / 4:
            for b in range(count):
                policy[own + b] = 1.0 if b == choice else 0.0


@strict_kernel
def pair_probabilities(mdp: MDPArrays, opponent: Vector, policy: Vector, weights: Vector) -> None:
    """Write to `weights` the probability of each action pair, given its state."""
    for s in range(len(mdp.first_pair) - 1):
        own, other = mdp.first_own[s], mdp.first_opponent[s]
        count, others = mdp.first_own[s + 1] - own, mdp.first_opponent[s + 1] - other
        step, other_step = (1, count) if mdp.responder else (others, 1)
        for b in range(count):
            for a in range(others):
                pair = mdp.first_pair[s] + b * step + a * other_step
                weights[pair] = policy[own + b] * opponent[other + a]


@strict_kernel
def depth_first_postorder(
    first_edge: Array, successors: Array, order: Array, scratch: Array
) -> int:
    """Write the states to `order` so that each follows its successors, except along cycles.

    `scratch` is (3, states) zeros. Returns the most states on any path, or -1 if there is a cycle.
    """
    path, edge, moves = scratch[0], scratch[1], scratch[2]
    done, longest, has_cycle = 0, 0, False
    for root in range(len(order)):
        if moves[root]:
            continue
        depth, path[0], edge[root], moves[root] = 0, root, first_edge[root], 1
        while depth >= 0:
            s = path[depth]
            if edge[s] == first_edge[s + 1]:
                order[done], edge[s] = s, -1
                done, depth, longest = done + 1, depth - 1, max(longest, moves[s])
                continue
            t = successors[edge[s]]
            if moves[t] == 0:
                depth += 1
                path[depth], edge[t], moves[t] = t, first_edge[t], 1
            else:
                has_cycle = has_cycle or edge[t] >= 0
                moves[s] = max(moves[s], moves[t] + 1)
                edge[s] += 1
    return -1 if has_cycle else longest
