import itertools

import numpy as np
import pyspiel
import pytest

import efg
from efg import catalogue
from tests.support import SEPARATING, leaf, lp_value, move


@pytest.fixture
def games():
    before = dict(catalogue.GAMES)
    yield
    catalogue.GAMES.clear()
    catalogue.GAMES.update(before)


def test_no_name_shadows_openspiel():
    assert not set(catalogue.GAMES) & set(pyspiel.registered_names())


def test_matrices():
    np.testing.assert_array_equal(efg.load("last_iterate_3x3").A, SEPARATING)
    text = "random_matrix(rows=20, columns=30, kind=low_rank, rank=2, seed={})"
    first, again, other = (efg.load(text.format(seed)).A for seed in (1, 1, 2))
    assert (first.shape, np.linalg.matrix_rank(first)) == ((20, 30), 2)
    assert (first == again).all()
    assert (first != other).any()


@pytest.mark.parametrize("name", ["pursuit_evasion", "anti_terrorism", "interdiction"])
def test_security_games_follow_their_labels(name):
    game = efg.load(f"{name}(size=3,depth=4,drop=0)")
    rewards = -game.A.min(axis=0)
    for (i, patrol), (j, attack) in itertools.product(*map(enumerate, (game.rows, game.columns))):
        caught = any(a == b for a, b in zip(patrol.split(), attack.split(), strict=False))
        assert game.A[i, j] == (0 if caught else -rewards[j])
    assert len(game.rows) == 58  # Walks of three steps from the middle of a side of a 3 x 3 grid.
    assert lp_value(game) < 0
    worth = {}
    for attack, reward in zip(map(str.split, game.columns), rewards, strict=True):
        if name == "anti_terrorism":
            assert attack[-1] == attack[-2]
        if name == "interdiction":
            assert (reward > 0) == (attack[-1] in ("a1", "c1"))
            reward /= 0.9 ** (len(attack) - 1)
        assert worth.setdefault(attack[-1], reward) == pytest.approx(reward)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("random_matrix(size=3)", "parameters are: rows"),
        ("random_matrix(rows=1e9)", "rows must be a whole number"),
        ("random_matrix(rows=1000000)", "too large"),
        ("random_matrix(3)", "name=value"),
        ("random_matrix(rows=3", "not of the form"),
        ("pursuit_evasion(depth=40)", "Lower the depth"),
        ("pursuit_evasoin", "Did you mean pursuit_evasion"),
        ("missing.csv", "Cannot read missing.csv"),
    ],
)
def test_bad_names(text, message):
    with pytest.raises(efg.GameError, match=message):
        efg.load(text)


def test_registering(games):
    @efg.register
    def pick(most=2):
        return move(0, "pick", *map(leaf, range(most + 1)))

    assert lp_value("pick(most=5)") == pytest.approx(5)
    for taken in "kuhn_poker", "kuhn":
        with pytest.raises(efg.GameError, match="already"):
            efg.register(taken)(pick)


def test_an_entry_point_is_found(tmp_path, monkeypatch):
    (tmp_path / "their_games.py").write_text("def constant(value=1): return [[value]]")
    (info := tmp_path / "their_games-1.dist-info").mkdir()
    (info / "METADATA").write_text("Name: their-games\nVersion: 1")
    (info / "entry_points.txt").write_text("[nbsolve.games]\nconstant = their_games:constant")
    monkeypatch.syspath_prepend(tmp_path)
    assert efg.load("constant(value=2.5)").A.tolist() == [[2.5]]
