"""The checks on a user's numbers: action probabilities, mixed strategies and realisation plans.

A behaviour vector holds the probability of each sequence's last action. It is 1 at the empty
sequence, and NaN at the infosets that a policy leaves out.
"""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from efg.model.arrays import Floats, Indices
from efg.model.game import Game
from efg.model.source import ArrayPolicy
from efg.model.spaces import StrategySpace
from efg.support.text import MOST_SHOWN

FEASIBILITY = 1e-6
"""The constraint violation allowed in a user's strategy, enough for float32 or printed decimals."""

SUM_TOLERANCE = 1e-3
"""How far an infoset's probabilities may miss a sum of 1, as a table with few decimals does."""

NO_ROWS: Indices = np.zeros(0, np.intp)


def check_probabilities(
    probabilities: Floats,
    rows: Indices,
    subject: Callable[[int], str],
    skipped: Indices = NO_ROWS,
    advice: Callable[[int], str] = lambda row: "",
) -> None:
    """Raise a `ValueError` unless each row is a probability distribution, up to rounding.

    Args:
        probabilities: (entries,) the numbers of all rows, in any order.
        rows: (entries,) the row of each number, counted from 0.
        subject: Gives the words with which the message about a row begins.
        skipped: The rows that need not sum to 1.
        advice: Gives the words with which that message ends.
    """
    if not len(rows):
        return
    sums = np.bincount(rows, probabilities)
    if len(skipped):
        sums[skipped] = 1.0
    # On short vectors, argmin takes a third of the time of min. Both stop at a NaN.
    if (
        probabilities[probabilities.argmin()] >= -FEASIBILITY
        and 1 - sums[sums.argmin()] <= SUM_TOLERANCE
        and sums[sums.argmax()] - 1 <= SUM_TOLERANCE
    ):
        return
    is_valid = np.abs(sums - 1) <= SUM_TOLERANCE
    is_valid[rows[~(probabilities >= -FEASIBILITY)]] = False
    row = int(is_valid.argmin())
    shown = [float(f"{number:.6g}") for number in probabilities[rows == row][:MOST_SHOWN]]
    raise ValueError(
        f"{subject(row)} {shown}, which sum to {sums[row]:.6g}. "
        f"They must be at least 0, and sum to 1. {advice(row)}".rstrip()
    )


def behaviour_of_array(
    space: StrategySpace,
    policy: ArrayPolicy,
    subject: Callable[[int], str],
    advice: Callable[[int], str] = lambda infoset: "",
) -> Floats:
    """Return an array policy's behaviour vector. The callables are `check_probabilities`'s."""
    behaviour = policy.array.take(policy.cells).astype(float, copy=False)
    behaviour[0] = 1.0
    if not len(policy.absent):
        check_probabilities(behaviour[1:], space.owner[1:], subject, NO_ROWS, advice)
        return behaviour
    behaviour[unstated := np.isin(space.owner, policy.absent)] = 0.0
    check_probabilities(behaviour[1:], space.owner[1:], subject, policy.absent, advice)
    behaviour[unstated] = np.nan
    return behaviour


def check_complete(space: StrategySpace, behaviour: Floats, player: int) -> None:
    """Raise a `ValueError` if the player's own actions lead to an infoset that is left out."""
    if not math.isnan(behaviour[behaviour.argmin()]):
        return
    missing = space.owner[np.isnan(behaviour)]
    if space.rooted:
        missing = missing[plan_of_behaviour(space, behaviour)[space.parent[missing]] > 0]
    if len(missing):
        place = f"infoset {space.infosets[missing.min()]!r} of player {player}"
        raise ValueError(f"The policy reaches {place}, but says nothing of it.")


def plan_of_behaviour(space: StrategySpace, behaviour: Floats) -> Floats:
    """Return the realisation plan of a behaviour vector in a tree. It is zero below a NaN."""
    plan = np.fmax(behaviour, 0)
    for first, start, width, count in space.blocks.tolist():
        block = plan[start : start + width * count].reshape(count, width)
        sums = block.sum(axis=0)
        block *= plan[space.parent[first : first + width]] / np.where(sums > 0, sums, 1)
    return plan


def checked_strategy(game: Game, player: int, given: ArrayLike) -> Floats:
    """Return a mixed strategy or realisation plan as float64, or raise a `ValueError`."""
    space, name = game.spaces[player], "xy"[player]
    try:
        strategy = np.asarray(given, np.float64)
    except (TypeError, ValueError):
        raise ValueError(f"{name} must be a vector of {space.size} numbers.") from None
    if strategy.shape != (space.size,):
        raise ValueError(f"{name} has shape {strategy.shape}, but the game needs ({space.size},).")
    for index in strategy.argmin(), strategy.argmax():  # Either is the first NaN, if there is one.
        if not -FEASIBILITY <= strategy[index] <= 1 + FEASIBILITY:
            raise ValueError(f"{name}[{index}] is {strategy[index]}, not a probability.")
    residual = _residual(space, strategy)
    row = int(np.abs(residual).argmax())
    if abs(residual[row]) <= FEASIBILITY:
        return strategy
    if not space.rooted:
        raise ValueError(f"{name} sums to {strategy.sum():.9g}, but a strategy must sum to 1.")
    place = f"infoset {space.infosets[row - 1]!r}" if row else "the empty sequence"
    raise ValueError(
        f"{name} is not a realisation plan: it misses E @ {name} == e by {abs(residual[row]):.3g} "
        f"at {place}. kernels.plan_from_behaviour turns action probabilities into a plan."
    )


def _residual(space: StrategySpace, strategy: Floats) -> Floats:
    """`E @ strategy - e`, without `E`, which would take several times a strategy's memory."""
    if not space.rooted:
        return np.array([strategy.sum() - 1])
    residual = np.append(strategy[0] - 1, -strategy[space.parent])
    for first, start, width, count in space.blocks.tolist():
        block = strategy[start : start + width * count].reshape(count, width)
        residual[1 + first : 1 + first + width] += block.sum(axis=0)
    return residual
