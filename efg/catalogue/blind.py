"""Dark Hex and Phantom Tic-Tac-Toe, which differ only in the sets of cells that win.

Neither player sees the other's stones. One who tries a cell that is taken learns so, and tries
again; in the abrupt version the turn is lost. Cells are numbered row by row, and a set of cells is
an integer with a bit for each. The stones are shared fields, and a player's tries are private.
"""

from collections.abc import Iterator
from functools import partial

import numpy as np

from efg.catalogue.bits import LOWEST
from efg.catalogue.parameters import flag, whole
from efg.support.errors import GameTooLargeError
from efg.walk.compiled.arrays import Record, Words
from efg.walk.compiled.rules import CompiledRules
from efg.walk.rules import TERMINAL

_MOST_CELLS = 9
"""The largest board. Nine cells already give a tree of some 20 billion nodes."""

_HEX_BOARDS = [
    (rows, columns)
    for rows in range(2, _MOST_CELLS)
    for columns in range(2, _MOST_CELLS // rows + 1)
]
"""The numbers of rows and columns that Dark Hex may have."""

_HEX_STEPS = (-1, 0), (-1, 1), (0, 1), (1, 0), (1, -1), (0, -1)
"""The row and column offsets of a hexagon's six neighbours."""

_ALL_SETS = np.arange(2**_MOST_CELLS)


def _connects(bits: Words) -> Words:
    """Return whether each set of cells joins the first row of a hex board to its last.

    Args:
        bits: (rows, columns) the bit of each cell.
    """
    cells, neighbours = dict(np.ndenumerate(bits)), np.zeros_like(_ALL_SETS)
    for (row, column), bit in cells.items():
        around = sum(cells.get((row + down, column + right), 0) for down, right in _HEX_STEPS)
        neighbours[_ALL_SETS & bit > 0] |= around
    reached = _ALL_SETS & bits[0].sum()
    for _ in cells:
        reached |= neighbours[reached] & _ALL_SETS
    return reached & bits[-1].sum() > 0


def _winning_sets() -> Words:
    """Return whether each set of cells wins, by board and player. Tic-Tac-Toe is the last board."""
    boards = [
        1 << np.arange(rows * columns).reshape(rows, columns) for rows, columns in _HEX_BOARDS
    ]
    # A hex board's neighbours stay neighbours when it is transposed.
    hex_wins = [(_connects(bits), _connects(bits.T)) for bits in boards]
    bits = 1 << np.arange(9).reshape(3, 3)
    lines = [*bits.sum(axis=0), *bits.sum(axis=1), bits.trace(), bits[::-1].trace()]
    has_line = np.any([_ALL_SETS & line == line for line in lines], axis=0)
    return np.array([*hex_wins, (has_line, has_line)])


WINS = _winning_sets()
"""One table for all boards, so that one compilation serves them all."""


def blind_hex(rows: int = 3, columns: int = 3, abrupt: bool = False) -> CompiledRules:
    """Dark Hex: player 0 joins the top row to the bottom one, and player 1 the two sides."""
    rows, columns = whole("rows", rows, 2), whole("columns", columns, 2)
    if rows * columns > _MOST_CELLS:
        raise GameTooLargeError(
            f"blind_hex is too large with {rows} x {columns} cells. The limit is {_MOST_CELLS} "
            "cells, which already make some 20 billion nodes."
        )
    return _rules("blind_hex", rows, columns, _HEX_BOARDS.index((rows, columns)), abrupt)


def blind_tic_tac_toe(abrupt: bool = False) -> CompiledRules:
    """Phantom Tic-Tac-Toe, as in OpenSpiel's phantom_ttt: three unseen stones in a row win."""
    return _rules("blind_tic_tac_toe", 3, 3, len(_HEX_BOARDS), abrupt)


def _rules(name: str, rows: int, columns: int, board: int, abrupt: bool) -> CompiledRules:
    shared = {
        "stones": np.zeros(2, np.int16),
        "board": np.int8(board),
        "cells": np.int8(rows * columns),
        "abrupt": flag("abrupt", abrupt),
        "turn": np.int8(0),
    }
    private = {
        "seen": 0,  # Five bits for each try: its cell from 1, and whether it was taken.
        "tried": np.int16(0),
    }
    return CompiledRules(
        shared,
        mover,
        actions,
        play,
        payoff,
        infoset,
        infoset_name=partial(infoset_name, columns),
        action_name=partial(action_name, columns),
        name=name,
        private=private,
    )


def mover(state: Record) -> int:
    """Return the mover, which `play` keeps in the state."""
    return state.turn


def actions(state: Record, player: int) -> Iterator[int]:
    """Yield the cells that the player has not yet tried."""
    untried = ~state.tried & (1 << state.cells) - 1
    while untried:
        yield LOWEST[untried]
        untried &= untried - 1


def play(state: Record, player: int, action: int) -> None:
    """Try to put a stone on a cell."""
    is_taken = state.stones[1 - player] >> action & 1
    state.seen = state.seen << 5 | action + 1 << 1 | is_taken
    state.tried |= 1 << action
    if is_taken:
        state.turn = 1 - player if state.abrupt else player
        return
    state.stones[player] |= 1 << action
    is_full = state.stones[0] | state.stones[1] == (1 << state.cells) - 1
    state.turn = TERMINAL if is_full or _has_won(state, player) else 1 - player


def _has_won(state: Record, player: int) -> bool:
    return WINS[state.board, player, state.stones[player]]


def payoff(state: Record) -> int:
    """Return 1 if player 0 has won, -1 if player 1 has, and 0 for a draw."""
    return 1 if _has_won(state, 0) else -1 if _has_won(state, 1) else 0


def infoset(state: Record, player: int) -> int:
    """Return the cells that the player has tried, in order, and whether each was taken."""
    return state.seen


def infoset_name(columns: int, player: int, key: tuple[int, ...]) -> str:
    """Return a name such as `x: b2 (a1) c3`, where a1 turned out to be taken."""
    seen, tries = key[0], []
    while seen:
        cell = action_name(columns, player, (seen >> 1 & 15) - 1)
        tries.append(f"({cell})" if seen & 1 else cell)
        seen >>= 5
    return " ".join([f"{'xo'[player]}:", *reversed(tries)])


def action_name(columns: int, player: int, action: int) -> str:
    """Return a cell's column letter and row number, from `a1` at the top left."""
    return f"{'abcd'[action % columns]}{action // columns + 1}"
