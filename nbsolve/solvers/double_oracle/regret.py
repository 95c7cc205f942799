"""The double oracle method, with regret matching as the restricted game's solver.

A *round* runs regret iterations on the restricted game until its gap is well below the whole
game's, and then adds best responses from the whole game. The regrets carry over from one round to
the next, and a new sequence starts with none. The average strategy restarts in each round, since
the earlier iterates never had to defend against the new sequences.
"""

import math
from collections.abc import Iterable, Mapping
from functools import partial

import numpy as np

from nbsolve.certify.bilinear import for_both_players
from nbsolve.kernels.jit import Array, Pair
from nbsolve.kinds import kind_of
from nbsolve.problem import Problem
from nbsolve.solvers.base import METHODS, Solver
from nbsolve.solvers.double_oracle import selection
from nbsolve.solvers.double_oracle.restricted import RestrictedGame
from nbsolve.solvers.double_oracle.selection import Mask, Response

_REGRET_METHOD = "sapdcfr+"
"""The solver of the restricted game."""

_LEAST_PROBABILITY = 1e-3
"""The first selection holds the sequences that the start plays with more than this probability."""

_TARGET_FRACTION = 0.5
"""A round ends when the restricted game's gap is this fraction of the whole game's best gap."""

_MIN_BATCH = 20
"""The fewest regret iterations between two checks of the restricted game's gap."""

_MIN_BATCH_COST = 2e6
"""The least work between two such checks, in nanoseconds, so that Python's overhead is small."""

_MIN_SPEED_UP = 2.0
"""The method ends once the restricted game's iterations are not this many times cheaper."""

_WORTH_CERTIFYING = 0.9
"""A round's strategies are proposed if they reduce the gap to this fraction, or to `tol`. A
certificate costs more than the rest of a round's work on the whole game."""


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
        self._has_proposal = False

    def start(self, regret_state: Mapping[str, Array] | None = None) -> None:
        """Make the first restricted game from `problem.best` and the best responses to it.

        Args:
            regret_state: The `resumable_state` of a regret method on the whole game, to continue.
        """
        problem, (x, y) = self.problem, self.problem.best.strategies
        responses = selection.best_responses(problem, (x, y))
        # What the best responses gain against the best strategy of each player, in scaled payoffs.
        self._response_values = np.array([response.value for response in responses])
        # An average of regret iterates reaches every infoset, so the best response to it is a
        # sensible default wherever a restricted strategy of the opponent gives no guidance.
        defaults = tuple(map(selection.best_actions, problem.spaces, responses))
        self._defaults = defaults[0], defaults[1]
        selections = x > _LEAST_PROBABILITY, y > _LEAST_PROBABILITY
        self._add_best_actions(responses, selections)
        restricted = RestrictedGame(problem, selections)
        self._enter(restricted, restricted.lowered((x, y)))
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
        self._has_proposal, self.step_cost = False, self._batch * self._restricted_cost
        self._solver.advance(self._batch)
        for x, y in self._solver.proposals():
            self._solver.problem.offer(x, y)
        if self.residual() <= _TARGET_FRACTION * self._response_values.sum():
            self._end_round()
            self.step_cost += self._whole_cost

    def _end_round(self) -> None:
        pair = self._restricted.lifted(self._solver.problem.best.strategies)
        responses = selection.best_responses(self.problem, pair)
        del pair
        values = np.minimum(self._response_values, [response.value for response in responses])
        gap, tol = self._response_values.sum(), self.problem.tol / self.problem.scale
        if values.sum() < max(_WORTH_CERTIFYING * gap, min(gap, tol)):
            self._response_values, self._has_proposal = values, True
        selections = self._restricted.selections()
        if self._add_best_actions(responses, selections):
            del responses
            self._grow_to(selections)
        else:
            self._solver.resumable_state()["counters"][1] = 0.0

    def _add_best_actions(
        self, responses: tuple[Response, Response], selections: tuple[Mask, Mask]
    ) -> int:
        arguments = zip(self.problem.spaces, responses, self._defaults, selections, strict=True)
        passes = (partial(selection.add_best_actions, *own) for own in arguments)
        return sum(for_both_players(self.problem.game, *passes))

    def _grow_to(self, selections: tuple[Mask, Mask]) -> None:
        """Move the strategies and the regrets to a larger restricted game."""
        smaller, solver = self._restricted, self._solver
        larger, state = RestrictedGame(self.problem, selections), solver.resumable_state()
        places = [larger.sides[p].places_of(smaller.sides[p].sequences) for p in (0, 1)]

        def moved(pair: Pair) -> Pair:
            first, second = map(np.zeros, larger.game.shape)
            first[places[0]], second[places[1]] = pair
            return first, second

        self._enter(larger, moved(solver.problem.best.strategies))
        regrets, behaviours = moved(_both(state, "regret")), moved(_both(state, "behaviour"))
        self._continue_from(regrets, behaviours, state["counters"][0], solver.problem.scale)

    def _enter(self, restricted: RestrictedGame, start: Pair, is_saved: bool = False) -> None:
        """Set up regret matching on a restricted game."""
        method = METHODS[_REGRET_METHOD]
        self._restricted = restricted
        self._solver = method.solver(restricted.problem(start, is_saved), **method.settings({}))
        self._restricted_cost = cost = kind_of(restricted.game).iteration_cost()
        self._batch = max(math.ceil(max(self._whole_cost, _MIN_BATCH_COST) / cost), _MIN_BATCH)
        has_alternative = not self.problem.bilinear.payoff.prefers_sparse_strategies
        self.finished = has_alternative and _MIN_SPEED_UP * cost > self._whole_cost

    def _continue_from(self, regrets: Pair, behaviours: Pair, done: float, scale: float) -> None:
        """Load the regrets of `done` iterations, in payoffs divided by `scale`, with no average."""
        state = {"counters": np.array([done, 0.0])}
        for player in 0, 1:
            state[f"regret{player}"] = regrets[player] * (scale / self._solver.problem.scale)
            state[f"behaviour{player}"] = behaviours[player]
            state[f"average{player}"] = np.zeros(len(regrets[player]))
        self._solver.restore(state)

    def proposals(self) -> Iterable[Pair]:
        if self._has_proposal:
            yield self._restricted.lifted(self._solver.problem.best.strategies)

    def residual(self) -> float:
        """Return the gap of the restricted game, in scaled payoffs."""
        return self._solver.problem.best.gap / self.problem.scale

    def resumable_state(self) -> dict[str, Array]:
        state = self._solver.resumable_state()
        state["response_values"] = self._response_values
        state["has_proposal"] = np.array(self._has_proposal)
        for player, side in enumerate(self._restricted.sides):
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
            self._response_values = np.array(saved["response_values"], float).reshape(2)
            self._has_proposal = bool(saved["has_proposal"])
            restricted = RestrictedGame(self.problem, selections)
            self._enter(restricted, _both(saved, "restricted_best"), is_saved=True)
        except (KeyError, IndexError, ValueError) as error:
            advice = "Start from (s.x, s.y)."
            raise ValueError(f"The saved run has no usable restricted game. {advice}") from error
        self._solver.restore(saved)


def _both(state: Mapping[str, Array], name: str) -> tuple[Array, Array]:
    """Return each player's array of that name in a solver's state."""
    return state[f"{name}0"], state[f"{name}1"]
