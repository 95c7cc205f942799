"""A matrix as `R + U M⁻¹ V`, where all four are sparse although the matrix is not.

The form is from Zhang and Sandholm, "Sparsified Linear Programming for Zero-Sum Equilibrium
Finding". A linear program keeps the totals `z = M⁻¹ V y` as variables, and so never forms
the matrix.
"""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np
from scipy import sparse

from efg.model.arrays import Entries, Floats, Indices

_MIN_SAVING = 2
"""Totals replace a matrix's entries only if they take this many times fewer nonzeros."""

MAX_NONZEROS = 30_000_000
"""A larger form is not offered, so that building one cannot fill memory."""


class Factored(NamedTuple):
    """The (m, n) matrix `R + U M⁻¹ V`, through k totals. All four are SciPy sparse arrays.

    Attributes:
        R: (m, n) the entries that are kept as they are.
        U: (m, k) what each row gets from each total.
        M: (k, k) invertible; it links a running total to the one before.
        V: (k, n) what each column adds to each total.
    """

    R: sparse.sparray
    U: sparse.sparray
    M: sparse.sparray
    V: sparse.sparray

    @classmethod
    def of_entries(cls, matrix: Entries) -> Self:
        """Return the form without totals.

        Args:
            matrix: An (m, n) array or sparse matrix.
        """
        m, n = matrix.shape
        return cls(*map(sparse.csr_array, (matrix, (m, 0), (0, 0), (0, n))))

    @property
    def totals(self) -> int:
        """How many totals there are: k."""
        return int(self.M.shape[0])

    @property
    def nonzeros(self) -> int:
        """The entries stored in all four parts."""
        return sum(part.nnz for part in self)

    def toarray(self) -> Floats:
        """Return the (m, n) entries."""
        from scipy.sparse.linalg import splu

        if not self.totals:
            return self.R.toarray()
        return self.R + self.U @ splu(sparse.csc_array(self.M)).solve(self.V.toarray())


def is_saving(nonzeros: int, entries: int) -> bool:
    """Whether factors with `nonzeros` nonzeros are cheaper to solve with than `entries` entries."""
    return _MIN_SAVING * nonzeros < entries


def of_differences(matrix: Floats) -> Factored:
    """Factor a matrix as the prefix sums of the differences between its consecutive rows.

    This is sparse where neighbouring rows mostly agree, as they do for hands in order of strength.
    """
    size, largest = len(matrix), np.abs(matrix).max() or 1.0
    # A total is at most the mean of its columns' weights, which keeps it near 1.
    scale, identity = largest * matrix.shape[1], sparse.eye_array(size, format="csr")
    steps = sparse.csr_array(np.diff(matrix, axis=0, prepend=0.0)) / scale
    M = identity - sparse.eye_array(size, k=-1, format="csr")
    return Factored(sparse.csr_array(matrix.shape), scale * identity, M, steps)


def kronecker(B: sparse.csr_array, H: Factored) -> Factored:
    """Return `kron(B, H)` for a CSR `B`. Each column of `B` that is in use gets `H`'s totals."""
    used = np.unique(B.indices)
    chosen = sparse.eye_array(B.shape[1], format="csr")[used]
    outer = B, B[:, used], sparse.eye_array(len(used)), chosen
    return Factored(*(sparse.kron(a, b, "coo") for a, b in zip(outer, H, strict=True)))


def moved(form: Factored, rows: Indices, columns: Indices, shape: tuple[int, int]) -> Factored:
    """Return a form of COO parts with its rows and columns at these places of a larger matrix."""
    R, U, M, V = form
    return Factored(
        sparse.coo_array((R.data, (rows[R.row], columns[R.col])), shape),
        sparse.coo_array((U.data, (rows[U.row], U.col)), (shape[0], form.totals)),
        M,
        sparse.coo_array((V.data, (V.row, columns[V.col])), (form.totals, shape[1])),
    )


def added(terms: Sequence[Factored], margin: int = 0) -> Factored:
    """Return the sum of terms of one shape, after `margin` rows and columns of zeros."""
    R, U, M, V = ([sparse.coo_array(part) for part in parts] for parts in zip(*terms, strict=True))
    starts = np.cumsum([0] + [term.totals for term in terms])
    margins, (m, n), k = np.full(len(terms), margin), np.add(R[0].shape, margin), starts[-1]
    return Factored(
        _placed(R, margins, margins, (m, n)),
        _placed(U, margins, starts, (m, k)),
        _placed(M, starts, starts, (k, k)),
        _placed(V, starts, margins, (k, n)),
    )


def _placed(
    parts: Sequence[sparse.coo_array], tops: Indices, lefts: Indices, shape: tuple[int, int]
) -> sparse.csr_array:
    """The sum of COO parts, each moved down and to the right."""
    rows = np.concatenate([part.row + tops[k] for k, part in enumerate(parts)])
    columns = np.concatenate([part.col + lefts[k] for k, part in enumerate(parts)])
    values = np.concatenate([part.data for part in parts], dtype=float)
    total = sparse.csr_array((values, (rows, columns)), shape=shape)
    total.eliminate_zeros()
    return total


def membership(classes: Indices) -> sparse.csr_array:
    """Return the (members, classes) CSR matrix that gives each member the value of its class."""
    count = len(classes)
    return sparse.csr_array((np.ones(count), (np.arange(count), classes)))
