"""The interior-point method on a restricted game, as a stage of `auto`.

In poker, most hands never take most betting lines, and the cost of a factorisation grows with the
cube of the number that may. So the game is restricted to a shortlist of sequences that are nearly
best responses. As in a double oracle method, the list grows when a sequence outside it would gain.
The bounds are always those of the whole game.
"""

import numpy as np

import efg
from nbsolve import kernels
from nbsolve.kernels.dominance import REMOVED
from nbsolve.kernels.jit import Array, Vector
from nbsolve.linalg.ldl import MAX_FLOPS
from nbsolve.problem import Problem
from nbsolve.solvers.base import Pair
from nbsolve.solvers.direct import DirectSolver, Milestone, action_regrets
from nbsolve.solvers.interior_point import settings
from nbsolve.solvers.interior_point.path import CentralPath
from nbsolve.solvers.interior_point.presolve import Saddle, SaddleVariables, game_saddle

_FIRST_MARGIN = 30.0
"""The first list holds the sequences that lose less than this multiple of the best gap so far. A
shorter list is quicker to factorise, but has to grow more often."""

_LATER_MARGIN = 100.0
"""The multiple that is used when the list grows. It is larger, since growing restarts the
method."""

_OUTGROWN = 10.0
"""The list is too short once the whole game's gap is this many times the listed game's residual."""

_WARM_WEIGHT = 0.99
"""The warm start's weight in its mixture with the uniform strategy. It is high because responses to
unlisted betting lines are arbitrary in the restricted game, so only the start keeps them sound."""

_TRACE = 1e-30
"""Added to the listed sequences, so that an unreached infoset is uniform over its listed
actions."""


class Shortlisted(DirectSolver):
    """An iteration is one factorisation. The first list comes from `problem.best`.

    The payoff must have a factored form, and `problem.best` should have three or four digits.

    Args:
        max_flops: The most operations that one factorisation may take. A first list that needs
            more raises `GameTooLargeError`, and a later one ends the run.

    Attributes:
        flops: The predicted operations of one iteration on the current list.
        size: The unknowns of the saddle problem on that list.
    """

    can_lift = True

    def __init__(self, problem: Problem, max_flops: float = MAX_FLOPS) -> None:
        super().__init__(problem)
        self._whole, self._max_flops = game_saddle(problem, reduce=True), max_flops
        self._listed = [np.zeros(size, bool) for size in problem.game.shape]
        self._lengthen(problem.start, _FIRST_MARGIN)
        self._restart()

    def _advance_once(self) -> None:
        if (pair := self._exploited_pair()) and self._lengthen(pair, _LATER_MARGIN):
            try:
                self._restart()
            except efg.GameTooLargeError:
                self.finished = True
                return
        self._path.step()
        self._milestone.note(self._path.residual)
        self.finished = self._milestone.idle_steps >= settings.PATIENCE

    def proposals(self) -> list[Pair]:
        plans, rows, columns = self._path.plans, self._saddle.rows, self._saddle.columns
        return [(rows.lift(plans[: rows.sequences]), columns.lift(plans[rows.sequences :]))]

    def residual(self) -> float:
        """Return the interior-point residual of the restricted game."""
        return self._path.residual

    def _exploited_pair(self) -> Pair | None:
        """The current strategies, if they are far worse in the whole game than in the list's."""
        first, second = self.problem.best.certifier.certify(*self.proposals()[0])
        gap = (first.concedes + second.concedes) / self.problem.scale
        return (first.strategy, second.strategy) if gap > _OUTGROWN * self.residual() else None

    def _lengthen(self, pair: Pair, margin: float) -> bool:
        """List the near-best responses to `pair`, and return whether any of them is new."""
        problem, before = self.problem, sum(map(np.count_nonzero, self._listed))
        u, v = map(np.empty, problem.game.shape)
        kernels.multiply(problem.payoff, pair[1], u)
        kernels.multiply_transposed(problem.payoff, pair[0], v)
        for player, utility in enumerate((u, -v)):
            losses = _losses(problem.game.spaces[player], utility, pair[player])
            self._listed[player] |= losses <= margin * problem.best.gap / problem.scale
        return sum(map(np.count_nonzero, self._listed)) > before

    def _restart(self) -> None:
        saddle = _restricted(self._whole, self._listed, self.problem)
        path = CentralPath(saddle, self.problem, self._max_flops)
        path.start(np.concatenate([saddle.rows.start, saddle.columns.start]))
        self._saddle, self._path, self._milestone = saddle, path, Milestone()
        self.flops, self.size = path.flops, sum(saddle.matrix.shape)


def _losses(space: efg.StrategySpace, utility: Vector, plan: Vector) -> Vector:
    """Return, for each sequence, how much less than `plan` the best plan through it earns.

    The subtree of one first decision, such as one hand's, holds only a fraction of the game's
    payoff. So each such subtree is compared on its own, and its loss is multiplied by the number of
    subtrees.
    """
    regrets = action_regrets(space, utility)

    def along_paths(terms: Vector) -> Vector:
        sums = terms
        for _ in range(space.depth - 1):
            sums = terms + space.parent_matrix @ sums
        return sums

    is_first, owner = space.parent == 0, np.maximum(space.owner, 0)
    opening = along_paths(owner * is_first[owner]).astype(np.int64)
    return (along_paths(regrets) - np.bincount(opening, regrets * plan)[opening]) * is_first.sum()


def _restricted(saddle: Saddle, listed: list[Array], problem: Problem) -> Saddle:
    """Return the saddle problem without the unlisted sequences and their infosets' multipliers."""
    kept = []
    for side, chosen in zip((saddle.rows, saddle.columns), listed, strict=True):
        kept.append(np.arange(len(side.kinds)) >= side.sequences)
        kept[-1][side.place[chosen]] = True
    sizes = abs(saddle.matrix)
    rows = np.flatnonzero(kept[0] & (sizes @ kept[1] > 0))
    columns = np.flatnonzero(kept[1] & (kept[0] @ sizes > 0))

    def narrowed(player: int, side: SaddleVariables, variables: Array) -> SaddleVariables:
        number = np.full(len(side.kinds), REMOVED)
        number[variables] = np.arange(len(variables))
        side = SaddleVariables(side.kinds[variables], side.start, number[side.place])
        repair, is_kept = problem.best.certifier.repair, side.place != REMOVED
        uniform = repair(player, 1.0 * is_kept)
        best = repair(player, (problem.best.strategies[player] + _TRACE) * is_kept)
        return side._replace(start=side.lower(uniform + _WARM_WEIGHT * (best - uniform)))

    sides = narrowed(0, saddle.rows, rows), narrowed(1, saddle.columns, columns)
    return Saddle(saddle.matrix[rows][:, columns], *sides)
