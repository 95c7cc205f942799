"""Both players' regrets in any game, updated from products with the payoff."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import DTypeLike

from nbsolve.core.clock import Clock
from nbsolve.kernels import (
    Learner,
    Payoff,
    RegretStep,
    Space,
    multiply,
    multiply_transposed,
    new_learner,
    observe,
)
from nbsolve.kernels.jit import Array, Pair, Vector, kernel
from nbsolve.kernels.products import multiply_both
from nbsolve.kernels.trembles import observe_trembling
from nbsolve.learners.base import MAX_FLOAT32_ITERATIONS, MIN_FLOAT32_GAP, Learners
from nbsolve.learners.rule import Rule, next_step
from nbsolve.problem import Problem

_ENTRIES_PER_CALL = 50_000_000
"""How many payoff entries are visited between two checks of the clock."""

_ITERATION_OVERHEAD = 1000
"""The fixed cost of an iteration, as a number of payoff entries."""

_MIN_FLOAT32_SEQUENCES = 20_000_000
"""With this many sequences, the learners start in float32. That saves a quarter of a solve's
memory, but makes the update slower."""


class ProductLearners(Learners):
    """A `Learner` for each player.

    Args:
        problem: The game and the start.
        rule: The method.
        payoff: A stand-in for the problem's operator, or None.
    """

    def __init__(self, problem: Problem, rule: Rule, payoff: Payoff | None) -> None:
        self._problem, self._rule, self._counters = problem, rule, np.zeros(2)
        dtype = np.float32 if self._may_use_float32() else np.float64
        # One player at a time, so that both never exist in float64 if they will not stay so.
        first, second = (
            _converted(new_learner(space, start), dtype)
            for space, start in zip(problem.spaces, problem.start, strict=True)
        )
        self._learners = first, second
        if problem.tremble:
            for player, learner in enumerate(self._learners):
                learner.behaviour[:] = problem.best.certifier.intended(player, learner.plan)
        self._payoff = problem.payoff if payoff is None else payoff

    def _may_use_float32(self) -> bool:
        problem = self._problem
        is_huge = sum(problem.game.shape) >= _MIN_FLOAT32_SEQUENCES
        return is_huge and self._rule.alternate and not problem.tremble

    @property
    def _is_float32(self) -> bool:
        return self._learners[0].regret.dtype == np.float32

    def _widen(self) -> None:
        """Continue in float64."""
        first, second = self._learners
        self._learners = _converted(first, np.float64), _converted(second, np.float64)

    def prepare(self) -> None:
        """At a check of the gap, see whether float32 is still good enough."""
        if self._is_float32:
            is_near = self._problem.best.gap < MIN_FLOAT32_GAP * self._problem.game.relevant_spread
            if is_near or self._counters[0] >= MAX_FLOAT32_ITERATIONS:
                self._widen()

    def _advance_in_float32(self) -> None:
        """Run one alternating iteration. The products stay in float64."""
        step = next_step(self._rule, self._counters)
        for player, product in enumerate((multiply, multiply_transposed)):
            space, opponent = self._problem.spaces[player], self._learners[1 - player]
            product(self._payoff, opponent.plan.astype(np.float64), utility := np.empty(space.size))
            observe(space, self._learners[player], utility, 1.0 - 2 * player, step)

    def advance(self, count: int) -> None:
        if self._is_float32:
            for _ in range(count):
                self._advance_in_float32()
            return
        # The utilities are not kept between calls, which leaves their memory to the certificate.
        m, n = self._problem.game.shape
        if self._rule.alternate:  # The players take turns, so one buffer serves both.
            buffer = np.empty(max(m, n))
            utilities = buffer[:m], buffer[:n]
        else:
            utilities = np.empty(m), np.empty(n)
        players = self._problem.spaces, self._learners, utilities
        tremble = self._problem.tremble or None
        _match_regrets(self._payoff, *players, self._rule, self._counters, count, tremble)

    def averages(self) -> Pair:
        return self._learners[0].average, self._learners[1].average

    def latest(self) -> Pair:
        return self._learners[0].plan, self._learners[1].plan

    def state(self) -> dict[str, Array]:
        return {"counters": self._counters} | {
            f"{name}{player}": array
            for player, learner in enumerate(self._learners)
            for name, array in learner._asdict().items()
        }

    def make_ready_for(self, saved: Mapping[str, Array]) -> Mapping[str, Array]:
        if self._is_float32 and "regret0" in saved and saved["regret0"].dtype == np.float64:
            self._widen()
        derived: dict[str, Array] = {}
        for player, space in enumerate(self._problem.spaces):
            weights = saved.get(f"behaviour{player}", saved.get(f"regret{player}"))
            if f"plan{player}" not in saved and np.shape(weights) == (space.size,):  # type: ignore[arg-type]
                learner = new_learner(space, np.array(weights, np.float64))
                derived |= {f"behaviour{player}": learner.behaviour, f"plan{player}": learner.plan}
        return {**saved, **derived}


def _converted(learner: Learner, dtype: DTypeLike) -> Learner:
    return Learner(*(array.astype(dtype, copy=False) for array in learner))


@kernel
def _observe(
    space: Space,
    learner: Learner,
    utility: Vector,
    sign: float,
    step: RegretStep,
    tremble: float | None,
) -> None:
    if tremble is None:  # Numba removes the other branch at compile time.
        observe(space, learner, utility, sign, step)
    else:
        observe_trembling(space, learner, utility, sign, step, tremble)


@kernel
def _match_regrets(
    payoff: Payoff,
    spaces: tuple[Space, Space],
    learners: tuple[Learner, Learner],
    utilities: tuple[Vector, Vector],
    rule: Rule,
    counters: Vector,
    count: int,
    tremble: float | None,
) -> None:
    first, second = learners
    for _ in range(count):
        step = next_step(rule, counters)
        if rule.alternate:
            multiply(payoff, second.plan, utilities[0])
        else:
            multiply_both(payoff, first.plan, second.plan, utilities[0], utilities[1])
        _observe(spaces[0], first, utilities[0], 1.0, step, tremble)
        if rule.alternate:
            multiply_transposed(payoff, first.plan, utilities[1])
        _observe(spaces[1], second, utilities[1], -1.0, step, tremble)


def predictive_averages(
    payoff: Payoff, spaces: tuple[Space, Space], count: int, clock: Clock
) -> Pair:
    """Return the average strategies after `count` iterations of `prm+` on a bare payoff."""
    rule = Rule(np.inf, np.inf, 2.0, 0.0, 1.0, True)
    first, second = learners = new_learner(spaces[0]), new_learner(spaces[1])
    players = spaces, learners, (np.empty(spaces[0].size), np.empty(spaces[1].size))
    cost = spaces[0].size * spaces[1].size + _ITERATION_OVERHEAD
    counters, stride = np.zeros(2), 1 + _ENTRIES_PER_CALL // cost
    for done in range(0, count, stride):
        clock.poll()
        _match_regrets(payoff, *players, rule, counters, min(stride, count - done), None)
    return first.average, second.average
