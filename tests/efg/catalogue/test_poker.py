from fractions import Fraction

import numpy as np
import pytest

import efg
import nbsolve
from efg.catalogue import holdem
from nbsolve import kernels
from tests.support import lp_value

NARROW = "river(board=AsKd7h7c2s,range0=QQ+ AKs 54s:0.5,range1=TT+ A7s KQ:0.25,bets=[0.5;allin])"


def test_kuhn_and_leduc_have_openspiels_values():
    assert nbsolve.solve("kuhn(cards=3)", exact=True).exact.value == Fraction(-1, 18)
    leduc = nbsolve.solve("leduc(ranks=3)")
    assert leduc.value == pytest.approx(lp_value("leduc_poker"), abs=1e-8)


@pytest.mark.parametrize("name", ["kuhn(cards=7)", "leduc(ranks=4)", NARROW, "river(stack=0)"])
def test_the_fast_products_are_those_of_the_matrix(name):
    game, rng = efg.load(name), np.random.default_rng(0)
    A, payoff = efg.explicit(game).A, kernels.as_payoff(game.A)
    x, y = map(rng.random, game.shape)
    u, v = np.empty(len(x)), np.empty(len(y))
    kernels.multiply(payoff, y, u)
    kernels.multiply_transposed(payoff, x, v)
    for fast, plain, true in (u, game.A @ y, A @ y), (v, x @ game.A, x @ A):
        np.testing.assert_allclose(fast, true, atol=1e-12)
        np.testing.assert_allclose(plain, true, atol=1e-12)


def test_the_bluffing_game_of_the_textbooks():
    """Nuts or air against a bluff catcher, with a pot-sized bet: the value is a quarter pot."""
    text = "river(board=Ks9h7d4c2s,pot=100,stack=100,bets=1,range0=KhKd 5h3h,range1=AcAd)"
    solution = nbsolve.solve(text, exact=True)
    assert solution.exact.value == 25
    assert solution.policy(0)["5h3h"]["bet 100"] == pytest.approx(0.5)
    assert solution.policy(1)["AdAc: bet 100"]["call"] == pytest.approx(0.5)


def test_products_alone_reach_the_value_of_the_lp():
    solution = nbsolve.solve(NARROW, "dcfr", tol=1e-2)
    assert solution.lower <= lp_value(efg.explicit(efg.load(NARROW))) <= solution.upper


def test_ranges():
    counts = {"AA": 6, "AKs": 4, "AKo": 12, "ak": 16, "QQ+": 18, "KTs+": 12, "7h6h:0.5": 1}
    assert {text: len(holdem.read_range(text)) for text in counts} == counts


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ("board=AsAs7h4c2d", "five different cards"),
        ("range0=AX", "not part of a range"),
        ("range1=Ks9h", "no hand"),
        ("range0=AsAd,range1=AsAh", "share a card"),
        ("bets=[1;-1]", "positive"),
    ],
)
def test_bad_rivers(parameters, message):
    with pytest.raises(efg.GameError, match=message):
        efg.load(f"river({parameters})")
