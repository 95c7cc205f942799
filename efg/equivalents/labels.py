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


def walked_names(space: StrategySpace) -> "InfosetNames":
    """Return the infoset names of a strategy space that the compiled walk has built."""
    return cast("InfosetNames", space.infosets)


class InfosetLabels(Searchable):
    """One player's information-state strings, each computed from its infoset's key.

    A label is looked up by parsing it into a key, and searching the keys' sorted hashes.

    Args:
        notation: Translates between keys and labels.
        player: 0 or 1.
        names: The names that the compiled walk gave the infosets, which hold their keys.
        is_always_saved: As in `OnDemand`.
    """

    def __init__(
        self, notation: Notation, player: int, names: "InfosetNames", is_always_saved: bool
    ) -> None:
        super().__init__(len(names))
        self._notation, self._player, self._names = notation, player, names
        self.is_always_saved = is_always_saved

    def key_array(self, infosets: slice) -> Words:
        """Return the (infosets, key length) int64 keys of a range of infosets."""
        return self._names.key_array(infosets)

    def each_key(self, infosets: slice) -> Iterator[Key]:
        """Yield the key of each infoset in a range."""
        start, stop, _ = infosets.indices(len(self))
        for first in range(start, stop, _KEYS_AT_ONCE):
            batch = slice(first, min(first + _KEYS_AT_ONCE, stop))
            yield from map(tuple, self.key_array(batch).tolist())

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
        hashes = _hashes(self.key_array(slice(None)))
        order = hashes.argsort()
        return hashes[order], order.astype(np.uint32)

    def _one(self, infoset: int) -> str:
        key = self.key_array(slice(infoset, infoset + 1))[0]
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
    """Return a polynomial hash of each row, modulo 2**64."""
    hashes = np.zeros(len(keys), np.uint64)
    for word in keys.view(np.uint64).T:
        hashes *= np.uint64(_HASH_MULTIPLIER)
        hashes += word
    return hashes
