"""Compiled code for states with private fields, whose layout `rules.first_record` describes.

The set walk calls the user's rules directly. Every other kernel follows single histories, and knows
nothing of private fields. For those, `HOOKS` wrap `mover` and `play`: after each move, they carry
out the reveals, and bring the next mover's private fields into view. `plain.PrivateState` does
the same in plain Python.
"""

from typing import Any

import numpy as np
from numba import carray, types
from numba.extending import intrinsic, overload

from efg.walk.compiled import calls
from efg.walk.compiled.arrays import Record, Word
from efg.walk.compiled.plain import MOST_REVEALS
from efg.walk.compiled.rules import NOBODY, OWNER, PRIVATE_CHANCE, REVEAL
from efg.walk.compiled.snapshot import keep_uncopied
from efg.walk.rules import CHANCE, TERMINAL

NO_MOVER = 2
"""Stands for any invalid mover, including `SIMULTANEOUS`. Every kernel stops at it."""


def given_mover(state: Record) -> Any: ...
def given_play(state: Record, player: int, action: int) -> None: ...


STAND_INS = {"mover": given_mover, "play": given_play}
"""The placeholders for the user's own versions of the two rules that are wrapped."""


def owner_of(mover: int) -> int:
    """Return the player whose private fields the rules see at a node, or `NOBODY`."""
    return NOBODY if mover in (CHANCE, TERMINAL) else mover & 1


def player_of(mover: int) -> int:
    """Return who acts in OpenSpiel's terms: 0, 1, `CHANCE` or `TERMINAL`, or else `NO_MOVER`."""
    if mover in PRIVATE_CHANCE:
        return CHANCE
    return mover if CHANCE <= mover <= 1 or mover == TERMINAL else NO_MOVER


def _mover(state: Record) -> int:
    return state._mover


def _play(state: Record, player: int, action: int) -> None:
    given_play(state, player, action)
    _, own, other = words_of(state)
    for _ in range(MOST_REVEALS):
        before, state._owner = state._owner, NOBODY
        mover: Word = np.int64(given_mover(state))
        state._owner = owner = owner_of(mover)
        if (owner == 1) != (before == 1):
            for k in range(len(own)):
                own[k], other[k] = other[k], own[k]
        if mover not in REVEAL:
            state._mover = player_of(mover)
            return
        calls.reveal(state, owner)
    state._mover = NO_MOVER


HOOKS = {calls.mover: _mover, calls.play: _play}
"""The replacements for `mover` and `play` in the kernels that follow one history at a time."""


@keep_uncopied
def words_of(state: Record) -> Any:
    """Return three views of a state as 64-bit integers: its shared, visible and other fields.

    Their lengths are constants, so the compiler unrolls a loop over them.
    """


@overload(words_of, strict=False, jit_options={"forceinline": True})
def _words_of(state: types.Record) -> Any:
    shared = state.offset(OWNER) // 8
    private = (state.size // 8 - shared - 1) // 2
    own, other = shared + 1, shared + 1 + private
    return lambda state: (
        carray(_word_address(state, 0), shared),
        carray(_word_address(state, own), private),
        carray(_word_address(state, other), private),
    )


@intrinsic
def _word_address(typing_context: object, state: types.Record, word: types.Integer) -> Any:
    pointer = types.CPointer(types.int64)

    def generate(context: Any, builder: Any, signature: object, arguments: Any) -> Any:
        words = builder.bitcast(arguments[0], context.get_value_type(pointer))
        return builder.gep(words, [arguments[1]])

    return pointer(state, types.intp), generate
