"""Kuhn poker, Leduc poker and no-limit hold'em, each built as a public tree."""

from collections.abc import Sequence
from fractions import Fraction

import numpy as np

from efg.catalogue import cards, deals
from efg.catalogue.betting import Raises, betting_rounds
from efg.catalogue.no_limit import NoLimit
from efg.catalogue.parameters import whole
from efg.model.arrays import Floats, Indices
from efg.model.public.checks import MAX_SEQUENCES
from efg.model.public.tree import Boards, LiveHands, PublicTree, Round
from efg.model.public_game import bytes_to_solve, public_game
from efg.model.sequences import SequenceFormGame
from efg.support.cores import spell_bytes, usable_memory
from efg.support.errors import GameTooLargeError

_TERMINALS_PER_ROUND = 128
"""The target number of terminal nodes in a round: enough to fill SIMD vectors, but few enough that
their rows stay in cache.
"""


def kuhn(cards: int = 3) -> SequenceFormGame:
    """Kuhn poker with any number of cards: an ante of 1, and one bet of 1."""
    rank = np.arange(cards := whole("cards", cards, 2, 1_000_000))
    boards = Boards(np.arange(2), np.array([-1]), [""], (Fraction(1, cards * (cards - 1)),))
    hands = _one_card_each(rank[None], np.ones((1, cards)))
    rounds = betting_rounds(1, Fraction(1), _fixed_limit([1], 1))
    return public_game(PublicTree(boards, (hands, hands), rounds))


def leduc(ranks: int = 3) -> SequenceFormGame:
    """Leduc poker with two cards of each rank. Suits never matter, so a hand is its rank."""
    rank = np.arange(ranks := whole("ranks", ranks, 2, 200))
    first = Fraction(1, 2 * ranks * (2 * ranks - 1))
    names = ["", *(f"board {r}" for r in range(ranks))]
    parent = np.append(-1, np.zeros(ranks, int))
    boards = Boards(np.array([0, 1, 1 + ranks]), parent, names, (first, first / (ranks - 1)))
    pairs = np.eye(1 + ranks, ranks, -1, int)
    hands = _one_card_each(rank + ranks * pairs, 2.0 - pairs)
    rounds = betting_rounds(2, Fraction(1), _fixed_limit([2, 4], 2))
    return public_game(PublicTree(boards, (hands, hands), rounds))


def _fixed_limit(sizes: Sequence[int], most: int) -> Raises:
    return lambda turn: [turn.other + sizes[turn.street]] * (turn.raised < most)


def _one_card_each(strength: Indices, copies: Floats) -> LiveHands:
    """Build live hands from each rank's strength and remaining cards, both (boards, ranks)."""
    boards, ranks = strength.shape
    rank = np.arange(ranks)
    overlap = 1 - 1 / copies.ravel() if copies.max() > 1 else None
    # The kernels expect two cards, so each rank gets a dummy card that no other hand has.
    pairs, hand = np.column_stack([rank, ranks + rank]), np.tile(rank, boards)
    columns = hand, hand, strength.ravel(), copies.ravel(), overlap
    return LiveHands(list(map(str, range(ranks))), pairs, ranks * np.arange(1 + boards), *columns)


def river(
    board: object = "Ks9h7d4c2s",
    pot: float = 100,
    stack: float = 200,
    bets: object = (0.5, 1, 2),
    raises: int = 2,
    range0: object = None,
    range1: object = None,
) -> SequenceFormGame:
    """The last round of no-limit hold'em. Bets are fractions of the pot."""
    rules = NoLimit(1, pot, stack, {"bets": bets, "raises": raises})
    return _spot(cards.read_board(board, cards.FULL_BOARD), rules, range0, range1)


def holdem(
    board: object = "Ks9h7d4c2s",
    pot: float = 100,
    stack: float = 200,
    bets: object = (0.5, 1, 2),
    raises: int = 2,
    range0: object = None,
    range1: object = None,
    allin_threshold: object = None,
    **sizes: object,
) -> SequenceFormGame:
    """No-limit hold'em from the flop, the turn or the river, with sizes such as turn_bets0=75%."""
    shown = cards.read_board(board, cards.FLOP)
    streets = 1 + cards.FULL_BOARD - len(shown)
    rules = NoLimit(streets, pot, stack, {"bets": bets, "raises": raises} | sizes, allin_threshold)
    return _spot(shown, rules, range0, range1)


def _spot(board: list[int], rules: NoLimit, *given: object) -> SequenceFormGame:
    ranges = [deals.possible_range(f"range{p}", own, board) for p, own in enumerate(given)]
    rounds = betting_rounds(
        rules.streets, rules.ante, rules.raises, rules.all_in, _TERMINALS_PER_ROUND
    )
    _check_fits(board, [len(own.cards) for own in ranges], rounds)
    return public_game(PublicTree(*deals.deal(board, ranges), rounds))


def _check_fits(board: list[int], hands: list[int], rounds: list[Round]) -> None:
    """Estimate a spot's memory before any card is dealt, and refuse a spot that is too large."""
    runouts = [deals.runouts(board, street, 1) for street in range(rounds[-1].street + 1)]
    sequences = [
        hands[player] * sum(runouts[round_.street] * round_.actions(player) for round_ in rounds)
        for player in (0, 1)
    ]
    needed, usable = bytes_to_solve(sum(sequences), sum(hands) * sum(runouts)), usable_memory()
    if needed > usable or max(sequences) >= MAX_SEQUENCES:
        decisions = sum(round_.decision_count for round_ in rounds)
        limit = f"this process may use {spell_bytes(usable)}"
        if needed <= usable:
            limit = f"a player can have at most {MAX_SEQUENCES:,} of them"
        later = " Starting one street later needs under 1/40 of the memory." * (len(runouts) > 1)
        raise GameTooLargeError(
            f"This spot needs about {spell_bytes(needed)} for its {sum(sequences):,} sequences, "
            f"and {limit}. Memory grows with the hands ({hands[0]:,} and {hands[1]:,}) times the "
            f"betting's decisions ({decisions:,}). Narrow the ranges, allow fewer sizes or raises "
            f"(river_bets and river_raises count most), or set allin_threshold=67%.{later}"
        )
