"""Exchange a Markov game's policies with OpenSpiel. They depend on the state and the moves left."""

import math
import random
from collections import deque
from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import chain, product

import numpy as np
import pyspiel
from numpy.typing import NDArray
from open_spiel.python import policy

from efg.model.arrays import Floats
from efg.model.markov.game import MarkovGame
from efg.model.markov.policies import TimedPolicy, timed_name
from efg.model.markov.schedule import Schedule
from efg.openspiel.policy import answering_player, ask
from efg.openspiel.records import StatesRecord, decisions_made
from efg.openspiel.states import RenamedGame, in_turns, is_simultaneous, unwrapped
from efg.support.errors import UnsupportedGameError
from efg.walk.rules import CHANCE, SIMULTANEOUS, TERMINAL, after, choices

_MOST_MOMENTS = 50_000
"""A policy is queried at every count of moves left if states times horizon is at most this."""

_ROLLOUTS = 8
"""Random rollouts, which query a policy later in the game than a breadth-first search does."""

_LONGEST_ROLLOUT = 2_000
"""Each state holds its history, so a rollout's cost is quadratic in its length."""

_Play = TimedPolicy
"""The name under which earlier pickles of a `MarkovPolicy` hold the class."""

_PROBABILITY_TOLERANCE = 1e-6
"""Two answers of a policy that differ by less are the same, as a float32 network's may be."""

_Tensors = dict[str, NDArray[np.float32]]


class MarkovPolicy(policy.Policy):
    """Both players' policies in an OpenSpiel game that was solved as a Markov game.

    It can be copied and pickled, and accepts states of `game` and of the original game. It has
    no table of histories, which OpenSpiel's C++ tools need. For a small game, `to_tabular()`
    builds that table.

    Args:
        game: A Markov game that came from OpenSpiel.
        strategies: Each player's strategy vector.
        schedules: Each player's exceptions near the horizon, if any.

    Raises:
        GameError: If the game was read from a file, and its game string now loads another game.
    """

    def __init__(
        self,
        game: MarkovGame,
        strategies: Sequence[Floats],
        schedules: Sequence[Schedule | None] | None,
    ) -> None:
        super().__init__(game.source.game, [0, 1])
        del self.game  # It is found on demand, so that a pickle opens even where its game cannot.
        # A source forgets the user's key when it is pickled.
        self._source, self._key, self._names = game.source, game.source.key, game.states
        self._plays = [
            TimedPolicy.of(
                game, player, strategies[player], schedules[player] if schedules else None
            )
            for player in (0, 1)
        ]

    @cached_property
    def game(self) -> pyspiel.Game:
        """The version of the game that OpenSpiel's exploitability tools require.

        It is turn-based, and has a string for each history.

        Raises:
            GameError: If the policy was unpickled, and no string loads its game.
        """
        return _by_histories(self._source)

    def action_probabilities(
        self, state: pyspiel.State, player_id: int | None = None
    ) -> dict[int, float]:
        """Return `{action: probability}` for the player to move, or for `player_id`.

        Raises:
            ValueError: If no single player moves at `state`, and `player_id` names none.
            KeyError: If the game has no such state.
        """
        player, own = answering_player(state, player_id), unwrapped(state)
        name, source = str(self._name(own)), self._source
        if source.cut and decisions_made(own) >= source.cut:
            actions = own.legal_actions(player)  # Past the horizon that the user set, any will do.
            return {action: 1 / len(actions) for action in actions}
        return self._plays[player].row(self._numbers[name], source.moves_left(own))

    @cached_property
    def _name(self) -> Callable[[pyspiel.State], Hashable]:
        return replace(self._source, key=self._key).key_function()

    @cached_property
    def _numbers(self) -> dict[str, int]:
        return {name: number for number, name in enumerate(self._names)}

    def __getstate__(self) -> dict[str, object]:
        return {k: v for k, v in vars(self).items() if k not in ("game", "_name", "_numbers")}

    def table(self, player: int) -> dict[str, dict[int, float]]:
        """Return one player's `{state: {action: probability}}`, with a key for each exception."""
        play = self._plays[player]
        endless = int(play.schedule.moves_left.max(initial=0)) + 1
        rows = {name: play.row(state, endless) for state, name in enumerate(self._names)}
        for state, last in zip(
            play.schedule.states, play.schedule.moves_left.tolist(), strict=True
        ):
            rows[timed_name(self._names[state], last)] = play.row(state, last)
        return {name: row for name, row in rows.items() if row}

    def is_for(self, game: MarkovGame) -> bool:
        """Whether it names states, and counts the moves left, as `game` does."""
        return game.horizon == self._source.horizon and list(game.states) == list(self._names)


def tabulate(game: MarkovGame, given: pyspiel.Policy, player: int) -> dict[str, dict[int, float]]:
    """Ask a policy for `{action: probability}` at each state of one player that it knows.

    Args:
        game: A Markov game that came from OpenSpiel.
        given: An OpenSpiel policy.
        player: 0 or 1.

    Raises:
        ValueError: If the policy is seen to depend on more than the state and the moves left.
    """
    if isinstance(given, MarkovPolicy) and given.is_for(game):
        return given.table(player)
    root = _version(game.source, given).new_initial_state()
    is_timed = game.horizon is not None and game.horizon * len(game.states) <= _MOST_MOMENTS
    answers: dict[str, dict[int, tuple[dict[int, float], list[int]]]] = {}
    for state, name, made in _Visits(game, root, is_timed):
        if state.current_player() not in (player, SIMULTANEOUS) or not state.legal_actions(player):
            continue
        if row := dict(ask(given, state, player)):
            first, history = answers.setdefault(name, {}).setdefault(made, (row, state.history()))
            if first != row and _differ(first, row):
                raise ValueError(
                    f"In state {name!r}, player {player}'s policy plays {first} after the history "
                    f"{history}, but {row} after {state.history()}. A Markov game's policy may "
                    "depend only on the state. If the tree is small, give efg.sequence_form."
                )
    table = {}
    for name, rows in answers.items():
        earlier = None
        for made, (row, _) in sorted(rows.items()):
            if row != earlier:
                table[timed_name(name, (game.horizon or 0) - made) if earlier else name] = row
            earlier = row
    return table


def observations(game: MarkovGame) -> tuple[_Tensors, _Tensors]:
    """Return each player's observation tensor at each state where it acts, by the state's name.

    Raises:
        UnsupportedGameError: If a tensor is seen to depend on more than the state.
    """
    found: tuple[_Tensors, _Tensors] = {}, {}
    for state, name, _ in _Visits(game, game.source.game.new_initial_state(), is_timed=False):
        for player in 0, 1:
            if state.current_player() in (player, SIMULTANEOUS) and state.legal_actions(player):
                tensor = np.array(state.observation_tensor(player), np.float32)
                if not np.array_equal(found[player].setdefault(name, tensor), tensor):
                    raise UnsupportedGameError(
                        f"In {game.name}, player {player} has several observation tensors in "
                        f"state {name!r}, so a network would depend on more than the state. If "
                        "the tree is small, give efg.sequence_form."
                    )
    return found


def _differ(one: dict[int, float], other: dict[int, float]) -> bool:
    return any(
        abs(one.get(action, 0) - other.get(action, 0)) > _PROBABILITY_TOLERANCE
        for action in one | other
    )


def _by_histories(source: StatesRecord) -> pyspiel.Game:
    return RenamedGame(source.by_histories())


def _version(source: StatesRecord, given: pyspiel.Policy) -> pyspiel.Game:
    """The version of a game that a policy is for. Only a Python policy says which."""
    played = source.game if isinstance(given, MarkovPolicy) else getattr(given, "game", None)
    if isinstance(played, RenamedGame):
        return _by_histories(source)
    if isinstance(played, pyspiel.Game) and is_simultaneous(played):
        return source.game
    return in_turns(source.game)


class _Visits:
    """Decisions, each with its state's name and, if `is_timed`, the decisions made before it."""

    def __init__(self, game: MarkovGame, root: pyspiel.State, is_timed: bool) -> None:
        self._root, self._is_timed = root, is_timed
        self._key, self._horizon = game.source.key_function(), game.horizon or math.inf

    def __iter__(self) -> Iterator[tuple[pyspiel.State, str, int]]:
        return chain(self._walk(), *map(self._rollout, range(_ROLLOUTS)))

    def _walk(self) -> Iterator[tuple[pyspiel.State, str, int]]:
        """Breadth-first search: yield a state once per incoming edge, but expand it only once."""
        waiting, met = deque([(self._root, 0)]), set()
        while waiting:
            state, made = waiting.popleft()
            if (mover := state.current_player()) == TERMINAL or made >= self._horizon:
                continue
            if mover != CHANCE:
                own = unwrapped(state)
                yield state, (name := str(self._key(own))), made * self._is_timed
                # In the turn-based version, the state's name omits player 0's pending action.
                pending = state.history()[-1:] if mover == 1 != own.current_player() else []
                if (key := (name, made * self._is_timed, mover, *pending)) in met:
                    continue
                met.add(key)
                made += _completes_a_move(mover, own)
            waiting += [(after(state, moves), made) for moves in product(*choices(state, mover))]

    def _rollout(self, seed: int) -> Iterator[tuple[pyspiel.State, str, int]]:
        state, made, draws = self._root, 0, random.Random(seed)
        while (mover := state.current_player()) != TERMINAL:
            if made >= min(self._horizon, _LONGEST_ROLLOUT):
                return
            if mover != CHANCE:
                yield state, str(self._key(own := unwrapped(state))), made * self._is_timed
                made += _completes_a_move(mover, own)
            state = after(state, list(map(draws.choice, choices(state, mover))))


def _completes_a_move(mover: int, own: pyspiel.State) -> bool:
    """Whether this action ends a move. Player 0's half of a simultaneous move does not."""
    return not (mover == 0 and own.is_simultaneous_node() and own.legal_actions(1))
