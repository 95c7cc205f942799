"""The simplex method in exact arithmetic, warm-started from a floating-point basis.

The program is `min p₀` subject to `E₁ᵀp - A y - r = 0` and `E₂y - a = e₂`. Its variables are, in
order, `y >= 0`, the free variables `p`, the slacks `r >= 0`, and the artificial variables `a = 0`.
The duals of the first block of constraints are `x`.
"""

from collections.abc import Mapping, Sequence

from scipy.sparse import csr_array

from nbsolve.core.clock import Clock
from nbsolve.exact.dense import Rational
from nbsolve.exact.linear import over_one_denominator, solve_exactly

_GREEDY_PIVOTS = 200
"""After this many pivots on the worst violation, Bland's rule takes over, which cannot cycle."""


class ExactSimplex:
    """The revised simplex method. Only the basis is kept: each step solves its systems afresh."""

    def __init__(
        self, entries: Mapping[tuple[int, int], Rational], E: Sequence[csr_array], clock: Clock
    ) -> None:
        from flint import fmpq

        self._clock, self._pivots = clock, 0
        (prices, m), (constraints, n) = E[0].shape, E[1].shape
        self._m, self._n, self._height = m, n, m + constraints
        self._free = range(n, n + prices)
        self._fixed = range(n + prices + m, n + prices + m + constraints)
        self._columns: list[dict[int, Rational]] = [{} for _ in range(n + prices)]
        self._columns += [{row: fmpq(-1)} for row in range(self._height)]
        for (i, j), entry in entries.items():
            self._columns[j][i] = -entry
        for (k, i), sign in E[0].todok().items():
            self._columns[n + k][int(i)] = fmpq(int(sign))
        for (k, j), sign in E[1].todok().items():
            self._columns[j][m + int(k)] = fmpq(int(sign))
        self._costs: list[Rational] = [int(j == n) for j in range(len(self._columns))]

    def start_from(self, basis: Sequence[int], only_if_optimal: bool = False) -> bool:
        """Start from `basis`, and return whether it is optimal.

        If `basis` is singular, the slack basis is used instead, unless `only_if_optimal` is set.
        """
        try:
            if len(basis) != self._height:
                raise ZeroDivisionError
            self._set_basis(list(basis))
        except ZeroDivisionError:
            if only_if_optimal:
                return False
            self._set_basis(list(range(self._free.stop, len(self._columns))))
        return not self._infeasible() and not self._improving(self._reduced(self._costs))

    def solve(self) -> tuple[list[Rational], list[Rational]]:
        """Pivot to the optimum, and return `x` and `y`."""
        if self._infeasible():
            # The dual simplex method needs a dual feasible basis, so shift the costs temporarily.
            altered, reduced = list(self._costs), self._reduced(self._costs)
            for j in self._improving(reduced):
                altered[j] -= reduced[j]
            while violations := self._infeasible():
                self._dual_step(self._choose(violations), self._reduced(altered))
        while gains := self._improving(reduced := self._reduced(self._costs)):
            entering = self._choose(gains)
            self._primal_step(entering, -1 if reduced[entering] > 0 else 1)
        return self._duals[: self._m], [self._values.get(j, 0) for j in range(self._n)]

    def _set_basis(self, basis: list[int]) -> None:
        self._basis = basis
        self._priced: Sequence[Rational] | None = None
        self._values = self._in_terms_of_basis({self._m: 1})

    def _in_terms_of_basis(self, column: Mapping[int, Rational]) -> dict[int, Rational]:
        rows: list[dict[int, Rational]] = [{} for _ in self._basis]
        for position, j in enumerate(self._basis):
            for i, entry in self._columns[j].items():
                rows[i][position] = entry
        weights = solve_exactly(rows, [column.get(i, 0) for i in range(len(rows))], self._clock)
        return dict(zip(self._basis, weights, strict=True))

    def _reduced(self, costs: Sequence[Rational]) -> dict[int, Rational]:
        """Return the reduced cost of each variable that could enter the basis, and set `_duals`."""
        if self._priced is not costs:
            columns = [self._columns[j] for j in self._basis]
            self._duals = solve_exactly(columns, [costs[j] for j in self._basis], self._clock)
            duals, unit = over_one_denominator(self._duals)
            self._latest = {
                j: costs[j] - unit * sum(duals[i] * a for i, a in column.items() if duals[i])
                for j, column in enumerate(self._columns[: self._fixed.start])
                if j not in self._values
            }
            self._priced = costs
        return self._latest

    def _infeasible(self) -> dict[int, Rational]:
        return {
            j: abs(value)
            for j, value in self._values.items()
            if (value != 0 if j in self._fixed else value < 0 and j not in self._free)
        }

    def _improving(self, reduced: Mapping[int, Rational]) -> dict[int, Rational]:
        return {j: abs(d) for j, d in reduced.items() if d < 0 or (d != 0 and j in self._free)}

    def _choose(self, violations: Mapping[int, Rational]) -> int:
        self._clock.poll()
        self._pivots += 1
        if self._pivots > _GREEDY_PIVOTS:
            return min(violations)
        return max(violations, key=violations.__getitem__)

    def _dual_step(self, leaving: int, reduced: Mapping[int, Rational]) -> None:
        rates = self._reduced([int(j == leaving) for j in range(len(self._columns))])
        wanted = 1 if self._values[leaving] < 0 else -1
        eligible = (
            j for j, rate in rates.items() if wanted * rate > 0 or (rate and j in self._free)
        )
        self._exchange(min(eligible, key=lambda j: (abs(reduced[j] / rates[j]), j)), leaving)

    def _primal_step(self, entering: int, direction: int) -> None:
        rates = self._in_terms_of_basis(self._columns[entering])
        bounded = {j: rate for j, rate in rates.items() if rate and j not in self._free}
        blocking = (j for j, rate in bounded.items() if direction * rate > 0 or j in self._fixed)
        self._exchange(entering, min(blocking, key=lambda j: (abs(self._values[j] / rates[j]), j)))

    def _exchange(self, entering: int, leaving: int) -> None:
        self._set_basis([entering if j == leaving else j for j in self._basis])
