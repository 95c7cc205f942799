"""OpenSpiel's `battleship` as the catalogue's `sea_battle`.

A key is two integers in base `3 * cells + 1`, each with the latest move as its lowest digit. The
digits of the first are the actions with which the player placed its ships. The digits of the
second are both players' shots, each as `1 + 3 * cell + answer`.
"""

import math
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from itertools import chain, product, zip_longest
from typing import Self

import numpy as np

from efg.catalogue.battleship import HIT, SUNK, WATER, digits
from efg.equivalents.base import Parameters
from efg.equivalents.notation import Key, Tensors
from efg.equivalents.tree import TreeEquivalent
from efg.support.errors import GameTooLargeError
from efg.walk.compiled.arrays import Words
from efg.walk.compiled.rules import CompiledRules

_ANSWERS = "WHS"
"""The letter of each answer in a label."""

_MOST_SEQUENCES = 2**31
"""The most sequences that a walk can number. Reaching that limit would take gigabytes."""

_HEADER_FEATURES = 5
"""A tensor starts with one feature for the end of the game, and two each for observer and mover."""

_SHIP_FEATURES = 2
"""Besides its row and column, a ship has a feature for each direction."""

_SHOT_FEATURES = 5
"""Besides its row and column, a shot has two features for its shooter, and three for its answer."""

_PLACEMENT = re.compile(r"/([hv])_(\d+)_(\d+)")
_SHOT = re.compile(r"shot_(\d+)_(\d+):?([WHS]?)")


@dataclass(frozen=True)
class Battleship(TreeEquivalent):
    """Battleship in its zero-sum form. A label is like `T=4 /h_1_0/shot_0_1:H/oppshot_1_1`."""

    parameters = frozenset(
        {
            "board_width",
            "board_height",
            "ship_sizes",
            "ship_values",
            "num_shots",
            "allow_repeated_shots",
        }
    )

    width: int
    height: int
    sizes: tuple[int, ...]
    values: tuple[float, ...]
    shots: int
    allows_repeats: bool

    @classmethod
    def of(cls, given: Parameters) -> Self:
        return cls(
            given["board_width"],
            given["board_height"],
            tuple(map(int, _list_items(given["ship_sizes"]))),
            tuple(map(float, _list_items(given["ship_values"]))),
            given["num_shots"],
            given["allow_repeated_shots"],
        )

    @property
    def catalogue_name(self) -> str:
        sizes, values = (";".join(map(repr, each)) for each in (self.sizes, self.values))
        return (
            f"sea_battle(board_width={self.width},board_height={self.height},ship_sizes=[{sizes}],"
            f"ship_values=[{values}],num_shots={self.shots},"
            f"allow_repeated_shots={self.allows_repeats})"
        )

    @property
    def nodes(self) -> float:
        return (self._fleet_count * self._shot_orders) ** 2

    def rules(self) -> CompiledRules:
        rules = super().rules()
        if self._fleet_count * self._shot_orders**2 > _MOST_SEQUENCES:
            raise GameTooLargeError(f"{self.catalogue_name} has billions of sequences.")
        return rules

    @property
    def _fleet_count(self) -> int:
        """How many ways a player has to place the ships, if they could overlap."""
        return math.prod(map(len, self._placements))

    @property
    def _shot_orders(self) -> int:
        """How many ways a player has to shoot, if no fleet were sunk before the last shot."""
        cells, shots = self._cells, self.shots
        return cells**shots if self.allows_repeats else math.perm(cells, shots)

    @property
    def action_count(self) -> int:
        return 3 * self._cells

    @property
    def _cells(self) -> int:
        return self.width * self.height

    @cached_property
    def _placements(self) -> list[dict[int, int]]:
        """For each ship, the set of cells that each placing action covers, as bits."""
        placements: list[dict[int, int]] = [{} for _ in self.sizes]
        for covered, size in zip(placements, self.sizes, strict=True):
            for cell in range(self._cells):
                row, column = divmod(cell, self.width)
                if column + size <= self.width:
                    covered[self._cells + cell] = ((1 << size) - 1) << cell
                if size > 1 and row + size <= self.height:
                    down = (1 << (cell + k * self.width) for k in range(size))
                    covered[2 * self._cells + cell] = sum(down)
        return placements

    def _ships(self, fleet: Sequence[int]) -> list[int]:
        """Return the cells of each ship, given the actions that placed them."""
        return [covered[action] for covered, action in zip(self._placements, fleet, strict=False)]

    def _moves(self, key: Key) -> tuple[list[int], list[tuple[int, int]]]:
        """Return the player's placing actions, and the cell and the answer of every shot."""
        fleet, shots = (digits(number, self._cells) for number in key)
        return fleet, [divmod(digit - 1, 3) for digit in shots]

    def label(self, player: int, key: Key) -> str:
        fleet, shots = self._moves(key)
        # The players alternate, so player 1 acts after an odd number of moves.
        moves_made = 2 * len(fleet) + (len(shots) if shots else player)
        parts = [f"T={moves_made} "]
        for action in fleet:
            kind, cell = divmod(action, self._cells)
            parts.append("/{}_{}_{}".format("hv"[kind - 1], *divmod(cell, self.width)))
        for number, (cell, answer) in enumerate(shots):
            place = "{}_{}".format(*divmod(cell, self.width))
            is_own = number % 2 == player
            parts.append(f"/shot_{place}:{_ANSWERS[answer]}" if is_own else f"/oppshot_{place}")
        return "".join(parts)

    def action_label(self, player: int, action: int) -> str:
        kind, cell = divmod(action, self._cells)
        place = divmod(cell, self.width)
        if not kind:
            return f"Pl{player}: shoot at {place}"
        direction = "horizontally" if kind == 1 else "vertically"
        return f"Pl{player}: place ship {direction} with top-left corner in {place}"

    def key(self, player: int, label: str) -> Key:
        fleet = [
            self._cells * (1 + "hv".index(kind)) + int(row) * self.width + int(column)
            for kind, row, column in _PLACEMENT.findall(label)
        ]
        shots = _SHOT.findall(label)
        cells = [range(self._cells)[int(row) * self.width + int(col)] for row, col, _ in shots]
        answers = [_ANSWERS.index(letter) for *_, letter in shots]
        # A label leaves out the answers that the player gave, which follow from the fleet.
        answers[1 - player :: 2] = _answers(self._ships(fleet), cells[1 - player :: 2])
        log = [1 + 3 * cell + answer for cell, answer in zip(cells, answers, strict=True)]
        return self._number(fleet), self._number(log)

    def _number(self, moves: Iterable[int]) -> int:
        """Return the integer whose digits are these moves. This inverts `digits`."""
        return reduce(lambda number, digit: number * (3 * self._cells + 1) + digit, moves, 0)

    def history(self, player: int, key: Key) -> list[int]:
        own, shots = self._moves(key)
        other = self._fleet_that_explains(tuple(shots[player::2]))
        first, second = (own, other) if player == 0 else (other, own)
        placements = list(chain.from_iterable(zip_longest(first, second)))
        if len(own) < len(self.sizes):  # Stop at the player's next placement.
            return placements[: 2 * len(own) + player]
        return placements + [cell for cell, _ in shots]

    def _fleet_that_explains(self, shots: tuple[tuple[int, int], ...]) -> tuple[int, ...]:
        """Return the placing actions of a fleet that gives these answers and is still afloat."""
        if shots not in self._explanations:
            cells, answers = [cell for cell, _ in shots], [answer for _, answer in shots]
            struck = sum(1 << cell for cell in set(cells))
            self._explanations[shots] = next(
                fleet
                for fleet, ships in self._fleets.items()
                if sum(ships) & ~struck and _answers(ships, cells) == answers
            )
        return self._explanations[shots]

    @cached_property
    def _explanations(self) -> dict[tuple[tuple[int, int], ...], tuple[int, ...]]:
        """The results of `_fleet_that_explains` so far."""
        return {}

    @cached_property
    def _fleets(self) -> dict[tuple[int, ...], list[int]]:
        """The cells of each ship, for each legal sequence of placing actions."""
        fleets = {fleet: self._ships(fleet) for fleet in product(*self._placements)}
        # Ships overlap exactly if adding their cells carries a bit.
        return {
            fleet: ships
            for fleet, ships in fleets.items()
            if sum(ships).bit_count() == sum(self.sizes)
        }

    def tensors(self, player: int, keys: Words) -> Tensors:
        from efg.walk.compiled.jit import compiled

        place = self.height + self.width
        features = _HEADER_FEATURES + len(self.sizes) * (_SHIP_FEATURES + place)
        features += 2 * self.shots * (_SHOT_FEATURES + place)
        out = np.zeros((len(keys), features), np.float32)
        compiled(_write_tensors)(keys, player, self.width, self.height, out)
        return out


def _list_items(text: str) -> list[str]:
    """Return the items of a parameter such as `[2;3]`."""
    return text.strip()[1:-1].split(";")


def _answers(ships: Sequence[int], cells: Iterable[int]) -> list[int]:
    """Return a fleet's answers to shots at these cells, in order."""
    answers, struck = [], 0
    for cell in cells:
        struck |= 1 << cell
        ship = next((ship for ship in ships if (ship >> cell) & 1), 0)
        answers.append(WATER if not ship else HIT if ship & ~struck else SUNK)
    return answers


def _digit_count(number: int, base: int) -> int:
    count = 0
    while number:
        number //= base
        count += 1
    return count


def _write_tensors(keys: Words, player: int, width: int, height: int, out: Tensors) -> None:
    """Write the tensor of each key, in OpenSpiel's layout.

    The header has a flag for the end of the game, and one-hot codes of the observer and the mover.
    Each of the player's ships then has one-hot codes of its direction, row and column. Each shot of
    either player has one-hot codes of its shooter, row and column, and of its answer if the shot is
    the player's own.
    """
    cells, place = width * height, height + width
    base = 3 * cells + 1
    for row in range(len(keys)):
        fleet, log = keys[row, 0], keys[row, 1]
        ships = _digit_count(fleet, base)
        out[row, 1 + player] = out[row, 3 + player] = 1
        for ship in range(ships - 1, -1, -1):
            offset = _HEADER_FEATURES + ship * (_SHIP_FEATURES + place)
            kind, cell = divmod(fleet % base, cells)
            out[row, offset + kind - 1] = 1
            out[row, offset + 2 + cell // width] = 1
            out[row, offset + 2 + height + cell % width] = 1
            fleet //= base
        shots_at = _HEADER_FEATURES + ships * (_SHIP_FEATURES + place)
        for shot in range(_digit_count(log, base) - 1, -1, -1):
            offset, shooter = shots_at + shot * (_SHOT_FEATURES + place), shot % 2
            cell, answer = divmod(log % base - 1, 3)
            out[row, offset + shooter] = 1
            out[row, offset + 2 + cell // width] = 1
            out[row, offset + 2 + height + cell % width] = 1
            out[row, offset + 2 + place + answer] = shooter == player
            log //= base
