"""Trees that are very wide, very deep or endless."""

from itertools import count

import pytest

import efg
from efg.walk import depth
from efg.walk.rules import CHANCE, SIMULTANEOUS


class Repeated:
    """One mover chooses among `actions`, again and again, until it stops or `moves` run out."""

    def __init__(self, mover, actions, moves=float("inf"), history=0, listed=None):
        self.mover, self.actions, self.moves, self.history = mover, actions, moves, history
        self.listed = [] if listed is None else listed

    def is_terminal(self):
        return self.history >= self.moves

    def is_chance_node(self):
        return self.mover == CHANCE

    def current_player(self):
        return self.mover

    def legal_actions(self, player=None):
        actions = ["go"] if player == 1 else self.actions
        self.listed.append(len(actions))
        return list(actions)

    def chance_outcomes(self):
        return [(action, 1 / len(self.actions)) for action in self.legal_actions()]

    def child(self, action):
        moves = 0 if action == "stop" else self.moves
        return Repeated(self.mover, self.actions, moves, self.history + 1, self.listed)

    def clone(self):
        return self.child("go")

    def apply_actions(self, pair):
        self.moves = 0 if "stop" in pair else self.moves

    def information_state_string(self, player):
        return str(self.history)

    def returns(self):
        return 1, -1


MOVERS = pytest.mark.parametrize("mover", [0, 1, CHANCE, SIMULTANEOUS])


@MOVERS
def test_a_wide_node_is_listed_only_a_few_times(mover):
    root = Repeated(mover, range(10_000), moves=1)
    efg.from_tree(root)
    assert sum(root.listed) < 40 * 10_000


@pytest.fixture
def short_plays(monkeypatch):
    """Let the default limit allow 2,000 moves."""
    monkeypatch.setattr(depth, "_NODES_PER_MOVE", depth.MAX_NODES // 2_000)


@MOVERS
@pytest.mark.parametrize("actions", [["stop", "go"], ["go", "stop"], ["go"]])
def test_an_endless_game_is_refused(short_plays, mover, actions):
    with pytest.raises(efg.GameTooLargeError, match=r"no end.* 2,200 moves"):
        efg.from_tree(Repeated(mover, actions))


def test_a_play_is_refused_before_it_passes_a_limit_on_memory(monkeypatch):
    monkeypatch.setenv("NBSOLVE_MEMORY", "1GiB")
    monkeypatch.setattr(depth, "memory_in_use", count(2**30, 300 * 2**20).__next__)
    with pytest.raises(efg.GameTooLargeError, match=r"900 MiB of the 1\.0 GiB"):
        efg.from_tree(Repeated(0, ["stop", "go"]))


def test_a_play_that_fills_memory_is_refused_sooner(monkeypatch):
    monkeypatch.setenv("NBSOLVE_MEMORY", "16GiB")
    monkeypatch.setattr(depth, "memory_in_use", count(5 * 10**9, 10**9).__next__)
    with pytest.raises(efg.GameTooLargeError, match=r"1,600 moves, and has taken 3\.0 GB"):
        efg.from_tree(Repeated(0, ["stop", "go"]))


def test_a_long_game_loads_with_a_higher_limit_or_from_a_file(short_plays, tmp_path):
    game = efg.from_tree(Repeated(0, ["stop", "go"], 3_000), max_nodes=2 * depth.MAX_NODES)
    efg.save(game, tmp_path / "long.efg")
    assert game.nodes == efg.load(tmp_path / "long.efg").nodes == 6_001


def test_a_low_limit_does_not_shorten_plays():
    assert efg.from_tree(Repeated(0, ["go"], 3_000), max_nodes=3_001).nodes == 3_001
