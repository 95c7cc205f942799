"""How each kind of game is stored, in archives, in the cache and inside solutions' files."""

from collections.abc import Callable
from typing import Any, NamedTuple

from efg.formats.bundles import Bundle
from efg.formats.codecs import bilinear, markov
from efg.model.absent import Signature
from efg.model.features import Feature
from efg.model.game import BilinearGame, Game, entry_for
from efg.model.markov.game import MarkovGame
from efg.support.quiet import reporting_damage


class Codec(NamedTuple):
    """The stored form of one class of game.

    Attributes:
        forms: What its bundles say under the key "form".
        version: The version of the archive format that introduced it.
        pack: Makes a bundle of a game, given whether to keep its payoffs and its labels.
        unpack: Makes the game again. It is given the signature of payoffs that may be left out.
        for_other_programs: Gives arrays that an archive also holds, but that we never read.
    """

    forms: tuple[str, ...]
    version: int
    pack: Callable[[Any, bool, bool], Bundle]
    unpack: Callable[[Bundle, Signature | None], Game]
    for_other_programs: Callable[[Any], dict[str, Any]] = lambda game: {}


CODECS: dict[type[Game], Codec] = {
    BilinearGame: Codec(
        ("matrix", "sequence"), 1, bilinear.pack, bilinear.unpack, bilinear.constraints
    ),
    MarkovGame: Codec((markov.FORM,), 2, markov.pack, markov.unpack),
}
"""A game is stored by the codec of its nearest class."""


def codec_of(game: Game) -> Codec:
    """Return the codec of a game, or raise `UnsupportedGameError` if it has none."""
    game.require(Feature.SAVE)
    return entry_for(game, CODECS)


def pack_game(game: Game, payoffs: bool = True, labels: bool = True) -> Bundle:
    """Return a game as arrays and JSON. A solution's file may do without payoffs, or labels."""
    return codec_of(game).pack(game, payoffs, labels)


def unpack_game(bundle: Bundle, absent: Signature | None = None) -> Game:
    """Return the game of `pack_game`. Only with a signature, `absent`, may it lack its payoffs."""
    with reporting_damage():
        by_form = {form: codec for codec in CODECS.values() for form in codec.forms}
        return by_form[bundle.about["form"]].unpack(bundle, absent)
