"""Security games on a grid, after Černý, Ling, Kroer and Iyengar, Layered Graph Security Games.

Each player picks a whole path without seeing the other's. The defender is player 0, and loses what
the attacker gets. An attacker that shares a cell with the defender at any time is caught, and gets
nothing.
"""

from collections.abc import Collection, Mapping
from itertools import product

import numpy as np

from efg.catalogue.parameters import LARGEST_SEED, number, whole
from efg.model.matrix import MatrixGame
from efg.model.reduced import MAX_MATRIX_ENTRIES
from efg.support.errors import GameTooLargeError

_Cell = tuple[int, int]
_Path = tuple[_Cell, ...]

_MAX_PATHS = 500_000
"""Enumeration stops at this many paths, before their list exhausts the memory."""


class _Grid:
    """Cells with values from 1 to 10, joined to their four neighbours unless the edge is dropped.

    The attacker starts in the middle, and the defender in the middle of the first row.
    """

    def __init__(self, size: int, depth: int, drop: float, seed: int) -> None:
        self.size, self.depth = whole("size", size, 2, 26), whole("depth", depth, 1, 50)
        number("drop", drop, 0, 1)
        rng = np.random.default_rng(whole("seed", seed, 0, LARGEST_SEED))
        cells = list(product(range(self.size), range(self.size)))
        self.value = dict(zip(cells, rng.integers(1, 11, len(cells)).tolist(), strict=True))
        self._steps = {cell: [cell] for cell in cells}
        for row, column in cells:
            for other in (row + 1, column), (row, column + 1):
                if other in self._steps and rng.random() >= drop:
                    self._steps[row, column].append(other)
                    self._steps[other].append((row, column))
        self.attacker, self.defender = (self.size // 2, self.size // 2), (0, self.size // 2)

    def paths(self, start: _Cell, length: int, ends: Collection[_Cell] = ()) -> list[_Path]:
        """Every path of `length` positions, or of fewer if it comes to one of `ends`."""
        paths: list[_Path] = [(start,)]
        for _ in range(length - 1):
            paths = [
                longer
                for path in paths
                for longer in (
                    [path] if path[-1] in ends else [(*path, to) for to in self._steps[path[-1]]]
                )
            ]
            if len(paths) > _MAX_PATHS:
                raise GameTooLargeError(f"There are over {_MAX_PATHS:,} paths. Lower the depth.")
        return paths

    def game(self, attacks: Mapping[_Path, float]) -> MatrixGame:
        """Return the matrix game of all the defender's paths against the given attacks.

        Each key of `attacks` is an attacker's path, up to the last step at which it can be caught.
        The value is the attacker's reward if it is not caught.
        """
        patrols = self.paths(self.defender, self.depth)
        if len(patrols) * len(attacks) > MAX_MATRIX_ENTRIES:
            shape = f"{len(patrols):,} x {len(attacks):,}"
            raise GameTooLargeError(f"{shape} paths are too many. Lower the depth.")
        caught = np.zeros((len(patrols), len(attacks)), bool)
        for time in range(self.depth):
            guards = np.array([self._number(path, time) for path in patrols])
            caught |= guards[:, None] == [self._number(path, time) for path in attacks]
        payoffs = np.where(caught, 0.0, [-reward for reward in attacks.values()]) + 0.0
        return MatrixGame(payoffs, list(map(_label, patrols)), list(map(_label, attacks)))

    def _number(self, path: _Path, time: int) -> int:
        return path[time][0] * self.size + path[time][1] if time < len(path) else -1


def _label(path: _Path) -> str:
    return " ".join(f"{chr(ord('a') + column)}{row + 1}" for row, column in path)


def pursuit_evasion(size: int = 4, depth: int = 5, drop: float = 0.1, seed: int = 0) -> MatrixGame:
    """An attacker that is never caught gets the value of its last cell."""
    grid = _Grid(size, depth, drop, seed)
    paths = grid.paths(grid.attacker, grid.depth)
    return grid.game({path: grid.value[path[-1]] for path in paths})


def anti_terrorism(
    size: int = 4, depth: int = 5, setup: int = 1, drop: float = 0.1, seed: int = 0
) -> MatrixGame:
    """The attacker gets the value of a cell in which it stays uncaught for `setup` more steps."""
    grid = _Grid(size, depth, drop, seed)
    setup = whole("setup", setup, 0, grid.depth - 1)
    lengths = range(1, grid.depth - setup + 1)
    paths = [path for length in lengths for path in grid.paths(grid.attacker, length)]
    return grid.game({path + path[-1:] * setup: grid.value[path[-1]] for path in paths})


def interdiction(
    size: int = 4, depth: int = 5, delay: float = 0.9, drop: float = 0.1, seed: int = 0
) -> MatrixGame:
    """On reaching an exit, a corner of the first row, the attacker gets its value x delay^moves."""
    grid = _Grid(size, depth, drop, seed)
    number("delay", delay, 0, 10)
    exits = (0, 0), (0, grid.size - 1)
    paths = grid.paths(grid.attacker, grid.depth, exits)
    prizes = {cell: value * (cell in exits) for cell, value in grid.value.items()}
    return grid.game({path: prizes[path[-1]] * delay ** (len(path) - 1) for path in paths})
