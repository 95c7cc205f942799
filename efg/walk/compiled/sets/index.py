"""The index from infosets to sequences, with which a loaded game's sets are traversed again."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from efg.model.arrays import Indices
from efg.walk.compiled.arrays import Record, Word, Words
from efg.walk.compiled.infoset_table import (
    COUNT,
    FIRST,
    KEY,
    NEXT,
    PARENT,
    find,
    row_has_key,
)
from efg.walk.compiled.jit import compiled
from efg.walk.compiled.products import IndexedTree
from efg.walk.compiled.traversal import INVALID, RUNNING

_SIBLINGS_TRIED = 4
"""An infoset is sought among this many children of its parent sequence before its key is hashed."""


class Lookup(NamedTuple):
    """The arrays in which one thread finds infosets.

    Attributes:
        slots, rows, children: As in `IndexedSets`.
        latest: Each player's last row, for `find`.
    """

    slots: Words
    rows: Words
    children: Words
    latest: Words


def look_up(lookup: Lookup, member: Record, key: Words, length: int, count: int) -> int:
    """Set `member.first` for an infoset that has `count` actions, and return a status."""
    rows = lookup.rows
    if KEY + length > rows.shape[1]:
        return INVALID
    # Related sequences have neighbouring children, whereas each hashed lookup misses the cache.
    row: Word = np.int64(lookup.children[np.uint64(key[0] & 1), member.sequence])
    for _ in range(_SIBLINGS_TRIED):
        if row_has_key(rows, row, key, length):
            break
        row = np.int64(rows[np.uint64(row), NEXT])
    else:
        row = find(lookup.slots, rows, key, length, lookup.latest)
    if row < 0 or rows[np.uint64(row), COUNT] != count:
        return INVALID
    member.first = rows[np.uint64(row), FIRST]
    return RUNNING


@dataclass(frozen=True, eq=False)
class IndexedSets(IndexedTree):
    """An `IndexedTree` whose table numbers each player's sequences separately.

    The empty sequence of a player has the player's number, and the other sequences count from 2.

    Attributes:
        children: (2, width) for each player and sequence, the row of an infoset that follows it.
            The column `NEXT` of `rows` links that infoset to its siblings.
        indices: (2, width) for each player and sequence, its index in the player's treeplex. This
            is the inverse of `places`.
        treeplexes: The `blocks` and the `parent` of each player's treeplex.
        nonzeros: The nonzeros that the factors would have.
    """

    children: Words = field(repr=False)
    indices: Words = field(repr=False)
    treeplexes: tuple[tuple[Words, Words], ...] = field(repr=False)
    nonzeros: int

    @property
    def width(self) -> int:
        """A bound on the table's numbers for either player's sequences."""
        return self.children.shape[1]

    def new_lookup(self) -> Lookup:
        """Return the arrays for one more thread."""
        latest = np.zeros(32, np.int64)[16:]  # Away from other threads' cache lines.
        return Lookup(self.slots, self.rows, self.children, latest)

    def with_ancestors(self, player: int, is_chosen: NDArray[np.bool_]) -> Indices:
        """Add the ancestors of the chosen sequences to the mask, and return its sorted indices."""
        blocks, parent = self.treeplexes[player]
        compiled(_mark_ancestors)(blocks, parent, is_chosen)
        return np.flatnonzero(is_chosen)


def separate_players(rows: Words, places: tuple[Words, Words]) -> tuple[Words, Words]:
    """Renumber `rows` and `places` in place, and return `IndexedSets.children` and `indices`."""
    numbers = np.empty(sum(map(len, places)), np.uint32)
    children = np.zeros((2, 1 + max(map(len, places))), np.uint32)
    compiled(_renumber)(rows, numbers, children, np.array([2, 2]))
    indices = np.zeros_like(children)
    for player, own in enumerate(places):
        own[:] = numbers[own]
        indices[player, own] = np.arange(len(own), dtype=np.uint32)
    return children, indices


def _renumber(rows: Words, numbers: Words, children: Words, counts: Words) -> None:
    """Parents come before their children in the table, so one forward pass is enough."""
    numbers[0], numbers[1] = 0, 1
    for row in range(len(rows)):
        player, parent = rows[row, KEY] & 1, numbers[rows[row, PARENT]]
        for action in range(rows[row, COUNT]):
            numbers[rows[row, FIRST] + action] = counts[player] + action
        rows[row, PARENT], rows[row, FIRST] = parent, counts[player]
        rows[row, NEXT], children[player, parent] = children[player, parent], row
        counts[player] += rows[row, COUNT]


def _mark_ancestors(blocks: Words, parent: Words, is_chosen: NDArray[np.bool_]) -> None:
    for block in range(len(blocks) - 1, -1, -1):
        first, start, width = blocks[block, 0], blocks[block, 1], blocks[block, 2]
        for action in range(blocks[block, 3]):
            for infoset in range(width):
                if is_chosen[np.uint64(start + action * width + infoset)]:
                    is_chosen[parent[first + infoset]] = True
