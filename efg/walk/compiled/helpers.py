"""Handling of the helper functions that a user has already decorated with `@njit`."""

from typing import Any

import numpy as np

from efg.support.errors import GameError

_SPEED_OPTIONS = {
    *("nopython", "nogil", "inline", "forceinline", "parallel", "fastmath"),
    *("boundscheck", "debug", "no_cpython_wrapper", "no_cfunc_wrapper"),
}
"""Options that are safe to drop: the result without them is also a valid result with them."""


def is_jitted(value: Any) -> bool:
    """Whether `value` is a Numba dispatcher. This test does not import Numba."""
    return type(value).__module__.startswith("numba.") and hasattr(value, "py_func")


def needs_own_compilation(dispatcher: Any) -> bool:
    """Whether a dispatcher has a signature, or an option that may change its result."""
    options = dispatcher.targetoptions.keys() - _SPEED_OPTIONS
    if dispatcher.targetoptions.get("error_model") == "python":  # The default.
        options.remove("error_model")
    return not dispatcher._can_compile or bool(dispatcher.locals or options)


class Precompiled:
    """A helper that runs as the user compiled it, in plain rules and compiled rules alike."""

    def __init__(self, dispatcher: Any) -> None:
        self._dispatcher = dispatcher

    @property
    def _numba_type_(self) -> Any:
        return self._dispatcher._numba_type_

    def __call__(self, *arguments: Any, **keywords: Any) -> Any:
        named = {name: self._passed(value) for name, value in keywords.items()}
        return self._dispatcher(*map(self._passed, arguments), **named)

    def _passed(self, argument: Any) -> Any:
        if isinstance(argument, np.ndarray):  # A signature seldom allows a read-only array.
            return np.require(argument, requirements=["WRITEABLE", "ENSUREARRAY"])
        if isinstance(argument, StateBase):
            raise whole_state_error(self._dispatcher)
        return argument


class StateBase:
    """The base class of the states of rules in plain Python, which Numba cannot accept."""


def whole_state_error(dispatcher: Any) -> GameError:
    """Return the error for a function that takes a state but needs its own compilation."""
    code = dispatcher.py_func.__code__
    return GameError(
        f"{code.co_name} ({code.co_filename}, line {code.co_firstlineno}) takes the whole state, "
        "so its @njit cannot have a signature, locals or error_model. Remove those, or move them "
        "to a helper that takes numbers and arrays."
    )
