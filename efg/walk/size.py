"""Refuse a tree that is too large before the walk spends time and memory on it."""

import math
import random
from itertools import islice

from efg.support.errors import GameTooLargeError
from efg.walk.rollout import rollout, uniformly
from efg.walk.rules import Source


class DefaultLimit(int):
    """A limit that the user did not set, which a far quicker walk may therefore exceed."""


MAX_NODES: int = DefaultLimit(50_000_000)

NODES_BETWEEN_CHECKS = 100_000
"""How often a walk stops to check its size and hand over its leaves: a few times a second."""

_MIN_ROLLOUTS, _RELIABLE_ROLLOUTS, _MAX_ROLLOUT_LENGTH = 16, 1_000, 2_000

_HOPELESS = 1e6
"""A playout ends once it is this many times over the limit, long before a float overflows."""

_NODES_PER_STEP, _MOST_NODES_AHEAD, _MOST_STEPS = 32, 300_000, 100_000
"""Playouts get one step for so many nodes of the walk, which keeps them a small part of it."""

_ACTIONS_PER_STEP = 64
"""Listing this many actions counts as a step, or playouts would cost a node's width squared."""

_ALWAYS_WALKED = 1_000_000
"""A limit below this is enforced by counting, which is quick and exact."""


class SizeGuard:
    """Knuth's estimate of a tree's size from random playouts, refined as the walk goes on.

    The estimate is unbiased but has a heavy tail, so it refuses a game only when it is well over
    the limit. The walk's own count decides the close cases.
    """

    def __init__(
        self, source: Source, name: str, max_nodes: int, nodes_per_step: int = _NODES_PER_STEP
    ) -> None:
        self._nodes_per_step = nodes_per_step
        self._root, self._rules = source.open()
        self._name, self.limit = name, max_nodes
        self._choose = uniformly(random.Random(0))
        self._rollouts, self._steps, self._total = 0, 0, 0.0

    @property
    def estimate(self) -> float:
        """The number of nodes, as far as the playouts of `check` can tell."""
        return self._total / self._rollouts

    def count(self, nodes: int) -> int:
        """Raise if `nodes` is over the limit. Return when to ask again."""
        if nodes > self.limit:
            raise self._refusal(f"more than {self.limit:,} nodes")
        return min(self.limit + 1, nodes + NODES_BETWEEN_CHECKS)

    def check(self, nodes: int) -> int:
        """As `count`, and raise too if the tree looks far too large."""
        while self._rollouts < _MIN_ROLLOUTS or self._steps < self._affordable_steps(nodes):
            self._total += self._estimate_once()
            self._rollouts += 1
        margin = 10 if self._rollouts < _RELIABLE_ROLLOUTS else 2
        if nodes <= self.limit and self.estimate > margin * max(self.limit, _ALWAYS_WALKED):
            raise self._refusal(f"some {self.estimate:.0e} nodes or more, by random playouts")
        return self.count(nodes)

    def _affordable_steps(self, nodes: int) -> float:
        """A small share of the walk: of what is done, or of what seems to lie ahead."""
        ahead = min(self.estimate, _MOST_NODES_AHEAD) if self.estimate < self.limit else 0
        return min(max(nodes, ahead) / self._nodes_per_step, _MOST_STEPS)

    def _estimate_once(self) -> float:
        """Return the size of a tree whose nodes at each depth branch like those of one rollout."""
        nodes_at_depth = nodes = 1.0
        history = rollout(self._root, self._rules.mover, self._choose)
        for node in islice(history, _MAX_ROLLOUT_LENGTH):
            self._steps += 1
            if not node.moves or nodes > _HOPELESS * self.limit:
                break
            nodes_at_depth *= math.prod(map(len, node.options))
            nodes += nodes_at_depth
            self._steps += sum(map(len, node.options)) // _ACTIONS_PER_STEP
        return nodes

    def _refusal(self, size: str) -> GameTooLargeError:
        return GameTooLargeError(
            f"{self._name} is too large: its tree has {size}, and the limit is {self.limit:,}. "
            "Choose smaller parameters, or raise the limit with efg.load(..., max_nodes=N) "
            "or --max-nodes N."
        )
