"""The restricted game: the selected sequences of both players, as a small game of its own."""

from dataclasses import replace

import numpy as np

import efg
from efg.model.arrays import Indices, frozen
from efg.model.payoffs.mapped import submatrix
from efg.model.spaces import Simplex, Treeplex, arrange
from nbsolve.certify.bilinear import BilinearCertifier
from nbsolve.certify.certificate import Incumbent
from nbsolve.kernels.jit import Pair, Vector
from nbsolve.problem import Problem
from nbsolve.solvers.double_oracle.selection import Mask

_MAX_EXPANSION = 3
"""A factored submatrix is multiplied out if that gives at most this many entries for each nonzero
of the factors. A product with entries is vectorised, and needs no call back into Python."""


class RestrictedSpace:
    """One player's strategies that play only selected sequences.

    Args:
        whole: The player's strategy space in the whole game.
        selected: (whole.size,) a selection, as `selection` defines it.

    Attributes:
        space: The restricted strategy space. Its infosets and actions have no names.
        sequences: (space.size,) the index in the whole game of each restricted sequence.
    """

    def __init__(self, whole: efg.StrategySpace, selected: Mask) -> None:
        self._whole_size, chosen = whole.size, np.flatnonzero(selected)
        self.space: efg.StrategySpace
        if whole.rooted:
            self.space, self.sequences = _restricted_treeplex(whole, chosen)
        else:
            self.space, self.sequences = Simplex.over("", ("",) * len(chosen)), chosen

    def selection(self, kept: Mask) -> Mask:
        """Return a mask of the whole game's sequences, from one of the restricted sequences."""
        selected = np.zeros(self._whole_size, bool)
        selected[self.sequences] = kept
        return selected

    def lifted(self, vector: Vector) -> Vector:
        """Return a vector over the whole game's sequences, with zero at the unselected ones."""
        whole = np.zeros(self._whole_size)
        whole[self.sequences] = vector
        return whole

    def common_with(self, other: "RestrictedSpace") -> tuple[Indices, Indices]:
        """Return the indices, here and in `other`, of the sequences that both spaces have."""
        both = self.sequences, other.sequences
        _, here, there = np.intersect1d(*both, assume_unique=True, return_indices=True)
        return here, there


def _restricted_treeplex(whole: efg.StrategySpace, chosen: Indices) -> tuple[Treeplex, Indices]:
    """Return the treeplex of the sorted sequences `chosen`, and those sequences in its order."""
    first, start, width, _ = whole.blocks.T
    actions = chosen[1:]
    block = np.searchsorted(start, actions, "right") - 1
    owner = first[block] + (actions - start[block]) % width[block]
    # `arrange` wants the sequences numbered from 1, infoset after infoset.
    order = np.argsort(owner, kind="stable")
    number = np.zeros(len(chosen), np.int64)
    number[1 + order] = np.arange(1, len(chosen))
    heads = np.flatnonzero(np.diff(owner[order], prepend=-1))
    counts, first_actions = np.diff(heads, append=len(order)), order[heads]
    parents = number[np.searchsorted(chosen, whole.parent[owner[first_actions]])]
    depths = whole.block_depths[block[first_actions]]
    blocks, parent, _, renumber = arrange(parents, counts, depths)
    sequences = np.empty_like(chosen)
    sequences[renumber[number]] = chosen
    return Treeplex(blocks, parent, (), ()), sequences


class RestrictedGame:
    """The game in which each player may play only selected sequences.

    Args:
        whole: The problem of the whole game.
        selections: Each player's selection.

    Attributes:
        sides: Each player's restricted strategy space.
        game: The restricted game, with the whole game's shifted payoffs.
    """

    def __init__(self, whole: Problem, selections: tuple[Mask, Mask]) -> None:
        self._whole, game = whole, whole.bilinear
        self.sides = first, second = tuple(map(RestrictedSpace, game.spaces, selections))
        payoff = submatrix(game.shifted_payoff, first.sequences, second.sequences)
        is_compact = payoff.size <= _MAX_EXPANSION * payoff.workload.sparse_entries
        has_entries = payoff.is_explicit or (payoff.has_fast_submatrix and is_compact)
        A = frozen(payoff.entries()) if has_entries else payoff
        low, high = game.payoff_range
        self.game = efg.BilinearGame(
            name=f"{game.name}, restricted",
            spaces=(first.space, second.space),
            payoff_range=(low - game.offset, high - game.offset),
            A=A,
            shifted=A,
            offset=0.0,
        )

    def problem(self, start: Pair, is_saved: bool = False) -> Problem:
        """Return the restricted game's problem, starting from weights on its own sequences."""
        best = Incumbent(BilinearCertifier(self.game), *start, is_saved=is_saved)
        return replace(self._whole, game=self.game, best=best, warm=True)

    def selections(self, kept: tuple[Mask, Mask]) -> tuple[Mask, Mask]:
        """Return masks of the whole game's sequences, from masks of the restricted sequences."""
        return self.sides[0].selection(kept[0]), self.sides[1].selection(kept[1])

    def holds(self, selections: tuple[Mask, Mask]) -> bool:
        """Return whether all the sequences of `selections` are in this game."""
        return all(
            np.count_nonzero(selected) == np.count_nonzero(selected[side.sequences])
            for side, selected in zip(self.sides, selections, strict=True)
        )

    def lowered(self, pair: Pair) -> Pair:
        """Return the entries of two vectors of the whole game at the selected sequences."""
        return pair[0][self.sides[0].sequences], pair[1][self.sides[1].sequences]

    def lifted(self, pair: Pair) -> Pair:
        """Return two strategies of the restricted game as strategies of the whole game."""
        return self.sides[0].lifted(pair[0]), self.sides[1].lifted(pair[1])
