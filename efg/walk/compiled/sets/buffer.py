"""The sets and blocks that one thread finds, in arrays that grow as needed.

A set is stored when a block first uses it. Its *tag* identifies it, and sorts it in the same way
for any number of threads. A set above the subtrees is tagged by its serial number, and may be
stored by several threads. Any other is tagged by its subtree, and by its number in that subtree.
"""

from typing import NamedTuple

import numpy as np

from efg.model.arrays import Floats
from efg.walk.compiled.arrays import Record, Records, Word, Words, resized
from efg.walk.compiled.sets.stack import PUBLIC, Stack

_RECENT_SETS = 16
"""A new set is compared with this many before it. A showdown meets the same few again and again."""

_FIRST_CAPACITY = 1024
"""The first length of each array."""

_SUCCESSORS = 2**24
"""The length of `Page.successors`, a power of two. Slots take no memory until they are used."""

STORED_SET = np.dtype([("tag", np.int64), ("start", np.uint32), ("end", np.uint32)])
BLOCK = np.dtype(
    [
        ("sets", np.uint32, 2),
        ("subtree", np.int64),
        ("reach", np.float64),  # The probability of public chance's moves.
        ("payoff", np.float64),
    ]
)
_COUNTS = np.dtype(
    [
        *((name, np.int64) for name in ("entries", "sets", "blocks")),
        ("subtree", np.int64),  # The subtree of the last block.
        ("in_subtree", np.int64, 2),  # How many sets of each player have that subtree's tag.
        ("recent", np.int64, (2, _RECENT_SETS)),  # The last of those, in a ring buffer.
        ("needed", np.int64),  # The entries that the last block may add.
        ("needs_weights", np.bool_),
        ("only_counts", np.bool_),  # Whether sets and blocks are counted, and not stored.
        ("unstored", np.int64),  # The nonzeros that were only counted, or have been freed.
        ("infosets", np.int64),  # The length that `positions` needs.
        ("roundings", np.int64),  # The most that the probability of one leaf has been through.
    ],
    align=True,
)


class Page(NamedTuple):
    """The arrays that the kernel writes to.

    Attributes:
        sequences: The members' sequences, set after set. Both players' sets are mixed.
        weights: The members' weights. It is empty for as long as all of them are 1.
        sets: Each set's tag, and its part of those two arrays.
        positions: For each infoset, the bitwise complement of its earliest position, or 0.
        successors: A two-way cache of the infosets that last followed each sequence, plus 1.
            It saves most lookups in the infoset table, each of which would miss the CPU's caches.
        counts: An array of one `_COUNTS`.
    """

    sequences: Words
    weights: Floats
    sets: Records
    blocks: Records
    positions: Words
    successors: Words
    counts: Records


def keep(page: Page, stack: Stack, frame: Record, payoff: float, subtree: int) -> bool:
    """Append the block of a terminal frame, and return whether the page had space for it."""
    counts, public = page.counts[0], stack.sets[frame.sets[PUBLIC]]
    counts.needed, roundings = 0, public.roundings
    for player in range(2):
        members = stack.sets[frame.sets[player]]
        counts.needed += members.size
        counts.needs_weights |= members.roundings > 0
        roundings += members.roundings
    counts.roundings = max(counts.roundings, roundings)
    if counts.only_counts:
        for player in range(2):
            members = stack.sets[frame.sets[player]]
            counts.unstored += members.size * (members.note < 0)
            members.note = 0
        counts.unstored += 1
        return True
    if (
        counts.entries + counts.needed > len(page.sequences)
        or (counts.needs_weights and not len(page.weights))
        or counts.sets + 2 > len(page.sets)
        or counts.blocks == len(page.blocks)
    ):
        return False
    if counts.subtree != subtree:
        counts.subtree, counts.in_subtree[0], counts.in_subtree[1] = subtree, 0, 0
    block = page.blocks[counts.blocks]
    block.subtree, block.reach, block.payoff = subtree, public.weight, payoff
    for player in range(2):
        members = stack.sets[frame.sets[player]]
        if members.note < 0:
            members.note = _store(page, stack.members, members, player)
        block.sets[player] = members.note
    counts.blocks += 1
    return True


def _store(page: Page, members: Records, group: Record, player: int) -> int:
    """Append a set unless it equals a recent one, and return its index in `page.sets`."""
    size: Word = np.int64(group.size)
    counts = page.counts[0]
    start, tag, at = counts.entries, group.serial, group.head
    for k in range(size):
        member = members[at]
        at = member.next
        page.sequences[np.uint64(start + k)] = member.sequence
        if len(page.weights):
            page.weights[np.uint64(start + k)] = member.weight
    if tag < 0:
        number = counts.in_subtree[player]
        for earlier in range(number - 1, max(number - _RECENT_SETS, 0) - 1, -1):
            index = counts.recent[player, earlier % _RECENT_SETS]
            if _has_entries(page, page.sets[index], start, size):
                return index
        tag, counts.in_subtree[player] = counts.subtree << 32 | number, number + 1
        counts.recent[player, number % _RECENT_SETS] = counts.sets
    stored = page.sets[counts.sets]
    stored.tag, stored.start, stored.end = tag, start, start + size
    counts.entries, counts.sets = start + size, counts.sets + 1
    return counts.sets - 1


def _has_entries(page: Page, stored: Record, start: int, size: int) -> bool:
    """Whether a stored set has the same members as the `size` entries from `start` on."""
    if stored.end - stored.start != size:
        return False
    for k in range(size):
        old, new = np.uint64(stored.start + k), np.uint64(start + k)
        if page.sequences[old] != page.sequences[new]:
            return False
        if len(page.weights) and page.weights[old] != page.weights[new]:
            return False
    return True


class SetBuffer:
    """One thread's page.

    Attributes:
        counts: The page's counts, as a record.
    """

    def __init__(self) -> None:
        counts = np.zeros(3, _COUNTS)[1:2]  # Padded on both sides, to avoid false sharing.
        kinds = np.uint32, np.float64, STORED_SET, BLOCK, np.uint64
        arrays = *(np.zeros(0, kind) for kind in kinds), np.zeros(_SUCCESSORS, np.int32), counts
        self.page, self.counts = Page._make(arrays), counts[0]

    @property
    def nonzeros(self) -> int:
        """The members and blocks that have been stored or counted."""
        return int(self.counts["entries"] + self.counts["blocks"] + self.counts["unstored"])

    def stop_storing(self) -> None:
        """Free the sets and blocks, and only count later ones. Equal sets then count separately."""
        counts, nonzeros = self.counts, self.nonzeros
        counts["entries"] = counts["sets"] = counts["blocks"] = counts["needed"] = 0
        counts["only_counts"], counts["unstored"] = True, nonzeros
        for name in "sequences", "weights", "sets", "blocks":
            self.release(name)

    def release(self, name: str) -> Words:
        """Remove an array from the page, so that its memory can be freed, and return it."""
        array = getattr(self.page, name)
        self.page = self.page._replace(**{name: array[:0].copy()})
        return array

    def flush(self, is_last: bool) -> None:
        """Enlarge whichever arrays are full; at the end of a walk, cut off their unused parts."""
        sequences, weights, sets, blocks, positions, *rest = self.page
        entries, counts = int(self.counts["entries"]), self.counts
        if is_last:
            used = sets[: counts["sets"]], blocks[: counts["blocks"]]
            self.page = Page(sequences[:entries], weights[:entries], *used, positions, *rest)
            return
        sequences = _with_room(sequences, entries + counts["needed"])
        if counts["needs_weights"] and len(weights) < len(sequences):
            weights = resized(weights if len(weights) else np.ones(entries), len(sequences))
        sets, blocks = (
            _with_room(sets, counts["sets"] + 2),
            _with_room(blocks, counts["blocks"] + 1),
        )
        positions = _with_room(positions, counts["infosets"])
        self.page = Page(sequences, weights, sets, blocks, positions, *rest)


def _with_room(array: Records, length: int) -> Records:
    return array if length <= len(array) else resized(array, max(2 * length, _FIRST_CAPACITY))
