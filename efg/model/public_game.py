"""From a public tree to a game in sequence form."""

from collections import Counter
from typing import Any

import numpy as np

from efg.model.arrays import ROUNDOFF
from efg.model.features import Feature
from efg.model.public.payoff import PublicKroneckerSum, PublicPayoff
from efg.model.public.space import PublicTreeplex
from efg.model.public.tree import PublicTree
from efg.model.sequences import SequenceFormGame

_BYTES_A_SEQUENCE, _BYTES_A_HOLDING = 26, 100
"""A solve holds regrets and averages in float32, and two plans in float64: the best and the latest.
A holding has its row in the tree and in the kernels' tables."""


class PublicTreeGame(SequenceFormGame):
    """A poker whose payoff and strategies are those of a `PublicTree`, with no stored matrix.

    With another payoff or other strategy spaces, as from `efg.explicit`, the constructor gives a
    plain `SequenceFormGame`.
    """

    kind_name = "a public tree"
    features = SequenceFormGame.features | {Feature.NODES}

    shifted: PublicPayoff
    spaces: tuple[PublicTreeplex, PublicTreeplex]

    def __new__(cls, **fields: Any) -> Any:
        if fields:  # Unpickling gives none.
            parts = fields["shifted"], *fields["spaces"]
            tree = getattr(parts[1], "tree", None)
            if tree is None or any(getattr(part, "tree", None) is not tree for part in parts):
                return SequenceFormGame(**fields)
        return super().__new__(cls)

    @property
    def tree(self) -> PublicTree:
        """The boards, the betting and the hands."""
        return self.shifted.tree


def public_game(tree: PublicTree) -> PublicTreeGame:
    """Return the game that a public tree describes."""
    # A flop of one hand against one has fixed hands too, but thousands of terms take seconds.
    is_short = len(tree.boards.chance) <= 2
    kind = PublicKroneckerSum if tree.has_fixed_hands and is_short else PublicPayoff
    A, spaces = kind(tree), (PublicTreeplex(tree, 0), PublicTreeplex(tree, 1))
    most = float(max(abs(end.pays) + end.wins for each in tree.rounds for end in each.ends))
    return PublicTreeGame(
        name="poker",
        A=A,
        shifted=A,
        chance=kind(tree, is_chance=True),
        offset=0.0,
        payoff_range=(-most, most),
        rounding=ROUNDOFF * _roundings(tree) * most,
        spaces=spaces,
        moves=(spaces[0].actions, spaces[1].actions),
        nodes=_nodes(tree),
        fractions=A.exact_entries,
    )


def bytes_to_solve(sequences: int, holdings: int) -> int:
    """Return about the most memory that a regret method takes, from both players' counts."""
    return _BYTES_A_SEQUENCE * sequences + _BYTES_A_HOLDING * holdings


def _roundings(tree: PublicTree) -> float:
    """A generous count for a best response's value, in units of the largest payoff."""
    hands = max(len(own.names) for own in tree.holdings)
    with_a_card = max(int(np.bincount(own.cards.ravel()).max()) for own in tree.holdings)
    # An end takes three running totals, each of all hands less those with either of two cards.
    an_end = 3 * (hands + 2 * with_a_card) + 16
    # Those totals count clashing hands too, so they outweigh the deals, whose weight is 1.
    first, second = (np.add.reduceat(own.weight, own.starts[:-1]) for own in tree.holdings)
    counted = np.add.reduceat(first * second, tree.boards.streets[:-1])
    cancellation = float(counted @ np.array(tree.boards.chance, float))
    # Then come the sums over a round's rows and ends, over the next boards, and over the hands.
    branches = np.bincount(tree.boards.parent + 1).max()
    rounds = max(Counter(each.parent for each in tree.rounds).values())
    rows = max(
        len(each.lines) + len(each.ends) + each.actions(0) + each.actions(1) for each in tree.rounds
    )
    return an_end * cancellation + len(counted) * int(rows + branches * rounds) + hands


def _nodes(tree: PublicTree) -> int:
    public = sum(
        (len(each.ends) + each.decision_count) * len(tree.boards_of(each.street))
        for each in tree.rounds
    )
    return 1 + public * len(tree.holdings[0].names) * len(tree.holdings[1].names)
