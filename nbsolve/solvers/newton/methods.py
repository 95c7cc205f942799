"""Semismooth Newton on the Douglas-Rachford residual, alone or after predictive regret matching."""

from collections.abc import Iterable
from functools import cached_property

import numpy as np

from efg.support import validation
from nbsolve.problem import Problem
from nbsolve.solvers.base import Pair, define_method
from nbsolve.solvers.direct import DirectSolver, Milestone, suggesting_other_methods
from nbsolve.solvers.newton.steps import Iterate, NewtonSteps
from nbsolve.solvers.regret.matching import RegretMatching

_SOURCE = (
    "Yang, Gao, Lin and Kroer, A Direct Second-Order Method for Solving Two-Player Zero-Sum Games"
)

_DEFAULT_GAMMA = 3.0
"""The default Douglas-Rachford step size, in units of 1 / the norm of the payoff matrix."""

_DEFAULT_SWITCH = 1e-5
"""The default relative gap at which the hybrid methods change from `prm+` to Newton steps."""

_TUNING_PERIOD = 500
"""The iterations of `prm+` between trial steps. Each trial costs a factorisation."""

_ROUNDING = 16 * np.finfo(float).eps
"""A residual this small relative to the iterate `z`, in the max norm, is mostly rounding error."""

_PATIENCE = 500
"""The run stops after this many steps without halving the residual."""

_PATIENCE_AT_ROUNDING = 5
"""Replaces `_PATIENCE` once the residual is mostly rounding error, as more steps rarely help."""


class Newton(DirectSolver):
    """Semismooth Newton with no `prm+` phase. An iteration is one factorisation.

    Args:
        gamma: The Douglas-Rachford step size, in units of 1 / the norm of the payoff matrix.
        damping: The initial λ. A step is regularised by λ times the norm of the residual.
    """

    budget = 5000

    def __init__(
        self, problem: Problem, *, gamma: float = _DEFAULT_GAMMA, damping: float = 1.0
    ) -> None:
        super().__init__(problem)
        self._gamma = validation.number("gamma", gamma, 1e-6, 1e6)
        self._damping = validation.positive("damping", damping)
        self._start = problem.start
        self._current: Iterate | None = None
        self._milestone = Milestone()

    @cached_property
    def _steps(self) -> NewtonSteps:
        # On first use, so that a run which ends in its warm start factors nothing.
        with suggesting_other_methods():
            return NewtonSteps(self.problem, self._gamma)

    def proposals(self) -> Iterable[Pair]:
        if self._current:
            yield self._steps.strategies(self._current)

    def residual(self) -> float | None:
        return self._current.norm if self._current else None

    def _origin(self) -> Pair:
        """The strategies from which Newton's steps set out."""
        return self._start

    def _advance_once(self) -> None:
        if self._current is None:
            self._current = self._steps.lift(*self._origin())
            self._milestone = Milestone(level=self._current.norm)
        iterate, self._damping = self._steps.step(self._current, self._damping)
        self._current = iterate
        self._milestone.note(iterate.norm)
        at_rounding = np.abs(iterate.residual).max() <= _ROUNDING * np.abs(iterate.z).max()
        patience = _PATIENCE_AT_ROUNDING if at_rounding else _PATIENCE
        self.finished = self._milestone.idle_steps >= patience


class WarmNewton(Newton):
    """Alternating `prm+` until its quadratic average is good enough, and Newton steps from there.

    An iteration is one `prm+` iteration or one Newton step, whichever method is running.

    Args:
        switch: The gap at which Newton starts, as a fraction of the effective payoff range.
        gamma: The Douglas-Rachford step size, in units of 1 / the norm of the payoff matrix.
        damping: The initial λ. A step is regularised by λ times the norm of the residual.
    """

    budget = 200_000

    def __init__(
        self,
        problem: Problem,
        *,
        switch: float = _DEFAULT_SWITCH,
        gamma: float = _DEFAULT_GAMMA,
        damping: float = 1.0,
    ) -> None:
        super().__init__(problem, gamma=gamma, damping=damping)
        self._switch = validation.positive("switch", switch) * problem.game.relevant_spread
        self._regret = RegretMatching(problem, gamma=2, optimism=1, plus=True)
        self._warmed, self._due = 0, self._regret.interval(0)
        self._warming = True
        self.stages = ["prm+"]

    def advance(self, count: int) -> None:
        while count and not self.finished:
            taken = min(count, self.interval(0))
            count -= taken
            stage = "prm+" if self._warming else "drssn"
            if stage != self.stages[-1]:
                self.stages = [*self.stages, stage]
            if self._warming:
                self._current = None
                self._regret.advance(taken)
                self._warmed += taken
                if self._warmed == self._due:
                    self._due += self._regret.interval(self._warmed)
                    self._review()
            else:
                self._advance_once()

    def proposals(self) -> Iterable[Pair]:
        return super().proposals() if self._current else self._regret.proposals()

    def interval(self, done: int) -> int:
        return self._due - self._warmed if self._warming else 1

    def _origin(self) -> Pair:
        """The average of `prm+`."""
        return self._regret.learners.averages()

    def _review(self) -> None:
        """Decide, at set counts of `prm+` iterations, whether Newton takes over."""
        first, second = self.problem.best.certifier.certify(*self._origin())
        self._warming = first.concedes + second.concedes > self._switch


class TunedNewton(WarmNewton):
    """Every 500 iterations of the warm start, a trial step from the average adapts the damping.

    Args:
        switch: The gap at which Newton starts, as a fraction of the effective payoff range.
        gamma: The Douglas-Rachford step size, in units of 1 / the norm of the payoff matrix.
        damping: The initial λ. A step is regularised by λ times the norm of the residual.
    """

    def _review(self) -> None:
        if self._warmed % _TUNING_PERIOD == 0:
            _, self._damping = self._steps.step(self._steps.lift(*self._origin()), self._damping)
        self._due = min(self._due, (self._warmed // _TUNING_PERIOD + 1) * _TUNING_PERIOD)
        super()._review()


class AlternatingNewton(WarmNewton):
    """Newton goes on while it keeps halving the residual, and otherwise hands back to `prm+`.

    Args:
        switch: The gap at which Newton starts, as a fraction of the effective payoff range.
        patience: Newton hands back to `prm+` after this many steps without halving the residual.
            The number then doubles, and Newton resumes only once the count of `prm+` iterations
            has doubled too.
        gamma: The Douglas-Rachford step size, in units of 1 / the norm of the payoff matrix.
        damping: The initial λ. A step is regularised by λ times the norm of the residual.
    """

    def __init__(
        self,
        problem: Problem,
        *,
        switch: float = _DEFAULT_SWITCH,
        patience: int = 10,
        gamma: float = _DEFAULT_GAMMA,
        damping: float = 1.0,
    ) -> None:
        super().__init__(problem, switch=switch, gamma=gamma, damping=damping)
        self._patience = validation.whole("patience", patience, 1)
        self._next_attempt = 0

    def _review(self) -> None:
        if self._warmed >= self._next_attempt:
            super()._review()

    def _advance_once(self) -> None:
        super()._advance_once()
        if self._milestone.idle_steps >= self._patience and not self.finished:
            self._warming, self._next_attempt = True, 2 * self._warmed
            self._patience *= 2


DEFINITIONS = (
    define_method("drssn", Newton, "Semismooth Newton on the Douglas-Rachford residual", _SOURCE),
    define_method("pssn-v1", WarmNewton, "prm+, then semismooth Newton", _SOURCE),
    define_method(
        "pssn-v2", TunedNewton, "pssn-v1 that tunes Newton's damping during prm+", _SOURCE
    ),
    define_method("hpssn", AlternatingNewton, "prm+ and semismooth Newton in turn", _SOURCE),
)
