"""Estimate the memory of a table `{infoset: {action: number}}`, before it is built.

Such a table takes about thirty times the memory of the strategy vector that it spells out. So a
game can be solved in memory that its policy would exhaust.
"""

from collections.abc import Sequence

import efg
from efg.support.cores import spell_bytes, usable_memory
from efg.support.errors import warn

_BYTES_PER_INFOSET = 250
"""The least that CPython takes for an infoset's label, its dictionary and its table entry."""

_BYTES_PER_ACTION = 24
"""The size of a Python float."""

_SMALL_TABLE_BYTES = 2**27
"""A table of at most this size is built without a look at the machine's memory."""

_WARNING_FRACTION = 0.25
"""Above this fraction of the memory, both players' tables and the game may not fit together."""

_ADVICE = (
    "Save the solution as a .npz instead, or read single infosets from to_openspiel(), node() or "
    "behaviour. NBSOLVE_MEMORY sets the limit."
)


def check_table_size(game: efg.Game, players: Sequence[int]) -> None:
    """Warn if a table of all the infosets of `players` would take much of the memory.

    Raises:
        efg.GameTooLargeError: If the table cannot fit at all.
    """
    spaces = [game.spaces[player] for player in players]
    infosets = sum(len(space.infosets) for space in spaces)
    needed = _BYTES_PER_INFOSET * infosets + _BYTES_PER_ACTION * sum(space.size for space in spaces)
    if needed <= _SMALL_TABLE_BYTES or needed <= _WARNING_FRACTION * (memory := usable_memory()):
        return
    message = (
        f"A table of {infosets:,} infosets of {game.name} takes at least {spell_bytes(needed)}, "
        f"and the memory is {spell_bytes(memory)}. {_ADVICE}"
    )
    if needed > memory:
        raise efg.GameTooLargeError(message)
    warn(message)
