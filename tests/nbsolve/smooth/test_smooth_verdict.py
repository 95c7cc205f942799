import numpy as np
import pytest
import sympy
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import minimize

from nbsolve import smooth
from nbsolve.smooth import Ball, Box, HalfSpaces, Product, Simplex, SmoothGame, Status, symbolic

x, y = sympy.symbols("x y")
QUADRANT = Box([0, -np.inf], np.inf)


def game_of(expression):
    f, gradient, hessian = symbolic.derive(expression, [x], [y])
    return SmoothGame(f, 1, 1, gradient, hessian)


@pytest.mark.parametrize(
    ("f", "point", "constraint", "status"),
    [
        (x**2 - y**2, (0, 0), None, Status.STRICT_LOCAL_NASH),
        (1e-12 * (x**2 - y**2), (0, 0), None, Status.STRICT_LOCAL_NASH),
        (1e-12 * (x**2 - y**2), (1, 0), None, Status.NOT_CRITICAL),
        (x**2 + y**2, (0, 0), None, Status.NOT_NASH),
        (x * y, (0, 0), None, Status.DEGENERATE),
        (x**3 - y**3, (1e-11, 1e-11), None, Status.DEGENERATE),
        (x - y**2, (0, 0), None, Status.NOT_CRITICAL),
        (sympy.exp(-x) - sympy.exp(-y), (200, 200), None, Status.NOT_CRITICAL),
        (sympy.log(x) - y**2, (-1, 0), None, Status.NOT_FINITE),
        (x - x**2 - y**2, (0, 0), QUADRANT, Status.BOUNDARY_EQUILIBRIUM),
        (x - y**2, (-1, 0), QUADRANT, Status.NOT_CRITICAL),
        (-(x**2) - y**2, (0, 0), QUADRANT, Status.NOT_NASH),
        (-(x**2) - y**2, (0, 0), QUADRANT.project, Status.NOT_NASH),
        (x + y**2, (0, 0), QUADRANT, Status.NOT_NASH),
        (-(x**2) / 10 + x * y - y**2, (0, 5e-9), QUADRANT, Status.DEGENERATE),
        # On the circle, y can move nowhere that helps, although its own curvature is wrong.
        (-x + y**2 / 4, (1, 0), Ball([0, 0], 1), Status.BOUNDARY_EQUILIBRIUM),
    ],
)
def test_each_kind_of_point(f, point, constraint, status):
    assert smooth.classify(game_of(f), point, constraint).status is status


@pytest.mark.parametrize(
    ("f", "method", "status"),
    [
        (x * y, "auto", Status.DEGENERATE),
        (x * y, "second", Status.DEGENERATE),
        (x**3 - y**3, "auto", Status.DEGENERATE),
        (x * y, "gda", Status.ITERATION_LIMIT),
        (x**2 + y**2, "gda", Status.DIVERGED),
        (x - y, "auto", Status.DIVERGED),
        (sympy.sqrt(x) - y**2, "gda", Status.NOT_FINITE),
    ],
)
def test_each_way_to_fail(f, method, status):
    assert smooth.solve(game_of(f), [0.3, 0.2], method, max_iter=1500).status is status


def test_rounding_noise_is_not_curvature():
    game = SmoothGame(lambda x, y: 1e6 + (x[0] - 0.3) * (y[0] - 0.7), 1, 1)
    assert not any(
        smooth.classify(game, np.r_[0.3, 0.7] + 1e-9 * k).is_local_nash for k in range(9)
    )


@pytest.mark.parametrize("method", ["auto", "second-constrained", "gda"])
@pytest.mark.parametrize(
    ("f", "constraint", "answer"),
    [
        ((x - 2) ** 2 + x * y - y**2, Box(-1, 1), (1, 0.5)),
        ((x - 2) ** 2 + x * y - y**2, lambda z: np.clip(z, -1, 1), (1, 0.5)),
        ((x - 1) ** 2 - (y - 1) ** 2, HalfSpaces([[1, 1]], [1]), (0.5, 0.5)),
        ((x - 1) ** 2 - (y - 1) ** 2, HalfSpaces([1, 1], 1) & Box(0, [0.25, 9]), (0.25, 0.75)),
        (x + y, Box(-1, 1), (-1, 1)),
    ],
)
def test_equilibria_on_the_boundary(f, constraint, answer, method):
    result = smooth.solve(game_of(f), [0.1, 0.2], method, constraint)
    assert (result.status, result.is_local_nash) == (Status.BOUNDARY_EQUILIBRIUM, True)
    np.testing.assert_allclose(result.point, answer, atol=1e-8)


@pytest.mark.parametrize("method", ["auto", "second-constrained"])
def test_the_entropy_game(method):
    game = SmoothGame(lambda x, y: x @ y + x @ np.log(x) - y @ np.log(y), 2, 2)
    result = smooth.solve(game, ([0.1, 0.9], [0.9, 0.1]), method, Product(Simplex(2), Simplex(2)))
    assert result.is_local_nash
    np.testing.assert_allclose(result.point, 0.5, atol=1e-8)


@given(st.integers(0, 10**6))
def test_half_spaces_project_as_a_quadratic_program_does(seed):
    rng = np.random.default_rng(seed)
    G, h, point = rng.normal(size=(5, 3)), rng.random(5), 3 * rng.normal(size=3)
    inside = {"type": "ineq", "fun": lambda z: h - G @ z}
    best = minimize(lambda z: (z - point) @ (z - point), 0 * point, constraints=inside, tol=1e-13).x
    np.testing.assert_allclose(HalfSpaces(G, h).project(point), best, atol=1e-5)


@pytest.mark.parametrize(
    "constraint",
    [Box(-1, [1] * 3), Ball([0, 1, 0], 1), Simplex(3), HalfSpaces([[1, 2, 0], [0, 1, -1]], [0, 1])],
)
def test_a_projections_derivative_matches_differences(constraint):
    for point in np.random.default_rng(0).normal(size=(20, 3)) * 1.5:
        differenced = smooth.Projection(constraint.project).derivative(point)
        np.testing.assert_allclose(constraint.derivative(point), differenced, atol=1e-7)


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: Box(1, 0), "lower <= upper"),
        (lambda: Ball([0], -1), "radius"),
        (lambda: HalfSpaces([[1], [-1]], [-1, -1]), "no point in common"),
        (lambda: Product(Box(0, 1)), "needs a size"),
        (lambda: smooth.solve(game_of(x * y), [0, 0], constraint=Simplex(3)), "3 variables"),
        (lambda: smooth.solve(game_of(x * y), [0, 0, 0]), "2 finite numbers"),
        (lambda: smooth.solve(game_of(x * y), [0, 0], "gdb"), "Did you mean gda"),
        (lambda: smooth.solve(game_of(x * y), [0, 0], "gda", rate=1), "options are step"),
        (lambda: smooth.find_all(game_of(x * y), [(0, 1)]), "2 finite pairs"),
    ],
)
def test_bad_arguments_name_their_fault(make, cause):
    with pytest.raises(ValueError, match=cause):
        make()
