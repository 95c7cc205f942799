"""Matrix Market files.

`scipy.io.mmread` is not used, because it reads both `1,5` and `1/3` as 1 without an error, and
does not keep decimals exact.
"""

from collections import defaultdict
from fractions import Fraction
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from efg.formats.numpy_files import check_sides
from efg.model.game import ExactEntries
from efg.model.matrix import MatrixGame
from efg.model.rationals import to_float
from efg.support.cells import NUMBER, WHOLE
from efg.support.errors import GameFileError
from efg.support.text import MINUS_SIGNS, shortened

_MIRROR = {"general": 0, "symmetric": 1, "hermitian": 1, "skew-symmetric": -1}


def read_matrix_market(text: str, name: str) -> MatrixGame:
    """Return the game in a file: sparse for the `coordinate` layout, and dense for `array`."""
    lines = text.translate(MINUS_SIGNS).split("\n")
    match next(line for line in lines if line.strip()).lower().split():
        case [
            "%%matrixmarket",
            "matrix",
            "coordinate" | "array" as layout,
            "real" | "double" | "integer" | "unsigned-integer" | "pattern" as field,
            symmetry,
        ] if symmetry in _MIRROR:
            mirror, is_sparse = _MIRROR[symmetry], layout == "coordinate"
        case _:
            raise GameFileError(
                "line 1: expected a banner for a real matrix, such as "
                "'%%MatrixMarket matrix coordinate real general'."
            )
    body = (
        (number, words)
        for number, line in enumerate(lines, 1)
        if (words := line.split()) and not words[0].startswith("%")
    )
    number, words = next(body, (len(lines), []))
    m, n, *claimed = _parsed(number, words, 2 + is_sparse, 0)
    check_sides((m, n))
    if mirror and m != n:
        raise GameFileError(f"line {number}: a {symmetry} matrix must be square.")
    needed = claimed[0] if is_sparse else n * (n + mirror) // 2 if mirror else m * n
    entries: list[tuple[Any, ...]] = [
        (at, *_parsed(at, words, 2 * is_sparse, field != "pattern" or not is_sparse), "1")
        for at, words in body
    ]
    if len(entries) != needed:
        raise GameFileError(f"line {number} claims {needed:,} entries; there are {len(entries):,}.")
    if is_sparse:
        for at, i, j, *_ in entries:
            if not (1 <= i <= m and 1 <= j <= n):
                raise GameFileError(f"line {at}: ({i}, {j}) is outside the {m} x {n} matrix.")
        rows, columns = (np.array([entry[k] - 1 for entry in entries], int) for k in (1, 2))
    else:
        columns, rows = np.triu_indices(n, mirror < 0) if mirror else np.divmod(range(m * n), m)
    values = [entry[3 if is_sparse else 1] for entry in entries]
    A = sparse.csr_array(
        (list(map(to_float, values)), (rows, columns)), shape=(m, n), dtype=np.float64
    )
    if mirror:
        A = A + mirror * (sparse.tril(A, -1) + sparse.triu(A, 1)).T
    game = MatrixGame(A if is_sparse else A.toarray(), name=name)
    fractions = partial(_fractions, rows, columns, values, mirror)
    if not game.offset:
        return game.replace(fractions=fractions)
    # Subtract the offset from the exact entries. With an offset, no entry is zero or missing.
    given = fractions()
    return MatrixGame(game.A, name=name, exact=[[given[i, j] for j in range(n)] for i in range(m)])


def _fractions(rows: Any, columns: Any, values: list[str], mirror: int) -> ExactEntries:
    entries: dict[tuple[int, int], Fraction] = defaultdict(Fraction)
    for i, j, text in zip(rows.tolist(), columns.tolist(), values, strict=True):
        entries[i, j] += Fraction(text)
        if mirror and i != j:
            entries[j, i] += mirror * Fraction(text)
    return {place: entry for place, entry in entries.items() if entry}


def _parsed(line: int, words: list[str], wholes: int, reals: int) -> list[Any]:
    if (
        len(words) != wholes + reals
        or not all(map(WHOLE.fullmatch, words[:wholes]))
        or not all(map(NUMBER.fullmatch, words[wholes:]))
    ):
        wanted = [f"{wholes} whole numbers"] * bool(wholes) + ["a payoff"] * reals
        found = shortened(" ".join(words))
        raise GameFileError(f"line {line}: expected {' and '.join(wanted)}, but found {found}.")
    return [*map(int, words[:wholes]), *words[wholes:]]
