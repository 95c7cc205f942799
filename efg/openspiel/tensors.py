"""The tensors that OpenSpiel gives a network, for a tree or a Markov game."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike, NDArray

from efg.model.markov.game import MarkovGame
from efg.model.sequences import SequenceFormGame
from efg.openspiel.markov_policy import observations
from efg.openspiel.versions import version_of
from efg.support.errors import UnsupportedGameError
from efg.support.memory import remembered

_ADVICE = "Give a table, or an OpenSpiel policy."


def of_infosets(game: SequenceFormGame, player: int, infosets: slice) -> NDArray[np.float32]:
    """Return information-state tensors, or else observation tensors, as `rl_environment` does."""
    played = game.source.game
    has_information_states = played.get_type().provides_information_state_tensor
    if not (has_information_states or played.get_type().provides_observation_tensor):
        raise UnsupportedGameError(f"{game.name} has no tensors to give a network. {_ADVICE}")
    states = version_of(game, "original").in_order(game, player, infosets)
    count = len(range(len(game.spaces[player].parent))[infosets])
    if has_information_states:
        tensors = (state.information_state_tensor(player) for state in states)
        return _stacked(tensors, count, played.information_state_tensor_size())
    tensors = (state.observation_tensor(player) for state in states)
    return _stacked(tensors, count, played.observation_tensor_size())


def of_states(game: MarkovGame, player: int, infosets: slice) -> NDArray[np.float32]:
    """Return observation tensors, since an information-state tensor would depend on the history."""
    played = game.source.game
    if not played.get_type().provides_observation_tensor:
        raise UnsupportedGameError(
            f"{game.name} has no observation tensors to give a network. {_ADVICE}"
        )
    by_name = remembered(game, observations, lambda: observations(game))[player]
    names = game.spaces[player].infosets[infosets]
    return _stacked(map(by_name.__getitem__, names), len(names), played.observation_tensor_size())


def _stacked(tensors: Iterable[ArrayLike], count: int, features: int) -> NDArray[np.float32]:
    """OpenSpiel's tensors are lists of Python floats, so only one is kept at a time."""
    return np.fromiter(tensors, np.dtype((np.float32, (features,))), count)
