"""Policies as tables, `{infoset: {action: probability}}`. `efg.policies` reads them back."""

from collections.abc import Hashable, Mapping, Sequence
from itertools import chain
from typing import Any, TypeAlias

import numpy as np

from efg.model.arrays import Floats
from efg.model.spaces import StrategySpace

Policy: TypeAlias = dict[str, dict[str, float]]

Moves: TypeAlias = Sequence[Sequence[Hashable]]
"""For each of a player's infosets, the actions as the game's source identifies them."""


def as_policy(space: StrategySpace, behaviour: Floats) -> Policy:
    """Return the table of a behaviour vector: the probability of each sequence's last action."""
    rows = chain.from_iterable(
        behaviour[start : start + width * count].reshape(count, width).T.tolist()
        for _, start, width, count in space.blocks.tolist()
    )
    return dict(zip(space.infosets, map(dict, map(zip, space.actions, rows)), strict=True))


def stated_rows(space: StrategySpace, behaviour: Floats) -> dict[int, Floats]:
    """Return the probabilities of each infoset at which `behaviour` is not NaN, by its position."""
    # This avoids `space.owner`, which takes as much memory as a strategy.
    sequences = np.flatnonzero(~np.isnan(behaviour[space.rooted :])) + space.rooted
    first, start, width, _ = space.blocks[space.blocks[:, 1].searchsorted(sequences, "right") - 1].T
    infosets = np.unique(first + (sequences - start) % width)
    return {infoset: behaviour[space.sequences(infoset)] for infoset in infosets.tolist()}


def named_rows(space: StrategySpace, rows: Mapping[int, Floats]) -> Policy:
    """Return the table of some infosets' probabilities. No other infoset's labels are made."""
    return {
        space.infosets[infoset]: dict(zip(space.actions[infoset], row.tolist(), strict=True))
        for infoset, row in rows.items()
    }


def stated_policy(space: StrategySpace, behaviour: Floats) -> Policy:
    """Return the table of the infosets at which `behaviour` is not NaN."""
    return named_rows(space, stated_rows(space, behaviour))


def as_row(row: Any, place: str) -> dict[Any, float]:
    """Return whatever a user gave for one infoset as `{action: probability}`, or raise."""
    try:
        return {action: float(probability) for action, probability in dict(row).items()}
    except (TypeError, ValueError, OverflowError):
        raise ValueError(f"The policy at {place} must map each action to a number.") from None
