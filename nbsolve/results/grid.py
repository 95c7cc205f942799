"""A hold'em node as the 13 x 13 grid that players read. It needs the extra `plot`."""

import textwrap
from collections import Counter, defaultdict
from itertools import combinations
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from efg.catalogue import cards
from efg.support.atomic import replacing
from efg.support.optional import require
from nbsolve.kernels.jit import Vector
from nbsolve.results.nodes import Node

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.typing import ColorType

_RANKS = cards.RANKS[::-1]
_SIZE = 8.0, 8.8  # Inches: a square grid, with room for the title and the legend.
_TITLE_WIDTH = 80  # The characters that fit across the figure.
_LEGEND_COLUMNS = 4  # The labels that fit across the figure.
_PASSIVE = {"fold": "#6fa8dc", "check": "#7cc47f", "call": "#7cc47f"}
_EMPTY = "#eeeeee"
_FAINT_TEXT = "#a0a0a0"

_LIGHTEST = 0.4
"""The position of the smallest bet on the colour map "Reds"."""

_DARKEST = 0.78
"""The position of the largest bet on that colour map."""

_LEAST_PRESENT = 0.005
"""A cell's name is greyed out if its bar is lower than this fraction of the cell."""


def plot_grid(node: Node, ax: "Axes | None" = None) -> "Axes":
    """Draw a hold'em node with pairs on the diagonal, suited hands above it, and offsuit below.

    The height of a cell's bar is the fraction of its hands that are still in the player's range.
    The bar has one coloured segment for each action, whose width is that action's frequency among
    those hands, allowing for card removal.

    Args:
        node: From `Solution.node`.
        ax: The Matplotlib axes to draw on; by default those of a new figure.

    Returns:
        The axes.

    Raises:
        ValueError: If the game is not hold'em.
        ImportError: Without the extra `plot`.
    """
    check_is_holdem(node.board)
    ax = ax or require("matplotlib.pyplot", "plot").subplots(figsize=_SIZE, layout="constrained")[1]
    played: dict[tuple[int, int], Vector] = defaultdict(lambda: np.zeros(len(node.actions)))
    weights: dict[tuple[int, int], float] = defaultdict(float)
    for hand, weight, probability, strategy in node.reached():
        if probability:  # Otherwise every hand of the opponent's shares a card with this one.
            cell = _cell(*cards.read_cards(hand))
            weights[cell] += weight
            played[cell] += probability * strategy
    unseen = set(range(cards.DECK)).difference(cards.read_cards(node.board))
    possible = Counter(_cell(*pair) for pair in combinations(unseen, 2))
    cells = [(row, column) for row in range(len(_RANKS)) for column in range(len(_RANKS))]
    (rows, columns), masses = np.transpose(cells), np.array([played[cell] for cell in cells])
    heights = np.array([weights[cell] / max(possible[cell], 1) for cell in cells])
    widths = masses / np.maximum(masses.sum(axis=1, keepdims=True), np.finfo(float).tiny)
    lefts = columns[:, None] + widths[:, ::-1].cumsum(axis=1)[:, ::-1] - widths  # Big bets first.
    for k, colour in reversed(list(enumerate(_colours(node)))):
        label = f"{node.actions[k]}  {node.frequencies[k]:.1%}"
        ax.bar(
            lefts[:, k], -heights, widths[:, k], rows + 1, align="edge", color=colour, label=label
        )
    for (row, column), height in zip(cells, heights, strict=True):
        colour = "black" if height >= _LEAST_PRESENT else _FAINT_TEXT
        ax.text(column + 0.07, row + 0.08, _name(row, column), va="top", color=colour, fontsize=9)
    lines, side = range(len(_RANKS) + 1), len(_RANKS)
    ax.hlines(lines, 0, side, "white", linewidth=1.5)
    ax.vlines(lines, 0, side, "white", linewidth=1.5)
    ax.set(xlim=(0, side), ylim=(side, 0), xticks=[], yticks=[], aspect="equal", facecolor=_EMPTY)
    ax.set_title(textwrap.fill(node.title, _TITLE_WIDTH))
    ax.spines[:].set_visible(False)
    ax.legend(loc="upper center", bbox_to_anchor=(0.5, 0), ncols=_LEGEND_COLUMNS, frameon=False)
    return ax


def check_is_holdem(board: str) -> None:
    """Raise unless a node with this board has a grid."""
    if not (board and cards.read_cards(board)):
        raise ValueError("Only holdem and river have a grid of hands. Print this node instead.")


def save_grid(node: Node, path: Path) -> None:
    """Write the grid to a file. No window opens."""
    figure = require("matplotlib.figure", "plot").Figure(_SIZE, layout="constrained")
    plot_grid(node, figure.subplots())
    with replacing(path) as file:
        figure.savefig(file, format=path.suffix.lower()[1:])


def _cell(one: int, other: int) -> tuple[int, int]:
    high, low = sorted(len(_RANKS) - 1 - card // 4 for card in (one, other))
    return (high, low) if one % 4 == other % 4 else (low, high)


def _name(row: int, column: int) -> str:
    suffix = "" if row == column else "s" if row < column else "o"
    return _RANKS[min(row, column)] + _RANKS[max(row, column)] + suffix


def _colours(node: Node) -> list["ColorType"]:
    passive = [_PASSIVE[action] for action in node.actions if action in _PASSIVE]
    shades = np.linspace(_LIGHTEST, _DARKEST, len(node.actions) - len(passive))
    return [*passive, *map(require("matplotlib", "plot").colormaps["Reds"], shades)]
