"""From whatever the user has to a game."""

import os
from collections.abc import Callable, Hashable
from concurrent.futures import Executor
from pathlib import Path
from typing import Any, TypeAlias, cast

from efg import catalogue, formats, sources
from efg.cache import attach_cache, cached
from efg.formats.tables import TableOptions
from efg.model.features import Feature
from efg.model.game import BilinearGame, Game
from efg.model.locks.kinds import restricted
from efg.model.markov.game import MarkovGame
from efg.model.matrix import MatrixGame
from efg.model.reduced import MAX_MATRIX_ENTRIES, NormalForm
from efg.model.sequences import SequenceFormGame, from_matrix
from efg.model.structured import explicit
from efg.policies import adapter_for
from efg.support.errors import UnsupportedGameError
from efg.support.validation import flag, number
from efg.walk.builder import WalkOptions, build
from efg.walk.compiled.rules import CompiledRules
from efg.walk.rules import Rooted
from efg.walk.size import MAX_NODES
from efg.walk.states.builder import StateOptions, from_root, with_options
from efg.walk.states.size import MAX_STATES

LoadedGame: TypeAlias = BilinearGame | Any
"""Any `Game`. Most have a matrix, so type checkers let callers read `A` without narrowing first."""


def load(
    source: Any,
    *,
    max_nodes: int = MAX_NODES,
    processes: int | None = None,
    executor: Executor | None = None,
    cache: bool = True,
    progress: bool = False,
    encoding: str | None = None,
    header: bool | None = None,
    row_labels: bool | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
    layout: str | None = None,
    summaries: bool | None = None,
    states: bool | None = None,
    max_states: int = MAX_STATES,
    stored: bool | None = None,
) -> LoadedGame:
    """Return `source` as a `MatrixGame`, a `SequenceFormGame` or a `MarkovGame`.

    Args:
        source: An OpenSpiel game or game string, a catalogue name, or a path, as of a Gambit file,
            a table or an ACPC `.game`. Player 0's payoffs as an array, nested lists, a SciPy
            sparse matrix or `LinearOperator`, or a DataFrame. Both players' payoffs, with a
            constant sum: a pair `(A, B)` of (m, n) matrices, an array of shape (2, m, n) or
            (m, n, 2), Nashpy's `Game` or QuantEcon's `NormalFormGame`. `CompiledRules`. Or a game,
            which is returned as it is.
        max_nodes: The largest tree to walk. For `CompiledRules` the default is 100 billion.
        processes: How many walk a large OpenSpiel game, or how many threads walk `CompiledRules`;
            by default the cores, up to eight.
        executor: Any `concurrent.futures` executor, to walk an OpenSpiel game on instead.
        cache: Whether an OpenSpiel game that is slow to walk is kept on disk, and sought there.
        progress: Whether a long walk shows a bar on standard error.
        encoding: A text file's encoding, where it has no byte-order mark.
        header: Whether a table's first row holds labels. None, here and below, lets the table
            decide, with a `GameFileWarning` where it could be read in two ways.
        row_labels: Whether a table's first column holds labels.
        delimiter: The character between a table's cells; " " for any run of blanks.
        decimal: A table's decimal mark, "." or ",".
        sheet: The name of a workbook's sheet.
        layout: What a table holds: "matrix" for player 0's payoffs, "bimatrix" for both players',
            or "long" for one row for each pair of strategies.
        summaries: Whether rows and columns such as "Total" or "Max" are summaries, to leave out.
        states: Whether to go by states, as `markov_form` does. None does so for an OpenSpiel game
            or `CompiledRules` that hide nothing but simultaneous moves, if the tree is past
            `max_nodes`; and for `CompiledRules` without an `infoset`.
        max_states: The most states to walk.
        stored: Whether the payoff of `CompiledRules` is kept as a matrix. If not, each product
            walks the rules again. None stores it if it fits in memory.

    Returns:
        A matrix game, whose `A` has shape (rows, columns), or a sequence form, whose `A` has a row
            for each sequence of player 0 and a column for each of player 1; or a Markov game.

    Raises:
        GameError: If `source` names no game, or is a faulty one.
        GameFileError: If a file is missing, or cannot be read as a game.
        UnsupportedGameError: If the game is not two-player, constant-sum and of perfect recall.
        GameTooLargeError: If a tree has more than `max_nodes` nodes, or a play seems endless,
            and the game cannot go by states either.
        ValueError: If an option has a value that means nothing.
    """
    if states is not None and flag("states", states):
        return markov_form(
            source, max_states=max_states, processes=processes, cache=cache, progress=progress
        )
    if isinstance(source, Game):
        return source
    walk = WalkOptions(max_nodes, processes, executor, progress, stored).checked()
    table = TableOptions(header, row_labels, delimiter, decimal, sheet, layout, summaries).checked()
    store = cached if cache else None
    if sources.is_path(source):
        game = formats.read(Path(source).expanduser(), walk, encoding, table, store)
        if cache:
            attach_cache(game)
        return game
    source = source.strip() if isinstance(source, str) else source
    fallback = None
    if states is None:
        fallback = StateOptions(max_states=max_states, progress=progress, processes=processes)
    if sources.is_openspiel(source):
        return sources.from_openspiel(source, walk, fallback, store)
    if isinstance(source, str):
        return _from_catalogue(source, walk, fallback)
    if isinstance(source, CompiledRules):
        return sources.from_rules(source, source.name, walk, fallback)
    return sources.from_payoffs(source, table)


def markov_form(
    source: Any,
    *,
    key: Callable[[Any], Hashable] | None = None,
    discount: float | None = None,
    horizon: int | None = None,
    max_states: int = MAX_STATES,
    name: str | None = None,
    processes: int | None = None,
    cache: bool = True,
    progress: bool = False,
) -> MarkovGame:
    """Return a game that hides nothing but simultaneous moves, by its states.

    A root of your own has the methods that `from_tree` lists; `information_state_string` is
    optional. Rewards on the way are what `returns()` gains from one decision to the next. It is
    read before the end only if it starts from zero, or the state also has `rewards()`.

    Args:
        source: An OpenSpiel game or game string, the root of your own game, which is left
            unchanged, `CompiledRules`, a registered name, or a `MarkovGame` or its file.
        key: Gives a hashable value for a state, equal for histories that go on alike. Its `str`
            names the state. By default it is a root's `str`; for OpenSpiel one is found.
            `CompiledRules` take none: a state is all its fields.
        discount: From 0 to 1, for each decision. By default 1, or a `MarkovGame`'s own.
        horizon: Ends the game after so many decisions, unless it ends sooner by its own rules.
            Play that is cut short earns nothing more, not even a `MarkovGame`'s `final`.
        max_states: The most states to walk.
        name: What the game is called in output.
        processes: How many cores share a large walk, on Linux; by default all, up to eight.
        cache: Whether an OpenSpiel game that is slow to walk is kept on disk, and sought there.
        progress: Whether a long walk shows a bar on standard error.

    Returns:
        The game, with a state for each key at which a player acts. Chance has no states.

    Raises:
        GameError: If the key is found to merge different states; the message gives two histories.
            Also if a state's moves, odds or payoffs are faulty.
        UnsupportedGameError: If the game is not two-player and constant-sum, hides information,
            or has no discount and need never end.
        GameTooLargeError: If it has more than `max_states` states.
        ValueError: If an option has a value that means nothing.
    """
    options = StateOptions(
        key, 1 if discount is None else discount, horizon, max_states, progress, processes
    )
    options, source = options.checked(), source.strip() if isinstance(source, str) else source
    if isinstance(source, str) and not (sources.is_path(source) or sources.is_openspiel(source)):
        source, name = sources.made_by_catalogue(source), source if name is None else name
    if isinstance(source, CompiledRules):
        game = sources.rules_by_states(source, name or source.name, options)
    elif hasattr(source, "is_terminal"):
        game = from_root(source, name or "markov", options)
    elif not sources.is_path(source) and sources.is_openspiel(source):
        game = sources.markov_from_openspiel(source, options, cached if cache else None)
    elif isinstance(given := load(source), MarkovGame):
        own = options._replace(discount=given.discount)
        game = with_options(given, own if discount is None else options)
    else:
        raise UnsupportedGameError(
            f"{name or given.name} is a {type(given).__name__}, which has no states to go by. "
            "Those come from an OpenSpiel game, the root or CompiledRules of your own game, or "
            "arrays given to efg.MarkovGame."
        )
    return game if name is None else game.replace(name=name)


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
    game = _load_by_histories(source, options)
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
    game = _load_by_histories(source, options)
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
            may also be a whole strategy as a vector, or in a matrix `{label: probability}`.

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
    # A format for trees or matrices must not wait for a walk by states that it cannot hold.
    game = load(source, states=None if formats.holds_states(target) else False)
    formats.check_holds(target, game)
    writer.write(explicit(normal_form(game) if writer.needs_matrix else game), target)


def sendable(source: Any) -> Any:
    """Return what may be sent to a worker in place of `source`, for `load` to read there.

    That is a name, if it means the same game in any process; the game, loaded here, for a file,
    any other OpenSpiel game, or one of a package that workers may lack; and otherwise `source`.
    """
    if sources.is_path(source):
        is_on_workers_alone = os.path.isabs(source) and not os.path.exists(source)
        return source if is_on_workers_alone else load(source, processes=1)
    if isinstance(source, str) and sources.bare_name(source) in catalogue.GAMES:
        return source
    if isinstance(source, str) or sources.is_instance(source, "pyspiel", "Game"):
        from efg.openspiel.naming import portable_text

        return portable_text(source) or load(source, processes=1)
    return load(source) if sources.is_foreign_matrix(source) else source


def _load_by_histories(source: Any, options: dict[str, Any]) -> Game:
    options["states"] = options.get("states") or False
    game = load(source, **options)
    game.require(Feature.CONVERSION)
    return game


def _from_catalogue(text: str, walk: WalkOptions, fallback: StateOptions | None) -> Game:
    if isinstance(made := sources.made_by_catalogue(text), CompiledRules):
        return sources.from_rules(made, text, walk, fallback)
    if hasattr(made, "is_terminal"):
        return build(Rooted.checked(made), text, walk._replace(processes=1))
    return load(made, max_nodes=walk.max_nodes).replace(name=text)
