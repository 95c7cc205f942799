"""Checks that an undiscounted game ends with probability 1, whatever the players do.

That holds exactly if the game has no end component: a set of states that some choice of action
pairs never leaves (de Alfaro, Formal Verification of Probabilistic Systems, 1997).
"""

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from efg.model.arrays import ROUNDOFF, Floats, Indices
from efg.model.markov.graph import StateGraph
from efg.support.errors import UnsupportedGameError

_VECTORISE_ABOVE = 256
"""For fewer items than this, a loop in Python is quicker than a round of array operations."""


def check_play_ends(graph: StateGraph, name: str) -> None:
    """Raise if the game has an end component, since the total reward may then be undefined."""
    pairs = _Attractor(graph).trapping_pairs()
    if len(pairs):
        raise UnsupportedGameError(
            f"{name} may never end: it can return for ever to "
            f"{graph.describe(_pair_on_cycle(graph, pairs))}. Give a discount below 1, or a "
            "horizon."
        )


def always_continues(graph: StateGraph) -> NDArray[np.bool_]:
    """Return (pairs,) whether each action pair leads to a next state with probability 1."""
    return graph.transitions @ np.ones(len(graph)) >= 1 - sum_errors(graph)


def sum_errors(graph: StateGraph) -> Floats:
    """Return (pairs,) a bound on the error in the computed sum of each row of the transitions."""
    return ROUNDOFF * (graph.roundings + np.diff(graph.transitions.indptr))


class _Attractor:
    """Finds the action pairs with which the players together can keep the game going for ever.

    It repeatedly removes each pair that may end the game, or may lead to a state whose pairs have
    all been removed. Each transition is read once, so the time is linear.
    """

    def __init__(self, graph: StateGraph) -> None:
        transitions = graph.transitions
        pattern = transitions.data > 0, transitions.indices, transitions.indptr
        self._incoming = sparse.csr_array(pattern, shape=transitions.shape).T.tocsr()
        self._incoming.eliminate_zeros()
        self._is_kept = always_continues(graph)
        self._state = np.arange(len(graph)).repeat(np.diff(graph.first_pair))
        self._kept_count = np.bincount(self._state[self._is_kept], minlength=len(graph))

    def trapping_pairs(self) -> Indices:
        emptied: Indices = np.flatnonzero(self._kept_count == 0)
        while len(emptied):
            emptied = self._remove_one_by_one(self._remove_in_bulk(emptied))
        return np.flatnonzero(self._is_kept)

    def _remove_in_bulk(self, emptied: Indices) -> Indices:
        """Remove the pairs that lead to these states, and return the states left with none."""
        pairs = self._incoming[emptied].indices
        pairs = np.sort(pairs[self._is_kept[pairs]])
        pairs = pairs[np.diff(pairs, prepend=-1) > 0]
        self._is_kept[pairs] = False
        states, counts = np.unique(self._state[pairs], return_counts=True)
        self._kept_count[states] -= counts
        return states[self._kept_count[states] == 0]

    def _remove_one_by_one(self, emptied: Indices) -> Indices:
        """Remove pairs in a Python loop while the work list is short. Return the states left."""
        if len(emptied) > _VECTORISE_ABOVE:
            return emptied
        # Python indexes a memory view several times faster than an array.
        first, pairs = self._incoming.indptr.data, self._incoming.indices.data
        is_kept, state, kept_count = self._is_kept.data, self._state.data, self._kept_count.data
        waiting = emptied.tolist()
        while 0 < len(waiting) <= _VECTORISE_ABOVE:
            incoming = pairs[first[waiting[-1]] : first[waiting[-1] + 1]]
            if len(incoming) > _VECTORISE_ABOVE:
                break
            waiting.pop()
            for pair in incoming:
                if is_kept[pair]:
                    is_kept[pair] = False
                    kept_count[state[pair]] -= 1
                    if not kept_count[state[pair]]:
                        waiting.append(state[pair])
        return np.array(waiting, np.int64)


def _pair_on_cycle(graph: StateGraph, pairs: Indices) -> int:
    """Return one of the trapping `pairs` that lies in an end component, to name in the error."""
    states, firsts = np.unique(np.searchsorted(graph.first_pair, pairs, "right") - 1, True)
    edges = sparse.coo_array(graph.transitions[pairs[firsts]][:, states] > 0)
    component = connected_components(edges, connection="strong")[1]
    with_exit = component[edges.row][component[edges.row] != component[edges.col]]
    return int(pairs[firsts[np.isin(component, with_exit).argmin()]])
