"""The forms of policy that only a Markov game has.

A table's key may be a state's position, or a state with a count of moves left. Its row may be a
plain list. A whole policy may be a (states, actions) array or DataFrame.
"""

import math
import re
from collections.abc import Container, Hashable, Sequence
from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from efg.model.arrays import Floats
from efg.model.markov.game import MarkovGame
from efg.model.markov.schedule import Schedule, action_positions, actions_of_pairs, normalised
from efg.model.play import Play
from efg.model.policies import Moves
from efg.policies.adapter import PolicyAdapter, Reading
from efg.policies.names import infosets_of, owners_of
from efg.policies.tables import Rows, Table
from efg.policies.validation import check_probabilities

_TIMED_KEY = re.compile(r"(.*?) ?\[at most (\d{1,18}) moves? left\]", re.DOTALL)
"""The keys that `efg.model.markov.policies.timed_name` writes."""


class MarkovAdapter(PolicyAdapter):
    """A Markov game's strategy vector is itself a behaviour vector, with an infoset per state."""

    game: MarkovGame
    _noun = "state"

    @property
    def _moves(self) -> Sequence[Moves]:
        return self.game.moves

    def _from_pandas(self, player: int, given: Any) -> object:
        return given.fillna(0).to_dict("index") if hasattr(given, "columns") else given

    def _from_vector(self, player: int, given: Any, is_lock: bool = False) -> Reading:
        try:
            array = None if isinstance(given, Play) else np.asarray(given, np.float64)
        except (TypeError, ValueError):
            array = None
        if array is None or array.ndim != 2:
            return super()._from_vector(player, given)
        return Reading(Play(_behaviour_of_array(self.game, player, array, is_lock)), True)

    def _from_table(self, table: Table, players: tuple[int, ...], is_lock: bool) -> list[Reading]:
        parts = self._split(table) if len(players) == 2 else [table]
        return [
            Reading(self._play_of_table(player, part, is_lock), True)
            for player, part in zip(players, parts, strict=True)
        ]

    def _owners(self, table: Table) -> list[int]:
        names = set(self.game.states)
        states = [_parse_key(self.game, key, names)[0] for key in table]
        return owners_of(self.game, states)

    def _play_of_table(self, player: int, table: Table, is_lock: bool) -> Play:
        game, space = self.game, self.game.spaces[player]
        if len(space.parent) == 1 and table and all(map(np.isscalar, table.values())):
            table = {space.infosets[0]: table}
        names = set(space.infosets)
        parsed = [_parse_key(game, key, names) for key in table]
        states = dict.fromkeys(state for state, _ in parsed)
        infoset_of = dict(zip(states, infosets_of(game, player, states), strict=True))
        # The table's rows, by their infoset and the most moves left with which they hold.
        timed: dict[tuple[int, float], object] = {}
        for (state, moves_left), (key, row) in zip(parsed, table.items(), strict=True):
            if moves_left < math.inf and (game.horizon is None or moves_left < 1):
                fault = "has no horizon" if game.horizon is None else "has no move then"
                raise ValueError(f"The policy has a row for {key!r}, but {game.name} {fault}.")
            if (infoset_of[state], moves_left) in timed:
                who = f"Player {player} of {game.name}"
                raise ValueError(f"{who} has one state {key!r}, but the policy names it twice.")
            timed[infoset_of[state], moves_left] = _by_action(row)
        matches = {player: {row: infoset for row, (infoset, _) in enumerate(timed)}}
        (rows,) = self._table_reader(is_lock).rows(list(timed.values()), matches)
        return _scheduled(game, player, list(timed), rows)

    def _completed(self, player: int, reading: Reading) -> Reading:
        """A state may be left out if the player has no choice there, or the policy avoids it."""
        if not reading.is_behaviour:
            return reading
        layout, play = self.game.graph.layouts[player], reading.play
        probabilities = play.strategy[layout.places]
        if not np.isnan(probabilities).any():
            return Reading(play, False)
        _check_complete(self.game, player, probabilities, play.schedule)
        strategy = np.ones(len(play.strategy))
        strategy[layout.places] = normalised(probabilities, layout.first_action)
        return Reading(play._replace(strategy=strategy), False)


def _parse_key(game: MarkovGame, key: Hashable, names: Container[str]) -> tuple[str, float]:
    """The name of a key's state, and the most moves left with which its row holds."""
    if str(key) not in names:
        if isinstance(key, Integral) and 0 <= int(key) < len(game.states):
            return game.states[int(key)], math.inf
        if isinstance(key, str) and (timed := _TIMED_KEY.fullmatch(key)):
            return timed[1], int(timed[2])
    return str(key), math.inf


def _by_action(row: Any) -> object:
    """A plain list of probabilities is indexed by the actions' numbers, as an array's row is."""
    is_plain = isinstance(row, list | tuple) or (isinstance(row, np.ndarray) and row.ndim == 1)
    return dict(enumerate(row)) if is_plain and all(map(np.isscalar, row)) else row


def _scheduled(game: MarkovGame, player: int, keys: list[tuple[int, float]], rows: Rows) -> Play:
    """Sort rows, keyed by infoset and moves left, into a stationary policy and its exceptions."""
    layout, horizon = game.graph.layouts[player], game.horizon or math.inf
    states = layout.states[[infoset for infoset, _ in keys]]
    starts = np.append(0, np.diff(layout.first_action)[states].cumsum())
    probabilities = normalised(rows.probabilities, starts)
    behaviour = np.full(game.shape[player], np.nan)
    behaviour[0], exceptions = 1.0, []
    timed = zip(states.tolist(), (last for _, last in keys), range(len(keys)), strict=True)
    # Of the rows that hold at the first move, the one with the fewest moves left comes last.
    for state, moves_left, row in sorted(timed, reverse=True):
        span = slice(starts[row], starts[row + 1])
        if moves_left >= horizon:
            behaviour[rows.sequences[span]] = probabilities[span]
        else:
            exceptions.append((state, moves_left, probabilities[span]))
    if not exceptions:
        return Play(behaviour)
    at, lasts, parts = zip(*reversed(exceptions), strict=True)
    return Play(behaviour, Schedule(np.array(at), np.array(lasts), np.concatenate(parts)))


def _behaviour_of_array(game: MarkovGame, player: int, array: Floats, is_lock: bool) -> Floats:
    """The behaviour vector of (states, actions) probabilities.

    A column is an action's number in the source or, for actions that are not numbers, its position
    among those of its state. A row is not read if the player has no choice in its state. In a
    lock, a row of NaNs leaves its state free.
    """
    graph, name = game.graph, f"Player {player}'s policy"
    sets, layout = graph.action_sets[player], graph.layouts[player]
    is_numbered = all(isinstance(m, Integral) and int(m) >= 0 for each in sets.moves for m in each)
    columns = np.zeros((len(sets.moves) + 1, graph.counts[:, player].max(initial=1)), np.int64)
    for row, moves in zip(columns, sets.moves, strict=False):
        row[: len(moves)] = moves if is_numbered else range(len(moves))
    if len(array) != len(graph) or array.shape[1] <= columns.max():
        raise ValueError(
            f"{name} has shape {array.shape}, but the game has {len(graph)} states and "
            f"{columns.max() + 1} actions."
        )

    def whole_row(state: int) -> str:
        return f"{name} at state {game.states[state]!r} is"

    def legal_part(state: int) -> str:
        legal = columns[sets.set_of_state[state], : graph.counts[state, player]].tolist()
        return f"{whole_row(state)} {array[state]}, so the legal actions {legal} have"

    is_read = _has_choice(game, player)
    if is_lock:
        is_read &= ~np.isnan(array).all(axis=1)
    array, skipped = np.where(is_read[:, None], array, 0.0), np.flatnonzero(~is_read)
    states = np.arange(len(graph)).repeat(np.diff(layout.first_action))
    actions = np.arange(len(states)) - layout.first_action[states]
    legal = array[states, columns[sets.set_of_state[states], actions]]
    # If both a row's legal part and the whole row sum to 1, illegal actions have nothing.
    whole_rows = np.arange(len(graph)).repeat(array.shape[1])
    check_probabilities(legal, states, legal_part, skipped)
    check_probabilities(array.ravel(), whole_rows, whole_row, skipped)
    behaviour = np.empty(game.shape[player])
    behaviour[layout.places] = np.where(is_read[states], legal, np.nan)
    behaviour[0] = 1.0
    return behaviour


def _has_choice(game: MarkovGame, player: int) -> NDArray[np.bool_]:
    """(states,) whether the player has several actions, and the game has not already ended."""
    graph = game.graph
    matters = (graph.rewards != 0) | (np.diff(graph.transitions.indptr) > 0)
    return (graph.counts[:, player] > 1) & np.logical_or.reduceat(matters, graph.first_pair[:-1])


def _check_complete(
    game: MarkovGame, player: int, probabilities: Floats, schedule: Schedule | None
) -> None:
    """Raise if a breadth-first search along the policy's actions meets a state that is left out."""
    graph, layout = game.graph, game.graph.layouts[player]
    is_unstated = np.isnan(probabilities)
    is_missing = is_unstated[layout.first_action[:-1]] & _has_choice(game, player)
    if not is_missing.any():
        return
    is_played = (probabilities > 0) | is_unstated
    if schedule is not None:
        is_played[action_positions(layout, schedule.states)[schedule.probabilities > 0]] = True
    pairs = np.flatnonzero(is_played[actions_of_pairs(graph, player)])
    rows = np.ones(len(pairs)), pairs, pairs.searchsorted(graph.first_pair)
    links = sparse.csr_array(rows, shape=(len(graph), len(graph.rewards))) @ graph.transitions
    moves = dijkstra(links, indices=np.flatnonzero(graph.start), unweighted=True, min_only=True)
    nearest = int(np.where(is_missing, moves, np.inf).argmin())
    if is_missing[nearest] and moves[nearest] < (game.horizon or np.inf):
        raise ValueError(
            f"The policy reaches state {game.states[nearest]!r} of player {player}, but says "
            "nothing of it."
        )
