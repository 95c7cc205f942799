"""Why a run ended."""

from enum import StrEnum


class Status(StrEnum):
    """Why a run ended. Each member equals its name in lower case, as a string.

    Attributes:
        CONVERGED: The gap reached `tol`.
        ITERATION_LIMIT: The run used up `max_iter`, or the method's own budget.
        TIME_LIMIT: The run used up `time_limit`.
        STALLED: The method can make no more progress, usually because of float64's precision.
        INTERRUPTED: Ctrl-C, a callback or a failure stopped the run.
    """

    CONVERGED = "converged"
    ITERATION_LIMIT = "iteration_limit"
    TIME_LIMIT = "time_limit"
    STALLED = "stalled"
    INTERRUPTED = "interrupted"
