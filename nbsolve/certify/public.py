"""Bounds in a public tree, from best responses in float64 that visit every board."""

import numpy as np

import efg
from efg.model.arrays import ROUNDOFF
from nbsolve.certify.bilinear import BilinearCertifier
from nbsolve.certify.certificate import Guarantee
from nbsolve.core.threads import product_threads
from nbsolve.kernels.jit import Vector
from nbsolve.kernels.public.passes import BEST_RESPONSE, EXPECTED_VALUE
from nbsolve.kernels.public.runner import Passes, paired


class PublicCertifier(BilinearCertifier):
    """One pass repairs a strategy on its way down, and finds the best response on its way up."""

    def __init__(self, game: efg.PublicTreeGame, threads: int | None) -> None:
        super().__init__(game)
        payoff = game.shifted
        self._passes = Passes(payoff, threads=product_threads(threads, payoff.useful_threads))
        # A repaired plan misses its constraints by a rounding for each action on the way.
        decisions = (d for round_ in payoff.tree.rounds for own in round_.decisions for d in own)
        actions = (len(decision.actions) for decision in decisions)
        misses = (3 + max(actions)) * max(space.depth for space in game.spaces)
        self._allowance = float(self._rounding + ROUNDOFF * misses * game.spread)

    def guarantee_of(self, player: int, vector: Vector, is_plan: bool = False) -> Guarantee:
        """Repair one strategy, unless it `is_plan`, and bound the best response to it."""
        strategy = (
            np.require(vector, np.float64, ["C", "W"]) if is_plan else np.array(vector, np.float64)
        )
        if strategy.shape != (self.game.shape[player],):
            raise ValueError(f"Player {player}'s strategy needs {self.game.shape[player]} numbers.")
        strategy[0] = 1.0
        best = self._passes.run(
            BEST_RESPONSE, 1 - player, paired(0, strategy, strategy), is_plan=is_plan
        )
        return Guarantee(strategy, best + self._allowance, self._allowance, np.empty(0))

    def certify(self, x: Vector, y: Vector) -> tuple[Guarantee, Guarantee]:
        return self.guarantee_of(0, x), self.guarantee_of(1, y)

    def guarantees(self, x: Vector, y: Vector) -> tuple[Guarantee, Guarantee]:
        return self.guarantee_of(0, x, is_plan=True), self.guarantee_of(1, y, is_plan=True)

    def repair(self, player: int, vector: Vector) -> Vector:
        return self.guarantee_of(player, vector).strategy

    def expected_payoff(self, first: Guarantee, second: Guarantee) -> float:
        return self._passes.run(
            EXPECTED_VALUE, 0, paired(0, first.strategy, second.strategy), is_plan=True
        )
