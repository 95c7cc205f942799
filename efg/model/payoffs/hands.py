"""Poker's hand-against-hand matrix, as a factor of a Kronecker product."""

from decimal import Decimal
from numbers import Real
from typing import NamedTuple

import numpy as np

from efg.model.arrays import Floats, Indices
from efg.support.errors import GameError


class Hands(NamedTuple):
    """One player's two-card hands, weakest first.

    Attributes:
        cards: (hands, 2) the two different cards of each, numbered from 0.
        strength: (hands,) real numbers in ascending order; the greater wins a showdown.
        weight: (hands,) in proportion to how often each is dealt.
    """

    cards: Indices
    strength: Indices | Floats
    weight: Floats


class HandMatrix:
    """A matrix over pairs of hands: the product of their weights, or 0 if they share a card.

    With `showdown`, that is multiplied by 1, 0 or -1 as the row's hand wins, ties or loses.
    The solvers apply it in time linear in the hands. Strengths are kept as their ranks.

    Args:
        rows: Player 0's r hands.
        columns: Player 1's s hands. The matrix is (r, s).
        showdown: Whether the stronger hand wins; otherwise every pair counts alike, as in a fold.

    Raises:
        GameError: If hands repeat, are malformed or unsorted, or differ in strength by player.
    """

    def __init__(self, rows: Hands, columns: Hands, *, showdown: bool) -> None:
        ours, theirs = _ranks(rows.strength, columns.strength)
        self.rows, self.columns = _checked(rows, ours), _checked(columns, theirs)
        self.showdown = showdown
        self.shape = len(self.rows.cards), len(self.columns.cards)
        self.size = self.shape[0] * self.shape[1]
        strengths: dict[frozenset[int], int] = {}
        for hands in self.rows, self.columns:
            for cards, strength in zip(hands.cards.tolist(), hands.strength, strict=True):
                if strengths.setdefault(frozenset(cards), strength) != strength:
                    raise GameError(
                        f"The hand {cards} must have the same strength for both players."
                    )

    def toarray(self) -> Floats:
        """Return the (rows, columns) entries."""
        rows, columns = self.rows, self.columns
        blocked = (rows.cards[:, None, :, None] == columns.cards[None, :, None, :]).any(axis=(2, 3))
        entries = np.outer(rows.weight, columns.weight) * ~blocked
        if self.showdown:
            entries *= np.sign(rows.strength[:, None] - columns.strength)
        return entries


def _ranks(ours: Indices | Floats, theirs: Indices | Floats) -> tuple[Indices, Indices]:
    """Both players' strengths as ranks on one scale, since only their order counts."""
    # Object arrays hold Python numbers, which compare exactly whatever their types and sizes.
    given = [np.array(strength, object) for strength in (ours, theirs)]
    both = np.concatenate([strength.ravel() for strength in given])
    if not all(isinstance(each, Real | Decimal) and each == each for each in both):
        raise GameError("Each hand's strength must be a real number, and not NaN.")
    first, second = np.split(np.unique(both, return_inverse=True)[1], [given[0].size])
    return first.reshape(given[0].shape), second.reshape(given[1].shape)


def _checked(hands: Hands, strength: Indices) -> Hands:
    cards = np.array(hands.cards, np.int64)
    weight = np.array(hands.weight, np.float64)
    if not (cards.shape == (len(weight), 2) and strength.shape == weight.shape and len(weight)):
        raise GameError("Hands need two cards, a strength and a weight each.")
    distinct = len(np.unique(np.sort(cards), axis=0)) == len(cards)
    is_whole = np.array_equal(cards, np.array(hands.cards, np.float64))
    if not is_whole or cards.min() < 0 or (cards[:, 0] == cards[:, 1]).any() or not distinct:
        raise GameError("Each hand must be a different pair of different cards, numbered from 0.")
    if (np.diff(strength) < 0).any():
        raise GameError("Hands must be sorted by strength, the weakest first.")
    return Hands(cards, strength, weight)
