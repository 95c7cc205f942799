"""Build both players' treeplexes from an infoset table, numbered as in the Python walk."""

from collections.abc import Iterator
from itertools import chain
from typing import NamedTuple

import numpy as np

from efg.model.arrays import frozen
from efg.model.spaces import Treeplex, grouped
from efg.support.fork_join import fork_join_generators
from efg.walk.compiled.arrays import Words
from efg.walk.compiled.infoset_table import COUNT, FIRST, KEY, PARENT, SEQUENCES, InfosetTable
from efg.walk.compiled.jit import compiled
from efg.walk.compiled.labels import ActionNames, InfosetNames, Moves
from efg.walk.compiled.program import Program


class PlayerSequences(NamedTuple):
    """One player's strategy space.

    Attributes:
        space: The treeplex.
        moves: The actions of each infoset.
        places: The infoset table's number for each sequence of the treeplex.
    """

    space: Treeplex
    moves: Moves
    places: Words


def build_treeplexes(
    program: Program, table: InfosetTable, order: Words, threads: int
) -> tuple[list[PlayerSequences], Words]:
    """Return both players' spaces, and each table sequence's index in its player's treeplex.

    `order` lists the table's rows in the order in which a single thread would find them.
    """
    numbers, players = np.zeros(table.used[SEQUENCES], np.uint32), dict[int, PlayerSequences]()

    def arranging(player: int) -> Iterator[None]:
        found = np.empty((3, len(order)), np.uint32)
        # Until a sequence has its number, its place in `numbers` holds its depth.
        count = compiled(_select)(table.rows, order, player, numbers, found)
        yield
        blocks, by_block = grouped(*found[1:, :count])
        chosen, size = found[0].take(by_block), 1 + int(blocks[:, 2] @ blocks[:, 3])
        del found, by_block
        yield
        parent, places = np.empty(count, np.uint32), np.full(size, player, np.uint32)
        keys = np.empty((count, table.rows.shape[1] - KEY), np.int32)
        compiled(_number)(table.rows, chosen, blocks, numbers, places, parent, keys)
        yield
        moves = Moves(blocks, frozen(last_moves.take(places)))
        names = InfosetNames(program, player, frozen(keys)), ActionNames(program, player, moves)
        players[player] = PlayerSequences(Treeplex(blocks, frozen(parent), *names), moves, places)

    last_moves = _narrowed(table.moves[: len(numbers)])
    tasks = arranging(0), arranging(1)
    fork_join_generators(tasks if threads > 1 else [chain(*tasks)])
    return [players[0], players[1]], numbers


def _select(rows: Words, order: Words, player: int, depths: Words, found: Words) -> int:
    """Write the row, action count and depth of each of a player's infosets, and return how many."""
    count = 0
    for row in order:
        if rows[row, KEY] & 1 == player:
            first, actions, depth = rows[row, FIRST], rows[row, COUNT], depths[rows[row, PARENT]]
            found[0, count], found[1, count], found[2, count] = row, actions, depth
            for sequence in range(first, first + actions):
                depths[sequence] = depth + 1
            count += 1
    return count


def _number(
    rows: Words,
    chosen: Words,
    blocks: Words,
    numbers: Words,
    places: Words,
    parent: Words,
    keys: Words,
) -> None:
    """Number the sequences of the `chosen` rows block by block, and copy their parents and keys."""
    for block in range(len(blocks)):
        start, width = blocks[block, 1] - blocks[block, 0], blocks[block, 2]
        for infoset in range(blocks[block, 0], blocks[block, 0] + width):
            row = chosen[infoset]
            parent[infoset] = numbers[rows[row, PARENT]]
            for action in range(blocks[block, 3]):
                old, new = rows[row, FIRST] + action, start + infoset + action * width
                numbers[old], places[new] = new, old
            for word in range(keys.shape[1]):
                keys[infoset, word] = rows[row, KEY + word]


def _narrowed(integers: Words) -> Words:
    """Return the integers as `int16` if they fit, to save memory."""
    fits = integers.min() >= -(2**15) and integers.max() < 2**15
    return integers.astype(np.int16) if fits else integers
