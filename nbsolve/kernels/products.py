"""Payoff operators, and their products with a strategy.

A sparse payoff is stored in the sliced ELLPACK format, with rows sorted by length within windows.
"""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numba import uint64, uintp
from scipy import sparse

from nbsolve.kernels.external import External, call_back
from nbsolve.kernels.internals import compile_by_types
from nbsolve.kernels.jit import (
    Array,
    Vector,
    check_input,
    check_output,
    kernel,
    strict_kernel,
)
from nbsolve.kernels.lanes import WIDTH, gather, lane, load, splat

_SORT_WINDOW = 512 * WIDTH
"""Rows are sorted by length within windows of this many."""

_HASH_BITS = 12
"""The hash table that finds repeated groups of payoffs has `2**this` slots."""

_CACHED_BYTES = 2**17
"""Payoffs up to this size fit in the processor's cache, so deduplicating them gains nothing."""


class Dense(NamedTuple):
    """A dense payoff, stored with its transpose so that either product reads whole rows.

    Attributes:
        rows: (m, n) `A`.
        columns: (n, m) `A.T`.
    """

    rows: Array
    columns: Array


class Sliced(NamedTuple):
    """Sparse rows in slices of eight, sorted by length, so that a slice is one vector loop.

    Attributes:
        height: The number of rows, the empty ones included.
        order: The row in each lane of each slice. The last slice repeats its last row.
        starts: The first group of each slice. Group `k` of a slice is entry `k` of its rows.
        indices: The eight columns of each group.
        patterns: For each group, which eight of `values` it has.
        values: Groups with equal payoffs share them, as most do in a game of few outcomes.
    """

    height: int
    order: Array
    starts: Array
    indices: Array
    patterns: Array
    values: Array


class Sparse(NamedTuple):
    """A sparse payoff, stored with its transpose so that neither product needs scattered writes.

    Attributes:
        rows: The rows of `A`, in slices of eight.
        columns: The columns of `A`, in slices of eight.
    """

    rows: Sliced
    columns: Sliced


Payoff: TypeAlias = Dense | Sparse | External
"""A payoff operator, as returned by `as_payoff` and taken by the matrix-vector products."""


def sliced(matrix: sparse.csr_array | sparse.csc_array, scale: float) -> Sliced:
    """Slice the rows of a CSR matrix, or the columns of a CSC one."""
    if max(matrix.shape) >= 2**32:
        raise ValueError("A sparse payoff is limited to 2**32 - 1 rows and columns.")
    lengths = np.diff(matrix.indptr)
    order = np.flatnonzero(lengths)
    # Sorting within windows keeps neighbouring rows, which read neighbouring entries, together.
    order = order[np.lexsort((-lengths[order], np.arange(len(order)) // _SORT_WINDOW))]
    order = np.concatenate([order, order[-1:].repeat(-len(order) % WIDTH)]).astype(np.uint32)
    starts = np.concatenate([[0], np.cumsum(lengths[order[::WIDTH]], dtype=np.int64)])
    # A large product waits for memory, so indices are as narrow as they can be.
    index_type = np.uint16 if max(matrix.shape) <= 2**16 else np.uint32
    indices, values = np.zeros(WIDTH * starts[-1], index_type), np.zeros(WIDTH * starts[-1])
    heads = WIDTH * starts[:-1].repeat(WIDTH) + np.arange(len(order)) % WIDTH
    for first in range(0, len(order), _SORT_WINDOW):  # In pieces, which stay in the cache.
        rows = order[first : first + _SORT_WINDOW]
        counts = lengths[rows]
        before, steps = np.cumsum(counts) - counts, np.arange(counts.sum())
        sources = (matrix.indptr[rows] - before).repeat(counts) + steps
        places = (heads[first : first + _SORT_WINDOW] - WIDTH * before).repeat(
            counts
        ) + WIDTH * steps
        indices[places], values[places] = matrix.indices[sources], matrix.data[sources]
    kept, patterns = starts[-1], np.arange(starts[-1], dtype=np.uint32)
    if values.nbytes > _CACHED_BYTES:
        latest = np.zeros(2**_HASH_BITS, np.int64)
        kept = _drop_repeats(values.view(np.uint64).reshape(-1, WIDTH), patterns, latest)
    return Sliced(len(lengths), order, starts, indices, patterns, scale * values[: WIDTH * kept])


@strict_kernel
def _drop_repeats(groups: Array, patterns: Array, latest: Array) -> int:
    """Move the rows to keep to the front, and count them. `latest` holds one row for each hash."""
    kept = 0
    for group in range(len(groups)):
        mixed = uint64(0)
        for k in range(WIDTH):
            mixed = (mixed ^ (mixed >> uint64(32)) ^ groups[group, k]) * uint64(0x9E3779B97F4A7C15)
        slot, is_new = mixed >> uint64(64 - _HASH_BITS), kept == 0
        for k in range(WIDTH):
            is_new |= groups[latest[slot], k] != groups[group, k]
        if is_new:
            for k in range(WIDTH):
                groups[kept, k] = groups[group, k]
            latest[slot], kept = kept, kept + 1
        patterns[group] = latest[slot]
    return kept


@kernel
def combine_rows(rows: Array, weights: Vector, out: Vector) -> None:
    """`out = weights @ rows`, skipping zero weights: about half, near an equilibrium."""
    check_input(weights, rows.shape[0])
    check_output(out, rows.shape[1])
    for j in range(len(out)):
        out[j] = 0.0
    # Rows wait in a, b, c until a fourth arrives, so that `out` is rewritten a quarter as often.
    a = b = c = waiting = 0
    for d in range(len(weights)):
        if weights[d] == 0:
            continue
        if waiting < 3:
            a, b, c, waiting = b, c, d, waiting + 1
            continue
        wa, wb, wc, wd, waiting = weights[a], weights[b], weights[c], weights[d], 0
        for j in range(len(out)):
            out[j] += wa * rows[a, j] + wb * rows[b, j] + wc * rows[c, j] + wd * rows[d, j]
    for _ in range(waiting):
        wc = weights[c]
        for j in range(len(out)):
            out[j] += wc * rows[c, j]
        b, c = a, b


@strict_kernel
def dot_rows(rows: Sliced, width: int, vector: Vector, out: Vector) -> None:
    """`out = rows @ vector`."""
    check_input(vector, width)
    check_output(out, rows.height)
    for i in range(len(out)):
        out[i] = 0.0
    for number in range(len(rows.starts) - 1):
        total, group = splat(0.0), rows.starts[number]
        while group < rows.starts[number + 1]:
            payoffs = load(rows.values, WIDTH * rows.patterns[uintp(group)], WIDTH)
            total += payoffs * gather(vector, rows.indices, WIDTH * group)
            group += 1
        for k in range(WIDTH):
            out[rows.order[WIDTH * number + k]] = lane(total, k)


def _dense_product(payoff: Dense, y: Vector, out: Vector) -> None:
    combine_rows(payoff.columns, y, out)


def _dense_transposed(payoff: Dense, x: Vector, out: Vector) -> None:
    combine_rows(payoff.rows, x, out)


def _sparse_product(payoff: Sparse, y: Vector, out: Vector) -> None:
    dot_rows(payoff.rows, payoff.columns.height, y, out)


def _sparse_transposed(payoff: Sparse, x: Vector, out: Vector) -> None:
    dot_rows(payoff.columns, payoff.rows.height, x, out)


def _external_product(payoff: External, y: Vector, out: Vector) -> None:
    call_back(payoff.callbacks[0], payoff.n, payoff.m, y, out)


def _external_transposed(payoff: External, x: Vector, out: Vector) -> None:
    call_back(payoff.callbacks[1], payoff.m, payoff.n, x, out)


def _one_after_the_other(
    payoff: Payoff, x: Vector, y: Vector, rows: Vector, columns: Vector
) -> None:
    multiply(payoff, y, rows)
    multiply_transposed(payoff, x, columns)


def _external_both(payoff: External, x: Vector, y: Vector, rows: Vector, columns: Vector) -> None:
    call_back(payoff.callbacks[2], payoff.m, payoff.n, x, columns)
    call_back(payoff.callbacks[3], payoff.n, payoff.m, y, rows)


_BOTH = {Dense: _one_after_the_other, Sparse: _one_after_the_other, External: _external_both}
_PRODUCT = {Dense: _dense_product, Sparse: _sparse_product, External: _external_product}
_TRANSPOSED = {Dense: _dense_transposed, Sparse: _sparse_transposed, External: _external_transposed}


def multiply(payoff: Payoff, y: Vector, out: Vector) -> None:
    """Set `out` to `A @ y`.

    Args:
        payoff: An (m, n) payoff from `as_payoff`.
        y: (n,) weights on the columns.
        out: (m,) floats, which must not overlap `y`.

    Raises:
        ValueError: If a vector has another length.
        ProductError: If an operator of your own raises.
    """
    _choose(_PRODUCT, type(payoff))(payoff, y, out)


def multiply_transposed(payoff: Payoff, x: Vector, out: Vector) -> None:
    """Set `out` to `A.T @ x`.

    Args:
        payoff: An (m, n) payoff from `as_payoff`.
        x: (m,) weights on the rows.
        out: (n,) floats, which must not overlap `x`.

    Raises:
        ValueError: If a vector has another length.
        ProductError: If an operator of your own raises.
    """
    _choose(_TRANSPOSED, type(payoff))(payoff, x, out)


def multiply_both(payoff: Payoff, x: Vector, y: Vector, rows: Vector, columns: Vector) -> None:
    """Set `rows` to `A @ y` and `columns` to `A.T @ x`, in one pass if the payoff can."""
    _choose(_BOTH, type(payoff))(payoff, x, y, rows, columns)


def _choose(implementations: Mapping[Any, Any], kind: object) -> Callable[..., None]:
    # In compiled code `kind` is Numba's type for the named tuple.
    chosen = implementations.get(getattr(kind, "instance_class", kind))
    if chosen is None:
        raise TypeError(f"Expected a payoff operator from as_payoff, not {kind}.")
    return chosen


compile_by_types(multiply, lambda payoff, y, out: _choose(_PRODUCT, payoff))
compile_by_types(multiply_transposed, lambda payoff, x, out: _choose(_TRANSPOSED, payoff))
compile_by_types(multiply_both, lambda payoff, x, y, rows, columns: _choose(_BOTH, payoff))
