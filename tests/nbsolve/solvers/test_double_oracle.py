import weakref
from dataclasses import replace
from itertools import takewhile

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse

import efg
import nbsolve
from efg.model.game import copy_with
from efg.model.payoffs import PayoffMatrix, payoff_of
from efg.model.payoffs.mapped import MappedPayoff, submatrix
from nbsolve.solvers.auto import plan, stages
from nbsolve.solvers.double_oracle import regret, selection
from nbsolve.solvers.double_oracle.regret import RegretOracle
from nbsolve.solvers.double_oracle.restricted import RestrictedGame
from nbsolve.solvers.regret.matching import RegretMatching
from tests.support import (
    GOOFSPIEL,
    assert_feasible,
    dense,
    loaded,
    lp_best_reply,
    lp_value,
    problem_of,
    solve_quietly,
)

DICE = "liars_dice(dice_sides=4)"
STAGES = "sapdcfr+", "double-oracle"


@pytest.fixture
def as_if_large(monkeypatch):
    """Plan as for a game that is too large to factorise, and has a far smaller restricted game."""
    monkeypatch.setattr(plan, "MAX_BYTES", 0)
    monkeypatch.setattr(regret, "_MIN_SPEED_UP", 0)
    monkeypatch.setattr(regret, "_MIN_BATCH_COST", 0)


class WalkedStandIn(PayoffMatrix):
    """A payoff that records the fraction of each vector that is not zero."""

    has_fast_submatrix = prefers_sparse_strategies = is_walked = True

    def __init__(self, A):
        self.A, self.shape, self.densities = A, A.shape, []

    def matvec(self, y):
        self.densities.append(np.mean(y != 0))
        return self.A @ y

    def rmatvec(self, x):
        self.densities.append(np.mean(x != 0))
        return x @ self.A

    def submatrix(self, rows, columns):
        return payoff_of(self.A).submatrix(rows, columns)

    @property
    def size(self):
        return 10**6 + 1  # Too many for `auto` to store.

    @property
    def workload(self):
        return payoff_of(self.A).workload


def preferring_sparse(game):
    return copy_with(game, A=WalkedStandIn(game.A), shifted=WalkedStandIn(game.shifted))


def random_selections(problem, rng):
    pair = [
        problem.best.certifier.repair(p, rng.random(problem.game.shape[p]) ** 3) for p in (0, 1)
    ]
    _, values = problem.best.certifier.guarantees_with_values(*pair)
    selections = [v > 0.2 for v in pair]
    for space, own, mix, selected in zip(problem.spaces, values, pair, selections, strict=True):
        selection.add_improving_actions(space, own, mix, rng.random(space.size) < 0.5, selected)
    return pair, values, selections


@settings(max_examples=30)
@given(
    st.integers(0, 10**6), st.sampled_from(["kuhn_poker", GOOFSPIEL, np.array, sparse.csr_array])
)
def test_a_restricted_game_is_part_of_the_whole_and_holds_the_best_responses(seed, source):
    rng = np.random.default_rng(seed)
    A = rng.integers(-2, 3, rng.integers(2, 9, 2)) + 0.0
    problem = problem_of(source(A) if callable(source) else loaded(source))
    game = problem.game
    (x, y), backed_up, selections = random_selections(problem, rng)
    restricted = RestrictedGame(problem, selections)
    small = restricted.problem([rng.random(size) for size in restricted.game.shape])
    (small_x, small_y), lifted = small.best.strategies, restricted.lifted(small.best.strategies)
    assert_feasible(game, *lifted)
    assert small_x @ restricted.game.A @ small_y == pytest.approx(
        lifted[0] @ game.shifted @ lifted[1], abs=1e-12
    )
    utilities = game.shifted @ y, -(x @ game.shifted)
    values = [lp_best_reply(game, p, utilities[p]) for p in (0, 1)]
    within = [lp_best_reply(restricted.game, p, restricted.lowered(utilities)[p]) for p in (0, 1)]
    assert within == pytest.approx(values, abs=1e-5)
    at_root = [own[0] if game.spaces[0].rooted else own.max() for own in backed_up]
    assert at_root == pytest.approx(values, abs=1e-5)


@pytest.mark.parametrize("mass", [0, 1e-3, 0.3])
def test_dropping_unlikely_sequences_changes_payoffs_by_no_more_than_their_mass(mass):
    problem, rng = problem_of("leduc_poker"), np.random.default_rng(0)
    game, repair = problem.game, problem.best.certifier.repair
    x, y = (repair(p, rng.random(game.shape[p]) ** 8) for p in (0, 1))
    fewer = selection.without_unlikely(problem.spaces[0], x, mass)
    assert_feasible(game, fewer, y)
    assert (np.count_nonzero(fewer) < np.count_nonzero(x)) == (mass > 0)
    assert abs((x - fewer) @ game.A @ y) <= mass * game.spread + 1e-12


def test_every_bound_is_that_of_the_returned_strategies_in_the_whole_game():
    game = loaded(DICE)
    for iterations in 2, 6:
        solution = solve_quietly(preferring_sparse(game), tol=0, max_iter=iterations)
        assert_feasible(game, solution.x, solution.y)
        assert solution.upper == pytest.approx(lp_best_reply(game, 0, game.A @ solution.y))
        assert solution.lower == pytest.approx(-lp_best_reply(game, 1, -solution.x @ game.A))


def test_sequences_that_stay_unplayed_leave_the_restricted_game():
    (solver := RegretOracle(problem_of(preferring_sparse(loaded(DICE))))).start()
    sizes = []
    while solver.problem.best.gap > 1e-6:
        solver.advance(1)
        sizes.append(len(solver.resumable_state()["selected0"]))
    assert sizes[-1] < 0.8 * max(sizes)


@pytest.mark.parametrize("kind", ["dense", "sparse", "factored", "locked", "locked and factored"])
def test_a_submatrix_has_the_chosen_entries_in_the_chosen_order(kind):
    rng, poker = np.random.default_rng(0), loaded("leduc(ranks=2)").shifted_payoff
    stored = payoff_of(poker.entries())
    maps = tuple(sparse.csr_array(np.eye(size)[:, ::2] / 2) for size in poker.shape)
    payoff = {
        "dense": payoff_of(stored.toarray()),
        "sparse": stored,
        "factored": poker,
        "locked": MappedPayoff(stored, maps),
        "locked and factored": MappedPayoff(poker, maps),
    }[kind]
    rows, columns = (rng.permutation(size)[: size // 2] for size in payoff.shape)
    expected, part = dense(payoff.entries())[rows][:, columns], submatrix(payoff, rows, columns)
    assert expected.any()
    np.testing.assert_allclose(dense(part.entries()), expected, atol=1e-15)
    np.testing.assert_allclose(part.factored().toarray(), expected, atol=1e-15)


@pytest.mark.parametrize("source", [DICE, GOOFSPIEL, "leduc_poker"])
def test_auto_reaches_the_value_of_the_whole_game(source, as_if_large, monkeypatch):
    monkeypatch.setattr(plan, "_NORMAL_FORM_ENTRIES", 0)
    monkeypatch.setattr(stages, "OVERRUN_FACTOR", 1e9)
    game = loaded(source)
    solution = nbsolve.solve(game, tol=1e-5)
    assert solution.stages == STAGES
    assert solution.lower - 1e-9 <= lp_value(game) <= solution.upper + 1e-9


@pytest.mark.parametrize("form", [np.array, sparse.csr_array])
def test_a_matrix_is_solved_on_few_of_its_rows_and_columns(form):
    rng = np.random.default_rng(0)
    A = rng.normal(size=(400, 300)) - np.arange(400)[:, None] / 20 + np.arange(300) / 20
    problem = replace(problem_of(form(A)), tol=1e-6)
    problem.offer(np.eye(400)[-1], np.eye(300)[-1], replace=True)
    (solver := RegretOracle(problem)).start()
    for _ in range(300):
        solver.advance(1)
        if problem.best.gap < 1e-6:
            break
    x, y = problem.best.strategies
    assert (A @ y).max() - (x @ A).min() < 1e-6
    assert len(solver.resumable_state()["selected0"]) < len(A) / 2


def test_a_lock_holds_in_the_restricted_game(as_if_large):
    game = loaded(DICE)
    infoset, actions = game.spaces[0].infosets[0], game.spaces[0].actions[0]
    lock = {0: {infoset: {actions[1]: 0.25, actions[2]: 0.75}}}
    for source in game, preferring_sparse(game):
        solution = nbsolve.solve(source, lock=lock, tol=1e-6)
        assert solution.stages[-1] == "double-oracle"
        assert solution.value == pytest.approx(lp_value(efg.locked(game, lock)), abs=1e-6)
        assert solution.x[game.spaces[0].sequences(0)][1:3] == pytest.approx([0.25, 0.75])


def test_a_big_m_penalty_does_not_spoil_the_restricted_game(as_if_large):
    game = loaded(DICE)
    A = game.A.copy()
    A.data[A.indptr[5] : A.indptr[40]] *= np.where(A.data[A.indptr[5] : A.indptr[40]] < 0, 1e4, 1)
    penalised = game.replace(A=A, payoff_range=(-1e4, 1))
    solution = nbsolve.solve(penalised, tol=1e-6)
    assert penalised.stakes
    assert solution.stages == STAGES
    assert solution.value == pytest.approx(nbsolve.solve(penalised, "lp").value, abs=1e-6)


def test_a_payoff_that_prefers_sparse_strategies_never_sees_a_fully_mixed_one():
    game = preferring_sparse(loaded(DICE))
    solution = nbsolve.solve(game, tol=1e-6)
    assert solution.stages == ("double-oracle",)
    assert solution.value == pytest.approx(lp_value(loaded(DICE)), abs=1e-6)
    assert max(game.shifted.densities[:4]) < 0.25
    assert max(game.shifted.densities) < 0.75


@pytest.mark.parametrize("is_walked", [False, True])
@pytest.mark.parametrize("suffix", [".npz", ".json"])
def test_a_resumed_run_equals_an_unbroken_one(is_walked, suffix, as_if_large, tmp_path):
    game = preferring_sparse(loaded(DICE)) if is_walked else loaded("leduc_poker")
    whole = solve_quietly(game, tol=0, max_iter=60)
    for first in 33, 34, 41:
        part = solve_quietly(game, tol=0, max_iter=first)
        part.save(path := tmp_path / f"part{suffix}")
        rest = solve_quietly(game, tol=0, max_iter=60 - first, start=path)
        assert rest.stages == ("double-oracle",)
        np.testing.assert_array_equal(rest.x, whole.x)
        np.testing.assert_array_equal(rest.y, whole.y)
        for name, array in whole.run.state.items():
            np.testing.assert_array_equal(rest.run.state[name], array)


@pytest.mark.parametrize("damage", [lambda s: s + 10**6, lambda s: s[1:], lambda s: s[::-1][:9]])
def test_a_damaged_restricted_game_is_refused(damage, as_if_large):
    part = solve_quietly(game := loaded("leduc_poker"), tol=0, max_iter=33)
    part.run.state["selected0"] = damage(part.run.state["selected0"])
    with pytest.raises(ValueError, match="no usable"):
        nbsolve.solve(game, start=part)


def test_threads_do_not_change_the_result(as_if_large, monkeypatch):
    monkeypatch.setattr("nbsolve.certify.bilinear._LARGE_SEQUENCES", 0)
    one, two = (nbsolve.solve(loaded(DICE), tol=1e-7, threads=count) for count in (1, 2))
    assert (one.stages, one.lower, one.upper) == (STAGES, two.lower, two.upper)
    np.testing.assert_array_equal(one.x, two.x)


def test_regret_keeps_a_game_whose_solution_plays_most_sequences(monkeypatch):
    monkeypatch.setattr(plan, "MAX_BYTES", 0)
    assert "double-oracle" not in solve_quietly(loaded("leduc_poker"), max_iter=150).stages


def test_a_double_oracle_that_makes_no_progress_gives_way(as_if_large, monkeypatch):
    monkeypatch.setattr(RegretOracle, "_advance_once", lambda self: None)
    solution = nbsolve.solve(loaded("leduc_poker"), tol=1e-3)
    assert solution.stages[:3] == (*STAGES, "sapdcfr+")


def test_a_resumed_double_oracle_gives_way_at_the_same_iteration(as_if_large, monkeypatch):
    monkeypatch.setattr(RegretOracle, "_advance_once", lambda self: None)
    game = loaded("leduc_poker")
    part = solve_quietly(game, tol=1e-3, max_iter=32)
    whole, rest = (nbsolve.solve(game, tol=1e-3, start=start) for start in (None, part))
    assert rest.stages[:2] == ("double-oracle", "sapdcfr+")
    later = ([c for c in s.history if c.iteration > 32] for s in (whole, rest))
    ends = [[*takewhile(lambda c: c.stage == STAGES[1], own)][-1].iteration for own in later]
    assert ends[0] == ends[1]


def test_a_very_large_game_frees_its_regrets_and_resumes_at_any_stage(as_if_large, monkeypatch):
    monkeypatch.setattr("nbsolve.kinds.bilinear._COSTLY_SEQUENCES", 0)
    game, solvers, alive, advance = loaded(DICE), weakref.WeakSet(), {}, RegretMatching.advance

    def noted(self, count):
        if self.problem.game is game:
            solvers.add(self)
        advance(self, count)

    monkeypatch.setattr(RegretMatching, "advance", noted)
    whole = nbsolve.solve(game, tol=1e-7, callback=lambda c: alive.update({c.stage: len(solvers)}))
    assert (alive["sapdcfr+"], alive["double-oracle"]) == (1, 0)
    rest = nbsolve.solve(game, tol=1e-7, start=solve_quietly(game, tol=1e-7, max_iter=20))
    assert (rest.stages, rest.iterations) == (STAGES, whole.iterations)
    np.testing.assert_array_equal(rest.x, whole.x)


def test_regrets_in_float32_are_resumed_and_give_way_to_float64(monkeypatch, tmp_path):
    monkeypatch.setattr("nbsolve.learners.products._MIN_FLOAT32_SEQUENCES", 0)
    game = loaded(DICE)
    solve_quietly(game, "sapdcfr+", max_iter=25).save(path := tmp_path / "part.npz")
    assert nbsolve.load_solution(path).run.state["regret0"].dtype == np.float32
    whole, rest = (nbsolve.solve(game, "sapdcfr+", tol=1e-8, start=start) for start in (None, path))
    assert whole.value == pytest.approx(lp_value(game), abs=1e-8)
    np.testing.assert_array_equal(rest.x, whole.x)
