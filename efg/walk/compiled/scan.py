"""The first traversal of a compiled tree, which collects its infosets and leaves.

It makes the same checks as the Python walk: perfect recall, consistent actions and constant sum.
"""

import math
import weakref
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, Generic, NamedTuple, Protocol, TypeVar

import numpy as np

from efg.model.game import LARGEST_PAYOFF, sums_differ
from efg.support.errors import GameError
from efg.support.fork_join import fork_join_steps
from efg.walk.compiled import traversal
from efg.walk.compiled.arrays import Record, Records, Words, resized
from efg.walk.compiled.infoset_table import (
    COUNT,
    FIRST,
    INFOSETS,
    KEY,
    LAST_ORDER,
    ORDER,
    PARENT,
    SEQUENCES,
    InfosetTable,
    absorb,
    enter,
    has_capacity,
    refill_slots,
)
from efg.walk.compiled.jit import compiled
from efg.walk.compiled.leaf_buffer import LeafBuffer, keep
from efg.walk.compiled.program import Program
from efg.walk.compiled.runtime_errors import Path, replay_error
from efg.walk.compiled.traversal import DONE, INVALID, NEEDS_SPACE, RUNNING, Traversal

# The statuses with which this visitor pauses the traversal.
_TABLE_IS_FULL = INVALID + 1  # The infoset table has to grow.
PAGE_IS_FULL = INVALID + 2  # The page of leaves has to be flushed.
_NEW_SUM = INVALID + 3  # A leaf's payoffs sum to a value outside the range seen so far.
_DISAGREEMENT = INVALID + 4  # A node is inconsistent with an earlier node of its infoset.


_ROWS_PER_CALL = 1_000_000
"""The infosets that one kernel call merges. Ctrl-C is handled between calls."""


_STATS = np.dtype(
    [
        *((name, np.int64) for name in ("leaves", "chance_moves", "moves")),
        *((name, np.float64) for name in ("low", "high", "least", "greatest")),
        ("returns", np.float64, 2),  # The payoffs of the last leaf with a new extreme sum.
    ]
)
"""One thread's statistics.

`moves` is the action count of an infoset that did not fit in the table. `low` and `high` bound
player 0's payoff, and `least` and `greatest` bound the sum of both payoffs.
"""


class VisitorState(NamedTuple):
    """The arrays that the hooks write to. `page` belongs to the scan's kind of buffer."""

    table: InfosetTable
    page: Any
    stats: Records


def visit_infoset(
    visitor: VisitorState,
    key: Words,
    length: int,
    parent: int,
    moves: Words,
    start: int,
    end: int,
    order: int,
) -> int:
    """Return the row of an infoset with the actions `moves[start:end]`, or a negated status."""
    table = visitor.table
    if not has_capacity(table, end - start, length):
        visitor.stats[0].moves = end - start
        return -_TABLE_IS_FULL
    row = enter(table, key, length, parent, moves, start, end)
    if row < 0:
        return -_DISAGREEMENT
    if table.rows[row, ORDER] < 0:
        table.rows[row, ORDER] = min(order, LAST_ORDER)
    return row


def check_payoffs(stats: Record, first: float, second: float, is_possible: bool) -> int:
    """Check a leaf's payoffs, widen their range if chance can lead there, and return a status."""
    if not (abs(first) <= LARGEST_PAYOFF and abs(second) <= LARGEST_PAYOFF):
        return INVALID
    if not stats.least <= first + second <= stats.greatest:
        stats.returns[0], stats.returns[1] = first, second
        return _NEW_SUM
    if is_possible:
        stats.low, stats.high = min(stats.low, first), max(stats.high, first)
    return RUNNING


def _at_decision(
    visitor: VisitorState, frame: Record, key: Words, length: int, moves: Words, order: int
) -> int:
    parent = frame.sequences[frame.player & 1]
    row = visit_infoset(visitor, key, length, parent, moves, frame.start, frame.end, order)
    if row < 0:
        return -row
    frame.first = visitor.table.rows[row, FIRST]
    return RUNNING


def _at_leaf(visitor: VisitorState, frame: Record, first: float, second: float) -> int:
    stats, page = visitor.stats[0], visitor.page
    status = check_payoffs(stats, first, second, frame.reach > 0)
    if status != RUNNING:
        return status
    row, column = frame.sequences[0], frame.sequences[1]
    if len(page.leaves) and not keep(page, row, column, frame.reach, first):
        return PAGE_IS_FULL
    stats.leaves, stats.chance_moves = stats.leaves + 1, max(stats.chance_moves, frame.chance_moves)
    return RUNNING


_HOOKS = {traversal.at_decision: _at_decision, traversal.at_leaf: _at_leaf}


class _Extreme(NamedTuple):
    """A leaf whose sum of payoffs is the smallest or the largest so far."""

    total: float
    returns: tuple[float, float]
    path: Path


class _Buffer(Protocol):
    """Where one thread puts its leaves. `flush` makes space on a page that is full."""

    page: Any

    def flush(self, is_last: bool) -> None: ...


class _Traversal(Protocol):
    """What a scan needs of a `Traversal`, or of a traversal of sets."""

    @property
    def nodes(self) -> int: ...
    @property
    def depth(self) -> int: ...
    @property
    def key(self) -> Words: ...
    def prepare(self, visitor: object) -> None: ...
    def advance(self, visitor: object) -> int: ...
    def path(self) -> Path: ...
    def fraction_done(self) -> float: ...


Buffer = TypeVar("Buffer", bound=_Buffer)


class _ThreadScan(Generic[Buffer]):
    """One thread's part of the tree, with its own infoset table and leaf buffer.

    Attributes:
        merged_rows: Once the tables are merged, the new number of each row of this one.
    """

    merged_rows: Words

    def __init__(self, scan: "Scan[Buffer]", number: int) -> None:
        self._scan, self._number = scan, number
        self.walk = scan.new_traversal(number)
        self.table, self.buffer = InfosetTable.empty(), scan.new_buffer(scan.keeps_leaves)
        self._stats = np.zeros(8, _STATS)[4:5]  # Padded on both sides, to avoid false sharing.
        self._stats[["low", "high", "least", "greatest"]] = (math.inf, -math.inf) * 2
        self.stats = self._stats[0]
        self.extremes: list[_Extreme] = []

    @property
    def visitor(self) -> VisitorState:
        return VisitorState(self.table, self.buffer.page, self._stats)

    def step(self) -> bool:
        """Traverse for a short while, and return whether this part is finished."""
        if (status := self._advance()) == _DISAGREEMENT:
            paths = [self.first_path_to(self.walk.key), self.walk.path()]
            raise self._scan.fault(paths, "two nodes of one infoset differ")
        return status == DONE

    def first_path_to(self, key: Words) -> Path:
        """Return the path to this part's first node in an infoset.

        The part is traversed again, with a table that holds this infoset under an impossible parent
        sequence. The traversal then stops with `_DISAGREEMENT` at the infoset's first node.
        """
        rescan, length = _ThreadScan(self._scan, self._number), int(key[0]) >> 1
        rescan.table, rescan.buffer = rescan.table.reserve(0, length), self._scan.new_buffer(False)
        rescan.table.rows[0, PARENT], rescan.table.rows[0, KEY:] = -1, key[:length]
        rescan.table.used[INFOSETS] = 1
        compiled(refill_slots)(rescan.table.slots, rescan.table.rows, 1)
        while rescan._advance() not in (_DISAGREEMENT, DONE):
            pass
        return rescan.walk.path()

    def _advance(self) -> int:
        """Call the kernel once, and do whatever its status asks for."""
        try:
            status = self.walk.advance(self.visitor)
        except Exception as error:
            if isinstance(error, GameError | MemoryError):
                raise
            raise self._scan.fault([self.walk.path()], repr(error)) from None
        if status == INVALID:
            raise self._scan.fault(
                [self.walk.path()], "an action, a probability or a payoff is invalid"
            )
        if status == NEEDS_SPACE:
            self._scan.watch_depth(self.walk.depth)
        elif status == _TABLE_IS_FULL:
            moves, words = int(self.stats["moves"]), len(self.walk.key)
            self.table = self.table.reserve(moves, words)
        elif status == _NEW_SUM:
            self._note_sum()
        elif status in (PAGE_IS_FULL, DONE) and self._scan.keeps_leaves:
            self.buffer.flush(is_last=status == DONE)
        elif status in (PAGE_IS_FULL, DONE):
            self.buffer = self._scan.new_buffer(False)
        return status

    def _note_sum(self) -> None:
        first, second = self.stats["returns"].tolist()
        found = [*self.extremes, _Extreme(first + second, (first, second), self.walk.path())]
        self.extremes = [min(found), max(found)]
        self.stats["least"], self.stats["greatest"] = (each.total for each in self.extremes)


class Scan(ABC, Generic[Buffer]):
    """The traversal of a whole tree by several threads.

    Args:
        estimate: The approximate number of nodes.
        watch_depth: Called with the depth whenever a traversal's stack grows. It may raise.

    Attributes:
        keeps_leaves: Whether leaves are collected. Setting it to False frees those collected so
            far.
    """

    def __init__(
        self,
        program: Program,
        name: str,
        threads: int,
        estimate: float,
        keeps_leaves: bool,
        watch_depth: Callable[[int], object],
    ) -> None:
        self.program, self._name, self.threads, self.estimate = program, name, threads, estimate
        self.keeps_leaves, self.watch_depth = keeps_leaves, watch_depth
        # A reference cycle would keep gigabytes of buffers until the next garbage collection.
        self._parts = [
            _ThreadScan[Buffer](weakref.proxy(self), number) for number in range(threads)
        ]

    @abstractmethod
    def new_traversal(self, part: int) -> _Traversal:
        """Return one thread's traversal, with hooks that take a `VisitorState`."""

    @abstractmethod
    def new_buffer(self, is_wanted: bool) -> Buffer:
        """Return an empty buffer. If it is not wanted, it need not keep anything."""

    def run(self, watch: Callable[[], object]) -> None:
        """Walk the tree, calling `watch` several times a second."""

        def poll() -> None:
            self._check_sums()
            watch()

        self._parts[0].walk.prepare(self._parts[0].visitor)
        fork_join_steps([part.step for part in self._parts], poll)
        self._check_sums()

    @property
    def nodes(self) -> int:
        """The number of nodes visited so far."""
        return sum(part.walk.nodes for part in self._parts)

    @property
    def work(self) -> int:
        """The number of states that have been made so far, which is at most `nodes`."""
        return self.nodes

    @property
    def leaves(self) -> int:
        """The number of leaves visited so far."""
        return sum(self._per_thread("leaves"))

    @property
    def sequences(self) -> int:
        """The largest number of sequences that one thread has found."""
        return max(int(part.table.used[SEQUENCES]) for part in self._parts)

    @property
    def table_memory(self) -> int:
        """The bytes of all threads' infoset tables. Each thread may meet nearly every infoset."""
        return sum(part.table.memory for part in self._parts)

    @property
    def fraction_done(self) -> float:
        """A rough measure of progress, from 0 to 1."""
        return min(part.walk.fraction_done() for part in self._parts)

    @property
    def payoff_range(self) -> tuple[float, float]:
        """Player 0's smallest and largest payoff, among leaves with a positive probability."""
        return min(self._per_thread("low")), max(self._per_thread("high"))

    @property
    def payoff_sum(self) -> float:
        """The constant sum of the two players' payoffs."""
        return max(self._per_thread("greatest"))

    def _per_thread(self, name: str) -> list[Any]:
        return [part.stats[name].item() for part in self._parts]

    def fault(self, paths: list[Path], cause: str) -> GameError:
        """Return the error for the nodes at the end of these paths."""
        return replay_error(self.program, self._name, paths, cause)

    def _check_sums(self) -> None:
        found, (low, high) = [it for part in self._parts for it in part.extremes], self.payoff_range
        if found and low <= high and sums_differ(min(found).returns, max(found).returns, low, high):
            raise self.fault([min(found).path, max(found).path], "the payoffs' sums differ")

    def merged(self) -> tuple[InfosetTable, Words, list[tuple[Buffer, Words]]]:
        """Merge the threads' infoset tables. The scan cannot continue after this.

        Returns:
            The merged table; its rows in the order in which a single thread would find them; and
                for each thread, its leaves and the merged number of each of its sequences.
        """
        first, *others = self._parts
        table, first.table = first.table, InfosetTable.empty()
        ranks = np.arange(len(table.rows), dtype=np.uint32)
        first.merged_rows = np.arange(table.used[INFOSETS], dtype=np.uint32)
        buffers = [(first.buffer, np.arange(table.used[SEQUENCES], dtype=np.uint32))]
        # Compile the merge even for one thread, so that a later, larger game need not compile it.
        compiled(absorb).prepare(table, table, 0, 0, ranks, ranks, ranks)
        for part in others:
            numbers = np.arange(part.table.used[SEQUENCES], dtype=np.uint32)
            rows, row = part.table.filled, 0
            part.merged_rows = np.empty(len(rows), np.uint32)
            while row < len(rows):
                table = table.reserve(int(rows[row, COUNT]), int(rows[row, KEY]) >> 1)
                if len(ranks) < len(table.rows):
                    ranks = resized(ranks, len(table.rows))
                end = min(row + _ROWS_PER_CALL, len(rows))
                outputs = numbers, part.merged_rows, ranks
                if (row := compiled(absorb)(table, part.table, row, end, *outputs)) < 0:
                    raise self._disagreement(rows[~row, KEY:], part)
            part.table = InfosetTable.empty()
            buffers.append((part.buffer, numbers))
        order = np.arange(table.used[INFOSETS])
        if others:
            visit_order = table.filled[:, ORDER].astype(np.int64)
            # `ORDER` saturates at `LAST_ORDER`. Such rows keep their order in the table, in which
            # parents also precede their children.
            tie_break = np.where(visit_order < LAST_ORDER, ranks[: len(visit_order)], order)
            order = np.argsort(visit_order << 32 | tie_break, kind="stable")
        return table, order, buffers

    def _disagreement(self, key: Words, later: _ThreadScan[Buffer]) -> GameError:
        paths = [part.first_path_to(key) for part in self._parts[: self._parts.index(later) + 1]]
        found: list[Path] = [*sorted(tuple(path) for path in paths if path)]
        return self.fault(found, "two nodes of one infoset differ")


class TreeScan(Scan[LeafBuffer]):
    """The scan that visits every history."""

    def new_traversal(self, part: int) -> Traversal:
        return Traversal(self.program, _HOOKS, part, self.threads, self.estimate)

    def new_buffer(self, is_wanted: bool) -> LeafBuffer:
        return LeafBuffer(is_wanted)

    @property
    def chance_depth(self) -> int:
        """The largest number of chance moves in one history."""
        return max(self._per_thread("chance_moves"))
