"""Backward induction for an MDP with a horizon (Puterman, Markov Decision Processes, chapter 4).

The horizon is cut into periods in which the fixed policies do not change. Within a period the
Bellman operator is constant, monotone and non-expansive, so no sweep raises a value by more than
the largest increase of the sweep before. That bounds the effect of any sweeps that are skipped.
"""

import math

import numpy as np

import efg
from efg.model.arrays import ROUNDOFF
from nbsolve.certify.markov.bellman import (
    NOISE_IN_ERRORS,
    ROUND_UP,
    BellmanOperator,
    add_rounding_up,
)
from nbsolve.kernels.jit import Vector

_MOST_NOISY_SWEEPS = 2000
"""After this many sweeps that change the values only by rounding, more will not tighten a bound."""

HOPELESS_SWEEPS = 1e9
"""This many sweeps take hours even on the smallest game."""

_TREND_SWEEPS = 1000
"""The rate of convergence is measured over this many sweeps, plus one for each state."""


def backward_induction(bellman: BellmanOperator, horizon: int) -> Vector:
    """Return (states,) the values with `horizon` moves left: upper bounds, if it optimises."""
    values = bellman.arrays.sign * bellman.context.game.graph.final
    values += np.abs(values) * (ROUNDOFF * bellman.arrays.roundings * ROUND_UP)
    starts = sorted({1}.union(*(timeline.changes for timeline in bellman.timelines)))
    for start, stop in zip(starts, [*starts[1:], horizon + 1], strict=True):
        if bellman.budget.is_spent():
            return _without_sweeping(bellman, values, horizon + 1 - start)
        bellman.step_back_to(start)
        values = _sweep_period(bellman, values, range(start, stop), horizon)
    return values


def _sweep_period(bellman: BellmanOperator, values: Vector, period: range, horizon: int) -> Vector:
    """Return the values after a sweep for each number of moves left in `period`."""
    context, budget = bellman.context, bellman.budget
    precision = (period.stop - period.start) / horizon * context.precision
    window, change_a_window_ago = _TREND_SWEEPS + len(values), math.inf
    previous, noisy_sweeps = np.empty_like(values), 0
    for sweeps, moves_left in enumerate(period, 1):
        previous, values = values, previous
        _sweep(bellman, previous, values, moves_left)
        if not (remaining := period.stop - 1 - moves_left):
            break
        changes = values - previous
        increase = changes.max(initial=0)
        change = max(increase, -changes.min(initial=0))
        noisy_sweeps += change <= NOISE_IN_ERRORS * bellman.allowance.max(initial=0)
        weight = bellman.effective_horizon(remaining)
        has_converged = change * weight <= precision
        if sweeps % window == 0 and not (has_converged or noisy_sweeps):
            is_slow = change > change_a_window_ago * (1 - window / HOPELESS_SWEEPS)
            if is_slow and remaining >= HOPELESS_SWEEPS:
                _refuse_unless_limited(bellman)
            change_a_window_ago = change
        gives_up = noisy_sweeps > _MOST_NOISY_SWEEPS or sweeps >= context.most_sweeps
        if has_converged or gives_up or budget.is_spent(bellman.work_per_sweep):
            if not bellman.optimises:
                return values
            bellman.allowance += min(increase, bellman.allowance.max(initial=0)) * weight
            extrapolated = add_rounding_up(values, increase * weight)
            if has_converged:
                return extrapolated
            return np.minimum(extrapolated, _without_sweeping(bellman, values, remaining))
    budget.is_spent(bellman.work_per_sweep)
    return values


def _sweep(bellman: BellmanOperator, values: Vector, out: Vector, moves_left: int) -> None:
    """Apply the operator once, and record the actions that the greedy policy abandons."""
    previous_policy = bellman.policy.copy() if bellman.records_changes and moves_left > 1 else None
    bellman.apply(values, out)
    if previous_policy is not None:
        abandoned = np.flatnonzero(previous_policy > bellman.policy)
        if len(abandoned):
            bellman.policy_changes.append((moves_left - 1, abandoned))


def _without_sweeping(bellman: BellmanOperator, values: Vector, moves: int) -> Vector:
    """Return a crude bound with `moves` more moves left. For a given policy, return `values`."""
    if not bellman.optimises:
        return values
    return np.full_like(values, bellman.a_priori_bound(values.max(initial=0), moves))


def _refuse_unless_limited(bellman: BellmanOperator) -> None:
    """Raise, unless a time limit or `max_iter` will end the sweeps."""
    if bellman.budget.is_endless and bellman.context.most_sweeps == math.inf:
        game = bellman.context.game
        raise efg.GameTooLargeError(
            f"The horizon of {game.name} is too long: its values do not settle, so the bounds "
            f"need a sweep for each of {game.horizon:,} moves. Give a shorter horizon, or a "
            "discount in its place."
        )
