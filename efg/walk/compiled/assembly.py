"""Assemble CSR payoff matrices from the leaves of a compiled walk, on all threads.

A counting sort groups the leaves by row. Each row is then sorted by column, and summed into all
three matrices at once. The leaves of one entry are added in order of value, so the result is
bit-identical for any number of threads.
"""

from collections.abc import Iterator, Sequence
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np
from scipy import sparse

from efg.model.arrays import Floats, frozen
from efg.support.fork_join import fork_join_generators
from efg.walk.compiled.arrays import Word, Words
from efg.walk.compiled.calls import borrowed
from efg.walk.compiled.jit import compiled
from efg.walk.compiled.leaf_buffer import COLUMN, ODDS, OUTCOME, PAYOFF, ROW, USES, LeafBuffer
from efg.walk.leaves import Batch, Sums, choose_offset, fields_from
from efg.walk.numbers import may_be_rounded

_LEAVES_PER_CALL = 2_000_000
"""The leaves that one kernel call sums. Ctrl-C is handled between calls."""

_CALLS_PER_THREAD = 4
"""Each thread gets at least this many calls, to balance the load."""


# The positions of the three matrices in a tuple of their arrays.
_CHANCE = 0  # The chance probabilities.
_A = 1  # The payoff matrix.
_SHIFTED = 2  # The matrix of shifted payoffs.


_HALF = np.uint64(32)
"""A sorted leaf is a 64-bit word. Shifting it right by this many bits gives its column."""

_LOW_HALF = np.uint64(2**32 - 1)
"""The mask for the low bits of a sorted leaf, which hold the number of its outcome."""


def stored_fields(
    parts: Sequence[tuple[LeafBuffer, Words]], shape: tuple[int, int], roundings: int
) -> dict[str, Any]:
    """Return a game's fields that follow from its leaves, and free the leaves.

    Args:
        parts: For each thread, its leaves and the final index of each of its sequences.
        roundings: The most rounded operations that any probability has been through.
    """
    outcomes, starts, words = _in_rows(parts, shape[0])
    payoffs, uses = outcomes[outcomes[:, ODDS] > 0, PAYOFF:].T
    offset = choose_offset(payoffs, uses)
    sums = _Rows(outcomes, starts, words, offset, len(parts)).sums(shape)
    is_rounded = may_be_rounded(payoffs.min(), payoffs.max())
    leaves = partial(_batch, outcomes, starts, words)
    return fields_from(sums, payoffs, offset, roundings, is_rounded, leaves)


def _in_rows(parts: Sequence[tuple[LeafBuffer, Words]], height: int) -> tuple[Floats, Words, Words]:
    """Sort the leaves by row. Return all outcomes, each row's start, and the leaves as words."""
    count, scatter = compiled(_count), compiled(_scatter)
    places = np.zeros((len(parts), height), np.uint32)

    def counting(part: int) -> Iterator[None]:
        buffer, numbers = parts[part]
        for leaves in buffer.leaves:
            yield count(leaves, numbers, places[part])

    def scattering(part: int) -> Iterator[None]:
        buffer = parts[part][0]
        earlier = sum(len(page) for other, _ in parts[:part] for page in other.outcomes)
        while buffer.leaves:
            yield scatter(buffer.leaves.pop(0), earlier, places[part], words)

    fork_join_generators(map(counting, range(len(parts))))
    starts = np.zeros(height + 1, np.uint32)
    np.cumsum(places.sum(axis=0, dtype=np.uint32), out=starts[1:])
    following = starts[:-1]
    for own in places:  # Turn each thread's count for a row into its offset in that row.
        following = following + own
        np.subtract(following, own, out=own)
    words = np.empty(starts[-1], np.uint64)
    fork_join_generators(map(scattering, range(len(parts))))
    outcomes = np.concatenate([page for buffer, _ in parts for page in buffer.outcomes])
    for buffer, _ in parts:
        buffer.outcomes.clear()
    return outcomes, starts, words


def _count(leaves: Words, numbers: Words, counts: Words) -> None:
    """Renumber the leaves' sequences by `numbers`, and count the leaves of each row."""
    for k in range(len(leaves)):
        leaves[k, ROW], leaves[k, COLUMN] = numbers[leaves[k, ROW]], numbers[leaves[k, COLUMN]]
        counts[leaves[k, ROW]] += 1


def _scatter(leaves: Words, earlier: int, places: Words, words: Words) -> None:
    """Write each leaf to the next free place of its row. `earlier` offsets its outcome number."""
    for k in range(len(leaves)):
        row, outcome = leaves[k, ROW], np.uint64(earlier + leaves[k, OUTCOME])
        words[places[row]] = np.uint64(leaves[k, COLUMN]) << _HALF | outcome
        places[row] += 1


class _Rows:
    """Leaves grouped by row. One pass over them sizes the matrices, and a second fills them."""

    def __init__(
        self, outcomes: Floats, starts: Words, words: Words, offset: float, threads: int
    ) -> None:
        self._given, self._offset, self._threads = (outcomes, starts, words), offset, threads
        calls = max(len(words) // _LEAVES_PER_CALL, _CALLS_PER_THREAD * threads)
        even_cuts = np.linspace(0, len(words), calls, endpoint=False, dtype=starts.dtype)
        self._cuts = [*np.searchsorted(starts, even_cuts).tolist(), len(starts) - 1]

    def sums(self, shape: tuple[int, int]) -> Sums:
        pointers = [np.zeros(shape[0] + 1, np.int32) for _ in range(3)]
        most = self._add_up(pointers, [np.empty(0, np.int32)] * 3, [np.empty(0)] * 3)
        sizes = [np.cumsum(each, out=each)[-1] for each in pointers]
        columns = [np.empty(size, np.int32) for size in sizes]
        values = [np.empty(size) for size in sizes]
        if sizes[_A] == sizes[_CHANCE]:  # Then both have the same sparsity pattern.
            pointers[_A], columns[_A] = pointers[_CHANCE], columns[_CHANCE]
        if not self._offset:
            columns[_SHIFTED], values[_SHIFTED] = columns[_A], values[_A]
        self._add_up(pointers, columns, values)
        chance, A, shifted = map(partial(_matrix, shape), values, columns, pointers)
        return Sums(A, shifted if self._offset else A, chance, most)

    def _add_up(self, *arrays: Sequence[Words | Floats]) -> int:
        add_up, runs, most = compiled(_add_up), iter(list(pairwise(self._cuts))), []

        def adding() -> Iterator[None]:
            for first, last in runs:
                most.append(add_up(*self._given, self._offset, first, last, *map(tuple, arrays)))
                yield

        fork_join_generators(adding() for _ in range(self._threads))
        return max(most)


def _add_up(
    outcomes: Floats,
    starts: Words,
    words: Words,
    offset: float,
    first: int,
    last: int,
    pointers: Sequence[Words],
    columns: Sequence[Words],
    values: Sequence[Floats],
) -> int:
    """Write the entries of the rows `first:last`, and return the most leaves in one entry.

    `pointers`, `columns` and `values` hold the CSR arrays of the three matrices. In the first pass
    `values` are empty: each row is then sorted, and its nonzeros are counted in `pointers`.
    """
    words, outcomes = borrowed(words), borrowed(outcomes)
    is_writing, most = len(values[_CHANCE]) > 0, 0
    chances, payoffs, shifts = (
        (pointers[_CHANCE], columns[_CHANCE], values[_CHANCE]),
        (pointers[_A], columns[_A], values[_A]),
        (pointers[_SHIFTED], columns[_SHIFTED], values[_SHIFTED]),
    )
    for row in range(first, last):
        at: Word = np.int64(starts[row])
        end: Word = np.int64(starts[row + 1])
        i = j = k = 0
        if is_writing:
            i, j, k = chances[0][row], payoffs[0][row], shifts[0][row]
        else:
            _sort(words, at, end, outcomes)
        while at < end:
            began, column = at, words[np.uint64(at)] >> _HALF
            chance = payoff = shifted = 0.0
            while at < end and words[np.uint64(at)] >> _HALF == column:
                outcome = words[np.uint64(at)] & _LOW_HALF
                odds, paid = outcomes[outcome, ODDS], outcomes[outcome, PAYOFF]
                chance, payoff = chance + odds, payoff + odds * paid
                shifted, at = shifted + odds * (paid - offset), at + 1
            most = max(most, at - began)
            if is_writing and chance:
                chances[1][np.uint64(i)], chances[2][np.uint64(i)] = column, chance
            if is_writing and payoff:
                payoffs[1][np.uint64(j)], payoffs[2][np.uint64(j)] = column, payoff
            if is_writing and shifted:
                shifts[1][np.uint64(k)], shifts[2][np.uint64(k)] = column, shifted
            i, j, k = i + (chance != 0), j + (payoff != 0), k + (shifted != 0)
        if not is_writing:
            chances[0][row + 1], payoffs[0][row + 1], shifts[0][row + 1] = i, j, k
    return most


def _sort(words: Words, start: int, end: int, outcomes: Floats) -> None:
    """Sort `words[start:end]` by Shellsort, which suits short rows and compiles quickly."""
    gap = end - start
    while gap > 1:
        gap = 1 if gap <= 32 else gap // 3 | 1
        for k in range(start + gap, end):
            word, place = words[np.uint64(k)], k
            while place - gap >= start and _is_before(
                word, words[np.uint64(place - gap)], outcomes
            ):
                words[np.uint64(place)] = words[np.uint64(place - gap)]
                place -= gap
            words[np.uint64(place)] = word


def _is_before(one: Word, other: Word, outcomes: Floats) -> bool:
    """Order two leaves by column, then by payoff, then by probability."""
    if (one ^ other) > _LOW_HALF:
        return one < other
    one, other = one & _LOW_HALF, other & _LOW_HALF
    if outcomes[one, PAYOFF] != outcomes[other, PAYOFF]:
        return outcomes[one, PAYOFF] < outcomes[other, PAYOFF]
    return outcomes[one, ODDS] < outcomes[other, ODDS]


def _matrix(
    shape: tuple[int, int], values: Floats, columns: Words, pointers: Words
) -> sparse.csr_array:
    matrix = sparse.csr_array((values, columns, pointers), shape)
    matrix.has_canonical_format = True
    return frozen(matrix)


def _batch(outcomes: Floats, starts: Words, words: Words) -> Batch:
    """Return the sorted leaves in the form that the Python walk uses."""
    rows = np.repeat(np.arange(len(starts) - 1, dtype=np.int32), np.diff(starts))
    odds, payoffs = outcomes[words & _LOW_HALF, :USES].T
    return Batch(rows, (words >> _HALF).astype(np.int32), odds, payoffs)
