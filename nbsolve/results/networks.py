"""The arrays that `evaluate` gives a network, for users who train on them."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

import efg
from efg.model.arrays import Indices
from efg.policies import adapter_for
from nbsolve.results.evaluation import checked_player


@dataclass(frozen=True, eq=False, repr=False)
class NetworkInputs:
    """One row for each infoset, in the order of `game.spaces[player].infosets`; player 0 first.

    Attributes:
        tensors: (infosets, features) float32, OpenSpiel's flat information-state tensors, or its
            observation tensors in a game that has none or is solved as a Markov game.
        masks: (infosets, actions) booleans, true where an action is legal. A column's index is
            OpenSpiel's number for the action.
        infosets: The name of each row's infoset.
        players: (infosets,) who acts in each row.
    """

    tensors: NDArray[np.float32]
    masks: NDArray[np.bool_]
    infosets: tuple[str, ...]
    players: Indices

    def __repr__(self) -> str:
        rows, features = self.tensors.shape
        return (
            f"<NetworkInputs: {rows} infosets, {features} features, {self.masks.shape[1]} actions>"
        )


def network_inputs(game: Any, player: int | None = None) -> NetworkInputs:
    """Return the tensors and legal masks with which `evaluate` calls a network.

    Args:
        game: An OpenSpiel game, in any form that `efg.load` takes.
        player: 0 or 1 for that player's rows alone, or None for both players'.

    Returns:
        New arrays, which are the caller's to change.

    Raises:
        efg.UnsupportedGameError: If the game is not OpenSpiel's, or has no tensors that fit it.
        ValueError: If `player` is none of these.
    """
    players = (0, 1) if player is None else (checked_player(player),)
    adapter = adapter_for(efg.load(game))
    batch, spaces = adapter.network_batch(players), adapter.played_game.spaces
    infosets = tuple(name for each in players for name in spaces[each].infosets)
    return NetworkInputs(batch.tensors.copy(), batch.masks.copy(), infosets, batch.players.copy())
