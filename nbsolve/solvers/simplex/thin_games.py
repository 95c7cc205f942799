"""The two terms of the duality gap, and the restricted games that give their descent directions.

A player's term, or half, is the opponent's best-response payoff against the player's strategy. In
the player's thin (restricted) game, the opponent may use only its near-best responses.
"""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np
from scipy import sparse

from efg.model.arrays import Entries
from efg.model.spaces import Treeplex, arrange
from nbsolve import kernels
from nbsolve.kernels.jit import Array, Vector, kernel
from nbsolve.kernels.products import combine_rows
from nbsolve.learners.products import predictive_averages
from nbsolve.linalg.simplex import MatrixSimplex, dense_unit_payoffs
from nbsolve.problem import Problem
from nbsolve.solvers.direct import action_regrets
from nbsolve.solvers.simplex.line_search import Piece
from nbsolve.solvers.simplex.lp import game_program, program_strategies, run_watched, tighten

_WARM_WEIGHT = 0.8
"""The previous basis is reused if the kept responses had more than this probability in it."""

_TRUNCATION_FRACTION = 0.25
"""An approximate solution drops the actions below this fraction of the uniform probability. Most
are left over from the first iterations, and dropping them makes the products cheaper."""


class Half(ABC):
    """One player's strategy, and the direction in which it moves.

    Args:
        problem: The game and the run.
        player: Whose half this is.
        matrices: The scaled payoffs and their transpose, both dense or both CSR.

    Attributes:
        strategy: The player's mixed strategy or plan.
        responses: The opponent's payoff against that strategy, for each action or sequence.
        value: The best-response value.
        best: The strategy of least `value` so far, since not every step is a gain.
        sees_all: Whether the latest thin game kept every response.
    """

    def __init__(self, problem: Problem, player: int, matrices: tuple[Entries, Entries]) -> None:
        self._problem, self._player = problem, player
        self._by_move, self._by_response = matrices[player], matrices[1 - player]
        self._sign = 1.0 if player else -1.0  # From player 0's payoffs to the opponent's.
        self.strategy = self.best = self._target = problem.start[player]
        self.responses = self._earnings(self.strategy)
        self._slopes = np.zeros_like(self.responses)
        self.value = self._least_value = self.value_at(0.0)
        self.sees_all = False

    def find_direction(self, rho: float, least: int, rough: int | None) -> None:
        """Aim at the solution of a thin game.

        Args:
            rho: The game keeps every response that is within this of the best.
            least: It keeps at least this many.
            rough: The iterations of `prm+` to spend on it, or None to solve it exactly.
        """
        thin = self._near_best_responses(rho, least)
        self.sees_all = len(thin) == len(self.responses)
        self._target = self._solve_roughly(thin, rough) if rough else self._solve_exactly(thin)
        self._slopes = self._earnings(self._target) - self.responses

    def move(self, step: float) -> None:
        """Move the strategy by the fraction `step` of the way to the thin game's solution."""
        self.strategy = self.strategy + step * (self._target - self.strategy)
        self.responses += step * self._slopes
        self.value = self.value_at(0.0)
        if self.value <= self._least_value:
            self.best, self._least_value = self.strategy, self.value

    def value_at(self, step: float) -> float:
        """Return the best-response value after a step of length `step`."""
        here, slope = self.top_piece(step)
        return here + step * slope

    @abstractmethod
    def top_piece(self, step: float) -> Piece:
        """Return the intercept and slope of the payoff of the best response after `step`."""

    @abstractmethod
    def _near_best_responses(self, rho: float, least: int) -> Array:
        """The indices of the responses that the thin game keeps."""

    @abstractmethod
    def _thin_space(self, thin: Array) -> tuple[kernels.Space, Array]:
        """The opponent's strategies in the thin game, and `thin` in the order of that space."""

    @abstractmethod
    def _solve_exactly(self, thin: Array) -> Vector:
        """The player's equilibrium strategy in the thin game."""

    def _solve_roughly(self, thin: Array, iterations: int) -> Vector:
        space, thin = self._thin_space(thin)
        spaces = space, self._problem.spaces[self._player]
        payoff = self._thin_payoff(thin)
        return predictive_averages(payoff, spaces, iterations, self._problem.clock)[1]

    def _thin_payoff(self, thin: Array) -> kernels.Payoff:
        if sparse.issparse(self._by_response):
            return kernels.as_payoff(self._by_response[thin], scale=self._sign)
        rows = np.empty((len(thin), len(self.strategy)), np.float32)
        _take_rows(self._by_response, thin, self._sign, rows)
        return kernels.Dense(rows, rows.T.copy())

    def _earnings(self, strategy: Vector) -> Vector:
        if sparse.issparse(self._by_response):
            return self._by_response @ (self._sign * strategy)
        earnings = np.empty(len(self._by_response))
        combine_rows(self._by_move, self._sign * strategy, earnings)
        return earnings


class MatrixHalf(Half):
    """A response is one of the opponent's actions."""

    def __init__(self, problem: Problem, player: int, matrices: tuple[Entries, Entries]) -> None:
        super().__init__(problem, player, matrices)
        self._duals = np.zeros_like(self.responses)

    def top_piece(self, step: float) -> Piece:
        top = (self.responses + step * self._slopes).argmax()
        return self.responses.item(top), self._slopes.item(top)

    def _near_best_responses(self, rho: float, least: int) -> Array:
        near = np.count_nonzero(self.responses >= self.responses.max() - rho) if rho else 0
        return np.argsort(-self.responses, kind="stable")[: max(int(near), least)]

    def _thin_space(self, thin: Array) -> tuple[kernels.Space, Array]:
        return kernels.simplex(len(thin)), thin

    def _solve_roughly(self, thin: Array, iterations: int) -> Vector:
        target = super()._solve_roughly(thin, iterations)
        target[target < _TRUNCATION_FRACTION / len(target)] = 0.0
        return target / target.sum()

    def _solve_exactly(self, thin: Array) -> Vector:
        warm = self._duals[thin].sum() > _WARM_WEIGHT
        payoffs = dense_unit_payoffs(self._sign * self._by_response[thin])
        simplex = MatrixSimplex(payoffs, self._problem.clock)
        simplex.solve((self._duals[thin], self._target) if warm else None)
        self._duals[:] = 0.0
        self._duals[thin], target = simplex.strategies()
        return target


class TreeHalf(Half):
    """The thin game cuts the opponent's tree to the sequences that lose little.

    A sequence's loss is the sum of the regrets of its actions, relative to a best response. The
    loss is at least that of the parent sequence, with equality for some action of each infoset. So
    the sequences whose losses are below any threshold form a tree.
    """

    @property
    def _tree(self) -> Any:
        return self._problem.game.spaces[1 - self._player]

    def top_piece(self, step: float) -> Piece:
        plan = self.responses + step * self._slopes
        kernels.best_response(self._problem.spaces[1 - self._player], plan, plan)
        # Not BLAS products, whose bits depend on the number of threads.
        return float((plan * self.responses).sum()), float((plan * self._slopes).sum())

    def _near_best_responses(self, rho: float, least: int) -> Array:
        regrets, losses = _regrets_and_losses(self._tree, self.responses)
        # Towards `least`, all best responses together count as one response, and each action with
        # positive regret counts as one more.
        mistakes = np.sort(losses[regrets > 0])[: least - 1]
        return np.flatnonzero(losses <= mistakes.max(initial=rho))

    def _thin_space(self, thin: Array) -> tuple[kernels.Space, Array]:
        tree = self._tree
        thin = thin[np.argsort(tree.owner[thin], kind="stable")]
        infosets, counts = np.unique(tree.owner[thin[1:]], return_counts=True)
        position = np.zeros(tree.size, np.int64)
        position[thin] = np.arange(len(thin))
        # Blocks are in order of depth, so their numbers serve as depths.
        depths = np.searchsorted(tree.blocks[:, 0], infosets, "right")
        blocks, parent, _, renumber = arrange(position[tree.parent[infosets]], counts, depths)
        return kernels.as_space(Treeplex(blocks, parent, (), ())), thin[np.argsort(renumber)]

    def _solve_exactly(self, thin: Array) -> Vector:
        rows, E = self._sign * self._by_response[thin], self._problem.game.E
        highs = game_program(rows, (E[1 - self._player][:, thin], E[self._player]))
        tighten(highs)
        run_watched(highs, self._problem.clock)
        self._problem.clock.poll()
        pair = program_strategies(highs, rows.shape)
        return self._problem.best.certifier.repair(self._player, pair[1]) if pair else self.strategy


def halves_of(problem: Problem) -> tuple[Half, Half]:
    """Return both players' halves, at the problem's start."""
    A = problem.matrix
    A = sparse.csr_array(A) if sparse.issparse(A) else np.ascontiguousarray(A)
    matrices = A, sparse.csr_array(A.T) if sparse.issparse(A) else A.T.copy()
    kind = TreeHalf if problem.spaces[0].rooted else MatrixHalf
    return kind(problem, 0, matrices), kind(problem, 1, matrices)


@kernel
def _take_rows(matrix: Array, indices: Array, factor: float, out: Array) -> None:
    """`out = factor * matrix[indices]`, in one pass."""
    for k in range(len(indices)):
        row = indices[k]
        for j in range(out.shape[1]):
            out[k, j] = factor * matrix[row, j]


def _regrets_and_losses(tree: Treeplex, utility: Vector) -> tuple[Vector, Vector]:
    """Return the regret of each sequence's last action, and the total regret along its path."""
    regrets = action_regrets(tree, utility)
    losses = regrets.copy()
    for first, start, width, count in tree.blocks.tolist():
        block = losses[start : start + width * count].reshape(count, width)
        block += losses[tree.parent[first : first + width]]
    return regrets, losses
