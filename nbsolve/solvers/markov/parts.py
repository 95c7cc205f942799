"""The strongly connected parts of a game, in an order in which they can be solved.

SciPy's search would copy every transition twice, and promises no order.
"""

from typing import NamedTuple

import numpy as np

import efg
from efg.support.memory import remembered
from nbsolve.kernels.jit import Array, strict_kernel
from nbsolve.solvers.markov.sweep import Board

_CLOSED = np.iinfo(np.int64).max


class Parts(NamedTuple):
    """Each array has an item for each state.

    Attributes:
        order: The states, part by part. Play leaves a part only for an earlier one.
        closes: By place in `order`, whether a part ends there.
        recurs: By state, whether play can return to it.
        depth: By state, the most moves that can follow its own, if no state recurs.
    """

    order: Array
    closes: Array
    recurs: Array
    depth: Array


def parts_of_game(game: efg.MarkovGame, board: Board) -> Parts:
    """Return `parts_of(board)`, which is searched for only once for each game."""
    return remembered(game, Parts, lambda: parts_of(board))


def parts_of(board: Board) -> Parts:
    """Return the parts of the board's game."""
    count = len(board.first_pair) - 1
    order, depth = np.zeros(count, np.int64), np.zeros(count, np.int64)
    parts = Parts(order, np.zeros(count, bool), np.zeros(count, bool), depth)
    _search(board, parts, np.zeros((5, count), np.int64))
    return parts


@strict_kernel
def _search(board: Board, parts: Parts, memory: Array) -> None:
    """Tarjan's depth-first search, with its recursion kept in `path`."""
    number, low, cursor, path, waiting = memory[0], memory[1], memory[2], memory[3], memory[4]
    seen = placed = waits = 0
    for root in range(len(number)):
        path[0], top = root, -1 if number[root] else 0
        while top >= 0:
            state = path[top]
            if not number[state]:
                seen, waiting[waits], waits = seen + 1, state, waits + 1
                number[state] = low[state] = seen
                cursor[state] = board.first_link[board.first_pair[state]]
            if cursor[state] < board.first_link[board.first_pair[state + 1]]:
                target = board.targets[cursor[state]]
                if not low[target]:
                    top += 1
                    path[top] = target
                    continue
                cursor[state] += 1
                if low[target] == _CLOSED:
                    parts.depth[state] = max(parts.depth[state], parts.depth[target] + 1)
                else:
                    low[state], parts.recurs[state] = min(low[state], low[target]), True
                continue
            top -= 1
            is_head = low[state] == number[state]
            while is_head and low[state] != _CLOSED:
                waits -= 1
                member = waiting[waits]
                parts.order[placed], parts.closes[placed] = member, member == state
                low[member], placed = _CLOSED, placed + 1
