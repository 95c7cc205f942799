"""Steepest descent on the duality gap, after Fasoulakis, Markakis, Roussakis and Santorinaios.

Each iteration solves, for each player, a restricted game in which the opponent has only its
near-best responses. The strategy then moves towards that game's solution, with a line search.
"""

import math
from collections import deque
from collections.abc import Iterable

from efg.support import validation
from nbsolve.problem import Problem
from nbsolve.solvers.base import Pair, define_method
from nbsolve.solvers.direct import DirectSolver, Milestone
from nbsolve.solvers.simplex.line_search import exact_step, ternary_step
from nbsolve.solvers.simplex.thin_games import halves_of

_EXACT_SEARCHES = ("floored", "exact")
"""The line searches that minimise each player's term of the gap separately."""

_PUBLISHED_SEARCHES = ("published", "heuristic")
"""The paper's step rules, which give both players the same step."""

_RHO = {"plain": 0.01, "halving": 0.001, "adaptive": 0.01, "fixed-support": 0.0}
"""Each variant's default `rho`."""

_PATIENCE = 8
"""The restricted games grow after this many steps without sufficient decrease of the gap."""

_SUFFICIENT_DECREASE = 0.9
"""A decrease is sufficient if it multiplies the gap by less than this."""

_MIN_GROWTH = 4
"""A restricted game grows by half plus this many responses, so that the smallest games grow too."""

_TREE_GAP_FRACTION = 0.03
"""If growth is on, a restricted tree also keeps every sequence that loses less than this fraction
of the gap. A response in a tree can combine many small mistakes, so counting them is not enough."""

_MAX_ROUGH_ITERATIONS = 1000
"""Approximate solves double in length at each growth. Beyond this length, exact solves are used."""

_RATE_STEPS = 4
"""The gap's rate of fall is measured over this many steps."""

_NEGLIGIBLE = 1e-17
"""A step length or a relative gap below this is lost in rounding error."""

_LATE_GAP = 0.1
"""The paper's heuristic uses ternary search above this gap, and decaying steps below it."""

_FIRST_LATE_STEP = 0.2
"""The length of the first decaying step, as in the paper's experiments."""

_LATE_DECAY = 0.9
"""Each decaying step is this fraction of the previous step, as in the paper's experiments."""


class GapDescent(DirectSolver):
    """Gap descent. An iteration solves one restricted game for each player.

    `rho` and δ are fractions of the effective payoff range, since the paper's payoffs lie in [0,
    1].

    Args:
        variant: Which of the opponent's responses the restricted games keep. "plain" and "halving"
            keep those within `rho` of the best response. "adaptive" keeps those within `rho √δ`,
            where the target δ starts at 1/2 and halves. "fixed-support" keeps the best `support`
            responses.
        line_search: "exact" minimises the gap along the direction. "floored" does too, but takes a
            step of at least `1 / t` at iteration `t`, since exact steps stall where more responses
            tie than are kept. "heuristic" is the step of the paper's experiments. "published" is
            "heuristic" for "fixed-support", and the proofs' step `rho / 2` for the other variants.
        rho: How far below the best response a kept response may be. The default is 0.01, or 0.001
            for "halving".
        support: The number of responses to keep under "fixed-support".
        rough: If given, each restricted game is solved approximately, by this many iterations of
            `prm+`, such as 20.
        grow: Whether to keep more responses, and solve more accurately, when progress slows. The
            default is True for the line searches "exact" and "floored".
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
        searches = _EXACT_SEARCHES + _PUBLISHED_SEARCHES
        self._search = validation.choice("line_search", line_search, searches)
        if rho is not None and variant == "fixed-support":
            raise ValueError("The variant 'fixed-support' takes support, not rho.")
        self._rho = _RHO[variant] if rho is None else validation.number("rho", rho, 1e-12, 1)
        self._least = 1 if self._rho else validation.whole("support", support, 1)
        self._rough = None if rough is None else validation.whole("rough", rough, 1)
        is_exact = line_search in _EXACT_SEARCHES
        self._grows = is_exact if grow is None else validation.flag("grow", grow)
        validation.whole("max_entries", max_entries, 1)

        self._gap_fraction = _TREE_GAP_FRACTION if self._grows and problem.spaces[0].rooted else 0.0
        self._delta, self._late_step = 0.5, _FIRST_LATE_STEP
        self._done, self._milestone = 0, Milestone(_SUFFICIENT_DECREASE)
        self._spread = problem.game.relevant_spread / problem.scale or 1.0
        self._halves = halves_of(problem)
        self._gaps = deque([self._gap_at(0.0)], _RATE_STEPS + 1)

    def interval(self, done: int) -> int:
        """Check the gap after 5% more iterations, since an exact step can be as cheap as a check.

        With `rough`, steps are cheaper still. The next check is then halfway to the iteration at
        which the recent rate of convergence would reach `tol`.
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
        reach = max(rho, self._gap_fraction * self._gap) * self._spread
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
            has_arrived = is_solved and self._search in _EXACT_SEARCHES
            self.finished = has_arrived or max(steps) < _NEGLIGIBLE
        elif self._milestone.idle_steps >= _PATIENCE or max(steps) == 0:
            self._grow()

    def _steps(self, rho: float, sees_all: bool) -> list[float]:
        if self._search in _EXACT_SEARCHES:  # Each player's term has its own step.
            floor = 1 / (self._done + 1) if self._search == "floored" and not sees_all else 0.0
            return [max(exact_step(half.top_piece), floor) for half in self._halves]
        if self._search == "published" and rho:
            return [rho / 2] * 2
        if self._gap > _LATE_GAP:
            return [ternary_step(self._gap_at)] * 2
        step, self._late_step = self._late_step, _LATE_DECAY * self._late_step
        return [step] * 2

    def _grow(self) -> None:
        self._least += self._least // 2 + _MIN_GROWTH
        if self._rough:
            self._rough = 2 * self._rough if 2 * self._rough <= _MAX_ROUGH_ITERATIONS else None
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
