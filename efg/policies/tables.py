"""Read a table `{infoset: {action: probability}}` in bulk.

Matching names is slow, and a training loop evaluates tables with the same names again and again.
So the mapping from names to sequences is cached per game, and each call reads only probabilities.
"""

import math
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from contextlib import suppress
from itertools import chain, islice
from typing import Any, NamedTuple, TypeAlias, TypeVar

import numpy as np

from efg.model.arrays import Floats, Indices
from efg.model.game import Game
from efg.model.policies import Moves, as_row
from efg.policies.names import action_positions, infosets_of, owners_of
from efg.policies.validation import check_probabilities
from efg.support.errors import did_you_mean
from efg.support.memory import remembered
from efg.support.text import MOST_SHOWN

Table: TypeAlias = Mapping[Any, Any]
"""A user's table, whose keys and rows may be anything until they have been checked."""

Matches: TypeAlias = dict[int, dict[int, int]]
"""For each player that is read, the infoset of each of that player's rows, by row number."""

_Result = TypeVar("_Result")


class Rows(NamedTuple):
    """One player's validated rows, concatenated, each with all the actions of its infoset.

    Attributes:
        sequences: The sequence that ends in each action.
        probabilities: The probability of each action. A row's sum may miss 1 by rounding.
    """

    sequences: Indices
    probabilities: Floats

    def behaviour(self, size: int, is_rooted: bool) -> Floats:
        """Return the behaviour vector, which is NaN at the infosets that have no row."""
        behaviour = np.full(size, np.nan)
        behaviour[:is_rooted] = 1.0
        behaviour[self.sequences] = self.probabilities
        return behaviour


class _Layout(NamedTuple):
    """How the entries of a flattened table become one player's `Rows`.

    Attributes:
        entries: The entries that belong to the player's legal actions.
        targets: The position in `Rows` of each of those entries.
        sequences: The sequence at each position in `Rows`.
        rows: For each position in `Rows`, the index of its row among the player's rows.
        infosets: The infoset of each of the player's rows.
        illegal: (count, 2) the pairs (entry, infoset) where the infoset has no such action.
    """

    entries: Indices
    targets: Indices
    sequences: Indices
    rows: Indices
    infosets: Indices
    illegal: Indices


class TableReader(NamedTuple):
    """Reads tables for one game. An action that a row leaves out has probability 0.

    Attributes:
        game: The game.
        moves: Each player's actions as the source identifies them; None if they have only labels.
        noun: The word for an infoset in error messages.
        is_lock: Whether the table is a lock. A policy may list any unknown action with
            probability 0. A lock may do so only if the action is given as a number, since an
            unknown label is probably a typing error.
    """

    game: Game
    moves: Sequence[Moves] | None
    noun: str
    is_lock: bool

    def place(self, player: int, infoset: int) -> str:
        """Return a description of an infoset for error messages."""
        return f"{self.noun} {self.game.spaces[player].infosets[infoset]!r} of player {player}"

    def behaviours(self, table: Table, players: tuple[int, ...]) -> list[Floats]:
        """Return the behaviour vector of each of `players`, whose infosets are the table's keys."""
        keys = list(table)
        cache_key = None if self.is_lock else self._spellings(keys)
        matches = self._reused(("keys", players), lambda: self._match(keys, players), cache_key)
        found = self.rows(list(table.values()), matches, cache_key)
        spaces = (self.game.spaces[player] for player in players)
        return [rows.behaviour(s.size, s.rooted) for rows, s in zip(found, spaces, strict=True)]

    def rows(self, given: list[Any], matches: Matches, cache_key: object = None) -> list[Rows]:
        """Return the validated rows of each player in `matches`.

        Args:
            given: The table's rows.
            matches: The player and the infoset of each row.
            cache_key: Data that determines `matches`; None to bypass the cache.
        """
        lengths, actions, numbers = self._flattened(given, matches)
        is_reusable = cache_key is not None and _are_plain(actions)
        layouts = self._reused(
            ("actions", *matches),
            lambda: [self._layout(p, matches[p], lengths, actions) for p in matches],
            (cache_key, lengths, actions) if is_reusable else None,
        )
        return [
            self._validated(player, layout, actions, numbers)
            for player, layout in zip(matches, layouts, strict=True)
        ]

    def _spellings(self, keys: list[Hashable]) -> list[Hashable]:
        """Return the keys as strings, for use as a cache key.

        The type check is cached too: keys that equal a list of strings are themselves strings.
        """
        are_strings = self._reused("types", lambda: set(map(type, keys)) == {str}, keys)
        return keys if are_strings else list(map(repr, keys))

    def _reused(self, purpose: Hashable, make: Callable[[], _Result], inputs: object) -> _Result:
        if inputs is None:
            return make()
        return remembered(self.game, (TableReader, purpose), make, inputs)

    def _match(self, keys: list[Hashable], players: tuple[int, ...]) -> Matches:
        owners = owners_of(self.game, keys) if len(players) == 2 else players * len(keys)
        matches = {}
        for player in players:
            rows = [row for row, owner in enumerate(owners) if owner == player]
            infosets = infosets_of(self.game, player, [keys[row] for row in rows], self.is_lock)
            matches[player] = dict(zip(rows, infosets, strict=True))
        return matches

    def _flattened(
        self, rows: list[Any], matches: Matches
    ) -> tuple[list[int], list[Hashable], Floats]:
        """Return the length of each row, and all rows' actions and probabilities, concatenated."""
        with suppress(TypeError, ValueError, OverflowError):
            if set(map(type, rows)) != {dict}:
                rows = list(map(dict, rows))
            lengths, actions, numbers = _flatten(rows)
            if not math.isnan(numbers[numbers.argmin()]):  # NumPy reads None as NaN.
                return lengths, actions, numbers
        for player, infosets in matches.items():  # Row by row, to name the invalid row.
            for row, infoset in infosets.items():
                rows[row] = as_row(rows[row], self.place(player, infoset))
        return _flatten(rows)

    def _layout(
        self, player: int, infosets: dict[int, int], lengths: list[int], actions: list[Hashable]
    ) -> _Layout:
        space, remaining = self.game.spaces[player], iter(actions)
        listed = [tuple(islice(remaining, length)) for length in lengths]
        starts = np.cumsum([0, *lengths]).tolist()
        entries, targets, illegal, widths = [], [], [], []
        sequences: list[int] = []
        known: dict[Hashable, list[int | None]] = {}  # Most infosets repeat a few lists of actions.
        for row, infoset in infosets.items():
            labels = tuple(space.actions[infoset])
            moves = tuple(map(str, self.moves[player][infoset])) if self.moves else ()
            pattern = listed[row], tuple(map(type, listed[row])), labels, moves
            if pattern not in known:
                known[pattern] = action_positions(listed[row], labels, moves)
            for entry, position in enumerate(known[pattern], starts[row]):
                if position is None:
                    illegal.append((entry, infoset))
                else:
                    entries.append(entry)
                    targets.append(len(sequences) + position)
            sequences += range(space.size)[space.sequences(infoset)]
            widths.append(len(labels))
        rows = np.arange(len(widths)).repeat(np.array(widths, np.intp))
        parts = entries, targets, sequences, rows, list(infosets.values()), illegal
        return _Layout(*(np.array(part, np.intp) for part in parts))

    def _validated(
        self, player: int, layout: _Layout, actions: list[Hashable], numbers: Floats
    ) -> Rows:
        if len(layout.illegal) and (self.is_lock or numbers[layout.illegal[:, 0]].any()):
            for entry, infoset in layout.illegal.tolist():
                action = actions[entry]
                is_label = isinstance(action, str) and not action.isdecimal()
                if numbers[entry] or (self.is_lock and is_label):
                    labels = self.game.spaces[player].actions[infoset]
                    raise ValueError(
                        f"There is no action {action!r} at {self.place(player, infoset)}, only "
                        f"{list(labels)[:MOST_SHOWN]}."
                        f"{did_you_mean(str(action), labels, quoted=True)}"
                    )
        totals = np.bincount(layout.targets, numbers[layout.entries], len(layout.rows))
        probabilities = np.asarray(totals, np.float64)  # Without entries, bincount gives integers.
        check_probabilities(
            probabilities,
            layout.rows,
            lambda row: f"The probabilities at {self.place(player, layout.infosets[row])} are",
        )
        return Rows(layout.sequences, probabilities)


def _flatten(rows: list[dict[Hashable, float]]) -> tuple[list[int], list[Hashable], Floats]:
    actions = list(chain.from_iterable(rows))
    numbers = np.fromiter(chain.from_iterable(map(dict.values, rows)), float, len(actions))
    return list(map(len, rows)), actions, numbers


def _are_plain(names: Iterable[Hashable]) -> bool:
    """Return whether equal names are sure to have equal text, unlike 1, 1.0 and True."""
    types = set(map(type, names))
    return all(each in (str, np.str_, int) or issubclass(each, np.integer) for each in types)
