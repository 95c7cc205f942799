"""Depth-first traversal of a game tree, with an explicit stack to avoid the recursion limit."""

from array import array
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Sequence
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from efg.model.rationals import as_fraction
from efg.support.errors import UnsupportedGameError
from efg.walk.depth import DepthGuard
from efg.walk.leaves import Batch
from efg.walk.numbers import is_rounded, normalised
from efg.walk.result import WalkResult
from efg.walk.rules import (
    CHANCE,
    NO_ACTION,
    SIMULTANEOUS,
    TERMINAL,
    Action,
    Rules,
    State,
    joint_child,
)
from efg.walk.size import NODES_BETWEEN_CHECKS

Watch = Callable[[int], int]
"""A callback that receives the node count, and returns the count at which to call it next.

It may raise an exception to stop the walk.
"""

_UNKNOWN = (-1, None, 0)
"""The default for a lookup in `Infosets.known`. It matches no node, so the infoset is added."""

_WAITING_NODES_SEEN = 1000
"""When a history is long, the terminal nodes among this many top stack entries are checked."""

_MOST_CHILDREN = 1000
"""A simultaneous move with more outcomes is expanded one move of player 0 at a time."""


Probability = float | Fraction
"""A float, or a fraction in the exact walk."""


Position = tuple[Any, int, int, Any, int, int]
"""A node with what the walk knows of its history.

The items are the state (or a `_HalfMove`), player 0's sequence, player 1's sequence, the product of
chance's probabilities, the number of chance moves, and the depth.
"""


def at_root(state: State) -> Position:
    """Return the position before any move."""
    return state, 0, 0, 1, 0, 0


def joint_numbers(taken: Sequence[int], counts: Sequence[int]) -> list[int]:
    """Return the child indices that lead through one simultaneous move in `Walker.expand`.

    There is one index, or two if the move is expanded one player at a time.

    Args:
        taken: The index of each player's action.
        counts: Each player's number of actions.
    """
    is_halved = counts[0] * counts[1] > _MOST_CHILDREN
    return list(taken) if is_halved else [taken[0] * counts[1] + taken[1]]


class _HalfMove(NamedTuple):
    """A simultaneous move with too many children to hold at once, after player 0 has chosen.

    Attributes:
        move: Player 0's action.
        seconds: Player 1's sequences, each with its action.
    """

    state: State
    move: Action
    seconds: list[tuple[int, Action]]


class Walker:
    """Reads states by `rules`, and records their infosets and leaves in a `WalkResult`."""

    def __init__(self, rules: Rules, result: WalkResult, watch: Watch) -> None:
        self._rules, self._result, self._watch = rules, result, watch
        self._buffers: tuple[Any, ...] = array("I"), array("I"), array("d"), array("d")
        self._next_check = 0
        self._depth_guard = DepthGuard(result.name, rules.is_finite, watch)

    def run(self, start: Position) -> None:
        """Visit a whole subtree. This is the hot loop of a conversion, so it uses local names."""
        result, (mover_of, infoset_of, _, in_place, _) = self._result, self._rules
        known = result.players[0].known.get, result.players[1].known.get
        add_row, add_column, add_chance, add_payoff = (part.append for part in self._buffers)
        stack: list[Any] = [start]
        push, pop = stack.append, stack.pop
        least, greatest = result.least.total, result.greatest.total
        nodes, next_check = result.nodes, self._next_check
        too_deep = self._depth_guard.next_check
        while stack:
            state, row, column, reach, chance_moves, depth = pop()
            if depth >= too_deep:
                too_deep = self._check_long_history(depth, stack)
            mover = SIMULTANEOUS if type(state) is _HalfMove else mover_of(state)
            nodes += 1
            # Descend by the first action without stacking it, so the state can be reused in place.
            while mover == 0 or mover == 1:
                key, moves = infoset_of(state, mover), state.legal_actions()
                parent = column if mover else row
                known_parent, known_moves, first = known[mover](key, _UNKNOWN)
                if known_parent != parent or known_moves != moves:
                    first = self._visit(mover, key, state, moves, parent)
                k, depth = len(moves), depth + 1
                if depth >= too_deep:
                    too_deep = self._check_long_history(depth, stack)
                if mover:
                    column = first
                    while k := k - 1:
                        push((state.child(moves[k]), row, first + k, reach, chance_moves, depth))
                else:
                    row = first
                    while k := k - 1:
                        push((state.child(moves[k]), first + k, column, reach, chance_moves, depth))
                if in_place:
                    state.apply_action(moves[0])
                else:
                    state = state.child(moves[0])
                mover = mover_of(state)
                nodes += 1
                if nodes >= next_check:
                    next_check = self._checkpoint(nodes)
            if mover == TERMINAL:
                returns = state.returns()
                if len(returns) != 2 or not least <= returns[0] + returns[1] <= greatest:
                    least, greatest = result.note_extreme(returns, row, column)
                try:
                    add_payoff(payoff := returns[0])
                except OverflowError:
                    raise result.unusable_payoff(returns, row, column) from None
                if type(payoff) is not float and is_rounded(payoff):
                    result.has_rounded_payoffs = True
                add_row(row)
                add_column(column)
                add_chance(reach)
            else:
                children, half_moves = self.expand((state, row, column, reach, chance_moves, depth))
                stack += reversed(children)
                nodes += half_moves
            if nodes >= next_check:
                next_check = self._checkpoint(nodes)
        result.nodes, self._next_check = nodes, next_check

    def expand(self, position: Position) -> tuple[list[Position], int]:
        """Return a node's children, and the number of intermediate nodes that were not created.

        A simultaneous move counts as a node of player 0, followed by one intermediate node of
        player 1 for each of player 0's actions.
        """
        state, row, column, reach, chance_moves, depth = position
        depth += 1
        if type(state) is _HalfMove:
            whole, one, seconds = state
            return [
                (joint_child(whole, one, other), row, s, reach, chance_moves, depth)
                for s, other in seconds
            ], 0
        mover = self._rules.mover(state)
        if mover == CHANCE:
            self._result.chance_depth = max(self._result.chance_depth, chance_moves + 1)
            return [
                (state.child(move), row, column, reach * probability, chance_moves + 1, depth)
                for move, probability in self._outcomes(position)
            ], 0
        if mover == SIMULTANEOUS:
            # Both infosets are read before either player acts, so neither reveals an action.
            firsts = self._choices(state, 0, row)
            seconds = self._choices(state, 1, column)
            if len(firsts) * len(seconds) > _MOST_CHILDREN:
                return [
                    (_HalfMove(state, one, seconds), s, column, reach, chance_moves, depth)
                    for s, one in firsts
                ], 0
            return [
                (joint_child(state, one, other), row, column, reach, chance_moves, depth)
                for row, one in firsts
                for column, other in seconds
            ], len(firsts)
        if mover not in (0, 1):
            raise UnsupportedGameError(
                f"{self._result.name} has a move by player {mover!r} "
                f"{self._result.place(row, column)}. "
                "Only games of two players, numbered 0 and 1, can be solved."
            )
        key, moves = self._rules.infoset(state, mover), state.legal_actions()
        first = self._visit(mover, key, state, moves, column if mover else row)
        return [
            (
                state.child(move),
                row if mover else s,
                s if mover else column,
                reach,
                chance_moves,
                depth,
            )
            for s, move in enumerate(moves, first)
        ], 0

    def is_leaf(self, position: Position) -> bool:
        """Whether the position is a terminal node."""
        return type(position[0]) is not _HalfMove and self._rules.mover(position[0]) == TERMINAL

    def flush(self) -> None:
        """Move the buffered leaves to the result."""
        self._keep_leaves()
        for part in self._buffers:
            del part[:]

    def _keep_leaves(self) -> None:
        self._result.add_leaves(Batch(*map(np.array, self._buffers)))

    def _checkpoint(self, nodes: int) -> int:
        self.flush()
        return self._watch(nodes)

    def _check_long_history(self, depth: int, waiting: list[Position]) -> int:
        """Check a long history against the limits, and return the next depth at which to check.

        The payoffs of terminal nodes on the stack are checked too. If the history is endless, the
        walk would never reach them.
        """
        result, payoffs = self._result, list(self._buffers[-1])
        for state, row, column, *_ in filter(self.is_leaf, waiting[-_WAITING_NODES_SEEN:]):
            result.note_extreme(returns := state.returns(), row, column)
            payoffs.append(returns[0])
        if payoffs:
            result.check_sums(float(min(payoffs)), float(max(payoffs)))
        return self._depth_guard.look(depth)

    def _visit(
        self, player: int, key: Hashable, state: State, moves: Sequence[Action], parent: int
    ) -> int:
        """Record or check an infoset, and return its first sequence."""
        infosets, label = self._result.players[player], self._rules.label
        if key in infosets.known:
            return infosets.revisit(key, moves, parent)
        return infosets.add(key, moves, [label(state, player, move) for move in moves], parent)

    def _choices(self, state: State, player: int, sequence: int) -> list[tuple[int, Action]]:
        """Return a player's sequences and actions at a simultaneous move."""
        if not len(moves := state.legal_actions(player)):
            return [(sequence, NO_ACTION)]
        key = self._rules.infoset(state, player)
        return list(enumerate(moves, self._visit(player, key, state, moves, sequence)))

    def _outcomes(self, position: Position) -> Iterable[tuple[Action, Probability]]:
        """Return the outcomes of a chance node, with checked probabilities."""
        state, row, column = position[:3]
        outcomes = list(state.chance_outcomes())
        probabilities = normalised(
            (probability for _, probability in outcomes),
            lambda: f"The chance move {self._result.place(row, column)}",
        )
        return zip((move for move, _ in outcomes), probabilities, strict=True)


class ExactWalker(Walker):
    """Walks a tree that has already passed its checks, and sums its leaves as fractions."""

    def __init__(self, rules: Rules, result: WalkResult) -> None:
        super().__init__(rules, result, lambda nodes: nodes + NODES_BETWEEN_CHECKS)
        self._buffers = [], [], [], []  # Arrays would round the fractions.
        self.entries: dict[tuple[int, int], Fraction] = defaultdict(Fraction)

    def _keep_leaves(self) -> None:
        for row, column, chance, payoff in zip(*self._buffers, strict=True):
            if payoff:
                self.entries[row, column] += chance * as_fraction(payoff)

    def _outcomes(self, position: Position) -> Iterable[tuple[Action, Probability]]:
        outcomes = [(move, as_fraction(p)) for move, p in position[0].chance_outcomes()]
        total = sum(probability for _, probability in outcomes)
        return [(move, probability / total) for move, probability in outcomes]
