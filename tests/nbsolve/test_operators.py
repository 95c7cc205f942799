import re
from dataclasses import replace
from types import SimpleNamespace
from unittest.mock import Mock

import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator

import efg
import nbsolve
from nbsolve import kernels
from nbsolve.kernels import products, regret
from tests.support import dense, loaded, lp_value, solve_quietly

A = np.random.default_rng(0).normal(size=(12, 9))


@pytest.mark.parametrize("method", ["dcfr", "sprm+", "dohmatob", "pdhg", "ogda", "nesterov"])
def test_products_are_enough(method, monkeypatch):
    monkeypatch.setattr("efg.model.payoffs.PayoffMatrix.entries", None)
    kuhn = loaded("kuhn_poker")
    tree = efg.with_operator(kuhn, aslinearoperator(kuhn.A))
    for game, value in (aslinearoperator(A), lp_value(A)), (tree, -1 / 18):
        solution = nbsolve.solve(game, method, tol=1e-2)
        assert solution.lower <= value <= solution.upper


@pytest.mark.parametrize("method", ["auto", "lp", "drssn", "gap-descent", "interior-point"])
def test_a_small_operator_is_multiplied_out_for_the_other_methods(method):
    assert nbsolve.solve(aslinearoperator(A), method, tol=1e-6).value == pytest.approx(
        lp_value(A), abs=1e-6
    )


@pytest.mark.parametrize("method", ["auto", "dcfr", "pdhg", "lp"])
@pytest.mark.parametrize("value", ["mine", 10**12])
@pytest.mark.parametrize("is_scipys", [True, False])
def test_an_operators_other_attributes_mean_nothing(method, value, is_scipys, tmp_path):
    products = {"shape": A.shape, "matvec": lambda y: A @ y, "rmatvec": lambda x: x @ A}
    operator = LinearOperator(**products) if is_scipys else SimpleNamespace(**products)
    names = "terms size nnz rooted inner showdown data indptr toarray tocsr fingerprint name game"
    vars(operator).update(dict.fromkeys(names.split(), value))
    solution = nbsolve.solve(operator, method, tol=1e-2, checkpoint=tmp_path / "run.npz")
    assert solution.lower - 1e-9 <= lp_value(A) <= solution.upper + 1e-9
    assert nbsolve.load_solution(tmp_path / "run.npz", operator).gap == pytest.approx(solution.gap)


def test_a_large_one_is_not():
    with pytest.raises(efg.GameTooLargeError, match="only products"):
        nbsolve.solve("kuhn(cards=10000)", "drssn")
    assert nbsolve.solve("kuhn(cards=10000)", tol=1e-3).stages == ("dcfr+",)


@pytest.mark.parametrize("strengths", [(0.1, 0.5, 0.9), (-0.5, 0, 0.5), (2**70, 2**70 + 1, np.inf)])
def test_only_the_order_of_strengths_counts(strengths):
    low, middle, high = strengths
    rows = efg.Hands([[0, 1], [2, 3]], [low, high], [1, 1])
    columns = efg.Hands([[4, 5], [6, 7]], [middle, high], [1, 1])
    showdown, expected = efg.HandMatrix(rows, columns, showdown=True), np.array([[-1, -1], [1, 0]])
    assert (showdown.toarray() == expected).all()
    payoff, y, out = efg.KroneckerSum([([[1.0]], showdown)]), np.array([1.0, 4.0]), np.empty(2)
    for scale in 2.0, 3.0:  # The second shares what the first prepared.
        kernels.multiply(kernels.as_payoff(payoff, scale=scale), y, out)
        assert (out == scale * expected @ y).all()


@pytest.mark.parametrize(
    ("cards", "strengths", "cause"),
    [
        ([[0, 1], [2, 3]], [0.7, 0.2], "sorted"),
        ([[0, 1], [2, 3]], [0, np.nan], "NaN"),
        ([[0, 1.5], [2, 3]], [0, 1], "numbered"),
    ],
)
def test_hands_are_not_rounded_into_shape(cards, strengths, cause):
    hands = efg.Hands(cards, strengths, [1, 1])
    with pytest.raises(efg.GameError, match=cause):
        efg.HandMatrix(hands, hands, showdown=True)


def test_a_kronecker_sum_of_plain_factors():
    rng = np.random.default_rng(1)
    terms = [(rng.normal(size=(2, 3)), rng.normal(size=(4, 5))) for _ in range(2)]
    whole = sum(np.kron(*term) for term in terms)
    payoff = efg.KroneckerSum([terms[0], tuple(map(sparse.csr_array, terms[1]))])
    np.testing.assert_allclose(dense(payoff.tocsr()), whole)
    solution = nbsolve.solve(payoff, "dcfr", tol=1e-3)
    assert nbsolve.evaluate(whole, solution.x, solution.y).gap == pytest.approx(solution.gap)


@pytest.mark.parametrize(
    ("operator", "message"),
    [
        (LinearOperator(A.shape, A.dot), "rmatvec"),
        (LinearOperator(A.shape, A.dot, (2 * A).T.dot), "not the transpose"),
        (aslinearoperator(A * np.nan), "NaN"),
    ],
)
def test_a_bad_operator_is_refused(operator, message):
    with pytest.raises(efg.GameError, match=message):
        efg.load(operator)


def test_an_operator_that_fails_leaves_the_best_result(tmp_path):
    calls = iter(range(300))

    def product(y):
        if next(calls, None) is None:
            raise ConnectionError("gone")
        return A @ y

    with pytest.raises(nbsolve.SolveError, match="gone") as caught:
        nbsolve.solve(LinearOperator(A.shape, product, A.T.dot), "dcfr", checkpoint=tmp_path / "r")
    best = caught.value.solution
    assert nbsolve.evaluate(A, best.x, best.y).gap <= best.gap < 0.05
    np.testing.assert_array_equal(nbsolve.load_solution(tmp_path / "r").x, best.x)


@pytest.mark.parametrize("tremble", [0, 0.01])
@pytest.mark.parametrize("name", ["result.npz", "result.json"])
def test_a_result_outlives_its_operator(tremble, name, tmp_path, recwarn):
    leduc = loaded("leduc_poker")
    product = Mock(side_effect=leduc.A.dot)
    game = efg.with_operator(leduc, LinearOperator(leduc.shape, product, leduc.A.T.dot))
    solution = solve_quietly(game, "pcfr+", max_iter=30, tremble=tremble)
    if not tremble:  # A pure strategy leaves infosets unreached, whose policy takes products.
        pure = nbsolve.evaluate(game, solution.best_responses[0], solution.y)
        solution = replace(solution, x=pure.x, value=pure.value, lower=pure.lower, gap=pure.gap)
    product.side_effect = ConnectionError("gone")
    solution.save(tmp_path / name)
    assert any("gone" in str(warning.message) for warning in recwarn) == (not tremble)

    again = nbsolve.load_solution(tmp_path / name, leduc)
    np.testing.assert_array_equal(again.x, solution.x)
    assert all(sum(shares.values()) == pytest.approx(1) for shares in again.policy(0).values())
    with pytest.raises(efg.GameError, match="payoffs differ"):
        nbsolve.load_solution(tmp_path / name, efg.with_operator(leduc, aslinearoperator(-leduc.A)))


@pytest.mark.parametrize("game", [A, "leduc_poker"])
def test_threads_change_nothing(game, monkeypatch):
    alone = solve_quietly(game, "dcfr", max_iter=30, threads=1)
    monkeypatch.setattr("efg.model.payoffs.sparse.SparsePayoff._entries_per_thread", 1)
    monkeypatch.setattr("efg.model.payoffs.dense.DensePayoff._entries_per_thread", 1)
    np.testing.assert_allclose(
        solve_quietly(game, "dcfr", max_iter=30, threads=3).x, alone.x, atol=1e-9
    )


def test_the_hot_loops_are_vectorised():
    import numba

    def vector_operations(kernel, *arguments):
        fresh = numba.jit(**kernel.targetoptions)(kernel.py_func)  # The cache keeps no code.
        fresh(*arguments)
        return len(
            re.findall(r"f(?:mul|add) [a-z ]*<\d+ x double>", fresh.inspect_llvm(*fresh.signatures))
        )

    game = loaded("kuhn_poker")
    space, rows = kernels.as_space(game.spaces[0]), kernels.as_payoff(game.A).rows
    assert vector_operations(products.dot_rows, rows, 13, np.ones(13), np.ones(13))
    assert vector_operations(products.combine_rows, A, np.ones(12), np.ones(9))
    learner = kernels.new_learner(space)
    assert vector_operations(regret.observe, space, learner, np.ones(13), 1.0, kernels.RegretStep())
