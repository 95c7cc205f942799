"""What the methods for Markov games have in common."""

from abc import abstractmethod
from collections.abc import Iterable
from typing import Any, cast

import numpy as np

import efg
from efg.model.arrays import ROUNDOFF
from efg.model.markov.schedule import Schedule
from nbsolve.certify.markov import Play
from nbsolve.kernels.jit import Vector
from nbsolve.problem import Problem
from nbsolve.solvers.base import Solver
from nbsolve.solvers.markov.sweep import Sweeper, sweep_call

_SHARE_OF_TOL = 1 / 16
"""The errors of all the moves of a play may add up to this. The gap is a few times as large."""

_NOISE = 16 * ROUNDOFF
"""A sweep's rounding moves values by about this share of the largest."""


class MarkovSolver(Solver):
    """Improves a value and a pair of strategies for each state. It finishes once all are right.

    Attributes:
        values: (states,) the present estimates, in the game's shifted rewards.
        leeway: The error that each move may add, if the gap is to be within `tol` in every state.
            It is 0 if nothing bounds the length of play.
    """

    passes_per_iteration = None
    takes_matrices, takes_markov = False, True
    polls_often = True

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        game = cast(efg.MarkovGame, problem.game)  # `takes` has seen to that.
        self.game, self.values = game, np.zeros(len(game.graph))
        self.sweeper = Sweeper(game, problem.clock, problem.threads)
        per_move = max(1 - game.discount, 1 / game.horizon if game.horizon else 0.0)
        self.leeway = _SHARE_OF_TOL * problem.tol * per_move

    @classmethod
    def kernel_calls(cls, game: efg.Game, tol: float) -> list[tuple[Any, ...]]:
        return [sweep_call()]

    def advance(self, count: int) -> int:
        for done in range(count):
            if self.finished:
                return done
            self._advance_once()
        return count

    @abstractmethod
    def _advance_once(self) -> None:
        """Run one iteration."""

    def proposals(self) -> Iterable[Any]:
        yield self._play(0), self._play(1)

    def _play(self, player: int) -> Play:
        strategy = np.empty(self.game.shape[player])
        strategy[self.game.graph.layouts[player].places] = self.sweeper.mixes[player]
        strategy[0] = 1.0
        return Play(strategy, self._schedule(player), self.values + self.game.reward_scale.offset)

    def _schedule(self, player: int) -> Schedule | None:
        return None


def noise(values: Vector) -> float:
    """Return the change in these values that rounding alone may cause."""
    return _NOISE * float(np.abs(values).max(initial=0))
