"""Compiled code that expands the mover's set at one shared history.

Each member makes all its moves. A move that leaves the shared fields as they were is a *loop*, and
the member then moves again. Any other move is an *exit*. The exits are grouped by their shared
fields, and each group is the mover's set at one child.
"""

import numpy as np

from efg.walk.compiled import calls
from efg.walk.compiled.arrays import Record, Word, Words
from efg.walk.compiled.calls import write_key
from efg.walk.compiled.nodes import write_actions, write_probabilities
from efg.walk.compiled.private import given_play, owner_of, player_of, words_of
from efg.walk.compiled.rules import NOBODY, REVEAL
from efg.walk.compiled.sets import hooks
from efg.walk.compiled.sets.stack import PUBLIC, Stack
from efg.walk.compiled.transposition import hash_words
from efg.walk.compiled.traversal import INVALID, NEEDS_SPACE, RUNNING
from efg.walk.rules import CHANCE

_CHANCE_ROUNDINGS = 5
"""A chance move rounds as often as in the walk of histories."""

_ZERO: Word = np.int64(0)
"""For a literal 0, Numba would compile the function that takes it once more."""

_ONE, _HALF = np.uint64(1), np.uint64(32)


def expand(stack: Stack, frame: Record, cursor: Record, visitor: object) -> int:
    """Make the sets of a frame's children, and return a status."""
    members: Record = stack.members
    owner = owner_of(frame.mover)
    frame.side = PUBLIC if owner == NOBODY else owner
    given, shared = stack.sets[frame.sets[frame.side]], words_of(stack.states[frame.state])[0]
    frame.stop, exits, radix, histories = frame.start, _ZERO, 1, 0.0
    for place in range(given.start, given.end):
        root: Word = np.uint64(frame.stop)
        if root == len(members):
            return NEEDS_SPACE
        _copy(stack, stack.listed[place], root)
        frame.stop += 1
        state: Record = stack.states[root]
        state._owner, copied = owner, words_of(state)[0]
        for k in range(len(shared)):
            copied[k] = shared[k]

        at, rank, cursor.loops = root, 0, 0
        while True:  # Depth first through this member's loops.
            members[at].rank, rank = rank, rank + 1
            if _is_same(words_of(stack.states[at])[0], shared):
                first_child: Word = np.uint64(frame.stop)
                status = _make_moves(stack, frame, at, cursor, visitor)
                if status != RUNNING:
                    return status
                histories += members[at].histories
                if frame.stop > first_child:
                    at, cursor.loops = first_child, cursor.loops + 1
                    continue
            else:
                stack.exits[np.uint64(exits)], exits = at, exits + 1
            while at != root and (
                at + _ONE == frame.stop or members[at + _ONE].parent != members[at].parent
            ):
                at, cursor.loops = np.uint64(members[at].parent), cursor.loops - 1
            if at == root:
                break
            at += _ONE
        radix = max(radix, rank)

    cursor.member, unit = -1, frame.span // np.uint64(radix)
    for at in range(frame.start, frame.stop):
        members[at].position += members[at].rank * unit
    if player_of(frame.mover) == CHANCE:
        exits = _merge_equal_exits(stack, exits)
    _group_exits(stack, frame, exits)
    status = hooks.after_expansion(visitor, stack, frame)
    if status == RUNNING:
        frame.span = unit
        if frame.mover not in REVEAL and (frame.breadth == 0 or cursor.part == 0):
            cursor.nodes += histories * (histories_at(stack, frame) / given.histories)
    return status


def histories_at(stack: Stack, frame: Record) -> float:
    """Return how many histories lead to a shared history."""
    sets, chosen = stack.sets, frame.sets
    return sets[chosen[0]].histories * sets[chosen[1]].histories * sets[chosen[PUBLIC]].histories


def _copy(stack: Stack, parent: int, child: int) -> None:
    stack.members[child], stack.states[child] = stack.members[parent], stack.states[parent]
    member = stack.members[child]
    member.parent, member.infoset, member.child = parent, -1, -1


def _is_same(one: Words, other: Words) -> bool:
    is_same = True
    for k in range(len(one)):
        is_same &= one[k] == other[k]
    return is_same


def _make_moves(stack: Stack, frame: Record, at: int, cursor: Record, visitor: object) -> int:
    """Append a member for each move of the member `at`, and return a status."""
    member, state, moves = stack.members[at], stack.states[at], stack.moves
    player, is_reveal, count = player_of(frame.mover), frame.mover in REVEAL, 1
    cursor.member = at
    if not is_reveal:
        count = write_actions(state, player, moves, _ZERO, len(moves))
        if count == 0:
            return INVALID
        if count > len(moves):
            cursor.moves = count
            return NEEDS_SPACE
    if frame.stop + count > len(stack.members):
        return NEEDS_SPACE
    if player == CHANCE:
        if not write_probabilities(state, moves, _ZERO, count, stack.odds):
            return INVALID
    elif not is_reveal:
        needed = write_key(calls.infoset(state, player), stack.words, 1)
        if needed > len(stack.words):
            cursor.words = needed
            return NEEDS_SPACE
        length, order = 2 * needed - 1, 2 * cursor.subtrees - (frame.breadth == 0)
        stack.key[0] = 2 * length + player
        status = hooks.at_decision(visitor, member, stack.key, length, moves, count, order)
        if status != RUNNING:
            return status

    is_decision = not is_reveal and player != CHANCE
    for k in range(count):
        if is_decision and hooks.can_prune(visitor, player, member.first + k):
            continue
        new: Word = np.uint64(frame.stop)
        cursor.member, frame.stop = new, frame.stop + 1
        _copy(stack, at, new)
        child: Record = stack.members[new]
        if is_reveal:
            calls.reveal(stack.states[new], owner_of(frame.mover))
            continue
        if is_decision:
            child.sequence = member.first + k
        else:
            child.weight *= stack.odds[k]
            child.roundings += _CHANCE_ROUNDINGS
        given_play(stack.states[new], player, moves[k])
    return RUNNING


def _cleared_slots(stack: Stack, count: int) -> Word:
    """Clear a hash table for `count` entries, and return the mask of its indices."""
    size = 2
    while size < 2 * count:
        size *= 2
    for slot in range(size):
        stack.slots[slot] = 0
    return np.uint64(size - 1)


def _merge_equal_exits(stack: Stack, count: int) -> int:
    """Merge exits with equal sequences and states, such as two orders of the same dice.

    Return how many exits are left.
    """
    members, slots, mask, kept = stack.members, stack.slots, _cleared_slots(stack, count), 0
    for k in range(count):
        at = stack.exits[k]
        member, (shared, own, _) = members[at], words_of(stack.states[at])
        hashed = hash_words(np.uint64(member.sequence), shared, _ZERO, len(shared))
        slot = hash_words(hashed, own, _ZERO, len(own)) >> _HALF & mask
        while slots[slot]:
            earlier, words = members[slots[slot]], words_of(stack.states[slots[slot]])
            is_same = _is_same(words[0], shared) and _is_same(words[1], own)
            if is_same and earlier.sequence == member.sequence:
                earlier.weight += member.weight
                earlier.histories += member.histories
                earlier.roundings = max(earlier.roundings, member.roundings) + 1
                break
            slot = (slot + _ONE) & mask
        else:
            slots[slot], stack.exits[kept] = at, at
            kept += 1
    return kept


def _group_exits(stack: Stack, frame: Record, count: int) -> None:
    """Make a set of the exits with each value of the shared fields, by a stable counting sort."""
    members, sets, slots = stack.members, stack.sets, stack.slots
    mask, frame.end = _cleared_slots(stack, count), frame.start
    for k in range(count):
        at = stack.exits[k]
        shared = words_of(stack.states[at])[0]
        slot = hash_words(np.uint64(0), shared, _ZERO, len(shared)) >> _HALF & mask
        while slots[slot] and not _is_same(words_of(stack.states[slots[slot]])[0], shared):
            slot = (slot + _ONE) & mask
        if not slots[slot]:
            slots[slot], members[at].child, new = at, frame.end - frame.start, sets[frame.end]
            new.end, new.serial, new.note = 0, -1, -1
            new.roundings, new.weight, new.histories = 0, 0.0, 0.0
            frame.end += 1
        members[at].child = child = members[slots[slot]].child
        sets[np.uint64(frame.start + child)].end += 1

    end = frame.start
    for index in range(frame.start, frame.end):
        size = sets[index].end
        sets[index].start = sets[index].end = end
        end += size
    for k in range(count):
        member = members[stack.exits[k]]
        group = sets[np.uint64(frame.start + member.child)]
        stack.listed[group.end] = stack.exits[k]
        group.end += 1
        group.roundings = max(group.roundings, member.roundings)
        group.weight += member.weight
        group.histories += member.histories
