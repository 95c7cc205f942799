"""An early warning that a run will not reach the default `tol` in reasonable time.

The gap of a first-order or regret method falls roughly as a power of the iteration count. The
exponent is estimated from recent checks, and the power law is extrapolated.
"""

import math
from collections.abc import Callable

from nbsolve.results.records import Check

_MIN_SECONDS = 3.0
"""No forecast is made before the run has lasted this long, so that short runs get no advice."""

_TREND_CHECKS = 12
"""The exponent is estimated over this many checks, which must all belong to one stage."""

_WARNING_SECONDS = 600.0
"""The user is warned if `tol` is predicted to take longer than this."""

_SUGGESTION_SECONDS = 60.0
"""The warning suggests a `tol` that is predicted to be reached in this time."""


class Outlook:
    """An observer of checks that calls `advise` with a message, at most once."""

    def __init__(self, tol: float, advise: Callable[[str], None]) -> None:
        self._tol, self._advise = tol, advise
        self._checks: list[Check] = []
        self._has_advised = False

    def __call__(self, check: Check) -> None:
        if self._checks and self._checks[-1].stage != check.stage:
            self._checks.clear()
        self._checks.append(check)
        has_trend = check.seconds >= _MIN_SECONDS and len(self._checks) >= _TREND_CHECKS
        if self._has_advised or not has_trend or check.passes is None or check.gap <= self._tol:
            return
        earlier = self._checks[-_TREND_CHECKS]
        if not 0 < earlier.iteration < check.iteration:
            return
        rate = math.log(earlier.gap / check.gap) / math.log(check.iteration / earlier.iteration)

        def gap_after(seconds: float) -> float:
            return check.gap * (check.seconds / max(seconds, check.seconds)) ** max(rate, 0.0)

        if gap_after(_WARNING_SECONDS) > self._tol:
            self._has_advised = True
            suggestion = 10.0 ** math.ceil(math.log10(gap_after(_SUGGESTION_SECONDS)))
            self._advise(
                f"At this rate, the default tol of {self._tol:.2g} is over ten minutes away. The "
                f"gap is {check.gap:.2g} now, and about {suggestion:g} is in reach within a "
                f"minute: ask for it with tol={suggestion:g} (--tol). Ctrl-C keeps the best result "
                "so far."
            )
