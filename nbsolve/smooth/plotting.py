"""A picture of a game with two variables."""

from collections.abc import Iterable
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from efg.support.optional import require
from nbsolve.smooth.constraints import ConstraintLike, as_constraint
from nbsolve.smooth.game import SmoothGame
from nbsolve.smooth.search import checked_bounds, critical_points
from nbsolve.smooth.verdict import Result, Status

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MARKS = {
    Status.STRICT_LOCAL_NASH: ("*", 260, "gold"),
    Status.BOUNDARY_EQUILIBRIUM: ("D", 70, "gold"),
    Status.NOT_NASH: ("X", 80, "white"),
    Status.DEGENERATE: ("o", 50, "silver"),
}
"""The marker, its area and its colour, for each kind of critical point."""
_INCHES = 8.5, 6
"""Wide enough for a square picture with its legend beside it."""
_GRID_POINTS = 121
"""Samples of the field along each axis: enough for smooth lines, and quick in Python."""


def plot(
    game: SmoothGame,
    bounds: ArrayLike,
    results: Iterable[Result] | Result = (),
    constraint: ConstraintLike | None = None,
    ax: "Axes | None" = None,
) -> "Axes":
    """Draw the flow along `-ω`, the critical points by kind, and the paths of `results`.

    Args:
        game: A game in which each player has one variable.
        bounds: (2, 2) the lower and upper limit of `x`, and then of `y`.
        results: One result or several. Each has a path if it was solved with `trajectory=True`.
        constraint: A `Constraint`, or a function that projects. What lies outside is shaded.
        ax: The Matplotlib axes to draw on. By default, those of a new figure.

    Returns:
        The axes.

    Raises:
        ValueError: If the game has more variables, or `bounds` is not as described.
        ImportError: If Matplotlib is not installed.
    """
    if game.size != 2:
        raise ValueError(f"Only a game of two variables can be drawn; this has {game.size}.")
    box = checked_bounds(game, bounds)
    if ax is None:
        _, ax = require("matplotlib.pyplot", "plot").subplots(figsize=_INCHES, layout="constrained")
    xs, ys = (np.linspace(low, high, _GRID_POINTS) for low, high in box)
    grid = np.stack(np.meshgrid(xs, ys), axis=-1)
    with np.errstate(all="ignore"):
        flow = np.ma.masked_invalid(-np.apply_along_axis(game.field, -1, grid))
    ax.streamplot(xs, ys, flow[..., 0], flow[..., 1], color="0.75", linewidth=0.6, density=1.3)
    if constraint is not None:
        nearest = np.apply_along_axis(as_constraint(constraint).project, -1, grid)
        outside = np.linalg.norm(nearest - grid, axis=-1)
        ax.contourf(xs, ys, outside, [(xs[1] - xs[0]) / 4, np.inf], colors="0.5", alpha=0.25)

    for result in [results] if isinstance(results, Result) else results:
        path = result.point[None] if result.trajectory is None else result.trajectory
        label = f"{result.method}: {result.status}"
        ax.plot(*path.T, "o-", markevery=[0], markersize=5, linewidth=1.6, label=label, zorder=3)
    found = critical_points(game, box, constraint)
    for status, (marker, size, colour) in _MARKS.items():
        if points := [result.point for result in found if result.status is status]:
            (x, y), label = np.transpose(points), status.replace("_", " ")
            ax.scatter(
                x, y, size, marker=marker, color=colour, edgecolor="black", label=label, zorder=4
            )
    labels = {"xlabel": f"{game.names[0]} (minimises)", "ylabel": f"{game.names[1]} (maximises)"}
    ax.set(xlim=box[0], ylim=box[1], **labels)
    if ax.get_legend_handles_labels()[0]:
        ax.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
    return ax
