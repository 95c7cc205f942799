"""The names and actions of a compiled game's infosets, computed only when they are asked for."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from efg.model.labels import OnDemand
from efg.model.spaces import distinct_names, sequences_of
from efg.support.errors import GameError
from efg.walk.compiled.arrays import Words
from efg.walk.compiled.program import Program


class InfosetNames(OnDemand):
    """One player's infoset names, from keys in the layout of `InfosetTable.rows`."""

    def __init__(self, program: Program, player: int, keys: Words) -> None:
        super().__init__(len(keys))
        self._program, self._player, self._keys = program, player, keys

    def key_array(self, infosets: slice) -> Words:
        """Return the (infosets, key length) int64 keys of a range of infosets.

        This is for rules whose keys all have the same length.
        """
        length = self._keys[0, 0] >> 2 if len(self._keys) else 0
        return self._keys[infosets, 1 : 1 + 2 * length].copy().view(np.int64)

    def _one(self, infoset: int) -> str:
        return self._names(self._keys[infoset : infoset + 1])[0]

    def _names(self, keys: Words) -> tuple[str, ...]:
        lengths, words = (keys[:, 0] >> 2).tolist(), keys[:, 1:].copy().view(np.int64).tolist()
        name = partial(self._program.infoset_name, self._player)
        return tuple(name(tuple(own[:length])) for own, length in zip(words, lengths, strict=True))

    def _make_all(self) -> tuple[str, ...]:
        names = self._names(self._keys)
        if len(set(names)) < len(names):
            last = {name: k for k, name in enumerate(names)}
            twice = next(name for k, name in enumerate(names) if last[name] != k)
            raise GameError(
                f"infoset_name calls two infosets of player {self._player} {twice!r}. A name must "
                "show all of its key."
            )
        return names


class Moves(OnDemand):
    """Each infoset's actions as integers, read from the last action of each of its sequences."""

    def __init__(self, blocks: Words, moves: Words) -> None:
        super().__init__(int(blocks[:, 2].sum()))
        self._blocks, self._moves = blocks.tolist(), moves

    @property
    def last_actions(self) -> Words:
        """The (sequences,) last action of each sequence."""
        return self._moves

    def _one(self, infoset: int) -> list[int]:
        return self._moves[sequences_of(self._blocks, infoset)].tolist()

    def _make_all(self) -> tuple[list[int], ...]:
        return tuple(
            row
            for _, start, width, count in self._blocks
            for row in np.reshape(
                self._moves[start : start + width * count], (count, -1)
            ).T.tolist()
        )


class ActionNames(OnDemand):
    """Each infoset's actions by name. Infosets with the same actions share one tuple."""

    def __init__(self, program: Program, player: int, moves: Moves) -> None:
        super().__init__(len(moves))
        self._program, self._player, self._moves = program, player, moves

    def _one(self, infoset: int) -> tuple[str, ...]:
        return self._names(self._moves[infoset])

    def _names(self, moves: Sequence[int]) -> tuple[str, ...]:
        return distinct_names(self._program.action_name(self._player, move) for move in moves)

    def _make_all(self) -> tuple[tuple[str, ...], ...]:
        lists = list(map(tuple, self._moves._make_all()))
        names = {moves: self._names(moves) for moves in set(lists)}
        return tuple(map(names.__getitem__, lists))
