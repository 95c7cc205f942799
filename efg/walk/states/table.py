"""The transposition table of a state-space walk, and the transitions that the walk has found."""

from array import array
from bisect import bisect_right
from collections.abc import Hashable, Sequence
from itertools import repeat
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import sparse

from efg.model.arrays import Floats, Indices, frozen
from efg.model.markov.graph import ActionSets, StateGraph
from efg.model.spaces import distinct_names
from efg.support.errors import GameError
from efg.walk.rules import SIMULTANEOUS
from efg.walk.states.stepper import LegalActions, Trajectory, Transitions, pair_count, pairs_of


class GrowingArray:
    """A typed array that can be appended to, and viewed by NumPy without a copy."""

    def __init__(self, code: str, *first: int) -> None:
        self.items = array(code, first)

    def __len__(self) -> int:
        return len(self.items)

    def add(self, values: ArrayLike) -> None:
        """Append values. This fails while any view from `all` is alive."""
        self.items.frombytes(np.asarray(values, self.items.typecode).ravel().view("B").data)

    def all(self) -> NDArray[Any]:
        """Return a view of the items."""
        return np.frombuffer(self.items, self.items.typecode)


class TransitionArrays:
    """The reward and next states of each action pair, in compressed sparse row form.

    Pair 0 is the *opening*: the chance moves before the first decision. The other pairs follow
    state by state. An *edge* is an outcome of a pair that does not end the game.

    Attributes:
        rewards: Player 0's expected reward for each pair.
        sums: The sum of both players' expected rewards for each pair.
        first_edge: The index of each pair's first edge.
        targets: Each edge's next state.
        chances: Each edge's probability.
    """

    def __init__(self) -> None:
        self.rewards, self.sums, self.first_edge = (
            GrowingArray("d"),
            GrowingArray("d"),
            GrowingArray("q", 0),
        )
        self.targets, self.chances = GrowingArray("i"), GrowingArray("d")

    def extend(
        self,
        rewards: ArrayLike,
        sums: ArrayLike,
        ends: NDArray[Any],
        targets: ArrayLike,
        chances: ArrayLike,
    ) -> None:
        """Append action pairs. `ends` says where each pair's edges end in `targets`."""
        self.rewards.add(rewards)
        self.sums.add(sums)
        self.first_edge.add(len(self.targets) + ends)
        self.targets.add(targets)
        self.chances.add(chances)

    def graph(self, names: Sequence[str], action_sets: tuple[ActionSets, ActionSets]) -> StateGraph:
        """Return the state graph, with no final reward at the horizon.

        The graph takes over these arrays and may reorder the edges, so do not use them afterwards.
        """
        states, first_edge = len(names), self.first_edge.all()
        opened, targets, chances = first_edge[1], self.targets.all(), self.chances.all()
        starts = first_edge[1:].astype(sparse.get_index_dtype(maxval=len(targets)))
        starts -= opened
        transitions = sparse.csr_array(
            (chances[opened:], targets[opened:], starts), (len(starts) - 1, states)
        )
        return StateGraph(
            names=names,
            action_sets=action_sets,
            rewards=frozen(self.rewards.all()[1:]),
            transitions=frozen(transitions),
            start=frozen(np.bincount(targets[:opened], chances[:opened], states)),
            opening=self.rewards.items[0],
            final=frozen(np.zeros(states)),
        )


class StateTable(TransitionArrays):
    """A transposition table from keys to state numbers, with the transitions of those states.

    States are numbered in the order in which they are found, and expanded in that order.

    Attributes:
        numbers: Maps each key to its state.
        actions_at: The legal actions of each expanded state.
        movers: The mover of each expanded state.
        first_pair: The index of each expanded state's first action pair.
        fingerprint_of: For each action pair, the `fingerprints` of its next states.
        found_by: For each state, the first edge that led to it.
    """

    def __init__(self) -> None:
        super().__init__()
        self.numbers: dict[Hashable, int] = {}
        self.actions_at: list[LegalActions] = []
        self.movers: list[int] = []
        self.first_pair, self.fingerprint_of, self.found_by = (
            GrowingArray("q", 1),
            GrowingArray("d"),
            GrowingArray("q"),
        )
        self._kinds: dict[
            tuple[LegalActions, tuple[tuple[str, ...], ...]], tuple[LegalActions, int]
        ] = {}
        self._kind = GrowingArray("i")

    def find(self, keys: Sequence[Hashable]) -> Indices:
        """Return each key's state, or -1 for one that is new."""
        try:
            return np.fromiter(map(self.numbers.get, keys, repeat(-1)), np.int64, len(keys))
        except TypeError as error:
            raise GameError(
                f"A key must be hashable, as a tuple or a string is: {error}."
            ) from None

    def describe(
        self,
        movers: Sequence[int],
        actions_at: Sequence[LegalActions],
        labels: Sequence[tuple[tuple[str, ...], tuple[str, ...]]],
    ) -> None:
        """Record the legal actions of the next states to be expanded, and their labels."""
        kinds = self._kinds
        shared = [
            kinds.setdefault(kind, (kind[0], len(kinds)))
            for kind in zip(actions_at, labels, strict=True)
        ]
        self.actions_at += [legal for legal, _ in shared]
        self.movers += movers
        self._kind.add([number for _, number in shared])
        self.first_pair.add(
            self.first_pair.items[-1] + np.cumsum(list(map(pair_count, actions_at)))
        )

    def add(self, step: Transitions, keys: Sequence[Hashable]) -> tuple[Indices, list[int]]:
        """Record the transitions of the next action pairs, and number the new states.

        Returns:
            Each edge's next state, and the indices of the edges that discovered a new state.
        """
        numbers, targets, firsts = self.numbers, self.find(keys), []
        for k in np.flatnonzero(targets < 0).tolist():
            count = len(numbers)
            targets[k] = numbers.setdefault(keys[k], count)
            if len(numbers) > count:
                firsts.append(k)
        self.found_by.add(len(self.targets) + np.array(firsts, np.int64))
        ends = np.bincount(step.pairs, minlength=len(step.rewards)).cumsum()
        self.extend(step.rewards[:, 0], step.rewards[:, 1], ends, targets, step.chances)
        self.fingerprint_of.add(fingerprints(step, targets))
        return targets, firsts

    def close(self) -> None:
        """Give each state that is reached only at the horizon a single, empty action pair."""
        if count := len(self.numbers) - len(self.actions_at):
            self.describe([SIMULTANEOUS] * count, [((), ())] * count, [((), ())] * count)
            self.add(Transitions(np.zeros((count, 2)), np.zeros(0, int), np.zeros(0), [], []), [])

    def trajectory(self, edge: int) -> Trajectory:
        """Return a shortest history that ends with the given edge."""
        trajectory: Trajectory = []
        while pair := bisect_right(self.first_edge.items, edge) - 1:
            state = bisect_right(self.first_pair.items, pair) - 1
            moves = pairs_of(self.movers[state], self.actions_at[state])
            outcome = edge - self.first_edge.items[pair]
            trajectory.append((moves[pair - self.first_pair.items[state]], outcome))
            edge = self.found_by.items[state]
        return [((), edge), *reversed(trajectory)]

    def menus(self, player: int) -> ActionSets:
        """Return one player's actions at each state."""
        action_sets: dict[tuple[Any, Any], int] = {}
        of_kind = [
            action_sets.setdefault((legal[player], labels[player]), len(action_sets))
            if legal[player]
            else -1
            for legal, labels in self._kinds
        ]
        return ActionSets(
            frozen(np.array(of_kind)[self._kind.all()]),
            [distinct_names(labels) for _, labels in action_sets],
            [list(moves) for moves, _ in action_sets],
        )


def fingerprints(step: Transitions, targets: Indices) -> Floats:
    """Return a number for each action pair that identifies its distribution over next states.

    The number is the expectation of `2 + sin(state)`. Sines of distinct positive integers are
    linearly independent over the rationals, so different distributions give different numbers.
    """
    weights = step.chances * (2 + np.sin(targets))
    return np.bincount(step.pairs, weights, len(step.rewards)).astype(float, copy=False)
