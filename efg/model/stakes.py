"""The payoffs that matter: all of them, less huge penalties that their victim can avoid."""

from typing import Any, NamedTuple

import numpy as np

from efg.model.arrays import Floats
from efg.model.payoffs.base import ExplicitPayoff, PayoffMatrix
from efg.model.spaces import StrategySpace

RELATIVE_TOL = 1e-9
"""The default `tol`, as a fraction of the spread of the payoffs that matter."""

BIG_M_RATIO = 100.0
"""A payoff is a penalty if it lies this many times the others' spread beyond them."""

_NARROWEST = 1e-4
"""Payoffs that agree to this share of their size are near ties, and make no range of their own."""


class EffectiveRange(NamedTuple):
    """What is left of a game's shifted payoffs without its penalties.

    Attributes:
        low: The least entry that is no penalty.
        high: The greatest such entry.
        spread: Their spread in payoff units. A tree's entries hold chance's weights too, so there
            it is an estimate.
        safe: For each player, whether each sequence can be played without risking a penalty.
    """

    low: float
    high: float
    spread: float
    safe: tuple[Any, Any]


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
    ends = worst[0].item(worst[0].argmin()), -worst[1].item(worst[1].argmin())
    low, high = widened(payoff.values, low, high, ends)
    if (low, high) == ends:
        return None
    safe = levels[0] >= low, levels[1] >= -high
    spread = max(high - low, _NARROWEST * max(-low, high))
    if spaces[0].rooted:
        x, y = map(_uniform_plan, spaces, safe)
        spread = max(spread, 2 * float(x @ abs(payoff.entries()) @ y))
    return EffectiveRange(low, high, spread, safe)


def widened(
    values: Floats, low: float, high: float, ends: tuple[float, float]
) -> tuple[float, float]:
    """Return the range that `low` to `high` grows to among `values`; `ends` if it nears them."""
    while True:
        margin = BIG_M_RATIO * max(high - low, _NARROWEST * max(-low, high))
        if low - margin <= ends[0] and ends[1] <= high + margin:
            return ends
        if low == high:  # A range needs a second payoff, however far off.
            margin = max(margin, np.abs(values - low).min(where=values != low, initial=np.inf))
        near = (values - high <= margin) & (low - values <= margin)
        wider = values.min(where=near, initial=low), values.max(where=near, initial=high)
        if wider == (low, high):
            return low, high
        low, high = map(float, wider)


def _security_levels(space: StrategySpace, worst: Floats) -> Floats:
    """The worst entry that a player risks from each sequence on, if it then plays for safety."""
    if not space.rooted:
        return worst
    levels = worst.copy()
    for first, start, width, count in reversed(space.blocks.tolist()):
        best = levels[start : start + width * count].reshape(count, width).max(axis=0)
        np.minimum.at(levels, space.parent[first : first + width], best)
    return levels


def _uniform_plan(space: StrategySpace, allowed: Any) -> Floats:
    plan = allowed.astype(np.float64)
    for first, start, width, count in space.blocks.tolist():
        block = plan[start : start + width * count].reshape(count, width)
        block *= plan[space.parent[first : first + width]] / np.maximum(block.sum(axis=0), 1)
    return plan


Stakes = EffectiveRange  # Released pickles name the class so.
