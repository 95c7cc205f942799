"""The bounds of any play in a Markov game, against exact fractions and linear programs."""

from fractions import Fraction

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import linprog

import efg
import nbsolve
from nbsolve.certify.markov import MarkovCertifier, Play
from nbsolve.certify.markov.budget import WorkBudget
from tests.markov import KINDS, Arrays, random_arrays

exactly = np.vectorize(lambda number: Fraction(float(number)), otypes=[object])


def shares(weights):
    return (weights := exactly(weights)) / weights.sum(axis=-1, keepdims=True)


def random_policy(arrays, player, rng):
    """Rows with some zeros, and with exceptions at random moments before any horizon."""
    policy = {}
    for state, rewards in enumerate(arrays.rewards):
        lasts = [k for k in range(1, min(arrays.horizon or 0, 9)) if rng.random() < 0.3]
        for key in [str(state), *(f"{state} [at most {k} moves left]" for k in lasts)]:
            row = rng.integers(0, 3, rewards.shape[player]) + 0.0
            row[rng.integers(len(row))] += 1
            policy[key] = dict(enumerate(row / row.sum()))
    return policy


def row_at(policy, state, moves_left):
    keys = [f"{state} [at most {k} move{s} left]" for k in range(moves_left, 99) for s in ("", "s")]
    return next(policy[key] for key in [*keys, str(state)] if key in policy)


def exact_values(arrays, policies):
    """(states,) in fractions. A player whose policy is None replies best."""
    count, discount = len(arrays.rewards), Fraction(arrays.discount)
    cells = [(exactly(R), shares(P)) for R, P in zip(*arrays[:2], strict=True)]

    def mixes(state, values, moves_left):
        R, P = cells[state]
        A, pair = R + discount * (P @ values), []
        for policy, size in zip(policies, R.shape, strict=True):
            row = policy and {int(k): p for k, p in row_at(policy, state, moves_left).items()}
            pair.append(row and shares([row.get(action, 0) for action in range(size)]))
        x, y = pair
        x = exactly(np.eye(len(A))[(A @ y).argmax()]) if x is None else x
        y = exactly(np.eye(len(A.T))[(x @ A).argmin()]) if y is None else y
        return x @ R @ y, discount * (y @ np.tensordot(x, P, 1))

    values = exactly(np.zeros(count) if arrays.final is None else arrays.final)
    for moves_left in range(1, (arrays.horizon or 0) + 1):
        steps = [mixes(state, values, moves_left) for state in range(count)]
        values = np.array([reward + chances @ values for reward, chances in steps])
    while not arrays.horizon:  # Policy iteration, by Gauss and Jordan's elimination.
        rewards, chances = map(
            np.array, zip(*(mixes(s, values, 99) for s in range(count)), strict=True)
        )
        system = np.c_[exactly(np.eye(count)) - chances, rewards]
        for k in range(count):
            system[k] = system[k] / system[k, k] if system[k, k] else exactly(np.eye(count + 1)[k])
            system -= np.outer(system[:, k] * (np.arange(count) != k), system[k])
        if (system[:, -1] == values).all():
            break
        values = system[:, -1]
    return values


def check_against_fractions(arrays, seed, accuracy):
    rng = np.random.default_rng(seed)
    x, y = (random_policy(arrays, player, rng) for player in (0, 1))
    found = nbsolve.evaluate(arrays.game(), x, y)
    lower, upper = exact_values(arrays, (x, None))[0], exact_values(arrays, (None, y))[0]
    assert 0 <= lower - Fraction(found.lower) <= accuracy
    assert 0 <= Fraction(found.upper) - upper <= accuracy
    values = exact_values(arrays, (x, y)).astype(float)
    assert found.values == pytest.approx(values, abs=accuracy, rel=0)
    assert found.value == pytest.approx(values[0], abs=accuracy, rel=0)
    assert abs(exact_values(arrays, (found.best_response(0), y))[0] - upper) <= accuracy
    assert abs(exact_values(arrays, (x, found.best_response(1)))[0] - lower) <= accuracy
    return found


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("kind", KINDS)
def test_bounds_enclose_the_exact_best_responses_tightly(kind, seed):
    check_against_fractions(random_arrays(kind, seed, states=5), seed, 1e-11)


@pytest.mark.parametrize(
    ("kind", "changes", "accuracy"),
    [
        ("discounted", {"discount": 0.0}, 1e-13),
        ("discounted", {"discount": 0.999}, 1e-7),
        ("horizon", {"discount": 0.5, "horizon": 1}, 1e-13),
        ("horizon", {"discount": 2.0**-6, "horizon": 14}, 1e-13),
        ("loopless", {"horizon": 2}, 1e-13),
        ("loopless", {"horizon": 12}, 1e-12),
        ("loopless", {"discount": 0.5}, 1e-13),
    ],
)
def test_bounds_at_other_discounts_and_horizons(kind, changes, accuracy):
    check_against_fractions(random_arrays(kind, 4, states=4)._replace(**changes), 4, accuracy)


@pytest.mark.parametrize("kind", ["discounted", "horizon", "ending"])
@pytest.mark.parametrize("factor", [1e-12, 1e12, 1e-290])
def test_bounds_scale_with_the_rewards(kind, factor):
    arrays = random_arrays(kind, states=4)._replace(final=None)
    scaled = arrays._replace(rewards=[factor * each for each in arrays.rewards])
    check_against_fractions(scaled, 1, 1e-11 * factor)


@pytest.mark.parametrize("changes", [{}, {"horizon": 7}, {"horizon": 7, "discount": 1.0}])
def test_a_large_common_reward_costs_the_gap_no_digits(changes):
    arrays = random_arrays("ties", states=4)._replace(**changes)
    raised = arrays._replace(rewards=[each + 1e9 for each in arrays.rewards])
    gap = check_against_fractions(arrays, 1, 1e-12).gap
    assert check_against_fractions(raised, 1, 1e-4).gap == pytest.approx(gap, abs=1e-11)


@pytest.mark.parametrize("horizon", [None, 40])
def test_a_trap_that_nobody_enters_loosens_neither_tol_nor_the_bounds(horizon):
    pennies, stay, trap = [[1, -1], [-1, 1], [0, 0]], [1, 0], [0, 1]
    transitions = [[[stay] * 2, [stay] * 2, [trap] * 2], [[stay]]]
    game = efg.MarkovGame([pennies, [[-1e9]]], transitions, 0.9, horizon=horizon)
    found = nbsolve.evaluate(game, {0: {0: 0.5, 1: 0.5}}, {0: {0: 0.5, 1: 0.5}})
    assert game.relevant_spread == pytest.approx(20)
    assert -1e-11 < found.lower <= 0 <= found.upper < 1e-11
    assert found.values[1] == pytest.approx(-1e9)


@pytest.mark.parametrize("kind", ["discounted", "horizon", "ending", "ties"])
@pytest.mark.parametrize("work", [0, 300, 600])
def test_a_bound_that_is_cut_short_or_misled_is_still_a_bound(kind, work):
    arrays, rng = random_arrays(kind, states=4), np.random.default_rng(work)
    x, y = (random_policy(arrays, player, rng) for player in (0, 1))
    true = nbsolve.evaluate(game := arrays.game(), x, y)
    schedules, certifier = true.schedules or (None, None), MarkovCertifier(game)
    for hint in rng.normal(size=4), np.full(4, 1e3), np.full(4, -1e300), np.full(4, np.nan):
        certifier.budget = WorkBudget(work)
        plays = Play(true.x, schedules[0], hint), Play(true.y, schedules[1], hint)
        lower, upper, _ = certifier.bounds(*certifier.certify(*plays))
        assert lower <= true.lower + 1e-11
        assert upper >= true.upper - 1e-11
        assert work or upper - lower > true.gap + 1e-3


def test_a_game_that_is_won_or_lost_is_bounded_by_that_with_no_work():
    certifier = MarkovCertifier(game := efg.markov_form("pig(winscore=4)"))
    certifier.budget = WorkBudget(0)
    lower, upper, _ = certifier.bounds(*certifier.certify(*map(np.zeros, game.shape)))
    assert (lower, upper) == pytest.approx((-1, 1), abs=1e-9)


def test_a_small_residual_is_no_proof_where_play_is_long():
    """Each move pays 1e-9, so zeros are nearly a solution. But play lasts a billion moves."""
    game = efg.MarkovGame([[[2.0**-30]], [[0]]], [[[[1 - 2.0**-30, 2.0**-30]]], [[[0, 1]]]])
    certifier, play = MarkovCertifier(game), Play(np.ones(3), values=np.zeros(2))
    assert certifier.bounds(*certifier.certify(play, play))[:2] == pytest.approx((1, 1), abs=1e-4)


def test_a_reply_that_pays_only_far_from_the_horizon_is_not_missed():
    """Waiting earns 1e-7 a move, and so overtakes the prize of leaving only after a long time."""
    rewards, wait, leave = [[[1e-7], [1e-4]], [[0]]], [[1, 0]], [[0, 1]]
    game = efg.MarkovGame(rewards, [[wait, leave], [leave]], horizon=3000)
    found = nbsolve.evaluate(game, {0: {1: 1.0}}, {})
    assert found.upper == pytest.approx(2999e-7 + 1e-4, rel=1e-9)
    assert found.best_response(0)["0 [at most 1 move left]"] == {"1": 1.0}


def test_a_horizon_of_a_billion_moves_is_not_swept_to_its_end():
    arrays = random_arrays("ending")
    x, y = (random_policy(arrays, player, np.random.default_rng(0)) for player in (0, 1))
    far, never = (nbsolve.evaluate(arrays.game(horizon=h), x, y) for h in (10**9, None))
    assert (far.lower, far.upper) == pytest.approx((never.lower, never.upper), abs=1e-11)


def _lone_player(shape, states, rng):
    """Rewards (states, 2) and CSR transitions of a decision process too large to factor blindly."""
    here = np.arange(states).repeat(2)[:, None]
    following, chances = {
        "random": (rng.integers(states, size=(2 * states, 3)), [0.5, 0.3, 0.2]),
        "ring": ((here + rng.choice([-1, 1], (2 * states, 2))) % states, [0.6, 0.4]),
        "nearly certain": (rng.integers(states, size=(2 * states, 2)), [0.999, 0.001]),
    }[shape]
    entries = (
        np.tile(chances, 2 * states),
        (np.arange(2 * states).repeat(len(chances)), following.ravel()),
    )
    return rng.normal(size=(states, 2)), sparse.csr_array(entries, shape=(2 * states, states))


@pytest.mark.parametrize("shape", ["random", "ring", "nearly certain"])
def test_larger_processes_agree_with_a_linear_program(shape, monkeypatch):
    if shape == "nearly certain":
        monkeypatch.setattr("nbsolve.linalg.chains._has_sparse_factors", lambda _: False)
    rewards, chances = _lone_player(shape, 400, np.random.default_rng(0))
    game = Arrays(rewards[:, :, None], chances, 0.999).game()
    found = nbsolve.evaluate(game, np.full((400, 2), 0.5), np.ones((400, 1)))
    own = sparse.eye_array(400, format="csr")[np.arange(400).repeat(2)]
    best = linprog(np.ones(400), 0.999 * chances - own, -rewards.ravel(), bounds=(None, None)).x
    assert found.upper == pytest.approx(best[0], abs=1e-6)
    assert found.lower == pytest.approx(found.value, abs=1e-7)
