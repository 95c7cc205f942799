"""One player's strategy in any kind of game."""

from typing import NamedTuple

from efg.model.arrays import Floats
from efg.model.markov.schedule import Schedule


class Play(NamedTuple):
    """A strategy vector, with what a game with states may add to it.

    Attributes:
        strategy: The vector, laid out as `game.spaces` says. In a game with a horizon, it is the
            play with the whole horizon left.
        schedule: The exceptions nearer the horizon, or None.
        values: (states,) a guess at player 0's payoff from each state, or None. It is not trusted,
            but lets a best response start near its answer.
    """

    strategy: Floats
    schedule: Schedule | None = None
    values: Floats | None = None
