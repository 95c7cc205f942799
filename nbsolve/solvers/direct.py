"""The base class and helpers of the direct methods, which factorise matrices or pivot."""

import math
from abc import abstractmethod
from collections.abc import Iterator
from contextlib import contextmanager
from typing import ClassVar

import numpy as np

import efg
from efg.support.errors import GameTooLargeError
from nbsolve.kernels.jit import Vector
from nbsolve.solvers.base import Solver
from nbsolve.solvers.lifting import is_worth_lifting


class DirectSolver(Solver):
    """A method that works on the payoff's entries.

    An iteration costs far more than a check of the gap, so the gap is checked after each iteration.

    Attributes:
        can_lift: Whether it can take a payoff's factored form in place of its entries.
    """

    passes_per_iteration = None
    needs_entries = True
    can_lift: ClassVar[bool] = False

    @classmethod
    def wants_entries(cls, game: efg.BilinearGame) -> bool:
        return cls.needs_entries and not (cls.can_lift and is_worth_lifting(game))

    def interval(self, done: int) -> int:
        return 1

    def advance(self, count: int) -> None:
        for _ in range(count):
            if not self.finished:
                self._advance_once()

    @abstractmethod
    def _advance_once(self) -> None:
        """Run one iteration."""


class Milestone:
    """Detects stagnation, by counting the steps since an error last decreased sufficiently.

    Args:
        fraction: A decrease is sufficient if the error falls below this fraction of `level`.
        level: The error at the start. It is updated after each sufficient decrease.
    """

    def __init__(self, fraction: float = 0.5, level: float = math.inf) -> None:
        self._fraction, self.level, self.idle_steps = fraction, level, 0

    def note(self, error: float) -> None:
        """Count one step, which ended at `error`."""
        self.idle_steps += 1
        if error < self._fraction * self.level:
            self.level, self.idle_steps = error, 0


def action_regrets(space: efg.StrategySpace, utility: Vector) -> Vector:
    """Return the regret of each sequence's last action against the best action at its infoset."""
    values, regrets = utility.copy(), np.zeros(space.size)
    for first, start, width, count in reversed(space.blocks.tolist()):
        actions = values[start : start + width * count].reshape(count, width)
        best = actions.max(axis=0)
        regrets[start : start + width * count] = (best - actions).ravel()
        np.add.at(values, space.parent[first : first + width], best)
    return regrets


@contextmanager
def suggesting_other_methods() -> Iterator[None]:
    """Add what the user can do to the refusal of a factorisation that is too large."""
    try:
        yield
    except GameTooLargeError as refusal:
        advice = "Use a method that needs only products, such as dcfr or pcfr+, or let auto choose."
        raise GameTooLargeError(f"{refusal} {advice}") from None
