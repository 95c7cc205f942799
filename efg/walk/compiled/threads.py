"""Running compiled code on worker threads, so that the calling thread can always handle Ctrl-C."""

import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from queue import Empty, SimpleQueue
from threading import Event, Semaphore, Thread

_WATCH_SECONDS = 0.05

_GRACE_SECONDS = 1.0
"""How long a halted step may take to end. A rule that loops for ever is then left behind."""


def run_together(steps: Sequence[Callable[[], bool]], watch: Callable[[], object]) -> None:
    """Call each step on a thread of its own until it returns True, and `watch` now and then.

    If any of them raises, or on Ctrl-C, all stop after their current step. Nothing can interrupt
    compiled code, so the threads are daemons, which do not keep the process from exiting.
    """
    reports = SimpleQueue[bool | BaseException]()
    halted, watched = Event(), Semaphore(0)

    def run(step: Callable[[], bool]) -> None:
        try:
            while not (halted.is_set() or step()):
                if len(steps) == 1:  # A single walk is watched at the same nodes in every run.
                    reports.put(False)
                    watched.acquire()
            reports.put(True)
        except BaseException as error:
            reports.put(error)

    threads = [Thread(target=run, args=(step,), name="efg", daemon=True) for step in steps]
    try:
        for thread in threads:
            thread.start()
        running = len(threads)
        while running:
            try:
                report = reports.get(timeout=_WATCH_SECONDS)
            except Empty:
                watch()
                continue
            if isinstance(report, BaseException):
                raise report
            if report:
                running -= 1
            else:
                watch()
                watched.release()
    finally:
        halted.set()
        watched.release()
        deadline = time.monotonic() + _GRACE_SECONDS
        for thread in filter(Thread.is_alive, threads):
            thread.join(max(deadline - time.monotonic(), 0))


def run_tasks(tasks: Iterable[Iterator[None]]) -> None:
    """Run each generator to its end on a thread of its own. Ctrl-C stops them where they yield."""
    run_together([partial(next, task, True) for task in tasks], lambda: None)
