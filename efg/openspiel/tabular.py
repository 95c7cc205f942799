"""Read the array of OpenSpiel's Python `TabularPolicy` directly, without asking at each state.

Rows are matched with infosets only when `state_lookup` changes. A policy that is unusual
is declined, and left to `policy.tabulate`.
"""

import numpy as np
import pyspiel
from open_spiel.python.policy import TabularPolicy

from efg.model.arrays import Indices
from efg.model.sequences import SequenceFormGame
from efg.model.source import ArrayPolicy, action_cells
from efg.openspiel.versions import Version, version_like
from efg.support.memory import remembered

_ANSWERING = {
    name: getattr(TabularPolicy, name, None)
    for name in ("action_probabilities", "policy_for_key", "_state_key")
}
"""The methods by which a table answers. If one is replaced, the array may not be what is played."""


def read_tabular(
    game: SequenceFormGame, given: TabularPolicy, players: tuple[int, ...]
) -> list[ArrayPolicy] | None:
    """Return where the policy's array holds each of `players`' probabilities, or else None."""
    if not _is_plain(given):
        return None
    table, lookup, kind = given.action_probability_array, given.state_lookup, given.game_type
    version = version_like(game, given.game)
    keyed_by = kind.provides_information_state_string, kind.provides_observation_string
    layouts = remembered(
        game,
        (read_tabular, players),
        lambda: [_layout(game, version, given, player, keyed_by) for player in players],
        (version, keyed_by, table.shape, list(lookup), list(lookup.values())),
    )
    found = [ArrayPolicy(table, *layout) for layout in layouts if layout is not None]
    return found if len(found) == len(players) else None


def _is_plain(given: TabularPolicy) -> bool:
    """Whether the policy is sure to answer with the rows of its array."""
    if not isinstance(given, TabularPolicy):
        return False
    for name, method in _ANSWERING.items():
        if getattr(getattr(given, name, None), "__func__", ...) is not method:
            return False
        if getattr(given, name).__self__ is not given:
            return False
    table = getattr(given, "action_probability_array", None)
    return (
        type(table) is np.ndarray
        and table.ndim == 2
        and table.size > 0
        and table.dtype.kind in "fiub"
        and type(getattr(given, "state_lookup", None)) is dict
        and isinstance(getattr(given, "game", None), pyspiel.Game)
        and hasattr(given, "game_type")
    )


def _layout(
    game: SequenceFormGame,
    version: Version,
    given: TabularPolicy,
    player: int,
    keyed_by: tuple[bool, bool],
) -> tuple[Indices, Indices] | None:
    """Each sequence's cell in the table, and the infosets that have no row."""
    lookup, (height, width) = given.state_lookup, given.action_probability_array.shape
    if width < version.game.num_distinct_actions():
        return None
    try:
        keys = remembered(
            game,
            (_layout, player),
            lambda: [given._state_key(state, player) for state in version.in_order(game, player)],
            (version, keyed_by),
        )
    except pyspiel.SpielError:
        return None
    rows = [lookup.get(key, 0) for key in keys]
    if not all(isinstance(row, int | np.integer) and 0 <= row < height for row in rows):
        return None
    absent = np.flatnonzero([key not in lookup for key in keys])
    if keys and keys[0] not in lookup:  # Perhaps another game's policy, which `tabulate` reports.
        return None
    cells = action_cells(game.spaces[player], game.moves[player], np.array(rows, np.intp), width)
    return cells, absent
