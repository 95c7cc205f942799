"""Equilibria in fractions: a basis from floats, exact pivots, and a proof apart from both."""

from collections.abc import Sequence
from fractions import Fraction
from typing import Any

import numpy as np

import efg
from efg.support.optional import require
from nbsolve.exact.linear import over_one_denominator
from nbsolve.exact.simplex import ExactSimplex
from nbsolve.problem import Problem
from nbsolve.results.records import Exact
from nbsolve.solvers.simplex.lp import game_program, run_watched, tighten

_PLAYED, _FAR_OFFSET = 1e-10, 1000
"""Floats only suggest a basis. A sequence above the first counts as played; payoffs whose offset
is over the second times their spread are shifted, or HiGHS would lose their differences."""


def exact_equilibrium(problem: Problem) -> Exact:
    """Return a proved equilibrium, starting from the best strategies in floats."""
    fmpq, game = require("flint", "exact").fmpq, problem.bilinear
    entries = {at: fmpq(a.numerator, a.denominator) for at, a in game.exact_payoffs.items()}
    simplex = ExactSimplex(entries, game.E, problem.clock)
    if not simplex.start_from(_basis_of_supports(problem), only_if_optimal=True):
        simplex.start_from(_basis_from_highs(problem))
    x, y = simplex.solve()
    value = _proved_value(game, entries, x, y)
    return Exact(_fraction(value), tuple(map(_fraction, x)), tuple(map(_fraction, y)))


def _fraction(number: Any) -> Fraction:
    return Fraction(int(number.numerator), int(number.denominator))


def _basis_of_supports(problem: Problem) -> list[int]:
    """The optimal basis if there are no ties: played `y`, all prices, slacks of unplayed `x`."""
    (x, y), prices = problem.best.strategies, len(problem.game.e[0])
    return np.flatnonzero(np.concatenate([y > _PLAYED, np.ones(prices), x <= _PLAYED])).tolist()


def _basis_from_highs(problem: Problem) -> list[int]:
    """A degenerate game has many bases for one solution. HiGHS finds one that nearly fits."""
    import highspy

    # Unshifted payoffs if possible: a basis that fixes a price at zero may not survive a shift.
    game = efg.explicit(problem.bilinear)
    is_far_from_zero = abs(game.offset) > _FAR_OFFSET * game.spread
    A = problem.matrix if is_far_from_zero else game.payoff.entries() / problem.scale
    highs = game_program(A, game.E)
    tighten(highs)
    highs.setOptionValue("solver", "ipm")
    run_watched(highs, problem.clock)
    problem.clock.poll()
    basis = highs.getBasis()
    statuses = [*basis.col_status, *basis.row_status]
    return [k for k, status in enumerate(statuses) if status == highspy.HighsBasisStatus.kBasic]


def _proved_value(game: efg.BilinearGame, entries: Any, x: Sequence[Any], y: Sequence[Any]) -> Any:
    """Return the value, if both strategies are feasible and neither can be exploited."""
    gains: tuple[list[Any], ...] = [0] * len(x), [0] * len(y)
    (whole_x, x_unit), (whole_y, y_unit) = over_one_denominator(x), over_one_denominator(y)
    for (i, j), entry in entries.items():
        gains[0][i] += entry * whole_y[j]
        gains[1][j] -= entry * whole_x[i]
    upper = _best_value(game.spaces[0], gains[0]) * y_unit
    conceded = _best_value(game.spaces[1], gains[1]) * x_unit
    if not all(map(_is_feasible, game.spaces, (x, y))) or upper != -conceded:
        raise ArithmeticError("The exact strategies failed their proof. Please report this game.")
    return upper


def _best_value(space: efg.StrategySpace, utility: list[Any]) -> Any:
    if not space.rooted:
        return max(utility)
    for infoset in reversed(range(len(space.parent))):
        utility[space.parent[infoset]] += max(utility[space.sequences(infoset)])
    return utility[0]


def _is_feasible(space: efg.StrategySpace, plan: Sequence[Any]) -> bool:
    masses = [plan[parent] if space.rooted else 1 for parent in space.parent]
    adds_up = all(sum(plan[space.sequences(i)]) == mass for i, mass in enumerate(masses))
    return adds_up and min(plan) >= 0 and (not space.rooted or plan[0] == 1)
