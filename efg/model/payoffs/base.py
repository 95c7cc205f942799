"""The interface of a payoff matrix, whether its entries are stored or only implied."""

import math
from abc import ABC, abstractmethod
from typing import Any, NamedTuple, Protocol, TypeAlias

import numpy as np

from efg.model.arrays import ROUNDOFF, Entries, Floats, Indices
from efg.model.payoffs.factored import Factored
from efg.support.errors import GameError

PAYOFF_ROUNDINGS = 3
"""A payoff is rounded as it is read, as it is shifted, and as it is multiplied by a probability."""

_SEARCH_ROUNDS = 3
"""Rounds of the search for an extreme entry. Each costs two products, and the first gains most."""

_TRANSPOSE_SLACK = 1e-10
"""`x·(Ay)` and `(Aᵀx)·y` may differ by this fraction of the largest entry, far above rounding."""


class Operator(Protocol):
    """An (m, n) matrix that gives products and not entries, like SciPy's `LinearOperator`."""

    shape: tuple[int, int]

    def matvec(self, y: Floats, /) -> Floats:
        """Return the (m,) product `A @ y`."""

    def rmatvec(self, x: Floats, /) -> Floats:
        """Return the (n,) product `A.T @ x`."""


Matrix: TypeAlias = Entries | Operator
"""The type of `game.A`: an explicit array, or a linear operator."""


class Workload(NamedTuple):
    """Operation counts for a payoff, from which solvers estimate their running times.

    Attributes:
        dense_entries: The entries of a dense array that one product reads.
        sparse_entries: The entries read in a sparse array, or an operator of unknown structure.
        python_calls: The calls from Python that one product makes.
        kronecker_sequences: `m + n` if products use Kronecker factors, and otherwise 0.
        traversed_sequences: `m + n` if a product traverses a public tree, and otherwise 0.
        factored_boards: The number of boards that `factored` must handle separately, because
            their live hands differ. This is 0 except in hold'em before the river.
    """

    dense_entries: int = 0
    sparse_entries: int = 0
    python_calls: int = 0
    kronecker_sequences: int = 0
    traversed_sequences: int = 0
    factored_boards: int = 0


class PayoffMatrix(ABC):
    """The base class for representations of player 0's (m, n) payoff matrix.

    A subclass sets `shape` and defines `matvec` and `rmatvec`. The other members have defaults
    that use only those two products, and may be overridden with faster versions. Give an instance
    to `efg.load` or `efg.with_operator`, and it becomes `game.A`.

    Attributes:
        shape: (m, n).
        is_explicit: Whether `game.A` is a dense or CSR array, whose entries can be read.
        is_dense: Whether `game.A` is a NumPy array.
        can_factor: Whether `factored` is worth calling in place of `entries`.
        is_walked: Whether a product adds up a tree's leaves one by one, which may take minutes.
            Solvers then avoid every optional product, and may be stopped during one.
        has_fast_submatrix: Whether `submatrix` is defined.
        prefers_sparse_strategies: Whether a product is far quicker if most of the vector is zero.
            A solve then starts from pure strategies, and `auto` avoids fully mixed ones.
        digest: None, or a hash that identifies the payoff.
    """

    shape: tuple[int, int]
    dtype = np.dtype(np.float64)
    is_explicit = False
    is_dense = False
    can_factor = False
    is_walked = False
    has_fast_submatrix = False
    prefers_sparse_strategies = False
    digest: str | None = None
    _entries_per_thread = math.inf  # With fewer entries, a thread's overhead exceeds its gain.

    @abstractmethod
    def matvec(self, y: Floats) -> Floats:
        """Return the (m,) product `A @ y`.

        Args:
            y: (n,) weights on the columns.
        """

    @abstractmethod
    def rmatvec(self, x: Floats) -> Floats:
        """Return the (n,) product `A.T @ x`.

        Args:
            x: (m,) weights on the rows.
        """

    def write_product(self, player: int, vector: Floats, out: Floats, scale: float = 1.0) -> None:
        """Write a scaled product to `out`. Solvers call this, so an override saves them two copies.

        Args:
            player: 0 for `A @ vector`, or 1 for `A.T @ vector`.
            vector: The opponent's strategy, which must be neither changed nor kept.
            out: One number for each of the player's sequences. All are overwritten.
            scale: The factor on every entry.

        Raises:
            FloatingPointError: If the product of a finite vector is NaN or infinite.
        """
        product = self.rmatvec if player else self.matvec
        # A user's product may keep its argument, or write to it.
        np.multiply(np.ravel(product(vector.copy())), scale, out=out)
        if not np.isfinite(out).all() and np.isfinite(vector).all():
            raise FloatingPointError("a product is NaN or infinite")

    def submatrix(self, rows: Indices, columns: Indices) -> "PayoffMatrix":
        """Return some rows and columns as a stored payoff, so that its products are cheap.

        A kind that defines this sets `has_fast_submatrix`. It should take about as long as a
        product.

        Args:
            rows: Distinct sequences of player 0, in the order of the result. In a tree, they start
                with the empty sequence, and include the parent of each.
            columns: The same for player 1.

        Raises:
            NotImplementedError: Unless `has_fast_submatrix`.
        """
        raise NotImplementedError(f"{type(self).__name__} has no submatrices.")

    def products(self, x: Floats, y: Floats) -> tuple[Floats, Floats]:
        """Return `A @ y` and `A.T @ x`. If a subclass overrides this, the bounds use it.

        Args:
            x: (m,) weights on the rows.
            y: (n,) weights on the columns.
        """
        return self.matvec(y), self.rmatvec(x)

    @property
    def pairs_products(self) -> bool:
        """Whether `products` is faster than separate calls of `matvec` and `rmatvec`."""
        return type(self).products is not PayoffMatrix.products

    def __matmul__(self, y: Floats) -> Floats:
        return self.matvec(y)

    def __rmatmul__(self, x: Floats) -> Floats:
        return self.rmatvec(x)

    __array_ufunc__ = None  # So that NumPy leaves `x @ A` to `__rmatmul__`.

    @property
    def size(self) -> int:
        """An upper bound on the number of values that `entries` would store."""
        return int(self.shape[0]) * int(self.shape[1])

    @property
    def nonzeros(self) -> int | None:
        """How many entries are not zero, or None if they would have to be computed."""
        return None

    @property
    def useful_threads(self) -> int:
        """How many threads one product can keep busy."""
        return max(1, int(self.size // self._entries_per_thread))

    @property
    def workload(self) -> Workload:
        """The work that a product takes. A wrapper reports the work of the payoff inside it."""
        if self.is_dense:
            return Workload(dense_entries=self.size)
        return Workload(sparse_entries=self.size)

    def entries(self) -> Entries:
        """Return the (m, n) dense or CSR array, however large. `efg.explicit` sets a limit."""
        m, n = self.shape
        if m < n:
            return np.array([self._row(i) for i in range(m)])
        return np.column_stack([self._column(j) for j in range(n)])

    def stored_fields(self) -> dict[str, Any]:
        """Return all of a game's payoff fields as arrays, if one computation gives them all."""
        return {}

    def equal_moves(self) -> tuple[Indices, Indices] | None:
        """Return an equitable partition: a class for each of the (m,) rows and (n,) columns.

        Rows of one class have the same sum over each class of columns, and columns of one class
        have the same sum over each class of rows. None means that no rows or columns are merged.
        Classes are numbered from 0, in the order in which they first occur.
        """
        return None

    def telling_apart(self, rows: Floats, columns: Floats) -> "PayoffMatrix":
        """Return an equal payoff whose `equal_moves` never merges different colours.

        A subclass that cannot refine its partition returns itself, as the default does.

        Args:
            rows: (m,) a number for each row: its initial colour in colour refinement.
            columns: (n,) the same for each column.
        """
        return self

    def factored(self, merged: bool = False) -> Factored:
        """Return the payoff as `R + U M⁻¹ V`. A subclass that overrides this sets `can_factor`.

        Args:
            merged: Whether to sum the rows and the columns over the classes of `equal_moves`.
        """
        return Factored.of_entries(self.entries())

    def entry_range(self) -> tuple[float, float]:
        """Return the least and the greatest entry; by default, estimates from a few products."""
        start = np.ravel(self.matvec(self._probes()[1]))
        return self._extreme(start, -1), self._extreme(start, 1)

    def product_rounding(self, largest: float) -> float:
        """Bound the rounding error in `xᵀAy`. The default is the bound for `m + n` terms.

        Args:
            largest: The largest absolute value of a payoff in the game.
        """
        return ROUNDOFF * sum(self.shape) * largest

    def checked_range(self) -> tuple[float, float]:
        """Return `entry_range()`, having tried both products on random vectors.

        Raises:
            GameError: If a product is missing or not finite float64, or if the two disagree.
        """
        x, y = self._probes()
        try:
            forward, backward = np.ravel(self.matvec(y)), np.ravel(self.rmatvec(x))
        except NotImplementedError:
            raise GameError("A payoff operator needs both matvec and rmatvec.") from None
        if not (forward.dtype == backward.dtype == np.float64):
            raise GameError(f"The operator's products are {forward.dtype}; bounds need float64.")
        if not (np.isfinite(forward).all() and np.isfinite(backward).all()):
            raise GameError("The operator's products are NaN or infinite. Payoffs must be finite.")
        low, high = self.entry_range()
        if abs(x @ forward - backward @ y) > _TRANSPOSE_SLACK * max(abs(low), abs(high)):
            raise GameError("The operator's rmatvec is not the transpose of its matvec.")
        return low, high

    def _probes(self) -> list[Floats]:
        rng = np.random.default_rng(0)
        return [rng.random(side) / side for side in self.shape]

    def _extreme(self, column: Floats, sign: int) -> float:
        """Estimate the largest or smallest entry by alternating searches of rows and columns."""
        for _ in range(_SEARCH_ROUNDS):
            row = self._row(np.argmax(sign * column))
            column = self._column(np.argmax(sign * row))
        return sign * float(np.max(sign * column))

    def _row(self, i: int | np.intp) -> Floats:
        return np.ravel(self.rmatvec(np.eye(1, self.shape[0], int(i))[0]))

    def _column(self, j: int | np.intp) -> Floats:
        return np.ravel(self.matvec(np.eye(1, self.shape[1], int(j))[0]))


class ExplicitPayoff(PayoffMatrix):
    """A payoff whose entries are stored in an array, which is kept and not copied.

    Attributes:
        values: The stored numbers, in the array's own layout.
    """

    is_explicit = has_fast_submatrix = True

    def __init__(self, array: Entries, values: Floats) -> None:
        self._array, self.values, self.shape = array, values, array.shape

    def matvec(self, y: Floats) -> Floats:
        return self._array @ y

    def rmatvec(self, x: Floats) -> Floats:
        return x @ self._array

    @property
    def size(self) -> int:
        return self.values.size

    @property
    def nonzeros(self) -> int:
        return int(np.count_nonzero(self.values))

    def entries(self) -> Entries:
        return self._array

    def entry_range(self) -> tuple[float, float]:
        return float(self._array.min()), float(self._array.max())

    @abstractmethod
    def toarray(self) -> Floats:
        """Return the (m, n) entries as a NumPy array, which may be the stored one."""

    @abstractmethod
    def with_values(self, values: Floats) -> Entries:
        """Return an array of the same layout that holds `values` in place of `self.values`."""

    @abstractmethod
    def worst_entries(self, is_tree: bool) -> tuple[Floats, Floats]:
        """Return the minimum of each row, and minus the maximum of each column."""
