"""The compiled depth-first traversal of the shared histories.

It pauses, resumes and is split over threads as the traversal of histories is. The subtrees do not
depend on the number of threads, so neither does anything that is numbered by them.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from efg.support.cores import spell_bytes, usable_memory
from efg.support.errors import GameTooLargeError
from efg.walk.compiled import calls
from efg.walk.compiled.arrays import Records, Word, Words, resized
from efg.walk.compiled.calls import as_pair, borrowed
from efg.walk.compiled.jit import compiled
from efg.walk.compiled.private import NO_MOVER, given_mover, player_of
from efg.walk.compiled.program import Program
from efg.walk.compiled.rules import NOBODY, OWNER, REVEAL, SET_ASIDE
from efg.walk.compiled.sets import hooks
from efg.walk.compiled.sets.expansion import expand, histories_at
from efg.walk.compiled.sets.stack import CURSOR, Stack
from efg.walk.compiled.traversal import DONE, INVALID, NEEDS_SPACE, RUNNING, part_of
from efg.walk.rules import TERMINAL

_MEMBERS_PER_CALL = 1_000_000
"""The kernel pauses after about this many members, so that Python can check limits and Ctrl-C."""

_SUBTREES = 3_000
"""A subtree begins at this breadth. Fewer would not balance the load of a lopsided tree."""

_FIRST_CAPACITY = 64
"""The first length of each array of the stack. Arrays double as needed."""

_MOST_MEMBERS = 2**30
"""The indices of members, and of twice as many slots, have 32 bits."""

_MEMORY_FRACTION = 0.25
"""The fraction of the usable memory that all threads' stacks may take together."""


def traverse(stack: Stack, at: Records, visitor: object) -> int:
    """Traverse from the frame at the cursor, which `at` holds, and return a status."""
    stack, visitor, cursor = borrowed(stack), borrowed(visitor), at[0]
    frames, enough = stack.frames, cursor.members + _MEMBERS_PER_CALL
    while cursor.members < enough:
        depth: Word = np.int64(cursor.depth)
        frame, cursor.member = frames[depth], -1
        cursor.loops = cursor.moves = cursor.words = 0
        frame.stop = frame.next = frame.end = frame.start
        if depth + 1 == len(frames):
            return NEEDS_SPACE
        state = stack.states[frame.state]
        state._owner = NOBODY
        frame.mover, is_skipped = given_mover(state), False
        if frame.breadth and (frame.mover == TERMINAL or frame.breadth >= _SUBTREES):
            is_skipped, frame.breadth = part_of(cursor.subtrees, cursor.parts) != cursor.part, 0.0
            cursor.subtrees += 1

        if is_skipped:
            pass
        elif frame.mover == TERMINAL:
            first, second = as_pair(calls.payoff(state))
            status = hooks.at_leaf(visitor, stack, frame, first, second, cursor.subtrees)
            if status != RUNNING:
                return status
            if hooks.counts_histories():
                cursor.nodes += histories_at(stack.sets, frame)
        elif player_of(frame.mover) == NO_MOVER and frame.mover not in REVEAL:
            return INVALID
        else:
            status = expand(stack, frame, cursor, visitor)
            if status != RUNNING:
                return status
            for index in range(frame.start, frame.end if frame.breadth else frame.start):
                stack.sets[index].serial, cursor.serials = cursor.serials, cursor.serials + 1
        cursor.members += 1 + frame.stop - frame.start

        while frames[depth].next == frames[depth].end:
            depth -= 1
            if depth < 0:
                return DONE
        frame, cursor.depth = frames[depth], depth + 1
        child = frames[depth + 1]
        for side in range(3):
            child.sets[side] = frame.next if side == frame.side else frame.sets[side]
        child.state, child.span = stack.sets[frame.next].head, frame.span
        child.start, child.breadth = frame.stop, frame.breadth * (frame.end - frame.start)
        frame.next += 1
    return RUNNING


class SetTraversal:
    """One thread's part of a set traversal, which can be paused and resumed.

    Args:
        visitor_hooks: Maps functions of `hooks` to the visitor's replacements.
        part, parts: The index of this part, and the number of parts.
    """

    def __init__(
        self, program: Program, visitor_hooks: Mapping[Any, Any], part: int, parts: int
    ) -> None:
        self._kernel = compiled(traverse, program, visitor_hooks)
        stack = Stack.at_root(_first_states(program))
        self._stack = stack.with_members(_FIRST_CAPACITY).with_moves(_FIRST_CAPACITY)
        self._at = np.zeros(8, CURSOR)[4:5]  # Padded on both sides, to avoid false sharing.
        self._at[["part", "parts", "serials"]] = part, parts, len(stack.sets)
        self._cursor = self._at[0]

    @property
    def nodes(self) -> int:
        """The number of nodes of the whole tree that this part has accounted for."""
        return int(self._cursor["nodes"])

    @property
    def members(self) -> int:
        """The work done: the members that this part has made or moved, plus its frames."""
        return int(self._cursor["members"])

    @property
    def depth(self) -> int:
        """A lower bound on the length of the current history."""
        return int(self._cursor["depth"] + self._cursor["loops"])

    @property
    def key(self) -> Words:
        """The latest infoset key in 32-bit words: its length and player, then the rule's result."""
        return self._stack.key

    def prepare(self, visitor: object) -> None:
        """Compile the kernel once, on the calling thread, where Ctrl-C is handled."""
        self._kernel.prepare(self._stack, self._at, visitor)

    def advance(self, visitor: object) -> int:
        """Traverse for a short while, and return the kernel's status."""
        if (status := self._kernel(self._stack, self._at, visitor)) == NEEDS_SPACE:
            self._stack = self._grown()
        return status

    def _grown(self) -> Stack:
        stack, moves, words = self._stack, self._cursor["moves"], self._cursor["words"]
        if self._cursor["depth"] + 1 == len(stack.frames):
            return stack._replace(frames=resized(stack.frames, 2 * len(stack.frames) + 64))
        if moves or words:
            return stack.with_moves(2 * moves) if moves else stack.with_key(words)
        count, memory = 2 * len(stack.members), 2 * sum(array.nbytes for array in stack)
        limit = _MEMORY_FRACTION * usable_memory() / self._cursor["parts"]
        if count > _MOST_MEMBERS or memory > limit:
            raise GameTooLargeError(
                f"The game is too large: one history of its shared fields has over {count // 2:,} "
                f"private histories, and more would take {spell_bytes(memory)} on each thread. "
                "Choose smaller parameters, and check that no move can be repeated for ever."
            )
        return stack.with_members(count)

    def path(self) -> tuple[int, ...]:
        """Return the path to a current history, with children numbered as in the Python walk."""
        stack, current = self._stack, int(self._cursor["member"])
        frames, parents = stack.frames[: self._cursor["depth"] + 1], stack.members["parent"]
        ends = stack.sets["head"][frames[-1]["sets"]].tolist()
        if current >= 0:
            ends[frames[-1]["side"]] = current
        starts, moves = frames["start"].astype(np.int64), list[tuple[int, int]]()
        for member in ends:
            while (parent := int(parents[member])) != member:
                frame = frames[np.searchsorted(starts, member, "right") - 1]
                if frame["mover"] not in REVEAL:
                    first = member
                    while first > frame["start"] and parents[first - 1] == parent:
                        first -= 1
                    moves.append((member, member - first))
                member = parent
        return tuple(taken for _, taken in sorted(moves))  # Later moves have higher indices.

    def fraction_done(self) -> float:
        """Estimate the fraction done, by assuming that sibling subtrees are equally large."""
        frames = self._stack.frames[: min(self._cursor["depth"], 12)].copy()
        start = frames["start"].astype(np.int64)
        taken, counts = frames["next"] - start - 1, frames["end"] - start
        return float((taken.clip(0) / np.cumprod(counts.clip(1), dtype=float)).sum())


def _first_states(program: Program) -> Records:
    """Return the first state as player 0, player 1 and public chance see it."""
    states = np.zeros(3, program.start.dtype)  # Padding is compared too, so it must be zero.
    states.view(np.int64).reshape(3, -1)[:] = program.start.view(np.int64)
    waiting = 0 if program.start[OWNER][0] == 1 else 1
    for name in program.private:
        states[name][waiting] = program.start[SET_ASIDE.format(name)][0]
    return states
