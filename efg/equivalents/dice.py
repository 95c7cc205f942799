"""OpenSpiel's `liars_dice` as the catalogue's `dice`, whose key is a hand and a set of bids.

A key is one integer. Its low bits mark the bids that have been made. Above them is the hand, as a
count of the dice that show each face.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from efg.catalogue.liars import faces_and_bids
from efg.equivalents.base import Parameters
from efg.equivalents.notation import Key, Tensors
from efg.equivalents.tree import TreeEquivalent
from efg.walk.compiled.arrays import Words


@dataclass(frozen=True)
class LiarsDice(TreeEquivalent):
    """Liar's Dice with `dice` dice for each player. A label is like `13 1-2 2-1`."""

    parameters = frozenset({"dice_sides", "numdice"})

    sides: int
    dice: int

    @classmethod
    def of(cls, given: Parameters) -> Self:
        return cls(given["dice_sides"], given["numdice"])

    @property
    def catalogue_name(self) -> str:
        return f"dice(sides={self.sides},dice={self.dice})"

    @property
    def nodes(self) -> float:
        # After each roll, any set of bids can be made, with or without a call after it.
        return self.sides ** (2 * self.dice) * 2 ** (self._call + 1)

    @property
    def action_count(self) -> int:
        return self._call + 1

    @cached_property
    def _call(self) -> int:
        """The action that calls the other player a liar. All lower actions are bids."""
        return 2 * self.dice * self.sides

    @cached_property
    def _bid_labels(self) -> list[str]:
        return [f"{bid // self.sides + 1}-{bid % self.sides + 1}" for bid in range(self._call)]

    def label(self, player: int, key: Key) -> str:
        faces, bids = faces_and_bids(self.sides, self.dice, key)
        hand = "".join([str(face + 1) for face in faces])
        return " ".join([hand, *map(self._bid_labels.__getitem__, bids)])

    def action_label(self, player: int, action: int) -> str:
        return "Liar" if action == self._call else self._bid_labels[action]

    def key(self, player: int, label: str) -> Key:
        roll, *bids = label.split()
        # Each digit is a die, except that a single die may have ten sides or more.
        numerals = list(roll) if self.dice > 1 else [roll]
        faces = [range(self.sides)[int(numeral) - 1] for numeral in numerals]
        hand = sum(1 << (self.dice.bit_length() * face) for face in faces)
        bid_set = sum(1 << self._bid_labels.index(bid) for bid in bids)
        return ((hand << self._call) | bid_set,)

    def history(self, player: int, key: Key) -> list[int]:
        faces, bids = faces_and_bids(self.sides, self.dice, key)
        return faces + faces + bids  # The opponent may hold any dice, such as the same ones.

    def tensors(self, player: int, keys: Words) -> Tensors:
        from efg.walk.compiled.jit import compiled

        out = np.zeros((len(keys), 2 + self.dice * self.sides + self.action_count), np.float32)
        compiled(_write_tensors)(keys, player, self.sides, self.dice, self.dice.bit_length(), out)
        return out


def _write_tensors(
    keys: Words, player: int, sides: int, dice: int, count_bits: int, out: Tensors
) -> None:
    """Write one-hot codes of the player and of each die in ascending order, and a bit per bid."""
    call = 2 * dice * sides
    for row in range(len(keys)):
        hand, offset = keys[row, 0] >> call, 2
        out[row, player] = 1
        for face in range(sides):
            count = (hand >> (count_bits * face)) & ((1 << count_bits) - 1)
            for _ in range(count):
                out[row, offset + face] = 1
                offset += sides
        for bid in range(call):
            out[row, offset + bid] = (keys[row, 0] >> bid) & 1
