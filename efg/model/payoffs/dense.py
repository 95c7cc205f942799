"""A payoff in a NumPy array."""

import numpy as np

from efg.model.arrays import Floats, Indices
from efg.model.payoffs.base import ExplicitPayoff

_SMALL = 20_000
"""Up to this size, `argmin` is faster than `min`, which has a larger overhead for each call."""


class DensePayoff(ExplicitPayoff):
    """A payoff that stores every entry."""

    is_dense = True
    _entries_per_thread = 2_000_000

    def __init__(self, array: Floats) -> None:
        super().__init__(array, array)

    def toarray(self) -> Floats:
        return self._array

    def submatrix(self, rows: Indices, columns: Indices) -> "DensePayoff":
        return DensePayoff(self._array[np.ix_(rows, columns)])

    def entry_range(self) -> tuple[float, float]:
        A = self._array
        if A.size > _SMALL:
            return super().entry_range()
        return A.item(A.argmin()), A.item(A.argmax())

    def with_values(self, values: Floats) -> Floats:
        return values

    def worst_entries(self, is_tree: bool) -> tuple[Floats, Floats]:
        return self._array.min(axis=1), -self._array.max(axis=0)
