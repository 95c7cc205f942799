"""The interface of a game's source that can exchange policies with OpenSpiel and with networks."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Generic, NamedTuple

import numpy as np
from numpy.typing import NDArray

from efg.model.arrays import Floats, Indices
from efg.model.game import AnyGame
from efg.model.labels import last_actions
from efg.model.markov.schedule import Schedule
from efg.model.policies import Moves
from efg.model.spaces import StrategySpace

if TYPE_CHECKING:
    import pyspiel


class ArrayPolicy(NamedTuple):
    """One player's policy as positions in an array that has a column for every action.

    Attributes:
        array: (rows, actions) numbers, not yet checked to be probabilities.
        cells: (sequences,) where the flattened array holds each sequence's last action.
        absent: The infosets that have no row. Their cells are ignored.
    """

    array: NDArray[np.number]
    cells: Indices
    absent: Indices


class TensorSource(ABC, Generic[AnyGame]):
    """A `Game.source` that has inputs for a network. The game's `moves` must be integers from 0."""

    @property
    @abstractmethod
    def action_count(self) -> int:
        """The number of distinct actions, which is the width of a network's output."""

    @abstractmethod
    def tensors(self, game: AnyGame, player: int, infosets: slice) -> NDArray[np.float32]:
        """Return a network's (infosets, features) input for a range of a player's infosets.

        A large game is read in many ranges, so the cost should be proportional to the range.

        Raises:
            UnsupportedGameError: If the game has no suitable tensors.
        """


class PolicySource(TensorSource[AnyGame]):
    """A `Game.source` that is an OpenSpiel game, or stands in for one.

    This is all that `efg.policies` and `nbsolve` ask of such a source. It only translates: the
    caller validates whatever it returns. Each method is given the game that was built from the
    source. That game's `spaces` hold the labels, which may be lazy (`efg.model.labels.OnDemand`),
    and its `moves` must be OpenSpiel's action numbers. `read_array` and `tensors` identify infosets
    by position, so they need no labels at all.

    Attributes:
        is_walkable: Whether the game is small enough for OpenSpiel's own code to have loaded it.
    """

    is_walkable: bool = True

    @property
    def has_native_labels(self) -> bool:
        """Whether a table's keys are always matched with the game's own labels.

        If not, a table with none of those labels is taken to be keyed by OpenSpiel's
        information-state strings, and goes to `tabulate`.
        """
        return True

    @abstractmethod
    def to_openspiel(
        self, game: AnyGame, behaviour: Sequence[Floats], schedules: Sequence[Schedule] | None
    ) -> "pyspiel.Policy":
        """Return both players' action probabilities as one OpenSpiel policy."""

    @abstractmethod
    def tabulate(
        self, game: AnyGame, policy: "pyspiel.Policy", player: int
    ) -> Mapping[str, Mapping[int, float]]:
        """Return `{infoset label: {action number: probability}}` wherever the policy answers."""

    def read_array(
        self, game: AnyGame, policy: "pyspiel.Policy", players: tuple[int, ...]
    ) -> Sequence[ArrayPolicy] | None:
        """Return a tabular policy's own array for each of `players`; None to use `tabulate`."""
        return None


def action_cells(space: StrategySpace, moves: Moves, rows: Indices, width: int) -> Indices:
    """Return each sequence's position in a flattened array that has a column for every action.

    Args:
        space: A player's strategy space.
        moves: For each of its infosets, the column of each action.
        rows: (infosets,) the array's row for each infoset.
        width: The number of columns.
    """
    cells = np.zeros(space.size, np.intp)
    cells[1:] = rows[space.owner[1:]] * width + last_actions(space, moves)[1:]
    return cells
