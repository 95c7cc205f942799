"""Minimising a convex function of a step `t` in [0, 1]."""

from collections.abc import Callable

Piece = tuple[float, float]
"""A linear function of `t`: its value at 0, and its slope."""

_MOST_PIECES = 100
"""Far more than a search visits, unless rounding makes it cycle."""

_SEARCH_WIDTH = 1e-9
"""A ternary search narrows the step to this width."""


def exact_step(top_piece: Callable[[float], Piece]) -> float:
    """Return the `t` that minimises a convex piecewise linear function, by cutting planes.

    `top_piece(t)` returns the linear piece that is active at `t`. A falling and a rising piece
    bracket the minimum. The piece that is active where they cross replaces one of them, until no
    new piece is found.
    """
    falling, rising = top_piece(0.0), top_piece(1.0)
    if falling[1] >= 0 or rising[1] <= 0:
        return 0.0 if falling[1] >= 0 else 1.0
    for _ in range(_MOST_PIECES):
        t = min(max((falling[0] - rising[0]) / (rising[1] - falling[1]), 0.0), 1.0)
        top = top_piece(t)
        if top in (falling, rising) or top[1] == 0:
            break
        falling, rising = (top, rising) if top[1] < 0 else (falling, top)
    return t


def ternary_step(function: Callable[[float], float]) -> float:
    """Return the `t` that minimises `function`, by ternary search."""
    low, high = 0.0, 1.0
    while high - low > _SEARCH_WIDTH:
        left, right = (2 * low + high) / 3, (low + 2 * high) / 3
        low, high = (low, right) if function(left) < function(right) else (left, high)
    return (low + high) / 2
