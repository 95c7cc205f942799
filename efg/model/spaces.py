"""One player's strategies: a simplex in a matrix game, a treeplex in a tree."""

from bisect import bisect_right
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, Self

import numpy as np
from scipy.sparse import csr_array

from efg.model.arrays import Floats, Indices, csr_from_entries, frozen


@dataclass(frozen=True, eq=False, repr=False)
class StrategySpace:
    """The polytope `{v >= 0, E v = e}`, with the infosets and actions that index it.

    Infosets of one depth and one action count form a block, and parents come before children.
    A block stores its sequences action by action, so that one vector loop serves all its
    infosets. `sequences(i)` says where the actions of infoset `i` are.

    Attributes:
        blocks: (blocks, 4) rows of first infoset, first sequence, infoset count, action count.
        parent: (infosets,) the sequence that leads to each infoset.
        infosets: A distinct name for each infoset.
        actions: For each infoset, a distinct name for each action.
    """

    blocks: Indices
    parent: Indices
    infosets: Sequence[str]
    actions: Sequence[Sequence[str]]

    rooted: ClassVar[bool]
    """Whether index 0 is the empty sequence."""

    @cached_property
    def size(self) -> int:
        """The length of a strategy vector."""
        _, _, width, count = self.blocks.T
        return self.rooted + int(width @ count)

    @cached_property
    def depth(self) -> int:
        """The most decisions that the player makes along any one history."""
        return int(self.block_depths.max(initial=0))

    @cached_property
    def block_depths(self) -> Indices:
        """(blocks,) the length of each block's sequences, counted in the player's own actions."""
        starts, levels = self.blocks[:, 1], [0]
        # Infosets of a block share their depth, so only the first is looked up.
        for above in np.searchsorted(starts, self.parent[self.blocks[:, 0]], "right").tolist():
            levels.append(levels[above] + 1 if self.rooted else 1)
        return frozen(np.array(levels[1:], np.int64))

    def sequences(self, infoset: int) -> slice:
        """Return the entries of a strategy vector that hold the actions of `infoset`.

        Args:
            infoset: Its position in `infosets`.
        """
        return sequences_of(self._block_list, infoset)

    def uniform(self) -> Floats:
        """Return the (size,) strategy that plays the actions of each infoset equally often."""
        plan = np.ones(self.size)
        for first, start, width, count in self._block_list:
            block = plan[start : start + width * count].reshape(count, width)
            block[:] = plan[self.parent[first : first + width]] / count
        return plan

    @cached_property
    def _block_list(self) -> list[list[int]]:
        return self.blocks.tolist()

    @cached_property
    def owner(self) -> Indices:
        """(size,) the infoset at which each sequence ends; -1 for the empty sequence."""
        first, start, width, count = self.blocks.T
        block = np.repeat(np.arange(len(first)), width * count)
        owner = np.full(self.size, -1)
        place = np.arange(self.rooted, self.size) - start[block]
        owner[self.rooted :] = first[block] + place % width[block]
        return frozen(owner)

    @cached_property
    def parent_matrix(self) -> csr_array:
        """The (size, size) matrix whose row `s` selects the parent of sequence `s`.

        It is all zero for a simplex.
        """
        rows = np.arange(1, self.size if self.rooted else 0)
        shape = self.size, self.size
        return csr_from_entries(np.ones(len(rows)), rows, self.parent[self.owner[rows]], shape)

    @cached_property
    def E(self) -> csr_array:
        """The constraint matrix of `E v = e`.

        Row 0 fixes the probability of the root. A treeplex has a further row for each infoset,
        which makes its actions' probabilities sum to that of its parent sequence.
        """
        parent = self.parent if self.rooted else self.parent[:0]
        return csr_from_entries(
            np.repeat([1.0, -1.0], [self.size, len(parent)]),
            np.concatenate([self.owner + self.rooted, 1 + np.arange(len(parent))]),
            np.concatenate([np.arange(self.size), parent]),
            (1 + len(parent), self.size),
        )

    @cached_property
    def e(self) -> Floats:
        """The right-hand side of the constraints: 1, then zeros."""
        return frozen(np.eye(1, len(self.parent) + self.rooted)[0])

    def __repr__(self) -> str:
        return f"{type(self).__name__}(size={self.size}, infosets={len(self.parent)})"


class Simplex(StrategySpace):
    """Mixed strategies: one infoset, and no empty sequence."""

    rooted = False

    @classmethod
    def over(cls, infoset: str, actions: Sequence[str]) -> Self:
        """Return the simplex of one decision.

        Args:
            infoset: The decision's name.
            actions: A distinct name for each choice.
        """
        blocks = np.array([[0, 0, 1, len(actions)]], np.int64)
        return cls(frozen(blocks), frozen(np.zeros(1, np.uint32)), (infoset,), (actions,))


class Treeplex(StrategySpace):
    """Realisation plans: entry `s` is the probability of playing every action of sequence `s`."""

    rooted = True


def sequences_of(blocks: list[list[int]], infoset: int) -> slice:
    """Return where an infoset's actions are, given the rows of `StrategySpace.blocks`."""
    infoset = range(blocks[-1][0] + blocks[-1][2] if blocks else 0)[infoset]
    first, start, width, count = blocks[bisect_right(blocks, [infoset + 1]) - 1]
    return slice(start + infoset - first, start + width * count, width)


def arrange(
    parent: Indices, count: Indices, depth: Indices
) -> tuple[Indices, np.ndarray, Indices, Indices]:
    """Group infosets into blocks.

    The arguments give each infoset's parent sequence, action count and depth, where sequences
    are numbered from 1, infoset after infoset.

    Returns:
        `blocks` and `parent` for a `Treeplex`; the old number of each new infoset; and the new
        number of each old sequence.
    """
    blocks, order = grouped(count, depth)
    first, start, width, _ = blocks.T
    first_sequence, stride = np.empty_like(order), np.empty_like(order)
    first_sequence[order] = np.repeat(start - first, width) + np.arange(len(order))
    stride[order] = np.repeat(width, width)
    action = np.arange(count.sum()) - np.repeat(np.cumsum(count) - count, count)
    renumber = np.concatenate(
        [[0], np.repeat(first_sequence, count) + action * np.repeat(stride, count)]
    )

    return blocks, frozen(renumber[parent[order]].astype(np.uint32)), order, renumber


def grouped(count: Indices, depth: Indices) -> tuple[Indices, Indices]:
    """Return the blocks for these action counts and depths, and the infosets in block order."""
    key = depth * np.int64(count.max(initial=0) + 1) + count
    key = key.astype(np.min_scalar_type(key.max(initial=0)))  # Narrow integers get a radix sort.
    order = np.argsort(key, kind="stable")
    key = key[order]
    first = np.flatnonzero(np.diff(key, prepend=~key[:1]))
    width = np.diff(first, append=len(order))
    actions = count[order[first]]
    start = 1 + np.cumsum(width * actions) - width * actions
    return frozen(np.column_stack([first, start, width, actions]).astype(np.int64)), order


def distinct_names(labels: Iterable[object], keep_empty: bool = False) -> tuple[str, ...]:
    """Return the labels as distinct, non-empty strings.

    An empty label is replaced by its position, and a repeated label gets a suffix such as ' (2)'.
    With `keep_empty`, an empty string is kept, because OpenSpiel looks its infoset up by that name.
    """
    names = [
        str(label) or ("" if keep_empty and isinstance(label, str) else str(position))
        for position, label in enumerate(labels)
    ]
    taken = set(names)
    if len(taken) == len(names):
        return tuple(names)
    copies: dict[str, int] = {}
    for position, name in enumerate(names):
        while name in copies and names[position] in taken:
            copies[name] += 1
            names[position] = f"{name} ({copies[name]})"
        copies.setdefault(name, 1)
        taken.add(names[position])
    return tuple(names)
