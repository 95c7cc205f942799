"""How the walk reads a state. The defaults suit any object that acts as an OpenSpiel state."""

from collections.abc import Callable, Hashable
from typing import Any, NamedTuple

# OpenSpiel's own codes, so that its states need no translation.
CHANCE, SIMULTANEOUS, TERMINAL = -1, -2, -4
NO_ACTION = -1


def _mover(state: Any) -> int:
    if state.is_terminal():
        return TERMINAL
    if hasattr(state, "is_chance_node") and state.is_chance_node():
        return CHANCE
    if hasattr(state, "is_simultaneous_node") and state.is_simultaneous_node():
        return SIMULTANEOUS
    return state.current_player()


def _infoset(state: Any, player: int) -> Hashable:
    return state.information_state_string(player)


def _label(state: Any, player: int, action: Any) -> str:
    if hasattr(state, "action_to_string"):
        return state.action_to_string(player, action)
    return str(action)


class Rules(NamedTuple):
    """The questions that sources answer in different ways.

    `in_place` says that a state has `apply_action`, and that the walk may use up the root.
    """

    mover: Callable[[Any], int] = _mover
    infoset: Callable[[Any, int], Hashable] = _infoset
    label: Callable[[Any, int, Any], str] = _label
    in_place: bool = False


def joint_child(state: Any, first: Any, second: Any) -> Any:
    """Return the state after both players of a simultaneous move have acted."""
    child = state.clone()
    child.apply_actions([first, second])
    return child
