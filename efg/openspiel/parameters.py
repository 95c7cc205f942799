"""An OpenSpiel game's parameters: how they are read from a string, checked and loaded."""

from collections.abc import Iterator
from typing import Any

import pyspiel

from efg.openspiel.poker_parameters import check_poker, check_repeated_poker
from efg.support.nesting import check_nesting

Parameters = dict[str, Any]
"""A game's parameters and, under "name", its name. A wrapper has its inner game's as a value."""

_CHECKS = {"universal_poker": check_poker, "repeated_poker": check_repeated_poker}


def parse(text: str) -> Parameters:
    """Read a string, keeping as text a parameter such as `firstPlayer=1` that has to be text."""
    check_nesting(text, "()")
    parameters = pyspiel.game_parameters_from_string(text)
    for layer in layers_of(parameters):
        kind = kind_of(layer.get("name", ""))
        for name, default in kind.parameter_specification.items() if kind else ():
            if isinstance(default, str) and type(layer.get(name)) is int:
                layer[name] = str(layer[name])
    return parameters


def check_parameters(parameters: Parameters) -> None:
    """Raise a `GameError` for parameters that are known to crash OpenSpiel, in any layer."""
    for layer in layers_of(parameters):
        if check := _CHECKS.get(layer.get("name", "")):
            check(layer, kind_of("universal_poker").parameter_specification)


def load_parameters(parameters: Parameters) -> pyspiel.Game:
    """Return the game that has these parameters."""
    check_parameters(parameters)
    rest = dict(parameters)
    return pyspiel.load_game(rest.pop("name"), rest)


def names_a_file(name: str, value: object) -> bool:
    """Whether a parameter makes its game read a file or a folder."""
    is_path = "file" in name or "path" in name or name.endswith("_root")
    return is_path and isinstance(value, str) and value != ""


def layers_of(parameters: Parameters) -> Iterator[Parameters]:
    """Yield the parameters of a game, and of each game inside it."""
    yield parameters
    for value in parameters.values():
        if isinstance(value, dict) and value:
            yield from layers_of(value)


def kind_of(name: str) -> pyspiel.GameType:
    """Return the `pyspiel.GameType` that is registered under a name, or None."""
    return next((kind for kind in pyspiel.registered_games() if kind.short_name == name), None)
