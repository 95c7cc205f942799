"""Bounds in a matrix game or a tree: one product with the payoff and one best response each.

Every sum carries a running bound on its rounding error, so the bounds hold in exact arithmetic.
"""

import math
import sys
from collections.abc import Callable
from functools import cached_property, partial
from typing import cast

import numpy as np

import efg
from efg.model.arrays import ROUNDOFF
from efg.model.locks.restriction import check_tremble
from efg.model.payoffs.base import PAYOFF_ROUNDINGS, ExplicitPayoff
from efg.support.fork_join import Result, fork_join
from efg.support.supervision import supervisor
from nbsolve import kernels
from nbsolve.certify.certificate import Certifier, Guarantee
from nbsolve.certify.utilities import utility_kernel
from nbsolve.core.threads import product_threads
from nbsolve.kernels import bounds, trembles
from nbsolve.kernels.jit import Array, Pair, Vector

_NEAR_UNDERFLOW = 1e-250
"""Above this size, a payoff or a bound has a rounding allowance far larger than any underflow."""

_LARGE_SEQUENCES = 1_000_000
"""From this many sequences on, each player's passes over its strategy space are worth a thread."""


def for_both_players(
    game: efg.Game, first: Callable[[], Result], second: Callable[[], Result]
) -> tuple[Result, Result]:
    """Run a pass over each player's sequences, on two threads if the game is large."""
    if sum(game.shape) >= _LARGE_SEQUENCES and product_threads(supervisor().threads, 2) == 2:
        one, other = fork_join([first, second])
        return one, other
    return first(), second()


def _smallest_nonzero(numbers: Array) -> float:
    positive = numbers.min(where=numbers > 0, initial=np.inf)
    return float(min(positive, -numbers.max(where=numbers < 0, initial=-np.inf)))


class BilinearCertifier(Certifier):
    """The certifier of any game with a payoff matrix, stored or not."""

    game: efg.BilinearGame

    def __init__(self, game: efg.BilinearGame) -> None:
        super().__init__(game, game.offset)
        # How many roundings one term of a product may carry: those of its payoff, and four for
        # each decision on the way to its sequence.
        self._slack = PAYOFF_ROUNDINGS + 4.0 * max(space.depth for space in game.spaces)
        self._rounding = game.rounding
        if game.fine_rounding and game.stakes:
            self._rounding = game.fine_rounding[0]
            self._slack += game.fine_rounding[1]
        # A product that underflows is wrong by a fixed amount, however small it is.
        products = game.shifted_payoff.size + sum(game.shape) + getattr(game, "nodes", 0)
        self._underflow = 2 * products * math.ulp(0.0)
        if 0 < game.spread < _NEAR_UNDERFLOW:
            self._rounding += self._underflow

    @cached_property
    def _utility_kernel(self) -> tuple[Callable[..., None], object]:
        return utility_kernel(self.game.shifted_payoff)

    def utilities(self, x: Vector, y: Vector) -> Pair:
        """Return (2, m) `A @ y` above its rounding errors, and (2, n) the same for `A.T @ x`."""
        rows, columns = np.zeros((2, len(x))), np.zeros((2, len(y)))
        write_utilities, matrix = self._utility_kernel
        write_utilities(matrix, x, y, self._slack, rows, columns)
        return rows, columns

    def certify(self, x: Vector, y: Vector) -> tuple[Guarantee, Guarantee]:
        return self.guarantees(*self.repaired(x, y))

    def guarantees_with_values(
        self, x: Vector, y: Vector
    ) -> tuple[tuple[Guarantee, Guarantee], Pair]:
        """Return the result of `guarantees`, and the values that gave its best responses.

        Each player has a value for each sequence: its counterfactual value against the opponent's
        strategy, in the player's own payoffs, if the player acts best at later infosets.
        """
        rows, columns = self.utilities(x, y)
        return self._guarantees_from(x, y, rows, columns), (rows[0], columns[0])

    def repaired(self, x: Vector, y: Vector) -> Pair:
        """Return both players' strategies after `repair`."""
        return for_both_players(self.game, partial(self.repair, 0, x), partial(self.repair, 1, y))

    def guarantees(self, x: Vector, y: Vector) -> tuple[Guarantee, Guarantee]:
        """Bound the best response to each of two strategies that `repair` has made feasible."""
        payoff = self.game.shifted_payoff
        if not (payoff.is_explicit or payoff.pairs_products):
            # The products are separate anyway, so only one player's utilities need exist at a time.
            second = self._guarantee(y, 0, self._operator_utilities(0, y))
            return self._guarantee(x, 1, self._operator_utilities(1, x)), second
        return self._guarantees_from(x, y, *self.utilities(x, y))

    def _guarantees_from(
        self, x: Vector, y: Vector, rows: Array, columns: Array
    ) -> tuple[Guarantee, Guarantee]:
        """Return the guarantees, and overwrite the `utilities` with best-response values."""
        return for_both_players(
            self.game, partial(self._guarantee, x, 1, columns), partial(self._guarantee, y, 0, rows)
        )

    def _operator_utilities(self, player: int, strategy: Vector) -> Array:
        """Return one player's part of `utilities`, against the opponent's `strategy`."""
        utilities = np.zeros((2, self.game.shape[player]))
        multiply = kernels.multiply_transposed if player else kernels.multiply
        multiply(cast(kernels.Payoff, self._utility_kernel[1]), strategy, utilities[0])
        return utilities

    def _guarantee(self, strategy: Vector, opponent: int, utilities: Vector) -> Guarantee:
        # `expected_payoff` needs only player 0's utilities.
        utility = np.empty(0) if opponent else utilities[0].copy()
        sign = -1.0 if opponent else 1.0
        computed, upper_bound = self._best_value(self.spaces[opponent], utilities, sign)
        upper_bound += self._rounding
        if abs(upper_bound) < _NEAR_UNDERFLOW and self._may_underflow(strategy):
            upper_bound += self._underflow
        return Guarantee(strategy, upper_bound, upper_bound - computed, utility)

    def _may_underflow(self, strategy: Vector) -> bool:
        """Whether a probability times an entry can underflow. If not, a bound of 0 stays exact."""
        return _smallest_nonzero(strategy) * self._smallest_entry < sys.float_info.min

    @cached_property
    def _smallest_entry(self) -> float:
        payoff = self.game.shifted_payoff
        # An operator hides its entries, but has an absolute allowance in `game.rounding`.
        return _smallest_nonzero(payoff.values) if isinstance(payoff, ExplicitPayoff) else math.inf

    def _best_value(
        self, space: kernels.Space, utilities: Array, sign: float
    ) -> tuple[float, float]:
        return bounds.best_value(space, utilities, sign, ROUNDOFF)

    def expected_payoff(self, first: Guarantee, second: Guarantee) -> float:
        # Not a BLAS product, whose threads would spin on after it.
        return float((first.strategy * second.utility).sum())


class TremblingCertifier(BilinearCertifier):
    """Certifies the perturbed game, in which every action has probability at least `tremble`."""

    def __init__(self, game: efg.BilinearGame, tremble: float) -> None:
        super().__init__(game)
        self.tremble, self._slack = tremble, 2 * self._slack
        check_tremble(tremble, max(int(space.blocks[:, 3].max(initial=1)) for space in game.spaces))

    def intended(self, player: int, vector: Vector) -> Vector:
        behaviour = super().intended(player, vector)
        kernels.regret_matching(self.spaces[player], behaviour - self.tremble, behaviour)
        return behaviour

    def repair(self, player: int, vector: Vector) -> Vector:
        strategy = self.intended(player, vector)
        trembles.trembling_plan(self.spaces[player], strategy, self.tremble, strategy)
        return strategy

    def _best_value(
        self, space: kernels.Space, utilities: Array, sign: float
    ) -> tuple[float, float]:
        return trembles.best_trembling_value(space, utilities, sign, ROUNDOFF, self.tremble)
