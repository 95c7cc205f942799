"""How play departs from a stationary strategy as the horizon nears.

A player's `shares` are the probabilities of its actions, state by state.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple, Self

import numpy as np

from efg.model.arrays import Floats, Indices
from efg.model.markov.graph import Layout, StateGraph


class Schedule(NamedTuple):
    """One player's exceptions to its strategy vector, sorted by state and then by `moves_left`.

    Where several hold, the one with the fewest `moves_left` is played.

    Attributes:
        states: (exceptions,) the state of each.
        moves_left: (exceptions,) it holds with at most so many moves left, counting this one.
        probabilities: Those of each exception's actions, end to end.
    """

    states: Indices
    moves_left: Indices
    probabilities: Floats

    @classmethod
    def empty(cls) -> Self:
        """Return the schedule of stationary play."""
        return cls(np.zeros(0, np.int64), np.zeros(0, np.int64), np.zeros(0))

    def starts(self, layout: Layout) -> Indices:
        """Return (exceptions + 1,) where each exception's probabilities begin."""
        return np.concatenate([[0], np.diff(layout.first_action)[self.states].cumsum()])

    def repaired(self, layout: Layout, horizon: int | None) -> "Schedule | None":
        """Return a copy whose rows sum to 1, or None if there are no exceptions.

        Raises:
            ValueError: If this is no schedule for that layout and horizon.
        """
        states, moves_left = np.array(self.states, np.int64), np.array(self.moves_left, np.int64)
        if not len(states):
            return None
        if horizon is None:
            raise ValueError("Play can depend on the moves left only in a game with a horizon.")
        if states.shape != moves_left.shape or not (
            0 <= states.min() <= states.max() < len(layout.first_action) - 1
        ):
            raise ValueError("A schedule needs a state of the game for each count of moves left.")
        if not 1 <= moves_left.min() <= moves_left.max() < horizon:
            raise ValueError(f"A schedule's moves left must go from 1 to {horizon - 1}.")
        if (np.where(np.diff(states), np.diff(states), np.diff(moves_left)) <= 0).any():
            raise ValueError("A schedule must be sorted by state, and then by the moves left.")
        starts = self.starts(layout)
        if np.shape(self.probabilities) != (starts[-1],):
            raise ValueError(f"This schedule needs {starts[-1]} probabilities.")
        return Schedule(states, moves_left, normalised(self.probabilities, starts))

    def strategy_at(self, layout: Layout, strategy: Floats, moves_left: int) -> Floats:
        """Return the vector that is played in place of `strategy` with so many moves left."""
        holds = (self._firsts() <= moves_left) & (moves_left <= self.moves_left)
        strategy, chosen = strategy.copy(), holds.repeat(np.diff(self.starts(layout)))
        places = layout.places[action_positions(layout, self.states[holds])]
        strategy[places] = self.probabilities[chosen]
        return strategy

    def _firsts(self) -> Indices:
        """The fewest moves left with which each exception is played."""
        follows = np.diff(self.states, prepend=-1) == 0
        return np.where(follows, np.roll(self.moves_left, 1) + 1, 1)


class Timetable(NamedTuple):
    """A strategy and its schedule, arranged for sweeping back from the horizon.

    Attributes:
        shares: Those with the whole horizon left.
        changes: For some counts of moves left, the shares that change then, and their new values.
    """

    shares: Floats
    changes: dict[int, tuple[Indices, Floats]]

    @classmethod
    def of(cls, layout: Layout, strategy: Floats, schedule: Schedule | None) -> Self:
        """Return the timetable of a feasible strategy and schedule."""
        shares = strategy[layout.places]
        if schedule is None or not len(schedule.states):
            return cls(shares, {})
        is_last = np.diff(schedule.states, append=-1) != 0
        states = np.concatenate([schedule.states, schedule.states[is_last]])
        moments = np.concatenate([schedule._firsts(), schedule.moves_left[is_last] + 1])
        moments, places = moments.repeat(_widths(layout, states)), action_positions(layout, states)
        restored = shares[places[len(schedule.probabilities) :]]
        values, order = np.concatenate([schedule.probabilities, restored]), moments.argsort()
        cuts = np.flatnonzero(np.diff(moments[order])) + 1
        parts = np.split(order, cuts)
        return cls(shares, {int(moments[part[0]]): (places[part], values[part]) for part in parts})

    def apply(self, moves_left: int, shares: Floats) -> None:
        """Turn the shares of one move fewer, or at first `self.shares`, into this moment's."""
        if moves_left in self.changes:
            places, values = self.changes[moves_left]
            shares[places] = values


def pure_schedule(layout: Layout, given_up: Sequence[tuple[int, Indices]]) -> Schedule | None:
    """Return the schedule of pure play, from each count of moves left and the shares it ends."""
    if not given_up:
        return None
    played = np.concatenate([places for _, places in given_up])
    moves_left = np.concatenate([np.full(len(places), last) for last, places in given_up])
    states = np.searchsorted(layout.first_action, played, "right") - 1
    order = np.lexsort((moves_left, states))
    states = states[order]
    is_played = action_positions(layout, states) == played[order].repeat(_widths(layout, states))
    return Schedule(states, moves_left[order], is_played.astype(np.float64))


def normalised(weights: Any, starts: Indices) -> Floats:
    """Return rows that sum to 1, from rows of any numbers. One with none above 0 is uniform."""
    if len(starts) == 1:
        return np.zeros(0)
    shares, widths = np.where(np.isfinite(weights), np.maximum(weights, 0.0), 0.0), np.diff(starts)
    shares[(np.add.reduceat(shares, starts[:-1]) == 0).repeat(widths)] = 1
    return shares / np.add.reduceat(shares, starts[:-1]).repeat(widths)


def actions_of_pairs(graph: StateGraph, player: int) -> Indices:
    """Return (cells,) the position among a player's shares of its action in each cell."""
    widths = np.diff(graph.first_pair)
    within = np.arange(len(graph.rewards)) - graph.first_pair[:-1].repeat(widths)
    actions = np.divmod(within, graph.counts[:, 1].repeat(widths))[player]
    return actions + graph.layouts[player].first_action[:-1].repeat(widths)


def _widths(layout: Layout, states: Indices) -> Indices:
    return layout.first_action[states + 1] - layout.first_action[states]


def action_positions(layout: Layout, states: Indices) -> Indices:
    """Return the positions of these states' shares, end to end."""
    return ranges(layout.first_action[states], layout.first_action[states + 1])


def ranges(starts: Indices, stops: Indices) -> Indices:
    """Return all of `range(start, stop)` for each pair, end to end."""
    lengths = stops - starts
    return (stops - lengths.cumsum()).repeat(lengths) + np.arange(lengths.sum())
