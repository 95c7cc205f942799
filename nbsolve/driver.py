"""The one loop: it advances a solver, checks the gap, keeps the history and says when to stop."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from nbsolve.clock import Halt
from nbsolve.problem import Problem
from nbsolve.solution import Check, Solution, Status
from nbsolve.solvers import Method, Solver

_CALL_SECONDS = 0.1
"""How long one call into a solver should last, so that limits act promptly."""

_NEAR_ROUNDING = 8
"""A gap within this many rounding allowances is as small as float64 will make it."""


class Run:
    """One run of one method.

    When the gap is checked depends on iteration counts alone. Time decides only how the
    iterations between two checks are cut into calls, so it never changes the bits of a result.

    Args:
        max_iter: The budget; None for the method's own, or for no bound under a time limit.
        explicit_tol: Whether the user chose `problem.tol`. If so, the bounds themselves must
            have the digits to show it, and 0 means never to stop early.
        observers: Called with each `Check`. One that returns True interrupts the run.
    """

    def __init__(
        self,
        problem: Problem,
        method: Method,
        max_iter: int | None,
        explicit_tol: bool,
        observers: Sequence[Callable[[Check], object]],
    ) -> None:
        self._problem, self._method, self._observers = problem, method, observers
        self._explicit_tol = explicit_tol
        unbounded = problem.clock.limit is not None
        default = math.inf if unbounded else method.solver.budget
        self._budget = default if max_iter is None else max_iter
        self._history: list[Check] = []
        self._iterations = 0
        self._chunk = 1 + 1_000_000 // (problem.entries + 1)
        self._solver: Solver | None = None

    def solve(self, options: dict[str, Any]) -> Solution:
        """Run to the end, and return the best strategies seen."""
        try:
            self._solver = solver = self._method.solver(self._problem, **options)
            while (status := self._record() or self._verdict(solver)) is None:
                self._advance(solver)
                self._collect(solver)
        except (Halt, KeyboardInterrupt) as halt:
            if self._solver is not None and self._iterations:
                self._collect(self._solver)
            self._history.append(self._check())
            status = halt.status if isinstance(halt, Halt) else Status.INTERRUPTED
        return self._solution(Status.CONVERGED if self._converged() else status)

    def _advance(self, solver: Solver) -> None:
        """Take the solver to its next check."""
        clock = self._problem.clock
        target = min(self._iterations + solver.interval(self._iterations), self._budget)
        while self._iterations < target and not solver.finished:
            clock.poll()
            count, began = int(min(self._chunk, target - self._iterations)), clock.seconds
            solver.advance(count)
            self._iterations += count
            rate = count / max(clock.seconds - began, 1e-9)
            self._chunk = max(1, min(4 * self._chunk, int(rate * _CALL_SECONDS)))

    def _collect(self, solver: Solver) -> None:
        for x, y in solver.proposals():
            self._problem.best.offer(x, y, replace=not solver.keeps_best)

    def _check(self) -> Check:
        best, solver = self._problem.best, self._solver
        return Check(
            self._iterations,
            self._problem.clock.seconds,
            *best.certifier.bounds(*best.pair),
            passes=solver.passes(self._iterations) if solver else 0,
            stage=self._stages()[-1],
            residual=solver.residual() if solver and self._iterations else None,
        )

    def _record(self) -> Status | None:
        check = self._check()
        self._history.append(check)
        answers = [observer(check) for observer in self._observers]
        return Status.INTERRUPTED if any(_is_true(answer) for answer in answers) else None

    def _verdict(self, solver: Solver) -> Status | None:
        best, tol = self._problem.best, self._problem.tol
        if self._converged():
            return Status.CONVERGED
        floor = max(best.allowance, self._resolution())
        if solver.finished or (0 < tol < floor and best.gap <= _NEAR_ROUNDING * floor):
            return Status.STALLED
        if self._iterations >= self._budget:
            return Status.ITERATION_LIMIT
        return self._problem.clock.expired()

    def _converged(self) -> bool:
        problem = self._problem
        if self._explicit_tol:
            last = self._history[-1]
            return problem.tol > 0 and max(last.gap, last.upper - last.lower) <= problem.tol
        return problem.best.gap <= problem.tol

    def _resolution(self) -> float:
        """The width that rounding outwards may add to the bounds, where that counts."""
        last = self._history[-1]
        counts = self._explicit_tol and self._problem.game.offset
        return 3 * math.ulp(max(abs(last.lower), abs(last.upper))) if counts else 0.0

    def _stages(self) -> tuple[str, ...]:
        return tuple(self._solver.stages if self._solver else ()) or (self._method.name,)

    def _solution(self, status: Status) -> Solution:
        problem = self._problem
        x, y = problem.best.strategies
        return Solution(
            **vars(problem.best.certifier.evaluation(*problem.best.pair)),
            x=x,
            y=y,
            status=status,
            method=self._method.name,
            stages=self._stages(),
            iterations=self._iterations,
            seconds=problem.clock.seconds,
            tol=problem.tol,
            history=self._history,
            game=problem.game,
        )


def _is_true(answer: object) -> bool:
    """True for `True` and NumPy's, but not for whatever else a logging call happens to return."""
    return isinstance(answer, bool | np.bool_) and bool(answer)
