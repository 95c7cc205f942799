"""The interface of a game whose play is restricted by a lock, by trembles, or by both."""

from collections.abc import Mapping, Sequence
from fractions import Fraction
from functools import cached_property
from typing import Generic

import numpy as np

from efg.model.arrays import Floats
from efg.model.game import AnyGame
from efg.model.play import Play
from efg.model.policies import Policy, named_rows

LockedRows = Sequence[Mapping[int, Floats]]
"""For each player and the number of each locked infoset, the probability of each action."""


class Restriction(Generic[AnyGame]):
    """A game, the smaller game that a restriction leaves, and the maps between their strategies.

    This base class restricts nothing. Each kind of game that takes locks or trembles derives one.

    Args:
        original: The game as the user gave it.
        rows: The play that is locked.
        tremble: The least probability of every action that is not locked.
    """

    def __init__(
        self, original: AnyGame, rows: LockedRows = ({}, {}), tremble: float = 0.0
    ) -> None:
        self.original, self.tremble = original, tremble
        self.rows = [dict(sorted(own.items())) for own in rows]

    @property
    def has_lock(self) -> bool:
        """Whether any infoset is locked."""
        return any(self.rows)

    @cached_property
    def game(self) -> AnyGame:
        """The game that is left to solve."""
        return self.original

    @property
    def solver_tremble(self) -> float:
        """The tremble that is left for the solver to enforce: 0 if `game` has it built in."""
        return self.tremble

    @cached_property
    def policies(self) -> tuple[Policy, Policy]:
        """Each player's locked infosets, by name, with every action."""
        first, second = map(named_rows, self.original.spaces, self.rows)
        return first, second

    @cached_property
    def locked_behaviour(self) -> tuple[Floats, Floats]:
        """The probability of each locked action of `original`, and NaN for all other actions."""
        first, second = behaviours = [np.full(size, np.nan) for size in self.original.shape]
        for space, behaviour, rows in zip(self.original.spaces, behaviours, self.rows, strict=True):
            for infoset, probabilities in rows.items():
                behaviour[space.sequences(infoset)] = probabilities
        return first, second

    def lowered(self, player: int, play: Play) -> Play:
        """Return the strategy in `game` that makes the free choices of one in `original`."""
        return play

    def lifted(self, player: int, play: Play) -> Play:
        """Return the strategy in `original` that one in `game` stands for."""
        return play

    def lifted_behaviour(self, player: int, behaviour: Floats) -> Floats:
        """As `lifted`, for action probabilities. They are NaN where the lock cuts play off."""
        return behaviour

    def lifted_exactly(self, player: int, strategy: Sequence[Fraction]) -> tuple[Fraction, ...]:
        """As `lifted`, in fractions."""
        return tuple(strategy)


def check_tremble(tremble: float, most_actions: int) -> None:
    """Raise a `ValueError` unless an infoset with so many actions can give each `tremble`."""
    if most_actions * tremble > 1:
        raise ValueError(
            f"tremble must be at most 1/{most_actions}, "
            f"since an infoset has {most_actions} actions."
        )
