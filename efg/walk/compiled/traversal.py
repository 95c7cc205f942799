"""The compiled depth-first traversal of a tree. A visitor's hooks act at decisions and leaves.

The stack is kept in arrays, so the kernel can return to Python at any node and resume later.
Threads split a tree without locks: each traverses the top of the tree, numbers the subtrees below
it in order, and enters only the subtrees that are assigned to it. A *part* is the set of subtrees
that one thread traverses.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from efg.model.arrays import Floats
from efg.walk.compiled import calls
from efg.walk.compiled.arrays import Record, Records, Word, Words, resized
from efg.walk.compiled.calls import as_pair, borrowed, write_key
from efg.walk.compiled.jit import compiled
from efg.walk.compiled.nodes import write_actions, write_probabilities
from efg.walk.compiled.program import Program
from efg.walk.rules import CHANCE, NO_ACTION, SIMULTANEOUS, TERMINAL
from efg.walk.walker import joint_numbers

# The statuses that the kernel returns. A hook may return others, numbered from `INVALID + 1`.
RUNNING = 0  # Paused, with work left.
DONE = 1
NEEDS_SPACE = 2  # Python has to grow an array.
INVALID = 3  # Stopped at an invalid node.

# The kinds of stack frame. A simultaneous move takes two frames, and neither action is applied
# until both are chosen.
_WHOLE = 0  # An ordinary node.
_FIRST_HALF = 1  # Player 0's decision in a simultaneous move.
_SECOND_HALF = 2  # Player 1's decision in a simultaneous move.

_NODES_PER_CALL = 1_000_000
"""The kernel pauses after this many nodes, so that Python can check limits and Ctrl-C."""

_NODES_PER_SUBTREE = 4_000
"""The intended size of the subtrees that are assigned to threads."""

_FEWEST_SUBTREES = 200
"""Fewer subtrees would not balance the load."""

_MOST_SUBTREES = 30_000
"""More subtrees would make the top of the tree costly, since every thread traverses it."""


_GOLDEN = np.uint32(0x9E3779B9)
"""Fibonacci hashing by this multiplier assigns subtrees evenly, and with no period."""

# Numba tests a signed index for being negative at every use, so indices are unsigned.
_FRAME = np.dtype(
    [
        *((name, np.int32) for name in ("player", "half")),
        *((name, np.uint32) for name in ("start", "next", "end")),
        ("chance_moves", np.uint32),  # Chance's moves so far.
        ("first", np.int64),  # The sequence of the node's first action; -1 if it is no decision.
        ("sequences", np.uint32, 2),
        ("reach", np.float64),  # The probability of chance's moves.
        ("breadth", np.float64),  # The product of branching factors above; 0 within a subtree.
    ]
)
_CURSOR = np.dtype(
    [
        *((name, np.uint32) for name in ("depth", "part")),
        *((name, np.int64) for name in ("nodes", "subtrees", "parts", "needed")),
        ("cut", np.float64),  # A node is a subtree's root once its `breadth` reaches this value.
    ]
)
"""The traversal's progress. `needed` is the length that a full array has to grow to."""


def can_prune(visitor: object, frame: Record) -> bool:
    """Hook: return whether the subtree below a node may be skipped."""
    return False


def at_decision(
    visitor: object, frame: Record, key: Words, length: int, moves: Words, order: int
) -> Any:
    """Hook: set `frame.first` for the infoset `key[:length]`. Return `RUNNING`, or another status.

    `order` never decreases during a traversal. It sorts the nodes of different threads into the
    order in which a single thread would visit them.
    """


def at_leaf(visitor: object, frame: Record, first: float, second: float) -> Any:
    """Hook: receive both players' payoffs at a leaf. Return `RUNNING`, or another status."""


def traverse(
    states: Records,
    frames: Records,
    moves: Words,
    odds: Floats,
    words: Words,
    key: Words,
    at: Records,
    visitor: object,
) -> int:
    """Traverse from the node at the cursor. After a pause, that node is started afresh.

    Args:
        states, frames: The stack, with one state and one `_FRAME` for each depth.
        moves, odds: The actions of all stacked nodes, and the probabilities of chance's actions.
        words: Scratch space for an infoset key, as 64-bit integers.
        key: The same memory as 32-bit integers, in the layout of the infoset table.
        at: An array that holds the cursor.
        visitor: The state that is passed to the hooks.
    """
    states, frames, moves = borrowed(states), borrowed(frames), borrowed(moves)
    odds, words, key = borrowed(odds), borrowed(words), borrowed(key)
    visitor, cursor = borrowed(visitor), at[0]
    for _ in range(_NODES_PER_CALL):
        depth: Word = np.int64(cursor.depth)
        frame, state = frames[depth], states[depth]
        frame.next = frame.end = frame.start
        player: Word = 1 if frame.half == _SECOND_HALF else np.int64(calls.mover(state))
        is_skipped = can_prune(visitor, frame)
        if frame.breadth and not is_skipped and (player == TERMINAL or frame.breadth >= cursor.cut):
            is_skipped, frame.breadth = part_of(cursor.subtrees, cursor.parts) != cursor.part, 0.0
            cursor.subtrees += 1

        status = RUNNING
        if is_skipped:
            pass
        elif player == TERMINAL:
            first, second = as_pair(calls.payoff(state))
            status = at_leaf(visitor, frame, first, second)
        else:
            if player == SIMULTANEOUS:
                player, frame.half = 0, _FIRST_HALF
            if not CHANCE <= player <= 1:
                return INVALID
            frame.player, frame.first = player, -1
            end = write_actions(state, player, moves, frame.start, len(moves))
            if end >= len(moves) or depth + 1 == len(frames):
                cursor.needed = end + 1
                return NEEDS_SPACE
            frame.end = end
            if end == frame.start:
                status = _pass(frames, depth, moves)
            elif player == CHANCE:
                if not write_probabilities(state, moves, frame.start, frame.end, odds):
                    return INVALID
            else:
                needed = write_key(calls.infoset(state, player), words, 1)
                if needed > len(words):
                    cursor.needed = needed
                    return NEEDS_SPACE
                # A key begins with its player and length, so that equal keys are one infoset.
                length, order = 2 * needed - 1, 2 * cursor.subtrees - (frame.breadth == 0)
                key[0] = 2 * length + player
                status = at_decision(visitor, frame, key, length, moves, order)
        if status != RUNNING:
            return status
        cursor.nodes += not is_skipped and (frame.breadth == 0 or cursor.part == 0)

        while frames[depth].next == frames[depth].end:
            depth -= 1
            if depth < 0:
                return DONE
        frame, child = frames[depth], frames[depth + 1]
        k, cursor.depth = frame.next, depth + 1
        frame.next += 1
        child.start, child.breadth = frame.end, frame.breadth * (frame.end - frame.start)
        child.sequences[0], child.sequences[1] = frame.sequences[0], frame.sequences[1]
        child.reach, child.chance_moves, child.half = frame.reach, frame.chance_moves, _WHOLE
        if frame.player == CHANCE:
            child.reach, child.chance_moves = frame.reach * odds[k], frame.chance_moves + 1
        elif frame.first >= 0:
            child.sequences[frame.player & 1] = frame.first + k - frame.start
        states[depth + 1] = states[depth]
        if frame.half == _FIRST_HALF:
            child.half = _SECOND_HALF
            continue
        if frame.half == _SECOND_HALF and frames[depth - 1].first >= 0:
            calls.play(
                states[depth + 1], frames[depth - 1].player, moves[frames[depth - 1].next - 1]
            )
        if frame.half == _WHOLE or frame.first >= 0:
            calls.play(states[depth + 1], frame.player, moves[k])
    return RUNNING


def part_of(subtree: int, parts: int) -> Word:
    """Return the part to which a subtree is assigned."""
    return np.int64(np.uint32(np.uint32(subtree) * _GOLDEN)) * parts >> 32


def _pass(frames: Records, depth: int, moves: Words) -> int:
    """Handle a node without actions, which is valid only for one player of a simultaneous move."""
    frame = frames[depth]
    if frame.half == _WHOLE or (frame.half == _SECOND_HALF and frames[depth - 1].first < 0):
        return INVALID
    moves[frame.end] = NO_ACTION
    frame.end += 1
    return RUNNING


class Traversal:
    """One thread's part of a traversal, which can be paused and resumed.

    Args:
        hooks: Maps each hook of this module to the visitor's replacement.
        part, parts: The index of this part, and the number of parts.
        nodes: The approximate size of the tree. All parts must be given the same value.
    """

    def __init__(
        self, program: Program, hooks: Mapping[Any, Any], part: int, parts: int, nodes: float
    ) -> None:
        self._kernel = compiled(traverse, program, hooks)
        self._states, self._frames = program.start.copy(), np.zeros(1, _FRAME)
        self._moves, self._odds = np.zeros(1, np.int64), np.zeros(1)
        # Each is written at every node, so it gets a cache line that no other thread uses.
        self._words, self._at = np.zeros(64, np.int64)[:1], np.zeros(8, _CURSOR)[4:5]
        cut = min(max(nodes / _NODES_PER_SUBTREE, _FEWEST_SUBTREES), _MOST_SUBTREES)
        self._at[0] = 0, part, 0, 0, parts, 0, cut
        self._frames[["sequences", "reach", "breadth"]][0] = (0, 1), 1.0, 1.0
        self._grow()

    @property
    def nodes(self) -> int:
        """The number of nodes that this part has counted."""
        return int(self._at["nodes"][0])

    @property
    def depth(self) -> int:
        """The depth of the current node."""
        return int(self._at["depth"][0])

    @property
    def key(self) -> Words:
        """The latest infoset key, in 32-bit words.

        The first word encodes the length and the player. The rest encode the value that the
        game's `infoset` function returned.
        """
        return self._words.view(np.int32)[1:]

    def prepare(self, visitor: object) -> None:
        """Compile the kernel once, on the calling thread, where Ctrl-C is handled."""
        self._kernel.prepare(*self._arrays, visitor)

    def advance(self, visitor: object) -> int:
        """Traverse for some hundredths of a second at most, and return the kernel's status."""
        if (status := self._kernel(*self._arrays, visitor)) == NEEDS_SPACE:
            self._grow()
        return status

    @property
    def _arrays(self) -> tuple[Words, ...]:
        return self._states, self._frames, self._moves, self._odds, self._words, self.key, self._at

    def _grow(self) -> None:
        frame, needed = self._frames[self.depth], int(self._at["needed"][0])
        if frame["end"] > frame["start"]:  # The actions fitted, so the key buffer is too small.
            self._words = np.zeros(needed + 64, np.int64)[:needed]
            return
        if self.depth + 1 == len(self._frames):
            room = 2 * len(self._frames) + 64
            self._states, self._frames = resized(self._states, room), resized(self._frames, room)
        if needed >= len(self._moves) - 1:
            room = 2 * needed + 1024
            self._moves, self._odds = resized(self._moves, room), resized(self._odds, room)

    def path(self) -> tuple[int, ...]:
        """Return the path to the current node, with children numbered as in the Python walk."""
        frames, path = self._frames[: self.depth], []
        taken, counts = (each.tolist() for each in _choices(frames))
        for depth, half in enumerate(frames["half"].tolist()):
            if half == _WHOLE:
                path.append(taken[depth])
            elif half == _SECOND_HALF:
                path += joint_numbers(taken[depth - 1 : depth + 1], counts[depth - 1 : depth + 1])
        return tuple(map(int, path))

    def fraction_done(self) -> float:
        """Estimate the fraction done, by assuming that sibling subtrees are equally large."""
        taken, counts = _choices(self._frames[: min(self.depth, 12)].copy())
        return float((taken.clip(0) / np.cumprod(counts.clip(1), dtype=float)).sum())


def _choices(frames: Records) -> tuple[Words, Words]:
    """Return the index of the action that each frame has taken, and its number of actions."""
    start = frames["start"].astype(np.int64)
    return frames["next"] - start - 1, frames["end"] - start
