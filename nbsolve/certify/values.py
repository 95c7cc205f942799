"""How often play gets to each infoset of a matrix or a tree, and what each action is worth."""

from collections.abc import Callable, Iterator
from typing import NamedTuple, cast

import numpy as np

import efg
from efg.model.payoffs import PayoffMatrix, payoff_of
from efg.openspiel.origin import OpenSpielTree
from efg.walk.size import MAX_NODES
from nbsolve.kernels import Space, as_space, sums
from nbsolve.kernels.jit import Array, Pair, Vector
from nbsolve.kernels.operators import operator_products

_MISTAKE = 1e-6
"""To explain how play came where it never goes, an action this rare counts as never played."""

_CANCELLED = 1e-11
"""An operator may subtract large sums, as poker's does for shared cards. What it leaves of them
means nothing below this share."""


class ActionValues(NamedTuple):
    """One player's results, laid out as the probabilities of its actions are.

    Attributes:
        reach: For each action, the reach of its infoset.
        values: For each action, the player's own payoff if it is taken there.
    """

    reach: Vector
    values: Vector


def bilinear_action_values(game: efg.BilinearGame, behaviour: Pair) -> list[ActionValues]:
    """Return each player's `ActionValues` if both play as `behaviour` says."""
    if game.spaces[0].rooted:
        chance = _chance(game)
        shifted = [_in_tree(game, chance, behaviour, player) for player in (0, 1)]
    else:
        shifted = [
            ActionValues(np.ones(game.shape[p]), _product(game.shifted_payoff, p)(behaviour[1 - p]))
            for p in (0, 1)
        ]
    first, second = shifted
    return [
        first._replace(values=game.offset + first.values),
        second._replace(values=(game.payoff_sum - game.offset) - second.values),
    ]


def _chance(game: efg.BilinearGame) -> PayoffMatrix:
    if game.chance is None and isinstance(game.source, OpenSpielTree):
        # `source.game` is given only once it has proved to be the game that was saved.
        nodes = cast(efg.SequenceFormGame, game).nodes
        game = efg.sequence_form(game.source.game, max_nodes=max(MAX_NODES, nodes))
    if game.chance is None:
        raise efg.GameError(
            f"Reach and action values need chance's probabilities, and {game.name} was stored "
            "without them. Load the game from its source again; for a saved solution, give that "
            "to load_solution(path, game)."
        )
    return payoff_of(game.chance)


def _in_tree(
    game: efg.BilinearGame, chance: PayoffMatrix, behaviour: Pair, player: int
) -> ActionValues:
    """A value is the payoff of the leaves that follow an action, divided by their weight."""
    space, other = as_space(game.spaces[player]), as_space(game.spaces[1 - player])
    weigh, pay = _product(chance, player), _product(game.shifted_payoff, player)
    own, values, reach = np.array(behaviour[player]), np.full(space.size, np.nan), None
    for plan in _explanations(other, behaviour[1 - player]):
        sums.pass_up(space, own, weights := weigh(plan))
        noise = np.zeros(space.size)
        if not (chance.is_explicit or chance.is_walked):
            sums.pass_up(space, own, noise := weigh(_levelled(other, plan)))
            noise = _CANCELLED * _levelled(space, noise)
        sums.level(space, False, is_missed := (weights <= noise).astype(np.float64))
        is_met = is_missed == 0
        if reach is None:
            own_reach = _down(space, sums.COPY, _down(space, sums.PRODUCT, own))
            reach = np.where(is_met, own_reach * weights, 0.0)
        sums.pass_up(space, own, paid := pay(plan))
        np.divide(paid, weights, out=values, where=is_met & np.isnan(values))
        if not np.isnan(values[1:]).any():
            break
    assert reach is not None
    return ActionValues(np.minimum(reach, 1.0), values)


def _explanations(space: Space, behaviour: Vector) -> Iterator[Vector]:
    """Yield the opponent's plan, and then its play with one mistake, with two, and so on.

    The first that leads to an infoset gives the belief there, which is the limit of slight
    trembles. Real trembles would also leak into later play, and underflow in a deep tree.
    """
    yield _down(space, sums.PRODUCT, behaviour)
    is_mistake = behaviour < _MISTAKE
    mistakes = _down(space, sums.SUM, is_mistake)
    plan = _down(space, sums.PRODUCT, np.where(is_mistake, 1.0, behaviour))
    for count in range(1, int(mistakes.max()) + 1):
        yield plan * (mistakes == count)


def _product(matrix: PayoffMatrix, player: int) -> Callable[[Vector], Vector]:
    """From the opponent's strategy to a number for each of the player's sequences."""
    write = operator_products(matrix, 1.0)[player]

    def multiply(strategy: Vector) -> Vector:
        write(strategy, image := np.empty(matrix.shape[player]))
        return image

    return multiply


def _down(space: Space, join: int, steps: Array) -> Vector:
    """Join what each action of a sequence holds."""
    totals = np.array(steps, np.float64)
    totals[0] = join != sums.SUM
    sums.pass_down(space, join, totals)
    return totals


def _levelled(space: Space, vector: Vector) -> Vector:
    """Give all infosets of a block, such as the hands of one betting line, their largest entry."""
    sums.level(space, True, levelled := np.abs(vector))
    return levelled


Worths = ActionValues  # Released pickles name the class so.
