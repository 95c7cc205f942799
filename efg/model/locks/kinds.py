"""Which restriction serves which kind of game."""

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
"""A game is restricted by the entry of its nearest class."""


def restricted(
    game: AnyGame, rows: LockedRows = ({}, {}), tremble: float = 0.0
) -> Restriction[AnyGame]:
    """Return `game` with the infosets of `rows` locked, and a tremble at all others.

    Raises:
        UnsupportedGameError: If this kind of game does not take what is asked for.
        ValueError: If the tremble is too large for an infoset's number of actions.
    """
    if not (tremble or any(rows)):
        return Restriction(game)
    if any(rows):
        game.require(Feature.LOCK)
    if tremble:
        game.require(Feature.TREMBLE)
    return entry_for(game, RESTRICTIONS)(game, rows, tremble)
