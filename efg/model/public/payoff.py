"""The payoff of a public tree, in plain NumPy. `nbsolve.kernels.public` has the fast products.

The payoff is a sum over the terminal nodes on every board. Each contributes its *amount* (the chips
won there) times a matrix with a row for each hand of player 0 and a column for each hand of
player 1. A board has two such matrices: one for folds, and one for showdowns.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from fractions import Fraction
from functools import cached_property, lru_cache, partial
from typing import NamedTuple, cast

import numpy as np
from scipy import sparse

from efg.model.arrays import ROUNDOFF, Floats, Indices, csr_from_entries
from efg.model.game import ExactEntries
from efg.model.payoffs.base import PAYOFF_ROUNDINGS, PayoffMatrix, Workload
from efg.model.payoffs.factored import MAX_NONZEROS, Factored, added, is_saving, kronecker, moved
from efg.model.payoffs.hand_totals import EqualHands, equal_hands, hand_labels, sequence_classes
from efg.model.payoffs.hands import HandMatrix, Hands
from efg.model.payoffs.kronecker import (
    NONZEROS_PER_HAND,
    Factor,
    KroneckerSum,
    factored_factor,
    factored_size,
)
from efg.model.public.tree import PublicTree, Terminal
from efg.model.rationals import as_fraction
from efg.support.memory import remembered

_SEQUENCES_PER_THREAD = 100_000
"""With fewer, waking a thread takes as long as the thread's part of a traversal."""

_MAX_FACTORED_BOARDS = 100
"""Each board is factored on its own, which takes a second for a turn and would take a minute for a
flop. So with more boards than this, `factored` returns the plain sparse matrix, unfactored."""

_MAX_NONZEROS_BEFORE_RIVER = 2_000_000
"""With more, a direct method's set-up takes longer than a regret method needs for five digits."""


class _Term(NamedTuple):
    """All folds, or all showdowns, on one board.

    Attributes:
        board: The board.
        showdown: Whether these terminal nodes are showdowns.
        rows: (terminals, hands) player 0's sequences.
        columns: (terminals, hands) player 1's sequences.
        amounts: Each terminal node's payoff, times the street's chance factor.
        factors: (terminals, 1) the amounts in float64.
    """

    board: int
    showdown: bool
    rows: Indices
    columns: Indices
    amounts: list[Fraction]
    factors: Floats


class PublicPayoff(PayoffMatrix):
    """Player 0's sequence-form payoff in a public tree. No entry is stored.

    Args:
        tree: The game.
        is_chance: Whether every terminal node pays 1, which gives `Game.chance`.
    """

    _hand_labels: Indices | None = None

    def __init__(self, tree: PublicTree, is_chance: bool = False) -> None:
        self.tree, self.is_chance = tree, is_chance
        self.shape = int(tree.starts[0][-1]), int(tree.starts[1][-1])

    def terminals(self, number: int) -> Sequence[Terminal]:
        """Return the terminal nodes of a round, with the amounts of this payoff."""
        terminals = self.tree.rounds[number].terminals
        if not self.is_chance:
            return terminals
        return [Terminal(terminal.rows, Fraction(0), Fraction(1)) for terminal in terminals]

    @cached_property
    def size(self) -> int:
        """An upper bound on the number of nonzeros."""
        first, second = (np.diff(live.starts) for live in self.tree.live_hands)
        pairs = np.add.reduceat(first * second, self.tree.boards.streets[:-1]).tolist()
        return sum(pairs[round_.street] * len(round_.terminals) for round_ in self.tree.rounds)

    @property
    def useful_threads(self) -> int:
        """Threads divide the boards of the second street among them."""
        branches = int(np.count_nonzero(self.tree.boards.parent == 0))
        return max(1, min(branches, sum(self.shape) // _SEQUENCES_PER_THREAD))

    @property
    def workload(self) -> Workload:
        boards = 0 if has_one_hand_order(self.tree) else len(self.tree.boards.parent)
        return Workload(
            python_calls=1,
            traversed_sequences=sum(self.shape),
            factored_boards=min(boards, _MAX_FACTORED_BOARDS),
        )

    def matvec(self, y: Floats) -> Floats:
        y, product = np.reshape(y, self.shape[1]), np.zeros(self.shape[0])
        for term, hands in self._terms_with_matrices():
            np.add.at(product, term.rows, term.factors * (y[term.columns] @ hands.T))
        return product

    def rmatvec(self, x: Floats) -> Floats:
        x, product = np.reshape(x, self.shape[0]), np.zeros(self.shape[1])
        for term, hands in self._terms_with_matrices():
            np.add.at(product, term.columns, term.factors * (x[term.rows] @ hands))
        return product

    def entries(self) -> sparse.csr_array:
        parts = []
        for term, hands in self._terms_with_matrices():
            i, j = np.nonzero(hands)
            rows, columns = term.rows.astype(np.int32), term.columns.astype(np.int32)
            parts.append((term.factors * hands[i, j], rows[:, i], columns[:, j]))
        values, rows, columns = (
            np.concatenate(each, axis=None) for each in zip(*parts, strict=True)
        )
        del parts  # Before SciPy makes its own copy.
        return csr_from_entries(values, rows, columns, self.shape)

    def exact_entries(self) -> ExactEntries:
        """Return the nonzeros as fractions."""
        entries: dict[tuple[int, int], Fraction] = defaultdict(Fraction)
        for term, hands in self._terms_with_matrices():
            paid = list(zip(term.rows.tolist(), term.columns.tolist(), term.amounts, strict=True))
            for i, j in np.argwhere(hands).tolist():
                weight = as_fraction(hands[i, j])
                for rows, columns, amount in paid:
                    entries[rows[i], columns[j]] += amount * weight
        return {place: entry for place, entry in entries.items() if entry}

    def product_rounding(self, largest: float) -> float:
        """A product sums over all hands and subtracts two cards' sums, each with its own error."""
        tree, magnitude = self.tree, 0.0
        first, second = (np.maximum.reduceat(x.weight, x.starts[:-1]) for x in tree.live_hands)
        weights = np.add.reduceat(first * second, tree.boards.streets[:-1])
        for number, round_ in enumerate(tree.rounds):
            for _, _, amounts in self._grouped_terminals(number):
                magnitude += 3 * weights[round_.street] * float(max(map(abs, amounts)))
        roundings = sum(self.shape) + 2 * len(tree.boards.parent) + 2 * PAYOFF_ROUNDINGS
        return float(ROUNDOFF * roundings * max(largest, magnitude))

    @cached_property
    def can_factor(self) -> bool:  # type: ignore[override]
        tree = self.tree
        if has_one_hand_order(tree):
            nonzeros = sum(
                len(term.amounts) * factored_size(_hand_matrix(tree, term.board, term.showdown))
                for term in self._terms()
            )
            return nonzeros <= MAX_NONZEROS and is_saving(nonzeros, self.size)
        if len(tree.boards.parent) > _MAX_FACTORED_BOARDS:
            return self.size <= _MAX_NONZEROS_BEFORE_RIVER
        terminals = [len(round_.terminals) for round_ in tree.rounds]
        hands = (tree.live_counts(0) + tree.live_counts(1)) @ terminals
        return NONZEROS_PER_HAND * int(hands) <= _MAX_NONZEROS_BEFORE_RIVER

    def equal_moves(self) -> tuple[Indices, Indices] | None:
        """Partition the sequences by strategically equivalent hands, if there is only one board."""
        if self._equal_hands is None:
            return None
        rows, columns = map(partial(sequence_classes, rooted=True), self.shape, self._equal_hands)
        return rows, columns

    def telling_apart(self, rows: Floats, columns: Floats) -> PayoffMatrix:
        """Return a copy whose `equal_moves` never merges hands with different colours."""
        if not self._may_merge_hands:
            return self
        marked = type(self)(self.tree, self.is_chance)
        hands = [len(live.hand) for live in self.tree.live_hands]
        marked._hand_labels = hand_labels((rows[1:], columns[1:]), hands)
        return marked

    def factored(self, merged: bool = False) -> Factored:
        tree = self.tree
        if len(tree.boards.parent) > _MAX_FACTORED_BOARDS and not has_one_hand_order(tree):
            return super().factored()
        hand_classes = self._equal_hands if merged else None
        classes = self.equal_moves() if merged else None
        shape = (int(classes[0].max()) + 1, int(classes[1].max()) + 1) if classes else self.shape

        def places(player: int, sequences: Indices) -> Indices:
            if not (classes and hand_classes):
                return sequences.ravel()
            representatives = np.unique(hand_classes[player], return_index=True)[1]
            return classes[player][sequences[:, representatives]].ravel()

        parts = []
        for term in self._terms():
            amounts = sparse.diags_array(term.factors.ravel(), format="csr")
            hands = _hand_matrix(tree, term.board, term.showdown)
            inner = factored_factor(hands, *(hand_classes or map(np.arange, hands.shape)))
            part = kronecker(amounts, inner)
            parts.append(moved(part, places(0, term.rows), places(1, term.columns), shape))
        return added(parts)

    @property
    def _may_merge_hands(self) -> bool:
        return len(self.tree.boards.parent) == 1 and self.tree.live_hands[0].overlap is None

    @cached_property
    def _equal_hands(self) -> EqualHands | None:
        if not self._may_merge_hands:
            return None
        matrices = [_hand_matrix(self.tree, 0, term.showdown) for term in self._terms()]
        return equal_hands(cast(list[HandMatrix], matrices), self._hand_labels)

    def _grouped_terminals(self, number: int) -> Iterator[tuple[bool, Indices, list[Fraction]]]:
        """Yield whether they are showdowns, (2, terminals) their rows, and their amounts.

        A round's folds come first, and then its showdowns.
        """
        chance = self.tree.boards.chance[self.tree.rounds[number].street]
        for showdown in False, True:
            paid = [
                (terminal.rows, amount)
                for terminal in self.terminals(number)
                if (amount := terminal.showdown_payoff if showdown else terminal.fold_payoff)
            ]
            if paid:
                rows, amounts = zip(*paid, strict=True)
                yield showdown, np.array(rows).T, [chance * amount for amount in amounts]

    def _terms(self) -> Iterator[_Term]:
        """Yield the terms board by board, so that a caller needs one board's matrices at a time."""
        tree = self.tree
        for street in range(len(tree.boards.chance)):
            numbers = [n for n, round_ in enumerate(tree.rounds) if round_.street == street]
            rows: dict[bool, dict[int, Indices]] = defaultdict(dict)
            amounts: dict[bool, list[Fraction]] = defaultdict(list)
            for number in numbers:
                for showdown, own_rows, own_amounts in self._grouped_terminals(number):
                    rows[showdown][number] = own_rows
                    amounts[showdown] += own_amounts
            factors = {kind: np.array(own, float)[:, None] for kind, own in amounts.items()}
            for board in tree.boards_of(street):
                sequences = [{n: tree.sequences(p, n, board) for n in numbers} for p in (0, 1)]
                for showdown, by_round in rows.items():
                    first, second = (
                        np.vstack([sequences[p][n][own[p]] for n, own in by_round.items()])
                        for p in (0, 1)
                    )
                    yield _Term(
                        board, showdown, first, second, amounts[showdown], factors[showdown]
                    )

    def _terms_with_matrices(self) -> Iterator[tuple[_Term, Floats]]:
        matrices = lru_cache(1)(self.tree.hand_matrices)
        return ((term, matrices(term.board)[term.showdown]) for term in self._terms())


@KroneckerSum.register
class PublicKroneckerSum(PublicPayoff):
    """The `A` of `kuhn`, `leduc` and `river`, which programs may also read as a `KroneckerSum`.

    It adds only that class's attributes, computed on demand from the tree. No solver uses them.
    """

    rooted = True
    is_efg_kronecker_sum = True

    @cached_property
    def inner(self) -> tuple[int, int]:
        """Each player's number of hands."""
        return len(self.tree.live_hands[0].names), len(self.tree.live_hands[1].names)

    @cached_property
    def outer(self) -> tuple[int, int]:
        """Each player's number of sequences with one hand."""
        return (self.shape[0] - 1) // self.inner[0], (self.shape[1] - 1) // self.inner[1]

    @cached_property
    def terms(self) -> list[tuple[sparse.csr_array, Factor]]:
        """The Kronecker factors (betting, hands) of each board's folds and of its showdowns."""
        (height, width), terms = self.inner, []
        for term in self._terms():
            rows, columns = (term.rows[:, 0] - 1) // height, (term.columns[:, 0] - 1) // width
            betting = csr_from_entries(term.factors.ravel(), rows, columns, self.outer)
            terms.append((betting, _hand_matrix(self.tree, term.board, term.showdown)))
        return terms

    tocsr = PublicPayoff.entries


def has_one_hand_order(tree: PublicTree) -> bool:
    """Return whether all boards have the same hands in the same order, over one or two streets.

    That holds for `kuhn`, `leduc` and `river`. A flop of one hand against one has fixed hands too,
    but thousands of boards.
    """
    return tree.has_fixed_hands and len(tree.boards.chance) <= 2


def _hand_matrix(tree: PublicTree, board: int, showdown: bool) -> Factor:
    """Return a board's matrix over pairs of hands: an array if both may hold the same hand."""
    if tree.live_hands[0].overlap is not None:
        return tree.hand_matrices(board)[showdown]

    def hands_of(player: int) -> Hands:
        live = tree.live_hands[player]
        here = live.on(board)
        return Hands(live.cards[live.hand[here]], live.strength[here], live.weight[here])

    def build() -> HandMatrix:
        return HandMatrix(hands_of(0), hands_of(1), showdown=showdown)

    return build() if board else remembered(tree, (HandMatrix, showdown), build)
