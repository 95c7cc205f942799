"""The kernel of the compiled state-space walk: the transitions of a range of states.

Each action pair is played, and chance is resolved up to the next decision. Outcomes are found in
the same order as in `efg.walk.states.stepper`, so both walks give each state the same number.
"""

import math
from typing import NamedTuple

import numpy as np

from efg.model.arrays import Floats
from efg.model.game import LARGEST_PAYOFF
from efg.walk.compiled import calls
from efg.walk.compiled.arrays import Record, Records, Word, Words, resized
from efg.walk.compiled.calls import as_pair, borrowed, write_key
from efg.walk.compiled.jit import compiled
from efg.walk.compiled.nodes import write_actions, write_probabilities
from efg.walk.compiled.program import Program
from efg.walk.compiled.transposition import ROWS, TranspositionTable, find_or_insert
from efg.walk.rules import CHANCE, SIMULTANEOUS, TERMINAL
from efg.walk.states.stepper import LONGEST_CHANCE, MOST_OUTCOMES

# The statuses that the kernel returns.
RUNNING = 0  # Paused, with work left.
DONE = 1
INVALID = 2  # Stopped at an invalid node.
ENDLESS_CHANCE = 3  # Stopped after too many consecutive chance nodes.

# Each further status names an array that Python has to grow.
_PAGE_IS_FULL = 4
_QUEUE_IS_FULL = 5
_MOVES_ARE_FULL = 6
_KEY_IS_FULL = 7
_TABLE_IS_FULL = 8


OPENING = -1
"""The state number that stands for the chance moves before the first decision."""

_NODES_PER_CALL = 1_000_000
"""The kernel pauses after about this many nodes, so that Python can check limits and Ctrl-C."""

_INITIAL_CAPACITY = 64
"""The first length of each array. Arrays double as needed."""


_ZERO: Word = np.int64(0)
"""Numba gives a literal 0 a type of its own, and would compile the callee again for that type."""

_STATE = np.dtype([("menus", np.int32, 2), ("infosets", np.int32, 2)])
_PAIR = np.dtype([("reward", np.float64), ("sum", np.float64), ("end", np.int64)])
_EDGE = np.dtype([("chance", np.float64), ("target", np.int64)])
_CHANCE_PATH = np.dtype(
    [
        ("reach", np.float64),
        ("chance_moves", np.int64),
        ("first", np.float64),  # Player 0's rewards since the decision.
        ("second", np.float64),  # Player 1's.
        ("gross", np.float64),  # The sum of the magnitudes of player 0's rewards.
    ]
)
_CURSOR = np.dtype(
    [
        ("first", np.int64),  # The first state of the range.
        ("state", np.int64),  # The state that is being expanded.
        ("stop", np.int64),  # The end of the range.
        ("pairs", np.int64),  # The action pairs written to the page.
        ("edges", np.int64),  # The edges written to the page.
        ("nodes", np.int64),  # The nodes visited in this range.
        ("shared", np.int64),  # The states in the shared table, or 0 on a single thread.
        ("has_infosets", np.int64),
        ("needed", np.int64),  # The length that a full array has to grow to.
        ("roundings", np.int64),  # This and the next two are as in `PayoffStats`.
        ("low", np.float64),
        ("high", np.float64),
        ("gross", np.float64),  # The largest `gross` of a path.
    ]
)
"""The kernel's progress, which it keeps between calls."""


class Tables(NamedTuple):
    """The transposition tables of a walk.

    Attributes:
        states: Each state's record.
        firsts: The distinct lists of player 0's legal actions.
        seconds: The distinct lists of player 1's legal actions.
        infosets: Both players' infoset keys, if the rules define them.
    """

    states: TranspositionTable
    firsts: TranspositionTable
    seconds: TranspositionTable
    infosets: TranspositionTable

    @classmethod
    def empty(cls) -> "Tables":
        """Return four empty tables."""
        return cls._make(TranspositionTable.empty() for _ in cls._fields)


class Page(NamedTuple):
    """The kernel's output for a range of states.

    Attributes:
        states: For each player, the numbers of its list of actions and of its infoset, or -1.
        pairs: Player 0's expected reward, the sum of both players', and the end of the pair's
            edges.
        edges: The probability and next state of each outcome that reaches a decision.
    """

    states: Records
    pairs: Records
    edges: Records


class _Scratch(NamedTuple):
    """The kernel's scratch arrays.

    Attributes:
        queue: The state being expanded, followed by the nodes below one of its action pairs.
        words: The same memory as `queue`, viewed as integers.
        paths: The probability, the length and the rewards of the path to each of those nodes.
        moves: The actions of player 0, of player 1 and of chance, in three equal parts.
        odds: The probability of each chance action, at its index in `moves`.
        key: One infoset key.
    """

    queue: Records
    words: Words
    paths: Records
    moves: Words
    odds: Floats
    key: Words


def _expand(
    known: TranspositionTable, met: Tables, page: Page, scratch: _Scratch, at: Records
) -> int:
    """Expand states from the cursor on. After a pause, the cursor's state is started afresh.

    Args:
        known: The states to expand. If it is not `met.states`, threads share it, and only read it.
        met: The tables to which this thread adds new rows.
        at: An array that holds the cursor.
    """
    known, met, page, scratch = borrowed(known), borrowed(met), borrowed(page), borrowed(scratch)
    cursor, width, room = at[0], len(scratch.words) // len(scratch.queue), len(scratch.moves) // 3
    enough = cursor.nodes + _NODES_PER_CALL
    while cursor.state < min(cursor.stop, known.used[ROWS]):
        if cursor.nodes > enough:
            return RUNNING
        mover: Word = TERMINAL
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
                scratch.queue[1], path = scratch.queue[0], scratch.paths[1]
                path.first = path.second = path.gross = 0.0
                for player in range(0 if rows else 1, 2 if columns else 1):
                    action = scratch.moves[room + column if player else row]
                    _move(scratch.queue[1], path, player, action)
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
    player: int, count: int, entry: Record, met: Tables, scratch: _Scratch, cursor: Record
) -> int:
    """Write to `entry` the numbers of a player's list of actions and of its infoset."""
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


def _move(state: Record, path: Record, player: int, action: int) -> None:
    """Add an action's reward to `path`, and play the action."""
    _earn(path, as_pair(calls.reward(state, player, action)))
    calls.play(state, player, action)


def _earn(path: Record, gains: tuple[float, float]) -> None:
    path.first += gains[0]
    path.second += gains[1]
    path.gross += abs(gains[0])


def _resolve_chance(
    pair: Record,
    edges: Records,
    known: TranspositionTable,
    met: TranspositionTable,
    scratch: _Scratch,
    cursor: Record,
) -> int:
    """Expand chance nodes breadth first from `queue[1]`, and write the pair's reward and edges."""
    queue, paths, room = scratch.queue, scratch.paths, len(scratch.moves) // 3
    width, node, end = len(scratch.words) // len(queue), 0, 2
    pair.reward, pair.sum, paths[1].reach, paths[1].chance_moves = 0.0, 0.0, 1.0, 0
    while node + 1 < end:
        node += 1
        state, path = queue[node], paths[node]
        mover: Word = np.int64(calls.mover(state))
        if mover == TERMINAL:
            _earn(path, as_pair(calls.payoff(state)))
            cursor.low, cursor.high = min(cursor.low, path.first), max(cursor.high, path.first)
        if mover != CHANCE:
            first, second = path.first, path.second
            if not (abs(first) <= LARGEST_PAYOFF and abs(second) <= LARGEST_PAYOFF):
                return INVALID
            pair.reward += path.reach * first
            pair.sum += path.reach * (first + second)
            cursor.gross = max(cursor.gross, path.gross)
        if mover == CHANCE:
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
                    queue[end], paths[end] = state, path
                    _move(queue[end], paths[end], mover, scratch.moves[k])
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
        elif mover != TERMINAL:
            return INVALID
    # Four roundings per chance move as in the Python walk, and one more for the compensated sum.
    cursor.roundings = max(cursor.roundings, 5 * paths[end - 1].chance_moves + end - 2)
    cursor.nodes += end
    return RUNNING


def score_states(states: Records, payoffs: Floats) -> None:
    """Write both players' payoffs for ending in each state, as the rows of `payoffs`."""
    for k in range(len(states)):
        payoffs[k, 0], payoffs[k, 1] = as_pair(calls.payoff(states[k]))


class Expansion:
    """One thread's work on a range of states.

    Attributes:
        met: The tables to which new states, lists of actions and infosets are added.
        cursor: The kernel's progress, and statistics of all the payoffs that this thread has read.
        outcome: The kernel's last status, or the exception that the rules raised at the cursor's
            state.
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
        """Start on the states `first:stop` of the table `shared`, or by default of `met.states`."""
        run = first, first, stop, 0, 0, 0, shared.size if shared else 0
        self._at[["first", "state", "stop", "pairs", "edges", "nodes", "shared"]] = run
        self._shared = shared
        if stop - first > len(self._page.states):
            self._page = self._page._replace(states=np.empty(2 * (stop - first), _STATE))

    def step(self) -> bool:
        """Work for some hundredths of a second at most. Return whether the `outcome` is final."""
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
        """Compile the kernel now, so that a compile error is not blamed on some state."""
        self._kernel.prepare(self.met.states, self.met, self._page, self._scratch, self._at)

    @property
    def page(self) -> Page:
        """The output since `begin`."""
        first, state, pairs, edges = (self.cursor[n] for n in ("first", "state", "pairs", "edges"))
        states = self._page.states[: state - first]
        return Page(states, self._page.pairs[:pairs], self._page.edges[:edges])

    @property
    def load(self) -> int:
        """A lower bound on the most action pairs or edges that one page has held."""
        return len(self._page.edges) // 2

    def _grow(self, status: int, needed: int) -> None:
        """Enlarge the arrays that `status` reports as full."""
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
