"""Assembly of a CSR matrix from coordinate (COO) entries.

SciPy's own conversion takes as long as all the factorisations of a small game.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from nbsolve.kernels.jit import Array, Vector, strict_kernel


class Entries(NamedTuple):
    """Entry `k` adds `values[k]` at `rows[k], columns[k]`, unless either of those is negative."""

    values: Vector
    rows: Array
    columns: Array

    @classmethod
    def moved(cls, matrix: sparse.csr_array, rows: Array, columns: Array) -> "Entries":
        """Return the entries of a CSR matrix, with `(i, j)` moved to `(rows[i], columns[j])`."""
        return cls(matrix.data, rows.repeat(np.diff(matrix.indptr)), columns.take(matrix.indices))

    @classmethod
    def joined(cls, *parts: "Entries") -> "Entries":
        """Return the entries of all the parts."""
        return cls(*map(np.concatenate, zip(*parts, strict=True)))


def summed(entries: Entries, shape: tuple[int, int]) -> sparse.csr_array:
    """Return the CSR matrix of the entries, without repeats or zeros. Its rows are not sorted."""
    values = np.require(entries.values, np.float64, ["C", "W"])
    rows, columns = (np.require(places, np.int64, ["C", "W"]) for places in entries[1:])
    if not len(values) == len(rows) == len(columns) < 2**31:
        raise ValueError("Each of fewer than 2**31 entries needs a value, a row and a column.")
    starts, totals = np.zeros(shape[0] + 2, np.uint32), np.zeros(shape[1])
    indices, data = np.empty(len(values), np.uint32), np.empty(len(values))
    count = _assemble(values, rows, columns, totals, starts, indices, data)
    if count < 0:
        raise ValueError(f"An entry lies outside a matrix of shape {shape}.")
    parts = data[:count], indices[:count].view(np.int32), starts[:-1].view(np.int32)
    return sparse.csr_array(parts, shape=shape)


@strict_kernel
def _assemble(
    values: Vector,
    rows: Array,
    columns: Array,
    totals: Vector,
    starts: Array,
    indices: Array,
    data: Vector,
) -> int:
    """Sort by row and sum duplicates. Return the entries left, or -1 if one is out of range."""
    # Row `i` is counted at `i + 2`, so that filling it moves its end into place at `i + 1`.
    for k in range(len(values)):
        if rows[k] >= 0 and columns[k] >= 0:
            if rows[k] + 2 >= len(starts) or columns[k] >= len(totals):
                return -1
            starts[rows[k] + 2] += 1
    for i in range(1, len(starts)):
        starts[i] += starts[i - 1]
    for k in range(len(values)):
        if rows[k] >= 0 and columns[k] >= 0:
            at = starts[rows[k] + 1]
            indices[at], data[at], starts[rows[k] + 1] = columns[k], values[k], at + 1

    count, begin = 0, starts[0]
    for i in range(1, len(starts) - 1):
        for at in range(begin, starts[i]):
            totals[indices[at]] += data[at]
        for at in range(begin, starts[i]):
            j = indices[at]
            if totals[j] != 0:
                indices[count], data[count], totals[j] = j, totals[j], 0.0
                count += 1
        begin, starts[i] = starts[i], count
    return count
