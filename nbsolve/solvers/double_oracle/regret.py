"""The double oracle method, with regret matching as the restricted game's solver.

A *round* runs regret iterations on the restricted game until its gap is well below the whole
game's, and then adds best responses from the whole game. The regrets carry over from one round to
the next, and a new sequence starts with none. The average strategy restarts in each round, since
the earlier iterates never had to defend against the new sequences. Sequences that stay unplayed
leave the restricted game again.
"""

import math
from collections.abc import Iterable, Mapping
from functools import partial
from typing import cast

import numpy as np

from nbsolve.certify.bilinear import BilinearCertifier, for_both_players
from nbsolve.kernels.jit import Array, Pair
from nbsolve.kinds import kind_of
from nbsolve.problem import Problem
from nbsolve.solvers.base import METHODS, Solver
from nbsolve.solvers.double_oracle import selection
from nbsolve.solvers.double_oracle.restricted import RestrictedGame
from nbsolve.solvers.double_oracle.selection import Mask

_REGRET_METHOD = "sapdcfr+"
"""The solver of the restricted game."""

_LEAST_PROBABILITY = 1e-3
"""The first selection holds the sequences that the start plays with more than this probability."""

_TARGET_FRACTION = 0.5
"""A round lasts until the restricted game's gap is this fraction of the whole game's best gap."""

_WALKED_TARGET_FRACTION = 0.05
"""If the payoff prefers sparse strategies, best responses cost many batches. So a round goes on
towards this fraction, which takes fewer rounds."""

_WALKED_BATCHES = 10
"""A round goes on towards that smaller fraction for at most this many batches, whose
lengths double from `_MIN_BATCH` up to the usual one."""

_NEGLIGIBLE_MASS = 0.05
"""A round's strategy loses its least likely sequences, up to a total probability of this multiple
of the scaled gap. An average has many of them, and each one lengthens a product."""

_MAX_IDLE_ROUNDS = 5
"""A sequence that is unplayed for more rounds than this may leave the restricted game."""

_PROGRESS = 0.9
"""Sequences leave only in a round that reduces the gap to this fraction, so the method cannot
cycle."""

_MIN_BATCH = 20
"""The fewest regret iterations between two checks of the restricted game's gap."""

_MIN_BATCH_COST = 2e6
"""The least work between two such checks, in nanoseconds, so that Python's overhead is small."""

_MIN_SPEED_UP = 2.0
"""The method ends once the restricted game's iterations are not this many times cheaper."""


class RegretOracle(Solver):
    """An iteration is a batch of regret iterations on the restricted game, which may end a round.

    A batch costs about as much as one regret iteration on the whole game. The payoff must have
    `has_fast_submatrix`. Call `start` or `restore` before anything else.

    Attributes:
        step_cost: The predicted cost of the latest iteration, in the units of `iteration_cost`.
    """

    passes_per_iteration = None

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        self.step_cost = self._whole_cost = kind_of(problem.game).iteration_cost()
        self._is_walked = problem.bilinear.payoff.prefers_sparse_strategies
        self._certifier = cast(BilinearCertifier, problem.best.certifier)
        self._batches_in_round = 0

    def start(self, regret_state: Mapping[str, Array] | None = None) -> None:
        """Make the first restricted game from a start and the best responses to it.

        The start is `problem.best` if that is warm, and otherwise a mixture of scattered actions.

        Args:
            regret_state: The `resumable_state` of a regret method on the whole game, to continue.
        """
        problem, (x, y) = self.problem, self.problem.best.strategies
        if not problem.warm:
            x, y = self._certifier.repaired(*map(selection.scattered_weights, problem.spaces))
        values = self._certify((x, y))
        # The start is the most mixed strategy of the run, so the best response to it is a sensible
        # default wherever a restricted strategy of the opponent gives no guidance.
        defaults = tuple(map(selection.best_actions, problem.spaces, values))
        self._defaults = defaults[0], defaults[1]
        selections = x > _LEAST_PROBABILITY, y > _LEAST_PROBABILITY
        self._add_improving_actions(values, (x, y), selections)
        del values
        restricted = RestrictedGame(problem, selections)
        self._enter(restricted, restricted.lowered((x, y)))
        self._idle_rounds = np.zeros(restricted.game.shape[0]), np.zeros(restricted.game.shape[1])
        if regret_state:
            regrets, behaviours = (
                restricted.lowered(_both(regret_state, name)) for name in ("regret", "behaviour")
            )
            self._continue_from(regrets, behaviours, regret_state["counters"][0], problem.scale)

    def interval(self, done: int) -> int:
        return 1

    def advance(self, count: int) -> None:
        for _ in range(count):
            if not self.finished:
                self._advance_once()

    def _advance_once(self) -> None:
        batch = self._batch
        if self._is_walked and self._batches_in_round < _WALKED_BATCHES:
            # A small restricted game is soon solved far beyond the target. Its exact solution is
            # nearly pure, and the best responses to that would add few sequences.
            batch = min(batch, _MIN_BATCH << self._batches_in_round)
        self.step_cost = batch * self._restricted_cost
        self._solver.advance(batch)
        for x, y in self._solver.proposals():
            self._solver.problem.offer(x, y)
        self._batches_in_round += 1
        if self._solver.problem.best.gap <= self._target():
            self._end_round()
            self.step_cost += self._whole_cost

    def _target(self) -> float:
        """Return the restricted game's gap at which the round ends."""
        gap = self.problem.best.gap
        if self._is_walked and self._batches_in_round < _WALKED_BATCHES:
            enough = _TARGET_FRACTION * min(self.problem.tol, gap)
            return max(_WALKED_TARGET_FRACTION * gap, enough)
        return _TARGET_FRACTION * gap

    def _end_round(self) -> None:
        restricted, solved, gap = self._restricted, self._solver.problem, self.problem.best.gap
        mass = _NEGLIGIBLE_MASS * gap / self.problem.scale
        x, y = map(selection.without_unlikely, solved.spaces, solved.best.strategies, (mass, mass))
        pair = self._certifier.repaired(*restricted.lifted((x, y)))
        values = self._certify(pair)
        self._batches_in_round = 0
        for idle, plan in zip(self._idle_rounds, (x, y), strict=True):
            idle[:] = np.where(plan > 0, 0, idle + 1)
        most_idle = _MAX_IDLE_ROUNDS if self.problem.best.gap < _PROGRESS * gap else math.inf
        first, second = (
            selection.with_all_ancestors_in(space, idle <= most_idle)
            for space, idle in zip(solved.spaces, self._idle_rounds, strict=True)
        )
        selections = restricted.selections((first, second))
        self._add_improving_actions(values, pair, selections)
        del pair, values
        if restricted.holds(selections):
            self._solver.resumable_state()["counters"][1] = 0.0
        else:
            self._move_to(selections)

    def _certify(self, pair: Pair) -> Pair:
        """Offer two repaired strategies to the whole game, and return each player's values."""
        guarantees, values = self._certifier.guarantees_with_values(*pair)
        self.problem.best.keep(*guarantees)
        return values

    def _add_improving_actions(
        self, values: Pair, pair: Pair, selections: tuple[Mask, Mask]
    ) -> None:
        arguments = zip(self.problem.spaces, values, pair, self._defaults, selections, strict=True)
        passes = (partial(selection.add_improving_actions, *own) for own in arguments)
        for_both_players(self.problem.game, *passes)

    def _move_to(self, selections: tuple[Mask, Mask]) -> None:
        """Carry the strategies and the regrets over to another restricted game."""
        old, solver = self._restricted, self._solver
        new, state = RestrictedGame(self.problem, selections), solver.resumable_state()
        common = [new.sides[p].common_with(old.sides[p]) for p in (0, 1)]

        def moved(pair: Pair) -> Pair:
            result = np.zeros(new.game.shape[0]), np.zeros(new.game.shape[1])
            for target, source, (in_new, in_old) in zip(result, pair, common, strict=True):
                target[in_new] = source[in_old]
            return result

        self._idle_rounds = moved(self._idle_rounds)
        self._enter(new, moved(solver.problem.best.strategies))
        regrets, behaviours = moved(_both(state, "regret")), moved(_both(state, "behaviour"))
        self._continue_from(regrets, behaviours, state["counters"][0], solver.problem.scale)

    def _enter(self, restricted: RestrictedGame, start: Pair, is_saved: bool = False) -> None:
        """Set up regret matching on a restricted game."""
        method = METHODS[_REGRET_METHOD]
        self._restricted = restricted
        self._solver = method.solver(restricted.problem(start, is_saved), **method.settings({}))
        self._restricted_cost = cost = kind_of(restricted.game).iteration_cost()
        self._batch = max(math.ceil(max(self._whole_cost, _MIN_BATCH_COST) / cost), _MIN_BATCH)
        self.finished = not self._is_walked and _MIN_SPEED_UP * cost > self._whole_cost

    def _continue_from(self, regrets: Pair, behaviours: Pair, done: float, scale: float) -> None:
        """Load the regrets of `done` iterations, in payoffs divided by `scale`, with no average."""
        state = {"counters": np.array([done, 0.0])}
        for player in 0, 1:
            state[f"regret{player}"] = regrets[player] * (scale / self._solver.problem.scale)
            state[f"behaviour{player}"] = behaviours[player]
            state[f"average{player}"] = np.zeros(len(regrets[player]))
        self._solver.restore(state)

    def proposals(self) -> Iterable[Pair]:
        """Return nothing: each round has certified its strategies to get its best responses."""
        return ()

    def residual(self) -> float:
        """Return the gap of the restricted game, in scaled payoffs."""
        return self._solver.problem.best.gap / self.problem.scale

    def resumable_state(self) -> dict[str, Array]:
        state = self._solver.resumable_state()
        state["step_cost"] = np.array(self.step_cost)
        state["batches_in_round"] = np.array(self._batches_in_round)
        for player, side in enumerate(self._restricted.sides):
            state[f"idle_rounds{player}"] = self._idle_rounds[player]
            state[f"selected{player}"] = side.sequences
            state[f"defaults{player}"] = self._defaults[player]
            state[f"restricted_best{player}"] = self._solver.problem.best.strategies[player]
        return state

    def restore(self, saved: Mapping[str, Array]) -> None:
        m, n = self.problem.game.shape
        try:
            selections = np.zeros(m, bool), np.zeros(n, bool)
            for selected, sequences in zip(selections, _both(saved, "selected"), strict=True):
                selected[sequences] = True
            first, second = (np.array(own, bool) for own in _both(saved, "defaults"))
            self._defaults = first.reshape(m), second.reshape(n)
            self.step_cost = float(saved["step_cost"])
            self._batches_in_round = int(saved["batches_in_round"])
            restricted = RestrictedGame(self.problem, selections)
            idle, shape = _both(saved, "idle_rounds"), restricted.game.shape
            self._idle_rounds = idle[0].reshape(shape[0]).copy(), idle[1].reshape(shape[1]).copy()
            self._enter(restricted, _both(saved, "restricted_best"), is_saved=True)
        except (KeyError, IndexError, ValueError) as error:
            advice = "Start from (s.x, s.y)."
            raise ValueError(f"The saved run has no usable restricted game. {advice}") from error
        self._solver.restore(saved)


def _both(state: Mapping[str, Array], name: str) -> tuple[Array, Array]:
    """Return each player's array of that name in a solver's state."""
    return state[f"{name}0"], state[f"{name}1"]
