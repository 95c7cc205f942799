"""Extensive-form games in the sequence form of von Stengel, and of Koller and Megiddo."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from efg.model.arrays import csr_from_entries, frozen
from efg.model.game import BilinearGame, ExactEntries
from efg.model.matrix import MatrixGame
from efg.model.payoffs import PayoffMatrix, payoff_of
from efg.model.payoffs.kronecker import KroneckerSum
from efg.model.spaces import StrategySpace, Treeplex
from efg.model.structured import explicit
from efg.support.errors import GameError


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class SequenceFormGame(BilinearGame):
    """An extensive-form game with perfect recall, in sequence form.

    Strategies are realisation plans, in which index 0 is the empty sequence. `A[s, t]` is the sum,
    over the terminal nodes that the sequences `s` and `t` lead to, of the chance probability times
    player 0's payoff.

    Attributes:
        nodes: The number of nodes, with a simultaneous move counted as two consecutive moves.
        moves: For each player and infoset, the actions as the source identifies them.
    """

    kind_name = "a tree"

    nodes: int
    moves: tuple[Sequence[Sequence[Any]], Sequence[Sequence[Any]]]

    def _payoff_fields(self, changes: Mapping[str, Any]) -> dict[str, Any]:
        checked = MatrixGame(changes["A"]).payoff
        A = frozen(sparse.csr_array(checked.entries())) if checked.is_explicit else changes["A"]
        leaves = changes.get("payoff_range") or self._range_of_leaves(checked)
        if leaves is None and "shifted" not in changes:
            raise GameError(
                f"The payoffs at the leaves of {self.name} cannot be recovered from this A. Give "
                "payoff_range=(least, greatest), or use efg.with_operator if they are unchanged."
            )
        low, high = leaves or self.payoff_range
        hidden = 0.0 if checked.is_explicit else checked.product_rounding(max(-low, high))
        rounding = self.rounding + hidden
        fields = {"A": A, "shifted": A, "offset": 0.0}
        return fields | {"payoff_range": (low, high), "rounding": rounding}

    def _range_of_leaves(self, payoff: PayoffMatrix) -> tuple[float, float] | None:
        """Return the range of the terminal payoffs, or None if they cannot be recovered.

        Each is an entry of `payoff` divided by that entry's chance probability.
        """
        if self.chance is None or not payoff.is_explicit:
            return None
        chance = sparse.coo_array(payoff_of(self.chance).entries())
        paid = sparse.csr_array(payoff.entries())[chance.row, chance.col] / chance.data
        is_at_leaves = np.count_nonzero(paid) == payoff.nonzeros
        return (float(paid.min()), float(paid.max())) if is_at_leaves else None


def from_matrix(game: MatrixGame) -> SequenceFormGame:
    """Return the tree in which each player moves once, without seeing the other's move."""

    def padded(matrix: object) -> sparse.csr_array:
        entries = sparse.coo_array(matrix)
        return csr_from_entries(entries.data, entries.row + 1, entries.col + 1, (m + 1, n + 1))

    def rooted(space: StrategySpace) -> Treeplex:
        blocks = space.blocks + np.array([0, 1, 0, 0])
        return Treeplex(frozen(blocks), space.parent, space.infosets, space.actions)

    (m, n), game = game.shape, explicit(game)
    A = padded(game.A)
    return SequenceFormGame(
        name=game.name,
        A=A,
        spaces=(rooted(game.spaces[0]), rooted(game.spaces[1])),
        payoff_range=game.payoff_range,
        offset=game.offset,
        shifted=padded(game.shifted) if game.offset else A,
        nodes=1 + m + m * n,
        moves=([range(m)], [range(n)]),
        rounding=game.rounding,
        payoff_sum=game.payoff_sum,
        chance=KroneckerSum([(np.ones((m, 1)), np.ones((1, n)))], rooted=True),
        fractions=partial(_padded_fractions, game),
    )


def _padded_fractions(game: MatrixGame) -> ExactEntries:
    return {(i + 1, j + 1): entry for (i, j), entry in game.exact_payoffs.items()}
