"""Test that a state key is Markov: histories with the same key must have the same future.

A history's legal actions, rewards and next states are compared with those in the transposition
table. Only some histories are compared, so a bad key is likely but not certain to be found.
"""

import random
from bisect import bisect_right
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache, partial

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from efg.model.arrays import Floats, Indices
from efg.support.errors import GameError
from efg.walk.rules import State
from efg.walk.states.stepper import (
    KeyedGame,
    LegalActions,
    Stepper,
    Trajectory,
    Transitions,
    Visit,
    pairs_of,
)
from efg.walk.states.table import StateTable, fingerprints

NOISE = 1e-13
"""The relative difference allowed between sums of the same terms in different orders."""

_ROLLOUT_BUDGET = 1024
"""At depth `n`, only `_ROLLOUT_BUDGET // n` rollouts continue, which keeps long games cheap."""

_MIN_ROLLOUTS = 4
"""This many rollouts continue at any depth, to detect a move limit that the key omits."""


_STEERING_WORK = 200_000_000
"""The limit on transitions read to compute `_longevity`, by which rollouts are steered."""


class BadKeyError(GameError):
    """Two histories have one key, but are different states."""


@dataclass
class Rollout:
    """A history that is continued at random. A `steered` one chooses moves that avoid the end."""

    visit: Visit
    trajectory: Trajectory
    steered: bool = False


class Auditor:
    """Compares histories of a game with a transposition table.

    Args:
        table: The table, which may have been built from a copy of the game with a longer horizon.
        keyed: The game whose histories are tested.
        table_stepper: The stepper with which the table was built.
    """

    def __init__(self, table: StateTable, keyed: KeyedGame, table_stepper: Stepper) -> None:
        self._table, self._stepper, self._table_stepper = table, Stepper(keyed), table_stepper
        self._random = random.Random(0)
        self._longevity = np.zeros(0, int)

    def compare(
        self, visits: Sequence[Visit], trajectory: Callable[[int], Trajectory], most: int
    ) -> None:
        """Raise a `BadKeyError` if any visit's transitions differ from the table's.

        Args:
            trajectory: Returns the history of the visit with a given index, for the error message.
            most: The most actions to try for each player.
        """
        actions_at, some = self._table.actions_at, cache(partial(self._sample_actions, most))
        picks = [(some(len(actions_at[n][0])), some(len(actions_at[n][1]))) for _, _, n in visits]
        self._step_and_check(visits, picks, trajectory)

    def start_rollouts(self, count: int, steered: int) -> list[Rollout]:
        """Return `count` rollouts at the first decision, of which `steered` try to last long."""
        step = self._stepper.opening()
        numbers = self._table.find(self._stepper.keys(step.states))
        if self._mismatches(step, numbers, np.zeros(1, int)).any():
            raise BadKeyError(f"{self._stepper.keyed.name} starts differently each time it is run.")
        self._longevity = _longevity(self._table)
        drawn = [self._random.randrange(len(numbers)) for _ in range(count)]
        return [
            Rollout(Visit(step.states[k], step.movers[k], int(numbers[k])), [((), k)], n < steered)
            for n, k in enumerate(drawn)
        ]

    def run_rollouts(
        self, rollouts: list[Rollout], moves: int, horizon: float, last: Floats | None
    ) -> None:
        """Continue the rollouts for up to `moves` moves, and compare each move with the table.

        Args:
            last: The reward of each action pair when it is the final move, if the game itself
                ends at the `horizon`. Otherwise None.
        """
        for made in range(1, moves + 1):
            if last is not None and (
                ending := [p for p in rollouts if len(p.trajectory) == horizon]
            ):
                visits = [rollout.visit for rollout in ending]
                self._step_and_check(
                    visits, list(map(self._pick, ending)), _trajectories(ending), last
                )
            rollouts = [
                rollout
                for rollout in rollouts
                if len(rollout.trajectory) + (last is not None) <= horizon
            ]
            if not (rollouts := rollouts[: max(_ROLLOUT_BUDGET // made, _MIN_ROLLOUTS)]):
                return
            rollouts = self._advance(rollouts)

    def _advance(self, rollouts: list[Rollout]) -> list[Rollout]:
        """Make one move in each rollout, and return the rollouts that have not ended."""
        picks = list(map(self._pick, rollouts))
        step, numbers, actions_at = self._step_and_check(
            [rollout.visit for rollout in rollouts], picks, _trajectories(rollouts)
        )
        starts, going = step.pairs.searchsorted(np.arange(len(rollouts) + 1)).tolist(), []
        for rollout, legal, start, stop in zip(
            rollouts, actions_at, starts, starts[1:], strict=False
        ):
            if start < stop:
                outcome = self._outcome(numbers[start:stop], rollout.steered)
                rollout.trajectory.append((pairs_of(rollout.visit.mover, legal)[0], outcome))
                k = start + outcome
                rollout.visit = Visit(step.states[k], step.movers[k], int(numbers[k]))
                going.append(rollout)
        return going

    def _sample_actions(self, most: int, count: int) -> Sequence[int]:
        return range(count or 1) if count <= most else self._random.sample(range(count), most)

    def _outcome(self, numbers: Indices, steered: bool) -> int:
        """Choose among next states, ignoring probabilities: rare ones can hide errors too."""
        if not steered:
            return self._random.randrange(len(numbers))
        longevity = self._longevity[numbers]
        return self._random.choice(np.flatnonzero(longevity == longevity.max()).tolist())

    def _pick(self, rollout: Rollout) -> tuple[list[int], list[int]]:
        """Choose the row and the column of a rollout's next action pair."""
        table, state = self._table, rollout.visit.number
        first, stop = table.first_pair.items[state : state + 2]
        pair, edges = self._random.randrange(stop - first), table.first_edge.items
        if rollout.steered and edges[first] < edges[stop]:
            outcome = self._outcome(table.targets.all()[edges[first] : edges[stop]], True)
            pair = bisect_right(edges, edges[first] + outcome, first, stop) - 1 - first
        row, column = divmod(pair, len(table.actions_at[state][1]) or 1)
        return [row], [column]

    def _step_and_check(
        self,
        visits: Sequence[Visit],
        picks: Sequence[tuple[Sequence[int], Sequence[int]]],
        trajectory: Callable[[int], Trajectory],
        last: Floats | None = None,
    ) -> tuple[Transitions, Indices, list[LegalActions]]:
        """Play the picked rows against the picked columns, and raise if the table disagrees.

        Returns:
            The transitions, the number of each next state, and the actions played at each visit.
        """
        table, stepper, first_pair = self._table, self._stepper, self._table.first_pair.items
        actions_at: list[LegalActions] = []
        pairs: list[int] = []
        for k, ((state, mover, number), (rows, columns)) in enumerate(
            zip(visits, picks, strict=True)
        ):
            own, (firsts, seconds) = stepper.legal_actions(state, mover), table.actions_at[number]
            if fault := action_mismatch((firsts, seconds), own):
                raise self._error(visits[k], trajectory(k), fault)
            first, width = first_pair[number], len(seconds) or 1
            if type(rows) is type(columns) is range:  # All of them, as for most visits.
                pairs += range(first, first_pair[number + 1])
                actions_at.append((firsts, seconds))
                continue
            pairs += [first + row * width + column for row in rows for column in columns]
            actions_at.append(submatrix((firsts, seconds), rows, columns))
        step = stepper.step([v.state for v in visits], [v.mover for v in visits], actions_at)
        numbers = table.find(stepper.keys(step.states))
        mismatches = self._mismatches(step, numbers, np.array(pairs), last)
        if mismatches.any():
            place = int(mismatches.argmax())
            k, actions = stepper.locate(visits, actions_at, place)
            fault = self._difference(step, numbers, place, pairs[place], last)
            raise self._error(visits[k], trajectory(k), f"with the {actions} {fault}")
        return step, numbers, actions_at

    def _mismatches(
        self, step: Transitions, numbers: Indices, pairs: Indices, last: Floats | None = None
    ) -> NDArray[np.bool_]:
        """Return whether each action pair of `step` differs from its entry in the table."""
        table, noise = self._table, self._noise()
        rewards, fingerprint_of = table.rewards.all()[pairs], table.fingerprint_of.all()[pairs]
        if last is not None:
            rewards, fingerprint_of = last[pairs - 1], np.zeros(len(pairs))
        mismatches = np.abs(fingerprints(step, numbers) - fingerprint_of) > NOISE
        mismatches |= np.abs(step.rewards[:, 0] - rewards) > noise
        mismatches |= np.abs(step.rewards[:, 1] - table.sums.all()[pairs]) > 10 * noise
        mismatches[step.pairs[numbers < 0]] = True
        return mismatches

    def _noise(self) -> float:
        """Return the tolerance for rewards, which inherit the rounding errors of returns."""
        return NOISE * max(self._stepper.stats.size, self._table_stepper.stats.size)

    def _difference(
        self, step: Transitions, numbers: Indices, place: int, pair: int, last: Floats | None
    ) -> str:
        """Describe how the action pair at `place` in `step` differs from `pair` in the table."""
        table = self._table
        reward = table.rewards.items[pair] if last is None else last[pair - 1]
        old, new = (reward, table.sums.items[pair]), step.rewards[place]
        edges = slice(*table.first_edge.items[pair : pair + 2]) if last is None else slice(0)
        own = np.flatnonzero(step.pairs == place).tolist()
        known = list(table.numbers)
        first = {known[number] for number in table.targets.items[edges]}
        second = set(self._stepper.keys(step.states[k] for k in own))
        if bool(first) != bool(second):
            return f"only the {'second' if first else 'first'} ends the game"
        if np.abs(new - old).max() > self._noise():
            one, other = (f"({own:.15g}, {both - own:.15g})" for own, both in (old, new))
            return f"the first is paid {one} and the second {other}"
        for which, only in ("second", second - first), ("first", first - second):
            if only:
                return f"only the {which} can lead to {min(map(str, only))!r}"
        return "they lead to the same states with different probabilities"

    def _error(self, visit: Visit, trajectory: Trajectory, fault: str) -> BadKeyError:
        first = self._table_stepper.history(
            self._table.trajectory(self._table.found_by.items[visit.number])
        )
        histories = first, self._stepper.history(trajectory)
        return bad_key_error(self._stepper, histories, visit.state, fault)


def bad_key_error(
    stepper: Stepper, histories: tuple[str, str], state: State, fault: str
) -> BadKeyError:
    """Return the error for a key under which two histories reach `state`, and then differ."""
    return BadKeyError(
        f"In {stepper.keyed.name}, the key merges different states. The histories "
        f"{histories[0]} and {histories[1]} both reach {stepper.place(state)}, but {fault}. Give a "
        "key that includes everything that the rest of the game depends on, such as the player to "
        "move, the score and any move counter."
    )


def _trajectories(rollouts: Sequence[Rollout]) -> Callable[[int], Trajectory]:
    return lambda k: rollouts[k].trajectory


def submatrix(legal: LegalActions, rows: Sequence[int], columns: Sequence[int]) -> LegalActions:
    """Return the actions with these indices. A player who does not act still has no action."""
    first, second = legal
    return first and tuple(first[k] for k in rows), second and tuple(second[k] for k in columns)


def action_mismatch(expected: LegalActions, found: LegalActions) -> str | None:
    """Describe how two histories' sets of legal actions differ, or return None."""
    if found == expected or list(map(set, found)) == list(map(set, expected)):
        return None
    first, second = _describe_actions(expected), _describe_actions(found)
    return f"after the first {first}, and after the second {second}"


def _describe_actions(legal: LegalActions) -> str:
    """Say which player chooses from which actions, for an error message."""
    acting = [(player, list(moves)) for player, moves in enumerate(legal) if moves]
    return " while ".join(f"player {player} chooses from {moves}" for player, moves in acting)


def _longevity(table: StateTable) -> Indices:
    """Return, for each state, the most decisions that can follow, up to a limit on the work."""
    starts = table.first_edge.all()[table.first_pair.all()]
    targets, count = table.targets.all()[starts[0] :], len(table.numbers)
    links = sparse.csr_array(
        (np.ones(len(targets), bool), targets, starts - starts[0]), (count,) * 2
    )
    longevity, goes_on = np.zeros(count, int), np.ones(count, bool)
    for _ in range(_STEERING_WORK // (len(targets) + 10_000) + 1):
        before, goes_on = goes_on, links @ goes_on
        longevity += goes_on
        if np.array_equal(before, goes_on):
            break
    return longevity
