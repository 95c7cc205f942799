"""Relaxed supernode amalgamation: merging narrow supernodes at the cost of explicit zeros.

A supernode's update is scattered over its ancestors entry by entry, which costs as much as the
arithmetic of many columns. Merging supernodes with similar rows saves scatters. The costs below are
rough nanoseconds in one factorisation and a few solves.
"""

import numpy as np
from scipy import sparse

from nbsolve.kernels.jit import Array, kernel
from nbsolve.linalg.supernodes import WIDEST, Supernodes

_COST_PER_SUPERNODE = 150.0
"""The fixed overhead of a supernode."""

_COST_PER_ROW = 10.0
"""The cost of each row of a supernode."""

_COST_PER_ENTRY = 5.0
"""The cost of each entry of a supernode's panel."""

_COST_PER_SCATTER = 1.5
"""The cost of scattering one entry of a supernode's update."""

_COST_PER_MULTIPLY_ADD = 0.1
"""The cost of one multiply-add in the dense kernels."""


def amalgamated(nodes: Supernodes, order: Array) -> tuple[Supernodes, Array]:
    """Return wider supernodes, and the equivalent order in which their columns are adjacent."""
    n, widths, heights = len(order), np.diff(nodes.first), np.diff(nodes.starts)
    tops = nodes.starts[:-1] + widths
    inner = np.flatnonzero(heights > widths)
    # Sort the children by parent, and then by their next row. Siblings that share their first rows
    # tend to have similar patterns.
    ends = nodes.starts[1:][inner] - 1
    keys = [nodes.rows[np.minimum(tops[inner] + k, ends)].astype(np.int64) for k in (0, 1)]
    children = inner[np.argsort(keys[0] * n + keys[1], kind="stable")]
    group = np.arange(len(widths))
    _join(nodes, tops, children, widths.copy(), np.full(n, -1), group)

    # A group takes the place of its last member, so that it still follows all its descendants.
    last = np.zeros_like(group)
    np.maximum.at(last, group, np.arange(len(group)))
    group = (np.cumsum(last[group] == np.arange(len(group))) - 1)[last[group]]
    moved = np.argsort(group[nodes.owner], kind="stable")
    owner, rank = group[nodes.owner[moved]], np.empty(n, np.int32)
    rank[moved] = np.arange(n)

    pattern = np.ones(len(nodes.rows), bool), rank[nodes.rows], nodes.starts
    by_row = sparse.csr_array(pattern, (len(group), n)).tocsc()
    regrouped = by_row.data, group[by_row.indices], by_row.indptr
    joined = sparse.csc_array(regrouped, (owner[-1] + 1, n)).tocsr()
    joined.sum_duplicates()
    first, starts = np.append(0, np.bincount(owner).cumsum()), joined.indptr.astype(np.int64)
    offsets = np.append(0, np.cumsum(np.diff(first) * np.diff(starts)))
    rows = joined.indices.astype(np.uint32)
    return Supernodes(first, starts, rows, offsets, owner.astype(np.uint32)), order[moved]


@kernel
def _cost(width: int, below: int) -> float:
    if width > WIDEST:
        return np.inf
    height = width + below
    products = width * (height * below + width * width / 3) / 2
    storage = _COST_PER_SUPERNODE + height * (_COST_PER_ROW + _COST_PER_ENTRY * width)
    return storage + _COST_PER_SCATTER * below * below / 2 + _COST_PER_MULTIPLY_ADD * products


@kernel
def _join(
    nodes: Supernodes, tops: Array, children: Array, widths: Array, mark: Array, group: Array
) -> None:
    """Join each child to its parent, or else to its latest siblings, if that lowers the cost.

    `tops` gives each supernode's first row below its own columns, and `widths` grows as they join.
    `group[s]` becomes the supernode that stands for all those joined with `s`.
    """
    sibling, sibling_parent, sibling_below = -1, -1, 0
    for child in children:
        parent, top, end = (
            nodes.owner[nodes.rows[tops[child]]],
            tops[child],
            nodes.starts[child + 1],
        )
        width, alone = widths[child], _cost(widths[child], end - top)
        below = nodes.starts[parent + 1] - tops[parent]
        if _cost(widths[parent] + width, below) < _cost(widths[parent], below) + alone:
            group[child] = parent
            widths[parent] += width
            continue
        below = sibling_below
        for k in range(top, end):
            below += mark[nodes.rows[k]] != sibling
        if parent == sibling_parent and (
            _cost(widths[sibling] + width, below) < _cost(widths[sibling], sibling_below) + alone
        ):
            group[child], sibling_below = sibling, below
            widths[sibling] += width
        else:
            sibling, sibling_parent, sibling_below = child, parent, end - top
        for k in range(top, end):
            mark[nodes.rows[k]] = sibling
    for k in range(len(children) - 1, -1, -1):
        group[children[k]] = group[group[children[k]]]
