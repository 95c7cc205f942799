"""The effective payoff range: the range of a game's payoffs without its big-M penalties.

A big-M penalty is a huge loss that forbids a move, and that the player can avoid. It says nothing
about the size of the game's value, so it must not set tolerances or scaling.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from efg.model.arrays import Floats
from efg.model.payoffs.base import ExplicitPayoff, PayoffMatrix
from efg.model.spaces import StrategySpace

RELATIVE_TOL = 1e-9
"""The default `tol`, as a fraction of the width of the effective payoff range."""

BIG_M_RATIO = 100.0
"""A payoff is a big-M penalty if it lies this many widths outside the other payoffs' range."""

_NEAR_TIE = 1e-4
"""A range's width is taken to be at least this fraction of its endpoints' magnitude. Otherwise two
nearly equal payoffs would make all other payoffs look like penalties."""


class EffectiveRange(NamedTuple):
    """The range of a game's shifted payoffs without its big-M penalties.

    Attributes:
        low: The least entry that is not a penalty.
        high: The greatest entry that is not a penalty.
        spread: The width of the range in payoff units. In a tree it is an estimate, because the
            entries are weighted by chance's probabilities.
        safe: For each player, whether each sequence can be played without risking a penalty.
    """

    low: float
    high: float
    spread: float
    safe: tuple[NDArray[np.bool_], NDArray[np.bool_]]


def effective_range(
    payoff: PayoffMatrix, spaces: tuple[StrategySpace, StrategySpace]
) -> EffectiveRange | None:
    """Return the effective payoff range, or None if the payoff has no big-M penalty.

    The range starts as the interval between the two players' pure security levels. It then grows to
    include every entry within `BIG_M_RATIO` times its width, until no further entry is that near.
    The entries that remain outside are penalties.
    """
    if not isinstance(payoff, ExplicitPayoff):
        return None
    worst = payoff.worst_entries(spaces[0].rooted)
    levels = [_security_levels(space, own) for space, own in zip(spaces, worst, strict=True)]
    floor, ceiling = (
        own.item(0 if space.rooted else own.argmax())
        for space, own in zip(spaces, levels, strict=True)
    )
    low, high = sorted((floor, -ceiling))
    extremes = worst[0].item(worst[0].argmin()), -worst[1].item(worst[1].argmin())
    low, high = grow_range(payoff.values, low, high, extremes)
    if (low, high) == extremes:
        return None
    safe = levels[0] >= low, levels[1] >= -high
    spread = max(high - low, _NEAR_TIE * max(-low, high))
    if spaces[0].rooted:
        x, y = map(_uniform_plan, spaces, safe)
        spread = max(spread, 2 * float(x @ abs(payoff.entries()) @ y))
    return EffectiveRange(low, high, spread, safe)


def grow_range(
    values: Floats, low: float, high: float, extremes: tuple[float, float]
) -> tuple[float, float]:
    """Extend `[low, high]` repeatedly to the `values` within `BIG_M_RATIO` widths of it.

    `extremes` are the least and the greatest value. They are returned if both come within reach.
    """
    while True:
        margin = BIG_M_RATIO * max(high - low, _NEAR_TIE * max(-low, high))
        if low - margin <= extremes[0] and extremes[1] <= high + margin:
            return extremes
        if low == high:  # Include the nearest other payoff, however distant.
            margin = max(margin, np.abs(values - low).min(where=values != low, initial=np.inf))
        near = (values - high <= margin) & (low - values <= margin)
        wider = values.min(where=near, initial=low), values.max(where=near, initial=high)
        if wider == (low, high):
            return low, high
        low, high = map(float, wider)


def _security_levels(space: StrategySpace, worst: Floats) -> Floats:
    """Return the worst entry that a player risks after each sequence, if it plays maximin."""
    if not space.rooted:
        return worst
    levels = worst.copy()
    for first, start, width, count in reversed(space.blocks.tolist()):
        best = levels[start : start + width * count].reshape(count, width).max(axis=0)
        np.minimum.at(levels, space.parent[first : first + width], best)
    return levels


def _uniform_plan(space: StrategySpace, allowed: NDArray[np.bool_]) -> Floats:
    """Return the realisation plan that is uniform over the allowed actions of each infoset."""
    plan = allowed.astype(np.float64)
    for first, start, width, count in space.blocks.tolist():
        block = plan[start : start + width * count].reshape(count, width)
        block *= plan[space.parent[first : first + width]] / np.maximum(block.sum(axis=0), 1)
    return plan


Stakes = EffectiveRange  # Pickles from earlier releases use this name.
