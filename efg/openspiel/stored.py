"""Check an untrusted game string from a saved file, before OpenSpiel loads it."""

import json
import os
import subprocess
import sys
from functools import lru_cache
from pathlib import Path

import pyspiel

from efg.openspiel import trial
from efg.openspiel.parameters import check_parameters, kind_of, layers_of, names_a_file, parse
from efg.support.errors import GameError
from efg.support.text import shortened

_TRIAL_SECONDS = 30
"""A trial takes a fraction of a second, unless the game hangs."""


def check_stored(text: object) -> None:
    """Raise a `GameError` if a stored string names a file, or crashes or hangs OpenSpiel."""
    if not isinstance(text, str):
        raise GameError("The file's name for it is not a string.")
    try:
        parameters = parse(text)
    except (RuntimeError, IndexError, TypeError):
        raise GameError(f"{shortened(text)} is not an OpenSpiel game's string.") from None
    for layer in layers_of(parameters):
        for name, value in layer.items():
            if names_a_file(name, value):
                raise GameError(
                    f"Its string names the file {shortened(value)}, and a saved game or solution "
                    "never opens another file."
                )
    check_parameters(parameters)
    kind = kind_of(parameters.get("name", ""))
    if kind is None or (len(parameters) == 1 and kind.default_loadable):
        return  # An unknown name gets an ordinary error, and a game's own defaults are safe.
    try:
        is_safe = _survives_trial(json.dumps(parameters))
    except (subprocess.TimeoutExpired, OSError) as error:
        cause = error.strerror if isinstance(error, OSError) else "it did not finish"
        raise GameError(f"{shortened(text)} could not be tried out: {cause}.") from None
    if not is_safe:
        raise GameError(f"{shortened(text)} crashes OpenSpiel.")


@lru_cache
def _survives_trial(parameters: str) -> bool:
    """Most games do not validate their parameters, so only another process can try them safely."""
    return not subprocess.run(
        [sys.executable, "-P", trial.__file__],
        input=parameters.encode(),
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
        env=os.environ | {"PYTHONPATH": str(Path(pyspiel.__file__).parent)},
        timeout=_TRIAL_SECONDS,
        check=False,
    ).returncode
