"""The utility of folds and showdowns for every hand, in time linear in the number of hands.

A sweep from the weakest hand to the strongest keeps a prefix sum of the opponent's reach, and one
for each card. The first minus those of our two cards is the reach of the weaker hands that we do
not block (Johanson, Waugh, Bowling and Zinkevich, "Accelerating Best Response Calculation in Large
Extensive Games"). The sweep is sequential in the hands, so each SIMD lane takes one terminal node.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numba import uintp
from numpy.typing import ArrayLike, DTypeLike

from efg.model.public.tree import LiveHands
from nbsolve.kernels.jit import Array, strict_kernel
from nbsolve.kernels.lanes import (
    SIMD_BYTES,
    Simd,
    aligned_zeros,
    simd_load,
    simd_store,
    simd_width,
    simd_zeros,
    transpose,
)

MAX_LANES = SIMD_BYTES // 4
"""The lanes of a SIMD vector in float32."""


class HandTable(NamedTuple):
    """One player's live hands, sorted on each board from the weakest to the strongest.

    Attributes:
        starts: As in `LiveHands`.
        weight: As in `LiveHands`, and so not sorted.
        position: Each hand's position on its board before sorting.
        low, high: Its two cards, renumbered without gaps.
        same_hand: The position of the opponent's identical hand, if there is one.
        same_hand_factor: How much of that hand's reach to add back, since it holds both cards
            and so is subtracted twice.
        tie_starts: (boards + 1,) the first tie of each board. A tie is all hands of one strength.
        tie_stop: The entry after each tie's last hand.
        weaker: For each tie, the entry after the opponent's last weaker hand.
        not_stronger: The entry after the opponent's last hand that is weaker or ties.
    """

    starts: Array
    weight: Array
    position: Array
    low: Array
    high: Array
    same_hand: Array
    same_hand_factor: Array
    tie_starts: Array
    tie_stop: Array
    weaker: Array
    not_stronger: Array


class Terminals(NamedTuple):
    """Terminal nodes as one player sees them, padded with `MAX_LANES` nodes that pay nothing.

    Attributes:
        own_row, opponent_row: Each player's last row.
        showdown: What the player wins with the stronger hand, and loses with the weaker.
        fold: What the player wins whatever the hands are.
    """

    own_row: Array
    opponent_row: Array
    showdown: Array
    fold: Array


class HandScratch(NamedTuple):
    """A SIMD vector for each of the opponent's hands, each of the player's, and each card."""

    theirs: Array
    ours: Array
    by_card: Array


class Rows(NamedTuple):
    """Rows with an entry for each hand on a board, and the step from one row to the next."""

    entries: Array
    stride: int


class _Ranked(NamedTuple):
    """Live hands by board and strength. `rank` and `hand` are keys that include the board."""

    order: Array
    position: Array
    rank: Array
    hand: Array
    low: Array
    high: Array


def hand_tables(first: LiveHands, second: LiveHands) -> tuple[HandTable, HandTable]:
    """Return both players' tables, in float64."""
    deck = np.unique(np.concatenate([first.cards, second.cards]))
    levels = 1 + 2 * max(int(np.abs(own.strength).max()) for own in (first, second))
    ours, theirs = _ranked(first, deck, levels), _ranked(second, deck, levels)
    return _table(first, ours, theirs), _table(second, theirs, ours)


def _ranked(own: LiveHands, deck: Array, levels: int) -> _Ranked:
    board = own.board_of_entries()
    order = (rank := board * levels + own.strength).argsort(kind="stable")
    one, two = deck.searchsorted(own.cards)[own.hand[order]].T
    low, high = np.minimum(one, two), np.maximum(one, two)
    hand = (board * len(deck) + low) * len(deck) + high
    return _Ranked(order, order - own.starts[board], rank[order], hand, low, high)


def _table(own: LiveHands, ours: _Ranked, theirs: _Ranked) -> HandTable:
    by_hand = theirs.hand.argsort()
    same_hand = by_hand[theirs.hand.searchsorted(ours.hand, sorter=by_hand) % len(by_hand)]
    has_same_hand = theirs.hand[same_hand] == ours.hand
    stop = 1 + np.flatnonzero(np.append(ours.rank[1:] != ours.rank[:-1], True))
    return HandTable(
        starts=own.starts.astype(np.int64),
        weight=np.array(own.weight, np.float64),
        position=ours.position.astype(np.uint32),
        low=ours.low.astype(np.uint32),
        high=ours.high.astype(np.uint32),
        same_hand=(has_same_hand * theirs.position[same_hand]).astype(np.uint32),
        same_hand_factor=has_same_hand
        * (1.0 if own.overlap is None else 1 + own.overlap[ours.order]),
        tie_starts=stop.searchsorted(own.starts, "right"),
        tie_stop=stop,
        weaker=theirs.rank.searchsorted(ours.rank[stop - 1], "left"),
        not_stronger=theirs.rank.searchsorted(ours.rank[stop - 1], "right"),
    )


def padded_terminals(
    own: Sequence[int], opponent: Sequence[int], showdown: ArrayLike, fold: ArrayLike
) -> Terminals:
    """Return terminal nodes from their columns, in float64."""
    terminals = Terminals(
        *(np.zeros(len(own) + MAX_LANES, kind) for kind in (np.int64, np.int64, float, float))
    )
    for column, given in zip(terminals, (own, opponent, showdown, fold), strict=True):
        column[: len(own)] = given
    return terminals


def scaled(terminals: Terminals, scale: float, dtype: DTypeLike = np.float64) -> Terminals:
    """Return the same terminal nodes with all amounts multiplied."""
    return terminals._replace(
        showdown=(scale * terminals.showdown).astype(dtype),
        fold=(scale * terminals.fold).astype(dtype),
    )


def padded_hand_count(*tables: HandTable) -> int:
    """Return the most hands on any board, rounded up to whole SIMD vectors."""
    return -(-max(int(np.diff(own.starts).max()) for own in tables) // MAX_LANES) * MAX_LANES


def hand_scratch(*tables: HandTable) -> HandScratch:
    """Return working memory for either player's sweeps."""
    hands, cards = padded_hand_count(*tables), 1 + max(int(own.high.max()) for own in tables)
    kind = tables[0].weight.dtype
    lanes = SIMD_BYTES // kind.itemsize
    return HandScratch(*(aligned_zeros(lanes * lines, kind) for lines in (hands, hands, cards)))


@strict_kernel
def add_terminals(
    own: HandTable,
    opponent: HandTable,
    board: int,
    terminals: Terminals,
    first: int,
    stop: int,
    reach: Rows,
    utility: Rows,
    scratch: HandScratch,
) -> None:
    """Add to `utility` what the terminal nodes `first:stop` pay against the opponent's `reach`."""
    theirs, ours, _ = scratch
    lanes = simd_width(ours)
    own_first, opponent_first = own.starts[uintp(board)], opponent.starts[uintp(board)]
    own_hands = own.starts[uintp(board + 1)] - own_first
    opponent_hands = opponent.starts[uintp(board + 1)] - opponent_first
    for terminal in range(first, stop, lanes):
        count = min(stop - terminal, lanes)
        for j in range(0, opponent_hands, lanes):
            weight = simd_load(opponent.weight, opponent_first + j, opponent_hands - j)
            for k in range(lanes):
                at, room = (
                    terminals.opponent_row[uintp(terminal + k)] * reach.stride + j,
                    reach.stride - j,
                )
                row = weight * simd_load(reach.entries, at, room)
                simd_store(theirs, (j + k) * lanes, lanes, row)
            transpose(theirs, j * lanes)
        showdown, fold = (
            simd_load(terminals.showdown, terminal, lanes),
            simd_load(terminals.fold, terminal, lanes),
        )
        _sweep(own, opponent, board, showdown, fold, scratch)
        for i in range(0, own_hands, lanes):
            weight = simd_load(own.weight, own_first + i, own_hands - i)
            transpose(ours, i * lanes)
            for k in range(count):
                at, room = (
                    terminals.own_row[uintp(terminal + k)] * utility.stride + i,
                    utility.stride - i,
                )
                paid = weight * simd_load(ours, (i + k) * lanes, lanes)
                simd_store(utility.entries, at, room, simd_load(utility.entries, at, room) + paid)


@strict_kernel
def _sweep(
    own: HandTable,
    opponent: HandTable,
    board: int,
    showdown: Simd,
    fold: Simd,
    scratch: HandScratch,
) -> None:
    """Turn the opponent's reach in `theirs` into the player's payoffs in `ours`."""
    theirs, ours, by_card = scratch
    lanes, total = simd_width(ours), simd_zeros(ours)
    for card in range(0, len(by_card), lanes):
        simd_store(by_card, card, lanes, total)
    first = i = own.starts[uintp(board)]
    j = opponent.starts[uintp(board)]
    # Wins minus losses = weaker hands + hands that are not stronger - all hands.
    for tie in range(own.tie_starts[uintp(board)], own.tie_starts[uintp(board + 1)]):
        stop, weaker = own.tie_stop[uintp(tie)], own.weaker[uintp(tie)]
        total = _accumulate(opponent, j, weaker, total, scratch)
        for k in range(i, stop):
            simd_store(
                ours, lanes * own.position[uintp(k)], lanes, total - _blocked(own, k, by_card)
            )
        j = own.not_stronger[uintp(tie)]
        total = _accumulate(opponent, weaker, j, total, scratch)
        for k in range(i, stop):
            at = lanes * own.position[uintp(k)]
            simd_store(
                ours, at, lanes, simd_load(ours, at, lanes) + (total - _blocked(own, k, by_card))
            )
        i = stop
    total = _accumulate(opponent, j, opponent.starts[uintp(board + 1)], total, scratch)
    for k in range(first, i):
        at, unblocked = lanes * own.position[uintp(k)], total - _blocked(own, k, by_card)
        same_hand = own.same_hand_factor[uintp(k)] * simd_load(
            theirs, lanes * own.same_hand[uintp(k)], lanes
        )
        simd_store(
            ours,
            at,
            lanes,
            showdown * (simd_load(ours, at, lanes) - unblocked) + fold * (unblocked + same_hand),
        )


@strict_kernel
def _accumulate(
    opponent: HandTable, first: int, stop: int, total: Simd, scratch: HandScratch
) -> Simd:
    """Add the opponent's hands `first:stop` to the sums by card, and return the new `total`."""
    theirs, _, by_card = scratch
    lanes = simd_width(theirs)
    for j in range(first, stop):
        reach = simd_load(theirs, lanes * opponent.position[uintp(j)], lanes)
        low, high = lanes * opponent.low[uintp(j)], lanes * opponent.high[uintp(j)]
        simd_store(by_card, low, lanes, simd_load(by_card, low, lanes) + reach)
        simd_store(by_card, high, lanes, simd_load(by_card, high, lanes) + reach)
        total = total + reach
    return total


@strict_kernel
def _blocked(own: HandTable, entry: int, by_card: Array) -> Simd:
    lanes = simd_width(by_card)
    low, high = lanes * own.low[uintp(entry)], lanes * own.high[uintp(entry)]
    return simd_load(by_card, low, lanes) + simd_load(by_card, high, lanes)
