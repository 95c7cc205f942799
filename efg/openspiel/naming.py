"""The one place that decides whether a game string determines an OpenSpiel game.

Only then may the game be cached, or loaded anew by another process. A string leaves out the
attributes of a Python game, the contents of a file and the data that a game was built from, so
a string is trusted to determine its game only if it passes every check in this module.
"""

import hashlib
import marshal

import pyspiel

from efg.openspiel.parameters import (
    Parameters,
    kind_of,
    layers_of,
    load_parameters,
    names_a_file,
    parse,
)
from efg.openspiel.records import TreeRecord
from efg.support.errors import GameError
from efg.walk.sample import sample_rollouts

_FAITHFUL_WRAPPERS = {
    "cached_tree",
    "misere",
    "repeated_game",
    "repeated_poker",
    "start_at",
    "turn_based_simultaneous_game",
    "zerosum",
}
"""The wrapper games whose behaviour depends only on their parameters. `add_noise` is not one of
them, because it draws random numbers while it is played."""

_REQUIRED_PARAMETER = {
    "efg_game": "filename",
    "nfg_game": "filename",
    "repeated_game": "stage_game",
}
"""One of these games that lacks this parameter was built from data or from an object."""

_ROLLOUTS = 24
"""How many rollouts go into a game's identity. Every load pays for them, so they take only a few
milliseconds."""


def load_text(text: str) -> pyspiel.Game:
    """Return the `pyspiel.Game` that a string names.

    Raises:
        GameError: If OpenSpiel cannot load it.
    """
    try:
        return load_parameters(parse(text))
    except GameError:
        raise
    except (RuntimeError, ValueError, IndexError, KeyError, TypeError) as error:
        raise GameError(f"OpenSpiel cannot load {text!r}: {error}") from None


def text_of(game: pyspiel.Game) -> str | None:
    """Return the game string of `game`, or None if that string clearly cannot reload the game.

    This is only a quick check. `identify` verifies that the string gives the same game.
    """
    kind = game.get_type()
    for layer in layers_of(game.get_parameters() | {"name": kind.short_name}):
        name = layer.get("name", "")
        if kind_of(name) is None or (
            name in _REQUIRED_PARAMETER and not layer.get(_REQUIRED_PARAMETER[name])
        ):
            return None
    # A matrix that was made from another game keeps that game's short name.
    is_matrix = isinstance(game, pyspiel.NormalFormGame)
    return None if is_matrix and kind.long_name != kind_of(kind.short_name).long_name else str(game)


def identify(game: pyspiel.Game, text: str | None) -> str | None:
    """Return a unique identifier of `game` if `text` determines the game, and otherwise None.

    The result holds the parameters, and a hash of rollouts of the object itself.
    """
    if text is None or _may_hold_data(game):
        return None
    try:
        parameters = parse(text)
        layers = list(layers_of(parameters))
        if not all(map(_is_self_contained, layers)):
            return None
        if not all(_is_compiled(load_parameters(inner)) for inner in layers[1:]):
            return None
        # OpenSpiel rounds floats in a string, and records a default only once it has been read.
        copy = load_parameters(parameters)
        digest, own = _digest(game), game.get_parameters()
        if digest != _digest(copy) or own != copy.get_parameters():
            return None
    except Exception:  # A Python game inside may raise anything, when made without its arguments.
        return None
    return f"{sorted((parameters | own).items())}; plays {digest}"


def portable_text(source: "pyspiel.Game | str") -> str | None:
    """Return a string that gives this game, or this string's game, in any process; or None."""
    if not isinstance(source, str):
        text = text_of(source)
        return text.removesuffix("()") if text and identify(source, text) else None
    if kind_of(source.partition("(")[0].strip()) is None:
        return None
    return source if identify(load_text(source.strip()), source.strip()) else None


def _is_compiled(game: pyspiel.Game) -> bool:
    return type(game).__module__.startswith("pyspiel")


def _may_hold_data(game: pyspiel.Game) -> bool:
    """Whether the object is, or wraps, a Python game or a matrix, whose string omits its data."""
    if not _is_compiled(game) or isinstance(game, pyspiel.MatrixGame | pyspiel.TensorGame):
        return True
    # Of `_FAITHFUL_WRAPPERS`, only the turn-based one can wrap a game object and still name that
    # game in its own string. The string omits the data of that object, so check the wrapped game.
    root = game.new_initial_state()
    is_wrapper = isinstance(root, pyspiel.TurnBasedSimultaneousState)
    return is_wrapper and _may_hold_data(root.simultaneous_game_state().get_game())


def _is_self_contained(layer: Parameters) -> bool:
    for name, value in layer.items():
        if isinstance(value, dict) and layer["name"] not in _FAITHFUL_WRAPPERS:
            return False
        is_seeded_by_time = name.endswith("seed") and value == -1
        if is_seeded_by_time or names_a_file(name, value):
            return False
    return True


def _digest(game: pyspiel.Game) -> str:
    by_history = not game.get_type().provides_information_state_string
    rollouts = sample_rollouts(TreeRecord(None, by_history, game), [()] * _ROLLOUTS)
    # `marshal` is far quicker than `repr`. Use its format 2: later formats record object identity,
    # so equal rollouts could get different hashes.
    return hashlib.sha256(marshal.dumps(rollouts, 2)).hexdigest()
