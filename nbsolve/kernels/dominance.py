"""One sweep that removes a player's weakly dominated actions, from the leaves up.

A sequence's ceiling is an upper bound on its payoffs: its payoff row plus, for each infoset after
it, the entrywise maximum of that infoset's ceilings. A sequence after which nothing is left to
choose earns exactly its ceiling, and so dominates any sibling whose ceiling is no higher.
"""

from typing import NamedTuple

import numpy as np
from numba import uint32, uintp

from nbsolve.kernels.jit import Array, Vector, strict_kernel
from nbsolve.kernels.spaces import Space, block_of

REMOVED = -1
"""Marks a sequence that is dominated, or that follows a dominated one."""

_MAX_CEILING_LENGTH = 512
"""Longer ceilings are skipped: they are seldom dominated, and cost quadratic time in deep trees."""

# The states of a ceiling.
_GIVEN_UP = 0  # Not computed, for example because it would be too long.
_OPEN = 1  # Only an upper bound, because the player has later choices.
_SETTLED = 2  # The exact payoffs, because the player has no later choice.

_MAX_ACTIONS = 256
"""Larger infosets are skipped, since every pair of actions is compared."""

_SLACK = 1e-15
"""Sums of equal payoffs may differ by this much, relative to their size."""


class Workspace(NamedTuple):
    """Ceilings as sparse vectors in one pool. Index `size + i` holds that of infoset `i`."""

    begin: Array
    end: Array
    state: Array
    child: Array  # The first of a chain of infosets, which ends at 0.
    sibling: Array
    keys: Array
    values: Vector
    slot: Array  # By the opponent's sequence: its place in the pool.
    occurrences: Array


def workspace(spaces: tuple[Space, Space], entries: int) -> Workspace:
    """Return the workspace for a sweep of either player, in a game with `entries` payoffs."""
    count = max(space.size + len(space.parent) for space in spaces)
    width, room = (
        max(space.size for space in spaces),
        min(4 * (entries + _MAX_CEILING_LENGTH), 2**32 - 1),
    )
    # Narrow indices stay in the cache, and unsigned ones spare Numba a test at every use.
    begin, end, child, sibling = np.empty((4, count), np.uint32)
    state, keys = np.empty(count, np.uint8), np.empty(room, np.uint32)
    slot, occurrences = np.zeros((2, width), np.uint32)
    return Workspace(begin, end, state, child, sibling, keys, np.empty(room), slot, occurrences)


@strict_kernel
def sweep(
    space: Space,
    rows: tuple[Array, Array, Array],
    sign: float,
    own: Array,
    other: Array,
    work: Workspace,
) -> int:
    """Update `own`, and return the number of sequences that remain.

    `own[s]` and `other[t]` are the sequence that stands for each: itself, its parent's if it is
    its infoset's only action, or `REMOVED`. `rows` is the CSR payoff, which the player maximises
    once it is multiplied by `sign`.
    """
    for s in range(space.size):
        work.child[s] = 0
    used = 0
    for block in range(len(space.blocks) - 1, -1, -1):
        first, start, width, count = block_of(space, block)
        for i in range(width):
            parent, node = space.parent[first + i], space.size + first + i
            if space.rooted and own[parent] == REMOVED:
                continue
            for action in range(count):
                s = uintp(start + action * width + i)
                if own[s] != REMOVED:
                    used = _add_ceiling(work, s, rows, sign, other, used)
            if count <= _MAX_ACTIONS:
                _remove_dominated(work, own, start + i, width, count)
            used = _add_maximum(work, node, own, start + i, width, count, used)
            work.sibling[node], work.child[parent] = work.child[parent], node
    return _propagate_removals(space, own)


@strict_kernel
def _entry(work: Workspace, key: int, begin: int, end: int) -> int:
    """The place of `key` in the vector at `begin:end`, or -1. Stale slots need no clearing."""
    at = work.slot[key]
    return at if begin <= at < end and work.keys[at] == key else -1


@strict_kernel
def _accumulate(work: Workspace, key: int, value: float, begin: int, end: int) -> int:
    at = _entry(work, key, begin, end)
    if at >= 0:
        work.values[at] += value
        return end
    work.slot[key], work.keys[uintp(end)], work.values[uintp(end)] = end, key, value
    return end + 1


@strict_kernel
def _add_ceiling(
    work: Workspace, s: int, rows: tuple[Array, Array, Array], sign: float, other: Array, begin: int
) -> int:
    starts, indices, payoffs = rows
    end, limit = begin, min(begin + _MAX_CEILING_LENGTH, len(work.keys))
    work.state[s] = _GIVEN_UP
    for k in range(starts[s], starts[s + 1]):
        if end == limit:
            return begin
        key = other[indices[k]]
        if key != REMOVED:
            end = _accumulate(work, uint32(key), sign * payoffs[k], begin, end)
    node, state = work.child[s], _SETTLED
    while node:
        if work.state[node] == _GIVEN_UP or end + work.end[node] - work.begin[node] > limit:
            return begin
        for k in range(work.begin[node], work.end[node]):
            end = _accumulate(work, work.keys[k], work.values[k], begin, end)
        node, state = work.sibling[node], min(state, work.state[node])
    work.begin[s], work.end[s], work.state[s] = begin, end, state
    return end


@strict_kernel
def _remove_dominated(work: Workspace, own: Array, head: int, width: int, count: int) -> None:
    for action in range(count):
        winner = uintp(head + action * width)
        if own[winner] == REMOVED or work.state[winner] != _SETTLED:
            continue
        begin, end, losses = work.begin[winner], work.end[winner], 0
        for k in range(begin, end):
            work.slot[work.keys[k]] = k
            losses += work.values[k] < 0
        for rival in range(count):
            s = uintp(head + rival * width)
            if s == winner or own[s] == REMOVED or work.state[s] == _GIVEN_UP:
                continue
            # Where the rival has no entry it earns zero, so it must have each of these losses.
            shared, is_dominated = 0, True
            for k in range(work.begin[s], work.end[s]):
                at = _entry(work, work.keys[k], begin, end)
                sure = work.values[at] if at >= 0 else 0.0
                shared += sure < 0
                if work.values[k] > sure + _SLACK * abs(sure):
                    is_dominated = False
                    break
            if is_dominated and shared == losses:
                own[s] = REMOVED


@strict_kernel
def _add_maximum(
    work: Workspace, node: int, own: Array, head: int, width: int, count: int, begin: int
) -> int:
    left, last, length = 0, uintp(head), 0
    work.state[node] = _GIVEN_UP
    for action in range(count):
        s = uintp(head + action * width)
        if own[s] != REMOVED:
            if work.state[s] == _GIVEN_UP:
                return begin
            left, last, length = left + 1, s, length + work.end[s] - work.begin[s]
    if left == 1:
        work.begin[node], work.end[node] = work.begin[last], work.end[last]
        work.state[node] = work.state[last]
        return begin
    if begin + length > len(work.keys):
        return begin
    end = begin
    for action in range(count):
        s = uintp(head + action * width)
        if own[s] == REMOVED:
            continue
        for k in range(work.begin[s], work.end[s]):
            key = work.keys[k]
            at = _entry(work, key, begin, end)
            if at < 0:
                end, work.occurrences[key] = _accumulate(work, key, work.values[k], begin, end), 1
            else:
                work.values[at] = max(work.values[at], work.values[k])
                work.occurrences[key] += 1
    for k in range(begin, end):
        if work.occurrences[work.keys[k]] < left:
            work.values[k] = max(work.values[k], 0.0)
    work.begin[node], work.end[node], work.state[node] = begin, end, _OPEN
    return end


@strict_kernel
def _propagate_removals(space: Space, own: Array) -> int:
    remaining = 0
    for block in range(len(space.blocks)):
        first, start, width, count = block_of(space, block)
        for i in range(width):
            above, left, last = own[space.parent[first + i]] if space.rooted else 0, 0, uintp(0)
            for action in range(count):
                s = uintp(start + action * width + i)
                if above == REMOVED:
                    own[s] = REMOVED
                elif own[s] != REMOVED:
                    left, last = left + 1, s
            if left == 1 and space.rooted:
                own[last] = above
            else:
                remaining += left
    return remaining
