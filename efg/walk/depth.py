"""Refuse a play that seems to have no end, before it fills memory."""

import sys
from collections.abc import Callable

from efg.support.cores import spell_bytes, usable_memory
from efg.support.errors import GameTooLargeError
from efg.walk.size import MAX_NODES

_FIRST_CHECK_DEPTH = 64
"""A play this long may be endless, so the walk first examines the leaves that it has put off."""

_LONG_HISTORY = 1_000
"""The depth from which a play counts against the limit. Few solvable games last so long."""

_MOVES_BETWEEN_CHECKS = 200

# A long play counts as so many nodes that the default limit allows 1.25 million moves, or 2 GB.
# Memory counts too, because states that hold their history fill it long before that many moves.
_NODES_PER_MOVE = 40
_BYTES_PER_NODE = 40

MEMORY_FRACTION = 0.75
"""A walk stops at this much of the usable memory, while it can still report why."""


class DepthGuard:
    """Counts a long play as many nodes, so that `max_nodes` limits the depth too.

    No test tells a long game from an endless one, and counting nodes alone comes too late: each
    move of such a play adds an infoset, where most nodes of a wide tree add nothing.
    """

    def __init__(self, name: str, is_finite: bool, watch: Callable[[int], int]) -> None:
        self._name, self._watch = name, watch
        self._memory_before = self._usable = 0
        self.next_check = sys.maxsize if is_finite else _FIRST_CHECK_DEPTH

    def look(self, depth: int) -> int:
        """Raise if a play of `depth` moves is too long. Return the depth at which to ask again."""
        if depth < _LONG_HISTORY:
            self.next_check = min(2 * depth, _LONG_HISTORY)
            return self.next_check
        memory = memory_in_use()
        if not self._memory_before:
            self._memory_before, self._usable = memory, usable_memory()
        grown = max(memory - self._memory_before, 0)
        charge = max(depth * _NODES_PER_MOVE, grown // _BYTES_PER_NODE)
        if charge > MAX_NODES:  # A lower limit is meant for nodes, and does not shorten plays.
            try:
                self._watch(charge)
            except GameTooLargeError:
                raise GameTooLargeError(
                    f"{self._name} seems to have no end: a play is still going after {depth:,} "
                    f"moves, and has taken {grown / 1e9:.1f} GB. Check that every play reaches a "
                    "terminal state. If it does, raise the limit with max_nodes=N or "
                    f"--max-nodes N, to well over {charge:,}."
                ) from None
        if grown > MEMORY_FRACTION * self._usable:
            raise GameTooLargeError(
                f"{self._name} may have no end: a play is still going after {depth:,} moves, and "
                f"has taken {spell_bytes(grown)} of the {spell_bytes(self._usable)} that this "
                "process may use. Check that every play reaches a terminal state."
            )
        self.next_check = depth + _MOVES_BETWEEN_CHECKS
        return self.next_check


def memory_in_use() -> int:
    """This process's resident bytes."""
    import psutil

    return psutil.Process().memory_info().rss
