"""The states of a Markov game and what follows from each pair of actions, as plain arrays."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from operator import attrgetter
from typing import Any, NamedTuple, overload

import numpy as np

from efg.model.arrays import Floats, Indices, frozen
from efg.model.spaces import Treeplex, arrange

_RENAMED = {"menus": "action_sets", "first_cell": "first_pair"}
"""The attributes of `StateGraph` that released pickles store under other names."""


class ActionSets(NamedTuple):
    """One player's actions. States that offer the same ones share a set_of_state.

    Attributes:
        set_of_state: (states,) each state's set_of_state, or -1 where the player does not act.
        labels: For each set_of_state, a distinct name for each action.
        moves: For each set_of_state, the actions as the source identifies them.
    """

    set_of_state: Indices
    labels: Sequence[Sequence[str]]
    moves: Sequence[Sequence[Any]]

    @property
    def menu(self) -> Indices:
        """The name under which `set_of_state` was released."""
        return self.set_of_state


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class StateGraph:
    """Each state has a small matrix of cells, with a row for each action of player 0.

    A player who does not act has one row or column, and no infoset. Chance has no states: its
    moves are folded into the rewards and transitions.

    Attributes:
        names: A distinct name for each state.
        action_sets: Each player's actions.
        rewards: (cells,) player 0's expected reward. Cells go state by state, and then row by row.
        transitions: (cells, states) CSR probabilities. What a row lacks of 1 ends the game.
        start: (states,) the probability that play begins in each. What it lacks of 1 likewise.
        opening: Player 0's expected reward before the first decision.
        final: (states,) player 0's further reward if the horizon finds play there.
        roundings: Each probability is true to so many roundoffs of itself, and each reward to so
            many of itself plus `cancelled`.
        cancelled: The most that gains and losses can have cancelled in one expected reward.
        is_given: Whether these are the user's own arrays, which hold for any discount and horizon.
            A walk stops at its horizon, and may fold its discount into `final`.
    """

    names: Sequence[str]
    action_sets: tuple[ActionSets, ActionSets]
    rewards: Floats
    transitions: Any
    start: Floats
    opening: float = 0.0
    final: Floats
    roundings: float = 0.0
    cancelled: float = 0.0
    is_given: bool = False

    def __len__(self) -> int:
        return len(self.names)

    def __setstate__(self, state: dict[str, object]) -> None:
        vars(self).update({_RENAMED.get(name, name): value for name, value in state.items()})

    # The names under which two attributes were released.
    menus = property(attrgetter("action_sets"))
    first_cell = property(attrgetter("first_pair"))

    @cached_property
    def counts(self) -> Indices:
        """(states, 2) the rows and the columns of each state's matrix."""
        counts = [
            np.array([*map(len, each.labels), 1])[each.set_of_state] for each in self.action_sets
        ]
        return frozen(np.column_stack(counts))

    @cached_property
    def first_pair(self) -> Indices:
        """(states + 1,) where each state's cells begin."""
        return _starts(self.counts.prod(axis=1))

    @cached_property
    def layouts(self) -> tuple["Layout", "Layout"]:
        """How each player's strategy vector is laid out."""
        return _layout(self, 0), _layout(self, 1)

    def describe(self, cell: int) -> str:
        """Return a cell's state and actions in words, for an error."""
        state = int(np.searchsorted(self.first_pair, cell, "right")) - 1
        pair = divmod(cell - self.first_pair[state], self.counts[state, 1])
        actions = [
            repr(each.labels[each.set_of_state[state]][action])
            for each, action in zip(self.action_sets, pair, strict=True)
            if each.set_of_state[state] >= 0
        ]
        words = f"action{'s' * (len(actions) > 1)} {' and '.join(actions)}"
        return f"state {self.names[state]!r}, {words}"


class Layout(NamedTuple):
    """A player's strategies, as a treeplex with a first decision for each state where it acts.

    So a strategy vector holds 1, and then the probability of each action in each such state.

    Attributes:
        space: The treeplex. An infoset has its state's name.
        states: (infosets,) the state of each infoset.
        first_action: (states + 1,) where each state's actions begin in `places`.
        places: Where the strategy vector holds each action, state by state. A player who does not
            act has the place 0, whose probability is 1.
    """

    space: Treeplex
    states: Indices
    first_action: Indices
    places: Indices


class Picked(Sequence[Any]):
    """`[items[k] for k in numbers]`, without the memory of a list."""

    def __init__(self, items: Sequence[Any], numbers: Indices) -> None:
        self._items, self._numbers = items, numbers

    def __len__(self) -> int:
        return len(self._numbers)

    def __getitem__(self, index: Any) -> Any:
        if isinstance(index, slice):
            return Picked(self._items, self._numbers[index])
        return self._items[self._numbers[index]]

    def __iter__(self) -> Iterator[Any]:
        return map(self._items.__getitem__, self._numbers.tolist())


class Numbered(Sequence[str]):
    """The names "0", "1" and so on, written only when they are read."""

    def __init__(self, count: int) -> None:
        self._numbers = range(count)

    def __len__(self) -> int:
        return len(self._numbers)

    @overload
    def __getitem__(self, index: int) -> str: ...
    @overload
    def __getitem__(self, index: slice) -> Sequence[str]: ...
    def __getitem__(self, index: int | slice) -> str | Sequence[str]:
        found = self._numbers[index]
        return str(found) if isinstance(found, int) else tuple(map(str, found))

    def __iter__(self) -> Iterator[str]:
        return map(str, self._numbers)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Numbered | list | tuple) and list(self) == list(other)

    def __hash__(self) -> int:
        return hash(tuple(self))

    def __repr__(self) -> str:
        return repr(self[:]) if len(self) <= 10 else f"('0', '1', ..., {self[-1]!r})"


def _starts(lengths: Indices) -> Indices:
    return frozen(np.concatenate([[0], np.cumsum(lengths)]))


def _layout(graph: StateGraph, player: int) -> Layout:
    action_sets, counts = graph.action_sets[player], graph.counts[:, player]
    acts = action_sets.set_of_state >= 0
    top = np.zeros(acts.sum(), np.int64)
    blocks, parent, order, renumbered = arrange(top, counts[acts], top)
    states = frozen(np.flatnonzero(acts)[order])
    places = np.zeros(counts.sum(), np.int64)
    places[acts.repeat(counts)] = renumbered[1:]
    labels = (
        Picked(graph.names, states),
        Picked(action_sets.labels, action_sets.set_of_state[states]),
    )
    return Layout(Treeplex(blocks, parent, *labels), states, _starts(counts), frozen(places))


Menus = ActionSets  # Released pickles name the class so.
