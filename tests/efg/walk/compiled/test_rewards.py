"""Compiled rules with rewards and a horizon, against a direct recursion in exact fractions."""

from dataclasses import replace
from fractions import Fraction
from functools import cache

import numpy as np
import pytest

import efg
import nbsolve

SITES = 5

# The players take turns to push a token round a ring, with wind in between. `fault` breaks a rule.
# With `at_once`, the whole game is one simultaneous push.
START = {
    "site": 0,
    "turn": 0,
    "windy": True,
    "toll": 0.0,
    "gift": 0.0,
    "fault": 0,
    "at_once": False,
}


def mover(state):
    if state.at_once:
        return efg.TERMINAL if state.windy else efg.SIMULTANEOUS
    if state.windy:
        return efg.CHANCE
    return efg.TERMINAL if state.site == SITES - 1 else state.turn


def actions(state, player):
    return range(3 if player == efg.CHANCE else 2)


def play(state, player, action):
    state.site = (state.site + action) % SITES
    state.windy = player != efg.CHANCE
    if state.windy:
        state.turn = 1 - player


def reward(state, player, action):
    if state.at_once:
        return 100.0 * state.site + (1 + action) * 10**player
    if state.fault == 1 and state.site == 3:
        return np.inf
    if state.fault == 2:
        return 0.0 + ~(state.site > 9)
    if player == efg.CHANCE:
        return 0.1 * action - state.toll
    return 0.3 * (state.site - 2) * action + state.toll


def payoff(state):
    if state.fault == 3:
        return 1 / (state.site - 1), 0.0
    return 0.7 * state.site - 1, 1 - 0.7 * state.site + state.gift + (state.fault == 4) * state.site


def ring(compiled=True, horizon=4, **start):
    rules = START | start, mover, actions, play, payoff
    return efg.CompiledRules(*rules, reward=reward, horizon=horizon, compiled=compiled)


def exact_value(moves, discount=1, is_scored=True, toll=0.0):
    @cache
    def blow(site, turn, left, weight):
        return (
            sum(
                Fraction(0.1 * gust - toll) + decide((site + gust) % SITES, turn, left, weight)
                for gust in range(3)
            )
            / 3
        )

    def decide(site, turn, left, weight):
        if site == SITES - 1 or not left:
            return Fraction(0.7 * site - 1) * (is_scored or site == SITES - 1)
        return weight * (min if turn else max)(
            Fraction(0.3 * (site - 2) * push + toll)
            + blow((site + push) % SITES, 1 - turn, left - 1, Fraction(discount))
            for push in range(2)
        )

    return blow(0, 0, moves, 1)


@pytest.fixture(params=[True, False], ids=["compiled", "plain"])
def compiled(request):
    return request.param


@pytest.mark.parametrize("discount", [1, 0.5, 0])
@pytest.mark.parametrize("horizon", [1, 2, 7])
def test_the_bounds_hold_the_exact_value(compiled, horizon, discount):
    s = nbsolve.solve(efg.markov_form(ring(compiled, horizon), discount=discount))
    assert s.lower <= exact_value(horizon, discount) <= s.upper
    assert s.gap < 1e-9
    assert s.game.horizon == horizon
    assert len(s.game.states) <= 2 * (SITES - 1)


@pytest.mark.parametrize(
    ("given", "moves", "is_scored"), [(3, 3, False), (4, 4, True), (9, 4, True)]
)
def test_only_the_rules_own_horizon_is_scored(compiled, given, moves, is_scored):
    s = nbsolve.solve(efg.markov_form(ring(compiled), horizon=given))
    assert s.value == pytest.approx(float(exact_value(moves, is_scored=is_scored)), abs=1e-12)


@pytest.mark.filterwarnings("ignore::nbsolve.ConvergenceWarning")
def test_the_bounds_allow_for_rewards_that_cancel(compiled):
    s = nbsolve.solve(efg.load(ring(compiled, toll=1e12)))
    assert s.lower <= exact_value(4, toll=1e12) <= s.upper


def test_payoffs_at_the_horizon_count_in_the_constant_sum(compiled):
    assert efg.load(ring(compiled, gift=2.0)).payoff_sum == pytest.approx(2)
    with pytest.raises(efg.UnsupportedGameError, match="not constant-sum"):
        efg.load(ring(compiled, horizon=1, fault=4))


def test_a_simultaneous_move_pays_before_each_action(compiled):
    game = efg.load(ring(compiled, horizon=None, at_once=True, windy=False))
    rewards, payoffs = np.array([11, 21, 112, 122]), np.array([-1, -0.3, -0.3, 0.4])
    np.testing.assert_allclose(game.graph.rewards, rewards + payoffs, rtol=1e-14)


def test_a_reward_must_be_finite(compiled):
    with pytest.raises(efg.GameError, match=r"reward \(.*line \d+\) must give .* finite"):
        efg.load(ring(compiled, fault=1))


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_rewards_are_compared_with_plain_python():
    with pytest.raises(efg.GameError, match=r"reward \(.*when compiled"):
        efg.load(ring(fault=2))


def test_a_payoff_that_fails_at_the_horizon_has_a_traceback(compiled):
    with pytest.raises(ZeroDivisionError):
        efg.load(ring(compiled, fault=3))


@pytest.mark.parametrize("left_out", ["reward", "horizon"])
def test_the_tree_walk_names_the_alternative(compiled, left_out):
    rules = replace(ring(compiled), infoset=lambda state, player: state.site, **{left_out: None})
    with pytest.raises(efg.UnsupportedGameError, match="let play add up the rewards"):
        efg.load(rules)


@pytest.mark.parametrize("horizon", [0, 2.5, "3"])
def test_a_horizon_is_a_positive_integer(horizon):
    with pytest.raises(efg.GameError, match="horizon"):
        ring(horizon=horizon)
