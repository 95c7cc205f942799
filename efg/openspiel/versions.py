"""One state for each infoset, so that a tree is walked once however often a policy is queried."""

from collections.abc import Iterator, Sequence
from functools import cached_property, partial
from typing import Literal

import pyspiel

from efg.model.blank_infoset import positions_in, restored
from efg.model.sequences import SequenceFormGame
from efg.openspiel.records import TreeRecord
from efg.openspiel.states import (
    InfosetNames,
    RenamedGame,
    decisions,
    in_turns,
    is_simultaneous,
    replayed,
    turns,
)
from efg.support.memory import remembered

Form = Literal["original", "in turns", "renamed"]


class Version:
    """A form of an OpenSpiel game in which a policy may be asked.

    Attributes:
        game: The `pyspiel.Game` in that form.
    """

    def __init__(self, source: TreeRecord, form: Form) -> None:
        self._names, self.game = InfosetNames(source), source.game
        if form != "original":
            self.game = RenamedGame(source) if form == "renamed" else in_turns(source.game)

    @cached_property
    def states(self) -> tuple[dict[str, pyspiel.State], dict[str, pyspiel.State]]:
        """Each player's first state in each infoset, by name. Callers must not change them."""
        found: tuple[dict[str, pyspiel.State], dict[str, pyspiel.State]] = {}, {}
        for state, player in turns(self.game):
            found[player].setdefault(self._names.at(state, player), state)
        return found

    def in_order(
        self, game: SequenceFormGame, player: int, infosets: slice = slice(None)
    ) -> Iterator[pyspiel.State]:
        """Yield a state of each of `game.spaces[player].infosets`, or of a range of them."""
        if (histories := game.source.histories(game, player, infosets)) is not None:
            return map(partial(replayed, self.game), histories)
        names = remembered(game, (source_names, player), lambda: source_names(game, player))
        return map(self.states[player].__getitem__, names[infosets])


def version_of(game: SequenceFormGame, form: Form) -> Version:
    """Return a version of the OpenSpiel game behind `game`. It lives as long as `game` does."""

    def make() -> Version:
        played = game.source.game
        is_original = isinstance(played, RenamedGame) or (
            form == "in turns" and not is_simultaneous(played)
        )
        if is_original and form != "original":
            return version_of(game, "original")
        return Version(game.source, form)

    return remembered(game, (Version, form), make)


def version_like(game: SequenceFormGame, played: pyspiel.Game) -> Version:
    """Return the version for a policy that was made for the `pyspiel.Game` `played`."""
    if isinstance(played, RenamedGame):
        return version_of(game, "renamed")
    return version_of(game, "original" if is_simultaneous(played) else "in turns")


def source_names(game: SequenceFormGame, player: int) -> Sequence[str]:
    """A player's infosets as the source names them, even if a file has numbered the blank one."""
    names = game.spaces[player].infosets
    if "" in names or not (positions := positions_in(names)):
        return names
    met: dict[str, None] = {}
    name_at = InfosetNames(game.source).at
    for state in decisions(game.source.game, player):
        met[name_at(state, player)] = None
        if len(met) > max(positions):
            break
    return restored(names, list(met))
