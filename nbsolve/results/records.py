"""The plain records that a `Solution` and its file are made of."""

from collections.abc import Mapping
from fractions import Fraction
from typing import Any, NamedTuple

from nbsolve.kernels.jit import Array, Pair


class Check(NamedTuple):
    """One entry of a run's history: the state of the run when the gap was computed.

    Attributes:
        iteration: The iterations so far, counted as `Solution.iterations` is.
        seconds: The time so far, counted as `Solution.seconds` is.
        lower: The best lower bound on the game's value so far.
        upper: The best upper bound so far.
        gap: The duality gap, `upper - lower`.
        passes: The matrix-vector products with `A` or `Aᵀ` so far. It is None once a method that
            factorises matrices has run, since products do not measure that work.
        stage: The name of the method that is running. Under `auto`, it is the current stage.
        residual: The method's own measure of progress, if it has one. It is not a bound.
    """

    iteration: int
    seconds: float
    lower: float
    upper: float
    gap: float
    passes: int | None
    stage: str
    residual: float | None


class Exact(NamedTuple):
    """An equilibrium in fractions, proved by best responses in exact arithmetic.

    Attributes:
        value: The game's value to player 0.
        x: Player 0's mixed strategy or realisation plan, of length m.
        y: Player 1's mixed strategy or realisation plan, of length n.
    """

    value: Fraction
    x: tuple[Fraction, ...]
    y: tuple[Fraction, ...]


class SavedRun(NamedTuple):
    """The state from which a stopped run resumes, exactly as if it had never stopped.

    Attributes:
        options: The solver's keyword arguments.
        state: The solver's arrays, from `Solver.resumable_state`.
        settled: The best strategies at the last scheduled check of the gap. The extra check made on
            stopping may have found better strategies, which an uninterrupted run would not see.
        due: The iteration of the next scheduled check.
        is_checked: False if the run ended in the middle of that check.
    """

    options: Mapping[str, Any]
    state: Mapping[str, Array]
    settled: Pair
    due: int
    is_checked: bool = True
