from itertools import combinations

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

import efg
import nbsolve
from efg.model.payoffs import factored
from efg.model.payoffs.factored import membership
from nbsolve.solvers import lifting
from nbsolve.solvers.double_oracle.interior import InteriorOracle
from nbsolve.solvers.lifting import lifted_game
from tests.support import lp_value, problem_of, solve_quietly

RIVER = "river(board=Qh9h4h7c2d,bets=[1],raises=1,range0=77+ AJ+,range1=TT+ AQ+ KQ:0.5)"
GAMES = [RIVER, "kuhn(cards=40)", "leduc(ranks=3)"]


@pytest.fixture
def always_lift(monkeypatch):
    monkeypatch.setattr(lifting, "_MAX_UNLIFTED_ENTRIES", 0)
    monkeypatch.setattr(factored, "_MIN_SAVING", 0)


def random_hands(rng, strength):
    pairs = sorted(strength, key=strength.get)
    held = [pair for pair in pairs if rng.random() < 0.8] if rng.random() < 0.5 else pairs
    held = held or pairs
    weight = rng.choice([0.0, 0.5, 1.0], len(held)) if rng.random() < 0.3 else np.ones(len(held))
    return efg.Hands(np.array(held), np.array([strength[pair] for pair in held]), weight)


def random_sum(rng):
    worth = rng.integers(3, size=rng.integers(2, 9))
    strength = {(a, b): worth[a] + worth[b] for a, b in combinations(range(len(worth)), 2)}
    hands = random_hands(rng, strength), random_hands(rng, strength)
    inner = [efg.HandMatrix(*hands, showdown=showdown) for showdown in rng.random(2) < 0.5]
    if rng.random() < 0.3:
        plain = rng.integers(2, size=inner[0].shape)
        inner += [plain, sparse.csr_array(plain)]
    terms = [(rng.integers(-1, 2, (2, 3)), H) for H in inner]
    return efg.KroneckerSum(terms, rooted=bool(rng.integers(2)))


@given(st.integers(0, 10**6))
def test_the_factored_form_is_the_payoff(seed):
    payoff = random_sum(np.random.default_rng(seed))
    A = payoff.entries().toarray()
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(factored, "_MIN_SAVING", seed % 3)
        form, merged = payoff.factored(), payoff.factored(merged=True)
    assert form.toarray() == pytest.approx(A, abs=1e-12)
    rows, columns = payoff.equal_moves() or map(np.arange, A.shape)
    P, Q = membership(rows), membership(columns)
    assert merged.toarray() == pytest.approx(P.T @ A @ Q, abs=1e-11)
    for sums, classes in (A @ Q, rows), (A.T @ P, columns):
        assert sums == pytest.approx(sums[np.unique(classes, return_index=True)[1][classes]])


def test_suits_merge_on_a_board_without_a_flush():
    game = efg.load("river(bets=[1],raises=1)")
    lifted = lifted_game(game)
    assert lifted.payoff.R.shape[0] == 1 + 4 * (13 * 14 // 2)
    assert lifted.payoff.nonzeros < game.payoff.size / 500


def test_hands_stay_apart_if_the_tree_tells_them_apart(always_lift):
    game = efg.load("river(bets=[1],raises=1,range0=AA QQ,range1=JJ)")
    assert lifted_game(game).payoff.R.shape[0] < game.shape[0]
    tree = game.spaces[0]
    parent = tree.parent.copy()
    parent[-1] = parent[-2]
    other = efg.Treeplex(tree.blocks, parent, tree.infosets, tree.actions)
    assert lifted_game(game.replace(spaces=(other, game.spaces[1]))).payoff.R.shape == game.shape


@pytest.mark.parametrize("method", ["interior-point", "lp"])
@pytest.mark.parametrize("name", GAMES)
def test_lifting_solves_the_multiplied_out_game(name, method, always_lift, monkeypatch):
    game = efg.load(name)
    plain = efg.explicit(game)
    monkeypatch.setattr(efg.KroneckerSum, "entries", None)
    solution = nbsolve.solve(game, method)
    assert solution.value == pytest.approx(lp_value(plain), abs=1e-8 * game.spread)
    assert nbsolve.evaluate(plain, solution.x, solution.y).gap <= 2e-9 * game.spread


def test_a_matrix_game_lifts_and_merges(always_lift):
    (_, dealt), (_, won) = efg.load(RIVER).A.terms[:2]
    payoff = efg.KroneckerSum([([[1, -2], [0, 1]], dealt), ([[2, 1], [1, 3]], won)])
    value = lp_value(payoff.entries().toarray())
    for method in "interior-point", "lp":
        assert nbsolve.solve(payoff, method).value == pytest.approx(value, abs=1e-7)


def test_a_large_sum_without_structure_is_refused():
    B, H = np.random.default_rng(0).normal(size=(2, 200, 200))
    with pytest.raises(efg.GameTooLargeError, match="entries"):
        nbsolve.solve(efg.KroneckerSum([(B, H)]), "interior-point")


def test_a_lifted_program_can_tremble(always_lift):
    game = efg.load(RIVER)
    lifted, plain = (nbsolve.solve(each, "lp", tremble=0.05) for each in (game, efg.explicit(game)))
    assert lifted.converged
    assert lifted.value == pytest.approx(plain.value, abs=1e-6)
    assert abs(lifted.value - lp_value(efg.explicit(game))) > 1e-2


def test_lifted_answers_are_saved_and_made_exact(always_lift, tmp_path):
    solution = nbsolve.solve("kuhn(cards=6)", "interior-point")
    solution.save(tmp_path / "kuhn.npz")
    assert np.array_equal(nbsolve.load_solution(tmp_path / "kuhn.npz").x, solution.x)
    exact = nbsolve.solve("kuhn(cards=6)", "interior-point", exact=True)
    assert float(exact.exact.value) == pytest.approx(solution.value, abs=1e-8)


@pytest.mark.parametrize("name", GAMES)
@pytest.mark.parametrize("misled", [False, True])
def test_the_double_oracle_solves_the_whole_game(name, misled, always_lift, monkeypatch):
    if misled:  # The selection starts as little more than the best responses, and so must grow.
        monkeypatch.setattr("nbsolve.solvers.double_oracle.interior._FIRST_MARGIN", 0.0)
    problem = problem_of(name)
    rough = solve_quietly(problem.game, "dcfr", max_iter=300)
    problem.offer(rough.x, rough.y)
    solver, tol = (
        InteriorOracle(problem, lifted_game(problem.game, problem.scale)),
        1e-9 * problem.game.spread,
    )
    solver.advance(1)
    assert min(plan.min() for plan in solver.proposals()[0]) == 0
    while problem.best.gap > tol and not solver.finished:
        solver.advance(1)
        problem.offer(*solver.proposals()[0])
    assert nbsolve.evaluate(efg.explicit(problem.game), *problem.best.strategies).gap <= 2 * tol
