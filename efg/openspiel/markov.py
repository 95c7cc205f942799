"""Load an OpenSpiel game as a Markov game, on request or because its tree is too large."""

from contextlib import suppress
from dataclasses import replace
from functools import partial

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
"""A few random rollouts can underestimate a tree's size by this factor."""

_NODES_PER_STATE = 200
"""A first try at the Markov game stops at one state per this many nodes of the tree's limit, so it
adds little time if the tree is walked after all."""


def load_either(
    source: "pyspiel.Game | str", walk: WalkOptions, options: StateOptions, cached: Cache | None
) -> Game:
    """Return a game's sequence form, or its Markov game if the tree is past the limit."""
    game, _, name = games.opened(source)
    if has_hidden_information(game) or not claims_constant_sum(game):
        return games.load(source, walk, cached)
    check_walkable(game, name)
    found = None
    if _is_near_limit(game, name, walk.max_nodes):
        # Counting the histories of a small state graph is far quicker than walking the tree.
        few = min(options.max_states, walk.max_nodes // _NODES_PER_STATE)
        with suppress(GameError):
            found = load(source, options._replace(max_states=few), cached)
        if found is not None and has_more_histories(found, walk.max_nodes):
            return found
    try:
        return games.load(source, walk, cached)
    except GameTooLargeError as as_tree:
        try:
            return found or load(source, options, cached)
        except (GameTooLargeError, BadKeyError) as as_markov:
            raise GameTooLargeError(f"{as_tree}\n{as_markov}") from None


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


def _is_near_limit(game: pyspiel.Game, name: str, max_nodes: int) -> bool:
    """Whether the tree may be past the limit, though not so far that it is refused at once."""
    try:
        guard = SizeGuard(TreeRecord(None, True, game), name, max_nodes)
        guard.check(0)
    except (GameTooLargeError, pyspiel.SpielError):
        return False
    return guard.estimate > max(max_nodes, MAX_NODES) / _UNDERESTIMATE
