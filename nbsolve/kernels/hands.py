"""Products with poker's hand-against-hand matrices, in time linear in the hands.

A running total of the opponent's hands, less the running totals of those that hold either of our
two cards, is the weight of the hands that we can meet. Eight betting lines go at once.
"""

from typing import Any, NamedTuple

import numpy as np

from nbsolve.kernels.jit import Array, Vector, strict_kernel
from nbsolve.kernels.lanes import WIDTH, gather, lane, load, splat, store


class HandSide(NamedTuple):
    """A hand matrix as seen by one player ("own"), with each player's hands weakest first.

    Attributes:
        own_cards, other_cards: (hands, 2) where each card's running totals begin.
        weaker, not_stronger: For each own hand, how many of the other's are so.
        twin: For each own hand, the same hand of the other, or one past the last.
        sign: 0 for "the hands can meet"; otherwise what a win counts.
    """

    own_cards: Array
    own_weight: Vector
    other_cards: Array
    other_weight: Vector
    weaker: Array
    not_stronger: Array
    twin: Array
    sign: float


class Lines(NamedTuple):
    """The entries of a betting matrix, padded with zeros to a multiple of eight.

    Attributes:
        targets, sources: Where each entry's hands begin in the result and in the vector.
    """

    targets: Array
    sources: Array
    amounts: Vector


def hand_side(own: Any, other: Any, sign: float) -> HandSide:
    """Prepare the product that takes a vector over `other`'s hands to one over `own`'s."""
    cards = np.unique(np.concatenate([own.cards, other.cards]), return_inverse=True)[1]
    cards = (WIDTH * cards.reshape(-1, 2)).astype(np.uint32)
    place = {frozenset(pair): j for j, pair in enumerate(other.cards.tolist())}
    twin = [place.get(frozenset(pair), len(place)) for pair in own.cards.tolist()]
    weaker, not_stronger = (
        np.searchsorted(other.strength, own.strength, side).astype(np.uint32)  # type: ignore[call-overload]
        for side in ("left", "right")
    )
    split, twins = len(own.cards), np.array(twin, np.uint32)
    return HandSide(
        cards[:split], own.weight, cards[split:], other.weight, weaker, not_stronger, twins, sign
    )


def hand_scratch(side: HandSide) -> tuple[Vector, Vector, Vector]:
    """Return working memory: the other's hands and one more, the own hands, and the cards."""
    cards = max(side.own_cards.max(), side.other_cards.max()) + WIDTH
    sizes = WIDTH * (len(side.other_weight) + 1), WIDTH * len(side.own_weight), cards
    return np.zeros(sizes[0]), np.zeros(sizes[1]), np.zeros(sizes[2])


@strict_kernel
def add_hand_products(
    side: HandSide,
    lines: Lines,
    scratch: tuple[Vector, Vector, Vector],
    vector: Vector,
    out: Vector,
) -> None:
    """Add `kron(betting, hands) @ vector` to `out`."""
    theirs, ours, by_card = scratch
    for first in range(0, len(lines.amounts), WIDTH):
        amounts = load(lines.amounts, first, WIDTH)
        for j in range(len(side.other_weight)):
            reach = gather(vector[j:], lines.sources, first)
            store(theirs, WIDTH * j, WIDTH, side.other_weight[j] * amounts * reach)
        if side.sign:
            _showdown(side, theirs, by_card, ours)
        else:
            _meetings(side, theirs, by_card, ours)
        for i in range(len(side.own_weight)):
            values = side.own_weight[i] * load(ours, WIDTH * i, WIDTH)
            for k in range(WIDTH):
                out[lines.targets[first + k] + np.uint64(i)] += lane(values, k)


@strict_kernel
def _count_in(side: HandSide, theirs: Vector, by_card: Vector, j: int) -> Any:
    """Add the other's hand `j` to the totals of its cards, and return its weight."""
    weight = load(theirs, WIDTH * j, WIDTH)
    for card in side.other_cards[j, 0], side.other_cards[j, 1]:
        store(by_card, card, WIDTH, load(by_card, card, WIDTH) + weight)
    return weight


@strict_kernel
def _clashing(side: HandSide, by_card: Vector, i: int) -> Any:
    return load(by_card, side.own_cards[i, 0], WIDTH) + load(by_card, side.own_cards[i, 1], WIDTH)


@strict_kernel
def _clear(by_card: Vector) -> Any:
    for k in range(len(by_card)):
        by_card[k] = 0.0
    return splat(0.0)


@strict_kernel
def _meetings(side: HandSide, theirs: Vector, by_card: Vector, ours: Vector) -> None:
    total = _clear(by_card)
    for j in range(len(side.other_weight)):
        total += _count_in(side, theirs, by_card, j)
    for i in range(len(side.own_weight)):
        # The same hand holds both of our cards, and has been taken out twice.
        twin = load(theirs, WIDTH * side.twin[i], WIDTH)
        store(ours, WIDTH * i, WIDTH, total - _clashing(side, by_card, i) + twin)


@strict_kernel
def _showdown(side: HandSide, theirs: Vector, by_card: Vector, ours: Vector) -> None:
    total, j = _clear(by_card), 0
    for i in range(len(side.own_weight)):
        while j < side.weaker[i]:
            total += _count_in(side, theirs, by_card, j)
            j += 1
        store(ours, WIDTH * i, WIDTH, total - _clashing(side, by_card, i))
    total, j = _clear(by_card), len(side.other_weight)
    for i in range(len(side.own_weight) - 1, -1, -1):
        while j > side.not_stronger[i]:
            j -= 1
            total += _count_in(side, theirs, by_card, j)
        wins, losses = load(ours, WIDTH * i, WIDTH), total - _clashing(side, by_card, i)
        store(ours, WIDTH * i, WIDTH, side.sign * (wins - losses))
