"""A lock in any form, and a locked game's solution in the terms of the game as given."""

from dataclasses import replace
from functools import partial
from os import PathLike
from typing import Any

import numpy as np

import efg
from efg.model.locks.reading import by_player, locked_rows, stated_policy
from efg.model.locks.restriction import LockedRows, Restriction
from nbsolve.results.evaluation import Evaluation
from nbsolve.results.files.policies import policies_of_frame, read_strategies
from nbsolve.results.records import Exact
from nbsolve.results.solution import Solution
from nbsolve.results.strategies import own_part, read_strategy


def read_lock(given: Any, encoding: str | None = None) -> Any:
    """Return what a lock's file or DataFrame holds, or `given` itself if it is neither."""
    if hasattr(given, "columns"):
        return policies_of_frame(given)
    if not isinstance(given, str | PathLike):
        return given
    if (found := read_strategies(given, encoding)) is None:
        raise efg.GameFileError(
            f"{given} is a whole solution, which would leave nothing to solve. Save its policy as "
            ".csv or .json, and keep the infosets to lock."
        )
    return found


def as_rows(game: efg.Game, given: Any) -> LockedRows:
    """Return what a lock fixes. A player's part may be in any form, or come from both players'."""
    if given is None:
        return {}, {}
    game.require(efg.Feature.LOCK)
    return locked_rows(game, [_plain(game, *part) for part in enumerate(by_player(game, given))])


def _plain(game: efg.Game, player: int, part: Any) -> Any:
    """Turn what only `nbsolve` can read into a table or a vector. `Lock` checks the rest."""
    part = own_part(game, player, part)
    has_rows = hasattr(part, "action_probabilities") or hasattr(part, "iloc")
    if not (has_rows or callable(part) or isinstance(part, Evaluation)):
        return part
    play, behaviour = read_strategy(game, player, part)
    if play.schedule is not None and len(play.schedule.states):
        raise ValueError(
            f"Player {player}'s part of the lock depends on the moves left, but a lock holds at "
            "every visit to a state. Give the policy of one moment: policy(player, moves_left)."
        )
    return play.strategy if behaviour is None else stated_policy(game.spaces[player], behaviour)


def is_under(restriction: Restriction[efg.Game], solution: Solution) -> bool:
    """Whether a solution of the same game was found under this restriction, up to rounding."""
    if solution.tremble != restriction.tremble or restriction.has_lock != bool(solution.lock):
        return False
    # Its game may have other names for the same infosets, so the probabilities are compared.
    theirs: Any = solution.given_behaviour
    is_close = partial(np.allclose, rtol=1e-14, atol=0, equal_nan=True)
    return not solution.lock or all(map(is_close, restriction.locked_behaviour, theirs))


def in_original_game(restriction: Restriction[efg.Game], solution: Solution) -> Solution:
    """Return a solution of the game that was worked on as one of the game that the user gave."""
    if solution.game is restriction.original:
        return solution
    first, second = map(restriction.lifted, (0, 1), solution.plays)
    changes: dict[str, Any] = {"x": first.strategy, "y": second.strategy}
    if first.schedule and second.schedule:
        changes["schedules"] = first.schedule, second.schedule
    if restriction.has_lock:
        changes |= {"lock": restriction.policies, "given_behaviour": restriction.locked_behaviour}
    if exact := solution.exact:
        lifted = map(restriction.lifted_exactly, (0, 1), (exact.x, exact.y))
        changes["exact"] = Exact(exact.value, *lifted)
    return replace(solution, game=restriction.original, tremble=restriction.tremble, **changes)
