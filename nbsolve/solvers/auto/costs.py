"""What `auto` expects each kind of work to cost.

Costs are in nanoseconds of one core of a few GHz, fitted to counts alone, so that the same game
gets the same plan on every machine. Only their ratios matter, and an error of a half costs little.
"""

import math

import efg
from nbsolve.kinds import kind_of
from nbsolve.kinds.bilinear import DENSE_ENTRY_COST

_FIRST_SHARE, _FIRST_ITERATIONS, _RATE = 1e-2, 25, 1.7
"""Regret methods reach this share of the spread in about so many iterations, and their gap then
falls as the iterations to the power of minus this."""

_CHECKING = 1.4
"""Checks of the gap make a run of some hundred iterations this many times as long."""

_PIVOTS_A_ROW, _PIVOTING_AN_ENTRY, _REPRICING = 1.3, 0.22, 18.0
"""The simplex method's pivots for each row of a basis, the cost of each for an entry of the
tableau, and that of all the passes over the whole matrix between pivots."""

_WARM_START, _WARM_START_AN_ENTRY = 4e5, 30.0
"""Setting up regret matching for a dense matrix, and ranking the rows by its result."""

_PRESOLVE, _PRESOLVING_AN_ENTRY = 2e6, 150.0
"""Presolving and ordering a sparse game: a fixed part, and one for each entry and sequence."""

_LIFTING, _LIFTING_A_SEQUENCE, _LIFTING_A_BOARD = 3e7, 3e3, 1e7
"""Merging a poker game's equal hands, and writing its payoff in factors."""

_A_STEP, _A_STEP_AN_UNKNOWN, _A_FLOP = 2e5, 250.0, 0.12
"""One interior-point iteration: Python, the vectors and solves, and the factorisation."""

_FIRST_STEPS, _STEPS_A_DIGIT = 6.0, 2.0
"""The interior-point iterations before the gap begins to fall, and for each digit after that."""

_AN_LP_ENTRY, _LP_GROWTH = 1500.0, 1.2
"""HiGHS's simplex method, as a factor and a power of the entries."""


def regret_iterations(gap: float, tol: float, done: float = _FIRST_ITERATIONS) -> float:
    """Return the iterations in all that reach `tol`, if the first `done` have reached `gap`."""
    return done * (gap / tol) ** (1 / _RATE) if tol else math.inf


def regret_from_scratch(game: efg.Game, tol: float) -> float:
    """Return the iterations that a regret method usually needs."""
    return regret_iterations(_FIRST_SHARE * game.relevant_spread, tol)


def regret_iteration(game: efg.Game) -> float:
    """Return the cost of one regret iteration, with its share of the checks."""
    return _CHECKING * kind_of(game).iteration_cost()


def cold_pivoting(shape: tuple[int, int]) -> float:
    """Return the cost of the simplex method without a guess."""
    shorter, longer = sorted(shape)
    tableau = shorter * min(longer, 3 * shorter)
    return _PIVOTS_A_ROW * shorter * _PIVOTING_AN_ENTRY * tableau + _REPRICING * shorter * longer


def warm_up_iterations(shape: tuple[int, int]) -> int:
    """Return the regret iterations that guess a matrix's support well enough to pivot from."""
    return max(100, min(shape) // 4)


def warm_pivoting(shape: tuple[int, int]) -> float:
    """Return the cost of that guess and the pivots. About half of the shorter side is played."""
    entries, played = math.prod(shape), min(shape) // 2
    guess = _WARM_START + entries * (
        _WARM_START_AN_ENTRY + DENSE_ENTRY_COST * warm_up_iterations(shape)
    )
    return guess + _PIVOTS_A_ROW * _PIVOTING_AN_ENTRY * played**3


def presolve(entries: float) -> float:
    """Return the cost of all that precedes the interior-point method's first iteration."""
    return _PRESOLVE + _PRESOLVING_AN_ENTRY * entries


def lifting(game: efg.Game) -> float:
    """Return the cost of putting a structured payoff in the form that the presolve takes."""
    by_board = _LIFTING_A_BOARD * kind_of(game).factored_boards
    return _LIFTING + _LIFTING_A_SEQUENCE * sum(game.shape) + by_board


def interior_steps(game: efg.Game, tol: float) -> float:
    """Return the interior-point iterations that usually reach `tol`."""
    share = max(tol / (game.relevant_spread or 1.0), 1e-12)
    return _FIRST_STEPS + _STEPS_A_DIGIT * max(-math.log10(share), 0.0)


def interior_step(unknowns: float, flops: float = 0.0) -> float:
    """Return the cost of one interior-point iteration."""
    return _A_STEP + _A_STEP_AN_UNKNOWN * unknowns + _A_FLOP * flops


def affordable_flops(cost: float, steps: float) -> float:
    """Return the operations of a factorisation at which `steps` of them would cost `cost`."""
    return cost / steps / _A_FLOP


def linear_program(entries: float) -> float:
    """Return the cost of `lp`, which grows faster than the program."""
    return _AN_LP_ENTRY * entries**_LP_GROWTH
