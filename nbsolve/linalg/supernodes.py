"""The pattern of `L`, as supernodes: runs of columns with the same rows, stored as dense panels."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from nbsolve.kernels.jit import Array, kernel

WIDEST = 48
"""The most columns in a supernode, so that a tile's operands stay in the first-level cache."""

_PADDING = 4
"""A column may add this many explicit zeros to join a supernode."""


class Supernodes(NamedTuple):
    """Supernode `s` holds columns `first[s]:first[s + 1]` on the rows `rows[starts[s]:...]`.

    Its rows are sorted and begin with its own columns. Its panel is stored column by column from
    `offsets[s]`. `owner` gives the supernode of each column.
    """

    first: Array
    starts: Array
    rows: Array
    offsets: Array
    owner: Array


def find_supernodes(matrix: sparse.csr_array, order: Array, rank: Array) -> Supernodes:
    """Return the pattern of `L` for a symmetric CSR pattern in `order`, whose inverse is `rank`."""
    n, room, count = len(order), matrix.nnz + len(order), -1
    pattern = matrix.indptr.astype(np.int64), rank[matrix.indices]
    while count < 0:
        room *= 2
        rows, work = np.empty(room, np.int32), np.full((5, n + 1), -1, np.int64)
        count = _grow(*pattern, order, rows, work)
    first, starts = work[:2, : count + 1].copy()
    flags = np.ones(starts[-1], bool)
    # Transposing twice sorts each supernode's rows, in linear time.
    rows = sparse.csr_array((flags, rows[: starts[-1]], starts), (count, n)).tocsc().tocsr().indices
    widths = np.diff(first)
    offsets = np.concatenate([[0], np.cumsum(widths * np.diff(starts))])
    owner = np.repeat(np.arange(count, dtype=np.uint32), widths)
    return Supernodes(first, starts, rows.astype(np.uint32), offsets, owner)


@kernel
def _grow(pointers: Array, neighbours: Array, order: Array, rows: Array, work: Array) -> int:
    """Return the number of supernodes, or -1 if `rows` is too short.

    A column's rows are its own entries and the rows of its children: the supernodes whose first
    row below the diagonal is this column. It joins the latest supernode, unless that would add too
    many zeros. `work` (5, n + 1) starts at -1, and its first two rows become `first` and `starts`.
    """
    first, starts, mark, child, sibling = work[0], work[1], work[2], work[3], work[4]
    n, node, used, column = len(order), -1, 0, 0
    joining = False
    while column < n:
        if used + n - column > len(rows):
            return -1
        if not joining:
            if node >= 0:
                parent = n
                for k in range(starts[node], used):
                    parent = min(parent, rows[k]) if rows[k] >= column else parent
                sibling[node], child[parent] = child[parent], node
            node += 1
            first[node], starts[node] = column, used
            mark[column], rows[used] = node, column
            used += 1
        before, below = used, child[column]
        source, begin, end = neighbours, pointers[order[column]], pointers[order[column] + 1]
        while True:
            for k in range(begin, end):
                if source[k] > column and mark[source[k]] != node:
                    mark[source[k]], rows[used] = node, source[k]
                    used += 1
            if below < 0:
                break
            source, begin, end, below = rows, starts[below], starts[below + 1], sibling[below]
        if joining and (used - before) * (column - first[node]) > _PADDING:
            used, joining = before, False
        else:
            column += 1
            joining = mark[column] == node and column - first[node] < WIDEST
    first[node + 1], starts[node + 1] = n, used
    return node + 1


@kernel
def locate_entries(
    nodes: Supernodes, pointers: Array, neighbours: Array, order: Array, position: Array, out: Array
) -> None:
    """Set `out[k]` to where entry `k` lies in the panels, if it is in the lower half."""
    for node in range(len(nodes.first) - 1):
        height = nodes.starts[node + 1] - nodes.starts[node]
        for k in range(height):
            position[nodes.rows[nodes.starts[node] + k]] = k
        for column in range(nodes.first[node], nodes.first[node + 1]):
            top = nodes.offsets[node] + (column - nodes.first[node]) * height
            for k in range(pointers[order[column]], pointers[order[column] + 1]):
                if neighbours[k] >= column:
                    out[k] = top + position[neighbours[k]]
