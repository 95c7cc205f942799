"""The Newton equations of the Douglas-Rachford residual, without forming its Jacobian.

With `F = [[0, -B], [Bᵀ, 0]]` and `D` the projector on a face of the strategy spaces, a step solves
`(D - (I + F)⁻¹(2D - I) + μI) Δ = -R`. Multiplying by `I + F` turns that into

    (H + F) u = -(I + F) R,   u = (D + μI) Δ,   H = εD + (I - D) / ε,   ε = μ / (1 + μ).

Vectors hold the rows of `B`, then its columns.
"""

import numpy as np
from scipy import sparse

import efg
from nbsolve.core.clock import Clock
from nbsolve.core.threads import blas_threads
from nbsolve.kernels.jit import Array, Vector
from nbsolve.linalg.cholesky import cholesky, gram
from nbsolve.linalg.ldl import SparseLDL

_REFINEMENTS = 2
"""Pivots range from ε to 1 / ε, so a sparse solve loses digits, which refinement wins back."""


def _along_face(vector: Vector, support: Array) -> Vector:
    """`D @ vector` on a simplex."""
    return np.where(support, vector - vector[support].mean(), 0.0)


class DenseSystem:
    """The Newton system of a dense matrix game, solved by its Schur complement.

    The variables of the player with more strategies are eliminated. If that is `y`, the remaining
    matrix is `ε (H_x + B H_y⁻¹ Bᵀ) = I - (1 - ε²) D_x + ε² BBᵀ + (1 - ε²) B D_y Bᵀ`.
    """

    def __init__(self, B: Array, clock: Clock, threads: int | None) -> None:
        m, n = B.shape
        rows, columns = slice(0, m), slice(m, m + n)
        self._kept: slice = rows if m <= n else columns
        self._eliminated: slice = columns if m <= n else rows
        self._B = np.asfortranarray(B if m <= n else -B.T)
        self._clock, self._threads = clock, threads
        self._gram = gram(self._B, clock, threads)
        self._face_gram, self._face = self._gram, np.zeros(max(m, n), bool)

    def step(self, support: Array, mu: float, rhs: Vector) -> Vector:
        """Return `Δ` for `rhs = -(I + F) R`, on the face whose nonzeros are `support`.

        Raises:
            LinAlgError: If `mu` is too small for float64.
        """
        from scipy.linalg import blas, lapack

        kept, eliminated, epsilon = self._kept, self._eliminated, mu / (1 + mu)
        square = epsilon**2

        def scaled_inverse(vector: Vector) -> Vector:
            return square * vector + (1 - square) * _along_face(vector, support[eliminated])

        factor = self._factor(support[kept], support[eliminated], square)
        reduced = epsilon * rhs[kept] + blas.dgemv(1.0, self._B, scaled_inverse(rhs[eliminated]))
        u = lapack.dpotrs(factor, reduced, lower=True)[0]
        rest = rhs[eliminated] - blas.dgemv(1.0, self._B, u, trans=True)

        out = np.empty(len(rhs))
        along = _along_face(u, support[kept])
        out[kept] = along / (1 + mu) + (u - along) / mu
        along = _along_face(rest, support[eliminated])
        out[eliminated] = along / mu + (rest - along) / (1 + mu)
        return out

    def _factor(self, kept: Array, eliminated: Array, square: float) -> Array:
        from scipy.linalg import blas

        if not np.array_equal(eliminated, self._face):
            columns = np.asfortranarray(self._B[:, eliminated])
            columns -= columns.mean(axis=1, keepdims=True)
            self._face_gram, self._face = (
                gram(columns, self._clock, self._threads),
                eliminated.copy(),
            )
        matrix = (1 - square) * self._face_gram
        matrix += square * self._gram
        matrix[np.diag_indices(len(kept))] += np.where(kept, square, 1.0)
        with blas_threads(self._threads, len(kept) ** 3 / 3):
            weight = (1 - square) / kept.sum()
            matrix = blas.dsyr(weight, kept.astype(float), a=matrix, lower=True, overwrite_a=True)
            return cholesky(matrix, self._clock)


class SparseSystem:
    """Keeps a multiplier `w` for each infoset, which makes the equations quasi-definite.

    Let `C` be the constraints, cut down to the support. There `I - D = Cᵀ(CCᵀ)⁻¹C`, so
    `H u = εu + Cᵀw` with `C u = CCᵀw ε / (1 - ε²)`. Elsewhere `H u = u / ε`. Player 1's equations
    are negated, for symmetry. All faces have one sparsity pattern, so the fill-reducing ordering is
    computed once.
    """

    def __init__(self, B: sparse.csr_array, game: efg.Game, clock: Clock) -> None:
        B, (m, n), rooted = sparse.coo_array(B), B.shape, int(game.spaces[0].rooted)
        # The empty sequence cannot move. Leaving it out uncouples the infosets below it.
        self._movable = np.ones(m + n, bool)
        self._movable[[0, m]] = not rooted
        blocks = [E[rooted:] for E in game.E]
        C = sparse.csr_array(sparse.block_diag(blocks).multiply(self._movable))
        C.eliminate_zeros()
        self._transposed, self._members, self._C = C.T.tocsr(), abs(C), C.tocoo()
        self._signs = np.repeat([1.0, -1.0], [m, n])
        self._row_signs = np.repeat([1.0, -1.0], [block.shape[0] for block in blocks])
        # Two infosets share at most one sequence. With the sequences numbered from 1, an entry of
        # this product is therefore plus or minus the number of the one that they share.
        numbered = sparse.csr_array(C.multiply(np.arange(1.0, m + n + 1)))
        self._pairs = pairs = sparse.tril(numbered @ C.T, -1, format="coo")
        self._shared = np.abs(pairs.data).astype(np.int64) - 1
        self._payoffs = -B.data

        size = m + n + C.shape[0]
        below = np.concatenate([B.col + m, self._C.row + m + n, pairs.row + m + n])
        beside = np.concatenate([B.row, self._C.col, pairs.col + m + n])
        every = np.arange(size)
        places = np.concatenate([below, beside, every]), np.concatenate([beside, below, every])
        # Storing each value's position as its entry reveals the order in which CSR keeps them.
        labels = np.concatenate([np.arange(len(below)), np.arange(len(below) + size)])
        self._matrix = sparse.csr_array((labels + 1.0, places), shape=(size, size))
        self._source = self._matrix.data.astype(np.int64) - 1
        self._ldl = SparseLDL(self._matrix, np.concatenate([self._signs, -self._row_signs]), clock)

    def step(self, support: Array, mu: float, rhs: Vector) -> Vector:
        """As `DenseSystem.step`."""
        support, epsilon = support & self._movable, mu / (1 + mu)
        softness = mu * (1 + mu) / (1 + 2 * mu)  # ε / (1 - ε²), without the cancellation.
        self._factor(support, epsilon, softness)
        padded = np.concatenate([self._signs * rhs, np.zeros(len(self._row_signs))])
        solution = self._ldl.solve(padded)
        for _ in range(_REFINEMENTS):
            solution += self._ldl.solve(padded - self._matrix @ solution)
        if not np.isfinite(solution).all():
            raise np.linalg.LinAlgError("the factorisation overflowed")
        u, w = solution[: len(rhs)], solution[len(rhs) :]
        across = np.where(support, softness * (self._transposed @ w), u)
        return (u - across) / (1 + mu) + across / mu

    def _factor(self, support: Array, epsilon: float, softness: float) -> None:
        C, pairs, row_signs = self._C, self._pairs, self._row_signs
        values = [
            self._payoffs,
            row_signs[C.row] * C.data * support[C.col],
            -softness * row_signs[pairs.row] * np.sign(pairs.data) * support[self._shared],
            self._signs * np.where(support, epsilon, 1 / epsilon),
            # An infoset that is never reached has an empty row, and any pivot gives it w = 0.
            -softness * row_signs * np.maximum(self._members @ support.astype(float), 1.0),
        ]
        self._matrix.data = np.concatenate(values)[self._source]
        self._ldl.factor(self._matrix.data)
