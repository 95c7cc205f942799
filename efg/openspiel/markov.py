"""OpenSpiel games in, by their states."""

import hashlib
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

import pyspiel

from efg.model.game import Game, constant_sum
from efg.model.markov.game import MarkovGame
from efg.openspiel import games, naming
from efg.openspiel.clock import find_clock, printed_clock, sample
from efg.openspiel.origin import OpenSpielStates, OpenSpielTree, not_at_hand
from efg.support.errors import GameError, GameTooLargeError, UnsupportedGameError
from efg.support.text import shortened
from efg.walk.builder import WalkOptions
from efg.walk.rules import Rules
from efg.walk.size import MAX_NODES, SizeGuard
from efg.walk.states.audit import BadKeyError
from efg.walk.states.builder import Clock, StateOptions, build
from efg.walk.states.replay import KeyedSource
from efg.walk.states.size import has_more_histories, too_many
from efg.walk.states.stepper import KeyedGame

_Type = pyspiel.GameType

_UNDERESTIMATE = 20
"""A few random playouts can fall short of a tree's size by so large a factor."""

_NODES_A_STATE = 200
"""With so many times fewer states than nodes, trying the states first adds little to a tree."""

_LONGEST_PLAY = 10_000
"""Each state holds its history, so a play costs the square of its length."""


def load_either(
    source: Any, walk: WalkOptions, options: StateOptions, cached: games.Cache | None
) -> Game:
    """Return a game's sequence form, or its Markov game if the tree is past the limit."""
    game, _, name = games.opened(source)
    if _hides_something(game) or not _claims_constant_sum(game):
        return games.load(source, walk, cached)
    games.check_walkable(game, name)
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


def load(source: Any, options: StateOptions, cached: games.Cache | None) -> MarkovGame:
    """Return the Markov game of an OpenSpiel game, or of the game that a string names."""
    game, text, name = games.opened(source)
    games.check_walkable(game, name)
    if _hides_something(game):
        raise UnsupportedGameError(
            f"{name} has hidden information, so it cannot go by states: a player would see more "
            "than the game allows. efg.load gives its tree."
        )
    identity = naming.identify(game, text)
    own = OpenSpielStates(text, identity, None, options.discount, options.horizon, key=options.key)
    convert = partial(_convert, game, own, name, options)
    if cached is None or identity is None or options.key is not None:
        return convert()
    settings = f"by states; discount {options.discount!r}; horizon {options.horizon}"
    found = cached(f"{identity}; open_spiel {pyspiel.__version__}; {settings}", convert)
    if len(found.graph) > options.max_states:
        raise too_many(name, f"{len(found.graph):,} states", options.max_states)
    return found.replace(name=name, source=replace(found.source, text=text, _game=game))


def recover(source: OpenSpielStates) -> Any:
    """Return the `pyspiel.Game` of a Markov game that was saved or pickled without it.

    Raises:
        OtherGameError: If its string gives no game, or another.
    """
    try:
        if source.text is None:
            raise GameError("It was built from data or with a key of its own, and neither is kept.")
        game = naming.load_text(source.text)
        if source.identity is not None:
            is_same = naming.identify(game, source.text) == source.identity
        else:
            again = load(game, StateOptions(None, source.discount, source.cut), None)
            is_same = _digest(again) == source.digest
        if not is_same:
            raise GameError(f"{source.text!r} now gives another game.")
    except GameError as error:
        raise not_at_hand(error) from None
    return game


def keyed_source(game: MarkovGame) -> KeyedSource:
    """Return the OpenSpiel game behind a Markov game, with the states' names as its keys.

    Raises:
        OtherGameError: If it has to be loaded again, and its string no longer gives it.
    """
    played = game.source.game
    positions = _positions(played, game.source, game.name)
    if game.source.key is not None:
        positions = positions._replace(key=game.source.name)
    numbers = {name: number for number, name in enumerate(game.states)}
    return KeyedSource(positions, numbers, _longest_play(played))


def _hides_something(game: Any) -> bool:
    return game.get_type().information == _Type.Information.IMPERFECT_INFORMATION


def _is_close_call(game: Any, name: str, max_nodes: int) -> bool:
    """Whether the tree may be past the limit, though not so far that it is refused at once."""
    try:
        guard = SizeGuard(OpenSpielTree(None, True, game), name, max_nodes)
        guard.check(0)
    except (GameTooLargeError, pyspiel.SpielError):
        return False
    return guard.estimate > max(max_nodes, MAX_NODES) / _UNDERESTIMATE


def _claims_constant_sum(game: Any) -> bool:
    return game.get_type().utility in (_Type.Utility.ZERO_SUM, _Type.Utility.CONSTANT_SUM)


def _check_sampled_sums(game: Any, name: str) -> None:
    """The walk would find this out too, but only at its end."""
    ends = [play[-1] for play in sample(game, _LONGEST_PLAY) if play[-1].is_terminal()]

    def describe(k: int) -> str:
        return f"the play {shortened(ends[k].history_str())} pays {tuple(ends[k].returns())}"

    if ends:
        advice = "The two payoffs must have the same sum in every play."
        constant_sum(name, [end.returns() for end in ends], describe, advice)


def _convert(game: Any, own: OpenSpielStates, name: str, options: StateOptions) -> MarkovGame:
    """Walk with ever finer keys, until one passes its tests."""
    faults: list[BadKeyError] = []
    try:
        if not _claims_constant_sum(game) and options.horizon is None:
            _check_sampled_sums(game, name)
        for source, clock in _keys(game, own):
            try:
                return _walk(game, source, clock, name, options)
            except BadKeyError as fault:
                faults.append(fault)
    except pyspiel.SpielError as error:
        raise UnsupportedGameError(f"OpenSpiel failed while playing {name}: {error}") from None
    except GameTooLargeError as error:
        if faults:
            raise GameTooLargeError(f"{error} A coarser key was refused. {faults[-1]}") from None
        raise
    raise faults[-1]


def _walk(
    game: Any, source: OpenSpielStates, clock: Clock | None, name: str, options: StateOptions
) -> MarkovGame:
    found = build(_positions(game, source, name), options, clock, _longest_play(game))
    digest = None if source.identity else _digest(found)
    return found.replace(source=replace(source, digest=digest, horizon=found.horizon, _game=game))


def _positions(game: Any, source: OpenSpielStates, name: str) -> KeyedGame:
    root = game.new_initial_state()
    rules = Rules(type(root).current_player, label=type(root).action_to_string)
    timing_matters = source.discount < 1 or source.cut is not None
    return KeyedGame(name, root, rules, source.key_function(), timing_matters or _pays_early(game))


def _longest_play(game: Any) -> int:
    return min(game.max_game_length() + 1, _LONGEST_PLAY)


def _keys(game: Any, own: OpenSpielStates) -> list[tuple[OpenSpielStates, Clock | None]]:
    """The keys to try, coarsest first, each with the clock that it leaves out."""
    # Only a game that its parameters stand for can be copied with another horizon.
    clock = find_clock(game) if own.identity else None
    unclocked = replace(own, clock=printed_clock(game)) if clock else own
    if clock and own.cut is not None and own.cut < clock.horizon:
        clock = None
    if own.key is not None:
        return [(own, clock), (own, None)] if clock else [(own, None)]
    return [
        (unclocked, clock),
        (replace(unclocked, with_mover=True), clock),
        (replace(own, with_mover=True, with_count=True), None),
    ]


def _pays_early(game: Any) -> bool:
    """Some games that do so do not say it. A reward that the sample misses arrives at the end."""
    if game.get_type().reward_model == _Type.RewardModel.REWARDS:
        return True
    return any(any(state.returns()) for play in sample(game) for state in play[:-1])


def _digest(game: MarkovGame) -> str:
    graph, chances = game.graph, game.graph.transitions
    words = [
        list(graph.names),
        [menus.moves for menus in graph.action_sets],
        graph.opening,
        game.horizon,
    ]
    digest = hashlib.sha256(ascii(words).encode())
    numbers = graph.rewards, graph.start, graph.final, chances.data, chances.indices, chances.indptr
    for part in *numbers, *(menus.set_of_state for menus in graph.action_sets):
        digest.update(part.astype("<f8").tobytes())
    return digest.hexdigest()
