"""The built-in equivalent of OpenSpiel's oshi_zumo."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from efg.catalogue.oshi_zumo import oshi_zumo
from efg.equivalents.markov import MarkovEquivalent, one_hot
from efg.walk.compiled.arrays import Records
from efg.walk.compiled.rules import CompiledRules


@dataclass(frozen=True)
class OshiZumo(MarkovEquivalent):
    """Oshi-Zumo or Alesia. The fields are OpenSpiel's parameters."""

    coins: int
    size: int
    min_bid: int
    alesia: bool
    horizon: int

    parameters = frozenset({"coins", "size", "min_bid", "alesia", "horizon"})

    def rules(self) -> CompiledRules:
        return oshi_zumo(self.coins, self.size, self.min_bid, self.alesia, self.horizon)

    def transitions(self, horizon: int) -> float:
        first_bids = self.coins - self.min_bid + 1
        if horizon == 1:
            return first_bids**2
        positions = min(2 * self.size + 1, 2 * horizon - 3)
        bids = (first_bids - self.min_bid) ** 2 / 2  # Summed over one player's numbers of coins.
        return positions * bids**2

    def observations(self, states: Records) -> NDArray[np.float32]:
        position = states["lead"].astype(np.int64) + self.size + 1, 2 * self.size + 3
        purses = [(states[name], self.coins + 1) for name in ("coins0", "coins1")]
        return one_hot(*purses, position)
