"""OpenSpiel's `goofspiel` with `imp_info` as the catalogue's `bidding`.

A key is two integers, each with the latest round in its lowest bits. The first has four bits for
each prize that has been drawn. The second has six bits for each finished round: the upper four for
the player's bid, and the lower two for whether the player lost, tied or won.
"""

import re
from dataclasses import dataclass
from typing import Self

import numpy as np

from efg.equivalents.base import Parameters
from efg.equivalents.notation import Key, Tensors
from efg.equivalents.tree import TreeEquivalent
from efg.walk.compiled.arrays import Words

_LOST = 0
_TIED = 1
_WON = 2

_NO_WINNER = -3
"""OpenSpiel's `kInvalidPlayer`, which its labels show for a tied round."""

_SCORES = {"win_loss": "win", "point_difference": "points"}
"""The catalogue's name for each `returns_type`. With "total_points", the sum is not constant."""

_SEQUENCE = re.compile(r"sequence:([-\d\s]*)")


@dataclass(frozen=True)
class Goofspiel(TreeEquivalent):
    """Goofspiel with hidden bids.

    Attributes:
        is_egocentric: Whether a tensor gives a round's winner relative to the observing player.
    """

    parameters = frozenset(
        {"imp_info", "num_cards", "num_turns", "points_order", "returns_type", "egocentric"}
    )

    cards: int
    rounds: int
    prizes: str
    score: str
    is_egocentric: bool

    @classmethod
    def of(cls, given: Parameters) -> Self | None:
        cards, score = given["num_cards"], _SCORES.get(given["returns_type"])
        rounds = cards if given["num_turns"] == -1 else given["num_turns"]
        # When one card is left, OpenSpiel plays it automatically, even if `num_turns` has ended
        # the game. The built-in rules do not copy that.
        if not given["imp_info"] or score is None or rounds == cards - 1:
            return None
        return cls(cards, rounds, given["points_order"], score, given["egocentric"])

    @property
    def catalogue_name(self) -> str:
        rounds = f",rounds={self.rounds}" * (self.rounds != self.cards)
        score = f",score={self.score}" * (self.score != "win")
        return f"bidding(cards={self.cards},prizes={self.prizes}{rounds}{score})"

    @property
    def nodes(self) -> float:
        moves_per_round = 3 if self.prizes == "random" else 2
        nodes = nodes_at_depth = 1
        for cards_left in range(self.cards, max(self.cards - self.rounds, 1), -1):
            for _ in range(moves_per_round):
                nodes_at_depth *= cards_left
                nodes += nodes_at_depth
        return nodes

    @property
    def action_count(self) -> int:
        return self.cards

    def label(self, player: int, key: Key) -> str:
        prizes, bids, results = _rounds(key)
        winners, points = [], [0, 0]
        for prize, result in zip(prizes, results, strict=False):
            winners.append(_winner_by_result(player)[result])
            if result != _TIED:
                points[winners[-1]] += prize
        hand = [card + 1 for card in range(self.cards) if card not in bids]
        return (
            f"P{player} hand: {_spaced(hand)}\n"
            f"P{player} action sequence: {_spaced(bids)}\n"
            f"Point card sequence: {_spaced(prizes)}\n"
            f"Win sequence: {_spaced(winners)}\n"
            f"Points: {_spaced(points)}\n"
            "Terminal?: 0\n"
        )

    def action_label(self, player: int, action: int) -> str:
        return f"[P{player}]Bid: {action + 1}"

    def key(self, player: int, label: str) -> Key:
        bids, prizes, winners = (map(int, text.split()) for text in _SEQUENCE.findall(label))
        drawn = seen = 0
        for prize in prizes:
            drawn = (drawn << 4) | prize
        for bid, winner in zip(bids, winners, strict=True):
            seen = (seen << 6) | (bid << 2) | _winner_by_result(player).index(winner)
        return drawn, seen

    def history(self, player: int, key: Key) -> list[int]:
        prizes, bids, results = _rounds(key)
        # Choose the opponent's bids greedily: its lowest cards lose, and its highest cards win.
        # If any bids explain the results, these do.
        rounds = sorted(zip(bids, results, strict=True))
        opposing = {bid: bid for bid, result in rounds if result == _TIED}
        unplayed = [card for card in range(self.cards) if card not in opposing]
        opposing |= {bid: unplayed.pop(0) for bid, result in rounds if result == _WON}
        opposing |= {bid: unplayed.pop() for bid, result in rounds[::-1] if result == _LOST}
        actions = []
        for number, prize in enumerate(prizes):
            if self.prizes == "random":
                actions.append(prize - 1)
            if number < len(bids):
                bid = bids[number]
                actions += [bid, opposing[bid]] if player == 0 else [opposing[bid], bid]
        # In the turn-based version, player 0 has already bid when player 1 decides.
        return actions if player == 0 else [*actions, unplayed[0]]

    def tensors(self, player: int, keys: Words) -> Tensors:
        from efg.walk.compiled.jit import compiled

        point_totals = self.cards * (self.cards + 1) // 2 + 1
        features = 2 * point_totals + self.cards + 2 * self.rounds * (1 + self.cards)
        out = np.zeros((len(keys), features), np.float32)
        observer = 0 if self.is_egocentric else player
        compiled(_write_tensors)(keys, observer, self.cards, self.rounds, out)
        return out


def _winner_by_result(player: int) -> tuple[int, int, int]:
    """Return the winner of a round that the player has lost, tied or won."""
    return 1 - player, _NO_WINNER, player


def _rounds(key: Key) -> tuple[list[int], list[int], list[int]]:
    """Return the prizes so far, and the player's bid and result in each finished round."""
    drawn, seen = key
    finished = (drawn.bit_length() - 1) // 4
    prizes = [(drawn >> (4 * age)) & 15 for age in range(finished, -1, -1)]
    records = [(seen >> (6 * age)) & 63 for age in range(finished - 1, -1, -1)]
    return prizes, [record >> 2 for record in records], [record & 3 for record in records]


def _spaced(numbers: list[int]) -> str:
    return "".join([f"{number} " for number in numbers])


def _write_tensors(keys: Words, observer: int, cards: int, rounds: int, out: Tensors) -> None:
    """Write both players' points, the hand, and each round's winner, prize and own bid."""
    point_totals = cards * (cards + 1) // 2 + 1
    hand_at = 2 * point_totals
    winners_at = hand_at + cards
    prizes_at = winners_at + 2 * rounds
    bids_at = prizes_at + rounds * cards
    for row in range(len(keys)):
        drawn, seen = keys[row, 0], keys[row, 1]
        finished = own_points = other_points = 0
        while drawn >> (4 * (finished + 1)):
            finished += 1
        for card in range(cards):
            out[row, hand_at + card] = 1
        out[row, prizes_at + finished * cards + (drawn & 15) - 1] = 1
        for number in range(finished - 1, -1, -1):
            drawn >>= 4
            prize, bid, result = drawn & 15, (seen >> 2) & 15, seen & 3
            seen >>= 6
            out[row, hand_at + bid] = 0
            out[row, prizes_at + number * cards + prize - 1] = 1
            out[row, bids_at + number * cards + bid] = 1
            if result == _WON:
                own_points += prize
                out[row, winners_at + 2 * number + observer] = 1
            elif result == _LOST:
                other_points += prize
                out[row, winners_at + 2 * number + 1 - observer] = 1
        out[row, own_points] = 1
        out[row, point_totals + other_points] = 1
