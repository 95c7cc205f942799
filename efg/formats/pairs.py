"""Converts a bimatrix game to a matrix game, after checking that it is constant-sum."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any, NamedTuple, Self

import numpy as np
from scipy import sparse

from efg.model.game import constant_sum
from efg.model.matrix import MatrixGame
from efg.model.payoffs import is_operator
from efg.support.errors import GameError, UnsupportedGameError, warn
from efg.support.text import shortened

_EXACT_SUMS = 2**52
"""Two integers below this add up without rounding in float64."""

# The two interpretations of a three-dimensional array, as messages name them.
_AS_MATRICES = "two matrices"
_AS_CELLS = "a matrix of pairs"

_SAY_WHICH = "For an array P, give (P[0], P[1]) or (P[..., 0], P[..., 1]) to say which."

ReadMatrix = Callable[[Any], MatrixGame]


class _Payoffs(NamedTuple):
    """One player's matrix: a float64 or CSR array, or exact numbers if floats would round them."""

    entries: Any
    given_as: np.dtype
    labels: tuple[Sequence[str], Sequence[str]] | None

    @classmethod
    def of(cls, game: MatrixGame, given: Any) -> Self:
        given_as = given.dtype if sparse.issparse(given) else np.asarray(given).dtype
        entries: Any = game.A
        is_huge = given_as.kind in "iu" and max(map(abs, game.payoff_range)) >= _EXACT_SUMS
        if game.fractions is not None:
            entries = np.zeros(game.shape, object)
            for cell, fraction in game.exact_payoffs.items():
                entries[cell] = fraction
        elif is_huge:
            entries = _dense(entries).astype(np.int64).astype(object)
        labels = (game.rows, game.columns) if hasattr(given, "columns") else None
        return cls(entries, given_as, labels)

    def at(self, cell: tuple[int, int]) -> Any:
        """Return an entry. An integer payoff is returned as an `int`, so that sums are exact."""
        return int(self.entries[cell]) if self.given_as.kind in "biu" else self.entries[cell]


def from_arrays(source: Any, name: str = "matrix", read: ReadMatrix = MatrixGame) -> MatrixGame:
    """Return the game in a matrix, in two matrices, or in a matrix of pairs.

    If the source is written as two matrices, `read` converts each one to a `MatrixGame`.
    """
    if _dimensions(source) != 3:
        return MatrixGame(source, name=name)
    if _is_written_as_two_matrices(source):
        return from_pair(source[0], source[1], name, read)
    readings = _readings(source)
    if len(readings) == 1:
        return from_pair(*readings.popitem()[1], name)
    return _from_either(readings, name)


def from_pair(
    first: Any, second: Any, name: str = "matrix", read: ReadMatrix = MatrixGame
) -> MatrixGame:
    """Return the game of two matrices that both have a row for each of player 0's strategies."""
    game, other = _read(first, 0, read), _read(second, 1, read)
    ours, theirs = _Payoffs.of(game, first), _Payoffs.of(other, second)
    if ours.labels and theirs.labels:
        theirs = theirs._replace(entries=_aligned(theirs.entries, theirs.labels, ours.labels))
    elif game.shape != other.shape:
        hint = " Transpose the second." if game.shape == other.shape[::-1] else ""
        raise GameError(
            f"Player 0's payoffs have shape {game.shape}, but player 1's have {other.shape}. Both "
            f"need a row for each of player 0's strategies, and a column for player 1's.{hint}"
        )
    elif theirs.labels:
        game = game.replace(spaces=other.spaces)
    left_out = (*(game.left_out or ()), *(other.left_out or ())) or game.left_out
    return game.replace(name=name, payoff_sum=_payoff_sum(game, ours, theirs), left_out=left_out)


def from_quantecon(game: Any) -> MatrixGame:
    """Return the game of a `NormalFormGame`, where each player's own strategies are the rows."""
    if len(game.players) != 2:
        raise UnsupportedGameError(
            f"The NormalFormGame has {len(game.players)} player(s). "
            "Only games of two players can be solved."
        )
    return from_pair(game.players[0].payoff_array, game.players[1].payoff_array.T)


def _dimensions(source: Any) -> int:
    """Return the nesting depth of the first entry, up to four, without converting to an array."""
    depth = 0
    while depth <= 3 and isinstance(source, list | tuple) and source:
        depth, source = depth + 1, source[0]
    return depth + len(getattr(source, "shape", ()))


def _is_written_as_two_matrices(source: Any) -> bool:
    """Whether `source` is a tuple of two nested lists, or a pair that holds a 2-D array."""
    if not isinstance(source, list | tuple) or len(source) != 2:
        return False
    if any(len(getattr(half, "shape", ())) == 2 for half in source):
        return True
    return isinstance(source, tuple) and _tuple_levels(source) == (True, False, False)


def _tuple_levels(source: Any) -> tuple[bool, ...]:
    """For each level of nested sequences, whether it is written as a tuple."""
    if not isinstance(source, list | tuple):
        return ()
    return isinstance(source, tuple), *_tuple_levels(source[0])


def _readings(source: Any) -> dict[str, tuple[Any, Any]]:
    """Return the players' matrices under each possible interpretation of a 3-D array."""
    try:
        stack = np.asanyarray(source)
    except ValueError:
        raise GameError(
            "The payoffs are ragged. Give two matrices of one shape, or two payoffs in every cell."
        ) from None
    if stack.ndim != 3:  # NumPy takes a sparse matrix or an operator for a single object.
        raise GameError(f"A list of {len(source)} matrices is not a game. Give one or two.")
    if stack.dtype.kind not in "biu" and isinstance(source, list | tuple):
        # In a mixed list, NumPy converts numbers to strings, or large integers to rounded floats.
        is_plain = stack.dtype.kind == "f" and not (np.abs(stack) >= _EXACT_SUMS).any()
        stack = stack if is_plain else np.array(source, object)
    readings = {}
    has_paired_cells = _tuple_levels(source) == (False, False, True) and stack.shape[2] == 2
    if stack.shape[0] == 2 and not has_paired_cells:
        readings[_AS_MATRICES] = stack[0], stack[1]
    if stack.shape[2] == 2:
        readings[_AS_CELLS] = stack[..., 0], stack[..., 1]
    if not readings:
        raise GameError(
            f"A payoff matrix has two dimensions, but this has shape {stack.shape}. Give player "
            "0's payoffs alone, or both players' in the shape (2, m, n) or (m, n, 2)."
        )
    return readings


def _from_either(readings: dict[str, tuple[Any, Any]], name: str) -> MatrixGame:
    """Return the game in an array of shape (2, k, 2), whose first or last axis is the player."""
    games, faults = {}, []
    for reading, pair in readings.items():
        try:
            games[reading] = from_pair(*pair, name)
        except UnsupportedGameError as error:
            faults.append(f"As {reading}: {error}")
    if not games:
        raise UnsupportedGameError(f"The payoffs can be read in two ways. {' '.join(faults)}")
    reading, game = next(iter(games.items()))
    if faults:
        warn(f"The payoffs were read as {reading}, the only way with a constant sum. {_SAY_WHICH}")
    elif not all(map(np.array_equal, *readings.values())):
        raise GameError(
            f"The payoffs can be read as {_AS_MATRICES} or as {_AS_CELLS}, which give different "
            f"games. {_SAY_WHICH}"
        )
    return game


def _read(matrix: Any, player: int, read: ReadMatrix) -> MatrixGame:
    if is_operator(matrix):
        raise GameError(
            "The sum of two operators cannot be checked. Give player 0's operator alone."
        )
    try:
        return read(matrix)
    except GameError as error:
        raise type(error)(f"In player {player}'s payoffs: {error}") from None


def _aligned(entries: Any, labels: Sequence[Sequence[str]], wanted: Sequence[Sequence[str]]) -> Any:
    """Return player 1's entries in the order of player 0's labels."""
    if list(map(set, labels)) != list(map(set, wanted)) == list(map(set, labels[::-1])):
        entries, labels = entries.T, labels[::-1]
    orders = []
    for side, theirs, ours in zip(("row", "column"), labels, wanted, strict=True):
        positions = {label: k for k, label in enumerate(theirs)}
        for label in sorted(positions.keys() ^ set(ours))[:1]:
            raise GameError(
                f"Only player {int(label in positions)}'s payoffs have the {side} "
                f"{shortened(label)}. Two DataFrames are matched by their labels."
            )
        orders.append([positions[label] for label in ours])
    return entries[np.ix_(*orders)]


def _payoff_sum(game: MatrixGame, ours: _Payoffs, theirs: _Payoffs) -> float:
    try:
        return _checked_sum(game, ours, theirs)
    except UnsupportedGameError as error:
        fault = str(error)
    if game.shape[0] == game.shape[1]:
        with suppress(UnsupportedGameError):
            _checked_sum(game, ours, theirs._replace(entries=theirs.entries.T))
            fault += " The game would be constant-sum if player 1's payoffs were transposed."
    raise UnsupportedGameError(fault)


def _checked_sum(game: MatrixGame, ours: _Payoffs, theirs: _Payoffs) -> float:
    """Return the constant sum of the players' payoffs, or raise `UnsupportedGameError`.

    It is enough to check four cells: those with the smallest and largest sum, and those with player
    0's smallest and largest payoff.
    """
    totals = _added(ours.entries, theirs.entries)
    cells = [*_extreme_cells(totals), *_extreme_cells(game.A)]
    outcomes = [(ours.at(cell), theirs.at(cell)) for cell in cells]
    # `constant_sum` allows for float64's rounding, but float32 has far more.
    narrow = [p.given_as for p in (ours, theirs) if p.given_as in (np.float16, np.float32)]
    if narrow:
        kind, (least, greatest) = min(narrow), (float(totals[cell]) for cell in cells[:2])
        size = max(map(abs, game.payoff_range)) + abs(greatest)
        if greatest - least <= 2 * float(np.finfo(kind).eps) * size:
            short = float(f"{greatest:.{np.finfo(kind).precision}g}")
            return min(max(least, short), greatest)

    def describe(k: int) -> str:
        (i, j), (first, second) = cells[k], outcomes[k]
        return f"[{game.rows[i]}, {game.columns[j]}] pays ({first}, {second})"

    return constant_sum("The game", outcomes, describe, "Only constant-sum games can be solved.")


def _added(first: Any, second: Any) -> Any:
    are_sparse = sparse.issparse(first) and sparse.issparse(second)
    return first + second if are_sparse else _dense(first) + _dense(second)


def _dense(matrix: Any) -> Any:
    return matrix.toarray() if sparse.issparse(matrix) else matrix


def _extreme_cells(matrix: Any) -> list[tuple[int, int]]:
    return [divmod(int(k), matrix.shape[1]) for k in (matrix.argmin(), matrix.argmax())]
