"""Time limits for a payoff that is not stored, whose every product walks the game tree.

A single walk may outlast the limit, so it has to be interruptible.
"""

from collections.abc import Callable
from contextlib import AbstractContextManager

from efg.support.supervision import supervised
from nbsolve.core.clock import Clock
from nbsolve.core.waiting import GRACE_SECONDS, Abandoned

_DURATION_MARGIN = 1.2
"""Work is assumed to take up to this many times as long as it took last time."""


def supervising(
    clock: Clock, threads: int | None, show: Callable[[float], object] | None = None
) -> AbstractContextManager[None]:
    """Return a context in which walks use `threads`, report to `show`, and end with the run.

    After the time limit or Ctrl-C, walks may continue for `GRACE_SECONDS` in all. That lets a small
    game finish its iteration and its check of the gap.
    """
    expired_at: float | None = None

    def watch(fraction: float) -> None:
        nonlocal expired_at
        if show:
            show(fraction)
        if (status := clock.expired()) is None:
            return
        expired_at = clock.seconds if expired_at is None else expired_at
        if clock.ended or clock.seconds - expired_at >= GRACE_SECONDS:
            clock.ended = status
            raise Abandoned(status)

    return supervised(threads, watch)


def would_be_abandoned(clock: Clock, seconds: float) -> bool:
    """Return whether work that last took `seconds` might not finish before the run must end."""
    if clock.limit is None:
        return False
    return clock.seconds + _DURATION_MARGIN * seconds > clock.limit + GRACE_SECONDS / 2
