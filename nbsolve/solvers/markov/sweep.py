"""Shapley's operator: solve each state's matrix game, given the values of the next states."""

from collections.abc import Iterator
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np

import efg
from efg.model.stakes import BIG_M_RATIO
from efg.support.fork_join import fork_join
from nbsolve.core.clock import Clock
from nbsolve.core.threads import product_threads
from nbsolve.kernels.jit import Array, Vector, read_only, strict_kernel
from nbsolve.linalg.simplex import MatrixSimplex, dense_unit_payoffs
from nbsolve.problem import LARGEST_PENALTY, TRACE
from nbsolve.solvers.markov.stage import (
    Bench,
    bench_for,
    make_pure,
    solve_stage,
    solve_turn,
    worst_column,
)

WORK_A_CALL = 5_000_000
"""About the transitions and cells that a kernel visits between two looks at the clock."""

_WORK_A_THREAD = 200_000
"""With fewer transitions and cells, starting a thread takes as long as its share."""


class Board(NamedTuple):
    """A game and a pair of strategies, as kernels read them.

    Attributes:
        first_pair: (states + 1,) where each state's cells begin in `rewards` and `first_link`.
        first_link: (cells + 1,) where each cell's transitions begin in `targets` and `chances`.
        first_x: (states + 1,) where each state's actions begin in `x`. Likewise `first_y`.
    """

    first_pair: Array
    rewards: Vector
    first_link: Array
    targets: Array
    chances: Vector
    discount: float
    first_x: Array
    first_y: Array
    x: Vector
    y: Vector


def board_of(game: efg.MarkovGame) -> Board:
    """Return the game's board, on which both players take their first action everywhere."""
    graph, links = game.graph, game.graph.transitions
    first_x, first_y = (read_only(layout.first_action) for layout in graph.layouts)
    x, y = np.zeros(first_x[-1]), np.zeros(first_y[-1])
    x[first_x[:-1]] = y[first_y[:-1]] = 1.0
    return Board(
        read_only(graph.first_pair),
        read_only(game.shifted_rewards),
        read_only(links.indptr.astype(np.int64, copy=False)),
        read_only(links.indices.astype(np.int32, copy=False)),
        read_only(links.data),
        float(game.discount),
        *(first_x, first_y, x, y),
    )


@strict_kernel
def mixes_at(board: Board, state: int) -> tuple[Vector, Vector]:
    """Views of both players' probabilities in one state."""
    x = board.x[board.first_x[state] : board.first_x[state + 1]]
    return x, board.y[board.first_y[state] : board.first_y[state + 1]]


@strict_kernel
def cell_value(board: Board, cell: int, values: Vector) -> float:
    """The reward of a pair of actions, plus the discounted value of what follows."""
    total = 0.0
    for link in range(np.uintp(board.first_link[cell]), np.uintp(board.first_link[cell + 1])):
        total += board.chances[link] * values[np.uint32(board.targets[link])]
    return board.rewards[cell] + board.discount * total


@strict_kernel
def _sweep(
    board: Board,
    states: Array,
    values: Vector,
    out: Vector,
    slack: float,
    holds_x: bool,
    bench: Bench,
    replaced: Array,
) -> int:
    """Return how many states were visited. If the last one's `out` is NaN, it is still unsolved."""
    work = 0
    for done in range(len(states)):
        state = states[done]
        x, y = mixes_at(board, state)
        first, cells = board.first_pair[state], len(x) * len(y)
        for cell in range(cells):
            bench.matrix[cell] = cell_value(board, first + cell, values)
        if not holds_x and (len(x) == 1 or len(y) == 1):
            mover, mix = (0, x) if len(y) == 1 else (1, y)
            sign = 1.0 - 2 * mover
            out[state], replaced[mover, state] = solve_turn(bench.matrix, mix, sign, slack)
        elif holds_x:
            A = bench.matrix[:cells].reshape(len(x), len(y))
            out[state], column = worst_column(A, x)
            make_pure(y, column)
        else:
            A = bench.matrix[:cells].reshape(len(x), len(y))
            out[state] = solve_stage(A, x, y, slack, bench)
            replaced[0, state], replaced[1, state] = bench.replaced[0], bench.replaced[1]
        work += board.first_link[first + cells] - board.first_link[first] + cells * len(x)
        if work > WORK_A_CALL or np.isnan(out[state]):
            return done + 1
    return len(states)


class Sweeper:
    """Sweeps a game's states, and holds the strategies that were optimal at each one's last visit.

    Attributes:
        board: The game and those strategies.
        mixes: The board's `x` and `y`.
        replaced: (2, states) whether that visit changed each player's strategy.
    """

    def __init__(self, game: efg.MarkovGame, clock: Clock, threads: int | None = 1) -> None:
        self.board, self._clock = board_of(game), clock
        self._work_a_state = (len(self.board.rewards) + len(self.board.targets)) / len(game.graph)
        threads = product_threads(threads, self._useful_threads(len(game.graph)))
        self._benches = [bench_for(game.graph.counts) for _ in range(threads)]
        self.mixes = self.board.x, self.board.y
        self.replaced = np.zeros((2, len(game.graph)), bool)

    def sweep(
        self, states: Array, values: Vector, out: Vector, slack: float, *, holds_x: bool = False
    ) -> None:
        """Solve these states' games in turn, to a gap of about `slack`.

        Args:
            values: (states,) what the next states are worth.
            out: (states,) receives the games' values. It may be `values`.
            holds_x: Whether player 0 keeps its strategy, and player 1 only replies to it.
        """

        def visit(states: Array, bench: Bench) -> None:
            while len(states):
                self._clock.poll()
                done = _sweep(self.board, states, values, out, slack, holds_x, bench, self.replaced)
                if np.isnan(out[last := states[done - 1]]):
                    out[last] = 0.0  # In case a limit ends the run here.
                    out[last] = self._solve_with_care(last, bench)
                states = states[done:]

        # In place, each state reads those before it. Otherwise their order changes no bit.
        threads = 1 if out is values else min(self._useful_threads(len(states)), len(self._benches))
        if threads < 2:
            visit(states, self._benches[0])
            return
        shares = zip(np.array_split(states, threads), self._benches, strict=False)
        fork_join([partial(visit, *share) for share in shares])

    def _useful_threads(self, states: int) -> int:
        return int(states * self._work_a_state // _WORK_A_THREAD)

    def _solve_with_care(self, state: int, bench: Bench) -> float:
        """The full simplex method breaks ties, corrects its own rounding and watches the clock."""
        board = self.board
        x = board.x[board.first_x[state] : board.first_x[state + 1]]
        y = board.y[board.first_y[state] : board.first_y[state + 1]]
        A = bench.matrix[: len(x) * len(y)].reshape(len(x), len(y))
        pairs = []
        for scaled in _scalings(A):
            simplex = MatrixSimplex(scaled, self._clock)
            simplex.solve()
            found = simplex.strategies()
            # A trace of weight on a penalty that was cut down costs more than it seemed to.
            plain = [np.where(mix > TRACE, mix, 0.0) for mix in found]
            pairs += [found, (plain[0] / plain[0].sum(), plain[1] / plain[1].sum())]
        x[:] = max((pair[0] for pair in pairs), key=lambda mix: (mix @ A).min())
        y[:] = min((pair[1] for pair in pairs), key=lambda mix: (A @ mix).max())
        self.replaced[:, state] = len(x) > 1, len(y) > 1
        return float((x @ A).min() + (A @ y).max()) / 2


def _scalings(A: Array) -> Iterator[Array]:
    """Yield `A` by its whole range, and also by the range of its value if that is far smaller."""
    yield dense_unit_payoffs(A)
    lower, upper = A.min(axis=1).max(), A.max(axis=0).min()
    if 0 < BIG_M_RATIO * (upper - lower) < np.ptp(A):
        yield np.clip((A - lower) / (upper - lower), -LARGEST_PENALTY, LARGEST_PENALTY)


@cache
def sweep_call() -> tuple[Any, ...]:
    """Return the kernel with arguments of the right types."""
    game = efg.MarkovGame([[[1.0]]], [[[[1.0]]]], 0.5)
    one, memory = np.ones(1), (bench_for(game.graph.counts), np.zeros((2, 1), bool))
    return _sweep, board_of(game), np.arange(1), one, one, 0.0, False, *memory
