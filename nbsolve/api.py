"""`solve`: check the arguments, set the run up, and warn if it stops short."""

import warnings
from collections.abc import Callable
from contextlib import ExitStack
from typing import Any

import numpy as np

import efg
from nbsolve import validation
from nbsolve.certificate import Certifier, Incumbent, checked_strategy
from nbsolve.clock import Clock
from nbsolve.driver import Run
from nbsolve.kernels.jit import Vector
from nbsolve.problem import Problem
from nbsolve.solution import Check, ConvergenceWarning, Solution, Status
from nbsolve.solvers import find_method

RELATIVE_TOL = 1e-9

_REMEDIES = {
    Status.ITERATION_LIMIT: "Raise max_iter, loosen tol, or choose another method.",
    Status.TIME_LIMIT: "Raise time_limit, or loosen tol.",
    Status.STALLED: "The method can get no closer in float64; loosen tol.",
    Status.INTERRUPTED: "Pass the result as start= to go on.",
}


def solve(
    game: Any,
    method: str = "auto",
    *,
    tol: float | None = None,
    max_iter: int | None = None,
    time_limit: float | None = None,
    start: Any = None,
    callback: Callable[[Check], object] | None = None,
    progress: bool = False,
    threads: int | None = None,
    **options: Any,
) -> Solution:
    """Solve a two-player constant-sum game, and prove how good the answer is.

    Args:
        game: Anything that `efg.load` takes. Player 0 (rows) maximises.
        method: A name in `METHODS`.
        tol: The gap to reach, in payoff units; by default 1e-9 of the spread of the payoffs.
            0 runs the whole budget.
        max_iter: The most iterations. By default the method's own budget, which a `time_limit`
            lifts.
        time_limit: The most seconds, not counting loading the game or compiling.
        start: A `Solution`, or a pair `(x, y)` of strategies.
        callback: Called with a `Check` whenever the gap is computed. Return True to stop.
        progress: Whether to show a progress bar on standard error.
        threads: The most threads to use.
        **options: The method's own; `METHODS[method].options` lists them.

    Returns:
        The best strategies seen, with their bounds, even after Ctrl-C. If the gap is above
        `tol`, `status` says why and a `ConvergenceWarning` is issued.

    Raises:
        efg.GameError: If the game cannot be solved, or the method is unknown.
        ValueError: If another argument is wrong.
    """
    chosen = find_method(method)
    settings = chosen.settings(options)
    tol = None if tol is None else validation.number("tol", tol, 0)
    max_iter = None if max_iter is None else validation.whole("max_iter", max_iter)
    time_limit = None if time_limit is None else validation.number("time_limit", time_limit, 0)
    threads = None if threads is None else validation.whole("threads", threads, 1)
    if callback is not None and not callable(callback):
        raise ValueError(f"callback must be a function, not {callback!r}.")
    game = efg.load(game)
    x, y = _starting_pair(game, start)
    target = RELATIVE_TOL * game.spread if tol is None else tol

    observers = [] if callback is None else [callback]
    with ExitStack() as stack:
        clock = stack.enter_context(Clock(time_limit))
        if progress:
            from nbsolve.progress import ProgressBar

            observers.append(stack.enter_context(ProgressBar(target, max_iter, time_limit)).show)
        best = Incumbent(Certifier(game), x, y)
        problem = Problem(game, best, target, clock, threads, warm=start is not None)
        solution = Run(problem, chosen, max_iter, tol is not None, observers).solve(settings)
    if not solution.converged:
        warnings.warn(
            f"{method} stopped short ({solution.status}) at a gap of {solution.gap:.3g}, where tol "
            f"is {target:.3g}. {_REMEDIES[solution.status]}",
            ConvergenceWarning,
            stacklevel=2,
        )
    return solution


def _starting_pair(game: efg.Game, start: Any) -> tuple[Vector, Vector]:
    if start is None:
        return np.zeros(game.shape[0]), np.zeros(game.shape[1])  # Repaired to uniform play.
    try:
        x, y = (start.x, start.y) if isinstance(start, Solution) else start
    except (TypeError, ValueError):
        raise ValueError("start must be a Solution, or a pair (x, y) of strategies.") from None
    return checked_strategy(game, 0, x), checked_strategy(game, 1, y)
