"""A walk split over processes. Parts are merged in tree order, so the game comes out the same."""

import multiprocessing
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import BrokenExecutor, Executor, Future
from itertools import groupby, pairwise
from typing import Any

from efg.walk.census import Census
from efg.walk.rules import TERMINAL, Source
from efg.walk.size import SizeGuard
from efg.walk.walker import Position, Walker

Path = tuple[int, ...]
"""The way from the root to a node: which child is taken at each step."""

_SUBTREES, _DEEPEST_CUT = 600, 60
_PARTS_PER_PROCESS, _PARTS_FOR_AN_EXECUTOR = 8, 32


def usable_processes(processes: int | None) -> int:
    """Return how many processes may work: those asked for, or the cores up to eight."""
    if multiprocessing.current_process().daemon:
        return 1  # Such a process, like a worker of a pool, may not have children.
    if processes is None:
        from loky import cpu_count

        return min(8, cpu_count())
    return processes


def walk_in_parts(
    source: Source,
    census: Census,
    guard: SizeGuard,
    watch: Callable[[int], int],
    workers: int | Executor,
) -> None:
    """Fill `census` with the help of an executor, or of that many processes, this one included."""
    lends_a_hand = isinstance(workers, int)
    count = _PARTS_PER_PROCESS * workers if isinstance(workers, int) else _PARTS_FOR_AN_EXECUTOR
    executor = _pool(workers - 1) if isinstance(workers, int) else workers
    futures: list[Future[Census]] = []
    try:
        paths, census.nodes = _cut(source, census.name)
        ends = sorted({len(paths) * part // count for part in range(count + 1)})
        parts = [paths[start:stop] for start, stop in pairwise(ends)]
        # Helpers begin at the far end, and this process works towards them.
        for part in reversed(parts):
            futures.append(executor.submit(_walk_part, source, part, census.name, guard.limit))
        for part in parts:
            future = futures.pop()
            found = None if lends_a_hand and future.cancel() else _result(future, lends_a_hand)
            if found is None:
                _walk_paths(source, part, census, watch)
            else:
                census.absorb(found)
                watch(census.nodes)
    finally:
        for future in futures:
            future.cancel()
        if lends_a_hand:
            executor.shutdown(wait=False, kill_workers=bool(futures))  # type: ignore[call-arg]


def _pool(processes: int) -> Any:
    """Loky's processes start afresh and do not run the user's script again."""
    from loky import ProcessPoolExecutor

    return ProcessPoolExecutor(processes, env={"OPENBLAS_NUM_THREADS": "1"})


def _result(future: Future[Census], can_take_over: bool) -> Census | None:
    try:
        return future.result()
    except BrokenExecutor:
        if can_take_over:
            return None
        raise


def _cut(source: Source, name: str) -> tuple[list[Path], int]:
    """Return the paths to some hundreds of subtrees, in order, and the nodes above them."""
    root, rules = source.open()
    walker, above = Walker(rules, Census(name), lambda nodes: nodes), 0
    frontier: list[tuple[Path, Position]] = [((), Position(root))]
    for _ in range(_DEEPEST_CUT):
        if len(frontier) >= _SUBTREES:
            break
        level, frontier = frontier, []
        for path, position in level:
            if rules.mover(position.state) == TERMINAL:
                frontier.append((path, position))
                continue
            children, half_moves = walker.expand(position)
            above += 1 + half_moves
            frontier += [((*path, number), child) for number, child in enumerate(children)]
    return [path for path, _ in frontier], above


def _walk_part(source: Source, paths: Sequence[Path], name: str, max_nodes: int) -> Census:
    census = Census(name)
    _walk_paths(source, paths, census, SizeGuard(source, name, max_nodes).count)
    census.leaves.all()
    return census


def _walk_paths(
    source: Source, paths: Sequence[Path], census: Census, watch: Callable[[int], int]
) -> None:
    def ends(position: Position, paths: Sequence[Path], depth: int) -> Iterator[Position]:
        if len(paths[0]) == depth:
            yield position
            return
        children, _ = walker.expand(position)
        for number, below in groupby(paths, lambda path: path[depth]):
            yield from ends(children[number], list(below), depth + 1)

    root, rules = source.open()
    walker = Walker(rules, census, watch)
    for position in ends(Position(root), paths, 0):
        walker.run(position)
    walker.flush()
