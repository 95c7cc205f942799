"""The cost model with which `auto` compares methods.

Costs are in nanoseconds of one core of a few GHz. They are functions of the game's dimensions
alone, never of measured time, so a game gets the same plan on every machine. Only their ratios
matter, and an error of 50% changes the total time little.
"""

import math

import efg
from nbsolve.kinds import kind_of
from nbsolve.kinds.bilinear import DENSE_ENTRY_COST

_EARLY_RELATIVE_GAP = 1e-2
"""The typical gap after `_EARLY_ITERATIONS`, as a fraction of the effective payoff range."""

_EARLY_ITERATIONS = 25
"""The regret iterations from which the gap is extrapolated when none has been run yet."""

_CONVERGENCE_ORDER = 1.7
"""After `t` regret iterations, the gap is typically proportional to `t ** -_CONVERGENCE_ORDER`."""

_GAP_CHECK_FACTOR = 1.4
"""Checks of the gap make a run of a few hundred iterations this many times as long."""

_PIVOTS_PER_ROW = 1.3
"""The simplex method's typical number of pivots for each row of the basis."""

_PIVOT_COST_PER_ENTRY = 0.22
"""The cost of updating one entry of the tableau in one pivot."""

_PRICING_COST_PER_ENTRY = 18.0
"""The cost, for each entry of the payoff matrix, of all the pricing passes of one solve."""

_WARM_START_FIXED_COST = 4e5
"""The fixed cost of setting up regret matching, whose result warm-starts the simplex method."""

_WARM_START_COST_PER_ENTRY = 30.0
"""The cost, for each payoff, of that set-up and of ranking the rows by the result."""

_PRESOLVE_FIXED_COST = 2e6
"""The fixed cost of presolving a sparse game and computing a fill-reducing ordering."""

_PRESOLVE_COST_PER_ENTRY = 150.0
"""The cost of the presolve and the ordering for each nonzero payoff and each sequence."""

_LIFTING_FIXED_COST = 3e7
"""The fixed cost of lifting a poker game: merging equivalent hands and factoring the payoff."""

_LIFTING_COST_PER_SEQUENCE = 3e3
"""The cost of lifting for each sequence of either player."""

_LIFTING_COST_PER_BOARD = 1e7
"""The cost of lifting for each board whose showdown is factored separately."""

_INTERIOR_STEP_FIXED_COST = 2e5
"""The Python overhead of one interior-point iteration."""

_INTERIOR_STEP_COST_PER_UNKNOWN = 250.0
"""The cost, for each unknown, of one iteration's vector operations and triangular solves."""

_COST_PER_FLOP = 0.12
"""The cost of one floating-point operation in a sparse factorisation."""

_INTERIOR_INITIAL_STEPS = 6.0
"""The interior-point iterations that typically pass before the gap begins to fall."""

_INTERIOR_STEPS_PER_DIGIT = 2.0
"""The further interior-point iterations for each factor of ten in the gap."""

_LP_COST_COEFFICIENT = 1500.0
"""HiGHS's simplex method costs about this times `nonzeros ** _LP_COST_EXPONENT`."""

_LP_COST_EXPONENT = 1.2
"""The cost of HiGHS's simplex method grows as this power of the number of nonzeros."""


def regret_iterations(gap: float, tol: float, done: float = _EARLY_ITERATIONS) -> float:
    """Return the total iterations needed for `tol`, if `done` iterations have reached `gap`."""
    return done * (gap / tol) ** (1 / _CONVERGENCE_ORDER) if tol else math.inf


def regret_from_scratch(game: efg.Game, tol: float) -> float:
    """Return the iterations that a regret method typically needs from a cold start."""
    return regret_iterations(_EARLY_RELATIVE_GAP * game.relevant_spread, tol)


def regret_iteration(game: efg.Game) -> float:
    """Return the cost of one regret iteration, including the amortised checks of the gap."""
    return _GAP_CHECK_FACTOR * kind_of(game).iteration_cost()


def cold_pivoting(shape: tuple[int, int]) -> float:
    """Return the cost of the simplex method without a warm start."""
    shorter, longer = sorted(shape)
    tableau = shorter * min(longer, 3 * shorter)
    return (
        _PIVOTS_PER_ROW * shorter * _PIVOT_COST_PER_ENTRY * tableau
        + _PRICING_COST_PER_ENTRY * shorter * longer
    )


def warm_up_iterations(shape: tuple[int, int]) -> int:
    """Return the regret iterations that estimate the support well enough for a warm start."""
    return max(100, min(shape) // 4)


def warm_pivoting(shape: tuple[int, int]) -> float:
    """Return the cost of estimating the support by regret matching, and pivoting from it.

    The support is assumed to hold half the strategies of the player who has fewer.
    """
    entries, support_size = math.prod(shape), min(shape) // 2
    guess = _WARM_START_FIXED_COST + entries * (
        _WARM_START_COST_PER_ENTRY + DENSE_ENTRY_COST * warm_up_iterations(shape)
    )
    return guess + _PIVOTS_PER_ROW * _PIVOT_COST_PER_ENTRY * support_size**3


def presolve(entries: float) -> float:
    """Return the cost of all that precedes the interior-point method's first iteration."""
    return _PRESOLVE_FIXED_COST + _PRESOLVE_COST_PER_ENTRY * entries


def lifting(game: efg.Game) -> float:
    """Return the cost of putting a structured payoff in the form that the presolve takes."""
    by_board = _LIFTING_COST_PER_BOARD * kind_of(game).factored_boards
    return _LIFTING_FIXED_COST + _LIFTING_COST_PER_SEQUENCE * sum(game.shape) + by_board


def interior_steps(game: efg.Game, tol: float) -> float:
    """Return the interior-point iterations that usually reach `tol`."""
    relative_tol = max(tol / (game.relevant_spread or 1.0), 1e-12)
    return _INTERIOR_INITIAL_STEPS + _INTERIOR_STEPS_PER_DIGIT * max(-math.log10(relative_tol), 0.0)


def interior_step(unknowns: float, flops: float = 0.0) -> float:
    """Return the cost of one interior-point iteration."""
    return (
        _INTERIOR_STEP_FIXED_COST
        + _INTERIOR_STEP_COST_PER_UNKNOWN * unknowns
        + _COST_PER_FLOP * flops
    )


def affordable_flops(cost: float, steps: float) -> float:
    """Return the flops of one factorisation, if `steps` factorisations may cost `cost` in all."""
    return cost / steps / _COST_PER_FLOP


def linear_program(entries: float) -> float:
    """Return the cost of the method `lp` on a linear program with this many nonzeros."""
    return _LP_COST_COEFFICIENT * entries**_LP_COST_EXPONENT
