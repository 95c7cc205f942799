"""Tests of a key: whatever history reaches a state must go on as the first one did."""

import random
from bisect import bisect_right
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from efg.model.arrays import Floats, Indices
from efg.support.errors import GameError
from efg.walk.states.chart import Chart, fingerprints
from efg.walk.states.moves import Offer, Positions, Route, Step, Stepper, cell_count, cells_of

NOISE = 1e-13
"""Sums of the same terms in another order differ by less than this share of the largest."""

_MOVES_AT_FIRST, _FEWEST_PLAYS = 1024, 4
"""After `n` moves, only the first number over `n` plays go on, but always the second number."""

_STEERING_WORK = 200_000_000
"""The most transitions that are read to find out how play can be made to last."""


class BadKeyError(GameError):
    """Two histories have one key, but are different states."""


class Visit(NamedTuple):
    """A history's own state, who acts there, and the state that its key names."""

    state: Any
    mover: int
    number: int


@dataclass
class Play:
    """A history that is played on at random. One that is `steered` avoids the end."""

    visit: Visit
    route: Route
    steered: bool = False


class Auditor:
    """Compares the states of a game with a chart, which may be that of a longer copy."""

    def __init__(self, chart: Chart, positions: Positions, charted_by: Stepper) -> None:
        self._chart, self._stepper, self._charted_by = chart, Stepper(positions), charted_by
        self._random = random.Random(0)
        self._lasting = np.zeros(0, int)

    def compare(self, visits: Sequence[Visit], route: Callable[[int], Route], most: int) -> None:
        """Try these visits' actions, or `most` of them for each player. `route(k)` is a history."""
        offers, some = self._chart.offers, cache(partial(self._some, most))
        picks = [(some(len(offers[n][0])), some(len(offers[n][1]))) for _, _, n in visits]
        self._try(visits, picks, route)

    def plays(self, count: int, steered: int) -> list[Play]:
        """Return plays that begin at the root, of which the first few are steered."""
        step = self._stepper.opening()
        numbers = self._chart.find(self._stepper.keys(step.states))
        if self._faults(step, numbers, np.zeros(1, int)).any():
            raise BadKeyError(f"{self._stepper.positions.name} does not begin the same way twice.")
        self._lasting = _lasting(self._chart)
        drawn = [self._random.randrange(len(numbers)) for _ in range(count)]
        return [
            Play(Visit(step.states[k], step.movers[k], int(numbers[k])), [((), k)], n < steered)
            for n, k in enumerate(drawn)
        ]

    def play(self, plays: list[Play], moves: int, horizon: float, last: Floats | None) -> None:
        """Play on for so many moves, or to the end.

        If the game itself ends at the `horizon`, `last` is each cell's reward as the last move.
        """
        for made in range(1, moves + 1):
            if last is not None and (ending := [p for p in plays if len(p.route) == horizon]):
                visits = [play.visit for play in ending]
                self._try(visits, list(map(self._pick, ending)), _routes(ending), last)
            plays = [play for play in plays if len(play.route) + (last is not None) <= horizon]
            if not (plays := plays[: max(_MOVES_AT_FIRST // made, _FEWEST_PLAYS)]):
                return
            plays = self._advance(plays)

    def _advance(self, plays: list[Play]) -> list[Play]:
        picks = list(map(self._pick, plays))
        step, numbers, offers = self._try([play.visit for play in plays], picks, _routes(plays))
        starts, going = step.cells.searchsorted(np.arange(len(plays) + 1)).tolist(), []
        for play, offer, start, stop in zip(plays, offers, starts, starts[1:], strict=False):
            if start < stop:
                outcome = self._outcome(numbers[start:stop], play.steered)
                play.route.append((cells_of(play.visit.mover, offer)[0], outcome))
                k = start + outcome
                play.visit = Visit(step.states[k], step.movers[k], int(numbers[k]))
                going.append(play)
        return going

    def _some(self, most: int, count: int) -> Sequence[int]:
        return range(count or 1) if count <= most else self._random.sample(range(count), most)

    def _outcome(self, numbers: Indices, steered: bool) -> int:
        """Rare outcomes are taken as often as common ones: they may hide as much."""
        if not steered:
            return self._random.randrange(len(numbers))
        lasting = self._lasting[numbers]
        return self._random.choice(np.flatnonzero(lasting == lasting.max()).tolist())

    def _pick(self, play: Play) -> tuple[list[int], list[int]]:
        chart, state = self._chart, play.visit.number
        first, stop = chart.first_pair.items[state : state + 2]
        cell, edges = self._random.randrange(stop - first), chart.first_edge.items
        if play.steered and edges[first] < edges[stop]:
            outcome = self._outcome(chart.targets.all()[edges[first] : edges[stop]], True)
            cell = bisect_right(edges, edges[first] + outcome, first, stop) - 1 - first
        row, column = divmod(cell, len(chart.offers[state][1]) or 1)
        return [row], [column]

    def _try(
        self,
        visits: Sequence[Visit],
        picks: Sequence[tuple[Sequence[int], Sequence[int]]],
        route: Callable[[int], Route],
        last: Floats | None = None,
    ) -> tuple[Step, Indices, list[Offer]]:
        """Play some rows against some columns at each visit, and raise if the chart disagrees."""
        chart, stepper, first_pair = self._chart, self._stepper, self._chart.first_pair.items
        offers: list[Offer] = []
        cells: list[int] = []
        for k, ((state, mover, number), (rows, columns)) in enumerate(
            zip(visits, picks, strict=True)
        ):
            own, (firsts, seconds) = stepper.offer(state, mover), chart.offers[number]
            if own != (firsts, seconds) and list(map(set, own)) != [set(firsts), set(seconds)]:
                fault = f"after the first {offer_in_words((firsts, seconds))}, and after the second"
                raise self._refusal(visits[k], route(k), f"{fault} {offer_in_words(own)}")
            first, width = first_pair[number], len(seconds) or 1
            if type(rows) is type(columns) is range:  # All of them, as for most visits.
                cells += range(first, first_pair[number + 1])
                offers.append((firsts, seconds))
                continue
            cells += [first + row * width + column for row in rows for column in columns]
            offers.append((_part(firsts, rows), _part(seconds, columns)))
        step = stepper.step([v.state for v in visits], [v.mover for v in visits], offers)
        numbers = chart.find(stepper.keys(step.states))
        faults = self._faults(step, numbers, np.array(cells), last)
        if faults.any():
            place, starts = int(faults.argmax()), np.cumsum([0, *map(cell_count, offers)])
            k = int(starts.searchsorted(place, "right")) - 1
            state, mover, _ = visits[k]
            actions = stepper.actions(state, mover, cells_of(mover, offers[k])[place - starts[k]])
            fault = self._difference(step, numbers, place, cells[place], last)
            raise self._refusal(visits[k], route(k), f"with the {actions} {fault}")
        return step, numbers, offers

    def _faults(
        self, step: Step, numbers: Indices, cells: Indices, last: Floats | None = None
    ) -> Any:
        """Whether each cell of `step` differs from the chart's."""
        chart, noise = self._chart, self._noise()
        rewards, prints = chart.rewards.all()[cells], chart.prints.all()[cells]
        if last is not None:
            rewards, prints = last[cells - 1], 0.0
        faults = np.abs(fingerprints(step, numbers) - prints) > NOISE
        faults |= np.abs(step.rewards[:, 0] - rewards) > noise
        faults |= np.abs(step.rewards[:, 1] - chart.sums.all()[cells]) > 10 * noise
        faults[step.cells[numbers < 0]] = True
        return faults

    def _noise(self) -> float:
        """Running rewards are differences of returns, and have the rounding error of those."""
        return NOISE * max(self._stepper.tally.size, self._charted_by.tally.size)

    def _difference(
        self, step: Step, numbers: Indices, place: int, cell: int, last: Floats | None
    ) -> str:
        chart = self._chart
        reward = chart.rewards.items[cell] if last is None else last[cell - 1]
        old, new = (reward, chart.sums.items[cell]), step.rewards[place]
        edges = slice(*chart.first_edge.items[cell : cell + 2]) if last is None else slice(0)
        own = np.flatnonzero(step.cells == place).tolist()
        known = list(chart.numbers)
        first = {known[number] for number in chart.targets.items[edges]}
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

    def _refusal(self, visit: Visit, route: Route, fault: str) -> BadKeyError:
        first = self._charted_by.history(
            self._chart.route(self._chart.found_by.items[visit.number])
        )
        histories = first, self._stepper.history(route)
        return merged_states(self._stepper, histories, visit.state, fault)


def merged_states(
    stepper: Stepper, histories: tuple[str, str], state: Any, fault: str
) -> BadKeyError:
    """Return the refusal of a key under which two histories reach `state`, and then differ."""
    return BadKeyError(
        f"In {stepper.positions.name}, the key merges different states. The histories "
        f"{histories[0]} and {histories[1]} both reach {stepper.place(state)}, but {fault}. Give a "
        "key that holds all that the rest of the game depends on, such as the mover, the score "
        "and any clock."
    )


def _routes(plays: Sequence[Play]) -> Callable[[int], Route]:
    return lambda k: plays[k].route


def _part(moves: tuple[Any, ...], picked: Sequence[int]) -> tuple[Any, ...]:
    return moves and tuple(moves[k] for k in picked)


def offer_in_words(offer: Offer) -> str:
    """Say who chooses from what, for a message."""
    acting = [(player, list(moves)) for player, moves in enumerate(offer) if moves]
    return " while ".join(f"player {player} chooses from {moves}" for player, moves in acting)


def _lasting(chart: Chart) -> Indices:
    """For each state, how many more decisions can follow, up to a limit."""
    starts = chart.first_edge.all()[chart.first_pair.all()]
    targets, count = chart.targets.all()[starts[0] :], len(chart.numbers)
    links = sparse.csr_array(
        (np.ones(len(targets), bool), targets, starts - starts[0]), (count,) * 2
    )
    lasting, goes_on = np.zeros(count, int), np.ones(count, bool)
    for _ in range(_STEERING_WORK // (len(targets) + 10_000) + 1):
        before, goes_on = goes_on, links @ goes_on
        lasting += goes_on
        if np.array_equal(before, goes_on):
            break
    return lasting
