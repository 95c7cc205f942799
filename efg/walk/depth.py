"""Refuse a history that seems to be endless, before the walk fills memory with it."""

import sys
from collections.abc import Callable

from efg.support.cores import spell_bytes, usable_memory
from efg.support.errors import GameTooLargeError
from efg.walk.size import MAX_NODES

_FIRST_CHECK_DEPTH = 64
"""The depth of the first check, which validates the terminal nodes that wait on the stack."""

_LONG_HISTORY = 1_000
"""The depth from which a history counts against `max_nodes`. Few solvable games last so long."""

_MOVES_BETWEEN_CHECKS = 200
"""Reading the process's memory is a system call, so it is not done at every move."""


_NODES_PER_MOVE = 40
"""Each move of a long history counts as this many nodes, so the default allows 1.25 million."""

_BYTES_PER_NODE = 40
"""This much growth in memory counts as one node, so the default `max_nodes` allows 2 GB.

States that store their whole history fill memory long before they reach the limit on moves.
"""


MEMORY_FRACTION = 0.75
"""A walk stops at this fraction of the usable memory, while it can still report why."""


class DepthGuard:
    """Limits the depth of a walk, by converting a history's length and memory to a node count.

    That count is compared with `max_nodes`. A limit is needed because a long game cannot be told
    from an endless one. The plain node count would stop the walk too late: each move of a long
    history adds an infoset, whereas most nodes of a wide tree allocate nothing.

    Attributes:
        next_check: The depth at which the walk should next call `look`.
    """

    def __init__(self, name: str, is_finite: bool, watch: Callable[[int], int]) -> None:
        self._name, self._watch = name, watch
        self._memory_before = self._usable = 0
        self.next_check = sys.maxsize if is_finite else _FIRST_CHECK_DEPTH

    def look(self, depth: int) -> int:
        """Raise if a history of `depth` moves is too long, and return the next depth to check."""
        if depth < _LONG_HISTORY:
            self.next_check = min(2 * depth, _LONG_HISTORY)
            return self.next_check
        memory = memory_in_use()
        if not self._memory_before:
            self._memory_before, self._usable = memory, usable_memory()
        grown = max(memory - self._memory_before, 0)
        charge = max(depth * _NODES_PER_MOVE, grown // _BYTES_PER_NODE)
        if charge > MAX_NODES:  # A `max_nodes` below the default does not restrict the depth.
            try:
                self._watch(charge)
            except GameTooLargeError:
                raise GameTooLargeError(
                    f"{self._name} seems to have no end: a history is still going after {depth:,} "
                    f"moves, and has taken {grown / 1e9:.1f} GB. Check that every history reaches "
                    "a terminal state. If so, raise the limit with max_nodes=N or "
                    f"--max-nodes N, to well over {charge:,}."
                ) from None
        if grown > MEMORY_FRACTION * self._usable:
            raise GameTooLargeError(
                f"{self._name} may have no end: a history is still going after {depth:,} moves, "
                f"and has taken {spell_bytes(grown)} of the {spell_bytes(self._usable)} that this "
                "process may use. Check that every history reaches a terminal state."
            )
        self.next_check = depth + _MOVES_BETWEEN_CHECKS
        return self.next_check


def memory_in_use() -> int:
    """Return the resident memory of this process, in bytes."""
    import psutil

    return psutil.Process().memory_info().rss
