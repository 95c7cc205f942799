"""A payoff matrix that is never stored: one traversal of the tree gives `A @ y` and `A.T @ x`."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial
from itertools import repeat
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from efg.model.arrays import Entries, Floats, frozen
from efg.model.game import Game
from efg.model.payoffs import PayoffMatrix
from efg.support.errors import GameError
from efg.support.fork_join import fork_join_steps
from efg.support.supervision import supervisor
from efg.walk.compiled import traversal
from efg.walk.compiled.arrays import Record, Words
from efg.walk.compiled.infoset_table import COUNT, FIRST, KEY, PARENT, find
from efg.walk.compiled.jit import compiled
from efg.walk.compiled.nodes import two_sum
from efg.walk.compiled.program import Program
from efg.walk.compiled.traversal import DONE, INVALID, RUNNING, Traversal

ROUNDINGS = 512
"""A bound on the rounding error of a product, in roundoffs.

It covers a leaf's own term, a compensated sum of any length, and adding up `MOST_PARTS` such sums.
"""

MOST_PARTS = 240
"""The most parts into which a traversal is split, so that `ROUNDINGS` holds."""


_NODES_PER_THREAD = 25_000
"""With fewer nodes, a thread would finish in about the time that it takes to start."""

_STORED_FIELDS = "A", "shifted", "chance", "offset", "rounding", "fine_rounding"


class _VisitorState(NamedTuple):
    """The inputs and outputs of one thread's traversal.

    Vectors hold both players' sequences in the infoset table's order, which keeps the sequences of
    a subtree close together in memory.

    Attributes:
        slots, rows: The arrays of the `InfosetTable`.
        latest: Each player's last row in that table, for `find`.
        plans: Both players' realisation plans.
        is_live: Whether a sequence, or any sequence that extends it, is nonzero in `plans`.
        sums: (sequences, 2) each entry of the products, and its compensation term.
        factor, shift: A leaf contributes `factor * payoff + shift`.
    """

    slots: Words
    rows: Words
    latest: Words
    plans: Floats
    is_live: NDArray[np.bool_]
    sums: Floats
    factor: float
    shift: float


def _can_prune(visitor: _VisitorState, frame: Record) -> bool:
    """A subtree adds nothing to either product if both players reach it with probability zero."""
    return not (visitor.is_live[frame.sequences[0]] | visitor.is_live[frame.sequences[1]])


def _at_decision(
    visitor: _VisitorState, frame: Record, key: Words, length: int, moves: Words, order: int
) -> int:
    if KEY + length > visitor.rows.shape[1]:
        return INVALID
    row = find(visitor.slots, visitor.rows, key, length, visitor.latest)
    if row < 0 or visitor.rows[row, COUNT] != frame.end - frame.start:
        return INVALID
    frame.first = visitor.rows[row, FIRST]
    return RUNNING


def _at_leaf(visitor: _VisitorState, frame: Record, first: float, second: float) -> int:
    weighted = frame.reach * (visitor.factor * first + visitor.shift)
    for player in range(2):
        own, other = frame.sequences[player], frame.sequences[1 - player]
        # Kahan's sum: feeding the error back at once keeps the bound independent of the length.
        term = weighted * visitor.plans[other] + visitor.sums[own, 1]
        visitor.sums[own, 0], visitor.sums[own, 1] = two_sum(visitor.sums[own, 0], term)
    return RUNNING


_HOOKS = {
    traversal.can_prune: _can_prune,
    traversal.at_decision: _at_decision,
    traversal.at_leaf: _at_leaf,
}


def _mark_parents(rows: Words, is_live: NDArray[np.bool_]) -> None:
    """Mark the ancestors of live sequences, since a vector need not be a realisation plan.

    Parents come before their children in the table, so one backward pass is enough.
    """
    for row in range(len(rows) - 1, -1, -1):
        for sequence in range(rows[row, FIRST], rows[row, FIRST] + rows[row, COUNT]):
            is_live[rows[row, PARENT]] |= is_live[sequence]


@dataclass(frozen=True, eq=False)
class IndexedTree:
    """The rules and the index from infosets to sequences, for matrix-free payoff products.

    Attributes:
        slots, rows: The arrays of the `InfosetTable`.
        places: For each player, the table's number for each entry of a strategy vector.
        threads: The default number of threads for one traversal.
        stored: Walks the tree again, and returns the game with a stored payoff matrix.
    """

    program: Program
    slots: Words = field(repr=False)
    rows: Words = field(repr=False)
    places: tuple[Words, Words] = field(repr=False)
    nodes: int
    leaves: int
    threads: int
    stored: Callable[[], Game]


class WalkedPayoff(PayoffMatrix):
    """The payoff matrix of a tree in which each leaf pays `factor * payoff + shift`.

    Attributes:
        dispatch: None, or a function that does the work of `parts` elsewhere, as on a cluster.
    """

    is_walked = True
    dispatch: Callable[[Any], Iterable[Floats]] | None = None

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
        for part in parts:  # A fixed order makes the floating-point sum reproducible.
            total += part
        return total[self.tree.places[0]], total[self.tree.places[1]]

    def thread_count(self) -> int:
        """Return the number of threads for a traversal that starts now."""
        useful = min(1 + self.tree.nodes // _NODES_PER_THREAD, MOST_PARTS)
        return min(supervisor().threads or self.tree.threads, useful)

    def parts(self, given: Any) -> Iterable[Floats]:
        """Split one traversal over threads, and return what `walk` yields for this input."""
        if self.dispatch:
            return self.dispatch(given)
        count = self.thread_count()
        return self.walk(given, range(count), count, supervisor().watch)

    def walk(
        self, given: Any, chosen: Sequence[int], count: int, watch: Callable[[float], object]
    ) -> Iterator[Floats]:
        """Split the subtrees into `count` parts, and yield the contribution of each `chosen` part.

        Each chosen part gets a thread. `watch` is called with the fraction done, and may raise.
        The input and the contributions hold both players' sequences in the infoset table's order,
        but a subclass may choose other forms.
        """
        tree, plans = self.tree, given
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

    def _new_visitor(self, plans: Floats, is_live: NDArray[np.bool_]) -> _VisitorState:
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
    return is_finished(walk.advance(visitor))


def is_finished(status: int) -> bool:
    """Return whether a later traversal of a loaded game is done, given its kernel's status."""
    if status == INVALID:
        raise GameError("The rules now play differently than they did when the game was loaded.")
    return status == DONE
