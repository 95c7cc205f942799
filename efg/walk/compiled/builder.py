"""Build the sequence form of compiled rules, with a payoff matrix that is stored if it fits."""

from functools import partial
from typing import Any

from efg.model.arrays import ROUNDOFF
from efg.model.sequences import SequenceFormGame
from efg.support.cores import default_workers, usable_memory
from efg.support.errors import GameTooLargeError, UnsupportedGameError
from efg.support.progress import walk_bar
from efg.walk.builder import WalkOptions, build
from efg.walk.compiled.assembly import stored_fields
from efg.walk.compiled.differential import DifferentialTest
from efg.walk.compiled.jit import IS_COMPILING
from efg.walk.compiled.leaf_buffer import MOST_LEAVES
from efg.walk.compiled.products import ROUNDINGS, IndexedTree, WalkedPayoff
from efg.walk.compiled.program import Program
from efg.walk.compiled.rules import CompiledRules
from efg.walk.compiled.scan import TreeScan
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


def from_rules(rules: CompiledRules, name: str, options: WalkOptions) -> SequenceFormGame:
    """Walk the tree of compiled rules, and return its sequence form."""
    if rules.reward is not None or rules.horizon is not None:
        raise UnsupportedGameError(
            f"{name} has a reward rule or a horizon, which only a Markov game may have. If it "
            "hides nothing, call efg.markov_form. For a tree, let play add up the rewards and "
            "count the moves in fields of the state, for payoff and mover to read."
        )
    program = Program(rules)
    if not (rules.compiled and IS_COMPILING):
        return build(program, name, options.alone())
    guard = _size_guard(program, name, options)  # A vast tree is refused before any compiling.
    DifferentialTest(program, rules).compare()
    return _build(program, name, options, guard)


def _size_guard(program: Program, name: str, options: WalkOptions) -> SizeGuard:
    limit = MAX_COMPILED_NODES if isinstance(options.max_nodes, DefaultLimit) else options.max_nodes
    guard = SizeGuard(program, name, limit, _NODES_PER_STEP)
    guard.check(0)
    return guard


def _build(
    program: Program, name: str, options: WalkOptions, guard: SizeGuard | None = None
) -> SequenceFormGame:
    """Scan the tree, and build the game with a stored or an unstored payoff matrix."""
    if options.stored:
        room = min(MOST_LEAVES, usable_memory() // _SORT_BYTES_PER_LEAF)
    else:
        room = min(_MAX_AUTO_STORED_LEAVES, usable_memory() // _BYTES_PER_LEAF)
    scan = _scan_tree(program, name, options, guard or _size_guard(program, name, options), room)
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
        again = WalkOptions(scan.nodes, scan.threads, stored=True)
        stored = partial(_build, program, name, again)
        size = scan.nodes, scan.leaves, scan.threads
        tree = IndexedTree(program, table.slots, table.filled, (rows, columns), *size, stored)
        roundings += 4 * max(first.depth, second.depth)  # For the realisation plans' entries.
        fields = _operator_fields(tree, scan.payoff_range, roundings)
    game = SequenceFormGame(
        name=name,
        spaces=(first, second),
        nodes=scan.nodes,
        moves=(first_moves, second_moves),
        payoff_sum=scan.payoff_sum,
        **fields,
    )
    return with_source(game, program)


def _scan_tree(
    program: Program, name: str, options: WalkOptions, guard: SizeGuard, room: int
) -> TreeScan:
    """Walk the whole tree within the limits. Leaves are collected while they seem to fit `room`."""
    allowed = 0 if isinstance(options.max_nodes, DefaultLimit) else options.max_nodes
    most_sequences = min(max(allowed, _MOST_SEQUENCES), 2**31 - 2**24)
    depth_guard = DepthGuard(name, False, SizeGuard(program, name, options.max_nodes).count)
    is_large = guard.estimate > _MIN_PARALLEL_NODES
    threads = options.processes or (default_workers() if is_large else 1)

    def watch_depth(depth: int) -> None:
        if depth >= depth_guard.next_check:
            depth_guard.look(depth)

    scan = TreeScan(
        program, name, threads, guard.estimate, options.stored is not False, watch_depth
    )
    with walk_bar(name, options.progress) as show:

        def watch() -> None:
            guard.check(nodes := scan.nodes)
            # Random rollouts misjudge a lopsided tree, and the walk soon knows better.
            paced = nodes / max(fraction := scan.fraction_done, 1e-9)
            show(nodes, paced if fraction > _RELIABLE_PROGRESS else guard.estimate)
            if scan.sequences > most_sequences:
                raise GameTooLargeError(
                    f"{name} is too large: it has over {scan.sequences:,} sequences. Choose "
                    "smaller parameters, or allow up to two billion with max_nodes=N."
                )
            if scan.keeps_leaves and _outgrows(scan, min(guard.estimate, paced), room):
                if options.stored:
                    raise _too_many_leaves(name, room)
                scan.keeps_leaves = False

        scan.run(watch)
    guard.count(scan.nodes)
    return scan


def _outgrows(scan: TreeScan, nodes: float, room: int) -> bool:
    """Whether there are more leaves than `room`, or will be far more in a tree of `nodes` nodes."""
    leaves = scan.leaves
    return leaves > _ALWAYS_KEPT and max(leaves, leaves * nodes / scan.nodes / 2) > room


def _too_many_leaves(name: str, room: int) -> GameTooLargeError:
    return GameTooLargeError(
        f"{name} is too large for its payoff to be stored: there is room for {room:,} leaves. "
        "With stored=False, the regret methods and nbsolve.evaluate need no entries."
    )


def _operator_fields(
    tree: IndexedTree, ends: tuple[float, float], roundings: int
) -> dict[str, Any]:
    """Return the payoff fields of a game whose matrix is not stored, given its payoff range."""
    low, high = ends
    nearest_to_zero = min(max(0.0, low), high)
    offset = nearest_to_zero if abs(nearest_to_zero) > high - low else 0.0
    rounding = ROUNDOFF * (roundings + ROUNDINGS) * max(high - offset, offset - low)
    if may_be_rounded(low, high):
        rounding += ROUNDOFF * max(-low, high)
    A = WalkedPayoff(tree)
    return {
        "A": A,
        "shifted": WalkedPayoff(tree, shift=-offset) if offset else A,
        "chance": WalkedPayoff(tree, factor=0.0, shift=1.0),
        "offset": offset,
        "payoff_range": ends,
        "rounding": rounding,
    }
