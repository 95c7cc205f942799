"""A payoff in a CSR array."""

import numpy as np
from scipy.sparse import csr_array

from efg.model.arrays import Floats, Indices, frozen
from efg.model.payoffs.base import ExplicitPayoff


class SparsePayoff(ExplicitPayoff):
    """A payoff that stores its nonzeros, row by row."""

    _array: csr_array
    _entries_per_thread = 750_000

    def __init__(self, array: csr_array) -> None:
        super().__init__(array, array.data)

    def toarray(self) -> Floats:
        return self._array.toarray()

    def submatrix(self, rows: Indices, columns: Indices) -> "SparsePayoff":
        return SparsePayoff(frozen(self._array[rows][:, columns]))

    def with_values(self, values: Floats) -> csr_array:
        return csr_array((values, self._array.indices, self._array.indptr), shape=self.shape)

    def worst_entries(self, is_tree: bool) -> tuple[Floats, Floats]:
        A = self._array
        if not is_tree:
            return A.min(axis=1).toarray(), -A.max(axis=0).toarray()
        # In a tree, every row and column has a zero, since most pairs of sequences reach no leaf.
        rows, columns = np.zeros(A.shape[0]), np.zeros(A.shape[1])
        filled = np.flatnonzero(np.diff(A.indptr))
        rows[filled] = np.minimum(np.minimum.reduceat(A.data, A.indptr[filled]), 0.0)
        np.maximum.at(columns, A.indices, A.data)
        return rows, -columns
