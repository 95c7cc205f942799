"""Seeded rollouts of a tree, which serve as a fingerprint to tell a true copy from another game."""

import math
import random
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, islice, repeat

from efg.support.errors import GameError
from efg.walk.rollout import rollout
from efg.walk.rules import (
    CHANCE,
    SIMULTANEOUS,
    TERMINAL,
    Action,
    Rules,
    Source,
    State,
)

_MAX_ROLLOUT_LENGTH = 200
"""A rollout is cut off after this many moves, because a game may never end."""

_MAX_RECORDED = 50_000
"""No further rollout begins after this many items, which limits the cost of wide chance nodes."""


Observation = Sequence[object]
"""The data read at one node: payoffs, chance outcomes, or infosets with their actions."""


class OtherGameError(GameError):
    """A copy of a game could not be made, or behaves differently from the original."""


def sample_rollouts(source: Source, openings: Iterable[Sequence[int]]) -> list[list[Observation]]:
    """Return everything that a walk would read along one rollout for each opening.

    An opening lists which child to take at each of the first nodes. Later moves are random, with
    a fixed seed, so equal games give equal results in every process.
    """
    (root, rules), generator = source.open(), random.Random(0)
    rollouts, recorded = [], 0
    for opening in openings:
        children = chain(opening, map(generator.getrandbits, repeat(32)))
        rollouts.append(list(_observations(root, rules, children)))
        recorded += sum(map(len, rollouts[-1]))
        if recorded > _MAX_RECORDED:
            break
    return rollouts


def _observations(root: State, rules: Rules, children: Iterator[int]) -> Iterator[Observation]:
    """Observe one rollout. `children` numbers the child to take, modulo the number of children."""

    def choose(options: list[list[Action]]) -> list[Action]:
        child = next(children) % math.prod(map(len, options))
        indices = divmod(child, len(options[1])) if len(options) == 2 else (child,)
        return [actions[k] for actions, k in zip(options, indices, strict=True)]

    def decision(state: State, player: int, actions: list[Action]) -> Observation | None:
        return (player, rules.infoset(state, player), actions) if actions else None

    history = rollout(root, rules.mover, choose)
    for state, mover, options, moves in islice(history, _MAX_ROLLOUT_LENGTH):
        if mover == TERMINAL:
            yield list(state.returns())
        elif mover == SIMULTANEOUS:
            yield tuple(decision(state, p, list(state.legal_actions(p))) for p in (0, 1))
        elif moves and mover == CHANCE:
            yield list(map(tuple, state.chance_outcomes()))
        elif moves:
            yield decision(state, mover, options[0]), rules.label(state, mover, moves[0])
