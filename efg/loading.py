"""From whatever the user has to a game."""

import sys
from numbers import Real
from typing import Any

from scipy import sparse

from efg.errors import GameError, did_you_mean
from efg.game import Game
from efg.matrix import MatrixGame
from efg.reduced import MAX_ENTRIES, NormalForm
from efg.sequences import SequenceFormGame, from_matrix
from efg.size import MAX_NODES


def load(source: Any, *, max_nodes: int = MAX_NODES) -> Game:
    """Return `source` as a `MatrixGame` or a `SequenceFormGame`.

    Args:
        source: An OpenSpiel game or game string, an array, nested lists, a SciPy sparse matrix,
            or a game, which is returned as it is.
        max_nodes: The largest tree to walk.

    Raises:
        GameError: If `source` is not a two-player constant-sum game with perfect recall.
    """
    if isinstance(source, Game):
        return source
    _check_limit("max_nodes", max_nodes)
    if isinstance(source, str):
        return _load_named(source.strip(), max_nodes)
    # Whoever holds an OpenSpiel game has imported pyspiel; nobody else should wait for it.
    if "pyspiel" in sys.modules and isinstance(source, sys.modules["pyspiel"].Game):
        from efg import openspiel

        return openspiel.load(source, max_nodes)
    if isinstance(source, list | tuple) or hasattr(source, "__array__") or sparse.issparse(source):
        return MatrixGame(source)
    raise GameError(
        f"A {type(source).__name__} is not a game. Give a game's name, an OpenSpiel game or a "
        "payoff matrix; for the root of your own tree, call efg.from_tree."
    )


def sequence_form(source: Any, **options: Any) -> SequenceFormGame:
    """Return the sequence form of anything that `load` takes, with `load`'s options.

    An (m, n) matrix becomes (m + 1, n + 1), since index 0 is the empty sequence.
    """
    game = load(source, **options)
    if isinstance(game, MatrixGame):
        return from_matrix(game)
    assert isinstance(game, SequenceFormGame)
    return game


def normal_form(source: Any, *, max_entries: int = MAX_ENTRIES, **options: Any) -> MatrixGame:
    """Return the reduced normal form of anything that `load` takes, with `load`'s options.

    A tree gives a `NormalForm`, which maps mixed strategies back to plans. A matrix is its own.

    Raises:
        GameTooLargeError: If it would take more than `max_entries` entries. Nothing is built then.
    """
    _check_limit("max_entries", max_entries)
    game = load(source, **options)
    if isinstance(game, SequenceFormGame):
        return NormalForm(game, max_entries)
    assert isinstance(game, MatrixGame)
    return game


def _load_named(text: str, max_nodes: int) -> Game:
    from efg import openspiel

    name = text.partition("(")[0]
    if name not in openspiel.names():
        raise GameError(
            f"There is no game named {name!r}.{did_you_mean(name, openspiel.names())} "
            "`nbsolve list` shows the names."
        )
    return openspiel.load(text, max_nodes)


def _check_limit(name: str, limit: Any) -> None:
    if not isinstance(limit, Real) or not float(limit) >= 1:
        raise ValueError(f"{name} must be a positive number, not {limit!r}.")
