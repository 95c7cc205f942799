"""Chooses the subclass of `Restriction` for each kind of game."""

from typing import Any

from efg.model.features import Feature
from efg.model.game import AnyGame, BilinearGame, Game, entry_for
from efg.model.locks.game import BilinearRestriction
from efg.model.locks.markov import MarkovRestriction
from efg.model.locks.restriction import LockedRows, Restriction
from efg.model.markov.game import MarkovGame

RESTRICTIONS: dict[type[Game], type[Restriction[Any]]] = {
    BilinearGame: BilinearRestriction,
    MarkovGame: MarkovRestriction,
}
"""A game whose class is not listed uses the entry of its nearest base class."""


def restricted(
    game: AnyGame, rows: LockedRows = ({}, {}), tremble: float = 0.0
) -> Restriction[AnyGame]:
    """Return `game` with the infosets of `rows` locked, and a tremble at all others.

    Raises:
        UnsupportedGameError: If this kind of game does not support the lock or the tremble.
        ValueError: If the tremble is too large for an infoset's number of actions.
    """
    if not (tremble or any(rows)):
        return Restriction(game)
    if any(rows):
        game.require(Feature.LOCK)
    if tremble:
        game.require(Feature.TREMBLE)
    return entry_for(game, RESTRICTIONS)(game, rows, tremble)
