"""Exchange a tree's policies with OpenSpiel, whose Python and C++ tools both accept ours."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from functools import cached_property, partial
from typing import TypeAlias

import numpy as np
import pyspiel
from open_spiel.python import policy

from efg.model.arrays import Floats, Indices
from efg.model.policies import as_row
from efg.model.sequences import SequenceFormGame
from efg.openspiel.states import (
    InfosetNames,
    RenamedGame,
    decisions,
    in_turns,
    is_simultaneous,
    with_turn,
)
from efg.openspiel.versions import Version, source_names, version_like, version_of

Table: TypeAlias = dict[str, list[tuple[int, float]]]
Queried: TypeAlias = "pyspiel.Policy | policy.Policy | Mapping[str, object]"
"""An OpenSpiel policy, or a table whose keys are information-state strings."""


def tabulate(game: SequenceFormGame, given: Queried, player: int) -> dict[str, dict[int, float]]:
    """Ask a policy for `{action: probability}` at each infoset of one player that it knows.

    Args:
        game: A sequence form that came from OpenSpiel.
        given: An OpenSpiel policy, or a table keyed by information-state strings.
        player: 0 or 1.
    """
    if not game.spaces[player].infosets:
        return {}
    found: dict[str, dict[int, float]] = {}
    needs_renaming = partial(
        _needs_renaming, InfosetNames(game.source), *(space.infosets for space in game.spaces)
    )
    for version in versions_for(game, given, needs_renaming):
        found = _rows(version, given, player) or found
        # Some policies play uniformly at states that they do not know, so try the next version.
        if any(len(set(row.values())) > 1 for row in found.values()):
            break
    if not found:
        first = InfosetNames(game.source).at(next(decisions(game.source.game, player)), player)
        raise ValueError(
            f"The policy knows no infoset {first!r}, where player {player} first moves. "
            f"Is it a policy for that player of {game.name!r}?"
        )
    return found


class ExportedPolicy(policy.Policy):
    """Both players' behaviour in an OpenSpiel game. A subclass says how an infoset is looked up.

    It accepts states of `game`, and of the original game.

    Args:
        names: Names the infoset of a state.
        is_renamed: Whether OpenSpiel's own strings fail to tell all the infosets apart.
    """

    def __init__(self, names: InfosetNames, is_renamed: bool) -> None:
        self._names, self._is_renamed = names, is_renamed
        policy.Policy.__init__(self, None, [0, 1])
        del self.game  # It is found on demand, so that a pickle opens even where its game cannot.

    @cached_property
    def game(self) -> pyspiel.Game:
        """The version of the game that OpenSpiel's exploitability tools require.

        It is turn-based, and has a string for each infoset.

        Raises:
            GameError: If the policy was unpickled, and no string loads its game.
        """
        source = self._names.source
        return RenamedGame(source) if self._is_renamed else in_turns(source.game)

    def action_probabilities(
        self, state: "pyspiel.State | str", player_id: int | None = None
    ) -> dict[int, float]:
        """Return `{action: probability}` for the player to move, or for `player_id`.

        Args:
            state: A state, or the information-state string of a state of `game`.

        Raises:
            ValueError: If no single player moves at `state`, and `player_id` names none.
            KeyError: If the player has no such infoset.
        """
        if isinstance(state, str):
            return self._row_of_string(state)
        player = answering_player(state, player_id)
        if state.is_simultaneous_node() and not state.legal_actions(player):
            return {}
        return self._row(player, self._names.at(state, player))

    def _row(self, player: int, name: str) -> dict[int, float]:
        """Return the probabilities at the player's infoset of this name, or raise `KeyError`."""
        raise NotImplementedError

    def _row_of_string(self, text: str) -> dict[int, float]:
        for player in 0, 1:
            if text.startswith(prefix := self._prefix(player)):
                with suppress(KeyError):
                    return self._row(player, text.removeprefix(prefix))
        raise KeyError(text)

    def _prefix(self, player: int) -> str:
        """Return what precedes the name of a player's infoset in the strings of `game`."""
        return with_turn(player, "") if self._is_renamed or self._names.is_simultaneous else ""


class OpenSpielPolicy(ExportedPolicy, pyspiel.TabularPolicy):
    """A table of both players' behaviour in an OpenSpiel game. It can be copied and pickled.

    Args:
        game: A sequence form that came from OpenSpiel.
        behaviour: For each player, the probability of each sequence's last action.
    """

    def __init__(self, game: SequenceFormGame, behaviour: Sequence[Floats]) -> None:
        tables = [_table(game, player, behaviour[player]) for player in (0, 1)]
        self._adopt(InfosetNames(game.source), tables)

    def _adopt(self, names: InfosetNames, tables: Sequence[Table]) -> None:
        ExportedPolicy.__init__(self, names, _needs_renaming(names, tables[0], tables[1]))
        self._tables, prefixes = tables, (self._prefix(0), self._prefix(1))
        self._by_string = {
            prefix + name: row
            for prefix, table in zip(prefixes, tables, strict=True)
            for name, row in table.items()
        }
        pyspiel.TabularPolicy.__init__(self, self._by_string)

    def _row(self, player: int, name: str) -> dict[int, float]:
        return dict(self._tables[player][name])

    def __deepcopy__(self, memo: object) -> "OpenSpielPolicy":
        return _assemble(self._names, self._tables)  # The tables never change, so they are shared.

    def __reduce__(self) -> tuple[object, ...]:
        return _assemble, (self._names, self._tables)

    # OpenSpiel's converters read the next three attributes. They are large, so are built on demand.

    @cached_property
    def state_lookup(self) -> dict[str, int]:
        """The row of each information-state string."""
        return {name: row for row, name in enumerate(self._by_string)}

    @cached_property
    def action_probability_array(self) -> Floats:
        """(infosets, distinct actions) probabilities."""
        return np.nan_to_num(self._dense())

    @cached_property
    def legal_actions_mask(self) -> Indices:
        """(infosets, distinct actions), 1 where the action is legal."""
        return np.isfinite(self._dense()).astype(int)

    def _dense(self) -> Floats:
        table = np.full((len(self._by_string), self.game.num_distinct_actions()), np.nan)
        for row, pairs in enumerate(self._by_string.values()):
            for action, probability in pairs:
                table[row, action] = probability
        return table


def answering_player(state: pyspiel.State, player_id: int | None) -> int:
    """Return the player whom a question to a policy is about, or raise a `ValueError`."""
    player = state.current_player() if player_id is None else player_id
    if player not in (0, 1):
        raise ValueError(
            f"A policy answers for player 0 or 1, not {player}. Chance nodes and terminal "
            "states have no policy, and a simultaneous move needs a player_id."
        )
    return player


def _assemble(names: InfosetNames, tables: Sequence[Table]) -> OpenSpielPolicy:
    made = OpenSpielPolicy.__new__(OpenSpielPolicy)
    made._adopt(names, tables)
    return made


def _table(game: SequenceFormGame, player: int, behaviour: Floats) -> Table:
    space, moves = game.spaces[player], game.moves[player]
    return {
        name: list(zip(moves[i], behaviour[space.sequences(i)].tolist(), strict=True))
        for i, name in enumerate(source_names(game, player))
    }


def _needs_renaming(names: InfosetNames, first: Iterable[str], second: Iterable[str]) -> bool:
    """Whether OpenSpiel's strings fail to tell apart these infosets of the two players."""
    return names.source.by_history or not (names.is_simultaneous or set(first).isdisjoint(second))


def versions_for(
    game: SequenceFormGame, given: Queried, needs_renaming: Callable[[], bool]
) -> Iterator[Version]:
    """Yield the versions of a game that a policy may be for. Only a Python policy says which."""
    source = game.source
    # An `OpenSpielPolicy` accepts states of every version, and reading its `game` may fail.
    played = source.game if isinstance(given, OpenSpielPolicy) else getattr(given, "game", None)
    if isinstance(source.game, RenamedGame):
        yield version_of(game, "original")
    elif isinstance(played, pyspiel.Game):
        yield version_like(game, played)
    else:
        if needs_renaming():
            yield version_of(game, "renamed")
        yield version_of(game, "in turns")
        if is_simultaneous(source.game) and isinstance(given, Mapping | pyspiel.TabularPolicy):
            yield version_of(game, "original")


def _rows(version: Version, given: Queried, player: int) -> dict[str, dict[int, float]]:
    """Return a policy's rows for one version of the game; none if it lacks the first decision."""
    if not ask(given, next(decisions(version.game, player)), player):
        return {}
    needs_clones = may_change_states(given)  # The states are kept for the next call.
    return {
        name: row
        for name, state in version.states[player].items()
        if (row := dict(ask(given, state.clone() if needs_clones else state, player)))
    }


def may_change_states(given: Queried) -> bool:
    """Whether a policy is Python code of unknown origin, which might apply actions to a state."""
    return type(given) not in (dict, OpenSpielPolicy) and type(given).__module__ != "pyspiel"


def ask(given: Queried, state: pyspiel.State, player: int) -> dict[int, float]:
    """Return a policy's action probabilities at `state`; empty if the policy lacks that state."""
    try:
        if isinstance(given, Mapping):
            text = state.information_state_string(player)
            return as_row(given[text], repr(text))
        if not state.is_simultaneous_node():
            return given.action_probabilities(state)
        if isinstance(given, pyspiel.TabularPolicy) and not isinstance(given, policy.Policy):
            return given.action_probabilities(state.information_state_string(player))
        return given.action_probabilities(state, player)
    except (LookupError, pyspiel.SpielError):
        return {}
