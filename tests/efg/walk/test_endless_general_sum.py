"""A tree whose first play never ends is still refused for its payoffs."""

from typing import NamedTuple

import pytest

import efg


class Pot(NamedTuple):
    """Player 0 may let a pot grow for ever, or share it."""

    size: int = 0
    is_shared: bool = False

    def is_terminal(self):
        return self.is_shared

    def current_player(self):
        return 0

    def legal_actions(self):
        return ["grow", "share"]

    def information_state_string(self, player):
        return str(self.size)

    def child(self, action):
        assert self.size < 200
        return Pot(self.size + 1, action == "share")

    def returns(self):
        return self.size, self.size


def test_leaves_beside_an_endless_play_are_checked_early():
    with pytest.raises(efg.UnsupportedGameError, match="not constant-sum"):
        efg.from_tree(Pot())
