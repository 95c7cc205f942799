"""The leaves that one thread of a compiled walk collects, in twelve bytes each.

An *outcome* is a pair of a chance probability and a payoff. Most games have few distinct outcomes,
so a leaf stores only the number of its outcome. A small transposition table assigns the numbers.
It is emptied whenever it fills up, so a game with many outcomes may store some of them repeatedly.
"""

from typing import NamedTuple

import numpy as np

from efg.model.arrays import Floats
from efg.walk.compiled.arrays import Word, Words
from efg.walk.compiled.transposition import TranspositionTable, find_or_insert

# The columns of a leaf.
ROW = 0  # Player 0's sequence.
COLUMN = 1  # Player 1's sequence.
OUTCOME = 2  # The number of the leaf's outcome.

# The columns of an outcome.
ODDS = 0  # The chance probability.
PAYOFF = 1  # Player 0's payoff.
USES = 2  # The number of leaves with this outcome.

MOST_LEAVES = 2**31 - 1
"""The indices of a stored payoff matrix have 32 bits."""

# The entries of `Page.used`.
_LEAVES = 0  # The number of leaves on the page.
_EARLIER_OUTCOMES = 1  # The number of outcomes in all earlier tables.

_LEAVES_PER_PAGE = 3_000_000
"""An allocator returns a block this large to the system as soon as it is freed."""

_OUTCOMES_PER_TABLE = 2**13
"""Few enough for the table to stay in a core's cache."""

_ZERO: Word = np.int64(0)
"""Numba gives a literal 0 a type of its own, and would compile the callee again for that type."""


class Page(NamedTuple):
    """The arrays that compiled code writes to.

    Attributes:
        leaves: (capacity, 3) the leaves.
        outcomes: The latest outcomes, each as the bits of its two floats.
        uses: The number of leaves that have each of those outcomes.
        key: Scratch space for the bits of one outcome.
        used: The counts named by `_LEAVES` and `_EARLIER_OUTCOMES`.
    """

    leaves: Words
    outcomes: TranspositionTable
    uses: Floats
    key: Words
    used: Words


def keep(page: Page, row: int, column: int, probability: float, payoff: float) -> bool:
    """Append a leaf, and return whether the page had space for it."""
    leaves, outcomes, uses, key, used = page
    if used[_LEAVES] == len(leaves):
        return False
    key[ODDS], key[PAYOFF] = (
        np.float64(probability).view(np.int64),
        np.float64(payoff).view(np.int64),
    )
    outcome = find_or_insert(outcomes, key, _ZERO, _ZERO + 2, True)
    if outcome < 0:
        return False
    uses[np.uint64(outcome)] += 1.0
    place = np.uint64(used[_LEAVES])
    leaves[place, ROW], leaves[place, COLUMN] = row, column
    leaves[place, OUTCOME] = used[_EARLIER_OUTCOMES] + outcome
    used[_LEAVES] += 1
    return True


class LeafBuffer:
    """The page that is being written, and the contents of all earlier pages.

    Args:
        is_wanted: If False, the page has no space, which tells the walk not to keep its leaves.

    Attributes:
        leaves: Arrays with the columns `ROW`, `COLUMN` and `OUTCOME`.
        outcomes: Arrays with the columns `ODDS`, `PAYOFF` and `USES`.
    """

    def __init__(self, is_wanted: bool) -> None:
        self.leaves, self.outcomes = list[Words](), list[Floats]()
        # The small arrays are padded, so that no other thread writes to their cache lines.
        self.page = Page(
            np.empty((_LEAVES_PER_PAGE * is_wanted, 3), np.uint32),
            TranspositionTable.empty(2 * _OUTCOMES_PER_TABLE, 3 * _OUTCOMES_PER_TABLE),
            np.zeros(_OUTCOMES_PER_TABLE),
            np.zeros(32, np.int64)[16:18],
            np.zeros(32, np.int64)[16:18],
        )

    def flush(self, is_last: bool) -> None:
        """Move whichever part of the page is full to the lists; at the end of a walk, both."""
        leaves, outcomes, uses, _, used = self.page
        if is_last or outcomes.size == len(uses):
            floats = outcomes.matrix(2).view(np.float64)
            self.outcomes.append(np.column_stack([floats, uses[: outcomes.size]]))
            used[_EARLIER_OUTCOMES] += outcomes.size
            outcomes.clear()
            uses[:] = 0
        if is_last or used[_LEAVES] == len(leaves):
            self.leaves.append(leaves[: used[_LEAVES]])
            used[_LEAVES] = 0
            fresh = np.empty((0 if is_last else _LEAVES_PER_PAGE, 3), np.uint32)
            self.page = self.page._replace(leaves=fresh)
