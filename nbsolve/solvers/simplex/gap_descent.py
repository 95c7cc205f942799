"""Descent on the duality gap: move towards the solutions of two thin games."""

import math
from collections import deque
from collections.abc import Iterable

from efg.support import validation
from nbsolve.problem import Problem
from nbsolve.solvers.base import Pair, define_method
from nbsolve.solvers.direct import DirectSolver, Milestone
from nbsolve.solvers.simplex.line_search import exact_step, ternary_step
from nbsolve.solvers.simplex.thin_games import halves_of

_OUR_SEARCHES, _PAPERS_SEARCHES = ("floored", "exact"), ("published", "heuristic")
_RHO = {"plain": 0.01, "halving": 0.001, "adaptive": 0.01, "fixed-support": 0.0}
"""Each variant's default `rho`."""

_PATIENCE, _PROGRESS, _LEAST_GROWTH = 8, 0.9, 4
"""When this many steps have not brought the gap down by this factor, the thin games grow by half,
and by this many replies more, so that the smallest grow too."""

_TREE_SHARE = 0.03
"""A reply in a tree can combine many small mistakes, so a count of them says little. Thin trees
that may grow also keep every sequence that loses less than this share of the gap."""

_MOST_ROUGH = 1000
"""Rough solves double in length as the thin games grow. Past this length they turn exact."""

_RATE_STEPS = 4
"""The gap's rate of fall is measured over this many steps."""

_NEGLIGIBLE = 1e-17
"""A step, or a gap as a share of the spread, below this is lost in rounding."""

_LATE_GAP, _FIRST_LATE_STEP, _LATE_DECAY = 0.1, 0.2, 0.9
"""The paper's heuristic step. From this gap down, it starts at this length and decays by this
factor. Above it, a ternary search finds it."""


class GapDescent(DirectSolver):
    """`rho` and δ are shares of the payoffs' spread, since the paper's payoffs fill [0, 1].

    Args:
        variant: Which replies make the thin games. "plain" and "halving": those within `rho` of
            the best. "adaptive": within `rho √δ`, as the target δ halves from 1/2.
            "fixed-support": the best `support`.
        line_search: "exact"; "floored", the same but no shorter than `1 / t` at iteration `t`,
            since exact steps jam where more replies tie than are kept; "heuristic", the step of
            the paper's experiments; or "published", which is that for "fixed-support", and the
            proofs' `rho / 2` for the others.
        rho: How far below the best a kept reply may be. By default 0.01,
            and 0.001 for "halving".
        support: The replies to keep under "fixed-support".
        rough: Solve each thin game by this many iterations of `prm+`, such as 20, and not exactly.
        grow: Whether to keep more replies, and solve less roughly, when progress slows. By
            default, under "exact" and "floored".
        max_entries: Has no effect, since no normal form is built.
    """

    budget = 10_000

    def __init__(
        self,
        problem: Problem,
        *,
        variant: str = "fixed-support",
        line_search: str = "floored",
        rho: float | None = None,
        support: int = 100,
        rough: int | None = None,
        grow: bool | None = None,
        max_entries: int = 10_000_000,
    ) -> None:
        super().__init__(problem)
        self._variant = validation.choice("variant", variant, _RHO)
        searches = _OUR_SEARCHES + _PAPERS_SEARCHES
        self._search = validation.choice("line_search", line_search, searches)
        if rho is not None and variant == "fixed-support":
            raise ValueError("The variant 'fixed-support' takes support, not rho.")
        self._rho = _RHO[variant] if rho is None else validation.number("rho", rho, 1e-12, 1)
        self._least = 1 if self._rho else validation.whole("support", support, 1)
        self._rough = None if rough is None else validation.whole("rough", rough, 1)
        is_ours = line_search in _OUR_SEARCHES
        self._grows = is_ours if grow is None else validation.flag("grow", grow)
        validation.whole("max_entries", max_entries, 1)

        self._gap_share = _TREE_SHARE if self._grows and problem.spaces[0].rooted else 0.0
        self._delta, self._late_step = 0.5, _FIRST_LATE_STEP
        self._done, self._milestone = 0, Milestone(_PROGRESS)
        self._spread = problem.game.relevant_spread / problem.scale or 1.0
        self._halves = halves_of(problem)
        self._gaps = deque([self._gap_at(0.0)], _RATE_STEPS + 1)

    def interval(self, done: int) -> int:
        """An exact step can be as cheap as a check, so overshoot by up to a twentieth.

        A rough step is cheaper still, so check halfway to where the recent rate would reach `tol`.
        """
        if not (self._rough and done):
            return max(1, done // 20)
        most, target = max(10, done // 10), self.problem.tol / self.problem.scale / self._spread
        if self._gap <= target:
            return max(1, done // 20)
        if not 0 < target < self._gap < self._gaps[0]:
            return min(most, done)
        rate = math.log(self._gaps[0] / self._gap) / (len(self._gaps) - 1)
        return math.ceil(min(most, math.log(self._gap / target) / rate / 2))

    @property
    def _gap(self) -> float:
        return self._gaps[-1]

    def proposals(self) -> Iterable[Pair]:
        first, second = self._halves
        yield first.strategy, second.strategy
        if first.best is not first.strategy or second.best is not second.strategy:
            yield first.best, second.best

    def _gap_at(self, step: float) -> float:
        return sum(half.value_at(step) for half in self._halves) / self._spread

    def _advance_once(self) -> None:
        while self._gap <= self._delta > _NEGLIGIBLE:
            self._delta /= 2
        rho = self._rho * self._delta**0.5 if self._variant == "adaptive" else self._rho
        reach = max(rho, self._gap_share * self._gap) * self._spread
        for half in self._halves:
            half.find_direction(reach, self._least, self._rough)
        self._done += 1
        sees_all = all(half.sees_all for half in self._halves)
        steps = self._steps(rho, sees_all)
        for half, step in zip(self._halves, steps, strict=True):
            half.move(step)
        self._gaps.append(sum(half.value for half in self._halves) / self._spread)

        self._milestone.note(self._gap)
        is_solved = sees_all and not self._rough
        if is_solved or not self._grows:
            has_arrived = is_solved and self._search in _OUR_SEARCHES
            self.finished = has_arrived or max(steps) < _NEGLIGIBLE
        elif self._milestone.idle_steps >= _PATIENCE or max(steps) == 0:
            self._grow()

    def _steps(self, rho: float, sees_all: bool) -> list[float]:
        if self._search in _OUR_SEARCHES:  # The halves are independent, so each has its own step.
            floor = 1 / (self._done + 1) if self._search == "floored" and not sees_all else 0.0
            return [max(exact_step(half.top_piece), floor) for half in self._halves]
        if self._search == "published" and rho:
            return [rho / 2] * 2
        if self._gap > _LATE_GAP:
            return [ternary_step(self._gap_at)] * 2
        step, self._late_step = self._late_step, _LATE_DECAY * self._late_step
        return [step] * 2

    def _grow(self) -> None:
        self._least += self._least // 2 + _LEAST_GROWTH
        if self._rough:
            self._rough = 2 * self._rough if 2 * self._rough <= _MOST_ROUGH else None
        self._milestone.idle_steps = 0


DEFINITIONS = (
    define_method(
        "gap-descent",
        GapDescent,
        "Steepest descent on the duality gap, by small linear programs",
        "Fasoulakis, Markakis, Roussakis and Santorinaios, A Descent-based Method on the "
        "Duality Gap for Solving Zero-sum Games",
    ),
)
