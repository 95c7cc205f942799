"""Policy evaluation: the values of a fixed pair of policies solve `v = r + γ P v`."""

import math

import numpy as np
from scipy import sparse

from nbsolve.core.clock import Clock
from nbsolve.kernels.jit import Array, Vector, strict_kernel
from nbsolve.linalg.chains import ChainSolver
from nbsolve.solvers.markov.arrays import GameArrays, pair_value, policies_at


class PolicyEvaluator:
    """Evaluates the current policies on a set of states, given the values of all other states.

    Args:
        arrays: The game, and the policies, which may change between evaluations.
        states: The states whose values are unknown. They lead only to each other and to states of
            lower rank.
        rank: (all states,) each state's position in an order in which `states` are consecutive.
        clock: Cuts a linear solve short when the run ends.
    """

    def __init__(self, arrays: GameArrays, states: Array, rank: Array, clock: Clock) -> None:
        self._arrays, self._states, self._rank = arrays, states, rank
        self.solver = ChainSolver(lambda _: clock.expired() is not None)
        pair_range = arrays.first_pair[states], arrays.first_pair[states + 1]
        capacity = int(
            (arrays.first_transition[pair_range[1]] - arrays.first_transition[pair_range[0]]).sum()
        )
        # Only transitions of the actions played are written, so the rest is never paged in.
        self._csr_buffers = (
            np.empty(capacity),
            np.empty(capacity, np.int32),
            np.zeros(len(states) + 1, np.int32),
        )

    def evaluate(self, values: Vector, lookahead: float = math.inf) -> None:
        """Overwrite the `values` of the unknown states with the values of the current policies.

        A finite `lookahead` damps the update: the correction is solved for with the discount
        multiplied by `1 - 1 / lookahead`. The policies are then followed for that many moves on
        average, and the old values are used from there on.
        """
        probabilities, successors, row_starts = self._csr_buffers
        residual = np.empty(count := len(self._states))
        _write_chain(
            self._arrays,
            self._states,
            self._rank,
            values,
            residual,
            probabilities,
            successors,
            row_starts,
        )
        if residual.any():
            entries = (
                probabilities[: row_starts[-1]] * (1 - 1 / lookahead),
                successors[: row_starts[-1]],
                row_starts,
            )
            chain = sparse.csr_array(entries, (count, count))
            values[self._states] += self.solver.solve(chain, residual)


@strict_kernel
def _write_chain(
    arrays: GameArrays,
    states: Array,
    rank: Array,
    values: Vector,
    residual: Vector,
    probabilities: Vector,
    successors: Array,
    row_starts: Array,
) -> None:
    """Write `γ P` among `states` as CSR arrays, and the Bellman residual `r + γ P v - v`."""
    count, first_rank = 0, rank[states[0]]
    for row in range(len(states)):
        x, y = policies_at(arrays, states[row])
        residual[row] = 0.0
        for i in range(len(x)):
            for j in range(len(y)):
                weight = x[i] * y[j]
                if weight == 0:
                    continue
                pair = arrays.first_pair[states[row]] + i * len(y) + j
                residual[row] += weight * (pair_value(arrays, pair, values) - values[states[row]])
                for transition in range(
                    arrays.first_transition[pair], arrays.first_transition[pair + 1]
                ):
                    column = rank[arrays.successors[transition]] - first_rank
                    if column >= 0:
                        probabilities[count] = (
                            arrays.discount * weight * arrays.probabilities[transition]
                        )
                        successors[count], count = column, count + 1
        row_starts[row + 1] = count
