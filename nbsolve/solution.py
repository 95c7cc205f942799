"""What `solve` returns."""

from dataclasses import dataclass, field
from enum import StrEnum
from typing import Any, NamedTuple

import numpy as np

import efg
from nbsolve import kernels
from nbsolve.certificate import Evaluation
from nbsolve.kernels.jit import Vector


class Status(StrEnum):
    """Why a run ended."""

    CONVERGED = "converged"
    ITERATION_LIMIT = "iteration_limit"
    TIME_LIMIT = "time_limit"
    STALLED = "stalled"
    INTERRUPTED = "interrupted"


class ConvergenceWarning(UserWarning):
    """A run stopped before its gap reached `tol`. Its bounds hold all the same."""


class Check(NamedTuple):
    """One entry of a history: what the run would have returned had it stopped there.

    Attributes:
        iteration, seconds: How far the run had come.
        lower, upper, gap: The certificate at that point.
        passes: Products with `A` or `Aᵀ` so far; None once a method works by factoring.
        stage: The method at work, which differs from the one asked for under `auto`.
        residual: The method's own measure of progress, if it has one. It proves nothing.
    """

    iteration: int
    seconds: float
    lower: float
    upper: float
    gap: float
    passes: int | None
    stage: str
    residual: float | None


@dataclass(frozen=True, eq=False, repr=False)
class Solution(Evaluation):
    """Strategies with their certificate: `value`, `lower`, `upper`, `gap` and `exploitability`.

    Attributes:
        x, y: (m,) and (n,) mixed strategies of a matrix, or realisation plans of a tree.
        status: Why the run ended.
        method: The name that was asked for.
        stages: The methods that ran, in order.
        iterations: Their iterations in all.
        seconds: The time they took, without loading the game or compiling.
        tol: The gap that was asked for.
        history: A `Check` for each time the gap was computed.
        game: The game that was solved.
    """

    x: Vector
    y: Vector
    status: Status
    method: str
    stages: tuple[str, ...]
    iterations: int
    seconds: float
    tol: float
    history: list[Check]
    game: efg.Game = field(kw_only=True)

    # Equal bounds do not make two solutions equal.
    __eq__ = object.__eq__
    __hash__ = object.__hash__

    @property
    def converged(self) -> bool:
        """Whether the gap is proved to be within `tol`."""
        return self.status is Status.CONVERGED

    def first_within(self, gap: float) -> Check | None:
        """Return the first entry of `history` whose gap is at most `gap`, if there is one."""
        return next((check for check in self.history if check.gap <= gap), None)

    def policy(self, player: int) -> dict[str, dict[str, float]]:
        """Return `{infoset: {action: probability}}` for player 0 or 1, with every infoset.

        A matrix game has one infoset a player, named "row" or "column".
        """
        if player not in (0, 1):
            raise ValueError(f"The players are 0 and 1, not {player!r}.")
        space = self.game.spaces[player]
        behaviour = _behaviour(space, (self.x, self.y)[player])
        return {
            name: dict(zip(actions, behaviour[space.sequences(i)].tolist(), strict=True))
            for i, (name, actions) in enumerate(zip(space.infosets, space.actions, strict=True))
        }

    def to_openspiel(self) -> Any:
        """Return both strategies as one policy for OpenSpiel's Python and C++ tools.

        Its attribute `game` is the game to give those tools: turn-based, as they require.
        """
        game, plans = self.game, [self.x, self.y]
        if isinstance(game, efg.NormalForm):
            plans = [game.to_plan(0, self.x), game.to_plan(1, self.y)]
            game = game.tree
        if not isinstance(game, efg.SequenceFormGame) or game.origin is None:
            raise efg.GameError(f"{game.name} did not come from OpenSpiel; use policy(player).")
        from efg.openspiel_policy import OpenSpielPolicy

        return OpenSpielPolicy(game, list(map(_behaviour, game.spaces, plans)))

    def __repr__(self) -> str:
        return (
            f"<Solution of {self.game.name}: {self.status}, value {self.value:.9g}, "
            f"gap {self.gap:.2g}, {self.iterations} iterations of {self.method}>"
        )


def _behaviour(space: efg.StrategySpace, plan: Vector) -> Vector:
    behaviour = np.array(plan)
    kernels.regret_matching(kernels.as_space(space), behaviour, behaviour)
    return behaviour
