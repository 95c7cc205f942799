"""Refuse a tree that is too large, before the walk spends time and memory on it.

The size is estimated from random rollouts, as in Knuth, "Estimating the efficiency of backtrack
programs" (1975).
"""

import math
import random
from itertools import islice

from efg.support.errors import GameTooLargeError
from efg.walk.rollout import rollout, uniformly
from efg.walk.rules import Source


class DefaultLimit(int):
    """A limit that the user did not set, which the much faster compiled walk may exceed."""


MAX_NODES: int = DefaultLimit(50_000_000)

NODES_BETWEEN_CHECKS = 100_000
"""How often a walk pauses to check its size and flush its leaves: a few times a second."""

_MIN_ROLLOUTS = 16
"""The rollouts that are made before the walk starts, however small the tree."""

_RELIABLE_ROLLOUTS = 1_000
"""A game is refused if its estimate is over twice the limit after this many rollouts. With fewer
rollouts, the estimate must be over ten times the limit."""

_MAX_ROLLOUT_LENGTH = 2_000
"""A rollout is cut off after this many moves, because a game may never end."""


_HOPELESS = 1e6
"""A rollout ends once its estimate is this many times the limit, long before a float overflows."""

_NODES_PER_STEP = 32
"""The budget for rollouts is one move per this many nodes walked, which keeps their cost small."""

_MOST_NODES_AHEAD = 300_000
"""At most this many nodes that are not yet walked count towards the budget for rollouts."""

_MOST_STEPS = 100_000
"""The total budget for rollouts, in moves."""


_ACTIONS_PER_STEP = 64
"""Listing this many actions counts as one move of the budget, since wide nodes are slow."""

_ALWAYS_WALKED = 1_000_000
"""A limit below this is enforced by counting nodes alone, which is quick and exact."""


class SizeGuard:
    """Knuth's estimate of a tree's size from random rollouts, refined as the walk goes on.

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
        """The estimated number of nodes. `check` must have been called."""
        return self._total / self._rollouts

    def count(self, nodes: int) -> int:
        """Raise if `nodes` is over the limit, and return the count at which to call again."""
        if nodes > self.limit:
            raise self._refusal(f"more than {self.limit:,} nodes")
        return min(self.limit + 1, nodes + NODES_BETWEEN_CHECKS)

    def check(self, nodes: int) -> int:
        """As `count`, but also refine the estimate, and raise if it is far over the limit."""
        while self._rollouts < _MIN_ROLLOUTS or self._steps < self._affordable_steps(nodes):
            self._total += self._estimate_once()
            self._rollouts += 1
        margin = 10 if self._rollouts < _RELIABLE_ROLLOUTS else 2
        if nodes <= self.limit and self.estimate > margin * max(self.limit, _ALWAYS_WALKED):
            raise self._refusal(f"some {self.estimate:.0e} nodes or more, by random rollouts")
        return self.count(nodes)

    def _affordable_steps(self, nodes: int) -> float:
        """Return the budget for rollouts: a small fraction of the nodes walked or expected."""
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
