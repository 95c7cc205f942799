"""Detect an OpenSpiel game's move limit, so that the move counter can be left out of its states.

The detection is a heuristic, which compares rollouts of copies of the game that have different
limits. The walk therefore checks the Markov game that it builds against rollouts of the original.
"""

import random
import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from copy import deepcopy
from functools import cache, partial
from itertools import islice

import pyspiel

from efg.openspiel import naming
from efg.openspiel.records import clock_pattern
from efg.walk.rules import CHANCE, after, can_move, choices
from efg.walk.states.builder import Clock

_ROLLOUTS = 16
"""How many random rollouts are compared. They are short, so all take a few milliseconds."""

_DECISIONS = 12
"""How many decisions of each rollout are examined: enough to tell a move counter from a score."""

_SHORT_HORIZON = 3
"""The horizon of a trial copy, which rollouts reach before the game ends by its own rules."""

_NUMBER = re.compile(r"(?P<label>[^\d\n]+)(?P<number>\d+)")


def find_clock(game: pyspiel.Game) -> Clock | None:
    """Return the game's move limit as a `Clock`, or None if no parameter seems to set one.

    The parameter must equal `max_game_length()`, and changing it must not affect the legal actions.
    `game` must be one that can be loaded again from its parameters.
    """
    parameters, length = game.get_parameters(), game.max_game_length()
    parameters["name"] = game.get_type().short_name

    def copy(place: int, name: str, value: int) -> pyspiel.Game:
        changed = deepcopy(parameters)
        list(naming.layers_of(changed))[place][name] = value
        return naming.load_parameters(changed)

    for place, layer in enumerate(naming.layers_of(parameters)):
        for name, default in naming.kind_of(layer["name"]).parameter_specification.items():
            # A default of -1 leaves the length to other parameters, which then bound it.
            if type(default) is int and default >= 0 and layer.get(name) == length:
                with suppress(pyspiel.SpielError):
                    if clock := _clock_of(game, cache(partial(copy, place, name))):
                        return clock
    return None


def printed_clock(game: pyspiel.Game) -> str | None:
    """Return a regular expression for the move counter in `str(state)`, or None if there is none.

    A move counter is a labelled number that rises by one with each decision, as in "Moves: 3/1000".
    """
    offsets: dict[str, set[int]] = {}
    longest = 0
    for rollout in _decisions(game):
        longest = max(longest, len(rollout))
        for made, state in enumerate(rollout):
            for found in _NUMBER.finditer(str(state)):
                offsets.setdefault(found["label"], set()).add(int(found["number"]) - made)
    labels = [label for label, seen in offsets.items() if seen in ({0}, {1})]
    return clock_pattern(labels[0]) if labels and longest > 1 else None


def sample(game: pyspiel.Game, moves: int = _DECISIONS) -> list[list[pyspiel.State]]:
    """Return the first decisions of a few random rollouts, with the same seeds for every game.

    If a rollout ends within `moves` moves, its last entry is the terminal state.
    """
    return [list(islice(_rollout(game, seed), moves)) for seed in range(_ROLLOUTS)]


def _rollout(game: pyspiel.Game, seed: int) -> Iterator[pyspiel.State]:
    state, draws = game.new_initial_state(), random.Random(seed)
    while True:
        if (mover := state.current_player()) != CHANCE:
            yield state
        if not can_move(options := choices(state, mover)):
            return
        state = after(state, list(map(draws.choice, options)))


def _decisions(game: pyspiel.Game) -> list[list[pyspiel.State]]:
    return [[state for state in rollout if not state.is_terminal()] for rollout in sample(game)]


def _clock_of(game: pyspiel.Game, copy: Callable[[int], pyspiel.Game]) -> Clock | None:
    """Return the `Clock` if `copy(n)` behaves like `game` cut off after `n` moves, else None."""
    length = game.max_game_length()
    longer, shorter = copy(length + 2), copy(short := min(length, _SHORT_HORIZON))
    own, cut = _decisions(game), _decisions(shorter)
    for rollouts in zip(cut, own, _decisions(longer), strict=True):
        for states in zip(*rollouts, strict=False):
            if len({(*state.history(), None, *state.legal_actions(0)) for state in states}) > 1:
                return None
    # Some games count an opening move of chance against their horizon.
    uncounted = short - max(map(len, cut))
    if uncounted not in (0, 1) or length <= uncounted:
        return None

    def at_last_move(made: int) -> Callable[[pyspiel.State], pyspiel.State]:
        replay = copy(made + 1 + uncounted).deserialize_state
        return lambda state: replay(state.serialize())

    return Clock(length - uncounted, longer.new_initial_state(), at_last_move)
