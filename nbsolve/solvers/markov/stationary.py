"""Shapley's iteration and Newton's method, for games without a horizon."""

import math
from collections.abc import Iterator

import numpy as np

import efg
from efg.model.arrays import ROUNDOFF
from nbsolve.kernels.jit import Array, Vector
from nbsolve.problem import Problem
from nbsolve.solvers.base import TINY, define_method
from nbsolve.solvers.direct import Milestone
from nbsolve.solvers.markov.base import MarkovSolver, noise
from nbsolve.solvers.markov.chain import Chain
from nbsolve.solvers.markov.parts import Parts, parts_of_game

_BATCH_WORK = 20_000
"""Small parts are solved together, up to about so many cells and links, to spare Python's time."""

_FIRST_FORESIGHT, _LEAST_FORESIGHT = 30.0, 2.0
"""A step follows the policies for about so many moves. Without limit, it is Newton's own."""

_GROWTH, _SETBACK = 3.0, 2.0
"""Foresight grows at least by the first when the residual falls. It shrinks by the second when the
residual rises, and twice over if that rose by as much: the step is then taken back."""

_SMOOTHING_SWEEPS = 2
"""Once a step has failed, each gets so many more sweeps, to mend the few states that it spoils."""

_PATIENCE = 20
"""Steps that may fail to halve the least residual so far, before a safe step is taken."""

_NEAR_NOISE, _STEPS_IN_NOISE = 64, 3
"""A residual within this many times the usual rounding, and idle for so long, is rounding too."""

_MOST_REPLIES = 100
"""Policy iteration takes a few steps, unless rounding makes it cycle."""


class _Stationary(MarkovSolver):
    """Seeks the one pair of strategies that is optimal at every move."""

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        if self.game.horizon is not None:
            raise efg.UnsupportedGameError(
                f"{self.game.name} has a horizon of {self.game.horizon} moves, so its best play "
                "depends on the time left. Use backward-induction, or let auto choose."
            )
        self._residual: float | None = None
        self._slack = self.leeway / 16
        if problem.warm:
            self._start_from_best()

    def _start_from_best(self) -> None:
        pairs = zip(self.sweeper.mixes, self.problem.start, self.game.graph.layouts, strict=True)
        for mixes, strategy, layout in pairs:
            mixes[:] = strategy[layout.places]
        states = np.arange(len(self.values))
        chain = Chain(self.sweeper.board, states, states.astype(np.int32), self.problem.clock)
        chain.evaluate(self.values)

    def residual(self) -> float | None:
        return self._residual


class Shapley(_Stationary):
    """An iteration is `v ← T v`."""

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        self._states = np.arange(len(self.values))

    def interval(self, done: int) -> int:
        """A check solves two decision processes, which costs tens of sweeps."""
        return max(50, done // 2)

    def _advance_once(self) -> None:
        fresh = np.empty(len(self.values))
        self.sweeper.sweep(self._states, self.values, fresh, self._slack)
        self._residual = float(np.abs(fresh - self.values).max(initial=0))
        self.values = fresh
        self.finished = self._residual <= max(self.leeway, noise(fresh))


class MarkovNewton(_Stationary):
    """Works through the game's parts, last first. An iteration is one step in one batch of them."""

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        self._steps = self._all_steps(parts_of_game(self.game, self.sweeper.board))

    def interval(self, done: int) -> int:
        """A check costs about as much as ten steps on the whole game."""
        return max(20, done)

    def _advance_once(self) -> None:
        self.finished = next(self._steps, True)

    def _all_steps(self, parts: Parts) -> Iterator[bool]:
        # Within a part any order will do, and that of the game's own arrays reads them fastest.
        part = np.cumsum(parts.closes) - parts.closes
        parts = parts._replace(order=parts.order[np.lexsort((parts.order, part))])
        places = np.argsort(parts.order).astype(np.int32)
        for states in self._batches(parts):
            self._sweep(states)
            if parts.recurs[states].any():
                chain = Chain(self.sweeper.board, states, places, self.problem.clock)
                yield from self._newton_steps(states, chain)

    def _batches(self, parts: Parts) -> list[Array]:
        board = self.sweeper.board
        work = np.diff(board.first_pair + board.first_link[board.first_pair])[parts.order]
        ends = np.flatnonzero(parts.closes)
        is_last = np.diff(np.cumsum(work)[ends] // _BATCH_WORK) > 0
        return np.split(parts.order, ends[:-1][is_last] + 1)

    def _newton_steps(self, states: Array, chain: Chain) -> Iterator[bool]:
        """Either the residual halves again and again, or `floor` rises to the true values."""
        progress, floor = Milestone(), np.full(len(states), -math.inf)
        for residual in self._damped_steps(states, chain):
            progress.note(residual)
            self._residual, rounding = residual, noise(self.values[states])
            margin = _NEAR_NOISE if progress.idle_steps >= _STEPS_IN_NOISE else 1
            if residual <= max(self.leeway, margin * rounding):
                return
            if progress.idle_steps >= _PATIENCE:
                former, floor = floor, self._safe_step(states, chain, floor)
                if (floor - former).max() <= rounding:
                    return
                progress.idle_steps = 0
            yield False

    def _damped_steps(self, states: Array, chain: Chain) -> Iterator[float]:
        """Yield the residual after each step. Looking far ahead misleads until play is settled."""
        foresight, smoothing, error = _FIRST_FORESIGHT, 0, math.inf
        while True:
            before, last_error = self.values[states], error
            chain.evaluate(self.values, foresight)
            for _ in range(1 + smoothing):
                changes = self._sweep(states)
            error = float(changes.mean())
            if error < last_error:
                gain = last_error / max(error, TINY) if last_error < math.inf else 1.0
                foresight *= max(_GROWTH, gain)
            else:
                smoothing, foresight = _SMOOTHING_SWEEPS, min(foresight, 1 / ROUNDOFF) / _SETBACK
                if error > _SETBACK * last_error:
                    self.values[states], foresight = before, foresight / _SETBACK
                    changes = self._sweep(states)
                    error = float(changes.mean())
                foresight = max(foresight, _LEAST_FORESIGHT)
            yield float(changes.max())

    def _safe_step(self, states: Array, chain: Chain, floor: Vector) -> Vector:
        """Hoffman and Karp's step, from the most that player 0 can secure. Return the new floor."""
        self._reply(states, chain)
        self.values[states] = np.maximum(self.values[states], floor)
        self._sweep(states)
        self._reply(states, chain)
        floor = self.values[states]
        self._sweep(states)
        return floor

    def _reply(self, states: Array, chain: Chain) -> None:
        """Set the values to what player 0's strategy guarantees, by policy iteration."""
        for _ in range(_MOST_REPLIES):
            chain.evaluate(self.values)
            change = self._sweep(states, holds_x=True).max()
            if change <= max(self._slack, noise(self.values[states])):
                return

    def _sweep(self, states: Array, *, holds_x: bool = False) -> Vector:
        """Sweep in place, and return how far each value moved."""
        before = self.values[states]
        self.sweeper.sweep(states, self.values, self.values, self._slack, holds_x=holds_x)
        return np.abs(self.values[states] - before)


DEFINITIONS = (
    define_method(
        "shapley",
        Shapley,
        "For Markov games: value iteration, with a matrix game in each state",
        "Shapley, Stochastic Games (1953)",
    ),
    define_method(
        "markov-newton",
        MarkovNewton,
        "For Markov games: evaluates each pair of policies by a linear solve, with a safeguard",
        "Pollatschek and Avi-Itzhak (1969), guarded by Hoffman and Karp (1966)",
    ),
)
