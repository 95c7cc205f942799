"""A hash table of both players' infosets, which also numbers their sequences.

It is looked up at every decision node, so it has a layout of its own, unlike `TranspositionTable`:
rows have a fixed width, hold their data beside their key, and predict the next lookup. Keys are
compared in full, so a hash collision never merges two infosets.
"""

from typing import NamedTuple, Self

import numpy as np

from efg.walk.compiled.arrays import Word, Words, resized
from efg.walk.compiled.calls import borrowed
from efg.walk.compiled.jit import compiled
from efg.walk.compiled.transposition import hash_words

# The 32-bit columns of an infoset's row.
PARENT = 0  # The sequence that leads to the infoset.
FIRST = 1  # The infoset's first sequence.
COUNT = 2  # The number of actions.
ORDER = 3  # When the infoset was first found, as defined in `traversal.at_decision`.
NEXT = 4  # The row that the same player looked up next, after the last lookup of this row.
KEY = 5  # The key fills this column and all later ones. It begins with `2 * length + player`.

# The entries of `InfosetTable.used`.
INFOSETS = 0  # The number of infosets.
SEQUENCES = 1  # The number of sequences.
LATEST = 2  # Entry `LATEST + player` is the row that the player looked up last.

LAST_ORDER = 2**31 - 1
"""The largest value that the column `ORDER` can hold."""


_FEWEST_SLOTS = 2**15
"""The first number of slots, which small games never outgrow."""

_FEWEST_ROWS = 2**17
"""Rows take no memory until they are used, and an array this large gets the system's huge pages."""

_LARGE = 2**21
"""An array grows fourfold up to this length, to be copied less often, and then twofold."""


_ONE = np.uint64(1)
"""Unsigned, because Numba promotes the sum of a `uint64` and a signed integer to another type."""

_HALF = np.uint64(32)
"""The shift that keeps the high half of a 64-bit hash."""


class InfosetTable(NamedTuple):
    """Infosets and sequences, numbered as they are found. Sequences 0 and 1 are the empty ones.

    Attributes:
        slots: 0 for an empty slot, or else as `_insert_slot` writes it. At most half are used.
        rows: One row for each infoset.
        moves: The last action of each sequence.
        used: The entries named by `INFOSETS`, `SEQUENCES` and `LATEST`.
    """

    slots: Words
    rows: Words
    moves: Words
    used: Words

    @classmethod
    def empty(cls) -> Self:
        """Return a table with no capacity. `reserve` adds some."""
        used = np.array([0, 2] + [0] * 14)  # A cache line of its own.
        return cls(
            np.zeros(2, np.uint32), np.zeros((0, KEY + 1), np.int32), np.zeros(2, np.int64), used
        )

    @property
    def filled(self) -> Words:
        """The rows that are in use."""
        return self.rows[: self.used[INFOSETS]]

    @property
    def memory(self) -> int:
        """The bytes that are in use. Rows and moves take no memory until they are written."""
        return self.slots.nbytes + self.filled.nbytes + self.moves[: self.used[SEQUENCES]].nbytes

    def reserve(self, sequences: int, words: int) -> Self:
        """Return a table with space for one more infoset of this many sequences and key words."""
        slots, rows, moves, used = self
        infosets, sequences = 1 + used[INFOSETS], sequences + used[SEQUENCES]
        if infosets > len(rows) or KEY + words > rows.shape[1]:
            height = len(rows) if infosets <= len(rows) else _grown(len(rows), _FEWEST_ROWS)
            rows = np.zeros((height, max(rows.shape[1], KEY + words)), np.int32)
            rows[: used[INFOSETS], : self.rows.shape[1]] = self.filled
        if sequences > len(moves):
            room = _grown(len(moves), max(sequences, 4 * _FEWEST_ROWS))
            moves = resized(moves[: used[SEQUENCES]], room)
        if 2 * infosets > len(slots):
            slots = np.zeros(_grown(len(slots), _FEWEST_SLOTS), np.uint32)
            compiled(refill_slots)(slots, rows, used[INFOSETS])
        return type(self)(slots, rows, moves, used)


def _grown(length: int, least: int) -> int:
    return max(least, length * (4 if length < _LARGE else 2))


def has_capacity(table: InfosetTable, sequences: int, words: int) -> bool:
    """Whether one more infoset fits, with this many sequences and key words."""
    return (
        table.used[INFOSETS] < min(len(table.rows), len(table.slots) >> 1)
        and table.used[SEQUENCES] + sequences <= len(table.moves)
        and KEY + words <= table.rows.shape[1]
    )


def row_has_key(rows: Words, row: Word, key: Words, length: int) -> bool:
    """Whether a row has the key `key[:length]`, which must fit the table's width."""
    is_same = True
    for k in range(length):
        is_same &= rows[np.uint64(row), KEY + k] == key[k]
    return is_same


def _hash(key: Words, length: int) -> Word:
    """Return 32 bits. Pickled games hold tables that were filled by this hash, so it is fixed."""
    start: Word = np.int64(0)
    return hash_words(np.uint64(0), key, start, length) >> _HALF


def _insert_slot(slots: Words, hashed: Word, row: int) -> None:
    """Enter a row by linear probing, starting at the slot that the hash's low bits choose.

    The slot holds the row's number plus 1, and the hash's high bits, which rule out most other keys
    without reading their rows.
    """
    mask = np.uint64(len(slots) - 1)
    slot = hashed & mask
    while slots[slot]:
        slot = (slot + _ONE) & mask
    slots[slot] = hashed & ~mask | np.uint64(row + 1)


def _probe(slots: Words, rows: Words, key: Words, length: int) -> Word:
    """Return the row of `key[:length]` by linear probing, or -1."""
    hashed, mask = _hash(key, length), np.uint64(len(slots) - 1)
    slot = hashed & mask
    while slots[slot]:
        held = np.uint64(slots[slot])
        if held ^ hashed <= mask and row_has_key(rows, (held & mask) - _ONE, key, length):
            return np.int64(held & mask) - 1
        slot = (slot + _ONE) & mask
    return -1


def find(slots: Words, rows: Words, key: Words, length: int, latest: Words) -> Word:
    """Return the row of `key[:length]`, or -1, and record it in `latest` as the player's last row.

    A subtree often visits infosets in the same order as an earlier subtree. So the row that
    came after the player's last row on the previous visit is tried first, to avoid a cache miss.
    """
    row = rows[np.uint64(latest[key[0] & 1]), NEXT]
    if not row_has_key(rows, row, key, length):
        row = _probe(slots, rows, key, length)
    if row >= 0:
        latest[key[0] & 1] = row
    return row


def refill_slots(slots: Words, rows: Words, count: int) -> None:
    """Enter the first `count` rows into empty slots."""
    slots, rows = borrowed(slots), borrowed(rows)
    for row in range(count):
        _insert_slot(slots, _hash(rows[row, KEY:], rows[row, KEY] >> 1), row)


def enter(
    table: InfosetTable, key: Words, length: int, parent: int, moves: Words, start: int, end: int
) -> int:
    """Return the row of an infoset, which is inserted if it is new. The table must have space.

    Return -1 if the infoset is known with another parent, or other actions than `moves[start:end]`.
    """
    slots, rows, known, used = table
    player = key[0] & 1
    before = np.uint64(used[LATEST + player])
    row = find(slots, rows, key, length, used[LATEST:])
    if row < 0:
        row, first = used[INFOSETS], used[SEQUENCES]
        _insert_slot(slots, _hash(key, length), row)
        used[INFOSETS], used[SEQUENCES], used[LATEST + player] = row + 1, first + end - start, row
        rows[row, PARENT], rows[row, FIRST], rows[row, COUNT] = parent, first, end - start
        rows[row, ORDER], rows[before, NEXT] = -1, row
        for k in range(length):
            rows[row, KEY + k] = key[k]
        for k in range(end - start):
            known[first + k] = moves[start + k]
        return row
    if rows[before, NEXT] != row:  # A needless write would dirty the cache line.
        rows[before, NEXT] = row
    return row if is_consistent(table, row, parent, moves, start, end) else -1


def is_consistent(
    table: InfosetTable, row: int, parent: int, moves: Words, start: int, end: int
) -> bool:
    """Whether a known infoset has this parent sequence, and the actions `moves[start:end]`."""
    known = table.rows[np.uint64(row)]
    if known[PARENT] != parent or known[COUNT] != end - start:
        return False
    for k in range(end - start):
        if table.moves[np.uint64(known[FIRST] + k)] != moves[np.uint64(start + k)]:
            return False
    return True


def absorb(
    table: InfosetTable,
    other: InfosetTable,
    start: int,
    end: int,
    numbers: Words,
    rows: Words,
    ranks: Words,
) -> int:
    """Merge the rows `start:end` of another thread's table into `table`.

    Args:
        numbers: Receives the merged number of each of the other table's sequences.
        rows: Receives the merged number of each of its rows.
        ranks: Receives, for each merged row, its number in the thread that found it first.

    Returns:
        `end`, or the first row for which there was no space, or `~row` for an inconsistent row.
    """
    table, other = borrowed(table), borrowed(other)
    for theirs in range(start, end):
        given = other.rows[theirs]
        first, count, length = given[FIRST], given[COUNT], given[KEY] >> 1
        if not has_capacity(table, count, length):
            return theirs
        parent: Word = np.int64(numbers[given[PARENT]])
        row = enter(table, given[KEY:], length, parent, other.moves, first, first + count)
        if row < 0:
            return ~theirs
        if not 0 <= table.rows[row, ORDER] <= given[ORDER]:
            table.rows[row, ORDER], ranks[row] = given[ORDER], theirs
        rows[theirs] = row
        for k in range(count):
            numbers[first + k] = table.rows[row, FIRST] + k
    return end
