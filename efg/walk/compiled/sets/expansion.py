"""Compiled code that expands the mover's set at one shared history.

Each member makes all its moves. A move that leaves the shared fields as they were is a *loop*, and
the member then moves again. Any other move is an *exit*. The exits are grouped by their shared
fields, and each group is the mover's set at one child.

Records are copied field by field. A wide load of fields that were just stored one by one would
defeat the CPU's store-to-load forwarding.
"""

import numpy as np

from efg.walk.compiled import calls
from efg.walk.compiled.arrays import Record, Records, Word, Words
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
    states: Record = stack.states
    mover, is_counting = frame.mover, hooks.counts_histories()
    owner = owner_of(mover)
    frame.side = PUBLIC if owner == NOBODY else owner
    given, shared = stack.sets[frame.sets[frame.side]], words_of(states[frame.state])[0]
    root: Word = np.uint64(given.head)
    radix, histories = 1, 0.0
    for _ in range(given.size):
        # The member was made at an earlier frame, and the other sets have moved since.
        states[root]._owner = owner
        _copy(shared, words_of(states[root])[0])
        parent, rank, has_moves = root, 1, True
        while has_moves:  # Depth first through this member's loops.
            at: Word = np.uint64(frame.stop)
            status = _make_moves(stack, frame, mover, parent, cursor, visitor)
            if status != RUNNING:
                return status
            end, has_moves = np.uint64(frame.stop), False
            histories += members[parent].histories
            while not has_moves and (at < end or parent != root):
                if at == end:
                    loop, cursor.loops = members[parent], cursor.loops - 1
                    at, end, parent = parent + _ONE, np.uint64(loop.next), np.uint64(loop.parent)
                    continue
                if is_counting:
                    members[at].rank, rank = rank, rank + 1
                if _is_same(words_of(states[at])[0], shared):
                    members[at].next, parent, has_moves = end, at, True
                    cursor.loops += 1
                else:
                    _join_set(members, states, stack.sets, stack.slots, frame, at)
                    at += _ONE
        radix, root = max(radix, rank), np.uint64(members[root].next)

    cursor.member = -1
    if player_of(mover) == CHANCE:
        for index in range(frame.start, frame.end):
            _merge_equal_members(members, states, stack.slots, stack.sets[index])
    if is_counting:
        unit = frame.span // np.uint64(radix)
        for made in range(frame.start, frame.stop):
            members[made].position += members[made].rank * unit
        status = hooks.after_expansion(visitor, stack, frame)
        if status != RUNNING:
            return status
        frame.span = unit
        if mover not in REVEAL and (frame.breadth == 0 or cursor.part == 0):
            cursor.nodes += histories * (histories_at(stack.sets, frame) / given.histories)
    cursor.members += given.size
    return RUNNING


def histories_at(sets: Records, frame: Record) -> float:
    """Return how many histories lead to a shared history."""
    chosen = frame.sets
    return sets[chosen[0]].histories * sets[chosen[1]].histories * sets[chosen[PUBLIC]].histories


def _copy(source: Words, target: Words) -> None:
    for k in range(len(source)):
        target[k] = source[k]


def _is_same(one: Words, other: Words) -> bool:
    is_same = True
    for k in range(len(one)):
        is_same &= one[k] == other[k]
    return is_same


def _make_moves(
    stack: Stack, frame: Record, mover: int, at: int, cursor: Record, visitor: object
) -> int:
    """Append a member for each move of the member `at`, and return a status."""
    member, state, moves = stack.members[at], stack.states[at], stack.moves
    player, is_reveal, count = player_of(mover), mover in REVEAL, 1
    new: Word = np.uint64(frame.stop)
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

    is_decision, first = not is_reveal and player != CHANCE, member.first
    for k in range(count):
        if is_decision and hooks.can_prune(visitor, player, first + k):
            continue
        child: Record = stack.members[new]
        after: Record = stack.states[new]
        child.parent, child.sequence = at, first + k if is_decision else member.sequence
        child.weight, child.roundings = member.weight, member.roundings
        if hooks.counts_histories():
            child.infoset, child.position, child.histories = -1, member.position, member.histories
        if player == CHANCE:
            child.weight *= stack.odds[k]
            child.roundings += _CHANCE_ROUNDINGS
        _copy(words_of(state)[0], words_of(after)[0])
        _copy(words_of(state)[1], words_of(after)[1])
        after._owner, cursor.member = state._owner, new
        if is_reveal:
            calls.reveal(after, owner_of(mover))
        else:
            given_play(after, player, moves[k])
        new += _ONE
    frame.stop = new
    return RUNNING


def _join_set(
    members: Records, states: Records, sets: Records, slots: Words, frame: Record, at: int
) -> None:
    """Append an exit to the child's set that has its shared fields, or to a new one.

    `slots` is a hash table that is never cleared. An entry counts only if it is a set of this frame
    that points back at it, as in Briggs and Torczon's sparse sets.
    """
    member, shared, mask = members[at], words_of(states[at])[0], np.uint64(len(slots) - 1)
    slot = hash_words(np.uint64(0), shared, _ZERO, len(shared)) >> _HALF & mask
    while frame.start <= slots[slot] < frame.end and sets[slots[slot]].slot == slot:
        group = sets[slots[slot]]
        if _is_same(words_of(states[group.head])[0], shared):
            members[group.tail].next = at
            group.tail, group.size = at, group.size + 1
            group.roundings = max(group.roundings, member.roundings)
            group.weight += member.weight
            if hooks.counts_histories():
                group.histories += member.histories
            return
        slot = (slot + _ONE) & mask
    group, slots[slot] = sets[frame.end], frame.end
    group.head, group.tail, group.size, group.slot = at, at, 1, slot
    group.serial, group.note = -1, -1
    group.roundings, group.weight = member.roundings, member.weight
    if hooks.counts_histories():
        group.histories = member.histories
    frame.end += 1


def _merge_equal_members(members: Records, states: Records, slots: Words, group: Record) -> None:
    """Merge members with equal sequences and states, such as two orders of the same dice."""
    count, size = group.size, 2
    while size < 2 * count:
        size *= 2
    for cleared in range(size):
        slots[cleared] = 0
    at, mask, group.size = group.head, np.uint64(size - 1), 0
    for _ in range(count):
        member, own = members[at], words_of(states[at])[1]
        slot = hash_words(np.uint64(member.sequence), own, _ZERO, len(own)) >> _HALF & mask
        while slots[slot]:
            earlier = members[slots[slot]]
            is_same = _is_same(words_of(states[slots[slot]])[1], own)
            if is_same and earlier.sequence == member.sequence:
                earlier.weight += member.weight
                earlier.histories += member.histories
                earlier.roundings = max(earlier.roundings, member.roundings) + 1
                group.roundings = max(group.roundings, earlier.roundings)
                break
            slot = (slot + _ONE) & mask
        else:
            if group.size:
                members[group.tail].next = at
            slots[slot], group.tail, group.size = at, at, group.size + 1
        at = member.next
