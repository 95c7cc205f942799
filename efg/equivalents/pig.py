"""The built-in equivalent of OpenSpiel's pig."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from efg.catalogue.pig import pig
from efg.equivalents.markov import MarkovEquivalent, one_hot
from efg.walk.compiled.arrays import Records
from efg.walk.compiled.rules import CompiledRules


@dataclass(frozen=True)
class Pig(MarkovEquivalent):
    """Pig or Piglet for two players. The fields are OpenSpiel's parameters."""

    winscore: int
    diceoutcomes: int
    piglet: bool
    horizon: int

    parameters = frozenset({"winscore", "diceoutcomes", "piglet", "horizon"})

    def rules(self) -> CompiledRules:
        return pig(self.winscore, self.diceoutcomes, self.piglet, self.horizon)

    def transitions(self, horizon: int) -> float:
        outcomes, best_roll = (2, 1) if self.piglet else (self.diceoutcomes, self.diceoutcomes)
        # A state is a mover and three numbers of points, each of which took some decisions.
        points = min(self.winscore, horizon * best_roll // 2)
        return points**3 * (outcomes + 1)

    def observations(self, states: Records) -> NDArray[np.float32]:
        points = np.minimum(states["turn_total"], self.winscore), states["score0"], states["score1"]
        return one_hot(*((each, self.winscore + 1) for each in points))
