"""A script that loads and plays an OpenSpiel game, to find out whether that crashes the process.

It reads the game's parameters as JSON from standard input. To start quickly, it imports no `efg`.
"""

import json
import random
import sys
from contextlib import suppress

import pyspiel

_ROLLOUTS = 24
"""The number of trial rollouts, equal to what `naming.identify` runs in the user's process."""

_MOST_MOVES = 200
"""Cuts off a rollout in a game that may never end."""


def _rollout(game: pyspiel.Game, draws: random.Random) -> None:
    state, players = game.new_initial_state(), range(game.num_players())
    for _ in range(_MOST_MOVES):
        str(state)
        if state.is_terminal():
            state.returns()
            return
        if state.is_chance_node():
            state.apply_action(draws.choice(state.chance_outcomes())[0])
            continue
        if game.get_type().provides_information_state_string:
            for player in players:
                state.information_state_string(player)
        if state.is_simultaneous_node():
            state.apply_actions([draws.choice(state.legal_actions(p) or [0]) for p in players])
        else:
            state.apply_action(draws.choice(state.legal_actions()))


if __name__ == "__main__":
    parameters = json.load(sys.stdin)
    with suppress(Exception):  # The caller will meet an ordinary error itself, and can report it.
        loaded = pyspiel.load_game(parameters.pop("name"), parameters)
        for seed in range(_ROLLOUTS):
            _rollout(loaded, random.Random(seed))
