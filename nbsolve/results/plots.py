"""Matplotlib plots of convergence and of strategies. They need the extra `plot`."""

import re
from collections.abc import Iterable, Mapping, Sequence
from functools import partial
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from efg.support import validation
from efg.support.atomic import check_writable, replacing
from efg.support.optional import require
from nbsolve.kinds import kind_of
from nbsolve.results.solution import Solution
from nbsolve.results.summary import one_line

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.container import BarContainer

_CHECK_FIELDS = {"seconds": "seconds", "iterations": "iteration", "passes": "passes"}
"""For each choice of horizontal axis, the field of `Check` that it shows."""

_MAX_BARS = 30
"""The labels of more bars than this would overlap."""

_MAX_MARKERS = 20
"""A curve with at least this many points is drawn without markers, since they would overlap."""

_MIN_BAR_PROBABILITY = 1e-6
"""A pure strategy with a smaller probability counts as outside the support, and gets no bar."""

_MIN_SEGMENT_PROBABILITY = 1e-4
"""An action with a smaller probability would be invisible in a stacked bar, and is left out."""

_LABEL_WIDTH = 52
"""Longer labels would leave the bars too little room."""

_FIELD_NAME = re.compile(r"\[(\w+)\b[^][]*\]")
"""OpenSpiel's card games name an infoset by fields in brackets, each led by a word."""


def plot_gap(
    solutions: Solution | Iterable[Solution] | Mapping[str, Solution],
    against: str = "seconds",
    ax: "Axes | None" = None,
) -> "Axes":
    """Draw the gap of one run or several, on logarithmic axes.

    Args:
        solutions: The runs. Curves are labelled by their methods, or by the keys of a mapping.
        against: The horizontal axis: "seconds", "iterations" or "passes".
        ax: The Matplotlib axes to draw on; by default those of a new figure.

    Returns:
        The axes.

    Raises:
        ValueError: If `against` is none of these.
        ImportError: Without the extra `plot`.
    """
    field = _CHECK_FIELDS[validation.choice("against", against, _CHECK_FIELDS)]
    given = [solutions] if isinstance(solutions, Solution) else solutions
    runs = list(given.items()) if isinstance(given, Mapping) else [(s.method, s) for s in given]
    ax = ax or require("matplotlib.pyplot", "plot").subplots(layout="constrained")[1]
    for label, (_, solution) in zip(_labels(name for name, _ in runs), runs, strict=True):
        shown = [check for check in solution.history if getattr(check, field) and check.gap > 0]
        curve = [getattr(check, field) for check in shown], [check.gap for check in shown]
        marker = "o" if len(shown) < _MAX_MARKERS else ""
        ax.plot(*curve, marker=marker, markersize=4, label=label)
    if any(np.size(line.get_xdata()) for line in ax.lines):
        ax.set(xscale="log", yscale="log")
    title = ", ".join(dict.fromkeys(solution.game.name for _, solution in runs))
    ax.set(xlabel=against, ylabel="gap", title=_short_label(title, 60))
    ax.grid(alpha=0.3)
    ax.legend()
    return ax


def plot_strategies(solution: Solution, axes: "Sequence[Axes] | None" = None) -> "Sequence[Axes]":
    """Draw both players' strategies as bar charts.

    For a matrix game, each chart shows the 30 most probable pure strategies. For a tree, it shows
    the 30 infosets that the player's own strategy reaches most often. For a Markov game, it shows
    the first 30 states, with the whole horizon left.

    Args:
        solution: The result whose strategies are drawn.
        axes: Two Matplotlib axes, one for each player; by default those of a new figure.

    Returns:
        The pair of axes.

    Raises:
        ImportError: If a figure is needed, without the extra `plot`.
    """
    if axes is None:
        pyplot = require("matplotlib.pyplot", "plot")
        axes = pyplot.subplots(1, 2, figsize=(13, 5.5), layout="constrained")[1]
    draw = partial(_draw_tree, {}) if solution.game.spaces[0].rooted else _draw_mixture
    for player, ax in enumerate(axes):
        left_out = draw(ax, solution, player)
        note = f" ({left_out:,} more not shown)" if left_out > 0 else ""
        ax.set(title=f"Player {player}{note}", xlabel="probability")
        ax.invert_yaxis()
    return axes


def picture_path(path: str | PathLike[str]) -> Path:
    """Return `path` after checking that it is writable and names a known image format."""
    known = require("matplotlib.figure", "plot").Figure().canvas.get_supported_filetypes()
    if Path(path).suffix.lower()[1:] not in known:
        raise ValueError(f"A plot's name must end in .png, .svg, .pdf or the like, not {path}.")
    check_writable(path)
    return Path(path)


def save_gap_plot(solutions: Iterable[Solution], path: Path) -> None:
    """Write the gaps against time and against iterations, side by side. No window opens."""
    figure = require("matplotlib.figure", "plot").Figure((11, 4.5), layout="constrained")
    for against, ax in zip(("seconds", "iterations"), figure.subplots(1, 2), strict=True):
        plot_gap(solutions, against, ax)
    with replacing(path) as file:
        figure.savefig(file, format=path.suffix.lower()[1:])


def _draw_mixture(ax: "Axes", solution: Solution, player: int) -> int:
    """Draw a bar for each pure strategy in the support. Return how many did not fit."""
    (probabilities,) = solution.policy(player).values()
    played = [
        action
        for action, probability in probabilities.items()
        if probability >= _MIN_BAR_PROBABILITY
    ]
    shown = sorted(played, key=lambda action: -probabilities[action])[:_MAX_BARS]
    ax.barh(range(len(shown)), [probabilities[action] for action in shown])
    ax.set_yticks(range(len(shown)), _labels(shown))
    return len(played) - _MAX_BARS


def _draw_tree(colour_indices: dict[str, int], ax: "Axes", solution: Solution, player: int) -> int:
    """Draw a stacked bar for each infoset. Return how many infosets did not fit.

    `colour_indices` is filled in as actions appear, so that both players' charts use the same
    colour for the same action.
    """
    space, behaviour = solution.game.spaces[player], solution.behaviour[player]
    reach = kind_of(solution.game).prominence(player, (solution.x, solution.y)[player])
    likeliest = (-reach.round(9)).argsort(kind="stable")[:_MAX_BARS].tolist()
    shown = sorted(likeliest, key=space.infosets.__getitem__)
    colours = require("matplotlib", "plot").colormaps["tab20"]
    bars: dict[str, BarContainer] = {}
    for row, infoset in enumerate(shown):
        left, probabilities = 0.0, behaviour[space.sequences(infoset)]
        for action, p in zip(space.actions[infoset], probabilities, strict=True):
            if p >= _MIN_SEGMENT_PROBABILITY:
                number = colour_indices.setdefault(action, len(colour_indices))
                colour = colours((2 * number + number // 10) % 20)  # Dark shades, then light.
                bars[action] = ax.barh(row, p, left=left, color=colour, edgecolor="white")
            left += p
    ax.set_yticks(range(len(shown)), _labels(space.infosets[i] for i in shown), fontsize=8)
    ax.set_xlim(0, 1)
    labels = _labels(bars)
    ax.legend(bars.values(), labels, loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
    return len(reach) - _MAX_BARS


def _labels(names: Iterable[str]) -> list[str]:
    """Return short labels, which differ wherever the names do.

    If cutting out the middles of long names makes two alike, every label gets a number.
    """
    given = list(map(str, names))
    lines = _without_redundant_fields(list(map(one_line, given)))
    labels = list(map(_short_label, lines))
    if len(set(labels)) < len(set(given)):
        return [f"{label} ({number})" for number, label in enumerate(labels, 1)]
    return labels


def _without_redundant_fields(lines: list[str]) -> list[str]:
    """Drop fields such as "[Pot: 2]", from the left, while the lines are long and stay distinct."""
    for name in dict.fromkeys(_FIELD_NAME.findall("".join(lines))):
        if max(map(len, lines)) <= _LABEL_WIDTH:
            break
        shorter = [re.sub(rf"\[{name}\b[^][]*\]", "", line) for line in lines]
        if len(set(shorter)) == len(set(lines)) > 1:
            lines = shorter
    return lines


def _short_label(label: str, width: int = _LABEL_WIDTH) -> str:
    """Shorten a label by cutting out its middle, and escape Matplotlib's mathtext."""
    line = one_line(str(label))
    if len(line) > width:
        line = f"{line[: width // 2]}…{line[1 - width // 2 :]}"
    return line.replace("$", r"\$")
