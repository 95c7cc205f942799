"""How the walk reads a state. The defaults suit any object that acts as an OpenSpiel state."""

from collections.abc import Callable, Hashable, Sequence
from typing import Any, NamedTuple, Protocol, Self, TypeAlias

from efg.support.errors import GameError

# OpenSpiel's own codes, so that its states need no translation.
CHANCE = -1
"""Who moves when chance does."""
SIMULTANEOUS = -2
"""Who moves when both players do, neither seeing the other's choice."""
TERMINAL = -4
"""Who moves when the game is over."""

NO_ACTION = -1
"""The part of a simultaneous move of a player who has nothing to choose from."""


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
    """The questions that sources answer in different ways.

    `in_place` says that a state has `apply_action`, and that the walk may use up the root.
    `is_finite` says that the tree is known to end, as a file's does, so it may have any depth.
    """

    mover: Callable[[Any], int] = _mover
    infoset: Callable[[Any, int], Hashable] = _infoset
    label: Callable[[Any, int, Any], str] = _label
    in_place: bool = False
    is_finite: bool = False


class Source(Protocol):
    """A tree that can be walked any number of times."""

    def open(self) -> tuple[Any, Rules]:
        """Return the root, and the rules to read it by."""


class Rooted(NamedTuple):
    """The tree below a state whose methods leave it unchanged."""

    root: Any

    @classmethod
    def checked(cls, root: Any) -> Self:
        """Refuse at once a root that lacks a method."""
        check_methods(root, "information_state_string")
        return cls(root)

    def open(self) -> tuple[Any, Rules]:
        """Return the root, and the default rules."""
        return self.root, Rules()


def check_methods(root: Any, *further: str) -> None:
    """Raise if `root` lacks a method that every walk needs, or one of `further`."""
    needed = ["is_terminal", "returns", "current_player", "legal_actions", "child", *further]
    if missing := [name for name in needed if not hasattr(root, name)]:
        raise GameError(f"A {type(root).__name__} is no state: it lacks {', '.join(missing)}.")


def choices(state: State, mover: int) -> list[list[Action]]:
    """Return a list of moves for each who acts at `state`: two lists if both act at once."""
    if mover == SIMULTANEOUS:
        return [list(state.legal_actions(player)) or [NO_ACTION] for player in (0, 1)]
    if mover == CHANCE:
        return [[move for move, _ in state.chance_outcomes()]]
    return [list(state.legal_actions()) if mover in (0, 1) else []]


def can_move(options: list[list[Action]]) -> bool:
    """Whether `choices` found any move: a faulty simultaneous node has none for either player."""
    return all(options) and options != [[NO_ACTION], [NO_ACTION]]


def after(state: State, moves: Sequence[Action]) -> State:
    """Return the state that follows one move from each list of `choices`."""
    return state.child(moves[0]) if len(moves) == 1 else joint_child(state, *moves)


def joint_child(state: State, first: Action, second: Action) -> State:
    """Return the state after both players of a simultaneous move have acted."""
    child = state.clone()
    child.apply_actions([first, second])
    return child
