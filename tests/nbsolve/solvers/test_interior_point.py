import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import efg
import nbsolve
from nbsolve.core.clock import Clock
from nbsolve.linalg import cholesky, small_ldl
from nbsolve.solvers.interior_point import settings
from nbsolve.solvers.interior_point.presolve import game_saddle
from tests.degenerate import degenerate_game
from tests.support import (
    chance,
    leaf,
    loaded,
    lp_value,
    move,
    problem_of,
    random_tree,
    solve_quietly,
)


@given(st.integers(0, 10**6), st.booleans())
def test_presolve_changes_no_value(seed, presolve):
    game = efg.from_tree(random_tree(np.random.default_rng(seed), depth=7))
    solution = nbsolve.solve(game, "interior-point", presolve=presolve)
    assert solution.value == pytest.approx(lp_value(game), abs=1e-7)


@pytest.mark.parametrize("most_rows", [0, 10_000], ids=["supernodes", "qdldl"])
@pytest.mark.parametrize("seed", [15, 95, 319, 607, 735, 799])
def test_trees_whose_payoffs_span_twelve_orders_get_twelve_digits(seed, most_rows, monkeypatch):
    monkeypatch.setattr(small_ldl, "_MAX_ROWS", most_rows)
    _, game = degenerate_game(seed)
    assert nbsolve.solve(game, "interior-point", tol=1e-12 * game.spread).converged


@pytest.mark.parametrize("share", [1e-4, 1e-7])
def test_a_rare_subgame_is_solved_as_exactly_as_a_common_one(share):
    def pennies(name, A):
        return move(0, name, *(move(1, name, *map(leaf, row)) for row in A.tolist()))

    common, rare = np.random.default_rng(0).normal(size=(2, 12, 12))
    tree = chance((1 - share, pennies("common", common)), (share, pennies("rare", rare)))
    solution = nbsolve.solve(efg.from_tree(tree), "interior-point", tol=1e-12)
    value = (1 - share) * lp_value(efg.load(common)) + share * lp_value(efg.load(rare))
    assert solution.value == pytest.approx(value, abs=2e-12)


def test_a_step_from_a_ruined_factorisation_is_undone(monkeypatch):
    factor, calls = small_ldl.SmallLDL.factor, itertools.count()

    def sometimes_wrong(self, values):
        factor(self, values * (1e-9 if next(calls) == 8 else 1))

    game = loaded("leduc_poker")
    sound = nbsolve.solve(game, "interior-point")
    monkeypatch.setattr(small_ldl.SmallLDL, "factor", sometimes_wrong)
    assert nbsolve.solve(game, "interior-point").iterations <= sound.iterations + 2


def test_correctors_save_factorisations(monkeypatch):
    game, counts = efg.load("leduc(ranks=6)"), []
    for ratios in (), (0, 0, 0):
        monkeypatch.setattr(settings, "CORRECTOR_RATIOS", ratios)
        counts.append(nbsolve.solve(game, "interior-point").iterations)
    assert counts[1] < counts[0]


def test_a_slow_start_is_no_stall(monkeypatch):
    monkeypatch.setattr(settings, "WARM_WEIGHT", 0.999)  # Near the boundary, steps are short.
    game = loaded("leduc_poker")
    rough = solve_quietly(game, "pdcfr+", max_iter=5)
    assert nbsolve.solve(game, "interior-point", start=(rough.x, rough.y)).converged


def test_presolve_finds_the_suits_of_leduc():
    saddle = game_saddle(problem_of(loaded("leduc_poker")), reduce=True)
    assert saddle.rows.sequences <= 337  # The size of Leduc when suits are not dealt.


def test_presolve_removes_what_is_dominated_in_turn():
    replies = [move(1, "b", *map(leaf, row)) for row in ([1, 2], [0, 5])]
    saddle = game_saddle(problem_of(efg.from_tree(move(0, "a", *replies))), reduce=True)
    assert (saddle.rows.sequences, saddle.columns.sequences) == (1, 1)
    assert saddle.rows.lift(np.ones(1)).tolist() == [1, 1, 0]


def test_a_cholesky_factorisation_in_pieces_matches_numpy(monkeypatch):
    monkeypatch.setattr(cholesky, "_FLOPS_PER_CALL", 1e5)
    M = np.asfortranarray(np.random.default_rng(0).normal(size=(150, 200)))
    factor = np.tril(cholesky.gram_cholesky(M, np.ones(150), Clock(), None))
    np.testing.assert_allclose(factor, np.linalg.cholesky(M @ M.T + np.eye(150)), atol=1e-10)
