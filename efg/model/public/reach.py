"""The opponent's range at a decision, and how much of it each hand blocks (card removal)."""

from collections.abc import Sequence

import numpy as np

from efg.model.arrays import ROUNDOFF, Floats
from efg.model.public.space import PublicTreeplex
from efg.model.public.tree import PublicTree


def opponent_reach(
    opponent: PublicTreeplex, plan: Floats, steps: Sequence[str], board: int
) -> Floats:
    """Return, for each of the opponent's hands on `board`, the probability of its own actions.

    Args:
        opponent: The strategies of the player who is not to act.
        plan: That player's realisation plan.
        steps: The actions and cards of the line.
        board: The board at the end of the line.
    """
    tree, live = opponent.tree, opponent.tree.live_hands[opponent.player]
    reach = np.ones(len(live.names))
    for count in reversed(range(len(steps))):
        if place := opponent.find(steps[:count]):
            decision = opponent.decision_at(place)
            row = decision.first + decision.actions.index(steps[count])
            sequences = tree.sequences(opponent.player, place.round, place.board)[row]
            reach[live.hand[live.on(place.board)]] = plan[sequences]
            break
    return reach[live.hand[live.on(board)]]


def unblocked_weight(tree: PublicTree, player: int, board: int, reach: Floats) -> Floats:
    """Return, for each of a player's hands on a board, the weight of the hands that it can meet.

    `reach` multiplies the weights of the opponent's hands on that board. The sum is taken by
    inclusion and exclusion over a hand's two cards, in time linear in the hands.
    """
    own, other = tree.live_hands[player], tree.live_hands[1 - player]
    here, there = own.on(board), other.on(board)
    ours, theirs = np.sort(own.cards[own.hand[here]]), np.sort(other.cards[other.hand[there]])
    weight, deck = other.weight[there] * reach, 1 + int(max(ours.max(), theirs.max()))
    with_card = np.bincount(theirs.ravel(), weight.repeat(2), deck)
    unblocked = weight.sum() - with_card[ours].sum(axis=1)
    # The opponent's copy of the same hand was subtracted once for each card.
    _, rows, columns = np.intersect1d(ours @ [deck, 1], theirs @ [deck, 1], return_indices=True)
    unblocked[rows] += weight[columns] * (1 if own.overlap is None else 1 + own.overlap[here][rows])
    cancellation = 4 * len(weight) * ROUNDOFF * weight.sum()
    return np.where(unblocked > cancellation, unblocked, 0.0)
