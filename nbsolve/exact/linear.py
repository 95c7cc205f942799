"""Sparse linear systems over the rationals, by Gaussian elimination with Markowitz pivoting.

Once fill-in has made the remaining system dense, it is passed to FLINT.
"""

import heapq
import math
from collections.abc import Mapping, Sequence

from nbsolve.core.clock import Clock
from nbsolve.exact.dense import Rational, solve_dense

_MOST_FILL = 400
"""Once the cheapest pivot would touch more entries, FLINT's dense solver is quicker."""

_SHORT_ROW = 20
"""A changed row's Markowitz cost is updated at once only if it has at most this many entries. A
longer row is seldom the cheapest pivot."""


def over_one_denominator(numbers: Sequence[Rational]) -> tuple[list[Rational], Rational]:
    """Return the numerators over a common denominator `d`, and `1 / d`. Integers add far faster."""
    from flint import fmpq

    denominator = math.lcm(*{int(number.denominator) for number in numbers})
    return [(number * denominator).numerator for number in numbers], fmpq(1, denominator)


def solve_exactly(
    equations: Sequence[Mapping[int, Rational]], rhs: Sequence[Rational], clock: Clock
) -> list[Rational]:
    """Solve a square system whose equations map unknowns to coefficients.

    Raises:
        ZeroDivisionError: If the system is singular.
    """
    from flint import fmpq

    rows, sides = {i: dict(row) for i, row in enumerate(equations)}, list(map(fmpq, rhs))
    rows_with: dict[int, set[int]] = {unknown: set() for unknown in rows}
    for i, row in rows.items():
        for unknown in row:
            rows_with[unknown].add(i)

    def cheapest(i: int) -> tuple[int, int, int]:
        if not rows[i]:
            raise ZeroDivisionError("singular system")
        unknown = min(rows[i], key=lambda unknown: len(rows_with[unknown]))
        return (len(rows[i]) - 1) * (len(rows_with[unknown]) - 1), i, unknown

    # Markowitz's rule. An outdated cost is recomputed when it reaches the top of the heap.
    heap, eliminated = sorted(map(cheapest, rows)), []
    while heap and heap[0][0] <= _MOST_FILL:
        stored_cost, i, _ = heapq.heappop(heap)
        if i not in rows:
            continue
        cost, _, unknown = choice = cheapest(i)
        if cost > stored_cost:
            heapq.heappush(heap, choice)
            continue
        clock.poll()
        row = rows.pop(i)
        for other in row:
            rows_with[other].remove(i)
        pivot = row.pop(unknown)
        eliminated.append((unknown, pivot, row, sides[i]))
        for k in rows_with.pop(unknown):
            factor = rows[k].pop(unknown) / pivot
            sides[k] -= factor * sides[i]
            for other, entry in row.items():
                rows[k][other] = rows[k].get(other, 0) - factor * entry
                rows_with[other].add(k)
                if not rows[k][other]:
                    del rows[k][other]
                    rows_with[other].remove(k)
            if len(rows[k]) <= _SHORT_ROW:
                heapq.heappush(heap, cheapest(k))

    solution: dict[int, Rational] = {}
    if rows:
        dense = [[row.get(unknown, 0) for unknown in rows_with] for row in rows.values()]
        core = solve_dense(dense, [sides[i] for i in rows], clock)
        solution.update(zip(rows_with, core, strict=True))
    for unknown, pivot, row, side in reversed(eliminated):
        solution[unknown] = (side - sum(a * solution[u] for u, a in row.items())) / pivot
    return [solution[unknown] for unknown in range(len(equations))]
