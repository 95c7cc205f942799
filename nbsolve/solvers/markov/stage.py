"""Solves one state's stage game, a small matrix game, by the cheapest method that succeeds.

In order: keep the previous strategies; look for a pure saddle point; run the primal simplex method
from the previous supports; run it from the slack basis.
"""

from typing import NamedTuple

import numpy as np

from efg.model.arrays import ROUNDOFF
from nbsolve.kernels.jit import Array, Vector, strict_kernel
from nbsolve.kernels.tableau import Tableau, _take_turns

_MOST_ENTRIES = 40_000
"""Pivoting on a larger matrix takes too long for a kernel that cannot poll the clock."""

_PIVOTS_PER_VARIABLE = 5
"""The simplex method should reach this limit only by cycling."""

TIE = 4 * ROUNDOFF
"""Payoffs within this fraction of the largest payoff may differ by rounding alone."""

_PIVOTING_ERROR = 16 * ROUNDOFF
"""The gap that pivoting may leave for each row and column, as a fraction of the largest payoff."""

_CLIPPING_RATIO = 1000.0
"""Payoffs are clipped at this multiple of the pure security levels. Larger ones are seldom played,
and would cost the other payoffs their precision."""

_INFEASIBLE = -1e-14
"""A basis with a variable below this is not feasible, so the primal simplex cannot start there."""


class Workspace(NamedTuple):
    """Scratch arrays for one thread, large enough for any stage game.

    Attributes:
        matrix: The stage game.
        entries: The body of the simplex tableau.
        margins: The tableau's right-hand side, followed by its reduced costs.
        lengths: The edge weights of the pricing rule.
        strategies: Both players' new strategies.
        variables: The basic variables, followed by the nonbasic ones.
        wanted: Which columns a warm start brings into the basis.
        replaced: (2,) whether `solve_stage` changed each player's strategy.
        transposed: Some columns of the stage game, each stored as a row.
        submatrix: The stage game restricted to some rows and columns.
        members: Which rows those are, followed by which columns.
        weights: Both players' strategies in that restricted game.
    """

    matrix: Vector
    entries: Vector
    margins: Vector
    lengths: Vector
    strategies: Vector
    variables: Array
    wanted: Array
    replaced: Array
    transposed: Vector
    submatrix: Vector
    members: Array
    weights: Vector


def workspace_for(counts: Array) -> Workspace:
    """Return a workspace for stage games of these (states, 2) shapes."""
    most_entries, most_actions = (
        counts.prod(axis=1).max(initial=1),
        counts.sum(axis=1).max(initial=2),
    )
    return Workspace(
        matrix=np.zeros(most_entries),
        entries=np.zeros(min(most_entries, _MOST_ENTRIES)),
        margins=np.zeros(most_actions),
        lengths=np.zeros(most_actions),
        strategies=np.zeros(most_actions),
        variables=np.zeros(most_actions, np.int64),
        wanted=np.zeros(most_actions, bool),
        replaced=np.zeros(2, bool),
        transposed=np.zeros(most_entries),
        submatrix=np.zeros(most_entries),
        members=np.zeros(most_actions, np.int64),
        weights=np.zeros(most_actions),
    )


@strict_kernel
def worst_column(A: Array, x: Vector) -> tuple[float, int]:
    """Return the payoff that `x` guarantees, and the column that is a best response to `x`."""
    least, column = np.inf, 0
    for j in range(A.shape[1]):
        total = 0.0
        for i in range(len(x)):
            total += x[i] * A[i, j]
        if total < least:
            least, column = total, j
    return least, column


@strict_kernel
def _best_row(A: Array, y: Vector) -> float:
    """Return the payoff of the row that is a best response to `y`."""
    most = -np.inf
    for i in range(len(A)):
        total = 0.0
        for j in range(len(y)):
            total += A[i, j] * y[j]
        most = total if total > most else most
    return most


@strict_kernel
def make_pure(strategy: Vector, action: int) -> None:
    """Give `action` probability 1 and all others 0. An action of -1 clears the vector."""
    for k in range(len(strategy)):
        strategy[k] = k == action


@strict_kernel
def _copy(source: Vector, target: Vector) -> None:
    for k in range(len(source)):
        target[k] = source[k]


@strict_kernel
def _pure_maximin(A: Array, x: Vector, y: Vector) -> tuple[float, float]:
    """Set `x` and `y` to the best pure strategies, and return their security levels."""
    lower, upper, row, column = -np.inf, np.inf, 0, 0
    for j in range(len(y)):
        y[j] = -np.inf
    for i in range(len(x)):
        least = np.inf
        for j in range(len(y)):
            least = A[i, j] if A[i, j] < least else least
            y[j] = A[i, j] if A[i, j] > y[j] else y[j]
        if least > lower:
            lower, row = least, i
    for j in range(len(y)):
        if y[j] < upper:
            upper, column = y[j], j
    make_pure(x, row)
    make_pure(y, column)
    return lower, upper


@strict_kernel
def _first_tableau(A: Array, low: float, high: float, workspace: Workspace) -> Tableau:
    """Return the tableau of `max sum(y)` with `P y <= 1`; `P` is `A` clipped, scaled to [1, 2]."""
    m, n = A.shape
    entries = workspace.entries[: m * n].reshape(m, n)
    for i in range(m):
        for j in range(n):
            entries[i, j] = 1.0 + (min(max(A[i, j], low), high) - low) / (high - low)
    margins, variables = workspace.margins[: m + n], workspace.variables[: m + n]
    for k in range(m + n):
        margins[k], variables[k], workspace.lengths[k] = 1.0 if k < m else -1.0, k, 1.0
    return Tableau(entries, margins[:m], margins[m:], variables[:m], variables[m:])


@strict_kernel
def _pivot_to_supports(tableau: Tableau, x: Vector, y: Vector, workspace: Workspace) -> bool:
    """Pivot to the basis of these strategies' supports, and say whether it is feasible."""
    wanted = workspace.wanted[: len(y)]
    for j in range(len(y)):
        wanted[j] = y[j] > 0
    for i in range(len(x)):
        if x[i] > 0:
            _take_turns(tableau, workspace.lengths, wanted, i, i + 1)
    is_feasible = True
    for value in tableau.values:
        is_feasible &= value >= _INFEASIBLE
    return is_feasible


@strict_kernel
def _normalise(strategy: Vector) -> None:
    total = 0.0
    for weight in strategy:
        total += weight
    for k in range(len(strategy)):
        strategy[k] = strategy[k] / total if total > 0 else 1 / len(strategy)


@strict_kernel
def _pivot_to_optimum(tableau: Tableau, x: Vector, y: Vector, workspace: Workspace) -> None:
    """Pivot to the optimum, and set `x` and `y` to its strategies."""
    m, n = len(x), len(y)
    _take_turns(tableau, workspace.lengths, workspace.wanted[:0], 0, _PIVOTS_PER_VARIABLE * (m + n))
    make_pure(x, -1)
    make_pure(y, -1)
    for j in range(n):
        if tableau.nonbasic[j] < m and tableau.prices[j] > 0:
            x[tableau.nonbasic[j]] = tableau.prices[j]
    for i in range(m):
        if tableau.basic[i] >= m and tableau.values[i] > 0:
            y[tableau.basic[i] - m] = tableau.values[i]
    _normalise(x)
    _normalise(y)


@strict_kernel
def solve_turn(payoffs: Vector, strategy: Vector, sign: float, tol: float) -> tuple[float, bool]:
    """Solve a stage game in which only one player has a choice, as `solve_stage` would.

    `sign` is 1 for player 0 and -1 for player 1. Returns the value, and whether `strategy` changed.
    """
    best, action, current = -np.inf, 0, 0.0
    for k in range(len(strategy)):
        current += strategy[k] * sign * payoffs[k]
        if sign * payoffs[k] > best:
            best, action = sign * payoffs[k], k
    is_replaced = best - current > tol + TIE * abs(best)
    if is_replaced:
        make_pure(strategy, action)
    return sign * best, is_replaced


@strict_kernel
def solve_stage(A: Array, x: Vector, y: Vector, tol: float, workspace: Workspace) -> float:
    """Make `x` and `y` optimal and return the value, or NaN if the full simplex method is needed.

    A strategy that is already within `tol` of optimal is kept, so that policies change seldom.
    """
    m, n = A.shape
    low, high = np.inf, -np.inf
    for i in range(m):
        for j in range(n):
            low = A[i, j] if A[i, j] < low else low
            high = A[i, j] if A[i, j] > high else high
    largest = high if high > -low else -low
    old_lower, old_upper = worst_column(A, x)[0], _best_row(A, y)
    workspace.replaced[0] = workspace.replaced[1] = False
    if old_upper - old_lower <= tol + TIE * min(largest, _CLIPPING_RATIO * abs(old_lower)):
        return (old_lower + old_upper) / 2

    new_x, new_y = workspace.strategies[:m], workspace.strategies[m : m + n]
    lower, upper = _pure_maximin(A, new_x, new_y)
    size = min(largest, _CLIPPING_RATIO * max(upper, -lower))
    tie = tol + TIE * size
    is_solved = upper - lower <= tie
    for attempt in range(2):  # First a warm start from the old supports, then a cold start.
        if is_solved or m * n > _MOST_ENTRIES:
            break
        tableau = _first_tableau(A, max(low, -size), min(high, size), workspace)
        if attempt > 0 or _pivot_to_supports(tableau, x, y, workspace):
            _pivot_to_optimum(tableau, new_x, new_y, workspace)
            lower, upper = worst_column(A, new_x)[0], _best_row(A, new_y)
            is_solved = upper - lower <= tie + _PIVOTING_ERROR * (m + n) * size
    if not is_solved:
        return np.nan
    if old_lower < lower - tie / 2:
        _copy(new_x, x)
        workspace.replaced[0] = True
    if old_upper > upper + tie / 2:
        _copy(new_y, y)
        workspace.replaced[1] = True
    return (lower + upper) / 2
