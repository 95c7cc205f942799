"""A tree's payoff matrix in exact fractions, from a second walk that must agree with the first."""

import sys
from fractions import Fraction
from functools import partial

import numpy as np
from scipy import sparse

from efg.model.game import ExactEntries
from efg.model.sequences import SequenceFormGame
from efg.support.errors import GameError, warn
from efg.walk.result import WalkResult
from efg.walk.rules import Source
from efg.walk.walker import ExactWalker, at_root

_RELATIVE_SLACK = 1e-13
"""Two walks of one tree may add its leaves in different orders, and so round differently."""


def with_source(game: SequenceFormGame, source: Source) -> SequenceFormGame:
    """Return `game` with its source attached, to be walked again if exact entries are needed."""
    floats = game.replace(source=None, fractions=None)
    return game.replace(source=source, fractions=partial(_checked_entries, source, floats))


def exact_entries(source: Source) -> dict[tuple[int, int], Fraction]:
    """Walk a tree again in exact arithmetic, and return the nonzeros of its `A`."""
    (root, rules), result = source.open(), WalkResult("the tree")
    walker = ExactWalker(rules, result)
    walker.run(at_root(root))
    walker.flush()
    rows, columns = (player.finish()[2].tolist() for player in result.players)
    return {(rows[i], columns[j]): entry for (i, j), entry in walker.entries.items() if entry}


def has_entries(game: SequenceFormGame, A: sparse.csr_array) -> bool:
    """Whether the sparse matrix `A` equals the game's payoff matrix up to rounding."""
    own = game.payoff.entries()
    excess = abs(own - A) - _RELATIVE_SLACK * abs(own)
    # The last term allows for products that underflow.
    slack = 4 * game.rounding + _RELATIVE_SLACK * abs(game.offset) + sys.float_info.min
    return bool(excess.max() <= slack)


def _checked_entries(source: Source, floats: SequenceFormGame) -> ExactEntries:
    """Return the exact entries. If the source has changed, warn and convert the floats instead."""
    try:
        entries = exact_entries(source)
        places = np.array(list(entries), np.int64).reshape(-1, 2)
        values = np.fromiter(map(float, entries.values()), float)
        if (places < floats.shape).all() and has_entries(
            floats, sparse.csr_array((values, tuple(places.T)), floats.shape)
        ):
            return entries
        cause = "Its tree has changed since it was walked."
    except GameError as error:
        cause = str(error)
    taken = f"The exact payoffs of {floats.name!r} come from floats, which may be rounded."
    warn(f"{taken} {cause}", RuntimeWarning)
    return floats.exact_payoffs
