"""The interface through which a walk reads a game: states with OpenSpiel's methods."""

from collections.abc import Callable, Hashable, Sequence
from typing import Any, NamedTuple, Protocol, Self, TypeAlias

from efg.support.errors import GameError

# OpenSpiel's own codes, so that its states need no translation.
CHANCE = -1
"""The mover at a chance node."""
SIMULTANEOUS = -2
"""The mover where both players act, neither seeing the other's choice."""
TERMINAL = -4
"""The mover at a terminal node."""

NO_ACTION = -1
"""Stands for the action of a player who has no legal action at a simultaneous move."""


Action: TypeAlias = Any
"""An action as its source identifies it: an integer in OpenSpiel, any object in a user's tree."""


class State(Protocol):
    """The methods of an OpenSpiel state that the walks call.

    A game may leave out those that it has no use for, such as `chance_outcomes` without chance.
    """

    def is_terminal(self) -> bool: ...
    def current_player(self) -> int: ...
    def legal_actions(self, player: int = ..., /) -> Sequence[Action]: ...
    def chance_outcomes(self) -> Sequence[tuple[Action, float]]: ...
    def returns(self) -> Sequence[float]: ...
    def information_state_string(self, player: int, /) -> Hashable: ...
    def child(self, action: Action, /) -> "State": ...
    def clone(self) -> "State": ...
    def apply_actions(self, pair: Sequence[Action], /) -> None: ...


def _mover(state: State) -> int:
    """Return the mover of a user's state, and check for the methods that such a node needs."""
    if state.is_terminal():
        return TERMINAL
    if hasattr(state, "is_chance_node") and state.is_chance_node():
        mover = CHANCE
    elif hasattr(state, "is_simultaneous_node") and state.is_simultaneous_node():
        mover = SIMULTANEOUS
    else:
        mover = state.current_player()
    if mover == CHANCE and not hasattr(state, "chance_outcomes"):
        raise GameError(f"A {type(state).__name__} has a chance move, but lacks chance_outcomes.")
    if mover == SIMULTANEOUS and not (hasattr(state, "clone") and hasattr(state, "apply_actions")):
        raise GameError(
            f"A {type(state).__name__} has a simultaneous move, so it needs clone() and "
            "apply_actions([first, second]), which changes the clone."
        )
    return mover


def _infoset(state: State, player: int) -> Hashable:
    return state.information_state_string(player)


def _label(state: State, player: int, action: Action) -> str:
    if hasattr(state, "action_to_string"):
        return state.action_to_string(player, action)
    return str(action)


class Rules(NamedTuple):
    """How to read the states of one source. The defaults suit any object like an OpenSpiel state.

    Attributes:
        mover: Returns 0, 1, `CHANCE`, `SIMULTANEOUS` or `TERMINAL`.
        infoset: Returns the key of a player's infoset.
        label: Returns the name of a player's action.
        in_place: Whether states have `apply_action`, and the walk may modify the root with it.
        is_finite: Whether the tree is known to end, as a file's does, so that any depth is allowed.
    """

    mover: Callable[[Any], int] = _mover
    infoset: Callable[[Any, int], Hashable] = _infoset
    label: Callable[[Any, int, Any], str] = _label
    in_place: bool = False
    is_finite: bool = False


class Source(Protocol):
    """A tree that can be walked any number of times."""

    def open(self) -> tuple[Any, Rules]:
        """Return the root state, and the functions with which a walk reads the states."""


class Rooted(NamedTuple):
    """The tree below a user's state, whose methods do not modify it."""

    root: Any

    @classmethod
    def checked(cls, root: Any) -> Self:
        """Return the tree below `root`, or raise a `GameError` if the root lacks a method."""
        check_methods(root, "information_state_string")
        return cls(root)

    def open(self) -> tuple[Any, Rules]:
        """Return the root, and the default rules."""
        return self.root, Rules()


def check_methods(root: Any, *further: str) -> None:
    """Raise if `root` lacks a method that every walk needs, or one of `further`."""
    needed = ["is_terminal", "returns", "current_player", "legal_actions", "child", *further]
    if missing := [name for name in needed if not hasattr(root, name)]:
        raise GameError(f"A {type(root).__name__} is not a state: it lacks {', '.join(missing)}.")


def choices(state: State, mover: int) -> list[list[Action]]:
    """Return the legal actions at `state`: one list, or two at a simultaneous move."""
    if mover == SIMULTANEOUS:
        return [list(state.legal_actions(player)) or [NO_ACTION] for player in (0, 1)]
    if mover == CHANCE:
        return [[move for move, _ in state.chance_outcomes()]]
    return [list(state.legal_actions()) if mover in (0, 1) else []]


def can_move(options: list[list[Action]]) -> bool:
    """Whether the result of `choices` offers any move. A terminal or invalid node offers none."""
    return all(options) and options != [[NO_ACTION], [NO_ACTION]]


def after(state: State, moves: Sequence[Action]) -> State:
    """Return the state that follows from taking one action out of each list of `choices`."""
    return state.child(moves[0]) if len(moves) == 1 else joint_child(state, *moves)


def joint_child(state: State, first: Action, second: Action) -> State:
    """Return the state after both players of a simultaneous move have acted."""
    child = state.clone()
    child.apply_actions([first, second])
    return child
