"""The payoff matrix `A = U C Vᵀ` of a set walk.

`U` and `V` are stored by sequence. So a product reads and writes its long vectors in order, skips
the sequences of probability zero, and jumps about only in the short vectors that have one entry
for each set.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import pairwise
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from efg.model.arrays import Entries, Floats, Indices, frozen
from efg.model.payoffs import PayoffMatrix
from efg.model.payoffs.base import Workload
from efg.model.payoffs.factored import MAX_NONZEROS, Factored, is_saving
from efg.support.cores import default_workers
from efg.support.fork_join import fork_join
from efg.support.supervision import supervisor
from efg.walk.compiled.arrays import Words
from efg.walk.compiled.jit import compiled

_NONZEROS_PER_BAND = 500_000
"""With fewer nonzeros, a thread would finish in about the time that it takes to start."""

_MOST_BANDS = 8
"""The most ranges of rows into which a factor is split, and so the most threads that it uses."""

_MEMBERS_PER_TOTAL = 2
"""Each band has its own total for every set, which is worthwhile for this many members each."""

_PRODUCT_ROUNDINGS = 8
"""Covers the multiplications in one term of a product, and the shift of its payoff."""


class SetMatrix(NamedTuple):
    """`U` or `V` in CSR form: the sets that each of a player's sequences is a member of.

    Attributes:
        starts: (sequences + 1,) where each row begins.
        sets: The set of each entry. A row repeats a set for each member that it has there.
        weights: The private chance probability of each entry; empty if all of them are 1.
        width: The number of sets.
    """

    starts: Words
    sets: Words
    weights: Floats
    width: int

    @property
    def height(self) -> int:
        """The number of sequences."""
        return len(self.starts) - 1

    def sizes(self) -> Indices:
        """Return the number of members of each set."""
        compiled(_count_members)(self.sets, sizes := np.zeros(self.width, np.int64))
        return sizes

    def bands(self, most: int = _MOST_BANDS) -> list[tuple[int, int]]:
        """Split the rows into ranges of about equal work, for any number of threads."""
        count = max(min(len(self.sets) // _NONZEROS_PER_BAND, most, _MOST_BANDS), 1)
        entries = np.linspace(0, len(self.sets), count, endpoint=False, dtype=self.starts.dtype)
        return list(pairwise([*np.searchsorted(self.starts, entries).tolist(), self.height]))

    def totals(self, vector: Floats) -> Floats:
        """Return `vector @ self`: each set's weighted sum of its members' entries."""
        bands = self.bands(len(self.sets) // max(_MEMBERS_PER_TOTAL * self.width, 1))
        totals, add = np.zeros((len(bands), self.width)), compiled(_add_to_sets)
        _run([partial(add, self, *band, vector, totals[k]) for k, band in enumerate(bands)])
        for further in totals[1:]:
            totals[0] += further
        return totals[0]

    def distribute(self, values: Floats, out: Floats) -> None:
        """Write `self @ values` to `out`."""
        _run([partial(compiled(_sum_rows), self, *band, values, out) for band in self.bands()])

    def rows(self, chosen: Indices) -> Self:
        """Return the matrix of some rows."""
        chosen = np.asarray(chosen, np.intp)
        begins = self.starts[:-1][chosen].astype(np.int64)
        lengths = self.starts[1:][chosen] - begins
        starts = np.concatenate([[0], np.cumsum(lengths)])
        entries = np.repeat(begins - starts[:-1], lengths) + np.arange(starts[-1])
        weights = self.weights[entries] if len(self.weights) else self.weights
        return type(self)(starts.astype(np.uint32), self.sets[entries], weights, self.width)

    def only_sets(self, used: Words) -> tuple[Self, Words]:
        """Return the matrix without the sets that are not in `used`, and `used` renumbered."""
        is_used = np.zeros(self.width, bool)
        is_used[used] = True
        numbers, is_kept = (np.cumsum(is_used) - 1).astype(np.uint32), is_used[self.sets]
        starts = np.concatenate([[0], np.cumsum(is_kept)])[self.starts].astype(np.uint32)
        weights = self.weights[is_kept] if len(self.weights) else self.weights
        sets, width = numbers[self.sets[is_kept]], int(np.count_nonzero(is_used))
        return type(self)(starts, sets, weights, width), numbers[used]

    def as_sparse(self) -> sparse.csr_array:
        """Return a copy as a SciPy array."""
        weights = self.weights.copy() if len(self.weights) else np.ones(len(self.sets))
        arrays = weights, self.sets.astype(np.int32), self.starts.astype(np.int32)
        matrix = sparse.csr_array(arrays, (self.height, self.width))
        matrix.sum_duplicates()
        return matrix


class Blocks(NamedTuple):
    """`C`, with an entry for each terminal shared history.

    Attributes:
        firsts, seconds: The set of player 0, and that of player 1.
        reach: The probability of public chance's moves; empty if it is 1 for all.
        payoffs: Player 0's payoff.
    """

    firsts: Words
    seconds: Words
    reach: Floats
    payoffs: Floats

    def chosen(self, is_kept: NDArray[np.bool_]) -> Self:
        """Return the blocks that a mask selects."""
        return type(self)(*(array[is_kept] if len(array) else array for array in self))


@dataclass(frozen=True, eq=False, repr=False)
class Factors:
    """The factors that a game's payoff, its shifted payoff and its chance matrix share."""

    matrices: tuple[SetMatrix, SetMatrix]
    blocks: Blocks

    @property
    def nonzeros(self) -> int:
        """The entries of all three factors."""
        return len(self.matrices[0].sets) + len(self.matrices[1].sets) + len(self.blocks.payoffs)

    @cached_property
    def expanded_size(self) -> int:
        """The total size of the rank-one blocks."""
        (U, V), blocks = self.matrices, self.blocks
        return int(U.sizes()[blocks.firsts] @ V.sizes()[blocks.seconds])

    def roundings(self) -> int:
        """Bound the rounded operations that a leaf's term goes through in a product or an entry.

        It is added to a set's total, then to the total of the opponent's set, and then to a row.
        """
        longest_sums = (
            int(lengths.max(initial=0))
            for matrix, used in zip(self.matrices, self.blocks[:2], strict=True)
            for lengths in (matrix.sizes(), np.bincount(used), np.diff(matrix.starts))
        )
        return sum(longest_sums) + _MOST_BANDS + _PRODUCT_ROUNDINGS

    def submatrix(self, rows: Indices, columns: Indices) -> Self:
        """Return the factors of a submatrix, without the sets and blocks that it does not need."""
        U, V = self.matrices[0].rows(rows), self.matrices[1].rows(columns)
        firsts, seconds = self.blocks[:2]
        blocks = self.blocks.chosen((U.sizes() > 0)[firsts] & (V.sizes() > 0)[seconds])
        (U, firsts), (V, seconds) = U.only_sets(blocks.firsts), V.only_sets(blocks.seconds)
        return type(self)((U, V), blocks._replace(firsts=firsts, seconds=seconds))


class SetPayoff(PayoffMatrix):
    """The payoff matrix of a set walk in which each leaf pays `factor * payoff + shift`.

    Args:
        identity: The hash of the game's rules and parameters, if there is one.
    """

    has_fast_submatrix = True

    def __init__(
        self, factors: Factors, identity: str | None, factor: float = 1.0, shift: float = 0.0
    ) -> None:
        self.factors, self.factor, self.shift = factors, factor, shift
        self.shape = factors.matrices[0].height, factors.matrices[1].height
        self.digest = identity and f"{identity} {factor!r} {shift!r}"

    def matvec(self, y: Floats) -> Floats:
        self.write_product(0, y, out := np.empty(self.shape[0]))
        return out

    def rmatvec(self, x: Floats) -> Floats:
        self.write_product(1, x, out := np.empty(self.shape[1]))
        return out

    def write_product(self, player: int, vector: Floats, out: Floats, scale: float = 1.0) -> None:
        """Write `scale * A @ vector` to `out` for player 0, or `scale * Aᵀ @ vector` for player 1.

        The result has the same bits for any number of threads.
        """
        matrices, blocks = self.factors.matrices, self.factors.blocks
        own, other = matrices[player], matrices[1 - player]
        for given, height in (vector, other.height), (out, own.height):
            if np.size(given) != height:
                raise ValueError(f"A vector needs {height:,} entries, not {np.size(given):,}.")
        totals = other.totals(_read_only(np.ravel(np.asarray(vector, np.float64))))
        values, ends = np.zeros(own.width), (blocks[player], blocks[1 - player])
        terms = float(self.factor), float(self.shift), float(scale)
        compiled(_through_blocks)(*ends, blocks.reach, blocks.payoffs, *terms, totals, values)
        own.distribute(values, out)

    @property
    def size(self) -> int:
        return self.factors.expanded_size

    @property
    def useful_threads(self) -> int:
        return max(len(matrix.bands()) for matrix in self.factors.matrices)

    @property
    def workload(self) -> Workload:
        return Workload(sparse_entries=self.factors.nonzeros)

    @property
    def can_factor(self) -> bool:  # type: ignore[override]
        nonzeros = self.factors.nonzeros + 2 * sum(it.width for it in self.factors.matrices)
        return nonzeros <= MAX_NONZEROS and is_saving(nonzeros, self.size)

    def submatrix(self, rows: Indices, columns: Indices) -> "SetPayoff":
        """Return the payoff between some sequences of each player, in the same factored form.

        Args:
            rows: Sequences of player 0.
            columns: Sequences of player 1.
        """
        return SetPayoff(self.factors.submatrix(rows, columns), None, self.factor, self.shift)

    def entries(self) -> Entries:
        U, C, V = self._sparse_factors()
        return frozen(sparse.csr_array(U @ C @ V.T))

    def factored(self, merged: bool = False) -> Factored:
        """Return the form whose totals are `Vᵀ y`, and then `C Vᵀ y` scaled to at most 1."""
        U, C, V = self._sparse_factors()
        (m, n), (own, other) = self.shape, C.shape
        largest = float(np.abs(C.data).max(initial=0.0)) or 1.0
        M = [[sparse.eye_array(other), None], [-C / largest, sparse.eye_array(own)]]
        return Factored(
            sparse.csr_array((m, n)),
            sparse.hstack([sparse.csr_array((m, other)), largest * U], "csr"),
            sparse.block_array(M, format="csr"),
            sparse.vstack([V.T, sparse.csr_array((own, n))], "csr"),
        )

    def _sparse_factors(self) -> tuple[sparse.csr_array, sparse.csr_array, sparse.csr_array]:
        """Return `U`, `C` and `V` as SciPy arrays, without the blocks that pay nothing."""
        blocks = self.factors.blocks
        values = self.factor * blocks.payoffs + self.shift
        values *= blocks.reach if len(blocks.reach) else 1.0
        is_paid = values != 0
        (U, firsts), (V, seconds) = (
            matrix.only_sets(used[is_paid])
            for matrix, used in zip(self.factors.matrices, blocks[:2], strict=True)
        )
        places = firsts.astype(np.int32), seconds.astype(np.int32)
        C = sparse.csr_array((values[is_paid], places), (U.width, V.width))
        return U.as_sparse(), C, V.as_sparse()


def _read_only(vector: Floats) -> Floats:
    """Return a read-only view, so that one compiled kernel serves all vectors."""
    return frozen(vector.view())


def _run(tasks: Sequence[Callable[[], object]]) -> None:
    """Run the tasks on as many threads as are allowed. Each takes the next task when it is free."""
    threads = min(len(tasks), supervisor().threads or default_workers()) if tasks[1:] else 1
    waiting = iter(tasks)
    fork_join([lambda: [task() for task in waiting]] * threads)


def _count_members(sets: Words, sizes: Words) -> None:
    for k in range(len(sets)):
        sizes[sets[k]] += 1


def _add_to_sets(matrix: SetMatrix, first: int, last: int, vector: Floats, totals: Floats) -> None:
    starts, sets, weights, _ = matrix
    for row in range(np.uint64(first), np.uint64(last)):
        entry = vector[row]
        if entry != 0:
            for k in range(starts[row], starts[row + np.uint64(1)]):
                totals[sets[k]] += entry * weights[k] if len(weights) else entry


def _through_blocks(
    own: Words,
    other: Words,
    reach: Floats,
    payoffs: Floats,
    factor: float,
    shift: float,
    scale: float,
    totals: Floats,
    values: Floats,
) -> None:
    for k in range(len(payoffs)):
        term = scale * (factor * payoffs[k] + shift) * totals[other[k]]
        values[own[k]] += term * reach[k] if len(reach) else term


def _sum_rows(matrix: SetMatrix, first: int, last: int, values: Floats, out: Floats) -> None:
    starts, sets, weights, _ = matrix
    for row in range(np.uint64(first), np.uint64(last)):
        total = 0.0
        for k in range(starts[row], starts[row + np.uint64(1)]):
            total += values[sets[k]] * weights[k] if len(weights) else values[sets[k]]
        out[row] = total
