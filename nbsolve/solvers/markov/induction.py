"""Backward induction, for games whose play has a greatest length."""

from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

import efg
from efg.model.arrays import ROUNDOFF
from efg.model.markov.schedule import Schedule, ranges
from nbsolve.kernels.jit import Array, Vector
from nbsolve.problem import Problem
from nbsolve.solvers.base import define_method
from nbsolve.solvers.markov.base import MarkovSolver
from nbsolve.solvers.markov.parts import parts_of_game

_MANY = 0.15
"""If this share of states has changed, solving all is quicker than finding those affected."""


class BackwardInduction(MarkovSolver):
    """An iteration adds one move to the time left. If the clock cannot matter, one does it all."""

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        game, parts = self.game, parts_of_game(self.game, self.sweeper.board)
        if parts.recurs.any() and game.horizon is None:
            state = game.states[int(parts.recurs.argmax())]
            raise efg.UnsupportedGameError(
                f"backward-induction needs a horizon or a game without loops, but {game.name} can "
                f"return to state {state!r}. Use markov-newton."
            )
        longest = np.inf if parts.recurs.any() else parts.depth.max(initial=0) + 1
        self._ticks = game.horizon if game.horizon and game.horizon < longest else 0
        self._all = np.arange(len(self.values))
        self._due = self._all if self._ticks else parts.order
        self._moves_left, self._fresh = 0, np.zeros(len(self.values))
        self.values[:] = game.graph.final
        pairs = zip(self.sweeper.mixes, game.graph.layouts, strict=True)
        self._diaries = [_Diary(mixes, layout.first_action) for mixes, layout in pairs]

    def interval(self, done: int) -> int:
        """A check sweeps the whole horizon, so it costs about as much as the whole solve."""
        return max(self._ticks - done, 1)

    def _advance_once(self) -> None:
        if not self._ticks:
            self.sweeper.sweep(self._due, self.values, self.values, 0.0)
            self.finished = True
            return
        # A state that is not due keeps the `_fresh` of its last visit, and so does not change.
        self.sweeper.sweep(self._due, self.values, self._fresh, self.leeway)
        for diary, replaced in zip(self._diaries, self.sweeper.replaced, strict=True):
            diary.note(np.flatnonzero(replaced), self._moves_left)
            replaced[:] = False
        self._moves_left += 1
        noise = 2 * ROUNDOFF * np.abs(self._fresh)
        has_changed = np.abs(self._fresh - self.values) > self.leeway + noise
        np.copyto(self.values, self._fresh, where=has_changed)
        self.finished = self._moves_left == self._ticks or not has_changed.any()
        if not self.finished:
            self._due = self._leading_to(has_changed)

    def _leading_to(self, has_changed: Array) -> Array:
        """The states to solve again. All others face the same matrix as a move ago."""
        count = len(self.values)
        if np.count_nonzero(has_changed) > _MANY * count:
            return self._all
        is_due = np.zeros(count, bool)
        is_due[self._sources[np.flatnonzero(has_changed)].indices] = True
        return np.flatnonzero(is_due)

    @cached_property
    def _sources(self) -> Any:
        """A CSR row for each state, of those that lead to it."""
        board, count = self.sweeper.board, len(self.values)
        links = np.ones(len(board.targets), bool), board.targets, board.first_link[board.first_pair]
        sources = sparse.csr_array(links, (count, count)).T.tocsr()
        sources.sum_duplicates()
        return sources

    def _schedule(self, player: int) -> Schedule | None:
        return self._diaries[player].schedule() if self._ticks else None


class _Diary:
    """The rows that one player's live `mixes` have held, and until when."""

    def __init__(self, mixes: Vector, first_action: Array) -> None:
        self._mixes, self._before, self._first = mixes, mixes.copy(), first_action
        self._entries = [(np.zeros(0, np.int64), 0, np.zeros(0))]

    def note(self, states: Array, moves_left: int) -> None:
        """Record that these states' former rows held with at most so many moves left."""
        if not len(states):
            return
        places = ranges(self._first[states], self._first[states + 1])
        if moves_left:
            self._entries.append((states, moves_left, self._before[places]))
        self._before[places] = self._mixes[places]

    def schedule(self) -> Schedule:
        """Return all former rows, as exceptions to the present ones."""
        groups, times, rows = zip(*self._entries, strict=True)
        states, moves_left = np.concatenate(groups), np.repeat(times, [*map(len, groups)])
        lengths = self._first[states + 1] - self._first[states]
        ends, order = np.cumsum(lengths), np.argsort(states, kind="stable")
        places = ranges((ends - lengths)[order], ends[order])
        return Schedule(states[order], moves_left[order], np.concatenate(rows)[places])


DEFINITIONS = (
    define_method(
        "backward-induction",
        BackwardInduction,
        "For Markov games with a horizon or without loops: solves each state from those "
        "that follow",
    ),
)
