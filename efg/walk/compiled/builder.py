"""From compiled rules to a sequence form."""

from functools import partial
from typing import Any

from efg.model.arrays import ROUNDOFF
from efg.model.sequences import SequenceFormGame
from efg.support.cores import default_workers, usable_memory
from efg.support.errors import GameTooLargeError
from efg.support.progress import walk_bar
from efg.walk.builder import WalkOptions, build
from efg.walk.compiled.assembly import stored_fields
from efg.walk.compiled.jit import IS_COMPILING
from efg.walk.compiled.pile import MOST_LEAVES
from efg.walk.compiled.products import ROUNDINGS, IndexedTree, WalkedPayoff
from efg.walk.compiled.program import Program
from efg.walk.compiled.rollouts import Rollouts
from efg.walk.compiled.rules import CompiledRules
from efg.walk.compiled.sides import arranged
from efg.walk.compiled.survey import Survey
from efg.walk.depth import DepthGuard
from efg.walk.exact_entries import with_source
from efg.walk.size import DefaultLimit, SizeGuard

MAX_COMPILED_NODES = 100_000_000_000
"""The default limit for compiled rules: some ten minutes on two cores."""

_MOST_SEQUENCES = 100_000_000
"""Each takes some hundred bytes in a solve. Only a limit of the user's own allows more."""

_BYTES_A_LEAF, _LEAST_BYTES_A_LEAF = 100, 20
"""The peak of building a stored payoff and solving with it; and of sorting its leaves alone."""

_MOST_LEAVES_UNASKED = 150_000_000
"""However much memory there is."""

_ALWAYS_KEPT = 4_000_000
"""So many leaves are kept before asking whether all will fit."""

_NODES_A_STEP = 100_000
"""A step of a playout in Python costs as much as a thousand compiled nodes."""

_WORTH_THREADS = 50_000
"""A tree of fewer nodes is walked before a second thread would be of use."""

_TELLING_SHARE = 0.01
"""Past this share of a walk, its own pace tells the total better than the random playouts did."""


def from_rules(rules: CompiledRules, name: str, options: WalkOptions) -> SequenceFormGame:
    """Walk the tree of compiled rules, and return its sequence form."""
    program = Program(rules)
    if not (rules.compiled and IS_COMPILING):
        return build(program, name, options.alone())
    guard = _size_guard(program, name, options)  # A vast tree is refused before any compiling.
    Rollouts(program, rules).compare()
    return _build(program, name, options, guard)


def _size_guard(program: Program, name: str, options: WalkOptions) -> SizeGuard:
    limit = MAX_COMPILED_NODES if isinstance(options.max_nodes, DefaultLimit) else options.max_nodes
    guard = SizeGuard(program, name, limit, _NODES_A_STEP)
    guard.check(0)
    return guard


def _build(
    program: Program, name: str, options: WalkOptions, guard: SizeGuard | None = None
) -> SequenceFormGame:
    if options.stored:
        room = min(MOST_LEAVES, usable_memory() // _LEAST_BYTES_A_LEAF)
    else:
        room = min(_MOST_LEAVES_UNASKED, usable_memory() // _BYTES_A_LEAF)
    survey = _surveyed(program, name, options, guard or _size_guard(program, name, options), room)
    if options.stored and survey.leaves > room:
        raise _too_many_leaves(name, room)
    if options.stored is None and survey.keeps_leaves != (survey.leaves <= room):
        survey.keeps_leaves = False
        if survey.leaves <= room:  # The forecast was wrong.
            return _build(program, name, options._replace(stored=True))
    table, order, piles = survey.merged()
    sides, numbers = arranged(program, table, order, survey.threads)
    (first, first_moves, rows), (second, second_moves, columns) = sides
    roundings = 5 * survey.chance_depth  # As in the Python walk, and one for a less exact sum.
    if survey.keeps_leaves:
        piles = [(pile, numbers.take(in_table)) for pile, in_table in piles]
        del table, order, sides, numbers, rows, columns
        fields = stored_fields(piles, (first.size, second.size), roundings)
    else:
        again = WalkOptions(survey.nodes, survey.threads, stored=True)
        stored = partial(_build, program, name, again)
        size = survey.nodes, survey.leaves, survey.threads
        tree = IndexedTree(program, table.slots, table.filled, (rows, columns), *size, stored)
        roundings += 4 * max(first.depth, second.depth)  # Those of the plans, which operators bear.
        fields = _operator_fields(tree, survey.payoff_range, roundings)
    game = SequenceFormGame(
        name=name,
        spaces=(first, second),
        nodes=survey.nodes,
        moves=(first_moves, second_moves),
        payoff_sum=survey.payoff_sum,
        **fields,
    )
    return with_source(game, program)


def _surveyed(
    program: Program, name: str, options: WalkOptions, guard: SizeGuard, room: int
) -> Survey:
    """Walk the whole tree within the limits. Its leaves are kept while they seem to fit."""
    allowed = 0 if isinstance(options.max_nodes, DefaultLimit) else options.max_nodes
    most_sequences = min(max(allowed, _MOST_SEQUENCES), 2**31 - 2**24)
    depth_guard = DepthGuard(name, False, SizeGuard(program, name, options.max_nodes).count)
    is_large = guard.estimate > _WORTH_THREADS
    threads = options.processes or (default_workers() if is_large else 1)

    def watch_depth(depth: int) -> None:
        if depth >= depth_guard.next_look:
            depth_guard.look(depth)

    survey = Survey(
        program, name, threads, guard.estimate, options.stored is not False, watch_depth
    )
    with walk_bar(name, options.progress) as show:

        def watch() -> None:
            guard.check(nodes := survey.nodes)
            # Random playouts misjudge a lopsided tree, and the walk soon knows better.
            paced = nodes / max(share := survey.share_done, 1e-9)
            show(nodes, paced if share > _TELLING_SHARE else guard.estimate)
            if survey.sequences > most_sequences:
                raise GameTooLargeError(
                    f"{name} is too large: it has over {survey.sequences:,} sequences. Choose "
                    "smaller parameters, or allow up to two billion with max_nodes=N."
                )
            if survey.keeps_leaves and _outgrows(survey, min(guard.estimate, paced), room):
                if options.stored:
                    raise _too_many_leaves(name, room)
                survey.keeps_leaves = False

        survey.run(watch)
    guard.count(survey.nodes)
    return survey


def _outgrows(survey: Survey, nodes: float, room: int) -> bool:
    """Whether there are more leaves than `room`, or will be far more in a tree of `nodes`."""
    leaves = survey.leaves
    return leaves > _ALWAYS_KEPT and max(leaves, leaves * nodes / survey.nodes / 2) > room


def _too_many_leaves(name: str, room: int) -> GameTooLargeError:
    return GameTooLargeError(
        f"{name} is too large for its payoff to be stored: there is room for {room:,} leaves. "
        "With stored=False, the regret methods and nbsolve.evaluate need no entries."
    )


def _operator_fields(
    tree: IndexedTree, ends: tuple[float, float], roundings: int
) -> dict[str, Any]:
    low, high = ends
    nearest_to_zero = min(max(0.0, low), high)
    offset = nearest_to_zero if abs(nearest_to_zero) > high - low else 0.0
    A = WalkedPayoff(tree)
    return {
        "A": A,
        "shifted": WalkedPayoff(tree, shift=-offset) if offset else A,
        "chance": WalkedPayoff(tree, factor=0.0, shift=1.0),
        "offset": offset,
        "payoff_range": ends,
        "rounding": ROUNDOFF * (roundings + ROUNDINGS) * max(high - offset, offset - low),
    }
