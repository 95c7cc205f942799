"""The infosets and leaves that a walk has found, and the check that the game is constant-sum."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from efg.model.game import LARGEST_PAYOFF, sums_differ
from efg.support.errors import GameError, UnsupportedGameError
from efg.walk.infosets import Infosets
from efg.walk.leaves import Batch, Leaves


class _Extreme(NamedTuple):
    """A leaf whose sum of payoffs is the smallest or the largest so far."""

    total: float
    returns: tuple[float, float]
    sequences: tuple[int, int]


class WalkResult:
    """The infosets and leaves of a tree, or of some of its subtrees.

    Attributes:
        players: Each player's infosets and sequences.
        chance_depth: The largest number of chance moves in one history.
        has_rounded_payoffs: Whether conversion to float64 has changed any payoff of player 0.
        least: The leaf with the smallest sum of payoffs.
        greatest: The leaf with the largest sum of payoffs.
    """

    def __init__(self, name: str) -> None:
        self.name = name
        self.players = Infosets(0), Infosets(1)
        self.leaves = Leaves()
        self.nodes = self.chance_depth = 0
        self.has_rounded_payoffs = False
        self.least = _Extreme(math.inf, (0, 0), (0, 0))
        self.greatest = _Extreme(-math.inf, (0, 0), (0, 0))
        self._low, self._high = math.inf, -math.inf

    def note_extreme(self, returns: Sequence[float], row: int, column: int) -> tuple[float, float]:
        """Check a leaf whose payoff sum is outside the known range, and return the new range."""
        if len(returns) != 2:
            raise UnsupportedGameError(
                f"{self.name} pays {len(returns)} player(s) {self.place(row, column)}. "
                "Only games of two players can be solved."
            )
        if not all(abs(payoff) <= LARGEST_PAYOFF for payoff in returns):
            raise self.unusable_payoff(returns, row, column)
        leaf = _Extreme(returns[0] + returns[1], (returns[0], returns[1]), (row, column))
        self.least, self.greatest = min(self.least, leaf), max(self.greatest, leaf)
        return self.least.total, self.greatest.total

    def add_leaves(self, batch: Batch) -> None:
        """Store these leaves. Raise if a payoff is unusable or the game is not constant-sum."""
        if not len(batch.rows):
            return
        largest = int(np.abs(batch.payoffs).argmax())
        if abs(batch.payoffs[largest]) > LARGEST_PAYOFF:
            place = batch.rows[largest], batch.columns[largest]
            raise self.unusable_payoff([batch.payoffs[largest]], *place)
        self.check_sums(batch.payoffs.min(), batch.payoffs.max())
        self.leaves.add(batch)

    def check_sums(self, low: float, high: float) -> None:
        """Raise if the leaves' sums differ, given the range of player 0's latest payoffs."""
        self._low, self._high = min(self._low, low), max(self._high, high)
        if sums_differ(self.least.returns, self.greatest.returns, self._low, self._high):
            one, other = (
                f"the leaf {self.place(*leaf.sequences)} pays "
                f"({float(leaf.returns[0]):.15g}, {float(leaf.returns[1]):.15g})"
                for leaf in (self.least, self.greatest)
            )
            raise UnsupportedGameError(
                f"{self.name} is not constant-sum: {one}, but {other}. "
                "The two payoffs must have the same sum at every leaf."
            )

    def absorb(self, other: "WalkResult") -> None:
        """Merge in the result of walking other subtrees of the same tree."""
        rows, columns = map(Infosets.absorb, self.players, other.players)
        self.nodes += other.nodes
        self.chance_depth = max(self.chance_depth, other.chance_depth)
        self.has_rounded_payoffs |= other.has_rounded_payoffs
        self.leaves.merged += other.leaves.merged
        for _, returns, (row, column) in other.least, other.greatest:
            self.note_extreme(returns, rows[row], columns[column])
        batch = other.leaves.all()
        self.add_leaves(batch._replace(rows=rows[batch.rows], columns=columns[batch.columns]))

    def unusable_payoff(self, returns: Sequence[float], row: int, column: int) -> GameError:
        """Return the error for a payoff that is not finite, or is too large."""
        return GameError(
            f"The leaf {self.place(row, column)} pays {', '.join(map(str, returns))}. Payoffs "
            f"must be finite (not NaN or infinite), and at most {LARGEST_PAYOFF:g} in size."
        )

    def place(self, row: int, column: int) -> str:
        """Describe, for an error message, the node that a pair of sequences leads to."""
        first, second = self.players[0].describe(row), self.players[1].describe(column)
        return f"after player 0 plays {first} and player 1 plays {second}"
