"""A payoff matrix that is never stored: each product is one traversal of the sets.

A product keeps all the members of one player, but only those of the opponent that the vector gives
a nonzero weight. A shared history that no such member reaches is not visited. This is the partial
pruning of counterfactual regret minimisation, and makes a product with a sparse strategy far
cheaper than the scan. A submatrix prunes both players' members, and stores what is left as factors.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from efg.model.arrays import Floats, Indices
from efg.model.payoffs.base import Workload
from efg.support.fork_join import fork_join_steps
from efg.support.supervision import supervisor
from efg.walk.compiled.arrays import Record, Records, Words
from efg.walk.compiled.jit import compiled
from efg.walk.compiled.nodes import two_sum
from efg.walk.compiled.products import WalkedPayoff, is_finished
from efg.walk.compiled.scan import PAGE_IS_FULL
from efg.walk.compiled.sets import hooks
from efg.walk.compiled.sets.assembly import assemble
from efg.walk.compiled.sets.buffer import Page, SetBuffer, keep
from efg.walk.compiled.sets.index import IndexedSets, Lookup, look_up
from efg.walk.compiled.sets.payoff import Blocks, Factors, SetMatrix, SetPayoff
from efg.walk.compiled.sets.stack import PUBLIC, Stack
from efg.walk.compiled.sets.traversal import SetTraversal
from efg.walk.compiled.traversal import DONE, RUNNING

_NONZEROS_PER_ENTRY = 10
"""A product is charged one stored entry for this many nonzeros of the factors. That suits a nearly
pure strategy. The true cost grows with the strategy's support."""

_SUM = np.dtype([("total", np.float64), ("error", np.float64), ("sequence", np.uint32)], align=True)
"""An entry of a product, with its compensation term and the table's number for its sequence."""


class _SparseVector(NamedTuple):
    """The input of a product.

    Attributes:
        player: The player whose sequences index the product. The vector is the opponent's.
        sequences: The table's numbers of the vector's nonzeros, and of all their ancestors.
        values: The vector's entries at those sequences.
    """

    player: int
    sequences: Words
    values: Floats


class _Multiplier(NamedTuple):
    """One thread's visitor for a product. Its vectors are in the infoset table's order.

    Attributes:
        player: As in `_SparseVector`.
        vector: The opponent's vector.
        is_live: Whether a sequence, or any sequence that extends it, is nonzero in `vector`.
        sums: A `_SUM` for each entry that a leaf has reached, from index 1 on. A product with a
            sparse strategy reaches few, and the rest of the array takes no memory.
        places: For each sequence, its index in `sums`, or 0.
        used: An array that holds the last index in use.
        factor, shift: A leaf contributes `factor * payoff + shift`.
    """

    lookup: Lookup
    player: int
    vector: Floats
    is_live: NDArray[np.bool_]
    sums: Records
    places: Words
    used: Words
    factor: float
    shift: float


class _Collector(NamedTuple):
    """One thread's visitor for a submatrix.

    Attributes:
        is_selected: (2, sequences) whether each sequence of each player is in the submatrix.
    """

    lookup: Lookup
    is_selected: NDArray[np.bool_]
    page: Page


def _at_decision(
    visitor: _Multiplier | _Collector,
    member: Record,
    key: Words,
    length: int,
    moves: Words,
    count: int,
    order: int,
) -> int:
    return look_up(visitor.lookup, member, key, length, count)


def _is_never_played(visitor: _Multiplier, player: int, sequence: int) -> bool:
    return player != visitor.player and not visitor.is_live[np.uint64(sequence)]


def _multiply_block(
    visitor: _Multiplier, stack: Stack, frame: Record, first: float, second: float, subtree: int
) -> int:
    """Add a rank-one block's product. Both of its sums are Kahan's, as in the walk of histories."""
    payoff = stack.sets[frame.sets[PUBLIC]].weight * (visitor.factor * first + visitor.shift)
    if payoff == 0:
        return RUNNING
    own, other = stack.sets[frame.sets[visitor.player]], stack.sets[frame.sets[1 - visitor.player]]
    total, error, at = 0.0, 0.0, other.head
    for _ in range(other.size):
        member = stack.members[at]
        total, error = two_sum(total, member.weight * visitor.vector[member.sequence] + error)
        at = member.next
    value, at = payoff * (total + error), own.head
    for _ in range(own.size):
        member = stack.members[at]
        if not visitor.places[member.sequence]:
            visitor.used[0] += 1
            visitor.places[member.sequence] = visitor.used[0]
        entry = visitor.sums[visitor.places[member.sequence]]
        entry.total, entry.error = two_sum(entry.total, member.weight * value + entry.error)
        entry.sequence, at = member.sequence, member.next
    return RUNNING


def _is_not_selected(visitor: _Collector, player: int, sequence: int) -> bool:
    return not visitor.is_selected[np.uint64(player), np.uint64(sequence)]


def _collect_block(
    visitor: _Collector, stack: Stack, frame: Record, first: float, second: float, subtree: int
) -> int:
    return RUNNING if keep(visitor.page, stack, frame, first, subtree) else PAGE_IS_FULL


_PRODUCT_HOOKS = {
    hooks.at_decision: _at_decision,
    hooks.can_prune: _is_never_played,
    hooks.at_leaf: _multiply_block,
}

_SUBMATRIX_HOOKS = {
    hooks.at_decision: _at_decision,
    hooks.can_prune: _is_not_selected,
    hooks.at_leaf: _collect_block,
}


class WalkedSetPayoff(WalkedPayoff):
    """The unstored payoff matrix of rules with private fields."""

    tree: IndexedSets
    has_fast_submatrix = prefers_sparse_strategies = True

    @property
    def pairs_products(self) -> bool:
        return False  # Each of the two products prunes the members that the other one needs.

    @property
    def workload(self) -> Workload:
        return Workload(sparse_entries=1 + self.tree.nonzeros // _NONZEROS_PER_ENTRY)

    def matvec(self, y: Floats) -> Floats:
        self.write_product(0, y, out := np.empty(self.shape[0]))
        return out

    def rmatvec(self, x: Floats) -> Floats:
        self.write_product(1, x, out := np.empty(self.shape[1]))
        return out

    def products(self, x: Floats | None, y: Floats | None) -> tuple[Floats, Floats]:
        """Return `A @ y` and `A.T @ x`, from one walk each. None stands for zeros."""
        rows = np.zeros(self.shape[0]) if y is None else self.matvec(y)
        return rows, np.zeros(self.shape[1]) if x is None else self.rmatvec(x)

    def write_product(self, player: int, vector: Floats, out: Floats, scale: float = 1.0) -> None:
        places, vector = self.tree.places, np.ravel(np.asarray(vector, np.float64))
        for given, size in (vector, self.shape[1 - player]), (out, self.shape[player]):
            if np.size(given) != size:
                raise ValueError(f"A vector needs {size:,} entries, not {np.size(given):,}.")
        live = self.tree.with_ancestors(1 - player, vector != 0)
        parts = self.parts(_SparseVector(player, places[1 - player][live], vector[live]))
        out[:] = 0.0
        for sums in parts:  # A fixed order makes the floating-point sum reproducible.
            compiled(_add_part)(sums, float(scale), self.tree.indices[player], out)

    def walk(
        self,
        given: _SparseVector,
        chosen: Sequence[int],
        count: int,
        watch: Callable[[float], object],
    ) -> Iterator[Records]:
        """As `WalkedPayoff.walk`, for one product. A contribution is an array of `_SUM`."""
        tree, terms = self.tree, (float(self.factor), float(self.shift))
        vector, is_live = np.zeros(tree.width), np.zeros(tree.width, bool)
        vector[given.sequences], is_live[given.sequences] = given.values, True
        inputs = int(given.player), vector, is_live
        walks = [SetTraversal(tree.program, _PRODUCT_HOOKS, part, count) for part in chosen]
        visitors = [
            _Multiplier(tree.new_lookup(), *inputs, *_new_sums(tree.width), *terms) for _ in chosen
        ]
        walks[0].prepare(visitors[0])
        _run(walks, [partial(_multiply, *it) for it in zip(walks, visitors, strict=True)], watch)
        while visitors:
            visitor = visitors.pop(0)
            yield visitor.sums[1 : 1 + visitor.used[0]]

    def submatrix(self, rows: Indices, columns: Indices) -> SetPayoff:
        """Return the payoff between some sequences of each player, as stored factors.

        The walk runs in this process, even if the products run on an executor.

        Args:
            rows: Sequences of player 0.
            columns: Sequences of player 1.
        """
        tree, wanted = self.tree, (rows, columns)
        is_selected, numbers = np.zeros((2, tree.width), bool), np.zeros((2, tree.width), np.uint32)
        shape = []
        for player, sequences in enumerate(wanted):
            is_wanted = np.zeros(self.shape[player], bool)
            is_wanted[sequences] = is_wanted[0] = True
            # The walk has to pass through all ancestors. Any that are not wanted are numbered last.
            reached = tree.with_ancestors(player, is_wanted)
            is_wanted[sequences] = False
            further = reached[is_wanted[reached]]
            in_table = tree.places[player][np.concatenate([sequences, further])]
            is_selected[player, in_table] = True
            numbers[player, in_table] = np.arange(len(in_table))
            shape.append(len(in_table))
        factors = _assembled(self._collect(is_selected), numbers, (shape[0], shape[1]))
        if shape != [len(rows), len(columns)]:
            factors = factors.submatrix(np.arange(len(rows)), np.arange(len(columns)))
        return SetPayoff(factors, None, self.factor, self.shift)

    def _collect(self, is_selected: NDArray[np.bool_]) -> list[SetBuffer]:
        """Return each thread's sets and blocks, of which all members are selected."""
        tree, count = self.tree, self.thread_count()
        walks = [SetTraversal(tree.program, _SUBMATRIX_HOOKS, part, count) for part in range(count)]
        buffers = [SetBuffer() for _ in walks]

        def step(walk: SetTraversal, lookup: Lookup, buffer: SetBuffer) -> bool:
            status = walk.advance(_Collector(lookup, is_selected, buffer.page))
            if status in (PAGE_IS_FULL, DONE):
                buffer.flush(is_last=status == DONE)
            return is_finished(status)

        walks[0].prepare(_Collector(tree.new_lookup(), is_selected, buffers[0].page))
        steps = [partial(step, walks[k], tree.new_lookup(), buffers[k]) for k in range(count)]
        _run(walks, steps, supervisor().watch)
        return buffers


def _new_sums(width: int) -> tuple[Records, Words, Words]:
    """Return the fields `sums`, `places` and `used` of a `_Multiplier`."""
    used = np.zeros(32, np.int64)[16:]  # Away from other threads' cache lines.
    return np.zeros(width + 1, _SUM), np.zeros(width, np.uint32), used


def _multiply(walk: SetTraversal, visitor: _Multiplier) -> bool:
    return is_finished(walk.advance(visitor))


def _run(
    walks: Sequence[SetTraversal],
    steps: Sequence[Callable[[], bool]],
    watch: Callable[[float], object],
) -> None:
    watch(0.0)
    fork_join_steps(steps, lambda: watch(min(walk.fraction_done() for walk in walks)))


def _assembled(buffers: Sequence[SetBuffer], numbers: Words, shape: tuple[int, int]) -> Factors:
    """Return the factors, in which the table's sequence `s` of player `p` is `numbers[p, s]`."""
    if not any(buffer.nonzeros for buffer in buffers):
        sets, weights = np.zeros(0, np.uint32), np.zeros(0)
        U, V = (SetMatrix(np.zeros(size + 1, np.uint32), sets, weights, 0) for size in shape)
        return Factors((U, V), Blocks(sets, sets, weights, weights))
    for buffer in buffers:
        page = buffer.page
        is_second = np.zeros(len(page.sets), bool)
        is_second[page.blocks["sets"][:, 1]] = True
        compiled(_renumber_members)(page.sequences, page.sets, is_second, numbers)
    unchanged = np.arange(max(shape), dtype=np.uint32)
    return assemble([(buffer, unchanged) for buffer in buffers], shape)


def _renumber_members(
    sequences: Words, sets: Records, is_second: NDArray[np.bool_], numbers: Words
) -> None:
    for index in range(len(sets)):
        for k in range(sets[index].start, sets[index].end):
            sequences[k] = numbers[np.uint64(is_second[index]), sequences[k]]


def _add_part(sums: Records, scale: float, indices: Words, out: Floats) -> None:
    for k in range(len(sums)):
        out[indices[sums[k].sequence]] += scale * (sums[k].total + sums[k].error)
