"""A Markov game's play as people write it: tables by state, and [state, action] arrays."""

import re
from collections.abc import Mapping
from itertools import pairwise
from numbers import Integral
from typing import Any, NamedTuple, Self

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from efg.model.arrays import Floats, Indices
from efg.model.behaviour import FEASIBILITY, ROUNDED_SHARE
from efg.model.markov.game import MarkovGame
from efg.model.markov.graph import ActionSets
from efg.model.markov.schedule import Schedule, action_positions, actions_of_pairs, normalised
from efg.model.policies import (
    Policy,
    as_policy,
    rows_by_number,
    shares_of_row,
    split_policy,
)

_TIMED = re.compile(r"(.*?) ?\[at most (\d{1,18}) moves? left\]", re.DOTALL)


class TimedPolicy(NamedTuple):
    """One player's strategy and schedule, to look up by state and by the moves left."""

    menus: ActionSets
    first_action: Indices
    shares: Floats
    schedule: Schedule
    first_share: Indices

    @classmethod
    def of(cls, game: MarkovGame, player: int, strategy: Floats, schedule: Schedule | None) -> Self:
        """Return the policy of a strategy vector and its exceptions."""
        layout, schedule = game.graph.layouts[player], schedule or Schedule.empty()
        shares = layout.first_action, strategy[layout.places]
        return cls(game.graph.action_sets[player], *shares, schedule, schedule.starts(layout))

    def probabilities(self, state: int, moves_left: int | None) -> list[float]:
        """Return the probability of each action. A player who does not act has a single one."""
        start, stop = self.first_action[state : state + 2]
        if len(self.schedule.states) and stop - start > 1:
            first, last = self.schedule.states.searchsorted([state, state + 1])
            exception = first + self.schedule.moves_left[first:last].searchsorted(moves_left or 0)
            if exception < last:
                start, stop = self.first_share[exception : exception + 2]
                return self.schedule.probabilities[start:stop].tolist()
        return self.shares[start:stop].tolist()

    def row(self, state: int, moves_left: int | None) -> dict[Any, float]:
        """Return `{move: probability}`, which is empty where the player does not act."""
        if (menu := self.menus.set_of_state[state]) < 0:
            return {}
        return dict(zip(self.menus.moves[menu], self.probabilities(state, moves_left), strict=True))


def timed_name(state: str, moves_left: int) -> str:
    """Return the key of an exception in a policy."""
    return f"{state} [at most {moves_left} move{'s' * (moves_left != 1)} left]"


def scheduled_policy(
    game: MarkovGame, player: int, strategy: Floats, schedule: Schedule | None
) -> Policy:
    """Return `{state: {action: probability}}`, with a further key for each exception."""
    policy = as_policy(game.spaces[player], strategy)
    if schedule is not None:
        menus, shares = game.graph.action_sets[player], schedule.probabilities.tolist()
        spans = pairwise(schedule.starts(game.graph.layouts[player]).tolist())
        for state, last, (start, stop) in zip(
            schedule.states.tolist(), schedule.moves_left.tolist(), spans, strict=True
        ):
            if menus.set_of_state[state] >= 0:
                row = zip(menus.labels[menus.set_of_state[state]], shares[start:stop], strict=True)
                policy[timed_name(game.states[state], last)] = dict(row)
    return policy


def split_scheduled(game: MarkovGame, table: Mapping[Any, Any]) -> tuple[dict[Any, Any], ...]:
    """Split one table of a game in turns into one for each player."""
    names = set(game.states)
    states = {key: _state_and_moment(key, names)[0] for key in table}
    parts = split_policy(game, dict.fromkeys(states.values()))
    return tuple({key: table[key] for key in table if states[key] in part} for part in parts)


def play_of_policy(
    game: MarkovGame, player: int, policy: Mapping[Any, Any]
) -> tuple[Floats, Schedule | None]:
    """Return the strategy and the schedule of a table such as `scheduled_policy` gives.

    A state may be left out if the player has no choice there, or its own actions never lead there.
    """
    space, layout = game.spaces[player], game.graph.layouts[player]
    numbers = {name: i for i, name in enumerate(space.infosets)}
    keys = [_state_and_moment(key, numbers) for key in policy]
    names = {state: _state_name(game, state, numbers) for state, _ in keys}
    who, distinct = f"Player {player} of {game.name}", {name: name for name in names.values()}
    infosets = {name: i for i, name in rows_by_number(distinct, numbers, who).items()}
    rows: dict[int, dict[float, Floats]] = {}
    for (name, last), (key, row) in zip(keys, policy.items(), strict=True):
        if last < np.inf and (game.horizon is None or last < 1):
            fault = "has no horizon" if game.horizon is None else "has no move then"
            raise ValueError(f"The policy has a row for {key!r}, but {game.name} {fault}.")
        i = infosets[names[name]]
        if last in (timed := rows.setdefault(int(layout.states[i]), {})):
            raise ValueError(f"{who} has one state {key!r}, but the policy names it twice.")
        place = f"state {space.infosets[i]!r} of player {player}"
        timed[last] = shares_of_row(_by_action(row), space.actions[i], game.moves[player][i], place)
    shares, exceptions = np.zeros(len(layout.places)), []
    for state, timed in sorted(rows.items()):
        for moves_left, row in sorted(timed.items(), key=lambda item: item[0]):
            if moves_left >= (game.horizon or np.inf):
                shares[layout.first_action[state] : layout.first_action[state + 1]] = row
                break
            exceptions.append((state, moves_left, row))
    schedule = None
    if exceptions:
        states, lasts, parts = zip(*exceptions, strict=True)
        schedule = Schedule(np.array(states), np.array(lasts), np.concatenate(parts))
    _check_nothing_missing(game, player, shares, schedule)
    return _as_strategy(game, player, shares), schedule


def strategy_of_array(game: MarkovGame, player: int, given: Any) -> Floats:
    """Return the strategy of (states, actions) probabilities.

    A column is an action's number in the source or, for actions that are no numbers, its position
    among those of its state. A row is not read if the player has no choice in its state.
    """
    graph, name = game.graph, f"Player {player}'s policy"
    menus, first = graph.action_sets[player], graph.layouts[player].first_action
    is_numbered = all(isinstance(m, Integral) and int(m) >= 0 for each in menus.moves for m in each)
    columns = np.zeros((len(menus.moves) + 1, graph.counts[:, player].max(initial=1)), np.int64)
    for row, moves in zip(columns, menus.moves, strict=False):
        row[: len(moves)] = moves if is_numbered else range(len(moves))
    table = np.asarray(given, np.float64)
    if len(table) != len(graph) or table.shape[1] <= columns.max():
        raise ValueError(
            f"{name} has shape {table.shape}, but the game has {len(graph)} states and "
            f"{columns.max() + 1} actions."
        )
    states = np.arange(len(graph)).repeat(np.diff(first))
    shares = table[
        states, columns[menus.set_of_state[states], np.arange(len(states)) - first[states]]
    ]
    sums = np.add.reduceat(shares, first[:-1])
    is_sound = (abs(sums - 1) <= ROUNDED_SHARE) & (abs(table).sum(axis=1) <= sums + ROUNDED_SHARE)
    is_sound &= table.min(axis=1) >= -FEASIBILITY
    if len(faults := np.flatnonzero(~is_sound & _has_choice(game, player))):
        state = faults[0]
        raise ValueError(
            f"{name} at state {game.states[state]!r} is {np.array2string(table[state])}. It must "
            "be probabilities that sum to 1, on the legal actions "
            f"{columns[menus.set_of_state[state], : graph.counts[state, player]].tolist()}."
        )
    return _as_strategy(game, player, np.where(is_sound[states], shares, 0))


def _as_strategy(game: MarkovGame, player: int, shares: Floats) -> Floats:
    layout, strategy = game.graph.layouts[player], np.ones(game.shape[player])
    strategy[layout.places] = normalised(shares, layout.first_action)
    return strategy


def _state_and_moment(key: Any, names: Any) -> tuple[Any, float]:
    """A key's state, and the most moves left with which it holds."""
    timed = isinstance(key, str) and key not in names and _TIMED.fullmatch(key)
    return (timed[1], int(timed[2])) if timed else (key, np.inf)


def _by_action(row: Any) -> Any:
    """A plain list of probabilities goes by the actions' numbers, as a row of an array does."""
    is_plain = isinstance(row, list | tuple) or (isinstance(row, np.ndarray) and row.ndim == 1)
    return dict(enumerate(row)) if is_plain and all(map(np.isscalar, row)) else row


def _state_name(game: MarkovGame, key: Any, names: Any) -> Any:
    """A number that is no state's name is a state's position."""
    is_position = isinstance(key, Integral) and 0 <= int(key) < len(game.states)
    return game.states[int(key)] if is_position and str(key) not in names else str(key)


def _has_choice(game: MarkovGame, player: int) -> Any:
    """(states,) whether the player has several actions, and play has not already ended."""
    graph = game.graph
    matters = (graph.rewards != 0) | (np.diff(graph.transitions.indptr) > 0)
    return (graph.counts[:, player] > 1) & np.logical_or.reduceat(matters, graph.first_pair[:-1])


def _check_nothing_missing(
    game: MarkovGame, player: int, shares: Floats, schedule: Schedule | None
) -> None:
    graph, layout = game.graph, game.graph.layouts[player]
    is_silent = np.add.reduceat(shares, layout.first_action[:-1]) == 0
    if not (is_missing := is_silent & _has_choice(game, player)).any():
        return
    is_played = (shares > 0) | is_silent.repeat(np.diff(layout.first_action))
    if schedule is not None:
        is_played[action_positions(layout, schedule.states)[schedule.probabilities > 0]] = True
    cells = np.flatnonzero(is_played[actions_of_pairs(graph, player)])
    rows = np.ones(len(cells)), cells, cells.searchsorted(graph.first_pair)
    links = sparse.csr_array(rows, shape=(len(graph), len(graph.rewards))) @ graph.transitions
    moves = dijkstra(links, indices=np.flatnonzero(graph.start), unweighted=True, min_only=True)
    nearest = int(np.where(is_missing, moves, np.inf).argmin())
    if is_missing[nearest] and moves[nearest] < (game.horizon or np.inf):
        raise ValueError(
            f"The policy reaches state {game.states[nearest]!r} of player {player}, but says "
            "nothing of it."
        )
