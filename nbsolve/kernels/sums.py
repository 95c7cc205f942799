"""Plain passes up and down a treeplex, for studying a strategy. Each works in place."""

from numba import uintp

from nbsolve.kernels.jit import Vector, strict_kernel
from nbsolve.kernels.spaces import Space, block_of

# How `pass_down` combines a sequence's entry with its parent's entry.
PRODUCT = 0
SUM = 1
COPY = 2


@strict_kernel
def pass_down(space: Space, join: int, vector: Vector) -> None:
    """Combine each entry with its ancestors'. With `COPY`, copy the parent's old entry."""
    for k in range(len(space.blocks)):
        first, start, width, count = block_of(
            space, len(space.blocks) - 1 - k if join == COPY else k
        )
        for action in range(count):
            for i in range(width):
                s, above = uintp(start + action * width + i), vector[space.parent[uintp(first + i)]]
                if join == COPY:
                    vector[s] = above
                else:
                    vector[s] = vector[s] * above if join == PRODUCT else vector[s] + above


@strict_kernel
def pass_up(space: Space, behaviour: Vector, totals: Vector) -> None:
    """Add to each sequence the expected value of the player's later infosets.

    Where `behaviour` is NaN, it is first set to play the best action.
    """
    for block in range(len(space.blocks) - 1, -1, -1):
        first, start, width, count = block_of(space, block)
        for i in range(width):
            head, stop = start + i, start + count * width
            if behaviour[uintp(head)] != behaviour[uintp(head)]:
                best = head
                for s in range(head, stop, width):
                    best = s if totals[uintp(s)] > totals[uintp(best)] else best
                for s in range(head, stop, width):
                    behaviour[uintp(s)] = s == best
            mean = 0.0
            for s in range(head, stop, width):
                mean += behaviour[uintp(s)] * totals[uintp(s)]
            totals[space.parent[uintp(first + i)]] += mean


@strict_kernel
def level(space: Space, across_infosets: bool, vector: Vector) -> None:
    """Give the largest entry to all actions of an infoset, or to one action in a whole block."""
    for block in range(len(space.blocks)):
        _, start, width, count = block_of(space, block)
        groups, apart, members, step = (
            (count, width, width, 1) if across_infosets else (width, 1, count, width)
        )
        for head in range(start, start + groups * apart, apart):
            largest = vector[uintp(head)]
            for s in range(head, head + members * step, step):
                largest = vector[uintp(s)] if vector[uintp(s)] > largest else largest
            for s in range(head, head + members * step, step):
                vector[uintp(s)] = largest
