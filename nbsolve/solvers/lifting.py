"""The lifted form of a game: a sparse program that never forms the payoff matrix.

Given the factorisation `A = R + U M⁻¹ V`, player 1 gets free auxiliary variables `z`, constrained
by `M z = V y`, and player 0 gets their multipliers `w`. Equivalent sequences are merged into one
variable.
"""

from typing import NamedTuple, Self

import numpy as np
from scipy import sparse

import efg
from efg.model.arrays import Entries
from efg.model.payoffs.factored import Factored, membership
from nbsolve.kernels.jit import Array, Vector

_MAX_UNLIFTED_ENTRIES = 30_000
"""Up to this size, forming the payoff matrix is quicker than factoring it, and allows a
presolve."""


class LiftedGame(NamedTuple):
    """A game over classes of sequences. A class's variable is the weight of each of its members.

    Attributes:
        payoff: The shifted payoff, summed over the classes.
        E: Each player's constraints on the classes.
        classes: For each player, the class of each sequence.
    """

    payoff: Factored
    E: tuple[sparse.csr_array, sparse.csr_array]
    classes: tuple[Array, Array]

    @classmethod
    def of_entries(cls, matrix: Entries, E: tuple[sparse.csr_array, sparse.csr_array]) -> Self:
        """Return an explicit game in this form, with no auxiliary variables or merged sequences."""
        m, n = matrix.shape
        return cls(Factored.of_entries(matrix), E, (np.arange(m), np.arange(n)))

    def saddle_matrix(self) -> sparse.csr_array:
        """Return the CSR matrix between `(x, q, w)` and `(y, p, z)`."""
        (R, U, M, V), (E1, E2) = self.payoff, self.E
        return sparse.block_array([[R, -E1.T, U], [-E2, None, None], [V, None, -M]], format="csr")

    def restricted(self, sequences: tuple[Array, Array]) -> Self:
        """Return this form for the restricted game of `sequences`, which are whole classes.

        That is far quicker than factoring the restricted game's payoff again.
        """
        (rows, row_classes), (columns, column_classes) = (
            np.unique(classes[chosen], return_inverse=True)
            for classes, chosen in zip(self.classes, sequences, strict=True)
        )
        R, U, M, V = map(sparse.csr_array, self.payoff)
        E1, E2 = self.E[0][:, rows], self.E[1][:, columns]
        E = E1[np.diff(E1.indptr) > 0], E2[np.diff(E2.indptr) > 0]
        payoff = Factored(R[rows][:, columns], U[rows], M, V[:, columns])
        return type(self)(payoff, E, (row_classes, column_classes))

    def merged(self, player: int, strategy: Vector) -> Vector:
        """Return the mean of a strategy over each class."""
        classes = self.classes[player]
        return np.bincount(classes, strategy) / np.bincount(classes)


def is_worth_lifting(game: efg.BilinearGame) -> bool:
    """Return whether a direct method should take the factored payoff, and not its entries."""
    return game.shifted_payoff.can_factor and game.shifted_payoff.size > _MAX_UNLIFTED_ENTRIES


def lifted_game(
    game: efg.BilinearGame, scale: float = 1.0, merge: bool = True
) -> LiftedGame | None:
    """Return the game with its payoff divided by `scale`, or None if that has no factored form."""
    payoff = game.shifted_payoff
    if not payoff.can_factor:
        return None
    classes = payoff.equal_moves() if merge else None
    E = classes and tuple(map(_merged_constraints, game.spaces, classes))
    if not (classes and E) or any(each is None for each in E):
        classes, E = None, game.E
    R, U, M, V = payoff.factored(merged=classes is not None)
    m, n = game.shape
    scaled = Factored(R / scale, U / scale, M, V)
    return LiftedGame(scaled, (E[0], E[1]), classes or (np.arange(m), np.arange(n)))


def _merged_constraints(space: efg.StrategySpace, classes: Array) -> sparse.csr_array | None:
    """Return one row of `E` for each class of infosets, or None if a class's rows differ."""
    E, P = space.E, membership(classes)
    # Group the rows by the class of their last entry, and then verify that the groups are valid.
    _, first, rows = np.unique(
        classes[np.maximum.reduceat(E.indices, E.indptr[:-1])],
        return_index=True,
        return_inverse=True,
    )
    summed, counts = E @ P, E.T @ membership(rows)
    member = np.unique(classes, return_index=True)[1]
    if (summed != summed[first[rows]]).nnz or (counts != counts[member[classes]]).nnz:
        return None
    return summed[np.sort(first)]
