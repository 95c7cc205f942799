"""OpenSpiel's tensors for the catalogue's blind games, so that a network can play them by name.

This matters for classical `blind_hex`, which no OpenSpiel name loads. The tensors of `dark_hex`,
unlike its strings, hold a player's own tries and their results, and nothing else. So they
correspond one to one with the infosets of `blind_hex`.
"""

import inspect
from collections.abc import Callable
from dataclasses import dataclass

from efg import catalogue
from efg.equivalents.blind import DarkHex, PhantomTicTacToe
from efg.equivalents.labels import walked_names
from efg.equivalents.notation import Notation, Tensors
from efg.model.game import AnyGame
from efg.model.labels import OnDemand
from efg.model.sequences import SequenceFormGame
from efg.model.source import TensorSource
from efg.walk.compiled.program import PlainState, Program
from efg.walk.rules import Rules

_NOTATIONS: dict[Callable[..., object], Callable[..., Notation]] = {
    catalogue.blind_hex: lambda rows, columns, abrupt: DarkHex(rows, columns, abrupt, False),
    catalogue.blind_tic_tac_toe: lambda abrupt: PhantomTicTacToe(3, 3, abrupt, False),
}
"""For each of the catalogue's factories, a function of the same arguments."""


@dataclass(frozen=True, eq=False)
class RulesWithTensors(TensorSource[SequenceFormGame]):
    """The source of a catalogue game that has tensors.

    Attributes:
        program: The rules that were walked.
        notation: Gives the tensors.
    """

    program: Program
    notation: Notation

    def open(self) -> tuple[PlainState, Rules]:
        """Return the root, and the rules to read it by."""
        return self.program.open()

    @property
    def action_count(self) -> int:
        return self.notation.action_count

    def tensors(self, game: SequenceFormGame, player: int, infosets: slice) -> Tensors:
        keys = walked_names(game.spaces[player]).key_array(infosets)
        return self.notation.tensors(player, keys)


def with_tensors(game: AnyGame, text: str) -> AnyGame:
    """Return the game that the catalogue's name `text` has given, with tensors if it has any."""
    factory, given = catalogue.parse(text)
    # With compilation turned off, the walk keeps no keys.
    if factory not in _NOTATIONS or not isinstance(game.spaces[0].infosets, OnDemand):
        return game
    arguments = inspect.signature(factory).bind(**given)
    arguments.apply_defaults()
    notation = _NOTATIONS[factory](*map(int, arguments.args))
    return game.replace(source=RulesWithTensors(game.source, notation))
