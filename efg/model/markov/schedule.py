"""Non-stationary policies for a finite horizon, stored as exceptions to a stationary policy.

Near the horizon the optimal action can depend on the number of moves left, but in most states it
seldom changes. So only the changes are stored.

Here a `policy` array holds one player's action probabilities, state by state. A `strategy` vector
holds the same numbers in the order of `game.spaces`; `Layout.places` maps one to the other.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from efg.model.arrays import Floats, Indices
from efg.model.markov.graph import Layout, StateGraph

_STORED_ERROR = 1e-6
"""Stored probabilities that are further than this from valid ones mean a damaged file."""


class Schedule(NamedTuple):
    """One player's exceptions to its strategy vector, sorted by state and then by `moves_left`.

    If several exceptions of a state apply, the one with the smallest `moves_left` is used.

    Attributes:
        states: (exceptions,) the state of each exception.
        moves_left: (exceptions,) an exception applies when at most this many moves are left,
            counting the current move.
        probabilities: The action probabilities of all exceptions, concatenated.
    """

    states: Indices
    moves_left: Indices
    probabilities: Floats

    @classmethod
    def empty(cls) -> Self:
        """Return the schedule of a stationary policy, which has no exceptions."""
        return cls(np.zeros(0, np.int64), np.zeros(0, np.int64), np.zeros(0))

    @classmethod
    def from_arrays(
        cls,
        arrays: Mapping[str, NDArray[np.generic]],
        prefix: str,
        layout: Layout,
        horizon: int | None,
    ) -> Self:
        """Return the schedule that `as_arrays` stored, bit for bit.

        Raises:
            ValueError: If the arrays are not a schedule for this layout and horizon.
        """
        if missing := {prefix + name for name in cls._fields} - arrays.keys():
            raise ValueError(f"a schedule lacks its {min(missing)!r}")
        states, moves_left, probabilities = (arrays[prefix + name].ravel() for name in cls._fields)
        if states.dtype.kind != "i" or moves_left.dtype.kind != "i":
            raise ValueError("a schedule's states and moves left are not whole numbers")
        stored = cls(
            states.astype(np.int64), moves_left.astype(np.int64), probabilities.astype(np.float64)
        )
        repaired = stored.repaired(layout, horizon) or cls.empty()
        for own, valid in zip(stored, repaired, strict=True):
            if own.shape != valid.shape or not (np.abs(own - valid) <= _STORED_ERROR).all():
                raise ValueError("a schedule's probabilities are invalid")
        return stored

    def as_arrays(self, prefix: str) -> dict[str, Indices | Floats]:
        """Return the fields for storing in a file, each under `prefix` and its name."""
        return {prefix + name: array for name, array in self._asdict().items()}

    def starts(self, layout: Layout) -> Indices:
        """Return (exceptions + 1,) where each exception's probabilities begin."""
        return np.concatenate([[0], np.diff(layout.first_action)[self.states].cumsum()])

    def repaired(self, layout: Layout, horizon: int | None) -> "Schedule | None":
        """Return a copy whose rows sum to 1, or None if there are no exceptions.

        Raises:
            ValueError: If the schedule does not fit that layout and horizon.
        """
        states, moves_left = np.array(self.states, np.int64), np.array(self.moves_left, np.int64)
        if not len(states):
            return None
        if horizon is None:
            raise ValueError("A policy can depend on the moves left only in a game with a horizon.")
        if states.shape != moves_left.shape or not (
            0 <= states.min() <= states.max() < len(layout.first_action) - 1
        ):
            raise ValueError("A schedule needs one valid state for each entry of moves_left.")
        if not 1 <= moves_left.min() <= moves_left.max() < horizon:
            raise ValueError(f"A schedule's moves left must go from 1 to {horizon - 1}.")
        if (np.where(np.diff(states), np.diff(states), np.diff(moves_left)) <= 0).any():
            raise ValueError("A schedule must be sorted by state, and then by the moves left.")
        starts = self.starts(layout)
        if np.shape(self.probabilities) != (starts[-1],):
            raise ValueError(f"This schedule needs {starts[-1]} probabilities.")
        return Schedule(states, moves_left, normalised(self.probabilities, starts))

    def strategy_at(self, layout: Layout, strategy: Floats, moves_left: int) -> Floats:
        """Return the strategy vector that is played when `moves_left` moves are left."""
        holds = (self._fewest_moves_left() <= moves_left) & (moves_left <= self.moves_left)
        strategy, chosen = strategy.copy(), holds.repeat(np.diff(self.starts(layout)))
        places = layout.places[action_positions(layout, self.states[holds])]
        strategy[places] = self.probabilities[chosen]
        return strategy

    def _fewest_moves_left(self) -> Indices:
        """Return (exceptions,) the smallest number of moves left at which each is used."""
        follows = np.diff(self.states, prepend=-1) == 0
        return np.where(follows, np.roll(self.moves_left, 1) + 1, 1)


class PolicyTimeline(NamedTuple):
    """A non-stationary policy as updates, to apply while stepping back from the horizon.

    Attributes:
        policy: The action probabilities with the whole horizon left.
        changes: For each number of moves left at which the policy changes, the positions in
            `policy` that change and their new probabilities.
    """

    policy: Floats
    changes: dict[int, tuple[Indices, Floats]]

    @classmethod
    def of(cls, layout: Layout, strategy: Floats, schedule: Schedule | None) -> Self:
        """Return the timeline of a feasible strategy and schedule."""
        policy = strategy[layout.places]
        if schedule is None or not len(schedule.states):
            return cls(policy, {})
        # After a state's last exception, its row of `policy` comes into force.
        is_last = np.diff(schedule.states, append=-1) != 0
        restored = schedule.states[is_last]
        states = np.concatenate([schedule.states, restored])
        times = np.concatenate([schedule._fewest_moves_left(), schedule.moves_left[is_last] + 1])
        rows = np.concatenate([policy, schedule.probabilities])
        row_starts = np.concatenate(
            [len(policy) + schedule.starts(layout)[:-1], layout.first_action[restored]]
        )
        shifts, order = row_starts - layout.first_action[states], times.argsort(kind="stable")
        changes = {}
        for part in np.split(order, np.flatnonzero(np.diff(times[order])) + 1):
            places = action_positions(layout, states[part])
            sources = places + shifts[part].repeat(_action_counts(layout, states[part]))
            changes[int(times[part[0]])] = places, rows[sources]
        return cls(policy, changes)

    def apply(self, moves_left: int, policy: Floats) -> None:
        """Update `policy` in place from `moves_left - 1` moves left to `moves_left`.

        For the last move, where `moves_left` is 1, pass a copy of `self.policy`.
        """
        if moves_left in self.changes:
            places, values = self.changes[moves_left]
            policy[places] = values


def pure_schedule(layout: Layout, abandoned: Sequence[tuple[int, Indices]]) -> Schedule | None:
    """Return the schedule of a deterministic policy.

    Args:
        layout: The player's layout.
        abandoned: Pairs of a number of moves left and the positions of some actions. Those actions
            are played with that many moves left, but not with one more.
    """
    if not abandoned:
        return None
    played = np.concatenate([places for _, places in abandoned])
    moves_left = np.concatenate([np.full(len(places), last) for last, places in abandoned])
    states = np.searchsorted(layout.first_action, played, "right") - 1
    order = np.lexsort((moves_left, states))
    states = states[order]
    is_played = action_positions(layout, states) == played[order].repeat(
        _action_counts(layout, states)
    )
    return Schedule(states, moves_left[order], is_played.astype(np.float64))


def normalised(weights: Floats, starts: Indices) -> Floats:
    """Return probabilities from weights, whose rows begin at `starts`.

    Negative and non-finite weights count as 0. A row with no positive weight becomes uniform.
    """
    if len(starts) == 1:
        return np.zeros(0)
    clipped, widths = np.maximum(weights, 0.0), np.diff(starts)
    clipped[~np.isfinite(clipped)] = 0
    totals = np.add.reduceat(clipped, starts[:-1])
    empty = np.flatnonzero(totals == 0)
    clipped[ranges(starts[empty], starts[empty + 1])], totals[empty] = 1, widths[empty]
    clipped /= totals.repeat(widths)
    return clipped


def actions_of_pairs(graph: StateGraph, player: int) -> Indices:
    """Return (pairs,) the position in a player's policy array of its action in each action pair."""
    widths = np.diff(graph.first_pair)
    within = np.arange(len(graph.rewards)) - graph.first_pair[:-1].repeat(widths)
    actions = np.divmod(within, graph.counts[:, 1].repeat(widths))[player]
    return actions + graph.layouts[player].first_action[:-1].repeat(widths)


def _action_counts(layout: Layout, states: Indices) -> Indices:
    return layout.first_action[states + 1] - layout.first_action[states]


def action_positions(layout: Layout, states: Indices) -> Indices:
    """Return the positions in a policy array of all actions of `states`, concatenated."""
    return ranges(layout.first_action[states], layout.first_action[states + 1])


def ranges(starts: Indices, stops: Indices) -> Indices:
    """Return the concatenation of `range(start, stop)` for each start and stop."""
    lengths = stops - starts
    return (stops - lengths.cumsum()).repeat(lengths) + np.arange(lengths.sum())
