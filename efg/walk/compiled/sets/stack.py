"""The stack of a set traversal: a frame for each shared state on the path, and the frames' sets."""

from typing import NamedTuple, Self

import numpy as np

from efg.model.arrays import Floats
from efg.walk.compiled.arrays import Records, Words, resized
from efg.walk.rules import TERMINAL

PUBLIC = 2
"""The index of public chance's set, after the two players'. It always has one member."""

POSITIONS = 2**64 - 1
"""The range of `MEMBER`'s positions."""

# Numba tests a signed index for being negative at every use, so indices are unsigned.
MEMBER = np.dtype(
    [
        ("parent", np.uint32),
        ("next", np.uint32),  # The next member of its set. For a loop, the end of its siblings.
        ("sequence", np.uint32),  # The owner's sequence, as the visitor numbers it.
        ("first", np.uint32),  # At a decision, the sequence of the first action.
        ("infoset", np.int32),  # At a decision, the visitor's number for the infoset. Otherwise -1.
        ("rank", np.uint32),  # Its place in preorder, below the member that the expansion began at.
        ("roundings", np.int64),  # The rounded operations that `weight` has been through.
        ("position", np.uint64),
        ("weight", np.float64),  # The probability of the chance moves that belong to this set.
        ("histories", np.float64),  # How many members were merged into this one.
    ]
)
"""One player's part of a history.

Take one member from each of a frame's three sets. The sum of their positions sorts that history as
a depth-first walk of the whole tree would. It is a mixed-radix number with a digit for each shared
state, which is the `rank` of the mover's member there. Digits beyond 64 bits are dropped.
"""

SET = np.dtype(
    [
        *((name, np.uint32) for name in ("head", "tail", "size")),  # Its linked list of members.
        ("slot", np.uint32),  # Its place in `Stack.slots`, while its frame is being expanded.
        ("serial", np.int64),  # Above the subtrees, a number on which all threads agree. Else -1.
        ("note", np.int64),  # For the visitor's own use. At first -1.
        ("roundings", np.int64),  # The largest among its members.
        ("weight", np.float64),  # This and the next are sums over its members.
        ("histories", np.float64),
    ]
)
"""A set of members, which is listed in the order of their positions."""

FRAME = np.dtype(
    [
        ("sets", np.uint32, 3),  # The set of each player, and of public chance.
        ("state", np.uint32),  # A member whose state has this frame's shared fields.
        ("side", np.uint32),  # Which of the three sets moves here.
        *((name, np.uint32) for name in ("start", "stop")),  # The members made here.
        *((name, np.uint32) for name in ("next", "end")),  # The children's sets, from `start` on.
        ("mover", np.int64),
        ("span", np.uint64),  # The range of positions that is left for this and later digits.
        ("breadth", np.float64),  # The product of branching factors above; 0 within a subtree.
    ]
)
"""A shared history."""

CURSOR = np.dtype(
    [
        *((name, np.uint32) for name in ("depth", "part")),
        *((name, np.int64) for name in ("parts", "subtrees", "serials")),
        ("member", np.int64),  # The member that a rule was last called for, or -1 for the frame.
        ("loops", np.int64),  # That member's moves since the shared state last changed.
        ("moves", np.int64),  # If the actions did not fit, their number. Otherwise 0.
        ("words", np.int64),  # The same for the words of a key.
        ("members", np.int64),  # The members made so far, which measure the work done.
        ("nodes", np.float64),  # The nodes of the whole tree that they stand for.
    ]
)
"""The traversal's progress."""


class Stack(NamedTuple):
    """The arrays of one traversal. A frame uses the same range in each of the first three.

    Attributes:
        members: Every member that the stacked frames have made.
        states: The state of each member, whose private fields are those of the set's player.
            Its shared fields are brought up to date whenever the member moves.
        sets: The sets of the stacked frames' children.
        slots: Scratch space for a hash table.
        moves, odds: Scratch space for one member's actions, and for their probabilities.
        words: Scratch space for an infoset key, as 64-bit integers.
        key: The same memory as 32-bit integers, in the layout of the infoset table.
    """

    members: Records
    states: Records
    sets: Records
    slots: Words
    frames: Records
    moves: Words
    odds: Floats
    words: Words
    key: Words

    @classmethod
    def at_root(cls, states: Records) -> Self:
        """Return a stack with one frame, whose three sets each have one of these states."""
        members, sets, frames = np.zeros(3, MEMBER), np.zeros(3, SET), np.zeros(1, FRAME)
        sides = np.arange(3, dtype=np.uint32)
        members["parent"], members["sequence"] = sides, (0, 1, 0)
        sets["head"], sets["size"], sets["serial"], sets["note"] = sides, 1, sides, -1
        for records in members, sets:
            records[["weight", "histories"]] = 1.0, 1.0
        frames[0] = sides, 0, 0, 3, 3, 3, 3, TERMINAL, POSITIONS, 1.0
        scratch = np.zeros(0, np.int64), np.zeros(0), *_key_space(1)
        return cls(members, states, sets, sides, frames, *scratch)

    def with_members(self, count: int) -> Self:
        """Return a stack with space for this many members, which must be a power of two."""
        kept = {name: resized(getattr(self, name), count) for name in self._fields[:3]}
        return self._replace(**kept, slots=np.zeros(2 * count, np.uint32))

    def with_moves(self, count: int) -> Self:
        """Return a stack with space for this many actions."""
        return self._replace(moves=np.zeros(count, np.int64), odds=np.zeros(count))

    def with_key(self, length: int) -> Self:
        """Return a stack with space for a key of this many 64-bit words."""
        words, key = _key_space(length)
        return self._replace(words=words, key=key)


def _key_space(length: int) -> tuple[Words, Words]:
    words = np.zeros(length + 64, np.int64)[:length]  # Padded, to avoid false sharing.
    return words, words.view(np.int32)[1:]
