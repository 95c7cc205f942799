"""Solves a game whose horizon is too far away to matter, by a stationary pair of policies.

The values of the game without its horizon come from topological value iteration (Dai and Goldsmith,
Topological Value Iteration Algorithm for Markov Decision Processes, 2007): Gauss-Seidel sweeps of
one strongly connected component at a time, here sped up by Aitken's extrapolation. The certifier
then bounds the policies in the game with its horizon. If it cannot, backward induction takes over.
"""

from collections.abc import Iterable
from typing import NamedTuple, cast

import numpy as np

from efg.model.play import Play
from nbsolve.certify.markov import MarkovCertifier
from nbsolve.kernels.jit import Array, Vector, read_only, strict_kernel
from nbsolve.problem import Problem
from nbsolve.solvers.base import define_method
from nbsolve.solvers.markov.arrays import GameArrays
from nbsolve.solvers.markov.base import rounding_error
from nbsolve.solvers.markov.components import components_of_game
from nbsolve.solvers.markov.induction import BackwardInduction
from nbsolve.solvers.markov.stage import Workspace
from nbsolve.solvers.markov.sweep import Sweeper, _sweep

_FRACTION_OF_TOL = 1 / 16
"""The sweeps are this much more precise than backward induction's. That costs few more of them."""

_MOST_SWEEPS = 300
"""The attempt ends at a component that has not converged after this many sweeps."""

_STEADY_RATIO = 0.05
"""Convergence counts as geometric once its ratio `q` changes by under this fraction of 1 - q."""

_PAIRS_PER_CALL = 2_000_000
"""The kernel returns after about this many action pairs, so that limits can act."""


class _Progress(NamedTuple):
    """The state of topological value iteration.

    Attributes:
        order: (states,) the states by strongly connected components, in reverse topological order.
        ends: Where each component ends in `order`.
        values: (states,) the current estimates.
        changes: (states,) scratch space for the changes that one sweep makes to one component.
        cursor: The current component, and the sweeps that it has had.
    """

    order: Array
    ends: Array
    values: Vector
    changes: Vector
    cursor: Array


class Turnpike(BackwardInduction):
    """The first iteration tries stationary policies. If they fail, this is backward induction."""

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        self._proved: tuple[Play, Play] | None = None

    def _iterate(self) -> None:
        if self._horizon and not self._moves_left and (proved := self._try_stationary()):
            self._proved, self.finished = proved, True
        else:
            super()._iterate()

    def proposals(self) -> Iterable[tuple[Play, Play]]:  # type: ignore[override]
        return [self._proved] if self._proved else super().proposals()

    def resumable_state(self) -> dict[str, Array]:
        # The attempt leaves the state of backward induction alone, so a resumed run repeats it.
        return super().resumable_state() | ({"finished": np.array(False)} if self._proved else {})

    def _try_stationary(self) -> tuple[Play, Play] | None:
        """Return stationary policies that are proved to be within `tol`, or else None."""
        game, clock = self.game, self.problem.clock
        sweeper, components = Sweeper(game, clock), components_of_game(game, self.sweeper.arrays)
        values, ends = self.values.copy(), np.flatnonzero(components.is_last) + 1
        progress = _Progress(components.order, ends, values, values.copy(), np.zeros(2, np.int64))
        noise = rounding_error(np.array(game.payoff_range) - game.reward_scale.offset)
        tol = max(_FRACTION_OF_TOL * self.tol_per_move, min(noise, self.tol_per_move))
        workspace = sweeper.workspaces[0]
        while progress.cursor[0] < len(ends):
            clock.poll()
            state = _converge(sweeper.arrays, progress, tol, workspace, sweeper.replaced)
            if progress.cursor[1] >= _MOST_SWEEPS:
                return None
            if state >= 0:
                sweeper.sweep(np.array([state]), values, values, tol)
        x, y = (self._play_of(player, sweeper.policies[player], values) for player in (0, 1))
        certifier = cast(MarkovCertifier, self.problem.best.certifier)
        is_proved = certifier.prove_stationary(
            x, y, read_only(components.order), ends, self.problem.tol
        )
        clock.poll()
        return (x, y) if is_proved else None


@strict_kernel
def _converge(
    arrays: GameArrays, progress: _Progress, tol: float, workspace: Workspace, replaced: Array
) -> int:
    """Sweep each component until no value changes by more than `tol`, or for a while.

    Returns a state whose stage game needs the full simplex method, or else -1.
    """
    order, ends, values, changes, cursor = progress
    work, previous_total, previous_ratio = 0, np.nan, np.nan
    while cursor[0] < len(ends) and work < _PAIRS_PER_CALL and cursor[1] < _MOST_SWEEPS:
        states = order[ends[cursor[0] - 1] if cursor[0] else 0 : ends[cursor[0]]]
        for k in range(len(states)):
            changes[k] = values[states[k]]
            work += arrays.first_pair[states[k] + 1] - arrays.first_pair[states[k]]
        cursor[1] += 1
        done = 0
        while done < len(states):
            done += _sweep(arrays, states[done:], values, values, tol, False, workspace, replaced)
            if np.isnan(values[states[done - 1]]):
                values[states[done - 1]] = changes[done - 1]
                return states[done - 1]
        largest = total = 0.0
        for k in range(len(states)):
            changes[k] = values[states[k]] - changes[k]
            largest, total = max(largest, abs(changes[k])), total + changes[k]
        ratio = total / previous_total
        if largest <= tol:
            cursor[0], cursor[1], total = cursor[0] + 1, 0, np.nan
        elif ratio > 0 and abs(ratio - previous_ratio) < _STEADY_RATIO * (1 - ratio):
            for k in range(len(states)):  # Add the rest of the geometric series.
                values[states[k]] += changes[k] * ratio / (1 - ratio)
            total = np.nan
        previous_total, previous_ratio = total, ratio
    return -1


DEFINITIONS = (
    define_method(
        "turnpike",
        Turnpike,
        "For Markov games with a long horizon: proves stationary policies, or else continues as "
        "backward-induction",
    ),
)
