"""The default method: a plan of stages, each of which starts from the best point so far."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

from nbsolve.problem import Problem
from nbsolve.solvers.base import METHODS, Pair, Solver, register


class Stage(NamedTuple):
    """A solver, and the iterations after which the next one takes over."""

    name: str
    solver: Solver
    limit: float


def _stage(problem: Problem, name: str, limit: float) -> Stage:
    method = METHODS[name]
    return Stage(name, method.solver(problem, **method.settings({})), limit)


def _plan(problem: Problem) -> Iterator[Stage]:
    if problem.tol >= 1e-5 * problem.game.spread:
        yield _stage(problem, "dcfr", 10_000)
    yield _stage(problem, "lp", 2)


@register("auto", "Chooses and chains methods from the game's size, its structure and tol")
class Auto(Solver):
    """Runs the stages of a plan in turn. The plan is lazy, so it sees how earlier stages did."""

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        self.stages: list[str] = []
        self._plan = _plan(problem)
        self._stage: Stage | None = None
        self._done = 0
        self._earlier_passes: int | None = 0

    def interval(self, done: int) -> int:
        stage = self._stage
        if stage is None or stage.solver.finished or self._done >= stage.limit:
            stage = next(self._plan, None)
            if stage is None:
                self.finished = True
                return 0
            self._earlier_passes = self.passes(done)
            self._stage, self._done = stage, 0
            self.stages.append(stage.name)
        return int(min(stage.solver.interval(self._done), stage.limit - self._done))

    def advance(self, count: int) -> None:
        assert self._stage is not None
        self._stage.solver.advance(count)
        self._done += count

    def proposals(self) -> Iterable[Pair]:
        return self._stage.solver.proposals() if self._stage and self._done else ()

    def passes(self, done: int) -> int | None:
        current = self._stage.solver.passes(self._done) if self._stage else 0
        if current is None or self._earlier_passes is None:
            return None
        return self._earlier_passes + current
