"""`CompiledRules`: a game described by a few functions over a small record of numbers."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from efg.support.errors import GameError
from efg.support.validation import whole
from efg.walk.compiled.arrays import Records
from efg.walk.compiled.helpers import is_jitted, needs_own_compilation, whole_state_error

PRIVATE_CHANCE = -10, -9
"""For each player, the mover at a chance move that sees that player's private fields."""

REVEAL = -20, -19
"""For each player, the mover where the rule `reveal` is called for that player."""

ARGUMENTS = {
    "mover": ("state",),
    "actions": ("state", "player"),
    "play": ("state", "player", "action"),
    "payoff": ("state",),
    "infoset": ("state", "player"),
    "odds": ("state", "action"),
    "reward": ("state", "player", "action"),
    "reveal": ("state", "player"),
    "infoset_name": ("player", "key"),
    "action_name": ("player", "action"),
    "state_name": ("state",),
}
"""The arguments of each rule."""

_REQUIRED = "mover", "actions", "play", "payoff"

OWNER, MOVER = "_owner", "_mover"
"""The fields that the walks add to a state with private fields.

`OWNER` is the player whose private fields the rules may use now, or `NOBODY`. `MOVER` is the mover
in OpenSpiel's terms, once all reveals are done.
"""

NOBODY = -1
"""The owner during `mover`, `payoff` and a public chance move."""

SET_ASIDE = "{} (set aside)"
"""The name of the other player's copy of a private field, which no rule can use as an attribute."""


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
        private: Further fields, as `{field: value}`, of which each player has its own copy; or a
            pair of such mappings, if the copies start with different values. The fields of `start`
            are then shared. A rule sees only the copy of the player for whom it is called, and
            `mover` and `payoff` see neither. `mover` may then give `efg.PRIVATE_CHANCE[player]`
            and `efg.REVEAL[player]`, but not `efg.SIMULTANEOUS`. The payoff of a large game is
            stored as sparse factors, in far less time and memory than its tree would take.
        reveal: `(state, player)` changes the state in place, where `mover` gives
            `efg.REVEAL[player]`. It lets the shared fields depend on a player's private fields
            without a decision, as at a showdown.

    Raises:
        GameError: If a field's type is unsupported, or a rule does not take the arguments above.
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
    private: Mapping[str, Any] | Sequence[Mapping[str, Any]] | None = None
    reveal: Callable[..., Any] | None = None

    def __post_init__(self) -> None:
        first_record(self)
        if self.private is None and self.reveal is not None:
            raise GameError("A reveal function needs private fields, but private is not given.")
        if self.private is not None and self.infoset is None:
            raise GameError("Rules with private fields need an infoset function.")
        if self.horizon is not None:
            whole("horizon", self.horizon, 1, error=GameError)
        if self.private is not None and (self.reward or self.horizon):
            raise GameError("Rules with private fields cannot have a reward function or a horizon.")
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


def first_record(rules: CompiledRules) -> Records:
    """Return the state before any move, as an array of one record.

    With private fields, a record has four parts: the shared fields, `OWNER` and `MOVER`, the
    private fields that the rules see, and the other player's. At first they see player 0's.
    """
    shared = _fields("start", rules.start)
    if rules.private is None:
        return _as_record([shared])
    pair: Any = rules.private
    if not (isinstance(pair, Sequence) and [isinstance(it, Mapping) for it in pair] == [True] * 2):
        pair = [rules.private] * 2
    first, second = (_fields("private", given) for given in pair)
    if differing := _types(first).items() ^ _types(second).items():
        raise GameError(
            "Both players' private fields must have the same names, types and shapes, but "
            f"{min(name for name, _ in differing)!r} differs."
        )
    header = {OWNER: np.array(NOBODY, np.int32), MOVER: np.array(0, np.int32)}
    if taken := shared.keys() & first.keys():
        raise GameError(f"The field {min(taken)!r} cannot be both in start and in private.")
    if taken := header.keys() & {*shared, *first}:
        raise GameError(f"The name {min(taken)!r} is reserved. Give that field another name.")
    set_aside = {SET_ASIDE.format(name): second[name] for name in first}
    return _as_record([shared, header, first, set_aside])


def _as_record(parts: Sequence[Mapping[str, NDArray[Any]]]) -> Records:
    """Return an array of one record, in which each part takes a whole number of 8-byte words."""
    layout: Any = {"names": [], "formats": [], "offsets": [], "itemsize": 0}
    for part in parts:
        packed: Any = np.dtype([(name, *kind) for name, kind in _types(part).items()], align=True)
        for name, (kind, offset) in packed.fields.items():
            layout["names"].append(name)
            layout["formats"].append(kind)
            layout["offsets"].append(layout["itemsize"] + offset)
        layout["itemsize"] += -(-packed.itemsize // 8) * 8
    record = np.zeros(1, np.dtype(layout, align=True))
    for part in parts:
        for name, value in part.items():
            record[name] = value
    return record


def _types(fields: Mapping[str, NDArray[Any]]) -> dict[str, tuple[np.dtype[Any], tuple[int, ...]]]:
    return {name: (value.dtype, value.shape) for name, value in fields.items()}


def _fields(argument: str, given: object) -> dict[str, NDArray[Any]]:
    """Return the fields of `start` or `private` as arrays, or raise if one has no usable type."""
    if not isinstance(given, Mapping) or not given:
        raise GameError(
            f"{argument} must be {{field: value}}, with at least one field, not {given!r}."
        )
    return {name: _field(argument, name, value) for name, value in given.items()}


def _field(argument: str, name: object, value: object) -> NDArray[Any]:
    if not (isinstance(name, str) and name.isidentifier()):
        raise GameError(f"A field of {argument} must be named as an attribute is, not {name!r}.")
    try:
        array = np.array(value)
    except ValueError:
        array = np.array(None)
    if array.dtype.kind not in "biuf" or not array.size:
        raise GameError(
            f"{argument}[{name!r}] must be an integer of 64 bits, a float, a bool, or a list of "
            f"those with room for all that it will hold, not {value!r}."
        )
    if array.dtype.char in "eg":
        raise GameError(
            f"{argument}[{name!r}] must be float32 or float64: Numba has no {array.dtype}."
        )
    return array.astype(array.dtype.newbyteorder("="))
