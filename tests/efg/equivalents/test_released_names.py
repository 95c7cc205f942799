"""A release loaded these names with OpenSpiel's code. Its files must fit the built-in rules too.

Each sample is the checkpoint of `solve(name, "cfr+", max_iter=10, tol=1e-12)` at commit 8968785.
"""

import numpy as np
import pyspiel
import pytest

import efg
import nbsolve
from efg.equivalents.source import BuiltinTree
from tests.support import SAMPLES

NAMES = [
    "liars_dice(dice_sides=3)",
    "goofspiel(imp_info=true,num_cards=4,points_order=descending)",
]


@pytest.fixture(autouse=True)
def every_game_is_large(monkeypatch):
    monkeypatch.setattr("efg.equivalents.tree.MIN_NODES", 0)


def sample_of(name):
    return SAMPLES / "openspiel_names_8968785" / f"{name.partition('(')[0]}.checkpoint.npz"


@pytest.mark.parametrize("name", NAMES)
def test_a_released_solution_opens(name):
    alone, with_game = (nbsolve.load_solution(sample_of(name), game) for game in (None, name))
    assert isinstance(with_game.game.source, BuiltinTree)
    assert nbsolve.evaluate(name, sample_of(name)).gap == pytest.approx(alone.gap)
    for player in 0, 1:
        assert with_game.policy(player) == alone.policy(player)
    for solution in alone, with_game:
        policy = solution.to_openspiel()
        assert pyspiel.nash_conv(policy.game, policy) == pytest.approx(alone.gap)


@pytest.mark.filterwarnings("ignore::nbsolve.ConvergenceWarning")
@pytest.mark.parametrize("name", NAMES)
def test_a_released_checkpoint_resumes(name):
    resumed = nbsolve.solve(name, "cfr+", max_iter=10, tol=1e-12, start=sample_of(name))
    unbroken = nbsolve.solve(efg.load(name, builtin=False), "cfr+", max_iter=20, tol=1e-12)
    assert isinstance(resumed.game.source, BuiltinTree)
    saved = nbsolve.load_solution(sample_of(name)).history[:-1]  # The last is made anew.
    assert resumed.history[: len(saved)] == saved
    assert resumed.iterations == unbroken.iterations
    np.testing.assert_allclose(resumed.x, unbroken.x, atol=1e-9)
