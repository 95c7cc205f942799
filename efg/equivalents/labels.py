"""OpenSpiel's labels for the infosets of compiled rules, made and looked up on demand."""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, cast

import numpy as np

from efg.equivalents.notation import Key, Notation
from efg.model.arrays import Indices
from efg.model.labels import Searchable
from efg.model.spaces import StrategySpace
from efg.walk.compiled.arrays import Words

if TYPE_CHECKING:
    from efg.walk.compiled.labels import InfosetNames

_HASH_MULTIPLIER = 0x9E3779B97F4A7C15
"""2**64 over the golden ratio, the multiplier of Fibonacci hashing."""

_KEYS_AT_ONCE = 10_000
"""How many keys an iteration turns into Python integers at a time."""


def stored_keys(space: StrategySpace) -> Words:
    """Return the keys of a strategy space that the compiled walk has built, as it stores them."""
    return cast("InfosetNames", space.infosets)._keys


def words_of(keys: Words) -> Words:
    """Return (infosets, key length) int64 keys, given them as the compiled walk stores them."""
    length = keys[0, 0] >> 2 if len(keys) else 0
    return keys[:, 1 : 1 + 2 * length].copy().view(np.int64)


class InfosetLabels(Searchable):
    """One player's information-state strings, each computed from its infoset's key.

    Args:
        notation: Translates between keys and labels.
        player: 0 or 1.
        keys: The infosets' keys, as the compiled walk stores them. All have the same length.
        is_always_saved: As in `OnDemand`.
    """

    def __init__(self, notation: Notation, player: int, keys: Words, is_always_saved: bool) -> None:
        super().__init__(len(keys))
        self._notation, self._player, self._keys = notation, player, keys
        self.is_always_saved = is_always_saved

    def words(self, infosets: slice) -> Words:
        """Return the (infosets, key length) int64 keys of a range of infosets."""
        return words_of(self._keys[infosets])

    def each_key(self, infosets: slice) -> Iterator[Key]:
        """Yield the key of each infoset in a range."""
        keys = self._keys[infosets]
        for first in range(0, len(keys), _KEYS_AT_ONCE):
            yield from map(tuple, words_of(keys[first : first + _KEYS_AT_ONCE]).tolist())

    def numbers_near(self, names: Iterable[str]) -> dict[str, int]:
        found = {}
        for name in names:
            with suppress(ValueError, LookupError, OverflowError):
                key = self._notation.key(self._player, name)
                for infoset in self._with_hash_of(key):
                    found[self._one(infoset)] = infoset
        return found

    def _with_hash_of(self, key: Key) -> list[int]:
        hashes, infosets = self._hash_index
        wanted = _hashes(np.array([key], np.int64))[0]
        return infosets[hashes.searchsorted(wanted) : hashes.searchsorted(wanted, "right")].tolist()

    @cached_property
    def _hash_index(self) -> tuple[Words, Indices]:
        """The keys' hashes in ascending order, and the infoset of each."""
        hashes = _hashes(self.words(slice(None)))
        order = hashes.argsort()
        return hashes[order], order.astype(np.uint32)

    def _one(self, infoset: int) -> str:
        key = self.words(slice(infoset, infoset + 1))[0]
        return self._notation.label(self._player, tuple(key.tolist()))

    def _make_all(self) -> tuple[str, ...]:
        return tuple(map(partial(self._notation.label, self._player), self.each_key(slice(None))))

    def __getstate__(self) -> dict[str, Any]:
        state = super().__getstate__()
        state.pop("_hash_index", None)
        return state


def labels_of(space: StrategySpace) -> InfosetLabels:
    """Return the labels of a strategy space that an equivalent has built."""
    return cast(InfosetLabels, space.infosets)


def _hashes(keys: Words) -> Words:
    hashes = np.zeros(len(keys), np.uint64)
    for word in keys.view(np.uint64).T:
        hashes *= np.uint64(_HASH_MULTIPLIER)
        hashes += word
    return hashes
