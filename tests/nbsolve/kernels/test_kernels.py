import numba
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from numba.core.errors import TypingError
from scipy import sparse

import efg
from nbsolve import kernels
from tests.support import loaded, lp_best_reply, random_strategy, random_tree

seeds = st.integers(0, 10**6)


@given(seeds, st.integers(1, 12), st.integers(1, 12), st.booleans())
def test_products_match_numpy(seed, m, n, as_sparse):
    rng = np.random.default_rng(seed)
    A, x, y = (rng.normal(size=size) * (rng.random(size) < 0.7) for size in ((m, n), m, n))
    payoff = kernels.as_payoff(sparse.coo_array(A) if as_sparse else A)
    Ay, ATx = np.full(m, np.nan), np.full(n, np.nan)
    kernels.multiply(payoff, y, Ay)
    kernels.multiply_transposed(payoff, x, ATx)
    np.testing.assert_allclose(Ay, A @ y, atol=1e-13)
    np.testing.assert_allclose(ATx, x @ A, atol=1e-13)


@pytest.mark.parametrize("threads", [1, 2])
@pytest.mark.parametrize("shape", [(0, 3), (3, 0)])
@pytest.mark.parametrize("empty", [np.zeros, sparse.csr_array])
def test_a_payoff_without_entries_gives_zeros(empty, shape, threads):
    out = np.ones(shape[0])
    kernels.multiply(kernels.as_payoff(empty(shape), threads=threads), np.ones(shape[1]), out)
    assert not out.any()


@pytest.mark.parametrize(("outcomes", "most_kept"), [(1, 0.01), (2, 0.1), (4, 1), (1000, 1)])
def test_repeated_payoffs_are_stored_once_and_change_no_product(outcomes, most_kept):
    rng = np.random.default_rng(outcomes)
    A, y, Ay = rng.integers(1, outcomes + 1, (400, 300)), rng.integers(-9, 9, 300), np.empty(400)
    payoff = kernels.as_payoff(sparse.csr_array(A), scale=0.5)
    kernels.multiply(payoff, y, Ay)
    np.testing.assert_array_equal(Ay, A @ y / 2)
    assert len(payoff.rows.values) <= most_kept * A.size


@given(arrays(np.float64, st.integers(1, 50), elements=st.floats(-50, 50)))
def test_simplex_projection_matches_the_sorted_formula(point):
    ordered = np.sort(point)[::-1]
    threshold = ((ordered.cumsum() - 1) / np.arange(1, len(point) + 1)).max()
    out = np.empty_like(point)
    kernels.project_simplex(point, out)
    np.testing.assert_allclose(out, np.maximum(point - threshold, 0), atol=1e-12)


def test_simplex_projection_of_huge_entries_sums_to_one():
    point = np.array([1e18, 1e18, -1e18])
    kernels.project_simplex(point, point)
    assert point.tolist() == [0.5, 0.5, 0]


@given(arrays(np.float64, st.integers(1, 8), elements=st.floats(-2, 2)))
def test_the_clipped_orthant_projection_is_optimal(point):
    out = np.empty_like(point)
    kernels.project_clipped_orthant(point, out)
    assert out.min() >= 0
    assert out.sum() >= 1 - 1e-12
    # No vertex, and no ray, of the set leads closer to the point.
    assert ((np.eye(len(out)) - out) @ (point - out)).max() <= 1e-12
    assert (point - out).max() <= 1e-12


def test_regret_matching_on_a_simplex():
    out = np.empty(3)
    kernels.regret_matching(kernels.simplex(3), np.array([1, -5, 3]), out)
    assert out.tolist() == [0.25, 0, 0.75]
    kernels.regret_matching(kernels.simplex(3), np.array([0.0, -5, 0]), out)
    assert out.tolist() == [1 / 3] * 3


@given(seeds)
def test_best_response_matches_a_linear_program(seed):
    rng = np.random.default_rng(seed)
    game = efg.from_tree(random_tree(rng))
    utility, plan = rng.normal(size=game.shape[0]), np.empty(game.shape[0])
    value = kernels.best_response(kernels.as_space(game.spaces[0]), utility, plan)
    assert value == pytest.approx(lp_best_reply(game, 0, utility))
    assert value == pytest.approx(utility @ plan)
    np.testing.assert_array_equal(game.E[0] @ plan, game.e[0])


@given(seeds)
def test_plans_survive_the_trip_through_behaviour(seed):
    rng = np.random.default_rng(seed)
    treeplex = efg.from_tree(random_tree(rng)).spaces[1]
    space, plan = kernels.as_space(treeplex), random_strategy(treeplex, rng)
    behaviour, again = np.empty((2, space.size))
    kernels.behaviour_from_plan(space, plan, behaviour)
    kernels.plan_from_behaviour(space, behaviour, again)
    np.testing.assert_allclose(again, plan, rtol=1e-13)
    for infoset, parent in enumerate(treeplex.parent):
        actions = treeplex.sequences(infoset)
        np.testing.assert_allclose(behaviour[actions], plan[actions] / plan[parent])


def test_kernels_run_inside_a_users_compiled_code():
    @numba.njit
    def upper_bound(payoff, space, y):
        utility = np.empty(space.size)
        kernels.multiply(payoff, y, utility)
        return kernels.best_response(space, utility, utility)

    A = np.array([[3.0, -1], [-2, 1], [0, 0]])
    for matrix in A, sparse.csr_array(A):
        assert upper_bound(kernels.as_payoff(matrix), kernels.simplex(3), np.full(2, 0.5)) == 1


def wrong_calls():
    game = loaded("kuhn_poker")
    space = kernels.as_space(game.spaces[0])
    for payoff in kernels.as_payoff(game.A), kernels.as_payoff(game.A.toarray()):
        yield kernels.multiply, payoff
        yield kernels.multiply_transposed, payoff
    for name in "regret_matching", "best_response", "plan_from_behaviour", "behaviour_from_plan":
        yield getattr(kernels, name), space
    yield (kernels.project_simplex,)
    yield (kernels.project_clipped_orthant,)


@pytest.mark.parametrize("lengths", [(12, 13), (13, 12), (13, 14), (0, 13)])
def test_wrong_lengths_are_refused(lengths):
    for kernel, *leading in wrong_calls():
        with pytest.raises(ValueError, match="length"):
            kernel(*leading, *(np.ones(length) for length in lengths))


def test_a_learner_of_another_space_is_refused():
    learner = kernels.new_learner(kernels.simplex(2))
    with pytest.raises(ValueError, match="length"):
        kernels.observe(kernels.simplex(3), learner, np.ones(3), 1.0, kernels.RegretStep())


def test_wrong_dimensions_and_integer_outputs_are_refused():
    with pytest.raises(TypingError, match="one-dimensional"):
        kernels.regret_matching(kernels.simplex(2), np.ones((2, 2)), np.ones(2))
    with pytest.raises(TypingError, match="floats"):
        kernels.regret_matching(kernels.simplex(2), np.ones(2), np.ones(2, int))
