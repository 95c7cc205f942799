"""Explain an error that a compiled walk found, by repeating the same moves in the Python walk.

An exception raised by the rules themselves propagates, so that its traceback shows their line.
"""

from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import cast

from efg.support.errors import GameError
from efg.walk.compiled.plain import PlainState
from efg.walk.compiled.program import Program
from efg.walk.result import WalkResult
from efg.walk.states.search import perfect_information_check
from efg.walk.states.stepper import Stepper
from efg.walk.walker import Walker, at_root

Path = Sequence[int]
"""A node's address: the index of the child that is taken at each step from the root."""


StatePath = Sequence[bytes | None]
"""The records of states, each one decision after the last. None stands for the root."""


def replay_error(program: Program, name: str, paths: Sequence[Path], cause: str) -> GameError:
    """Return the error that the Python walk gives on these paths, with their histories."""
    root, rules = program.open()
    walker, ends = Walker(rules, WalkResult(name), lambda nodes: nodes + 1), list[PlainState]()

    def replay() -> None:
        for path in paths:
            position = at_root(root)
            ends.append(root)
            for number in path:
                position = walker.expand(position)[0][number]
                if isinstance(position[0], PlainState):  # It may be half of a simultaneous move.
                    ends[-1] = position[0]
            if walker.is_leaf(position):
                walker.run(position)
            else:
                walker.expand(position)
        walker.flush()

    return _error_of(replay, ends, name, cause)


def replay_state_error(
    program: Program, stepper: Stepper, paths: Sequence[StatePath], cause: str
) -> GameError:
    """Return the error that the Python state-space walk gives at the end of one path, or of two."""
    root, ends = cast(PlainState, stepper.keyed.root), list[PlainState]()

    def next_decisions(record: bytes | None) -> list[PlainState]:
        if record is None:
            return cast(list[PlainState], stepper.opening().states)
        mover = (state := ends[-1]).current_player()
        return cast(
            list[PlainState],
            stepper.step([state], [mover], [stepper.legal_actions(state, mover)]).states,
        )

    def replay() -> None:
        for path in paths:
            ends.append(root if path[0] is None else program.state_of(path[0]))
            for record, following in pairwise(path):
                same = (it for it in next_decisions(record) if it.key().key == following)
                if (state := next(same, None)) is None:
                    return
                ends[-1] = state
            next_decisions(path[-1])
        if len(ends) > 1:
            check_perfect_information(stepper, ends)

    return _error_of(replay, ends, stepper.keyed.name, cause)


def check_perfect_information(stepper: Stepper, states: Sequence[PlainState]) -> None:
    """Raise if a player who acts at two of these distinct states cannot tell them apart."""
    movers = [state.current_player() for state in states]
    perfect_information_check(stepper)(
        0, states, movers, list(map(stepper.legal_actions, states, movers))
    )


def _error_of(
    replay: Callable[[], None], ends: list[PlainState], name: str, cause: str
) -> GameError:
    """Call `replay`, which records in `ends` the states that it reaches, and return its error."""
    try:
        replay()
    except GameError as error:
        if "the history [" in str(error) or hasattr(error, "__notes__"):
            return error
        return type(error)(f"{error} {_describe_histories(ends)}")
    return GameError(
        f"Compiled, the rules of {name} fail where plain Python does not: {cause}. Look for an "
        f"integer that outgrows its bits, or a field that is given another type. "
        f"{_describe_histories(ends)}"
    )


def _describe_histories(ends: Sequence[PlainState]) -> str:
    histories = " and ".join(end.history() for end in ends)
    return f"The {'history is' if len(ends) == 1 else 'histories are'} {histories}."
