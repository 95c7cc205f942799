"""Load a game and put it in another form: a sequence form, a normal form, locked, or a file."""

import os
from pathlib import Path
from typing import Any, cast

from efg import formats
from efg.loading.dispatch import LoadedGame, load
from efg.model.features import Feature
from efg.model.game import Game
from efg.model.locks.kinds import restricted
from efg.model.matrix import MatrixGame
from efg.model.reduced import MAX_MATRIX_ENTRIES, NormalForm
from efg.model.sequences import SequenceFormGame, from_matrix
from efg.model.structured import explicit_for_file
from efg.policies import adapter_for
from efg.support.validation import number


def sequence_form(source: Any, **options: Any) -> SequenceFormGame:
    """Return the sequence form of anything that `load` takes, with `load`'s options.

    Args:
        source: Anything that `load` takes.
        **options: The keywords of `load`.

    Returns:
        The game. An (m, n) matrix becomes (m + 1, n + 1), since index 0 is the empty sequence.

    Raises:
        GameError: As `load` does.
    """
    game = _load_tree_or_matrix(source, options)
    return (
        cast(SequenceFormGame, game)
        if game.spaces[0].rooted
        else from_matrix(cast(MatrixGame, game))
    )


def normal_form(
    source: Any, *, max_entries: int = MAX_MATRIX_ENTRIES, **options: Any
) -> MatrixGame:
    """Return the reduced normal form of anything that `load` takes, with `load`'s options.

    Args:
        source: Anything that `load` takes.
        max_entries: The most entries that the matrix may have.
        **options: The keywords of `load`.

    Returns:
        For a tree, a `NormalForm`, which has a row or a column for each reduced pure strategy and
            maps mixed strategies back to plans. A matrix game is returned as it is.

    Raises:
        GameError: As `load` does.
        GameTooLargeError: If it would take more than `max_entries` entries. Nothing is built then.
    """
    number("max_entries", max_entries, 1)
    game = _load_tree_or_matrix(source, options)
    if game.spaces[0].rooted:
        return NormalForm(cast(SequenceFormGame, game), max_entries)
    return cast(MatrixGame, game)


def locked(source: Any, lock: Any) -> LoadedGame:
    """Return the game that is left when some infosets are played in a fixed way.

    It is an ordinary game, without those infosets or any that they cut off. To get strategies for
    the whole game instead, give the lock to `nbsolve.solve`.

    Args:
        source: Anything that `load` takes.
        lock: `{player: {infoset: {action: probability}}}`, a pair of such policies, or one table of
            both players' infosets. An action that is left out has probability 0. A player's part
            may also be a whole strategy as a vector, or in a matrix `{label: probability}`; or a
            file, a DataFrame, an OpenSpiel policy or a network.

    Returns:
        A game of the same kind. In a matrix game, a locked player has one strategy.

    Raises:
        GameError: As `load` does.
        ValueError: If an infoset or an action is unknown, or probabilities do not sum to 1.
    """
    game = load(source)
    return restricted(game, adapter_for(game).read_lock(lock)).game


def save(source: Any, path: str | os.PathLike[str], *, dialect: str | None = None) -> None:
    """Write anything that `load` takes, in the format that the path's extension names.

    `.npz` holds any game, and `.efg` any but a Markov game. `.nfg`, `.csv` and `.tsv` hold a
    matrix, so a tree is written as its reduced normal form. If the write fails, an earlier file at
    `path` stays whole.

    Args:
        source: Anything that `load` takes.
        path: The file to write, in a folder that exists.
        dialect: "openspiel" writes the `.nfg` that OpenSpiel's `nfg_game` reads, without labels.

    Raises:
        GameFileError: If the extension names no format that can hold the game.
        GameTooLargeError: If the format needs a matrix, or entries, that would be too large.
        GameError: As `load` does.
        ValueError: If there is no such dialect.
        OSError: If the file cannot be written.
    """
    target = Path(path).expanduser()
    writer = formats.writer_for(target, dialect)
    # A format for trees or matrices must not wait for a Markov game that it cannot hold.
    game = load(source, states=None if formats.holds_states(target) else False)
    formats.check_holds(target, game)
    game = normal_form(game) if writer.needs_matrix else game
    writer.write(game if formats.holds_states(target) else explicit_for_file(game), target)


def _load_tree_or_matrix(source: Any, options: dict[str, Any]) -> Game:
    options["states"] = options.get("states") or False
    game = load(source, **options)
    game.require(Feature.CONVERSION)
    return game
