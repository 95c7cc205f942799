"""What a reply to fixed play is worth from each state: the best one, or a given one."""

import math
from typing import NamedTuple

import numpy as np
from scipy import sparse

import efg
from efg.model.arrays import ROUNDOFF
from efg.model.markov.schedule import Timetable
from nbsolve.certify.markov.backups import Process, back_up, cell_weights
from nbsolve.certify.markov.effort import Effort
from nbsolve.kernels.jit import Array, Vector, read_only
from nbsolve.linalg.chains import ChainSolver

_UPWARDS = 1 + 16 * ROUNDOFF
"""Makes up for the few roundings in a product of positive numbers."""

_NOISE = 4
"""A change within so many rounding errors may be nothing else."""

_MOST_NOISY_SWEEPS = 2000
"""After so many sweeps that change nothing but rounding, more will not tighten a bound."""

_HOPELESS_SWEEPS = 1e9
"""So many sweeps take hours even on the smallest game."""

_TREND_SWEEPS = 1000
"""Whether the values are settling is judged over so many sweeps, and one more for each state."""

_PLAIN_ROUNDS, _IDLE_ROUNDS = 5, 3
"""Policy iteration gets help after the first count of rounds. It ends after the second count of
rounds that bring neither another reply nor a much smaller residual."""


class Terrain(NamedTuple):
    """What all replies in a game share.

    Attributes:
        game: The game.
        order: The states, each after those that it leads to, as far as loops allow.
        longest: The most moves of any play, or infinity.
        stops: (cells,) at most the share of the future that each loses, by ending or discounting.
        precision: A bound may be too high by this much, where that saves work.
        most_sweeps: Under a horizon, the most sweeps for one stretch of unchanging play.
    """

    game: efg.MarkovGame
    order: Array
    longest: float
    stops: Vector
    precision: float
    most_sweeps: float


class Reply:
    """One player's decision process, once the other's play is fixed.

    Args:
        terrain: The game.
        process: Its arrays, as the replier sees them.
        fixed: The other player's play.
        effort: Says when to settle for less.
        given: The replier's play. Without it, the replier plays as well as it can.
        keeps_changes: Whether to fill `changes`.

    Attributes:
        shares: The reply, with the whole horizon left.
        changes: Counts of moves left, each with the shares that the best reply plays up to then.
        allowance: (states,) a part of each worth that stands for rounding. There may be more.
    """

    def __init__(
        self,
        terrain: Terrain,
        process: Process,
        fixed: Timetable,
        effort: Effort,
        given: Timetable | None = None,
        keeps_changes: bool = False,
    ) -> None:
        self._terrain, self._process, self._effort = terrain, process, effort
        self._fixed, self._given, self._keeps_changes = fixed, given, keeps_changes
        self._fixed_shares = fixed.shares.copy()
        self._states = read_only(np.arange(len(terrain.order)))
        self._work = len(process.chances) + len(process.rewards)
        self.shares = np.zeros(process.first_reply[-1]) if given is None else given.shares.copy()
        self.changes: list[tuple[int, Array]] = []
        self.allowance = np.zeros(len(terrain.order))

    def worths(self, hint: Vector | None = None) -> Vector:
        """Return (states,) what the reply earns. For the best reply, these are never too low.

        Args:
            hint: A guess at the answer. It can only save time.
        """
        game, order, longest, *_ = self._terrain
        is_timed = self._fixed.changes or (self._given and self._given.changes)
        if game.horizon and (longest > game.horizon or is_timed):
            return self._tick_by_tick(game.horizon)
        worths = np.zeros(len(order))
        if longest < math.inf:
            self._back_up(worths, worths, order=order)
            return worths
        worths = self._approach(worths if hint is None else hint.copy())
        return self._verified(worths) if self._given is None else worths

    def improve(self, worths: Vector, sweeps: int) -> None:
        """Run Gauss-Seidel value iteration on `worths` in place, and leave `shares` greedy."""
        for _ in range(sweeps):
            self._back_up(worths, worths, order=self._terrain.order)

    def _back_up(
        self, before: Vector, after: Vector, margin: float = 1.0, order: Array | None = None
    ) -> None:
        chooses, states = self._given is None, self._states if order is None else order
        plays = self._fixed_shares, self.shares
        back_up(
            self._process, states, *plays, chooses, margin * chooses, before, after, self.allowance
        )

    def _weight(self, moves: float) -> float:
        """A bound on the sum of the discount's first so many powers."""
        discount = self._process.discount
        return _UPWARDS * min(moves, 1 / (1 - discount) if discount < 1 else math.inf)

    def _most_from_any_play(self, at_end: float, moves: float) -> float:
        """A bound on the rewards of so many moves, with at most `at_end` to follow."""
        process, weight = self._process, self._weight(moves)
        gains = np.flatnonzero(process.sign * process.rewards > 0)
        rewards = np.abs(process.rewards[gains]) * (1 + ROUNDOFF * process.roundings)
        stops = self._terrain.stops[gains]
        most = at_end + rewards.max(initial=0) * weight
        if (stops > 0).all():  # Rewards come only as play ends, as in a game that is won or lost.
            most = min(most, (rewards / stops).max(initial=at_end))
        return float(most + process.least_error * weight) * _UPWARDS

    # With a horizon.

    def _tick_by_tick(self, horizon: int) -> Vector:
        """Sweep once for each move, from the last, through stretches in which no play changes."""
        worths = self._process.sign * self._terrain.game.graph.final
        worths += np.abs(worths) * (ROUNDOFF * self._process.roundings * _UPWARDS)
        timetables = [(self._fixed, self._fixed_shares)]
        timetables += [(self._given, self.shares)] if self._given else []
        firsts = sorted({1}.union(*(each.changes for each, _ in timetables)))
        for first, end in zip(firsts, [*firsts[1:], horizon + 1], strict=True):
            if self._effort.is_spent():
                return self._whatever_is_played(worths, horizon + 1 - first)
            for timetable, shares in timetables:
                timetable.apply(first, shares)
            worths = self._stretch(worths, first, end)
        return worths

    def _stretch(self, worths: Vector, first: int, end: int) -> Vector:
        """No sweep raises a worth by more than the last one did, which bounds those skipped."""
        before, noisy, earlier = np.empty_like(worths), 0, math.inf
        window = _TREND_SWEEPS + len(worths)
        for moves_left in range(first, end):
            before, worths = worths, before
            held = self.shares.copy() if self._keeps_changes and moves_left > 1 else None
            self._back_up(before, worths)
            if held is not None and len(given_up := np.flatnonzero(held > self.shares)):
                self.changes.append((moves_left - 1, given_up))
            if moves_left == end - 1:
                break
            change = worths - before
            rise, weight = change.max(initial=0), self._weight(end - 1 - moves_left)
            largest = max(rise, -change.min(initial=0))
            noisy += largest <= _NOISE * self.allowance.max(initial=0)
            # Each stretch may use its own part of the precision.
            part = (end - first) / (self._terrain.game.horizon or 1)
            is_settled = largest * weight <= part * self._terrain.precision
            done = moves_left + 1 - first
            if done % window == 0 and not (is_settled or noisy):
                if end - moves_left > _HOPELESS_SWEEPS and largest > earlier * (
                    1 - window / _HOPELESS_SWEEPS
                ):
                    self._refuse_if_endless()
                earlier = largest
            is_cut = noisy > _MOST_NOISY_SWEEPS or done >= self._terrain.most_sweeps
            if is_settled or is_cut or self._effort.is_spent(self._work):
                if self._given:
                    return worths
                self.allowance += min(rise, self.allowance.max(initial=0)) * weight
                raised = _raised(worths, rise * weight)
                if is_settled:
                    return raised
                return np.minimum(raised, self._whatever_is_played(worths, end - 1 - moves_left))
        self._effort.is_spent(self._work)
        return worths

    def _refuse_if_endless(self) -> None:
        if self._effort.is_endless and self._terrain.most_sweeps == math.inf:
            game = self._terrain.game
            raise efg.GameTooLargeError(
                f"The horizon of {game.name} is too long: its values do not settle, so the bounds "
                f"need a sweep for each of {game.horizon:,} moves. Give a shorter horizon, or a "
                "discount in its place."
            )

    def _whatever_is_played(self, worths: Vector, moves: int) -> Vector:
        """A bound on the worths with so many more moves left."""
        if self._given:
            return worths
        return np.full_like(worths, self._most_from_any_play(worths.max(initial=0), moves))

    # With loops, and no horizon.

    def _approach(self, worths: Vector) -> Vector:
        """Policy iteration. It aims two rounding errors high, so that `_verified` finds no rise."""
        process, graph = self._process, self._terrain.game.graph
        after, weights = np.empty_like(worths), np.empty(len(process.rewards))
        solver, least, idle = ChainSolver(self._effort.is_spent), math.inf, 0
        for done in range(len(worths) + 100):
            if self._effort.is_spent(2 * self._work):
                break
            held = self.shares.copy()
            if done >= _PLAIN_ROUNDS:  # News travels one move a round, but far in such a sweep.
                self._back_up(worths, worths, 2.0, self._terrain.order)
                self._back_up(worths, worths, 2.0, read_only(self._terrain.order[::-1]))
            self._back_up(worths, after, 2.0)
            residual = after - worths
            largest = np.abs(residual).max()
            is_close = largest <= self._terrain.precision / self._weight(math.inf)
            if is_close or (np.abs(residual) <= self.allowance).all():
                break
            # The rounding of huge worths must not drown the residuals of the others.
            residual[np.abs(residual) <= self.allowance / 2] = 0
            largest = np.abs(residual).max()
            is_noise = largest <= _NOISE**4 * self.allowance.max()
            is_idle = largest > least / 2 and (is_noise or np.array_equal(held, self.shares))
            idle, least = (idle + 1, min(least, largest)) if is_idle else (0, largest)
            if idle >= _IDLE_ROUNDS:
                break
            cell_weights(process, self._fixed_shares, self.shares, weights)
            # With wider indices than the transitions have, the product would copy those.
            cells = np.flatnonzero(weights).astype(sparse.get_index_dtype(maxval=len(weights)))
            starts = cells.searchsorted(graph.first_pair).astype(cells.dtype)
            rows = process.discount * weights[cells], cells, starts
            mixing = sparse.csr_array(rows, shape=(len(worths), len(weights)))
            chain = mixing @ graph.transitions
            if not self._effort.is_spent():
                worths += solver.solve(chain, residual)
        return worths

    def _rise(self, worths: Vector) -> float:
        """The most that one move with the best action can add to any of these worths."""
        after = np.empty_like(worths)
        self._back_up(worths, after)
        rise = float((after - worths).max(initial=0)) * _UPWARDS
        return rise if np.isfinite(worths).all() and rise >= 0 else math.inf

    def _verified(self, worths: Vector) -> Vector:
        """No reply earns more than the worths, plus the rise for each move that it can expect."""
        rise, discount = self._rise(worths), self._process.discount
        self.allowance /= self._terrain.stops.max(initial=ROUNDOFF**0.5)
        if rise == 0:
            return worths
        if discount == 1:
            return _raised(worths, rise * self._most_moves())
        raised = _raised(worths, rise * self._weight(math.inf))
        if rise * self._weight(math.inf) <= 2 * self._terrain.precision:
            return raised
        return np.minimum(raised, self._most_from_any_play(0.0, math.inf))

    def _most_moves(self) -> Vector:
        """(states,) a bound on the expected number of moves, however the replier drags play out."""
        ones = read_only(np.ones(len(self._process.rewards)))
        process = self._process._replace(sign=1.0, rewards=ones, least_error=0.0)
        counter = Reply(self._terrain, process, self._fixed, self._effort)
        moves = counter._approach(np.zeros(len(self._states)))
        # From 1 + P m <= m + rise, it follows that m / (1 - rise) counts every move in full.
        rise = counter._rise(moves)
        return moves * (_UPWARDS / (1 - rise)) if rise < 1 else np.full_like(moves, math.inf)


def _raised(worths: Vector, amount: float | Vector) -> Vector:
    """Their sum, rounded upwards."""
    if not np.any(amount):
        return worths
    return np.nan_to_num(np.nextafter(worths + amount, math.inf), nan=math.inf, posinf=math.inf)
