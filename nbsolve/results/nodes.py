"""One decision of a poker game, with the strategy of every hand."""

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from itertools import compress
from typing import TYPE_CHECKING, cast

import numpy as np

import efg
from efg.model.policies import Policy
from efg.model.public.lines import infoset_names, read_line
from efg.model.public.places import locate, with_full_sizes
from efg.model.public.reach import opponent_reach, unblocked_weight
from efg.model.public.space import Place, PublicTreeplex, hands_on, line_to
from efg.support.optional import require
from nbsolve.certify.behaviour import NEVER
from nbsolve.kernels.jit import Array, Pair, Vector

if TYPE_CHECKING:
    from pandas import DataFrame

_MIN_SHOWN_WEIGHT = 5e-5
"""A table leaves out hands whose weight would print as zero."""


def find_node(game: efg.Game, line: str) -> tuple[PublicTreeplex, Place]:
    """Return the strategy space of the player who acts after `line`, and the decision's place."""
    spaces = [space for space in game.spaces if isinstance(space, PublicTreeplex)]
    if not spaces:
        game.require(efg.Feature.NODES)
    steps = read_line(", ".join(map(str, line)) if isinstance(line, list | tuple) else str(line))
    player, place = locate(spaces, with_full_sizes(spaces, steps))
    return spaces[player], place


def _without_rounding(reach: Vector) -> Vector:
    return np.where(reach > NEVER, reach, 0.0)


class Node:
    """The strategy of every hand at one decision of a poker game. `Solution.node` returns it.

    It has every hand of the player's range that is live on the board. A hand with which the player
    never reaches the node has weight 0, and is left out of the table that `print` shows.

    Args:
        game: A poker game of the catalogue.
        line: As for `Solution.node`.
        plans: Both players' strategies.
        values: A function from a player to the values of that player's sequences.
        behaviour: A function that returns both players' `behaviour`, which is used for the hands
            of weight 0. Without it, each such hand takes its action of greatest value.

    Attributes:
        line: The actions and cards so far.
        board: All cards on the table.
        player: The player to act.
        actions: The names of the legal actions.
        hands: The names of the player's hands.
        weights: (hands,) each hand's weight in the range, divided by the largest such weight,
            times the player's own reach probability with that hand.
        hand_probabilities: (hands,) the probability that the player holds each hand at this node.
            It is proportional to `weights` times the total weight at this node of the opponent's
            hands that the hand does not block (card removal). If the opponent never reaches the
            node, its whole range is used. If the player never reaches it, all entries are 0.
    """

    def __init__(
        self,
        game: efg.Game,
        line: str,
        plans: Pair,
        values: Callable[[int], Vector],
        behaviour: Callable[[], Pair] | None = None,
    ) -> None:
        space, place = find_node(game, line)
        tree, decision = space.tree, space.decision_at(place)
        self.player, self.actions, self._values = space.player, decision.actions, values
        self._behaviour = behaviour
        self.line, self.board = line_to(tree, decision, place.board), tree.cards_on(place.board)
        live = tree.live_hands[self.player]
        here, names = live.on(place.board), hands_on(tree, self.player, place.board)
        # The hands with the highest cards come first.
        order = np.lexsort(-np.sort(live.cards[live.hand[here]]).T)
        self.hands: Sequence[str] = [names[hand] for hand in order.tolist()]
        rows = tree.sequences(self.player, place.round, place.board)
        self._sequences = rows[decision.first : decision.first + len(self.actions)].T[order]
        played = plans[self.player][self._sequences]
        reach = _without_rounding(played.sum(axis=1))
        self._is_reached = reach > 0
        self._strategy = played[self._is_reached] / reach[self._is_reached, None]
        self.weights: Vector = reach * live.weight[here][order] / live.weight.max()
        opponent = cast(PublicTreeplex, game.spaces[1 - self.player])
        theirs = opponent_reach(opponent, plans[opponent.player], read_line(self.line), place.board)
        for present in _without_rounding(theirs), np.ones_like(theirs):
            joint = self.weights * unblocked_weight(tree, self.player, place.board, present)[order]
            if joint.any():
                break
        self.hand_probabilities: Vector = joint / (joint.sum() or 1.0)

    @cached_property
    def probabilities(self) -> Array:
        """(hands, actions) each hand's action probabilities.

        A hand of weight 0 plays a best response, which takes one traversal of the whole game.
        """
        if self._is_reached.all():
            return self._strategy
        if self._behaviour:
            probabilities = self._behaviour()[self.player][self._sequences]
        else:
            probabilities = np.eye(len(self.actions))[self.values.argmax(axis=1)]
        probabilities[self._is_reached] = self._strategy
        return probabilities

    @cached_property
    def values(self) -> Array:
        """(hands, actions) the action values, as in `action_values`.

        The first use traverses the whole game. Other nodes of the same solution reuse the result.
        """
        return self._values(self.player)[self._sequences]

    @property
    def frequencies(self) -> Vector:
        """(actions,) how often each action is taken here, with card removal."""
        return self.hand_probabilities[self._is_reached] @ self._strategy

    def reached(self) -> Iterator[tuple[str, float, float, Vector]]:
        """Yield the name, weight, probability and strategy of each hand that gets here."""
        columns = zip(self.hands, self.weights, self.hand_probabilities, strict=True)
        for hand, strategy in zip(compress(columns, self._is_reached), self._strategy, strict=True):
            yield *hand, strategy

    def policy(self) -> Policy:
        """Return this node's part of the player's `policy`. Edit it to make a `lock`.

        It includes the hands of weight 0. If they were left unlocked, the solver could evade the
        lock by bringing them to this node.
        """
        rows = zip(infoset_names(self.hands, self.line), self.probabilities.tolist(), strict=True)
        return {name: dict(zip(self.actions, row, strict=True)) for name, row in rows}

    def to_frame(self, values: bool = False) -> "DataFrame":
        """Return a pandas DataFrame with the weight and the strategy of each hand that gets here.

        Args:
            values: Whether to add a column "value of ..." for each action.

        Raises:
            ImportError: If pandas is not installed.
        """
        pandas, (columns, numbers) = require("pandas", "frames"), self._columns(values)
        return pandas.DataFrame(numbers, pandas.Index(self._reached_hands, name="hand"), columns)

    @property
    def _reached_hands(self) -> list[str]:
        return list(compress(self.hands, self._is_reached))

    def _columns(self, values: bool) -> tuple[list[str], Array]:
        names, parts = ["weight", *self.actions], [self.weights[self._is_reached], self._strategy]
        if values:
            names += [f"value of {action}" for action in self.actions]
            parts.append(self.values[self._is_reached])
        return names, np.column_stack(parts)

    @property
    def title(self) -> str:
        """Who acts, and where."""
        where = f"after {self.line}" if self.line else "at the start"
        return f"Player {self.player} {where}" + f", on {self.board}" * bool(self.board)

    def table(self, values: bool = False) -> list[list[str]]:
        """Return `to_frame` as rows of text: a heading, all hands together, and then each.

        Args:
            values: Whether to add each action's value.
        """
        columns, numbers = self._columns(values)
        rows = [
            ("all", [self.weights.sum(), *self.frequencies]),
            *zip(self._reached_hands, numbers, strict=True),
        ]
        return [["hand", *columns]] + [
            [hand, *(f"{number:z.4f}" for number in row), *[""] * (len(columns) - len(row))]
            for hand, row in rows
            if row[0] >= _MIN_SHOWN_WEIGHT or hand == "all"
        ]

    def __str__(self) -> str:
        rows = self.table()
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        return "\n".join([self.title, *("  ".join(map(str.rjust, row, widths)) for row in rows)])

    def __repr__(self) -> str:
        return f"<Node: {self.title}; {len(self.hands):,} hand{'s' * (len(self.hands) != 1)}>"
