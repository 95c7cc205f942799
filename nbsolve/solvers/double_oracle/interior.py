"""The double oracle method, with the interior-point method as the restricted game's solver.

In poker, most hands never take most betting lines, and the cost of a factorisation grows with the
cube of the number that may. The interior-point method must restart whenever the restricted game
grows, so the selection is generous: it holds every sequence that is nearly a best response.
"""

import numpy as np

import efg
from nbsolve.kernels.jit import Pair
from nbsolve.linalg.ldl import MAX_FLOPS
from nbsolve.problem import Problem
from nbsolve.solvers.direct import DirectSolver
from nbsolve.solvers.double_oracle import selection
from nbsolve.solvers.double_oracle.restricted import RestrictedGame
from nbsolve.solvers.interior_point.method import InteriorPoint
from nbsolve.solvers.lifting import LiftedGame

_FIRST_MARGIN = 30.0
"""The first selection holds the sequences that lose less than this multiple of the best gap so far.
A smaller selection is quicker to factorise, but has to grow more often."""

_LATER_MARGIN = 100.0
"""The multiple that is used when the selection grows. It is larger, since growing restarts the
method."""

_OUTGROWN = 10.0
"""The selection must grow once the whole game's gap is this many times the restricted game's
residual."""

_WARM_WEIGHT = 0.99
"""The warm start's weight in its mixture with the uniform strategy. It is high because responses to
unselected sequences are arbitrary in the restricted game, so only the start keeps them sound."""


class InteriorOracle(DirectSolver):
    """An iteration is one factorisation. The first selection comes from `problem.best`.

    Args:
        problem: The whole game, whose best strategies should have three or four digits.
        lifted: Its lifted form, in the problem's scale.
        max_flops: The most operations that one factorisation may take. A first restricted game
            that needs more raises `GameTooLargeError`, and a later one ends the run.

    Attributes:
        flops: The predicted operations of one iteration on the current restricted game.
        size: The unknowns of its saddle problem.
    """

    can_lift = True

    def __init__(self, problem: Problem, lifted: LiftedGame, max_flops: float = MAX_FLOPS) -> None:
        super().__init__(problem)
        self._lifted, self._max_flops, (m, n) = lifted, max_flops, problem.game.shape
        self._selections = np.zeros(m, bool), np.zeros(n, bool)
        self._select(problem.best.strategies, _FIRST_MARGIN)
        self._restart()

    def _advance_once(self) -> None:
        if (pair := self._exploited_pair()) and self._select(pair, _LATER_MARGIN):
            try:
                self._restart()
            except efg.GameTooLargeError:
                self.finished = True
                return
        self._solver.advance(1)
        self.finished = self._solver.finished

    def proposals(self) -> list[Pair]:
        return [self._restricted.lifted(pair) for pair in list(self._solver.proposals())[:1]]

    def residual(self) -> float:
        """Return the interior-point residual of the restricted game."""
        return self._solver.residual()

    def _exploited_pair(self) -> Pair | None:
        """Return the current strategies, if they are far worse in the whole game."""
        for pair in self.proposals():
            first, second = self.problem.best.certifier.certify(*pair)
            if first.concedes + second.concedes > _OUTGROWN * self.residual() * self.problem.scale:
                return first.strategy, second.strategy
        return None

    def _select(self, pair: Pair, margin: float) -> bool:
        """Select the near-best responses to `pair`, and return whether any of them is new."""
        problem, before = self.problem, sum(map(np.count_nonzero, self._selections))
        for player, utility in enumerate(selection.utilities(problem, pair)):
            losses = selection.losses(problem.game.spaces[player], utility, pair[player])
            is_near = losses <= margin * problem.best.gap / problem.scale
            classes = self._lifted.classes[player]  # A class is one variable, so it stays whole.
            self._selections[player][np.bincount(classes, is_near)[classes] > 0] = True
        return sum(map(np.count_nonzero, self._selections)) > before

    def _restart(self) -> None:
        restricted = RestrictedGame(self.problem, self._selections)
        problem = restricted.problem(restricted.lowered(self.problem.best.strategies))
        first, second = restricted.sides
        lifted = self._lifted.restricted((first.sequences, second.sequences))
        self._solver = InteriorPoint(problem, lifted, _WARM_WEIGHT, max_flops=self._max_flops)
        self._restricted = restricted
        self.flops, self.size = self._solver.flops, self._solver.size
