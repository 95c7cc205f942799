"""Stationary policies under a long horizon, against backward induction and its bounds."""

import numpy as np
import pytest

import efg
import nbsolve
from efg.model.play import Play
from nbsolve.certify.markov import MarkovCertifier
from nbsolve.certify.markov.turnpike import turnpike_bounds
from nbsolve.kernels.jit import read_only
from nbsolve.kinds import markov


def leaking_game(seed, horizon, survival=0.8):
    """Random arrays in which each move may lead to the last state, which is absorbing."""
    rng, states = np.random.default_rng(seed), 6
    rewards, final = rng.normal(size=(states, 2, 3)), 5 * rng.normal(size=states)
    transitions = survival * rng.dirichlet([0.3] * states, size=(states, 2, 3))
    transitions[..., -1] += 1 - survival
    transitions[-1], rewards[-1], final[-1] = np.eye(states)[-1], 0, 0
    return efg.MarkovGame(rewards, transitions, horizon=horizon, final=final)


@pytest.mark.parametrize("seed", range(4))
def test_a_distant_horizon_takes_one_iteration(seed):
    game = leaking_game(seed, 1000)
    quick, exact = nbsolve.solve(game, "turnpike"), nbsolve.solve(game, "backward-induction")
    assert (quick.converged, quick.iterations) == (True, 1)
    assert [len(schedule.states) for schedule in quick.schedules] == [0, 0]
    assert quick.lower <= exact.upper
    assert exact.lower <= quick.upper
    assert nbsolve.evaluate(game, quick.x, quick.y).gap <= quick.tol
    np.testing.assert_allclose(quick.values, exact.values, atol=quick.tol)


@pytest.mark.parametrize(
    "name", ["pig(winscore=10,horizon=6)", "oshi_zumo(coins=6,size=2)", "pig(winscore=4,horizon=1)"]
)
def test_a_horizon_that_matters_is_left_to_backward_induction(name):
    game = efg.markov_form(name)
    tried, exact = nbsolve.solve(game, "turnpike"), nbsolve.solve(game, "backward-induction")
    assert tried.converged
    assert tried.value == pytest.approx(exact.value, abs=1e-12)
    assert nbsolve.evaluate(game, tried.to_openspiel()).gap <= tried.tol


@pytest.mark.parametrize("noise", [0, 1e-3])
@pytest.mark.parametrize("horizon", [50, 70])
@pytest.mark.parametrize("seed", range(4))
def test_the_bound_holds_where_the_horizon_still_matters(seed, horizon, noise):
    game = leaking_game(seed, horizon)
    far = nbsolve.solve(game.replace(horizon=1000), "turnpike")
    guess = far.values + noise * np.random.default_rng(seed).normal(size=6) * (np.arange(6) < 5)
    bellman = MarkovCertifier(game)._bellman(0, Play(far.y))
    bounds = turnpike_bounds(bellman, guess, read_only(np.arange(6)), np.array([6]), slack=20.0)

    graph, values = game.graph, game.graph.final
    y = far.y[graph.layouts[1].places].reshape(6, 1, 3)
    for _ in range(horizon):
        values = ((graph.rewards + graph.transitions @ values).reshape(6, 2, 3) * y).sum(2).max(1)
    assert (values <= bounds).all()


def test_auto_tries_it_on_a_large_game_only(monkeypatch):
    game = efg.markov_form("pig(winscore=10)")
    assert nbsolve.solve(game).stages == ("backward-induction",)
    monkeypatch.setattr(markov, "_MANY_STATES", 100)
    solution = nbsolve.solve(game, lock={0: {game.states[0]: {"roll": 0.5, "stop": 0.5}}})
    assert (solution.stages, solution.iterations, solution.converged) == (("turnpike",), 1, True)


def test_a_stationary_solution_offers_all_that_backward_induction_does(tmp_path):
    game = efg.markov_form("pig(winscore=10)")
    quick, exact = nbsolve.solve(game, "turnpike"), nbsolve.solve(game, "backward-induction")
    assert quick.iterations == 1
    assert quick.policy(0).keys() == exact.policy(0, moves_left=1000).keys()
    assert quick.policy(1, moves_left=3) == quick.policy(1)
    assert nbsolve.evaluate(game, quick.to_openspiel()).gap <= quick.tol
    for name in "pig.npz", "pig.json":
        quick.save(tmp_path / name)
        loaded = nbsolve.load_solution(tmp_path / name)
        assert (loaded.policy(0), loaded.gap) == (quick.policy(0), quick.gap)
        assert [len(schedule.states) for schedule in loaded.schedules] == [0, 0]
