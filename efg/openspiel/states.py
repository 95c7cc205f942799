"""The versions of an OpenSpiel game in which a policy may be queried: original, turn-based and
renamed. Also traversals of their states.
"""

from collections.abc import Iterator
from itertools import product
from typing import Any, Self

import pyspiel
from open_spiel.python.observation import make_observation

from efg.openspiel.records import TreeRecord
from efg.walk.rules import SIMULTANEOUS, TERMINAL, after, choices


def is_simultaneous(game: pyspiel.Game) -> bool:
    """Whether a `pyspiel.Game` has simultaneous moves."""
    return game.get_type().dynamics == pyspiel.GameType.Dynamics.SIMULTANEOUS


def in_turns(game: pyspiel.Game) -> pyspiel.Game:
    """Return the game itself, or the turn-based version of a simultaneous one."""
    return pyspiel.convert_to_turn_based(game) if is_simultaneous(game) else game


def with_turn(player: int, name: str) -> str:
    """Return an infoset's name as the turn-based version of a game spells it."""
    return f"Current player: {player}\n{name}"


class InfosetNames:
    """Names infosets at the states of any version of a game. Once made, it needs no game.

    Attributes:
        is_simultaneous: Whether the source's game has simultaneous moves.
    """

    def __init__(self, source: TreeRecord) -> None:
        self.source, self.is_simultaneous = source, is_simultaneous(source.game)
        self._is_renamed = isinstance(source.game, RenamedGame)

    def at(self, state: pyspiel.State, player: int) -> str:
        """Return the name of a player's infoset at `state`."""
        is_wrapped = isinstance(state, _RenamedState) and not self._is_renamed
        outer = state.original if is_wrapped else state
        if self.is_simultaneous and isinstance(outer, pyspiel.TurnBasedSimultaneousState):
            # The inner state is freed with the outer one, so `outer` must outlive this call.
            return self.source.infoset(outer.simultaneous_game_state(), player)
        return self.source.infoset(outer, player)


def unwrapped(state: pyspiel.State) -> pyspiel.State:
    """Return the original game's state, given a state of its turn-based or renamed version."""
    outer = state.original if isinstance(state, _RenamedState) else state
    if isinstance(outer, pyspiel.TurnBasedSimultaneousState):
        return outer.simultaneous_game_state().clone()  # The inner one is freed with the outer.
    return outer


def turns(game: pyspiel.Game) -> Iterator[tuple[pyspiel.State, int]]:
    """Yield every state at which a player acts, with that player, in the order of the walk."""
    stack = [game.new_initial_state()]
    while stack:
        state = stack.pop()
        mover = state.current_player()
        if mover == SIMULTANEOUS:
            yield from ((state, player) for player in (0, 1) if state.legal_actions(player))
        elif mover >= 0:
            yield state, mover
        if mover != TERMINAL:
            stack += [after(state, moves) for moves in product(*choices(state, mover))][::-1]


def decisions(game: pyspiel.Game, player: int) -> Iterator[pyspiel.State]:
    """Yield every state at which `player` acts, in the order of the walk."""
    return (state for state, mover in turns(game) if mover == player)


class RenamedGame(pyspiel.Game):
    """A turn-based game whose information-state strings are our names for its infosets.

    OpenSpiel's tools know an infoset by its string alone. So they need this version of a game
    that has no strings, or gives one string to several infosets.

    Attributes:
        original: The turn-based game that makes every move.
    """

    def __init__(self, source: TreeRecord) -> None:
        self._names, self.original = InfosetNames(source), in_turns(source.game)
        game, kind = self.original, self.original.get_type()
        kept = (
            "dynamics chance_mode information utility reward_model max_num_players "
            "min_num_players provides_observation_string provides_observation_tensor"
        )
        renamed = pyspiel.GameType(
            # With the original's name, OpenSpiel would reload the original instead of this game.
            short_name=f"{source.game.get_type().short_name}_by_infosets",
            long_name=kind.long_name,
            provides_information_state_string=True,
            provides_information_state_tensor=False,
            parameter_specification={},
            **{name: getattr(kind, name) for name in kept.split()},
        )
        asked = (
            "num_distinct_actions max_chance_outcomes num_players min_utility max_utility "
            "utility_sum max_game_length"
        )
        facts = pyspiel.GameInfo(**{name: getattr(game, name)() for name in asked.split()})
        super().__init__(renamed, facts, {})

    def new_initial_state(self) -> "_RenamedState":
        """Return the root."""
        return _RenamedState(self, _Shared(self._names, self.original.new_initial_state()))

    def make_py_observer(
        self, iig_obs_type: "pyspiel.IIGObservationType | None" = None, params: object = None
    ) -> "_InfosetObserver | _OriginalObserver":
        """Return the observer from which OpenSpiel reads a state's strings and tensors."""
        if iig_obs_type is not None and iig_obs_type.perfect_recall:
            return _InfosetObserver()
        return _OriginalObserver(make_observation(self.original, iig_obs_type, params))

    def __reduce__(self) -> tuple[object, ...]:
        return RenamedGame, (self._names.source,)


class _Shared:
    """A state that never changes, so that OpenSpiel's clones need no copy of it or its game."""

    def __init__(self, names: InfosetNames, state: pyspiel.State) -> None:
        self.names, self.state = names, state

    def __deepcopy__(self, memo: object) -> Self:
        return self


class _RenamedState(pyspiel.State):
    def __init__(self, game: RenamedGame, shared: _Shared) -> None:
        super().__init__(game)
        self._shared = shared

    @property
    def original(self) -> pyspiel.State:
        return self._shared.state

    def infoset(self, player: int) -> str:
        return with_turn(self.current_player(), self._shared.names.at(self, player))

    def current_player(self) -> int:
        return self.original.current_player()

    def is_terminal(self) -> bool:
        return self.original.is_terminal()

    def chance_outcomes(self) -> list[tuple[int, float]]:
        return self.original.chance_outcomes()

    def returns(self) -> list[float]:
        return self.original.returns()

    def rewards(self) -> list[float]:
        return self.original.rewards()

    def _legal_actions(self, player: int) -> list[int]:
        return self.original.legal_actions(player)

    def _apply_action(self, action: int) -> None:
        self._shared = _Shared(self._shared.names, self.original.child(action))

    def _action_to_string(self, player: int, action: int) -> str:
        return self.original.action_to_string(player, action)

    def __str__(self) -> str:
        return str(self.original)

    def __reduce__(self) -> tuple[object, ...]:
        return replayed, (self.get_game(), self.history())


def replayed(game: pyspiel.Game, history: list[int]) -> pyspiel.State:
    """Return the state after a history, in which a simultaneous move is two actions.

    A last simultaneous move that lacks player 1's action is not made.
    """
    state = game.new_initial_state()
    if not is_simultaneous(game):
        for action in history:
            state.apply_action(action)
        return state
    actions = iter(history)
    for action in actions:
        if not state.is_simultaneous_node():
            state.apply_action(action)
        elif (second := next(actions, None)) is not None:
            state.apply_actions([action, second])
    return state


_replay = replayed
"""The name under which older pickles of a `RenamedGame`'s states know that function."""


class _InfosetObserver:
    tensor = None

    def __init__(self) -> None:
        self.dict: dict[str, object] = {}

    def set_from(self, state: _RenamedState, player: int) -> None:
        """There is no tensor to fill."""

    def string_from(self, state: _RenamedState, player: int) -> str:
        return state.infoset(player)


class _OriginalObserver:
    def __init__(self, observer: Any) -> None:
        self._observer, self.tensor, self.dict = observer, observer.tensor, observer.dict

    def set_from(self, state: _RenamedState, player: int) -> None:
        self._observer.set_from(state.original, player)

    def string_from(self, state: _RenamedState, player: int) -> str:
        return self._observer.string_from(state.original, player)
