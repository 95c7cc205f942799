"""Exact Euclidean projection on a treeplex.

The marginal cost of sending mass `t` down sequence `s` is `t - point[s]` plus the marginal costs of
the infosets below it. An infoset splits its mass so that the actions in use cost the same: its
inverse is the sum of their inverses. All these functions are increasing and piecewise linear, with
one kink for each sequence, where that sequence comes into use.

So each sequence's kink is carried up the tree, and dropped once it needs a mass of 1 or more. Those
that reach the root are the support, on which the projection is linear. Kinks move from heap to
heap and are never copied, which keeps the memory linear at any depth.
"""

from typing import NamedTuple

import numpy as np
from numba import uintp

from nbsolve.kernels.jit import Array, Vector, check_input, check_output, strict_kernel
from nbsolve.kernels.projection import project_simplex
from nbsolve.kernels.spaces import Space, block_of

_NONE = 0
"""The empty heap. The empty sequence has no kink, so its index is free."""


class ProjectionWorkspace(NamedTuple):
    """Scratch memory for `project`, with one entry a sequence. `projection_workspace` makes one.

    Attributes:
        cost: A sequence's marginal cost starts as `cost + slope * t`, for a mass `t`.
        slope: As above.
        place: Where its kink lies, as a mass or as a cost.
        bend: The change of slope there.
        heap: The first of the kinks below it, which form a skew heap by `place`.
        left: Its kink's left child in that heap.
        right: The right child.
        used: Whether it gets mass whenever its parent does.
    """

    cost: Vector
    slope: Vector
    place: Vector
    bend: Vector
    heap: Array
    left: Array
    right: Array
    used: Array


def projection_workspace(space: Space) -> ProjectionWorkspace:
    """Return the memory that `project` needs: 45 bytes a sequence, and none on a simplex.

    It carries nothing from one call to the next, and serves one thread at a time.

    Args:
        space: From `simplex` or `as_space`.
    """
    size = space.size if space.rooted else 0
    cost, slope, place, bend = np.zeros((4, size))
    heap, left, right = np.zeros((3, size), np.uint32)
    return ProjectionWorkspace(cost, slope, place, bend, heap, left, right, np.zeros(size, bool))


@strict_kernel
def project(space: Space, point: Vector, out: Vector, workspace: ProjectionWorkspace) -> None:
    """Set `out` to the strategy nearest to `point`. Entries outside its support are exactly zero.

    Args:
        space: From `simplex` or `as_space`.
        point: (size,) any numbers.
        out: (size,) floats; it may be `point`.
        workspace: From `projection_workspace(space)`.

    Raises:
        ValueError: If a vector has another length, or the workspace is for another space.
    """
    check_input(point, space.size)
    check_output(out, space.size)
    if not space.rooted:
        project_simplex(point, out)
        return
    if len(workspace.cost) != space.size:
        raise ValueError("the workspace was made for another strategy space")
    _reset(point, workspace)
    _find_support(space, workspace)
    _reset(point, workspace)
    _solve_on_support(space, out, workspace)


@strict_kernel
def _reset(point: Vector, work: ProjectionWorkspace) -> None:
    for s in range(len(point)):
        work.cost[s], work.slope[s] = -np.float64(point[s]), 1.0


@strict_kernel
def _meld(work: ProjectionWorkspace, one: int, other: int) -> int:
    """Join two heaps, and return the top."""
    top, rest = uintp(one), uintp(other)
    if top == _NONE or (rest != _NONE and work.place[rest] < work.place[top]):
        top, rest = rest, top
    tail = top
    while rest != _NONE:
        below = work.right[tail]
        if below == _NONE or work.place[rest] < work.place[below]:
            below, rest = rest, below
        work.right[tail], work.left[tail] = work.left[tail], below
        tail = below
    return top


@strict_kernel
def _invert(work: ProjectionWorkspace, s: int) -> None:
    """Turn the kinks of sequence `s` into those of its mass by cost, in a chain that `s` heads."""
    mass, cost, slope = 0.0, work.cost[s], work.slope[s]
    rate = 1.0 / slope
    work.place[s], work.bend[s], work.right[s] = cost, rate, _NONE
    tail, kink = uintp(s), work.heap[s]
    while kink != _NONE:
        following = _meld(work, work.left[kink], work.right[kink])
        cost += slope * (work.place[kink] - mass)
        mass, slope = work.place[kink], slope + work.bend[kink]
        work.place[kink], work.bend[kink], work.right[kink] = cost, 1.0 / slope - rate, _NONE
        work.left[tail], rate = kink, 1.0 / slope
        tail, kink = kink, following
    work.left[tail] = _NONE


@strict_kernel
def _find_support(space: Space, work: ProjectionWorkspace) -> None:
    """Mark in `used` the sequences that get mass whenever their parent does."""
    for s in range(space.size):
        work.heap[s], work.used[s] = _NONE, False
    for block in range(len(space.blocks) - 1, -1, -1):
        first, start, width, count = block_of(space, block)
        for i in range(width):
            top = uintp(_NONE)
            for action in range(count):
                s = uintp(start + action * width + i)
                _invert(work, s)
                top = _meld(work, top, s)

            # The cheapest action takes the first mass, so its kink is the infoset's intercept.
            parent = space.parent[first + i]
            mass, cost, rate = 0.0, work.place[top], work.bend[top]
            slope = 1.0 / rate
            work.used[top] = True
            work.cost[parent] += cost
            work.slope[parent] += slope

            tail, kink = top, _meld(work, work.left[top], work.right[top])
            while kink != _NONE:
                mass += rate * (work.place[kink] - cost)
                if not mass < 1.0:
                    break
                following = _meld(work, work.left[kink], work.right[kink])
                cost, rate = work.place[kink], rate + work.bend[kink]
                work.place[kink], work.bend[kink] = mass, 1.0 / rate - slope
                work.left[tail], work.right[kink], slope = kink, _NONE, 1.0 / rate
                work.used[kink] = parent == 0
                tail, kink = kink, following
            work.left[tail] = _NONE
            if parent != 0:
                work.heap[parent] = _meld(work, work.heap[parent], work.left[top])


@strict_kernel
def _solve_on_support(space: Space, out: Vector, work: ProjectionWorkspace) -> None:
    """Without kinks each sequence takes `place + bend * mass`, of the mass at its infoset."""
    for block in range(len(space.blocks) - 1, -1, -1):
        first, start, width, count = block_of(space, block)
        for i in range(width):
            # Costs are measured from that of an action in use, so that large ones cancel exactly.
            base = rate = excess = 0.0
            for action in range(count):
                s = uintp(start + action * width + i)
                if work.used[s]:
                    base = base if rate else work.cost[s]
                    work.bend[s] = 1.0 / work.slope[s]
                    rate += work.bend[s]
                    excess += (work.cost[s] - base) * work.bend[s]
            slope = 1.0 / rate
            for action in range(count):
                s = uintp(start + action * width + i)
                action_rate = work.bend[s] if work.used[s] else 0.0
                work.place[s] = (
                    (excess * slope - (work.cost[s] - base)) * action_rate if action_rate else 0.0
                )
                work.bend[s] = action_rate * slope
            parent = space.parent[first + i]
            work.cost[parent] += base + excess * slope
            work.slope[parent] += slope

    out[0] = 1.0
    for block in range(len(space.blocks)):
        first, start, width, count = block_of(space, block)
        for i in range(width):
            mass, total = out[space.parent[first + i]], 0.0
            for action in range(count):
                s = uintp(start + action * width + i)
                work.place[s] = max(work.place[s] + work.bend[s] * mass, 0.0)
                total += work.place[s]
            # Rescaling keeps the plan feasible to rounding, however large the point is.
            for action in range(count):
                s = uintp(start + action * width + i)
                out[s] = mass * (work.place[s] / total if total else work.bend[s])
