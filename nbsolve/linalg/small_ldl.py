"""LDLᵀ of small, very sparse matrices by QDLDL, which is as fast there and needs no compiling."""

import numpy as np
from scipy import sparse

from nbsolve.kernels.jit import Array, Vector

_MAX_ROWS = 2500
"""QDLDL cannot predict the fill-in. Up to this size, its worst case takes under a second. Larger
trees also gain from supernodes, even where the fill-in is low."""

_MAX_ENTRIES_PER_ROW = 8
"""A matrix with more nonzeros in an average row is likely to fill in too much for QDLDL."""

MOST_FLOPS = 1e6
"""Above this, supernodes on vector instructions outrun QDLDL's scalar loops."""


def is_small(matrix: sparse.csr_array) -> bool:
    """Whether QDLDL may be tried on this matrix."""
    return matrix.shape[0] <= _MAX_ROWS and matrix.nnz <= _MAX_ENTRIES_PER_ROW * matrix.shape[0]


class SmallLDL:
    """The interface of `SparseLDL`, for a CSR `matrix` with sorted rows, but without pivot repair.

    QDLDL keeps a pivot of the wrong sign, and stops silently at a zero pivot. A caller whose matrix
    is nearly singular must therefore check the solutions.
    """

    def __init__(self, matrix: sparse.csr_array, signs: Array) -> None:
        import qdldl

        # The lower half by rows is the upper half by columns.
        rows = np.arange(len(signs)).repeat(np.diff(matrix.indptr))
        self._kept = np.flatnonzero(matrix.indices <= rows)
        starts = np.searchsorted(self._kept, matrix.indptr)
        values = np.zeros(len(self._kept))
        values[starts[1:] - 1] = signs
        self._upper = sparse.csc_matrix((values, matrix.indices[self._kept], starts), matrix.shape)
        self._solver = qdldl.Solver(self._upper, upper=True)
        heights = np.diff(self._solver.factors()[0].indptr)
        self.flops, self.entries = float(np.square(heights + 0.5).sum()), int((heights + 1).sum())

    def factor(self, values: Vector) -> None:
        """Factor the matrix that has `values` as its CSR data."""
        self._upper.data[:] = values[self._kept]
        self._solver.update(self._upper, upper=True)

    def solve(self, rhs: Vector) -> Vector:
        """Return the solution (n,) for `rhs` (n,) under the latest factorisation."""
        return self._solver.solve(rhs)
