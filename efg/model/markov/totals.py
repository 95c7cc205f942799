"""How far the total of a Markov game's rewards can range, and how much of that matters."""

import math
from typing import NamedTuple

import numpy as np

from efg.model.arrays import ROUNDOFF, Floats
from efg.model.markov.endless import never_ends
from efg.model.markov.graph import StateGraph
from efg.model.markov.schedule import actions_of_pairs
from efg.model.stakes import BIG_M_RATIO, widened

_PRECISION = 1e-5
"""Rewards that agree to this share of their total are too alike to set a tolerance by."""

_MOST_LOOKS = 100
"""How many moves ahead to look for the end of play, or for a penalty that cannot be avoided."""

_FAR = 1000
"""Up to so many moves, the default tolerance is fine enough even if play is in fact short."""

_TRICKLE = 1e-4
"""A player whose losses a move have fallen to this share of the largest reward has stopped them."""

BACKUP_ROUNDINGS = 8
"""Those of a Bellman backup besides its sums: the shift, three products, adding the reward and the
error, and two to spare for errors of the second order."""

_GAP_IN_ROUNDING_ERRORS = 8
"""Each player's bound aims two rounding errors high. A solver needs as much again to reach it."""

_COARSEST_RESOLUTION = 1e-4
"""A gap above this fraction of the totals is no solution, even if float64 can prove no less."""


class RewardScale(NamedTuple):
    """A game's rewards, less a large part that all share and penalties that none need pay.

    Attributes:
        shift: What is taken from every reward. It is 0 if play can end before any horizon.
        offset: What that takes from the total, from any state.
        spread: The spread of the totals that matter.
        size: That of the largest reward that matters, after the shift.
        noise: The usual rounding error of a reward that matters.
        error: What cancellation and underflow may add to the error of one Bellman backup.
    """

    shift: float
    offset: float
    spread: float
    size: float
    noise: float = 0.0  # The defaults let old pickles open. Their game then computes this afresh.
    error: float = 0.0


def most_moves(discount: float, horizon: int | None) -> float:
    """Return the most that the rewards' weights add up to; 1 where nothing bounds that."""
    moves = min(1 / (1 - discount) if discount < 1 else math.inf, horizon or math.inf)
    return moves if moves < math.inf else 1.0


def range_of_totals(graph: StateGraph, discount: float, horizon: int | None) -> tuple[float, float]:
    """Return bounds on player 0's total, or on one reward if play has no bound in length."""
    moves, final = most_moves(discount, horizon), graph.final if horizon else graph.final[:0]
    low = float(graph.rewards.min(initial=0)) * moves + float(final.min(initial=0))
    high = float(graph.rewards.max(initial=0)) * moves + float(final.max(initial=0))
    return low + min(graph.opening, 0), high + max(graph.opening, 0)


def reward_scale(graph: StateGraph, discount: float, horizon: int | None) -> RewardScale:
    """Return the scale of the game with these attributes."""
    moves, final = most_moves(discount, horizon), graph.final if horizon else np.zeros(1)
    low, high = _without_penalties(graph)
    all_matter = low <= graph.rewards.min(initial=low) and graph.rewards.max(initial=high) <= high
    shift = offset = 0.0
    if not len(graph) or not never_ends(graph).all():  # The end of play pays 0 for ever.
        low, high = min(low, 0), max(high, 0)
        moves = _costly_moves(graph, _expected_moves(graph, moves), max(-low, high))
    elif max(low, -high) > BIG_M_RATIO * (high - low) and _starts_surely(graph):
        shift = low  # Numbers this near it subtract exactly.
        low, high, offset = 0.0, high - shift, shift * sum_of_weights(discount, horizon)
    ends = np.abs(final).max(initial=0)
    size = max(-low, high) * moves + ends
    spread = max((high - low) * moves + np.ptp(final if ends else 0), _PRECISION * moves * size)
    if all_matter:  # Then so do those that chance's moves have averaged away.
        spread = max(spread, _PRECISION * moves * graph.cancelled)
    largest = max(-low, high, abs(graph.opening)) + graph.cancelled
    noise = ROUNDOFF * (graph.roundings + 1) * largest
    error = ROUNDOFF * graph.roundings * graph.cancelled
    if size or graph.opening:  # Each operation may also lose the smallest float by underflow.
        error += math.ulp(0.0) * (_backup_roundings(graph) + np.count_nonzero(graph.start))
    spread = float(spread or abs(graph.opening))
    return RewardScale(shift, offset, spread, max(-low, high), noise, float(error))


def resolution(graph: StateGraph, most: float, size: float, largest: float) -> float:
    """Return a gap that float64 can certify, estimated from the effective horizon.

    Each move adds the rounding error of one Bellman backup, which is in proportion to the values.

    Args:
        most: The most moves that the discount and the horizon allow, or infinity.
        size: That of the largest reward that matters.
        largest: That of the largest total, or infinity.
    """
    if most <= _FAR or not size:
        return 0.0  # The usual default is well within reach.
    moves, reward = _long_run(graph, size)
    moves = _costly_moves(graph, min(moves, most), size)
    total = min(max(size, reward * moves), largest)
    per_move = _GAP_IN_ROUNDING_ERRORS * ROUNDOFF * _backup_roundings(graph)
    return min(per_move * moves, _COARSEST_RESOLUTION) * total


def _backup_roundings(graph: StateGraph) -> float:
    outcomes = int(np.diff(graph.transitions.indptr).max(initial=0))
    return graph.roundings + BACKUP_ROUNDINGS + 2 * int(graph.counts.max(initial=0)) + outcomes


def _long_run(graph: StateGraph, size: float) -> tuple[float, float]:
    """Estimate the expected length of the longest play, and the size of its reward per move.

    After some moves, the rates at which play then ends and pays are taken to hold for ever.
    A reward counts as at most `size`, which allows for penalties and for a shift.
    """
    chances, firsts = graph.transitions, graph.first_pair[:-1]
    survival, pays = np.ones(len(graph)), np.abs(graph.rewards)
    paid = np.maximum.reduceat(np.minimum(pays, size), firsts)
    for moves in range(1, _MOST_LOOKS + 1):
        before, survival = survival, np.maximum.reduceat(chances @ survival, firsts)
        if survival.max() <= 0.5:
            return 2.0 * moves, size
        paid = np.maximum.reduceat(chances @ paid, firsts)
    ending = float((before - survival).sum() / before.sum())
    return _MOST_LOOKS + 1 / max(ending, ROUNDOFF), float(paid.sum() / survival.sum())


def _expected_moves(graph: StateGraph, most: float) -> float:
    """A far horizon says nothing of the totals, if however they play the game soon ends."""
    if most <= _FAR or not len(graph):
        return most
    lasts = np.ones(len(graph))  # From each state, the greatest chance to outlast so many moves.
    for moves in range(1, _MOST_LOOKS + 1):
        before, lasts = lasts, np.maximum.reduceat(graph.transitions @ lasts, graph.first_pair[:-1])
        most = min(most, moves / max(1 - float(lasts.max()), ROUNDOFF))
        if lasts.max() <= 0.5 or np.allclose(before, lasts, 0, 1 / most):
            break
    return most


def _costly_moves(graph: StateGraph, most: float, size: float) -> float:
    """A far horizon says as little if each player can stop losing, by an end or by a free loop.

    This counts the losses that a player must risk, in units of `size`. No further move adds more
    than the last one looked at did.
    """
    if most <= _FAR or not size:
        return most
    needed: float = _FAR
    for player, sign in enumerate((-1, 1)):
        losses, actions = np.maximum(sign * graph.rewards, 0) / size, _Actions(graph, player)
        risked = gain = np.zeros(len(graph))
        for _ in range(_MOST_LOOKS):
            further = -actions.safest(-losses - graph.transitions @ risked)
            before, gain, risked = gain, further - risked, further
            if np.allclose(before, gain, 1e-3, 1 / most):
                break
        if gain.max() > _TRICKLE:
            return most
        needed = max(needed, float(risked.max() + most * gain.max()))
    return needed


def _starts_surely(graph: StateGraph) -> bool:
    return math.fsum(graph.start) >= 1 - ROUNDOFF * (graph.roundings + 1)


def sum_of_weights(discount: float, horizon: int | None) -> float:
    """Return the total of a reward of 1 at every move, to a few roundoffs."""
    if horizon is None or discount in (0, 1):
        return most_moves(discount, horizon)
    return -math.expm1(horizon * math.log(discount)) / (1 - discount)


def _without_penalties(graph: StateGraph) -> tuple[float, float]:
    """As for a matrix, the range grows from the worst reward that each player must risk."""
    if not graph.start.any():
        return 0.0, 0.0
    # Measured from a reward that matters, a large common part hides no cliff. The start's maximin
    # is one, however many of the other rewards are penalties.
    first = int(graph.start.argmax())
    stage = graph.rewards[graph.first_pair[first] : graph.first_pair[first + 1]]
    typical = float(stage.reshape(graph.counts[first]).min(axis=1).max())
    rewards, whole = (
        graph.rewards - typical,
        (float(graph.rewards.min()), float(graph.rewards.max())),
    )
    found = ends = float(rewards.min()), float(rewards.max())
    if widened(rewards, 0.0, 0.0, ends) == ends:
        return whole
    levels = [_Security(graph, rewards, player) for player in (0, 1)]
    for _ in range(_MOST_LOOKS):
        has_moved = [level.look_further() for level in levels]
        low, high = sorted((levels[0].at_start, -levels[1].at_start))
        found = widened(rewards, low, high, ends)
        if found == ends or not any(has_moved):
            break
    return whole if found == ends else (found[0] + typical, found[1] + typical)


class _Actions:
    """One player's actions, as groups of cells."""

    def __init__(self, graph: StateGraph, player: int) -> None:
        self._first = graph.layouts[player].first_action
        self._of_cells = actions_of_pairs(graph, player)

    def safest(self, payoffs: Floats) -> Floats:
        """Return, for each state, the most that one action is sure of, given each cell's payoff."""
        worst = np.full(self._first[-1], np.inf)
        np.minimum.at(worst, self._of_cells, payoffs)
        return np.maximum.reduceat(worst, self._first[:-1])


class _Security:
    """The worst reward that a player risks from each state, in the moves looked at so far."""

    def __init__(self, graph: StateGraph, rewards: Floats, player: int) -> None:
        self._graph, self._rewards = graph, -rewards if player else rewards
        self._actions = _Actions(graph, player)
        self._levels = np.full(len(graph), np.inf)

    @property
    def at_start(self) -> float:
        return float(self._levels[self._graph.start > 0].min())

    def look_further(self) -> bool:
        """Look one move further, and return whether that changed anything."""
        chances, risks = self._graph.transitions, self._rewards.copy()
        leads_on = np.flatnonzero(np.diff(chances.indptr))
        if len(leads_on) and np.isfinite(self._levels[0]):
            later = np.minimum.reduceat(self._levels[chances.indices], chances.indptr[leads_on])
            risks[leads_on] = np.minimum(risks[leads_on], later)
        before, self._levels = self._levels, self._actions.safest(risks)
        return not np.array_equal(before, self._levels)
