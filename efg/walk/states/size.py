"""Refuse a game with too many states before the walk spends time and memory on it."""

import math
import random
from collections import Counter
from typing import Any

import numpy as np

from efg.model.markov.game import MarkovGame
from efg.support.errors import GameTooLargeError
from efg.walk.depth import memory_in_use
from efg.walk.rules import CHANCE, TERMINAL, after, can_move, choices
from efg.walk.states.stepper import LONGEST_CHANCE, KeyedGame

MAX_STATES = 2_000_000

_TRANSITIONS_PER_STATE, _BYTES_PER_STATE = 20, 1_500
"""What else the limit allows. A lower limit than the default does not lower these."""

_MIN_STATES_TO_SAMPLE = 20_000
"""Fewer states are walked about as soon as they are sampled."""

_DEEPEST_SAMPLE, _MAX_ROLLOUTS = 24, 30_000


class StateGuard:
    """Counts states, transitions and memory, and looks `lookahead` moves ahead."""

    def __init__(self, keyed: KeyedGame, limit: int, lookahead: float) -> None:
        self._keyed, self._limit, self._lookahead = keyed, limit, lookahead
        self._has_sampled, self._memory_before = False, memory_in_use()

    def check(self, states: int, transitions: int) -> None:
        """Raise if the game is too large, or will plainly turn out so."""
        room = max(self._limit, MAX_STATES)
        if states > self._limit:
            raise too_many(self._keyed.name, f"more than {self._limit:,} states", self._limit)
        if transitions > _TRANSITIONS_PER_STATE * room:
            raise self._error(f"{transitions:,} transitions among its first {states:,} states")
        if states < _MIN_STATES_TO_SAMPLE:
            return
        if (grown := memory_in_use() - self._memory_before) > _BYTES_PER_STATE * room:
            raise self._error(f"taken {grown / 1e9:.1f} GB for its first {states:,} states")
        if not self._has_sampled:
            self._has_sampled = True
            self._sample()

    def _sample(self) -> None:
        """Among `n` states, two random rollouts meet with probability at least `1 / n`.

        So if rollouts of one length hardly ever meet, there are many states.
        """
        draws = random.Random(0)
        rollouts = min(5 * math.isqrt(self._limit), _MAX_ROLLOUTS)
        states = [self._keyed.root] * rollouts
        for moves in range(int(min(_DEEPEST_SAMPLE, self._lookahead))):
            states = [s for state in states if (s := self._next(state, moves, draws)) is not None]
            meetings = sum(math.comb(n, 2) for n in Counter(map(self._keyed.key, states)).values())
            pairs = math.comb(len(states), 2)
            # Four standard deviations allow for the luck of the draw.
            if pairs > self._limit * (2 + math.sqrt(meetings)) ** 2:
                raise self._error(f"more than {self._limit:,} states, by random playouts")
            if pairs < 4 * self._limit:
                return

    def _next(self, state: Any, moves: int, draws: random.Random) -> Any:
        """Return a decision after this one, or for the root the first; None if there is none."""
        mover_of, must_move = self._keyed.rules.mover, moves > 0
        for _ in range(LONGEST_CHANCE):
            if (mover := mover_of(state)) == TERMINAL:
                break
            if mover != CHANCE and not must_move:
                return state
            if not can_move(options := choices(state, mover)):
                break
            state, must_move = after(state, list(map(draws.choice, options))), False
        return None

    def _error(self, size: str) -> GameTooLargeError:
        return too_many(self._keyed.name, size, self._limit)


def has_more_histories(game: MarkovGame, limit: int) -> bool:
    """Whether the game's tree has over `limit` nodes, counting only children of decisions."""
    graph = game.graph
    cells, leads_to = np.diff(graph.first_pair), graph.transitions.astype(bool).T
    histories, nodes, moves = (graph.start > 0).astype(float), 0.0, 0
    while histories.any() and nodes <= limit and moves != game.horizon:
        nodes, moves = nodes + histories @ cells, moves + 1
        histories = leads_to @ histories.repeat(cells)
    return nodes > limit


def too_many(name: str, size: str, limit: int) -> GameTooLargeError:
    """Return the refusal of a game that has `size`."""
    return GameTooLargeError(
        f"{name} is too large to go by states: it has {size}. Choose smaller parameters, or raise "
        f"the limit of {limit:,} states with max_states=N or --max-states N."
    )
