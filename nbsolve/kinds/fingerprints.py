"""Comparing payoffs: entry by entry, or by a fingerprint of products with fixed vectors.

Unlike a hash, a fingerprint suits an operator too, and allows for another machine's rounding.
"""

from collections.abc import Callable, Sequence

import numpy as np
from scipy import sparse

from efg.model.arrays import Entries
from nbsolve.kernels.jit import Vector

_PROBES = 4
"""The number of pairs of vectors."""

_PIECE = 16_384
"""A vector is made this many entries at a time, so that its temporaries stay in the cache."""


def fingerprint_of(shape: tuple[int, int], multiply: Callable[[Vector], Vector]) -> Vector:
    """Return `uᵀAv` for a few fixed vectors, and last the largest 1-norm of `Av`, as a scale."""
    sums, size = [], 0.0
    for probe in range(1, _PROBES + 1):
        image = multiply(_wave(shape[1], probe))
        weights = _wave(shape[0], _PROBES + probe)
        sums.append(np.multiply(image, weights, out=weights).sum())
        size = max(size, np.abs(image, out=weights).sum())
        del weights  # A flop has no room for one more such vector.
    return np.array([*sums, size])


def fingerprint_of_arrays(arrays: Sequence[Entries]) -> Vector:
    """Return a row with the fingerprint of each matrix."""
    return np.array([fingerprint_of(array.shape, array.dot) for array in arrays])


def _wave(length: int, number: int) -> Vector:
    """Irregular values in [-1, 1], from integers alone so that every machine agrees."""
    wave = np.empty(length)
    for start in range(0, length, _PIECE):
        piece, first = wave[start : start + _PIECE], (number << 32) + start + 1
        mixed = np.arange(first, first + len(piece), dtype=np.uint64)
        mixed *= mixed * mixed * np.uint64(0x9E3779B97F4A7C15)
        piece[:] = (mixed >> np.uint64(44)) / 2**19 - 1
    return wave


def same_entries(A: Entries, B: Entries, relative: float = 0.0, absolute: float = 0.0) -> bool:
    """Return whether two matrices agree in every entry, within a relative and an absolute error."""
    if A is B:
        return True
    if A.shape != B.shape or not A.shape[0]:
        return A.shape == B.shape
    if sparse.issparse(A) or sparse.issparse(B):
        A, B = sparse.csr_array(A), sparse.csr_array(B)
    return bool((abs(A - B) - relative * abs(A)).max() <= absolute)
