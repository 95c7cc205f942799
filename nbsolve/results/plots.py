"""Pictures of runs and of strategies. They need the extra `plot`."""

import re
from collections.abc import Iterable, Mapping
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any

from efg.support import validation
from efg.support.atomic import check_writable, replacing
from efg.support.optional import require
from nbsolve.kinds import kind_of
from nbsolve.results.solution import Solution
from nbsolve.results.summary import one_line

_AXES = {"seconds": "seconds", "iterations": "iteration", "passes": "passes"}
_MOST_BARS, _MOST_MARKERS = 30, 20
"""More would run into each other."""

_LEAST_PLAYED, _LEAST_VISIBLE = 1e-6, 1e-4
"""The smallest probability that gets a bar of its own, and a piece of a stacked bar."""

_LABEL_WIDTH = 52
"""Longer labels would leave the bars too little room."""

_FIELD_NAME = re.compile(r"\[(\w+)\b[^][]*\]")
"""OpenSpiel's card games name an infoset by fields in brackets, each led by a word."""


def plot_gap(
    solutions: Solution | Iterable[Solution] | Mapping[str, Solution],
    against: str = "seconds",
    ax: Any = None,
) -> Any:
    """Draw the gap of one run or several, on logarithmic axes.

    Args:
        solutions: The runs. Curves are labelled by their methods, or by the keys of a mapping.
        against: "seconds", "iterations" or "passes".
        ax: The Matplotlib axes to draw on; by default those of a new figure.

    Returns:
        The axes.

    Raises:
        ValueError: If `against` is none of these.
        ImportError: Without the extra `plot`.
    """
    field = _AXES[validation.choice("against", against, _AXES)]
    given = [solutions] if isinstance(solutions, Solution) else solutions
    runs = list(given.items()) if isinstance(given, Mapping) else [(s.method, s) for s in given]
    ax = ax or require("matplotlib.pyplot", "plot").subplots(layout="constrained")[1]
    for label, (_, solution) in zip(_labels(name for name, _ in runs), runs, strict=True):
        shown = [check for check in solution.history if getattr(check, field) and check.gap > 0]
        curve = [getattr(check, field) for check in shown], [check.gap for check in shown]
        marker = "o" if len(shown) < _MOST_MARKERS else ""
        ax.plot(*curve, marker=marker, markersize=4, label=label)
    if any(len(line.get_xdata()) for line in ax.lines):
        ax.set(xscale="log", yscale="log")
    title = ", ".join(dict.fromkeys(solution.game.name for _, solution in runs))
    ax.set(xlabel=against, ylabel="gap", title=_text(title, 60))
    ax.grid(alpha=0.3)
    ax.legend()
    return ax


def plot_strategies(solution: Solution, axes: Any = None) -> Any:
    """Draw both players' strategies as bars.

    A matrix game shows the 30 likeliest strategies; a tree, the 30 infosets that its player
    reaches most; a Markov game, the first 30 states, with the whole horizon left.

    Args:
        solution: What to draw.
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
    """Return where a picture would be saved, or raise if it could not be."""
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


def _draw_mixture(ax: Any, solution: Solution, player: int) -> int:
    (shares,) = solution.policy(player).values()
    played = [action for action, share in shares.items() if share >= _LEAST_PLAYED]
    shown = sorted(played, key=lambda action: -shares[action])[:_MOST_BARS]
    ax.barh(range(len(shown)), [shares[action] for action in shown])
    ax.set_yticks(range(len(shown)), _labels(shown))
    return len(played) - _MOST_BARS


def _draw_tree(numbers: dict[str, int], ax: Any, solution: Solution, player: int) -> int:
    """Return how many infosets are left out. `numbers` keeps each action's colour for reuse."""
    space, behaviour = solution.game.spaces[player], solution.behaviour[player]
    reach = kind_of(solution.game).prominence(player, (solution.x, solution.y)[player])
    likeliest = (-reach.round(9)).argsort(kind="stable")[:_MOST_BARS].tolist()
    shown = sorted(likeliest, key=space.infosets.__getitem__)
    colours = require("matplotlib", "plot").colormaps["tab20"]
    bars: dict[str, Any] = {}
    for row, infoset in enumerate(shown):
        left, shares = 0.0, behaviour[space.sequences(infoset)]
        for action, p in zip(space.actions[infoset], shares, strict=True):
            if p >= _LEAST_VISIBLE:
                number = numbers.setdefault(action, len(numbers))
                colour = colours((2 * number + number // 10) % 20)  # Dark shades, then light.
                bars[action] = ax.barh(row, p, left=left, color=colour, edgecolor="white")
            left += p
    ax.set_yticks(range(len(shown)), _labels(space.infosets[i] for i in shown), fontsize=8)
    ax.set_xlim(0, 1)
    labels = _labels(bars)
    ax.legend(bars.values(), labels, loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
    return len(reach) - _MOST_BARS


def _labels(names: Iterable[str]) -> list[str]:
    """Return short labels, which differ wherever the names do.

    If cutting out the middles of long names makes two alike, every label gets a number.
    """
    given = list(map(str, names))
    lines = _without_redundant_fields(list(map(one_line, given)))
    labels = list(map(_text, lines))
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


def _text(label: str, width: int = _LABEL_WIDTH) -> str:
    """A short label that Matplotlib will not read as mathematics. Both its ends are kept."""
    line = one_line(str(label))
    if len(line) > width:
        line = f"{line[: width // 2]}…{line[1 - width // 2 :]}"
    return line.replace("$", r"\$")
