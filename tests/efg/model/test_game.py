import dataclasses
from fractions import Fraction

import numpy as np
import pytest
from scipy.sparse.linalg import aslinearoperator

import efg
import nbsolve
from tests.support import lp_value


@pytest.mark.parametrize("make", [efg.load, efg.normal_form, lambda _: efg.load([[1, 2], [3, 0]])])
def test_a_derived_game_shares_all_but_what_changed(make):
    game = make("kuhn")
    derived = game.replace(name="other")
    assert (type(derived), derived.name) == (type(game), "other")
    assert game.name != "other"
    for field in dataclasses.fields(game)[1:]:
        assert getattr(derived, field.name) is getattr(game, field.name)
    with pytest.raises(TypeError, match="nmae"):
        game.replace(nmae="other")


def test_a_derived_game_keeps_nothing_computed_from_the_old_payoff():
    game = efg.load([[1, -1], [-1, 1], [-1e9, -1e9]])
    assert game.stakes
    assert game.exact_payoffs[0, 0] == 1
    halves = np.full((3, 2), 0.5)
    derived = game.replace(A=halves, shifted=halves)
    assert derived.stakes is None
    assert derived.exact_payoffs[0, 0] == Fraction(1, 2)
    assert derived.payoff.entries() is halves


@pytest.mark.parametrize("factor", [10, -1e-6])
@pytest.mark.parametrize("source", [[[1003, 999], [998, 1001]], "kuhn_poker"])
def test_a_new_payoff_is_the_one_that_is_solved(source, factor):
    game = efg.load(source)
    changed = game.replace(A=factor * game.A)
    assert changed.payoff_range == pytest.approx(sorted(factor * end for end in game.payoff_range))
    solution = nbsolve.solve(changed, exact=True)
    assert solution.x @ (factor * game.A) @ solution.y == pytest.approx(solution.value)
    unit = game.replace(A=np.sign(factor) * game.A)
    assert float(solution.exact.value) == pytest.approx(abs(factor) * lp_value(unit))


def test_a_new_payoff_that_does_not_fit_is_refused():
    matrix, tree = efg.load([[3, -1], [-2, 1]]), efg.load("kuhn_poker")
    for game, changes, message in [
        (matrix, {"A": np.ones((2, 3))}, "shape"),
        (matrix, {"A": [[1, np.nan], [0, 0]]}, "NaN"),
        (matrix, {"shifted": np.ones((2, 2))}, "replace A instead"),
        (tree, {"offset": 5.0}, "replace A instead"),
        (tree, {"A": aslinearoperator(1e9 * tree.A)}, "payoff_range"),
    ]:
        with pytest.raises(efg.GameError, match=message):
            game.replace(**changes)
    scaled = tree.replace(A=aslinearoperator(1e9 * tree.A), payoff_range=(-2e9, 2e9))
    solution = nbsolve.solve(scaled)
    assert solution.lower <= -1e9 / 18 <= solution.upper


def test_a_derived_normal_form_keeps_its_tree():
    game = efg.normal_form("kuhn")
    derived = efg.with_operator(game, aslinearoperator(game.A))
    assert derived.tree is game.tree
    assert derived.plans is game.plans


def test_a_subclass_may_have_a_constructor_of_its_own():
    class Diagonal(efg.MatrixGame):
        def __init__(self, size):
            super().__init__(aslinearoperator(np.eye(size)))

    np.testing.assert_array_equal(efg.explicit(Diagonal(3)).A, np.eye(3))


def test_the_standard_replace_works_on_trees_and_matrices():
    for game in efg.load("kuhn"), efg.load([[1, 2]]):
        assert dataclasses.replace(game, name="other").A is game.A
