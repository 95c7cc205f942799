"""One player's infosets and sequences, numbered during a walk and checked for perfect recall."""

from bisect import bisect_right
from collections.abc import Hashable, Sequence

import numpy as np

from efg.model.arrays import Indices
from efg.model.spaces import Treeplex, arrange, distinct_names
from efg.support.errors import GameError, UnsupportedGameError
from efg.support.text import MOST_SHOWN
from efg.walk.recall import Step, first_difference
from efg.walk.rules import Action


class ImperfectRecallError(UnsupportedGameError):
    """A player reaches one infoset through two different sequences of its own."""


class Infosets:
    """Infosets and sequences, numbered in the order in which the walk finds them.

    Sequence 0 is the empty sequence. The sequences of one infoset have consecutive numbers.

    Attributes:
        known: Maps an infoset's key to its parent sequence, its actions and its first sequence.
    """

    def __init__(self, player: int) -> None:
        self._player = player
        self.known: dict[Hashable, tuple[int, Action, int]] = {}
        self._first: list[int] = []
        self._labels: list[tuple[str, ...]] = []
        # Most infosets repeat a few lists of actions; one copy of each is kept.
        self._shared: dict[tuple[Action, ...], tuple[list[Action], tuple[str, ...]]] = {}
        self._sequences = 1

    def add(
        self, key: Hashable, moves: Sequence[Action], labels: Sequence[str], parent: int
    ) -> int:
        """Record a new infoset, reached by sequence `parent`. Return its first sequence."""
        if not len(moves):
            raise GameError(
                f"Infoset {str(key)!r} of player {self._player} has no action, "
                "yet the game is not over there."
            )
        first, shared = self._sequences, self._shared.get(signature := (*moves, *labels))
        if shared is None:
            shared = self._shared[signature] = list(moves), distinct_names(labels)
        self.known[key] = parent, shared[0], first
        self._first.append(first)
        self._labels.append(shared[1])
        self._sequences += len(moves)
        return first

    def revisit(self, key: Hashable, moves: Sequence[Action], parent: int) -> int:
        """Return a known infoset's first sequence, after checking its parent and actions."""
        known_parent, known_moves, first = self.known[key]
        if known_parent != parent:
            raise ImperfectRecallError(
                f"The game has imperfect recall: player {self._player} reaches infoset "
                f"{str(key)!r} both after playing {self.describe(known_parent)} and after "
                f"{self.describe(parent)}. "
                f"{first_difference(self._steps(known_parent), self._steps(parent))} "
                "An infoset must identify all of its player's earlier infosets and actions."
            )
        if known_moves != list(moves):
            raise GameError(
                f"Infoset {str(key)!r} of player {self._player} offers the actions "
                f"{known_moves} at one node and {list(moves)} at another."
            )
        return first

    def absorb(self, other: "Infosets") -> Indices:
        """Merge in another walk's infosets, and return the new number of each of its sequences."""
        numbers = [0]
        for key, labels in zip(other.known, other._labels, strict=True):
            parent, moves, _ = other.known[key]
            if key in self.known:
                first = self.revisit(key, moves, numbers[parent])
            else:
                first = self.add(key, moves, labels, numbers[parent])
            numbers += range(first, first + len(moves))
        return np.array(numbers, np.uint32)

    def describe(self, sequence: int) -> str:
        """Return the actions of a sequence as text; of a long sequence, only the last few."""
        actions = [action for _, action in self._steps(sequence)]
        return f"[{'..., ' * (len(actions) > MOST_SHOWN)}{', '.join(actions[-MOST_SHOWN:])}]"

    def _steps(self, sequence: int) -> list[Step]:
        """Return the infosets and actions of a sequence, from the root down."""
        keys, steps = list(self.known), []
        while sequence:
            infoset = bisect_right(self._first, sequence) - 1
            action = self._labels[infoset][sequence - self._first[infoset]]
            steps.append((str(keys[infoset]), action))
            sequence, _, _ = self.known[keys[infoset]]
        return steps[::-1]

    def finish(self) -> tuple[Treeplex, Sequence[Sequence[Action]], Indices]:
        """Return the treeplex, its infosets' moves, and the final number of each sequence."""
        parent = np.array([parent for parent, _, _ in self.known.values()], np.int64)
        count = np.diff(np.array([*self._first, self._sequences]))
        depth = [0]
        for above in np.searchsorted(self._first, parent, side="right").tolist():
            depth.append(depth[above] + 1)
        blocks, parents, order, renumber = arrange(parent, count, np.array(depth[1:], np.int64))
        names, order = distinct_names(self.known, keep_empty=True), order.tolist()
        moves = [moves for _, moves, _ in self.known.values()]
        treeplex = Treeplex(
            blocks, parents, tuple(names[i] for i in order), tuple(self._labels[i] for i in order)
        )
        return treeplex, tuple(moves[i] for i in order), renumber.astype(np.int32)
