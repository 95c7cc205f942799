"""The compiled step of a walk by states: from some states to their pairs, with chance folded in.

It meets outcomes in the order of the Python walk, so both give each state the same number.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from efg.model.game import LARGEST_PAYOFF
from efg.walk.compiled import calls
from efg.walk.compiled.arrays import resized
from efg.walk.compiled.calls import as_pair, borrowed, write_key
from efg.walk.compiled.jit import compiled
from efg.walk.compiled.nodes import write_actions, write_probabilities
from efg.walk.compiled.program import Program
from efg.walk.compiled.transposition import ROWS, TranspositionTable, find_or_insert
from efg.walk.rules import CHANCE, SIMULTANEOUS, TERMINAL
from efg.walk.states.stepper import LONGEST_CHANCE, MOST_OUTCOMES

RUNNING, DONE, INVALID, ENDLESS_CHANCE = range(4)
"""Why a step ends."""

_PAGE_IS_FULL, _QUEUE_IS_FULL, _MOVES_ARE_FULL, _KEY_IS_FULL, _TABLE_IS_FULL = range(4, 9)

OPENING = -1
"""In place of a state's number: what comes before the first decision, as one pair."""

_NODES_PER_CALL, _INITIAL_CAPACITY = 1_000_000, 64

_ZERO: Any = np.int64(0)
"""For a literal 0, Numba would compile the function that takes it once more."""

_STATE = np.dtype([("menus", np.int32, 2), ("infosets", np.int32, 2)])
_PAIR = np.dtype([("reward", np.float64), ("sum", np.float64), ("end", np.int64)])
_EDGE = np.dtype([("chance", np.float64), ("target", np.int64)])
_CHANCE_PATH = np.dtype([("reach", np.float64), ("chance_moves", np.int64)])
_CURSOR = np.dtype(
    [
        *((name, np.int64) for name in ("first", "state", "stop", "pairs", "edges", "nodes")),
        *((name, np.int64) for name in ("shared", "has_infosets", "needed", "roundings")),
        *((name, np.float64) for name in ("low", "high")),
    ]
)


class Tables(NamedTuple):
    """What has been met: states, each player's lists of actions, and both players' infosets."""

    states: TranspositionTable
    firsts: TranspositionTable
    seconds: TranspositionTable
    infosets: TranspositionTable

    @classmethod
    def empty(cls) -> "Tables":
        """Return them without rows."""
        return cls._make(TranspositionTable.empty() for _ in cls._fields)


class Page(NamedTuple):
    """What follows some states.

    Attributes:
        states: Each player's menu and infoset, or -1.
        pairs: Player 0's expected reward, that of both, and where the pair's edges end.
        edges: The outcomes that go on to a decision.
    """

    states: Any
    pairs: Any
    edges: Any


class _Scratch(NamedTuple):
    """Room to work in.

    Attributes:
        queue: The state that is being expanded, and then the nodes below one of its pairs.
        words: The same memory, as integers.
        paths: How chance leads to each of those nodes.
        moves: Those of player 0, of player 1 and of chance, in three equal parts.
    """

    queue: Any
    words: Any
    paths: Any
    moves: Any
    odds: Any
    key: Any


def _expand(known: TranspositionTable, met: Tables, page: Page, scratch: _Scratch, at: Any) -> int:
    """Go on from the state at the cursor. After any stop, that state is simply begun again.

    The first `shared` states are sought in `known`, which stays as it is unless it is `met.states`.
    """
    known, met, page, scratch = borrowed(known), borrowed(met), borrowed(page), borrowed(scratch)
    cursor, width, room = at[0], len(scratch.words) // len(scratch.queue), len(scratch.moves) // 3
    enough = cursor.nodes + _NODES_PER_CALL
    while cursor.state < min(cursor.stop, known.used[ROWS]):
        if cursor.nodes > enough:
            return RUNNING
        mover: Any = TERMINAL
        if cursor.state != OPENING:
            for k in range(width):
                scratch.words[k] = known.words[cursor.state * (1 + width) + 1 + k]
            mover = np.int64(calls.mover(scratch.queue[0]))
        entry, rows, columns = page.states[cursor.state - cursor.first], 0, 0
        for player in range(2):
            entry.menus[player] = entry.infosets[player] = -1
            if mover in (player, SIMULTANEOUS):
                start = player * room
                end = write_actions(scratch.queue[0], player, scratch.moves, start, start + room)
                count = end - start
                if count > room:
                    cursor.needed = count
                    return _MOVES_ARE_FULL
                status = _describe(player, count, entry, met, scratch, cursor) if count else RUNNING
                if status != RUNNING:
                    return status
                rows, columns = (rows, count) if player else (count, columns)
        if cursor.state != OPENING and not rows + columns:
            return INVALID

        pair, edge = cursor.pairs, cursor.edges
        for row in range(max(rows, 1)):
            for column in range(max(columns, 1)):
                if pair == len(page.pairs):
                    return _PAGE_IS_FULL
                scratch.queue[1] = scratch.queue[0]
                for player in range(0 if rows else 1, 2 if columns else 1):
                    calls.play(
                        scratch.queue[1], player, scratch.moves[room + column if player else row]
                    )
                page.pairs[pair].end = edge
                status = _resolve_chance(
                    page.pairs[pair], page.edges, known, met.states, scratch, cursor
                )
                if status != RUNNING:
                    return status
                pair, edge = pair + 1, page.pairs[pair].end
        cursor.state, cursor.pairs, cursor.edges = cursor.state + 1, pair, edge
    return DONE


def _describe(
    player: int, count: int, entry: Any, met: Tables, scratch: _Scratch, cursor: Any
) -> int:
    """Number a player's list of actions, and its infoset."""
    start, menus = player * (len(scratch.moves) // 3), met.seconds if player else met.firsts
    entry.menus[player] = find_or_insert(menus, scratch.moves, start, start + count, count > 0)
    if cursor.has_infosets:
        scratch.key[0] = player
        cursor.needed = end = write_key(calls.infoset(scratch.queue[0], player), scratch.key, 1)
        if end > len(scratch.key):
            return _KEY_IS_FULL
        entry.infosets[player] = find_or_insert(met.infosets, scratch.key, _ZERO, end, end > 0)
        if entry.infosets[player] < 0:
            return _TABLE_IS_FULL
    return _TABLE_IS_FULL if entry.menus[player] < 0 else RUNNING


def _resolve_chance(
    pair: Any,
    edges: Any,
    known: TranspositionTable,
    met: TranspositionTable,
    scratch: _Scratch,
    cursor: Any,
) -> int:
    """Let chance move from `queue[1]` until a player has to, breadth first."""
    queue, paths, room = scratch.queue, scratch.paths, len(scratch.moves) // 3
    width, node, end = len(scratch.words) // len(queue), 0, 2
    pair.reward, pair.sum, paths[1].reach, paths[1].chance_moves = 0.0, 0.0, 1.0, 0
    while node + 1 < end:
        node += 1
        state, path = queue[node], paths[node]
        mover: Any = np.int64(calls.mover(state))
        if mover == TERMINAL:
            first, second = as_pair(calls.payoff(state))
            if not (abs(first) <= LARGEST_PAYOFF and abs(second) <= LARGEST_PAYOFF):
                return INVALID
            pair.reward += path.reach * first
            pair.sum += path.reach * (first + second)
            cursor.low, cursor.high = min(cursor.low, first), max(cursor.high, first)
        elif mover == CHANCE:
            start = 2 * room
            count = write_actions(state, mover, scratch.moves, start, start + room) - start
            if count > room:
                cursor.needed = count
                return _MOVES_ARE_FULL
            if not write_probabilities(state, scratch.moves, start, start + count, scratch.odds):
                return INVALID
            if path.chance_moves + 1 == LONGEST_CHANCE or end + count - node > MOST_OUTCOMES + 1:
                return ENDLESS_CHANCE
            if end + count > len(queue):
                return _QUEUE_IS_FULL
            for k in range(start, start + count):
                if scratch.odds[k]:
                    queue[end] = state
                    calls.play(queue[end], mover, scratch.moves[k])
                    paths[end].reach = path.reach * scratch.odds[k]
                    paths[end].chance_moves = path.chance_moves + 1
                    end += 1
        elif mover in (0, 1, SIMULTANEOUS):
            if pair.end == len(edges):
                return _PAGE_IS_FULL
            edge, start, is_alone = edges[pair.end], node * width, cursor.shared == 0
            edge.target = find_or_insert(known, scratch.words, start, start + width, is_alone)
            if edge.target < 0:
                own = find_or_insert(met, scratch.words, start, start + width, not is_alone)
                if own < 0:
                    return _TABLE_IS_FULL
                edge.target = cursor.shared + own
            edge.chance = path.reach
            pair.end += 1
        else:
            return INVALID
    # As in the Python walk, and one for each less exact sum of odds.
    cursor.roundings = max(cursor.roundings, 5 * paths[end - 1].chance_moves + end - 2)
    cursor.nodes += end
    return RUNNING


class Expansion:
    """One thread's work on a run of states.

    Attributes:
        met: Where new states, menus and infosets go.
        cursor: How far it is, and the least and the greatest payoff that it has ever seen.
        outcome: Why it has stopped at the cursor's state, or what the rules raised there.
    """

    def __init__(self, program: Program) -> None:
        has_infosets = "infoset" in program.rules
        self._kernel, self._start = compiled(_expand, program), program.start
        self._page = Page(
            np.empty(1, _STATE), *(np.empty(_INITIAL_CAPACITY, it) for it in (_PAIR, _EDGE))
        )
        self._scratch = self._new_scratch(_INITIAL_CAPACITY, _INITIAL_CAPACITY, _INITIAL_CAPACITY)
        self._at = np.zeros(4, _CURSOR)[2:3]  # Away from other threads' cache lines.
        self._at[["has_infosets", "low", "high"]] = has_infosets, math.inf, -math.inf
        self.cursor, self.met = self._at[0], Tables.empty()
        self._shared: TranspositionTable | None = None
        self.outcome: int | Exception = RUNNING

    def begin(self, first: int, stop: int, shared: TranspositionTable | None = None) -> None:
        """Take on these states of `shared`; or else of its own, with any met on the path."""
        run = first, first, stop, 0, 0, 0, shared.size if shared else 0
        self._at[["first", "state", "stop", "pairs", "edges", "nodes", "shared"]] = run
        self._shared = shared
        if stop - first > len(self._page.states):
            self._page = self._page._replace(states=np.empty(2 * (stop - first), _STATE))

    def step(self) -> bool:
        """Work for some hundredths of a second at most. Return whether there is an `outcome`."""
        known = self._shared or self.met.states
        try:
            status = self._kernel(known, self.met, self._page, self._scratch, self._at)
        except Exception as error:
            self.outcome = error
            return True
        if status >= _PAGE_IS_FULL:
            self._grow(status, int(self.cursor["needed"]))
        self.outcome = status
        return status in (DONE, INVALID, ENDLESS_CHANCE)

    def prepare(self) -> None:
        """Compile, so that no failure to do so is taken for a fault of some state."""
        self._kernel.prepare(self.met.states, self.met, self._page, self._scratch, self._at)

    @property
    def page(self) -> Page:
        """What it has found since `begin`."""
        first, state, pairs, edges = (self.cursor[n] for n in ("first", "state", "pairs", "edges"))
        states = self._page.states[: state - first]
        return Page(states, self._page.pairs[:pairs], self._page.edges[:edges])

    @property
    def load(self) -> int:
        """At least so many pairs or edges have been on one page."""
        return len(self._page.edges) // 2

    def _grow(self, status: int, needed: int) -> None:
        scratch = self._scratch
        nodes, moves, words = len(scratch.queue), len(scratch.moves) // 3, len(scratch.key)
        if status == _PAGE_IS_FULL:
            states, *rest = self._page
            self._page = Page(states, *(resized(part, 2 * len(part)) for part in rest))
        elif status == _TABLE_IS_FULL:
            longest = 1 + max(moves, words, self._start.itemsize // 8)
            self.met = Tables._make(each.reserve(1, longest) for each in self.met)
        else:
            self._scratch = self._new_scratch(
                2 * nodes if status == _QUEUE_IS_FULL else nodes,
                2 * needed if status == _MOVES_ARE_FULL else moves,
                needed if status == _KEY_IS_FULL else words,
            )

    def _new_scratch(self, nodes: int, moves: int, words: int) -> _Scratch:
        queue = np.zeros(nodes, self._start.dtype)
        queue[0] = self._start[0]
        room = np.empty(3 * moves, np.int64), np.empty(3 * moves), np.empty(words, np.int64)
        return _Scratch(queue, queue.view(np.int64), np.empty(nodes, _CHANCE_PATH), *room)
