"""An adapter that runs compiled rules as plain Python, behind the methods of OpenSpiel's states."""

import math
import re
import traceback
from collections.abc import Callable, Hashable, Sequence
from fractions import Fraction
from functools import partial
from numbers import Real
from typing import Any, Protocol

import numpy as np

from efg.model.game import LARGEST_PAYOFF
from efg.support.errors import GameError
from efg.walk.compiled.arrays import Records
from efg.walk.compiled.helpers import StateBase
from efg.walk.compiled.rules import (
    MOVER,
    NOBODY,
    OWNER,
    PRIVATE_CHANCE,
    REVEAL,
    SET_ASIDE,
)
from efg.walk.rules import CHANCE, SIMULTANEOUS, TERMINAL

_INT64 = range(-(2**63), 2**63)
_INTEGER_TYPES = int, np.integer, np.bool_

_MOST_SHOWN = 40
"""How many of a history's moves a message spells out."""

MOST_REVEALS = 1_000
"""More reveals than this in a row are taken for an endless loop."""


class _Program(Protocol):
    """What a state needs of the `program.Program` that made it."""

    start: Records
    rules: dict[str, Callable[..., Any]]
    private: tuple[str, ...]

    @property
    def field_names(self) -> list[str]: ...
    def state_name(self, record: bytes) -> str: ...
    def infoset_name(self, player: int, key: tuple[int, ...]) -> str: ...
    def action_name(self, player: int, action: int) -> str: ...
    def fault(self, role: str, complaint: str) -> GameError: ...


class PythonScalarArray(np.ndarray):
    """An array whose elements are read as Python numbers, so that arithmetic never wraps around."""

    def __getitem__(self, index: Any) -> Any:
        found = super().__getitem__(index)
        return found.item() if isinstance(found, np.generic) else found

    def __array_wrap__(self, array: Any, context: Any = None, return_scalar: bool = False) -> Any:
        return array.item() if return_scalar else np.asarray(array)


class Fields(StateBase):
    """The read-only state that a rule receives in plain Python: numbers and NumPy arrays."""

    def __init__(self, values: dict[str, Any]) -> None:
        vars(self).update(values)

    def __setattr__(self, name: str, value: Any) -> None:
        raise GameError(f"Only play may change the state, but another rule sets {name}.")

    def __getattr__(self, name: str) -> Any:
        raise AttributeError(f"The state has no field {name!r}, only {', '.join(vars(self))}.")

    def __repr__(self) -> str:
        return ", ".join(f"{n}={np.asarray(v).tolist()}" for n, v in vars(self).items())


class _WritableFields(Fields):
    """The writable state that the rule `play` receives."""

    def __setattr__(self, name: str, value: Any) -> None:
        if isinstance(held := getattr(self, name), np.ndarray):
            held[...] = value
        else:
            vars(self)[name] = value.item() if isinstance(value, np.generic) else value


class _Key:
    """An infoset or a state that is compared by its key, and named only when it is printed."""

    def __init__(self, key: Hashable, name: Callable[[Any], str]) -> None:
        self.key, self._name = key, name

    def __hash__(self) -> int:
        return hash(self.key)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Key) and self.key == other.key

    def __str__(self) -> str:
        return self._name(self.key)

    def __repr__(self) -> str:
        return repr(str(self))


class PlainState:
    """A state of compiled rules with OpenSpiel's methods, which runs the rules in Python.

    It raises an error for anything that compiled code would silently get wrong.
    """

    _earned: tuple[Fraction, ...] = (Fraction(0), Fraction(0))
    """Each player's exact sum of the rewards so far."""

    def __init__(self, program: _Program, fields: Fields, past: Any) -> None:
        self._program, self.fields = program, fields
        # A linked list of (earlier past, player, action). None at the root, and ... if unknown.
        self._past = past

    def current_player(self) -> int:
        return self._integer("mover", self._call_rule("mover"))

    def is_terminal(self) -> bool:
        return self.current_player() == TERMINAL

    def is_chance_node(self) -> bool:
        return self.current_player() == CHANCE

    def is_simultaneous_node(self) -> bool:
        return self.current_player() == SIMULTANEOUS

    def legal_actions(self, player: int | None = None) -> list[int]:
        given = self._call_rule("actions", self.current_player() if player is None else player)
        if not hasattr(given, "__iter__"):
            raise self._fault("actions", f"must return or yield integers, but gave {given!r}")
        return [self._integer("actions", action) for action in self._noting_history(list, given)]

    def chance_outcomes(self) -> list[tuple[int, Any]]:
        moves = self.legal_actions(CHANCE)
        if "odds" not in self._program.rules:
            return [(move, Fraction(1, len(moves))) for move in moves]
        return [(move, self._number("odds", self._call_rule("odds", move))) for move in moves]

    def information_state_string(self, player: int) -> _Key:
        return _Key(self.infoset_key(player), partial(self._program.infoset_name, player))

    def infoset_key(self, player: int) -> tuple[int, ...]:
        """Return the player's infoset key, flattened to the integers that compiled code uses."""
        parts = _flat(self._call_rule("infoset", player))
        shapes = [size for part in parts for size in np.shape(part)]
        key = [self._integer("infoset", each) for part in parts for each in _items(part)]
        return tuple(key + shapes if len(shapes) > 1 else key)

    def key(self) -> _Key:
        """Return the key of this state in a state-space walk."""
        return _Key(self.record(), self._program.state_name)

    def record(self) -> bytes:
        """Return the bytes of the state as compiled code stores it."""
        record = np.zeros(1, self._program.start.dtype)
        for name, value in vars(self.fields).items():
            record[name] = value
        return record.tobytes()

    def returns(self) -> Sequence[Any]:
        if "reward" not in self._program.rules:
            return self.payoffs("payoff")
        return self._earned_with("payoff") if self.is_terminal() else self._earned

    def payoffs(self, role: str, *arguments: int) -> Sequence[Any]:
        """Return the result of the rule "payoff" or "reward", for both players."""
        given = self._call_rule(role, *arguments)
        if isinstance(given, tuple):
            return tuple(self._number(role, part) for part in given)
        return self._number(role, given), -self._number(role, given)

    def checked_payoffs(self, role: str, *arguments: int) -> Sequence[Any]:
        """Return `payoffs`, or raise unless they are two finite numbers."""
        given = self.payoffs(role, *arguments)
        if len(given) != 2 or not all(abs(part) <= LARGEST_PAYOFF for part in given):
            wanted = f"one or two finite numbers, at most {LARGEST_PAYOFF:g} in size"
            raise self._fault(role, f"must give {wanted}, but gave {given}")
        return given

    def _earned_with(self, role: str, *arguments: int) -> tuple[Fraction, ...]:
        gains = map(Fraction, self.checked_payoffs(role, *arguments))
        return tuple(total + gain for total, gain in zip(self._earned, gains, strict=True))

    def action_to_string(self, player: int, action: int) -> str:
        return self._program.action_name(player, action)

    def clone(self) -> "PlainState":
        clone = type(self)(self._program, self.fields, self._past)
        clone._earned = self._earned
        return clone

    def child(self, action: int) -> "PlainState":
        child = self.clone()
        child._play(self.current_player(), action)
        return child

    def apply_actions(self, pair: Sequence[int]) -> None:
        if not (players := [player for player in (0, 1) if self.legal_actions(player)]):
            raise self._fault("actions", "gives neither player an action at a simultaneous move")
        for player in players:
            self._play(player, pair[player])

    def history(self) -> str:
        """Return the moves so far as text; of a long history, only the last few."""
        moves: list[str] = []
        past = self._past
        while isinstance(past, tuple) and len(moves) < _MOST_SHOWN:
            past, player, action = past
            who = "chance" if player == CHANCE else f"player {player}"
            moves.append(f"{who}: {self._program.action_name(player, action)}")
        return f"[{'..., ' * bool(past)}{', '.join(reversed(moves))}]"

    def _play(self, player: int, action: int) -> None:
        self._past = self._past, player, action
        if "reward" in self._program.rules:
            self._earned = self._earned_with("reward", player, action)
        self.fields = Fields(self._changed("play", self.fields, player, action))

    def _changed(self, role: str, before: Fields, *arguments: int) -> dict[str, Any]:
        """Call a rule that changes the state on a copy of some fields, and return their values."""
        old = vars(before).items()
        fields = _WritableFields({n: v.copy() if isinstance(v, np.ndarray) else v for n, v in old})
        result = self._noting_history(self._program.rules[role], fields, *arguments)
        if result is not None:
            raise self._fault(role, f"must change the state in place, but returned {result!r}")
        kinds = self._program.start.dtype
        return {n: self._stored(role, n, v, kinds[n]) for n, v in vars(fields).items()}

    def _stored(self, role: str, name: str, value: Any, kind: np.dtype[Any]) -> Any:
        """Return `value` as a field of type `kind` would hold it, or raise if that changes it."""
        if type(value) is int and kind.char == "l" and value in _INT64:
            return value
        if kind.shape:
            value.setflags(write=False)
            return value
        try:
            stored = kind.type(value).item()
        except (OverflowError, TypeError, ValueError):
            stored = math.nan
        if stored != value and not (kind.kind == "f" and isinstance(value, Real)):
            raise self._fault(role, f"sets {name} to {value!r}, which {kind} cannot hold")
        return stored

    def _call_rule(self, role: str, *arguments: Any) -> Any:
        return self._noting_history(self._program.rules[role], self.fields, *arguments)

    def _noting_history(self, call: Callable[..., Any], *arguments: Any) -> Any:
        try:
            return call(*arguments)
        except Exception as error:
            error.add_note(f"The history is {self.history()}.")
            raise

    def _integer(self, role: str, given: Any) -> int:
        if not (isinstance(given, _INTEGER_TYPES) and int(given) in _INT64):
            raise self._fault(role, f"must give integers of 64 bits, but gave {given!r}")
        return int(given)

    def _number(self, role: str, given: Any) -> Any:
        if not isinstance(given, Real | np.bool_):
            raise self._fault(role, f"must give a number, but gave {given!r}")
        return given.item() if isinstance(given, np.generic) else given

    def _fault(self, role: str, complaint: str) -> GameError:
        return self._program.fault(role, f"{complaint} after the history {self.history()}.")


class PrivateState(PlainState):
    """A state of rules with private fields. Reveals are part of the move that precedes them.

    `fields` holds the whole record, but a rule receives only the fields that it may use.
    `efg.walk.compiled.private` does the same in compiled code.
    """

    def current_player(self) -> int:
        return getattr(self.fields, MOVER)

    def infoset_key(self, player: int) -> tuple[int, ...]:
        if player == getattr(self.fields, OWNER):
            return super().infoset_key(player)
        seen = PrivateState(self._program, self.fields, self._past)
        seen._hand_over(player)
        return seen.infoset_key(player)

    def find_mover(self) -> None:
        """Call `reveal` for as long as `mover` asks for it, and then record who moves."""
        for _ in range(MOST_REVEALS):
            given = self._noting_history(self._program.rules["mover"], self._visible(NOBODY))
            if isinstance(given, tuple) and given in (REVEAL, PRIVATE_CHANCE):
                name = "REVEAL" if given == REVEAL else "PRIVATE_CHANCE"
                raise self._fault("mover", f"must give {name}[player], but gave {name} alone")
            mover = self._integer("mover", given)
            if mover not in (0, 1, CHANCE, TERMINAL, *PRIVATE_CHANCE, *REVEAL):
                raise self._fault(
                    "mover",
                    "must give 0, 1, CHANCE, TERMINAL, PRIVATE_CHANCE[player] or REVEAL[player] "
                    "in rules with private fields, but gave "
                    f"{'SIMULTANEOUS' if mover == SIMULTANEOUS else mover}",
                )
            self._hand_over(owner := NOBODY if mover in (CHANCE, TERMINAL) else mover & 1)
            if mover not in REVEAL:
                self._update({MOVER: CHANCE if mover in PRIVATE_CHANCE else mover})
                return
            if "reveal" not in self._program.rules:
                raise self._fault("mover", "gives REVEAL, although there is no reveal function,")
            self._update(self._changed("reveal", self._visible(owner), owner))
        raise self._fault(
            "mover",
            f"still gives REVEAL after {MOST_REVEALS:,} reveals in a row (reveal must change a "
            "shared field that mover reads)",
        )

    def _play(self, player: int, action: int) -> None:
        self._past = self._past, player, action
        visible = self._visible(getattr(self.fields, OWNER))
        self._update(self._changed("play", visible, player, action))
        self.find_mover()

    def _call_rule(self, role: str, *arguments: Any) -> Any:
        visible = self._visible(getattr(self.fields, OWNER))
        return self._noting_history(self._program.rules[role], visible, *arguments)

    def _visible(self, owner: int) -> Fields:
        """Return the shared fields, and the private ones unless the owner is `NOBODY`."""
        values, hidden = vars(self.fields), self._program.private if owner == NOBODY else ()
        return Fields({n: values[n] for n in self._program.field_names if n not in hidden})

    def _hand_over(self, owner: int) -> None:
        """Give the private fields this owner's values. With `NOBODY`, they hold player 0's."""
        values, changes = vars(self.fields), {OWNER: owner}
        if (owner == 1) != (values[OWNER] == 1):
            for name in self._program.private:
                other = SET_ASIDE.format(name)
                changes[name], changes[other] = values[other], values[name]
        self._update(changes)

    def _update(self, changes: dict[str, Any]) -> None:
        self.fields = Fields(vars(self.fields) | changes)

    def _noting_history(self, call: Callable[..., Any], *arguments: Any) -> Any:
        try:
            return super()._noting_history(call, *arguments)
        except (AttributeError, TypeError) as error:
            if refusal := self._privacy_error(error):
                raise refusal from None
            raise

    def _privacy_error(self, error: Exception) -> GameError | None:
        """Explain an exception that came from reaching for private fields that are out of sight."""
        frames = [it for it in traceback.extract_tb(error.__traceback__) if it.filename != __file__]
        if not frames:
            return None
        place, private = frames[-1], self._program.private
        if isinstance(error, AttributeError) and error.name in private:
            complaint = (
                f"uses the private field {error.name}, but mover, payoff and public chance moves "
                "may use only shared fields. Let reveal copy what they need into a shared field, "
                "or let mover give efg.PRIVATE_CHANCE[player]."
            )
        elif re.search("not subscriptable|item assignment", str(error)) and (
            indexed := re.search(rf"\.({'|'.join(private)})\[", place.line or "")
        ):
            complaint = (
                f"indexes the private field {indexed[1]}, which is one player's own value. No rule "
                "can use the opponent's copy. Let reveal copy what is needed into a shared field."
            )
        else:
            return None
        return GameError(
            f"{place.name} ({place.filename}, line {place.lineno}) {complaint} That is after the "
            f"history {self.history()}.\n    {place.line}".rstrip()
        )


def _flat(key: Any) -> list[Any]:
    return [each for part in key for each in _flat(part)] if isinstance(key, tuple) else [key]


def _items(part: Any) -> list[Any]:
    return part.ravel().tolist() if isinstance(part, np.ndarray) else [part]
