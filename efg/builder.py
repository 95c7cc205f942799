"""The one walk that turns any game tree into sequence form, checking it on the way."""

import math
from array import array
from bisect import bisect_right
from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np

from efg.arrays import ROUNDOFF, Indices
from efg.errors import GameError, UnsupportedGameError
from efg.game import LARGEST_PAYOFF
from efg.rules import CHANCE, NO_ACTION, SIMULTANEOUS, TERMINAL, Rules, joint_child
from efg.sequences import SequenceFormGame, payoff_fields
from efg.size import MAX_NODES, SizeGuard
from efg.spaces import Treeplex, arrange, distinct_names

_PROBABILITY_SLACK = 1e-4
"""Chance probabilities may miss 1 by this much, as rounded decimals do; they are rescaled."""

_UNKNOWN = (-1, None, 0)


class ImperfectRecallError(UnsupportedGameError):
    """A player reaches one infoset through two different sequences of its own."""


def from_tree(root: Any, *, name: str = "tree", max_nodes: int = MAX_NODES) -> SequenceFormGame:
    """Build the sequence form of the tree below `root`.

    A state needs these methods of an OpenSpiel state: `is_terminal()`, `returns()`,
    `current_player()`, `legal_actions()`, `child(action)` and `information_state_string(player)`.
    A game with chance adds `is_chance_node()` and `chance_outcomes()`. One with simultaneous
    moves adds `is_simultaneous_node()`, `legal_actions(player)`, `clone()` and
    `apply_actions(pair)`. `action_to_string(player, action)` is optional.
    """
    return build(root, Rules(), name, max_nodes)


def build(
    root: Any, rules: Rules, name: str, max_nodes: int, origin: Any = None
) -> SequenceFormGame:
    """Walk the tree below `root` as `rules` read it, and return its sequence form."""
    walk = _Walk(rules, name)
    walk.run(root, SizeGuard(root, rules, name, max_nodes))
    (first, first_moves, rows), (second, second_moves, columns) = (
        player.finish() for player in walk.players
    )
    return SequenceFormGame(
        name=name,
        spaces=(first, second),
        nodes=walk.nodes,
        moves=(first_moves, second_moves),
        origin=origin,
        **payoff_fields(
            rows[np.asarray(walk.rows)],
            columns[np.asarray(walk.columns)],
            np.asarray(walk.chance),
            np.asarray(walk.payoffs),
            (first.size, second.size),
            walk.chance_depth,
        ),
    )


class _Player:
    """One player's infosets, with sequences numbered as they are met.

    Attributes:
        known: For each infoset's key, its parent sequence, its moves and its first sequence.
    """

    def __init__(self, number: int, rules: Rules) -> None:
        self._number, self._label = number, rules.label
        self.known: dict[Hashable, tuple[int, Any, int]] = {}
        self._first: list[int] = []
        self._parent: list[int] = []
        self._labels: list[tuple[str, ...]] = []
        # Most infosets repeat a few lists of actions; one copy of each is kept.
        self._shared: dict[tuple[Any, ...], tuple[list[Any], tuple[str, ...]]] = {}
        self._sequences = 1

    def visit(self, key: Hashable, state: Any, moves: Sequence[Any], parent: int) -> int:
        """Record a decision reached by sequence `parent`; return the sequence of its first move."""
        if key not in self.known:
            return self._add(key, state, moves, parent)
        known_parent, known_moves, first = self.known[key]
        if known_parent != parent:
            raise ImperfectRecallError(
                f"The game has imperfect recall: player {self._number} reaches infoset "
                f"{str(key)!r} both after playing {self.describe(known_parent)} and after "
                f"{self.describe(parent)}. An infoset must keep all that its player did and knew."
            )
        if known_moves != list(moves):
            raise GameError(
                f"Infoset {str(key)!r} of player {self._number} offers the actions "
                f"{known_moves} at one node and {list(moves)} at another."
            )
        return first

    def _add(self, key: Hashable, state: Any, moves: Sequence[Any], parent: int) -> int:
        if not len(moves):
            raise GameError(
                f"Infoset {str(key)!r} of player {self._number} has no action, "
                "yet the game is not over there."
            )
        label, number, first = self._label, self._number, self._sequences
        labels = [label(state, number, move) for move in moves]
        shared = self._shared.get(signature := (*moves, *labels))
        if shared is None:
            shared = self._shared[signature] = list(moves), distinct_names(labels)
        self.known[key] = parent, shared[0], first
        self._first.append(first)
        self._parent.append(parent)
        self._labels.append(shared[1])
        self._sequences += len(moves)
        return first

    def describe(self, sequence: int) -> str:
        """Spell out the actions of a sequence, or its last few."""
        actions: list[str] = []
        while sequence and len(actions) < 12:
            infoset = bisect_right(self._first, sequence) - 1
            actions.append(self._labels[infoset][sequence - self._first[infoset]])
            sequence = self._parent[infoset]
        return f"[{'..., ' if sequence else ''}{', '.join(reversed(actions))}]"

    def finish(self) -> tuple[Treeplex, Sequence[Sequence[Any]], Indices]:
        """Return the treeplex, its infosets' moves, and the final number of each sequence."""
        parent = np.array(self._parent, np.int64)
        count = np.diff(np.array([*self._first, self._sequences]))
        depth = [0]
        for above in np.searchsorted(self._first, parent, side="right").tolist():
            depth.append(depth[above] + 1)
        blocks, parent, order, renumber = arrange(parent, count, np.array(depth[1:], np.int64))
        names, order = distinct_names(self.known), order.tolist()
        moves = [moves for _, moves, _ in self.known.values()]
        treeplex = Treeplex(
            blocks, parent, tuple(names[i] for i in order), tuple(self._labels[i] for i in order)
        )
        return treeplex, tuple(moves[i] for i in order), renumber


class _Leaf(NamedTuple):
    total: float
    returns: tuple[float, float]
    sequences: tuple[int, int]


class _Walk:
    """A depth-first walk on an explicit stack, so that no depth overflows."""

    def __init__(self, rules: Rules, name: str) -> None:
        self._rules, self._name = rules, name
        self.players = _Player(0, rules), _Player(1, rules)
        self.rows, self.columns = array("I"), array("I")
        self.chance, self.payoffs = array("d"), array("d")
        self.nodes = self.chance_depth = 0
        self._least = _Leaf(math.inf, (0, 0), (0, 0))
        self._greatest = _Leaf(-math.inf, (0, 0), (0, 0))

    def run(self, root: Any, guard: SizeGuard) -> None:
        """Visit every node. This loop is the cost of conversion, hence its many local names."""
        mover_of, infoset_of, _, in_place = self._rules
        known = self.players[0].known.get, self.players[1].known.get
        add_row, add_column = self.rows.append, self.columns.append
        add_chance, add_payoff = self.chance.append, self.payoffs.append
        stack = [(root, 0, 0, 1.0, 0)]
        push, pop = stack.append, stack.pop
        least, greatest = math.inf, -math.inf
        nodes, next_check = 0, guard.check(0)
        while stack:
            state, row, column, reach, deals = pop()
            mover = mover_of(state)
            nodes += 1
            # Go straight on with each first action, so that the state itself can become the child.
            while mover == 0 or mover == 1:
                key, moves = infoset_of(state, mover), state.legal_actions()
                parent = column if mover else row
                known_parent, known_moves, first = known[mover](key, _UNKNOWN)
                if known_parent != parent or known_moves != moves:
                    first = self.players[mover].visit(key, state, moves, parent)
                k = len(moves)
                if mover:
                    column = first
                    while k := k - 1:
                        push((state.child(moves[k]), row, first + k, reach, deals))
                else:
                    row = first
                    while k := k - 1:
                        push((state.child(moves[k]), first + k, column, reach, deals))
                if in_place:
                    state.apply_action(moves[0])
                else:
                    state = state.child(moves[0])
                mover = mover_of(state)
                nodes += 1
                if nodes >= next_check:
                    next_check = self._check(guard, nodes)
            if mover == TERMINAL:
                returns = state.returns()
                if len(returns) != 2 or not least <= returns[0] + returns[1] <= greatest:
                    least, greatest = self._note_extreme(returns, row, column)
                add_row(row)
                add_column(column)
                add_chance(reach)
                add_payoff(returns[0])
            elif mover == CHANCE:
                self.chance_depth = max(self.chance_depth, deals + 1)
                for move, probability in reversed(self._outcomes(state, row, column)):
                    push((state.child(move), row, column, reach * probability, deals + 1))
            elif mover == SIMULTANEOUS:
                # Both infosets are read before either player acts, so neither can leak.
                firsts, seconds = self._choices(state, 0, row), self._choices(state, 1, column)
                nodes += len(firsts)
                for row, one in reversed(firsts):
                    for column, other in reversed(seconds):
                        push((joint_child(state, one, other), row, column, reach, deals))
            else:
                raise UnsupportedGameError(
                    f"{self._name} has a move by player {mover!r} {self._place(row, column)}. "
                    "Only games of two players, numbered 0 and 1, can be solved."
                )
            if nodes >= next_check:
                next_check = self._check(guard, nodes)
        self.nodes = nodes
        self._check_leaves()

    def _check(self, guard: SizeGuard, nodes: int) -> int:
        self._check_leaves()
        return guard.check(nodes)

    def _choices(self, state: Any, player: int, sequence: int) -> list[tuple[int, Any]]:
        moves = tuple(state.legal_actions(player))
        if not moves:
            return [(sequence, NO_ACTION)]
        key = self._rules.infoset(state, player)
        return list(enumerate(moves, self.players[player].visit(key, state, moves, sequence)))

    def _outcomes(self, state: Any, row: int, column: int) -> list[tuple[Any, float]]:
        outcomes = list(state.chance_outcomes())
        probabilities = [probability for _, probability in outcomes]
        total = math.fsum(probabilities)
        if not abs(total - 1) <= _PROBABILITY_SLACK or min(probabilities) < 0:
            raise GameError(
                f"The chance move {self._place(row, column)} has the probabilities "
                f"{[float(p) for p in probabilities[:12]]}, which sum to {total:g}. "
                "They must be non-negative and sum to 1."
            )
        return [(move, probability / total) for move, probability in outcomes]

    def _note_extreme(self, returns: Sequence[float], row: int, column: int) -> tuple[float, float]:
        """Keep the leaves with the least and the greatest payoff sum, and return those sums."""
        if len(returns) != 2:
            raise UnsupportedGameError(
                f"{self._name} pays {len(returns)} player(s) {self._place(row, column)}. "
                "Only games of two players can be solved."
            )
        if not all(abs(payoff) <= LARGEST_PAYOFF for payoff in returns):
            raise self._unusable_payoff(returns, row, column)
        leaf = _Leaf(returns[0] + returns[1], (returns[0], returns[1]), (row, column))
        self._least, self._greatest = min(self._least, leaf), max(self._greatest, leaf)
        return self._least.total, self._greatest.total

    def _check_leaves(self) -> None:
        if not self.payoffs:
            return
        payoffs = np.array(self.payoffs)
        largest = int(np.abs(payoffs).argmax())
        if abs(payoffs[largest]) > LARGEST_PAYOFF:
            place = self.rows[largest], self.columns[largest]
            raise self._unusable_payoff([payoffs[largest]], *place)
        size = abs(payoffs[largest]) + abs(self._greatest.total)
        noise = 1e-12 * np.ptp(payoffs) + 16 * ROUNDOFF * size
        if self._greatest.total - self._least.total > noise:
            one, other = (
                f"the leaf {self._place(*leaf.sequences)} pays "
                f"({float(leaf.returns[0]):.15g}, {float(leaf.returns[1]):.15g})"
                for leaf in (self._least, self._greatest)
            )
            raise UnsupportedGameError(
                f"{self._name} is not constant-sum: {one}, but {other}. "
                "The two payoffs must have the same sum at every leaf."
            )

    def _unusable_payoff(self, returns: Sequence[float], row: int, column: int) -> GameError:
        return GameError(
            f"The leaf {self._place(row, column)} pays {', '.join(map(str, returns))}. Payoffs "
            f"must be finite (not NaN or infinite), and at most {LARGEST_PAYOFF:g} in size."
        )

    def _place(self, row: int, column: int) -> str:
        first, second = self.players[0].describe(row), self.players[1].describe(column)
        return f"after player 0 plays {first} and player 1 plays {second}"
