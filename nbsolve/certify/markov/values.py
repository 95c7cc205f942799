"""How often play visits each state of a Markov game, and what each action is worth there."""

import warnings
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

import efg
from efg.model.arrays import ROUNDOFF
from efg.model.markov.schedule import Schedule, Timetable, actions_of_pairs
from efg.model.markov.totals import sum_of_weights
from nbsolve.certify.markov.certifier import Play
from nbsolve.certify.values import ActionValues
from nbsolve.kernels.jit import Array, Pair, Vector
from nbsolve.linalg.chains import ChainSolver

_SETTLED = 16 * ROUNDOFF
"""A move that changes each number by less than this share has only rounded it."""

_LOOK = 8
"""Whether play has settled is asked only once in so many moves, since that costs as much as one."""

_NO_VISIT = 1e-20
"""Play is not followed further for fewer visits than this."""

_FIRST_MOVES = 100
"""Play is followed for so many moves, which ends most games, before the rest is solved for."""

_REFINEMENTS = 3
"""An iterative solve gains eight digits, so this leaves one to spare."""

_FINE, _ROUGH = 1e-13, 1e-9
"""Shares of the most visits to any state. Solves aim to miss the first; the second is a warning."""


class _Stretch(NamedTuple):
    """The counts of moves left, from `fewest` to `most`, during which nobody's play changes."""

    fewest: int
    most: int


class _Side:
    """One player's probabilities: those of its strategy, and then those of its exceptions.

    Attributes:
        in_force: For each action of each state, which of them is played at the moment.
        timetable: How `in_force` changes with the moves left.
        actions: (cells,) the player's action in each cell, as a position in `in_force`.
        worths: The results so far, laid out as the probabilities are.
    """

    def __init__(self, game: efg.MarkovGame, player: int, play: Play) -> None:
        schedule, size = play.schedule or Schedule.empty(), len(play.strategy)
        self._probabilities = np.concatenate([play.strategy, schedule.probabilities])
        numbers: Any = np.arange(len(self._probabilities))
        numbered = schedule._replace(probabilities=numbers[size:])
        self.timetable = Timetable.of(game.graph.layouts[player], numbers[:size], numbered)
        self.in_force: Array = self.timetable.shares.copy()
        self.actions = actions_of_pairs(game.graph, player)
        self.worths = ActionValues(np.zeros(len(numbers)), np.full(len(numbers), np.nan))

    def shares(self) -> Vector:
        """Return (cells,) the probability of the player's action in each cell."""
        return self._probabilities[self.in_force][self.actions]


def markov_action_values(
    game: efg.MarkovGame, plays: Sequence[Play], moves_left: int | None = None
) -> list[ActionValues]:
    """Return each player's `ActionValues`, for its strategy and then for its schedule.

    With `moves_left`, they are those of that moment, and laid out as the strategy alone.
    """
    study = _Study(game, plays)
    if game.horizon is None:
        assert plays[0].values is not None
        study.record_values(game.graph.rewards + study.ahead(plays[0].values))
        study.record_visits(_endless_visits(study.chain(), game.graph.start))
    else:
        study.value_backwards(moves_left or game.horizon)
        study.visit_forwards(game.horizon, moves_left)
    first, second = (side.worths for side in study.sides)
    if moves_left is not None:
        first, second = study.in_force(0), study.in_force(1)
    return [first, second._replace(values=game.payoff_sum - second.values)]


class _Study:
    """Both players' play at one moment, which can move towards the horizon or away from it."""

    def __init__(self, game: efg.MarkovGame, plays: Sequence[Play]) -> None:
        self._game, self._graph = game, game.graph
        self.sides = [_Side(game, player, play) for player, play in enumerate(plays)]
        count = len(game.graph.rewards)
        # With wider indices than the transitions have, a product would copy those.
        index = sparse.get_index_dtype(maxval=count)
        self._cells = np.arange(count, dtype=index), game.graph.first_pair.astype(index)

    def ahead(self, values: Vector) -> Vector:
        """Return (cells,) what follows each cell, given what each state is worth."""
        return self._game.discount * (self._graph.transitions @ values)

    def chain(self) -> Any:
        """Return the (states, states) CSR probabilities of one move, times the discount."""
        return self._game.discount * (self._mixing() @ self._graph.transitions)

    def _mixing(self) -> Any:
        """(states, cells) CSR probabilities of each state's cells."""
        weights = self.sides[0].shares() * self.sides[1].shares()
        return sparse.csr_array((weights, *self._cells), shape=(len(self._graph), len(weights)))

    def record_values(self, of_cells: Vector, offset: float = 0.0) -> None:
        """Set the value of each action in force, from player 0's payoff in each cell."""
        for side, other in zip(self.sides, self.sides[::-1], strict=True):
            means = np.bincount(side.actions, other.shares() * of_cells)
            side.worths.values[side.in_force] = means + offset

    def record_visits(self, visits: Vector) -> None:
        """Add each state's visits to its actions in force."""
        for side, counts in zip(self.sides, self._graph.counts.T, strict=True):
            side.worths.reach[side.in_force] += visits.repeat(counts)

    def in_force(self, player: int) -> ActionValues:
        """Return the results of the present moment, laid out as the player's strategy is."""
        side, now = self.sides[player], ActionValues(*np.zeros((2, self._game.shape[player])))
        for part, whole in zip(now, side.worths, strict=True):
            part[self._graph.layouts[player].places] = whole[side.in_force]
        return now

    def value_backwards(self, most: int) -> None:
        """Go back from the horizon. Each action keeps its value of the last moment that had it."""
        game, values = self._game, self._graph.final
        rewards = game.shifted_rewards
        for stretch in self._backwards(most):
            mixing = self._mixing()
            for moves_left in range(stretch.fewest, stretch.most + 1):
                of_cells = rewards + self.ahead(values)
                before, values = values, mixing @ of_cells
                if not moves_left % _LOOK and _is_settled(before, values, game.relevant_spread):
                    break
            offset = game.reward_scale.shift * sum_of_weights(game.discount, stretch.most)
            self.record_values(of_cells, offset)

    def visit_forwards(self, horizon: int, only: int | None) -> None:
        """Go from the start to the horizon; or to the moment `only`, and count that alone."""
        discount, there = self._game.discount, self._graph.start
        for fewest, most in self._forwards(horizon, only or 1):
            visits, there = self._follow(there, most - fewest + (fewest != only))
            if only is None:
                self.record_visits(discount ** (horizon - most) * visits)
        if only is not None:
            self.record_visits(discount ** (horizon - only) * there)

    def _follow(self, there: Vector, moves: int) -> Pair:
        """Return the discounted visits of so many moves, and each state's probability after them.

        Once the probabilities repeat, whole laps are skipped. As in Brent's search for a cycle,
        they are compared with a mark that is moved on at doubling intervals.
        """
        discount, onward, mixing = self._game.discount, self._graph.transitions.T, self._mixing().T
        visits, lap = np.zeros((2, len(there)))
        mark, done, length = there, 0, 0
        while done < moves:
            lap += discount**done * there
            there, done, length = onward @ (mixing @ there), done + 1, length + 1
            if length % _LOOK:
                continue
            is_over = discount**done * there.sum() * (moves - done) < _NO_VISIT
            if is_over or _is_settled(mark, there, _NO_VISIT, length):
                laps = (moves - done) // length
                lap *= 1 if is_over else sum_of_weights(discount**length, 1 + laps)
                done += laps * length
            elif 2 * length < done:
                continue
            visits += lap
            mark, lap, length = there, np.zeros(len(there)), 0
        return visits + lap, there

    def _stretches(self, most: int) -> list[_Stretch]:
        changes = {1}.union(*(side.timetable.changes for side in self.sides))
        firsts = sorted(moment for moment in changes if moment <= most)
        return list(map(_Stretch, firsts, [*(first - 1 for first in firsts[1:]), most]))

    def _backwards(self, most: int) -> Iterator[_Stretch]:
        """Put each stretch's play in force, from the last move back to `most` moves left."""
        for side in self.sides:
            side.in_force[:] = side.timetable.shares
        for stretch in self._stretches(most):
            for side in self.sides:
                side.timetable.apply(stretch.fewest, side.in_force)
            yield stretch

    def _forwards(self, horizon: int, last: int) -> Iterator[_Stretch]:
        """The same in the order of play, down to `last` moves left, by undoing each change."""
        undoing = []
        for stretch in self._backwards(horizon):
            changes = [(side, side.timetable.changes.get(stretch.most + 1)) for side in self.sides]
            kept = [(side, at[0], side.in_force[at[0]]) for side, at in changes if at]
            undoing.append((stretch, kept if stretch.most < horizon else []))
        for stretch, kept in reversed(undoing):
            if stretch.most < last:
                return
            for side, places, entries in kept:
                side.in_force[places] = entries
            yield stretch._replace(fewest=max(stretch.fewest, last))


def _is_settled(before: Vector, after: Vector, least: float, moves: int = 1) -> bool:
    """Whether they differ only by rounding, where no number is taken as smaller than `least`."""
    rounding = moves * _SETTLED * np.maximum(np.abs(after), least)
    return bool((np.abs(after - before) <= rounding).all())


def _endless_visits(chain: Any, start: Vector) -> Vector:
    """Solve `visits = start + visits @ chain`, with exact zeros where play never goes."""
    visits, there = np.zeros(len(start)), start
    for _ in range(_FIRST_MOVES):
        visits, there = visits + there, there @ chain
        if not there.any():
            return visits
    chain.eliminate_zeros()
    moves = dijkstra(chain, indices=np.flatnonzero(there), unweighted=True, min_only=True)
    met = np.flatnonzero(np.isfinite(moves))
    onward, solver = chain[met][:, met].T.tocsr(), ChainSolver(lambda _: False)
    later, missing = np.zeros(len(met)), there[met]
    for _ in range(_REFINEMENTS):
        if np.abs(missing).max() > _FINE * max(visits.max(), later.max()):
            later += solver.solve(onward, missing)
            missing = there[met] + onward @ later - later
    visits[met] += np.maximum(later, 0)
    if np.abs(missing).max() > _ROUGH * visits.max():
        warnings.warn("Play mixes so slowly that its reach is rough.", RuntimeWarning, stacklevel=2)
    return visits
