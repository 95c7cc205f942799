"""A payoff that is never stored: one walk of the rules gives both of its products."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial
from itertools import repeat
from typing import Any, NamedTuple

import numpy as np

from efg.model.arrays import Entries, Floats, frozen
from efg.model.game import Game
from efg.model.payoffs import PayoffMatrix
from efg.support.errors import GameError
from efg.support.fork_join import fork_join_steps
from efg.support.supervision import supervisor
from efg.walk.compiled import traversal
from efg.walk.compiled.infoset_table import COUNT, FIRST, KEY, PARENT, find
from efg.walk.compiled.jit import compiled
from efg.walk.compiled.nodes import two_sum
from efg.walk.compiled.program import Program
from efg.walk.compiled.traversal import DONE, INVALID, RUNNING, Traversal

ROUNDINGS = 512
"""Those of a leaf's own term, of a sum that keeps what each addition loses, however long it is, and
of joining `MOST_PARTS` such sums."""

MOST_PARTS = 240

_NODES_PER_THREAD = 25_000
"""With fewer, a thread's share is done about as soon as it has started."""

_STORED_FIELDS = "A", "shifted", "chance", "offset", "rounding", "fine_rounding"


class _VisitorState(NamedTuple):
    """`plans` and `sums` go by the table's sequences, among which a subtree's lie close together.

    Attributes:
        is_live: Whether a sequence, or any that follows it, has a weight in `plans`.
        sums: (sequences, 2) each sum, and what its last addition lost.
        factor, shift: A leaf counts as its payoff times the first, plus the second.
    """

    slots: Any
    rows: Any
    latest: Any
    plans: Floats
    is_live: Any
    sums: Floats
    factor: float
    shift: float


def _can_prune(visitor: _VisitorState, frame: Any) -> bool:
    return not (visitor.is_live[frame.sequences[0]] | visitor.is_live[frame.sequences[1]])


def _at_decision(
    visitor: _VisitorState, frame: Any, key: Any, length: int, moves: Any, order: int
) -> int:
    if KEY + length > visitor.rows.shape[1]:
        return INVALID
    row = find(visitor.slots, visitor.rows, key, length, visitor.latest)
    if row < 0 or visitor.rows[row, COUNT] != frame.end - frame.start:
        return INVALID
    frame.first = visitor.rows[row, FIRST]
    return RUNNING


def _at_leaf(visitor: _VisitorState, frame: Any, first: float, second: float) -> int:
    weighted = frame.reach * (visitor.factor * first + visitor.shift)
    for player in range(2):
        own, other = frame.sequences[player], frame.sequences[1 - player]
        # As in Kahan's sum: losses that were added up apart would be off by n² roundoffs squared.
        term = weighted * visitor.plans[other] + visitor.sums[own, 1]
        visitor.sums[own, 0], visitor.sums[own, 1] = two_sum(visitor.sums[own, 0], term)
    return RUNNING


_HOOKS = {
    traversal.can_prune: _can_prune,
    traversal.at_decision: _at_decision,
    traversal.at_leaf: _at_leaf,
}


def _mark_parents(rows: Any, is_live: Any) -> None:
    """A vector that is no plan may have weight below a zero. Parents come first in the table."""
    for row in range(len(rows) - 1, -1, -1):
        for sequence in range(rows[row, FIRST], rows[row, FIRST] + rows[row, COUNT]):
            is_live[rows[row, PARENT]] |= is_live[sequence]


@dataclass(frozen=True, eq=False)
class IndexedTree:
    """What a product needs: the rules, and where each infoset's sequences are.

    Attributes:
        slots, rows: Those of the `InfosetTable` of infosets.
        places: For each player, the table's number for each sequence of a strategy vector.
        threads: How many share a walk, unless the caller says otherwise.
        stored: Walks the tree again, and returns the game with its entries.
    """

    program: Program
    slots: Any = field(repr=False)
    rows: Any = field(repr=False)
    places: tuple[Any, Any] = field(repr=False)
    nodes: int
    leaves: int
    threads: int
    stored: Callable[[], Game]


class WalkedPayoff(PayoffMatrix):
    """The matrix of a tree whose every leaf pays `factor` times player 0's payoff, plus `shift`."""

    is_walked = True

    def __init__(self, tree: IndexedTree, factor: float = 1.0, shift: float = 0.0) -> None:
        self.tree, self.factor, self.shift = tree, factor, shift
        self.shape = len(tree.places[0]), len(tree.places[1])
        self.digest = tree.program.identity and f"{tree.program.identity} {factor!r} {shift!r}"

    @property
    def size(self) -> int:
        return self.tree.leaves

    def matvec(self, y: Floats) -> Floats:
        return self.products(None, y)[0]

    def rmatvec(self, x: Floats) -> Floats:
        return self.products(x, None)[1]

    def products(self, x: Floats | None, y: Floats | None) -> tuple[Floats, Floats]:
        """Return `A @ y` and `A.T @ x` from one walk. None stands for zeros, which saves time."""
        parts = iter(self.parts(self._in_table_order(x, y)))
        total = next(parts)
        for part in parts:  # Always in this order, so that the sum has the same bits.
            total += part
        return total[self.tree.places[0]], total[self.tree.places[1]]

    def parts(self, plans: Floats) -> Iterable[Floats]:
        """Share out one walk, and return what each share adds to the products.

        Here and in `walk`, a vector has both players' sequences in the table's order.
        """
        threads, watch = supervisor()
        useful = min(1 + self.tree.nodes // _NODES_PER_THREAD, MOST_PARTS)
        count = min(threads or self.tree.threads, useful)
        return self.walk(plans, range(count), count, watch)

    def walk(
        self, plans: Floats, chosen: Sequence[int], count: int, watch: Callable[[float], object]
    ) -> Iterator[Floats]:
        """Deal the subtrees into `count` parts, and yield the sums of each `chosen` one.

        Each of those gets a thread. `watch` is told the share that is done, and may raise.
        """
        tree = self.tree
        compiled(_mark_parents)(tree.rows, is_live := plans != 0)
        walks = [Traversal(tree.program, _HOOKS, part, count, tree.nodes) for part in chosen]
        visitors = [self._new_visitor(plans, is_live) for _ in chosen]
        walks[0].prepare(visitors[0])
        watch(0.0)
        fork_join_steps(
            list(map(partial, repeat(_step), walks, visitors)),
            lambda: watch(min(walk.fraction_done() for walk in walks)),
        )
        while visitors:
            yield np.add(*visitors.pop(0).sums.T)

    def _in_table_order(self, x: Floats | None, y: Floats | None) -> Floats:
        plans = np.zeros(sum(self.shape))
        for places, plan in zip(self.tree.places, (x, y), strict=True):
            if plan is None:
                continue
            if np.size(plan) != len(places):
                raise ValueError(f"A vector needs {len(places):,} entries, not {np.size(plan):,}.")
            plans[places] = np.ravel(plan)
        return plans

    def _new_visitor(self, plans: Floats, is_live: Any) -> _VisitorState:
        latest = np.zeros(32, np.int64)[16:]  # Away from other threads' cache lines.
        table, sums = (self.tree.slots, self.tree.rows, latest), np.zeros((len(plans), 2))
        return _VisitorState(*table, plans, is_live, sums, self.factor, self.shift)

    def entries(self) -> Entries:
        game: Any = self.tree.stored()
        if (self.factor, self.shift) == (1, 0):
            return game.A
        # From the shifted entries, whose digits a large common part has not pushed out.
        common = self.factor * game.offset + self.shift
        return frozen(self.factor * game.shifted + common * game.chance)

    def stored_fields(self) -> dict[str, Any]:
        if (self.factor, self.shift) != (1, 0):
            return {}
        game = self.tree.stored()
        return {name: getattr(game, name) for name in _STORED_FIELDS}


def _step(walk: Traversal, visitor: _VisitorState) -> bool:
    if (status := walk.advance(visitor)) == INVALID:
        raise GameError("The rules now play differently than they did when the game was loaded.")
    return status == DONE
