"""OpenSpiel's policies, in and out. Its Python and its C++ tools both accept ours."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pyspiel
from open_spiel.python import policy

from efg.arrays import Floats
from efg.sequences import SequenceFormGame


def tabulate(game: SequenceFormGame, given: Any) -> tuple[dict[str, Any], ...]:
    """Ask any OpenSpiel policy for `{action: probability}` at each infoset of each player."""
    tables: tuple[dict[str, Any], ...] = {}, {}
    played = getattr(given, "game", None)
    source, simultaneous = game.source.game, pyspiel.GameType.Dynamics.SIMULTANEOUS
    # OpenSpiel's solvers work on the turn-based version of a simultaneous game.
    in_turns = source.get_type().dynamics == simultaneous and (
        played is None or played.get_type().dynamics != simultaneous
    )
    stack = [(pyspiel.convert_to_turn_based(source) if in_turns else source).new_initial_state()]
    while stack:
        state = stack.pop()
        joint = state.is_simultaneous_node()
        for player in (0, 1) if joint else [state.current_player()] * state.is_player_node():
            name = game.source.infoset(
                state.simultaneous_game_state() if in_turns else state, player
            )
            if name not in tables[player] and state.legal_actions(player):
                try:
                    tables[player][name] = given.action_probabilities(state, *[player] * joint)
                except (KeyError, pyspiel.SpielError):
                    raise ValueError(
                        f"The policy knows no infoset {name!r}. Is it a policy for {game.name}?"
                    ) from None
        stack += map(state.child, state.legal_actions())
    return tables


class OpenSpielPolicy(policy.Policy, pyspiel.TabularPolicy):
    """Both players' behaviour in an OpenSpiel game.

    For a simultaneous game, the attribute `game` is the turn-based version, which OpenSpiel's
    exploitability tools require. The policy answers for states of either version.

    Args:
        game: A sequence form that came from OpenSpiel.
        behaviour: For each player, the probability of each sequence's last action.
    """

    def __init__(self, game: SequenceFormGame, behaviour: Sequence[Floats]) -> None:
        source, self._infoset = game.source.game, game.source.infoset
        self._simultaneous = source.get_type().dynamics == pyspiel.GameType.Dynamics.SIMULTANEOUS
        self._tables = [
            {
                name: list(zip(moves[i], shares[space.sequences(i)].tolist(), strict=True))
                for i, name in enumerate(space.infosets)
            }
            for space, moves, shares in zip(game.spaces, game.moves, behaviour, strict=True)
        ]
        self._by_string: dict[str, list[tuple[int, float]]] = {}
        if not game.source.by_history:
            for player, table in enumerate(self._tables):
                prefix = f"Current player: {player}\n" if self._simultaneous else ""
                self._by_string |= {prefix + name: row for name, row in table.items()}
        played = pyspiel.convert_to_turn_based(source) if self._simultaneous else source
        policy.Policy.__init__(self, played, [0, 1])
        pyspiel.TabularPolicy.__init__(self, self._by_string)

    def action_probabilities(self, state: Any, player_id: int | None = None) -> dict[int, float]:
        """Return `{action: probability}` for the player to move, or for `player_id`."""
        player = state.current_player() if player_id is None else player_id
        if self._simultaneous and isinstance(state, pyspiel.TurnBasedSimultaneousState):
            state = state.simultaneous_game_state()
        return dict(self._tables[player][self._infoset(state, player)])

    # OpenSpiel's converters read the next three from a tabular policy. They are dense, so lazy.

    @cached_property
    def state_lookup(self) -> dict[str, int]:
        """The row of each information-state string."""
        return {name: row for row, name in enumerate(self._by_string)}

    @cached_property
    def action_probability_array(self) -> Floats:
        """(infosets, distinct actions) probabilities."""
        return np.nan_to_num(self._dense())

    @cached_property
    def legal_actions_mask(self) -> Any:
        """(infosets, distinct actions), 1 where the action is legal."""
        return np.isfinite(self._dense()).astype(int)

    def _dense(self) -> Floats:
        table = np.full((len(self._by_string), self.game.num_distinct_actions()), np.nan)
        for row, pairs in enumerate(self._by_string.values()):
            for action, probability in pairs:
                table[row, action] = probability
        return table
