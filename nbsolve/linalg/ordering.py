"""A fill-reducing ordering by approximate minimum degree (AMD).

This is the method of Amestoy, Davis and Duff, "An Approximate Minimum Degree Ordering Algorithm".
An eliminated node becomes an element, which stands for the clique of its neighbours. A link is an
entry of a node's adjacency list, and refers to an element or to another node.
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from nbsolve.core.clock import Clock
from nbsolve.kernels.jit import Array, kernel

_NONE = -1

_STEPS_PER_CALL = 20_000_000
"""The number of links visited between two polls of the clock."""

_MIN_DENSE_DEGREE = 40
"""A node with at most this many links never counts as dense."""

_DENSE_DEGREE_FACTOR = 10
"""A node with more links than this times `√n` is dense. It would be scanned at almost every step,
so it is left out of the graph and ordered last."""

_MOST_MEMBERS = 2**30
"""`members` cannot be doubled beyond this length, because its indices are int32."""

_PLACED = 0
"""The index in `counters` of the number of nodes ordered so far."""

_USED = 1
"""The index of the used length of `members`."""

_LOWEST = 2
"""The index of a lower bound on the degrees."""

_FLOPS = 3
"""The index of the factorisation's work so far."""


class _Graph(NamedTuple):
    """The quotient graph. Node `i` lists its elements, then its nodes, at `links[start[i]:]`."""

    start: Array
    length: Array
    elements: Array  # How many of a node's links are elements.
    weight: Array  # The size of a supervariable; 0 once it is eliminated or merged.
    size: Array  # The total weight of an element's nodes (listed in `members`); otherwise 0.
    outside: Array  # The part of that weight outside the newest element.
    degree: Array
    mark: Array
    next_merged: Array  # A circular list of the nodes in each supervariable.
    head: Array  # Doubly linked lists of the nodes of each degree.
    after: Array
    before: Array
    bucket: Array  # Nodes by the hash of their links, chained through `after`.
    order: Array


def minimum_degree(matrix: csr_array, max_flops: float, clock: Clock) -> Array | None:
    """Return an elimination order for a symmetric CSR pattern.

    Return None as soon as the factorisation is known to need more than `max_flops` operations.
    """
    n = matrix.shape[0]
    graph = _Graph(*np.zeros((len(_Graph._fields), n + 1), np.int32))
    graph.start[:], graph.length[:n] = matrix.indptr, np.diff(matrix.indptr)
    is_dense = graph.length[:n] > max(_MIN_DENSE_DEGREE, _DENSE_DEGREE_FACTOR * np.sqrt(n))
    graph.weight[:n], graph.next_merged[:] = ~is_dense, np.arange(n + 1)
    graph.head[:] = graph.bucket[:] = graph.mark[:] = _NONE
    count = n - int(is_dense.sum())
    graph.order[count:n] = np.flatnonzero(is_dense)

    links, members = matrix.indices.astype(np.int32), np.empty(matrix.nnz + n, np.int32)
    counters = np.zeros(4, np.int64)
    _fill_degree_lists(graph, links, n)
    while counters[_PLACED] < count:
        clock.poll()
        if counters[_USED] + n > len(members):
            members = np.concatenate([members, np.empty_like(members)])
        _eliminate(graph, links, members, counters, count)
        if counters[_FLOPS] > max_flops or counters[_USED] > _MOST_MEMBERS:
            return None
    return graph.order[:n]


@kernel
def _add_to_degree_list(graph: _Graph, node: int) -> None:
    first = graph.head[graph.degree[node]]
    graph.after[node], graph.before[node], graph.head[graph.degree[node]] = first, _NONE, node
    graph.before[first] = node  # `_NONE` writes to the spare last entry.


@kernel
def _remove_from_degree_list(graph: _Graph, node: int) -> None:
    after, before = graph.after[node], graph.before[node]
    graph.before[after] = before
    if before == _NONE:
        graph.head[graph.degree[node]] = after
    else:
        graph.after[before] = after


@kernel
def _fill_degree_lists(graph: _Graph, links: Array, n: int) -> None:
    for node in range(n):
        if graph.weight[node]:
            for k in range(graph.start[node], graph.start[node] + graph.length[node]):
                graph.degree[node] += graph.weight[links[k]] if links[k] != node else 0
            _add_to_degree_list(graph, node)


@kernel
def _eliminate(graph: _Graph, links: Array, members: Array, counters: Array, count: int) -> None:
    """Eliminate nodes until all are placed, `members` may overflow, or the clock needs polling."""
    steps, room = 0, len(members) - (len(graph.order) - 1)
    while counters[_PLACED] < count and counters[_USED] <= room and steps < _STEPS_PER_CALL:
        while graph.head[counters[_LOWEST]] == _NONE:
            counters[_LOWEST] += 1
        pivot, placed = graph.head[counters[_LOWEST]], counters[_PLACED]
        _remove_from_degree_list(graph, pivot)
        _place(graph, pivot, counters)
        first = counters[_USED]
        stop = _gather_clique(graph, links, members, pivot, first)
        steps += _update_links(graph, links, members[first:stop], pivot, counters)
        _merge_indistinguishable(graph, links, members[first:stop])

        size, used = 0, first
        for k in range(first, stop):
            size += graph.weight[members[k]]
        for k in range(first, stop):
            node = members[k]
            if graph.weight[node]:
                degree_bound = min(graph.degree[node] + size, count - counters[_PLACED])
                graph.degree[node] = degree_bound - graph.weight[node]
                _add_to_degree_list(graph, node)
                counters[_LOWEST] = min(counters[_LOWEST], graph.degree[node])
                members[used] = node
                used += 1
        graph.size[pivot], graph.start[pivot], graph.length[pivot] = size, first, used - first
        width = counters[_PLACED] - placed
        counters[_USED] = used
        counters[_FLOPS] += width * (size * (size + width) + width * width // 3)


@kernel
def _place(graph: _Graph, node: int, counters: Array) -> None:
    member = node
    for _ in range(graph.weight[node]):
        graph.order[counters[_PLACED]] = member
        counters[_PLACED] += 1
        member = graph.next_merged[member]
    graph.weight[node] = 0


@kernel
def _gather_clique(graph: _Graph, links: Array, members: Array, pivot: int, stop: int) -> int:
    """Append the pivot's neighbours to `members`, and absorb the elements that they came from."""
    start = graph.start[pivot]
    for k in range(graph.elements[pivot] + 1):
        if k < graph.elements[pivot]:
            element = links[start + k]
            source, first = members, graph.start[element]
            last = first + graph.length[element] if graph.size[element] else first
            graph.size[element] = 0
        else:
            source, first, last = links, start + k, start + graph.length[pivot]
        for at in range(first, last):
            node = source[at]
            if graph.weight[node] and graph.mark[node] != pivot:
                graph.mark[node], members[stop] = pivot, node
                _remove_from_degree_list(graph, node)
                stop += 1
    return stop


@kernel
def _update_links(graph: _Graph, links: Array, clique: Array, pivot: int, counters: Array) -> int:
    """Prune the edges that the new element covers, and bound each node's degree outside it."""
    mark, size, outside, weight, steps = graph.mark, graph.size, graph.outside, graph.weight, 0
    for node in clique:
        for k in range(graph.start[node], graph.start[node] + graph.elements[node]):
            element = links[k]
            if size[element]:
                if mark[element] != pivot:
                    mark[element], outside[element] = pivot, size[element]
                outside[element] -= weight[node]
    for node in clique:
        start = kept = graph.start[node]
        degree = checksum = 0
        for k in range(start, start + graph.elements[node]):
            element = links[k]
            if size[element] and outside[element]:
                degree, links[kept] = degree + outside[element], element
                checksum += _scrambled(element)
                kept += 1
            else:
                size[element] = 0
        boundary = kept
        for k in range(start + graph.elements[node], start + graph.length[node]):
            other = links[k]
            if weight[other] and mark[other] != pivot:
                degree, links[kept] = degree + weight[other], other
                checksum += _scrambled(other)
                kept += 1
        steps += graph.length[node]
        if kept == start:
            _place(
                graph, node, counters
            )  # Mass elimination: it has no neighbour outside the clique.
            continue
        # There is room for one more link, since the one that led to the pivot was dropped.
        links[kept], links[boundary] = links[boundary], pivot
        graph.elements[node], graph.length[node] = boundary - start + 1, kept - start + 1
        graph.degree[node] = min(graph.degree[node], degree)
        slot = graph.before[node] = checksum % len(graph.bucket)
        graph.after[node], graph.bucket[slot] = graph.bucket[slot], node
    return steps


@kernel
def _scrambled(link: int) -> int:
    """A link's term in a node's hash. Plain sums of links collide often in regular patterns."""
    return link * link


@kernel
def _merge_indistinguishable(graph: _Graph, links: Array, clique: Array) -> None:
    """Merge indistinguishable nodes into supervariables, which are eliminated as one."""
    start, length, weight, seen = graph.start, graph.length, graph.weight, graph.outside
    for member in clique:
        if not weight[member]:
            continue
        node, graph.bucket[graph.before[member]] = graph.bucket[graph.before[member]], _NONE
        while node != _NONE:
            other = graph.after[node]
            if weight[node] and other != _NONE:
                _flag(seen, links, start[node], length[node], -1)
                while other != _NONE:
                    same = weight[other] > 0 and length[other] == length[node]
                    at = start[other]
                    while same and at < start[other] + length[other]:
                        same, at = seen[links[at]] == -1, at + 1
                    if same:
                        weight[node], weight[other] = weight[node] + weight[other], 0
                        graph.next_merged[node], graph.next_merged[other] = (
                            graph.next_merged[other],
                            graph.next_merged[node],
                        )
                    other = graph.after[other]
                _flag(seen, links, start[node], length[node], 0)
            node = graph.after[node]


@kernel
def _flag(seen: Array, links: Array, start: int, length: int, value: int) -> None:
    for k in range(start, start + length):
        seen[links[k]] = value
