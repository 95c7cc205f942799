"""The compiled passes over a game's states.

Here a player's `shares` are the probabilities of its actions, state by state.
"""

from typing import NamedTuple

import numpy as np

from efg.model.arrays import ROUNDOFF
from efg.model.markov.totals import BACKUP_ROUNDINGS
from nbsolve.kernels.jit import Array, Vector, strict_kernel


class Process(NamedTuple):
    """A game's arrays, as the replier sees them.

    Attributes:
        replier: The player who replies.
        sign: What turns `rewards` into the replier's own.
        first_fixed: (states + 1,) where each state's shares begin, for the other player.
        first_reply: (states + 1,) the same for the replier.
        first_pair: (states + 1,) where each state's cells begin.
        rewards: (cells,) the reward of each.
        starts: The row starts of the CSR transitions.
        targets: Their next states.
        chances: Their probabilities.
        discount: The game's.
        roundings: By how many roundoffs of itself a probability or a reward may be wrong.
        least_error: What cancellation and underflow may add to the error of any backup.
    """

    replier: int
    sign: float
    first_fixed: Array
    first_reply: Array
    first_pair: Array
    rewards: Vector
    starts: Array
    targets: Array
    chances: Vector
    discount: float
    roundings: float
    least_error: float


@strict_kernel
def back_up(
    process: Process,
    states: Array,
    fixed: Vector,
    reply: Vector,
    chooses: bool,
    margin: float,
    before: Vector,
    after: Vector,
    errors: Vector,
) -> None:
    """Write each state's worth to the replier into `after`, if the next are worth `before`.

    `errors` gets a bound on the rounding, and `after` includes `margin` times that. So with a
    margin of 1 it is never too low. The two vectors of worths may be one.

    With `chooses`, the replier takes a best action, and `reply` records it. One that `reply`
    already holds stays there if only rounding could tell it from the best.
    """
    for s in states:
        own, other = process.first_reply[s], process.first_fixed[s]
        count, others = process.first_reply[s + 1] - own, process.first_fixed[s + 1] - other
        step, other_step = (1, count) if process.replier else (others, 1)
        # The fixed shares are summed over, and their own sum misses 1 by as much.
        slack = process.roundings + BACKUP_ROUNDINGS + 2 * others
        best, best_error, choice, held = -np.inf, 0.0, 0, -np.inf
        mean = mean_error = 0.0
        for b in range(count):
            if not chooses and reply[own + b] == 0:
                continue
            worth = size = 0.0
            for a in range(others):
                if fixed[other + a] == 0:
                    continue
                cell = process.first_pair[s] + b * step + a * other_step
                first, last = process.starts[cell], process.starts[cell + 1]
                later = later_size = 0.0
                for k in range(first, last):
                    term = process.chances[k] * before[process.targets[k]]
                    later += term
                    later_size += abs(term)
                reward, share = process.sign * process.rewards[cell], fixed[other + a]
                worth += share * (reward + process.discount * later)
                roundoff = ROUNDOFF * (slack + (last - first))
                size += share * (roundoff * (abs(reward) + process.discount * later_size))
            error = size + process.least_error
            worth += margin * error
            mean += reply[own + b] * worth
            mean_error += reply[own + b] * error
            if reply[own + b] == 1:
                held = worth
            if worth > best:
                best, best_error, choice = worth, error, b
        after[s], errors[s] = (best, best_error) if chooses else (mean, mean_error)
        if chooses and held < best - best_error / 4:
            for b in range(count):
                reply[own + b] = 1.0 if b == choice else 0.0


@strict_kernel
def cell_weights(process: Process, fixed: Vector, reply: Vector, weights: Vector) -> None:
    """Write the probability that each cell is played, once play is in its state."""
    for s in range(len(process.first_pair) - 1):
        own, other = process.first_reply[s], process.first_fixed[s]
        count, others = process.first_reply[s + 1] - own, process.first_fixed[s + 1] - other
        step, other_step = (1, count) if process.replier else (others, 1)
        for b in range(count):
            for a in range(others):
                cell = process.first_pair[s] + b * step + a * other_step
                weights[cell] = reply[own + b] * fixed[other + a]


@strict_kernel
def order_backwards(first_edge: Array, targets: Array, order: Array, scratch: Array) -> int:
    """Put each state into `order` after those that it leads to, as far as loops allow.

    `scratch` is (3, states) zeros. Returns the most moves of any play, or -1 if play can loop.
    """
    path, edge, moves = scratch[0], scratch[1], scratch[2]
    done, longest, loops = 0, 0, False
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
            t = targets[edge[s]]
            if moves[t] == 0:
                depth += 1
                path[depth], edge[t], moves[t] = t, first_edge[t], 1
            else:
                loops = loops or edge[t] >= 0
                moves[s] = max(moves[s], moves[t] + 1)
                edge[s] += 1
    return -1 if loops else longest
