"""Build the sequence form of compiled rules, with a payoff matrix that is stored if it fits."""

import math
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any, TypeVar

from efg.model.arrays import ROUNDOFF
from efg.model.payoffs import PayoffMatrix
from efg.model.sequences import SequenceFormGame
from efg.model.spaces import Treeplex
from efg.support.cores import default_workers, usable_memory
from efg.support.errors import GameError, GameTooLargeError, UnsupportedGameError
from efg.support.progress import walk_bar
from efg.walk.builder import WalkOptions, build
from efg.walk.compiled.assembly import stored_fields
from efg.walk.compiled.differential import DifferentialTest
from efg.walk.compiled.jit import IS_COMPILING
from efg.walk.compiled.labels import Moves
from efg.walk.compiled.leaf_buffer import MOST_LEAVES
from efg.walk.compiled.products import ROUNDINGS, IndexedTree, WalkedPayoff
from efg.walk.compiled.program import Program
from efg.walk.compiled.rules import CompiledRules
from efg.walk.compiled.scan import Scan, TreeScan
from efg.walk.compiled.sets.assembly import assemble
from efg.walk.compiled.sets.counting import CountingScan
from efg.walk.compiled.sets.index import IndexedSets, separate_players
from efg.walk.compiled.sets.payoff import SetPayoff
from efg.walk.compiled.sets.walked import WalkedSetPayoff
from efg.walk.compiled.treeplexes import build_treeplexes
from efg.walk.depth import DepthGuard
from efg.walk.exact_entries import with_source
from efg.walk.numbers import may_be_rounded
from efg.walk.size import DefaultLimit, SizeGuard

MAX_COMPILED_NODES = 100_000_000_000
"""The default limit for compiled rules: some ten minutes on two cores."""

_MOST_SEQUENCES = 100_000_000
"""Each sequence takes some hundred bytes in a solve. Only an explicit `max_nodes` allows more."""

_BYTES_PER_LEAF = 100
"""The peak memory of building a stored payoff matrix and then solving with it."""

_SORT_BYTES_PER_LEAF = 20
"""The peak memory of sorting the leaves alone, which is the limit for `stored=True`."""


_MAX_AUTO_STORED_LEAVES = 150_000_000
"""Unless `stored=True`, more leaves than this are not stored, however much memory there is."""

_ALWAYS_KEPT = 4_000_000
"""This many leaves are collected before the walk predicts whether all of them will fit."""

_NODES_PER_STEP = 100_000
"""The budget of the size estimate. One move in Python costs as much as 1,000 compiled nodes."""

_MIN_PARALLEL_NODES = 50_000
"""A smaller tree is walked before a second thread would be of use."""

_RELIABLE_PROGRESS = 0.01
"""After this fraction of a walk, its progress predicts the total better than rollouts do."""

_MOST_NODES = 10**15
"""The default limit for the set walk, which counts nodes in floats but does not visit them."""

_ALWAYS_MATRIX_LEAVES = 30_000_000
"""A game with no more leaves gets a CSR matrix, which every method takes, however it factors."""

_MIN_FACTOR_SAVING = 32
"""If a larger game's matrix fits too, factors need this many times fewer nonzeros than leaves."""

_MIN_FACTORED_NODES = 20_000_000
"""A tree that seems smaller is first walked by histories, which saves compiling the set walk."""

_MOST_NONZEROS = 1_000_000_000
"""The factors' indices have 32 bits, and a thread's arrays may have twice the length in use."""

_BYTES_PER_NONZERO = 24
"""The peak memory of building the factors."""

_TABLE_MEMORY_FRACTION = 0.5
"""The threads' infoset tables may take this fraction of the memory. Merging them needs more."""

_AnyScan = TypeVar("_AnyScan", bound=Scan[Any])


def from_rules(rules: CompiledRules, name: str, options: WalkOptions) -> SequenceFormGame:
    """Walk the tree of compiled rules, and return its sequence form."""
    if rules.reward is not None or rules.horizon is not None:
        raise UnsupportedGameError(
            f"{name} has a reward rule or a horizon, which only a Markov game may have. If it "
            "hides nothing, call efg.markov_form. For a tree, let play add up the rewards and "
            "count the moves in fields of the state, for payoff and mover to read."
        )
    if options.stored == "factors" and rules.private is None:
        raise GameError(f'stored="factors" needs rules with private fields, but {name} has none.')
    program = Program(rules)
    if not (rules.compiled and IS_COMPILING):
        return build(program, name, options.alone())
    may_factor = bool(program.private) and options.stored in (None, "factors")
    # A vast tree is refused before any compiling.
    guard = _size_guard(program, name, options, _MOST_NODES if may_factor else MAX_COMPILED_NODES)
    DifferentialTest(program, rules).compare()
    if may_factor and not options.stored and guard.estimate < _MIN_FACTORED_NODES:
        with suppress(_UnderestimatedError):
            most_leaves = min(_ALWAYS_MATRIX_LEAVES, _room_for_leaves(options))
            return _build(program, name, options, guard, most_leaves)
    walks_sets = bool(program.private) and options.stored is not True
    if walks_sets and (game := _build_by_sets(program, name, options, guard)):
        return game
    if isinstance(options.max_nodes, DefaultLimit):
        guard.limit = MAX_COMPILED_NODES
        guard.check(0)
    return _build(program, name, options, guard)


def _size_guard(
    program: Program, name: str, options: WalkOptions, default: int = MAX_COMPILED_NODES
) -> SizeGuard:
    limit = default if isinstance(options.max_nodes, DefaultLimit) else options.max_nodes
    guard = SizeGuard(program, name, limit, _NODES_PER_STEP)
    guard.check(0)
    return guard


class _UnderestimatedError(Exception):
    """A tree is far larger than random rollouts suggested, as a lopsided one may be."""


def _build(
    program: Program,
    name: str,
    options: WalkOptions,
    guard: SizeGuard | None = None,
    most_leaves: float = math.inf,
) -> SequenceFormGame:
    """Scan the tree, and build the game with a stored or an unstored payoff matrix.

    Raise `_UnderestimatedError` as soon as the tree seems to have more than `most_leaves` leaves.
    """
    room, guard = _room_for_leaves(options), guard or _size_guard(program, name, options)

    def check_leaves(scan: TreeScan, nodes: float) -> None:
        if _outgrows(scan.leaves, 1 / max(scan.fraction_done, _RELIABLE_PROGRESS), most_leaves):
            raise _UnderestimatedError
        if scan.keeps_leaves and _outgrows(scan.leaves, nodes / max(scan.nodes, 1), room):
            if options.stored:
                raise _too_many_leaves(name, room)
            scan.keeps_leaves = False

    scan = _run_scan(TreeScan, program, name, options, guard, check_leaves)
    if scan.leaves > most_leaves:
        raise _UnderestimatedError
    if options.stored and scan.leaves > room:
        raise _too_many_leaves(name, room)
    if options.stored is None and scan.keeps_leaves != (scan.leaves <= room):
        scan.keeps_leaves = False
        if scan.leaves <= room:  # The forecast was wrong.
            return _build(program, name, options._replace(stored=True))
    table, order, buffers = scan.merged()
    players, numbers = build_treeplexes(program, table, order, scan.threads)
    (first, first_moves, rows), (second, second_moves, columns) = players
    roundings = 5 * scan.chance_depth  # The Python walk's four, and the compensated sum.
    if scan.keeps_leaves:
        buffers = [(buffer, numbers.take(in_table)) for buffer, in_table in buffers]
        del table, order, players, numbers, rows, columns
        fields = stored_fields(buffers, (first.size, second.size), roundings)
    else:
        tree = IndexedTree(
            program, table.slots, table.filled, (rows, columns), *_summary(scan, name)
        )
        roundings += 4 * max(first.depth, second.depth)  # For the realisation plans' entries.
        payoff = partial(WalkedPayoff, tree)
        fields = _operator_fields(payoff, scan.payoff_range, roundings + ROUNDINGS)
    return _game(scan, name, (first, second), (first_moves, second_moves), fields)


def _room_for_leaves(options: WalkOptions) -> int:
    """Return the most leaves that may be summed into a stored matrix."""
    if options.stored:
        return min(MOST_LEAVES, usable_memory() // _SORT_BYTES_PER_LEAF)
    return min(_MAX_AUTO_STORED_LEAVES, usable_memory() // _BYTES_PER_LEAF)


def _build_by_sets(
    program: Program, name: str, options: WalkOptions, guard: SizeGuard
) -> SequenceFormGame | None:
    """Build the game by the set walk, with factors if they fit and an unstored payoff otherwise.

    If `options` leave the choice open, return None if a stored matrix is to be preferred.
    """
    room = min(_MOST_NONZEROS, usable_memory() // _BYTES_PER_NONZERO)
    has_default_limit = isinstance(options.max_nodes, DefaultLimit)
    may_walk = not has_default_limit or guard.estimate <= MAX_COMPILED_NODES

    def check_nonzeros(scan: CountingScan, nodes: float) -> None:
        # The part walked so far is a sample that predicts the total. If the payoff may stay
        # unstored, a wrong forecast costs only a second scan, so it needs no margin.
        growth = 1.0 if options.stored else nodes / max(scan.nodes, 1) * (2 if may_walk else 1)
        if scan.keeps_factors and _outgrows(scan.nonzeros, growth, room):
            if options.stored:
                raise _too_many_nonzeros(name, room)
            if not may_walk:
                guard.limit = MAX_COMPILED_NODES
                guard.check(0)
            scan.keeps_factors = False

    scan = _run_scan(CountingScan, program, name, options, guard, check_nonzeros)
    if options.stored is None:
        fits = scan.keeps_factors or scan.nonzeros <= room
        saves_much = scan.leaves > max(_ALWAYS_MATRIX_LEAVES, _MIN_FACTOR_SAVING * scan.nonzeros)
        if scan.leaves <= _room_for_leaves(options) and not (fits and saves_much):
            return None
        if fits and not scan.keeps_factors:  # The forecast was wrong.
            again = options._replace(stored="factors")
            return _build_by_sets(
                program, name, again, _size_guard(program, name, again, _MOST_NODES)
            )
    table, order, buffers = scan.merged()
    if not scan.keeps_factors:
        buffers.clear()
    players, numbers = build_treeplexes(program, table, order, scan.threads)
    spaces, moves = (players[0].space, players[1].space), (players[0].moves, players[1].moves)
    # The last term is for the realisation plans' entries.
    roundings = scan.roundings + 4 * max(space.depth for space in spaces)
    payoff: Callable[..., PayoffMatrix]
    if scan.keeps_factors:
        del table, order, players
        buffers = [(buffer, numbers.take(in_table)) for buffer, in_table in buffers]
        factors = assemble(buffers, (spaces[0].size, spaces[1].size))
        payoff = partial(SetPayoff, factors, program.identity)
        roundings += factors.roundings()
    else:
        slots, rows, places = table.slots, table.filled, (players[0].places, players[1].places)
        del table, order, numbers
        treeplexes = tuple((space.blocks, space.parent) for space in spaces)
        index = *separate_players(rows, places), treeplexes, scan.nonzeros
        tree = IndexedSets(program, slots, rows, places, *_summary(scan, name), *index)
        payoff, roundings = partial(WalkedSetPayoff, tree), roundings + ROUNDINGS
    return _game(scan, name, spaces, moves, _operator_fields(payoff, scan.payoff_range, roundings))


def _summary(scan: Scan[Any], name: str) -> tuple[int, int, int, Callable[[], SequenceFormGame]]:
    """Return the fields `nodes`, `leaves`, `threads` and `stored` of an `IndexedTree`."""
    again = WalkOptions(scan.nodes, scan.threads, stored=True)
    return scan.nodes, scan.leaves, scan.threads, partial(_build, scan.program, name, again)


def _game(
    scan: Scan[Any],
    name: str,
    spaces: tuple[Treeplex, Treeplex],
    moves: tuple[Moves, Moves],
    fields: dict[str, Any],
) -> SequenceFormGame:
    game = SequenceFormGame(
        name=name,
        spaces=spaces,
        nodes=scan.nodes,
        moves=moves,
        payoff_sum=scan.payoff_sum,
        **fields,
    )
    return with_source(game, scan.program)


class _TooManyTablesError(Exception):
    """The threads' infoset tables do not fit in memory together."""


def _run_scan(
    kind: type[_AnyScan],
    program: Program,
    name: str,
    options: WalkOptions,
    guard: SizeGuard,
    check_room: Callable[[_AnyScan, float], None],
) -> _AnyScan:
    """Walk the whole tree within the limits.

    If the threads' infoset tables outgrow the memory, start again with half as many threads. Each
    attempt is half as fast as the one before, so the last takes at least half of the total time.

    Args:
        check_room: Called several times a second, with the scan and a forecast of all its nodes.
    """
    is_large = guard.estimate > _MIN_PARALLEL_NODES
    threads = options.processes or (default_workers() if is_large else 1)
    while True:
        with suppress(_TooManyTablesError):
            return _scan_on(threads, kind, program, name, options, guard, check_room)
        threads //= 2


def _scan_on(
    threads: int,
    kind: type[_AnyScan],
    program: Program,
    name: str,
    options: WalkOptions,
    guard: SizeGuard,
    check_room: Callable[[_AnyScan, float], None],
) -> _AnyScan:
    """Make one attempt of `_run_scan`."""
    allowed = 0 if isinstance(options.max_nodes, DefaultLimit) else options.max_nodes
    most_sequences = min(max(allowed, _MOST_SEQUENCES), 2**31 - 2**24)
    depth_guard = DepthGuard(name, False, SizeGuard(program, name, options.max_nodes).count)
    room_for_tables = _TABLE_MEMORY_FRACTION * usable_memory() if threads > 1 else math.inf

    def watch_depth(depth: int) -> None:
        if depth >= depth_guard.next_check:
            depth_guard.look(depth)

    scan = kind(program, name, threads, guard.estimate, options.stored is not False, watch_depth)
    with walk_bar(name, options.progress) as show:

        def watch() -> None:
            guard.count(nodes := scan.nodes)
            guard.check(scan.work)  # Its rollouts take a fixed fraction of this.
            # Random rollouts misjudge a lopsided tree, and the walk soon knows better.
            paced = nodes / max(fraction := scan.fraction_done, 1e-9)
            show(nodes, paced if fraction > _RELIABLE_PROGRESS else guard.estimate)
            if scan.sequences > most_sequences:
                raise GameTooLargeError(
                    f"{name} is too large: it has over {scan.sequences:,} sequences. Choose "
                    "smaller parameters, or allow up to two billion with max_nodes=N."
                )
            if scan.table_memory > room_for_tables:
                raise _TooManyTablesError
            check_room(scan, min(guard.estimate, paced))

        scan.run(watch)
    guard.count(scan.nodes)
    return scan


def _outgrows(count: int, growth: float, room: float) -> bool:
    """Whether a count is over `room`, or will be far over it once multiplied by `growth`."""
    return count > _ALWAYS_KEPT and count * max(growth / 2, 1) > room


def _too_many_leaves(name: str, room: int) -> GameTooLargeError:
    return GameTooLargeError(
        f"{name} is too large for its payoff to be stored: there is room for {room:,} leaves. "
        "With stored=False, the regret methods and nbsolve.evaluate need no entries."
    )


def _too_many_nonzeros(name: str, room: int) -> GameTooLargeError:
    return GameTooLargeError(
        f"{name} is too large for its payoff to be stored as factors: there is room for {room:,} "
        "nonzeros. With stored=False, the regret methods and nbsolve.evaluate need none."
    )


def _operator_fields(
    payoff: Callable[..., PayoffMatrix], ends: tuple[float, float], roundings: int
) -> dict[str, Any]:
    """Return the payoff fields of a game whose matrix is an operator.

    Args:
        payoff: Returns the operator in which a leaf pays `factor * payoff + shift`.
        ends: The payoff range.
        roundings: The most rounded operations that a leaf's term goes through in a product.
    """
    low, high = ends
    nearest_to_zero = min(max(0.0, low), high)
    offset = nearest_to_zero if abs(nearest_to_zero) > high - low else 0.0
    rounding = ROUNDOFF * roundings * max(high - offset, offset - low)
    if may_be_rounded(low, high):
        rounding += ROUNDOFF * max(-low, high)
    A = payoff()
    return {
        "A": A,
        "shifted": payoff(shift=-offset) if offset else A,
        "chance": payoff(factor=0.0, shift=1.0),
        "offset": offset,
        "payoff_range": ends,
        "rounding": rounding,
    }
