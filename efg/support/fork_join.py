"""Fork-join parallelism on threads, for compiled code that releases the GIL.

`fork_join` is for short tasks, such as the bands of one matrix product: the calling thread works
too, and always waits for the others. `fork_join_steps` is for long tasks that may run a user's
code: the calling thread only supervises, so that it can report progress and handle Ctrl-C.
"""

import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from contextvars import copy_context
from functools import partial
from queue import Empty, SimpleQueue
from threading import Event, Semaphore, Thread
from typing import TypeVar

Result = TypeVar("Result")

_WATCH_SECONDS = 0.05
"""The time between two calls of `watch`: short enough for a progress bar to look smooth."""

_GRACE_SECONDS = 1.0
"""How long to wait for a step after a halt. A step that is still running is then abandoned."""


def helper_pool(threads: int) -> ThreadPoolExecutor | None:
    """Return a pool with which `fork_join` runs `threads` tasks at once, or None for one thread.

    Keep a pool to save starting threads at every call. Its threads end when it is collected.
    """
    return ThreadPoolExecutor(threads - 1, "nbsolve") if threads > 1 else None


def fork_join(
    tasks: Sequence[Callable[[], Result]], pool: ThreadPoolExecutor | None = None
) -> list[Result]:
    """Run the first task on this thread and the others on helper threads, and return the results.

    No task is still running when this returns or raises, so tasks may write to the caller's memory.
    Every task sees the caller's context variables, such as NumPy's error state.

    Args:
        tasks: Functions without arguments.
        pool: The helper threads, from `helper_pool`. By default they last for this call only.
    """
    if len(tasks) < 2:
        return [task() for task in tasks]
    if pool is None:
        with ThreadPoolExecutor(len(tasks) - 1, "nbsolve") as temporary:
            return fork_join(tasks, temporary)
    futures = []
    try:
        for task in tasks[1:]:
            futures.append(pool.submit(copy_context().run, task))
        return [tasks[0](), *(future.result() for future in futures)]
    except BaseException:
        wait(futures)
        raise


def fork_join_steps(
    steps: Sequence[Callable[[], bool]], watch: Callable[[], object] = lambda: None
) -> None:
    """Call each step repeatedly, on a thread of its own, until the step returns True.

    If a step or `watch` raises, or on Ctrl-C, all threads stop after their current step. Nothing
    can interrupt compiled code, so the threads are daemons, which let the process exit.

    Args:
        steps: Functions that do a little work, and return whether they have finished.
        watch: Called on this thread at short intervals. With a single step it is also called after
            each call of that step, so that it sees the same states in every run.
    """
    reports = SimpleQueue[bool | BaseException]()
    halted, watched = Event(), Semaphore(0)

    def run(step: Callable[[], bool]) -> None:
        try:
            while not (halted.is_set() or step()):
                if len(steps) == 1:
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


def fork_join_generators(tasks: Iterable[Iterator[None]]) -> None:
    """Run each generator to its end on a thread of its own. Ctrl-C stops them where they yield."""
    fork_join_steps([partial(next, task, True) for task in tasks])
