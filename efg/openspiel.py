"""OpenSpiel games in. Importing this module imports `pyspiel`, which takes a while."""

from collections.abc import Callable
from typing import Any, NamedTuple

import pyspiel

from efg.builder import ImperfectRecallError, build
from efg.errors import GameError, UnsupportedGameError
from efg.rules import Rules
from efg.sequences import SequenceFormGame

_Type = pyspiel.GameType


class Origin(NamedTuple):
    """The OpenSpiel game behind a sequence form, and how its infosets were named."""

    game: Any
    infoset: Callable[[Any, int], str]


def by_information_state(state: Any, player: int) -> str:
    """Name an infoset as OpenSpiel does."""
    return state.information_state_string(player)


def by_history(state: Any, player: int) -> str:
    """Name an infoset by all that has happened; sound only where all of that is public."""
    return f"{player}: {state.history_str()}"


def names() -> list[str]:
    """Return the names of all of OpenSpiel's games."""
    return pyspiel.registered_names()


def two_player_names() -> list[str]:
    """Return the names of the games that two players can play, and that need no parameters."""
    return sorted(
        kind.short_name
        for kind in pyspiel.registered_games()
        if kind.min_num_players <= 2 <= kind.max_num_players and kind.default_loadable
    )


def load(source: Any, max_nodes: int) -> SequenceFormGame:
    """Return the sequence form of an OpenSpiel game, or of the game that a string names."""
    name = source if isinstance(source, str) else str(source).removesuffix("()")
    try:
        game = pyspiel.load_game(source) if isinstance(source, str) else source
    except (RuntimeError, ValueError, IndexError, KeyError, TypeError) as error:
        raise GameError(f"OpenSpiel cannot load {name!r}: {error}") from None
    try:
        return _convert(game, name, max_nodes)
    except pyspiel.SpielError as error:
        raise UnsupportedGameError(f"OpenSpiel failed while playing {name}: {error}") from None


def _convert(game: Any, name: str, max_nodes: int) -> SequenceFormGame:
    def walk(infoset: Callable[[Any, int], str]) -> SequenceFormGame:
        root = game.new_initial_state()
        state = type(root)
        # The class's own method saves a Python call at every decision.
        name_of = state.information_state_string if infoset is by_information_state else infoset
        rules = Rules(state.current_player, name_of, state.action_to_string, in_place=True)
        return build(root, rules, name, max_nodes, Origin(game, infoset))

    kind = game.get_type()
    if game.num_players() != 2 or kind.dynamics == _Type.Dynamics.MEAN_FIELD:
        raise UnsupportedGameError(
            f"{name} has {game.num_players()} player(s). Only games of two players can be solved."
        )
    if kind.chance_mode == _Type.ChanceMode.SAMPLED_STOCHASTIC:
        raise UnsupportedGameError(
            f"{name} samples its chance moves without listing them, so its tree cannot be walked."
        )
    public = kind.information != _Type.Information.IMPERFECT_INFORMATION
    if kind.provides_information_state_string:
        try:
            return walk(by_information_state)
        except ImperfectRecallError:
            # Some games with public moves describe the position, and drop the way to it.
            if not public:
                raise
    elif not public:
        raise UnsupportedGameError(
            f"{name} has hidden information but no information-state strings, so nothing says "
            "which histories a player can tell apart. Its histories would reveal what is hidden."
        )
    return walk(by_history)
