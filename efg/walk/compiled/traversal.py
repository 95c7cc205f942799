"""The one compiled depth-first walk. What it does at decisions and leaves is given by hooks.

It stops now and then, and whenever it needs Python, with all that it knows in arrays. Several walks
share a tree without a lock: each passes through the top, numbers the subtrees below in order, and
enters only those that fall to its part.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from efg.walk.compiled import calls
from efg.walk.compiled.arrays import resized
from efg.walk.compiled.calls import as_pair, borrowed, write_key
from efg.walk.compiled.jit import compiled
from efg.walk.compiled.nodes import write_actions, write_probabilities
from efg.walk.compiled.program import Program
from efg.walk.rules import CHANCE, NO_ACTION, SIMULTANEOUS, TERMINAL
from efg.walk.walker import joint_numbers

RUNNING, DONE, NEEDS_SPACE, INVALID = range(4)
"""Why a call returns. A hook may give further reasons, numbered from `INVALID + 1`."""

_WHOLE, _FIRST_HALF, _SECOND_HALF = range(3)
"""A simultaneous move is walked as two nodes, of which the second does not see the first's move."""

_NODES_PER_CALL = 1_000_000
_NODES_PER_SUBTREE, _FEWEST_SUBTREES, _MOST_SUBTREES = 4_000, 200, 30_000
"""Many subtrees share the work evenly, but every part walks the nodes above them."""

_GOLDEN = np.uint32(0x9E3779B9)
"""Multiples of this deal subtrees evenly, and in no rhythm that a game's own could match."""

# Numba tests a signed index for being negative at every use, so places are unsigned.
_FRAME = np.dtype(
    [
        *((name, np.int32) for name in ("player", "half")),
        *((name, np.uint32) for name in ("start", "next", "end")),
        ("chance_moves", np.uint32),  # Chance's moves so far.
        ("first", np.int64),  # The sequence of the node's first action; -1 if it is no decision.
        ("sequences", np.uint32, 2),
        ("reach", np.float64),  # The probability of chance's moves.
        ("breadth", np.float64),  # The product of the counts of moves above; 0 within a subtree.
    ]
)
_CURSOR = np.dtype(
    [
        *((name, np.uint32) for name in ("depth", "part")),
        *((name, np.int64) for name in ("nodes", "subtrees", "parts", "needed")),
        ("cut", np.float64),  # A subtree begins at this breadth.
    ]
)


def can_prune(visitor: Any, frame: Any) -> bool:
    """Hook: whether all that lies below a node may be left out."""
    return False


def at_decision(visitor: Any, frame: Any, key: Any, length: int, moves: Any, order: int) -> Any:
    """Hook: set `frame.first` for the infoset `key[:length]`. Return `RUNNING`, or why to stop.

    `order` never falls along the walk, and orders the nodes of different parts as one walk would.
    """


def at_leaf(visitor: Any, frame: Any, first: float, second: float) -> Any:
    """Hook: take in both players' payoffs. Return `RUNNING`, or why to stop."""


def traverse(
    states: Any, frames: Any, moves: Any, odds: Any, words: Any, key: Any, at: Any, visitor: Any
) -> int:
    """Go on from the node at the cursor. After any stop, that node is simply begun again."""
    states, frames, moves = borrowed(states), borrowed(frames), borrowed(moves)
    odds, words, key = borrowed(odds), borrowed(words), borrowed(key)
    visitor, cursor = borrowed(visitor), at[0]
    for _ in range(_NODES_PER_CALL):
        depth: Any = np.int64(cursor.depth)
        frame, state = frames[depth], states[depth]
        frame.next = frame.end = frame.start
        player: Any = 1 if frame.half == _SECOND_HALF else np.int64(calls.mover(state))
        is_skipped = can_prune(visitor, frame)
        if frame.breadth and not is_skipped and (player == TERMINAL or frame.breadth >= cursor.cut):
            dealt = np.int64(np.uint32(np.uint32(cursor.subtrees) * _GOLDEN)) * cursor.parts >> 32
            is_skipped, frame.breadth = dealt != cursor.part, 0.0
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


def _pass(frames: Any, depth: int, moves: Any) -> int:
    """One player of a simultaneous move may have no action. Anyone else must have one."""
    frame = frames[depth]
    if frame.half == _WHOLE or (frame.half == _SECOND_HALF and frames[depth - 1].first < 0):
        return INVALID
    moves[frame.end] = NO_ACTION
    frame.end += 1
    return RUNNING


class Traversal:
    """One part of a walk, which can be resumed.

    Args:
        hooks: What takes the place of each hook above.
        nodes: About how large the tree is. All parts of one walk must agree on it.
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
        """How many this part has counted."""
        return int(self._at["nodes"][0])

    @property
    def depth(self) -> int:
        """That of the node at which it stands."""
        return int(self._at["depth"][0])

    @property
    def key(self) -> Any:
        """The latest infoset in 32-bit parts: its length and player, then the rule's words."""
        return self._words.view(np.int32)[1:]

    def prepare(self, visitor: Any) -> None:
        """Compile, so that this happens once and where Ctrl-C is heard."""
        self._kernel.prepare(*self._arrays, visitor)

    def advance(self, visitor: Any) -> int:
        """Walk for some hundredths of a second at most, and return why it stopped."""
        if (status := self._kernel(*self._arrays, visitor)) == NEEDS_SPACE:
            self._grow()
        return status

    @property
    def _arrays(self) -> tuple[Any, ...]:
        return self._states, self._frames, self._moves, self._odds, self._words, self.key, self._at

    def _grow(self) -> None:
        frame, needed = self._frames[self.depth], int(self._at["needed"][0])
        if frame["end"] > frame["start"]:  # The moves had room, so it is the key that has none.
            self._words = np.zeros(needed + 64, np.int64)[:needed]
            return
        if self.depth + 1 == len(self._frames):
            room = 2 * len(self._frames) + 64
            self._states, self._frames = resized(self._states, room), resized(self._frames, room)
        if needed >= len(self._moves) - 1:
            room = 2 * needed + 1024
            self._moves, self._odds = resized(self._moves, room), resized(self._odds, room)

    def path(self) -> tuple[int, ...]:
        """Return the way to the node at which it stands, as the Python walk numbers children."""
        frames, path = self._frames[: self.depth], []
        taken, counts = _choices(frames)
        for depth, half in enumerate(frames["half"].tolist()):
            if half == _WHOLE:
                path.append(taken[depth])
            elif half == _SECOND_HALF:
                path += joint_numbers(taken[depth - 1 : depth + 1], counts[depth - 1 : depth + 1])
        return tuple(map(int, path))

    def fraction_done(self) -> float:
        """Return how far the walk is, if siblings' subtrees are taken to be equally large."""
        taken, counts = _choices(self._frames[: min(self.depth, 12)].copy())
        return float((taken.clip(0) / np.cumprod(counts.clip(1), dtype=float)).sum())


def _choices(frames: Any) -> tuple[Any, Any]:
    """Which move each frame has taken, and of how many."""
    start = frames["start"].astype(np.int64)
    return frames["next"] - start - 1, frames["end"] - start
