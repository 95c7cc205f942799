"""Limits on the work and the time that solving an MDP may take."""

import math
from time import monotonic

from nbsolve.core.clock import running_clock

_GRACE_SECONDS = 0.5
"""How long the bounds may still be worked on after a time limit or Ctrl-C."""


class WorkBudget:
    """Counts the transitions read, and watches the clock of the run in which it was created.

    It raises nothing when it is spent: a bound that is cut short is looser, but still valid.

    Args:
        transitions: How many transitions may be read.
    """

    def __init__(self, transitions: float = math.inf) -> None:
        self._left, self._clock, self._deadline = transitions, running_clock(), math.inf

    @property
    def is_unlimited(self) -> bool:
        """Whether only the clock can exhaust the budget."""
        return self._left == math.inf

    @property
    def is_endless(self) -> bool:
        """Whether only Ctrl-C can exhaust the budget."""
        return self.is_unlimited and (self._clock is None or self._clock.limit is None)

    def is_spent(self, work: int = 0) -> bool:
        """Count `work` more transitions, and return whether it is time to stop."""
        self._left -= work
        if self._deadline == math.inf and (clock := self._clock) and clock.expired():
            overrun = 0.0 if clock.limit is None else max(clock.seconds - clock.limit, 0.0)
            self._deadline = monotonic() + _GRACE_SECONDS - overrun
        return self._left < 0 or monotonic() > self._deadline
