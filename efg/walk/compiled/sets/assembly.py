"""Assemble the factors of a payoff matrix from the threads' buffers.

The sets are numbered in the order of their tags, and a counting sort then groups their members by
sequence. So the factors have the same bits for any number of threads.
"""

from collections.abc import Iterator, Sequence
from itertools import chain, pairwise
from typing import NamedTuple

import numpy as np

from efg.model.arrays import Floats
from efg.support.fork_join import fork_join_generators
from efg.walk.compiled.arrays import Records, Words
from efg.walk.compiled.jit import compiled
from efg.walk.compiled.sets.buffer import Page, SetBuffer
from efg.walk.compiled.sets.payoff import Blocks, Factors, SetMatrix

_ENTRIES_PER_CALL = 4_000_000
"""About this many members are sorted in one kernel call. Ctrl-C is handled between calls."""


class _Run(NamedTuple):
    """Sets with consecutive numbers that one thread has stored.

    Attributes:
        part: The thread.
        first: The number of the first set.
        sets: The sets' records.
    """

    part: int
    first: int
    sets: Records


def assemble(parts: Sequence[tuple[SetBuffer, Words]], shape: tuple[int, int]) -> Factors:
    """Return the factors, and empty the buffers.

    Args:
        parts: For each thread, its buffer and the final index of each of its sequences.
    """
    pages = [buffer.page for buffer, _ in parts]
    for buffer, _ in parts:
        for name in "sequences", "weights", "sets", "blocks":
            buffer.release(name)
    order = np.argsort(np.concatenate([page.blocks["subtree"] for page in pages]), kind="stable")
    matrices, chosen = dict[int, SetMatrix](), dict[int, Words]()

    def assembling(player: int) -> Iterator[None]:
        runs, count, numbers = _numbered_sets(pages, player)
        chosen[player] = numbers[order]
        yield
        # Each row is counted two places on. The sort then leaves each start where it belongs.
        starts = np.zeros(shape[player] + 2, np.uint32)
        for run in runs:
            yield compiled(_count)(pages[run.part].sequences, run.sets, parts[run.part][1], starts)
        sets = np.empty(np.cumsum(starts, out=starts)[-1], np.uint32)
        weights = np.ones(len(sets) if any(len(page.weights) for page in pages) else 0)
        for part, first, stored in runs:
            page = pages[part]
            given = page.sequences, page.weights, stored, first
            yield compiled(_scatter)(*given, starts[1:], sets, weights)
        matrices[player] = SetMatrix(starts[:-1], sets, _unless_ones(weights), count)

    tasks = assembling(0), assembling(1)
    fork_join_generators(tasks if len(parts) > 1 else [chain(*tasks)])
    reach, payoffs = (
        np.concatenate([page.blocks[name] for page in pages])[order] for name in ("reach", "payoff")
    )
    blocks = Blocks(chosen[0], chosen[1], _unless_ones(reach), payoffs)
    return Factors((matrices[0], matrices[1]), blocks)


def _unless_ones(weights: Floats) -> Floats:
    return np.empty(0) if (weights == 1).all() else weights


def _numbered_sets(pages: Sequence[Page], player: int) -> tuple[list[_Run], int, Words]:
    """Return a player's distinct sets in order, their count, and the number of each block's set."""
    offsets = np.cumsum([0, *(len(page.sets) for page in pages)])
    used = np.concatenate(
        [page.blocks["sets"][:, player] + np.uint32(offsets[k]) for k, page in enumerate(pages)]
    )
    is_own = np.zeros(offsets[-1], bool)
    is_own[used] = True
    own = np.flatnonzero(is_own)
    tags = np.concatenate([page.sets["tag"] for page in pages])[own]
    _, firsts, own_numbers = np.unique(tags, return_index=True, return_inverse=True)
    numbers, distinct = np.zeros(offsets[-1], np.uint32), own[firsts]
    numbers[own] = own_numbers

    stored = np.concatenate([page.sets for page in pages])[distinct]
    parts = np.searchsorted(offsets, distinct, "right") - 1
    calls = np.cumsum(stored["end"] - stored["start"], dtype=np.int64) // _ENTRIES_PER_CALL
    cuts = [0, *(np.flatnonzero(np.diff(parts) | np.diff(calls)) + 1).tolist(), len(stored)]
    runs = [_Run(parts[a], a, stored[a:b]) for a, b in pairwise(cuts)]
    return runs, len(stored), numbers[used]


def _count(sequences: Words, sets: Records, numbers: Words, counts: Words) -> None:
    """Renumber the members' sequences by `numbers`, and count each sequence two places on."""
    for index in range(len(sets)):
        for k in range(sets[index].start, sets[index].end):
            sequences[k] = numbers[sequences[k]]
            counts[np.uint64(sequences[k] + 2)] += 1


def _scatter(
    sequences: Words,
    weights: Floats,
    sets: Records,
    first: int,
    places: Words,
    row_sets: Words,
    row_weights: Floats,
) -> None:
    """Write each member to the next free place of its sequence's row."""
    for index in range(len(sets)):
        for k in range(sets[index].start, sets[index].end):
            place = places[sequences[k]]
            places[sequences[k]], row_sets[place] = place + 1, first + index
            if len(weights):
                row_weights[place] = weights[k]
