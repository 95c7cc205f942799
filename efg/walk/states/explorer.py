"""The breadth-first walk itself, which meets each state by one of its shortest histories."""

from collections import deque
from collections.abc import Callable, Hashable, Iterator, Sequence
from functools import partial
from itertools import repeat
from typing import Any

import numpy as np

from efg.support.errors import UnsupportedGameError
from efg.walk.states.audit import Auditor, Play, Visit
from efg.walk.states.chart import Chart, Column
from efg.walk.states.chores import Chores
from efg.walk.states.moves import Offer, Step, Stepper, cell_count

_CELLS_A_BATCH = 1024
"""Enough to hide NumPy's overhead, and few enough for their states to stay in the cache."""

_EVERY_HISTORY = 20_000
"""Until so many cells have been tried again, every later history is tested, not only the second."""

_EVERY_ACTION, _FEW_ACTIONS = 200_000, 4
"""After so many cells, a test tries only so many actions of each player."""

_EVERY_STATE, _SHARE_OF_STATES = 200_000, 0.125
"""After so many tests, only this share of second histories is tested, or tests would cost as much
as the walk. A history whose mover differs is always tested."""

_PLAYS_FROM_SECONDS = 128

_Return = tuple[Any, int, int, int]
"""A later history: the fields of its `Visit`, and the outcome by which it arrived."""

Watch = Callable[[int, int, int], None]
"""Is told how many states are described, how many are met, and their transitions. It may raise."""

Observer = Callable[[int, Sequence[Any], Sequence[int], Sequence[Offer]], None]
"""Is shown each batch: the decisions made before it, and its states, movers and actions."""


class Explorer:
    """Fills a chart, and tests the key wherever histories meet.

    Attributes:
        chart: What has been found.
        auditor: Compares this walk's states with it.
    """

    def __init__(
        self,
        stepper: Stepper,
        chores: Chores,
        watch: Watch,
        observers: Sequence[Observer],
    ) -> None:
        self._stepper, self._chores, self._watch = stepper, chores, watch
        self._observers = observers
        self.chart = Chart()
        self.auditor = Auditor(self.chart, stepper.positions, stepper)
        self._waiting: deque[tuple[Any, int]] = deque()
        self._returning: list[_Return] = []
        self._is_tested, self._cells_tested = Column("b"), 0
        self._movers, self._spare_cells = Column("b"), float(_EVERY_HISTORY)
        self._kept: dict[int, _Return] = {}
        self._seen, self._random = 0, np.random.default_rng(0)

    def run(self, horizon: float) -> None:
        """Describe every state that play can reach with a move left."""
        self._note(self._stepper.opening())
        depth = 0
        while depth < horizon and (self._waiting or self._returning):
            # These came too early to be tested: their states may be among those that wait.
            returning, self._returning = self._returning, []
            for batch in self._batches(len(self._waiting)):
                self._expand(depth, *batch)
                chart = self.chart
                self._watch(len(chart.offers), len(chart.numbers), len(chart.targets))
            self._test(returning)
            depth += 1
        self.chart.close()

    def later_histories(self) -> list[Play]:
        """Return a fair sample of the histories that reached a known state."""
        return [Play(Visit(*each[:3]), self.chart.route(each[3])) for each in self._kept.values()]

    def _batches(self, count: int) -> Iterator[tuple[list[Any], list[int], list[Offer]]]:
        offer_at, take = self._stepper.offer, self._waiting.popleft
        while count:
            states, movers, offers, cells = [], [], [], 0
            while count and cells < _CELLS_A_BATCH:
                state, mover = take()
                states.append(state)
                movers.append(mover)
                offers.append(offer := offer_at(state, mover))
                cells, count = cells + cell_count(offer), count - 1
            yield states, movers, offers

    def _expand(
        self, depth: int, states: list[Any], movers: list[int], offers: list[Offer]
    ) -> None:
        label, zero, one = self._stepper.positions.rules.label, repeat(0), repeat(1)
        labels = [
            (tuple(map(label, here, zero, firsts)), tuple(map(label, here, one, seconds)))
            for here, (firsts, seconds) in zip(map(repeat, states), offers, strict=True)
        ]
        self.chart.describe(movers, offers, labels)
        self._note(self._stepper.step(states, movers, offers))
        for observe in self._observers:
            observe(depth, states, movers, offers)

    def _note(self, step: Step) -> None:
        """Queue the new states, and the later histories that are to be tested."""
        first_edge = len(self.chart.targets)
        numbers, firsts = self.chart.add(step, self._stepper.keys(step.states))
        self._waiting += [(step.states[k], step.movers[k]) for k in firsts]
        if self._stepper.positions.is_key_whole:
            return
        self._is_tested.add(np.zeros(len(firsts)))
        movers = np.array(step.movers, int)
        self._movers.add(movers[firsts])
        is_later = np.ones(len(numbers), bool)
        is_later[firsts] = False
        due = np.flatnonzero(is_later)
        self._spare_cells -= len(due) * len(self.chart.rewards) / max(len(self.chart.offers), 1)
        if self._spare_cells < 0:
            due = due[self._is_tested.all()[numbers[due]] == 0]
            due = due[np.unique(numbers[due], return_index=True)[1]]
        self._is_tested.all()[numbers[due]] = 1
        if self._seen > _EVERY_STATE:
            due = due[self._random.random(len(due)) < _SHARE_OF_STATES]
        due = np.union1d(due, np.flatnonzero(movers != self._movers.all()[numbers]))
        self._returning += [
            (step.states[k], step.movers[k], number, first_edge + k)
            for k, number in zip(due.tolist(), numbers[due].tolist(), strict=True)
        ]

    def _test(self, returning: list[_Return]) -> None:
        self._keep_some(returning)
        numbers, first_pair = np.array([each[2] for each in returning], int), self.chart.first_pair
        sizes = first_pair.all()[numbers + 1] - first_pair.all()[numbers]
        start = 0
        while start < len(returning):
            most = _FEW_ACTIONS if self._cells_tested > _EVERY_ACTION else _CELLS_A_BATCH
            totals = np.minimum(sizes[start : start + _CELLS_A_BATCH], most**2).cumsum()
            count = max(int(totals.searchsorted(_CELLS_A_BATCH)), 1)
            cells, batch = int(totals[count - 1]), returning[start : start + count]
            self._chores.add(cells, partial(self._compare, batch, most))
            self._cells_tested, start = self._cells_tested + cells, start + count

    def _compare(self, batch: list[_Return], most: int) -> None:
        visits = [Visit(*each[:3]) for each in batch]
        self.auditor.compare(visits, lambda k: self.chart.route(batch[k][3]), most)

    def _keep_some(self, returning: list[_Return]) -> None:
        """Reservoir sampling."""
        seen = self._seen + np.arange(len(returning))
        places = np.where(seen < _PLAYS_FROM_SECONDS, seen, self._random.integers(seen + 1))
        for k in np.flatnonzero(places < _PLAYS_FROM_SECONDS).tolist():
            self._kept[int(places[k])] = returning[k]
        self._seen += len(returning)


def openness_check(stepper: Stepper) -> Observer:
    """Return an observer that refuses two states which a player who acts cannot tell apart."""
    positions = stepper.positions
    seen: dict[tuple[int, Hashable], str] = {}

    def observe(_: int, states: Sequence[Any], __: Sequence[int], offers: Sequence[Offer]) -> None:
        for state, offer in zip(states, offers, strict=True):
            for player in (player for player in (0, 1) if offer[player]):
                infoset, place = positions.rules.infoset(state, player), stepper.place(state)
                if (other := seen.setdefault((player, infoset), place)) is not place:
                    raise UnsupportedGameError(
                        f"{positions.name} has hidden information: player {player} chooses from "
                        f"{list(offer[player])} in {other} and in {place}, and knows only "
                        f"{infoset!r} in both. Solve it as a tree, with efg.from_tree or load."
                    )

    return observe
