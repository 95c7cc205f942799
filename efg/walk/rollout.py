"""A rollout: one history of a game, played from a given state by a given way of choosing moves."""

import random
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

from efg.walk.rules import Action, State, after, can_move, choices

Chooser = Callable[[list[list[Action]]], Sequence[Action]]
"""Takes one list of legal actions for each player who acts, and returns an action from each."""


class RolloutNode(NamedTuple):
    """A node that a rollout passes through.

    Attributes:
        state: The state before the move.
        mover: 0, 1, `CHANCE`, `SIMULTANEOUS` or `TERMINAL`.
        options: The legal actions, as `choices` lists them.
        moves: The actions that the rollout takes. Empty at its last node.
    """

    state: State
    mover: int
    options: list[list[Action]]
    moves: Sequence[Action]


def rollout(
    state: State, mover_of: Callable[[State], int], choose: Chooser
) -> Iterator[RolloutNode]:
    """Yield the nodes of one history, up to and including the first node without a legal move.

    That node is terminal, or else invalid, which a full walk will report with its location.
    A game need not end, so the caller must limit the number of nodes that it takes.
    """
    while True:
        options = choices(state, mover := mover_of(state))
        moves = choose(options) if can_move(options) else ()
        yield RolloutNode(state, mover, options, moves)
        if not moves:
            return
        state = after(state, moves)


def uniformly(generator: random.Random) -> Chooser:
    """Return a chooser that takes all legal actions equally often, and chance's outcomes too."""
    return lambda options: list(map(generator.choice, options))
