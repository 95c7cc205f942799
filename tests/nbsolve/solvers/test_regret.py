import numpy as np
import pyspiel
import pytest

import efg
from tests.support import SEPARATING, loaded, solve_quietly


def d(t, a):
    return t**a / (t**a + 1)


def plus(v):
    return np.maximum(v, 0)


# For each method: the stored regret, the next strategy's weights, and the average's exponent.
RULES = {
    "rm": (lambda R, r, t: R + r, lambda R, r, t: plus(R), 0),
    "rm+": (lambda R, r, t: plus(R + r), lambda R, r, t: R, 1),
    "prm+": (lambda R, r, t: plus(R + r), lambda R, r, t: plus(R + r), 2),
    "dcfr": (
        lambda R, r, t: R * np.where(R > 0, d(t - 1, 1.5), d(t - 1, 0)) + r,
        lambda R, r, t: plus(R),
        2,
    ),
    "dcfr+": (lambda R, r, t: plus(R * d(t - 1, 1.5) + r), lambda R, r, t: R, 4),
    "pdcfr+": (
        lambda R, r, t: plus(R * d(t - 1, 2.3) + r),
        lambda R, r, t: plus(R * d(t, 2.3) + r),
        5,
    ),
}
RULES |= {"cfr": RULES["rm"], "cfr+": RULES["rm+"], "pcfr+": RULES["prm+"]}


def plain_run(A, method, alternate, count):
    store, weigh, gamma = RULES[method]
    play = [np.full(size, 1 / size) for size in A.shape]
    regret, total = ([np.zeros(size) for size in A.shape] for _ in range(2))
    for t in range(1, count + 1):
        before = list(play)
        for p in 0, 1:
            utility = A @ before[1] if p == 0 else -A.T @ (play if alternate else before)[0]
            instant = utility - play[p] @ utility
            total[p] += t**gamma * play[p]
            regret[p] = store(regret[p], instant, t)
            weights = weigh(regret[p], instant, t)
            weights = weights if weights.any() else np.ones_like(weights)
            play[p] = weights / weights.sum()
    return {"last": play, "average": [part / part.sum() for part in total]}


@pytest.mark.parametrize("alternate", [True, False])
@pytest.mark.parametrize("method", RULES)
def test_iterates_follow_the_published_rule(method, alternate):
    A = np.random.default_rng(1).normal(size=(6, 9))
    for iterate, (x, y) in plain_run(A, method, alternate, 25).items():
        s = solve_quietly(A, method, tol=0, max_iter=25, alternate=alternate, iterate=iterate)
        np.testing.assert_allclose(s.x, x, atol=1e-11)
        np.testing.assert_allclose(s.y, y, atol=1e-11)


@pytest.mark.parametrize(
    ("method", "peer"), [("cfr", pyspiel.CFRSolver), ("cfr+", pyspiel.CFRPlusSolver)]
)
def test_the_average_on_a_tree_is_openspiels(method, peer):
    theirs = peer(pyspiel.load_game("kuhn_poker"))
    for _ in range(30):
        theirs.evaluate_and_update_policy()
    table = theirs.tabular_average_policy().policy_table()
    ours = solve_quietly(loaded("kuhn_poker"), method, max_iter=30, iterate="average")
    for name, shares in (ours.policy(0) | ours.policy(1)).items():
        assert list(shares.values()) == pytest.approx([p for _, p in table[name]], abs=1e-10)


@pytest.mark.parametrize(("method", "alternate"), [("rm+", True), ("rm+", False), ("prm+", False)])
def test_some_last_iterates_never_settle(method, alternate):
    s = solve_quietly(SEPARATING, method, max_iter=20_000, iterate="last", alternate=alternate)
    assert s.gap > 0.05


def test_the_last_iterate_of_alternating_prm_plus_does():
    assert solve_quietly(SEPARATING, "prm+", tol=0, max_iter=2000, iterate="last").gap < 1e-13


@pytest.mark.parametrize("method", ["pcfr+", "dohmatob"])
@pytest.mark.parametrize("form", [efg.sequence_form, efg.normal_form])
def test_kuhn_is_solved_in_both_forms(form, method):
    s = solve_quietly(form(loaded("kuhn_poker")), method)
    assert s.converged
    assert s.lower <= -1 / 18 <= s.upper
