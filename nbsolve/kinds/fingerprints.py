"""Comparing payoffs: entry by entry, or by a fingerprint of products with fixed vectors.

A fingerprint is a random sketch `uᵀAv`, as in Freivalds' algorithm. Unlike a hash, it needs only
matrix-vector products, and can be compared with a tolerance for another machine's rounding.
"""

from collections.abc import Callable, Sequence

import numpy as np
from scipy import sparse

from efg.model.arrays import Entries
from nbsolve.kernels.jit import Vector

_PROBES = 4
"""The number of pairs `(u, v)` of probe vectors in a fingerprint."""

_CHUNK_SIZE = 16_384
"""A vector is made this many entries at a time, so that its temporaries stay in the cache."""


def fingerprint_of(shape: tuple[int, int], multiply: Callable[[Vector], Vector]) -> Vector:
    """Return `uᵀAv` for each probe, followed by the largest 1-norm of any `Av` as a scale."""
    sums, size = [], 0.0
    for probe in range(1, _PROBES + 1):
        image = multiply(_probe_vector(shape[1], probe))
        weights = _probe_vector(shape[0], _PROBES + probe)
        sums.append(np.multiply(image, weights, out=weights).sum())
        size = max(size, np.abs(image, out=weights).sum())
        del weights  # Free it before the next product: in a hold'em flop, it is huge.
    return np.array([*sums, size])


def fingerprint_of_arrays(arrays: Sequence[Entries]) -> Vector:
    """Return a row with the fingerprint of each matrix."""
    return np.array([fingerprint_of(array.shape, array.dot) for array in arrays])


def _probe_vector(length: int, number: int) -> Vector:
    """Return pseudorandom values in [-1, 1]. An integer hash makes them equal on every machine."""
    vector = np.empty(length)
    for start in range(0, length, _CHUNK_SIZE):
        chunk, first = vector[start : start + _CHUNK_SIZE], (number << 32) + start + 1
        mixed = np.arange(first, first + len(chunk), dtype=np.uint64)
        mixed *= mixed * mixed * np.uint64(0x9E3779B97F4A7C15)
        chunk[:] = (mixed >> np.uint64(44)) / 2**19 - 1
    return vector


def same_entries(A: Entries, B: Entries, relative: float = 0.0, absolute: float = 0.0) -> bool:
    """Return whether two matrices agree in every entry, within a relative and an absolute error."""
    if A is B:
        return True
    if A.shape != B.shape or not A.shape[0]:
        return A.shape == B.shape
    if sparse.issparse(A) or sparse.issparse(B):
        A, B = sparse.csr_array(A), sparse.csr_array(B)
    return bool((abs(A - B) - relative * abs(A)).max() <= absolute)
