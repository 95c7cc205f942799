"""The first set traversal of a game, which collects its infosets, sets and blocks.

It makes the same checks as the scan of histories, and numbers the infosets in the same order.
"""

from typing import cast

import numpy as np

from efg.walk.compiled.arrays import Record, Word, Words
from efg.walk.compiled.infoset_table import (
    FIRST,
    INFOSETS,
    KEY,
    InfosetTable,
    is_consistent,
    row_has_key,
)
from efg.walk.compiled.scan import PAGE_IS_FULL, Scan, VisitorState, check_payoffs, visit_infoset
from efg.walk.compiled.sets import hooks
from efg.walk.compiled.sets.buffer import SetBuffer, keep
from efg.walk.compiled.sets.expansion import histories_at
from efg.walk.compiled.sets.stack import Stack
from efg.walk.compiled.sets.traversal import SetTraversal
from efg.walk.compiled.traversal import RUNNING

_ZERO: Word = np.int64(0)
"""For a literal 0, Numba would compile the function that takes it once more."""

_ONE = np.uint64(1)


def _counts_histories() -> bool:
    return True


def _at_decision(
    visitor: VisitorState,
    member: Record,
    key: Words,
    length: int,
    moves: Words,
    count: int,
    order: int,
) -> int:
    table, guesses = visitor.table, visitor.page.successors
    parent: Word = np.int64(member.sequence)
    slot = np.uint64(2 * parent & len(guesses) - 1)
    row: Word = np.int64(guesses[slot]) - 1
    is_known = row >= 0 and KEY + length <= table.rows.shape[1]
    if is_known and not row_has_key(table.rows, row, key, length):
        row = np.int64(guesses[slot + _ONE]) - 1
        is_known = row >= 0 and row_has_key(table.rows, row, key, length)
    if not (is_known and is_consistent(table, row, parent, moves, _ZERO, count)):
        row = visit_infoset(visitor, key, length, parent, moves, _ZERO, count, order)
        if row < 0:
            return -row
        guesses[slot], guesses[slot + _ONE] = row + 1, guesses[slot]
    member.infoset, member.first = row, table.rows[np.uint64(row), FIRST]
    return RUNNING


def _after_expansion(visitor: VisitorState, stack: Stack, frame: Record) -> int:
    """Record the earliest history of each infoset. It has the other sets' first members."""
    page, members, others = visitor.page, stack.members, np.uint64(0)
    if not 0 <= frame.mover <= 1:
        return RUNNING
    if visitor.table.used[INFOSETS] > len(page.positions):
        page.counts[0].infosets = visitor.table.used[INFOSETS]
        return PAGE_IS_FULL
    for side in range(3):
        if side != frame.side:
            others += members[stack.sets[frame.sets[side]].head].position
    given = stack.sets[frame.sets[frame.side]]
    at = given.head
    for _ in range(given.size):
        _record_position(page.positions, members[at], others)
        at = members[at].next
    for made in range(frame.start, frame.stop):
        if members[made].infoset >= 0:  # A loop.
            _record_position(page.positions, members[made], others)
    return RUNNING


def _record_position(positions: Words, member: Record, others: Word) -> None:
    row = np.uint64(member.infoset)
    positions[row] = max(positions[row], ~(member.position + others))


def _at_leaf(
    visitor: VisitorState, stack: Stack, frame: Record, first: float, second: float, subtree: int
) -> int:
    stats, is_possible = visitor.stats[0], True
    for side in range(3):
        is_possible &= stack.sets[frame.sets[side]].weight > 0
    status = check_payoffs(stats, first, second, is_possible)
    if status != RUNNING:
        return status
    if is_possible and not keep(visitor.page, stack, frame, first, subtree):
        return PAGE_IS_FULL
    stats.leaves += np.int64(histories_at(stack.sets, frame))
    return RUNNING


_HOOKS = {
    hooks.counts_histories: _counts_histories,
    hooks.at_decision: _at_decision,
    hooks.after_expansion: _after_expansion,
    hooks.at_leaf: _at_leaf,
}


class SetScan(Scan[SetBuffer]):
    """The set traversal of a whole game by several threads."""

    def new_traversal(self, part: int) -> SetTraversal:
        return SetTraversal(self.program, _HOOKS, part, self.threads)

    def new_buffer(self, is_wanted: bool) -> SetBuffer:
        return SetBuffer()

    @property
    def work(self) -> int:
        walks = cast(list[SetTraversal], [part.walk for part in self._parts])
        return min(sum(walk.members for walk in walks), self.nodes)

    @property
    def nonzeros(self) -> int:
        """The nonzeros of the factors so far."""
        return sum(part.buffer.nonzeros for part in self._parts)

    @property
    def roundings(self) -> int:
        """The most rounded operations that the probability of any leaf has been through."""
        return max(int(part.buffer.counts["roundings"]) for part in self._parts)

    def merged(self) -> tuple[InfosetTable, Words, list[tuple[SetBuffer, Words]]]:
        """As `Scan.merged`, with the rows in the order of their earliest histories.

        Infosets whose positions agree in all 64 bits keep the order of the set traversal.
        """
        for part in self._parts:
            part.buffer.release("successors")
        table, order, buffers = super().merged()
        complements = np.zeros(len(order), np.uint64)
        for part in self._parts:
            rows, positions = part.merged_rows, part.buffer.release("positions")
            complements[rows] = np.maximum(complements[rows], positions[: len(rows)])
        del rows, positions
        return table, order[np.argsort(~complements[order], kind="stable")], buffers
