"""Sum a tree's leaves into sparse payoff matrices, and bound the rounding error of doing so.

A leaf adds its chance probability times its payoff to the entry for the two players' sequences.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from efg.model.arrays import ROUNDOFF, Floats, Indices, csr_from_entries
from efg.model.stakes import BIG_M_RATIO

_FIRST_MERGE = 1_000_000
"""Fewer leaves take too little memory to be worth sorting and merging."""

_MOSTLY_DISTINCT = 0.75
"""Merging is skipped if there are more distinct pairs of sequences per leaf than this."""

_LONGEST_SUM = 160
"""The most additions that one term goes through in NumPy's pairwise sum, with blocks of 128."""

_LARGEST_OFFSET = 1024
"""The largest offset, in multiples of the smallest payoff. Subtracting it costs at most ten bits.
"""


class Batch(NamedTuple):
    """For each leaf: both players' sequences, chance's probability, and player 0's payoff."""

    rows: Indices
    columns: Indices
    chance: Floats
    payoffs: Floats


class Leaves:
    """The leaves found so far. Leaves with equal sequences and payoff are merged to save memory.

    Attributes:
        merged: A bound on the number of additions that went into any one leaf's probability.
    """

    def __init__(self) -> None:
        self._batches: list[Batch] = []
        self._count, self._next_merge, self.merged = 0, _FIRST_MERGE, 0

    def add(self, batch: Batch) -> None:
        """Append these leaves, and merge whenever their number has doubled."""
        self._batches.append(batch)
        self._count += len(batch.rows)
        if self._count >= self._next_merge:
            self._merge()
            self._next_merge = max(_FIRST_MERGE, 2 * self._count)

    def all(self) -> Batch:
        """Return every leaf in one batch."""
        if len(self._batches) != 1:
            self._batches = [Batch(*map(np.concatenate, zip(*self._batches, strict=True)))]
        return self._batches[0]

    def _merge(self) -> None:
        """Merge leaves that differ only in chance's moves, adding their probabilities."""
        rows, columns, chance, payoffs = self.all()
        places = rows.astype(np.uint64) << np.uint64(32) | columns
        if np.count_nonzero(np.diff(np.sort(places))) > _MOSTLY_DISTINCT * len(places):
            return
        order = np.lexsort((payoffs, places))
        changes = (np.diff(places[order]) != 0) | (np.diff(payoffs[order]) != 0)
        starts = np.flatnonzero(np.concatenate([[True], changes]))
        kept, summed = order[starts], np.add.reduceat(chance[order], starts)
        self._batches = [Batch(rows[kept], columns[kept], summed, payoffs[kept])]
        self._count = len(kept)
        self.merged += min(int(np.diff(starts, append=len(order)).max()), _LONGEST_SUM)


class Sums(NamedTuple):
    """The matrices that a tree's leaves add up to.

    Attributes:
        A: The sums of probability times payoff.
        shifted: The sums of probability times payoff, with the offset subtracted from each payoff.
        chance: The sums of the probabilities alone.
        most: The largest number of leaves in one entry.
    """

    A: sparse.csr_array
    shifted: sparse.csr_array
    chance: sparse.csr_array
    most: float


def payoff_fields(
    leaves: Batch, shape: tuple[int, int], roundings: int, is_rounded: bool
) -> dict[str, Any]:
    """Return the fields of a `SequenceFormGame` that follow from its leaves.

    Args:
        roundings: The most rounded operations that any probability has been through.
        is_rounded: Whether any payoff was rounded when it was read as a float.
    """
    rows, columns, chance, payoffs = leaves
    possible = payoffs[chance > 0]
    offset = choose_offset(possible)

    def summed(values: Floats) -> sparse.csr_array:
        return csr_from_entries(values, rows, columns, shape)

    A = summed(chance * payoffs)
    shifted = summed(chance * (payoffs - offset)) if offset else A
    most = summed(np.ones(len(rows))).data.max() if roundings or is_rounded else 0
    sums = Sums(A, shifted, summed(chance), most)
    return fields_from(sums, possible, offset, roundings, is_rounded, lambda: leaves)


def fields_from(
    sums: Sums,
    possible: Floats,
    offset: float,
    roundings: float,
    is_rounded: bool,
    leaves: Callable[[], Batch],
) -> dict[str, Any]:
    """As `payoff_fields`, for matrices that are already summed.

    Args:
        possible: The payoffs that have a positive probability.
        leaves: Returns the leaves, which are needed only if the game has a big-M penalty.
    """
    # A rounded payoff p is off by one roundoff of |p|, which is at most |p - offset| + |offset|.
    roundings += is_rounded
    fixed_error = ROUNDOFF * abs(offset) + math.ulp(0.0) if is_rounded else 0.0
    roundings += sums.most if roundings else 0
    low, high = float(possible.min()), float(possible.max())
    largest = max(high - offset, offset - low)
    smallest = np.abs(possible - offset).min(where=possible != offset, initial=np.inf)
    has_penalty = roundings and largest > BIG_M_RATIO * smallest
    fine = _fine_rounding(leaves(), offset, sums.shifted, roundings) if has_penalty else None
    if fine:
        fine = fine[0] + fixed_error, fine[1]
    return {
        "A": sums.A,
        "shifted": sums.shifted,
        "chance": sums.chance,
        "offset": offset,
        "payoff_range": (low, high),
        "rounding": float(ROUNDOFF * roundings * largest + fixed_error),
        "fine_rounding": fine,
    }


def _fine_rounding(
    leaves: Batch, offset: float, A: sparse.csr_array, roundings: float
) -> tuple[float, float]:
    """Bound the entries' errors by an absolute error and a relative one, in roundoffs.

    An entry's error is proportional to its own size unless its leaves cancel each other. Stated
    this way, a big-M penalty that is never incurred does not widen the bounds.
    """
    (rows, columns, chance, _), sizes = leaves, np.abs(leaves.payoffs - offset)
    mass = csr_from_entries(chance * sizes, rows, columns, A.shape)
    cancels = (mass > 2 * abs(A))[rows, columns] & (chance > 0)
    largest = sizes.max(where=cancels, initial=0.0)
    return float(ROUNDOFF * roundings * largest), 2 * float(roundings)


def choose_offset(payoffs: Floats, uses: Floats | None = None) -> float:
    """Return the most common payoff, whose subtraction leaves the fewest nonzeros.

    Return 0 instead if that payoff is so large that subtracting it would swamp the smallest one.

    Args:
        uses: The number of leaves that each of `payoffs` stands for. By default it is one.
    """
    values, counts = np.unique(payoffs, return_counts=True)
    if uses is not None:
        further = uses[uses > 1].astype(counts.dtype) - 1
        np.add.at(counts, np.searchsorted(values, payoffs[uses > 1]), further)
    tied = values[counts == counts.max()]
    offset = float(tied[len(tied) // 2])
    smallest = np.abs(values[values != 0]).min(initial=np.inf)
    return offset if abs(offset) <= _LARGEST_OFFSET * smallest else 0.0
