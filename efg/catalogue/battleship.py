"""Battleship with OpenSpiel's rules, on compiled rules with private fields.

The players take turns to place their ships in secret, and then to shoot. The target answers each
shot with water, hit or sunk. The game ends when a fleet is sunk or the shots run out, and a player
wins the value of the ships that it has sunk, less the value of those that it has lost.

Cells are numbered row by row, and a set of cells is an integer with a bit for each. Action `cell`
shoots, `cells + cell` places the next ship rightwards from a cell, and `2 * cells + cell` places it
downwards. A list of moves is one integer, with a nonzero digit in base `3 * cells + 1` for each.
"""

from collections.abc import Iterator, Sequence
from functools import partial
from types import SimpleNamespace

import numpy as np

from efg.catalogue.parameters import flag, number, whole
from efg.support.errors import GameError, GameTooLargeError
from efg.walk.compiled.arrays import Record
from efg.walk.compiled.rules import REVEAL, CompiledRules
from efg.walk.rules import TERMINAL

_MOST_CELLS = 62
"""A set of cells must fit in a positive integer of 64 bits."""

_MOST_SHIPS = 5
"""Every state has room for this many ships, so that one compilation serves all fleets."""

WATER, HIT, SUNK = range(3)
"""The answers to a shot."""

_NO_TARGET = -1
"""The value of the field `target` when no shot awaits its answer."""


def sea_battle(
    board_width: int = 3,
    board_height: int = 2,
    ship_sizes: Sequence[int] = (2,),
    ship_values: Sequence[float] | None = None,
    num_shots: int = 3,
    allow_repeated_shots: bool = True,
) -> CompiledRules:
    """Battleship, as in OpenSpiel's battleship. By default each ship has the value 1."""
    width, height = whole("board_width", board_width, 1), whole("board_height", board_height, 1)
    sizes = [whole("ship_sizes", size, 1) for size in _listed(ship_sizes)]
    given = [1.0] * len(sizes) if ship_values is None else _listed(ship_values)
    values = [number("ship_values", value, 0) for value in given]
    shots, cells = whole("num_shots", num_shots, 1), width * height
    repeats = flag("allow_repeated_shots", allow_repeated_shots)
    if not sizes or len(values) != len(sizes):
        raise GameError("sea_battle needs at least one ship, and one value for each ship.")
    if shots > cells and not repeats:
        raise GameError(f"Without repeated shots, num_shots can be at most the {cells} cells.")
    # The log of shots must fit in 64 bits. The first test keeps the power itself small.
    digits_fit = shots < 32 and (3 * cells + 1) ** (2 * shots) < 2**63
    if cells > _MOST_CELLS or len(sizes) > _MOST_SHIPS or not digits_fit:
        raise GameTooLargeError(
            f"sea_battle is too large with {cells:,} cells, {len(sizes)} ship(s) and {shots:,} "
            "shots for each player. Choose a smaller board, or fewer ships or shots."
        )
    # This has the fields of a state that `_can_place` reads.
    board = SimpleNamespace(width=width, cells=cells, ships=len(sizes), sizes=sizes)
    if max(sizes) > max(width, height) or sum(sizes) > cells or not _can_place(board, 0, 0):
        raise GameError(f"Ships of the sizes {sizes} do not fit on a {width} x {height} board.")

    padding = 0, _MOST_SHIPS - len(sizes)
    shared = {
        "log": 0,  # Both players' shots, each as the digit `1 + 3 * cell + answer`.
        "shot": [0, 0],  # The cells at which each player has shot.
        "values": np.pad(np.array(values, float), padding),
        "sizes": np.pad(np.array(sizes, np.int8), padding),
        "sunk": np.zeros(2, np.int8),  # A bit for each ship that a player has lost.
        "width": np.int8(width),
        "cells": np.int8(cells),
        "ships": np.int8(len(sizes)),
        "shots": np.int8(shots),
        "repeats": repeats,
        "moves": np.int8(0),  # Both players' placements and shots so far.
        "target": np.int8(_NO_TARGET),  # The cell of a shot that awaits its answer.
    }
    private = {
        "placements": 0,  # The player's placing actions, as digits.
        "fleet": [0] * _MOST_SHIPS,  # The cells of each ship.
    }
    return CompiledRules(
        shared,
        mover,
        actions,
        play,
        payoff,
        infoset,
        infoset_name=partial(infoset_name, width, cells),
        action_name=partial(action_name, width, cells),
        name="sea_battle",
        private=private,
        reveal=reveal,
    )


def _listed(given: object) -> list[object]:
    return list(given) if isinstance(given, list | tuple | np.ndarray) else [given]


def mover(state: Record) -> int:
    """The players alternate. After a shot, the next player first answers it."""
    if state.target != _NO_TARGET:
        return REVEAL[state.moves % 2]
    whole_fleet = (1 << state.ships) - 1
    is_beaten = state.sunk[0] == whole_fleet or state.sunk[1] == whole_fleet
    is_over = is_beaten or state.moves == 2 * (state.ships + state.shots)
    return TERMINAL if is_over else state.moves % 2


def actions(state: Record, player: int) -> Iterator[int]:
    """Yield the placements that leave room for the later ships, or else the cells to shoot at."""
    ship, taken = state.moves // 2, 0
    if ship >= state.ships:
        for cell in range(np.int64(state.cells)):
            if state.repeats or not (state.shot[player] >> cell) & 1:
                yield cell
        return
    for earlier in range(ship):
        taken |= state.fleet[earlier]
    for action in range(state.cells, 3 * state.cells):
        covered = _covered(state, ship, action)
        if covered and not covered & taken and _can_place(state, ship + 1, taken | covered):
            yield action


def _covered(state: Record, ship: int, action: int) -> int:
    """Return the cells that a placement covers, or 0 if there is no such placement."""
    cell, size, is_across = action % state.cells, state.sizes[ship], action < 2 * state.cells
    step = 1 if is_across else state.width
    if is_across and cell % state.width + size > state.width:
        return 0
    # A ship of one cell is always placed rightwards, so that it has one action for each cell.
    if not is_across and (size == 1 or cell + (size - 1) * step >= state.cells):
        return 0
    covered = 0
    for k in range(size):
        covered |= 1 << (cell + k * step)
    return covered


def _can_place(state: Record, first: int, occupied: int) -> bool:
    """Whether the ships from `first` on fit beside the occupied cells, by depth-first search."""
    pending = [(first, occupied)]
    while len(pending):
        ship, taken = pending.pop()
        if ship == state.ships:
            return True
        for action in range(state.cells, 3 * state.cells):
            covered = _covered(state, ship, action)
            if covered and not covered & taken:
                pending.append((ship + 1, taken | covered))
    return False


def play(state: Record, player: int, action: int) -> None:
    """Place a ship, or shoot."""
    if action < state.cells:
        state.target = action
        state.shot[player] |= 1 << action
    else:
        state.fleet[state.moves // 2] = _covered(state, state.moves // 2, action)
        state.placements = state.placements * (3 * state.cells + 1) + action
    state.moves += 1


def reveal(state: Record, player: int) -> None:
    """Answer the opponent's shot."""
    answer = WATER
    for ship in range(state.ships):
        if (state.fleet[ship] >> state.target) & 1:
            answer = HIT if state.fleet[ship] & ~state.shot[1 - player] else SUNK
            state.sunk[player] |= (1 << ship) * (answer == SUNK)
    state.log = state.log * (3 * state.cells + 1) + 1 + 3 * state.target + answer
    state.target = _NO_TARGET


def payoff(state: Record) -> float:
    """Return the value of player 1's sunk ships, less that of player 0's."""
    won = lost = 0.0
    for ship in range(state.ships):
        won += state.values[ship] * ((state.sunk[1] >> ship) & 1)
        lost += state.values[ship] * ((state.sunk[0] >> ship) & 1)
    return won - lost


def infoset(state: Record, player: int) -> tuple[int, int]:
    """Return the player's own placements, and all shots with their answers."""
    return state.placements, state.log


def digits(moves: int, cells: int) -> list[int]:
    """Return the digits of a list of moves, the earliest first."""
    found = []
    while moves:
        moves, digit = divmod(moves, 3 * cells + 1)
        found.append(digit)
    return found[::-1]


def infoset_name(width: int, cells: int, player: int, key: tuple[int, ...]) -> str:
    """Return a name such as `ships a1 across; shots b2 hit, a2 water`. Player 0 shot first."""
    name = partial(action_name, width, cells, player)
    ships = ", ".join(map(name, digits(key[0], cells))) or "not placed"
    answers = (divmod(digit - 1, 3) for digit in digits(key[1], cells))
    shots = ", ".join(f"{name(cell)} {('water', 'hit', 'sunk')[said]}" for cell, said in answers)
    return f"ships {ships}; shots {shots}" if shots else f"ships {ships}"


def action_name(width: int, cells: int, player: int, action: int) -> str:
    """Return a name such as `b1` for a shot, and `b1 across` or `b1 down` for a placement."""
    kind, cell = divmod(action, cells)
    row, column = divmod(cell, width)
    # The columns after z are aa, bb and so on.
    letters = chr(ord("a") + column % 26) * (1 + column // 26)
    return f"{letters}{row + 1}{('', ' across', ' down')[kind]}"
