"""The certifier and the incumbent of a Markov game."""

import math
from functools import partial
from typing import Any, NamedTuple

import numpy as np

import efg
from efg.model.arrays import ROUNDOFF
from efg.model.markov.endless import sum_errors
from efg.model.markov.schedule import Schedule, Timetable, normalised, pure_schedule
from efg.model.play import Play
from efg.support.fork_join import fork_join
from nbsolve.certify.certificate import Certifier, Incumbent
from nbsolve.certify.markov.backups import Process, order_backwards
from nbsolve.certify.markov.effort import Effort
from nbsolve.certify.markov.replies import Reply, Terrain
from nbsolve.core.threads import product_threads
from nbsolve.kernels.jit import Vector, read_only

_SHARE_OF_TOL, _SHARE_OF_SPREAD = 0.01, 1e-11
"""To save work, a bound may be too high by the lesser of these shares."""

_COLD_WORK = 1e7
"""The transitions to visit for the bounds of a start that nobody chose, and that will not last."""

_SWEEPS_PER_ITERATION = 100
"""A best response may need more sweeps to settle than the solver did, but hardly so many more."""

_FEW_SWEEPS = 5000
"""A check may always take so many sweeps, however low `max_iter` is."""

_SHORT_HORIZON = 100
"""Up to so many moves, an exact best response costs little beside the walk of the game."""

_GREEDY_SWEEPS = 10
"""The sweeps that an approximate best response gets. It starts from nearly the right values."""

_TRANSITIONS_A_THREAD = 100_000
"""With fewer, a sweep is mostly Python, which threads cannot share."""

_START_ROUNDINGS = 4
"""A product with each start probability, their sum, adding the error, and one to spare."""

_OFFSET_ROUNDINGS = 8
"""The offset is a geometric sum, computed in a few operations."""

_NEAR_ROUNDING = 8
"""Bounds within so many allowances of each other may differ by rounding alone."""


class MarkovGuarantee(NamedTuple):
    """A feasible play and what it secures, in the game's shifted rewards.

    Attributes:
        strategy: As in `Play`.
        concedes: No reply earns the opponent more than this, in the opponent's own sign.
        allowance: A part of `concedes` that stands for rounding.
        ceilings: (states,) what it would concede if play began in each state.
        schedule: As in `Play`.
    """

    strategy: Vector
    concedes: float
    allowance: float
    ceilings: Vector
    schedule: Schedule | None


class MarkovCertifier(Certifier):
    """Turns any pair of plays into feasible ones and their guarantees.

    Args:
        game: The game.
        tol: The gap that the bounds must be fine enough to show. With 0, they are at their finest.
        threads: With two or more, a large game's two best replies are found side by side.
        most_sweeps: Under a horizon, the most sweeps for each stretch of unchanging play. The
            moves that remain then get a looser bound.
    """

    game: efg.MarkovGame

    def __init__(
        self,
        game: efg.MarkovGame,
        tol: float = 0.0,
        threads: int | None = 1,
        most_sweeps: float = math.inf,
    ) -> None:
        super().__init__(game, game.reward_scale.offset)
        graph = game.graph
        self.effort = Effort()
        self._threads = product_threads(threads, graph.transitions.nnz // _TRANSITIONS_A_THREAD)
        self._processes = _processes(game)
        starts, targets = self._processes[0].starts, self._processes[0].targets
        order, scratch = np.empty(len(graph), np.int64), np.zeros((3, len(graph)), np.int64)
        longest = order_backwards(starts[graph.first_pair], targets, order, scratch)
        precision = min(_SHARE_OF_TOL * tol, _SHARE_OF_SPREAD * game.relevant_spread)
        precision = max(
            precision, _NEAR_ROUNDING * (game.reward_scale.noise + game.reward_scale.error)
        )
        moves = longest if longest >= 0 else math.inf
        self._terrain = Terrain(game, read_only(order), moves, _stops(game), precision, most_sweeps)
        self._account: tuple[Any, Any, dict[str, Any]] | None = None

    def argument(self, play: Play) -> Play:
        return play

    def repair(self, player: int, vector: Vector) -> Vector:
        strategy = np.ones(self.game.shape[player])
        layout = self.game.graph.layouts[player]
        shares = np.asarray(vector, np.float64)[layout.places]
        strategy[layout.places] = normalised(shares, layout.first_action)
        return strategy

    def certify(self, x: Any, y: Any) -> Any:
        return self.guarantees(self._feasible(0, as_play(x)), self._feasible(1, as_play(y)))

    def _feasible(self, player: int, play: Play) -> Play:
        strategy, schedule, values = play
        if schedule is not None:
            schedule = schedule.repaired(self.game.graph.layouts[player], self.game.horizon)
        return Play(self.repair(player, strategy), schedule, values)

    def guarantees(self, x: Any, y: Any) -> Any:
        tasks = [partial(self._secured, 0, as_play(x)), partial(self._secured, 1, as_play(y))]
        # Only a horizon's sweeps are all in kernels. A shared budget would make the bits a race.
        is_shared = self._threads > 1 and self.game.horizon and self.effort.is_unlimited
        return tuple(fork_join(tasks) if is_shared else (task() for task in tasks))

    def _secured(self, player: int, play: Play) -> MarkovGuarantee:
        process, graph = self._processes[1 - player], self.game.graph
        reply, hint = self._reply(1 - player, play), None
        if play.values is not None and np.isfinite(play.values).all():
            hint = process.sign * (np.asarray(play.values, np.float64) - self.offset)
        ceilings = reply.worths(hint)
        plain, size = self._from_start(ceilings, process.sign * graph.opening)
        error = ROUNDOFF * (graph.roundings + _START_ROUNDINGS) * size + process.least_error
        allowance = error + self._from_start(reply.allowance, 0.0)[0]
        return MarkovGuarantee(play.strategy, plain + error, allowance, ceilings, play.schedule)

    def _from_start(self, worths: Vector, opening: float) -> tuple[float, float]:
        """The expected worth of the whole game, and the sum of the sizes of its terms."""
        starts = np.flatnonzero(self.game.graph.start)
        terms = np.append(self.game.graph.start[starts] * worths[starts], opening)
        return math.fsum(terms), float(np.abs(terms).sum())

    def _timetable(self, player: int, play: Play | MarkovGuarantee) -> Timetable:
        return Timetable.of(self.game.graph.layouts[player], play.strategy, play.schedule)

    def _reply(self, replier: int, fixed: Play | MarkovGuarantee, **options: Any) -> Reply:
        timetable = self._timetable(1 - replier, fixed)
        return Reply(self._terrain, self._processes[replier], timetable, self.effort, **options)

    def best_reply(self, player: int, opponent: Play) -> Play:
        """Return a pure play of `player` that is best from every state, at every moment."""
        reply = self._reply(player, opponent, keeps_changes=True)
        reply.worths()
        schedule = pure_schedule(self.game.graph.layouts[player], reply.changes)
        return Play(self._strategy(player, reply.shares), schedule)

    def rollout_reply(self, player: int, opponent: Play) -> Play:
        """Return `best_reply`, or under a long horizon a stationary reply that costs far less.

        That one is greedy after a few sweeps of value iteration from `opponent.values`.
        """
        if opponent.values is None or (self.game.horizon or 0) <= _SHORT_HORIZON:
            return self.best_reply(player, opponent)
        reply = self._reply(player, Play(opponent.strategy))
        worths = self._processes[player].sign * (opponent.values - self.offset)
        reply.improve(worths, _GREEDY_SWEEPS)
        return Play(self._strategy(player, reply.shares))

    def _strategy(self, player: int, shares: Vector) -> Vector:
        strategy = np.ones(self.game.shape[player])
        strategy[self.game.graph.layouts[player].places] = shares
        return strategy

    def bounds(self, first: Any, second: Any) -> tuple[float, float, float]:
        lower, upper = 0.0 - first.concedes, second.concedes
        if not self.offset:
            return lower, upper, upper - lower
        error = _OFFSET_ROUNDINGS * ROUNDOFF * (abs(self.offset) + max(abs(lower), abs(upper)))
        error += _OFFSET_ROUNDINGS * math.ulp(0.0)  # A subnormal offset has lost more than that.
        return lower + self.offset - error, upper + self.offset + error, upper - lower

    def expected_payoff(self, first: Any, second: Any) -> float:
        return self.account(first, second)["value"] - self.offset

    def account(self, first: Any, second: Any) -> dict[str, Any]:
        # A checkpoint asks again and again about the same pair.
        if not (self._account and self._account[0] is first and self._account[1] is second):
            self._account = first, second, self._fields(first, second)
        return self._account[2]

    def _fields(self, first: MarkovGuarantee, second: MarkovGuarantee) -> dict[str, Any]:
        lower, upper, gap = self.bounds(first, second)
        values = self._values(first, second)
        value = self._from_start(values, self.game.graph.opening)[0] + self.offset
        schedules = first.schedule, second.schedule
        return {
            "x": first.strategy,
            "y": second.strategy,
            "value": min(max(value, lower), upper),
            "lower": lower,
            "upper": upper,
            "gap": gap,
            "game": self.game,
            "values": values + self.offset,
            "schedules": tuple(each or Schedule.empty() for each in schedules)
            if any(schedules)
            else None,
        }

    def _values(self, first: MarkovGuarantee, second: MarkovGuarantee) -> Vector:
        """The payoff of the pair from each state, which lies between what the two concede."""
        floors, ceilings = -first.ceilings, second.ceilings
        is_bounded = np.isfinite(floors).all() and np.isfinite(ceilings).all()
        middle = floors / 2 + ceilings / 2 if is_bounded else None
        if middle is not None and (ceilings - floors <= 4 * self._terrain.precision).all():
            return middle
        values = self._reply(0, second, given=self._timetable(0, first)).worths(middle)
        return np.clip(values, floors, ceilings)


class MarkovIncumbent(Incumbent):
    """The best play seen for each player.

    A play can be perfect from the start and poor in states that it avoids, or any play as good as
    another from a lost start. So near ties go to the play that concedes less in the other states.

    Args:
        game: The game.
        start: Each player's play to start from, or None for play at random.
        tol: The gap to reach.
        threads: The most threads to use, or None for the default.
        max_iter: The user's limit on iterations, which then limits the work of a check too.
    """

    certifier: MarkovCertifier
    pair: Any

    def __init__(
        self,
        game: efg.MarkovGame,
        start: tuple[Any, Any] | None,
        tol: float,
        threads: int | None,
        max_iter: int | None = None,
    ) -> None:
        sweeps = (
            math.inf if max_iter is None else max(_SWEEPS_PER_ITERATION * max_iter, _FEW_SWEEPS)
        )
        certifier, self._tol = MarkovCertifier(game, tol, threads, sweeps), tol
        if start is None:
            certifier.effort = Effort(_COLD_WORK)
        super().__init__(certifier, *(start or map(np.zeros, game.shape)))
        certifier.effort = Effort()

    def _is_better(self, new: Any, kept: Any) -> bool:
        tie = max(self._tol / 4, _NEAR_ROUNDING * min(new.allowance, kept.allowance))
        if not abs(new.concedes - kept.concedes) <= tie:
            return bool(new.concedes < kept.concedes)
        return bool((new.ceilings - kept.ceilings).sum() + (new.concedes - kept.concedes) < 0)

    @property
    def is_thorough(self) -> bool:
        first, second = self.pair
        spread = self.certifier.game.relevant_spread or 1.0
        # A state that is doomed to a huge penalty has fewer digits to spare.
        scale = np.maximum(np.minimum(np.abs(first.ceilings), np.abs(second.ceilings)) / spread, 1)
        return bool((first.ceilings + second.ceilings <= self._tol * scale).all())


def as_play(given: Play | Vector) -> Play:
    """Return a vector as a `Play`."""
    return given if isinstance(given, Play) else Play(given)


def _stops(game: efg.MarkovGame) -> Vector:
    """A row's sum is below 1, so its roundings lose half of what `sum_errors` allows for them.

    That leaves room for the product and the subtraction.
    """
    graph = game.graph
    return 1 - game.discount * (graph.transitions @ np.ones(len(graph))) - sum_errors(graph)


def _processes(game: efg.MarkovGame) -> list[Process]:
    """The game as each player sees it when it replies."""
    graph, scale, chances = game.graph, game.reward_scale, game.graph.transitions
    firsts = [read_only(np.asarray(layout.first_action, np.int64)) for layout in graph.layouts]
    shared = (
        read_only(np.asarray(graph.first_pair, np.int64)),
        read_only(game.shifted_rewards),
        read_only(chances.indptr.astype(np.uint64)),  # Unsigned, to spare Numba a test.
        read_only(np.asarray(chances.indices, np.int32).view(np.uint32)),
        read_only(chances.data),
        float(game.discount),
        float(graph.roundings),
        scale.error,
    )
    return [Process(p, 1.0 - 2 * p, firsts[1 - p], firsts[p], *shared) for p in (0, 1)]
