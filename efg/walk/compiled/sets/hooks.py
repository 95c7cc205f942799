"""The functions that a visitor of the set traversal may replace.

A hook that returns a status gives `RUNNING` to go on. Any other status pauses the kernel, which
starts the same shared history afresh when it is called again.
"""

from typing import Any

from efg.walk.compiled.arrays import Record, Words
from efg.walk.compiled.sets.stack import Stack
from efg.walk.compiled.traversal import RUNNING


def counts_histories() -> bool:
    """Return whether to count the nodes, and to keep each member's `position` and `histories`.

    The answer must be a constant, so that the compiler removes that work where it is not needed.
    """
    return False


def can_prune(visitor: object, player: int, sequence: int) -> bool:
    """Return whether a sequence may be left out of its player's set, with all that follows it.

    A shared history that no member reaches is not visited. All threads must answer alike.
    """
    return False


def at_decision(
    visitor: object, member: Record, key: Words, length: int, moves: Words, count: int, order: int
) -> Any:
    """Set `member.first` for the infoset `key[:length]`, whose actions are `moves[:count]`.

    Return a status. `order` is as in `efg.walk.compiled.traversal.at_decision`.
    """


def after_expansion(visitor: object, stack: Stack, frame: Record) -> int:
    """Receive a frame, once its members and its children's sets are complete. Return a status.

    It is called only if `counts_histories`.
    """
    return RUNNING


def at_leaf(
    visitor: object, stack: Stack, frame: Record, first: float, second: float, subtree: int
) -> Any:
    """Receive both players' payoffs at a terminal shared history, and return a status.

    `subtree` is the number of the subtree that it lies in, from 1, for any number of threads.
    """
