"""Backward induction, for Markov games that have a horizon or are acyclic.

This is finite-horizon dynamic programming (Puterman, Markov Decision Processes, chapter 4), with a
matrix game in place of each maximum.
"""

from collections.abc import Mapping

import numpy as np

import efg
from efg.model.arrays import ROUNDOFF
from efg.model.markov.graph import Layout
from efg.model.markov.schedule import Schedule, action_positions
from nbsolve.kernels.jit import Array, Vector, strict_kernel
from nbsolve.problem import Problem
from nbsolve.solvers.base import define_method
from nbsolve.solvers.markov.arrays import GameArrays
from nbsolve.solvers.markov.base import MarkovSolver, saved_array
from nbsolve.solvers.markov.components import components_of_game


class BackwardInduction(MarkovSolver):
    """Each iteration solves the game with one more move left.

    If the game always ends before its horizon, one sweep in reverse topological order solves it.
    """

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        game, components = self.game, components_of_game(self.game, self.sweeper.arrays)
        is_cyclic = components.is_on_cycle.any()
        if is_cyclic and game.horizon is None:
            state = game.states[int(components.is_on_cycle.argmax())]
            raise efg.UnsupportedGameError(
                f"backward-induction needs a horizon or a game without loops, but {game.name} can "
                f"return to state {state!r}. Use markov-newton."
            )
        longest_history = np.inf if is_cyclic else components.height.max(initial=0) + 1
        # The horizon counts as 0 if no history is long enough to be cut off by it.
        self._horizon = game.horizon if game.horizon and game.horizon < longest_history else 0
        self._topological_order = components.order
        self._pending = np.arange(len(self.values))  # The states whose stage games have changed.
        self._moves_left = 0
        self._stage_values = np.zeros(len(self.values))  # From the last backup of each state.
        self.values[:] = game.graph.final
        self._logs = list(map(_PolicyLog, self.sweeper.policies, game.graph.layouts))

    def interval(self, done: int) -> int:
        """A check of the gap sweeps the whole horizon, so it costs about as much as the solve."""
        return max(self._horizon - self._moves_left, 1)

    def _iterate(self) -> None:
        if not self._horizon:
            self.sweeper.sweep(self._topological_order, self.values, self.values, 0.0)
            self.finished = True
            return
        self.sweeper.sweep(self._pending, self.values, self._stage_values, self.tol_per_move)
        for log, replaced in zip(self._logs, self.sweeper.replaced, strict=True):
            log.record(np.flatnonzero(replaced), self._moves_left)
            replaced[:] = False
        self._moves_left += 1
        rounding = 2 * ROUNDOFF * np.abs(self._stage_values)
        has_changed = np.abs(self._stage_values - self.values) > self.tol_per_move + rounding
        np.copyto(self.values, self._stage_values, where=has_changed)
        self.finished = self._moves_left == self._horizon or not has_changed.any()
        if not self.finished:
            # All other states have the same stage game as before.
            _mark_predecessors(
                self.sweeper.arrays, has_changed, marks := np.zeros_like(has_changed)
            )
            self._pending = np.flatnonzero(marks)

    def _schedule(self, player: int) -> Schedule | None:
        return self._logs[player].schedule() if self._horizon else None

    def resumable_state(self) -> dict[str, Array]:
        is_pending = np.zeros(len(self.values), bool)
        is_pending[self._pending] = True
        state = super().resumable_state()
        state["moves_left"] = np.array(self._moves_left)
        state["stage_values"], state["is_pending"] = self._stage_values, is_pending
        for player, log in enumerate(self._logs):
            state |= log.schedule().as_arrays(f"log{player}_")
        return state

    def restore(self, saved: Mapping[str, Array]) -> None:
        if self._needs_more_digits(saved):
            return  # Errors made near the horizon cannot be corrected later, so begin again.
        super().restore(saved)
        self._moves_left = int(saved_array(saved, "moves_left"))
        self._stage_values[:] = saved_array(saved, "stage_values", self.values.shape)
        self._pending = np.flatnonzero(saved_array(saved, "is_pending", self.values.shape))
        for player, layout in enumerate(self.game.graph.layouts):
            earlier = Schedule.from_arrays(saved, f"log{player}_", layout, self.game.horizon)
            self._logs[player] = _PolicyLog(self.sweeper.policies[player], layout, earlier)


class _PolicyLog:
    """Records how one player's policy depends on the number of moves left.

    Each sweep overwrites the policy with the one for one more move left. The overwritten
    probabilities are still needed when fewer moves are left, so they are logged here.

    Args:
        policy: One player's probabilities, which the sweeps overwrite in place.
        layout: That player's layout.
        earlier: The record of the run that is being resumed.
    """

    def __init__(self, policy: Vector, layout: Layout, earlier: Schedule | None = None) -> None:
        self._policy, self._previous, self._layout = policy, policy.copy(), layout
        self._records = [earlier or Schedule.empty()]

    def record(self, states: Array, moves_left: int) -> None:
        """Note that the previous policy of `states` holds with at most `moves_left` moves left."""
        if not len(states):
            return
        positions = action_positions(self._layout, states)
        if moves_left:
            times = np.full(len(states), moves_left)
            self._records.append(Schedule(states, times, self._previous[positions]))
        self._previous[positions] = self._policy[positions]

    def schedule(self) -> Schedule:
        """Return everything recorded, as exceptions to the current policy."""
        if len(self._records) > 1:
            joined = Schedule(*map(np.concatenate, zip(*self._records, strict=True)))
            order, starts = np.argsort(joined.states, kind="stable"), joined.starts(self._layout)
            probabilities = np.empty_like(joined.probabilities)
            _gather_rows(joined.probabilities, starts, order, probabilities)
            self._records = [
                Schedule(joined.states[order], joined.moves_left[order], probabilities)
            ]
        return self._records[0]


@strict_kernel
def _mark_predecessors(arrays: GameArrays, is_target: Array, marks: Array) -> None:
    """Mark each state that has a transition to a target."""
    for state in range(len(marks)):
        start = arrays.first_transition[arrays.first_pair[state]]
        stop = arrays.first_transition[arrays.first_pair[state + 1]]
        for successor in arrays.successors[start:stop]:
            if is_target[np.uint32(successor)]:
                marks[state] = True
                break


@strict_kernel
def _gather_rows(entries: Vector, starts: Array, order: Array, out: Vector) -> None:
    """Write the rows of a ragged array to `out` in the given order.

    NumPy's fancy indexing would need an index array as long as `entries`.
    """
    end = 0
    for row in order:
        for k in range(starts[row], starts[row + 1]):
            out[end] = entries[k]
            end += 1


DEFINITIONS = (
    define_method(
        "backward-induction",
        BackwardInduction,
        "For Markov games with a horizon or without loops: solves each state from those "
        "that follow",
    ),
)
