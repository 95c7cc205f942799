"""OpenSpiel games in. Importing this module imports `pyspiel`, which takes a while."""

from functools import partial
from typing import Any

import pyspiel

from efg.builder import WalkOptions, build
from efg.cache import cached
from efg.errors import GameError, UnsupportedGameError
from efg.origin import OpenSpielTree
from efg.sequences import SequenceFormGame
from efg.structured import altered
from efg.walk.infosets import ImperfectRecallError
from efg.walk.size import SizeGuard

_Type = pyspiel.GameType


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


def load(source: Any, options: WalkOptions, use_cache: bool) -> SequenceFormGame:
    """Return the sequence form of an OpenSpiel game, or of the game that a string names."""
    name = source if isinstance(source, str) else str(source).removesuffix("()")
    try:
        game = pyspiel.load_game(source) if isinstance(source, str) else source
    except (RuntimeError, ValueError, IndexError, KeyError, TypeError) as error:
        raise GameError(f"OpenSpiel cannot load {name!r}: {error}") from None
    try:
        text = source if isinstance(source, str) else _reloading_text(game)
        convert = partial(_convert, game, text, name, options)
        # A file, or a game written in Python, can change while its name does not.
        if not use_cache or text is None or "file" in text or not _is_compiled(game):
            return convert()
        key = f"{game.get_type().short_name}{sorted(game.get_parameters().items())}"
        tree = cached(f"{key}; open_spiel {pyspiel.__version__}", convert)
        SizeGuard(tree.source, name, options.max_nodes).count(tree.nodes)
        return altered(tree, name=name)
    except pyspiel.SpielError as error:
        raise UnsupportedGameError(f"OpenSpiel failed while playing {name}: {error}") from None


def _reloading_text(game: Any) -> str | None:
    """The string that gives this game again. A game built from data has none."""
    kind = game.get_type()
    made_from_data = isinstance(game, pyspiel.NormalFormGame) or "efg_game" in str(game)
    return str(game) if kind.short_name in names() and not made_from_data else None


def _is_compiled(game: Any) -> bool:
    return type(game).__module__.startswith("pyspiel")


def _convert(game: Any, text: str | None, name: str, options: WalkOptions) -> SequenceFormGame:
    def walk(by_history: bool) -> SequenceFormGame:
        return build(OpenSpielTree(text, by_history, game), name, options)

    # Another process would know neither a game made from data nor one written in Python.
    if text is None or not _is_compiled(game):
        options = options._replace(processes=1, executor=None)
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
            return walk(by_history=False)
        except ImperfectRecallError:
            # Some games with public moves describe the position, and drop the way to it.
            if not public:
                raise
    elif not public:
        raise UnsupportedGameError(
            f"{name} has hidden information but no information-state strings, so nothing says "
            "which histories a player can tell apart. Its histories would reveal what is hidden."
        )
    return walk(by_history=True)
