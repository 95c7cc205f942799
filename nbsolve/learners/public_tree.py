"""The regret engine of a public tree: vector-form CFR, with suit isomorphism and float32."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import DTypeLike

from efg.model.public.payoff import PublicPayoff
from nbsolve.core.threads import product_threads
from nbsolve.kernels.jit import Array, Pair
from nbsolve.kernels.public.passes import UPDATE_REGRETS, Vectors, copy_from_canonical
from nbsolve.kernels.public.runner import Passes
from nbsolve.kernels.public.tables import skipped_boards
from nbsolve.kernels.regret import RegretStep
from nbsolve.learners.base import MAX_FLOAT32_ITERATIONS, MIN_FLOAT32_GAP, Learners
from nbsolve.learners.rule import Rule, next_steps
from nbsolve.problem import Problem

_MAX_SMALL_SEQUENCES = 1_000_000
"""A game up to this size starts in float64 if `tol` will need it, to avoid compiling twice."""

_FASTEST_RATE = 2.0
"""The gap seldom falls faster than the iterations to the power of minus this. A check costs several
iterations, so it waits until `tol` could have been reached at that rate."""

_LEAST_GROWTH = 1 / 25
"""Even near `tol`, a check waits for this fraction of the iterations so far."""

_SHORTEST_INTERVAL = 10
"""And it waits for this many iterations."""

_SEED = 1e-20
"""Regrets this small set the first strategy, and vanish beside the first that are observed."""


class PublicLearners(Learners):
    """The iterations of `ProductLearners`, with only a regret and an average for each sequence.

    A strategy is averaged during the opponent's pass, so player 0's is averaged after its update.
    Only canonical boards are solved, and their strategies are copied to the isomorphic boards.

    Args:
        problem: The game and the start.
        rule: The method, which must alternate.
        payoff: The problem's payoff.
    """

    def __init__(self, problem: Problem, rule: Rule, payoff: PublicPayoff) -> None:
        self._problem, self._rule, self._payoff, self._counters = problem, rule, payoff, np.zeros(2)
        self._skipped = skipped_boards(payoff.tree)
        is_fine = problem.tol < MIN_FLOAT32_GAP * problem.game.spread
        dtype = np.float64 if is_fine and sum(payoff.shape) <= _MAX_SMALL_SEQUENCES else np.float32
        self._passes = self._passes_in(dtype)
        self._vectors = self._blank(0, dtype), self._blank(1, dtype)
        if problem.warm:
            for vectors, plan in zip(self._vectors, problem.best.strategies, strict=True):
                np.multiply(plan, _SEED, out=vectors.weights)

    def _passes_in(self, dtype: DTypeLike) -> Passes:
        threads = product_threads(self._problem.threads, self._payoff.useful_threads)
        return Passes(self._payoff, 1 / self._problem.scale, dtype, threads, canonical_only=True)

    def _blank(self, player: int, dtype: DTypeLike) -> Vectors:
        regret, average = (np.zeros(self._payoff.shape[player], dtype) for _ in range(2))
        return Vectors(
            np.zeros(len(regret), dtype) if self._rule.optimism else regret, regret, average
        )

    def _widen(self) -> None:
        """Continue in float64."""
        if self._vectors[0].regret.dtype != np.float64:
            narrow, self._passes = self.state(), self._passes_in(np.float64)
            self._vectors = self._blank(0, np.float64), self._blank(1, np.float64)
            for name, array in self.state().items():
                array[:] = narrow.pop(name)

    def prepare(self) -> None:
        """At a check of the gap, see whether float32 is still good enough."""
        is_near = self._problem.best.gap < MIN_FLOAT32_GAP * self._problem.game.spread
        if is_near or self._counters[0] >= MAX_FLOAT32_ITERATIONS:
            self._widen()

    def interval(self, done: int) -> int | None:
        gap, tol = self._problem.best.gap, self._problem.tol
        if not 0 < tol < gap:
            return None
        to_go = min((gap / tol) ** (1 / _FASTEST_RATE) - 1, 1.0)
        return max(_SHORTEST_INTERVAL, int(done * max(to_go, _LEAST_GROWTH)))

    def advance(self, count: int) -> None:
        steps = np.empty((count, 2, len(RegretStep._fields)))
        next_steps(self._rule, self._counters, steps)
        self._passes.run(UPDATE_REGRETS, 0, self._vectors, steps.reshape(2 * count, -1))

    def averages(self) -> Pair:
        return self._on_all_boards([vectors.output for vectors in self._vectors])

    def latest(self) -> Pair:
        return self._on_all_boards([vectors.weights for vectors in self._vectors])

    def _on_all_boards(self, arrays: list[Array]) -> Pair:
        if len(self._skipped):
            for tables, array in zip(self._passes.tables, arrays, strict=True):
                copy_from_canonical(tables, self._skipped, array)
        return arrays[0], arrays[1]

    def state(self) -> dict[str, Array]:
        """Return the live arrays that decide all later iterations, named as a `Learner`'s are."""
        state: dict[str, Array] = {"counters": self._counters}
        for player, (weights, regret, average) in enumerate(self._vectors):
            state |= {f"regret{player}": regret, f"average{player}": average}
            if weights is not regret:
                state[f"behaviour{player}"] = weights
        return state

    def make_ready_for(self, saved: Mapping[str, Array]) -> Mapping[str, Array]:
        if "regret0" in saved and saved["regret0"].dtype == np.float64:
            self._widen()
        return saved
