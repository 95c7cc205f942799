"""A walk split over processes. Parts are merged in tree order, so the game comes out the same."""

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
from efg.walk.sample import OtherGameError, sample_rollouts
from efg.walk.size import SizeGuard
from efg.walk.walker import Position, Walker, Watch, at_root

Path = tuple[int, ...]
"""The way from the root to a node: which child is taken at each step."""

_SUBTREES, _MOST_SUBTREES, _DEEPEST_CUT = 600, 12_000, 60
"""The tree is cut, level by level, into enough subtrees to share evenly. A narrow one has fewer."""

_PARTS = 32
"""An executor does not say how many workers it has. This keeps several busy to the end."""

_ROLLOUTS_PER_PART = 8
"""Enough to check hundreds of plays in all, at a cost far below that of a part."""


class _Part(NamedTuple):
    """What another process found in its copy of the tree, and some plays of that copy."""

    result: WalkResult
    openings: list[Path]
    plays: list[list[Any]]

    def checked(self, source: Source) -> WalkResult:
        """Return the result, if the plays go the same way in `source`."""
        if sample_rollouts(source, self.openings) != self.plays:
            raise OtherGameError("Its copy in another process plays differently.")
        return self.result


def usable_processes(processes: int | None) -> int:
    """Return how many processes may work: those asked for, or the default."""
    if multiprocessing.current_process().daemon:
        return 1  # Such a process, like a worker of a pool, may not have children.
    return processes or default_workers()


def walk_on_executor(
    source: Source, result: WalkResult, max_nodes: int, watch: Watch, executor: Executor
) -> None:
    """Fill `result` from equal parts, which `executor` walks."""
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
    """Fill `result` from the front, while other processes take parts from the back.

    Every part meets the same infosets anew, so parts start large; they shrink so that all
    processes finish together.
    """
    paths, result.nodes = _cut(source, result.name)
    waiting, lock = deque(paths), threading.Lock()
    taken: list[tuple[list[Path], Future[_Part]]] = []
    pool = _helpers(processes - 1)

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
                # A fault of the game is raised again by this walk. Any other was the helper's.
                walk_paths(source, part, result, watch)
                warn(
                    f"A process that was walking part of {result.name!r} failed, so this one did "
                    f"its work. {error!r}",
                    RuntimeWarning,
                )
            watch(result.nodes)
    finally:
        with lock:
            waiting.clear()
        pool.shutdown(kill_workers=True)


def _helpers(count: int) -> Any:
    """Start processes that ignore Ctrl-C, and do not run the user's script again."""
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
    """Return the paths to some hundreds of subtrees, in order, and the nodes above them."""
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
    result = WalkResult(name)
    walk_paths(source, paths, result, SizeGuard(source, name, max_nodes).count)
    result.leaves.all()
    openings = [paths[len(paths) * k // _ROLLOUTS_PER_PART] for k in range(_ROLLOUTS_PER_PART)]
    return _Part(result, openings, sample_rollouts(source, openings))


def walk_paths(source: Source, paths: Iterable[Path], result: WalkResult, watch: Watch) -> None:
    """Walk these subtrees, which come in tree order. Each node above them is expanded once."""
    root, rules = source.open()
    walker = Walker(rules, result, watch)
    families: dict[Path, list[Position]] = {}
    for path in paths:
        position = at_root(root)
        for depth, number in enumerate(path):
            if path[:depth] not in families:
                families[path[:depth]] = walker.expand(position)[0]
            position = families[path[:depth]][number]
        walker.run(position)
    walker.flush()
