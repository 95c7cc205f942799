"""Work that a walk need not wait for, which forked copies of this process take over.

A fork has the states and the table as they stand, so nothing is sent but small results, and the
game need not be one that can be pickled or named.
"""

import multiprocessing
import signal
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from typing import Any, NamedTuple, Self

from efg.support.cores import may_fork
from efg.walk.parallel import usable_processes

_PAIRS_PER_FORK = 100_000
"""About a second's work. So much is first done on the spot, where a bad key shows soonest."""


class _Task(NamedTuple):
    work: Callable[[], Any]
    then: Callable[[Any], None] | None


class WorkerPool:
    """Runs each `then(work())` in order, at the latest when its `with` block ends."""

    def __init__(self, processes: int | None) -> None:
        self._processes, self._pairs = processes, -_PAIRS_PER_FORK
        self._waiting: list[_Task] = []
        self._running: deque[tuple[Any, Any, list[_Task]]] = deque()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, failure: Any, *_: Any) -> None:
        try:
            if failure is None:
                self._finish_here()
        finally:
            for worker, _pipe, _tasks in self._running:
                worker.kill()
                worker.join()

    def add(
        self, pairs: int, work: Callable[[], Any], then: Callable[[Any], None] | None = None
    ) -> None:
        """Take on work of this size. Whatever it changes may be lost; what it raises is not."""
        self._waiting.append(_Task(work, then))
        self._pairs += pairs
        if self._pairs < 0 or (processes := self._usable()) == 1:
            self._finish_here()
        elif self._pairs >= _PAIRS_PER_FORK:
            # One more than the spare cores, or a core would idle while this process waits.
            if len(self._running) == processes:
                self._collect()
            self._fork()

    def _usable(self) -> int:
        if self._processes != 1:
            self._processes = usable_processes(self._processes) if may_fork() else 1
        return self._processes

    def _fork(self) -> None:
        context = multiprocessing.get_context("fork")
        results, sender = context.Pipe(duplex=False)
        worker = context.Process(target=_run_worker, args=(self._waiting, sender), daemon=True)
        try:
            with sender:
                worker.start()
        except OSError:
            self._processes = 1
        else:
            self._running.append((worker, results, self._waiting))
            self._waiting, self._pairs = [], 0

    def _collect(self) -> None:
        worker, pipe, tasks = self._running[0]
        try:
            with pipe:
                results = pipe.recv()
        except (EOFError, OSError):
            # A fault of the game is raised again here. Any other was the worker's.
            results = [task.work() for task in tasks]
        worker.join()
        self._running.popleft()
        _deliver(tasks, results)

    def _finish_here(self) -> None:
        tasks, self._waiting = self._waiting, []
        results = [task.work() for task in tasks]
        while self._running:
            self._collect()
        _deliver(tasks, results)


def _run_worker(tasks: list[_Task], sender: Any) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    with suppress(Exception):
        sender.send([task.work() for task in tasks])


def _deliver(tasks: list[_Task], results: list[Any]) -> None:
    for task, result in zip(tasks, results, strict=True):
        if task.then is not None:
            task.then(result)
