"""`CompiledRules`: a game described by a few functions over a small record of numbers."""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from efg.support.errors import GameError
from efg.support.validation import whole
from efg.walk.compiled.arrays import Records
from efg.walk.compiled.helpers import is_jitted, needs_own_compilation, whole_state_error

ARGUMENTS = {
    "mover": ("state",),
    "actions": ("state", "player"),
    "play": ("state", "player", "action"),
    "payoff": ("state",),
    "infoset": ("state", "player"),
    "odds": ("state", "action"),
    "reward": ("state", "player", "action"),
    "infoset_name": ("player", "key"),
    "action_name": ("player", "action"),
    "state_name": ("state",),
}
"""The arguments of each rule."""

_REQUIRED = "mover", "actions", "play", "payoff"


@dataclass(frozen=True, eq=False)
class CompiledRules:
    """A game whose rules Numba compiles, for `efg.load` or `efg.markov_form` to walk on all cores.

    The rules are functions that `@njit` can compile, as are any that they call. A `state` has the
    attributes named in `start`, and only `play` may change it. Actions are integers.

    Args:
        start: The state before any move, as `{field: value}`. A value is an integer, a float, a
            bool, or a list or array of those, whose type and shape the field then keeps. Put
            parameters here too, and one compilation serves them all.
        mover: `(state)` gives 0, 1, `efg.CHANCE`, `efg.SIMULTANEOUS` or `efg.TERMINAL`.
        actions: `(state, player)` returns or yields the legal actions. `player` may be chance.
        play: `(state, player, action)` changes the state in place. A simultaneous move calls it
            for player 0 and then for player 1, once both have chosen.
        payoff: `(state)` gives player 0's payoff at the end, or both players' as a pair.
        infoset: `(state, player)` gives all that the player has seen and done, as a key: an
            integer, an array of integers, or a tuple of those. Omit it for a Markov game.
        odds: `(state, action)` gives the probability of a move of chance. By default all are equal.
        infoset_name: `(player, key)` gives a distinct name for each infoset. The key comes as
            a flat tuple. If its arrays have several axes between them, their shapes follow.
            This and the next two are plain Python, called when a label is wanted.
        action_name: `(player, action)` gives an action's name.
        state_name: `(state)` gives a distinct name for each state of a Markov game.
        name: The game's name in output.
        compiled: False runs the same rules as plain Python, where breakpoints and `print` work.
        reward: `(state, player, action)` gives player 0's reward for a move, or both players' as a
            pair. It is called just before each call of `play`. For a Markov game only.
        horizon: The number of decisions after which the game ends. `payoff` then scores the state
            that has been reached, so it must accept every state. For a Markov game only.

    Raises:
        GameError: If a field has no such type, or a rule is no function of those arguments.
    """

    start: Mapping[str, Any]
    mover: Callable[..., Any]
    actions: Callable[..., Any]
    play: Callable[..., Any]
    payoff: Callable[..., Any]
    infoset: Callable[..., Any] | None = None
    odds: Callable[..., Any] | None = None
    infoset_name: Callable[..., Any] | None = None
    action_name: Callable[..., Any] | None = None
    state_name: Callable[..., Any] | None = None
    name: str = "rules"
    compiled: bool = True
    reward: Callable[..., Any] | None = None
    horizon: int | None = None

    def __post_init__(self) -> None:
        as_record(self.start)
        if self.horizon is not None:
            whole("horizon", self.horizon, 1, error=GameError)
        for role, arguments in ARGUMENTS.items():
            if (rule := getattr(self, role)) is not None or role in _REQUIRED:
                _check_rule(role, getattr(rule, "py_func", rule), arguments)
            if "state" in arguments and is_jitted(rule) and needs_own_compilation(rule):
                raise whole_state_error(rule)


def _check_rule(role: str, rule: Any, arguments: tuple[str, ...]) -> None:
    wanted = f"{role} must be a function of ({', '.join(arguments)})"
    if not inspect.isfunction(rule) and not (role.endswith("name") and callable(rule)):
        raise GameError(f"{wanted}, not {rule!r}.")
    try:
        inspect.signature(rule).bind(*arguments)
    except TypeError:
        raise GameError(f"{wanted}, but {rule!r} takes {inspect.signature(rule)}.") from None


def as_record(start: Mapping[str, Any]) -> Records:
    """Return a state as an array of one record, whose size is a whole number of 8-byte words."""
    if not isinstance(start, Mapping) or not start:
        raise GameError(f"start must be {{field: value}}, with at least one field, not {start!r}.")
    fields = {name: _field(name, value) for name, value in start.items()}
    packed = np.dtype([(name, it.dtype, it.shape) for name, it in fields.items()], align=True)
    places = [packed.fields[name] for name in fields]  # type: ignore[index]
    layout: Any = {
        "names": list(fields),
        "formats": [place[0] for place in places],
        "offsets": [place[1] for place in places],
        "itemsize": -(-packed.itemsize // 8) * 8,
    }
    record = np.zeros(1, np.dtype(layout, align=True))
    for name, value in fields.items():
        record[name] = value
    return record


def _field(name: object, value: object) -> NDArray[Any]:
    if not (isinstance(name, str) and name.isidentifier()):
        raise GameError(f"A field of start must be named as an attribute is, not {name!r}.")
    try:
        array = np.array(value)
    except ValueError:
        array = np.array(None)
    if array.dtype.kind not in "biuf" or not array.size:
        raise GameError(
            f"start[{name!r}] must be an integer of 64 bits, a float, a bool, or a list of those "
            f"with room for all that it will hold, not {value!r}."
        )
    if array.dtype.char in "eg":
        raise GameError(f"start[{name!r}] must be float32 or float64: Numba has no {array.dtype}.")
    return array.astype(array.dtype.newbyteorder("="))
