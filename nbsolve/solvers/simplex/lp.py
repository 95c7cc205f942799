"""The sequence-form linear program of von Stengel, solved by HiGHS."""

from collections.abc import Iterable
from itertools import pairwise
from typing import TYPE_CHECKING

import numpy as np
from scipy import sparse

import efg
from efg.model.arrays import Entries
from efg.model.payoffs.factored import Factored, membership
from efg.support import validation
from nbsolve.core.clock import Clock
from nbsolve.kernels.jit import Array, Vector
from nbsolve.problem import Problem
from nbsolve.solvers.base import Pair, define_method
from nbsolve.solvers.direct import DirectSolver
from nbsolve.solvers.lifting import LiftedGame, lifted_game

if TYPE_CHECKING:
    from highspy import Highs
    from highspy.highs import HighsCallbackEvent

_TIGHTEST_TOLERANCE = 1e-10
"""HiGHS accepts no tighter feasibility tolerance."""

_ENTRIES_PER_CALL = 2_000_000
"""The matrix is passed in batches of this size, because HiGHS holds the GIL while it reads one."""


def game_program(A: Entries | Factored, E: tuple[sparse.csr_array, sparse.csr_array]) -> "Highs":
    """Return a silent `Highs` that holds: minimise `p₀` where `E₁ᵀp >= Ay, E₂y = e₂, y >= 0`.

    Its variables are `(y, p)`, and the duals of its first `m` rows are `x`. If `A` is `Factored`,
    its auxiliary variables follow as free variables, and their equations as the last rows.
    """
    import highspy

    R, U, M, V = A if isinstance(A, Factored) else Factored.of_entries(A)
    blocks = [[-R, E[0].T, -U], [E[1], None, None], [-V, None, M]]
    rows = sparse.block_array(blocks, format="csc")
    (m, n), (height, width) = R.shape, rows.shape
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    highs.setOptionValue("small_matrix_value", 1e-12)  # The lowest cutoff for entries it allows.
    lower = np.eye(1, height, m)[0]
    upper = np.concatenate([np.full(m, np.inf), lower[m:]])
    highs.addRows(height, lower, upper, 0, np.zeros(height, np.int32), [], [])
    costs, floors = np.eye(1, width, n)[0], np.repeat([0.0, -np.inf], [n, width - n])
    cuts = np.searchsorted(rows.indptr, np.arange(0, rows.nnz, _ENTRIES_PER_CALL))
    for start, stop in pairwise(sorted({*cuts.tolist(), width})):
        part, count = rows[:, start:stop], stop - start
        bounds = floors[start:stop], np.full(count, np.inf)
        entries = part.indptr.astype(np.int32), part.indices.astype(np.int32), part.data
        highs.addCols(count, costs[start:stop], *bounds, part.nnz, *entries)
    return highs


def _add_trembles(
    highs: "Highs", game: efg.BilinearGame, tremble: float, classes: Iterable[Array]
) -> None:
    """Require `G v >= g` of both strategies: rows for `y`, and their multipliers for `x`."""

    def floors(space: efg.StrategySpace, of: Array) -> tuple[sparse.csr_array, Vector]:
        G = sparse.eye_array(space.size, format="csr")
        if space.rooted:
            G = G - tremble * space.parent_matrix
        members = np.unique(of, return_index=True)[1]
        return G[members] @ membership(of), np.full(len(members), 0.0 if space.rooted else tremble)

    (G1, g1), (G2, g2) = map(floors, game.spaces, classes)
    m, n = len(g1), len(g2)
    highs.addCols(m, -g1, np.zeros(m), np.full(m, np.inf), G1.nnz, G1.indptr, G1.indices, -G1.data)
    highs.addRows(n, g2, np.full(n, np.inf), G2.nnz, G2.indptr, G2.indices, G2.data)


def tighten(highs: "Highs") -> None:
    """Make HiGHS as strict about feasibility as it can be."""
    for side in "primal", "dual":
        highs.setOptionValue(f"{side}_feasibility_tolerance", _TIGHTEST_TOLERANCE)


def program_strategies(highs: "Highs", shape: tuple[int, int]) -> Pair | None:
    """Return `(x, y)` from a `game_program` that has run, or None if it has no point to give."""
    solution = highs.getSolution()
    if not (solution.value_valid and solution.dual_valid):
        return None
    return np.array(solution.row_dual[: shape[0]]), np.array(solution.col_value[: shape[1]])


def run_watched(highs: "Highs", clock: Clock) -> None:
    """Run HiGHS until it is done, or until the clock says to stop."""

    def check(event: "HighsCallbackEvent") -> None:
        try:
            if clock.expired():
                event.interrupt()
        except KeyboardInterrupt:
            event.interrupt()

    if clock.limit is not None:
        # Presolve and crossover make no callbacks, but they obey HiGHS's own time limit.
        remaining = max(clock.limit - clock.seconds, 0.0)
        highs.setOptionValue("time_limit", highs.getRunTime() + remaining)
    callbacks = highs.cbSimplexInterrupt, highs.cbIpmInterrupt
    for callback in callbacks:
        callback.subscribe(check)
    highs.run()
    for callback in callbacks:
        callback.unsubscribe(check)


class LinearProgram(DirectSolver):
    """An iteration is a whole solve: first at HiGHS's own tolerances, then at its tightest.

    Args:
        algorithm: HiGHS's "simplex" or "ipm".
    """

    can_tremble = can_lift = True

    def __init__(self, problem: Problem, *, algorithm: str = "simplex") -> None:
        super().__init__(problem)
        self._algorithm = validation.choice("algorithm", algorithm, ("simplex", "ipm"))
        self._highs: Highs | None = None

    def _advance_once(self) -> None:
        is_first = self._highs is None
        if self._highs is None:
            self._highs = self._program()
            self._highs.setOptionValue("solver", self._algorithm)
        else:
            self._highs.setOptionValue("solver", "simplex")
            tighten(self._highs)
            # Setting the basis again forces a fresh factorisation, without the updates' drift.
            self._highs.setBasis(self._highs.getBasis())
        run_watched(self._highs, self.problem.clock)
        self.finished = not (is_first or self.problem.clock.expired())

    def _program(self) -> "Highs":
        problem, game = self.problem, self.problem.bilinear
        lifted = lifted_game(game, problem.scale) or LiftedGame.of_entries(problem.matrix, game.E)
        highs = game_program(lifted.payoff, lifted.E)
        if problem.tremble:
            _add_trembles(highs, game, problem.tremble, lifted.classes)
        self._shape, self._classes = lifted.payoff.R.shape, lifted.classes
        return highs

    def proposals(self) -> Iterable[Pair]:
        pair = self._highs and program_strategies(self._highs, self._shape)
        return [(pair[0][self._classes[0]], pair[1][self._classes[1]])] if pair else []


DEFINITIONS = (
    define_method(
        "lp",
        LinearProgram,
        "The sequence-form linear program, solved by HiGHS",
        "von Stengel, Efficient Computation of Behavior Strategies",
    ),
)
