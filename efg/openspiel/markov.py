"""Load an OpenSpiel game as a Markov game, on request or because its tree is too large."""

from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

import pyspiel

from efg.model.game import Game
from efg.model.markov.game import MarkovGame
from efg.openspiel import games, naming
from efg.openspiel.markov_conversion import (
    check_markov,
    claims_constant_sum,
    convert,
    has_hidden_information,
)
from efg.openspiel.origin import OpenSpielStates
from efg.openspiel.records import Cache, TreeRecord
from efg.openspiel.tree_conversion import check_walkable
from efg.support.errors import GameError, GameTooLargeError
from efg.walk.builder import WalkOptions
from efg.walk.size import MAX_NODES, SizeGuard
from efg.walk.states.audit import BadKeyError
from efg.walk.states.builder import StateOptions
from efg.walk.states.size import has_more_histories, too_many

_UNDERESTIMATE = 20
"""A few random playouts can fall short of a tree's size by so large a factor."""

_NODES_A_STATE = 200
"""With so many times fewer states than nodes, trying the states first adds little to a tree."""


def load_either(
    source: "pyspiel.Game | str", walk: WalkOptions, options: StateOptions, cached: Cache | None
) -> Game:
    """Return a game's sequence form, or its Markov game if the tree is past the limit."""
    game, _, name = games.opened(source)
    if has_hidden_information(game) or not claims_constant_sum(game):
        return games.load(source, walk, cached)
    check_walkable(game, name)
    found = None
    if _is_close_call(game, name, walk.max_nodes):
        # The tree's own walk would be long in finding out. A small graph tells at once.
        few = min(options.max_states, walk.max_nodes // _NODES_A_STATE)
        with suppress(GameError):
            found = load(source, options._replace(max_states=few), cached)
        if found is not None and has_more_histories(found, walk.max_nodes):
            return found
    try:
        return games.load(source, walk, cached)
    except GameTooLargeError as as_tree:
        try:
            return found or load(source, options, cached)
        except (GameTooLargeError, BadKeyError) as by_states:
            raise GameTooLargeError(f"{as_tree}\n{by_states}") from None


def load(source: "pyspiel.Game | str", options: StateOptions, cached: Cache | None) -> MarkovGame:
    """Return the Markov game of an OpenSpiel game, or of the game that a string names."""
    game, text, name = games.opened(source)
    check_markov(game, name)
    identity = naming.identify(game, text)
    own = OpenSpielStates(text, identity, None, options.discount, options.horizon, key=options.key)
    walk = partial(convert, game, own, name, options)
    if cached is None or identity is None or options.key is not None:
        return walk()
    settings = f"by states; discount {options.discount!r}; horizon {options.horizon}"
    found = cached(f"{identity}; open_spiel {pyspiel.__version__}; {settings}", walk)
    if len(found.graph) > options.max_states:
        raise too_many(name, f"{len(found.graph):,} states", options.max_states)
    return found.replace(name=name, source=replace(found.source, text=text, _game=game))


def _is_close_call(game: Any, name: str, max_nodes: int) -> bool:
    """Whether the tree may be past the limit, though not so far that it is refused at once."""
    try:
        guard = SizeGuard(TreeRecord(None, True, game), name, max_nodes)
        guard.check(0)
    except (GameTooLargeError, pyspiel.SpielError):
        return False
    return guard.estimate > max(max_nodes, MAX_NODES) / _UNDERESTIMATE
