"""Metadata about the OpenSpiel game from which a tree or a Markov game was built.

The walks and the policy code need only these base classes. The subclasses in `origin` call the
walks and the policy code, to reload a saved game and to exchange policies, so keeping them apart
avoids an import cycle. Neither module imports `pyspiel` when it is loaded.
"""

import re
from collections.abc import Callable, Hashable, Iterator
from dataclasses import dataclass, fields
from functools import partial
from typing import TYPE_CHECKING, Any, Protocol, Self

from efg.model.game import AnyGame
from efg.model.sequences import SequenceFormGame
from efg.support.errors import GameFileError
from efg.walk.builder import WalkOptions
from efg.walk.rules import Rules

if TYPE_CHECKING:
    import pyspiel

_CLOCK_NUMBER = r"\d+(/\d+)?"
"""A move counter as a state's text shows it, such as "3" or "3/1000"."""


class Cache(Protocol):
    """A store of converted games."""

    def __call__(self, key: str, convert: Callable[[], AnyGame]) -> AnyGame:
        """Return the game that is stored under `key`, or else the result of `convert`."""


class Shortcut(Protocol):
    """A faster way than OpenSpiel's own code to build the trees of some games."""

    def __call__(self, game: "pyspiel.Game", options: WalkOptions, /) -> SequenceFormGame | None:
        """Return the game's sequence form, or None if OpenSpiel's code must walk it."""


@dataclass(eq=False, repr=False)
class TreeRecord:
    """An OpenSpiel game as a source for the tree walk.

    Attributes:
        text: The game string that may load the game again, or None if none can.
        by_history: Whether infosets are named by their whole history, which is sound only if all
            moves are public. Otherwise they are named by OpenSpiel's information-state strings.
        identity: The result of `naming.identify`; None unless `text` determines the game.
        walked: Without an identity, the sequence form that a reloaded game must give.
        is_trusted: Whether `text` is known to come from the user, and not from a file.
    """

    text: str | None
    by_history: bool
    _game: "pyspiel.Game | None" = None
    identity: str | None = None
    walked: SequenceFormGame | None = None
    is_trusted: bool = False

    @property
    def game(self) -> "pyspiel.Game":
        """The OpenSpiel game."""
        return self._game

    def infoset(self, state: "pyspiel.State", player: int) -> str:
        """Return the name of a player's infoset at `state`."""
        if self.by_history:
            return f"{player}: {state.history_str()}"
        return state.information_state_string(player)

    def histories(
        self, game: SequenceFormGame, player: int, infosets: slice
    ) -> Iterator[list[int]] | None:
        """Return a history of each infoset in a range, or None if only a traversal can find them.

        A simultaneous move is two actions, player 0's first.
        """
        return None

    def open(self) -> tuple["pyspiel.State", Rules]:
        """Return a new root, and the rules to read it by."""
        root = self.game.new_initial_state()
        state = type(root)
        # The class's own methods save a Python call at every node.
        infoset = self.infoset if self.by_history else state.information_state_string
        return root, Rules(state.current_player, infoset, state.action_to_string, in_place=True)

    def __deepcopy__(self, memo: object) -> Self:
        return self


@dataclass(eq=False, repr=False)
class StatesRecord:
    """The OpenSpiel game behind a Markov game, and how its states are named.

    Attributes:
        text: The game string that may load the game again, or None if none can.
        identity: The result of `naming.identify`; None unless `text` determines the game.
        digest: Without an identity, the hash of the state graph that a reloaded game must give.
        discount: The discount with which that graph was built.
        cut: The horizon that the user asked for, or None.
        horizon: The Markov game's horizon, or None.
        clock: The `clock_pattern` of a move counter in a state's text, which names omit; or None.
        with_mover: Whether a name says who moves, after the state's text.
        with_count: Whether a name says how many decisions have been made.
        key: The user's own state key, which replaces those three settings. It is never saved.
        is_trusted: Whether `text` is known to come from the user, and not from a file.

    Raises:
        GameFileError: If `clock` is any other regular expression. One from a file could take
            exponential time to match.
    """

    text: str | None
    identity: str | None = None
    digest: str | None = None
    discount: float = 1.0
    cut: int | None = None
    horizon: int | None = None
    clock: str | None = None
    with_mover: bool = False
    with_count: bool = False
    key: Callable[["pyspiel.State"], Hashable] | None = None
    _game: "pyspiel.Game | None" = None
    is_trusted: bool = False

    def __post_init__(self) -> None:
        if self.clock is not None and not _is_clock_pattern(self.clock):
            raise GameFileError("The file is damaged: its clock is not a labelled move counter.")

    @property
    def game(self) -> "pyspiel.Game":
        """The OpenSpiel game."""
        return self._game

    def by_histories(self) -> TreeRecord:
        """Return the same game as a tree whose infosets are its histories."""
        return TreeRecord(self.text, True, self.game, self.identity)

    def name(self, state: "pyspiel.State") -> str:
        """Return the name that a decision node of `game` has in `MarkovGame.states`."""
        return str(self.key_function()(state))

    def moves_left(self, state: "pyspiel.State") -> int | None:
        """Return how many decisions remain, counting this one; None if there is no horizon.

        The result is at least 1: past the horizon, no action changes the payoff.
        """
        return None if self.horizon is None else max(self.horizon - decisions_made(state), 1)

    def key_function(self) -> Callable[["pyspiel.State"], Hashable]:
        """Return the state key. Where the state's text alone will do, it costs no Python call."""
        if self.key is not None:
            return self.key
        if not (self.clock or self.with_mover or self.with_count):
            return str
        without_clock = partial(re.compile(self.clock).sub, "") if self.clock else str

        def key(state: "pyspiel.State") -> str:
            text = without_clock(str(state))
            if self.with_mover:
                text += f" [mover {int(state.current_player())}]"
            return f"{text} [after {decisions_made(state)} moves]" if self.with_count else text

        return key

    def record(self) -> dict[str, Any]:
        """Return the constructor's arguments that can be saved, as JSON data."""
        plain = {field.name: getattr(self, field.name) for field in fields(self)}
        del plain["key"], plain["_game"], plain["is_trusted"]
        return plain if self.key is None else plain | {"text": None}

    def __deepcopy__(self, memo: object) -> Self:
        return self


def clock_pattern(label: str) -> str:
    """Return the regular expression for a move counter that follows `label`."""
    return re.escape(label) + _CLOCK_NUMBER


def _is_clock_pattern(pattern: object) -> bool:
    if not isinstance(pattern, str):
        return False
    label = re.sub(r"\\(.)", r"\1", pattern.removesuffix(_CLOCK_NUMBER))
    return bool(re.fullmatch(r"[^\d\n]+", label)) and clock_pattern(label) == pattern


def decisions_made(state: "pyspiel.State") -> int:
    """Count the decisions in an OpenSpiel state's history. A simultaneous move counts as one."""
    players = [move.player for move in state.full_history()]
    is_simultaneous = state.get_game().get_type().dynamics.name == "SIMULTANEOUS"
    return players.count(0) + (0 if is_simultaneous else players.count(1))
