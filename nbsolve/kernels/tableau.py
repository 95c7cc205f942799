"""The simplex method on a dense, condensed tableau, with exact steepest-edge pricing."""

from typing import NamedTuple

import numpy as np

from nbsolve.kernels.jit import Array, Vector, strict_kernel
from nbsolve.kernels.lanes import WIDTH, load, store

OPTIMAL = 2e-15
"""A price above minus this is not worth a pivot."""

_SMALLEST_PIVOT = 1e-11
_SMALLEST_CRASH_PIVOT = 1e-4
_OVERSHOOT = 1e-15
"""Harris's ratio test lets a value fall this far below zero, to choose a larger pivot."""


class Tableau(NamedTuple):
    """`basic = values - entries @ nonbasic`; the objective falls by `prices @ nonbasic`.

    `basic` and `nonbasic` name the variable of each row and column.
    """

    entries: Array
    values: Vector
    prices: Vector
    basic: Array
    nonbasic: Array


@strict_kernel
def _pivot(tableau: Tableau, row: int, column: int, lengths: Vector) -> None:
    """Exchange two variables, and set `lengths` to the squared length of each edge."""
    entries, values, prices, basic, nonbasic = tableau
    inverse, width, lead = 1.0 / entries[row, column], len(prices), entries[row]
    price, step = prices[column], values[row] * inverse
    lead[column], prices[column] = 1.0, 0.0
    for j in range(0, width, WIDTH):
        scaled = inverse * load(lead, j, width - j)
        store(lead, j, width - j, scaled)
        store(prices, j, width - j, load(prices, j, width - j) - price * scaled)
        store(lengths, j, width - j, 1.0 + scaled * scaled)
    for i in range(len(values)):
        if i != row:
            line, weight = entries[i], entries[i, column]
            values[i] -= weight * step
            line[column] = 0.0
            for j in range(0, width, WIDTH):
                updated = load(line, j, width - j) - weight * load(lead, j, width - j)
                store(line, j, width - j, updated)
                store(lengths, j, width - j, load(lengths, j, width - j) + updated * updated)
    values[row] = step
    basic[row], nonbasic[column] = nonbasic[column], basic[row]


@strict_kernel
def climb(tableau: Tableau, lengths: Vector, budget: int) -> int:
    """Pivot from feasible values until no price is negative. Return the count, at most `budget`."""
    entries, values, prices, _, _ = tableau
    for done in range(budget):
        column, steepest = -1, 0.0
        for j in range(len(prices)):
            if prices[j] < -OPTIMAL and prices[j] ** 2 > steepest * lengths[j]:
                column, steepest = j, prices[j] ** 2 / lengths[j]
        if column < 0:
            return done
        longest = np.inf
        for i in range(len(values)):
            if entries[i, column] > _SMALLEST_PIVOT:
                longest = min(longest, (max(values[i], 0.0) + _OVERSHOOT) / entries[i, column])
        row, largest = -1, _SMALLEST_PIVOT
        for i in range(len(values)):
            if entries[i, column] > largest and values[i] <= longest * entries[i, column]:
                row, largest = i, entries[i, column]
        if row < 0:
            prices[column] = 0.0  # A game's program is bounded, so this ray is rounding.
        else:
            values[row] = max(values[row], 0.0)
            _pivot(tableau, row, column, lengths)
    return budget


@strict_kernel
def crash(tableau: Tableau, lengths: Vector, wanted: Array, first: int, stop: int) -> None:
    """Make rows `first:stop` tight, each against the best of the columns still `wanted`."""
    for row in range(first, stop):
        column, largest = -1, _SMALLEST_CRASH_PIVOT
        for j in range(len(wanted)):
            if wanted[j] and abs(tableau.entries[row, j]) > largest:
                column, largest = j, abs(tableau.entries[row, j])
        if column >= 0:
            wanted[column] = False
            _pivot(tableau, row, column, lengths)
