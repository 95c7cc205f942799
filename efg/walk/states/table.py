"""What a walk by states has found so far."""

from array import array
from bisect import bisect_right
from collections.abc import Hashable, Sequence
from itertools import repeat
from typing import Any

import numpy as np
from scipy import sparse

from efg.model.arrays import Floats, Indices, frozen
from efg.model.markov.graph import ActionSets, StateGraph
from efg.model.spaces import distinct_names
from efg.support.errors import GameError
from efg.walk.rules import SIMULTANEOUS
from efg.walk.states.stepper import LegalActions, Trajectory, Transitions, pair_count, pairs_of


class GrowingArray:
    """An array that grows at its end."""

    def __init__(self, code: str, *first: int) -> None:
        self.items = array(code, first)

    def __len__(self) -> int:
        return len(self.items)

    def add(self, values: Any) -> None:
        """Append these. No view from `all` may be alive."""
        self.items.frombytes(np.asarray(values, self.items.typecode).tobytes())

    def all(self) -> Any:
        """Return a view of the items."""
        return np.frombuffer(self.items, self.items.typecode)


class TransitionArrays:
    """What follows each pair, in the order of their states. Cell 0 is the opening.

    Attributes:
        rewards: Player 0's expected reward in each pair.
        sums: That of both players together.
        first_edge: Where its outcomes begin, of those that do not end the game.
        targets: Each such outcome's state.
        chances: Its probability.
    """

    def __init__(self) -> None:
        self.rewards, self.sums, self.first_edge = (
            GrowingArray("d"),
            GrowingArray("d"),
            GrowingArray("q", 0),
        )
        self.targets, self.chances = GrowingArray("i"), GrowingArray("d")

    def extend(self, rewards: Any, sums: Any, ends: Any, targets: Any, chances: Any) -> None:
        """Add the next pairs. `ends` says where each one's outcomes end among these."""
        self.rewards.add(rewards)
        self.sums.add(sums)
        self.first_edge.add(len(self.targets) + ends)
        self.targets.add(targets)
        self.chances.add(chances)

    def graph(self, names: Sequence[str], menus: tuple[ActionSets, ActionSets]) -> StateGraph:
        """Return the graph, with nothing paid at the horizon."""
        states, first_edge = len(names), self.first_edge.all()
        opened, targets, chances = first_edge[1], self.targets.all(), self.chances.all()
        starts = (first_edge[1:] - opened).astype(sparse.get_index_dtype(maxval=len(targets)))
        transitions = sparse.csr_array(
            (chances[opened:], targets[opened:], starts), (len(starts) - 1, states), copy=True
        )
        return StateGraph(
            names=names,
            action_sets=menus,
            rewards=frozen(self.rewards.all()[1:]),
            transitions=frozen(transitions),
            start=frozen(np.bincount(targets[:opened], chances[:opened], states)),
            opening=self.rewards.items[0],
            final=frozen(np.zeros(states)),
        )


class StateTable(TransitionArrays):
    """Cells with the keys of their states, which are numbered as met and described in that order.

    Attributes:
        numbers: Each key's state.
        actions_at: The actions of each state that is described.
        movers: Who acts there.
        first_pair: Where its pairs begin.
        fingerprint_of: For each pair, the `fingerprints` of what follows it.
        found_by: For each state, the first outcome that led to it.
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
        self._kinds: dict[Any, tuple[LegalActions, int]] = {}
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
        self, movers: Sequence[int], actions_at: Sequence[LegalActions], labels: Sequence[Any]
    ) -> None:
        """Note the actions of the next states, and each player's labels for them."""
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
        """Note what follows the next pairs. Return each outcome's state, and the outcomes that
        were the first to reach theirs."""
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
        """Give each state that only the horizon finds a single pair, in which nobody acts."""
        if count := len(self.numbers) - len(self.actions_at):
            self.describe([SIMULTANEOUS] * count, [((), ())] * count, [((), ())] * count)
            self.add(Transitions(np.zeros((count, 2)), np.zeros(0, int), np.zeros(0), [], []), [])

    def trajectory(self, edge: int) -> Trajectory:
        """Return the history that ends with an outcome, and takes the first way found to it."""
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
        menus: dict[tuple[Any, Any], int] = {}
        of_kind = [
            menus.setdefault((legal[player], labels[player]), len(menus)) if legal[player] else -1
            for legal, labels in self._kinds
        ]
        return ActionSets(
            frozen(np.array(of_kind)[self._kind.all()]),
            [distinct_names(labels) for _, labels in menus],
            [list(moves) for moves, _ in menus],
        )


def fingerprints(step: Transitions, targets: Indices) -> Floats:
    """Return a number for each pair, which differs if its next states or their chances do.

    It is the expectation of a weight for each state. No rational mix of sines of integers cancels.
    """
    weights = step.chances * (2 + np.sin(targets))
    return np.bincount(step.pairs, weights, len(step.rewards)).astype(float, copy=False)
