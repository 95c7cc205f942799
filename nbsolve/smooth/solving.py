"""`solve` and `solve_each`: run a method, then classify its final point."""

from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from efg.support import validation
from efg.support.cores import usable_cores
from nbsolve.kernels.jit import Vector
from nbsolve.smooth import loop, methods
from nbsolve.smooth.algebra import ROUNDING, length
from nbsolve.smooth.constrained import ConstrainedGame
from nbsolve.smooth.constraints import Constraint, ConstraintLike, as_constraint, feasible
from nbsolve.smooth.game import SmoothGame
from nbsolve.smooth.lengths import length_scale
from nbsolve.smooth.verdict import TOL, Result, Status, judge, linearise, newton_step

MAX_ITER = 15_000
"""The default `max_iter`, which leaves room for the short steps of the first-order methods."""
STEPS_BEFORE_RESTART = 1000
"""After this many steps, a run is assumed to be cycling, and is restarted if it has restarts left.
"""
_STEPS_PER_CALL = 2**16
"""Compiled code returns to Python this often, so that Ctrl-C can act."""
_GDA_REFRESH = 16
"""gda needs `J` only to know when to stop, so it evaluates it once in this many steps."""
_DIVERGENCE_DISTANCE = 1e10
"""A run has diverged at this distance from its start, in units of the larger of the local length
scale and `‖ω‖ / ‖J‖` there.
"""
_RESTART_DISTANCE = 0.5
"""Restart `k` begins about `k` times this many local length scales from the starting point."""


def solve(
    game: SmoothGame,
    start: ArrayLike,
    method: str = "auto",
    constraint: ConstraintLike | None = None,
    *,
    tol: float = TOL,
    max_iter: int = MAX_ITER,
    trajectory: bool = False,
    **options: Any,
) -> Result:
    """Look for a local Nash equilibrium from `start`, and say what kind of point was reached.

    Args:
        game: The game.
        start: (m + n,), or a pair `(x, y)`. It is projected on the constraint first.
        method: A name in `smooth.METHODS`.
        constraint: A `Constraint`, or a function that projects on a convex set.
        tol: A point is critical if Newton's step there is shorter than `tol` times the distance
            over which the field stays nearly linear; see `classify`.
        max_iter: The most steps.
        trajectory: Whether the result keeps every point.
        **options: The method's options, which are the fields of `smooth.METHODS[method]`.

    Returns:
        The last point and its verdict. Finding no equilibrium is a status, not an error.

    Raises:
        GameError: If the method is unknown, or a derivative that was given is wrong.
        ValueError: If an option is unknown, or an argument is not as described.
    """
    limits: dict[str, Any] = {"tol": tol, "max_iter": max_iter, "trajectory": trajectory}
    return solve_each(game, [start], method, constraint, threads=1, **limits, **options)[0]


def solve_each(
    game: SmoothGame,
    starts: Iterable[ArrayLike],
    method: str = "auto",
    constraint: ConstraintLike | None = None,
    *,
    threads: int | None = None,
    tol: float = TOL,
    max_iter: int = MAX_ITER,
    trajectory: bool = False,
    **options: Any,
) -> list[Result]:
    """Run `solve` from each of several starts, in parallel.

    Args:
        game: The game.
        starts: (k, m + n), or `k` pairs `(x, y)`.
        method: A name in `smooth.METHODS`.
        constraint: A `Constraint`, or a function that projects on a convex set.
        threads: By default every core for a compiled game without a constraint, and otherwise
            one, since those runs hold the GIL.
        tol: As for `solve`.
        max_iter: The most steps from each start.
        trajectory: Whether each result keeps every point.
        **options: The method's options, which are the fields of `smooth.METHODS[method]`.

    Returns:
        A result for each start, in order.

    Raises:
        GameError: If the method is unknown, or a derivative that was given is wrong.
        ValueError: If an option is unknown, or an argument is not as described.
    """
    settings = methods.settings_for(method, options, methods.METHODS)
    feasible_set = None if constraint is None else as_constraint(constraint)
    job = Job(game, method, settings, feasible_set, tol, max_iter, trajectory)
    return job.run_each(starts, threads)


@dataclass
class Job:
    """The settings of a run, apart from its starting point."""

    game: SmoothGame
    method: str
    settings: Any
    constraint: Constraint | None
    tol: float = TOL
    max_iter: int = MAX_ITER
    trajectory: bool = False

    def __post_init__(self) -> None:
        if not isinstance(self.game, SmoothGame):
            raise ValueError(f"game must be a SmoothGame, not a {type(self.game).__name__}.")
        self.tol = validation.positive("tol", self.tol)
        self.max_iter = validation.whole("max_iter", self.max_iter)
        if self.constraint is not None and self.constraint.size not in (None, self.game.size):
            raise ValueError(
                f"The constraint is on {self.constraint.size} variables, but the game has "
                f"{self.game.size}. smooth.Product joins a set for each player."
            )

    def run_each(self, starts: Iterable[ArrayLike], threads: int | None) -> list[Result]:
        """Return a result for each start, in order."""
        points = [feasible(self.constraint, self.game.point(start)) for start in starts]
        with np.errstate(all="ignore"):
            if points:
                self.game.check_once(points[0])
        compiled = self.constraint is None and self.game.native is not None
        default = usable_cores() if compiled else 1
        workers = default if threads is None else validation.whole("threads", threads, 1)
        if workers == 1:
            return list(map(self._run, points))
        pool = ThreadPoolExecutor(workers)
        try:
            return list(pool.map(self._run, points))
        finally:
            pool.shutdown(cancel_futures=True)

    @np.errstate(all="ignore")
    def _run(self, start: Vector) -> Result:
        """Run from `start`. If `auto` diverges or cycles, restart it from nearby points."""
        attempts: list[Result] = []
        z, left, restarts = start, self.max_iter, getattr(self.settings, "restarts", 0)
        for number in range(1, restarts + 2):
            attempt = self._attempt(
                z, min(left, STEPS_BEFORE_RESTART) if number <= restarts else left
            )
            left -= attempt.iterations
            # A restart outside the domain of f says nothing about the user's start.
            if not attempts or attempt.status is not Status.NOT_FINITE:
                attempts.append(attempt)
            if not left or attempts[-1].status not in (Status.DIVERGED, Status.ITERATION_LIMIT):
                break
            if number <= restarts:
                z = self._restart(start, attempts[0].point, number)
        paths = [attempt.trajectory for attempt in attempts if attempt.trajectory is not None]
        trajectory = np.concatenate(paths) if paths else None
        return replace(attempts[-1], iterations=self.max_iter - left, trajectory=trajectory)

    def _restart(self, start: Vector, failed_end: Vector, number: int) -> Vector:
        """Return a random point near `start`, biased away from where the first attempt ended."""
        noise = np.random.default_rng(number).normal(size=len(start))
        direction = noise / length(noise) + (start - failed_end) / (
            length(start - failed_end) or 1.0
        )
        return feasible(
            self.constraint,
            start + _RESTART_DISTANCE * number * self._lengths(start)[0] * direction,
        )

    def _lengths(self, z: Vector) -> tuple[float, float]:
        """Return the local length scale at `z`, and `‖ω‖ / ‖J‖`, its value for a linear field."""
        w, J = self.game.field(z), self.game.jacobian(z)
        newton = length(w) / length(J) if length(J) else 0.0
        if not ROUNDING * length(z) < newton < np.inf:
            newton = 1.0
        return length_scale(self.game, self.constraint, z, w, J, newton), newton

    def _attempt(self, start: Vector, max_iter: int) -> Result:
        """Run the loop from `start`, and classify its final point."""
        s, game, run = self.settings, self.game, loop.run
        unit, newton = self._lengths(start)
        subject: Any = game
        if self.constraint is not None:
            subject = ConstrainedGame(game, self.constraint, unit)
        elif game.native is not None:
            subject, run = game.native, loop.compiled_run
        escapes = isinstance(s, methods.Auto | methods.Dnd | methods.Second | methods.Cesp)
        refresh = _GDA_REFRESH if isinstance(s, methods.Gda) else 1
        limits = loop.Limits(
            self.tol * unit, _DIVERGENCE_DISTANCE * max(unit, newton), escapes, refresh
        )

        z, memory, path, done = start, np.zeros(len(start) + 1), [start[None]], 0
        if isinstance(s, methods.Auto) or getattr(s, "safeguard", False):
            memory[0] = unit
        while True:
            count = min(_STEPS_PER_CALL, max_iter - done)
            points = np.empty((count * self.trajectory, len(z)))
            z, taken, ending = run(s, subject, start, z, memory, limits, count, points)
            path.append(points[:taken])
            done += taken
            if ending == loop.RUNNING and done < max_iter:
                continue
            result = judge(game, z, self.constraint, self.tol, unit)
            if ending != loop.STOPPED or result.status is not Status.NOT_CRITICAL:
                break
            # The length scale may be shorter here than at the start. If so, tighten the tolerance.
            if not 0 < result.distance < limits.tolerance or (
                not taken and limits.tolerance < self.tol * unit
            ):
                break
            limits = limits._replace(tolerance=result.distance / 2)

        if ending == loop.DIVERGED or result.status is Status.NOT_CRITICAL:
            result = replace(result, status=loop.STATUSES[ending])
        elif result.is_local_nash:
            result = self._polished(result, unit)
        trajectory = np.concatenate(path) if self.trajectory else None
        return replace(result, method=self.method, iterations=done, trajectory=trajectory)

    def _polished(self, result: Result, unit: float) -> Result:
        """Refine a point that is within `tol` to machine precision, by one Newton step."""
        z, game, constraint = result.point, self.game, self.constraint
        step = newton_step(linearise(constraint, z, game.field(z), game.jacobian(z), unit))
        better = judge(game, feasible(constraint, z - step), constraint, self.tol, unit)
        return better if better.is_local_nash and better.distance < result.distance else result
