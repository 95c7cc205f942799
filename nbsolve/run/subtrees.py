"""Walks whose subtrees go to an executor."""

import math
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import FIRST_EXCEPTION, Executor, Future, wait
from functools import cache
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

_OVERTIME = 5.0
"""Workers go on for so many seconds after `time_limit`, by when the run has surely ended."""


class Crew(NamedTuple):
    """Who walks.

    Attributes:
        parts: How many tasks make one walk.
        share: Returns what stands for a large argument that many tasks have in common.
    """

    executor: Executor
    parts: int
    share: Callable[[Any], Any]


class _ShardedWalk(WalkedPayoff):
    """A walked payoff whose subtrees go to an executor, to the same bits as on as many threads."""

    def __init__(self, payoff: WalkedPayoff, crew: Crew, sent_tree: Any) -> None:
        super().__init__(payoff.tree, payoff.factor, payoff.shift)
        self._crew, self._sent_tree = crew, sent_tree

    def parts(self, plans: Vector) -> Iterator[Vector]:
        executor, count = self._crew.executor, min(self._crew.parts, MOST_PARTS)
        clock, watch, seconds = running_clock(), supervisor().watch, math.inf
        if clock and clock.limit is not None:
            seconds = max(clock.limit - clock.seconds, 0.0) + _OVERTIME
        terms = self._sent_tree, self.factor, self.shift, self._crew.share(plans), seconds
        tasks: deque[Future[Vector]] = deque()
        try:
            for part in range(count):
                tasks.append(executor.submit(_walk_part, *terms, part, count))
            while tasks:
                watch(1 - sum(not task.done() for task in tasks) / count)
                done, _ = wait(tasks, GLANCE_SECONDS, FIRST_EXCEPTION)
                for task in done:
                    task.result()  # One that has failed raises before any other is waited for.
                while tasks and tasks[0].done():
                    yield tasks.popleft().result()
        finally:
            for task in tasks:
                task.cancel()


def _walk_part(
    tree: IndexedTree,
    factor: float,
    shift: float,
    plans: Vector,
    seconds: float,
    part: int,
    count: int,
) -> Vector:
    """A running task cannot be cancelled, so it ends by itself once nobody waits for it."""
    deadline = monotonic() + seconds

    def watch(_: float) -> None:
        if monotonic() > deadline:
            raise TimeoutError("The run's time_limit has passed")

    return next(WalkedPayoff(tree, factor, shift).walk(plans, [part], count, watch))


def walked_on(game: efg.BilinearGame, crew: Crew) -> efg.BilinearGame:
    """Return a game whose payoff is walked, perhaps under a lock, with its walks left to `crew`."""
    sent = cache(crew.share)  # The three payoffs of a game have one tree.

    @cache
    def moved(payoff: Any) -> Any:
        if isinstance(payoff, MappedPayoff):
            return MappedPayoff(moved(payoff.inner), payoff.maps)
        return _ShardedWalk(payoff, crew, sent(payoff.tree))

    names = "A", "shifted", "chance"
    return copy_with(game, **{name: moved(getattr(game, name)) for name in names})
