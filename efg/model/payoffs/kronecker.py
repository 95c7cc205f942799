"""A payoff that is a sum of Kronecker products.

Products use the identity `kron(B, H) @ vec(Y) = vec(B Y Hᵀ)`, where `vec` joins a matrix's rows.
"""

from collections.abc import Iterable
from functools import cached_property, partial
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from efg.model.arrays import ROUNDOFF, Entries, Floats, Indices, csr_from_entries
from efg.model.payoffs.base import PAYOFF_ROUNDINGS, PayoffMatrix, Workload
from efg.model.payoffs.factored import (
    MAX_NONZEROS,
    Factored,
    added,
    is_saving,
    kronecker,
    of_differences,
)
from efg.model.payoffs.hand_totals import (
    EqualHands,
    equal_hands,
    hand_labels,
    hand_totals,
    sequence_classes,
)
from efg.model.payoffs.hands import HandMatrix
from efg.support.errors import GameError

NONZEROS_PER_HAND = 6
"""In the factored form, a hand has about two nonzeros in each of three sums: one over all hands,
and for each of its two cards, one over the hands that hold that card (see `hand_totals`)."""

Factor: TypeAlias = Entries | HandMatrix
"""A factor of a Kronecker product, as it is stored."""

_GivenFactor: TypeAlias = ArrayLike | sparse.sparray | sparse.spmatrix | HandMatrix


class KroneckerSum(PayoffMatrix):
    """The payoff `Σ kron(B, H)`, which is never formed.

    Args:
        terms: Pairs `(B, H)`. Every `B` is a (p, q) array or sparse matrix, and every `H` an
            (r, s) array, sparse matrix or `HandMatrix`. The sum is (p r, q s).
        rooted: Whether to put a row and a column of zeros first, for the empty sequences.

    Raises:
        GameError: If there is no term, shapes differ, or a factor is not a finite matrix.
    """

    is_efg_kronecker_sum = True  # Part of the released interface; nothing here reads it.
    _hand_labels: Indices | None = None

    def __init__(
        self, terms: Iterable[tuple[_GivenFactor, _GivenFactor]], *, rooted: bool = False
    ) -> None:
        self.terms = [(sparse.csr_array(_factor(B)), _factor(H)) for B, H in terms]
        shapes = {(B.shape, H.shape) for B, H in self.terms}
        if len(shapes) != 1:
            raise GameError(
                f"A Kronecker sum needs terms that all have one pair of shapes, not {shapes or 0}."
            )
        self.outer, self.inner = shapes.pop()
        self.rooted = rooted
        (p, q), (r, s) = self.outer, self.inner
        self.shape = rooted + p * r, rooted + q * s

    @property
    def size(self) -> int:
        """An upper bound on the number of nonzeros."""
        return sum(B.nnz * H.size for B, H in self.terms)

    @property
    def workload(self) -> Workload:
        """Each term takes its own calls from Python."""
        return Workload(python_calls=len(self.terms), kronecker_sequences=sum(self.shape))

    def matvec(self, y: Floats) -> Floats:
        """Return `A @ y` by NumPy. `nbsolve.kernels.as_payoff` gives the fast product.

        Args:
            y: (shape[1],) weights on the columns.
        """
        grid = np.reshape(y[self.rooted :], (self.outer[1], self.inner[1]))
        total = sum(B @ (grid @ entries_of(H).T) for B, H in self.terms)
        return np.concatenate([np.zeros(+self.rooted), np.ravel(total)])

    def rmatvec(self, x: Floats) -> Floats:
        """Return `A.T @ x`.

        Args:
            x: (shape[0],) weights on the rows.
        """
        grid = np.reshape(x[self.rooted :], (self.outer[0], self.inner[0]))
        total = sum(B.T @ (grid @ entries_of(H)) for B, H in self.terms)
        return np.concatenate([np.zeros(+self.rooted), np.ravel(total)])

    def entries(self) -> sparse.csr_array:
        """Return the entries, as a CSR array of shape `shape`."""
        parts = [sparse.kron(B, sparse.coo_array(entries_of(H)), "coo") for B, H in self.terms]
        rows, columns, values = (
            np.concatenate([getattr(part, name) for part in parts])
            for name in ("row", "col", "data")
        )
        del parts
        return csr_from_entries(values, rows + self.rooted, columns + self.rooted, self.shape)

    tocsr = entries

    def product_rounding(self, largest: float) -> float:
        """Return how far rounding may move `xᵀAy`. Terms that cancel keep their own errors.

        Args:
            largest: The size of the game's largest payoff.
        """
        terms = sum(abs(B).max() * _largest_term(H) for B, H in self.terms)
        roundings = sum(self.shape) + len(self.terms) + 2 * PAYOFF_ROUNDINGS
        return float(ROUNDOFF * roundings * max(largest, terms))

    @cached_property
    def can_factor(self) -> bool:  # type: ignore[override]
        """Whether the factored form is far sparser than the matrix, and fits in memory."""
        nonzeros = sum(B.nnz * factored_size(H) for B, H in self.terms)
        return nonzeros <= MAX_NONZEROS and is_saving(nonzeros, self.size)

    def equal_moves(self) -> tuple[Indices, Indices] | None:
        """Partition the sequences by equivalent hands, if every `H` is a `HandMatrix`."""
        if self._equal_hands is None:
            return None
        rows, columns = map(
            partial(sequence_classes, rooted=self.rooted), self.shape, self._equal_hands
        )
        return rows, columns

    def telling_apart(self, rows: Floats, columns: Floats) -> PayoffMatrix:
        """Return a copy that merges two hands only if their colours agree in every betting line.

        Args:
            rows: (shape[0],) a number for each row: its initial colour in colour refinement.
            columns: (shape[1],) the same for each column.
        """
        marked = KroneckerSum(self.terms, rooted=self.rooted)
        marks = rows[self.rooted :], columns[self.rooted :]
        marked._hand_labels = hand_labels(marks, self.inner)
        return marked

    def factored(self, merged: bool = False) -> Factored:
        """Return the sum as `R + U M⁻¹ V`, factoring each `H` for which that saves nonzeros.

        Args:
            merged: Whether to sum the rows and the columns over the classes of `equal_moves`.
        """
        classes = (merged and self._equal_hands) or tuple(map(np.arange, self.inner))
        return added(
            [kronecker(B, factored_factor(H, *classes)) for B, H in self.terms], +self.rooted
        )

    @cached_property
    def _equal_hands(self) -> EqualHands | None:
        matrices = [H for _, H in self.terms if isinstance(H, HandMatrix)]
        return (
            equal_hands(matrices, self._hand_labels) if len(matrices) == len(self.terms) else None
        )


def _largest_term(H: Factor) -> float:
    """Return the magnitude of `H`'s entries, for the bound on a product's rounding error.

    A `HandMatrix` counts three times, because card removal computes three sums: one over all
    opposing hands, minus one for each of the two cards that the player holds.
    """
    if isinstance(H, HandMatrix):
        return float(3 * abs(H.rows.weight).max() * abs(H.columns.weight).max())
    return float(abs(H).max())


def factored_size(H: Factor) -> int:
    """Estimate the nonzeros of `factored_factor(H)` without building it."""
    if isinstance(H, HandMatrix):
        return NONZEROS_PER_HAND * sum(H.shape)
    if not isinstance(H, np.ndarray):
        return int(H.nnz)
    entries = int(np.count_nonzero(H))
    # In `R + U M⁻¹ V`, `V` holds the differences between rows. Each row of `H` adds three more
    # nonzeros: one in the diagonal `U`, and two in the bidiagonal `M`.
    nonzeros = int(np.count_nonzero(np.diff(H, axis=0, prepend=0.0))) + 3 * len(H)
    return nonzeros if is_saving(nonzeros, entries) else entries


def factored_factor(H: Factor, rows: Indices, columns: Indices) -> Factored:
    """Return `H` summed over classes of hands: factored if that saves nonzeros, else as entries."""
    if sparse.issparse(H):
        return Factored.of_entries(H)
    if not isinstance(H, HandMatrix):
        form, entries = of_differences(H), int(np.count_nonzero(H))
        return form if is_saving(form.nonzeros, entries) else Factored.of_entries(H)
    form = hand_totals(H, rows, columns)
    entries = form.R.shape[0] * form.R.shape[1]
    return form if is_saving(form.nonzeros, entries) else Factored.of_entries(form.toarray())


def _factor(factor: _GivenFactor) -> Factor:
    if isinstance(factor, HandMatrix):
        return factor
    is_sparse = sparse.issparse(factor)
    copy = (
        sparse.csr_array(factor, dtype=float, copy=True) if is_sparse else np.array(factor, float)
    )
    if copy.ndim != 2 or 0 in copy.shape or not np.isfinite(copy.data if is_sparse else copy).all():
        raise GameError("Each factor of a Kronecker product must be a matrix of finite numbers.")
    return copy


def entries_of(factor: Factor) -> Entries:
    """Return a factor of a `KroneckerSum` as a dense or a sparse array."""
    return factor.toarray() if isinstance(factor, HandMatrix) else factor
