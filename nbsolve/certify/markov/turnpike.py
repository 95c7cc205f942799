"""Bounds an MDP with a long horizon from its stationary values, without a sweep for each move.

Far from the horizon, values and optimal policies are those of the infinite-horizon problem, by the
turnpike theorem (Puterman, Markov Decision Processes, section 6.8). To prove how close they are,
take any vectors `v` and `z >= max(v, final)`, a rate `ρ < 1`, and a residual `r >= 0` such that

    T v <= v + r    and    T z <= v + ρ (z - v) + r.

The Bellman operator `T` is convex, so `T (v + λ (z - v)) <= v + λ ρ (z - v) + r` for every `λ` from
0 to 1. It is also monotone and non-expansive. By induction, the values with `n` moves left are at
most `v + ρⁿ (z - v) + n r`. Here `v` is the solver's estimate, and `z` is called the envelope.
"""

from typing import NamedTuple

import numpy as np

from efg.model.arrays import ROUNDOFF
from nbsolve.certify.markov.backups import MDPArrays, back_up
from nbsolve.certify.markov.bellman import ROUND_UP, BellmanOperator, add_rounding_up
from nbsolve.certify.markov.finite_horizon import backward_induction
from nbsolve.kernels.jit import Array, Vector, strict_kernel

_EXACT_MOVES = 10
"""The last moves get a sweep each, and the result takes the place of `final`. An envelope lets the
responder choose when the horizon falls, such as just before a sure loss. These sweeps remove that
gain, which could otherwise be had so often that no envelope exists."""

_MOST_GROWTH = 1e3
"""The search gives up once `z - v` exceeds this multiple of the largest value."""

_OVERSHOOT = 1.002
"""Each increase of the envelope goes this much further than needed, so that the search ends."""

_MOST_SWEEPS = 200
"""The search gives up on a component whose envelope still rises after this many sweeps."""

_PAIRS_PER_CALL = 2_000_000
"""The kernel returns after about this many action pairs, so that limits can act."""

_ROUNDINGS = 4
"""A residual takes two subtractions, a product and a sum."""


class _Envelope(NamedTuple):
    """The search for `z`.

    Attributes:
        values: (states,) the vector `v`.
        z: (states,) the envelope so far, which only rises.
        backups: (states,) scratch space for `T z`.
        rate: The rate `ρ`.
        residual: The residual `r`.
        limit: The largest acceptable `z - v`.
    """

    values: Vector
    z: Vector
    backups: Vector
    rate: float
    residual: float
    limit: float


def turnpike_bounds(
    bellman: BellmanOperator, values: Vector, order: Array, ends: Array, slack: float
) -> Vector | None:
    """Return (states,) upper bounds with the whole horizon left, or None if no envelope is found.

    Args:
        bellman: The Bellman operator against a stationary policy.
        values: (states,) nearly a fixed point of that operator.
        order: (states,) the states by strongly connected components, in reverse topological order.
        ends: Where each component ends in `order`. The proof depends on neither of these arrays.
        slack: How much the term `ρⁿ (z - v)` may add to a bound.
    """
    game, mdp = bellman.context.game, bellman.arrays
    assert game.horizon
    assert bellman.is_stationary
    exact_moves = min(_EXACT_MOVES, game.horizon - 1)
    final, moves = backward_induction(bellman, exact_moves), game.horizon - exact_moves
    limit = _MOST_GROWTH * max(np.abs(values).max(), np.abs(final).max(), slack)
    rate = float((slack / limit) ** (1 / moves))
    residual = _residual(bellman, values, values, rate)
    z = np.maximum(values, final)
    envelope, done = _Envelope(values, z, np.empty_like(z), rate, residual, limit), 0
    policies = bellman.opponent_policy, bellman.policy
    while done < len(ends):
        done = _raise_envelope(mdp, order, ends, done, *policies, bellman.allowance, envelope)
        if done < 0 or bellman.budget.is_spent():
            return None
    residual = max(residual, _residual(bellman, values, z, rate))
    bellman.allowance *= game.horizon
    excess = rate**moves * (z - values) + moves * residual
    return add_rounding_up(values, excess * ROUND_UP)


def _residual(bellman: BellmanOperator, values: Vector, z: Vector, rate: float) -> float:
    """Return an `r >= 0` for which `T z <= v + ρ (z - v) + r`, allowing for rounding."""
    bellman.apply(z, backups := np.empty_like(z))
    rise, allowed = backups - values, rate * (z - values)
    residuals = rise - allowed + _ROUNDINGS * ROUNDOFF * (np.abs(rise) + allowed)
    return float(np.nan_to_num(residuals, nan=np.inf, posinf=np.inf).max(initial=0))


@strict_kernel
def _raise_envelope(
    mdp: MDPArrays,
    order: Array,
    ends: Array,
    first: int,
    opponent: Vector,
    policy: Vector,
    errors: Vector,
    envelope: _Envelope,
) -> int:
    """Raise `z` by Gauss-Seidel sweeps until its inequality holds, from the component `first` on.

    Returns the number of components that are done, or -1 if the search has failed.
    """
    values, z, backups, rate, residual, limit = envelope
    work = 0
    for component in range(first, len(ends)):
        start, stop = ends[component - 1] if component else 0, ends[component]
        has_risen, sweeps = True, 0
        while has_risen:
            has_risen, sweeps = False, sweeps + 1
            for k in range(start, stop):
                state = order[k]
                work += mdp.first_pair[state + 1] - mdp.first_pair[state]
                back_up(mdp, order[k : k + 1], opponent, policy, True, 1.0, z, backups, errors)
                rise = backups[state] - values[state]
                if rise > rate * (z[state] - values[state]) + residual:
                    if rise > limit or sweeps == _MOST_SWEEPS:
                        return -1
                    z[state], has_risen = values[state] + _OVERSHOOT * rise / rate, True
        if work > _PAIRS_PER_CALL:
            return component + 1
    return len(ends)
