"""Whether the players can keep a game going for ever."""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from efg.model.arrays import ROUNDOFF, Floats, Indices
from efg.model.markov.graph import StateGraph
from efg.support.errors import UnsupportedGameError

_FEW = 256
"""For fewer items than this, a loop in Python is quicker than a round of array operations."""


def check_play_ends(graph: StateGraph, name: str) -> None:
    """Raise if some states can be kept to for certain: a total of rewards need then not exist."""
    cells = _Peeling(graph).remaining_cells()
    if len(cells):
        raise UnsupportedGameError(
            f"In {name}, play need never end: it can return for ever to "
            f"{graph.describe(_recurring(graph, cells))}. Give a discount below 1, or a horizon."
        )


def never_ends(graph: StateGraph) -> Any:
    """Return, for each cell, whether another state is sure to follow it."""
    return graph.transitions @ np.ones(len(graph)) >= 1 - sum_errors(graph)


def sum_errors(graph: StateGraph) -> Floats:
    """Return, for each cell, how far the computed sum of its probabilities may be wrong."""
    return ROUNDOFF * (graph.roundings + np.diff(graph.transitions.indptr))


class _Peeling:
    """Strikes out each cell that may end the game, or may lead to a state with no cell left.

    Each transition is read once, so a long chain of states costs no more than its length.
    """

    def __init__(self, graph: StateGraph) -> None:
        chances = graph.transitions
        pattern = chances.data > 0, chances.indices, chances.indptr
        self._into = sparse.csr_array(pattern, shape=chances.shape).T.tocsr()
        self._into.eliminate_zeros()
        self._remains = never_ends(graph)
        self._state = np.arange(len(graph)).repeat(np.diff(graph.first_pair))
        self._left = np.bincount(self._state[self._remains], minlength=len(graph))

    def remaining_cells(self) -> Indices:
        emptied: Indices = np.flatnonzero(self._left == 0)
        while len(emptied):
            emptied = self._strike_singly(self._strike_together(emptied))
        return np.flatnonzero(self._remains)

    def _strike_together(self, emptied: Indices) -> Indices:
        """Strike out the cells that lead to these states, and return the states newly emptied."""
        cells = self._into[emptied].indices
        cells = np.sort(cells[self._remains[cells]])
        cells = cells[np.diff(cells, prepend=-1) > 0]
        self._remains[cells] = False
        states, counts = np.unique(self._state[cells], return_counts=True)
        self._left[states] -= counts
        return states[self._left[states] == 0]

    def _strike_singly(self, emptied: Indices) -> Indices:
        """Go on while few states wait, each with few ways in. Return those that then wait."""
        if len(emptied) > _FEW:
            return emptied
        # Python indexes a memory view several times sooner than an array.
        first, cells = self._into.indptr.data, self._into.indices.data
        remains, state, left = self._remains.data, self._state.data, self._left.data
        waiting = emptied.tolist()
        while 0 < len(waiting) <= _FEW:
            ways_in = cells[first[waiting[-1]] : first[waiting[-1] + 1]]
            if len(ways_in) > _FEW:
                break
            waiting.pop()
            for cell in ways_in:
                if remains[cell]:
                    remains[cell] = False
                    left[state[cell]] -= 1
                    if not left[state[cell]]:
                        waiting.append(state[cell])
        return np.array(waiting, np.int64)


def _recurring(graph: StateGraph, cells: Indices) -> int:
    """Of the cells that keep play going, one that is on a loop and does not just lead to one."""
    states, firsts = np.unique(np.searchsorted(graph.first_pair, cells, "right") - 1, True)
    links = sparse.coo_array(graph.transitions[cells[firsts]][:, states] > 0)
    part = connected_components(links, connection="strong")[1]
    left_behind = part[links.row][part[links.row] != part[links.col]]
    return int(cells[firsts[np.isin(part, left_behind).argmin()]])
