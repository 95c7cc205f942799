"""A game as solvers see it."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

import efg
from efg.operators import entry_count
from nbsolve import kernels
from nbsolve.certificate import Incumbent
from nbsolve.clock import Clock
from nbsolve.kernels.jit import Vector
from nbsolve.norms import operator_norm
from nbsolve.threads import product_threads


@dataclass(eq=False)
class Problem:
    """A game with its payoffs shifted and scaled into [-1, 1], and the run that it is part of.

    Attributes:
        game: The game in the user's units.
        best: The best certified strategies so far; at first, the start.
        tol: The gap to reach, in the user's units.
        clock: A step that may take long calls `clock.poll()` as it goes.
        threads: The most threads to use, or None to let the solver choose.
        warm: Whether `best` came from the user or an earlier stage, and is worth starting from.
    """

    game: efg.Game
    best: Incumbent
    tol: float
    clock: Clock
    threads: int | None = None
    warm: bool = False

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
        """The strategy that plays every action of an infoset equally often."""
        return self.best.certifier.repair(player, np.zeros(self.game.shape[player]))

    @cached_property
    def _centre(self) -> float:
        # A dense matrix loses its mean, which would dominate its norm and shorten every step.
        shifted = self.game.shifted
        return float(shifted.mean()) if isinstance(shifted, np.ndarray) else 0.0

    @cached_property
    def scale(self) -> float:
        """How many of the user's units make one unit of `matrix`."""
        low, high = (end - self.game.offset - self._centre for end in self.game.payoff_range)
        return max(abs(low), abs(high)) or 1.0

    @cached_property
    def matrix(self) -> Any:
        """The scaled payoffs, as a dense or CSR array. An operator is multiplied out."""
        shifted = efg.explicit(self.game).shifted
        if sparse.issparse(shifted):
            arrays = shifted.data / self.scale, shifted.indices, shifted.indptr
            return sparse.csr_array(arrays, shape=shifted.shape)
        matrix = shifted - self._centre
        matrix /= self.scale
        return matrix

    @cached_property
    def payoff(self) -> kernels.Payoff:
        """The scaled payoffs, as an operator for the kernels."""
        return self.stored_as(np.float64)

    def stored_as(self, dtype: Any) -> kernels.Payoff:
        """Return `payoff`, with dense entries of this type."""
        shifted = self.game.shifted
        threads = product_threads(self.threads, shifted)
        if isinstance(shifted, np.ndarray):
            return kernels.as_payoff(self.matrix, dtype, threads=threads)
        return kernels.as_payoff(shifted, scale=1 / self.scale, threads=threads)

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
        return entry_count(self.game.shifted)
