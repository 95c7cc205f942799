"""Labels that are made only when they are asked for, since millions take minutes."""

from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property
from typing import Any, NoReturn

import numpy as np

from efg.model.arrays import Indices
from efg.model.policies import Moves
from efg.model.spaces import StrategySpace
from efg.support.errors import GameError

MOST_LABELS = 200_000
"""A solution's file omits lazily made labels, and a Markov game's policy table, if the game has
more actions than this. `save_policy` still writes them."""


class OnDemand(Sequence[Any]):
    """A lazy sequence with one item for each infoset. Iterating over it makes and keeps them all.

    A saved solution omits lazy labels if the game has more than `MOST_LABELS` actions.

    Attributes:
        is_always_saved: Whether to save the labels whatever the game's size, because users'
            programs read them from the file.
    """

    is_always_saved = False

    def __init__(self, count: int) -> None:
        self._count = count

    def __len__(self) -> int:
        return self._count

    def __getitem__(self, index: Any) -> Any:
        if "_all" in vars(self) or isinstance(index, slice):
            return self._all[index]
        return self._one(range(self._count)[index])

    def __iter__(self) -> Iterator[Any]:
        return iter(self._all)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Sequence) and self._all == tuple(other)

    __hash__ = None  # type: ignore[assignment]

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_all"}

    @cached_property
    def _all(self) -> tuple[Any, ...]:
        return self._make_all()

    def _one(self, infoset: int) -> Any:
        raise NotImplementedError

    def _make_all(self) -> tuple[Any, ...]:
        return tuple(map(self._one, range(self._count)))


class Searchable(OnDemand):
    """Lazy infoset labels, any of which can be looked up without making the others."""

    def numbers_near(self, names: Iterable[str]) -> dict[str, int]:
        """Return a small `{label: position}` table that covers every infoset in `names`.

        A name may differ from its label in whitespace.
        """
        raise NotImplementedError

    def __contains__(self, name: object) -> bool:
        return isinstance(name, str) and name in self.numbers_near([name])

    def index(self, name: object, start: int = 0, stop: int | None = None) -> int:
        number = self.numbers_near([name]).get(name) if isinstance(name, str) else None
        if number is None or number not in range(len(self))[start:stop]:
            raise ValueError(f"There is no infoset {name!r}.")
        return number


class AbsentLabels(OnDemand):
    """Stands for the labels that a solution's file left out."""

    def _one(self, infoset: int) -> NoReturn:
        raise GameError("The file holds no labels: give load_solution the game as well.")


class _Picked(OnDemand):
    def __init__(self, items: Sequence[Any], numbers: Indices) -> None:
        super().__init__(len(numbers))
        self._items, self._numbers = items, numbers

    def _one(self, infoset: int) -> Any:
        return self._items[int(self._numbers[infoset])]


def picked(items: Sequence[Any], numbers: Indices) -> Sequence[Any]:
    """Return the items at these positions, without making any that are made on demand."""
    if isinstance(items, OnDemand):
        return _Picked(items, numbers)
    return tuple(map(items.__getitem__, numbers.tolist()))


def last_actions(space: StrategySpace, moves: Moves) -> Indices:
    """Return the (sequences,) last action of each sequence, given actions that are integers.

    The entry of the empty sequence means nothing.
    """
    if (stored := getattr(moves, "last_actions", None)) is not None:  # Compiled rules keep it.
        return stored
    actions = np.zeros(space.size, np.intp)
    for first, start, width, count in space.blocks.tolist():
        block = np.array(moves[first : first + width], np.intp)
        actions[start : start + width * count] = block.T.ravel()
    return actions


def keeps_labels(spaces: Sequence[StrategySpace]) -> bool:
    """Whether a solution's file names the infosets and actions of these strategy spaces."""
    left_out = OnDemand if sum(space.size for space in spaces) > MOST_LABELS else AbsentLabels
    names = (space.infosets for space in spaces)
    return not any(isinstance(each, left_out) and not each.is_always_saved for each in names)
