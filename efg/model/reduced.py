"""The reduced normal form of an extensive-form game.

A reduced pure strategy specifies actions only at the infosets that its own earlier actions leave
reachable. If the rows of `P₀` and `P₁` are the realisation plans of these strategies, the payoff
matrix is `P₀ A P₁ᵀ`, where `A` is the sequence-form payoff.
"""

import math
from collections.abc import Callable
from fractions import Fraction
from functools import partial
from itertools import chain, product
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import csr_array

from efg.model.arrays import ROUNDOFF, Floats, csr_from_entries
from efg.model.game import BilinearGame, ExactEntries
from efg.model.matrix import MatrixGame
from efg.model.payoffs.base import PAYOFF_ROUNDINGS
from efg.model.spaces import StrategySpace, distinct_names
from efg.model.structured import explicit
from efg.support.errors import GameTooLargeError

MAX_MATRIX_ENTRIES = 100_000_000
"""The default limit on the entries of a dense matrix, which then takes 800 MB."""

_LOG_SLACK = 1e-12
"""Sizes are compared as logarithms, whose rounding must not refuse a game just at the limit."""

_LONGEST_NAME = 16
"""The longest infoset name in a strategy's label. A longer name is replaced by a number."""


class NormalForm(MatrixGame):
    """The reduced normal form of a tree: a matrix game over its reduced pure strategies.

    A reduced pure strategy leaves out the infosets that its own actions make unreachable.

    Args:
        tree: The game in sequence form.
        max_entries: The limit on the entries of the matrix, and of each intermediate array.
        plans: For use by `replace`, which passes them with all of `fields` so that the matrix is
            not built again.
        **fields: The attributes of `Game`, to go with `plans`.

    Raises:
        GameTooLargeError: If the matrix would take more than `max_entries`.

    Attributes:
        tree: The sequence form that this was made from.
        plans: For each player, a CSR array whose row `i` is the plan of pure strategy `i`.
    """

    def __init__(
        self,
        tree: BilinearGame,
        max_entries: int = MAX_MATRIX_ENTRIES,
        *,
        plans: tuple[csr_array, ...] | None = None,
        **fields: Any,
    ) -> None:
        if plans is None:
            _check_size(tree, max_entries)
            tree = explicit(tree)
            strategies = [_pure_strategies(space) for space in tree.spaces]
            plans = tuple(map(_plan_matrix, tree.spaces, strategies))
            fields["rows"], fields["columns"] = map(_labels, tree.spaces, strategies)
            fields |= _payoff_fields(tree, plans) | {"payoff_sum": tree.payoff_sum}
            fields |= {"name": tree.name, "fractions": partial(_exact_entries, tree, plans)}
        self.tree, self.plans = tree, plans
        super().__init__(**fields)

    @property
    def _constructor(self) -> Callable[..., Any]:
        return partial(NormalForm, self.tree, plans=self.plans)

    def to_plan(self, player: int, mixed: ArrayLike) -> Floats:
        """Return the realisation plan, in `tree`, of a player's mixed strategy.

        Args:
            player: 0 or 1.
            mixed: (shape[player],) the probability of each pure strategy.

        Returns:
            The (tree.shape[player],) plan.

        Raises:
            ValueError: If `mixed` has another shape.
        """
        plans, weights = self.plans[player], np.asarray(mixed, np.float64)
        if weights.shape != plans.shape[:1]:
            raise ValueError(
                f"Player {player} has {plans.shape[0]} pure strategies, "
                f"but the mixed strategy has shape {weights.shape}."
            )
        return weights @ plans

    def from_plan(self, player: int, plan: Floats) -> Floats:
        """Return a mixed strategy that is equivalent to a realisation plan in `tree`.

        Args:
            player: 0 or 1.
            plan: (tree.shape[player],) the probability of playing each sequence.

        Returns:
            The (shape[player],) probability of each pure strategy.
        """
        parent_reach = self.tree.spaces[player].parent_matrix @ plan
        behaviour = np.divide(plan, parent_reach, out=np.ones(len(plan)), where=parent_reach > 0)
        plans = self.plans[player]
        return np.multiply.reduceat(behaviour[plans.indices], plans.indptr[:-1])


def _payoff_fields(tree: BilinearGame, plans: tuple[csr_array, ...]) -> dict[str, Any]:
    """Return the payoff matrix and bounds on its rounding error, as arguments of `MatrixGame`."""

    def summed(entries: csr_array) -> Floats:
        return plans[0] @ (entries @ plans[1].T).toarray()

    if not tree.rounding:  # Without chance, two pure strategies reach one terminal node.
        return {"payoffs": summed(tree.A)}
    payoffs = summed(tree.shifted)
    payoffs += tree.offset
    absolute, roundings = tree.fine_rounding or (tree.rounding, 0.0)
    roundings += PAYOFF_ROUNDINGS + sum(int(np.diff(own.indptr).max()) for own in plans)
    errors = summed(abs(tree.shifted_payoff.entries()) * (ROUNDOFF * roundings))
    errors += absolute + 2 * ROUNDOFF * abs(tree.offset)
    # Wins and losses that cancel must give exactly zero, and not a rounding residue.
    payoffs[np.abs(payoffs) <= errors] = 0.0
    errors *= 2  # Setting an entry to zero may double its error.
    # An error that is proportional to its entry is recorded as a relative error, so that an
    # unplayed big-M penalty does not widen the bounds.
    nearest_to_zero, relative = np.clip(0.0, payoffs.min(), payoffs.max()), 4 * roundings
    is_absolute = errors > ROUNDOFF * relative * np.abs(payoffs - nearest_to_zero)
    fine = float(errors.max(where=is_absolute, initial=0.0)), relative
    return {"payoffs": payoffs, "rounding": float(errors.max()), "fine_rounding": fine}


def _exact_entries(tree: BilinearGame, plans: tuple[csr_array, ...]) -> ExactEntries:
    common_denominator = math.lcm(*(entry.denominator for entry in tree.exact_payoffs.values()))
    by_sequence = np.zeros((tree.shape[0], plans[1].shape[0]), object)
    containing = plans[1].T.tocsr()
    for (s, t), entry in tree.exact_payoffs.items():
        by_sequence[s, containing.indices[containing.indptr[t] : containing.indptr[t + 1]]] += int(
            entry * common_denominator
        )
    return {
        (i, j): Fraction(total, common_denominator)
        for i, played in enumerate(np.split(plans[0].indices, plans[0].indptr[1:-1]))
        for j, total in enumerate(by_sequence[played].sum(axis=0))
        if total
    }


def _count_strategies(space: StrategySpace) -> tuple[float, float]:
    """The logarithm of the number of pure strategies, and their mean number of actions."""
    log_count, length = np.zeros(space.size), np.ones(space.size)
    for first, start, width, count in reversed(space.blocks.tolist()):
        block, parent = slice(start, start + width * count), space.parent[first : first + width]
        logs = log_count[block].reshape(count, width)
        total = np.logaddexp.reduce(logs, axis=0)
        mean_length = (np.exp(logs - total) * length[block].reshape(count, width)).sum(axis=0)
        np.add.at(log_count, parent, total)
        np.add.at(length, parent, mean_length)
    return log_count[0], length[0]


def _check_size(tree: BilinearGame, max_entries: int) -> None:
    (log_m, m_length), (log_n, n_length) = map(_count_strategies, tree.spaces)
    # The plans, and the intermediate product `A P₁ᵀ`, can be larger than the matrix itself.
    log_entries = max(
        log_m + log_n,
        log_m + math.log(m_length),
        log_n + math.log(max(n_length, tree.shape[0])),
    )
    if log_entries > math.log(max_entries) + _LOG_SLACK:
        raise GameTooLargeError(
            f"The reduced normal form of {tree.name} is {_format_size(log_m)} x "
            f"{_format_size(log_n)}, and takes {_format_size(log_entries)} entries to build; the "
            f"limit is {max_entries:,}. Solve the sequence form instead, or raise it with "
            "efg.normal_form(..., max_entries=N)."
        )


def _format_size(logarithm: float) -> str:
    exponent, fraction = divmod(logarithm / math.log(10), 1)
    if exponent < 10:
        return f"{round(math.exp(logarithm)):,}"
    return f"{10**fraction:.1f}e{int(exponent)}"


def _pure_strategies(space: StrategySpace) -> list[tuple[int, ...]]:
    """Each reduced pure strategy, as the sequences that it plays."""
    choices_after: dict[int, list[list[tuple[int, ...]]]] = {}

    def continuations(sequence: int) -> list[tuple[int, ...]]:
        choices = reversed(choices_after.pop(sequence, []))
        return [(sequence, *chain.from_iterable(parts)) for parts in product(*choices)]

    for infoset in reversed(range(len(space.parent))):
        sequences = range(space.size)[space.sequences(infoset)]
        choices = [strategy for sequence in sequences for strategy in continuations(sequence)]
        choices_after.setdefault(int(space.parent[infoset]), []).append(choices)
    return continuations(0)


def _plan_matrix(space: StrategySpace, strategies: list[tuple[int, ...]]) -> csr_array:
    rows = np.repeat(np.arange(len(strategies)), [len(strategy) for strategy in strategies])
    columns = np.fromiter(chain.from_iterable(strategies), np.int32)
    return csr_from_entries(np.ones(len(rows)), rows, columns, (len(strategies), space.size))


def _labels(space: StrategySpace, strategies: list[tuple[int, ...]]) -> list[str]:
    """Labels such as '0: Pass, 0pb: Bet'. A long infoset name is replaced by a number."""
    steps = [""] * space.size
    names = distinct_names(space.infosets)  # This also replaces empty names.
    for infoset, (name, actions) in enumerate(zip(names, space.actions, strict=True)):
        if len(actions) > 1:
            short = name if len(name) <= _LONGEST_NAME and name.isprintable() else f"#{infoset}"
            steps[space.sequences(infoset)] = [f"{short}: {action}" for action in actions]
    return [
        ", ".join(steps[sequence] for sequence in strategy if steps[sequence]) or "no choice"
        for strategy in strategies
    ]
