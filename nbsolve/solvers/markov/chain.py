"""The values of a fixed pair of strategies: a sparse linear system, `v = r + γ P v`."""

import math

import numpy as np
from scipy import sparse

from nbsolve.core.clock import Clock
from nbsolve.kernels.jit import Array, Vector, strict_kernel
from nbsolve.linalg.chains import ChainSolver
from nbsolve.solvers.markov.sweep import Board, cell_value, mixes_at


class Chain:
    """The Markov chain that the board's strategies make of some states.

    Args:
        states: Those whose values are unknown. They lead only to each other and to earlier ones.
        places: (all states,) each state's place in an order that has `states` in a row.
    """

    def __init__(self, board: Board, states: Array, places: Array, clock: Clock) -> None:
        self._board, self._states, self._places = board, states, places
        self._solver = ChainSolver(lambda _: clock.expired() is not None)
        cells = board.first_pair[states], board.first_pair[states + 1]
        most = int((board.first_link[cells[1]] - board.first_link[cells[0]]).sum())
        # Only the links that are played get written, and the rest of this is never paged in.
        self._links = np.empty(most), np.empty(most, np.int32), np.zeros(len(states) + 1, np.int32)

    def evaluate(self, values: Vector, foresight: float = math.inf) -> None:
        """Move the `values` of its states to those of the board's present strategies.

        With finite `foresight`, the strategies are followed for only so many moves on average, and
        the old values are trusted from there on.
        """
        chances, targets, first = self._links
        residual = np.empty(count := len(self._states))
        _follow(self._board, self._states, self._places, values, residual, chances, targets, first)
        if residual.any():
            links = chances[: first[-1]] * (1 - 1 / foresight), targets[: first[-1]], first
            chain = sparse.csr_array(links, (count, count))
            values[self._states] += self._solver.solve(chain, residual)


@strict_kernel
def _follow(
    board: Board,
    states: Array,
    places: Array,
    values: Vector,
    residual: Vector,
    chances: Vector,
    targets: Array,
    first: Array,
) -> None:
    """Write `γ P` among `states` as CSR arrays, and `r + γ P v - v` as the residual."""
    count, offset = 0, places[states[0]]
    for row in range(len(states)):
        x, y = mixes_at(board, states[row])
        residual[row] = 0.0
        for i in range(len(x)):
            for j in range(len(y)):
                weight = x[i] * y[j]
                if weight == 0:
                    continue
                cell = board.first_pair[states[row]] + i * len(y) + j
                residual[row] += weight * (cell_value(board, cell, values) - values[states[row]])
                for link in range(board.first_link[cell], board.first_link[cell + 1]):
                    column = places[board.targets[link]] - offset
                    if column >= 0:
                        chances[count] = board.discount * weight * board.chances[link]
                        targets[count], count = column, count + 1
        first[row + 1] = count
