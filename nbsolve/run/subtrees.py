"""Distributed products with a payoff that is not stored: an executor walks the subtrees."""

import math
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import FIRST_EXCEPTION, Executor, Future, wait
from copy import copy
from functools import cache, partial
from time import monotonic
from typing import Any, NamedTuple

import efg
from efg.model.game import copy_with
from efg.model.payoffs.mapped import MappedPayoff
from efg.support.supervision import supervisor
from efg.walk.compiled.products import MOST_PARTS, IndexedTree, WalkedPayoff
from nbsolve.core.clock import running_clock
from nbsolve.core.waiting import GLANCE_SECONDS
from nbsolve.kernels.jit import Vector

_WORKER_OVERTIME_SECONDS = 5.0
"""Workers give up this long after `time_limit`, when the run has certainly ended."""


class WalkExecutor(NamedTuple):
    """The workers that walk the subtrees.

    Attributes:
        executor: Runs the tasks.
        parts: The number of tasks into which one walk is divided.
        broadcast: Sends a large argument to the workers once, and returns a handle that tasks can
            be given in its place.
    """

    executor: Executor
    parts: int
    broadcast: Callable[[object], Any]


def _parts_on_workers(
    payoff: WalkedPayoff, workers: WalkExecutor, sent_tree: IndexedTree, given: object
) -> Iterator[Vector]:
    """Do the work of `payoff.parts`. With `n` tasks, the bits are those of `n` local threads."""
    executor, count = workers.executor, min(workers.parts, MOST_PARTS)
    clock, watch, seconds = running_clock(), supervisor().watch, math.inf
    if clock and clock.limit is not None:
        seconds = max(clock.limit - clock.seconds, 0.0) + _WORKER_OVERTIME_SECONDS
    recipe = type(payoff), sent_tree, payoff.factor, payoff.shift
    terms = *recipe, workers.broadcast(given), seconds
    tasks: deque[Future[Vector]] = deque()
    try:
        for part in range(count):
            tasks.append(executor.submit(_walk_part, *terms, part, count))
        while tasks:
            watch(1 - sum(not task.done() for task in tasks) / count)
            done, _ = wait(tasks, GLANCE_SECONDS, FIRST_EXCEPTION)
            for task in done:
                task.result()  # Raise a failure now, without waiting for the other tasks.
            while tasks and tasks[0].done():
                yield tasks.popleft().result()
    finally:
        for task in tasks:
            task.cancel()


def _walk_part(
    kind: type[WalkedPayoff],
    tree: IndexedTree,
    factor: float,
    shift: float,
    given: object,
    seconds: float,
    part: int,
    count: int,
) -> Vector:
    """Walk one task's subtrees. The task times itself out, since it cannot be cancelled."""
    deadline = monotonic() + seconds

    def watch(_: float) -> None:
        if monotonic() > deadline:
            raise TimeoutError("The run's time_limit has passed")

    return next(kind(tree, factor, shift).walk(given, [part], count, watch))


def walked_on(game: efg.BilinearGame, workers: WalkExecutor) -> efg.BilinearGame:
    """Return a copy of `game`, which may be locked, whose walks are run by `workers`."""
    sent = cache(workers.broadcast)  # The three payoffs of a game have one tree.

    @cache
    def distributed(payoff: Any) -> Any:
        if isinstance(payoff, MappedPayoff):
            return MappedPayoff(distributed(payoff.inner), payoff.maps)
        sharded = copy(payoff)
        sharded.dispatch = partial(_parts_on_workers, payoff, workers, sent(payoff.tree))
        return sharded

    names = "A", "shifted", "chance"
    return copy_with(game, **{name: distributed(getattr(game, name)) for name in names})
