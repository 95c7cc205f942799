"""Breadth-first search over a game's states, which finds each by one of its shortest histories.

A *revisit* is a later history that reaches a known state. Revisits are used to test the key.
"""

from collections import deque
from collections.abc import Callable, Hashable, Iterator, Sequence
from functools import partial
from itertools import repeat

import numpy as np

from efg.support.errors import UnsupportedGameError
from efg.walk.rules import State
from efg.walk.states.audit import Auditor, Rollout
from efg.walk.states.stepper import LegalActions, Stepper, Transitions, Visit, pair_count
from efg.walk.states.table import GrowingArray, StateTable
from efg.walk.states.worker_pool import WorkerPool

_PAIRS_PER_BATCH = 1024
"""Enough action pairs to hide NumPy's overhead, and few enough to stay in the cache."""

_PAIRS_TESTING_EVERY_REVISIT = 20_000
"""The action pairs spent on testing every revisit. After that, each state is tested once."""

_PAIRS_TESTING_EVERY_ACTION = 200_000
"""Once tests have played this many action pairs, they try only a sample of the actions."""

_FEW_ACTIONS = 4
"""The size of that sample, for each player."""


_REVISITS_BEFORE_SAMPLING = 200_000
"""After this many tests, revisits are sampled. Otherwise tests would cost as much as the search."""

_SAMPLED_FRACTION = 0.125
"""The fraction of revisits that is then tested. One whose mover differs is always tested."""


_REVISIT_ROLLOUTS = 128
"""The number of revisits that are kept, to be continued as rollouts after the search."""


_Revisit = tuple[State, int, int, int]
"""The fields of a `Visit`, followed by the edge through which it arrived."""

Watch = Callable[[int, int, int], None]
"""Called with the numbers of states expanded, states found and transitions. It may raise."""

Observer = Callable[[int, Sequence[State], Sequence[int], Sequence[LegalActions]], None]
"""Called for each batch with its depth in decisions, and its states, movers and legal actions."""


class StateSearch:
    """Fills a transposition table, and tests the key on histories that reach a known state.

    Attributes:
        table: The states and transitions found so far.
        auditor: Compares histories with the table.
    """

    def __init__(
        self,
        stepper: Stepper,
        pool: WorkerPool,
        watch: Watch,
        observers: Sequence[Observer],
    ) -> None:
        self._stepper, self._pool, self._watch = stepper, pool, watch
        self._observers = observers
        self.table = StateTable()
        self.auditor = Auditor(self.table, stepper.keyed, stepper)
        self._waiting: deque[tuple[State, int]] = deque()
        self._revisits: list[_Revisit] = []
        self._is_tested, self._pairs_tested = GrowingArray("b"), 0
        self._movers, self._spare_pairs = GrowingArray("b"), float(_PAIRS_TESTING_EVERY_REVISIT)
        self._kept: dict[int, _Revisit] = {}
        self._seen, self._random = 0, np.random.default_rng(0)

    def run(self, horizon: float) -> None:
        """Expand every state that can be reached in fewer than `horizon` decisions."""
        self._note(self._stepper.opening())
        depth = 0
        while depth < horizon and (self._waiting or self._revisits):
            # Test these after this level, because their states may not be expanded yet.
            revisits, self._revisits = self._revisits, []
            for batch in self._batches(len(self._waiting)):
                self._expand(depth, *batch)
                table = self.table
                self._watch(len(table.actions_at), len(table.numbers), len(table.targets))
            self._test(revisits)
            depth += 1
        self.table.close()

    def revisit_rollouts(self) -> list[Rollout]:
        """Return a uniform sample of the tested revisits, as rollouts to be continued."""
        return [
            Rollout(Visit(*each[:3]), self.table.trajectory(each[3]))
            for each in self._kept.values()
        ]

    def _batches(self, count: int) -> Iterator[tuple[list[State], list[int], list[LegalActions]]]:
        """Take `count` states from the queue, and yield them in batches with movers and actions."""
        legal_at, take = self._stepper.legal_actions, self._waiting.popleft
        while count:
            states, movers, actions_at, pairs = [], [], [], 0
            while count and pairs < _PAIRS_PER_BATCH:
                state, mover = take()
                states.append(state)
                movers.append(mover)
                actions_at.append(legal := legal_at(state, mover))
                pairs, count = pairs + pair_count(legal), count - 1
            yield states, movers, actions_at

    def _expand(
        self, depth: int, states: list[State], movers: list[int], actions_at: list[LegalActions]
    ) -> None:
        label, zero, one = self._stepper.keyed.rules.label, repeat(0), repeat(1)
        labels = [
            (tuple(map(label, here, zero, firsts)), tuple(map(label, here, one, seconds)))
            for here, (firsts, seconds) in zip(map(repeat, states), actions_at, strict=True)
        ]
        self.table.describe(movers, actions_at, labels)
        self._note(self._stepper.step(states, movers, actions_at))
        for observe in self._observers:
            observe(depth, states, movers, actions_at)

    def _note(self, step: Transitions) -> None:
        """Record transitions, and queue the new states and the revisits that are to be tested."""
        first_edge = len(self.table.targets)
        numbers, firsts = self.table.add(step, self._stepper.keys(step.states))
        self._waiting += [(step.states[k], step.movers[k]) for k in firsts]
        if self._stepper.keyed.is_key_complete:
            return
        self._is_tested.add(np.zeros(len(firsts)))
        movers = np.array(step.movers, int)
        self._movers.add(movers[firsts])
        is_later = np.ones(len(numbers), bool)
        is_later[firsts] = False
        due = np.flatnonzero(is_later)
        self._spare_pairs -= len(due) * len(self.table.rewards) / max(len(self.table.actions_at), 1)
        if self._spare_pairs < 0:
            due = due[self._is_tested.all()[numbers[due]] == 0]
            due = due[np.unique(numbers[due], return_index=True)[1]]
        self._is_tested.all()[numbers[due]] = 1
        if self._seen > _REVISITS_BEFORE_SAMPLING:
            due = due[self._random.random(len(due)) < _SAMPLED_FRACTION]
        due = np.union1d(due, np.flatnonzero(movers != self._movers.all()[numbers]))
        self._revisits += [
            (step.states[k], step.movers[k], number, first_edge + k)
            for k, number in zip(due.tolist(), numbers[due].tolist(), strict=True)
        ]

    def _test(self, revisits: list[_Revisit]) -> None:
        """Give the worker pool these revisits to compare with the table, in batches."""
        self._sample_revisits(revisits)
        numbers, first_pair = np.array([each[2] for each in revisits], int), self.table.first_pair
        sizes = first_pair.all()[numbers + 1] - first_pair.all()[numbers]
        start = 0
        while start < len(revisits):
            most = (
                _FEW_ACTIONS
                if self._pairs_tested > _PAIRS_TESTING_EVERY_ACTION
                else _PAIRS_PER_BATCH
            )
            totals = np.minimum(sizes[start : start + _PAIRS_PER_BATCH], most**2).cumsum()
            count = max(int(totals.searchsorted(_PAIRS_PER_BATCH)), 1)
            pairs, batch = int(totals[count - 1]), revisits[start : start + count]
            self._pool.add(pairs, partial(self._compare, batch, most))
            self._pairs_tested, start = self._pairs_tested + pairs, start + count

    def _compare(self, batch: list[_Revisit], most: int) -> None:
        visits = [Visit(*each[:3]) for each in batch]
        self.auditor.compare(visits, lambda k: self.table.trajectory(batch[k][3]), most)

    def _sample_revisits(self, revisits: list[_Revisit]) -> None:
        """Keep a uniform sample of all revisits, by reservoir sampling."""
        seen = self._seen + np.arange(len(revisits))
        places = np.where(seen < _REVISIT_ROLLOUTS, seen, self._random.integers(seen + 1))
        for k in np.flatnonzero(places < _REVISIT_ROLLOUTS).tolist():
            self._kept[int(places[k])] = revisits[k]
        self._seen += len(revisits)


def perfect_information_check(stepper: Stepper) -> Observer:
    """Return an observer that raises if a player has the same infoset at two different states."""
    keyed = stepper.keyed
    seen: dict[tuple[int, Hashable], str] = {}

    def observe(
        _: int, states: Sequence[State], __: Sequence[int], actions_at: Sequence[LegalActions]
    ) -> None:
        for state, legal in zip(states, actions_at, strict=True):
            for player in (player for player in (0, 1) if legal[player]):
                infoset, place = keyed.rules.infoset(state, player), stepper.place(state)
                if (other := seen.setdefault((player, infoset), place)) is not place:
                    raise UnsupportedGameError(
                        f"{keyed.name} has hidden information: player {player} chooses from "
                        f"{list(legal[player])} in {other} and in {place}, and knows only "
                        f"{infoset!r} in both. Solve it as a tree, with efg.from_tree or load."
                    )

    return observe
