"""Split a tree walk over processes, by giving each some subtrees.

The results are merged in tree order, so the game is the same for any number of processes.
"""

import multiprocessing
import signal
import threading
from collections import deque
from collections.abc import Iterable, Sequence
from concurrent.futures import Executor, Future
from itertools import pairwise
from typing import Any, NamedTuple

from efg.support.cores import default_workers, may_fork
from efg.support.errors import warn
from efg.walk.result import WalkResult
from efg.walk.rules import Source
from efg.walk.sample import Observation, OtherGameError, sample_rollouts
from efg.walk.size import SizeGuard
from efg.walk.walker import Position, Walker, Watch, at_root

Path = tuple[int, ...]
"""A node's address: the index of the child that is taken at each step from the root."""

_SUBTREES = 600
"""The top of the tree is expanded level by level to this many subtrees, to balance the load."""

_MOST_SUBTREES = 12_000
"""Expansion stops within a level at this many subtrees, because each holds a state in memory."""

_DEEPEST_CUT = 60
"""A tree that is still narrow at this depth is split into fewer subtrees."""


_PARTS = 32
"""The number of tasks for an executor, whose size is unknown. It keeps several workers busy."""

_ROLLOUTS_PER_PART = 8
"""The rollouts that check a worker's copy of the game, which cost far less than its walk."""


class _Part(NamedTuple):
    """A worker's result for its copy of the tree, and rollouts with which to verify that copy."""

    result: WalkResult
    openings: list[Path]
    rollouts: list[list[Observation]]

    def checked(self, source: Source) -> WalkResult:
        """Return the worker's result, or raise if the same rollouts differ in `source`."""
        if sample_rollouts(source, self.openings) != self.rollouts:
            raise OtherGameError("Its copy in another process behaves differently.")
        return self.result


def usable_processes(processes: int | None) -> int:
    """Return how many processes may work: those asked for, or the default."""
    if multiprocessing.current_process().daemon:
        return 1  # Such a process, like a worker of a pool, may not have children.
    return processes or default_workers()


def walk_on_executor(
    source: Source, result: WalkResult, max_nodes: int, watch: Watch, executor: Executor
) -> None:
    """Fill `result` from equal parts of the tree, which the user's `executor` walks."""
    paths, result.nodes = _cut(source, result.name)
    ends = sorted({len(paths) * part // _PARTS for part in range(_PARTS + 1)})
    futures = deque(
        executor.submit(_walk_part, source, paths[start:stop], result.name, max_nodes)
        for start, stop in pairwise(ends)
    )
    try:
        while futures:
            result.absorb(futures.popleft().result().checked(source))
            watch(result.nodes)
    finally:
        for future in futures:
            future.cancel()


def walk_with_workers(
    source: Source, result: WalkResult, max_nodes: int, watch: Watch, processes: int
) -> None:
    """Walk the subtrees from the first onwards, while worker processes take them from the last.

    Every part has to rediscover the same infosets, so parts start large. They then shrink, so that
    all processes finish together (guided self-scheduling).
    """
    paths, result.nodes = _cut(source, result.name)
    waiting, lock = deque(paths), threading.Lock()
    taken: list[tuple[list[Path], Future[_Part]]] = []
    pool = _start_workers(processes - 1)

    def feed_worker() -> None:
        while True:
            with lock:
                if not (count := len(waiting) * 2 // (3 * processes)):
                    return
                part = [waiting.pop() for _ in range(count)][::-1]
                future: Future[_Part] = Future()
                taken.append((part, future))
            try:
                future.set_result(
                    pool.submit(_walk_part, source, part, result.name, max_nodes).result()
                )
            except BaseException as error:  # The main thread waits for this future.
                future.set_exception(error)
                return

    def next_own_path() -> Path | None:
        with lock:
            return waiting.popleft() if waiting else None

    try:
        for _ in range(processes - 1):
            threading.Thread(target=feed_worker, daemon=True).start()
        walk_paths(source, iter(next_own_path, None), result, watch)
        while taken:
            part, future = taken.pop()
            if (error := future.exception()) is None:
                result.absorb(future.result().checked(source))
            else:
                # An error in the game is raised again here. Any other error was the worker's.
                walk_paths(source, part, result, watch)
                warn(
                    f"A process that was walking part of {result.name!r} failed, so the main "
                    f"process walked that part instead. {error!r}",
                    RuntimeWarning,
                )
            watch(result.nodes)
    finally:
        with lock:
            waiting.clear()
        pool.shutdown(kill_workers=True)


def _start_workers(count: int) -> Any:
    """Start worker processes that ignore Ctrl-C, and do not run the user's script again."""
    from loky import ProcessPoolExecutor

    pool = ProcessPoolExecutor(
        count,
        context=multiprocessing.get_context("fork") if may_fork() else None,
        initializer=signal.signal,
        initargs=(signal.SIGINT, signal.SIG_IGN),
    )
    pool.submit(int)  # The first task starts them, and that must come before our own threads.
    return pool


def _cut(source: Source, name: str) -> tuple[list[Path], int]:
    """Return the paths to some hundreds of subtrees, in order, and the node count above them."""
    root, rules = source.open()
    walker, above = Walker(rules, WalkResult(name), lambda nodes: nodes), 0
    frontier: list[tuple[Path, Position]] = [((), at_root(root))]
    for _ in range(_DEEPEST_CUT):
        if len(frontier) >= _SUBTREES:
            break
        level, frontier = frontier, []
        for path, position in level:
            if len(frontier) >= _MOST_SUBTREES or walker.is_leaf(position):
                frontier.append((path, position))
                continue
            children, half_moves = walker.expand(position)
            above += 1 + half_moves
            frontier += [((*path, number), child) for number, child in enumerate(children)]
    return [path for path, _ in frontier], above


def _walk_part(source: Source, paths: Sequence[Path], name: str, max_nodes: int) -> _Part:
    """Walk some subtrees in a worker process."""
    result = WalkResult(name)
    walk_paths(source, paths, result, SizeGuard(source, name, max_nodes).count)
    result.leaves.all()
    openings = [paths[len(paths) * k // _ROLLOUTS_PER_PART] for k in range(_ROLLOUTS_PER_PART)]
    return _Part(result, openings, sample_rollouts(source, openings))


def walk_paths(source: Source, paths: Iterable[Path], result: WalkResult, watch: Watch) -> None:
    """Walk these subtrees, which come in tree order. Each node above them is expanded once."""
    root, rules = source.open()
    walker = Walker(rules, result, watch)
    children_of: dict[Path, list[Position]] = {}
    for path in paths:
        position = at_root(root)
        for depth, number in enumerate(path):
            if path[:depth] not in children_of:
                children_of[path[:depth]] = walker.expand(position)[0]
            position = children_of[path[:depth]][number]
        walker.run(position)
    walker.flush()
