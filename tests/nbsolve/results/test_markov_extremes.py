"""Markov games that are long, vast, full of penalties or oddly named."""

import numpy as np
import pytest
from scipy import sparse

import efg
import nbsolve
from tests.markov import random_arrays, shapley


@pytest.mark.parametrize("player", [0, 1])
@pytest.mark.parametrize("common", [0, 1e7])
def test_banned_moves_do_not_set_tol_even_if_they_are_most_moves(player, common):
    rng = np.random.default_rng(player)
    rewards, chances = rng.normal(size=(4, 9, 2)) + common, rng.dirichlet([1] * 4, (4, 9, 2))
    plain = nbsolve.solve(efg.MarkovGame(rewards[:, :2], chances[:, :2], 0.9))
    rewards[:, 2:] = -1e15
    if player:
        rewards, chances = -rewards.swapaxes(1, 2), chances.swapaxes(1, 2)
    banned = nbsolve.solve(efg.MarkovGame(rewards, chances, 0.9))
    assert banned.converged
    assert banned.tol <= 1.01 * plain.tol
    assert banned.value * (-1) ** player == pytest.approx(plain.value, abs=1e-6, rel=0)


def ending_by_chance(ends, states=5):
    rng = np.random.default_rng(0)
    rewards, chances = np.zeros((states + 1, 2, 2)), np.zeros((states + 1, 2, 2, states + 1))
    rewards[:-1] = 1 + rng.normal(size=(states, 2, 2))
    chances[:-1, ..., :-1] = (1 - ends) * rng.dirichlet([1] * states, (states, 2, 2))
    chances[:-1, ..., -1], chances[-1, ..., -1] = ends, 1
    twin = efg.MarkovGame(rewards[:-1], chances[:-1, ..., :-1] / (1 - ends), 1 - ends)
    return efg.MarkovGame(rewards, chances), twin


@pytest.mark.parametrize("ends", [1e-2, 1e-3, 1e-5, 1e-8])
def test_the_default_tol_of_a_long_game_is_reached_with_or_without_a_discount(ends):
    undiscounted, discounted = map(nbsolve.solve, ending_by_chance(ends))
    assert undiscounted.converged
    assert discounted.converged
    assert undiscounted.tol < max(1e-8, 1e-12 / ends) * undiscounted.value
    assert undiscounted.value == pytest.approx(discounted.value, rel=1e-5)


def test_a_long_line_of_states_keeps_a_fine_tol():
    rewards, onward = np.zeros((5000, 1, 1)), sparse.eye_array(5000, k=1).tolil()
    rewards[-2], onward[-1, -1] = 1, 1
    solution = nbsolve.solve(efg.MarkovGame(rewards, onward))
    assert solution.converged
    assert solution.tol < 1e-8


def test_a_vast_horizon_is_cut_short_by_max_iter_and_otherwise_refused():
    arrays = random_arrays("discounted", states=3, actions=2)._replace(discount=1, horizon=10**12)
    with pytest.warns(nbsolve.ConvergenceWarning):
        solution = nbsolve.solve(arrays.game(), max_iter=3)
    gain = nbsolve.solve(arrays.game(discount=1 - 1e-6, horizon=None)).value * 1e-6
    assert solution.lower < gain * 1e12 < solution.upper
    with pytest.raises(efg.GameTooLargeError, match=r"horizon .* is too long"):
        nbsolve.evaluate(solution.game, solution)


def test_a_vast_horizon_is_solved_if_the_values_settle():
    arrays = random_arrays("discounted", states=2, actions=2)._replace(discount=0.3)
    solution = nbsolve.solve(arrays.game(horizon=10**12))
    assert solution.value == pytest.approx(shapley(arrays)[0], abs=1e-8)


VAST = sparse.coo_array((10**7, 10**7))


@pytest.mark.parametrize(
    "arguments",
    [
        {"rewards": sparse.coo_array((10**12, 10**3, 10**3))},
        {"rewards": sparse.coo_array((2, 10**3, 10**3))},
        {"rewards": [VAST, VAST]},
        {"start": VAST},
        {"final": VAST, "horizon": 2},
        {"legal": (VAST, VAST)},
    ],
)
def test_a_sparse_argument_of_the_wrong_shape_is_never_made_dense(arguments, monkeypatch):
    monkeypatch.setattr(sparse.coo_array, "toarray", None)
    sound = {"rewards": np.ones((2, 2, 2)), "transitions": np.full((2, 2, 2, 2), 0.5)}
    with pytest.raises(efg.GameError, match="shape"):
        efg.MarkovGame(**sound | arguments, discount=0.5)


def test_no_text_of_a_result_holds_control_codes():
    odd = "a\x1b[2J\x07\u202eb"
    markov = efg.MarkovGame([[[1]]], [[[[1]]]], 0.5, states=[odd], actions=([odd], [odd]), name=odd)
    for game in markov, efg.MatrixGame([[1]], [odd], [odd], odd):
        solution = nbsolve.solve(game)
        shown = [game, *game.spaces, solution, nbsolve.evaluate(game, solution)]
        texts = [*map(repr, shown), *str(solution).splitlines(), solution._repr_html_()]
        assert all(text.isprintable() for text in texts)


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("horizon", [3, 500])
def test_an_avoidable_penalty_in_final_does_not_loosen_tol(sign, horizon):
    """In state 0, the third action of the penalised player leads to state 1, and stays there."""
    stage = np.array([[3.0, -1], [-2, 1], [5, 5]])
    moves = np.eye(2)[[[0, 0], [0, 0], [1, 1]]]
    if sign < 0:
        stage, moves = -stage.T, moves.transpose(1, 0, 2)
    rules = [stage, np.zeros((1, 1))], [moves, np.eye(2)[None, 1:]]
    game = efg.MarkovGame(*rules, horizon=horizon, final=[0, -sign * 1e15])
    solution = nbsolve.solve(game)
    assert solution.converged
    assert solution.tol < 1e-8 * horizon
    assert solution.value == pytest.approx(sign * horizon / 7, abs=1e-8 * horizon)
    doomed = efg.MarkovGame(*rules, start=1, horizon=horizon, final=[0, -sign * 1e15])
    assert nbsolve.solve(doomed).converged


@pytest.mark.parametrize(
    ("chain", "stationary"),
    [([[0.9, 0.1], [0.3, 0.7]], [0.75, 0.25]), ([[0, 1], [1, 0]], [0.5] * 2)],
)
def test_reach_and_action_values_return_under_a_vast_horizon(chain, stationary):
    horizon, rewards = 10**12, np.array([1.0, -2.0])
    game = efg.MarkovGame(rewards[:, None, None], np.array(chain), horizon=horizon)
    with pytest.warns(nbsolve.ConvergenceWarning):
        solution = nbsolve.solve(game, max_iter=3)
    assert [*solution.reach(0).values()] == pytest.approx(horizon * np.array(stationary))
    assert solution.action_values(0)["0"]["0"] == pytest.approx(horizon * rewards @ stationary)


def test_action_values_refuse_a_vast_horizon_if_the_chain_never_settles(monkeypatch):
    monkeypatch.setattr("nbsolve.certify.markov.values._MOST_STEPS_TO_REPEAT", 100)
    chain = np.array([[1 - 1e-9, 1e-9], [1e-9, 1 - 1e-9]])
    game = efg.MarkovGame([[[1.0]], [[-2.0]]], chain, horizon=10**12)
    with pytest.warns(nbsolve.ConvergenceWarning):
        solution = nbsolve.solve(game, max_iter=3)
    with pytest.raises(efg.GameTooLargeError, match="too long for reach"):
        solution.reach(0)
