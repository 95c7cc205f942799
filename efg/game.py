"""What matrices and trees have in common."""

from dataclasses import dataclass
from typing import Any

from efg.arrays import Floats
from efg.spaces import StrategySpace

LARGEST_PAYOFF = 1e300
"""Beyond this, sums and differences of payoffs could overflow."""


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Game:
    """The problem `max over x, min over y of xᵀAy`, on two strategy spaces.

    Attributes:
        name: What the game is called in output.
        A: Player 0's payoff, as a read-only float64 array or CSR array.
        spaces: Each player's strategy space.
        payoff_range: Player 0's least and greatest payoff.
        offset: The amount taken from every payoff to give `shifted`.
        shifted: `A` for the payoffs less `offset`. It has the same equilibria, and keeps the
            digits that a large common part would push out of `A`.
        rounding: How far `xᵀ shifted y` may be from the truth through rounded chance weights.
    """

    name: str
    A: Any
    spaces: tuple[StrategySpace, StrategySpace]
    payoff_range: tuple[float, float]
    offset: float
    shifted: Any
    rounding: float = 0.0

    @property
    def shape(self) -> tuple[int, int]:
        """The lengths of `x` and `y`."""
        return self.A.shape

    @property
    def spread(self) -> float:
        """Player 0's greatest payoff less the least."""
        return self.payoff_range[1] - self.payoff_range[0]

    @property
    def E(self) -> tuple[Any, Any]:
        """Each player's CSR constraints: `E[p] @ strategy == e[p]`."""
        return self.spaces[0].E, self.spaces[1].E

    @property
    def e(self) -> tuple[Floats, Floats]:
        """The right-hand sides that go with `E`."""
        return self.spaces[0].e, self.spaces[1].e

    def __repr__(self) -> str:
        return f"<{type(self).__name__} {self.name!r}, {self.shape[0]} x {self.shape[1]}>"
