"""Equilibria in exact fractions.

The floating-point solution suggests a basis of the sequence-form linear program, and the simplex
method in rational arithmetic pivots from there to the optimum. The result is then verified
independently, by exact best responses.
"""

from collections.abc import Mapping, Sequence
from fractions import Fraction

import numpy as np

import efg
from efg.support.optional import require
from nbsolve.exact.dense import Rational
from nbsolve.exact.linear import over_one_denominator
from nbsolve.exact.simplex import ExactSimplex
from nbsolve.problem import Problem
from nbsolve.results.records import Exact
from nbsolve.solvers.simplex.lp import game_program, run_watched, tighten

_SUPPORT_THRESHOLD = 1e-10
"""A sequence with a larger probability is in the support. An error here only costs exact pivots."""

_MAX_OFFSET_RATIO = 1000
"""Payoffs are shifted for HiGHS if their offset exceeds this multiple of their range. Otherwise
HiGHS would lose their differences to rounding."""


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


def _fraction(number: Rational) -> Fraction:
    return Fraction(int(number.numerator), int(number.denominator))


def _basis_of_supports(problem: Problem) -> list[int]:
    """Return the optimal basis of a nondegenerate game, from the floating-point supports.

    It holds the sequences in the support of `y`, all the dual variables `p`, and the slacks of the
    sequences outside the support of `x`.
    """
    (x, y), prices = problem.best.strategies, len(problem.game.e[0])
    return np.flatnonzero(
        np.concatenate([y > _SUPPORT_THRESHOLD, np.ones(prices), x <= _SUPPORT_THRESHOLD])
    ).tolist()


def _basis_from_highs(problem: Problem) -> list[int]:
    """Return a nearly optimal basis from HiGHS, for a degenerate game, which has many bases."""
    import highspy

    # Avoid shifting the payoffs. A basis that fixes a dual variable at zero may be optimal for the
    # shifted game but not for the original.
    game = efg.explicit(problem.bilinear)
    is_far_from_zero = abs(game.offset) > _MAX_OFFSET_RATIO * game.spread
    A = problem.matrix if is_far_from_zero else game.payoff.entries() / problem.scale
    highs = game_program(A, game.E)
    tighten(highs)
    highs.setOptionValue("solver", "ipm")
    run_watched(highs, problem.clock)
    problem.clock.poll()
    basis = highs.getBasis()
    statuses = [*basis.col_status, *basis.row_status]
    return [k for k, status in enumerate(statuses) if status == highspy.HighsBasisStatus.kBasic]


def _proved_value(
    game: efg.BilinearGame,
    entries: Mapping[tuple[int, int], Rational],
    x: Sequence[Rational],
    y: Sequence[Rational],
) -> Rational:
    """Return the value, if both strategies are feasible and neither can be exploited."""
    gains: tuple[list[Rational], ...] = [0] * len(x), [0] * len(y)
    (whole_x, x_unit), (whole_y, y_unit) = over_one_denominator(x), over_one_denominator(y)
    for (i, j), entry in entries.items():
        gains[0][i] += entry * whole_y[j]
        gains[1][j] -= entry * whole_x[i]
    upper = _best_value(game.spaces[0], gains[0]) * y_unit
    opponent_value = _best_value(game.spaces[1], gains[1]) * x_unit
    if not all(map(_is_feasible, game.spaces, (x, y))) or upper != -opponent_value:
        raise ArithmeticError("The exact strategies failed their proof. Please report this game.")
    return upper


def _best_value(space: efg.StrategySpace, utility: list[Rational]) -> Rational:
    if not space.rooted:
        return max(utility)
    for infoset in reversed(range(len(space.parent))):
        utility[space.parent[infoset]] += max(utility[space.sequences(infoset)])
    return utility[0]


def _is_feasible(space: efg.StrategySpace, plan: Sequence[Rational]) -> bool:
    parent_probabilities = [plan[parent] if space.rooted else 1 for parent in space.parent]
    adds_up = all(
        sum(plan[space.sequences(i)]) == mass for i, mass in enumerate(parent_probabilities)
    )
    return adds_up and min(plan) >= 0 and (not space.rooted or plan[0] == 1)
