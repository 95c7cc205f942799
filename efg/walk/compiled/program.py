"""A frozen, picklable copy of a user's rules."""

from collections.abc import Callable
from functools import cached_property
from typing import Any, Self

import numpy as np

from efg.support.errors import GameError
from efg.walk.compiled.plain import Fields, PlainState, PrivateState, PythonScalarArray
from efg.walk.compiled.rules import (
    ARGUMENTS,
    MOVER,
    OWNER,
    SET_ASIDE,
    CompiledRules,
    first_record,
)
from efg.walk.compiled.snapshot import Snapshot
from efg.walk.rules import CHANCE, Rules


class Program:
    """A picklable copy of some rules as they were when a walk began. It is also a `Source`.

    Attributes:
        start: The first state, as an array of one record.
        rules: Maps each *role*, such as "mover" or "payoff", to its function, if one was given.
        code_digest: A hash of the rules and the state's type, or None if they cannot be hashed.
        identity: A hash of the game with its parameters but not its labels, or None if the rules
            cannot be hashed.
        private: The names of the private fields.
    """

    code_digest: str | None = None  # Older pickles have none.
    private: tuple[str, ...] = ()

    def __init__(self, given: CompiledRules) -> None:
        self.start, snapshot = first_record(given), Snapshot()
        self.rules: dict[str, Callable[..., Any]] = {}
        for role in ARGUMENTS:
            if (rule := getattr(given, role)) is not None:
                is_label = role.endswith("name")
                self.rules[role] = rule if is_label else snapshot.copy((role, rule))[1]
        snapshot.copy(self.start.dtype)
        self.code_digest = snapshot.digest if snapshot.is_complete else None
        self._has_jitted = snapshot.has_jitted
        snapshot.copy(self.start)
        self.identity = snapshot.digest if snapshot.is_complete else None
        names = self.start.dtype.names or ()
        self.private = tuple(name for name in names if SET_ASIDE.format(name) in names)
        if self.private:
            root = PrivateState(self, self._fields_of(self.start.tobytes()), None)
            root.find_mover()
            self.start = np.frombuffer(bytearray(root.record()), self.start.dtype)

    @cached_property
    def field_names(self) -> list[str]:
        """The names of the fields that the user gave."""
        added = {OWNER, MOVER, *map(SET_ASIDE.format, self.private)} if self.private else ()
        return [name for name in self.start.dtype.names or () if name not in added]

    def uncopied(self, given: CompiledRules) -> Self:
        """Return the program with the user's own functions in place of their copies.

        A rule that calls an `@njit` helper keeps its copy, as Numba cannot accept `Fields`.
        """
        program = object.__new__(type(self))
        vars(program).update(vars(self), rules=dict(self.rules))
        for role in self.rules:
            rule, snapshot = getattr(given, role), Snapshot()
            rule = getattr(rule, "py_func", rule)
            if self._has_jitted:
                snapshot.copy(rule)
            if not snapshot.has_jitted:
                program.rules[role] = rule
        return program

    def open(self) -> tuple[PlainState, Rules]:
        """Return the root state, and the functions that give a state's player and infoset."""
        root = self._state(self.start.tobytes(), None)
        return root, Rules(type(root).current_player, PlainState.information_state_string)

    def state_of(self, record: bytes) -> PlainState:
        """Return the state that is stored in the bytes `record`. Its history is unknown."""
        return self._state(record, ...)

    def _state(self, record: bytes, past: Any) -> PlainState:
        return (PrivateState if self.private else PlainState)(self, self._fields_of(record), past)

    def _fields_of(self, record: bytes) -> Fields:
        values = np.frombuffer(record, self.start.dtype).item()
        values = [v.view(PythonScalarArray) if type(v) is np.ndarray else v for v in values]
        return Fields(dict(zip(self.start.dtype.names or (), values, strict=True)))

    def state_name(self, record: bytes) -> str:
        """Return the name of the state that is stored in the bytes `record`."""
        return str(self.rules.get("state_name", repr)(self._fields_of(record)))

    def infoset_name(self, player: int, key: tuple[int, ...]) -> str:
        """Return the name of the infoset with this key."""
        if "infoset_name" in self.rules:
            return str(self.rules["infoset_name"](player, key))
        return " ".join(map(str, key))

    def action_name(self, player: int, action: int) -> str:
        """Return the name of a player's action. Chance's actions are named by their numbers."""
        if "action_name" in self.rules and player != CHANCE:
            return str(self.rules["action_name"](player, action))
        return str(action)

    def fault(self, role: str, complaint: str) -> GameError:
        """Return an error about a rule, with the file and line where the rule is defined."""
        code = self.rules[role].__code__
        return GameError(f"{role} ({code.co_filename}, line {code.co_firstlineno}) {complaint}")

    def __getstate__(self) -> bytes:
        # `pickle` stores a function by name, but the name may since have been rebound or deleted.
        import cloudpickle

        return cloudpickle.dumps(vars(self))

    def __setstate__(self, pickled: bytes) -> None:
        import pickle

        vars(self).update(pickle.loads(pickled))

    def __deepcopy__(self, _: object) -> Self:
        return self
