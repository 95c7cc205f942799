"""OpenSpiel's `phantom_ttt` and abrupt `dark_hex` as the catalogue's blind games.

A key has five bits for each of the player's tries, with the latest try in the lowest bits. The
upper four are the cell's number, counted from 1. The lowest is 1 if the opponent had taken it.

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

_TRY_BITS = 5
"""The bits that one try takes in a key."""

_NODES_PER_PAIR_OF_ORDERS = 0.25
"""Each player may try the cells in any order. A small board has about this many nodes for each
pair of such orders, because most games end early."""

_UNDECIDED = -1
"""Stands for a cell that is still to be chosen while a history is built."""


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
        """Return the (3, cells) index of the feature for an x, an o, or nothing in each cell."""

    @property
    def action_count(self) -> int:
        return self.rows * self.columns

    @property
    def nodes(self) -> float:
        return _NODES_PER_PAIR_OF_ORDERS * math.factorial(self.action_count) ** 2

    def label(self, player: int, key: Key) -> str:
        view, tries = ["."] * self.action_count, _tries(key)
        opponents_move = f"{1 - player},? " if self.lists_all_moves else ""
        moves = opponents_move if player == 1 else ""
        for cell, was_taken in tries:
            view[cell] = _STONES[1 - player if was_taken else player]
            moves += f"{player},{cell} {opponents_move}"
        count = f"{2 * len(tries) + player}\n" if self._counts_moves else ""
        return self._board_format.format(*view) + count + moves

    @cached_property
    def _board_format(self) -> str:
        return ("{}" * self.columns + "\n") * self.rows

    def key(self, player: int, label: str) -> Key:
        view, seen = _CELL.findall(label), 0
        for cell in map(int, _TRY.findall(label)):
            was_taken = view[cell] != _STONES[player]
            seen = (seen << _TRY_BITS) | ((cell + 1) << 1) | was_taken
        return (seen,)

    def history(self, player: int, key: Key) -> list[int]:
        """Interleave the player's tries with moves of the opponent that explain their results.

        The opponent must take each cell that the player finds taken before the player tries it.
        It takes as few other cells as possible, so that it does not win first. In an abrupt game,
        it can lose a turn instead, by trying one of the player's stones.
        """
        tries = _tries(key)
        to_take = [cell for cell, was_taken in tries if was_taken]
        untried_stones: list[int] = []  # The player's stones on which the opponent can lose a turn.
        actions: list[int] = []
        open_turns = []  # The positions in `actions` at which the opponent needs another cell.
        is_opponents_turn = player == 1
        # The extra try is the move to come. It brings in the opponent's last move, and is dropped.
        for cell, was_taken in [*tries, (_UNDECIDED, False)]:
            if is_opponents_turn:
                if untried_stones and cell not in to_take:
                    actions.append(untried_stones.pop())
                elif to_take:
                    actions.append(to_take.pop(0))
                else:
                    open_turns.append(len(actions))
                    actions.append(_UNDECIDED)
            actions.append(cell)
            if self.is_abrupt and not was_taken:
                untried_stones.append(cell)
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
        is_abrupt = given["gameversion"] == "abrupt"
        lists_all_moves = given["obstype"] != "reveal-nothing"
        if lists_all_moves and not is_abrupt:
            return None
        return cls(3, 3, is_abrupt, lists_all_moves)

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
        # A cell's other six features say which edges its stone connects to. They are never set.
        return np.array([[5], [3], [4]]) + self.cell_states * np.arange(self.action_count)


def _tries(key: Key) -> list[tuple[int, int]]:
    """Return each cell that the player has tried, in order, with 1 if it was taken or else 0."""
    seen, tries = key[0], []
    while seen:
        tries.append(_latest_try(seen))
        seen >>= _TRY_BITS
    return tries[::-1]


def _latest_try(seen: int) -> tuple[int, int]:
    """Return the cell of a key's latest try, with 1 if it was taken or else 0."""
    return ((seen & ((1 << _TRY_BITS) - 1)) >> 1) - 1, seen & 1


def _write_tensors(
    keys: Words, player: int, view: Words, moves_at: int, lists_all_moves: bool, out: Tensors
) -> None:
    """Write the tensor of each key: the player's view of the board, and then the moves.

    Each of the player's tries has a one-hot code of its cell. With `lists_all_moves`, every move of
    either player has three parts: its mover, that code, and a flag for a move that was not seen.
    """
    cells = view.shape[1]
    move_features = cells + 2
    for row in range(len(keys)):
        seen, tries = keys[row, 0], 0
        while seen >> (_TRY_BITS * tries):
            tries += 1
        for cell in range(cells):
            out[row, view[2, cell]] = 1
        for number in range(tries - 1, -1, -1):
            cell, was_taken = _latest_try(seen)
            out[row, view[2, cell]] = 0
            out[row, view[1 - player if was_taken else player, cell]] = 1
            if lists_all_moves:
                out[row, moves_at + (2 * number + player) * move_features + 1 + cell] = 1
            else:
                out[row, moves_at + number * cells + cell] = 1
            seen >>= _TRY_BITS
        if lists_all_moves:
            for move in range(2 * tries + player):
                offset, mover = moves_at + move * move_features, move % 2
                out[row, offset] = mover
                out[row, offset + 1 + cells] = mover != player
