"""List OpenSpiel's games, and load one as a tree. Importing this module imports `pyspiel`."""

import pyspiel

from efg.model.sequences import SequenceFormGame
from efg.openspiel import naming
from efg.openspiel.origin import OpenSpielTree
from efg.openspiel.parameters import check_parameters
from efg.openspiel.records import Cache
from efg.openspiel.tree_conversion import check_walkable, convert
from efg.walk.builder import WalkOptions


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


def opened(source: "pyspiel.Game | str") -> tuple[pyspiel.Game, str | None, str]:
    """Return the `pyspiel.Game` of a game or string, the string that may load it, and its name."""
    if isinstance(source, str):
        return naming.load_text(source), source, source
    check_parameters(source.get_parameters() | {"name": source.get_type().short_name})
    return source, naming.text_of(source), str(source).removesuffix("()")


def load(
    source: "pyspiel.Game | str", options: WalkOptions, cached: Cache | None
) -> SequenceFormGame:
    """Return the sequence form of an OpenSpiel game, or of the game that a string names."""
    game, text, name = opened(source)
    check_walkable(game, name)
    tree = OpenSpielTree(text, False, game, naming.identify(game, text))
    return convert(tree, name, options, cached)
