import highspy
import numba
import numpy as np
import pytest

import efg
from nbsolve.kernels import as_space, best_response, project, projection_workspace, simplex
from tests.support import leaf, loaded, move, random_strategy, random_tree


def projected(space, point):
    space, out = as_space(space), np.empty(space.size)
    project(space, point, out, projection_workspace(space))
    return out


def nearest_by_qp(space, point):
    n, E, highs = space.size, space.E, highspy.Highs()
    highs.silent()
    highs.setOptionValue("qp_regularization_value", 0.0)
    highs.addVars(n, np.zeros(n), np.full(n, np.inf))
    highs.changeColsCost(n, np.arange(n), -point)
    highs.addRows(len(space.e), space.e, space.e, E.nnz, E.indptr[:-1], E.indices, E.data)
    highs.passHessian(n, n, 1, np.arange(n + 1), np.arange(n), np.ones(n))
    highs.run()
    assert highs.getModelStatus() == highspy.HighsModelStatus.kOptimal
    return np.array(highs.getSolution().col_value)


def assert_is_projection(space, point):
    """It is feasible, and no vertex lies at an acute angle to the way that the point went."""
    plan = projected(space, point)
    assert plan.min() >= 0
    np.testing.assert_allclose(space.E @ plan, space.e, rtol=0, atol=1e-14)
    pull = point - plan
    best = best_response(as_space(space), pull, np.empty(space.size))
    assert best - pull @ plan <= 1e-13 * space.size * (1 + np.abs(point).max())


@pytest.mark.parametrize("seed", range(40))
def test_it_agrees_with_a_qp_solver(seed):
    rng = np.random.default_rng(seed)
    for space in efg.from_tree(random_tree(rng, depth=7)).spaces:
        for scale in (0.05, 1, 5):
            point = scale * rng.normal(size=space.size)
            expected = nearest_by_qp(space, point)
            np.testing.assert_allclose(projected(space, point), expected, atol=1e-7)


@pytest.mark.parametrize("scale", [0, 1e-12, 0.1, 1, 1e6, 1e18])
def test_ties_and_extreme_sizes(scale):
    rng = np.random.default_rng(0)
    for space in (*loaded("leduc_poker").spaces, *efg.load(np.eye(3, 50)).spaces):
        assert_is_projection(space, scale * rng.normal(size=space.size))
        assert_is_projection(space, scale * rng.integers(-1, 2, space.size).astype(float))


def test_a_plan_is_its_own_projection():
    space = loaded("leduc_poker").spaces[0]
    plan = random_strategy(space, np.random.default_rng(0))
    np.testing.assert_allclose(projected(space, plan), plan, rtol=0, atol=1e-14)


def test_a_deep_tree_takes_linear_memory():
    node = leaf(0)
    for level in range(900):
        node = move(0, str(level), node, leaf(level % 3))
    space = efg.from_tree(node).spaces[0]
    assert sum(array.nbytes for array in projection_workspace(as_space(space))) <= 45 * space.size
    rng = np.random.default_rng(0)
    assert_is_projection(space, rng.normal(size=space.size))
    assert_is_projection(space, (np.arange(space.size) % 2) * (1 + rng.random(space.size)))


def test_a_compiled_loop_may_work_in_place_and_reuse_the_workspace():
    @numba.njit
    def project_rows(space, points, workspace):
        for point in points:
            project(space, point, point, workspace)

    source = loaded("leduc_poker").spaces[1]
    space, points = as_space(source), np.random.default_rng(0).normal(size=(5, source.size))
    expected = [projected(source, point) for point in points]
    project_rows(space, points, projection_workspace(space))
    np.testing.assert_array_equal(points, expected)


def test_wrong_lengths_are_refused():
    space = as_space(loaded("kuhn_poker").spaces[0])
    right, wrong, workspace = np.zeros(space.size), np.zeros(3), projection_workspace(space)
    for point, out in ((wrong, right), (right, wrong)):
        with pytest.raises(ValueError, match="length"):
            project(space, point, out, workspace)
    with pytest.raises(ValueError, match="another strategy space"):
        project(space, right, right, projection_workspace(simplex(space.size)))
