"""The simplex method as a stage of `auto`."""

from collections.abc import Iterable

import efg
from efg.model.payoffs import array_payoff
from nbsolve.linalg.simplex import MatrixSimplex, dense_unit_payoffs
from nbsolve.problem import Problem
from nbsolve.solvers.base import Pair
from nbsolve.solvers.direct import DirectSolver


class Pivoting(DirectSolver):
    """One iteration runs to the optimum.

    Args:
        form: For a tree, its normal form, which is pivoted on instead.
        guess: Strategies whose supports give the first basis.
    """

    def __init__(
        self, problem: Problem, form: efg.NormalForm | None = None, guess: Pair | None = None
    ) -> None:
        super().__init__(problem)
        self._form, self._guess = form, guess
        if problem.game.stakes and form is None:
            A = array_payoff(problem.matrix).toarray()
        else:
            A = dense_unit_payoffs((form or problem.bilinear).shifted)
        self._simplex = MatrixSimplex(A, problem.clock)

    def _advance_once(self) -> None:
        self._simplex.solve(self._guess)
        self.finished = True

    def proposals(self) -> Iterable[Pair]:
        x, y = self._simplex.strategies()
        yield (x, y) if self._form is None else (self._form.to_plan(0, x), self._form.to_plan(1, y))
