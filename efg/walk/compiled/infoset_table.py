"""Both players' infosets in a hash table. A hash finds a row, and the whole key then decides."""

from typing import Any, NamedTuple, Self

import numpy as np

from efg.walk.compiled.arrays import Word, Words, resized
from efg.walk.compiled.calls import borrowed
from efg.walk.compiled.jit import compiled
from efg.walk.compiled.transposition import hash_words

PARENT, FIRST, COUNT, ORDER, NEXT, KEY = range(6)
"""A row's 32-bit columns. The key takes all from `KEY` on, and begins with `2 * length + player`.

`NEXT` is the row that the same player met after this one, the last time.
"""

INFOSETS, SEQUENCES, LATEST = range(3)
"""What `InfosetTable.used` holds: two counts, and from `LATEST` on, what `find` keeps."""

LAST_ORDER = 2**31 - 1

_FEWEST_SLOTS, _FEWEST_ROWS, _LARGE = 2**15, 2**17, 2**21
"""Rows cost nothing until they are used, and so many get the system's cheaper, huge pages."""

_ONE, _HALF = np.uint64(1), np.uint64(32)


class InfosetTable(NamedTuple):
    """Infosets and sequences, numbered as they are met. Sequences 0 and 1 are the empty ones.

    Attributes:
        slots: For each hash, 0 or a row's number plus 1. At most half full.
        rows: One for each infoset.
        moves: The last action of each sequence.
        used: How many rows and sequences there are.
    """

    slots: Any
    rows: Any
    moves: Any
    used: Any

    @classmethod
    def empty(cls) -> Self:
        """Return a table without room."""
        used = np.array([0, 2] + [0] * 14)  # A cache line of its own.
        return cls(
            np.zeros(2, np.uint32), np.zeros((0, KEY + 1), np.int32), np.zeros(2, np.int64), used
        )

    @property
    def filled(self) -> Any:
        """The rows that are in use."""
        return self.rows[: self.used[INFOSETS]]

    def reserve(self, sequences: int, words: int) -> Self:
        """Return the table with room for one more infoset, of so many sequences and words."""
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
    """Whether one more infoset fits, with so many sequences and words of key."""
    return (
        table.used[INFOSETS] < min(len(table.rows), len(table.slots) >> 1)
        and table.used[SEQUENCES] + sequences <= len(table.moves)
        and KEY + words <= table.rows.shape[1]
    )


def _row_has_key(rows: Any, row: Any, key: Any, length: int) -> bool:
    is_same = True
    for k in range(length):
        is_same &= rows[np.uint64(row), KEY + k] == key[k]
    return is_same


def _hash(key: Words, length: int) -> Word:
    """Return 32 bits. Pickled games hold tables that were filled by this hash, so it is fixed."""
    return hash_words(np.uint64(0), key, np.int64(0), length) >> _HALF


def _insert_slot(slots: Any, hashed: Any, row: int) -> None:
    """The hash's low bits choose a slot. The others go into it, and spare a look at most rows."""
    mask = np.uint64(len(slots) - 1)
    slot = hashed & mask
    while slots[slot]:
        slot = (slot + _ONE) & mask
    slots[slot] = hashed & ~mask | np.uint64(row + 1)


def _probe(slots: Any, rows: Any, key: Any, length: int) -> Any:
    hashed, mask = _hash(key, length), np.uint64(len(slots) - 1)
    slot = hashed & mask
    while slots[slot]:
        held = np.uint64(slots[slot])
        if held ^ hashed <= mask and _row_has_key(rows, (held & mask) - _ONE, key, length):
            return np.int64(held & mask) - 1
        slot = (slot + _ONE) & mask
    return -1


def find(slots: Any, rows: Any, key: Any, length: int, latest: Any) -> Any:
    """Return the row of `key[:length]`, or -1.

    `latest` has each player's last row. A subtree often meets infosets in the same order as an
    earlier one, and trying the row that came next there saves a wait for memory.
    """
    row = rows[np.uint64(latest[key[0] & 1]), NEXT]
    if not _row_has_key(rows, row, key, length):
        row = _probe(slots, rows, key, length)
    if row >= 0:
        latest[key[0] & 1] = row
    return row


def refill_slots(slots: Any, rows: Any, count: int) -> None:
    """Enter the first `count` rows into empty slots."""
    slots, rows = borrowed(slots), borrowed(rows)
    for row in range(count):
        _insert_slot(slots, _hash(rows[row, KEY:], rows[row, KEY] >> 1), row)


def enter(
    table: InfosetTable, key: Any, length: int, parent: int, moves: Any, start: int, end: int
) -> int:
    """Return the row of an infoset, which is added if it is new. There must be room for that.

    Return -1 if it is known with another parent, or with other moves than `moves[start:end]`.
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
    if rows[before, NEXT] != row:  # A needless write would have to be carried back to memory.
        rows[before, NEXT] = row
    if rows[row, PARENT] != parent or rows[row, COUNT] != end - start:
        return -1
    first = rows[row, FIRST]
    for k in range(end - start):
        if known[np.uint64(first + k)] != moves[np.uint64(start + k)]:
            return -1
    return row


def absorb(
    table: InfosetTable, other: InfosetTable, start: int, end: int, numbers: Any, ranks: Any
) -> int:
    """Take in some rows of another part's table. Return the first that was not taken.

    That is `~row` for one that disagrees. Otherwise it is `end`, or a row that has no room.

    Args:
        numbers: Gets the number here of each of its sequences.
        ranks: For each row here, its number in the part that met it first.
    """
    table, other = borrowed(table), borrowed(other)
    for theirs in range(start, end):
        given = other.rows[theirs]
        first, count, length = given[FIRST], given[COUNT], given[KEY] >> 1
        if not has_capacity(table, count, length):
            return theirs
        parent: Any = np.int64(numbers[given[PARENT]])
        row = enter(table, given[KEY:], length, parent, other.moves, first, first + count)
        if row < 0:
            return ~theirs
        if not 0 <= table.rows[row, ORDER] <= given[ORDER]:
            table.rows[row, ORDER], ranks[row] = given[ORDER], theirs
        for k in range(count):
            numbers[first + k] = table.rows[row, FIRST] + k
    return end
