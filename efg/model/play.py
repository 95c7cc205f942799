"""One player's strategy in any kind of game."""

from typing import NamedTuple

from efg.model.arrays import Floats
from efg.model.markov.schedule import Schedule


class Play(NamedTuple):
    """A strategy vector, with the extra parts that a policy in a Markov game may have.

    Attributes:
        strategy: The vector, laid out as `game.spaces` says. In a game with a horizon, it is the
            policy with the whole horizon left.
        schedule: The exceptions that apply nearer the horizon, or None.
        values: (states,) an estimate of player 0's value in each state, or None. It is only a warm
            start for computing a best response, and no bound depends on its accuracy.
    """

    strategy: Floats
    schedule: Schedule | None = None
    values: Floats | None = None
