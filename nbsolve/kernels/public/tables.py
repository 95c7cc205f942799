"""The arrays that the passes read, built once for each public tree."""

from collections import Counter
from collections.abc import Iterator

import numpy as np
from numpy.typing import DTypeLike

from efg.model.public.payoff import PublicPayoff
from efg.model.public.tree import PublicTree
from efg.support.memory import remembered
from nbsolve.kernels import hands
from nbsolve.kernels.jit import Array
from nbsolve.kernels.public.passes import ENTER, LEAVE, LEAVE_SYMMETRIC, PlayerTables


def player_tables(
    payoff: PublicPayoff, scale: float, dtype: DTypeLike
) -> tuple[PlayerTables, PlayerTables]:
    """Return each player's tables for `scale` times a payoff."""
    tables = remembered(payoff, PlayerTables, lambda: [_tables(payoff, p) for p in (0, 1)])
    if dtype != np.float64:  # A range's weights may be on any scale, which float32 might not hold.
        largest = [float(own.hands.weight.max()) for own in tables]
        scale *= largest[0] * largest[1]
        tables = list(map(_in_single_precision, tables, largest))
    first, second = (
        own._replace(terminals=hands.scaled(own.terminals, scale, dtype)) for own in tables
    )
    return first, second


def _in_single_precision(tables: PlayerTables, unit: float) -> PlayerTables:
    weight = (tables.hands.weight / unit).astype(np.float32)
    factor = tables.hands.same_hand_factor.astype(np.float32)
    return tables._replace(hands=tables.hands._replace(weight=weight, same_hand_factor=factor))


def _first_rows(tree: PublicTree, player: int) -> list[int]:
    """A round's rows follow its parent's in scratch memory, like the frames of a call stack."""
    firsts, stops = [], [0]
    for round_ in tree.rounds:
        firsts.append(stops[round_.parent + 1])
        stops.append(firsts[-1] + len(round_.lines) + round_.actions(player))
    return firsts


def _tables(payoff: PublicPayoff, player: int) -> PlayerTables:
    tree, sign = payoff.tree, -1.0 if player else 1.0
    live = tree.live_hands[player]
    own_rows, opponent_rows = _first_rows(tree, player), _first_rows(tree, 1 - player)
    rounds: list[tuple[int, ...]] = []
    lines: list[int] = []
    decisions: list[tuple[int, int, int]] = []
    terminals: list[tuple[int, int, float, float]] = []
    for number, round_ in enumerate(tree.rounds):
        row, chance = own_rows[number], float(tree.boards.chance[round_.street])
        own, first_action = round_.decisions[player], row + len(round_.lines)
        rounds.append(
            (
                *(row, first_action, first_action + round_.actions(player)),
                *(len(lines), len(decisions), len(decisions) + len(own)),
                *(len(terminals), len(terminals) + len(round_.terminals)),
                *(tree.starts[player][number], live.starts[tree.boards.streets[round_.street]]),
            )
        )
        lines += [own_rows[round_.parent] + rows[player] for rows in round_.lines]
        decisions += [(row + d.parent, row + d.first, row + d.first + len(d.actions)) for d in own]
        for rows, showdown_payoff, fold_payoff in payoff.terminals(number):
            in_scratch = row + rows[player], opponent_rows[number] + rows[1 - player]
            terminals.append((*in_scratch, chance * showdown_payoff, sign * chance * fold_payoff))
    hand_tables = remembered(tree, hands.HandTable, lambda: hands.hand_tables(*tree.live_hands))
    return PlayerTables(
        hands=hand_tables[player],
        terminals=hands.padded_terminals(*zip(*terminals, strict=True)),
        parent_position=live.parent_position.astype(np.uint32),
        canonical=np.array([] if live.canonical is None else live.canonical, np.uint32),
        rounds=np.array(rounds, np.int64),
        lines=np.array(lines, np.int64),
        decisions=np.array(decisions, np.int64),
    )


def skipped_boards(tree: PublicTree) -> Array:
    """Return rows of a round, a board of it that is not canonical, and the canonical board."""
    canonical = tree.canonical_boards().tolist()
    rows = [(number, b, canonical[b]) for number, b in tree.rounds_on_boards() if canonical[b] != b]
    return np.array(rows, np.int64).reshape(-1, 3)


def traversal_steps(tree: PublicTree, threads: int, canonical_only: bool) -> list[Array]:
    """Return the steps of a depth-first traversal, in parts for `run_passes`.

    The first part enters round 0 and the last part leaves it. Between them is each thread's part.
    """
    purpose = traversal_steps, threads, canonical_only
    return remembered(tree, purpose, lambda: _steps(tree, threads, canonical_only))


def _steps(tree: PublicTree, threads: int, canonical_only: bool) -> list[Array]:
    count = len(tree.boards.parent)
    canonical = tree.canonical_boards().tolist() if canonical_only else range(count)
    # For each board, the next boards to visit, and how many isomorphic boards each stands for.
    next_boards = [Counter[int]() for _ in range(count)]
    for board, parent in enumerate(tree.boards.parent.tolist()[1:], 1):
        if canonical[parent] == parent:
            next_boards[parent][canonical[board]] += 1
    next_rounds: list[list[int]] = [[] for _ in tree.rounds]
    for number, round_ in enumerate(tree.rounds[1:], 1):
        next_rounds[round_.parent].append(number)

    def below(number: int, boards: list[tuple[int, int]]) -> Iterator[int]:
        for later in next_rounds[number]:
            for board, multiplicity in boards:
                yield from (ENTER, later, board, multiplicity)
                yield from below(later, list(next_boards[board].items()))
                yield from (leaving(board), later, board, multiplicity)

    def leaving(board: int) -> int:
        return LEAVE_SYMMETRIC if max(next_boards[board].values(), default=1) > 1 else LEAVE

    by_thread = (below(0, list(next_boards[0].items())[k::threads]) for k in range(threads))
    parts = (ENTER, 0, 0, 1), *by_thread, (leaving(0), 0, 0, 1)
    return [np.fromiter(part, np.int64).reshape(-1, 4) for part in parts]
