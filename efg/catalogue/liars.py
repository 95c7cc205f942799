"""Liar's Dice, on compiled rules with private fields.

Each player rolls in secret. They then take turns to bid a quantity and a face, claiming that at
least that many of all the dice show the face. Each bid must be higher than the last, until one
player calls the other a liar. The highest face is wild.
Action `b` bids `b // sides + 1` dice of the face `b % sides + 1`, and the highest action calls.
"""

import math
from functools import partial

import numpy as np

from efg.catalogue.parameters import whole
from efg.support.errors import GameTooLargeError
from efg.walk.compiled.arrays import Record
from efg.walk.compiled.rules import PRIVATE_CHANCE, REVEAL, CompiledRules
from efg.walk.rules import CHANCE, TERMINAL

_MOST_SEQUENCES = 100_000_000
"""The walk's own limit. Checking it here saves the seconds and gigabytes of reaching it."""


def dice(sides: int = 6, dice: int = 1) -> CompiledRules:
    """Liar's Dice with `dice` dice for each player, as in OpenSpiel's liars_dice."""
    sides, dice = whole("sides", sides, 1), whole("dice", dice, 1)
    call = 2 * dice * sides
    # A sequence is a hand and a set of bids, with or without a call after them. The first test
    # keeps the count itself from becoming a huge number.
    if call > 64 or math.comb(sides + dice - 1, dice) << (call + 1) > _MOST_SEQUENCES:
        raise GameTooLargeError(
            f"dice(sides={sides},dice={dice}) is too large: any set of its {call:,} bids can be "
            f"made, which gives over {_MOST_SEQUENCES:,} sequences. Choose fewer sides or dice."
        )
    shared = {
        "bids": np.int32(0),  # A bit for each bid so far. Bids only rise, so this is their history.
        "sides": np.int8(sides),
        "dice": np.int8(dice),
        "call": np.int8(call),  # The action that calls. All lower actions are bids.
        "width": np.int8(dice.bit_length()),  # The bits that hold the count of one face.
        "rolled": np.int8(0),  # How many dice have been rolled, for both players together.
        "last": np.int8(-1),  # The latest bid, or -1 before the first.
        "turn": np.int8(0),
        "revealed": np.int8(0),  # How many players have shown their dice, after the call.
        "matches": np.int8(0),  # How many of those dice count towards the last bid.
    }
    return CompiledRules(
        shared,
        mover,
        actions,
        play,
        payoff,
        infoset,
        infoset_name=partial(infoset_name, sides, dice),
        action_name=partial(action_name, sides, dice),
        name="dice",
        private={"hand": 0},  # For each face, a count of `width` bits.
        reveal=reveal,
    )


def mover(state: Record) -> int:
    """Chance rolls player 0's dice and then player 1's, one by one. A call leads to a showdown."""
    if state.rolled < 2 * state.dice:
        return PRIVATE_CHANCE[state.rolled // state.dice]
    if not state.bids >> state.call:  # Nobody has called yet.
        return state.turn
    return REVEAL[state.revealed] if state.revealed < 2 else TERMINAL


def actions(state: Record, player: int) -> range:
    """Return every higher bid, and the call if there is a bid to challenge."""
    if player == CHANCE:
        return range(np.int64(state.sides))
    return range(state.last + 1, state.call + (state.last >= 0))


def play(state: Record, player: int, action: int) -> None:
    """Roll a die, bid or call."""
    if player == CHANCE:
        state.hand += 1 << (state.width * action)
        state.rolled += 1
        return
    state.bids |= 1 << action
    if action != state.call:
        state.last, state.turn = action, 1 - player


def reveal(state: Record, player: int) -> None:
    """Add the player's dice that show the face of the last bid, or the wild face."""
    face, wild = state.last % state.sides, state.sides - 1
    state.matches += _count(state, face) + (_count(state, wild) if face != wild else 0)
    state.revealed += 1


def _count(state: Record, face: int) -> int:
    """Return how many of the player's dice show a face."""
    return (state.hand >> (state.width * face)) & ((1 << state.width) - 1)


def payoff(state: Record) -> int:
    """The caller, whose turn it still is, wins 1 if the last bid was too high, or else loses 1."""
    was_a_lie = state.matches <= state.last // state.sides
    return 1 if was_a_lie == (state.turn == 0) else -1


def infoset(state: Record, player: int) -> int:
    """Return the player's own dice, as counts of each face, and all the bids."""
    return (state.hand << state.call) | state.bids


def faces_and_bids(sides: int, dice: int, key: tuple[int, ...]) -> tuple[list[int], list[int]]:
    """Return an infoset's dice in ascending order, counted from 0, and its bids."""
    call, faces = 2 * dice * sides, []
    hand = key[0] >> call
    for face in range(sides):
        hand, count = divmod(hand, 1 << dice.bit_length())
        faces += [face] * count
    return faces, [bid for bid in range(call) if (key[0] >> bid) & 1]


def infoset_name(sides: int, dice: int, player: int, key: tuple[int, ...]) -> str:
    """Return a name such as `holds 2 5; bids 1x3 2x2`."""
    faces, bids = faces_and_bids(sides, dice, key)
    hand = " ".join(str(face + 1) for face in faces)
    said = " ".join(action_name(sides, dice, player, bid) for bid in bids)
    return f"holds {hand}; bids {said}" if bids else f"holds {hand}"


def action_name(sides: int, dice: int, player: int, action: int) -> str:
    """Return a name such as `2x5`, which bids two fives."""
    return "liar" if action == 2 * dice * sides else f"{action // sides + 1}x{action % sides + 1}"
