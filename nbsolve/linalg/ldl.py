"""Sparse LDLᵀ factorisation of a quasi-definite matrix, by the left-looking supernodal method.

Such a matrix can be factorised in any symmetric order without pivoting (Vanderbei, "Symmetric
Quasidefinite Matrices"). A *panel* is the dense block of `L` that belongs to one supernode. Each
*target* supernode is updated by earlier *source* supernodes, and then factorised. An update
proceeds in *strips* of eight rows, which is one SIMD vector.
"""

from typing import NamedTuple

import numpy as np
from numba import uintp
from scipy.sparse import csr_array

from efg.support.cores import fits_in_memory, spell_bytes
from efg.support.errors import GameTooLargeError
from nbsolve.core.clock import Clock
from nbsolve.kernels.jit import Array, Vector, kernel
from nbsolve.kernels.lanes import WIDTH, lane, load, splat, store
from nbsolve.linalg import small_ldl
from nbsolve.linalg.amalgamation import amalgamated
from nbsolve.linalg.ordering import minimum_degree
from nbsolve.linalg.supernodes import WIDEST, Supernodes, find_supernodes, locate_entries

MAX_BYTES = 4 * 2**30
"""The memory limit of one factorisation, which is what a laptop can hold."""

MAX_FLOPS = 2e12
"""The default work limit of one factorisation, which takes a laptop about a minute."""

_FLOPS_PER_CALL = 1e9
"""The work between two polls of the clock."""

_TILE = 6
"""The number of columns in the register tile. Its sums fill twelve of AVX2's sixteen registers."""

_LOST_PIVOT = 1e-14
"""A pivot that has shrunk to this magnitude, or has changed sign, is mostly rounding error."""

_MIN_REPLACEMENT_PIVOT = 1e-6
"""A lost pivot is replaced by one of at least this magnitude (dynamic regularisation). The caller's
iterative refinement corrects for the change."""


class _Factor(NamedTuple):
    panels: Vector  # L below each panel's diagonal.
    pivots: Vector  # D. An entry holds the matrix's diagonal until its pivot is computed.
    signs: Vector
    waiting: Array  # For each supernode, the head of a linked list of its pending sources.
    chain: Array  # The next source in that list.
    cursor: Array  # For each source, the first row whose update has not yet been applied.
    position: Array  # Where each row lies in the current panel.
    places: Array  # Where each row of the current update lies in the current panel.
    scratch: Vector
    strip: Vector  # Eight rows of a source's panel.
    update: Vector  # The amounts that those rows subtract from the target panel.


class SparseLDL:
    """Factorises matrices with one sparsity pattern. The symbolic analysis is done only once.

    Args:
        matrix: A symmetric CSR matrix with both halves and its diagonal stored, without repeats.
        signs: (n,) the sign that each pivot must have. One that rounding has flipped is replaced.
        clock: Polled during long steps.
        max_flops: The most operations that one factorisation may take.

    Attributes:
        flops: The work of one factorisation.
        entries: The number of stored entries of the factor.
        bytes: The memory that those entries take.

    Raises:
        GameTooLargeError: If the work or the memory would exceed its limit. This is raised before
            the factor is allocated.
    """

    def __init__(
        self, matrix: csr_array, signs: Array, clock: Clock, max_flops: float = MAX_FLOPS
    ) -> None:
        order = minimum_degree(matrix, max_flops, clock)
        if order is None:
            raise too_much_fill(f"over {max_flops:.0e} operations")
        nodes = find_supernodes(matrix, order, _inverse(order))
        widths, heights = np.diff(nodes.first), np.diff(nodes.starts)
        self.flops = float(np.sum(widths * (heights - widths / 2) ** 2))
        nodes, order = amalgamated(nodes, order)
        n, self._clock, self._nodes, self._order = len(order), clock, nodes, order.astype(np.uint32)
        self.entries = int(nodes.offsets[-1])
        self.bytes = 8 * self.entries
        if self.flops > max_flops or not factor_fits(self.bytes):
            raise too_much_fill(f"{self.flops:.0e} operations and {spell_bytes(self.bytes)}")

        position = np.empty(n, np.int64)
        # Entries of the upper half go to a spare place after the panels.
        self._places = np.full(matrix.nnz, nodes.offsets[-1], np.uint64)
        pattern = matrix.indptr.astype(np.int64), _inverse(order)[matrix.indices]
        locate_entries(nodes, *pattern, order, position, self._places)
        waiting, chain, cursor = np.empty((3, len(nodes.first) - 1), np.int64)
        panels, scratch = np.empty(nodes.offsets[-1] + 1), np.zeros(max(n, WIDEST**2))
        signs = np.asarray(signs, np.float64)[order]
        pivots, self._permuted = np.empty(n), np.empty(n)
        strip, update = np.zeros((2, WIDTH * WIDEST))
        work = position, np.empty(n, np.int64), scratch, strip, update
        self._factor = _Factor(panels, pivots, signs, waiting, chain, cursor, *work)

    def factor(self, values: Vector) -> None:
        """Factor the matrix that has `values` as its CSR data."""
        if values.shape != self._places.shape:
            raise ValueError(f"The pattern has {len(self._places)} entries, not {len(values)}.")
        _assemble(self._nodes, self._factor, self._places, values)
        done = 0
        while done < len(self._factor.chain):
            self._clock.poll()
            done = _factor_from(self._nodes, self._factor, done)

    def solve(self, rhs: Vector) -> Vector:
        """Return the solution (n,) for `rhs` (n,) under the latest factorisation."""
        if rhs.shape != self._order.shape:
            raise ValueError(f"The matrix has {len(self._order)} rows, not {len(rhs)}.")
        out = np.empty(len(rhs))
        _solve(self._nodes, self._factor, self._order, rhs, self._permuted, out)
        return out


def sparse_ldl(
    matrix: csr_array, signs: Array, clock: Clock, max_flops: float = MAX_FLOPS
) -> SparseLDL | small_ldl.SmallLDL:
    """Return the faster factorisation for this pattern. The arguments are `SparseLDL`'s."""
    if small_ldl.is_small(matrix):
        small = small_ldl.SmallLDL(matrix, signs)
        if small.flops <= min(small_ldl.MOST_FLOPS, max_flops):
            return small
    return SparseLDL(matrix, signs, clock, max_flops)


def _inverse(order: Array) -> Array:
    rank = np.empty(len(order), np.int32)
    rank[order] = np.arange(len(order))
    return rank


def factor_fits(count: float) -> bool:
    """Whether a factor may take `count` bytes. Half the memory is left for the game and matrix."""
    return count <= MAX_BYTES and fits_in_memory(2 * count)


def too_much_fill(cost: str) -> GameTooLargeError:
    """Return the error for a factorisation that is refused because it would take `cost`."""
    return GameTooLargeError(f"Each factorisation would take {cost}.")


@kernel
def _assemble(nodes: Supernodes, factor: _Factor, places: Array, values: Vector) -> None:
    for k in range(len(factor.panels)):
        factor.panels[k] = 0.0
    for k in range(len(places)):
        factor.panels[places[k]] = values[k]
    for node in range(len(factor.waiting)):
        factor.waiting[node] = -1
        first, height = nodes.first[node], nodes.starts[node + 1] - nodes.starts[node]
        for j in range(nodes.first[node + 1] - first):
            factor.pivots[first + j] = factor.panels[nodes.offsets[node] + j * (height + 1)]


@kernel
def _factor_from(nodes: Supernodes, factor: _Factor, node: int) -> int:
    """Factorise supernodes from `node` for about `_FLOPS_PER_CALL`, and return the next one."""
    flops = 0
    while node < len(factor.chain) and flops < _FLOPS_PER_CALL:
        start, stop, limit = nodes.starts[node], nodes.starts[node + 1], nodes.first[node + 1]
        source = factor.waiting[node]
        if source >= 0:
            for k in range(stop - start):
                factor.position[nodes.rows[uintp(start + k)]] = k
        while source >= 0:
            following, top = factor.chain[source], factor.cursor[source]
            end, bottom = top, nodes.starts[source + 1]
            while end < bottom and nodes.rows[uintp(end)] < limit:
                end += 1
            width = nodes.first[source + 1] - nodes.first[source]
            if width == 1:
                _update_from_column(nodes, factor, source, top, end, node)
            else:
                _update_from_panel(nodes, factor, source, top, end, node)
            flops += 2 * width * (end - top) * (bottom - top)
            _requeue(nodes, factor, source, end)
            source = following
        _factor_panel(nodes, factor, node)
        _requeue(nodes, factor, node, start + limit - nodes.first[node])
        node += 1
    return node


@kernel
def _requeue(nodes: Supernodes, factor: _Factor, source: int, cursor: int) -> None:
    """Add `source` to the pending list of its next target, which owns the row at `cursor`."""
    if cursor < nodes.starts[source + 1]:
        target = nodes.owner[nodes.rows[cursor]]
        factor.cursor[source] = cursor
        factor.chain[source], factor.waiting[target] = factor.waiting[target], source


@kernel
def _update_from_column(
    nodes: Supernodes, factor: _Factor, source: int, top: int, end: int, target: int
) -> None:
    panels, rows, position = factor.panels, nodes.rows, factor.position
    shift, pivot = nodes.offsets[source] - nodes.starts[source], factor.pivots[nodes.first[source]]
    height = nodes.starts[target + 1] - nodes.starts[target]
    for j in range(top, end):
        column = nodes.offsets[target] + position[rows[uintp(j)]] * height
        weight = pivot * panels[uintp(shift + j)]
        for i in range(j, nodes.starts[source + 1]):
            at = uintp(column + position[rows[uintp(i)]])
            panels[at] -= weight * panels[uintp(shift + i)]


@kernel
def _update_from_panel(
    nodes: Supernodes, factor: _Factor, source: int, top: int, end: int, target: int
) -> None:
    """Subtract `L D Lᵀ` in strips of eight rows, so that the source is read from memory once."""
    strip, update = factor.strip, factor.update
    panels, weights, places = factor.panels, factor.scratch, factor.places
    first, bottom = nodes.first[source], nodes.starts[source + 1]
    width, stride = nodes.first[source + 1] - first, bottom - nodes.starts[source]
    shift = nodes.offsets[source] - nodes.starts[source] + top
    offset, height = nodes.offsets[target], nodes.starts[target + 1] - nodes.starts[target]
    rows, columns = bottom - top, end - top
    for i in range(rows):
        places[i] = factor.position[nodes.rows[uintp(top + i)]]
    for k in range(width):
        for j in range(0, columns, WIDTH):
            entries = load(panels, shift + k * stride + j, columns - j)
            store(weights, k * WIDEST + j, WIDTH, factor.pivots[uintp(first + k)] * entries)
    for i in range(0, rows, WIDTH):
        count, place = min(rows - i, WIDTH), places[uintp(i)]
        is_run = places[uintp(i + count - 1)] == place + count - 1
        for k in range(width):
            store(strip, k * WIDTH, WIDTH, load(panels, shift + k * stride + i, count))
        reach = min(columns, i + WIDTH)
        for j in range(0, reach, _TILE):
            _multiply_tile(strip, weights, width, j, update)
        for j in range(reach):
            column = offset + places[uintp(j)] * height
            if is_run and count == WIDTH:
                entries = load(panels, column + place, WIDTH) - load(update, j * WIDTH, WIDTH)
                store(panels, column + place, WIDTH, entries)
            else:
                for k in range(WIDTH):
                    if k < count:
                        panels[uintp(column + places[uintp(i + k)])] -= update[uintp(j * WIDTH + k)]


@kernel
def _multiply_tile(strip: Vector, weights: Vector, width: int, j: int, out: Vector) -> None:
    """Set `_TILE` columns of `out = strip @ weights`, from the `j`th."""
    a = b = c = d = e = f = splat(0.0)
    for k in range(width):
        rows, at = load(strip, k * WIDTH, WIDTH), k * WIDEST + j
        a, b = a + weights[uintp(at)] * rows, b + weights[uintp(at + 1)] * rows
        c, d = c + weights[uintp(at + 2)] * rows, d + weights[uintp(at + 3)] * rows
        e, f = e + weights[uintp(at + 4)] * rows, f + weights[uintp(at + 5)] * rows
    store(out, j * WIDTH, WIDTH, a)
    store(out, (j + 1) * WIDTH, WIDTH, b)
    store(out, (j + 2) * WIDTH, WIDTH, c)
    store(out, (j + 3) * WIDTH, WIDTH, d)
    store(out, (j + 4) * WIDTH, WIDTH, e)
    store(out, (j + 5) * WIDTH, WIDTH, f)


@kernel
def _factor_panel(nodes: Supernodes, factor: _Factor, node: int) -> None:
    panels, weights = factor.panels, factor.scratch
    first, offset = nodes.first[node], nodes.offsets[node]
    height = nodes.starts[node + 1] - nodes.starts[node]
    for j in range(nodes.first[node + 1] - first):
        column = offset + j * height
        pivot = panels[column + j]
        for k in range(j):
            entry = panels[uintp(offset + k * height + j)]
            weights[k] = entry * factor.pivots[uintp(first + k)]
            pivot -= entry * weights[k]
        # In exact arithmetic, a pivot is at least as large in magnitude as its diagonal entry.
        least = min(abs(factor.pivots[first + j]) / 2, _LOST_PIVOT) or _LOST_PIVOT
        if not pivot * factor.signs[first + j] > least:
            pivot = factor.signs[first + j] * max(_MIN_REPLACEMENT_PIVOT, abs(pivot))
        factor.pivots[first + j], inverse = pivot, 1.0 / pivot
        if j == 0:
            for i in range(1, height):
                panels[uintp(column + i)] *= inverse
            continue
        for i in range(j + 1, height, WIDTH):
            total = load(panels, column + i, height - i)
            for k in range(j):
                total = total - weights[k] * load(panels, offset + k * height + i, height - i)
            store(panels, column + i, height - i, total * inverse)


@kernel
def _solve(
    nodes: Supernodes, factor: _Factor, order: Array, rhs: Vector, z: Vector, out: Vector
) -> None:
    for i in range(len(z)):
        z[i] = rhs[order[i]]
    _forward(nodes, factor.panels, z)
    for i in range(len(z)):
        z[i] /= factor.pivots[i]
    _backward(nodes, factor.panels, factor.scratch, z)
    for i in range(len(z)):
        out[order[i]] = z[i]


@kernel
def _forward(nodes: Supernodes, panels: Vector, z: Vector) -> None:
    """Forward substitution: `z = L⁻¹z`.

    The rows of a panel from index `dense` on use SIMD vectors. If `dense` is 0, no row does.
    """
    for node in range(len(nodes.first) - 1):
        first, start, offset = nodes.first[node], nodes.starts[node], nodes.offsets[node]
        width, height = nodes.first[node + 1] - first, nodes.starts[node + 1] - start
        dense = width if width > 1 and height - width >= WIDTH else 0
        for j in range(width):
            known = z[uintp(first + j)]
            for i in range(j + 1, dense or height):
                z[nodes.rows[uintp(start + i)]] -= known * panels[uintp(offset + j * height + i)]
        for i in range(dense or height, height, WIDTH):
            total = splat(0.0)
            for j in range(width):
                total += z[uintp(first + j)] * load(panels, offset + j * height + i, height - i)
            for k in range(WIDTH):
                if i + k < height:
                    z[nodes.rows[uintp(start + i + k)]] -= lane(total, k)


@kernel
def _backward(nodes: Supernodes, panels: Vector, local: Vector, z: Vector) -> None:
    """`z = L⁻ᵀz`, with `dense` as in `_forward`."""
    for node in range(len(nodes.first) - 2, -1, -1):
        first, start, offset = nodes.first[node], nodes.starts[node], nodes.offsets[node]
        width, height = nodes.first[node + 1] - first, nodes.starts[node + 1] - start
        dense = width if width > 1 and height - width >= 2 * WIDTH else 0
        for i in range(dense or height, height):
            local[uintp(i)] = z[nodes.rows[uintp(start + i)]]
        for j in range(width - 1, -1, -1):
            column, total = offset + j * height, 0.0
            if dense:
                sums = splat(0.0)
                for i in range(width, height, WIDTH):
                    sums += load(panels, column + i, height - i) * load(local, i, height - i)
                for k in range(WIDTH):
                    total += lane(sums, k)
            for i in range((dense or height) - 1, j, -1):
                total += panels[uintp(column + i)] * z[nodes.rows[uintp(start + i)]]
            z[uintp(first + j)] -= total
