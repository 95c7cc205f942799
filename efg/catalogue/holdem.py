"""Hold'em cards, hands and ranges. Card `4 * rank + suit` runs from 2c (0) to As (51)."""

import re
from collections.abc import Mapping, Sequence
from itertools import combinations
from typing import Any

from efg.errors import GameError
from efg.optional import require

_RANKS, _SUITS = "23456789TJQKA", "cdhs"
_CARD = re.compile(f"([{_RANKS}])([{_SUITS}])", re.IGNORECASE)
_CLASS = re.compile(f"([{_RANKS}])([{_RANKS}])([SO]?)(\\+?)")

Pair = tuple[int, int]


def spell(cards: Sequence[int]) -> str:
    """Return cards as text, the highest first: 'AsKd'."""
    return "".join(_RANKS[card // 4] + _SUITS[card % 4] for card in sorted(cards, reverse=True))


def read_board(board: Any) -> list[int]:
    """Return the five cards of 'Ks9h7d4c2s', which may be spaced or a list."""
    cards = _cards("".join(map(str, board)) if isinstance(board, list | tuple) else str(board))
    if len(cards) != 5:
        raise GameError(f"board must be five different cards, such as Ks9h7d4c2s, not {board!r}.")
    return cards


def strengths(board: Sequence[int], pairs: Sequence[Pair]) -> list[int]:
    """Return each hand's strength on the board; the greater wins."""
    treys = require("treys", "poker")
    deck = [treys.Card.new(spell([card])) for card in range(52)]
    evaluate, shown = treys.Evaluator().evaluate, [deck[card] for card in board]
    return [-evaluate([deck[a], deck[b]], shown) for a, b in pairs]


def read_range(given: Any) -> dict[Pair, float]:
    """Return the weight of each hand in a range such as 'TT+ AKs AJo+:0.5 7h6h', or a mapping."""
    if isinstance(given, Mapping):
        given = [f"{hand}:{weight}" for hand, weight in given.items()]
    text = " ".join(map(str, given)) if isinstance(given, list | tuple) else str(given)
    weights: dict[Pair, float] = {}
    for item in filter(None, re.split(r"[\s,;]+", text)):
        hand, _, share = item.partition(":")
        pairs = _pairs(hand)
        if not pairs or not re.fullmatch(r"\d{0,6}(\.\d+)?(e-\d\d?)?", share):
            raise GameError(f"{item!r} is not part of a range, such as TT+ AKs AJo+:0.5 7h6h.")
        weights |= dict.fromkeys(pairs, float(share or 1))
    return weights


def _cards(text: str) -> list[int]:
    """The different cards that make up all of `text`; otherwise none."""
    text = re.sub(r"[\s,;]", "", text).replace("10", "T")
    cards = [4 * _RANKS.index(r.upper()) + _SUITS.index(s.lower()) for r, s in _CARD.findall(text)]
    return cards if 2 * len(set(cards)) == len(text) else []


def _pairs(hand: str) -> list[Pair]:
    if len(cards := _cards(hand)) == 2:
        return [(min(cards), max(cards))]
    if not (match := _CLASS.fullmatch(hand.upper())):
        return []
    low, high = sorted(map(_RANKS.index, match.group(1, 2)))
    ranks = {(low, high)}
    if match[4]:
        better_pairs = {(rank, rank) for rank in range(low, 13)}
        ranks = better_pairs if low == high else {(rank, high) for rank in range(low, high)}
    return [
        (a, b)
        for a, b in combinations(range(52), 2)
        if (a // 4, b // 4) in ranks and match[3] != ("O" if a % 4 == b % 4 else "S")
    ]
