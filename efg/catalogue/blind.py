"""Dark Hex and Phantom Tic-Tac-Toe, on compiled rules. They differ only in the lines that win.

Neither player sees the other's stones. One who tries a cell that is taken learns so, and tries
again; in the abrupt version the turn is lost. Cells are numbered row by row, and a set of cells is
an integer with a bit for each.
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


_MOST_LINES = 16
"""Every board stores this many winning lines, so that one compilation serves all boards."""

_HEX_STEPS = (-1, 0), (-1, 1), (0, 1), (1, 0), (1, -1), (0, -1)
"""The row and column offsets of a hexagon's six neighbours."""


def blind_hex(rows: int = 3, columns: int = 3, abrupt: bool = False) -> CompiledRules:
    """Dark Hex: player 0 joins the top row to the bottom one, and player 1 the two sides."""
    rows, columns = whole("rows", rows, 2), whole("columns", columns, 2)
    if rows * columns > _MOST_CELLS:
        raise GameTooLargeError(
            f"blind_hex is too large with {rows} x {columns} cells. It may have {_MOST_CELLS}, "
            "which already make some 20 billion nodes."
        )
    cells = np.arange(rows * columns).reshape(rows, columns)
    # A hex board's neighbours stay neighbours when it is transposed.
    return _rules("blind_hex", rows, columns, [_chains(cells), _chains(cells.T)], abrupt)


def blind_tic_tac_toe(abrupt: bool = False) -> CompiledRules:
    """Phantom Tic-Tac-Toe, as in OpenSpiel's phantom_ttt: three unseen stones in a row win."""
    cells = 1 << np.arange(9).reshape(3, 3)
    lines = [*cells.sum(axis=0), *cells.sum(axis=1), cells.trace(), cells[::-1].trace()]
    return _rules("blind_tic_tac_toe", 3, 3, [lines, lines], abrupt)


def _chains(cells: Words) -> list[int]:
    """Return the minimal sets of cells that connect the first row to the last."""
    bits = {place: 1 << int(cell) for place, cell in np.ndenumerate(cells)}

    def onward(row: int, column: int, chain: int) -> Iterator[int]:
        if (bit := bits.get((row, column), 0)) & ~chain:
            if row == len(cells) - 1:
                yield chain | bit
            for down, right in _HEX_STEPS:
                yield from onward(row + down, column + right, chain | bit)

    found = {chain for column in range(cells.shape[1]) for chain in onward(0, column, 0)}
    return sorted(one for one in found if all(other & ~one for other in found - {one}))


def _rules(
    name: str, rows: int, columns: int, lines: list[list[int]], abrupt: bool
) -> CompiledRules:
    start = {
        "seen": [0, 0],  # Five bits for each try: its cell from 1, and whether it was taken.
        "lines": np.array([np.resize(own, _MOST_LINES) for own in lines], np.int16),
        "stones": np.zeros(2, np.int16),
        "tried": np.zeros(2, np.int16),
        "cells": np.int8(rows * columns),
        "abrupt": flag("abrupt", abrupt),
        "turn": np.int8(0),
        "result": np.int8(0),
    }
    return CompiledRules(
        start,
        mover,
        actions,
        play,
        payoff,
        infoset,
        infoset_name=partial(infoset_name, columns),
        action_name=partial(action_name, columns),
        name=name,
    )


def mover(state: Record) -> int:
    """Return the mover, which `play` keeps in the state."""
    return state.turn


def actions(state: Record, player: int) -> Iterator[int]:
    """Yield the cells that the player has not yet tried."""
    untried = ~state.tried[player] & (1 << state.cells) - 1
    while untried:
        yield LOWEST[untried]
        untried &= untried - 1


def play(state: Record, player: int, action: int) -> None:
    """Try to put a stone on a cell."""
    is_taken = state.stones[1 - player] >> action & 1
    state.seen[player] = state.seen[player] << 5 | action + 1 << 1 | is_taken
    state.tried[player] |= 1 << action
    if is_taken:
        state.turn = 1 - player if state.abrupt else player
        return
    state.stones[player] |= 1 << action
    if _has_a_line(state, player):
        state.turn, state.result = TERMINAL, 1 - 2 * player
    elif state.stones[0] | state.stones[1] == (1 << state.cells) - 1:
        state.turn = TERMINAL
    else:
        state.turn = 1 - player


def _has_a_line(state: Record, player: int) -> bool:
    missing, found = ~state.stones[player], False
    for line in range(_MOST_LINES):  # Without an early exit, all are tested at once.
        found |= state.lines[player, line] & missing == 0
    return found


def payoff(state: Record) -> int:
    """Return 1 if player 0 has won, -1 if player 1 has, and 0 for a draw."""
    return state.result


def infoset(state: Record, player: int) -> int:
    """Return the cells that the player has tried, in order, and whether each was taken."""
    return state.seen[player]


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
