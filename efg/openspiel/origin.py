"""The OpenSpiel game behind a tree or a graph. `pyspiel` is imported only once it is played."""

import re
from collections.abc import Callable, Hashable
from dataclasses import dataclass, fields
from functools import partial
from typing import Any, ClassVar, Self, TypeGuard

from efg.model.game import Game
from efg.model.sequences import SequenceFormGame
from efg.support.errors import GameError
from efg.walk.rules import Rules
from efg.walk.sample import OtherGameError


@dataclass(eq=False, repr=False)
class OpenSpielTree:
    """An OpenSpiel game as a source for the walk.

    A tree that was read from a file or a pickle holds no `pyspiel.Game`. When first played it
    loads one from `text`, and accepts it only if it matches `identity`, or else `walked`.

    Attributes:
        text: The string that may load the game again, or None if none can.
        by_history: Whether infosets are named by all that has happened, which is sound only
            where all of it is public. Otherwise they are named as OpenSpiel names them.
        identity: What `naming.identify` gave; None unless `text` stands for the game.
        walked: Without an identity, the sequence form that the game must give.
        is_trusted: Whether `text` is known to come from the user, and not from a file.
    """

    recover: ClassVar[Callable[["OpenSpielTree"], Any]]
    """Finds a tree's game again. `efg.loading` supplies it, since that may need the cache."""

    text: str | None
    by_history: bool
    _game: Any = None
    identity: str | None = None
    walked: SequenceFormGame | None = None
    is_trusted: bool = False

    @property
    def game(self) -> Any:
        """The `pyspiel.Game`.

        Raises:
            GameError: If it has to be loaded again, and its string no longer gives it.
        """
        if self._game is None:
            _check_text(self)
            self._game = OpenSpielTree.recover(self)
        return self._game

    def infoset(self, state: Any, player: int) -> str:
        """Return the name of a player's infoset at `state`."""
        if self.by_history:
            return f"{player}: {state.history_str()}"
        return state.information_state_string(player)

    def open(self) -> tuple[Any, Rules]:
        """Return a new root, and the rules to read it by."""
        root = self.game.new_initial_state()
        state = type(root)
        # The class's own methods save a Python call at every node.
        infoset = self.infoset if self.by_history else state.information_state_string
        return root, Rules(state.current_player, infoset, state.action_to_string, in_place=True)

    def __reduce__(self) -> tuple[Any, ...]:
        # OpenSpiel pickles a game as its string, and would load that unchecked.
        state = self.text, self.by_history, None, self.identity, self.walked, _is_trusted(self)
        return OpenSpielTree, state

    def __deepcopy__(self, _: Any) -> Self:
        return self


@dataclass(eq=False, repr=False)
class OpenSpielStates:
    """The OpenSpiel game behind a Markov game, and how its states are named.

    `OpenSpielStates(**source.record())` is a copy without the `pyspiel.Game`. When first played it
    loads one from `text`, and accepts it only if it matches `identity`, or else `digest`.

    Attributes:
        text: The string that may load the game again, or None if none can.
        identity: What `naming.identify` gave; None unless `text` stands for the game.
        digest: Without an identity, that of the graph which the game must give.
        discount: The discount of that walk.
        cut: The horizon that it was asked for, or None.
        horizon: The Markov game's horizon, or None.
        clock: A regular expression for the clock in a state's text, which names leave out; or None.
        with_mover: Whether a name says who moves, after the state's text.
        with_count: Whether it says how many decisions have been made.
        key: The user's own key, which takes the place of all three. It is never saved.
        is_trusted: Whether `text` is known to come from the user, and not from a file.
    """

    recover: ClassVar[Callable[["OpenSpielStates"], Any]]
    """Finds the game again. `efg.loading` supplies it."""

    text: str | None
    identity: str | None = None
    digest: str | None = None
    discount: float = 1.0
    cut: int | None = None
    horizon: int | None = None
    clock: str | None = None
    with_mover: bool = False
    with_count: bool = False
    key: Callable[[Any], Hashable] | None = None
    _game: Any = None
    is_trusted: bool = False

    @property
    def game(self) -> Any:
        """The `pyspiel.Game`.

        Raises:
            GameError: If it has to be loaded again, and its string no longer gives it.
        """
        if self._game is None:
            _check_text(self)
            self._game = OpenSpielStates.recover(self)
        return self._game

    def name(self, state: Any) -> str:
        """Return the name that a decision of `game` has in `MarkovGame.states`."""
        return str(self.key_function()(state))

    def moves_left(self, state: Any) -> int | None:
        """Return the decisions that remain, with this one; None if there is no horizon.

        It is at least 1: past the horizon, no action changes the result.
        """
        return None if self.horizon is None else max(self.horizon - decisions_made(state), 1)

    def key_function(self) -> Callable[[Any], Hashable]:
        """Return the walk's key. Where the text alone will do, it costs no Python call."""
        if self.key is not None:
            return self.key
        if not (self.clock or self.with_mover or self.with_count):
            return str
        unclocked = partial(re.compile(self.clock).sub, "") if self.clock else str

        def key(state: Any) -> str:
            text = unclocked(str(state))
            if self.with_mover:
                text += f" [mover {int(state.current_player())}]"
            return f"{text} [after {decisions_made(state)} moves]" if self.with_count else text

        return key

    def record(self) -> dict[str, Any]:
        """Return the fields as plain data, such as JSON holds."""
        plain = {field.name: getattr(self, field.name) for field in fields(self)}
        del plain["key"], plain["_game"], plain["is_trusted"]
        return plain if self.key is None else plain | {"text": None}

    def __reduce__(self) -> tuple[Any, ...]:
        return partial(OpenSpielStates, **self.record(), is_trusted=_is_trusted(self)), ()

    def __deepcopy__(self, _: Any) -> Self:
        return self


def not_at_hand(cause: GameError) -> OtherGameError:
    """Return the error for a saved game whose `pyspiel.Game` cannot be found again."""
    return OtherGameError(
        f"The OpenSpiel game that this came from is not at hand. {cause} If you have the "
        "game, load it anew, or give it to load_solution(path, game)."
    )


def _is_trusted(source: OpenSpielTree | OpenSpielStates) -> bool:
    """A game that is already loaded came from the user, or has passed `_check_text`."""
    return source.is_trusted or source._game is not None


def _check_text(source: OpenSpielTree | OpenSpielStates) -> None:
    from efg.openspiel.stored import check_stored

    if source.text is not None and not source.is_trusted:
        try:
            check_stored(source.text)
        except GameError as error:
            raise not_at_hand(error) from None


def decisions_made(state: Any) -> int:
    """Count the decisions in an OpenSpiel state's history. A simultaneous move is one."""
    players = [move.player for move in state.full_history()]
    is_simultaneous = state.get_game().get_type().dynamics.name == "SIMULTANEOUS"
    return players.count(0) + (0 if is_simultaneous else players.count(1))


def is_from_openspiel(game: Game) -> TypeGuard[SequenceFormGame]:
    """Whether `game` is the sequence form of an OpenSpiel game, and can still play it."""
    return isinstance(game, SequenceFormGame) and isinstance(game.source, OpenSpielTree)
