"""Refuse a poker game that is too large, without playing a move.

Random rollouts cannot estimate a no-limit tree. They would list every bet of a huge stack, and
hardly ever meet the long runs of small raises that make up most of the tree.
"""

import math
from functools import cache
from itertools import accumulate

from efg.openspiel.poker_rules import MOST_RAISES, PokerRules
from efg.support.errors import GameTooLargeError

_ADVICE = "Use fewer cards, smaller stacks or a lower maxRaises"


def check_size(rules: PokerRules, name: str, max_nodes: int) -> None:
    """Raise if the tree is sure to have more than `max_nodes` nodes, or a round too many moves."""
    deck, hole_cards = rules.suits * rules.ranks, 2 * rules.hole_cards
    deals = [math.perm(deck, hole_cards + board) for board in accumulate(rules.board_cards)]
    nodes, blind = deals[-1], max(rules.blinds)
    if nodes <= max_nodes and rules.has_every_bet and blind < min(rules.stacks):
        if min(max(rules.max_raises), min(rules.stacks) // blind) > MOST_RAISES:
            raise GameTooLargeError(
                f"{name} is too large: a round can have more than {MOST_RAISES} raises. {_ADVICE}."
            )
        nodes = _no_limit_nodes(rules, deals, max_nodes)
    if nodes > max_nodes:
        raise GameTooLargeError(
            f"{name} is too large: its tree has at least {nodes:,} nodes, and the limit is "
            f"{max_nodes:,}. {_ADVICE}, or raise the limit with efg.load(..., max_nodes=N) or "
            "--max-nodes N."
        )


def _no_limit_nodes(rules: PokerRules, deals: list[int], enough: int) -> int:
    """Count nearly all nodes, but stop soon after `enough`.

    `deals[r]` is the number of ways to deal the cards up to round `r`. `bet` is the most that a
    player has put in.
    """
    blind, short = max(rules.blinds), min(rules.stacks)

    @cache
    def from_round(round_: int, bet: int) -> int:
        if round_ == len(deals) or bet >= short:
            return deals[-1]
        raised = (raises(round_, player, bet, blind, rules.max_raises[round_]) for player in (0, 1))
        return 2 * deals[round_] + from_round(round_ + 1, bet) + sum(raised)

    @cache
    def raises(round_: int, player: int, bet: int, least: int, left: int) -> int:
        if not left or bet >= short:
            return 0
        stack = rules.stacks[player]
        sizes = range(min(bet + least, stack), stack + 1)
        nodes = 2 * deals[round_] * len(sizes)  # Each raise is faced, and may be folded to.
        if left == 1 and round_ == len(deals) - 1:
            return nodes + deals[-1] * len(sizes)
        for size in sizes:
            if nodes > enough:
                break
            nodes += from_round(round_ + 1, size)
            nodes += raises(round_, 1 - player, size, size - bet, left - 1)
        return nodes

    return from_round(0, blind)
