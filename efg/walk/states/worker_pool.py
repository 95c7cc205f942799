"""A pool of forked processes for tasks that a walk need not wait for, such as tests of its key.

A fork inherits the states and the transposition table, so only small results are sent, and the game
does not have to be picklable.
"""

import multiprocessing
import signal
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from multiprocessing.connection import Connection
from multiprocessing.process import BaseProcess
from typing import Any, NamedTuple, Self

from efg.support.cores import may_fork
from efg.walk.parallel import usable_processes

_PAIRS_PER_FORK = 100_000
"""The action pairs that one worker handles: about a second's work.

The same amount is first done in this process, so that a bad key is reported early.
"""


class _Task(NamedTuple):
    work: Callable[[], Any]
    then: Callable[[Any], None] | None


class WorkerPool:
    """Runs `then(work())` for each task in order, at the latest when the `with` block ends."""

    def __init__(self, processes: int | None) -> None:
        self._processes, self._pairs = processes, -_PAIRS_PER_FORK
        self._waiting: list[_Task] = []
        self._running: deque[tuple[BaseProcess, Connection, list[_Task]]] = deque()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, failure: object, *_: object) -> None:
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
        """Queue a task that plays this many action pairs.

        `work` may run in another process, so its side effects may be lost. Its exceptions are
        raised here. `then` always runs in this process.
        """
        self._waiting.append(_Task(work, then))
        self._pairs += pairs
        if self._pairs < 0 or (processes := self._usable()) == 1:
            self._finish_here()
        elif self._pairs >= _PAIRS_PER_FORK:
            # Allow a worker for every core, since this process idles while it waits for one.
            if len(self._running) == processes:
                self._collect()
            self._fork()

    def _usable(self) -> int:
        if self._processes != 1:
            self._processes = usable_processes(self._processes) if may_fork() else 1
        return self._processes

    def _fork(self) -> None:
        """Start a worker for the waiting tasks. If that fails, stop using workers."""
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
        """Wait for the oldest worker, and deliver its results."""
        worker, pipe, tasks = self._running[0]
        try:
            with pipe:
                results = pipe.recv()
        except (EOFError, OSError):
            # An error in the game is raised again here. Any other error was the worker's.
            results = [task.work() for task in tasks]
        worker.join()
        self._running.popleft()
        _deliver(tasks, results)

    def _finish_here(self) -> None:
        """Run the waiting tasks in this process, and deliver all results in order."""
        tasks, self._waiting = self._waiting, []
        results = [task.work() for task in tasks]
        while self._running:
            self._collect()
        _deliver(tasks, results)


def _run_worker(tasks: list[_Task], sender: Connection) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    with suppress(Exception):
        sender.send([task.work() for task in tasks])


def _deliver(tasks: list[_Task], results: list[Any]) -> None:
    for task, result in zip(tasks, results, strict=True):
        if task.then is not None:
            task.then(result)
