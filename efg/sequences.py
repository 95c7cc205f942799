"""Trees in sequence form."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from efg.arrays import ROUNDOFF, Floats, Indices, csr_from_entries, frozen
from efg.game import Game
from efg.matrix import MatrixGame
from efg.spaces import StrategySpace, Treeplex


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class SequenceFormGame(Game):
    """A tree with perfect recall. Strategies are realisation plans; index 0 is the empty sequence.

    `A[s, t]` sums chance's probability times player 0's payoff over the leaves that the
    sequences `s` and `t` lead to.

    Attributes:
        nodes: The size of the tree, with a simultaneous move counted as two moves in turn.
        moves: For each player and infoset, the actions as the source identifies them.
        origin: The OpenSpiel game that this was made from, or None.
    """

    nodes: int
    moves: tuple[Sequence[Sequence[Any]], Sequence[Sequence[Any]]]
    origin: Any = None


def payoff_fields(
    rows: Indices,
    columns: Indices,
    chance: Floats,
    payoffs: Floats,
    shape: tuple[int, int],
    chance_depth: int,
) -> dict[str, Any]:
    """Return the fields of a `Game` that follow from its leaves, one leaf an entry."""
    possible = payoffs[chance > 0]
    offset = _commonest(possible)
    A = csr_from_entries(chance * payoffs, rows, columns, shape)
    shifted = csr_from_entries(chance * (payoffs - offset), rows, columns, shape) if offset else A
    rounding = 0.0
    if chance_depth:
        most_merged = csr_from_entries(np.ones(len(rows)), rows, columns, shape).data.max()
        operations = 3 * chance_depth + most_merged
        rounding = float(ROUNDOFF * operations * np.abs(possible - offset).max())
    return {
        "A": A,
        "shifted": shifted,
        "offset": offset,
        "payoff_range": (float(possible.min()), float(possible.max())),
        "rounding": rounding,
    }


def _commonest(payoffs: Floats) -> float:
    """The offset that leaves the fewest nonzeros, unless it would swamp the smallest payoff."""
    values, counts = np.unique(payoffs, return_counts=True)
    tied = values[counts == counts.max()]
    offset = float(tied[len(tied) // 2])
    smallest = np.abs(values[values != 0]).min(initial=np.inf)
    return offset if abs(offset) <= 1024 * smallest else 0.0


def from_matrix(game: MatrixGame) -> SequenceFormGame:
    """Return the tree in which each player moves once, unseen by the other."""

    def padded(matrix: Any) -> Any:
        entries = sparse.coo_array(matrix)
        return csr_from_entries(entries.data, entries.row + 1, entries.col + 1, (m + 1, n + 1))

    def rooted(space: StrategySpace) -> Treeplex:
        blocks = space.blocks + np.array([0, 1, 0, 0])
        return Treeplex(frozen(blocks), space.parent, space.infosets, space.actions)

    m, n = game.shape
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
    )
