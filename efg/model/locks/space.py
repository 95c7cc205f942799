"""One player's strategies under a lock.

A locked infoset becomes a chance move. The remaining infosets form a smaller, restricted strategy
space. The sparse matrix `lift` maps a realisation plan `v` of the restricted space to the plan
`lift @ v` of the original space.
"""

from collections.abc import Mapping, Sequence
from fractions import Fraction
from functools import cached_property
from typing import TypeVar

import numpy as np

from efg.model.arrays import Floats, Indices, csr_from_entries
from efg.model.labels import picked
from efg.model.payoffs.mapped import first_rows
from efg.model.rationals import simple_fraction
from efg.model.spaces import Simplex, StrategySpace, Treeplex, arrange

_Item = TypeVar("_Item")


class LockedSpace:
    """One player's strategies once some of its infosets are fixed.

    Args:
        whole: The original strategy space, without the lock.
        rows: For the number of each locked infoset, the probability of each action.

    Attributes:
        behaviour: (whole.size,) the probability of each locked action; NaN for the others.
        kept: The infosets of `whole` that remain in `space`, in the order of `space`. They are not
            locked, and do not follow a locked action of probability 0.
        space: The restricted strategy space.
        lift: The (whole.size, space.size) CSR matrix that maps restricted plans to original plans.
    """

    def __init__(self, whole: StrategySpace, rows: Mapping[int, Floats]) -> None:
        self.whole, self.rows = whole, dict(sorted(rows.items()))
        self.behaviour = np.full(whole.size, np.nan)
        for infoset, probabilities in rows.items():
            self.behaviour[whole.sequences(infoset)] = probabilities
        self.kept: Indices = np.arange(len(whole.parent))
        columns: Indices = np.arange(whole.size)
        self.space, weights = whole, np.ones(whole.size)
        if rows and whole.rooted:
            self.space, columns, weights = self._pruned()
        elif rows:
            self.space = Simplex.over(whole.infosets[0], ("locked",))
            columns, weights = np.zeros_like(columns), self.behaviour
        shape = whole.size, self.space.size
        self.lift = csr_from_entries(weights, np.arange(whole.size), columns, shape)

    def _pruned(self) -> tuple[Treeplex, Indices, Floats]:
        """Return the restricted space, and the column and the entry of each row of `lift`.

        A sequence's column is that of its last unlocked action. Its entry is the product of the
        locked probabilities along the sequence.
        """
        whole, is_free = self.whole, np.isnan(self.behaviour)
        weights, last_free = np.where(is_free, 1.0, self.behaviour), np.arange(whole.size)
        depth, action = np.zeros((2, whole.size), np.int64)
        for first, start, width, count in whole.blocks.tolist():
            own = slice(start, start + width * count)
            above = np.tile(whole.parent[first : first + width], count)
            weights[own] *= weights[above]
            last_free[own] = np.where(is_free[own], last_free[own], last_free[above])
            depth[own], action[own] = depth[above] + is_free[own], np.arange(count).repeat(width)

        is_kept = is_free & (weights > 0) & (whole.owner >= 0)
        kept, counts = np.unique(whole.owner[is_kept], return_counts=True)
        # `arrange` wants the sequences numbered from 1, infoset after infoset.
        heads, number = np.zeros(len(whole.parent), np.int64), np.zeros(whole.size, np.int64)
        heads[kept] = 1 + counts.cumsum() - counts
        number[is_kept] = heads[whole.owner[is_kept]] + action[is_kept]
        above = whole.parent[kept]
        blocks, parent, order, renumber = arrange(number[last_free[above]], counts, depth[above])
        self.kept = kept[order]
        space = Treeplex(blocks, parent, self.pick(whole.infosets), self.pick(whole.actions))
        return space, renumber[number[last_free]], weights

    def pick(self, items: Sequence[_Item]) -> Sequence[_Item]:
        """Given an item for each infoset of `whole`, return the items of the `kept` infosets."""
        return picked(items, self.kept)

    @cached_property
    def origins(self) -> Indices:
        """(space.size,) the index in `whole` of each sequence of the restricted space."""
        return first_rows(self.lift)

    def lowered(self, plan: Floats) -> Floats:
        """Map an original plan to the restricted space, keeping its unlocked choices."""
        if not self.rows or not self.whole.rooted:
            return np.ones(1) if self.rows else plan
        space, lowered = self.space, plan[self.origins]
        for first, start, width, count in space.blocks.tolist():
            block = lowered[start : start + width * count].reshape(count, width)
            block += block.sum(axis=0) <= 0  # Uniform at infosets that the plan never reaches.
            block *= lowered[space.parent[first : first + width]] / block.sum(axis=0)
        return lowered

    def lifted_behaviour(self, behaviour: Floats) -> Floats:
        """Map action probabilities to `whole`. Free infosets that are not `kept` get NaN."""
        lifted = np.full(self.whole.size, np.nan)
        lifted[self.origins] = behaviour
        return np.where(np.isnan(self.behaviour), lifted, self.behaviour)

    @cached_property
    def exact_lift(self) -> dict[int, tuple[int, Fraction]]:
        """The rows of `lift` that are not zero, each as its column and its weight in fractions."""
        whole, weights = self.whole, [Fraction(1)] * self.whole.size
        for infoset, above in enumerate(whole.parent.tolist()):
            own = whole.sequences(infoset)
            probabilities = [Fraction(1)] * len(weights[own])
            if infoset in self.rows:
                given = list(map(simple_fraction, self.rows[infoset].tolist()))
                probabilities = [probability / sum(given) for probability in given]
            mass = weights[above]
            weights[own] = [mass * probability for probability in probabilities]
        entries = self.lift.tocoo()
        places = zip(entries.row.tolist(), entries.col.tolist(), strict=True)
        return {row: (column, weights[row]) for row, column in places}

    def lifted_exactly(self, plan: Sequence[Fraction]) -> tuple[Fraction, ...]:
        """Return `lift @ plan` in fractions."""
        terms = (self.exact_lift.get(row, (0, Fraction(0))) for row in range(self.whole.size))
        return tuple(plan[column] * weight for column, weight in terms)

    @property
    def roundings(self) -> int:
        """A bound on the roundings in one term of `lift.T @ u`, including those in `lift`."""
        if not self.rows:
            return 0
        # A probability is converted to a float, normalised by a sum and a division, and multiplied.
        per_probability = 3 + max(map(len, self.rows.values()))
        return self.whole.depth * per_probability + int(np.bincount(self.lift.indices).max())
