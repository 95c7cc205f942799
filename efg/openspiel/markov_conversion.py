"""Convert an OpenSpiel game to a Markov game, and reload the game of a saved one.

OpenSpiel has no state key, so ever finer ones are tried: the state's text without its move counter,
then with the player to move, then with the number of moves made. The walk tests each on samples.
"""

import hashlib
from dataclasses import replace

import pyspiel

from efg.model.game import constant_sum
from efg.model.markov.game import MarkovGame
from efg.openspiel import naming
from efg.openspiel.clock import find_clock, printed_clock, sample
from efg.openspiel.records import StatesRecord
from efg.openspiel.tree_conversion import check_walkable
from efg.support.errors import GameError, GameTooLargeError, UnsupportedGameError
from efg.support.text import shortened
from efg.walk.rules import Rules
from efg.walk.states.audit import BadKeyError
from efg.walk.states.builder import Clock, StateOptions, build
from efg.walk.states.replay import KeyedSource
from efg.walk.states.stepper import KeyedGame

_Type = pyspiel.GameType

_LONGEST_ROLLOUT = 10_000
"""Each state holds its history, so a rollout's cost is quadratic in its length."""


def reloaded(source: StatesRecord) -> pyspiel.Game:
    """Return the OpenSpiel game of a source that was saved or pickled without it.

    Raises:
        GameError: If the source's string gives no game, or another game.
    """
    if source.text is None:
        raise GameError("It was built from data or with a key of its own, and neither is kept.")
    game = naming.load_text(source.text)
    identity = naming.identify(game, source.text)
    if source.identity is not None:
        is_same = identity == source.identity
    else:
        check_markov(game, source.text)
        fresh = StatesRecord(source.text, identity, None, source.discount, source.cut)
        again = convert(game, fresh, source.text, StateOptions(None, source.discount, source.cut))
        is_same = _digest(again) == source.digest
    if not is_same:
        raise GameError(f"{source.text!r} now gives another game.")
    return game


def check_markov(game: pyspiel.Game, name: str) -> None:
    """Raise unless a game has two players, listed chance outcomes and no hidden information."""
    check_walkable(game, name)
    if has_hidden_information(game):
        raise UnsupportedGameError(
            f"{name} has hidden information, so it cannot be solved as a Markov game: a player "
            "would see more than the game allows. efg.load gives its tree."
        )


def keyed_source(game: MarkovGame) -> KeyedSource | None:
    """Return `original_game(game)`, or None if no key was used to merge histories."""
    return original_game(game) if game.source.is_merged_by_key else None


def original_game(game: MarkovGame) -> KeyedSource:
    """Return the OpenSpiel game behind a Markov game, with the states' names as its keys.

    Raises:
        OtherGameError: If it has to be loaded again, and its string now gives another game.
    """
    played = game.source.game
    keyed = _keyed_game(played, game.source, game.name)
    if game.source.key is not None:
        keyed = keyed._replace(key=game.source.name)
    return KeyedSource(keyed, None, _longest_rollout(played))


def has_hidden_information(game: pyspiel.Game) -> bool:
    """Whether OpenSpiel says that a game hides more than simultaneous moves."""
    return game.get_type().information == _Type.Information.IMPERFECT_INFORMATION


def claims_constant_sum(game: pyspiel.Game) -> bool:
    """Whether OpenSpiel says that a game is constant-sum."""
    return game.get_type().utility in (_Type.Utility.ZERO_SUM, _Type.Utility.CONSTANT_SUM)


def _check_sampled_sums(game: pyspiel.Game, name: str) -> None:
    """Refuse a general-sum game at once. The walk would find that out only at its end."""
    ends = [rollout[-1] for rollout in sample(game, _LONGEST_ROLLOUT) if rollout[-1].is_terminal()]

    def describe(k: int) -> str:
        return f"the history {shortened(ends[k].history_str())} pays {tuple(ends[k].returns())}"

    if ends:
        advice = "The two payoffs must have the same sum at every terminal node."
        constant_sum(name, [end.returns() for end in ends], describe, advice)


def convert(game: pyspiel.Game, own: StatesRecord, name: str, options: StateOptions) -> MarkovGame:
    """Walk with ever finer keys, until one passes its tests."""
    faults: list[BadKeyError] = []
    try:
        if not claims_constant_sum(game) and options.horizon is None:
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
    game: pyspiel.Game, source: StatesRecord, clock: Clock | None, name: str, options: StateOptions
) -> MarkovGame:
    found = build(_keyed_game(game, source, name), options, clock, _longest_rollout(game))
    digest = None if source.identity else _digest(found)
    return found.replace(source=replace(source, digest=digest, horizon=found.horizon, _game=game))


def _keyed_game(game: pyspiel.Game, source: StatesRecord, name: str) -> KeyedGame:
    root = game.new_initial_state()
    rules = Rules(type(root).current_player, label=type(root).action_to_string)
    timing_matters = source.discount < 1 or source.cut is not None
    return KeyedGame(name, root, rules, source.key_function(), timing_matters or _pays_early(game))


def _longest_rollout(game: pyspiel.Game) -> int:
    return min(game.max_game_length() + 1, _LONGEST_ROLLOUT)


def _keys(game: pyspiel.Game, own: StatesRecord) -> list[tuple[StatesRecord, Clock | None]]:
    """The keys to try, coarsest first, each with the clock that it leaves out."""
    # Only a game that its parameters determine can be copied with another horizon.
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


def _pays_early(game: pyspiel.Game) -> bool:
    """Whether the game pays rewards before its end, which some games do without declaring it.

    A reward that the sample misses is counted at the terminal node.
    """
    if game.get_type().reward_model == _Type.RewardModel.REWARDS:
        return True
    return any(any(state.returns()) for rollout in sample(game) for state in rollout[:-1])


def _digest(game: MarkovGame) -> str:
    graph, transitions = game.graph, game.graph.transitions
    words = [
        list(graph.names),
        [sets.moves for sets in graph.action_sets],
        graph.opening,
        game.horizon,
    ]
    digest = hashlib.sha256(ascii(words).encode())
    numbers = (
        graph.rewards,
        graph.start,
        graph.final,
        transitions.data,
        transitions.indices,
        transitions.indptr,
    )
    for part in *numbers, *(sets.set_of_state for sets in graph.action_sets):
        digest.update(part.astype("<f8").tobytes())
    return digest.hexdigest()
