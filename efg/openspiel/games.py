"""OpenSpiel games in. Importing this module imports `pyspiel`, which takes a while."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pyspiel

from efg.model.blank_infoset import true_names
from efg.model.sequences import SequenceFormGame
from efg.openspiel import naming, twins
from efg.openspiel.origin import OpenSpielTree, not_at_hand
from efg.openspiel.parameters import check_parameters
from efg.support.errors import GameError, GameTooLargeError, UnsupportedGameError
from efg.walk.builder import WalkOptions, build
from efg.walk.exact_entries import has_entries, with_source
from efg.walk.infosets import ImperfectRecallError
from efg.walk.size import MAX_NODES, SizeGuard

_Type = pyspiel.GameType

Cache = Callable[[str, Callable[[], Any]], Any]
"""Returns the game that is stored under a key, or else what the function converts."""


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


def opened(source: Any) -> tuple[Any, str | None, str]:
    """Return the `pyspiel.Game` of a game or string, the string that may load it, and its name."""
    if isinstance(source, str):
        return naming.load_text(source), source, source
    check_parameters(source.get_parameters() | {"name": source.get_type().short_name})
    return source, naming.text_of(source), str(source).removesuffix("()")


def load(source: Any, options: WalkOptions, cached: Cache | None) -> SequenceFormGame:
    """Return the sequence form of an OpenSpiel game, or of the game that a string names."""
    game, text, name = opened(source)
    try:
        check_walkable(game, name)
        if (identity := naming.identify(game, text)) is None:
            tree = _convert(game, text, None, name, options.alone())
            tree.source.walked = tree.replace(source=None, fractions=None)
            return tree
        convert = partial(_convert, game, text, identity, name, options)
        if cached is None:
            return convert()
        tree = cached(f"{identity}; open_spiel {pyspiel.__version__}", convert)
        own = OpenSpielTree(text, tree.source.by_history, game, identity)
        SizeGuard(own, name, options.max_nodes).count(tree.nodes)
        return with_source(tree.replace(name=name), own)
    except pyspiel.SpielError as error:
        raise UnsupportedGameError(f"OpenSpiel failed while playing {name}: {error}") from None


def recover(tree: OpenSpielTree, cached: Cache) -> Any:
    """Return the `pyspiel.Game` of a tree that was saved or pickled without it.

    Raises:
        OtherGameError: If the tree's string gives no game, or another.
    """
    try:
        if tree.text is None:
            raise GameError("It was built from data, and no string loads it.")
        if tree.walked is None:
            game = naming.load_text(tree.text)
            if naming.identify(game, tree.text) == tree.identity:
                return game
        else:
            # One changed leaf makes another game, and a sample would miss it.
            options = WalkOptions(max(MAX_NODES, tree.walked.nodes), processes=None)
            again = load(tree.text, options, cached)
            if again.source.by_history == tree.by_history and _is_same(tree.walked, again):
                return again.source.game
        raise GameError(f"{tree.text!r} now gives another game.")
    except GameError as error:
        raise not_at_hand(error) from None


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


def check_walkable(game: Any, name: str) -> None:
    """Raise if a game has not two players, or does not list chance's moves."""
    kind = game.get_type()
    if game.num_players() != 2 or kind.dynamics == _Type.Dynamics.MEAN_FIELD:
        raise UnsupportedGameError(
            f"{name} has {game.num_players()} player(s). Only games of two players can be solved."
        )
    if kind.chance_mode == _Type.ChanceMode.SAMPLED_STOCHASTIC:
        raise UnsupportedGameError(
            f"{name} samples its chance moves without listing them, so its tree cannot be walked."
        )


def _convert(
    game: Any, text: str | None, identity: str | None, name: str, options: WalkOptions
) -> SequenceFormGame:
    advice = twins.advice_for(game) if identity else ""

    def walk(by_history: bool) -> SequenceFormGame:
        try:
            return build(OpenSpielTree(text, by_history, game, identity), name, options, advice)
        except (GameTooLargeError, ImperfectRecallError) as error:
            error.args = (f"{error} {advice}".rstrip(),)
            raise

    kind = game.get_type()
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
