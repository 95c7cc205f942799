"""How OpenSpiel describes the infosets of a game that the catalogue has on compiled rules."""

from abc import ABC, abstractmethod
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from efg.walk.compiled.arrays import Words

Key: TypeAlias = tuple[int, ...]
"""The result of the built-in rule `infoset`, as a flat tuple."""

Tensors: TypeAlias = NDArray[np.float32]
"""(infosets, features) flattened information-state tensors."""


class Notation(ABC):
    """Translates the infoset keys of built-in rules into OpenSpiel's labels, states and tensors.

    The rules number their actions as OpenSpiel does, so actions need only labels.
    """

    @property
    def has_shared_labels(self) -> bool:
        """Whether some label names an infoset of player 0 and also an infoset of player 1."""
        return False

    @abstractmethod
    def label(self, player: int, key: Key) -> str:
        """Return an infoset's information-state string."""

    @abstractmethod
    def action_label(self, player: int, action: int) -> str:
        """Return the result of OpenSpiel's `action_to_string`."""

    @abstractmethod
    def key(self, player: int, label: str) -> Key:
        """Return the key of the infoset with this label. The label's whitespace may differ.

        If the text is not a label, this may return any key, or raise `ValueError` or `LookupError`.
        The caller therefore checks the label of the infoset that it finds.
        """

    @abstractmethod
    def history(self, player: int, key: Key) -> list[int]:
        """Return the actions of one history that leads to an infoset.

        A simultaneous move is two actions, player 0's first, as in OpenSpiel's turn-based games.
        """

    @property
    @abstractmethod
    def action_count(self) -> int:
        """The result of OpenSpiel's `num_distinct_actions`."""

    @abstractmethod
    def tensors(self, player: int, keys: Words) -> Tensors:
        """Return the tensors of the infosets with these (infosets, key length) int64 keys."""
