"""The rounding allowances of locks and trembles in a Markov game, against exact fractions."""

from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest

import efg
import nbsolve
from efg.model.arrays import ROUNDOFF
from efg.model.locks.markov import MarkovRestriction
from tests.support import solve_quietly


def one_state(rewards, discount=0.0):
    """Player 0 has an action for each reward, and player 1 has no choice."""
    column = np.array(rewards, float)[:, None]
    return efg.MarkovGame([column], np.ones((1, len(column), 1, 1)), discount)


def exact_mean(weights, rewards):
    weights = [Fraction(weight) for weight in weights]
    return sum(w * Fraction(r) for w, r in zip(weights, rewards, strict=True)) / sum(weights)


def solve_locked(game, weights):
    return solve_quietly(game, lock={0: {"0": dict(enumerate(weights))}})


def assert_contains(solution, value):
    assert Fraction(solution.lower) <= value <= Fraction(solution.upper)


def test_a_lock_allows_for_rare_actions_that_a_sum_loses():
    weights = np.array([0.5] + [0.49 * ROUNDOFF] * 400 + [0.5 - 196 * ROUNDOFF])
    rewards = [1.0] * 401 + [0.0]
    game = one_state(rewards)
    game = game.replace(graph=replace(game.graph, roundings=0.0))
    restricted = MarkovRestriction(game, ({0: weights}, {})).game
    assert_contains(solve_quietly(restricted), exact_mean(weights, rewards))


@pytest.mark.parametrize("weight", [0.1, 0.3, 0.7])
def test_a_lock_allows_for_rewards_that_cancel(weight):
    weights, rewards = [weight, 1 - weight], [1e9 * (1 - weight) + 0.1, -1e9 * weight]
    assert_contains(solve_locked(one_state(rewards), weights), exact_mean(weights, rewards))


@pytest.mark.parametrize("outlier", [1e9, 3e9], ids=["shifted before", "shifted by the lock"])
def test_a_lock_allows_for_a_large_constant_in_the_rewards(outlier):
    """Each term of the mean loses almost half an ulp of the constant."""
    weights = np.array([1 - 160 * ROUNDOFF] + [0.4 * ROUNDOFF] * 400 + [0.0])
    rewards = [1e9] * 401 + [outlier]
    restricted = MarkovRestriction(one_state(rewards), ({0: weights}, {})).game
    assert restricted.reward_scale.shift
    assert_contains(solve_quietly(restricted), exact_mean(weights, rewards))


@pytest.mark.parametrize("tremble", [1e-12, 0.1, 1 / 7])
@pytest.mark.parametrize("constant", [0.0, 1e9])
def test_bounds_under_a_tremble_hold_in_fractions(tremble, constant):
    for rewards in np.random.default_rng(0).normal(size=(5, 7)) + constant:
        exact, least = [Fraction(reward) for reward in rewards], Fraction(tremble)
        per_move = least * sum(exact) + (1 - 7 * least) * max(exact)
        solution = solve_quietly(one_state(rewards, 0.9), tremble=tremble)
        assert_contains(solution, per_move / (1 - Fraction(0.9)))


def test_a_locked_game_still_says_that_its_key_was_sampled():
    game = one_state([1, 2]).replace(has_sampled_key=True)
    assert efg.locked(game, {0: {"0": {"0": 0.5, "1": 0.5}}}).has_sampled_key
    assert nbsolve.solve(game, tremble=0.1).game.has_sampled_key
