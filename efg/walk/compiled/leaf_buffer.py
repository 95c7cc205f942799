"""The leaves that one thread of a compiled walk keeps, in twelve bytes each.

Most games have few *outcomes*, or pairs of a probability and a payoff, so a leaf holds only the
number of its own. A small hash table knows the latest outcomes, and forgets them when it is full.
"""

from typing import Any, NamedTuple

import numpy as np

from efg.walk.compiled.infoset_table import mix_hash

ROW, COLUMN, OUTCOME = range(3)
"""What a leaf holds: both players' sequences, and the number of its outcome."""

ODDS, PAYOFF, USES = range(3)
"""What an outcome holds: chance's probability, player 0's payoff, and its count of leaves."""

MOST_LEAVES = 2**31 - 1
"""Places in a stored payoff have 32 bits."""

_LEAVES, _OUTCOMES, _FORGOTTEN = range(3)

_LEAVES_PER_PAGE = 3_000_000
"""An allocator hands so large a block back to the system as soon as it is freed."""

_SLOT_BITS = 14
_OUTCOMES_PER_PAGE = 2 ** (_SLOT_BITS - 1)
_LAST_SLOT, _SPARE_BITS = np.uint64(2**_SLOT_BITS - 1), np.uint64(64 - _SLOT_BITS)
_ONE = np.uint64(1)


class Page(NamedTuple):
    """Where compiled code writes.

    Attributes:
        slots: For each hash, the place of an outcome in `outcomes` plus 1, or 0.
        used: The counts of `leaves`, of `outcomes`, and of the outcomes on earlier pages.
    """

    leaves: Any
    outcomes: Any
    slots: Any
    used: Any


def keep(page: Page, row: int, column: int, odds: float, payoff: float) -> bool:
    """Add a leaf, and return whether there was room for it."""
    leaves, outcomes, slots, used = page
    place = np.uint64(used[_LEAVES])
    if used[_LEAVES] == len(leaves) or used[_OUTCOMES] == _OUTCOMES_PER_PAGE:
        return False
    mixed = mix_hash(np.uint64(0), np.float64(odds).view(np.uint64))
    slot = mix_hash(mixed, np.float64(payoff).view(np.uint64)) >> _SPARE_BITS
    while True:
        if not slots[slot]:
            new, used[_OUTCOMES] = used[_OUTCOMES], used[_OUTCOMES] + 1
            outcomes[new, ODDS], outcomes[new, PAYOFF], outcomes[new, USES] = odds, payoff, 0.0
            slots[slot] = new + 1
        known = slots[slot] - _ONE
        if outcomes[known, ODDS] == odds and outcomes[known, PAYOFF] == payoff:
            break
        slot = (slot + _ONE) & _LAST_SLOT
    outcomes[known, USES] += 1.0
    leaves[place, ROW], leaves[place, COLUMN] = row, column
    leaves[place, OUTCOME] = used[_FORGOTTEN] + np.int64(known)
    used[_LEAVES] += 1
    return True


class LeafBuffer:
    """The open page, and all that earlier ones held.

    Attributes:
        leaves, outcomes: Arrays of three columns each.
    """

    def __init__(self, is_wanted: bool) -> None:
        self.leaves, self.outcomes = list[Any](), list[Any]()
        self.page = Page(
            np.empty((_LEAVES_PER_PAGE * is_wanted, 3), np.uint32),
            np.empty((_OUTCOMES_PER_PAGE, 3)),
            np.zeros(2**_SLOT_BITS, np.uint16),
            np.zeros(32, np.int64)[16:],  # Away from other threads' cache lines.
        )

    def turn_page(self, is_last: bool) -> None:
        """Put away whatever is full, or else all."""
        leaves, outcomes, slots, used = self.page
        if is_last or used[_OUTCOMES] == len(outcomes):
            self.outcomes.append(outcomes[: used[_OUTCOMES]].copy())
            used[_FORGOTTEN] += used[_OUTCOMES]
            used[_OUTCOMES] = slots[:] = 0
        if is_last or used[_LEAVES] == len(leaves):
            self.leaves.append(leaves[: used[_LEAVES]])
            used[_LEAVES] = 0
            fresh = np.empty((0 if is_last else _LEAVES_PER_PAGE, 3), np.uint32)
            self.page = self.page._replace(leaves=fresh)
