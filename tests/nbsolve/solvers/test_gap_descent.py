import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from open_spiel.python.algorithms import exploitability
from scipy import sparse
from scipy.optimize import linprog, minimize_scalar
from scipy.sparse.linalg import aslinearoperator

import efg
import nbsolve
from nbsolve.solvers.simplex.gap_descent import GapDescent
from nbsolve.solvers.simplex.line_search import exact_step
from nbsolve.solvers.simplex.thin_games import halves_of
from tests.support import (
    GOOFSPIEL,
    chance,
    dense,
    leaf,
    loaded,
    lp_value,
    move,
    problem_of,
    random_tree,
    solve_quietly,
)

A = np.random.default_rng(3).random((30, 40))
A = (A - A.min()) / np.ptp(A)
VARIANTS = ["plain", "halving", "adaptive", "fixed-support"]


def minimiser(thin):
    k, n = thin.shape
    rows, total = np.c_[thin, -np.ones(k)], [np.r_[np.ones(n), 0]]
    bounds = [(0, None)] * n + [(None, None)]
    return linprog(np.eye(n + 1)[n], rows, np.zeros(k), total, [1], bounds).x[:n]


def gap(x, y):
    return (A @ y).max() - (x @ A).min()


@pytest.mark.parametrize("line_search", ["published", "heuristic"])
@pytest.mark.parametrize("variant", VARIANTS)
def test_steps_follow_the_published_rule(variant, line_search):
    searches = variant == "fixed-support" or line_search == "heuristic"
    x, y, delta, late = np.full(30, 1 / 30), np.full(40, 1 / 40), 0.5, 0.2
    for _ in range(5):  # At the sixth, the ninth and tenth replies tie.
        while gap(x, y) <= delta:
            delta /= 2
        rho = 0.05 * np.sqrt(delta) if variant == "adaptive" else 0.05
        rows, columns = (A @ y >= (A @ y).max() - rho), (x @ A <= (x @ A).min() + rho)
        if variant == "fixed-support":
            rows, columns = np.argsort(-A @ y)[:9], np.argsort(x @ A)[:9]
        dx, dy, step = minimiser(-A[:, columns].T) - x, minimiser(A[rows]) - y, rho / 2
        if searches and gap(x, y) > 0.1:
            step = minimize_scalar(
                lambda t, x=x, y=y, dx=dx, dy=dy: gap(x + t * dx, y + t * dy),
                bounds=(0, 1),
                options={"xatol": 1e-10},
            ).x
        elif searches:
            step, late = late, 0.9 * late
        x, y = x + step * dx, y + step * dy
    options = {"support": 9} if variant == "fixed-support" else {"rho": 0.05}
    solver = GapDescent(problem_of(7 * A + 3), variant=variant, line_search=line_search, **options)
    solver.advance(5)
    np.testing.assert_allclose(np.concatenate(next(solver.proposals())), np.r_[x, y], atol=1e-6)


@given(st.integers(0, 10**6), st.integers(1, 12))
def test_the_line_search_is_exact(seed, count):
    here, there = np.random.default_rng(seed).integers(-4, 5, (2, count)).astype(float)
    lines = np.c_[there - here, -np.ones(count)]
    least = linprog([0, 1], lines, -here, bounds=[(0, 1), (None, None)]).fun
    pieces = list(zip(here, there - here, strict=True))
    t = exact_step(lambda t: max(pieces, key=lambda piece: piece[0] + t * piece[1]))
    assert 0 <= t <= 1
    assert (here + t * (there - here)).max() == pytest.approx(least, abs=1e-12)


@pytest.mark.parametrize("line_search", ["floored", "exact"])
@pytest.mark.parametrize("variant", VARIANTS)
def test_growth_cures_the_stall(variant, line_search):
    options = {"variant": variant, "line_search": line_search, "support": 3}
    assert nbsolve.solve(A, "gap-descent", tol=1e-10, **options).gap <= 1e-10


def prm_plus(thin, count):
    """The minimiser's quadratic average under alternation, less its faint actions."""
    plans = [np.full(size, 1 / size) for size in thin.shape]
    regrets, total = [0, 0], 0
    for t in range(1, count + 1):
        total += t**2 * plans[1]
        for player, payoffs in enumerate((thin, -thin.T)):
            utility = payoffs @ plans[1 - player]
            instant = utility - plans[player] @ utility
            regrets[player] = np.maximum(regrets[player] + instant, 0)
            weights = np.maximum(regrets[player] + instant, 0)
            plans[player] = weights / weights.sum()
    total[total < 0.25 * total.mean()] = 0
    return total / total.sum()


def test_a_rough_step_aims_at_what_prm_plus_finds():
    x, y = np.full(30, 1 / 30), np.full(40, 1 / 40)
    assert gap(x, y) > 0.1
    rows, columns = A[A @ y >= (A @ y).max() - 0.1], A[:, x @ A <= (x @ A).min() + 0.1]
    aim = np.r_[prm_plus(-columns.T, 7), prm_plus(rows, 7)]
    solver = GapDescent(problem_of(A), variant="plain", rho=0.1, line_search="published", rough=7)
    solver.advance(1)
    expected = 0.95 * np.r_[x, y] + 0.05 * aim
    np.testing.assert_allclose(np.concatenate(next(solver.proposals())), expected, atol=1e-6)


@pytest.mark.parametrize("rough", [None, 10])
@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array, aslinearoperator])
def test_every_kind_of_matrix_goes_on_to_many_digits(form, rough):
    thinned = A * (A > 0.6)
    s = nbsolve.solve(form(thinned), "gap-descent", tol=1e-10, support=5, rough=rough)
    assert (thinned @ s.y).max() - (s.x @ thinned).min() <= 1e-10


@pytest.mark.parametrize("options", [{}, {"rough": 10}])
@pytest.mark.parametrize("name", ["leduc_poker", GOOFSPIEL])
def test_trees_are_solved_in_sequence_form(name, options):
    solution = nbsolve.solve(loaded(name), "gap-descent", tol=0.01, max_entries=1, **options)
    policy = solution.to_openspiel()
    assert exploitability.nash_conv(policy.game, policy) <= 0.01


@settings(max_examples=15)
@given(st.integers(0, 10**6), st.sampled_from([None, 5]))
def test_random_trees(seed, rough):
    game = efg.from_tree(random_tree(np.random.default_rng(seed)))
    solution = nbsolve.solve(game, "gap-descent", tol=1e-8, support=2, rough=rough)
    assert solution.value == pytest.approx(lp_value(game), abs=2e-8)


@pytest.mark.parametrize("rho", [0.003, 0.02, 0.11])
def test_a_thin_tree_keeps_the_sequences_of_nearly_best_pure_replies(rho):
    problem = problem_of(loaded("kuhn_poker"))
    plans = dense(efg.normal_form(problem.game).plans[1])
    earnings = -plans @ (problem.start[0] @ problem.matrix)
    kept = plans[earnings >= earnings.max() - rho].any(axis=0)
    assert 0 < kept.sum() < len(kept)
    thin = halves_of(problem)[0]._near_best_responses(rho, 1)
    np.testing.assert_array_equal(thin, np.flatnonzero(kept))


@pytest.mark.parametrize("rough", [None, 10])
@pytest.mark.parametrize(("player", "value"), [(0, 3), (1, 0.5)])
def test_a_tree_in_which_one_player_never_moves(player, value, rough):
    first, second = move(player, "a", leaf(1), leaf(4)), move(player, "b", leaf(2), leaf(0))
    game = efg.from_tree(chance((0.5, first), (0.5, second)))
    solution = nbsolve.solve(game, "gap-descent", support=1, rough=rough)
    assert solution.value == pytest.approx(value)


@pytest.mark.parametrize("rough", [None, 10])
def test_a_poker_with_a_factored_payoff(rough):
    game = efg.load("kuhn(cards=13)")
    assert not game.payoff.is_explicit
    solution = nbsolve.solve(game, "gap-descent", tol=1e-6, support=4, rough=rough)
    assert solution.value == pytest.approx(lp_value(efg.explicit(game)), abs=1e-6)


def test_descent_on_a_tree_begins_at_the_start():
    game = loaded(GOOFSPIEL)
    near = nbsolve.solve(game, "dcfr", tol=0.01)
    options = {"variant": "plain", "line_search": "published", "rho": 1e-6, "max_iter": 1}
    after = solve_quietly(game, "gap-descent", start=(near.x, near.y), **options)
    assert near.gap - 1e-5 < after.gap < near.gap


def test_a_time_limit_ends_a_rough_solve():
    solution = solve_quietly(A, "gap-descent", rough=10**12, time_limit=0.05)
    assert (solution.status, solution.iterations) == ("time_limit", 0)


@pytest.mark.parametrize("rough", [0, -1, 0.1, True, "yes"])
def test_rough_is_a_count(rough):
    with pytest.raises((ValueError, TypeError), match="rough"):
        nbsolve.solve(A, "gap-descent", rough=rough)
