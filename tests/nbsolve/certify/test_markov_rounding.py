"""Every rounding allowance of a Markov game's bounds, against exact fractions.

On ordinary games the allowances cover for each other, so most cases here are built to need one.
"""

import math
from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest
from scipy import sparse

import efg
import nbsolve
from efg.model.arrays import ROUNDOFF
from efg.model.markov.graph import ActionSets, StateGraph
from nbsolve.certify.markov import MarkovCertifier, Play, bellman
from nbsolve.certify.markov.backups import back_up
from nbsolve.certify.markov.budget import WorkBudget
from tests.markov import random_arrays
from tests.nbsolve.certify.test_markov_bounds import check_against_fractions, exactly, shares

LOST = [0.49 * ROUNDOFF] * 200
"""Added to 1/2 one at a time, each of these is rounded away."""


def one_state(reward=0.0, stays=(), final=0.0, start=1.0, discount=1.0, horizon=None, **fields):
    """A game without choices, as a walk may leave it: `stays` lists the outcomes that go on."""
    action_sets = ActionSets(np.array([0]), [("go",)], [(0,)])
    row = np.array(stays, float), np.zeros(len(stays), np.int32), np.array([0, len(stays)])
    graph = StateGraph(
        names=("only",),
        action_sets=(action_sets, action_sets),
        rewards=np.array([reward]),
        transitions=sparse.csr_array(row, shape=(1, 1)),
        start=np.array([start]),
        final=np.array([final]),
        **fields,
    )
    return efg.MarkovGame(graph=graph, discount=discount, horizon=horizon)


def upper_bound(game, is_cut_short=False):
    certifier, play = MarkovCertifier(game), Play(np.ones(2))
    certifier.budget = WorkBudget(-1 if is_cut_short else math.inf)
    return Fraction(certifier.bounds(*certifier.certify(play, play))[1])


def greatest_true_value(game):
    """The value of `one_state`, if each number is as far too low as its graph allows."""
    graph = game.graph
    error = Fraction(graph.roundings * ROUNDOFF)
    opening, reward = (
        Fraction(own) * (1 + error) + error * Fraction(graph.cancelled)
        for own in (graph.opening, graph.rewards[0])
    )
    stays = min(sum(map(Fraction, graph.transitions.data), Fraction(0)) * (1 + error), 1)
    ratio = Fraction(game.discount) * stays
    left = ratio**game.horizon if game.horizon else 0
    total = reward * (game.horizon if ratio == 1 else (1 - left) / (1 - ratio))
    total += left * Fraction(graph.final[0]) * (1 + error)
    return opening + min(Fraction(graph.start[0]) * (1 + error), 1) * total


@pytest.mark.parametrize("is_cut_short", [False, True])
@pytest.mark.parametrize(
    "rules",
    [
        {"reward": 1.0},
        {"reward": 1.0, "stays": [0.5], "discount": 0.9},
        {"reward": 1.0, "stays": [0.5], "horizon": 80},
        {"reward": 1.0, "stays": [1.0], "horizon": 5},
        {"final": 1.0, "stays": [0.5], "horizon": 1},
        {"cancelled": 1.0, "stays": [1.0], "horizon": 5},
    ],
    ids=str,
)
def test_bounds_allow_for_the_errors_that_a_graph_declares(rules, is_cut_short):
    game = one_state(**rules, start=0.5, roundings=2.0**20)
    assert greatest_true_value(game) <= upper_bound(game, is_cut_short) < math.inf


@pytest.mark.parametrize(
    ("rules", "is_cut_short"),
    [
        ({"final": 1.0, "stays": [0.5, *LOST], "horizon": 1}, False),
        ({"reward": 1.0, "stays": [0.5, *LOST], "horizon": 70}, True),
        ({"reward": LOST[0], "opening": 1.0}, False),
    ],
)
def test_bounds_allow_for_small_terms_that_a_sum_loses(rules, is_cut_short):
    game = one_state(**rules)
    assert greatest_true_value(game) <= upper_bound(game, is_cut_short) < 2.1


def test_bounds_allow_for_declared_errors_where_play_loops_until_it_ends():
    game = one_state(1.0, [0.5], start=0.5, roundings=2.0**20)
    assert greatest_true_value(game) <= upper_bound(game) < 1 + 1e-8


def test_bounds_allow_for_rare_actions_that_a_sum_loses():
    rewards = np.array([1.0] + [2.0] * len(LOST))
    game = efg.MarkovGame([rewards[None]], np.ones((1, 1, len(rewards), 1)), 0.0)
    found = nbsolve.evaluate(game, np.ones((1, 1)), np.array([[1.0, *LOST]]))
    assert shares(found.y[1:]) @ exactly(rewards) <= Fraction(found.upper)


def test_a_backup_is_never_too_low_where_all_its_roundings_are_large():
    """Just above a power of two, a rounding loses most. A policy's sum may miss 1 by one, too."""
    rng, count = np.random.default_rng(0), 1000
    chances, before = 0.5 + rng.random(count) / 200, 1 + rng.random(count) / 100
    rewards, discount = rng.random(count) / 1000, 0.501
    game = efg.MarkovGame(rewards[:, None, None], sparse.eye_array(count), discount)
    graph = replace(game.graph, transitions=sparse.diags_array(chances).tocsr(), roundings=0.0)
    mdp = MarkovCertifier(game.replace(graph=graph))._mdp_arrays[0]
    states, (after, errors, reply) = np.arange(count), np.zeros((3, count))
    states.flags.writeable = False
    back_up(mdp, states, np.full(count, 1 - ROUNDOFF), reply, True, 1.0, before, after, errors)
    true = exactly(rewards) + Fraction(discount) * exactly(chances) * exactly(before)
    assert (true <= exactly(after)).all()


def test_the_tail_of_a_discounted_sum_is_rounded_upwards():
    for discount in np.random.default_rng(0).random(20):
        certifier = MarkovCertifier(one_state(1.0, [0.5], discount=discount))
        weight = certifier._bellman(0, Play(np.ones(2))).effective_horizon()
        assert 1 / (1 - Fraction(discount)) <= Fraction(weight)
    assert bellman.add_rounding_up(np.ones(1), LOST[0])[0] > 1


@pytest.mark.parametrize("horizon", [None, 9])
@pytest.mark.parametrize("size", [1e-320, 1e-315, 1.0, 1e290])
def test_bounds_hold_when_all_rewards_are_alike(size, horizon):
    for discount in 0.999999, *np.random.default_rng(0).random(8):
        game = efg.MarkovGame([[[size]]], [[[[1.0]]]], discount, horizon=horizon)
        found, ratio = nbsolve.solve(game), Fraction(discount)
        true = Fraction(size) * (1 - (ratio**horizon if horizon else 0)) / (1 - ratio)
        assert Fraction(found.lower) <= true <= Fraction(found.upper)


@pytest.mark.parametrize("kind", ["discounted", "ending", "horizon", "loopless"])
@pytest.mark.parametrize("size", [1e-321, 1e-312, 1e295])
def test_bounds_hold_for_subnormal_and_huge_rewards(kind, size):
    arrays = random_arrays(kind, 2, states=4, actions=2)._replace(final=None)
    scaled = arrays._replace(rewards=[size * each for each in arrays.rewards])
    check_against_fractions(scaled, 2, max(1e-11 * size, 1e-318))


def test_given_probabilities_are_normalised_within_the_declared_roundings():
    def check(stored, given, game):
        assert abs(exactly(stored) / shares(given) - 1).max() <= game.graph.roundings * ROUNDOFF

    row = np.array([1.0, *LOST])
    game = efg.MarkovGame(np.ones((len(row), 1, 1)), np.tile(row, (len(row), 1)), 0.5)
    check(game.graph.transitions[[0]].data, row, game)
    for start in np.random.default_rng(0).dirichlet(np.ones(30), 10) * (1 + 1e-7):
        game = efg.MarkovGame(np.ones((30, 1, 1)), np.eye(30), 0.5, start)
        check(game.graph.start, start, game)


def test_probabilities_that_miss_one_by_rounding_do_not_end_play():
    with pytest.raises(efg.UnsupportedGameError, match="may never end"):
        one_state(1.0, [1 - 4 * ROUNDOFF], roundings=4.0)
    game = one_state(1e9, [1.0], start=1 - 4 * ROUNDOFF, discount=0.5, roundings=4.0)
    assert game.reward_scale.offset == 2e9
