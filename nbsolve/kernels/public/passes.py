"""Vector-form CFR on a public tree: one depth-first pass for one player, over all hands at once.

The opponent's reach probabilities go down the tree, and the player's counterfactual values come
back up. The rows of a round on a board stay in scratch memory only while the pass is below them,
so each strategy is read once, and no vector of utilities is stored. See Johanson, Bard, Lanctot,
Gibson and Bowling, "Efficient Nash Equilibrium Approximation through Monte Carlo Counterfactual
Regret Minimization", for the vector form.
"""

from typing import NamedTuple

from numba import uintp

from nbsolve.kernels.hands import HandScratch, HandTable, Rows, Terminals, add_terminals
from nbsolve.kernels.jit import Array, strict_kernel
from nbsolve.kernels.lanes import (
    WIDTH,
    Simd,
    if_above,
    larger,
    prefetch,
    simd_load,
    simd_store,
    simd_width,
    simd_zeros,
)
from nbsolve.kernels.regret import NEGLIGIBLE, NEGLIGIBLE_SINGLE, RegretStep, updated

# The tasks of a pass: what the player does with the utilities of an infoset's actions.
UPDATE_REGRETS = 0  # Half an iteration of a regret method.
BEST_RESPONSE = 1  # Take the greatest utility.
EXPECTED_VALUE = 2  # Average the utilities under the player's own strategy.
PRODUCT = 3  # Write the utilities to `output`, which gives a product with the payoff.

# The kinds of step.
ENTER = 0
LEAVE = 1
LEAVE_SYMMETRIC = 2  # Leave a board whose next boards were skipped by suit isomorphism.

# The columns of `PlayerTables.rounds`. Each `STOP_` column is the exclusive end of a range.
FIRST_ROW = 0  # The round's first scratch row. The rows of its incoming betting lines come first.
FIRST_ACTION = 1  # The scratch row of the round's first action.
STOP_ROW = 2
FIRST_LINE = 3  # An index into `PlayerTables.lines`.
FIRST_DECISION = 4  # An index into `PlayerTables.decisions`.
STOP_DECISION = 5
FIRST_TERMINAL = 6  # An index into `PlayerTables.terminals`.
STOP_TERMINAL = 7
FIRST_SEQUENCE = 8  # The round's first sequence on its first board.
FIRST_LIVE_HAND = 9  # The first live hand on the round's first board.


class PlayerTables(NamedTuple):
    """One player's part of a public tree. Rows are numbered as they lie in scratch memory.

    Attributes:
        hands, terminals: For `add_terminals`.
        parent_position, canonical: As in `LiveHands`.
        rounds: (rounds, 10) where each round's parts begin and stop.
        lines: For each betting line that leads to a round, the row that it comes from.
        decisions: (decisions, 3) the parent row, and where the actions' rows begin and stop.
    """

    hands: HandTable
    terminals: Terminals
    parent_position: Array
    canonical: Array
    rounds: Array
    lines: Array
    decisions: Array


class Vectors(NamedTuple):
    """One player's numbers, each with an entry for every sequence. They may share memory.

    Attributes:
        weights: The player acts in proportion to their positive parts.
        regret: Changed by `UPDATE_REGRETS`, which then sets `weights`.
        output: The player's average plan, updated in the opponent's passes; or the product.
    """

    weights: Array
    regret: Array
    output: Array


class Scratch(NamedTuple):
    """A thread's working memory. Row 0 of `reach` is given, and that of `utility` the result."""

    reach: Array
    utility: Array
    stride: int
    hands: HandScratch


class _Visit(NamedTuple):
    """One round on one board.

    Attributes:
        round: Its row of `PlayerTables.rounds`.
        first_live_hand: The board's first entry among the live hands.
        hands: The number of live hands on the board.
        origin: The first hand of row `r` has the sequence `origin + r * hands`.
        size: The number of sequences. The next board's are about so much further on, and are
            prefetched, since the hardware prefetcher loses track during the sweeps in between.
    """

    round: Array
    first_live_hand: int
    hands: int
    origin: int
    size: int


@strict_kernel
def run_passes(
    tables: tuple[PlayerTables, PlayerTables],
    vectors: tuple[Vectors, Vectors],
    steps: Array,
    scratch: Scratch,
    task: int,
    is_plan: bool,
    player: int,
    coefficients: Array,
) -> None:
    """Run one pass for each row of `coefficients`, for each player in turn.

    Args:
        tables, vectors: Each player's.
        steps: (steps, 4) the kind, the round, the board, and its number of isomorphic boards.
        scratch: This thread's.
        task: `UPDATE_REGRETS`, `BEST_RESPONSE`, `EXPECTED_VALUE` or `PRODUCT`.
        is_plan: Whether the opponent's weights are its reach as they are. No average is then kept.
        player: Whose pass is the first.
        coefficients: (passes, 6) the fields of a `RegretStep`.
    """
    reach, utility = Rows(scratch.reach, scratch.stride), Rows(scratch.utility, scratch.stride)
    for number in range(len(coefficients)):
        given, turn = coefficients[number], (player + number) % 2
        update = RegretStep(given[0], given[1], given[2], given[3], given[4], given[5])
        own, opponent, ours, theirs = (
            tables[turn],
            tables[1 - turn],
            vectors[turn],
            vectors[1 - turn],
        )
        for at in range(len(steps)):
            kind, round_, board = steps[at, 0], steps[at, 1], steps[at, 2]
            visit = _visit(own, round_, board)
            if kind == ENTER:
                _descend(
                    opponent,
                    _visit(opponent, round_, board),
                    theirs,
                    is_plan,
                    update.share,
                    scratch,
                )
                _clear(visit, scratch)
                first, stop = visit.round[FIRST_TERMINAL], visit.round[STOP_TERMINAL]
                add_terminals(
                    own.hands,
                    opponent.hands,
                    board,
                    own.terminals,
                    first,
                    stop,
                    reach,
                    utility,
                    scratch.hands,
                )
            else:
                if kind == LEAVE_SYMMETRIC:
                    _average_isomorphic_hands(own, visit, scratch)
                _decide(own, visit, ours, task, update, scratch)
                _ascend(own, visit, steps[at, 3], scratch)


@strict_kernel
def _visit(tables: PlayerTables, number: int, board: int) -> _Visit:
    round_, first = tables.rounds[uintp(number)], tables.hands.starts[uintp(board)]
    hands = tables.hands.starts[uintp(board + 1)] - first
    actions = round_[STOP_ROW] - round_[FIRST_ACTION]
    start = round_[FIRST_SEQUENCE] + actions * (first - round_[FIRST_LIVE_HAND])
    return _Visit(round_, first, hands, start - round_[FIRST_ACTION] * hands, actions * hands)


@strict_kernel
def _line_rows(visit: _Visit) -> range:
    """The rows that come from an earlier round. The first round has none."""
    first = visit.round[FIRST_ROW]
    return range(first, visit.round[FIRST_ACTION] if first else 0)


@strict_kernel
def _row_before(tables: PlayerTables, visit: _Visit, row: int) -> int:
    return tables.lines[uintp(visit.round[FIRST_LINE] + row - visit.round[FIRST_ROW])]


@strict_kernel
def _decision(tables: PlayerTables, number: int) -> tuple[int, int, int]:
    """The parent row, the first action's row, and the row after the last action's."""
    at = uintp(number)
    return tables.decisions[at, 0], tables.decisions[at, 1], tables.decisions[at, 2]


@strict_kernel
def _scale(weights: Array, sequence: int, count: int, hands: int, left: int) -> Simd:
    """One over the sum of an infoset's positive weights; 0 if that sum is negligible."""
    total = simd_zeros(weights)
    for action in range(count):
        total = total + larger(simd_load(weights, sequence + action * hands, left), 0.0)
    return if_above(total, _negligible(weights), 1.0 / total, 0.0)


@strict_kernel
def _probability(weight: Simd, scale: Simd, uniform: float) -> Simd:
    """Regret matching: the probability of an action."""
    return if_above(scale, 0.0, larger(weight, 0.0) * scale, uniform)


@strict_kernel
def _negligible(array: Array) -> float:
    return NEGLIGIBLE if simd_width(array) == WIDTH else NEGLIGIBLE_SINGLE


@strict_kernel
def _descend(
    tables: PlayerTables,
    visit: _Visit,
    vectors: Vectors,
    is_plan: bool,
    average_weight: float,
    scratch: Scratch,
) -> None:
    """Fill the round's rows of `reach`, and add them to their player's average plan."""
    reach, stride, hands = scratch.reach, scratch.stride, visit.hands
    lanes, weights, average = simd_width(reach), vectors.weights, vectors.output
    for row in _line_rows(visit):
        source = _row_before(tables, visit, row) * stride
        for h in range(hands):
            parent_position = tables.parent_position[uintp(visit.first_live_hand + h)]
            reach[uintp(row * stride + h)] = reach[uintp(source + parent_position)]
    for decision in range(visit.round[FIRST_DECISION], visit.round[STOP_DECISION]):
        parent, first, stop = _decision(tables, decision)
        uniform = 1.0 / (stop - first)
        for h in range(0, hands, lanes):
            left, at = hands - h, visit.origin + h
            if is_plan:
                for row in range(first, stop):
                    simd_store(
                        reach, row * stride + h, lanes, simd_load(weights, at + row * hands, left)
                    )
                continue
            scale = _scale(weights, at + first * hands, stop - first, hands, left)
            mass = simd_load(reach, parent * stride + h, lanes)
            for row in range(first, stop):
                s = at + row * hands
                prefetch(weights, s + visit.size)
                prefetch(average, s + visit.size)
                plan = mass * _probability(simd_load(weights, s, left), scale, uniform)
                simd_store(reach, row * stride + h, lanes, plan)
                if average_weight < 1:
                    old = simd_load(average, s, left)
                    plan = old + average_weight * (plan - old)
                simd_store(average, s, left, plan)


@strict_kernel
def _clear(visit: _Visit, scratch: Scratch) -> None:
    utility = scratch.utility
    lanes = simd_width(utility)
    for row in range(visit.round[FIRST_ROW], visit.round[STOP_ROW]):
        for h in range(0, visit.hands, lanes):
            simd_store(utility, row * scratch.stride + h, lanes, simd_zeros(utility))


@strict_kernel
def _average_isomorphic_hands(tables: PlayerTables, visit: _Visit, scratch: Scratch) -> None:
    """Give isomorphic hands their mean utility, which accounts for the skipped boards."""
    utility, (sums, counts, _) = scratch.utility, scratch.hands
    for row in range(visit.round[FIRST_ROW], visit.round[STOP_ROW]):
        for h in range(visit.hands):
            sums[uintp(h)] = counts[uintp(h)] = 0.0
        for h in range(visit.hands):
            first = uintp(
                tables.canonical[uintp(visit.first_live_hand + h)] - visit.first_live_hand
            )
            sums[first] += utility[uintp(row * scratch.stride + h)]
            counts[first] += 1.0
        for h in range(visit.hands):
            first = uintp(
                tables.canonical[uintp(visit.first_live_hand + h)] - visit.first_live_hand
            )
            utility[uintp(row * scratch.stride + h)] = sums[first] / counts[first]


@strict_kernel
def _decide(
    tables: PlayerTables,
    visit: _Visit,
    vectors: Vectors,
    task: int,
    update: RegretStep,
    scratch: Scratch,
) -> None:
    """Do the task at each of the round's decisions, and add the value to the parent's row."""
    utility, stride, hands = scratch.utility, scratch.stride, visit.hands
    lanes, (weights, regret, output) = simd_width(utility), vectors
    for decision in range(visit.round[STOP_DECISION] - 1, visit.round[FIRST_DECISION] - 1, -1):
        parent, first, stop = _decision(tables, decision)
        uniform = 1.0 / (stop - first)
        for h in range(0, hands, lanes):
            left, at, value = hands - h, visit.origin + h, simd_zeros(utility)
            if task == BEST_RESPONSE:
                value = simd_load(utility, first * stride + h, lanes)
                for row in range(first + 1, stop):
                    value = larger(simd_load(utility, row * stride + h, lanes), value)
            elif task == PRODUCT:
                for row in range(first, stop):
                    simd_store(
                        output, at + row * hands, left, simd_load(utility, row * stride + h, lanes)
                    )
            else:
                scale = _scale(weights, at + first * hands, stop - first, hands, left)
                for row in range(first, stop):
                    probability = _probability(
                        simd_load(weights, at + row * hands, left), scale, uniform
                    )
                    value = value + probability * simd_load(utility, row * stride + h, lanes)
            for row in range(first, stop if task == UPDATE_REGRETS else first):
                s, instant = at + row * hands, simd_load(utility, row * stride + h, lanes) - value
                stored, weight = updated(
                    simd_load(regret, s, left), instant, update, _negligible(regret)
                )
                simd_store(regret, s, left, stored)
                prefetch(regret, s + visit.size)
                if update.optimism:  # Otherwise the regrets are the weights.
                    simd_store(weights, s, left, weight)
            before = parent * stride + h
            simd_store(utility, before, lanes, simd_load(utility, before, lanes) + value)


@strict_kernel
def _ascend(tables: PlayerTables, visit: _Visit, boards: int, scratch: Scratch) -> None:
    """Add the values of the round's betting lines to their rows in the parent round."""
    utility, stride = scratch.utility, scratch.stride
    times = utility.dtype.type(boards)
    for row in _line_rows(visit):
        target = _row_before(tables, visit, row) * stride
        for h in range(visit.hands):
            parent_position = tables.parent_position[uintp(visit.first_live_hand + h)]
            utility[uintp(target + parent_position)] += times * utility[uintp(row * stride + h)]


@strict_kernel
def copy_from_canonical(tables: PlayerTables, copies: Array, vector: Array) -> None:
    """Fill in the boards that passes skip, which `copies` lists as `skipped_boards` does."""
    for at in range(len(copies)):
        visit = _visit(tables, copies[at, 0], copies[at, 1])
        source_visit = _visit(tables, copies[at, 0], copies[at, 2])
        for row in range(visit.round[FIRST_ACTION], visit.round[STOP_ROW]):
            source = source_visit.origin + row * source_visit.hands - source_visit.first_live_hand
            for h in range(visit.hands):
                canonical = tables.canonical[uintp(visit.first_live_hand + h)]
                vector[uintp(visit.origin + row * visit.hands + h)] = vector[
                    uintp(source + canonical)
                ]
