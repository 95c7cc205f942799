"""Goofspiel with hidden bids, on compiled rules.

Both players and the pile of prizes have the cards from 1 up. For each prize, both bid a card at
once. The higher bid takes it, and a tie discards it. They learn who won, but not the other's bid.
Whoever takes more points wins 1, or else half the difference in points.
Action `a` is the card `a + 1`.
"""

import math
from collections.abc import Iterator

from efg.catalogue.bits import LOWEST
from efg.catalogue.parameters import choice, whole
from efg.support.errors import GameError, GameTooLargeError
from efg.walk.compiled.arrays import Record
from efg.walk.compiled.rules import CompiledRules
from efg.walk.rules import CHANCE, SIMULTANEOUS, TERMINAL

_STEPS = {"descending": -1, "ascending": 1, "random": 0}
"""The difference between consecutive prizes. 0 means that chance draws each prize."""

_RESULTS = "lost", "tied", "won"

_SCORES = "win", "points"

_MOST_CARDS = 15
"""An infoset's key has four bits for a card."""

_MOST_LEAVES = 2_000_000_000
"""This allows 8 cards, or 6 with random prizes. One more card gives hundreds of millions of
sequences, which a walk would take long to refuse."""


def bidding(
    cards: int = 5, prizes: str = "descending", rounds: int | None = None, score: str = "win"
) -> CompiledRules:
    """Goofspiel with hidden bids, as in OpenSpiel's goofspiel with imp_info.

    Args:
        cards: The number of cards in each hand, and of prizes.
        prizes: The order of the prizes: "descending", "ascending" or "random".
        rounds: Ends the game after this many prizes. By default all are played for.
        score: "win" pays the winner 1. "points" pays half the difference in points.
    """
    cards, step = whole("cards", cards, 1), _STEPS[choice("prizes", prizes, _STEPS)]
    rounds = cards if rounds is None else whole("rounds", rounds, 1)
    if rounds > cards:
        raise GameError(f"bidding cannot have {rounds} rounds with {cards} cards.")
    if cards > _MOST_CARDS or math.perm(cards, rounds) ** (2 if step else 3) > _MOST_LEAVES:
        raise GameTooLargeError(
            f"bidding is too large with {cards} cards. With {prizes} prizes the limit is "
            f"{8 if step else 6} cards, which already give tens of millions of sequences. With "
            f"fewer rounds, it is up to {_MOST_CARDS} cards."
        )
    deck, first = (1 << cards) - 1, {-1: cards, 1: 1, 0: 0}[step]
    start = {
        "step": step,
        "rounds_left": max(min(rounds, cards - 1), 1),  # The last cards leave no choice.
        "plays_last_cards": rounds == cards,
        "pays_points": choice("score", score, _SCORES) == "points",
        "hands": [deck, deck],  # A bit for each card.
        "pile": deck & ~(1 << first >> 1),
        "prize": first,  # 0 while chance has yet to draw it.
        "prizes": first,  # Four bits for each prize so far.
        "first_bid": 0,
        "seen": [0, 0],  # For each round, four bits for one's own bid and two for the result.
        "lead": 0,  # Player 0's points less player 1's.
        "unplayed": cards * (cards + 1) // 2,  # The points of the prize and the pile.
    }
    return CompiledRules(
        start,
        mover,
        actions,
        play,
        payoff,
        infoset,
        infoset_name=infoset_name,
        action_name=action_name,
        name="bidding",
    )


def mover(state: Record) -> int:
    """Chance draws a prize if none is showing. Otherwise both players bid at once."""
    if not state.rounds_left:
        return TERMINAL
    return SIMULTANEOUS if state.prize else CHANCE


def actions(state: Record, player: int) -> Iterator[int]:
    """Yield the cards that are left in the prize pile, or in the player's hand."""
    left = state.pile if player == CHANCE else state.hands[player]
    while left:
        yield LOWEST[left & 255] if left & 255 else 8 + LOWEST[left >> 8]
        left &= left - 1


def play(state: Record, player: int, action: int) -> None:
    """Draw a prize, or bid. Player 1's bid settles the round."""
    if player == CHANCE:
        _draw(state, action + 1)
        return
    state.hands[player] ^= 1 << action
    if player == 0:
        state.first_bid = action
        return
    result = _sign(state.first_bid - action)
    state.seen[0] = state.seen[0] << 6 | state.first_bid << 2 | 1 + result
    state.seen[1] = state.seen[1] << 6 | action << 2 | 1 - result
    state.lead += result * state.prize
    state.unplayed -= state.prize
    state.rounds_left -= 1
    if state.step and state.rounds_left:
        _draw(state, state.prize + state.step)
    else:
        state.prize = 0


def _draw(state: Record, prize: int) -> None:
    state.prize, state.prizes = prize, state.prizes << 4 | prize
    state.pile ^= 1 << prize - 1


def _sign(number: int) -> int:
    return int(number > 0) - int(number < 0)


def payoff(state: Record) -> float:
    """The higher of the two last cards takes the last prize, and then the points decide."""
    last_prize = state.unplayed if state.plays_last_cards else 0
    lead = state.lead + _sign(state.hands[0] - state.hands[1]) * last_prize
    return lead / 2 if state.pays_points else _sign(lead)


def infoset(state: Record, player: int) -> tuple[int, int]:
    """Return the prizes so far, and the player's own bids with their results."""
    return state.prizes, state.seen[player]


def infoset_name(player: int, key: tuple[int, ...]) -> str:
    """Return a name such as `player 0: prize 5 bid 3 won, prize 4`."""
    prizes, seen = key
    rounds = [f"prize {prizes & 15}"]
    while prizes := prizes >> 4:
        rounds.append(f"prize {prizes & 15} bid {(seen >> 2 & 15) + 1} {_RESULTS[seen & 3]}")
        seen >>= 6
    return f"player {player}: {', '.join(reversed(rounds))}"


def action_name(player: int, action: int) -> str:
    """Return a name such as `bid 3`."""
    return f"bid {action + 1}"
