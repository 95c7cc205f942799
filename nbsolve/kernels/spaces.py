"""Strategy spaces, and the passes up and down them.

A simplex is a treeplex with one infoset and no empty sequence, so each kernel serves both.
"""

from typing import NamedTuple

import numpy as np

from efg.model.spaces import StrategySpace
from nbsolve.kernels.jit import Array, Vector, check_input, check_output, strict_kernel
from nbsolve.kernels.lanes import WIDTH, gather, if_above, lane, larger, load, splat, store


class Space(NamedTuple):
    """A simplex or a treeplex. Make one with `simplex` or `as_space`.

    Attributes:
        size: The length of a strategy vector.
        rooted: Whether index 0 is the empty sequence, as in a treeplex.
        blocks: (blocks, 4) rows of `first, start, width, count`, parents before children. Action
            `a` of infoset `first + i` is sequence `start + a * width + i`.
        parent: The sequence that leads to each infoset, then eight zeros for vector loads.
    """

    size: int
    rooted: bool
    blocks: Array
    parent: Array


def simplex(size: int) -> Space:
    """Return the space of mixed strategies.

    Args:
        size: The number of actions.

    Raises:
        ValueError: If there is none.
    """
    if size < 1:
        raise ValueError(f"A simplex needs at least one action, not {size}.")
    return Space(
        int(size), False, np.array([[0, 0, 1, size]], np.int64), _padded(np.zeros(1, np.uint32))
    )


def as_space(space: StrategySpace) -> Space:
    """Return the kernels' form of a player's strategy space.

    Args:
        space: `game.spaces[player]`.
    """
    # Copies, because Numba would compile everything again for read-only arrays.
    return Space(space.size, space.rooted, space.blocks.copy(), _padded(space.parent))


def _padded(parent: Array) -> Array:
    padded = np.zeros(len(parent) + WIDTH, np.uint32)
    padded[: len(parent)] = parent
    return padded


@strict_kernel
def block_of(space: Space, block: int) -> tuple[int, int, int, int]:
    """A block's `first, start, width, count`."""
    blocks = space.blocks
    return blocks[block, 0], blocks[block, 1], blocks[block, 2], blocks[block, 3]


@strict_kernel
def reach(space: Space, plan: Vector, infoset: int) -> float:
    """The mass that `plan` brings to an infoset."""
    return plan[space.parent[infoset]] if space.rooted else 1.0


@strict_kernel
def regret_matching(space: Space, regret: Vector, out: Vector) -> None:
    """At each infoset, play in proportion to positive regret; uniformly where there is none.

    Args:
        space: From `simplex` or `as_space`.
        regret: (size,) a number for each sequence.
        out: (size,) floats; it may be `regret`. On a simplex it becomes a mixed strategy, and on a
            treeplex behaviour: the probability of each sequence's last action.

    Raises:
        ValueError: If a vector has another length.
    """
    check_input(regret, space.size)
    check_output(out, space.size)
    for block in range(len(space.blocks)):
        _, start, width, count = block_of(space, block)
        for i in range(0, width, WIDTH):
            # Kahan summation, so that the probabilities sum to 1 within three roundings.
            total = lost = splat(0.0)
            for action in range(count):
                term = larger(load(regret, start + action * width + i, width - i), 0.0) - lost
                grown = total + term
                total, lost = grown, (grown - total) - term
            total = if_above(np.inf, total, total, 0.0)
            for action in range(count):
                s = start + action * width + i
                probability = larger(load(regret, s, width - i), 0.0) / total
                store(out, s, width - i, if_above(total, 0.0, probability, 1.0 / count))
    if space.rooted:
        out[0] = 1.0


@strict_kernel
def behaviour_from_plan(space: Space, plan: Vector, out: Vector) -> None:
    """Set `out` to the probability of each sequence's last action under `plan`.

    Args:
        space: From `simplex` or `as_space`.
        plan: (size,) a realisation plan. Negative entries count as zero, and an infoset that it
            never reaches is played uniformly.
        out: (size,) floats; it may be `plan`.

    Raises:
        ValueError: If a vector has another length.
    """
    regret_matching(space, plan, out)


@strict_kernel
def plan_from_behaviour(space: Space, behaviour: Vector, out: Vector) -> None:
    """Set `out` to the realisation plan of `behaviour`.

    Args:
        space: From `simplex` or `as_space`.
        behaviour: (size,) the probability of each sequence's last action.
        out: (size,) floats; it may be `behaviour`.

    Raises:
        ValueError: If a vector has another length.
    """
    check_input(behaviour, space.size)
    check_output(out, space.size)
    if space.rooted:
        out[0] = 1.0
    for block in range(len(space.blocks)):
        first, start, width, count = block_of(space, block)
        for i in range(0, width, WIDTH):
            mass = gather(out, space.parent, first + i) if space.rooted else splat(1.0)
            for action in range(count):
                s = start + action * width + i
                store(out, s, width - i, mass * load(behaviour, s, width - i))


@strict_kernel
def best_response(space: Space, utility: Vector, out: Vector) -> float:
    """Return the greatest `utility @ strategy`, and set `out` to a pure strategy that gets it.

    Args:
        space: From `simplex` or `as_space`.
        utility: (size,) `A @ y` for player 0, and `-A.T @ x` for player 1.
        out: (size,) floats; it may be `utility`. Ties go to the first action.

    Raises:
        ValueError: If a vector has another length.
    """
    check_input(utility, space.size)
    check_output(out, space.size)
    for s in range(space.size):
        out[s] = utility[s]
    value = best_actions(space, out)
    plan_from_behaviour(space, out, out)
    return value


@strict_kernel
def best_actions(space: Space, out: Vector) -> float:
    """Turn the utilities in `out` into 1 for each infoset's best action, and 0 for the others."""
    best = splat(0.0)
    for block in range(len(space.blocks) - 1, -1, -1):
        first, start, width, count = block_of(space, block)
        for i in range(0, width, WIDTH):
            best = splat(-np.inf)
            for action in range(count):
                best = larger(load(out, start + action * width + i, width - i), best)
            unchosen = splat(1.0)
            for action in range(count):
                s = start + action * width + i
                chosen = if_above(best, load(out, s, width - i), 0.0, unchosen)
                store(out, s, width - i, chosen)
                unchosen = unchosen - chosen
            for k in range(min(WIDTH, width - i) if space.rooted else 0):
                out[space.parent[first + i + k]] += lane(best, k)
    return out[0] if space.rooted else lane(best, 0)
