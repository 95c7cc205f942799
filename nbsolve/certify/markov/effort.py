"""When a best response must make do with a looser bound."""

import math
from time import monotonic

from nbsolve.core.clock import running_clock

_GRACE_SECONDS = 0.5
"""How long after a run's end its last strategies may still be worked on."""


class Effort:
    """Counts work, and watches the clock of the run that it is made in.

    Nothing is raised when the run ends: a bound that is cut short is looser, but still a bound.

    Args:
        most: How many transitions may be visited.
    """

    def __init__(self, most: float = math.inf) -> None:
        self._left, self._clock, self._deadline = most, running_clock(), math.inf

    @property
    def is_unlimited(self) -> bool:
        """Whether only the clock can end it."""
        return self._left == math.inf

    @property
    def is_endless(self) -> bool:
        """Whether nothing but Ctrl-C can end it."""
        return self.is_unlimited and (self._clock is None or self._clock.limit is None)

    def is_spent(self, work: int = 0) -> bool:
        """Count some more transitions, and return whether it is time to stop."""
        self._left -= work
        if self._deadline == math.inf and (clock := self._clock) and clock.expired():
            late = 0.0 if clock.limit is None else max(clock.seconds - clock.limit, 0.0)
            self._deadline = monotonic() + _GRACE_SECONDS - late
        return self._left < 0 or monotonic() > self._deadline
