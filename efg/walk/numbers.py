"""Reading a source's probabilities and payoffs as float64."""

import math
from collections.abc import Callable, Iterable
from typing import SupportsFloat

import numpy as np

from efg.support.errors import GameError
from efg.support.text import MOST_SHOWN

PROBABILITY_SLACK = 1e-4
"""How far a sum of chance probabilities may differ from 1, which allows for rounded decimals."""

_EXACT_INTEGERS = 2.0**53
"""Every integer of smaller magnitude is a float64."""


def normalised(given: Iterable[SupportsFloat], subject: Callable[[], str]) -> list[float]:
    """Return the probabilities of a chance node, rescaled to sum to 1.

    Args:
        given: The probabilities as the source states them.
        subject: Returns the words with which an error begins, which say where the node is.

    Raises:
        GameError: If a probability is negative, or their sum is not close to 1.
    """
    probabilities = list(map(float, given))
    total = sum(probabilities)  # Unlike `fsum`, this accepts infinities of both signs.
    if not abs(total - 1) <= PROBABILITY_SLACK or min(probabilities) < 0:
        raise GameError(
            f"{subject()} has the probabilities {probabilities[:MOST_SHOWN]}, which sum to "
            f"{total:g}. They must be non-negative and sum to 1."
        )
    total = math.fsum(probabilities)
    return [probability / total for probability in probabilities]


def is_rounded(payoff: SupportsFloat) -> bool:
    """Whether conversion to float64 changes a payoff, such as `2**60 + 1` or `Fraction(1, 3)`."""
    # NumPy would round its own integer before comparing it with a float. Python compares exactly.
    return bool((int(payoff) if isinstance(payoff, np.integer) else payoff) != float(payoff))


def may_be_rounded(low: float, high: float) -> bool:
    """Whether a payoff of compiled rules in this range may be an integer that float64 has rounded.

    The rule's type does not tell: Numba converts to float if any one branch returns a float.
    """
    return max(-low, high) >= _EXACT_INTEGERS
