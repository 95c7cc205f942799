"""A game as solvers see it."""

import sys
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

import efg
from efg.model.game import as_bilinear
from efg.model.payoffs import array_payoff
from nbsolve import kernels
from nbsolve.certify.certificate import Incumbent
from nbsolve.core.clock import Clock
from nbsolve.core.threads import product_threads
from nbsolve.kernels.jit import Vector
from nbsolve.linalg.norms import operator_norm

LARGEST_PENALTY = 1e11
"""In spreads of the payoffs that matter. A larger one changes no answer at the default `tol`."""
TRACE = 1e-9
"""A move with less weight than this can be dropped at no cost at the default `tol`."""


@dataclass(eq=False)
class Problem:
    """A game scaled so that the payoffs that matter lie in [-1, 1], and the run it is part of.

    Attributes:
        game: The game in the user's units.
        best: The best certified strategies so far; at first, the start.
        tol: The gap to reach, in the user's units.
        clock: A step that may take long calls `clock.poll()` as it goes.
        threads: The most threads to use, or None to let the solver choose.
        warm: Whether `best` came from the user or an earlier stage, and is worth starting from.
        largest_penalty: Penalties are cut to this many times the spread that matters. At the
            default `tol` a larger penalty changes no answer, and only costs the solvers digits.
    """

    game: efg.Game
    best: Incumbent
    tol: float
    clock: Clock
    threads: int | None = None
    warm: bool = False
    largest_penalty: float = LARGEST_PENALTY

    @cached_property
    def bilinear(self) -> efg.BilinearGame:
        """`game`, for a method that needs its payoff matrix."""
        return as_bilinear(self.game)

    @property
    def spaces(self) -> tuple[kernels.Space, kernels.Space]:
        """Each player's strategy space, for the kernels."""
        return self.best.certifier.spaces

    @property
    def start(self) -> tuple[Vector, Vector]:
        """Copies of the strategies to start from: the best so far."""
        x, y = self.best.strategies
        return x.copy(), y.copy()

    def uniform(self, player: int) -> Vector:
        """Return the strategy that plays every action of an infoset equally often.

        Args:
            player: 0 for an (m,) strategy, or 1 for an (n,) one.
        """
        return self.best.certifier.repair(player, np.zeros(self.game.shape[player]))

    def offer(self, x: Any, y: Any, *, replace: bool = False) -> None:
        """Certify a solver's proposal, and keep what improves on `best`.

        Args:
            x: (m,) weights for player 0, which are made feasible first. In a Markov game, it may
                be a `Play`.
            y: (n,) weights for player 1.
            replace: Whether to keep both even if they are worse.
        """
        self.best.offer(x, y, replace=replace)
        if (stakes := self.game.stakes) and not replace:
            # An average gives every move a little weight, and on a huge penalty even that costs
            # much. So also try without the risky moves: all of them, and then only the faint ones.
            for most in np.inf, TRACE:
                pairs = zip((x, y), stakes.safe, strict=True)
                self.best.offer(*(plan * (safe | (plan > most)) for plan, safe in pairs))

    @cached_property
    def _shifted(self) -> Any:
        """The payoffs to solve, whose penalties are no larger than they need to be."""
        shifted: Any = self.bilinear.shifted
        if not (stakes := self.game.stakes) or self.tremble:
            return shifted
        payoff, reach = array_payoff(shifted), self.largest_penalty * stakes.spread
        mild = payoff.with_values(np.clip(payoff.values, stakes.low - reach, stakes.high + reach))
        if payoff.is_dense:
            # A move that is penalised against every safe reply need only be worse than the rest.
            rows, columns = stakes.safe
            mild[:, (shifted[rows] > stakes.high).all(axis=0)] = stakes.high + stakes.spread
            mild[(shifted[:, columns] < stakes.low).all(axis=1)] = stakes.low - stakes.spread
        return mild

    @cached_property
    def _centre(self) -> float:
        # A dense matrix loses its mean, which would dominate its norm and shorten every step.
        if not self.bilinear.shifted_payoff.is_dense:
            return 0.0
        stakes = self.game.stakes
        return (stakes.low + stakes.high) / 2 if stakes else float(self._shifted.mean())

    @cached_property
    def scale(self) -> float:
        """How many of the user's units make one unit of `matrix`."""
        if self.game.stakes and not self.tremble:
            return self.game.relevant_spread
        low, high = (end - self.bilinear.offset - self._centre for end in self.game.payoff_range)
        return max(abs(low), abs(high)) or 1.0

    @cached_property
    def matrix(self) -> Any:
        """The scaled payoffs, as a dense or CSR array. An operator is multiplied out."""
        payoff = array_payoff(
            self._shifted if self.game.stakes else efg.explicit(self.bilinear).shifted
        )
        values = payoff.values - self._centre
        values /= self.scale
        return payoff.with_values(values)

    @cached_property
    def payoff(self) -> kernels.Payoff:
        """The scaled payoffs, as an operator for the kernels."""
        return self.stored_as(np.float64)

    def stored_as(self, dtype: Any) -> kernels.Payoff:
        """Return `payoff`, with dense entries of another precision.

        Args:
            dtype: `np.float64` or `np.float32`.
        """
        kind = self.bilinear.shifted_payoff
        threads = product_threads(self.threads, kind.useful_threads)
        if kind.is_dense:
            return kernels.as_payoff(self.matrix, dtype, threads=threads)
        # The reciprocal of a subnormal scale would overflow.
        factor = min(1 / self.scale, sys.float_info.max)
        return kernels.as_payoff(self._shifted, scale=factor, threads=threads)

    @property
    def tremble(self) -> float:
        """The least probability that any action may have."""
        return self.best.certifier.tremble

    @cached_property
    def norm(self) -> float:
        """The spectral norm of the scaled payoffs, or 1 if they are all zero."""
        return operator_norm(self.payoff, self.game.shape, self.clock) or 1.0

    @property
    def entries(self) -> int:
        """The number of stored payoffs, which is the most work that one product takes."""
        return self.game.stored_numbers
