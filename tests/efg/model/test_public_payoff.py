"""A public tree's payoff against the Kronecker sum of its terms, which is built independently."""

import numpy as np
import pytest

import efg
from efg.model.payoffs.factored import membership
from nbsolve.kinds import kind_of

RIVER = "river(board=Qh9h4h7c2d,bets=[1],raises=2,range0=77+ AJ+,range1=TT+ AQ+ KQ:0.5)"
TURN = "holdem(board=Ks9s7s4s,bets=0.5,raises=1,range0=AA KK,range1=QQ AKs)"


@pytest.mark.parametrize("text", ["kuhn(cards=40)", "leduc(ranks=30)", RIVER])
def test_the_payoff_still_serves_as_a_kronecker_sum(text):
    A = efg.load(text).A
    assert "terms" not in vars(A)
    assert isinstance(A, efg.KroneckerSum)
    plain = efg.KroneckerSum(A.terms, rooted=A.rooted)
    assert {name for name in dir(plain) if not name.startswith("_")} <= set(dir(A))
    for name in "shape", "outer", "inner", "size", "can_factor":
        assert getattr(A, name) == getattr(plain, name)
    assert abs(A.tocsr() - plain.tocsr()).max() < 1e-16
    y = np.random.default_rng(0).random(A.shape[1]).tolist()
    np.testing.assert_allclose(A @ y, plain @ y, atol=1e-13)
    assert A.factored(merged=True).nonzeros == plain.factored(merged=True).nonzeros


def test_a_river_merges_its_equal_hands():
    A = efg.load(RIVER).A
    P, Q = map(membership, A.equal_moves())
    assert P.shape[1] < A.shape[0] / 2
    expected = (P.T @ A.entries() @ Q).toarray()
    np.testing.assert_allclose(A.factored(merged=True).toarray(), expected, atol=1e-12)


@pytest.mark.parametrize(("text", "method"), [(RIVER, "dcfr+"), (TURN, "dcfr")])
def test_a_lock_passes_on_the_workload_of_its_payoff(text, method):
    game = efg.load(text)
    locked = kind_of(game).restricted([{0: np.array([1.0, 0.0])}, {}], 0.0).game
    assert locked.payoff.workload == game.payoff.workload
    assert kind_of(locked).regret_method == kind_of(game).regret_method == method
