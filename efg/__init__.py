"""Two-player constant-sum games as immutable data: matrices, and trees in sequence form."""

from efg.builder import from_tree
from efg.errors import GameError, GameFileError, GameTooLargeError, UnsupportedGameError
from efg.game import Game
from efg.loading import load, normal_form, sequence_form
from efg.matrix import MatrixGame
from efg.reduced import NormalForm
from efg.sequences import SequenceFormGame
from efg.spaces import Simplex, StrategySpace, Treeplex

__all__ = [
    "Game",
    "GameError",
    "GameFileError",
    "GameTooLargeError",
    "MatrixGame",
    "NormalForm",
    "SequenceFormGame",
    "Simplex",
    "StrategySpace",
    "Treeplex",
    "UnsupportedGameError",
    "from_tree",
    "load",
    "normal_form",
    "sequence_form",
]
