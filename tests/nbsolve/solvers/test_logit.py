import numpy as np
import pyspiel
import pytest
import sympy
from hypothesis import given
from hypothesis import strategies as st
from open_spiel.python.algorithms.mmd_dilated import MMDDilatedEnt
from scipy.special import softmax

import efg
import nbsolve
from nbsolve import smooth
from tests.support import loaded, lp_value, random_tree

A = np.random.default_rng(0).normal(size=(30, 20))


@pytest.mark.parametrize("temperature", [1e-3, 0.1, 10])
def test_a_matrix_is_at_the_logit_fixed_point(temperature):
    s = nbsolve.quantal_response(A, temperature)
    np.testing.assert_allclose(s.x, softmax(A @ s.y / temperature), atol=1e-10)
    np.testing.assert_allclose(s.y, softmax(-s.x @ A / temperature), atol=1e-10)


def test_kuhn_agrees_with_openspiels_mmd():
    mmd = MMDDilatedEnt(pyspiel.load_game("kuhn_poker"), alpha=0.2)
    for _ in range(600):
        mmd.update_sequences()
    theirs = nbsolve.evaluate("kuhn_poker", mmd.get_policies())
    ours = nbsolve.quantal_response("kuhn_poker", 0.2)
    np.testing.assert_allclose([ours.x, ours.y], [theirs.x, theirs.y], atol=1e-7)


def test_a_matrix_agrees_with_the_smooth_solver():
    p, q = sympy.symbols("p q")
    payoff = (sympy.Matrix([[p, 1 - p]]) @ sympy.Matrix([[3, -1], [-2, 1]])).dot([q, 1 - q])
    entropy = [-v * sympy.log(v) - (1 - v) * sympy.log(1 - v) for v in (p, q)]
    f = payoff + (entropy[0] - entropy[1]) / 2
    found = smooth.solve(smooth.SmoothGame.from_sympy(f, minimize=[q], maximize=[p]), [0.4, 0.4])
    s = nbsolve.quantal_response([[3, -1], [-2, 1]], 0.5)
    np.testing.assert_allclose(found.point, [s.y[0], s.x[0]], atol=1e-8)


@pytest.mark.parametrize("temperature", [1e-300, 1e-12, 1e-6, 1e-2, 1e6, 1e12, 1e300])
@pytest.mark.parametrize("game", [A, "kuhn_poker", np.eye(3).repeat(2, axis=0)])
def test_any_temperature_converges_and_a_low_one_nears_the_value(game, temperature):
    s = nbsolve.quantal_response(game, temperature)
    assert s.residual <= 1e-9
    assert abs(s.value - lp_value(game)) <= 10 * temperature + 1e-9


def test_leduc():
    s = nbsolve.quantal_response(loaded("leduc_poker"), 1e-6)
    assert s.value == pytest.approx(-0.0856064, abs=1e-4)


@given(st.integers(0, 10**6), st.sampled_from([1e-9, 1e-4, 0.1]))
def test_random_trees(seed, temperature):
    game = efg.from_tree(random_tree(np.random.default_rng(seed)))
    assert nbsolve.quantal_response(game, temperature).gap <= 50 * temperature


@pytest.mark.parametrize("temperature", [0, -1, np.nan, np.inf, "1"])
def test_a_bad_temperature(temperature):
    with pytest.raises(ValueError, match="temperature"):
        nbsolve.quantal_response(A, temperature)
