"""Convert an OpenSpiel game to its sequence form, and reload the game of a saved one."""

from dataclasses import replace
from functools import partial

import numpy as np
import pyspiel

from efg.model.blank_infoset import true_names
from efg.model.sequences import SequenceFormGame
from efg.openspiel import dark_hex, naming
from efg.openspiel.records import Cache, Shortcut, TreeRecord
from efg.support.errors import GameError, GameTooLargeError, UnsupportedGameError
from efg.walk.builder import WalkOptions, build
from efg.walk.exact_entries import has_entries, with_source
from efg.walk.infosets import ImperfectRecallError
from efg.walk.size import MAX_NODES, SizeGuard

_Type = pyspiel.GameType


def convert(
    source: TreeRecord, name: str, options: WalkOptions, cached: Cache | None
) -> SequenceFormGame:
    """Return a game's sequence form, whose source is `source` with the right `by_history`."""
    try:
        check_walkable(source.game, name)
        if source.identity is None:
            tree = _walk(source, name, options.alone())
            tree.source.walked = tree.replace(source=None, fractions=None)
            return tree
        walk = partial(_walk, source, name, options)
        if cached is None:
            return walk()
        tree = cached(f"{source.identity}; open_spiel {pyspiel.__version__}", walk)
        source = replace(source, by_history=tree.source.by_history)
        SizeGuard(source, name, options.max_nodes).count(tree.nodes)
        return with_source(tree.replace(name=name), source)
    except pyspiel.SpielError as error:
        raise UnsupportedGameError(f"OpenSpiel failed while playing {name}: {error}") from None


def reloaded(source: TreeRecord, cached: Cache | None, shortcut: Shortcut | None) -> pyspiel.Game:
    """Return the OpenSpiel game of a source that was saved or pickled without it.

    Raises:
        GameError: If the source's string gives no game, or another game.
    """
    if source.text is None:
        raise GameError("It was built from data, and no string loads it.")
    game = naming.load_text(source.text)
    identity = naming.identify(game, source.text)
    if source.walked is None:
        is_same = identity == source.identity
    else:
        # One changed terminal node makes another game, and sampled rollouts would miss it.
        options = WalkOptions(max(MAX_NODES, source.walked.nodes), processes=None)
        fresh = replace(source, _game=game, identity=identity, walked=None)
        needs_entries = source.walked.payoff.is_explicit
        again = shortcut(game, options._replace(stored=needs_entries or None)) if shortcut else None
        again = again or convert(fresh, source.text, options, cached)
        is_same = again.source.by_history == source.by_history and _is_same(source.walked, again)
    if not is_same:
        raise GameError(f"{source.text!r} now gives another game.")
    return game


def _is_same(saved: SequenceFormGame, again: SequenceFormGame) -> bool:
    for old, new in zip(saved.spaces, again.spaces, strict=True):
        if not (np.array_equal(old.blocks, new.blocks) and np.array_equal(old.parent, new.parent)):
            return False
        renamed = true_names(set(old.infosets), set(new.infosets))
        if [renamed.get(name, name) for name in old.infosets] != list(new.infosets):
            return False
    return (
        (saved.nodes, saved.payoff_range) == (again.nodes, again.payoff_range)
        and list(map(list, saved.moves)) == list(map(list, again.moves))
        # A very large solution is saved without its payoffs.
        and (not saved.payoff.is_explicit or has_entries(saved, again.A))
    )


def check_walkable(game: pyspiel.Game, name: str) -> None:
    """Raise unless a game has two players and lists its chance outcomes."""
    kind = game.get_type()
    if game.num_players() != 2 or kind.dynamics == _Type.Dynamics.MEAN_FIELD:
        raise UnsupportedGameError(
            f"{name} has {game.num_players()} player(s). Only games of two players can be solved."
        )
    if kind.chance_mode == _Type.ChanceMode.SAMPLED_STOCHASTIC:
        raise UnsupportedGameError(
            f"{name} samples its chance moves without listing them, so its tree cannot be walked."
        )


def _walk(source: TreeRecord, name: str, options: WalkOptions) -> SequenceFormGame:
    """Name infosets by OpenSpiel's strings if those have perfect recall, and else by history."""
    game = source.game
    advice = dark_hex.advice_for(game) if source.identity else ""

    def walk(by_history: bool) -> SequenceFormGame:
        try:
            return build(replace(source, by_history=by_history), name, options, advice)
        except (GameTooLargeError, ImperfectRecallError) as error:
            error.args = (f"{error} {advice}".rstrip(),)
            raise

    kind = game.get_type()
    public = kind.information != _Type.Information.IMPERFECT_INFORMATION
    if kind.provides_information_state_string:
        try:
            return walk(by_history=False)
        except ImperfectRecallError:
            # In some games with public moves, the strings give the position but not the history.
            if not public:
                raise
    elif not public:
        raise UnsupportedGameError(
            f"{name} has hidden information but no information-state strings, so nothing says "
            "which histories a player can tell apart. Its histories would reveal what is hidden."
        )
    return walk(by_history=True)
