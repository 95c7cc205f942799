"""A few seeded plays of a tree, by which a copy of it is told from another game."""

import random
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, repeat
from typing import Any

from efg.support.errors import GameError
from efg.walk.rules import CHANCE, NO_ACTION, SIMULTANEOUS, TERMINAL, Rules, Source, joint_child

_MAX_ROLLOUT_LENGTH = 200
"""A play is cut off here, so that an endless game costs no more than another."""

_MOST_FACTS = 50_000
"""No further play is begun after this much is recorded, as where chance has thousands of moves."""


class OtherGameError(GameError):
    """What should have been a copy of a game is missing, or plays differently."""


def sample_rollouts(source: Source, openings: Iterable[Sequence[int]]) -> list[list[Any]]:
    """Return all that a walk would read along one play for each opening.

    An opening says which child to take at each of the first nodes; the rest is random, and the
    same in every process. Equal games give equal results.
    """
    (root, rules), draws = source.open(), random.Random(0)
    plays, facts = [], 0
    for opening in openings:
        plays.append(list(_play(root, rules, opening, draws)))
        if (facts := facts + sum(map(len, plays[-1]))) > _MOST_FACTS:
            break
    return plays


def _play(state: Any, rules: Rules, opening: Sequence[int], draws: random.Random) -> Iterator[Any]:
    numbers = chain(opening, map(draws.getrandbits, repeat(32)))

    def pick(options: Sequence[Any]) -> Any:
        return options[next(numbers) % len(options)]

    def offered(player: int, moves: Sequence[Any]) -> Any:
        return (player, rules.infoset(state, player), moves) if moves else None

    for _ in range(_MAX_ROLLOUT_LENGTH):
        mover = rules.mover(state)
        if mover == TERMINAL:
            yield list(state.returns())
            return
        if mover == SIMULTANEOUS:
            first, second = list(state.legal_actions(0)), list(state.legal_actions(1))
            yield offered(0, first), offered(1, second)
            first, second = first or [NO_ACTION], second or [NO_ACTION]
            row, column = divmod(pick(range(len(first) * len(second))), len(second))
            state = joint_child(state, first[row], second[column])
        elif mover == CHANCE and (outcomes := list(map(tuple, state.chance_outcomes()))):
            yield outcomes
            state = state.child(pick(outcomes)[0])
        elif mover in (0, 1) and (moves := list(state.legal_actions())):
            yield offered(mover, moves), rules.label(state, mover, move := pick(moves))
            state = state.child(move)
        else:
            return  # The walk reports this, with the place.
