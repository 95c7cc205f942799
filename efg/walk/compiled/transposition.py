"""A transposition table for compiled code, which numbers rows of integers as they are found.

It uses open addressing with linear probing. Rows are compared in full, so a hash collision never
merges two of them.
"""

from collections.abc import Iterator
from typing import NamedTuple, Self

import numpy as np

from efg.walk.compiled.arrays import Word, Words
from efg.walk.compiled.calls import borrowed
from efg.walk.compiled.jit import compiled

# The entries of `TranspositionTable.used`.
ROWS = 0  # The number of rows stored.
WORDS = 1  # The number of words that those rows occupy.

_MIXER = np.uint64(0x9E3779B97F4A7C15)
"""2**64 divided by the golden ratio, the multiplier of Fibonacci hashing."""

_ONE = np.uint64(1)
"""Unsigned, because Numba promotes the sum of a `uint64` and a signed integer to another type."""

_HALF = np.uint64(32)
"""The shift between the low and the high half of a 64-bit hash."""

_PLACE = np.uint64(2**36 - 1)
"""The bits of a slot that hold the start of its row. The other bits are part of the row's hash."""


_LENGTH = 2**32 - 1
"""The bits of a row's header that hold its length. The other bits hold its number."""


class TranspositionTable(NamedTuple):
    """A set of rows of 64-bit integers, of any lengths, numbered from 0.

    Attributes:
        slots: 0 for an empty slot, or else a row's start and part of its hash. At most half are
            used.
        words: The rows end to end, each after a header word with its number and its length.
        used: The numbers of rows and of words in use.
    """

    slots: Words
    words: Words
    used: Words

    @classmethod
    def empty(cls, slots: int = 2**14, words: int = 2**16) -> Self:
        """Return an empty table with these capacities. `slots` must be a power of two."""
        used = np.zeros(16, np.int64)  # A cache line of its own.
        return cls(np.zeros(slots, np.uint64), np.empty(words, np.int64), used)

    @property
    def size(self) -> int:
        """The number of rows."""
        return int(self.used[ROWS])

    def rows(self) -> Iterator[list[int]]:
        """Yield the rows in order."""
        words, end = self.words[: self.used[WORDS]].tolist(), 0
        while end < len(words):
            yield words[end + 1 : (end := end + 1 + (words[end] & _LENGTH))]

    def matrix(self, width: int) -> Words:
        """Return the rows as a two-dimensional view. All of them must have the length `width`."""
        return self.words[: self.used[WORDS]].reshape(-1, 1 + width)[:, 1:]

    def reserve(self, rows: int, words: int) -> "TranspositionTable":
        """Return a table with space for `rows` more rows and `words` more words, with headers."""
        slots, words = 2 * (self.size + rows), words + int(self.used[WORDS])
        room = len(self.words) if words <= len(self.words) else max(words, 2 * len(self.words))
        if slots > len(self.slots):
            larger = TranspositionTable.empty(1 << (slots - 1).bit_length(), room)
            compiled(_enter_all)(larger, self, np.empty(self.size, np.int32))
            return larger
        if room > len(self.words):
            longer = np.empty(room, np.int64)
            longer[: len(self.words)] = self.words
            return self._replace(words=longer)
        return self

    def absorb(self, other: "TranspositionTable") -> tuple["TranspositionTable", Words]:
        """Move in the rows of `other`. Return the merged table, and each moved row's new number."""
        whole = self.reserve(other.size, int(other.used[WORDS]))
        compiled(_enter_all)(whole, other, numbers := np.empty(other.size, np.int32))
        other.clear()
        return whole, numbers

    def clear(self) -> None:
        """Remove all rows."""
        self.slots[:] = self.used[:] = 0


def hash_words(seed: Word, row: Words, start: int, end: int) -> Word:
    """Return a multiplicative hash of `row[start:end]`, whose high bits are the well-mixed ones."""
    mixed = seed
    for k in range(start, end):
        mixed = (mixed ^ (mixed >> _HALF) ^ np.uint64(row[k])) * _MIXER
    return (mixed ^ (mixed >> _HALF)) * _MIXER


def find_or_insert(
    table: TranspositionTable, row: Words, start: int, end: int, may_add: bool
) -> int:
    """Return the number of `row[start:end]`, which is inserted if it is new and `may_add` is set.

    Return -1 if the row is new and may not be inserted, or if the table is full.
    """
    slots, words, used = table
    length = end - start
    mixed = hash_words(np.uint64(length), row, start, end)
    mask = np.uint64(len(slots) - 1)
    slot, tag = (mixed >> _HALF) & mask, (mixed << _HALF) & ~_PLACE
    while slots[slot]:
        at = np.int64(slots[slot] & _PLACE)
        if slots[slot] & ~_PLACE == tag and words[at - 1] & _LENGTH == length:
            is_same = True
            for k in range(length):
                is_same &= words[at + k] == row[start + k]
            if is_same:
                return words[at - 1] >> 32
        slot = (slot + _ONE) & mask
    number, at = used[ROWS], used[WORDS] + 1
    if not may_add or 2 * number >= len(slots) or at + length > len(words):
        return -1
    slots[slot], words[at - 1] = tag | np.uint64(at), number << 32 | length
    for k in range(length):
        words[at + k] = row[start + k]
    used[ROWS], used[WORDS] = number + 1, at + length
    return number


def _enter_all(table: TranspositionTable, other: TranspositionTable, numbers: Words) -> None:
    """Insert every row of `other`, and write its new number to `numbers`."""
    table, words, end = borrowed(table), borrowed(other.words), 0
    for row in range(len(numbers)):
        start, end = end + 1, end + 1 + (words[end] & _LENGTH)
        numbers[row] = find_or_insert(table, words, start, end, True)
