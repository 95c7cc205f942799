"""Built-in matrix games: random matrices, and a counterexample to last-iterate convergence."""

import numpy as np

from efg.catalogue.parameters import LARGEST_SEED, whole
from efg.model.matrix import MatrixGame
from efg.model.reduced import MAX_MATRIX_ENTRIES
from efg.support.errors import GameError, GameTooLargeError
from efg.support.validation import choice


def random_matrix(
    rows: int = 100, columns: int | None = None, kind: str = "uniform", rank: int = 5, seed: int = 0
) -> MatrixGame:
    """Seeded payoffs: uniform in [-1, 1], standard normal, or low_rank with unit variance."""
    m = whole("rows", rows, 1, MAX_MATRIX_ENTRIES)
    n = m if columns is None else whole("columns", columns, 1, MAX_MATRIX_ENTRIES)
    if m * n > MAX_MATRIX_ENTRIES:
        raise GameTooLargeError(
            f"{m:,} x {n:,} is too large; the limit is {MAX_MATRIX_ENTRIES:,} entries."
        )
    rng = np.random.default_rng(whole("seed", seed, 0, LARGEST_SEED))
    choice("kind", kind, ("uniform", "normal", "low_rank"), GameError)
    if kind == "uniform":
        return MatrixGame(rng.uniform(-1, 1, (m, n)))
    if kind == "normal":
        return MatrixGame(rng.normal(size=(m, n)))
    rank = whole("rank", rank, 1, max(min(m, n), 5))
    return MatrixGame(rng.normal(size=(m, rank)) @ rng.normal(size=(rank, n)) / np.sqrt(rank))


def last_iterate_3x3() -> MatrixGame:
    """The game of Cai et al. on which the last iterates of rm+ and prm+ fail to converge."""
    # Their row player minimises, so the signs are the opposite of the paper's.
    return MatrixGame([[-3, 0, 3], [0, -3, 4], [0, 0, -1]])
