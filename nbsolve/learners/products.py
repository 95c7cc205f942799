"""Both players' regrets in any game, updated from products with the payoff."""

from collections.abc import Mapping

import numpy as np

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
from nbsolve.learners.base import Learners
from nbsolve.learners.rule import Rule, next_step
from nbsolve.problem import Problem

_ENTRIES_PER_CALL = 50_000_000
"""How many payoff entries are visited between two checks of the clock."""

_ITERATION_OVERHEAD = 1000
"""The fixed cost of an iteration, as a number of payoff entries."""


class ProductLearners(Learners):
    """A `Learner` for each player.

    Args:
        problem: The game and the start.
        rule: The method.
        payoff: A stand-in for the problem's operator, or None.
    """

    def __init__(self, problem: Problem, rule: Rule, payoff: Payoff | None) -> None:
        self._problem, self._rule, self._counters = problem, rule, np.zeros(2)
        (first, second), (x, y) = problem.spaces, problem.start
        self._learners = new_learner(first, x), new_learner(second, y)
        if problem.tremble:
            for player, learner in enumerate(self._learners):
                learner.behaviour[:] = problem.best.certifier.intended(player, learner.plan)
        self._utilities = np.empty(first.size), np.empty(second.size)
        if rule.alternate:  # The players take turns, so one buffer serves both.
            shared = max(self._utilities, key=len)
            self._utilities = shared[: first.size], shared[: second.size]
        self._payoff = problem.payoff if payoff is None else payoff

    def advance(self, count: int) -> None:
        players = self._problem.spaces, self._learners, self._utilities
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
        derived: dict[str, Array] = {}
        for player, space in enumerate(self._problem.spaces):
            weights = saved.get(f"behaviour{player}", saved.get(f"regret{player}"))
            if f"plan{player}" not in saved and np.shape(weights) == (space.size,):  # type: ignore[arg-type]
                learner = new_learner(space, np.array(weights, np.float64))
                derived |= {f"behaviour{player}": learner.behaviour, f"plan{player}": learner.plan}
        return {**saved, **derived}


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
