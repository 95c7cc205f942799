"""The strongly connected components of a game's state graph, in reverse topological order.

The algorithm is Tarjan's (Depth-First Search and Linear Graph Algorithms, 1972). SciPy's
implementation would copy every transition twice, and does not promise any order.
"""

from typing import NamedTuple

import numpy as np

import efg
from efg.support.memory import remembered
from nbsolve.kernels.jit import Array, strict_kernel
from nbsolve.solvers.markov.arrays import GameArrays

_ASSIGNED = np.iinfo(np.int64).max
"""The low link of a state whose component is complete."""


class Components(NamedTuple):
    """A partition of the states into strongly connected components.

    Attributes:
        order: (states,) the states, grouped by component. No transition leads to a later component.
        is_last: (states,) for each position in `order`, whether a component ends there.
        is_on_cycle: (states,) for each state, whether the game can return to it.
        height: (states,) in an acyclic game, the most moves that can follow each state's own move.
    """

    order: Array
    is_last: Array
    is_on_cycle: Array
    height: Array


def components_of_game(game: efg.MarkovGame, arrays: GameArrays) -> Components:
    """Return `find_components(arrays)`, which is computed only once for each game."""
    return remembered(game, Components, lambda: find_components(arrays))


def find_components(arrays: GameArrays) -> Components:
    """Return the strongly connected components of the graph of all possible transitions."""
    count = len(arrays.first_pair) - 1
    order, height = np.zeros(count, np.int64), np.zeros(count, np.int64)
    components = Components(order, np.zeros(count, bool), np.zeros(count, bool), height)
    _tarjan(arrays, components, np.zeros((5, count), np.int64))
    return components


@strict_kernel
def _tarjan(arrays: GameArrays, components: Components, scratch: Array) -> None:
    """Fill `components`. The array `path` takes the place of recursion."""
    index, low_link, next_edge = scratch[0], scratch[1], scratch[2]
    path, stack = scratch[3], scratch[4]
    height = components.height
    visited = assigned = stack_size = 0
    for root in range(len(index)):
        path[0] = root
        depth = -1 if index[root] else 0
        while depth >= 0:
            state = path[depth]
            if not index[state]:
                visited += 1
                index[state] = low_link[state] = visited
                stack[stack_size] = state
                stack_size += 1
                next_edge[state] = arrays.first_transition[arrays.first_pair[state]]
            if next_edge[state] < arrays.first_transition[arrays.first_pair[state + 1]]:
                successor = arrays.successors[next_edge[state]]
                if not low_link[successor]:
                    depth += 1
                    path[depth] = successor
                    continue  # This edge is read again once the successor has been searched.
                next_edge[state] += 1
                if low_link[successor] == _ASSIGNED:
                    height[state] = max(height[state], height[successor] + 1)
                else:
                    low_link[state] = min(low_link[state], low_link[successor])
                    components.is_on_cycle[state] = True
                continue
            depth -= 1
            is_root_of_component = low_link[state] == index[state]
            while is_root_of_component and low_link[state] != _ASSIGNED:
                stack_size -= 1
                member = stack[stack_size]
                components.order[assigned] = member
                components.is_last[assigned] = member == state
                low_link[member] = _ASSIGNED
                assigned += 1
