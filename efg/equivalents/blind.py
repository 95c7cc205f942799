"""OpenSpiel's `phantom_ttt` and abrupt `dark_hex` as the catalogue's blind games.

A key has five bits for each cell that the player has tried, the latest lowest: the cell's number
from 1, and then whether the opponent had taken it.

Some of OpenSpiel's strings also tell a player how many moves have been made: always in `dark_hex`,
and with `obstype=reveal-numturns` in `phantom_ttt`. In an abrupt game the players alternate, so
they know that number anyway. In a classical game it reveals the opponent's failed tries, which
makes another game. That game has no equivalent.
"""

import math
import re
from abc import abstractmethod
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations
from typing import ClassVar, Self

import numpy as np

from efg.catalogue.blind import WINS
from efg.equivalents.base import Parameters
from efg.equivalents.notation import Key, Tensors
from efg.equivalents.tree import TreeEquivalent
from efg.walk.compiled.arrays import Words

_STONES = "xo"
_CELL = re.compile(r"[.xo]")
_TRY = re.compile(r"[01],(\d)")

_LIVE_FRACTION = 0.25
"""Roughly the fraction of all pairs of orders of the cells that are histories of a small board."""


@dataclass(frozen=True)
class BlindGame(TreeEquivalent):
    """A game of placing stones that the opponent does not see.

    Attributes:
        lists_all_moves: Whether labels and tensors have an entry for each of the opponent's moves.
        cell_states: The number of features for each cell in a tensor's view of the board.
    """

    cell_states: ClassVar[int]

    rows: int
    columns: int
    is_abrupt: bool
    lists_all_moves: bool

    @property
    @abstractmethod
    def _counts_moves(self) -> bool:
        """Whether a label has a line with the number of moves so far."""

    @abstractmethod
    def _view_features(self) -> Words:
        """Return the (3, cells) feature of each cell if it holds an x, an o, or nothing."""

    @property
    def action_count(self) -> int:
        return self.rows * self.columns

    @property
    def nodes(self) -> float:
        return _LIVE_FRACTION * math.factorial(self.action_count) ** 2

    def label(self, player: int, key: Key) -> str:
        view, tries = ["."] * self.action_count, _tries(key)
        unseen = f"{1 - player},? " * self.lists_all_moves
        moves = unseen * player
        for cell, was_taken in tries:
            view[cell] = _STONES[player ^ was_taken]
            moves += f"{player},{cell} {unseen}"
        count = f"{2 * len(tries) + player}\n" if self._counts_moves else ""
        return self._board_format.format(*view) + count + moves

    @cached_property
    def _board_format(self) -> str:
        return ("{}" * self.columns + "\n") * self.rows

    def key(self, player: int, label: str) -> Key:
        view, seen = _CELL.findall(label), 0
        for cell in map(int, _TRY.findall(label)):
            seen = seen << 5 | cell + 1 << 1 | (view[cell] != _STONES[player])
        return (seen,)

    def history(self, player: int, key: Key) -> list[int]:
        """The opponent takes the cells that the player finds taken, and as few others as it can."""
        tries = _tries(key)
        to_take = [cell for cell, was_taken in tries if was_taken]
        wasted: list[int] = []  # The player's stones, on which an abrupt opponent can lose a turn.
        actions: list[int] = []
        open_turns = []  # The positions in `actions` at which the opponent needs another cell.
        is_opponents_turn = player == 1
        for cell, was_taken in [*tries, (-1, False)]:
            if is_opponents_turn:
                if wasted and cell not in to_take:
                    actions.append(wasted.pop())
                elif to_take:
                    actions.append(to_take.pop(0))
                else:
                    open_turns.append(len(actions))
                    actions.append(-1)
            actions.append(cell)
            if self.is_abrupt and not was_taken:
                wasted.append(cell)
            is_opponents_turn = self.is_abrupt or not was_taken
        if open_turns:
            others = self._harmless_cells(1 - player, tries, len(open_turns))
            for turn, cell in zip(open_turns, others, strict=True):
                actions[turn] = cell
        return actions[:-1]

    def _harmless_cells(
        self, opponent: int, tries: list[tuple[int, int]], count: int
    ) -> tuple[int, ...]:
        """Return `count` untried cells that the opponent can hold without having won."""
        known = sum(was_taken << cell for cell, was_taken in tries)
        untried = set(range(self.action_count)).difference(cell for cell, _ in tries)
        has_won = self._has_won[opponent]
        return next(
            cells
            for cells in combinations(sorted(untried), count)
            if not has_won[known + sum(1 << cell for cell in cells)]
        )

    @cached_property
    def _has_won(self) -> list[list[bool]]:
        """For each player and each set of stones, whether the stones include a winning line."""
        return WINS[self.rules().start["board"]].tolist()

    def tensors(self, player: int, keys: Words) -> Tensors:
        from efg.walk.compiled.jit import compiled

        cells = self.action_count
        moves_at = cells * self.cell_states
        move_features = (2 * cells - 1) * (cells + 2) if self.lists_all_moves else cells * cells
        out = np.zeros((len(keys), moves_at + move_features), np.float32)
        view = self._view_features()
        compiled(_write_tensors)(keys, player, view, moves_at, self.lists_all_moves, out)
        return out


class PhantomTicTacToe(BlindGame):
    """Phantom Tic-Tac-Toe, classical or abrupt."""

    parameters = frozenset({"gameversion", "obstype"})
    cell_states = 3

    @classmethod
    def of(cls, given: Parameters) -> Self | None:
        is_abrupt, lists_all = (
            given["gameversion"] == "abrupt",
            given["obstype"] != "reveal-nothing",
        )
        return cls(3, 3, is_abrupt, lists_all) if is_abrupt or not lists_all else None

    @property
    def catalogue_name(self) -> str:
        return "blind_tic_tac_toe" + "(abrupt=true)" * self.is_abrupt

    @property
    def has_shared_labels(self) -> bool:
        return not self._counts_moves  # Both players first see an empty board.

    @property
    def _counts_moves(self) -> bool:
        return self.lists_all_moves

    def action_label(self, player: int, action: int) -> str:
        return f"{_STONES[player]}({action // 3},{action % 3})"

    def _view_features(self) -> Words:
        return 9 * np.array([[2], [1], [0]]) + np.arange(9)  # Planes for nothing, o and x.


class DarkHex(BlindGame):
    """Abrupt Dark Hex."""

    parameters = frozenset({"gameversion", "obstype", "board_size", "num_rows", "num_cols"})
    cell_states = 9

    @classmethod
    def of(cls, given: Parameters) -> Self | None:
        if given["gameversion"] != "adh":
            return None
        return cls(given["num_rows"], given["num_cols"], True, given["obstype"] != "reveal-nothing")

    @property
    def catalogue_name(self) -> str:
        abrupt = ",abrupt=true" * self.is_abrupt
        return f"blind_hex(rows={self.rows},columns={self.columns}{abrupt})"

    @property
    def _counts_moves(self) -> bool:
        return True

    def action_label(self, player: int, action: int) -> str:
        row, column = divmod(action, self.columns)
        return f"{chr(ord('a') + column)}{row + 1}"

    def _view_features(self) -> Words:
        # The other six states of a cell tell which edges a stone is joined to, which stays hidden.
        return np.array([[5], [3], [4]]) + self.cell_states * np.arange(self.action_count)


def _tries(key: Key) -> list[tuple[int, int]]:
    """Return each cell that the player has tried, in order, with 1 if it was taken or else 0."""
    seen, tries = key[0], []
    while seen:
        tries.append(((seen >> 1 & 15) - 1, seen & 1))
        seen >>= 5
    return tries[::-1]


def _write_tensors(
    keys: Words, player: int, view: Words, moves_at: int, lists_all_moves: bool, out: Tensors
) -> None:
    """Write the player's view of the board, and then a one-hot code of each move."""
    cells = view.shape[1]
    for row in range(len(keys)):
        seen, tries = keys[row, 0], 0
        while seen >> 5 * tries:
            tries += 1
        for cell in range(cells):
            out[row, view[2, cell]] = 1
        for number in range(tries - 1, -1, -1):
            cell = (seen >> 1 & 15) - 1
            out[row, view[2, cell]] = 0
            out[row, view[player ^ seen & 1, cell]] = 1
            if lists_all_moves:
                out[row, moves_at + (2 * number + player) * (cells + 2) + 1 + cell] = 1
            else:
                out[row, moves_at + number * cells + cell] = 1
            seen >>= 5
        if lists_all_moves:  # Each move also has its mover, and a last feature for "unknown".
            for move in range(2 * tries + player):
                out[row, moves_at + move * (cells + 2)] = move & 1
                out[row, moves_at + move * (cells + 2) + 1 + cells] = move & 1 != player
