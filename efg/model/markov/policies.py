"""Looks up a Markov game's policy by state and moves left, and converts it to a table."""

from itertools import pairwise
from typing import Any, NamedTuple, Self

from efg.model.arrays import Floats, Indices
from efg.model.markov.game import MarkovGame
from efg.model.markov.graph import ActionSets
from efg.model.markov.schedule import Schedule
from efg.model.policies import Policy, as_policy


class TimedPolicy(NamedTuple):
    """One player's strategy and schedule, to look up by state and by the moves left.

    Attributes:
        action_sets: The player's actions in each state.
        first_action: (states + 1,) where each state's actions begin in `stationary`.
        stationary: The probabilities that hold where no exception does, state by state.
        schedule: The exceptions near the horizon.
        exception_starts: (exceptions + 1,) where each one's probabilities begin in the schedule.
    """

    action_sets: ActionSets
    first_action: Indices
    stationary: Floats
    schedule: Schedule
    exception_starts: Indices

    @classmethod
    def of(cls, game: MarkovGame, player: int, strategy: Floats, schedule: Schedule | None) -> Self:
        """Return the policy of a strategy vector and its exceptions."""
        layout, schedule = game.graph.layouts[player], schedule or Schedule.empty()
        sets, stationary = game.graph.action_sets[player], strategy[layout.places]
        return cls(sets, layout.first_action, stationary, schedule, schedule.starts(layout))

    def probabilities(self, state: int, moves_left: int | None) -> list[float]:
        """Return the probability of each action. A player who does not act has a single one."""
        start, stop = self.first_action[state : state + 2]
        if len(self.schedule.states) and stop - start > 1:
            first, last = self.schedule.states.searchsorted([state, state + 1])
            exception = first + self.schedule.moves_left[first:last].searchsorted(moves_left or 0)
            if exception < last:
                start, stop = self.exception_starts[exception : exception + 2]
                return self.schedule.probabilities[start:stop].tolist()
        return self.stationary[start:stop].tolist()

    def row(self, state: int, moves_left: int | None) -> dict[Any, float]:
        """Return `{move: probability}`, which is empty where the player does not act."""
        if (number := self.action_sets.set_of_state[state]) < 0:
            return {}
        return dict(
            zip(self.action_sets.moves[number], self.probabilities(state, moves_left), strict=True)
        )


def timed_name(state: str, moves_left: int) -> str:
    """Return the key of an exception in a policy."""
    return f"{state} [at most {moves_left} move{'s' * (moves_left != 1)} left]"


def scheduled_policy(
    game: MarkovGame, player: int, strategy: Floats, schedule: Schedule | None
) -> Policy:
    """Return `{state: {action: probability}}`, with a further key for each exception."""
    policy = as_policy(game.spaces[player], strategy)
    if schedule is not None:
        sets, numbers = game.graph.action_sets[player], schedule.probabilities.tolist()
        spans = pairwise(schedule.starts(game.graph.layouts[player]).tolist())
        for state, last, (start, stop) in zip(
            schedule.states.tolist(), schedule.moves_left.tolist(), spans, strict=True
        ):
            if sets.set_of_state[state] >= 0:
                row = zip(sets.labels[sets.set_of_state[state]], numbers[start:stop], strict=True)
                policy[timed_name(game.states[state], last)] = dict(row)
    return policy
