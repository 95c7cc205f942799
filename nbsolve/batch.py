"""Many games at once, on any executor."""

from collections.abc import Iterable
from concurrent.futures import Executor
from functools import partial
from typing import Any

import efg
from efg.structured import altered
from nbsolve.api import silently, solve, warn_if_short
from nbsolve.solution import Solution, Status
from nbsolve.solvers import find_method
from nbsolve.storage.solutions import rebound


def solve_many(
    games: Iterable[Any], method: str = "auto", *, executor: Executor | None = None, **options: Any
) -> list[Solution]:
    """Solve each game as `solve(game, method, **options)` would. Return the solutions in order.

    Args:
        executor: Any `concurrent.futures` executor. Without one, the games are solved in turn.

    Raises:
        Exception: The first that any game raised, once all have run. Its attribute `solutions`
            holds every result, with an exception in place of each that failed.
    """
    if isinstance(games, str | efg.Game):
        raise ValueError("solve_many takes a list of games; for one game, call solve.")
    if "checkpoint" in options:
        raise ValueError("The games would overwrite each other's checkpoint. Save each result.")
    find_method(method)
    games, task = list(games), partial(_solve_one, method=method, options=options)
    getters: list[Any]
    if executor is None:
        futures, getters = [], [partial(task, game) for game in games]
    else:
        futures = [executor.submit(task, _portable(game, options)) for game in games]
        getters = [future.result for future in futures]
    results: list[Any] = []
    try:
        for game, get in zip(games, getters, strict=True):
            try:
                solution = get()
            except Exception as error:
                error.add_note(f"This is game {len(results)} of solve_many.")
                results.append(error)
                continue
            results.append(rebound(solution, game) if isinstance(game, efg.Game) else solution)
            if executor is None and solution.status is Status.INTERRUPTED:
                break  # Ctrl-C is meant for the whole batch.
    finally:
        for future in futures:
            future.cancel()
    for result in results:
        if isinstance(result, Exception):
            vars(result)["solutions"] = results
            raise result
    for result in results:
        warn_if_short(result)
    return results


def _solve_one(game: Any, method: str, options: dict[str, Any]) -> Solution:
    # The executor decides how many processes run, so the walk must not start more.
    with silently():
        return solve(efg.load(game, processes=1), method, **options)


def _portable(game: Any, options: dict[str, Any]) -> Any:
    """A user's tree may be large, or impossible to pickle, and only an exact solve reads it."""
    if isinstance(game, efg.Game) and not options.get("exact"):
        return altered(game, source=None, fractions=None)
    return game
