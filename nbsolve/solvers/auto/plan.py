"""Which methods run, and for how long. Each stage starts from the best point so far.

The plan is a generator. The driver stops at `tol`, so a stage is built only if all before it fell
short, and can be chosen by how they did.
"""

import math
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

import efg
from efg.model.stakes import BIG_M_RATIO
from efg.support.cores import fits_in_memory
from nbsolve.kinds import kind_of
from nbsolve.linalg.ldl import MAX_BYTES, MAX_FLOPS
from nbsolve.problem import Problem
from nbsolve.solvers.auto import costs
from nbsolve.solvers.base import METHODS, Solver
from nbsolve.solvers.interior_point.method import InteriorPoint
from nbsolve.solvers.interior_point.shortlist import Shortlisted
from nbsolve.solvers.simplex.pivoting import Pivoting

_RUNNERS = "sapdcfr+", "dcfr+", "pdcfr+"
"""Up to four digits the first is seldom far behind. Beyond, any of them may be much the fastest."""

_RACE_ITERATIONS, _RACES_A_RUN = 300, 20
"""Each runs this long, and the best goes on, if the whole run will be this many times longer."""

_FIRST_LOOK = 25
"""Regret iterations after which their gap is a better forecast than the usual one."""

_DOUBT = 4.0
"""Until then, the forecast may be too long by this factor. Later, it may be too short by it."""

_OVERRUN = 3.0
"""A stage gives way once its work would pass this many times its forecast. Sound runs take two."""

_TURN_GROWTH = 16
"""A turn multiplies regret's iterations by at most this, since they count towards `max_iter`."""

_WARM_UP_ITERATIONS, _FLOPS_FOR_WARM_UP = 40, 20
"""So many regret iterations save the interior-point method a few of its own. That pays once a
factorisation takes this many operations for each entry."""

_LISTING_ITERATIONS, _LISTED_FLOPS = 200, 0.2
"""So many regret iterations tell which sequences are worth playing. A factorisation on those alone
takes about this share of the operations."""

_BYTES_AN_ENTRY = 140
"""What presolving and ordering hold at their peak."""

_LIFTED_ENTRIES = 8
"""A factored payoff has about this many entries for each sequence."""

_LEAST_LEFT = 0.1
"""The presolve seldom leaves a smaller share of the sequences."""

_DENSE_SHARE, _FEW_CELLS = 0.1, 1e5
"""A sparse matrix is pivoted on as a dense one if this full, or if it has only so many cells."""

_NORMAL_FORM_ENTRIES = 10_000
"""A tree's normal form of this size is built and pivoted on in the time of one presolve."""

_LP_ENTRIES = 1_000_000
"""HiGHS, the last resort, takes minutes beyond this size."""


@dataclass
class WorkLimit:
    """The work that a stage may do before it gives way, in the units of `costs`.

    `step_cost` gives the cost of the stage's next iteration, which may change as it runs.
    """

    step_cost: Callable[[], float]
    allowed: float
    spent: float = 0.0

    @property
    def is_reached(self) -> bool:
        """Whether one more iteration would exceed the limit."""
        return self.spent + self.step_cost() > self.allowed


class Stage(NamedTuple):
    """A solver, and its count of iterations at which the next one takes over.

    A stage that is not `watched` only prepares the next, so its gap is checked once, at its end.
    `digits` is about the most that one iteration takes off the gap, in decimal digits. Checks are
    skipped while `tol` is too far away to have been reached at that rate. A stage with a `work`
    limit also ends when that is reached.
    """

    name: str
    solver: Solver
    limit: float
    watched: bool = True
    digits: float = math.inf
    work: WorkLimit | None = None


def build(problem: Problem, name: str, *arguments: Any, **options: Any) -> Any:
    """Return the solver of the method of that name."""
    method = METHODS[name]
    return method.solver(problem, *arguments, **method.settings(options))


def regret_solver(problem: Problem, name: str) -> Solver:
    """Return a regret method's solver. In poker, only a prediction makes the last iterate good."""
    is_behind = name in ("dcfr", "dcfr+") and kind_of(problem.game).favours_averages
    return build(problem, name, iterate="average" if is_behind else "best")


class _RegretRun:
    """A regret method that may run in several stages. It is set up only if it runs at all."""

    def __init__(self, problem: Problem, name: str, dtype: Any = np.float64) -> None:
        self._problem, self.name, self._dtype, self.done = problem, name, dtype, 0.0
        self._cost_of_one = costs.regret_iteration(problem.bilinear)

    @cached_property
    def solver(self) -> Solver:
        if self._dtype is np.float64:
            return regret_solver(self._problem, self.name)
        return build(self._problem, self.name, self._problem.stored_as(self._dtype))

    def until(self, iterations: float, watched: bool = True) -> Iterator[Stage]:
        """Yield the stage that brings it to so many iterations in all, if it has fewer."""
        if self.done < iterations:
            self.done = iterations
            yield Stage(self.name, self.solver, iterations, watched)

    def take_turn(self, cost: float) -> Iterator[Stage]:
        """Yield a stage that costs about `cost`, while another method waits."""
        most = _TURN_GROWTH * max(self.done, _FIRST_LOOK)
        yield from self.until(min(self.done + math.ceil(cost / self._cost_of_one), most))

    @property
    def spent(self) -> float:
        """The cost of its iterations so far."""
        return self.done * self._cost_of_one

    def iterations_to_go(self) -> float:
        """How many more it is expected to need."""
        problem = self._problem
        if self.done < _FIRST_LOOK:
            return costs.regret_from_scratch(problem.bilinear, problem.tol)
        return max(costs.regret_iterations(problem.best.gap, problem.tol, self.done) - self.done, 1)

    def cost_to_go(self) -> float:
        """What those would cost."""
        return self.iterations_to_go() * self._cost_of_one

    def while_cheaper_than(self, rival: float) -> Iterator[Stage]:
        """Go on while finishing this way should cost less than `rival`.

        It never spends much more than `rival` in all, so a wrong forecast about doubles the time.
        """
        while self.spent < rival:
            if self.cost_to_go() > rival * (_DOUBT if self.done < _FIRST_LOOK else 1):
                return
            yield from self.until(max(_FIRST_LOOK, self.done * 3 // 2))

    def own_gap(self) -> float:
        """The least gap among its own proposals."""
        pairs = (self._problem.best.certifier.certify(*pair) for pair in self.solver.proposals())
        return min(first.concedes + second.concedes for first, second in pairs)


def is_pivoted(game: efg.BilinearGame) -> bool:
    """Whether the game is treated as a dense matrix."""
    is_matrix = not game.spaces[0].rooted and game.payoff.is_explicit
    return is_matrix and math.prod(game.shape) <= max(game.payoff.size / _DENSE_SHARE, _FEW_CELLS)


def pivots_at_once(game: efg.BilinearGame) -> bool:
    """Whether the simplex method is expected to finish before any other has got under way."""
    if is_pivoted(game):
        return costs.cold_pivoting(game.shape) <= costs.warm_pivoting(game.shape)
    is_tree = game.spaces[0].rooted and game.payoff.is_explicit
    return is_tree and math.prod(game.shape) <= _NORMAL_FORM_ENTRIES and not game.stakes


def plan(problem: Problem, resumed: Stage | None = None) -> Iterator[Stage]:
    """Yield the stages in turn, or those after a `resumed` stage of regret in a public tree."""
    kind = kind_of(problem.game)
    if kind.own_methods:
        yield _first_that_applies(problem, kind.own_methods)
    elif kind.is_walked:  # A race would cost hundreds of walks, and not resume.
        yield from _first_regret(problem).until(math.inf)
    elif problem.tremble:
        yield from _trembling_stages(problem)
    elif is_pivoted(problem.bilinear):
        yield from _dense_stages(problem)
    else:
        regret = _first_regret(problem)
        if resumed:
            regret.solver, regret.done = resumed.solver, resumed.limit
        yield from _sparse_stages(problem, regret)


def starts_with_regret(game: efg.BilinearGame, tol: float) -> bool:
    """Whether a game that is not pivoted on is expected to begin with regret iterations."""
    cost = costs.regret_from_scratch(game, tol) * costs.regret_iteration(game)
    return cost <= _DOUBT * _least_interior_cost(game, tol)


def _first_that_applies(problem: Problem, names: Sequence[str]) -> Stage:
    for name in names[:-1]:
        with suppress(efg.UnsupportedGameError):
            return Stage(name, build(problem, name), sys.maxsize)
    return Stage(names[-1], build(problem, names[-1]), sys.maxsize)


def _dense_stages(problem: Problem) -> Iterator[Stage]:
    shape, guess = problem.bilinear.shape, None
    if not pivots_at_once(problem.bilinear):
        regret = _RegretRun(problem, "prm+", np.float32)
        yield from regret.while_cheaper_than(costs.warm_pivoting(shape))
        yield from regret.until(costs.warm_up_iterations(shape), watched=False)
        # The last iterate has dropped what is clearly bad, and the average ranks the rest.
        (x, y), (last_x, last_y) = regret.solver.proposals()
        guess = x * (last_x > 0), y * (last_y > 0)
    yield Stage("pivoting", Pivoting(problem, guess=guess), 1)
    yield from _last_resorts(problem)


def _sparse_stages(problem: Problem, regret: _RegretRun) -> Iterator[Stage]:
    game = problem.bilinear
    if isinstance(game, efg.SequenceFormGame) and pivots_at_once(game):
        with suppress(efg.GameTooLargeError):
            form = efg.NormalForm(game, _NORMAL_FORM_ENTRIES)
            yield Stage("pivoting", Pivoting(problem, form), 1)
    entries = _saddle_entries(game)
    if (needed := entries * _BYTES_AN_ENTRY) > MAX_BYTES or not fits_in_memory(needed):
        yield from _regret_alone(problem, regret)
        return

    yield from regret.while_cheaper_than(_least_interior_cost(game, problem.tol))
    steps = costs.interior_steps(game, problem.tol)
    for seen in _as_seen(problem):
        try:
            interior = build(seen, "interior-point", max_flops=_worthwhile_flops(seen, regret))
        except efg.GameTooLargeError:
            if not game.payoff.is_explicit:  # One set-up was in vain, and the next may be too.
                yield from regret.until(_LISTING_ITERATIONS)
                yield from regret.take_turn(_OVERRUN * _set_up_cost(game))
            yield from _shortlisted(seen, regret)
            yield from _regret_alone(problem, regret)
            return
        # Only now is the cost of a factorisation known.
        cost = steps * _step_cost(interior)
        if (listed := _shortlist_cost(seen, interior)) < cost:
            yield from regret.while_cheaper_than(listed)
            yield from _shortlisted(seen, regret)
        yield from regret.while_cheaper_than(cost)
        if interior.flops > _FLOPS_FOR_WARM_UP * entries:
            yield from regret.until(_WARM_UP_ITERATIONS, watched=False)
        stage = Stage("interior-point", interior, InteriorPoint.budget, digits=2)
        yield from _within_forecast(stage, partial(_step_cost, interior), steps, regret)
    yield from _last_resorts(problem)


def _within_forecast(
    stage: Stage, step_cost: Callable[[], float], steps: float, regret: _RegretRun
) -> Iterator[Stage]:
    """Run a stage that should take `steps` iterations, and give way to regret if it overruns.

    Regret then gets a turn as long as the forecast. If that does not reach `tol`, the stage goes
    on from where it stopped, with its forecast doubled.
    """
    work = WorkLimit(step_cost, _OVERRUN * steps * step_cost())
    while True:
        yield stage._replace(work=work)
        if stage.solver.finished or not work.is_reached:
            return
        while work.is_reached:  # One iteration may have come to cost more than a doubling adds.
            yield from regret.take_turn(work.allowed / _OVERRUN)
            work.allowed *= 2


def _step_cost(solver: InteriorPoint | Shortlisted) -> float:
    return costs.interior_step(solver.size, solver.flops)


def _shortlist_cost(problem: Problem, whole: InteriorPoint) -> float:
    """What `_shortlisted` should cost, from the size of the whole game's system."""
    game = problem.bilinear
    if game.payoff.is_explicit:
        return math.inf
    listing = _LISTING_ITERATIONS * costs.regret_iteration(game)
    step = costs.interior_step(whole.size, _LISTED_FLOPS * whole.flops)
    steps = costs.interior_steps(game, problem.tol)
    return listing + _set_up_cost(game) + steps * step


def _shortlisted(problem: Problem, regret: _RegretRun) -> Iterator[Stage]:
    """A factored game's interior-point stage, on the sequences that regret finds worth playing."""
    game = problem.bilinear
    if game.payoff.is_explicit:
        return
    yield from regret.until(_LISTING_ITERATIONS)
    yield from regret.while_cheaper_than(_least_interior_cost(game, problem.tol))
    steps = costs.interior_steps(game, problem.tol)
    with suppress(efg.GameTooLargeError):
        while True:
            solver = Shortlisted(problem, _worthwhile_flops(problem, regret))
            step = _step_cost(solver)  # Only now is it known.
            if regret.spent >= step or regret.cost_to_go() > _DOUBT * steps * step:
                break
            # The stage is not clearly the cheaper, and a smaller gap will shorten its list.
            del solver
            yield from regret.take_turn(2 * step)
        yield from regret.while_cheaper_than(steps * step)
        stage = Stage("shortlist", solver, InteriorPoint.budget, digits=2)
        yield from _within_forecast(stage, partial(_step_cost, solver), steps, regret)


def _worthwhile_flops(problem: Problem, regret: _RegretRun) -> float:
    """The largest factorisation with which the interior-point method might still beat regret."""
    steps = costs.interior_steps(problem.bilinear, problem.tol)
    return min(costs.affordable_flops(_DOUBT * regret.cost_to_go(), steps), MAX_FLOPS)


def _as_seen(problem: Problem) -> Iterator[Problem]:
    """A mild penalty bans a move as well as a huge one, and is far easier to factor."""
    if problem.bilinear.stakes:
        yield replace(problem, largest_penalty=BIG_M_RATIO)
    yield problem


def _saddle_entries(game: efg.BilinearGame) -> float:
    """How large a system the interior-point method would start from."""
    if game.payoff.is_explicit:
        return game.shifted_payoff.size + sum(game.shape)
    return _LIFTED_ENTRIES * sum(game.shape) if game.payoff.can_factor else math.inf


def _least_interior_cost(game: efg.BilinearGame, tol: float) -> float:
    """The interior-point method's cost if all goes well, as far as is known before its presolve."""
    unknowns = sum(game.shape) * (_LEAST_LEFT if game.payoff.is_explicit else 1.0)
    steps = costs.interior_steps(game, tol) * costs.interior_step(unknowns)
    return _set_up_cost(game) + steps


def _set_up_cost(game: efg.BilinearGame) -> float:
    lifting = 0.0 if game.payoff.is_explicit else costs.lifting(game)
    return lifting + costs.presolve(_saddle_entries(game))


def _trembling_stages(problem: Problem) -> Iterator[Stage]:
    """Of the exact methods, only `lp` knows of trembles."""
    regret = _first_regret(problem)
    if (entries := _saddle_entries(problem.bilinear)) <= _LP_ENTRIES:
        yield from regret.while_cheaper_than(costs.linear_program(entries))
        yield Stage("lp", build(problem, "lp"), 2)
    yield from _regret_alone(problem, regret)


def _last_resorts(problem: Problem) -> Iterator[Stage]:
    """From the best point, the interior-point method takes a new path with a fresh δ."""
    for name, limit in ("interior-point", InteriorPoint.budget), ("lp", 2):
        with suppress(efg.GameTooLargeError):
            yield Stage(name, build(problem, name), limit)


def _first_regret(problem: Problem) -> _RegretRun:
    return _RegretRun(problem, kind_of(problem.game).regret_method)


def _regret_alone(problem: Problem, leader: _RegretRun) -> Iterator[Stage]:
    is_long = leader.iterations_to_go() > _RACES_A_RUN * _RACE_ITERATIONS
    has_room = not kind_of(problem.game).has_costly_learners
    if is_long and leader.done <= _RACE_ITERATIONS and has_room:
        runners = [leader if n == leader.name else _RegretRun(problem, n) for n in _RUNNERS]
        for runner in runners:
            yield from runner.until(_RACE_ITERATIONS)
        leader = min(runners, key=_RegretRun.own_gap)
    yield from leader.until(math.inf)
