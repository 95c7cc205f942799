"""The coarsest equitable partition of a matrix's rows and columns, by colour refinement.

A linear program has an optimum that is constant on such classes, so it can be solved with one
variable for each class: Grohe, Kersting, Mladenov and Selman, "Dimension Reduction via Colour
Refinement". This detects suit isomorphism in poker, and the reflections of a board.
"""

import numpy as np
from numba import uint64
from scipy.sparse import csr_array

from nbsolve.core.clock import Clock
from nbsolve.kernels.bounds import csr_arrays
from nbsolve.kernels.jit import Array, strict_kernel

_MAX_ROUNDS = 40
"""Colour refinement is abandoned if it has not stabilised after this many rounds."""

_MAX_CLASS_FRACTION = 0.85
"""With more classes than this fraction of the rows and columns, merging would save too little."""


def equal_classes(
    matrix: csr_array, row_kinds: Array, column_kinds: Array, clock: Clock
) -> tuple[Array, Array] | None:
    """Return the class of each row and column of a CSR matrix, or None if few are equal.

    Two rows are in one class if they are of one kind and hold the same values in each class of
    columns. The same rule, transposed, defines the classes of columns. Classes are numbered in the
    order of their first members.
    """
    (height, width), (starts, indices, values) = matrix.shape, csr_arrays(matrix)
    bits = values.view(np.uint64)
    rows, columns = row_kinds.astype(np.uint64), column_kinds.astype(np.uint64)
    of_row, of_column = np.empty(height, np.int64), np.empty(width, np.int64)
    sums = np.empty(width, np.uint64)
    table = np.empty(2 << max(height, width).bit_length(), np.int32)
    known = 0
    for _ in range(_MAX_ROUNDS):
        clock.poll()
        _recolour(starts, indices, bits, rows, columns, sums)
        count = _number(columns, table, of_column)
        # The columns' classes determine the rows', so count the rows only when the loop may end.
        if count == known or count + height > _MAX_CLASS_FRACTION * (height + width):
            if count + _number(rows, table, of_row) > _MAX_CLASS_FRACTION * (height + width):
                break
            if count == known:
                return of_row, of_column
        known = count
    return None


@strict_kernel
def _scrambled(value: int) -> int:
    """Hash a 64-bit integer. Odd multipliers spread bits upwards, and shifts bring them down."""
    mixed = (value + uint64(1)) * uint64(0x9E3779B97F4A7C15)
    mixed = (mixed ^ (mixed >> uint64(32))) * uint64(0xD6E8FEB86659FD93)
    return mixed ^ (mixed >> uint64(32))


@strict_kernel
def _recolour(
    starts: Array, indices: Array, bits: Array, rows: Array, columns: Array, sums: Array
) -> None:
    """Hash each row's colour with its entries and their columns' colours; then each column's.

    The sums wrap around at 2**64, so the order of the entries does not matter.
    """
    for j in range(len(columns)):
        sums[j], columns[j] = columns[j], _scrambled(columns[j])
    for i in range(len(rows)):
        total = rows[i]
        for k in range(starts[i], starts[i + 1]):
            total += _scrambled(_rounded(bits[k]) + columns[indices[k]])
        rows[i] = colour = _scrambled(total)
        for k in range(starts[i], starts[i + 1]):
            sums[indices[k]] += _scrambled(_rounded(bits[k]) + colour)
    for j in range(len(columns)):
        columns[j] = sums[j]


@strict_kernel
def _rounded(bits: int) -> int:
    """Drop three low bits, so that most floats that differ only by rounding compare equal."""
    return (bits + uint64(4)) >> uint64(3)


@strict_kernel
def _number(colours: Array, table: Array, classes: Array) -> int:
    """Number the distinct colours and count them. `table` is a hash table of first members."""
    for slot in range(len(table)):
        table[slot] = -1
    count, mask = 0, uint64(len(table) - 1)
    for i in range(len(colours)):
        place = _scrambled(colours[i]) & mask
        while table[place] >= 0 and colours[table[place]] != colours[i]:
            place = (place + uint64(1)) & mask
        if table[place] < 0:
            table[place], classes[i] = i, count
            count += 1
        else:
            classes[i] = classes[table[place]]
    return count
