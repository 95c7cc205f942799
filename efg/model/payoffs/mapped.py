"""A payoff composed with a sparse linear map of each player's strategies, as under a lock."""

from functools import cached_property
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy import sparse

from efg.model.arrays import Entries, Floats, Indices, csr_from_entries, frozen
from efg.model.payoffs.base import Matrix, PayoffMatrix, Workload
from efg.model.payoffs.factored import Factored, membership

Maps: TypeAlias = tuple[sparse.csr_array, sparse.csr_array]
"""For each player, the matrix from a strategy of `Pᵀ A Q` to a strategy of `A`."""


class _MergedMap(NamedTuple):
    """A map `P` after the rows or columns of the payoff are merged by `equal_moves`.

    Attributes:
        classes: The class of each column of `P`.
        matrix: The map from those classes to the classes of the inner payoff.
    """

    classes: Indices
    matrix: sparse.csr_array


class MappedPayoff(PayoffMatrix):
    """The payoff `Pᵀ A Q`, which keeps the structure of `A`.

    Attributes:
        inner: The (m, n) payoff `A`.
        maps: `P` and `Q`, CSR arrays of m and n rows. A row has at most one entry.
    """

    def __init__(self, inner: PayoffMatrix, maps: Maps) -> None:
        self.inner, self.maps = inner, maps
        self.shape, self.is_walked = (maps[0].shape[1], maps[1].shape[1]), inner.is_walked
        self.has_fast_submatrix = inner.has_fast_submatrix
        self.prefers_sparse_strategies = inner.prefers_sparse_strategies

    def matvec(self, y: Floats) -> Floats:
        return np.ravel(self.inner.matvec(self.maps[1] @ y)) @ self.maps[0]

    def rmatvec(self, x: Floats) -> Floats:
        return np.ravel(self.inner.rmatvec(self.maps[0] @ x)) @ self.maps[1]

    def products(self, x: Floats, y: Floats) -> tuple[Floats, Floats]:
        P, Q = self.maps
        rows, columns = self.inner.products(P @ x, Q @ y)
        return np.ravel(rows) @ P, np.ravel(columns) @ Q

    def submatrix(self, rows: Indices, columns: Indices) -> PayoffMatrix:
        P, Q = self.maps[0][:, rows], self.maps[1][:, columns]
        inner_rows, inner_columns = (np.flatnonzero(np.diff(each.indptr)) for each in (P, Q))
        inner = self.inner.submatrix(inner_rows, inner_columns)
        return MappedPayoff(inner, (P[inner_rows], Q[inner_columns]))

    @property
    def pairs_products(self) -> bool:
        return self.inner.pairs_products

    @property
    def workload(self) -> Workload:
        return self.inner.workload

    @property
    def size(self) -> int:
        # Reporting the inner size makes `entries` walk the tree once, instead of once per row.
        if self.is_walked and min(self.shape) > 1:
            return self.inner.size
        return min(super().size, self.inner.size)

    def entries(self) -> Entries:
        if self.inner.size > self.size:  # The inner entries would cost more than products.
            return super().entries()
        return _mapped_entries(self.inner.entries(), *self.maps)

    @property
    def can_factor(self) -> bool:  # type: ignore[override]
        return self.inner.can_factor

    def equal_moves(self) -> tuple[Indices, Indices] | None:
        """Return the partition that the inner payoff's classes induce, if both maps respect it."""
        return (self._merged[0].classes, self._merged[1].classes) if self._merged else None

    def factored(self, merged: bool = False) -> Factored:
        merged_maps = self._merged if merged else None
        P, Q = (merged_maps[0].matrix, merged_maps[1].matrix) if merged_maps else self.maps
        R, U, M, V = self._marked.factored(merged=True) if merged_maps else self.inner.factored()
        return Factored(*map(sparse.csr_array, (P.T @ R @ Q, P.T @ U, M, V @ Q)))

    @cached_property
    def _marked(self) -> PayoffMatrix:
        return self.inner.telling_apart(*map(_marks, self.maps))

    @cached_property
    def _merged(self) -> list[_MergedMap] | None:
        if (classes := self._marked.equal_moves()) is None:
            return None
        merged = list(filter(None, map(_quotient_map, self.maps, classes)))
        return merged if len(merged) == 2 else None


def mapped(payoff: PayoffMatrix, maps: Maps) -> Matrix:
    """Return `Pᵀ A Q`: as entries if `A` has them, and otherwise as an operator."""
    if payoff.is_explicit:
        return _mapped_entries(payoff.entries(), *maps)
    return MappedPayoff(payoff, maps)


def submatrix(payoff: PayoffMatrix, rows: Indices, columns: Indices) -> PayoffMatrix:
    """Return `payoff.submatrix` if there is one, and otherwise a view of the whole payoff.

    The view's products cost as much as the whole payoff's, but its factored form is smaller.
    """
    if payoff.has_fast_submatrix:
        return payoff.submatrix(rows, columns)
    if isinstance(payoff, MappedPayoff):  # Equivalent moves are found through one map only.
        return MappedPayoff(payoff.inner, (payoff.maps[0][:, rows], payoff.maps[1][:, columns]))
    P, Q = (
        csr_from_entries(np.ones(len(chosen)), chosen, np.arange(len(chosen)), (size, len(chosen)))
        for chosen, size in zip((rows, columns), payoff.shape, strict=True)
    )
    return MappedPayoff(payoff, (P, Q))


def _mapped_entries(A: Entries, P: sparse.csr_array, Q: sparse.csr_array) -> Entries:
    product = P.T @ A @ Q
    return frozen(sparse.csr_array(product) if sparse.issparse(A) else np.array(product, order="C"))


def first_rows(P: sparse.csr_array) -> Indices:
    """Return the first row that has an entry, for each column of a map."""
    by_column = P.tocsc()
    return by_column.indices[by_column.indptr[:-1]]


def _marks(P: sparse.csr_array) -> Floats:
    """Return colours for `telling_apart`: each row's entry, negated if first in its column."""
    marks = P.sum(axis=1)
    marks[first_rows(P)] *= -1
    return marks


def _quotient_map(P: sparse.csr_array, inner: Indices) -> _MergedMap | None:
    """Return the quotient of `P` by the classes `inner` of its rows.

    The result is None if `P` does not treat all the members of a class alike.
    """
    # Guess each column's class from its first row, and then check the guess on all rows.
    _, first, found = np.unique(inner[first_rows(P)], return_index=True, return_inverse=True)
    outer = np.argsort(np.argsort(first))[found]
    spread, gathered = P @ membership(outer), P.T @ membership(inner)
    member = np.unique(inner, return_index=True)[1]
    if (spread != spread[member[inner]]).nnz or (gathered != gathered[first[found]]).nnz:
        return None
    return _MergedMap(outer, spread[member])
