"""Refuse a tree that is too large before the walk spends time and memory on it."""

import random
from typing import Any

from efg.errors import GameTooLargeError
from efg.rules import CHANCE, NO_ACTION, SIMULTANEOUS, TERMINAL, Rules, joint_child

MAX_NODES = 50_000_000

_LONGEST_PLAYOUT = 2_000
_ALWAYS_WALKED = 1_000_000
"""A limit below this is enforced by counting, which is quick and exact."""


class SizeGuard:
    """Knuth's estimate of a tree's size from random playouts, refined as the walk goes on.

    The estimate is unbiased but has a heavy tail, so it refuses a game only when it is well over
    the limit. The walk's own count decides the close cases.
    """

    def __init__(self, root: Any, rules: Rules, name: str, max_nodes: int) -> None:
        self._root = root.clone() if rules.in_place else root
        self._rules, self._name, self._limit = rules, name, max_nodes
        self._random = random.Random(0)
        self._playouts, self._steps, self._total = 0, 0, 0.0

    def check(self, nodes: int) -> int:
        """Raise if the tree is too large, given `nodes` so far. Return when to ask again."""
        if nodes > self._limit:
            raise self._refusal(f"more than {self._limit:,} nodes")
        while self._playouts < 16 or self._steps < nodes // 32:
            self._total += self._playout()
            self._playouts += 1
        estimate = self._total / self._playouts
        margin = 10 if self._playouts < 1000 else 2
        if estimate > margin * max(self._limit, _ALWAYS_WALKED):
            raise self._refusal(f"some {estimate:.0e} nodes or more, by random playouts")
        return min(self._limit + 1, max(2 * nodes, 100_000))

    def _playout(self) -> float:
        state, choose = self._root, self._random.choice
        level, nodes = 1.0, 1.0
        for _ in range(_LONGEST_PLAYOUT):
            self._steps += 1
            mover = self._rules.mover(state)
            if mover == TERMINAL or nodes > 1e6 * self._limit:
                break
            if mover == SIMULTANEOUS:
                first, second = (list(state.legal_actions(p)) or [NO_ACTION] for p in (0, 1))
                level *= len(first) * len(second)
                state = joint_child(state, choose(first), choose(second))
            else:
                if mover == CHANCE:
                    actions = [action for action, _ in state.chance_outcomes()]
                else:
                    actions = list(state.legal_actions())
                if not actions:
                    break  # The walk reports this, with the place.
                level *= len(actions)
                state = state.child(choose(actions))
            nodes += level
        return nodes

    def _refusal(self, size: str) -> GameTooLargeError:
        return GameTooLargeError(
            f"{self._name} is too large: its tree has {size}, and the limit is {self._limit:,}. "
            "Choose smaller parameters, or raise the limit with efg.load(..., max_nodes=N) "
            "or --max-nodes N."
        )
