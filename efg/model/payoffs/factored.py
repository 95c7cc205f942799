"""A dense payoff matrix in the factored form `R + U M⁻¹ V`, where all four factors are sparse.

The form is from Zhang and Sandholm, "Sparsified Linear Programming for Zero-Sum Equilibrium
Finding". A linear program introduces the auxiliary variables `z = M⁻¹ V y`, and so never forms the
matrix. Each auxiliary variable is a weighted sum of entries of `y`, and is called a *total*.
"""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np
from scipy import sparse

from efg.model.arrays import Entries, Floats, Indices

_MIN_SAVING = 2
"""The factored form is used only if it has this many times fewer nonzeros than the matrix."""

MAX_NONZEROS = 30_000_000
"""The limit on the nonzeros of a factored form, so that building one cannot fill memory."""


class Factored(NamedTuple):
    """The (m, n) matrix `R + U M⁻¹ V`, with k auxiliary variables (totals).

    All four factors are SciPy sparse arrays.

    Attributes:
        R: (m, n) the entries that are kept as they are.
        U: (m, k) the coefficient of each total in each row.
        M: (k, k) an invertible matrix, which expresses each prefix sum by the previous one.
        V: (k, n) the coefficient of each column in each total.
    """

    R: sparse.sparray
    U: sparse.sparray
    M: sparse.sparray
    V: sparse.sparray

    @classmethod
    def of_entries(cls, matrix: Entries) -> Self:
        """Return the trivial factored form, in which `R` is the whole matrix and k is 0.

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
    # The scaling bounds each total by the mean of `y`, so that no total exceeds 1.
    scale, identity = largest * matrix.shape[1], sparse.eye_array(size, format="csr")
    steps = sparse.csr_array(np.diff(matrix, axis=0, prepend=0.0)) / scale
    M = identity - sparse.eye_array(size, k=-1, format="csr")
    return Factored(sparse.csr_array(matrix.shape), scale * identity, M, steps)


def kronecker(B: sparse.csr_array, H: Factored) -> Factored:
    """Return `kron(B, H)` for a CSR `B`. Each nonzero column of `B` gets a copy of `H`'s totals."""
    used = np.unique(B.indices)
    chosen = sparse.eye_array(B.shape[1], format="csr")[used]
    outer = B, B[:, used], sparse.eye_array(len(used)), chosen
    return Factored(*(sparse.kron(a, b, "coo") for a, b in zip(outer, H, strict=True)))


def moved(form: Factored, rows: Indices, columns: Indices, shape: tuple[int, int]) -> Factored:
    """Embed a form with COO factors in a larger matrix, at the given `rows` and `columns`."""
    R, U, M, V = form
    return Factored(
        sparse.coo_array((R.data, (rows[R.row], columns[R.col])), shape),
        sparse.coo_array((U.data, (rows[U.row], U.col)), (shape[0], form.totals)),
        M,
        sparse.coo_array((V.data, (V.row, columns[V.col])), (form.totals, shape[1])),
    )


def added(terms: Sequence[Factored], margin: int = 0) -> Factored:
    """Return the sum of terms of one shape, padded with `margin` leading zero rows and columns."""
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
    """Return the sum of COO matrices, with matrix `k` offset by `(tops[k], lefts[k])`."""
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
